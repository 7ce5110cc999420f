"""The untruncated factorization, which holds all the work that truncations can share."""

from __future__ import annotations

import functools

import attrs
import numpy as np
from numpy.typing import NDArray

from pb_bloqs._checks import require_choice, require_integer, require_positive
from pb_bloqs.factorization import truncation
from pb_bloqs.factorization.double_factorization import DoubleFactorization
from pb_bloqs.factorization.errors import FactorizationErrors, difference, part_norms, part_scales
from pb_bloqs.factorization.leaves import Leaf
from pb_bloqs.factorization.optimization import shift_and_mix
from pb_bloqs.factorization.shift import SymmetryShift
from pb_bloqs.factorization.squares import (
    ROUND_OFF,
    Squares,
    diagonalize_blocks,
    ordering_remainder,
    two_body_blocks,
)
from pb_bloqs.factorization.terms import SCHEMES, Terms
from pb_bloqs.hamiltonian.pb_hamiltonian import PBHamiltonian

DEFAULT_THRESHOLD = 1e-5
DEFAULT_SPIN_TOLERANCE = 1e-2
DEFAULT_STEPS = 400


@attrs.frozen(eq=False)
class Decomposition:
    """H = constant + T̃ + ½ Σ s_m L̃_m² + shift, exact to round-off.

    `Decomposition.of(ham).truncate(...)` is `factorize(ham, ...)`.
    """

    hamiltonian: PBHamiltonian
    scheme: str
    constant: float
    one_body: NDArray[np.complex128]
    families: list[Squares]
    shift: SymmetryShift | None = None

    @classmethod
    def of(cls, hamiltonian: PBHamiltonian, scheme: str = "pauli") -> Decomposition:
        require_choice("scheme", scheme, SCHEMES)
        families = diagonalize_blocks(hamiltonian.blocks, hamiltonian.n_orbitals)
        constant, remainder = ordering_remainder(families, hamiltonian.n_orbitals)
        constant += hamiltonian.constant + np.trace(hamiltonian.one_body[0]).real
        return cls(hamiltonian, scheme, constant, hamiltonian.one_body + remainder, families)

    def optimized(self, seed: int = 0, steps: int = DEFAULT_STEPS) -> Decomposition:
        """The same operator at the Hamiltonian's electron number, with a lower α."""
        n_electrons = self.hamiltonian.n_electrons
        one_body, families, shift = shift_and_mix(
            self.one_body,
            self.families,
            [terms.norms.sum(axis=1) for terms in self._tables],
            n_electrons=n_electrons,
            scheme=self.scheme,
            steps=steps,
            seed=seed,
        )
        constant = self.constant + (n_electrons - self.hamiltonian.n_orbitals) * shift.constant
        return Decomposition(self.hamiltonian, self.scheme, constant, one_body, families, shift)

    def truncate(
        self,
        threshold: float | None = None,
        spin_tolerance: float = DEFAULT_SPIN_TOLERANCE,
        max_error: float | None = None,
    ) -> DoubleFactorization:
        """The factorization at these settings, which are those of `factorize`."""
        spin_tolerance = require_positive("spin_tolerance", spin_tolerance)
        if max_error is not None:
            max_error = require_positive("max_error", max_error)
        elif threshold is None:
            threshold = DEFAULT_THRESHOLD
        if threshold is not None:
            threshold = require_positive("threshold", threshold)
        norms = part_norms(self.hamiltonian.blocks)
        limits = spin_tolerance * part_scales(norms)
        if norms[0]:
            limits[0] = np.inf
        limits = np.minimum(limits, max_error or np.inf)
        limits = np.maximum(limits, ROUND_OFF * np.linalg.norm(norms))
        allowed = [truncation.above_threshold(t, ROUND_OFF * norms.max()) for t in self._tables]
        required = [
            truncation.required_terms(terms, threshold or np.inf) & real
            for terms, real in zip(self._tables, allowed, strict=True)
        ]
        kept, errors = truncation.select_terms(
            self._tables, required, allowed, limits, self._errors
        )
        leaves, signs = [], []
        for terms, marks in zip(self._tables, kept, strict=True):
            for index in np.flatnonzero(marks.any(axis=1)):
                leaves.append(terms.leaf(index, marks[index]))
                signs.append(int(terms.signs[index]))
        squared = sum(sign * leaf.alpha**2 for sign, leaf in zip(signs, leaves, strict=True))
        return DoubleFactorization(
            n_orbitals=self.hamiltonian.n_orbitals,
            n_electrons=self.hamiltonian.n_electrons,
            scheme=self.scheme,
            offset=float(self.constant + squared / 4),
            one_body=self._one_body_leaf,
            leaves=tuple(leaves),
            signs=np.array(signs, int),
            errors=FactorizationErrors.from_norms(errors, norms),
            threshold=threshold,
            spin_tolerance=spin_tolerance,
            max_error=max_error,
            shift=self.shift,
            metadata=dict(self.hamiltonian.metadata),
        )

    @functools.cached_property
    def _tables(self) -> list[Terms]:
        return [SCHEMES[self.scheme](family) for family in self.families]

    @functools.cached_property
    def _one_body_leaf(self) -> Leaf:
        terms = SCHEMES[self.scheme](Squares.from_components(np.ones(1), self.one_body[None]))
        scale = (
            np.linalg.norm(self.hamiltonian.one_body) + part_norms(self.hamiltonian.blocks).sum()
        )
        return terms.leaf(0, terms.magnitudes[0] > 4 * ROUND_OFF * scale)

    def _errors(self, kept: truncation.Selection) -> NDArray[np.float64]:
        families = [terms.squares(marks) for terms, marks in zip(self._tables, kept, strict=True)]
        if self.shift is not None:
            families.append(self.shift.expanded()[2])
        return part_norms(difference(self.hamiltonian.blocks, two_body_blocks(families)))
