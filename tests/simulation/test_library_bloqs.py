"""Qualtran's larger bloqs against the mathematics that they stand for."""

import attrs
import cirq
import numpy as np
import pytest
from qualtran import BloqBuilder, BQUInt, CtrlSpec, QAny, QInt, QUInt, Register
from qualtran.bloqs.arithmetic import Add, Equals, LessThanEqual, Xor, XorK
from qualtran.bloqs.basic_gates import CSwap, Hadamard, IntState, Ry, Swap, TGate, XGate, ZGate
from qualtran.bloqs.block_encoding import (
    ChebyshevPolynomial,
    LinearCombination,
    Product,
    SelectBlockEncoding,
    TensorProduct,
    Unitary,
)
from qualtran.bloqs.bookkeeping import Always, Join2, Split2
from qualtran.bloqs.data_loading.qroam_clean import QROAMClean
from qualtran.bloqs.mcmt import MultiAnd
from qualtran.bloqs.multiplexers.select_pauli_lcu import SelectPauliLCU
from qualtran.bloqs.phase_estimation import LPResourceState
from qualtran.bloqs.qft import QFTTextBook
from qualtran.bloqs.qsp.generalized_qsp import GeneralizedQSP
from qualtran.bloqs.qubitization import QubitizationWalkOperator
from qualtran.bloqs.state_preparation import StatePreparationAliasSampling
from qualtran.bloqs.state_preparation.prepare_base import PrepareOracle

from pb_bloqs.simulation.simulator import encoded_block, simulate


@pytest.mark.parametrize(
    "bloq, inputs",
    [
        (Add(QUInt(70)), {"a": 2**69 + 5, "b": 2**69 + 2**66}),
        (Add(QInt(4)), {"a": -3, "b": 1}),
        (LessThanEqual(3, 3), {"x": 4, "y": 5, "target": 0}),
        (Equals(QUInt(3)), {"x": 5, "y": 5, "target": 0}),
        (Xor(QUInt(3)), {"x": 6, "y": 3}),
        (XorK(QUInt(4), 11), {"x": 6}),
        (Swap(3), {"x": 6, "y": 1}),
        (CSwap(70), {"ctrl": 1, "x": 2**69 + 1, "y": 6}),
        (MultiAnd((1, 0, 1, 1)), {"ctrl": np.array([1, 0, 1, 0])}),
        (IntState(11, 5), {}),
        (XGate().controlled(CtrlSpec(QInt(3), cvs=-2)), {"ctrl": -2, "q": 0}),
    ],
    ids=lambda value: type(value).__name__,
)
def test_classical_bloqs(bloq, inputs):
    ((values, amplitude),) = simulate(bloq, inputs).terms()
    assert amplitude == pytest.approx(1)
    if isinstance(bloq, Add):
        expected = inputs["a"], 2**66 + 5 if inputs["a"] > 0 else -2
    else:
        expected = bloq.call_classically(**inputs)
    np.testing.assert_equal(tuple(values.values()), expected)


def test_rewiring_keeps_big_endian_order():
    bb = BloqBuilder()
    high, low = bb.add(Split2(2, 3), x=bb.add_register("x", 5))
    low = bb.add(Always(XorK(QAny(3), 1)), x=low)
    bloq = bb.finalize(x=bb.add(Join2(3, 2), y1=low, y2=high))
    assert simulate(bloq, {"x": 0b10_110}).terms() == [({"x": 0b111_10}, 1)]


def test_alias_sampling():
    weights = np.array([1, 7, 0, 3, 5]) / 16
    bloq = StatePreparationAliasSampling.from_probabilities(weights, precision=1e-3)
    expected = np.zeros(8)
    for index, (keep, alternative) in enumerate(zip(bloq.keep, bloq.alt, strict=True)):
        expected[index] += keep / 2**bloq.mu / 5
        expected[alternative] += (1 - keep / 2**bloq.mu) / 5
    assert simulate(bloq).probabilities("selection") == pytest.approx(expected, abs=1e-12)


def test_fourier_transform():
    expected = np.fft.ifft(np.eye(16), norm="ortho")
    assert encoded_block(QFTTextBook(4), register="q") == pytest.approx(expected, abs=1e-12)


def test_sine_window():
    window = np.sqrt(2 / 9) * np.sin(np.pi * np.arange(1, 9) / 9)
    state = simulate(LPResourceState(3))
    assert abs(window @ state.amplitudes("qpe_reg")) == pytest.approx(1)


def test_generalized_signal_processing():
    coefficients = [0.2, 0.3j, -0.4]
    bloq = GeneralizedQSP.from_qsp_polynomial(Ry(0.7), coefficients)
    expected = sum(c * cirq.unitary(cirq.ry(0.7 * k)) for k, c in enumerate(coefficients))
    assert encoded_block(bloq, register="q") == pytest.approx(expected, abs=1e-7)


def test_block_encoding_algebra():
    t, h, x, z = (gate.tensor_contract() for gate in (TGate(), Hadamard(), XGate(), ZGate()))
    pair = Unitary(TGate()), Unitary(Hadamard())
    assert encoded_block(TensorProduct(pair)) == pytest.approx(np.kron(t, h))
    assert encoded_block(Product(pair)) == pytest.approx(t @ h)
    total = LinearCombination((Unitary(XGate()), Unitary(ZGate())), (0.75, -0.25), lambd_bits=3)
    assert encoded_block(total) == pytest.approx(0.75 * x - 0.25 * z)
    assert encoded_block(ChebyshevPolynomial(pair[1], 3)) == pytest.approx(h)


@attrs.frozen
class TwoTurns(PrepareOracle):
    first: float
    second: float
    selection_registers = (Register("selection", BQUInt(2, 4)),)

    def build_composite_bloq(self, bb, selection):
        high, low = bb.split(selection)
        turned = [bb.add(Ry(self.first), q=high), bb.add(Ry(self.second), q=low)]
        return {"selection": bb.join(turned, BQUInt(2, 4))}


def test_walk_steps_give_chebyshev_polynomials():
    strings = [cirq.DensePauliString(letters) for letters in ("XY", "ZI", "IY", "ZX")]
    weights = np.kron(*([np.cos(t / 2) ** 2, np.sin(t / 2) ** 2] for t in (0.7, 2.1)))
    select = SelectPauliLCU(2, 2, strings)
    prepare = TwoTurns(0.7, 2.1)
    walk = QubitizationWalkOperator(SelectBlockEncoding(select, prepare))
    block = sum(w * cirq.unitary(string) for w, string in zip(weights, strings, strict=True))

    bb, soquets = BloqBuilder.from_signature(walk.signature)
    for _ in range(3):
        soquets = bb.add_d(walk, **soquets)
    signal = {"selection": np.sqrt(weights)}
    result = encoded_block(bb.finalize(**soquets), register="target", inputs=signal)
    assert result == pytest.approx(4 * block @ block @ block - 3 * block, abs=1e-12)


@pytest.mark.parametrize("num_controls", [0, 1])
def test_qroam_and_its_erasure_leave_no_sign(num_controls):
    data = [5, 2, 7, 1, 6, 3, 0, 4]
    load = QROAMClean.build_from_data(data, log_block_sizes=(2,), num_controls=num_controls)
    bb = BloqBuilder()
    soquets = {reg.name: bb.add_register(reg) for reg in load.signature.lefts()}
    bloq = bb.finalize(**bb.add_d(load.adjoint(), **bb.add_d(load, **soquets)))
    inputs = {"control": 1} if num_controls else {}
    assert encoded_block(bloq, register="selection", inputs=inputs) == pytest.approx(np.eye(8))

    terms = simulate(load, inputs | {"selection": np.ones(8)}).terms()
    assert [values["target0_"] for values, _ in terms] == data
    assert {round(amplitude.real) for _, amplitude in terms} == {1, -1}
