"""A factorization as one list of terms with weights, and what rounding them can change."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import attrs
import numpy as np
from numpy.typing import NDArray

from pb_bloqs.factorization.double_factorization import DoubleFactorization
from pb_bloqs.factorization.leaves import Leaf, PauliLeaf, SpinorLeaf

Floats = NDArray[np.float64]

# A smaller spin part of a spinor leaf is the round-off of its eigenvectors.
_ROUND_OFF = 1e-12


@attrs.frozen(eq=False)
class WeightedTerms:
    """Σ_m sign_m weight_m T(Σ_j odds_j term_j), with T₁ for the one-body leaf and T₂ for others.

    Attributes:
        leaves: Each with its heaviest term first, and never empty.
        weights: α_T for the one-body leaf and α_m²/4 for the others.
        signs: ±1 for each leaf.
        linear: Which leaf is the one-body leaf.
    """

    leaves: Sequence[Leaf]
    weights: Floats
    signs: NDArray[np.integer]
    linear: NDArray[np.bool_]

    @classmethod
    def of(cls, df: DoubleFactorization, *, one_body: bool, two_body: bool) -> WeightedTerms:
        """The chosen parts. If they hold no leaf, an empty one-body leaf stands in."""
        parts = [(df.one_body, df.one_body.alpha, 1, True)] if one_body else []
        if two_body:
            signed = zip(df.leaves, df.signs, strict=True)
            parts += [(leaf, leaf.alpha**2 / 4, sign, False) for leaf, sign in signed]
        leaves, *columns = zip(*parts or [(take(df.one_body, slice(0)), 0.0, 1, True)], strict=True)
        return cls(tuple(map(_heaviest_first, leaves)), *map(np.array, columns))

    @property
    def alpha(self) -> float:
        return float(self.weights.sum())

    @cached_property
    def terms(self) -> Leaf:
        columns = zip(*(attrs.astuple(leaf, recurse=False) for leaf in self.leaves), strict=True)
        return type(self.leaves[0])(*map(np.concatenate, columns))

    @cached_property
    def odds(self) -> list[Floats]:
        """Each term's share of its leaf."""
        return [leaf.term_norms / (leaf.alpha or 1) for leaf in self.leaves]

    @cached_property
    def lengths(self) -> NDArray[np.int64]:
        return np.array([len(odds) for odds in self.odds])

    @cached_property
    def spin_shares(self) -> Floats:
        """How much of each leaf depends on spin."""
        return np.array([_spin_share(leaf) for leaf in self.leaves])

    @cached_property
    def touches_spin(self) -> NDArray[np.bool_]:
        """The terms whose rounding changes the spin-dependent part."""
        if isinstance(self.terms, PauliLeaf):
            return self.terms.paulis != 0
        return np.repeat(self.spin_shares > 0, self.lengths)

    def rounding(
        self,
        *,
        leaf_odds: Floats | None = None,
        odds: Sequence[Floats] | None = None,
        terms: Leaf | None = None,
    ) -> RoundingBound:
        """The effect of using these rounded values. Those not given are taken as exact."""
        exact_odds = np.concatenate(self.odds)
        in_leaf = np.zeros(len(exact_odds))
        if odds is not None:
            in_leaf += np.abs(np.concatenate(odds) - exact_odds)
        if terms is not None:
            in_leaf += exact_odds * _distances(self.terms, take(terms, slice(len(exact_odds))))
        weights = self.weights if leaf_odds is None else self.alpha * leaf_odds[: len(self.leaves)]
        slopes = np.where(self.linear, 1, 4)  # ‖T₂(A) − T₂(B)‖ ≤ 4‖A − B‖
        by_term = np.repeat(slopes * self.weights, self.lengths) * in_leaf
        return RoundingBound(self, np.abs(weights - self.weights), by_term)


@attrs.frozen(eq=False)
class RoundingBound:
    """Bounds on the operator norm of a change, by the triangle inequality over leaves and terms."""

    exact: WeightedTerms
    by_leaf: Floats
    by_term: Floats

    @property
    def total(self) -> float:
        return float(self.by_leaf.sum() + self.by_term.sum())

    def spin_parts(self) -> list[tuple[float, float]]:
        """The size and the change of the one-body spin part, and of the two-body one."""
        exact, parts = self.exact, []
        for leaves in (exact.linear, ~exact.linear):
            shares = exact.spin_shares * leaves
            terms = exact.touches_spin & np.repeat(leaves, exact.lengths)
            change = self.by_leaf @ shares + self.by_term[terms].sum()
            parts.append((float(exact.weights @ shares), float(change)))
        return parts


def take(leaf: Leaf, which: slice | NDArray) -> Leaf:
    """Some of a leaf's terms."""
    return type(leaf)(*(column[which] for column in attrs.astuple(leaf, recurse=False)))


def _heaviest_first(leaf: Leaf) -> Leaf:
    if len(leaf.eigenvalues):
        return take(leaf, np.argsort(-leaf.term_norms, kind="stable"))
    first_orbital = np.eye(1, leaf.vectors.shape[1])
    if isinstance(leaf, SpinorLeaf):
        return SpinorLeaf(np.zeros(1), first_orbital.astype(complex))
    return PauliLeaf(np.zeros(1, int), np.zeros(1, bool), np.zeros(1), first_orbital, first_orbital)


def _spin_share(leaf: Leaf) -> float:
    if leaf.alpha == 0:
        return 0.0
    if isinstance(leaf, PauliLeaf):
        return float(leaf.term_norms[leaf.paulis != 0].sum() / leaf.alpha)
    components = leaf.components()
    share = float(np.linalg.norm(components[1:]) / np.linalg.norm(components))
    return share if share > _ROUND_OFF else 0.0


def _distances(exact: Leaf, rounded: Leaf) -> Floats:
    """A bound on how far each term, scaled to norm one, has moved."""
    overlaps = (exact.vectors.conj() * rounded.vectors).sum(axis=1, keepdims=True)
    phases = np.exp(1j * np.angle(overlaps))
    distances = np.linalg.norm(rounded.vectors - phases * exact.vectors, axis=1)
    if not (isinstance(exact, PauliLeaf) and isinstance(rounded, PauliLeaf)):
        return 2 * distances
    signs = phases.real * np.sign(exact.eigenvalues * rounded.eigenvalues)[:, None]
    return distances + np.linalg.norm(rounded.partners - signs * exact.partners, axis=1)
