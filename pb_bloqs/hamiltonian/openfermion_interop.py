"""To and from OpenFermion's `InteractionOperator`, which is an optional dependency.

OpenFermion writes Σ t[P,R,S,Q] a†_P a†_R a_S a_Q, so t[P,R,S,Q] = ½ g[P,Q,R,S].
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pb_bloqs.hamiltonian import validation
from pb_bloqs.hamiltonian.pb_hamiltonian import PBHamiltonian


def from_interaction_operator(operator: Any, n_electrons: int | None = None) -> PBHamiltonian:
    if not all(hasattr(operator, name) for name in ("one_body_tensor", "two_body_tensor")):
        raise ValueError(
            f"An InteractionOperator is needed, not a {type(operator).__name__}. "
            "openfermion.get_interaction_operator converts a FermionOperator."
        )
    t = validation.finite_array("two_body_tensor", operator.two_body_tensor)
    g = 2 * t.transpose(0, 3, 1, 2)
    g = (g + g.transpose(2, 3, 0, 1)) / 2
    if not _is_hermitian(g):
        # Normal ordering keeps one of the four equal forms of a term, so the tensor of a
        # Hermitian operator need not be Hermitian. Its antisymmetric part, the operator, is.
        g = (g - g.swapaxes(1, 3)) / 2
    h = operator.one_body_tensor
    as_given = PBHamiltonian.from_spin_orbitals(h, g, operator.constant, n_electrons)
    return as_given if as_given.is_spin_free else _without_false_spin_terms(as_given, g)


def to_interaction_operator(hamiltonian: PBHamiltonian) -> Any:
    try:
        from openfermion import InteractionOperator
    except ImportError as error:
        raise ImportError("to_openfermion needs OpenFermion: pip install openfermion") from error
    h, g = hamiltonian.to_spin_orbitals()
    t = g.transpose(0, 2, 3, 1) / 2
    if h.imag.any() or t.imag.any():
        return InteractionOperator(hamiltonian.constant, h, t)
    return InteractionOperator(hamiltonian.constant, h.real.copy(), t.real.copy())


def _is_hermitian(g: NDArray) -> bool:
    defect = np.abs(g - g.transpose(1, 0, 3, 2).conj()).max()
    return defect <= validation.HERMITICITY_TOLERANCE * np.abs(g).max()


def _without_false_spin_terms(hamiltonian: PBHamiltonian, g: NDArray) -> PBHamiltonian:
    """Reordering makes spin-free repulsion look spin-dependent, which would multiply its cost."""
    antisymmetric = g - g.swapaxes(1, 3)
    spatial = antisymmetric[::2, ::2, 1::2, 1::2]
    direct = np.kron(spatial, np.multiply.outer(np.eye(2), np.eye(2)))
    difference = np.abs(direct - direct.swapaxes(1, 3) - antisymmetric).max()
    if difference > validation.ROUND_OFF * np.abs(g).max():
        return hamiltonian
    return PBHamiltonian.from_blocks(
        hamiltonian.one_body,
        validation.packed_two_body(spatial, hamiltonian.n_orbitals),
        hamiltonian.constant,
        hamiltonian.n_electrons,
    )
