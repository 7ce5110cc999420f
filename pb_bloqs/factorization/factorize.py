"""The entry point of double factorization."""

from pb_bloqs.factorization.decomposition import (
    DEFAULT_SPIN_TOLERANCE,
    DEFAULT_STEPS,
    Decomposition,
    checked_limits,
)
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
    refit: bool = True,
    seed: int = 0,
    steps: int = DEFAULT_STEPS,
) -> DoubleFactorization:
    """Write a Hamiltonian as a signed sum of squares of diagonalised one-body operators.

    To try many truncations of one Hamiltonian, use `Decomposition`.

    Args:
        ham: The Hamiltonian.
        threshold: An eigenvalue f of leaf m is kept if |f|·α_m exceeds this, in hartree, as in
            OpenFermion. It is 1e-6 by default, and not used by default if `max_error` is given.
        spin_tolerance: The largest relative Frobenius error of the two-body spin-orbit part, and
            of the spin-spin part. Terms below the threshold are kept until both are within it.
        optimize: Whether to lower α by a symmetry shift and by mixing leaves. The result then
            holds at `ham.n_electrons` only. If that does not lower α, the plain result is returned.
        scheme: "pauli" diagonalises each Pauli component of a leaf with real vectors. "spinor"
            diagonalises the leaf over all 2N spin orbitals, with complex vectors.
        max_error: The largest Frobenius error of each part of the two-body tensor, in hartree.
        refit: Whether to adjust the kept terms so that fewer meet `spin_tolerance` and `max_error`.
        seed: For the optimisation's random start.
        steps: The number of optimisation steps.

    Raises:
        ValueError: If a setting is out of range, or `optimize` is set and the electron number is
            unknown, or the factorization would not fit in memory.
    """
    threshold, _, _ = checked_limits(threshold, spin_tolerance, max_error)  # Before the slow work.
    only_threshold = threshold if max_error is None else None
    decomposition = Decomposition._of(ham, optimize, scheme, seed, steps, only_threshold)
    return decomposition.truncate(threshold, spin_tolerance, max_error=max_error, refit=refit)
