"""Periods, drifts and formations at any inclination, against scipy's flights in inertial axes."""

import numpy as np
import pytest
from support.surveys import surveyed
from support.zonal import zonal_energy, zonal_solution

import torusweep as ts

#: Mars's GM, radius, J2 and J3, rounded: a planet that has no preset.
MARS = {"gm_km3_s2": 42828.37, "radius_km": 3396.0, "j2": 1.96e-3, "j3": 3.15e-5}


def harmonics(model):
    return [model.parameters[f"j{degree}"] for degree in range(2, 6)]


def node_longitude(state):
    momentum = np.cross(state[:3], state[3:])
    return np.arctan2(momentum[0], -momentum[1])


def offsets(model, chief, deputy, times):
    """The deputy's place from the chief's: radial, along the track and across it."""
    chief, deputy = (
        zonal_solution(harmonics(model), state, times[-1], t_eval=times).y.T for state in (chief, deputy)
    )
    radial = chief[:, :3] / np.linalg.norm(chief[:, :3], axis=1, keepdims=True)
    across = np.cross(chief[:, :3], chief[:, 3:])
    across /= np.linalg.norm(across, axis=1, keepdims=True)
    apart = (deputy - chief)[:, :3]
    return np.column_stack(
        [(apart * axis).sum(axis=1) for axis in (radial, np.cross(across, radial), across)]
    )


def small_oscillation_angle(model, orbit):
    """The angle of the orbit's complex multiplier, by central differences of scipy's flights."""

    def after_a_period(state):
        x, y, z, vx, vy, vz = zonal_solution(harmonics(model), model.lift(state), orbit.period).y[:, -1]
        return np.array([np.hypot(x, y), z, (x * vx + y * vy) / np.hypot(x, y), vz])

    steps = 1e-5 * np.eye(4)
    monodromy = [(after_a_period(orbit.state + d) - after_a_period(orbit.state - d)) / 2e-5 for d in steps]
    return np.arccos((np.trace(monodromy) - 2) / 2)


def mean_step(values):
    """The mean difference of a quasi-periodic sequence, weighted by a bump so that it converges quickly."""
    steps = np.diff(values)
    fractions = (np.arange(len(steps)) + 0.5) / len(steps)
    return np.average(steps, weights=np.exp(-1 / (fractions * (1 - fractions))))


def flown_periods(model, state, duration):
    """The mean nodal period, node drift and anomalistic period of scipy's flight."""
    flight = zonal_solution(harmonics(model), state, duration)
    nodes = flight.y_events[0]
    longitudes = np.unwrap(np.arctan2(nodes[:, 1], nodes[:, 0]))
    return mean_step(flight.t_events[0]), mean_step(longitudes), mean_step(flight.t_events[1])


@pytest.mark.parametrize(
    ("settings", "hz", "energy"),
    [
        pytest.param({"body": "earth"}, 1e-4, -0.44, id="0.005 degrees from polar"),
        pytest.param({"body": "earth"}, -0.15, -0.44, id="near sun-synchronous"),
        pytest.param({"body": "earth"}, 2.5707, -0.0756, id="near geostationary"),
        pytest.param({"body": "kw4"}, -1.1, -0.3, id="retrograde at KW4"),
        pytest.param({"body": "kw4"}, 0.05, -0.3, id="steep at KW4"),
        pytest.param(MARS, 0.3, -0.4, id="Mars"),
    ],
)
def test_a_chief_repeats_with_its_period_and_drift(settings, hz, energy):
    model = ts.Zonal(hz=hz, **settings)
    chief = ts.pseudo_circular(model, energy)
    periods = ts.zonal_periods(chief)
    start = model.lift(chief.state)
    assert zonal_energy(harmonics(model), start) == pytest.approx(energy, abs=1e-12)
    assert np.cross(start[:3], start[3:])[2] == pytest.approx(hz, rel=1e-12)

    flight = zonal_solution(harmonics(model), start, periods.nodal)
    np.testing.assert_allclose(flight.y[:, -1], model.lift(chief.state, periods.node_drift), atol=2e-10)
    # It is as round as the harmonics allow: J3 forces an eccentricity of up to J3/2J2.
    j2, j3, *_ = np.abs(harmonics(model))
    np.testing.assert_allclose(np.linalg.norm(flight.y[:3], axis=0), -0.5 / energy, rtol=j2 + j3 / (2 * j2))
    # The longitude gains a turn, and the drift, in a nodal period.
    gained = abs(np.copysign(2 * np.pi, hz) + periods.node_drift)
    assert periods.sidereal == pytest.approx(periods.nodal * 2 * np.pi / gained, rel=1e-12)


@pytest.mark.parametrize("hz", [0.9, 0.3, -0.3, 1e-4])
def test_the_periapsis_turns_backwards_past_the_critical_inclination(hz):
    """The closed form is the first-order rate, 3πJ2(5cos²i - 1)/(2a²) in a period."""
    model = ts.Zonal(body="earth", hz=hz)
    axis = 0.5 / 0.44
    expected = 1.5 * np.pi * model.parameters["j2"] * (5 * hz**2 / axis - 1) / axis**2
    assert ts.zonal_periods(ts.pseudo_circular(model, -0.44)).periapsis_drift == pytest.approx(
        expected, rel=2e-3
    )


@pytest.mark.parametrize(
    ("settings", "hz", "match", "size"),
    [
        (MARS, -0.15, "period", 0.05),
        pytest.param(MARS, -0.15, "drift", 0.05, marks=pytest.mark.validation),
        pytest.param({"body": "kw4"}, 0.003, "drift", 0.1, marks=pytest.mark.validation),
        pytest.param({"body": "kw4"}, 0.1, "energy", 0.15, marks=pytest.mark.validation),
    ],
)
def test_a_steep_deputy_has_its_size_its_drift_and_its_relative_motion(settings, hz, match, size):
    model = ts.Zonal(hz=hz, **settings)
    pair = ts.formation(ts.pseudo_circular(model, -0.33), size, match)
    periods = ts.zonal_periods(pair.deputy)
    angles = 2 * np.pi * np.arange(12) / 12
    starts = pair.deputy.model.lift(pair.deputy.states(0.0, angles))
    ends = [zonal_solution(harmonics(model), start, periods.nodal).y[:, -1] for start in starts]
    turns = [node_longitude(end) - node_longitude(start) for start, end in zip(starts, ends, strict=True)]
    assert np.angle(np.exp(1j * np.array(turns))).mean() == pytest.approx(periods.node_drift, abs=1e-9)
    distances = np.linalg.norm(starts[:, :3], axis=1)
    assert np.sqrt(2) * distances.std() / distances.mean() == pytest.approx(size, rel=0.03)

    chief, deputy = pair.states(angle=1.0, lead_deg=2.0)
    assert np.degrees(node_longitude(chief) - node_longitude(deputy)) == pytest.approx(2.0)
    np.testing.assert_allclose(
        pair.relative_motion(20.0, 9, start=5.0, angle=1.0, lead_deg=2.0),
        offsets(model, chief, deputy, np.linspace(5.0, 25.0, 9)),
        atol=1e-9,
    )


@pytest.mark.validation
@pytest.mark.parametrize(("hz", "match", "size"), [(-1.1, "period", 0.1), (1.1, "drift", 0.1)])
def test_every_column_of_a_formation(hz, match, size, tmp_path):
    """At KW4 the periapsis goes round in 20 periods, so that means over 150 are good to 1e-5."""
    days = 30.0
    stages = {
        "chief": {"kind": "orbits", "family": "pseudo-circular", "jacobi": 0.66, "max_multiple": 0},
        "pair": {"kind": "formations", "source": "chief", "match": match, "size": size, "days": days},
        "alone": {"kind": "formations", "source": "chief", "match": "none"},
    }
    atlas = surveyed({"model": {"kind": "zonal", "body": "kw4", "hz": hz}, "stages": stages}, tmp_path)
    model = atlas.model(0)
    row = atlas.row("formations", 0)
    assert (row["status"], row["match"], row["size"], row["orbit_id"]) == ("found", match, size, 0)
    assert 0 < row["error"] < 1e-9

    for craft, count in (("chief", 5), ("deputy", 150)):
        state = row[f"{craft}_state"]
        nodal, drift, anomalistic = flown_periods(model, state, count * row[f"{craft}_nodal"])
        assert row[f"{craft}_hz"] == pytest.approx(np.cross(state[:3], state[3:])[2], rel=1e-10)
        assert row[f"{craft}_energy"] == pytest.approx(zonal_energy(harmonics(model), state), abs=1e-9)
        assert row[f"{craft}_nodal"] == pytest.approx(nodal, rel=1e-5)
        assert row[f"{craft}_node_drift_deg"] == pytest.approx(np.degrees(drift), rel=1e-4)
        turns = abs(np.sign(hz) + drift / (2 * np.pi))
        assert row[f"{craft}_sidereal"] == pytest.approx(nodal / turns, rel=1e-5)
    assert row["deputy_anomalistic"] == pytest.approx(anomalistic, rel=1e-5)
    # At this inclination the periapsis advances.
    advance = small_oscillation_angle(model, atlas.orbit(0))
    assert row["chief_anomalistic"] == pytest.approx(
        row["chief_nodal"] / (1 - advance / (2 * np.pi)), rel=1e-6
    )

    window = 30 * row["chief_nodal"]
    starts = [0.0, days * 86400 / model.time_s - window]
    for name, start in zip(("first", "last"), starts, strict=True):
        apart = offsets(model, row["chief_state"], row["deputy_state"], start + np.linspace(0, window, 4000))
        greatest = np.linalg.norm(apart, axis=1).max() * model.length_km
        assert row[f"{name}_separation_km"] == pytest.approx(greatest, rel=2e-3)

    alone = atlas.row("formations", 1)
    assert zonal_energy(harmonics(model), alone["chief_state"]) == pytest.approx(-0.33, abs=1e-12)
    assert alone["chief_nodal"] == row["chief_nodal"] and np.isnan(alone["deputy_nodal"])
