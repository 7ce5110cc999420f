"""Faults of Qualtran that the package works around. When one fails, its workaround can go."""

import numpy as np
import pytest
import sympy
from qualtran import DecomposeTypeError, QUInt
from qualtran.bloqs.arithmetic import Add
from qualtran.bloqs.basic_gates import Rz, XGate, YGate, ZGate
from qualtran.bloqs.block_encoding import ChebyshevPolynomial, LinearCombination, Unitary
from qualtran.bloqs.chemistry.quad_fermion.givens_bloq import RealGivensRotationByPhaseGradient
from qualtran.bloqs.data_loading.qroam_clean import QROAMCleanAdjoint
from qualtran.bloqs.data_loading.qrom import QROM
from qualtran.bloqs.rotations.phase_gradient import AddIntoPhaseGrad, PhaseGradientState
from qualtran.resource_counting import QECGatesCost, QubitCount, get_cost_value

import pb_bloqs as pb
from tests.bloqs.support import repeated


def uneven_sum():
    terms = tuple(map(Unitary, (XGate(), YGate(), ZGate())))
    return LinearCombination(terms, (0.5, -0.3, 0.2), lambd_bits=2)


def test_its_givens_rotation_is_not_the_identity_at_angle_zero():
    rotation = RealGivensRotationByPhaseGradient(4)
    state = pb.simulate(rotation, {"phase_gradient": pb.PHASE_GRADIENT, "target_i": [1, 1]})
    at_zero, at_one = state.amplitudes("target_i")
    assert at_one == pytest.approx(-at_zero)


def test_its_chebyshev_polynomial_misses_the_junk_of_alias_sampling():
    x = pb.encoded_block(uneven_sum())
    assert (
        abs(pb.encoded_block(ChebyshevPolynomial(uneven_sum(), 2)) - 2 * x @ x + np.eye(2)).max()
        > 0.01
    )


def test_its_chebyshev_polynomial_is_not_self_inverse():
    inner = pb.BlockEncodingAdd(Unitary(XGate()), Unitary(ZGate()))
    assert abs(pb.encoded_block(repeated(ChebyshevPolynomial(inner, 2), 2)) - np.eye(2)).max() > 0.1


def test_its_adders_and_erasure_declare_no_workspace():
    n = sympy.Symbol("n")
    assert get_cost_value(Add(QUInt(n)), QubitCount()).subs(n, 8) == 16
    assert get_cost_value(Add(QUInt(8)), QubitCount()) == 23
    for bloq in AddIntoPhaseGrad(8, 8), QROAMCleanAdjoint.build_from_bitsize(4096, 1):
        assert get_cost_value(bloq, QubitCount()) == bloq.signature.n_qubits()


def test_its_tables_take_entries_that_are_too_wide():
    assert QROM([np.array([1, 255])], (1,), (2,)).data[0][1] == 255


def test_its_phase_gradient_has_no_symbolic_cost():
    with pytest.raises(DecomposeTypeError):
        get_cost_value(PhaseGradientState(sympy.Symbol("b")), QECGatesCost())


def test_it_prices_a_rotation_whatever_its_precision():
    coarse, fine = Rz(0.1, eps=1e-3), Rz(0.1, eps=1e-12)
    assert {get_cost_value(rz, QECGatesCost()).total_t_count() for rz in (coarse, fine)} == {11}
    assert (pb.t_count(coarse), pb.t_count(fine)) == (21, 56)
