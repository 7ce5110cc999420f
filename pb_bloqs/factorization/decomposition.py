"""The untruncated factorization, which holds all the work that truncations can share."""

from __future__ import annotations

import functools

import attrs
import numpy as np
from numpy.typing import NDArray

from pb_bloqs._checks import require_choice, require_integer, require_positive
from pb_bloqs.factorization.double_factorization import DoubleFactorization
from pb_bloqs.factorization.errors import FactorizationErrors, part_norms, part_scales
from pb_bloqs.factorization.leaves import Leaf
from pb_bloqs.factorization.optimization import shift_and_mix
from pb_bloqs.factorization.refit import refit_terms
from pb_bloqs.factorization.shift import SymmetryShift
from pb_bloqs.factorization.squares import (
    ROUND_OFF,
    Squares,
    diagonalize_blocks,
    ordering_remainder,
)
from pb_bloqs.factorization.terms import SCHEMES, Terms
from pb_bloqs.factorization.truncation import Goal, select_terms
from pb_bloqs.hamiltonian.pb_hamiltonian import PBHamiltonian

DEFAULT_THRESHOLD = 1e-6
DEFAULT_SPIN_TOLERANCE = 2e-3
DEFAULT_STEPS = 300

# Floating-point operations: seconds of one core, or about a minute if optimisation was asked for.
_REFIT_WORK = {False: 3e11, True: 2e12}


def checked_limits(
    threshold: float | None, spin_tolerance: float, max_error: float | None
) -> tuple[float | None, float, float | None]:
    """The three settings as floats, with the default threshold if nothing takes its place."""
    if threshold is None and max_error is None:
        threshold = DEFAULT_THRESHOLD
    return (
        None if threshold is None else require_positive("threshold", threshold),
        require_positive("spin_tolerance", spin_tolerance),
        None if max_error is None else require_positive("max_error", max_error),
    )


@attrs.frozen(eq=False, repr=False)
class Decomposition:
    """A Hamiltonian in factorized form, exact to round-off, to be truncated any number of times.

    `Decomposition.of(ham, ...).truncate(...)` is `factorize(ham, ...)`. See there for the options.
    """

    _plain: _Form
    _optimized: _Form | None
    _seed: int

    @classmethod
    def of(
        cls,
        ham: PBHamiltonian,
        *,
        optimize: bool = False,
        scheme: str = "pauli",
        seed: int = 0,
        steps: int = DEFAULT_STEPS,
    ) -> Decomposition:
        """Diagonalise the Hamiltonian's two-body tensor, and optimise the leaves if asked."""
        return cls._of(ham, optimize, scheme, seed, steps, only_threshold=None)

    @classmethod
    def _of(
        cls,
        ham: PBHamiltonian,
        optimize: bool,
        scheme: str,
        seed: int,
        steps: int,
        only_threshold: float | None,
    ) -> Decomposition:
        """If one threshold is the only truncation to come, leaves far below it need no work."""
        if not isinstance(ham, PBHamiltonian):
            raise ValueError(f"ham must be a PBHamiltonian, not a {type(ham).__name__}.")
        if not isinstance(optimize, bool | np.bool_):
            raise ValueError(f"optimize must be True or False, not {optimize!r}.")
        require_choice("scheme", scheme, SCHEMES)
        seed, steps = require_integer("seed", seed, 0), require_integer("steps", steps, 1)
        if not optimize:
            return cls(
                _Form.of(ham, scheme, only_threshold if ham.is_spin_free else None), None, seed
            )
        if ham.n_electrons is None:
            raise ValueError(
                "optimize=True holds at one electron number, but the Hamiltonian's n_electrons is "
                "unknown. Set it with ham.with_electrons(n), or use optimize=False."
            )
        plain = _Form.of(ham, scheme)
        return cls(plain, plain.optimized(ham.n_electrons, seed, steps), seed)

    def truncate(
        self,
        threshold: float | None = None,
        spin_tolerance: float = DEFAULT_SPIN_TOLERANCE,
        *,
        max_error: float | None = None,
        refit: bool = True,
    ) -> DoubleFactorization:
        """The factorization within these limits."""
        limits = checked_limits(threshold, spin_tolerance, max_error)
        if self._optimized is None:
            return attrs.evolve(self._plain.truncate(*limits, refit), seed=self._seed)
        result = self._optimized.truncate(*limits, refit)
        # A coarse truncation can take more α from the plain form than optimisation did.
        if self._plain.one_body_leaf.alpha <= result.alpha:
            plain = self._plain.truncate(*limits, refit)
            result = plain if plain.alpha <= result.alpha else result
        return attrs.evolve(result, optimize=True, seed=self._seed)


@attrs.frozen(eq=False)
class _Form:
    """One way to write H = constant + T̃ + ½ Σ s_m L̃_m² + shift."""

    ham: PBHamiltonian
    scheme: str
    constant: float
    one_body: NDArray[np.complex128]
    families: list[Squares]
    tables: list[Terms]
    shift: SymmetryShift | None = None

    @classmethod
    def of(cls, ham: PBHamiltonian, scheme: str, threshold: float | None = None) -> _Form:
        families = diagonalize_blocks(ham.blocks, ham.n_orbitals)
        constant, remainder = ordering_remainder(families, ham.n_orbitals)
        constant += ham.constant + np.trace(ham.one_body[0]).real
        if threshold is not None:
            families = [_large_enough(family, threshold) for family in families]
        tables = [SCHEMES[scheme](family) for family in families]
        return cls(ham, scheme, constant, ham.one_body + remainder, families, tables)

    def optimized(self, n_electrons: int, seed: int, steps: int) -> _Form:
        one_body, families, shift = shift_and_mix(
            self.one_body,
            self.families,
            [terms.norms.sum(axis=1) for terms in self.tables],
            n_electrons=n_electrons,
            scheme=self.scheme,
            steps=steps,
            seed=seed,
        )
        tables = [
            terms if new is old else SCHEMES[self.scheme](new)
            for new, old, terms in zip(families, self.families, self.tables, strict=True)
        ]
        constant = self.constant + (n_electrons - self.ham.n_orbitals) * shift.constant
        return _Form(self.ham, self.scheme, constant, one_body, families, tables, shift)

    def truncate(
        self, threshold: float | None, spin_tolerance: float, max_error: float | None, refit: bool
    ) -> DoubleFactorization:
        goal = self._goal(threshold, spin_tolerance, max_error)
        selection = select_terms(self.tables, goal)
        if refit:
            selection = refit_terms(selection, goal, _REFIT_WORK[self.shift is not None])
        leaves, signs = [], []
        for terms, kept in zip(selection.tables, selection.kept, strict=True):
            for index in np.flatnonzero(kept.any(axis=1)).tolist():
                leaves.append(terms.leaf(index, kept[index]))
                signs.append(int(terms.signs[index]))
        squared = sum(sign * leaf.alpha**2 for sign, leaf in zip(signs, leaves, strict=True))
        return DoubleFactorization(
            n_orbitals=self.ham.n_orbitals,
            n_electrons=self.ham.n_electrons,
            scheme=self.scheme,
            offset=float(self.constant + squared / 4),
            one_body=self.one_body_leaf,
            leaves=tuple(leaves),
            signs=np.array(signs, int),
            errors=FactorizationErrors.from_norms(selection.errors, self._norms),
            threshold=threshold,
            spin_tolerance=spin_tolerance,
            max_error=max_error,
            shift=self.shift,
            metadata=dict(self.ham.metadata),
        )

    @functools.cached_property
    def _norms(self) -> NDArray[np.float64]:
        return part_norms(self.ham.blocks)

    def _goal(
        self, threshold: float | None, spin_tolerance: float, max_error: float | None
    ) -> Goal:
        limits = spin_tolerance * part_scales(self._norms)
        if self._norms[0]:
            limits[0] = np.inf
        noise = ROUND_OFF * float(np.linalg.norm(self._norms))
        return Goal(
            blocks=self.ham.blocks,
            fixed=[] if self.shift is None else [self.shift.expanded()[2]],
            threshold=threshold or np.inf,
            noise=noise,
            limits=np.maximum(np.minimum(limits, max_error or np.inf), noise),
        )

    @functools.cached_property
    def one_body_leaf(self) -> Leaf:
        terms = SCHEMES[self.scheme](Squares.from_components(np.ones(1), self.one_body[None]))
        # T is a sum that can cancel, so its round-off is set by the size of what was summed.
        scale = np.linalg.norm(self.ham.one_body) + self._norms.sum()
        return terms.leaf(0, terms.magnitudes[0] > 4 * ROUND_OFF * scale)


def _large_enough(family: Squares, threshold: float) -> Squares:
    """The leading spin-free leaves that may keep a term, since |f|·α_m ≤ √(2N)·‖L_m‖²."""
    squared_norms = sum((rows**2).sum(axis=1) for rows in family.coordinates.values())
    count = np.count_nonzero(np.sqrt(2 * family.n_orbitals) * squared_norms > threshold)
    return family.take(slice(count + 1))
