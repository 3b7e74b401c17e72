"""The integrator on the CR3BP. The reference is scipy (support.references) unless a test says otherwise."""

import numpy as np
import pytest
import sympy
from support.references import cr3bp_flow

from torusweep.kernels.compiler import compile_equations
from torusweep.kernels.equations import Equations
from torusweep.kernels.flow import Flow
from torusweep.kernels.generation import nystrom_tableau as tableau
from torusweep.kernels.integration.integrator import Status
from torusweep.kernels.lanes import LANES
from torusweep.models.cr3bp import CR3BP

MU = 0.0121505856
MODEL = CR3BP(MU)
NEAR_HALO = np.array([1.1737, 0.0, -0.0788, 0.0, -0.1839, 0.0])


def cloud(count):
    return NEAR_HALO + 1e-3 * np.random.default_rng(1).standard_normal((count, 6))


def observed_order(flow, state, duration, counts, exact):
    # With a tolerance that rejects nothing, samples closer than the first step force equal steps.
    errors = []
    for count in counts:
        arcs = flow.propagate(state, duration, fractions=np.arange(1, count + 1) / count, tolerance=1e3)
        assert arcs.steps == count
        errors.append(np.abs(arcs.states - exact).max())
    return -np.polyfit(np.log(counts), np.log(errors), 1)[0]


def oscillator(spin, drag):
    """z'' = -2i·spin·z' - drag·z' - 900 z, its flow, and its closed form from z = 1 and z' = 5i."""
    x, y, u, v = states = sympy.symbols("x y u v", real=True)
    rates = u, v, 2 * spin * v - drag * u - 900 * x, -2 * spin * u - drag * v - 900 * y
    roots = np.roots([1, 2j * spin + drag, 900])
    modes = np.linalg.solve([[1, 1], roots], [1, 5j]) * np.exp(roots)
    z = modes.sum()
    rate = modes @ roots
    return Flow(compile_equations(Equations(states, rates)), []), [z.real, z.imag, rate.real, rate.imag]


@pytest.mark.parametrize(("spin", "drag", "order"), [(3, 0, 12), (3, 1, 8)])
@pytest.mark.slow
def test_the_order_is_reached_against_a_closed_form(spin, drag, order):
    flow, exact = oscillator(spin, drag)
    assert flow.compiled.order == order
    assert observed_order(flow, [1, 0, 0, 5], 1.0, [21, 25, 30, 36], exact) > order - 0.5


def test_the_order_is_twelve_on_a_nonlinear_problem_against_scipy():
    state = np.array([0.2, 0.0, 0.05, 0.0, 1.6, 0.3])
    duration = 0.4
    exact = cr3bp_flow(MU, state, duration)
    assert observed_order(MODEL.flow, state, duration, [9, 11, 13, 16], exact) > 11


def test_the_nystrom_tableau_meets_its_quadrature_and_row_conditions():
    nodes = np.array(tableau.NODES)
    assert [sum(row) for row in tableau.ROWS] == pytest.approx(nodes**2 / 2, abs=2e-14)
    for weights, order in ((tableau.WEIGHTS, 12), (tableau.LOWER_WEIGHTS, 10)):
        assert weights @ np.vander(nodes, order, True) == pytest.approx(
            1 / np.arange(1, order + 1), abs=5e-16
        )


@pytest.mark.parametrize("duration", [2.0, -2.0])
def test_states_match_scipy(duration):
    states = cloud(LANES + 3)
    arcs = MODEL.flow.propagate(states, duration)
    assert arcs.finished and (arcs.time == duration).all()
    assert np.abs(arcs.states - cr3bp_flow(MU, states, duration)).max() < 1e-11


@pytest.mark.parametrize("duration", [1.5, -1.5])
def test_samples_match_scipy(duration):
    fractions = [0.0, 0.3, 0.3, 0.75, 1.0]
    samples = MODEL.flow.propagate(NEAR_HALO, duration, fractions=fractions).sampled_states
    expected = [cr3bp_flow(MU, NEAR_HALO, duration * fraction) for fraction in fractions]
    assert np.abs(samples - expected).max() < 1e-12


def test_each_trajectory_has_its_own_duration():
    durations = np.array([1.0, -0.5, 0.0, 1e-9])
    states = MODEL.flow.propagate(np.tile(NEAR_HALO, (4, 1)), durations).states
    assert np.abs(states - [cr3bp_flow(MU, NEAR_HALO, d) for d in durations]).max() < 1e-12


@pytest.mark.parametrize("duration", [3.0, -3.0])
def test_stm_is_symplectic(duration):
    stms = MODEL.flow.propagate(cloud(5), duration, stm=True).stms
    form = MODEL.symplectic_form
    for stm in stms:
        assert np.abs(stm.T @ form @ stm - form).max() < 1e-12 * np.abs(stm).max() ** 2


@pytest.mark.parametrize("duration", [2.0, -2.0])
def test_stm_matches_central_differences_of_scipy(duration):
    h = 1e-6
    ahead, behind = (cr3bp_flow(MU, NEAR_HALO + side * h * np.eye(6), duration) for side in (1, -1))
    stm = MODEL.flow.propagate(NEAR_HALO, duration, stm=True).stms
    assert np.abs(stm - (ahead - behind).T / (2 * h)).max() < 1e-7 * np.abs(stm).max()


def test_backward_stm_inverts_the_forward_one():
    out = MODEL.flow.propagate(NEAR_HALO, 2.0, stm=True)
    back = MODEL.flow.propagate(out.states, -2.0, stm=out.stms)
    assert np.abs(back.states - NEAR_HALO).max() < 1e-12
    assert np.abs(back.stms - np.eye(6)).max() < 1e-9


def test_tangents_are_linear_in_their_start():
    states = cloud(3)
    tangents = np.random.default_rng(2).standard_normal((3, 6, 2))
    expected = MODEL.flow.propagate(states, 1.0, stm=True).stms @ tangents
    assert np.abs(MODEL.flow.propagate(states, 1.0, stm=tangents).stms - expected).max() < 1e-10


@pytest.mark.parametrize("stm", [False, True])
@pytest.mark.parametrize(
    ("bad", "status"),
    [
        ([1 - MU, 0, 1e-9, 0, 0, 0], Status.COLLISION),
        ([1 - MU, 0, 0, 0, 0, 0], Status.NOT_FINITE),
        ([np.nan, 0, 0, 0, 0, 0], Status.NOT_FINITE),
        ([0.5, 0, 0, np.inf, 0, 0], Status.NOT_FINITE),
    ],
)
def test_a_failed_lane_leaves_the_others_bit_identical(bad, status, stm):
    states = cloud(2 * LANES + 1)
    clean = MODEL.flow.propagate(states, 1.0, stm=stm)
    mixed = MODEL.flow.propagate(np.insert(states, 2, bad, axis=0), 1.0, stm=stm, regularise=False)
    assert mixed.status[2] == status and not mixed.finished
    assert (np.delete(mixed.status, 2) == Status.FINISHED).all()
    assert np.array_equal(np.delete(mixed.states, 2, axis=0), clean.states)
    assert np.array_equal(np.delete(mixed.stms, 2, axis=0), clean.stms)


def test_an_unregularised_collision_is_reported_at_keplers_time_of_free_fall():
    height = 1e-4
    arcs = MODEL.flow.propagate([1 - MU, 0, height, 0, 0, 0], 1.0, fractions=[0.5, 1], regularise=False)
    assert arcs.status == Status.COLLISION
    assert arcs.time == pytest.approx(np.pi * np.sqrt(height**3 / (8 * MU)), rel=1e-6)
    assert np.isnan(arcs.sampled_states[0]).all()


@pytest.mark.parametrize("duration", [np.nan, np.inf])
def test_a_duration_that_is_not_finite_is_never_finished(duration):
    assert not MODEL.flow.propagate(NEAR_HALO, duration, max_steps=500).finished


def test_the_step_limit_is_a_status():
    arcs = MODEL.flow.propagate(NEAR_HALO, 3.0, max_steps=5)
    assert arcs.status == Status.TOO_MANY_STEPS
    assert np.abs(arcs.states - cr3bp_flow(MU, NEAR_HALO, float(arcs.time))).max() < 1e-12


def test_an_empty_batch_gives_empty_results():
    assert MODEL.flow.propagate(np.empty((0, 6)), 1.0, stm=True).stms.shape == (0, 6, 6)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"states": np.zeros(5)}, "6 components"),
        ({"tolerance": 0.0}, "tolerance"),
        ({"fractions": [0.5, 0.2, 1]}, "fractions"),
        ({"fractions": [0.5]}, "fractions"),
        ({"stm": np.eye(5)}, "6 rows"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        MODEL.flow.propagate(**{"states": NEAR_HALO, "duration": 1.0, **arguments})
