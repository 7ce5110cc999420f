"""Meet the same error limits with fewer terms, by moving kept terms to cover for dropped ones.

This is iterative thresholding with momentum: take a gradient step on the priced squared error,
diagonalise again, and keep what pays. Weak terms are shrunk at first, so that others take over.
"""

from __future__ import annotations

import attrs
import numpy as np
from numpy.typing import NDArray

from pb_bloqs._progress import progress
from pb_bloqs.factorization.errors import part_norms
from pb_bloqs.factorization.squares import Squares
from pb_bloqs.factorization.terms import Terms
from pb_bloqs.factorization.truncation import AIM, Goal, Selection, term_savings, worth_keeping
from pb_bloqs.hamiltonian.packing import Blocks, Component

_FEWEST_STEPS, _MOST_STEPS = 8, 40
_STEP_SIZE = 1.4
_MOMENTUM = 0.75
_SHRINKAGE = 0.7


def refit_terms(start: Selection, goal: Goal, work: float) -> Selection:
    """A selection with fewer terms than `start` that meets the goal, or else `start`.

    Spin-free terms that the threshold keeps stay as they are. `work` bounds the floating-point
    operations, and stands in for a time limit so that results can be repeated.
    """
    if start.prices is None:
        return start
    families = [row for row in zip(start.tables, start.kept, strict=True) if row[1].any()]
    steps = int(min(_MOST_STEPS, work / sum(_work_per_step(*row) for row in families)))
    if steps < _FEWEST_STEPS:
        return start
    fits = [_Fit(*row, goal) for row in families]
    # Without a limit of its own, the spin-free error must stay about where the threshold put it.
    unaided = goal.errors(start.tables, [goal.required(terms) for terms in start.tables])
    allowance = 1.05 * np.maximum(unaided, start.errors) + goal.noise
    limits = np.where(np.isinf(goal.limits), allowance, goal.limits)
    prices = np.where(start.prices > 0, start.prices, 1 / limits**2)
    best = start
    for step in progress(range(steps + 1), "Refitting"):
        shrinkage = _SHRINKAGE * max(0.0, 1 - step / (0.75 * steps))
        residual = goal.residual([fit.truncate(prices, shrinkage) for fit in fits])
        errors = part_norms(residual)
        if not shrinkage and (errors <= limits).all():
            trial = Selection([fit.terms for fit in fits], [fit.kept for fit in fits], errors)
            best = trial if trial.n_terms < best.n_terms else best
        if step == steps or (errors > 100 * limits).any():
            break
        prices = prices * np.clip(errors / (AIM * limits), 0.5, 2) ** 1.5
        for fit in fits:
            fit.descend(residual, prices)
    return best


class _Fit:
    """The leaves of one family as they move."""

    def __init__(self, terms: Terms, kept: NDArray[np.bool_], goal: Goal) -> None:
        self._goal = goal
        self._whole = terms.squares(goal.allowed(terms) & kept.any(axis=1, keepdims=True))
        self.terms = type(terms)(self._whole)
        spin_free = goal.required(self.terms) & (self.terms.spin_free_weights > 0)
        self._pinned = spin_free.sum(axis=1) > 0
        self._previous: Squares | None = None

    def truncate(self, prices: NDArray, shrinkage: float) -> Squares:
        self.kept = worth_keeping(self.terms, self._goal, prices)
        loss = shrinkage / np.maximum(term_savings(self.terms, self.kept, prices), 1)
        loss[self._goal.required(self.terms)] = 0
        self._current = self.terms.squares(self.kept, self.terms.eigenvalues * (1 - loss))
        return self._current

    def descend(self, residual: Blocks, prices: NDArray) -> None:
        current, alive = self._current, self.kept.any(axis=1)
        self._pinned = self._pinned[alive]
        rates = _step_sizes(current, prices)
        coordinates = {}
        for component, rows in current.coordinates.items():
            slope = _slope(current, component, residual, prices)
            moved = rows - slope * (current.coefficients * rates[bool(component.pauli)])[:, None]
            if self._previous is not None and component in self._previous.coordinates:
                moved += _MOMENTUM * (rows - self._previous.coordinates[component][alive])
            if component.pauli == 0 and component in self._whole.coordinates:
                moved[self._pinned] = self._whole.coordinates[component][alive][self._pinned]
            coordinates[component] = moved
        self._previous, self._whole = current, attrs.evolve(current, coordinates=coordinates)
        self.terms = type(self.terms)(self._whole)


def _work_per_step(terms: Terms, kept: NDArray[np.bool_]) -> float:
    """Products with the residual, and diagonalisations at what they cost in such operations."""
    return kept.any(axis=1).sum() * terms.size * (4.0 * terms.size + 2e4)


def _slope(squares: Squares, component: Component, residual: Blocks, prices: NDArray) -> NDArray:
    """A quarter of the priced squared error's gradient by one component, less the leaves' signs."""
    slope = np.zeros_like(squares.coordinates[component])
    for other, rows in squares.coordinates.items():
        block = residual.get((min(other, component), max(other, component)))
        if block is not None:
            price = prices[bool(component.pauli) + bool(other.pauli)]
            slope += price * (rows @ (block if other <= component else block.T))
    return slope


def _step_sizes(squares: Squares, prices: NDArray) -> list[NDArray]:
    """Stable steps for each leaf's spin-free components, and for its spin components.

    Leaves that overlap all correct the same error, so they share the step between them.
    """
    overlaps = np.zeros((2, len(squares), len(squares)))
    for component, rows in squares.coordinates.items():
        overlaps[int(component.pauli > 0)] += rows @ rows.T
    sizes = []
    for spin in (0, 1):
        curvature = prices[spin] * overlaps[0] + prices[spin + 1] * overlaps[1]
        diagonal = np.diag(curvature)
        inverse = np.divide(1, diagonal, out=np.zeros_like(diagonal), where=diagonal > 0)
        crowding = np.linalg.eigvalsh(curvature * np.outer(inverse**0.5, inverse**0.5))
        sizes.append(_STEP_SIZE * inverse / crowding.max(initial=1.0))
    return sizes
