"""Check a folder of FCIDUMP files against the lowest energies in a Markdown table.

    python dev_tools/check_fcidump.py FOLDER TABLE.md

A row counts if its first cell names a file of the folder, with or without its suffix, and its
table has a column whose heading holds "energy". Every file in the folder needs a row.
"""

import argparse
import sys
import time
from pathlib import Path

from pb_bloqs.hamiltonian.pb_hamiltonian import PBHamiltonian
from pb_bloqs.hamiltonian.spectrum import spectrum
from pb_bloqs.hamiltonian.text_files import read_text


def listed_energies(table: Path) -> dict[str, float]:
    energies: dict[str, float] = {}
    headings: list[str] = []
    for line in read_text(table).splitlines():
        cells = [cell.strip(" `") for cell in line.strip().strip("|").split("|")]
        if not line.lstrip().startswith("|"):
            headings = []
        elif not headings:
            headings = cells
        elif set(line) - set("|-: "):
            for heading, cell in zip(headings, cells, strict=False):
                if "energy" in heading.lower() and cell:
                    energies.setdefault(cells[0], float(cell))
    return energies


def check(path: Path, expected: float | None, tolerance: float) -> bool:
    if expected is None:
        print(f"FAIL {path.name}: the table lists no energy for it")
        return False
    start = time.process_time()
    try:
        hamiltonian = PBHamiltonian.from_fcidump(path)
        energy = spectrum(hamiltonian, 1)[0]
    except ValueError as error:
        print(f"FAIL {error}")
        return False
    passed = abs(energy - expected) <= tolerance
    print(
        f"{'ok  ' if passed else 'FAIL'} {path.name:30} {hamiltonian.metadata['dialect']:20}"
        f"{energy:17.9f}  error {energy - expected:8.1e}  {time.process_time() - start:5.1f} s",
        flush=True,
    )
    return passed


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("table", type=Path)
    parser.add_argument("--tolerance", type=float, default=1e-6, help="in hartree")
    arguments = parser.parse_args()
    paths = sorted(path for path in arguments.folder.glob("*") if "fcidump" in path.name.lower())
    if not paths:
        parser.error(f"{arguments.folder} holds no file with 'fcidump' in its name")
    energies = listed_energies(arguments.table)
    results = [
        check(path, energies.get(path.name, energies.get(path.stem)), arguments.tolerance)
        for path in paths
    ]
    return 0 if all(results) else 1


if __name__ == "__main__":
    sys.exit(main())
