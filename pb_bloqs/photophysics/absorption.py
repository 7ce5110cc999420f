"""Absorption from S0 to the excited singlets, in the dipole approximation."""

import attrs
import numpy as np
from numpy.typing import ArrayLike, NDArray

from pb_bloqs._checks import require_integer
from pb_bloqs.algorithms.optical_inputs import THERAPEUTIC_WINDOW, dipole_matrices, photon_energies
from pb_bloqs.hamiltonian.diagonalization.multiplets import Multiplets, SpinFreeSolver
from pb_bloqs.hamiltonian.diagonalization.sector_operator import SectorOperator
from pb_bloqs.hamiltonian.pb_hamiltonian import PBHamiltonian
from pb_bloqs.photophysics.spin_states import (
    lowest_multiplets,
    require_multiplets,
    solver_for,
    warn_if_degenerate,
)
from pb_bloqs.units import NANOMETRE_HARTREES


@attrs.frozen(eq=False)
class Absorption:
    """Vertical transitions from S0 to spin-free singlets, in atomic units.

    Attributes:
        singlets: The n of each final state S_n.
        excitation_energies: E(S_n) − E(S0).
        transition_dipoles: ⟨S_n|r|S0⟩, indexed [transition, axis].
    """

    singlets: NDArray[np.int64]
    excitation_energies: NDArray[np.float64]
    transition_dipoles: NDArray

    @property
    def wavelengths(self) -> NDArray[np.float64]:
        """In nanometres."""
        with np.errstate(divide="ignore"):
            return NANOMETRE_HARTREES / self.excitation_energies

    @property
    def dipole_strengths(self) -> NDArray[np.float64]:
        """|⟨S_n|r|S0⟩|², summed over the axes."""
        return (np.abs(self.transition_dipoles) ** 2).sum(axis=1)

    @property
    def oscillator_strengths(self) -> NDArray[np.float64]:
        """f = ⅔ ΔE |⟨S_n|r|S0⟩|²."""
        return 2 / 3 * self.excitation_energies * self.dipole_strengths

    @property
    def total_oscillator_strength(self) -> float:
        return float(self.oscillator_strengths.sum())


def absorption(hamiltonian: PBHamiltonian, dipoles: ArrayLike, n_singlets: int = 2) -> Absorption:
    """The transitions to S1, S2, ….

    Args:
        hamiltonian: With an even number of electrons.
        dipoles: ⟨p|r|q⟩ over the Hamiltonian's orbitals, of shape (3,N,N), in bohr.
        n_singlets: How many singlets, S0 included.
    """
    solver = solver_for(hamiltonian)
    operators = _dipole_operators(dipoles, hamiltonian.n_orbitals)
    singlets = lowest_multiplets(solver, 0, require_integer("n_singlets", n_singlets, 2))
    return _transitions(solver, operators, singlets, np.arange(1, n_singlets))


def cumulative_absorption(
    hamiltonian: PBHamiltonian,
    dipoles: ArrayLike,
    window: tuple[float, float] = THERAPEUTIC_WINDOW,
    *,
    allow_empty: bool = False,
) -> Absorption:
    """All transitions in a window. Their sum is the result's `total_oscillator_strength`.

    Args:
        hamiltonian: With an even number of electrons.
        dipoles: As for `absorption`.
        window: The shortest and the longest wavelength, in nanometres.
        allow_empty: Return no transitions, and raise no error, if no singlet lies in the window.
    """
    photons = photon_energies(window)
    solver = solver_for(hamiltonian)
    operators = _dipole_operators(dipoles, hamiltonian.n_orbitals)
    require_multiplets(solver, 0, 2)
    ground = solver.energies(0, 2)[0]
    first, end = (solver.count_up_to(0, ground + photon) for photon in photons)
    if first == end and not allow_empty:
        nearest = solver.energies(0, end + 1)[max(end - 1, 1) :] - ground
        wavelengths = " and ".join(f"{NANOMETRE_HARTREES / max(gap, 1e-12):.1f}" for gap in nearest)
        raise ValueError(
            f"The window from {window[0]:g} to {window[1]:g} nm is empty: the nearest singlets of "
            f"this active space absorb at {wavelengths} nm. Widen it, or give allow_empty=True."
        )
    return _transitions(solver, operators, solver.lowest(0, end), np.arange(first, end))


def _dipole_operators(dipoles: ArrayLike, n_orbitals: int) -> list[PBHamiltonian]:
    return [PBHamiltonian(matrix) for matrix in dipole_matrices(dipoles, n_orbitals)]


def _transitions(
    solver: SpinFreeSolver, operators: list[PBHamiltonian], singlets: Multiplets, finals: NDArray
) -> Absorption:
    warn_if_degenerate(solver, 0, 0)
    vectors = singlets.vectors[:, 0]
    images = np.array([SectorOperator(axis, solver.sector).apply(vectors[0]) for axis in operators])
    gaps = singlets.energies[finals] - singlets.energies[0]
    return Absorption(finals, gaps, vectors[finals].conj() @ images.T)
