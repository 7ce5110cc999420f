"""Symbolic costs without their rounding, to read how they scale."""

import sympy
from qualtran.symbolics import SymbolicFloat

from pb_bloqs.bloqs.framework.peak import Peak
from pb_bloqs.bloqs.lookup.symbolic import TableCost

_LARGE = 1000


def smooth_cost(cost: SymbolicFloat) -> sympy.Expr:
    """A symbolic cost in elementary functions. It is an approximation for large sizes.

    Lookups take their square-root forms, nothing is rounded, and of several peaks in the qubit
    count the one stays that is highest when every symbol is large.
    """

    def highest(peak: Peak) -> sympy.Expr:
        large = dict.fromkeys(peak.free_symbols, _LARGE)
        return max(peak.args, key=lambda count: float(count.subs(large)))

    return (
        sympy.sympify(cost)
        .replace(lambda part: isinstance(part, TableCost), lambda part: part.smooth())
        .replace(lambda part: isinstance(part, sympy.ceiling | sympy.floor), lambda p: p.args[0])
        .replace(lambda part: isinstance(part, Peak), highest)
    )
