"""The window that goes into phase estimation, and the Fourier transform that reads it out."""

import math
from functools import cached_property

import attrs
from qualtran import Signature
from qualtran.bloqs.basic_gates import CNOT, CZ, CZPowGate, Hadamard
from qualtran.bloqs.mcmt import And
from qualtran.symbolics import SymbolicInt, is_symbolic

from pb_bloqs.algorithms.algorithm import ANY_ANGLE, XorConstant, y_rotation
from pb_bloqs.bloqs.arithmetic import AtLeast
from pb_bloqs.bloqs.elements.phase_gradient import ROTATION_ERROR
from pb_bloqs.bloqs.elements.reflection import ZeroReflection
from pb_bloqs.bloqs.framework.circuit import Circuit
from pb_bloqs.bloqs.framework.circuit_bloq import CircuitBloq, ClosedForm, registers


@attrs.frozen
class SineWindow(CircuitBloq):
    """Makes Σ_j sin(π(j + 1)/(L + 1))|j⟩ over j < L, by one exact round of amplitude amplification.

    Args:
        length: L, at least half of 2^bitsize.
        bitsize: The width of the register `phase` that it makes.
    """

    length: SymbolicInt
    bitsize: SymbolicInt

    @cached_property
    def signature(self) -> Signature:
        return registers(made={"phase": self.bitsize})

    def _build(self, circuit: Circuit) -> None:
        widths = {"phase": self.bitsize, "sine": 1, "damping": 1}
        for wire, width in widths.items():
            circuit.allocate(wire, width)
        attempt = WindowAttempt(self.length, self.bitsize)
        circuit.add(attempt)
        with circuit.computing() as success:
            circuit.allocate("last", self.bitsize)
            circuit.add(XorConstant.of(self.bitsize, self.length - 1), x="last")
            circuit.add(AtLeast(self.bitsize), a="last", b="phase")
            circuit.add(And(0, 0), ctrl=["sine", "damping"], target="kept")
        circuit.add(CZ(), q1="at_least", q2="kept")
        circuit.undo(success)
        with circuit.computing() as back:
            circuit.add(attempt.adjoint())
            circuit.join("ancilla", list(widths))
        circuit.add(ZeroReflection(self.bitsize + 2))
        circuit.undo(back)
        circuit.free("sine")
        circuit.free("damping")


@attrs.frozen
class WindowAttempt(CircuitBloq):
    """Gives the window amplitude ½, where `sine` and `damping` are zero and `phase` is below L."""

    length: SymbolicInt
    bitsize: SymbolicInt

    @cached_property
    def signature(self) -> Signature:
        return registers(phase=self.bitsize, sine=1, damping=1)

    def _build(self, circuit: Circuit) -> None:
        with circuit.qubits("phase") as qubits:
            size, pitch = 2 ** len(qubits), math.pi / int(self.length + 1)
            for place, qubit in enumerate(reversed(qubits)):
                circuit.add(Hadamard(), q=qubit)
                with circuit.around(CNOT(), ctrl=qubit, target="sine"):
                    circuit.add(y_rotation(-pitch * 2**place), q="sine")
        circuit.add(y_rotation(pitch * (size + 1) - math.pi), q="sine")
        amplitude = math.sqrt((self.length + 1) / (2 * size))
        circuit.add(y_rotation(2 * math.acos(0.5 / amplitude)), q="damping")

    def _closed_form(self) -> ClosedForm | None:
        n = self.bitsize
        if not is_symbolic(n):
            return None
        return ClosedForm({Hadamard(): n, CNOT(): 2 * n, y_rotation(): n + 2})


@attrs.frozen
class FourierReadout(CircuitBloq):
    """The inverse Fourier transform on `phase`: Σ_j exp(2πijk/2^n)|j⟩ → |k⟩, with none dropped."""

    _label = "QFT†"

    bitsize: SymbolicInt

    @cached_property
    def signature(self) -> Signature:
        return registers(phase=self.bitsize)

    def _build(self, circuit: Circuit) -> None:
        qubits = circuit.split_qubits("phase")
        for place, qubit in enumerate(qubits):
            for distance, earlier in enumerate(reversed(qubits[:place]), 1):
                circuit.add(_controlled_phase(-(0.5**distance)), q=[earlier, qubit])
            circuit.add(Hadamard(), q=qubit)
        circuit.join_qubits("phase", qubits[::-1])

    def _closed_form(self) -> ClosedForm | None:
        n = self.bitsize
        if not is_symbolic(n):
            return None
        pairs = {-0.5: n - 1, -0.25: n - 2, ANY_ANGLE: (n - 2) * (n - 3) / 2}
        gates = {_controlled_phase(exponent): count for exponent, count in pairs.items()}
        return ClosedForm({Hadamard(): n, **gates}, workspace=1)


def _controlled_phase(exponent: float) -> CZPowGate:
    return CZPowGate(exponent=exponent, eps=ROTATION_ERROR)
