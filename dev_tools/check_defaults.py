"""Check that encoding with default settings keeps the lowest energy and the first gap.

    python dev_tools/check_defaults.py HAMILTONIAN.npz ...

Each NumPy archive holds the constant `e0`, the four-component tensors `h` and `g`, and `nelec`.
"""

import argparse
import sys
from pathlib import Path

import numpy as np

import pb_bloqs as pb
from pb_bloqs.units import WAVENUMBERS_PER_HARTREE

MOST_SHIFT = 2e-4
MOST_GAP_CHANGE = 0.02
DEGENERATE = 1e-8


def keeps_its_levels(path: Path) -> bool:
    with np.load(path) as archive:
        ham = pb.PBHamiltonian(
            archive["h"], archive["g"], float(archive["e0"]), int(archive["nelec"])
        )
    encoding = pb.PBDoubleFactorized.from_hamiltonian(ham)
    exact, encoded = (pb.spectrum(each, 4) for each in (ham, encoding.encoded_hamiltonian()))
    first = np.argmax(exact - exact[0] > DEGENERATE)
    gap, encoded_gap = ((x[first] - x[0]) * WAVENUMBERS_PER_HARTREE for x in (exact, encoded))
    shift = encoded[0] - exact[0]
    kept = abs(shift) <= MOST_SHIFT and abs(encoded_gap / gap - 1) <= MOST_GAP_CHANGE
    print(
        f"{path.stem}: lowest energy {exact[0]:.8f} Ha, moved by {shift:.1e}; first gap {gap:.4f} "
        f"cm^-1, encoded {encoded_gap:.4f}: {'ok' if kept else 'FAILED'}"
    )
    return kept


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("archives", nargs="+", type=Path)
    failures = [path for path in parser.parse_args().archives if not keeps_its_levels(path)]
    sys.exit(bool(failures))
