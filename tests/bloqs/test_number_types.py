"""NumPy's and sympy's numbers give what Python's own do."""

import numpy as np
import pytest
import sympy
from qualtran.serialization.bloq import bloqs_from_proto, bloqs_to_proto

import pb_bloqs as pb
from tests.algorithms import systems

TYPES = [(np.int64, np.float64), (np.uint8, np.float32), (sympy.Integer, sympy.Float)]


def bloqs(whole, real):
    tiny, (singlet, triplet) = systems.one_body(2), systems.singlet_and_triplet()
    return [
        pb.ChebyshevQubitization(tiny, whole(3)),
        pb.MultiplexedRz(whole(8), sign=whole(1)),
        pb.MultiplexedRz.from_angles([0.1, 2.0, 3.0], whole(12)),
        pb.PBDoubleFactorized.from_sizes(
            whole(54), whole(9), whole(200), keep_bits=whole(9), angle_bits=16, alpha=real(2.5)
        ),
        pb.PhaseEstimation(tiny, real(2**-30)),
        pb.TimeEvolution(tiny, whole(2), error=real(2**-10)),
        pb.EnergyFilter(tiny, real(0.5), real(1.5), real(0.25), error=real(0.125)),
        pb.PopulationMeasurement(tiny, singlet, triplet, real(0.5), evolution_error=real(2**-10)),
    ]


@pytest.mark.filterwarnings("ignore:An error of")
@pytest.mark.parametrize(("whole", "real"), TYPES)
def test_bloqs_are_the_same_and_can_be_serialized(whole, real):
    for bloq, expected in zip(bloqs(whole, real), bloqs(int, float), strict=True):
        assert repr(bloq) == repr(expected)
        assert bloqs_from_proto(bloqs_to_proto(bloq, max_depth=0))[0] == bloq == expected


def test_narrow_types_do_not_overflow():
    assert pb.majorana_pauli_weight((0, 0), (199, 1), np.uint8(200)) == 400
    cost = pb.estimate(systems.one_body(), np.float32(2**-30))
    assert cost == pb.estimate(systems.one_body(), 2**-30)


def test_a_sympy_number_is_checked_as_a_number():
    with pytest.raises(ValueError, match="energy_error must be positive"):
        pb.estimate(systems.one_body(), sympy.Rational(-1, 1000))


def test_a_table_of_angles_needs_its_bits_as_a_number():
    with pytest.raises(ValueError, match="angle_bits must be an integer"):
        pb.MultiplexedRz.from_angles([1, 2], sympy.Symbol("b"))
