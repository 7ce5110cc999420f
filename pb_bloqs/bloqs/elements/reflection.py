"""The reflection about the all-zero state."""

import attrs
from qualtran import Bloq, Signature
from qualtran.bloqs.basic_gates import CZ, XGate, ZGate
from qualtran.bloqs.mcmt import And
from qualtran.symbolics import SymbolicInt

from pb_bloqs.bloqs.framework.circuit import Circuit
from pb_bloqs.bloqs.framework.circuit_bloq import ClosedForm, ControllableBloq, registers
from pb_bloqs.bloqs.framework.sizes import canonical


@attrs.frozen
class ZeroReflection(ControllableBloq):
    """2|0⟩⟨0| − 1 on the n qubits of `ancilla`, with n − 1 Toffolis whether controlled or not."""

    _label = "R"

    bitsize: SymbolicInt = attrs.field(converter=canonical)

    @property
    def _registers(self) -> Signature:
        return registers(ancilla=self.bitsize)

    def _build(self, circuit: Circuit) -> None:
        if self.bitsize == 0:
            return
        with circuit.computing() as test:
            all_zero, *others = circuit.split_qubits("ancilla")
            circuit.add(XGate(), q=all_zero)
            for qubit in others:
                circuit.add(And(cv2=0), ctrl=[all_zero, qubit], target=f"zero to {qubit}")
                all_zero = f"zero to {qubit}"
        with circuit.around(XGate(), q=all_zero):
            circuit.add(ZGate(), q=all_zero, when=self._control)
        circuit.undo(test)

    def _closed_form(self) -> ClosedForm:
        if self.bitsize == 0:
            return ClosedForm({})
        ands = dict.fromkeys([And(cv2=0), And(cv2=0).adjoint()], self.bitsize - 1)
        flip = CZ() if self.is_controlled else ZGate()
        return ClosedForm({**ands, XGate(): 4, flip: 1}, workspace=self.bitsize - 1)

    def adjoint(self) -> Bloq:
        return self
