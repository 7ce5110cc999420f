"""The state that turns additions into rotations."""

from functools import cached_property

import attrs
import sympy
from qualtran import DecomposeTypeError, Signature
from qualtran.bloqs.basic_gates import Hadamard, SGate, TGate, ZGate, ZPowGate
from qualtran.bloqs.rotations.phase_gradient import PhaseGradientState
from qualtran.symbolics import SymbolicInt, is_symbolic

from pb_bloqs.bloqs.framework.circuit import Circuit
from pb_bloqs.bloqs.framework.circuit_bloq import CircuitBloq, ClosedForm, registers
from pb_bloqs.bloqs.framework.sizes import canonical, require_size

# The error allowed for each rotation that is synthesised from T gates.
ROTATION_ERROR = 1e-13

MIN_ANGLE_BITS = 3
MAX_ANGLE_BITS = 50


def checked_angle_bits(angle_bits: SymbolicInt) -> SymbolicInt:
    """Under 3 bits there is no right angle, and over 50 a float no longer holds the angle."""
    require_size("angle_bits", angle_bits, MIN_ANGLE_BITS, MAX_ANGLE_BITS)
    return canonical(angle_bits)


@attrs.frozen
class PhaseGradient(CircuitBloq):
    """Makes Σ_k exp(−2πik/2^b)|k⟩: Qualtran's `PhaseGradientState`, with costs for a symbolic b.

    Args:
        angle_bits: b.

    Registers:
        phase_gradient [right]: The state.
    """

    _label = "|∇⟩"

    angle_bits: SymbolicInt = attrs.field(converter=checked_angle_bits)

    @cached_property
    def signature(self) -> Signature:
        return registers(made={"phase_gradient": self.angle_bits})

    def _build(self, circuit: Circuit) -> None:
        if not isinstance(self.angle_bits, int):
            raise DecomposeTypeError(f"Cannot decompose {self}: its size is symbolic.")
        state = PhaseGradientState(self.angle_bits, eps=ROTATION_ERROR * self.angle_bits)
        circuit.add(state, phase_grad="phase_gradient")

    def _closed_form(self) -> ClosedForm | None:
        b = self.angle_bits
        if not is_symbolic(b):
            return None
        fine_rotation = ZPowGate(-(2 ** -sympy.Symbol("j")), eps=ROTATION_ERROR)
        coarse_rotations = dict.fromkeys([ZGate(), SGate().adjoint(), TGate().adjoint()], 1)
        return ClosedForm({Hadamard(): b, **coarse_rotations, fine_rotation: b - 3})
