"""From one total energy error to a factorization, an encoding and its cost."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import attrs
import numpy as np

from pb_bloqs._checks import require_choice, require_integer, require_positive
from pb_bloqs._progress import progress
from pb_bloqs.bloqs.elements.phase_gradient import MAX_ANGLE_BITS, MIN_ANGLE_BITS
from pb_bloqs.bloqs.encodings.bits import NEGLIGIBLE_SPIN_CHANGE, fewest_bits
from pb_bloqs.bloqs.encodings.double_factorized import PBDoubleFactorized
from pb_bloqs.bloqs.ordering import checked_ordering
from pb_bloqs.bloqs.prepare.alias import MAX_KEEP_BITS
from pb_bloqs.bloqs.select.choice import SELECTS
from pb_bloqs.bloqs.walk import CHEMICAL_ACCURACY
from pb_bloqs.costs.energy_shift import ShiftModel, difference, shift_bound, spin_norms, spin_scales
from pb_bloqs.costs.error_budget import BudgetItem, ErrorBudget
from pb_bloqs.costs.estimate import CostEstimate, estimate
from pb_bloqs.factorization.decomposition import (
    DEFAULT_SPIN_TOLERANCE,
    Decomposition,
    checked_limits,
)
from pb_bloqs.factorization.double_factorization import DoubleFactorization
from pb_bloqs.hamiltonian.pb_hamiltonian import PBHamiltonian

_BIT_RANGES = {"keep_bits": (1, MAX_KEEP_BITS), "angle_bits": (MIN_ANGLE_BITS, MAX_ANGLE_BITS)}
_MOST_BITS: dict[str, Any] = {name: most for name, (_, most) in _BIT_RANGES.items()}

# If a step costs error^(−p), the total is least when that error takes a share of about p. The
# threshold is searched around its share. One more keep bit adds 0.5% to a step, an angle bit 4%.
_TRUNCATION_SHARE = 0.08
_BIT_PRICES = {"keep_bits": 0.005, "angle_bits": 0.04}
_MOST_TRUNCATIONS = 12
# Given settings that take more of the total than this leave no useful room for phase estimation.
_MOST_GIVEN_SHARE = 0.9


@attrs.frozen(eq=False, kw_only=True)
class AccurateEncoding:
    """What `encode_to_accuracy` chose. `cost.energy_error` is phase estimation's share alone."""

    factorization: DoubleFactorization
    encoding: PBDoubleFactorized = attrs.field(repr=False)
    cost: CostEstimate
    budget: ErrorBudget

    def __str__(self) -> str:
        return "\n".join(map(str, [self.factorization, self.budget, self.cost]))

    def _repr_html_(self) -> str:
        return (
            self.factorization._repr_html_() + self.budget._repr_html_() + self.cost._repr_html_()
        )


def encode_to_accuracy(
    source: PBHamiltonian | DoubleFactorization,
    total_error: float = CHEMICAL_ACCURACY,
    *,
    optimize: bool | None = None,
    scheme: str | None = None,
    ordering: str = "spin-major",
    select: str = "spin-swap",
    max_qubits: int | None = None,
    threshold: float | None = None,
    spin_tolerance: float | None = None,
    keep_bits: int | None = None,
    angle_bits: int | None = None,
    seed: int | None = None,
) -> AccurateEncoding:
    """Split `total_error`, in hartree, among truncation, rounding and phase estimation.

    The split aims at the fewest Toffolis. Errors of truncation and rounding are estimates for
    low-lying states, and the budget shows rigorous bounds beside them. Settings that are given are
    honoured. If they use up the total, there is a warning, phase estimation alone gets
    `total_error`, and `budget.is_met` is False.

    Args:
        source: A Hamiltonian, or a factorization, whose truncation is then not counted.
        total_error: For the four errors added linearly.
        optimize: As in `factorize`. By default, False.
        scheme: As in `factorize`. By default, "pauli".
        ordering: As in `PBDoubleFactorized.from_factorization`.
        select: Likewise.
        max_qubits: Likewise.
        threshold: As in `factorize`. By default, chosen.
        spin_tolerance: The relative error that truncation may leave in each spin-dependent part,
            and each rounding too. By default, that of `factorize`.
        keep_bits: By default, chosen.
        angle_bits: By default, chosen.
        seed: As in `factorize`.

    Raises:
        ValueError: If the precision is unreachable or a setting is out of range.
    """
    total_error = require_positive("total_error", total_error)
    given_bits = {"keep_bits": keep_bits, "angle_bits": angle_bits}
    for name, value in given_bits.items():
        if value is not None:
            given_bits[name] = require_integer(name, value, *_BIT_RANGES[name])
    if max_qubits is not None:
        require_integer("max_qubits", max_qubits, 1)
    circuit: dict[str, Any] = {
        "ordering": checked_ordering(ordering),
        "select": require_choice("select", select, SELECTS),
    }
    options = _given(optimize=optimize, scheme=scheme, seed=seed)
    limits = _given(threshold=threshold, spin_tolerance=spin_tolerance)

    if isinstance(source, DoubleFactorization):
        df, truncation = source, _uncounted_truncation(source, options | limits, total_error)
        ham = df.to_hamiltonian()
        model = ShiftModel.of(ham)
    elif isinstance(source, PBHamiltonian):
        tolerance = DEFAULT_SPIN_TOLERANCE if spin_tolerance is None else spin_tolerance
        checked_limits(threshold, tolerance, None)
        ham, decomposition = source, Decomposition.of(source, **options)
        model = ShiftModel.of(ham)
        truncator = _Truncator(ham, decomposition, model, tolerance)
        df, truncation = truncator.best(total_error) if threshold is None else truncator(threshold)
    else:
        raise ValueError(
            f"Expected a PBHamiltonian or a DoubleFactorization, not a {type(source).__name__}."
        )

    rounder = _Rounder.of(df, ham, model, circuit)
    items = {"truncation": truncation}
    for name, value in given_bits.items():
        if value is not None:
            items[name] = rounder.honour(name, value)
    room = total_error - sum(item.error for item in items.values())
    is_met = room >= (1 - _MOST_GIVEN_SHARE) * total_error
    room = room if is_met else total_error
    for name in sorted(given_bits.keys() - items.keys()):
        items[name] = rounder.best(name, room)
    rounding = sum(items[name].error for name, value in given_bits.items() if value is None)
    phase_error = room - rounding if is_met else total_error

    bits: dict[str, Any] = {name: items[name].setting for name in given_bits}
    encoding = PBDoubleFactorized.from_factorization(
        df, **bits | circuit, max_qubits=max_qubits, energy_error=phase_error
    )
    cost = estimate(encoding, phase_error)
    phase = BudgetItem(name="phase estimation", setting=cost.steps, error=phase_error, kind="rms")
    budget = ErrorBudget(**items, phase_estimation=phase, target=total_error)
    if not budget.is_met:
        worst = max(items.values(), key=lambda item: item.error)
        warnings.warn(
            f"The given settings leave no room within a total error of {total_error:g} hartree: "
            f"{worst.name} alone may move an energy by {worst.error:.2g}. The cost is for phase "
            f"estimation to {total_error:g}, and the errors add up to {budget.total:.2g}.",
            stacklevel=2,
        )
    return AccurateEncoding(factorization=df, encoding=encoding, cost=cost, budget=budget)


def _given(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def _item(name: str, setting: float, estimated: float, bound: float) -> BudgetItem:
    kind = "bound" if bound <= estimated else "estimate"
    error = min(estimated, bound)
    return BudgetItem(name=name, setting=setting, error=error, kind=kind, bound=bound)


def _unreachable(total_error: float, cause: str, error: float) -> ValueError:
    return ValueError(
        f"The precision is unreachable: {cause} leaves an error of {error:.2g} hartree, too much "
        f"of the {total_error:.2g} to be shared. Allow a larger total error."
    )


def _uncounted_truncation(
    df: DoubleFactorization, settings: dict[str, Any], total_error: float
) -> BudgetItem:
    for name, value in settings.items():
        if value != getattr(df, name):
            raise ValueError(
                f"{name}={value!r} cannot be applied to a factorization that was made with "
                f"{name}={getattr(df, name)!r}. Give the Hamiltonian instead."
            )
    norm = math.hypot(*(error.absolute for _, error in df.errors))
    if norm > _TRUNCATION_SHARE * total_error:
        warnings.warn(
            f"The budget does not count this factorization's truncation, whose Frobenius error is "
            f"{norm:.2g} hartree. Give the Hamiltonian to have it counted.",
            stacklevel=3,
        )
    return BudgetItem(name="truncation", setting=df.threshold, error=0.0, kind="not counted")


class _Truncation(NamedTuple):
    df: DoubleFactorization
    item: BudgetItem


@attrs.frozen(eq=False)
class _Truncator:
    ham: PBHamiltonian
    decomposition: Decomposition
    model: ShiftModel
    spin_tolerance: float

    def __call__(self, threshold: float, refit: bool = True) -> _Truncation:
        df = self.decomposition.truncate(threshold, self.spin_tolerance, refit=refit)
        change = difference(df.to_hamiltonian(), self.ham)
        estimated, bound = self.model.estimate(change), shift_bound(change)
        return _Truncation(df, _item("truncation", threshold, estimated, bound))

    def best(self, total_error: float) -> _Truncation:
        """Home in on the threshold whose error is its usual share, and keep the cheapest trial."""
        aim = _TRUNCATION_SHARE * total_error
        threshold, too_high, too_low = 50 * aim / self.ham.n_orbitals**2, math.inf, 0.0
        trials: list[_Truncation] = []
        for _ in progress(range(_MOST_TRUNCATIONS), "Choosing a threshold"):
            trials.append(self(float(f"{threshold:.2g}"), refit=False))
            miss = trials[-1].item.error / aim
            too_high, too_low = (threshold, too_low) if miss > 1 else (too_high, threshold)
            if 0.6 < miss < 1.4 or too_high < 2 * too_low or too_low > aim:
                break
            step = float(np.clip(miss, 1 / 8, 1000))
            is_bracketed = too_low > 0 and too_high < math.inf
            threshold = math.sqrt(too_low * too_high) if is_bracketed else threshold / step

        def toffolis(trial: _Truncation) -> float:
            if trial.item.error > total_error / 2:
                return math.inf
            return _nominal_step(trial.df) * trial.df.alpha / (total_error - trial.item.error)

        best = min(trials, key=toffolis)
        if best.item.error > total_error / 2:
            least = min(trial.item.error for trial in trials)
            raise _unreachable(total_error, "round-off in the factorization", least)
        if self.ham.is_spin_free:  # Refitting only thins the terms that spin_tolerance asks for.
            return best
        return min(best, self(best.item.setting), key=toffolis)  # type: ignore[arg-type]


def _nominal_step(df: DoubleFactorization) -> int:
    sizes = (df.n_orbitals, df.n_leaves, df.n_vectors, df.n_paired)
    outline = PBDoubleFactorized.from_sizes(
        *sizes, keep_bits=16, angle_bits=20, alpha=1.0, scheme=df.scheme
    )
    return int(estimate(outline).toffolis_per_step)


class _Rounding(NamedTuple):
    """`spin_excess` is the largest change of a spin part, as a multiple of what is allowed."""

    item: BudgetItem
    spin_excess: float


@attrs.frozen(eq=False)
class _Rounder:
    """Reads the effect of one kind of bits back from real tables, with the other kind exact."""

    df: DoubleFactorization
    exact: PBHamiltonian
    model: ShiftModel
    spin_limits: np.ndarray
    encode: Callable[..., PBDoubleFactorized]

    @classmethod
    def of(
        cls, df: DoubleFactorization, ham: PBHamiltonian, model: ShiftModel, circuit: dict[str, Any]
    ) -> _Rounder:
        def encode(**bits: Any) -> PBDoubleFactorized:
            with warnings.catch_warnings():  # The chosen encoding gives its own.
                warnings.filterwarnings("ignore", "keep_bits=.* rounds")
                return PBDoubleFactorized.from_factorization(df, **_MOST_BITS | bits | circuit)

        limits = np.maximum(df.spin_tolerance * spin_scales(ham), NEGLIGIBLE_SPIN_CHANGE)
        return cls(df, attrs.evolve(df, shift=None).to_hamiltonian(), model, limits, encode)

    def __call__(self, name: str, bits: int) -> _Rounding:
        encoding = self.encode(**{name: bits})
        change = difference(encoding.encoded_hamiltonian(), self.exact)
        bound = min(float(encoding.epsilon), shift_bound(change))
        item = _item(name.replace("_", " "), bits, self.model.estimate(change), bound)
        return _Rounding(item, float((spin_norms(change) / self.spin_limits).max()))

    def honour(self, name: str, bits: int) -> BudgetItem:
        item, spin_excess = self(name, bits)
        if spin_excess > 1:
            warnings.warn(
                f"{name}={bits} changes a spin-dependent part by {spin_excess:.2g} times "
                f"spin_tolerance={self.df.spin_tolerance:g}. Give more bits, or leave {name} out.",
                stacklevel=3,
            )
        return item

    def best(self, name: str, room: float) -> BudgetItem:
        """The fewest bits that keep the spin terms, and after which one more would not pay."""
        # One more bit halves the error, and so gives half of it to phase estimation.
        worthwhile = 2 * _BIT_PRICES[name] * room
        least, most = _BIT_RANGES[name]
        tried: dict[int, BudgetItem] = {}

        def excess(bits: int) -> float:
            tried[bits], spin_excess = self(name, bits)
            return max(tried[bits].error / worthwhile, spin_excess)

        # Alias sampling resolves a weight to 2^−keep_bits of a bucket, not of the whole.
        guess = math.log2(max(self.df.alpha / worthwhile, 1)) - 5 * (name == "keep_bits")
        fewest = fewest_bits(excess, range(least, most + 1), int(guess))
        if fewest is None:
            raise _unreachable(room, f"rounding to {name}={most}", tried[most].error)
        return tried[fewest]
