"""Exact energies and eigenstates at a Hamiltonian's electron number."""

import attrs
import numpy as np
from numpy.typing import NDArray

from pb_bloqs._checks import require_integer
from pb_bloqs.hamiltonian.diagonalization.eigensolver import lowest_eigenpairs, require_room
from pb_bloqs.hamiltonian.diagonalization.multiplets import lowest_spin_free_states
from pb_bloqs.hamiltonian.diagonalization.sector import Sector
from pb_bloqs.hamiltonian.diagonalization.sector_operator import SectorOperator
from pb_bloqs.hamiltonian.pb_hamiltonian import PBHamiltonian

# Spin terms below this share of the rest leave the spin-free states as good first guesses.
_WEAK_SPIN_TERMS = 0.005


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
    sector = sector_of(hamiltonian)
    space = f"{sector.n_electrons} electrons in {sector.n_orbitals} orbitals"
    k = require_integer(f"k, the number of states of {space},", k, 1)
    if k > sector.size:
        raise ValueError(f"k is {k}, but {space} have only {sector.size} states.")
    require_room(sector, k)
    if hamiltonian.is_spin_free:
        energies, vectors = lowest_spin_free_states(hamiltonian, sector, k)
    else:

        def spin_free_states() -> NDArray:
            return lowest_spin_free_states(hamiltonian.spin_free(), sector, k + 2)[1]

        guesses = spin_free_states if _has_weak_spin_terms(hamiltonian) else None
        operator = SectorOperator(hamiltonian, sector)
        energies, vectors = lowest_eigenpairs(operator, k, guesses=guesses)
    return Eigenstates(energies[:k], vectors[:k], sector.determinants)


def sector_of(hamiltonian: PBHamiltonian) -> Sector:
    """The determinants of the Hamiltonian's electron number."""
    if not isinstance(hamiltonian, PBHamiltonian):
        raise ValueError(f"A PBHamiltonian is needed, not a {type(hamiltonian).__name__}.")
    if hamiltonian.n_electrons is None:
        raise ValueError(
            "The Hamiltonian has no electron number: n_electrons is None. "
            "Give one with hamiltonian.with_electrons(n)."
        )
    return Sector(hamiltonian.n_orbitals, hamiltonian.n_electrons)


def _has_weak_spin_terms(hamiltonian: PBHamiltonian) -> bool:
    def norm(part: PBHamiltonian) -> float:
        traces = np.einsum("mpp->m", part.one_body)[:, None, None] * [[[1]], [[0]], [[0]], [[0]]]
        one_body = part.one_body - traces * np.eye(part.n_orbitals) / part.n_orbitals
        return float(sum(map(np.linalg.norm, [one_body, *part.blocks.values()])))

    return norm(hamiltonian.spin_dependent()) < _WEAK_SPIN_TERMS * norm(hamiltonian.spin_free())
