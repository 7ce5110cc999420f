"""Each algorithm's call graph, closed forms and symbolic costs, against its flattened circuit."""

import attrs
import numpy as np
import pytest
import sympy
from qualtran.bloqs.basic_gates import Ry
from qualtran.resource_counting import QubitCount, get_cost_value
from qualtran.serialization.bloq import bloqs_from_proto, bloqs_to_proto
from qualtran.testing import assert_valid_bloq_decomposition

import pb_bloqs as pb
from pb_bloqs.algorithms.absorption import AbsorptionMeasurement
from pb_bloqs.algorithms.energy_filter import EnergyFilter
from pb_bloqs.algorithms.examples import DOC_SPECS
from pb_bloqs.algorithms.initial_states import DeterminantSum
from pb_bloqs.algorithms.measurement import AmplitudeEstimation
from pb_bloqs.algorithms.phase_estimation import PhaseEstimation
from pb_bloqs.algorithms.time_evolution import TimeEvolution
from pb_bloqs.algorithms.transitions import CouplingMeasurement, HadamardTest, PopulationMeasurement
from tests.algorithms.systems import singlet_and_triplet
from tests.bloqs.support import counted, flattened

# With no tables, lookups cannot skip repeated entries, so flattening must give the very same count.
ENCODING = pb.PBDoubleFactorized.from_sizes(2, 3, 8, 2, keep_bits=4, angle_bits=6, alpha=3.0)
DIPOLE = pb.PBOneBody.from_sizes(2, 0, 0, keep_bits=3, angle_bits=6, alpha=0.7)
SINGLET, TRIPLET = singlet_and_triplet()
FILTER = EnergyFilter(ENCODING, -2.0, -1.0, 0.9, error=0.1, weighted_from=-2.9)

CIRCUITS = [
    *(PhaseEstimation(ENCODING, steps=steps) for steps in (1, 2, 8, 13, 10**6)),
    TimeEvolution(ENCODING, 1.3, error=1e-3),
    FILTER,
    EnergyFilter(ENCODING, -1.0, 0.5, 1.2, error=0.1),
    HadamardTest(ENCODING, SINGLET, TRIPLET[1]),
    PopulationMeasurement(ENCODING, SINGLET, TRIPLET, 0.2, evolution_error=1e-3),
    AmplitudeEstimation(CouplingMeasurement(ENCODING, SINGLET, TRIPLET), 1e-3),
    AmplitudeEstimation(AbsorptionMeasurement(FILTER, [DIPOLE] * 3, SINGLET), steps=3),
]


@pytest.mark.parametrize("bloq", CIRCUITS, ids=str)
def test_call_graph_counts_the_flattened_circuit(bloq):
    assert counted(bloq) == flattened(bloq)


@pytest.mark.parametrize("bloq", CIRCUITS, ids=str)
def test_one_gradient_is_prepared(bloq):
    for shared in (False, True):
        variant = attrs.evolve(bloq, shared_gradient=shared)
        stops = pb.PhaseGradient | pb.PBDoubleFactorized | pb.PBOneBody | Ry
        _, calls = variant.call_graph(keep=lambda callee, stops=stops: isinstance(callee, stops))
        assert calls.get(pb.PhaseGradient(6), 0) == (not shared)
        assert all(getattr(callee, "shared_gradient", True) for callee in calls)


@pytest.mark.parametrize("spec", DOC_SPECS, ids=lambda spec: spec.bloq_cls.__name__)
def test_examples_decompose_serialize_and_have_symbolic_costs(spec):
    small, symbolic = (example() for example in spec.examples)
    assert_valid_bloq_decomposition(small)
    assert small in bloqs_from_proto(bloqs_to_proto(small, max_depth=0))
    assert pb.toffoli_count(symbolic).free_symbols
    assert get_cost_value(symbolic, QubitCount()).free_symbols
    assert symbolic.decompose_bloq().signature == symbolic.signature


@pytest.mark.parametrize(
    ("make", "value", "tolerance"),
    [
        (lambda x: PhaseEstimation(ENCODING, steps=x), 1001, 1e-5),
        (lambda x: PhaseEstimation(ENCODING, x), 1e-3, 1e-5),
        (lambda x: TimeEvolution(ENCODING, x), 1e4, 2e-3),
        (lambda x: EnergyFilter(ENCODING, 0.01, 0.5, x), 1e-3, 1e-4),
        (lambda x: EnergyFilter(ENCODING, 0.01, 0.5, 1e-3, error=x), 1e-3, 0),
        (lambda x: DeterminantSum.from_sizes(4, x), 7, 0),
        (lambda x: AmplitudeEstimation(HadamardTest(ENCODING, SINGLET, SINGLET), x), 1e-3, 1e-5),
    ],
)
def test_symbolic_costs_give_the_numeric_ones(make, value, tolerance):
    x = sympy.Symbol("x")
    for cost in (pb.toffoli_count, lambda bloq: get_cost_value(bloq, QubitCount())):
        substituted = float(sympy.sympify(cost(make(x))).subs(x, value))
        np.testing.assert_allclose(substituted, cost(make(value)), rtol=tolerance)
