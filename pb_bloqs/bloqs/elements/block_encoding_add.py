"""The sum of two block-encoded operators."""

import math
from functools import cached_property
from typing import Any

import attrs
import sympy
from qualtran.bloqs.basic_gates import Ry, XGate
from qualtran.bloqs.block_encoding import BlockEncoding
from qualtran.symbolics import SymbolicFloat, SymbolicInt, is_symbolic, smax

from pb_bloqs.bloqs.elements.phase_gradient import ROTATION_ERROR
from pb_bloqs.bloqs.framework.block_encoding import SelfInverseEncoding, offset_of, standard_form
from pb_bloqs.bloqs.framework.circuit import Circuit
from pb_bloqs.bloqs.framework.sizes import canonical, total


@attrs.frozen(cache_hash=True)
class BlockEncodingAdd(SelfInverseEncoding):
    """Encodes A + B with α = α_A + α_B, from self-inverse block encodings of each.

    One more ancilla picks between them with odds α_A : α_B. A Hadamard would do only for equal α.
    The sum takes over the `offset`, `ordering` and `fixed_electrons` of Hamiltonians' encodings.

    Args:
        first: The encoding of A.
        second: The encoding of B, on a system of the same size.

    Registers:
        system: What A and B act on.
        ancilla: The qubit that picks, then the ancillas that the two encodings share. A `resource`
            of theirs that is no phase gradient is among these.
        resource: The phase gradient, if either encoding shares one.
    """

    _label = "A+B"

    first: BlockEncoding
    second: BlockEncoding

    def __attrs_post_init__(self) -> None:
        first, second = self._parts
        if first.system_bitsize != second.system_bitsize:
            raise ValueError(
                f"Cannot add systems of {first.system_bitsize} and {second.system_bitsize} qubits."
            )
        if len({first.resource_bitsize, second.resource_bitsize} - {0}) > 1:
            raise ValueError(
                f"Cannot share phase gradients of {first.resource_bitsize} and "
                f"{second.resource_bitsize} bits. Give both encodings the same angle_bits."
            )
        for name in ("ordering", "fixed_electrons"):
            self._common(name)

    def _common(self, name: str) -> Any:
        """The value of an attribute in the parts that have one, or None."""
        first, second = (getattr(part, name, None) for part in (self.first, self.second))
        if None not in (first, second) and first != second:
            raise ValueError(f"Cannot add encodings with {name}={first!r} and {name}={second!r}.")
        return second if first is None else first

    @property
    def ordering(self) -> str | None:
        return self._common("ordering")

    @property
    def fixed_electrons(self) -> int | None:
        return self._common("fixed_electrons")

    @property
    def offset(self) -> float:
        """The constants that the two parts leave out of their circuits."""
        return offset_of(self.first) + offset_of(self.second)

    @cached_property
    def _parts(self) -> tuple[SelfInverseEncoding, SelfInverseEncoding]:
        return standard_form(self.first), standard_form(self.second)

    @property
    def alpha(self) -> SymbolicFloat:
        return self.first.alpha + self.second.alpha

    @property
    def epsilon(self) -> SymbolicFloat:
        return self.first.epsilon + self.second.epsilon + 2 * ROTATION_ERROR * self.alpha

    @property
    def system_bitsize(self) -> SymbolicInt:
        return self._parts[0].system_bitsize

    @cached_property
    def ancilla_bitsize(self) -> SymbolicInt:
        first, second = (part.ancilla_bitsize for part in self._parts)
        return total(1, smax(first, second))

    @property
    def resource_bitsize(self) -> SymbolicInt:
        first, second = (part.resource_bitsize for part in self._parts)
        return second if first == 0 else first

    def _build(self, circuit: Circuit) -> None:
        angle: SymbolicFloat = sympy.Symbol("theta")
        if not is_symbolic(self.first.alpha, self.second.alpha):
            angle = 2 * math.atan2(math.sqrt(self.second.alpha), math.sqrt(self.first.alpha))
        odds = Ry(angle, eps=ROTATION_ERROR)
        with (
            circuit.parts("ancilla", pick=1, shared=self.ancilla_bitsize - 1),
            circuit.around(odds, q="pick"),
        ):
            with circuit.around(XGate(), q="pick"):
                self._apply_if_picked(circuit, self._parts[0])
            self._apply_if_picked(circuit, self._parts[1])

    def _apply_if_picked(self, circuit: Circuit, part: SelfInverseEncoding) -> None:
        idle = canonical(self.ancilla_bitsize - 1 - part.ancilla_bitsize)
        with (
            circuit.parts("shared", used=part.ancilla_bitsize, idle=idle),
            circuit.both(self._control, "pick") as picked,
        ):
            circuit.add(part, ancilla="used", when=picked)
