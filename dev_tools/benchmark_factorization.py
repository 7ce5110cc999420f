"""Sizes, errors, time and memory of the factorization alone.

python dev_tools/benchmark_factorization.py femoco        # needs openfermion[resources]
python dev_tools/benchmark_factorization.py hbr
python dev_tools/benchmark_factorization.py scaling 10 20 30 40 54
"""

import argparse
import importlib.metadata
import multiprocessing
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any

import h5py
from pyscf import gto, scf

from pb_bloqs.factorization.decomposition import Decomposition
from pb_bloqs.factorization.factorize import factorize
from pb_bloqs.hamiltonian.pb_hamiltonian import PBHamiltonian


def report(label: str, function: Any, *args: Any, **options: Any) -> None:
    cpu, wall = time.process_time(), time.perf_counter()
    df = function(*args, **options)
    errors = ", ".join(f"{e.absolute:.4g} ({e.relative:.3g})" for _, e in df.errors)
    print(
        f"{label}: alpha {df.alpha:.3f}, {df.n_leaves} leaves, {df.n_vectors} vectors, "
        f"{df.n_vectors - df.n_paired // 2} terms, errors {errors}, "
        f"{time.process_time() - cpu:.1f} s CPU, {time.perf_counter() - wall:.1f} s wall",
        flush=True,
    )


def femoco() -> None:
    name = "openfermion/resource_estimates/integrals/eri_reiher.h5"
    with h5py.File(str(importlib.metadata.distribution("openfermion").locate_file(name))) as file:
        ham = PBHamiltonian(file["h0"][()], file["eri"][()], float(file["ecore"][()]), 54)
    report("threshold 0.00125", factorize, ham, 0.00125)
    report("max_error 0.0131", factorize, ham, max_error=0.0131)
    start = time.process_time()
    optimized = Decomposition.of(ham, optimize=True)
    print(f"optimisation: {time.process_time() - start:.1f} s CPU")
    report("optimised, threshold 0.0004", optimized.truncate, 0.0004)
    report("optimised, max_error 0.0131", optimized.truncate, max_error=0.0131)


def hydrogen_bromide(basis: str, n_orbitals: int) -> PBHamiltonian:
    molecule = gto.M(atom="H 0 0 0; Br 0 0 1.4145", basis=basis, verbose=0)
    return PBHamiltonian.from_pyscf(scf.RHF(molecule).run(), active_space=(8, n_orbitals))


def hbr() -> None:
    ham = hydrogen_bromide("cc-pvdz", 18)
    report("spin-free", factorize, ham.spin_free(), 1e-4)
    for options in ({}, {"refit": False}, {"scheme": "spinor"}, {"optimize": True}):
        report(f"all terms {options}", factorize, ham, 1e-4, 0.1, **options)


def measure_alone(path: Path) -> None:
    """Run in a new process, so that the peak memory is that of one factorization."""
    ham = PBHamiltonian.load(path)
    report(f"{ham.n_orbitals} orbitals, all terms, defaults", factorize, ham)
    status = Path("/proc/self/status").read_text()
    print(f"  peak memory {int(status.split('VmHWM:')[1].split()[0]) * 1024 / 1e9:.2f} GB")


def scaling(sizes: list[int]) -> None:
    warnings.filterwarnings("ignore", ".*cuts through degenerate orbitals")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "hamiltonian"
        for n_orbitals in sizes:
            hydrogen_bromide("aug-cc-pvtz", n_orbitals).save(path)
            child = multiprocessing.get_context("spawn").Process(target=measure_alone, args=(path,))
            child.start()
            child.join()
            if child.exitcode:
                raise SystemExit(f"The factorization of {n_orbitals} orbitals failed.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("case", choices=["femoco", "hbr", "scaling"])
    parser.add_argument("sizes", nargs="*", type=int, default=[10, 20, 30, 40, 54])
    arguments = parser.parse_args()
    if arguments.case == "scaling":
        scaling(arguments.sizes)
    else:
        {"femoco": femoco, "hbr": hbr}[arguments.case]()
