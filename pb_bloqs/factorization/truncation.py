"""Which terms to keep: those above the threshold, and the fewest more that meet error limits."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from pb_bloqs._progress import progress
from pb_bloqs.factorization.terms import Terms

Selection = list[NDArray[np.bool_]]

_SEARCH_STEPS = 12
_AIM = 0.99  # Of each limit, so that most trials near the end are within it.


def above_threshold(terms: Terms, threshold: float) -> NDArray[np.bool_]:
    """The terms whose |f|·α_m exceeds `threshold`."""
    return terms.magnitudes * terms.norms.sum(axis=1, keepdims=True) > threshold


def required_terms(terms: Terms, threshold: float) -> NDArray[np.bool_]:
    """The terms above `threshold`, from the largest leaf down to the first that has none.

    That is OpenFermion's rule. The squared norm of each later leaf is below the threshold.
    """
    kept = above_threshold(terms, threshold)
    sizes = (terms.spin_free_weights + terms.spin_weights).sum(axis=1)
    first_empty = sizes[~kept.any(axis=1)].max(initial=0.0)
    return kept & (sizes >= first_empty)[:, None]


def select_terms(
    tables: Sequence[Terms],
    required: Selection,
    allowed: Selection,
    limits: NDArray,
    errors_of: Callable[[Selection], NDArray],
) -> tuple[Selection, NDArray]:
    """The smallest selection found whose errors are within `limits`, and those errors.

    Each part's squared error has a price in terms, and a term is kept if it saves more than it
    costs. Prices are tuned against the true errors, so the estimate of a term's saving affects the
    size of the selection only. If round-off exceeds a limit, all that is allowed is kept.
    """
    errors = errors_of(required)
    if (errors <= limits).all():
        return required, errors
    n_allowed = _count(allowed)
    prices = np.sqrt(n_allowed) / limits**2
    best: tuple[Selection, NDArray] | None = None
    for step in progress(range(4 * _SEARCH_STEPS), "Truncating"):
        kept = [worth_keeping(*row, prices) for row in zip(tables, required, allowed, strict=True)]
        errors = errors_of(kept)
        if (errors <= limits).all() and (best is None or _count(kept) < _count(best[0])):
            best = kept, errors
        if best is not None and step >= _SEARCH_STEPS:
            return best
        if best is None and _count(kept) == n_allowed:
            return kept, errors
        change = np.clip(errors / (_AIM * limits), 0.3, 10) ** 2.5
        if step >= _SEARCH_STEPS:
            # Errors of different leaves can cancel, and then only more of everything helps.
            change = np.maximum(change, 1) * 1.1 * 2 ** ((step - _SEARCH_STEPS) / 4)
        prices = prices * change
    return allowed, errors_of(allowed)


def worth_keeping(
    terms: Terms, required: NDArray[np.bool_], allowed: NDArray[np.bool_], prices: NDArray
) -> NDArray[np.bool_]:
    """The required terms and those that pay for themselves, if leaves' errors are orthogonal.

    A leaf whose kept terms have the squared norms A without spin and B with it takes A², 2AB and
    B² from the squared errors of the three parts.
    """
    a, b = terms.spin_free_weights, terms.spin_weights

    def totals(kept: NDArray) -> tuple[NDArray, NDArray]:
        return (a * kept).sum(axis=1, keepdims=True), (b * kept).sum(axis=1, keepdims=True)

    def saving(free: NDArray, spin: NDArray) -> NDArray:
        return prices[0] * free**2 + 2 * prices[1] * free * spin + prices[2] * spin**2

    kept = allowed
    for _ in range(3):
        free, spin = totals(kept)
        slope = a * (prices[0] * free + prices[1] * spin) + b * (
            prices[1] * free + prices[2] * spin
        )
        kept = required | (kept & (2 * slope - saving(a, b) > 1))
    extra = (kept & ~required).sum(axis=1, keepdims=True)
    return np.where(saving(*totals(kept)) - saving(*totals(required)) > extra, kept, required)


def _count(selection: Selection) -> int:
    return sum(int(kept.sum()) for kept in selection)
