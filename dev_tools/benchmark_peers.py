"""FeMoco's cost from pb_bloqs, OpenFermion and PennyLane, and the time that each takes to find it.

python dev_tools/benchmark_peers.py [--no-optimize]        # needs the `benchmark` extra

All use 10 keep bits, 16 angle bits and 1 mHa for phase estimation. Times run from the arrays to the
counts, and are the best of three new processes but for the optimised case. Peak memory is that of a
whole process, with its imports.
"""

import argparse

import numpy as np
from measuring import alone, femoco_arrays, femoco_file, measured, print_table, print_targets

KEEP_BITS, ANGLE_BITS, ENERGY_ERROR = 10, 16, 1e-3
RUNS = 3
THRESHOLD, MAX_ERROR = 0.00125, 0.0131
# PennyLane truncates by other rules. These give it about its fewest vectors within MAX_ERROR.
PENNYLANE_TOLERANCES = {"tol_factor": 1.1e-3, "tol_eigval": 1.75e-3}

COLUMNS = {
    "alpha": ("α", ".1f"),
    "leaves": ("Leaves", ","),
    "vectors": ("Vectors", ","),
    "error": ("Frobenius error", ".5f"),
    "step": ("Toffolis a step", ","),
    "toffolis": ("Toffolis", ".3e"),
    "qubits": ("Qubits", ","),
    "wall": ("Time (s)", ".1f"),
    "cpu": ("CPU (s)", ".1f"),
    "memory": ("Peak (GB)", ".2f"),
}


def ours(options: dict) -> dict:
    from pb_bloqs import PBDoubleFactorized, PBHamiltonian, estimate, factorize

    arrays, max_qubits = femoco_arrays(), options.pop("max_qubits", None)
    with measured() as usage:
        df = factorize(PBHamiltonian(*arrays), **options)
        encoding = PBDoubleFactorized.from_factorization(
            df, KEEP_BITS, ANGLE_BITS, max_qubits=max_qubits, energy_error=ENERGY_ERROR
        )
        cost = estimate(encoding, ENERGY_ERROR)
    error = np.linalg.norm(df.to_hamiltonian().two_body_component(0, 0) - arrays[1])
    sizes = (df.alpha, df.n_leaves, df.n_vectors, error)
    return row(*sizes, cost.toffolis_per_step, cost.toffolis, cost.qubits) | usage


def openfermion() -> dict:
    from openfermion.resource_estimates import df
    from openfermion.resource_estimates.molecule import load_casfile_to_pyscf

    _, mean_field = load_casfile_to_pyscf(femoco_file(), num_alpha=27, num_beta=27)
    eri = femoco_arrays()[1]
    with measured() as usage:
        truncated, factors, n_leaves, n_vectors = df.factorize(eri, THRESHOLD)
        alpha = df.compute_lambda(mean_field, factors)
        sizes = (2 * len(eri), alpha, ENERGY_ERROR, n_leaves, n_vectors, KEEP_BITS, ANGLE_BITS)
        # It wants a guess of the Toffolis a step, so its own tables call it twice.
        counts = df.compute_cost(*sizes, stps=df.compute_cost(*sizes, stps=20000)[0])
    return row(alpha, n_leaves, n_vectors, np.linalg.norm(truncated - eri), *counts) | usage


def pennylane() -> dict:
    from pennylane.estimator import DoubleFactorization

    h, eri, _, _ = femoco_arrays()
    bits = {"alpha": KEEP_BITS, "beta": ANGLE_BITS}
    with measured() as usage:
        df = DoubleFactorization(
            h, eri, ENERGY_ERROR, chemist_notation=True, **bits, **PENNYLANE_TOLERANCES
        )
    values, vectors = np.linalg.eigh(df.factors)
    values *= np.abs(values) > df.tol_eigval
    leaves = ((vectors * values[:, None]) @ vectors.swapaxes(1, 2)).reshape(len(values), -1)
    error = np.linalg.norm(leaves.T @ leaves - eri.reshape(len(h) ** 2, -1))
    step = df.gates // df.estimation_cost(df.lamb, ENERGY_ERROR)
    n_vectors = sum(map(len, df.eigvals))
    return row(df.lamb, df.rank_r, n_vectors, error, step, df.gates, df.qubits) | usage


def row(*values: float) -> dict:
    return dict(zip(COLUMNS, values, strict=False))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--no-optimize", action="store_true", help="skip the slowest case")
    cases = {
        "OpenFermion": (openfermion,),
        "PennyLane": (pennylane,),
        "pb_bloqs": (ours, {"threshold": THRESHOLD}),
        "pb_bloqs, `max_qubits=1400`": (ours, {"threshold": THRESHOLD, "max_qubits": 1400}),
        "pb_bloqs, optimised": (ours, {"max_error": MAX_ERROR, "optimize": True}),
    }
    if parser.parse_args().no_optimize:
        cases.popitem()
    results = {name: alone(*case) for name, case in cases.items()}
    for name in list(cases)[:4] * (RUNS - 1):
        results[name] = min(results[name], alone(*cases[name]), key=lambda run: run["wall"])
    print_table(
        ["", *(label for label, _ in COLUMNS.values())],
        (
            [name, *(format(result[key], form) for key, (_, form) in COLUMNS.items())]
            for name, result in results.items()
        ),
    )
    peer, _, plain, narrow, *optimised = results.values()
    targets = [
        ("Toffolis a step over OpenFermion's", plain["step"] / peer["step"], 1.05),
        ("Time over OpenFermion's", plain["wall"] / peer["wall"], 0.5),
        ("`max_qubits=1400`: Toffolis a step", narrow["step"], 40_000),
        ("`max_qubits=1400`: qubits", narrow["qubits"], 1400),
    ]
    for result in optimised:
        limits = {"error": MAX_ERROR, "alpha": 60, "toffolis": 2.4e9, "wall": 180}
        targets += [(f"Optimised: {COLUMNS[k][0]}", result[k], most) for k, most in limits.items()]
    print_targets(targets)


if __name__ == "__main__":
    main()
