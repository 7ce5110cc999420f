"""Exact energies and eigenstates at a Hamiltonian's electron number."""

import attrs
import numpy as np
from numpy.typing import NDArray

from pb_bloqs._checks import require_integer
from pb_bloqs.hamiltonian.diagonalization.eigensolver import lowest_eigenpairs, require_room
from pb_bloqs.hamiltonian.diagonalization.multiplets import SpinFreeSolver
from pb_bloqs.hamiltonian.diagonalization.sector_operator import SectorOperator
from pb_bloqs.hamiltonian.pb_hamiltonian import PBHamiltonian

# Spin terms below this share of the rest leave the spin-free states as good first guesses.
_WEAK_SPIN_TERMS = 0.002


@attrs.frozen(eq=False)
class Eigenstates:
    """The lowest states of a Hamiltonian.

    Attributes:
        energies: In hartree, ascending, with a degenerate level once for each of its states.
        vectors: Amplitudes, indexed [state, determinant].
        determinants: Ascending Jordan-Wigner basis states, as integers. (p,σ) is mode σN + p, and
            mode 0 is the most significant bit.
    """

    energies: NDArray[np.float64]
    vectors: NDArray
    determinants: NDArray


def spectrum(hamiltonian: PBHamiltonian, k: int = 1) -> NDArray[np.float64]:
    """The `k` lowest energies at `n_electrons`, over all spins and with their degeneracies.

    Raises:
        TooLargeError: If the determinants would not fit in memory.
    """
    return eigenstates(hamiltonian, k).energies


def eigenstates(hamiltonian: PBHamiltonian, k: int = 1) -> Eigenstates:
    """The states whose energies `spectrum` gives."""
    return eigenstates_from(SpinFreeSolver(hamiltonian), k)


def eigenstates_from(solver: SpinFreeSolver, k: int) -> Eigenstates:
    """`eigenstates` of the solver's Hamiltonian, sharing the spin-free states that it has found."""
    hamiltonian, sector = solver.hamiltonian, solver.sector
    k = require_integer("k, the number of states,", k, 1)
    if k > sector.size:
        raise ValueError(
            f"k is {k}, but {sector.n_electrons} electrons in {sector.n_orbitals} orbitals have "
            f"only {sector.size} states."
        )
    require_room(sector, k)
    if hamiltonian.is_spin_free:
        energies, vectors = solver.lowest_states(k)
    else:
        weak = _has_weak_spin_terms(hamiltonian)
        guesses = (lambda: solver.lowest_states(k + 2)[1]) if weak else None
        operator = SectorOperator(hamiltonian, sector)
        energies, vectors = lowest_eigenpairs(operator, k, guesses=guesses)
    return Eigenstates(energies[:k], vectors[:k], sector.determinants)


def _has_weak_spin_terms(hamiltonian: PBHamiltonian) -> bool:
    def size(part: PBHamiltonian) -> float:
        return float(sum(map(np.linalg.norm, [part.one_body, *part.blocks.values()])))

    return size(hamiltonian.spin_dependent()) < _WEAK_SPIN_TERMS * size(hamiltonian.spin_free())
