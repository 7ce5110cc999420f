import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st
from qualtran.bloqs.basic_gates import Ry

import pb_bloqs as pb
from pb_bloqs.algorithms import signal_processing
from pb_bloqs.algorithms.energy_filter import EnergyFilter
from pb_bloqs.algorithms.time_evolution import TimeEvolution
from tests.algorithms import systems
from tests.bloqs.support import random_state

UNIT = pb.PBOneBody.from_sizes(1, 0, 0, keep_bits=2, angle_bits=4, alpha=1.0)


def signal_amplitude(angles, phases):
    """⟨0|Ry·D ⋯ D·Ry|0⟩ for D = diag(z, 1/z), with z = exp(i·phase)."""
    state = np.outer([1, 0j], np.ones_like(phases))
    for k, angle in enumerate(angles):
        state = state * np.exp(1j * np.outer([1, -1], phases)) if k else state
        cos, sin = np.cos(angle / 2), np.sin(angle / 2)
        state = [[cos, -sin], [sin, cos]] @ state
    return state[0]


@pytest.mark.parametrize("time", [0.0, 0.9, -2.0])
def test_evolution_has_its_global_phase(time):
    encoding = systems.one_body()
    block = pb.encoded_block(TimeEvolution(encoding, time, error=1e-6))
    exact = systems.function_of(encoding, lambda energy: np.exp(-1j * energy * time))
    assert np.linalg.norm(block - exact, 2) < 1e-6


def test_evolution_with_two_body_terms():
    encoding, state = systems.two_body(), random_state(16)
    evolved = pb.encoded_block(TimeEvolution(encoding, 0.2, error=1e-3), state)
    exact = systems.function_of(encoding, lambda energy: np.exp(-0.2j * energy))
    assert np.linalg.norm(evolved - exact @ state) < 1e-3


@pytest.mark.parametrize(("tau", "error"), [(0.01, 1e-9), (30, 0.5), (400, 1e-3), (400, 1e-8)])
def test_evolution_angles_hold_at_high_degree(tau, error):
    evolution, theta = TimeEvolution(UNIT, tau, error=error), np.linspace(-np.pi, np.pi, 1001)
    made = signal_amplitude(evolution._angles(evolution._coefficients()), (theta - np.pi / 2) / 2)
    assert abs(made - np.exp(-1j * tau * np.cos(theta))).max() < error


@given(st.floats(-4, 5.9), st.floats(-6, -0.5))
def test_symbolic_degree_bounds_the_least(log_tau, log_error):
    time, tau, error = sympy.Symbol("t"), 10**log_tau, 10**log_error
    bound = TimeEvolution(UNIT, time, error=error).degree.subs(time, tau)
    assert int(tau) <= TimeEvolution(UNIT, tau, error=error).degree <= bound < 1.1 * tau + 70


@pytest.mark.parametrize("window", [(-1.2, -0.3), (0.3, 1.2), (-0.6, 0.3)])
def test_filter_keeps_its_window_on_either_side_of_zero(window):
    encoding = systems.one_body()
    lowest, highest = encoding.offset + encoding.alpha * np.array(window)
    energy_filter = EnergyFilter(encoding, lowest, highest, 0.5 * encoding.alpha, error=0.05)
    block = pb.encoded_block(energy_filter)
    response = systems.function_of(encoding, energy_filter.response)
    assert np.linalg.norm(block - response, 2) < 1e-6
    energies, vectors = np.linalg.eigh(systems.matrix(encoding))
    sharp = abs(energies - [[lowest], [highest]]).min(axis=0) > 0.25 * encoding.alpha
    inside = (lowest < energies) & (energies < highest)
    assert (sharp & ~inside).any()
    assert abs(block @ vectors - vectors * inside)[:, sharp].max() < 0.05


def test_filter_with_two_body_terms():
    encoding, state = systems.two_body(), random_state(16)
    lowest, highest = encoding.offset + encoding.alpha * np.array([-1.5, -0.5])
    energy_filter = EnergyFilter(encoding, lowest, highest, 0.9 * encoding.alpha, error=0.3)
    exact = systems.function_of(encoding, energy_filter.response) @ state
    assert np.linalg.norm(exact) > 0.1
    np.testing.assert_allclose(pb.encoded_block(energy_filter, state), exact, atol=1e-6)


@given(st.floats(-1.2, 0.95), st.floats(0.05, 1), st.floats(0.2, 1), st.floats(-8, -0.31))
def test_filter_meets_its_error_and_has_angles(lowest, width, edge_share, log_error):
    highest, resolution, error = max(lowest, -1) + width, edge_share * width, 10**log_error
    energy_filter = EnergyFilter(UNIT, lowest, highest, resolution, error=error)
    energies = np.cos(np.linspace(0, np.pi, 20 * energy_filter.degree))
    sharp = abs(energies - [[lowest], [highest]]).min(axis=0) >= resolution / 2
    miss = energy_filter.response(energies) - ((lowest < energies) & (energies < highest))
    assert abs(miss[sharp]).max(initial=0) < 0.75 * error
    if energy_filter.degree < 1000:
        assert energy_filter._sequence._steps


def test_filter_angles_hold_at_high_degree():
    energy_filter = EnergyFilter(UNIT, -0.7, -0.5, 0.04, error=1e-6)
    assert 500 < energy_filter.degree < 1000
    theta, doubled = np.linspace(0, np.pi, 501), np.append(2 * energy_filter._coefficients(), 0)
    same, other = (signal_amplitude(energy_filter._angles(doubled[k::2]), theta) for k in (0, 1))
    made = (same + other * np.exp(1j * theta)) / 2
    np.testing.assert_allclose(made, energy_filter.response(np.cos(theta)), atol=1e-7)


def test_weighted_filter_follows_the_root_of_the_excitation_energy():
    energy_filter = EnergyFilter(UNIT, -0.6, -0.5, 0.01, error=1e-4, weighted_from=-0.9)
    energies = np.array([-0.9, -0.59, -0.55, -0.51, 0.55])
    expected = [0, 0.31 / 0.4, 0.35 / 0.4, 0.39 / 0.4, 0]
    np.testing.assert_allclose(energy_filter.response(energies), np.sqrt(expected), atol=1e-4)


def test_many_rotations_are_each_finer():
    evolution = TimeEvolution(UNIT, 1e9, error=1e-6)
    calls = evolution._sequence.bloq_counts()
    assert 0 < sum(n * bloq.eps for bloq, n in calls.items() if isinstance(bloq, Ry)) < 1e-6 / 7


def test_large_costs_need_no_angles(monkeypatch):
    monkeypatch.delattr(signal_processing, "rotation_angles")
    encoding = pb.PBDoubleFactorized.from_sizes(8, 20, 90, keep_bits=8, angle_bits=12, alpha=100)
    step = pb.estimate(encoding).toffolis_per_step
    evolution = TimeEvolution(encoding, 1e6, error=1e-3)
    assert 2e8 * step < pb.toffoli_count(evolution) < 2.1e8 * step
    clear, across = (EnergyFilter(encoding, lowest, 0.2, 1e-3) for lowest in (0.1, -0.1))
    assert 1 < pb.toffoli_count(clear) / (clear.degree * step) < 1.1
    assert 2 < pb.toffoli_count(across) / (across.degree * step) < 2.1


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: EnergyFilter(UNIT, 0.5, 0.5, 0.1), "is empty"),
        (lambda: EnergyFilter(UNIT, 1.5, 2.5, 0.1), "is empty: all encoded levels"),
        (lambda: EnergyFilter(UNIT, 0.1, 0.2, 0.3), "narrower than its edges"),
        (lambda: EnergyFilter(UNIT, 0.1, 0.2, 0), "resolution"),
        (lambda: EnergyFilter(UNIT, 0.1, np.inf, 0.1), "highest"),
        (lambda: EnergyFilter(UNIT, 0.1, 0.2, 0.1, weighted_from=0.1), "above weighted_from"),
        (lambda: EnergyFilter(UNIT, 0.1, 0.2, 1e-17), "unreachable"),
        (lambda: EnergyFilter(UNIT, 0.1, 0.2, 0.1).response(2), "within alpha"),
        (lambda: TimeEvolution(UNIT, 1.0, error=1e-12), "unreachable"),
        (lambda: TimeEvolution(UNIT, 1.0, error=0), "positive"),
        (lambda: TimeEvolution(UNIT, 1j), "real"),
        (lambda: TimeEvolution(UNIT, 1e5)._sequence.decompose_bloq(), "costed, but not decomposed"),
    ],
)
def test_bad_input_names_its_cause(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()
