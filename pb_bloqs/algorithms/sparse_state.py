"""A superposition of a few basis states, made with no junk."""

from functools import cached_property

import attrs
import numpy as np
from numpy.typing import NDArray
from qualtran import DecomposeTypeError, Signature
from qualtran.bloqs.basic_gates import CNOT, GlobalPhase, XGate, ZPowGate
from qualtran.bloqs.mcmt import And
from qualtran.symbolics import SymbolicInt

from pb_bloqs.algorithms.algorithm import ANY_ANGLE, y_rotation
from pb_bloqs.bloqs.elements.phase_gradient import ROTATION_ERROR
from pb_bloqs.bloqs.framework.circuit import Circuit
from pb_bloqs.bloqs.framework.circuit_bloq import CircuitBloq, ClosedForm, registers
from pb_bloqs.bloqs.framework.sizes import canonical
from pb_bloqs.bloqs.lookup import tables


@attrs.frozen(cache_hash=True)
class SparseState(CircuitBloq):
    """A unitary that takes `system` from zero to Σ_k amplitudes[k]|rows[k]⟩, and `pending` to zero.

    The branch where `pending` is set visits each row in turn and leaves that row's amplitude
    behind. Rows are distinct, one bit to a byte. With none, costs are an upper bound from sizes.
    """

    bitsize: SymbolicInt = attrs.field(converter=canonical)
    n_rows: SymbolicInt = attrs.field(converter=canonical)
    rows: tables.Bits | None = tables.table_field()
    amplitudes: NDArray[np.complex128] | None = tables.table_field()

    @cached_property
    def signature(self) -> Signature:
        return registers(system=self.bitsize, pending=1)

    def _build(self, circuit: Circuit) -> None:
        if self.rows is None or self.amplitudes is None:
            raise DecomposeTypeError("Cannot decompose a state that was made from sizes.")
        moduli, half_turns = abs(self.amplitudes), np.angle(self.amplitudes) / np.pi
        remaining = np.append(np.sqrt(np.cumsum(moduli[::-1] ** 2))[::-1], 0)
        changes = np.diff(self.rows.astype(bool), axis=0, prepend=False)
        circuit.add(GlobalPhase(exponent=float(half_turns[0])))
        circuit.add(XGate(), q="pending")
        with circuit.qubits("system") as qubits:
            for k, row in enumerate(self.rows):
                for place in np.flatnonzero(changes[k]):
                    circuit.add(CNOT(), ctrl="pending", target=qubits[place])
                if k:
                    turn = float((half_turns[k] - half_turns[k - 1]) % 2)
                    circuit.add(ZPowGate(turn, eps=ROTATION_ERROR), q="pending")
                places = _telling_apart(row, self.rows[:k])
                with circuit.computing() as matching:
                    match = _match(circuit, {qubits[place]: int(row[place]) for place in places})
                with circuit.computing() as tilting:
                    if remaining[k + 1]:
                        tilt = np.arctan2(remaining[k + 1], moduli[k])
                        circuit.add(y_rotation(-tilt), q="pending")
                circuit.add(XGate(), q="pending", when=match)
                circuit.undo(tilting)
                circuit.undo(matching)

    def _closed_form(self) -> ClosedForm | None:
        if self.rows is not None:
            return None
        later, ands = self.n_rows - 1, self.bitsize - 1
        gates = {
            And(): later * ands,
            And().adjoint(): later * ands,
            y_rotation(): 2 * later,
            ZPowGate(ANY_ANGLE, eps=ROTATION_ERROR): later,
            CNOT(): self.n_rows * self.bitsize,
        }
        return ClosedForm(gates, workspace=0 if later == 0 else ands)

    def __str__(self) -> str:
        return f"SparseState({self.n_rows})"


def _telling_apart(row: tables.Bits, others: tables.Bits) -> list[int]:
    """A few places such that each of the others differs from `row` in one at least."""
    differences, places = others != row, []
    while len(differences):
        places.append(int(differences.sum(axis=0).argmax()))
        differences = differences[~differences[:, places[-1]]]
    return places


def _match(circuit: Circuit, values: dict[str, int]) -> str | None:
    """A qubit that is set if each of these has its value, or None if there is none to test."""
    match = None
    for qubit, value in values.items():
        if match is not None:
            circuit.add(And(cv2=value), ctrl=[match, qubit], target=f"match to {qubit}")
        elif not value:
            circuit.add(XGate(), q=qubit)
        match = qubit if match is None else f"match to {qubit}"
    return match
