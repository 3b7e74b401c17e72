"""Located events, against scipy's (support.references) or the closed form of an oscillator."""

import numpy as np
import pytest
from support.references import cr3bp_flow, cr3bp_solution
from support.toy_equations import driven_spring

from torusweep.kernels import events
from torusweep.kernels.compiler import compile_equations
from torusweep.kernels.flow import Flow
from torusweep.kernels.integration.integrator import Status
from torusweep.models.cr3bp import CR3BP

MU = 0.0121505856
MODEL = CR3BP(MU)
MOON = np.array([1 - MU, 0, 0])
LUNAR_ORBIT = np.array([1 - MU + 0.05, 0.01, 0.02, -0.05, 0.33, 0.1])
BOTH_WAYS = pytest.mark.parametrize("sign", [1, -1])


@pytest.fixture(scope="module")
def oscillator():
    """x'' = -x."""
    return Flow(compile_equations(driven_spring), [0.0, 0.0, 1.0])


def assert_same_hits(hits, reference):
    assert len(hits.time) == len(reference.t_events[0]) > 0
    assert np.abs(hits.time - reference.t_events[0]).max() < 1e-11
    assert np.abs(hits.states - reference.y_events[0]).max() < 1e-10


@BOTH_WAYS
def test_sections_match_scipy(sign):
    normal = np.array([1.0, 0.5, 0, 0.01, 0, 0])
    hits = MODEL.flow.propagate(LUNAR_ORBIT, 2 * sign, events=[events.plane(normal, 1.0)]).hits
    assert_same_hits(hits, cr3bp_solution(MU, LUNAR_ORBIT, 2 * sign, lambda _, y: normal @ y - 1))
    assert np.abs(hits.states @ normal - 1).max() < 1e-14


@BOTH_WAYS
@pytest.mark.parametrize("direction", [-1, 0, 1])
def test_apsides_match_scipy(sign, direction):
    def radial(_, y):
        return (y[:3] - MOON) @ y[3:]

    # scipy's direction follows the integration, and ours follows time.
    radial.direction = direction * sign
    hits = MODEL.flow.propagate(LUNAR_ORBIT, 2 * sign, events=[events.apsis(MOON, direction=direction)]).hits
    assert_same_hits(hits, cr3bp_solution(MU, LUNAR_ORBIT, 2 * sign, radial))


@BOTH_WAYS
def test_an_impact_ends_only_its_own_trajectory(sign):
    falling = np.array([1 - MU + 0.03, 0, 0.01, 0, 0, 0])
    radius = 0.0045

    def height(_, y):
        return np.linalg.norm(y[:3] - MOON) - radius

    height.terminal = True
    arcs = MODEL.flow.propagate([falling, LUNAR_ORBIT], sign, events=[events.impact(MOON, radius)])
    assert arcs.status.tolist() == [Status.STOPPED_BY_EVENT, Status.FINISHED]
    assert_same_hits(arcs.hits, cr3bp_solution(MU, falling, sign, height))
    assert np.array_equal(arcs.states[0], arcs.hits.states[0])


@BOTH_WAYS
@pytest.mark.parametrize("depth", [1e-3, 1e-6, 1e-9, -1e-9, -1e-6])
def test_a_grazing_impact_is_told_from_a_near_miss(sign, depth):
    periapsis = 0.005
    start = cr3bp_flow(MU, [1 - MU + periapsis, 0, 0, 0, 1.5, 1.2], -0.03 * sign)
    radius = periapsis * (1 + depth)
    arcs = MODEL.flow.propagate(start, 0.06 * sign, events=[events.impact(MOON, radius)])
    assert arcs.status == (Status.STOPPED_BY_EVENT if depth > 0 else Status.FINISHED)
    if depth > 0:
        assert abs(arcs.time) < 0.03
        assert np.linalg.norm(arcs.states[:3] - MOON) == pytest.approx(radius, abs=1e-15)


@BOTH_WAYS
@pytest.mark.parametrize("depth", [1e-2, 1e-4, 1e-6, 1e-8, 1e-10])
def test_both_crossings_of_a_graze_are_found(oscillator, sign, depth):
    # x = sin(t + phase) crosses 1 - depth twice, far less than a step apart.
    phases = np.linspace(-1, 1, 41)
    starts = np.column_stack([np.sin(phases), sign * np.cos(phases)])
    hits = oscillator.propagate(starts, 3.0 * sign, events=[events.plane([1], 1 - depth)]).hits
    half = np.arccos(1 - depth)
    assert hits.trajectory.tolist() == np.repeat(np.arange(41), 2).tolist()
    expected = (np.pi / 2 - phases[:, None] + [-half, half]).ravel()
    assert np.abs(sign * hits.time - expected).max() < 1e-13 / half


@BOTH_WAYS
@pytest.mark.parametrize(("direction", "half_turns"), [(0, [1, 2, 3]), (1, [2, 4, 6]), (-1, [1, 3, 5])])
def test_the_third_crossing_of_sine_ends_the_arc(oscillator, sign, direction, half_turns):
    section = events.plane([1], direction=direction, stop_after=3)
    arcs = oscillator.propagate([0, 1], 30.0 * sign, events=[section])
    assert arcs.status == Status.STOPPED_BY_EVENT and arcs.time == arcs.hits.time[-1]
    assert arcs.hits.time == pytest.approx(sign * np.pi * np.array(half_turns), abs=1e-12)


def test_many_events_come_in_order_with_the_rotation_as_their_stm(oscillator):
    surfaces = [events.plane([1]), events.plane([0, 1])]
    hits = oscillator.propagate([0, 1], 40.0, stm=True, events=surfaces).hits
    turns = np.arange(1, 26)
    assert hits.event.tolist() == (turns % 2).tolist()
    assert hits.time == pytest.approx(turns * np.pi / 2, abs=1e-12)
    cos, sin = np.cos(hits.time), np.sin(hits.time)
    assert np.abs(hits.stms - np.moveaxis([[cos, sin], [-sin, cos]], -1, 0)).max() < 1e-12


@pytest.mark.parametrize("gap", [0.0, 1e-12, 1e-6])
def test_surfaces_that_nearly_coincide_are_both_reported(oscillator, gap):
    surfaces = [events.plane([1], 0.5 + gap), events.plane([1], 0.5)]
    hits = oscillator.propagate([0, 1], 1.0, events=surfaces).hits
    assert sorted(hits.event) == [0, 1]
    assert hits.time == pytest.approx(np.arcsin([0.5, 0.5 + gap]), abs=1e-13)


@pytest.mark.parametrize("event", [events.plane([1], direction=2), events.plane([0, 0, 1])])
def test_a_bad_event_is_refused(oscillator, event):
    with pytest.raises(ValueError, match="event"):
        oscillator.propagate([0, 1], 1.0, events=[event])
