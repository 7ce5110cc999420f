"""One step of the quantum walk, and how many of them an energy takes."""

import math
from functools import cached_property

import attrs
import sympy
from qualtran import Signature
from qualtran.bloqs.block_encoding import BlockEncoding
from qualtran.symbolics import SymbolicFloat, SymbolicInt, is_symbolic

from pb_bloqs._checks import require_positive
from pb_bloqs.bloqs.elements.reflection import ZeroReflection
from pb_bloqs.bloqs.framework.block_encoding import SelfInverseEncoding, standard_form
from pb_bloqs.bloqs.framework.circuit import Circuit
from pb_bloqs.bloqs.framework.circuit_bloq import ControllableBloq, qubit_count
from pb_bloqs.bloqs.framework.sizes import index_bits, plain_number, total

CHEMICAL_ACCURACY = 1.6e-3
MOST_STEPS = 2**62


@attrs.frozen(cache_hash=True)
class QubitizedWalk(ControllableBloq):
    """W = R·B, with eigenvalues exp(±i arccos(E/α)) for each eigenvalue E of the encoded operator.

    It acts and costs as Qualtran's `QubitizationWalkOperator`, and has a cheap control and symbolic
    qubit counts.

    Args:
        block_encoding: B, any self-inverse block encoding.

    Registers:
        system, ancilla, resource: As in B.
    """

    _label = "W"

    block_encoding: BlockEncoding

    @cached_property
    def _inner(self) -> SelfInverseEncoding:
        return standard_form(self.block_encoding)

    @property
    def _registers(self) -> Signature:
        return self._inner.signature

    def _build(self, circuit: Circuit) -> None:
        circuit.add(self._inner, when=self._control)
        circuit.add(ZeroReflection(self._inner.ancilla_bitsize), when=self._control)


def walk_steps(alpha: SymbolicFloat, energy_error: SymbolicFloat) -> SymbolicInt:
    """⌈πα/2ε⌉, for a root-mean-square error ε of phase estimation with a sine window."""
    alpha, energy_error = plain_number(alpha), plain_number(energy_error)
    if not is_symbolic(energy_error):
        require_positive("energy_error", energy_error)
    if is_symbolic(alpha, energy_error):
        return sympy.ceiling(sympy.pi * alpha / (2 * energy_error))
    steps = math.pi * alpha / (2 * energy_error)
    if steps > MOST_STEPS:
        raise ValueError(
            f"An energy_error of {energy_error:g} hartree is unreachable: with alpha = {alpha:g} "
            "it lies below the precision of the integrals themselves."
        )
    return max(1, math.ceil(steps))


def phase_bits(steps: SymbolicInt) -> SymbolicInt:
    """A step forward or back is worth two powers of W, so the window has 2·steps values.

    The register has more: a window that filled it would wrap round and miss the error by 0.3%.
    """
    return total(index_bits(steps + 1), 1)


def phase_estimation_qubits(shared_encoding: BlockEncoding, steps: SymbolicInt) -> SymbolicInt:
    """The phase register, one of whose qubits controls a step, and all that the step needs."""
    step = QubitizedWalk(shared_encoding, is_controlled=True)
    return qubit_count(step) - 1 + phase_bits(steps)
