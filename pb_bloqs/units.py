"""Conversions from hartree atomic units, which the whole package uses."""

from scipy import constants

WAVENUMBERS_PER_HARTREE: float = constants.value("hartree-inverse meter relationship") / 100
EV_PER_HARTREE: float = constants.value("Hartree energy in eV")
NANOMETRE_HARTREES: float = 1e7 / WAVENUMBERS_PER_HARTREE
SECONDS_PER_ATOMIC_TIME: float = constants.value("atomic unit of time")
