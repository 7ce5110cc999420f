"""The largest of several qubit counts, kept short when they are symbolic."""

from collections.abc import Iterable, Mapping

import sympy
from qualtran.symbolics import SymbolicInt, is_symbolic

from pb_bloqs.bloqs.framework.sizes import canonical


class Peak(sympy.Function):
    """The largest of its arguments. Unlike `sympy.Max`, it compares numbers only, and is quick."""

    _imp_ = staticmethod(max)

    @classmethod
    def eval(cls, *args: sympy.Expr) -> sympy.Expr | None:
        return max(args) if all(arg.is_number for arg in args) else None


class Workspace(sympy.Function):
    """A number of qubits that may be zero."""

    def lower_bound(self) -> sympy.Expr:
        return sympy.Integer(0)


def peak(counts: Iterable[SymbolicInt], least: Mapping[sympy.Expr, int]) -> SymbolicInt:
    """The largest count. Those that can never be the largest are left out of a symbolic result.

    Args:
        counts: Qubit counts.
        least: The smallest values of symbols. Any other is taken to be at least one.
    """
    distinct = list(dict.fromkeys(map(canonical, counts)))
    if not is_symbolic(*distinct):
        return max(distinct)
    cases = [case for count in distinct for case in _cases(sympy.sympify(count))]
    shifted = {case: _over_least(case, least) for case in cases}
    for case in list(shifted):
        if any(_never_below(shifted[rival], shifted[case]) for rival in shifted if rival != case):
            del shifted[case]
    kept = list(shifted)
    if len(kept) == 1:
        return canonical(kept[0])
    terms = [count.as_coefficients_dict() for count in kept]
    shared = sum(max(min(each.get(term, 0) for each in terms), 0) * term for term in terms[0])
    return shared + Peak(*(count - shared for count in kept))


def _cases(count: sympy.Expr) -> list[sympy.Expr]:
    """Sums without a `Peak`, the largest of which is `count`."""
    for term in sympy.Add.make_args(count):
        if isinstance(term, Peak):
            return [case for arg in term.args for case in _cases(count - term + arg)]
    return [count]


def _over_least(count: sympy.Expr, least: Mapping[sympy.Expr, int]) -> dict[sympy.Expr, sympy.Expr]:
    """The terms of `count` as a polynomial in how far each unknown lies above its least value."""

    def shift(part: sympy.Expr) -> sympy.Expr:
        if part.is_number:
            return part
        if isinstance(part, sympy.Add | sympy.Mul):
            return part.func(*map(shift, part.args))
        bound = shift(part.lower_bound()) if isinstance(part, Workspace) else least.get(part, 1)
        return bound + sympy.Symbol(str(part))

    return dict(sympy.expand(shift(count)).as_coefficients_dict())


def _never_below(first: Mapping, second: Mapping) -> bool:
    return all(first.get(term, 0) >= second.get(term, 0) for term in {*first, *second})
