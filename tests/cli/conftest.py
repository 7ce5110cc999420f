import json
from pathlib import Path
from typing import NamedTuple

import pytest

from pb_bloqs.cli.main import main
from pb_bloqs.hamiltonian.pb_hamiltonian import PBHamiltonian
from tests.reference import random_tensors

FILES = {
    # The Hubbard dimer with t = 1 and U = 4.
    "dimer.fcidump": "&FCI NORB=2, NELEC=2 /\n4.0 1 1 1 1\n4.0 2 2 2 2\n-1.0 2 1 0 0\n0 0 0 0 0\n",
    "h2.xyz": "2\nhydrogen\nH 0 0 0\nH 0 0 0.74\n",
    "oh.xyz": "2\nhydroxyl\nO 0 0 0\nH 0 0 0.9697\n",
    "water.xyz": "3\n\nO 0 0 0.117\nH 0 0.757 -0.469\nH 0 -0.757 -0.469\n",
}


class Result(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)

    @property
    def error(self):
        """The one line that a failure prints."""
        assert self.status != 0 and self.out == ""
        (line,) = self.err.splitlines()
        assert line.startswith("pb-bloqs: error: ") and "Unexpected" not in line
        return line


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("PB_BLOQS_TRACEBACK", raising=False)
    for name, text in FILES.items():
        Path(name).write_text(text)


@pytest.fixture
def run(capsys):
    """Runs a command line, and any further words that hold spaces."""

    def run(line, *words):
        return Result(main([*line.split(), *words]), *capsys.readouterr())

    return run


@pytest.fixture
def mixing(folder):
    """Two electrons in two orbitals with complex terms in all spin blocks, saved as mixing.pb."""
    h, g = random_tensors(2, seed=3)
    ham = PBHamiltonian(h / 4, g / 4, 0.3, n_electrons=2)
    ham.save("mixing.pb")
    return ham
