"""From a Hamiltonian to its photophysics report."""

import logging
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from pb_bloqs._checks import require_integer, require_positive
from pb_bloqs.algorithms.optical_inputs import THERAPEUTIC_WINDOW, dipole_matrices, photon_energies
from pb_bloqs.hamiltonian.diagonalization.multiplets import DEGENERACY, SpinFreeSolver
from pb_bloqs.hamiltonian.pb_hamiltonian import PBHamiltonian
from pb_bloqs.photophysics.crossing import MarcusLevichJortner
from pb_bloqs.photophysics.report import QUANTITIES, PhotophysicsReport, QuantumCost, ReportedValue
from pb_bloqs.photophysics.report_values import (
    STATE_WEIGHT,
    ClassicalValues,
    labels_of,
    window_label,
)
from pb_bloqs.photophysics.spin_states import require_multiplets, solver_for
from pb_bloqs.units import EV_PER_HARTREE, WAVENUMBERS_PER_HARTREE

if TYPE_CHECKING:
    from pb_bloqs.photophysics.report_costs import QuantumCosts

_log = logging.getLogger(__name__)

USUAL_RATE_MODEL = MarcusLevichJortner(reorganization_energy=0.2 / EV_PER_HARTREE, huang_rhys=1.0)
_USUAL_COUNTS = (3, 2)
_USUAL_DETERMINANTS = 32

Line = tuple[str, str]


def photophysics_report(
    hamiltonian: PBHamiltonian,
    dipoles: ArrayLike | None = None,
    *,
    n_singlets: int | None = None,
    n_triplets: int | None = None,
    window: tuple[float, float] | None = None,
    allow_empty: bool = False,
    density_of_states: Callable[[float], ArrayLike] = USUAL_RATE_MODEL,
    classical: bool = True,
    costs: bool = True,
    total_error: float = 1.6e-3,
    coupling_error: float = 1 / WAVENUMBERS_PER_HARTREE,
    splitting_error: float = 0.01 / WAVENUMBERS_PER_HARTREE,
) -> PhotophysicsReport:
    """Levels, absorption, couplings and crossing rates, each with its quantum cost.

    Args:
        hamiltonian: With an even number of electrons.
        dipoles: As `ActiveSpace` has them. Without them there is no absorption.
        n_singlets: S0 included. By default 3, or as many as there are, or enough more to complete
            a degenerate level.
        n_triplets: Likewise, from 2.
        window: The shortest and longest wavelength in nm. By default 700 to 850, and that may be
            empty.
        allow_empty: Report zero, and raise no error, if no singlet lies in a given `window`.
        density_of_states: As in `crossing_rates`. By default a `MarcusLevichJortner` with a
            reorganization energy of 0.2 eV and a Huang-Rhys factor of 1.
        classical: False skips exact diagonalisation, so that a large space can be costed.
        costs: False skips the quantum costs.
        total_error: The error of a level's energy that is costed, as in `encode_to_accuracy`.
        coupling_error: That of a coupling, in hartree. By default 1 cm⁻¹.
        splitting_error: That of a triplet's sublevel, in hartree. By default 0.01 cm⁻¹.
    """
    errors: dict[str, Any] = {
        "total_error": require_positive("total_error", total_error),
        "coupling_error": require_positive("coupling_error", coupling_error),
        "splitting_error": require_positive("splitting_error", splitting_error),
    }
    if not classical and not costs:
        raise ValueError("With neither classical values nor costs there is nothing to report.")
    solver = solver_for(hamiltonian)
    if dipoles is not None:
        dipoles = dipole_matrices(dipoles, hamiltonian.n_orbitals)
    elif window is not None:
        raise ValueError("A window needs dipole integrals, which a geometry gives.")
    allow_empty = allow_empty or window is None
    window = THERAPEUTIC_WINDOW if window is None else window
    photon_energies(window)
    n_triplets = _count(solver, 1, "n_triplets", n_triplets, classical)
    n_singlets = _count(solver, 0, "n_singlets", n_singlets, classical)

    space = solver.sector.n_electrons, solver.sector.n_orbitals
    in_space = "the active space of {} electrons in {} orbitals".format(*space)
    windows = {} if dipoles is None else {window_label(window): window}
    lines = _lines(n_singlets, n_triplets, list(windows))
    values: dict[Line, float | bool] = {}
    known: dict[str, Any] = {"n_determinants": _USUAL_DETERMINANTS, "ground_energy": None}
    notes = [f"No value was computed: these are the costs for {in_space}."]
    if classical:
        _log.info("Diagonalising.")
        found = ClassicalValues.of(solver, n_singlets, n_triplets)
        found.add_levels()
        if dipoles is not None:
            found.add_absorption(dipoles, window, allow_empty)
            windows |= found.line_windows()
        found.add_splittings()
        found.add_crossing(density_of_states)
        values, known = found.values, {name: getattr(found, name) for name in known}
        how = "All values were computed classically, by exact diagonalisation"
        notes = [f"{how} in {in_space}. They are exact for that space only.", *found.notes]
    if dipoles is None:
        notes.append("There are no dipole integrals, and so no oscillator strengths.")
    if hamiltonian.is_spin_free:
        notes.append("The Hamiltonian has no spin terms, so couplings and splittings are zero.")

    priced: dict[Line, QuantumCost | None] = {}
    if costs:
        from pb_bloqs.photophysics.report_costs import QuantumCosts  # This imports Qualtran.

        pricing = QuantumCosts(
            hamiltonian=hamiltonian, dipoles=dipoles, windows=windows, **known, **errors
        )
        priced = {line: _cost_of(line, pricing, notes) for line in lines}
        held = f", which hold {STATE_WEIGHT:.0%} of each" if classical else ", taken to be enough"
        notes.append(
            "Each quantum cost is for that value alone, with states prepared as sums of "
            f"{pricing.n_determinants} determinants{held}. The error of that comes on top."
        )
    reported = (
        ReportedValue(
            quantity=quantity,
            states=states,
            value=values.get((quantity, states)),
            unit=QUANTITIES[quantity][1],
            cost=priced.get((quantity, states)),
        )
        for quantity, states in lines
    )
    return PhotophysicsReport(
        active_space=space, values=tuple(reported), notes=tuple(dict.fromkeys(notes))
    )


def _count(solver: SpinFreeSolver, spin: int, name: str, given: int | None, solve: bool) -> int:
    require_multiplets(solver, spin, 1 if given is None else require_integer(name, given, 1))
    if given is not None:
        return given
    count = min(_USUAL_COUNTS[spin], solver.count(spin))
    if not solve:
        return count
    return solver.count_up_to(spin, solver.energies(spin, count + 1)[count - 1] + DEGENERACY)


def _lines(n_singlets: int, n_triplets: int, windows: list[str]) -> list[Line]:
    """Each (quantity, states), in the order of the report."""
    excited, triplets = labels_of(0, n_singlets)[1:], labels_of(1, n_triplets)
    crossings = [f"{singlet}-{triplet}" for singlet in excited for triplet in triplets]
    states = {
        "excitation_energy": excited + triplets,
        "wavelength": excited,
        "oscillator_strength": excited if windows else [],
        "window_absorption": windows,
        "above_singlet_oxygen": ["T1"],
        "zero_field_d": triplets,
        "zero_field_e": triplets,
        "coupling": [f"S0-{triplet}" for triplet in triplets] + crossings,
        "crossing_rate": crossings,
        "triplet_population": crossings[:n_triplets],
    }
    return [(quantity, label) for quantity, labels in states.items() for label in labels]


def _cost_of(line: Line, pricing: "QuantumCosts", notes: list[str]) -> QuantumCost | None:
    quantity, states = line
    try:
        return pricing.of(quantity, states)
    except ValueError as error:
        if quantity not in ("oscillator_strength", "window_absorption"):
            raise
        # The window lies beyond all levels, or the dipoles connect no two states.
        notes.append(f"The absorption of {states} has no quantum cost. {error}")
        return None
