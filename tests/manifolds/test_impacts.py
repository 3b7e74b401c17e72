"""Impacts on meshes, ellipsoids and bodies in elliptic frames, against scipy's flights in kilometres and seconds."""

from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation
from support.inertial import Z, ellipsoid_gravity, inertial_flight, inertial_start, mean_anomaly, tide
from support.meshes import BILOBED, BRICK, HORSESHOE, KLEOPATRA

import torusweep as ts
from torusweep.manifolds.arcs import ManifoldArcs

GM, RATE = KLEOPATRA.values()


def assert_impact(found, k, position, velocity, normal, spin, meridian=1):
    """From a state in the body's axes, in km and km/s."""
    momentum = np.cross(position, velocity + spin * np.cross(Z, position))
    expected = {
        "latitude_deg": np.degrees(np.arcsin(position[2] / np.linalg.norm(position))),
        "longitude_deg": np.angle(meridian * complex(*position[:2]), deg=True),
        "speed_mps": 1e3 * np.linalg.norm(velocity),
        "angle_deg": np.degrees(
            np.arcsin(abs(normal @ velocity) / np.linalg.norm(normal) / np.linalg.norm(velocity))
        ),
        "inclination_deg": np.degrees(np.arccos(momentum[2] / np.linalg.norm(momentum))),
    }
    assert {name: found[name][k] for name in expected} == pytest.approx(expected, abs=2e-3)


@cache
def vertical_orbit(blocks):
    model = ts.Polyhedron(**blocks.mesh(), **KLEOPATRA)
    return ts.family(model, "vertical", point=2, max_members=14)[-1]


def flight_about(blocks, model, start, duration):
    """Until the first block, in steps too short to jump a corner."""

    def rates(_, y):
        frame = RATE**2 * y[:3] * [1, 1, 0] - 2 * RATE * np.array([-y[4], y[3], 0])
        return np.append(y[3:], GM * blocks.gravity(y[:3]) + frame)

    def height(_, y):
        return blocks.height(y[:3])

    height.terminal = True
    start_km = start * np.repeat([model.length_km, model.length_km * RATE], 3)
    span = 0, duration / RATE
    return solve_ivp(
        rates, span, start_km, "DOP853", rtol=1e-11, atol=1e-13, events=height, max_step=0.2 / RATE
    )


@pytest.mark.parametrize(
    ("blocks", "kind"),
    [
        (BRICK, "unstable"),
        (HORSESHOE, "stable"),
        pytest.param(BILOBED, "unstable", marks=pytest.mark.validation),
    ],
    ids=["brick", "horseshoe", "bilobed"],
)
def test_arcs_end_at_their_first_contact_with_a_mesh(blocks, kind):
    orbit = vertical_orbit(blocks)
    model = orbit.model
    arcs = ts.Manifold(orbit, kind).arcs(24, side="towards", duration=14)
    found = ts.impacts(arcs)
    assert len(found["arc"]) >= 12
    np.testing.assert_allclose(blocks.height(arcs.ends[found["arc"], :3] * model.length_km), 0, atol=1e-8)
    assert blocks.height(arcs.trajectories(400)[:, :-1, :3] * model.length_km).min() > 0
    for k in (1, 8):
        arc = found["arc"][k]
        flight = flight_about(blocks, model, arcs.starts[arc], 1.01 * arcs.times[arc])
        assert flight.t[-1] * RATE == pytest.approx(arcs.times[arc], abs=1e-5)
        position, velocity = np.split(flight.y[:, -1], 2)
        assert_impact(found, k, position, velocity, blocks.normal(position), RATE)


@pytest.mark.validation
def test_scattered_arcs_pass_through_a_hollow_but_through_no_rock():
    orbit = vertical_orbit(HORSESHOE)
    arcs = ts.Manifold(orbit).arcs(10, side="towards", duration=8, velocity_error=2.0, draws=20)
    places = arcs.trajectories(500)[..., :3] * orbit.model.length_km
    assert HORSESHOE.height(places).min() > -1e-7
    np.testing.assert_array_equal(HORSESHOE.height(places[:, -1]) < 1e-7, arcs.fates == "impact")
    in_the_hollow = (np.abs(places - [0, 20, 0]) < [45, 33, 27]).all(axis=-1)
    assert in_the_hollow.any()


def test_a_section_is_not_crossed_beyond_the_contact():
    orbit = vertical_orbit(BRICK)
    manifold = ts.Manifold(orbit)
    free = manifold.arcs(24, side="towards", duration=14)
    # Half of the arcs land short of this plane, and would reach it through the rock.
    level = np.median(free.trajectories(400)[..., 0].min(axis=1))
    cut = manifold.arcs(24, side="towards", duration=14, section=ts.Section.plane("x", level))
    stopped_short = free.trajectories(400)[..., 0].min(axis=1) > level
    assert stopped_short.sum() == 12
    np.testing.assert_array_equal(np.isnan(cut.crossing_times[:, 0]), stopped_short)
    np.testing.assert_allclose(cut.times[stopped_short], free.times[stopped_short], atol=1e-8)


@pytest.mark.parametrize("eccentricity", [None, pytest.param(0.05, marks=pytest.mark.slow)])
def test_impacts_on_an_ellipsoid_that_turns_uniformly(eccentricity):
    model = ts.Ellipsoid(body="phobos", axes_km=[11, 8, 6], eccentricity=eccentricity)
    axes = np.array(model.axes_km) / model.length_km
    source = ts.family(model.unforced, "vertical", point=2, max_members=10)[-1]
    manifold = ts.Manifold(ts.carry(source, model) if eccentricity else source)
    arcs = manifold.arcs(3, 2, side="towards")
    found = ts.impacts(arcs)
    anomalies = manifold.forcing_phases(arcs.points).get("phases", np.zeros((len(arcs), 1)))[:, 0]

    def acceleration(t, r, orbit):
        turn = Rotation.from_rotvec(t * Z)
        return turn.apply(ellipsoid_gravity(axes, turn.apply(r, inverse=True))) + tide(r, orbit)

    def height(t, r):
        return np.linalg.norm(Rotation.from_rotvec(-t * Z).apply(r) / axes) - 1

    assert len(found["arc"]) == len(arcs)
    for k in (1, 2):
        start = inertial_start(model, arcs.starts[k], anomalies[k])
        time, end = inertial_flight(start, acceleration, height, mean_anomaly(model, anomalies[k]))
        position, velocity = Rotation.from_rotvec(-time * Z).apply([end[:3], end[3:6] - np.cross(Z, end[:3])])
        speed_kmps = model.speed_mps / 1e3
        assert_impact(
            found,
            k,
            position * model.length_km,
            velocity * speed_kmps,
            position / axes**2,
            1 / model.time_s,
            -1,
        )


@pytest.mark.validation
def test_impacts_on_a_mesh_that_rocks_in_the_frame():
    model = ts.Polyhedron(
        **HORSESHOE.mesh(), gm_km3_s2=GM, rate_rad_s=RATE / 3, frame="hill", eccentricity=0.05
    )
    unit = model.length_km
    manifold = ts.Manifold(ts.carry(ts.family(model.unforced, "vertical", point=2, max_members=8)[-1], model))
    arcs = manifold.arcs(2, 3, side="towards")
    found = ts.impacts(arcs)
    anomalies = manifold.forcing_phases(arcs.points)["phases"][:, 0]

    def acceleration(t, r, orbit):
        turn = Rotation.from_rotvec(t * Z)
        return turn.apply(HORSESHOE.gravity(turn.apply(r, inverse=True) * unit)) * unit**2 + tide(r, orbit)

    def height(t, r):
        return HORSESHOE.height(Rotation.from_rotvec(-t * Z).apply(r) * unit)

    assert len(found["arc"]) == len(arcs)
    for k, anomaly in enumerate(anomalies):
        start = inertial_start(model, arcs.starts[k], anomaly)
        time, end = inertial_flight(start, acceleration, height, mean_anomaly(model, anomaly))
        position, velocity = (
            Rotation.from_rotvec(-time * Z).apply([end[:3], end[3:6] - np.cross(Z, end[:3])]) * unit
        )
        assert_impact(found, k, position, velocity * RATE / 3, HORSESHOE.normal(position), RATE / 3, -1)


def test_impacts_in_the_elliptic_problem_are_at_the_true_radius():
    model = ts.ER3BP(system="jupiter-europa", eccentricity=0.03, secondary_radius_km=5000.0, anomaly_deg=40.0)
    radius, mu = 5000 / model.length_km, model.mu
    manifold = ts.Manifold(
        ts.carry(ts.family(model.unforced, "vertical", point=2, max_members=10)[-1], model)
    )
    arcs = manifold.arcs(2, 3, side="towards")
    found = ts.impacts(arcs)
    anomalies = manifold.forcing_phases(arcs.points)["phases"][:, 0] + np.radians(40)

    def acceleration(_, r, orbit):
        pulls = (mu, r), (1 - mu, r + orbit), (mu - 1, orbit)
        return sum(-gm * apart / np.linalg.norm(apart) ** 3 for gm, apart in pulls)

    assert len(found["arc"]) == len(arcs)
    for k in (0, 4):
        start = inertial_start(model, arcs.starts[k], anomalies[k])
        _, end = inertial_flight(start, acceleration, lambda _, r: np.linalg.norm(r) - radius)
        rate = np.cross(end[6:9], end[9:])[2] / (end[6:9] @ end[6:9])
        turn = Rotation.from_rotvec(-np.arctan2(end[7], end[6]) * Z)
        position, velocity = turn.apply([end[:3], end[3:6] - rate * np.cross(Z, end[:3])])
        speed_kmps = model.speed_mps / 1e3
        assert_impact(
            found, k, position * model.length_km, velocity * speed_kmps, position, rate / model.time_s, -1
        )


def test_an_impact_in_the_zonal_problem_has_the_latitude_and_speed_of_its_flight_in_space():
    model = ts.Zonal(body="earth", hz=0.7)
    # On the surface at 30° north, falling at 0.1 units of speed.
    up = np.array([np.cos(np.pi / 6), np.sin(np.pi / 6)])
    ends = np.append(up, -0.1 * up)[None]
    manifold = SimpleNamespace(model=model, forcing_phases=lambda _: {})
    arcs = ManifoldArcs(
        manifold,
        np.zeros((1, 3)),
        ends,
        ends,
        np.ones(1),
        np.array(["impact"]),
        np.array(["Earth"]),
        *[None] * 3,
    )
    found = ts.impacts(arcs)
    eastward = 0.7 / up[0]
    expected = {
        "latitude_deg": 30,
        "longitude_deg": np.nan,
        "speed_mps": np.hypot(0.1, eastward) * 1e3 * (398600.4418 / 6378.137) ** 0.5,
        "angle_deg": np.degrees(np.arctan(0.1 / eastward)),
        "inclination_deg": 30,
    }
    assert {name: found[name][0] for name in expected} == pytest.approx(expected, nan_ok=True)
