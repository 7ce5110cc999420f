"""The entry point of double factorization."""

from pb_bloqs.factorization.decomposition import DEFAULT_SPIN_TOLERANCE, Decomposition
from pb_bloqs.factorization.double_factorization import DoubleFactorization
from pb_bloqs.hamiltonian.pb_hamiltonian import PBHamiltonian


def factorize(
    ham: PBHamiltonian,
    threshold: float | None = None,
    spin_tolerance: float = DEFAULT_SPIN_TOLERANCE,
    optimize: bool = False,
    scheme: str = "pauli",
    *,
    max_error: float | None = None,
    seed: int = 0,
) -> DoubleFactorization:
    """Write a Hamiltonian as a signed sum of squares of diagonalised one-body operators."""
    if optimize:
        return (
            Decomposition.of(ham, scheme)
            .optimized(seed)
            .truncate(threshold, spin_tolerance, max_error)
        )
    return Decomposition.of(ham, scheme).truncate(threshold, spin_tolerance, max_error)
