"""Regularised close passes, against Kepler's closed forms, the CR3BP's invariants and scipy."""

from dataclasses import replace

import numpy as np
import pytest
import sympy
from scipy.integrate import solve_ivp
from support.references import cr3bp_flow, cr3bp_jacobi, cr3bp_solution

from torusweep.kernels.compiler import compile_equations
from torusweep.kernels.equations import Equations, PointMass
from torusweep.kernels.events import ONE, Event, apsis, impact, plane
from torusweep.kernels.flow import Flow
from torusweep.kernels.generation.ks_equations import regularised
from torusweep.kernels.integration.integrator import Status
from torusweep.kernels.lanes import LANES
from torusweep.models.cr3bp import CR3BP

MU = 0.0121505856
MODEL = CR3BP(MU)
MOON = MODEL.secondary.position
EARTH = MODEL.primary.position
DEEP = [(MOON, 1e-3), (MOON, 1e-6), (MOON, 1e-8), (EARTH, 1e-2), (EARTH, 1e-6)]
both_ways = pytest.mark.parametrize("sign", [1, -1])


def periapsis(body, distance, axis=None):
    """On a parabola, or on an ellipse with that semi-major axis."""
    gm = MU if body == MOON else 1 - MU
    speed = np.sqrt(gm * (2 / distance - (1 / axis if axis else 0)))
    return np.r_[body + distance * np.array([-2, 2, 1]) / 3, speed * np.array([2, 1, 2]) / 3]


def approach(body, distance, time=0.1):
    return MODEL.flow.propagate(periapsis(body, distance), -time).states


def pushed_kepler():
    """A point mass at the origin, and a push along y that varies in time."""
    x, y, z, vx, vy, vz, t, gm, push = sympy.symbols("x y z vx vy vz t gm push", real=True)
    pull = -gm / sympy.sqrt(x**2 + y**2 + z**2) ** 3
    rates = (vx, vy, vz, pull * x, pull * y + push * sympy.cos(40 * t), pull * z)
    return Equations((x, y, z, vx, vy, vz), rates, (gm, push), t, point_masses=(PointMass((0, 0, 0), gm),))


@pytest.fixture(scope="module")
def kepler():
    return compile_equations(pushed_kepler)


@both_ways
@pytest.mark.parametrize("eccentricity", [0.9, 1 - 1e-8, 1.0])
@pytest.mark.slow
def test_samples_and_tangents_follow_keplers_ellipse(kepler, eccentricity, sign):
    axis = 0.3
    anomaly = sign * np.array([0, 1, 2.8, 3.0, 3.3, 6, 9.3, 9.6, 12]) + np.pi
    time = axis**1.5 * (anomaly - np.pi - eccentricity * np.sin(anomaly))
    cos, sin, minor = np.cos(anomaly), np.sin(anomaly), np.sqrt((1 - eccentricity) * (1 + eccentricity))
    position = axis * np.c_[cos - eccentricity, 0.6 * minor * sin, 0.8 * minor * sin]
    velocity = (
        np.c_[-sin, 0.6 * minor * cos, 0.8 * minor * cos] / (axis**0.5 * (1 - eccentricity * cos))[:, None]
    )
    expected = np.c_[position, velocity]
    flow = Flow(kepler, [1.0, 0.0])
    # Kepler's third law: lengths times k and times by k^1.5 give another solution.
    scaling = np.c_[position, -0.5 * velocity] - 1.5 * time[:, None] * flow.field(expected)
    arcs = flow.propagate(expected[0], time[-1], fractions=np.abs(time / time[-1]), stm=scaling[0, :, None])
    assert arcs.finished and arcs.time == time[-1]
    for got, exact in (arcs.sampled_states, expected), (arcs.sampled_stms[..., 0], scaling):
        assert (np.abs(got - exact).max(axis=1) < 1e-9 * np.abs(exact).max(axis=1)).all()
    assert np.abs(arcs.states - expected[-1]).max() < 1e-12


@pytest.mark.slow
def test_each_row_keeps_its_own_start_and_duration_against_scipy(kepler):
    def field(t, y):
        return np.r_[y[3:], -y[:3] / np.linalg.norm(y[:3]) ** 3 + [0, 5 * np.cos(40 * t), 0]]

    state = [0.15, 0, 0.01, -1, 0.9, 0]
    starts = [0.0, 3.0, -7.0]
    durations = [0.1, -0.25, 0.05]
    arcs = Flow(kepler, [1.0, 5.0]).propagate([state] * 3, durations, start=starts)
    assert np.array_equal(arcs.time, np.add(starts, durations))
    for end, start, duration in zip(arcs.states, starts, durations, strict=True):
        exact = solve_ivp(field, (start, start + duration), state, "DOP853", rtol=3e-14, atol=1e-16).y[:, -1]
        assert np.abs(end - exact).max() < 1e-10


@both_ways
@pytest.mark.parametrize(("body", "distance"), DEEP)
def test_a_pass_keeps_jacobis_constant_and_the_symplectic_form_and_reverses(body, distance, sign):
    state = approach(body, distance, sign * 0.1)
    form = MODEL.symplectic_form
    out = MODEL.flow.propagate(state, sign * 0.2, stm=True)
    back = MODEL.flow.propagate(out.states, -sign * 0.2, stm=out.stms)
    size = np.abs(out.stms).max() ** 2
    assert abs(cr3bp_jacobi(MU, out.states) - cr3bp_jacobi(MU, state)) < 1e-12
    assert np.abs(out.stms.T @ form @ out.stms - form).max() < 1e-12 * size
    assert np.abs(back.states - state).max() < 1e-12
    assert np.abs(back.stms - np.eye(6)).max() < 1e-11 * size


@pytest.mark.parametrize(("body", "distance"), [(MOON, 1e-3), (EARTH, 1.5e-2)])
def test_state_and_stm_match_scipy(body, distance):
    state = approach(body, distance)
    h = 1e-6
    arcs = MODEL.flow.propagate(state, 0.2, stm=True)
    assert arcs.steps < MODEL.flow.propagate(state, 0.2, stm=True, regularise=False).steps
    assert np.abs(arcs.states - cr3bp_flow(MU, state, 0.2)).max() < 1e-11
    ahead, behind = (cr3bp_flow(MU, state + side * h * np.eye(6), 0.2) for side in (1, -1))
    assert np.abs(arcs.stms - (ahead - behind).T / (2 * h)).max() < 1e-6 * np.abs(arcs.stms).max()


@both_ways
@pytest.mark.parametrize("direction", [-1, 0, 1])
@pytest.mark.parametrize(
    ("event", "function"),
    [
        (apsis(MOON), lambda y: (y[:3] - MOON) @ y[3:]),
        (apsis(EARTH), lambda y: (y[:3] - EARTH) @ y[3:]),
        (plane([1], 1 - MU), lambda y: y[0] - 1 + MU),
        (plane([0, 0, 0, 0, 1], 0.3), lambda y: y[4] - 0.3),
        (Event(((1, 3, 3), (1, 4, 4), (-30, ONE, ONE))), lambda y: y[3] ** 2 + y[4] ** 2 - 30),
    ],
)
def test_events_over_several_passes_match_scipy(event, function, direction, sign):
    state = MODEL.flow.propagate(periapsis(MOON, 3e-4, axis=0.02), 0.05).states
    solution = cr3bp_solution(MU, state, sign * 0.5, lambda _, y: function(y))
    times = solution.t_events[0]
    states = solution.y_events[0]
    rising = np.sign([function(y + 1e-8 * MODEL.flow.field(y)) for y in states])
    times, states = times[rising * direction >= 0], states[rising * direction >= 0]
    assert len(times) >= 2
    event = replace(event, direction=direction)
    hits = MODEL.flow.propagate(state, sign * 0.5, events=[event]).hits
    assert hits.time == pytest.approx(times, abs=1e-11)
    assert hits.states == pytest.approx(states, abs=1e-9)
    stopped = MODEL.flow.propagate(state, sign * 0.5, events=[replace(event, stop_after=2)], stm=True)
    assert stopped.status == Status.STOPPED_BY_EVENT and stopped.time == pytest.approx(times[1], abs=1e-11)
    stm = MODEL.flow.propagate(state, stopped.time, stm=True).stms
    assert np.array_equal(stopped.hits.stms[-1], stopped.stms)
    assert np.abs(stopped.stms - stm).max() < 1e-8 * np.abs(stm).max()


@pytest.mark.parametrize(("body", "distance"), DEEP)
def test_a_graze_is_told_from_a_miss(body, distance):
    state = approach(body, distance)
    graze, miss = (
        MODEL.flow.propagate(state, 0.2, events=[impact(body, k * distance)], fractions=[0.1, 0.9, 1])
        for k in (1.001, 0.999)
    )
    assert miss.finished and graze.status == Status.STOPPED_BY_EVENT
    assert np.linalg.norm(graze.states[:3] - body) == pytest.approx(1.001 * distance, abs=3e-16)
    assert np.isnan(graze.sampled_states).any(axis=1).tolist() == [False, True, False]


@both_ways
@pytest.mark.parametrize("height", [1e-5, 1e-9])
def test_a_collision_bounces_at_keplers_time_of_free_fall(height, sign):
    state = [1 - MU, 0, height, 0, 0, 0]
    fall = sign * np.pi * np.sqrt(height**3 / (8 * MU))
    arcs = MODEL.flow.propagate(state, 6 * fall, events=[apsis(MOON, direction=1)])
    assert arcs.finished and arcs.states[2] == pytest.approx(height, rel=1e-11, abs=0)
    assert arcs.hits.time / fall == pytest.approx([1, 3, 5], rel=1e-11)


def test_a_start_at_a_deep_periapsis_is_its_own_first_sample_and_no_crossing():
    state = np.array([1 - MU, 1e-8, 0, np.sqrt(2 * MU / 1e-8), 0, 0])
    arcs = MODEL.flow.propagate(state, 0.05, fractions=[0, 0.01, 0.01, 1], events=[apsis(MOON)])
    assert arcs.finished and not len(arcs.hits.time)
    assert np.array_equal(arcs.sampled_states[0], state)
    assert np.array_equal(arcs.sampled_states[1], arcs.sampled_states[2])
    # The start's constant is a difference of terms of 2e6, so it is known to 1e-9.
    assert cr3bp_jacobi(MU, arcs.states) == pytest.approx((1 - MU) ** 2 + 2 * (1 - MU), abs=2e-9)


def test_the_step_limit_holds_inside_a_pass_but_spares_samples():
    state = periapsis(MOON, 1e-3, axis=2e-3)
    arcs = MODEL.flow.propagate(state, 1.0, max_steps=30)
    assert arcs.status == Status.TOO_MANY_STEPS and arcs.steps == 30
    assert np.abs(arcs.states - cr3bp_flow(MU, state, float(arcs.time))).max() < 1e-10
    assert MODEL.flow.propagate(state, arcs.time, max_steps=40, fractions=np.linspace(0, 1, 200)).finished


@pytest.mark.parametrize("duration", [np.nan, np.inf])
def test_a_duration_that_is_not_finite_is_never_finished(duration):
    assert not MODEL.flow.propagate(periapsis(MOON, 1e-4, axis=1e-3), duration, max_steps=500).finished


@pytest.mark.parametrize("stm", [False, True])
def test_a_result_is_bit_identical_whatever_shares_its_batch(stm):
    odd = [[1.17, 0, -0.08, 0, -0.18, 0], [np.nan] * 6, [*MOON, 0, 0, 0], periapsis(MOON, 1e-5, axis=0.015)]
    states = np.array([*odd, *(approach(*case) for case in DEEP)] * LANES)
    durations = np.random.default_rng(3).uniform(-0.3, 0.9, len(states))
    options = {"stm": stm, "fractions": [0.3, 0.5, 1], "events": [apsis(MOON, stop_after=12), plane([0, 1])]}
    batch = MODEL.flow.propagate(states, durations, **options)
    assert (batch.status[1:3] == Status.NOT_FINITE).all()
    for row, state in enumerate(states):
        alone = MODEL.flow.propagate(state, durations[row], **options)
        for name in ("sampled_states", "sampled_stms", "status", "time", "steps"):
            assert np.array_equal(getattr(batch, name)[row], getattr(alone, name), equal_nan=True)
        assert np.array_equal(batch.hits.states[batch.hits.trajectory == row], alone.hits.states)


def test_a_point_mass_that_is_not_in_the_equations_is_refused():
    with pytest.raises(ValueError, match="no point mass with GM 2"):
        regularised(replace(pushed_kepler(), point_masses=(PointMass((0, 0, 0), 2),)))
