"""Vallado's examples, Canales, Howell and Fantino (2021), and scipy on Kepler's problem."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

import torusweep as ts
from torusweep.models.frames import turn, turned
from torusweep.transfers.bridges import join
from torusweep.transfers.pareto import beaten_share, pareto_front


def kepler(state, time):
    def rates(_, y):
        return [*y[3:], *(-y[:3] / np.linalg.norm(y[:3]) ** 3)]

    return solve_ivp(rates, (0, time), state, "DOP853", rtol=1e-12, atol=1e-13).y[:, -1]


def test_vallados_lambert_arc_and_elements():
    """Vallado's examples 7-5 and 2-5."""
    first, _ = ts.lambert([15945.34, 0, 0], [12214.83899, 10249.46731, 0], 76 * 60, 398600.4418)
    np.testing.assert_allclose(first, [2.058913, 2.915965, 0], atol=2e-6)
    state = [6524.834, 6862.875, 6448.296, 4.901327, 5.533756, -1.976341]
    found = ts.Elements.of(state, 398600.4418)
    angles = np.degrees([found.inclination, found.node, found.argument, found.anomaly]) % 360
    np.testing.assert_allclose(
        [found.eccentricity, *angles], [0.83285, 87.87, 227.89, 53.38, 92.335], atol=0.01
    )
    np.testing.assert_allclose(found.states(), state)


def test_lambert_transfers_to_venus():
    """Venus Express left on 2005-11-09 and took 153 days. Near such a window, the cost is near Hohmann's 5.2 km/s."""
    near, far = (
        ts.lambert_transfers("sun-earth", "sun-venus", "2005-11-09", 153, offset_days=d) for d in (0, 290)
    )
    assert 5200 < near["dv_mps"].item() < 8000 < 15_000 < far["dv_mps"].item()


def test_hohmann_to_mars():
    cost, seconds = ts.hohmann(149597892.175, 227940827.239, 1.327124400419393e11)
    assert (round(cost, 3), round(seconds / 86400, 2)) == (5.594, 258.87)


@pytest.mark.parametrize("tilt", [0.0, 0.02])
@pytest.mark.parametrize(("burns", "radius"), [(1, 1.35), (2, 1.6)])
@pytest.mark.parametrize("way", [1, -1])
def test_conics_join_where_and_when_scipy_says(tilt, burns, radius, way):
    ends = np.array([[1, 0, 0, 0.05, 1.06, tilt], [radius, 0.1, 0, 0.04, 0.97 * radius**-0.5, -tilt / 3]])[
        ::way
    ]
    one, other = (ts.Elements.of(end[None], 1.0) for end in ends)
    found = join(one, other, burns)
    assert len(found["pair"]) and found["gap"].max() < 1e-9
    for costs, duration, angle in zip(found["burns"], found["duration"], found["turn"], strict=True):
        start, end = ends[0], turned(turn(2, angle), ends[1])
        if burns == 2:
            # Move the inner end through its tangential burn at periapsis.
            inner, conic, cost = (start, one, costs[0]) if way > 0 else (end, other, costs[1])
            wait = conic.time_between(*(conic.anomaly, 0.0)[::way])[0]
            inner = kepler(inner, way * wait)
            inner[3:] *= 1 + cost / np.linalg.norm(inner[3:])
            start, end, duration = (
                (inner, end, duration - wait) if way > 0 else (start, inner, duration - wait)
            )
        forth, back = (
            solve_ivp(
                lambda _, y: [*y[3:], *(-y[:3] / np.linalg.norm(y[:3]) ** 3)],
                span,
                state,
                "DOP853",
                dense_output=True,
                rtol=1e-11,
                atol=1e-12,
            ).sol
            for span, state in (((0, duration), start), ((duration, 0), end))
        )
        times = np.linspace(0, duration, 40_001)
        apart = forth(times) - back(times)
        meeting = np.linalg.norm(apart[:3], axis=0).argmin()
        assert np.linalg.norm(apart[:3, meeting]) < 1e-4
        assert np.linalg.norm(apart[3:, meeting]) == pytest.approx(
            costs[int(burns == 2 and way > 0)], abs=1e-5
        )


def test_fronts():
    dv, days = np.array([3.0, 1, 2, 2.5, 1]), np.array([1.0, 3, 2, 2.5, 4])
    assert pareto_front(dv, days).tolist() == [0, 2, 1]
    assert beaten_share(dv, days, (1, 1), (4, 4)) == pytest.approx(6 / 9)


@pytest.mark.parametrize(
    ("end", "duration"),
    [([0.3, -1.4, 0.5], 6.0), ([-2, 1e-3, 1e-3], 5.0), ([0, 3, 1], 0.4), ([0.2, 0.1, -2], 30.0)],
    ids=["the long way", "nearly opposite", "hyperbolic", "steep and slow"],
)
def test_a_lambert_arc_is_prograde_and_arrives(end, duration):
    first, last = ts.lambert([1, 0, 0], end, duration, 1.0)
    assert first[1] > 0
    np.testing.assert_allclose(kepler([1, 0, 0, *first], duration), [*end, *last], atol=1e-8)


def test_hohmann_inwards():
    cost, duration = ts.hohmann(5.0, 0.5, 1.0)
    apoapsis_speed = np.sqrt(2 * 0.5 / (5.0 * 5.5))
    end = kepler([5, 0, 0, 0, apoapsis_speed, 0], duration)
    np.testing.assert_allclose(end[:2], [-0.5, 0], atol=1e-9)
    assert cost == pytest.approx(5**-0.5 - apoapsis_speed + abs(end[4]) - 0.5**-0.5)


@pytest.mark.parametrize(
    "state",
    [
        [1, 0.2, 0.1, -0.9, 1.4, 0.6],
        [0.6, 0.8, 0, 0.9, -0.5, 0],
        [0, 1, 0, -1, 0, 0],
        [1, 0, 0, -0.3, 0, 0.2],
    ],
    ids=["hyperbolic", "retrograde in the plane", "circular", "polar and narrow"],
)
def test_elements_give_scipys_trajectory(state):
    elements = ts.Elements.of(state, 1.0)
    angles = [elements.node, elements.inclination, elements.argument + elements.anomaly]
    np.testing.assert_allclose(
        Rotation.from_euler("ZXZ", angles).apply([np.linalg.norm(state[:3]), 0, 0]), state[:3], atol=1e-12
    )
    later = elements.anomaly + 1.5
    np.testing.assert_allclose(
        kepler(state, elements.time_between(elements.anomaly, later)), elements.states(later), atol=1e-7
    )
    periapsis = kepler(state, elements.time_between(elements.anomaly, 0.0))
    assert np.linalg.norm(periapsis[:3]) == pytest.approx(elements.periapsis)
    energy = np.dot(state[3:], state[3:]) / 2 - 1 / np.linalg.norm(state[:3])
    assert elements.semi_major == pytest.approx(-0.5 / energy)
    assert elements.apoapsis == pytest.approx(-1 / energy - elements.periapsis if energy < 0 else np.inf)


def test_elements_refuse_what_is_no_state_or_mass():
    with pytest.raises(ts.InputError, match="gm must be a positive"):
        ts.Elements.of([1, 0, 0, 0, 1, 0], -1)
    with pytest.raises(ts.InputError, match="three positions"):
        ts.Elements.of([1, 0, 0, 1], 1)
