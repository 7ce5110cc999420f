"""Every shortcut against the decomposition, or the classical action, that it stands for."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qualtran import Adjoint, BloqBuilder, Controlled, CtrlSpec, QFxp, QUInt
from qualtran.bloqs.arithmetic import Add
from qualtran.bloqs.basic_gates import CNOT, Hadamard, OnEach, SGate, XGate
from qualtran.bloqs.data_loading.qrom import QROM
from qualtran.bloqs.mcmt import MultiTargetCNOT
from qualtran.bloqs.rotations.phase_gradient import AddIntoPhaseGrad, PhaseGradientState

from pb_bloqs._checks import TooLargeError
from pb_bloqs.simulation.simulator import PHASE_GRADIENT, SimulationError, encoded_block, simulate


def generic_inputs(bloq):
    """Every basis state at once, each with an amplitude of its own."""
    rng = np.random.default_rng(5)
    sizes = {register.name: 2 ** register.total_bits() for register in bloq.signature.lefts()}
    return {name: rng.normal(size=n) + 1j * rng.normal(size=n) for name, n in sizes.items()}


def as_dict(state):
    return {
        tuple(int(v) for value in values.values() for v in np.ravel(value)): amplitude
        for values, amplitude in state.terms()
    }


def gradient(n_bits):
    return np.exp(-2j * np.pi * np.arange(2**n_bits) / 2**n_bits) / np.sqrt(2**n_bits)


def table(*shape):
    return np.random.default_rng(sum(shape)).integers(4, size=shape)


@pytest.mark.parametrize(
    "bloq",
    [
        *(QROM.build_from_data(table(n), target_bitsizes=(2,)) for n in (2, 3, 5, 11)),
        QROM.build_from_data([3], num_controls=2),
        QROM.build_from_data([1, 1, 1, 1, 2, 3], [0, 0, 0, 0, 1, 0], num_controls=1),
        QROM.build_from_data(table(3, 5), num_controls=2),
        QROM.build_from_data(np.arange(12).reshape(3, 4)),
        QROM.build_from_data(np.arange(12).reshape(4, 3)),
        QROM.build_from_data(table(3, 2), target_bitsizes=(2,), target_shapes=((2,),)),
        QROM([table(3)], selection_bitsizes=(4,), target_bitsizes=(2,)),
        MultiTargetCNOT(1),
        MultiTargetCNOT(5),
        Add(QUInt(3)),
        Add(QUInt(2), QUInt(4)),
    ],
    ids=str,
)
def test_shortcut_equals_decomposition_on_every_basis_state(bloq):
    inputs = generic_inputs(bloq)
    expected = as_dict(simulate(bloq, inputs, shortcuts=False))
    assert as_dict(simulate(bloq, inputs)) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize(
    "bloq",
    [
        AddIntoPhaseGrad(2, 4, right_shift=2),
        AddIntoPhaseGrad(3, 3, right_shift=1, sign=-1),
        AddIntoPhaseGrad(2, 4, controlled_by=0),
        AddIntoPhaseGrad(4, 2, sign=-1, controlled_by=1),
        AddIntoPhaseGrad(2, 2, right_shift=3),
    ],
)
def test_gradient_adder_follows_qualtrans_classical_action(bloq):
    inputs = generic_inputs(bloq)
    expected = {}
    for values in itertools.product(*(range(len(vector)) for vector in inputs.values())):
        image = bloq.call_classically(**dict(zip(inputs, values, strict=True)))
        expected[image] = np.prod([v[i] for v, i in zip(inputs.values(), values, strict=True)])
    assert as_dict(simulate(bloq, inputs)) == pytest.approx(expected)


@pytest.mark.parametrize("shortcuts", [True, False])
@pytest.mark.parametrize("n_bits", [1, 2, 5])
def test_gradient_state(n_bits, shortcuts):
    state = simulate(PhaseGradientState(n_bits), shortcuts=shortcuts)
    assert state.amplitudes("phase_grad") == pytest.approx(gradient(n_bits))
    assert state.probabilities("phase_grad") == pytest.approx(abs(gradient(n_bits)) ** 2)
    for given_as in PHASE_GRADIENT, gradient(n_bits):
        undo = PhaseGradientState(n_bits).adjoint()
        state = simulate(undo, {"phase_grad": given_as}, shortcuts=shortcuts)
        assert state.terms() == [({}, pytest.approx(1))]


@settings(max_examples=40)
@given(st.lists(st.integers(0, 10), max_size=10))
def test_held_gradient_equals_expanded_gradient(moves):
    """Proper uses, mixed with others that force some of its qubits into the state."""
    bb = BloqBuilder()
    system, x = bb.split(bb.add_register("system", 2)), bb.add_register("x", 2)
    grad = bb.add_register("grad", 3)
    adder = AddIntoPhaseGrad(2, 3, right_shift=1)
    for move in moves:
        if move < 2:
            system[move], grad = bb.add(MultiTargetCNOT(3), control=system[move], targets=grad)
        elif move < 5:
            add = (adder, Adjoint(adder), AddIntoPhaseGrad(2, 3))[move - 2]
            x, grad = bb.add(add, x=x, phase_grad=grad)
        elif move == 5:
            add = Controlled(adder, CtrlSpec(cvs=0))
            system[1], x, grad = bb.add(add, ctrl=system[1], x=x, phase_grad=grad)
        elif move == 6:
            grad = bb.add(OnEach(3, XGate()), q=grad)
        elif move < 9:
            system[0] = bb.add((Hadamard(), SGate())[move - 7], q=system[0])
        else:
            bits = bb.split(grad)
            if move == 9:
                system[0], bits[1] = bb.add(CNOT(), ctrl=system[0], target=bits[1])
            else:
                bits[2], system[1] = bb.add(CNOT(), ctrl=bits[2], target=system[1])
            grad = bb.join(bits)
    bloq = bb.finalize(system=bb.join(system), x=x, grad=grad)

    inputs = generic_inputs(bloq)
    expected = simulate(bloq, inputs | {"grad": gradient(3)}, shortcuts=False)
    state = simulate(bloq, inputs | {"grad": PHASE_GRADIENT})
    assert state.amplitudes("grad", x=3, system=2) == pytest.approx(
        expected.amplitudes("grad", x=3, system=2), abs=1e-12
    )
    projected = expected.amplitudes("system", x=inputs["x"], grad=gradient(3))
    assert state.amplitudes("system", x=inputs["x"]) == pytest.approx(projected, abs=1e-12)
    for shortcuts in True, False:
        others = {"x": inputs["x"], "grad": PHASE_GRADIENT}
        image = encoded_block(bloq, inputs["system"], inputs=others, shortcuts=shortcuts)
        assert image == pytest.approx(projected, abs=1e-12)


def rotation(n_bits, *, complements=2, spoiler=None):
    """exp(2πi·Z·x/2^n_bits) on `system`, by a gradient of its own."""
    bb = BloqBuilder()
    system, x = bb.add_register("system", 1), bb.add_register("x", n_bits - 2)
    grad = bb.add(PhaseGradientState(n_bits))
    if spoiler:
        grad = bb.add(OnEach(n_bits, spoiler, QFxp(n_bits, n_bits)), q=grad)
    system, grad = bb.add(MultiTargetCNOT(n_bits), control=system, targets=grad)
    x, grad = bb.add(AddIntoPhaseGrad(n_bits - 2, n_bits, right_shift=2), x=x, phase_grad=grad)
    if complements == 2:
        system, grad = bb.add(MultiTargetCNOT(n_bits), control=system, targets=grad)
    bb.add(PhaseGradientState(n_bits).adjoint(), phase_grad=grad)
    return bb.finalize(system=system, x=x)


@pytest.mark.parametrize("n_bits, shortcuts", [(5, False), (5, True), (35, True), (80, True)])
def test_rotation_by_a_gradient(n_bits, shortcuts):
    x = 2**n_bits // 7
    block = encoded_block(rotation(n_bits), inputs={"x": x}, shortcuts=shortcuts)
    phase = np.exp(2j * np.pi * (x / 2**n_bits))
    assert block == pytest.approx(np.diag([phase, phase.conjugate()]), abs=1e-13)


@pytest.mark.parametrize("n_bits, shortcuts", [(4, False), (4, True), (35, True)])
def test_gradient_left_complemented_is_caught(n_bits, shortcuts):
    with pytest.raises(SimulationError, match="PhaseGradientState"):
        encoded_block(rotation(n_bits, complements=1), shortcuts=shortcuts)


def test_wide_gradient_that_must_be_expanded_is_refused():
    with pytest.raises(TooLargeError, match="phase gradient"):
        simulate(rotation(45), shortcuts=False)
    with pytest.raises(TooLargeError, match="phase gradient"):
        simulate(rotation(45, spoiler=SGate()))


def test_terms_name_a_held_gradient():
    adder = AddIntoPhaseGrad(40, 40)
    state = simulate(adder, {"x": 2**38, "phase_grad": PHASE_GRADIENT})
    assert state.terms() == [({"x": 2**38, "phase_grad": PHASE_GRADIENT}, pytest.approx(1j))]
