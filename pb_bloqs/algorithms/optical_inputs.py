"""Checks on dipole integrals and windows of wavelengths."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pb_bloqs._checks import require_positive
from pb_bloqs.hamiltonian.validation import HERMITICITY_TOLERANCE, finite_array
from pb_bloqs.units import NANOMETRE_HARTREES

THERAPEUTIC_WINDOW = (700.0, 850.0)


def photon_energies(window: tuple[float, float]) -> tuple[float, float]:
    """The lowest and highest energy in hartree, from the shortest and longest wavelength in nm."""
    if np.shape(window) != (2,):
        raise ValueError(f"window must be two wavelengths in nanometres, not {window!r}.")
    shortest, longest = (require_positive("A wavelength of the window", end) for end in window)
    if shortest >= longest:
        raise ValueError(
            f"The window from {shortest:g} to {longest:g} nm is empty: give the shorter "
            "wavelength first, and two that differ."
        )
    return NANOMETRE_HARTREES / longest, NANOMETRE_HARTREES / shortest


def dipole_matrices(dipoles: ArrayLike, n_orbitals: int) -> NDArray:
    """The three Hermitian matrices ⟨p|r|q⟩."""
    matrices = finite_array("dipoles", dipoles)
    if matrices.shape != (3, n_orbitals, n_orbitals):
        raise ValueError(
            f"dipoles must have shape {(3, n_orbitals, n_orbitals)} to match the Hamiltonian's "
            f"orbitals, not {matrices.shape}."
        )
    # One scale for all three axes, as an axis that symmetry forbids holds only round-off.
    adjoint = matrices.conj().swapaxes(1, 2)
    if np.abs(matrices - adjoint).max() > HERMITICITY_TOLERANCE * max(np.abs(matrices).max(), 1.0):
        raise ValueError("dipoles must be Hermitian: dipoles[a,p,q] = conj(dipoles[a,q,p]).")
    return (matrices + adjoint) / 2
