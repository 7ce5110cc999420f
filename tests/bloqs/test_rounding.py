"""What the tables hold, against the Hamiltonian that they were made from."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyscf import gto, mcscf, scf

import pb_bloqs as pb
from pb_bloqs.units import WAVENUMBERS_PER_HARTREE
from tests.bloqs.support import encode, one_body_spin, spin_free, spin_mixing, untruncated
from tests.reference import matrix_of


@given(
    make=st.sampled_from([spin_mixing, spin_free, one_body_spin]),
    n_orbitals=st.integers(1, 3),
    seed=st.integers(0, 1000),
    cls=st.sampled_from([pb.PBDoubleFactorized, pb.PBSummed]),
    circuit=st.sampled_from([{}, {"select": "direct"}, {"scheme": "spinor"}]),
    keep_bits=st.sampled_from([1, 5, 14, 30]),
    angle_bits=st.sampled_from([3, 6, 15, 34]),
)
def test_epsilon_bounds_the_change(make, n_orbitals, seed, cls, circuit, keep_bits, angle_bits):
    ham = make(n_orbitals, seed)
    encoding = encode(ham, cls, keep_bits=keep_bits, angle_bits=angle_bits, **circuit)
    change = np.linalg.norm(matrix_of(encoding.encoded_hamiltonian()) - matrix_of(ham), 2)
    assert change <= encoding.epsilon
    assert encoding.epsilon <= encoding.alpha * (10 * 2.0**-keep_bits + 200 * 2.0**-angle_bits)


def test_the_two_parts_add_up_to_openfermions_matrix():
    openfermion = pytest.importorskip("openfermion")
    rng = np.random.default_rng(5)
    operator = openfermion.random_interaction_operator(4, real=False, seed=rng.integers(99))
    df = untruncated(pb.PBHamiltonian.from_openfermion(operator))
    parts = [encode(df, cls, keep_bits=36, angle_bits=40) for cls in (pb.PBOneBody, pb.PBTwoBody)]
    encoded = sum(matrix_of(part.encoded_hamiltonian(), "orbital-major") for part in parts)
    np.testing.assert_allclose(
        encoded, openfermion.get_sparse_operator(operator).toarray(), atol=1e-7
    )
    assert sum(part.alpha for part in parts) == pytest.approx(df.alpha)


def oxygen():
    molecule = gto.M(atom="O 0 0 0; O 0 0 1.2075", basis="cc-pvdz", spin=2, verbose=0)
    return pb.PBHamiltonian.from_pyscf(mcscf.CASCI(scf.ROHF(molecule).run(), 6, 8).run())


@pytest.mark.parametrize("scheme", ["pauli", "spinor"])
@pytest.mark.parametrize(("make", "first_gap"), [(pb.example_hamiltonian, 2), (oxygen, 1)])
def test_defaults_keep_the_lowest_energy_and_the_spin_splitting(make, first_gap, scheme):
    ham = make()
    encoding = pb.PBDoubleFactorized.from_hamiltonian(ham, scheme=scheme)
    exact, encoded = (pb.spectrum(h, 3) for h in (ham, encoding.encoded_hamiltonian()))
    gap = exact[first_gap] - exact[0]
    assert 1 < gap * WAVENUMBERS_PER_HARTREE < 200
    assert encoding.epsilon < 1.01e-4
    assert encoded[0] == pytest.approx(exact[0], abs=2e-4)
    assert encoded[first_gap] - encoded[0] == pytest.approx(gap, rel=0.02)


def test_given_bits_are_honoured_and_lost_spin_terms_are_reported():
    with pytest.warns(UserWarning, match="keep_bits=3 rounds 100% of the .* spin terms"):
        encoding = pb.PBDoubleFactorized.from_hamiltonian(
            pb.example_hamiltonian(), keep_bits=3, angle_bits=7
        )
    assert (encoding.keep_bits, encoding.angle_bits) == (3, 7)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"keep_bits": 0}, "keep_bits"),
        ({"keep_bits": 2.5}, "keep_bits"),
        ({"angle_bits": 2}, "angle_bits"),
        ({"angle_bits": 64}, "angle_bits"),
        ({"ordering": "up-down"}, "ordering"),
        ({"select": "fast"}, "select"),
        ({"threshold": -1}, "threshold"),
        ({"energy_error": 0}, "energy_error"),
        ({"energy_error": 1e-15}, "unreachable"),
        ({"max_qubits": 10}, r"needs \d+ qubits"),
    ],
)
def test_bad_options_name_the_cause(options, cause):
    with pytest.raises(ValueError, match=cause):
        pb.PBDoubleFactorized.from_hamiltonian(spin_free(2), **options)
