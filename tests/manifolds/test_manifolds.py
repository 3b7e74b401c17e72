"""Manifolds against scipy's integrator, closed forms, and Richmond (2024)."""

import numpy as np
import pytest
from support.references import cr3bp_flow, cr3bp_jacobi, cr3bp_monodromy, cr3bp_solution

import torusweep as ts

MODEL = ts.CR3BP(0.012150584269940356, length_km=384747.99201129237, time_s=375699.86, system="earth-moon")


@pytest.fixture(scope="module")
def halos():
    return ts.family(MODEL, "halo", point=2, branch="south", until=lambda orbit: orbit.period < 1.7)


@pytest.fixture(scope="module")
def halo(halos):
    return max(halos.at(jacobi=3.08), key=lambda orbit: orbit.period)


@pytest.mark.parametrize("kind", ["unstable", "stable"])
@pytest.mark.parametrize("period", [3.3, 1.85])
def test_an_offset_grows_by_scipys_multiplier(halos, kind, period):
    (orbit,) = halos.at(period=period)
    multiplier = max(np.linalg.eigvals(cr3bp_monodromy(MODEL.mu, orbit.state, period)), key=abs).real
    assert (multiplier < 0) == (period < 2)
    manifold = ts.Manifold(orbit, kind, step_off_km=0.02)
    arcs = manifold.arcs(1, duration=0.1)
    offsets = arcs.starts - orbit.state
    np.testing.assert_allclose(np.linalg.norm(offsets[:, :3], axis=1) * MODEL.length_km, 0.02, rtol=1e-4)
    later = cr3bp_flow(MODEL.mu, arcs.starts, manifold.direction * period) - orbit.state
    assert np.abs(later - multiplier * offsets).max() < 2e-3 * np.abs(later).max()


def test_arcs_of_a_torus_fall_back_onto_it(halo):
    torus = ts.continue_tori(halo, "jacobi", 6)[-1]
    arcs = ts.Manifold(torus, step_off_km=5).arcs(2, 2, duration=0.1)
    theta0, theta1 = arcs.phases.T
    before = torus.states(theta0, theta1 - torus.rho1)
    away = np.abs(arcs.starts - torus.states(theta0, theta1)).max()
    assert np.abs(cr3bp_flow(MODEL.mu, arcs.starts, -torus.period) - before).max() < 0.1 * away
    np.testing.assert_allclose(cr3bp_jacobi(MODEL.mu, arcs.starts), torus.jacobi, atol=1e-12)


MOON = np.array([1 - MODEL.mu, 0, 0])
SECTIONS = {
    "plane": (ts.Section.plane("x", MOON[0]), lambda y: y[0] - MOON[0], lambda y: True),
    "periapsis": (ts.Section.periapsis(MODEL.secondary), lambda y: (y[:3] - MOON) @ y[3:], None),
    "angle": (ts.Section.angle(MODEL.secondary, 135), lambda y: y[0] - MOON[0] + y[1], lambda y: y[1] > 0),
}


@pytest.mark.parametrize("name", SECTIONS)
def test_second_crossings_are_scipys(halo, name):
    section, height, counts = SECTIONS[name]
    arcs = ts.Manifold(halo).arcs(24, side="towards", section=section, cuts=2)
    k = np.flatnonzero(arcs.fates == "section")[0]

    def event(_, y):
        return height(y)

    event.direction = 0 if counts else 1
    hits = cr3bp_solution(MODEL.mu, arcs.starts[k], arcs.times[k] + 1e-3, event).y_events[0]
    np.testing.assert_allclose(arcs.crossings[k], [y for y in hits if not counts or counts(y)], atol=1e-6)


def test_every_arc_has_a_fate_and_impacts_keep_the_energy(halo):
    arcs = ts.Manifold(halo).arcs(200, duration=9, escape=0.5)
    assert set(arcs.fates) == {"impact", "escape", "time"}
    np.testing.assert_allclose(np.linalg.norm(arcs.ends[arcs.fates == "escape", :3] - MOON, axis=1), 0.5)
    hits = ts.impacts(arcs)
    latitude, longitude = np.radians([hits["latitude_deg"], hits["longitude_deg"]])
    outwards = np.column_stack(
        [-np.cos(latitude) * np.cos(longitude), -np.cos(latitude) * np.sin(longitude), np.sin(latitude)]
    )
    sites = MOON + outwards * 1737.1 / MODEL.length_km
    np.testing.assert_allclose(sites, arcs.ends[hits["arc"], :3], atol=1e-12)
    speeds = np.sqrt(cr3bp_jacobi(MODEL.mu, np.pad(sites, ((0, 0), (0, 3)))) - halo.jacobi)
    np.testing.assert_allclose(hits["speed_mps"], speeds * MODEL.speed_mps, rtol=1e-9)
    assert (hits["inclination_deg"] >= np.abs(hits["latitude_deg"]) - 1e-9).all()


def test_departure_times_by_richmonds_integral(halo):
    """With Richmond's step-off and threshold. The days are not published: they are regression values."""
    lyapunov = ts.family(MODEL, "lyapunov", point=1, until=lambda o: o.jacobi < 3.04).at(jacobi=3.05)[0]
    for orbit, days in ((lyapunov, 7.80), (halo, 7.54)):
        times = ts.departure_times(ts.Manifold(orbit, step_off_km=25).arcs(1), 1e-3)
        assert np.abs(MODEL.days(times) - days).min() < 0.01


def test_a_stable_orbit_has_no_manifold(halos):
    with pytest.raises(ts.InputError, match="no real unstable multiplier"):
        ts.Manifold(halos.at(period=2.33)[0])
