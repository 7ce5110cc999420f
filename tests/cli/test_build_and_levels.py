"""`pb-bloqs build` and `pb-bloqs levels`."""

import os
import threading
from pathlib import Path

import numpy as np
import pytest
from pyscf import fci, gto

from pb_bloqs.factorization.factorize import factorize
from pb_bloqs.hamiltonian.pb_hamiltonian import PBHamiltonian
from tests.reference import matrix_of, sector

SPIN_FREE = "--basis sto-3g --terms nonrelativistic"


def column(printed, key):
    return [level[key] for level in printed["levels"]]


def test_the_hubbard_dimer(run):
    printed = run("levels dimer.fcidump --json").json
    exact = np.array([2 - 8**0.5, 0, 0, 0, 4, 2 + 8**0.5])
    np.testing.assert_allclose(column(printed, "energy"), exact, atol=1e-12)
    np.testing.assert_allclose(column(printed, "wavenumbers"), (exact - exact[0]) * 219474.6314)
    assert column(printed, "label") == ["S0", "T1", "T1", "T1", "S1", "S2"]
    ion = run("levels dimer.fcidump --n-electrons 1 --n-states 3").out
    assert (ion.count("-1.000000000"), ion.count("D0"), ion.count("D1")) == (2, 2, 1)


@pytest.mark.parametrize("output", ["copy.pb", "copy.fcidump.gz"])
def test_what_is_built_keeps_its_levels(run, mixing, output):
    assert output in run(f"build mixing.pb -o {output}").out
    exact = np.linalg.eigvalsh(sector(matrix_of(mixing), 2))
    printed = run(f"levels {output} --json").json
    np.testing.assert_allclose(column(printed, "energy"), exact, atol=1e-10)
    assert printed["input"]["kind"] == ("hamiltonian" if output == "copy.pb" else "fcidump")


def test_a_factorization_gives_its_truncated_levels(run, mixing):
    df = factorize(mixing, threshold=0.1, spin_tolerance=0.3)
    df.save("cut.pbf")
    printed = run("levels cut.pbf --json").json
    exact = np.linalg.eigvalsh(sector(matrix_of(df.to_hamiltonian()), 2))
    np.testing.assert_allclose(column(printed, "energy"), exact, atol=1e-10)
    assert "truncation" in printed["notes"][1]


def test_unrestricted_integrals_get_no_spin_labels(run):
    text = "&FCI NORB=2,NELEC=1,UHF=T /\n1.0 1 1 2 2\n-1.0 1 1 0 0\n-0.5 2 2 0 0\n0.0 0 0 0 0\n"
    Path("uhf").write_text(text)
    printed = run("levels uhf --json").json
    assert column(printed, "energy") == pytest.approx([-1, -0.5])
    assert column(printed, "label") == [None, None]
    assert "No spin labels" in run("levels uhf").out


def test_a_geometry_gives_the_energy_of_pyscf(run):
    Path("geometry.txt").write_bytes(Path("water.xyz").read_text().encode("utf-16"))
    printed = run(f"levels geometry.txt {SPIN_FREE} --n-states 1 --json").json
    exact = fci.FCI(gto.M(atom="water.xyz", basis="sto-3g", verbose=0).RHF().run()).kernel()[0]
    assert column(printed, "energy") == pytest.approx([exact], abs=1e-8)


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        (
            "--basis sto-3g --basis h=6-31g --charge 1 --spin 1 --active-space (3,3) --x2c "
            "--terms nonrelativistic,spin_orbit_1e spin_same_orbit --mean-field-spin-orbit",
            {
                "basis": {"default": "sto-3g", "H": "6-31g"},
                "charge": 1,
                "active_space": (3, 3),
                "x2c": True,
                "terms": ["nonrelativistic", "spin_orbit_1e", "spin_same_orbit"],
                "mean_field_spin_orbit": True,
            },
        ),
        (
            f"{SPIN_FREE} --functional lda --ao-labels 2p,1s --active-space=2,2 --integrals exact",
            {
                "basis": "sto-3g",
                "terms": ["nonrelativistic"],
                "functional": "lda",
                "ao_labels": ["2p", "1s"],
                "active_space": (2, 2),
            },
        ),
    ],
)
def test_the_options_of_a_geometry_are_those_of_python(run, flags, options):
    assert "converged" in run(f"build water.xyz -o water.pb {flags}").out
    built, expected = PBHamiltonian.load("water.pb"), PBHamiltonian.from_xyz("water.xyz", **options)
    assert built.metadata.items() >= expected.metadata.items()
    levels = (np.linalg.eigvalsh(matrix_of(ham)) for ham in (built, expected))
    np.testing.assert_allclose(*levels, atol=1e-7)


def test_the_default_active_space_cuts_no_degenerate_shell(run):
    # Methane's three highest filled orbitals are degenerate, and so are three above its LUMO.
    corners = ["1 1 1", "1 -1 -1", "-1 1 -1", "-1 -1 1"]
    hydrogens = "".join(f"H {corner.replace('1', '0.629')}\n" for corner in corners)
    Path("methane.xyz").write_text(f"5\n\nC 0 0 0\n{hydrogens}")
    result = run("levels methane.xyz --basis 6-31g --terms nonrelativistic --n-states 1")
    assert "6 electrons in 7 orbitals, chosen by default" in result.out and result.err == ""


def test_a_warning_prints_once_and_again_for_the_stored_hamiltonian(run):
    Path("neon.xyz").write_text("1\n\nNe 0 0 0\n")
    first = run(
        "build neon.xyz --basis 6-31g --terms nonrelativistic --active-space 2 4 -o neon.pb"
    )
    (line,) = first.err.splitlines()
    assert line.startswith("pb-bloqs: warning: The lower edge")
    assert run("levels neon.pb").err == first.err


def test_build_never_overwrites_its_input(run):
    text = Path("dimer.fcidump").read_text()
    os.symlink("dimer.fcidump", "soft")
    os.link("dimer.fcidump", "hard")
    for output in ("./dimer.fcidump", "soft", "hard"):
        assert "would overwrite" in run(f"build dimer.fcidump -o {output}").error
    assert Path("dimer.fcidump").read_text() == text


def test_a_pipe_is_read_like_a_file(run):
    os.mkfifo("pipe")
    writer = threading.Thread(
        target=Path("pipe").write_text, args=[Path("dimer.fcidump").read_text()], daemon=True
    )
    writer.start()
    assert column(run("levels pipe --json").json, "energy")[0] == pytest.approx(2 - 8**0.5)
