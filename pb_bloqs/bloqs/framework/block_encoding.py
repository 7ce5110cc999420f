"""Block encodings in the one form that all of Qualtran's consumers accept."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import attrs
from qualtran import Bloq, Register, Side, Signature
from qualtran.bloqs.block_encoding import BlockEncoding
from qualtran.bloqs.bookkeeping import Partition
from qualtran.bloqs.reflections.prepare_identity import PrepareIdentity
from qualtran.bloqs.state_preparation.black_box_prepare import BlackBoxPrepare
from qualtran.serialization.resolver_dict import add_to_resolver_dict
from qualtran.symbolics import SymbolicFloat, SymbolicInt

from pb_bloqs.bloqs.framework.circuit import Circuit
from pb_bloqs.bloqs.framework.circuit_bloq import ControllableBloq, registers
from pb_bloqs.bloqs.framework.sizes import total


class ZeroSignal(PrepareIdentity):
    """The signal state |0⟩. Qualtran's walk wants a bare oracle and its sums a boxed one."""

    @property
    def prepare(self) -> ZeroSignal:
        return self


add_to_resolver_dict(ZeroSignal)


@attrs.frozen
class SelfInverseEncoding(ControllableBloq, BlockEncoding):
    """A block encoding that is its own inverse, and whose block is where `ancilla` is zero.

    Registers:
        system: What the encoded operator acts on.
        ancilla: Zero going in, and projected on zero coming out.
        resource: A phase gradient, returned as it came. It is absent unless one is shared.
    """

    @property
    def _registers(self) -> Signature:
        return registers(
            system=self.system_bitsize, ancilla=self.ancilla_bitsize, resource=self.resource_bitsize
        )

    @property
    def selection_registers(self) -> tuple[Register, ...]:
        return self._named("ancilla")

    @property
    def target_registers(self) -> tuple[Register, ...]:
        return self._named("system")

    @property
    def junk_registers(self) -> tuple[Register, ...]:
        return self._named("resource")

    @property
    def signal_state(self) -> Any:
        return ZeroSignal(self.selection_registers)

    @property
    def prepare(self) -> ZeroSignal:
        return self.signal_state

    def adjoint(self) -> Bloq:
        return self

    def _named(self, name: str) -> tuple[Register, ...]:
        return tuple(register for register in self.signature if register.name == name)


def offset_of(block_encoding: BlockEncoding) -> float:
    """The constant that an encoding leaves out of its circuit."""
    return getattr(block_encoding, "offset", 0.0)


def standard_form(block_encoding: BlockEncoding) -> SelfInverseEncoding:
    """Any self-inverse block encoding, with the registers and signal state of ours."""
    if not isinstance(block_encoding, BlockEncoding):
        raise ValueError(f"Expected a Qualtran BlockEncoding, not {block_encoding!r}.")
    if isinstance(block_encoding, SelfInverseEncoding):
        if block_encoding.is_controlled:
            raise ValueError(f"{block_encoding} has a control. Control the whole bloq instead.")
        return block_encoding
    return StandardForm(block_encoding)


@attrs.frozen
class StandardForm(SelfInverseEncoding):
    """Another library's self-inverse block encoding, with its signal state moved to zero.

    Qualtran's alias sampling leaves junk in registers that its reflections skip, which makes powers
    of the walk wrong. Here every register but the system and a shared gradient is `ancilla`.
    """

    block_encoding: BlockEncoding

    @property
    def alpha(self) -> SymbolicFloat:
        return self.block_encoding.alpha

    @property
    def epsilon(self) -> SymbolicFloat:
        return self.block_encoding.epsilon

    @property
    def system_bitsize(self) -> SymbolicInt:
        return self._bitsize("system")

    @property
    def ancilla_bitsize(self) -> SymbolicInt:
        return self._bitsize("ancilla")

    @property
    def resource_bitsize(self) -> SymbolicInt:
        return self._bitsize("resource")

    @cached_property
    def _signal(self) -> Any:
        """The oracle that prepares the signal state, or None if that state is zero."""
        signal = self.block_encoding.signal_state
        oracle = signal.prepare if isinstance(signal, BlackBoxPrepare) else signal
        return None if isinstance(oracle, PrepareIdentity) else signal

    @cached_property
    def _groups(self) -> dict[str, list[Register]]:
        """The wrapped bloq's registers, under the name of ours that holds them."""
        inner = self.block_encoding
        system = {register.name for register in getattr(inner, "target_registers", ())}
        has_gradient = any(
            isinstance(part, SelfInverseEncoding) and part.resource_bitsize != 0
            for part in _nested_bloqs(inner)
        )
        groups: dict[str, list[Register]] = {"system": [], "ancilla": [], "resource": []}
        by_name = {reg.name: reg for reg in (*(self._signal or inner).signature, *inner.signature)}
        for register in by_name.values():
            if register.side != Side.THRU:
                continue
            if register.name in system | {"system"}:
                groups["system"].append(register)
            elif register.name == "resource" and has_gradient:
                groups["resource"].append(register)
            else:
                groups["ancilla"].append(register)
        return groups

    def _bitsize(self, group: str) -> SymbolicInt:
        return total(*(register.total_bits() for register in self._groups[group]))

    def _build(self, circuit: Circuit) -> None:
        def wires(bloq: Bloq) -> dict[str, Any]:
            return {register.name: _wires_of(register) for register in bloq.signature}

        with circuit.computing() as signal:
            for name, group in self._groups.items():
                if group:
                    parts = {register.name: _wires_of(register) for register in group}
                    circuit.add(
                        Partition(self._bitsize(name), tuple(group)), when=None, x=name, **parts
                    )
            if self._signal:
                circuit.add(self._signal, **wires(self._signal))
        circuit.add(self.block_encoding, when=self._control, **wires(self.block_encoding))
        circuit.undo(signal)


def _wires_of(register: Register) -> str | list[str]:
    name = f"inner {register.name}"
    return [f"{name}{index}" for index in register.all_idxs()] if register.shape else name


def _nested_bloqs(value: Any) -> Iterator[Bloq]:
    """The bloqs that a bloq holds in its fields, at any depth."""
    if isinstance(value, tuple):
        for item in value:
            yield from _nested_bloqs(item)
    elif isinstance(value, Bloq):
        yield value
        if attrs.has(type(value)):
            yield from _nested_bloqs(attrs.astuple(value, recurse=False))  # type: ignore[arg-type]
