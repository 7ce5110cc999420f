"""Time the FCIDUMP reader beside PySCF's, on a file that PySCF writes. Fails if ours is slower."""

import argparse
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from pyscf import ao2mo
from pyscf.tools import fcidump

from pb_bloqs.hamiltonian.pb_hamiltonian import PBHamiltonian


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--orbitals", type=int, default=42)
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    n = arguments.orbitals
    rng = np.random.default_rng(0)
    n_pairs = n * (n + 1) // 2
    h, g = rng.normal(size=(n, n)), rng.normal(size=n_pairs * (n_pairs + 1) // 2)

    with tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder) / "FCIDUMP")
        fcidump.from_integrals(path, h + h.T, g, n, n, nuc=1.0)
        print(f"{n} orbitals, {Path(path).stat().st_size / 1e6:.1f} MB")
        readers = {
            "pb_bloqs": lambda: PBHamiltonian.from_fcidump(path),
            "PySCF": lambda: fcidump.read(path, verbose=False),
        }
        seconds, results = dict.fromkeys(readers, np.inf), {}
        for _ in range(arguments.repeats):
            for name, read in readers.items():
                start = time.process_time()
                results[name] = read()
                seconds[name] = min(seconds[name], time.process_time() - start)

    theirs = ao2mo.restore(1, results["PySCF"]["H2"], n)
    np.testing.assert_allclose(results["pb_bloqs"].two_body_component(0, 0), theirs, atol=1e-13)
    for name, best in seconds.items():
        print(f"{name:9} {best:.3f} s of CPU, best of {arguments.repeats}")
    return 0 if seconds["pb_bloqs"] <= seconds["PySCF"] else 1


if __name__ == "__main__":
    sys.exit(main())
