"""Time and memory from tensors to counts with all terms, as the active space grows.

python dev_tools/benchmark_scaling.py [--cache FOLDER] [10 20 30 40 54]

HBr in aug-cc-pVTZ with 8 electrons, at the default settings. The integrals are not timed. Peak
memory is that of a whole process, with its imports and the Hamiltonian.
"""

import argparse
import tempfile
from pathlib import Path

from measuring import alone, hydrogen_bromide, measured, print_table, print_targets

BASIS = "aug-cc-pvtz"
HEADER = ["Orbitals", "Leaves", "Vectors", "α", "Toffolis a step", "Qubits"]
HEADER += ["Factorize (s)", "Encode and count (s)", "CPU (s)", "Peak (GB)"]


def store_integrals(n_orbitals: int, cache: Path) -> None:
    hydrogen_bromide(BASIS, n_orbitals, cache)


def measure(n_orbitals: int, cache: Path) -> tuple[list, float, float]:
    from pb_bloqs import PBDoubleFactorized, estimate, factorize

    ham = hydrogen_bromide(BASIS, n_orbitals, cache)
    with measured() as first:
        df = factorize(ham)
    with measured() as second:
        cost = estimate(PBDoubleFactorized.from_factorization(df))
    row = [n_orbitals, df.n_leaves, df.n_vectors, f"{df.alpha:.1f}"]
    row += [cost.toffolis_per_step, cost.qubits, f"{first['wall']:.1f}", f"{second['wall']:.1f}"]
    row += [f"{first['cpu'] + second['cpu']:.1f}", f"{second['memory']:.2f}"]
    return row, first["wall"] + second["wall"], second["memory"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sizes", nargs="*", type=int, default=[10, 20, 30, 40, 54])
    parser.add_argument("--cache", type=Path, help="a folder that keeps the integrals")
    arguments = parser.parse_args()
    targets = []

    def rows(cache: Path):
        for n_orbitals in arguments.sizes:
            alone(store_integrals, n_orbitals, cache)
            row, seconds, memory = alone(measure, n_orbitals, cache)
            if n_orbitals == 40:
                targets.extend(
                    [("40 orbitals: seconds", seconds, 90), ("40 orbitals: GB", memory, 4)]
                )
            yield row

    with tempfile.TemporaryDirectory() as folder:
        print_table(HEADER, rows(arguments.cache or Path(folder)))
    if targets:
        print_targets(targets)


if __name__ == "__main__":
    main()
