"""Spin multiplets: the eigenstates of a spin-free Hamiltonian, one total spin at a time."""

import numpy as np
from numpy.typing import NDArray

from pb_bloqs.hamiltonian.diagonalization.eigensolver import lowest_eigenpairs
from pb_bloqs.hamiltonian.diagonalization.sector import Sector
from pb_bloqs.hamiltonian.diagonalization.sector_operator import SectorOperator
from pb_bloqs.hamiltonian.pb_hamiltonian import PBHamiltonian


def count_multiplets(sector: Sector, spin: float) -> int:
    """How many multiplets of this total spin the sector holds."""
    if spin not in sector.spins():
        return 0
    return _with_projection(sector, spin).size - _with_projection(sector, spin + 1).size


def lowest_multiplets(
    spin_free: PBHamiltonian, sector: Sector, spin: float, k: int
) -> tuple[NDArray[np.float64], NDArray]:
    """Energies, and vectors [multiplet, M + S, determinant], of the `k` lowest of this spin.

    The components have Condon-Shortley phases, and the largest amplitude of M = S is positive.
    """
    top = _with_projection(sector, spin)
    energies, states = lowest_eigenpairs(SectorOperator(spin_free, top), k, spin=spin)
    # Rounding settles ties between amplitudes that symmetry makes equal.
    leading = states[np.arange(k), np.abs(states).round(6).argmax(axis=1)]
    vectors = np.zeros((k, round(2 * spin) + 1, sector.size), states.dtype)
    positions = np.searchsorted(sector.determinants, top.determinants)
    vectors[:, -1, positions] = states * (np.abs(leading) / leading)[:, None]
    for component in reversed(range(round(2 * spin))):
        lowered = sector.lower_spin(vectors[:, component + 1])
        vectors[:, component] = lowered / np.linalg.norm(lowered, axis=1, keepdims=True)
    return energies, vectors


def lowest_spin_free_states(
    spin_free: PBHamiltonian, sector: Sector, k: int
) -> tuple[NDArray[np.float64], NDArray]:
    """The lowest states over all spins, as rows: `k`, and the rest of the last one's multiplet."""
    multiplets: list[tuple[float, NDArray]] = []
    for spin in sector.spins():
        wanted = min(-(-k // round(2 * spin + 1)), count_multiplets(sector, spin))
        multiplets += zip(*lowest_multiplets(spin_free, sector, spin, wanted), strict=True)
    multiplets.sort(key=lambda multiplet: multiplet[0])
    sizes = [len(components) for _, components in multiplets]
    n_kept = np.searchsorted(np.cumsum(sizes), k) + 1
    energies, vectors = zip(*multiplets[:n_kept], strict=True)
    return np.repeat(energies, sizes[:n_kept]), np.concatenate(vectors)


def _with_projection(sector: Sector, projection: float) -> Sector:
    return Sector(sector.n_orbitals, sector.n_electrons, round(sector.n_electrons / 2 + projection))
