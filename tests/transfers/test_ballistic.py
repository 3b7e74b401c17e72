"""Ballistic transfers from either body of a system, flown again by scipy."""

import numpy as np
import pytest
from support.ephemeris import de421, gaps, moon_and_sun
from support.references import cr3bp_solution
from support.surveys import surveyed

import torusweep as ts
from torusweep.transfers import analytic_ephemeris
from torusweep.transfers.launch import launch_body

SUN_EARTH = ts.CR3BP.named("sun-earth")


def halo(model, members=5):
    return ts.family(model, "halo", point=2, max_members=members)[-1]


def assert_scipy_agrees(model, found, row, *, x, gm, radius_km):
    """Back from the arrival, the flight ends at a periapsis of the body at `x`, as high and as fast as the row says."""
    duration = -found["flight_days"][row] / model.days(1.0)
    centre = np.array([x, 0, 0])
    solution = cr3bp_solution(
        model.mu, found["arrival_state"][row], 1.0001 * duration, lambda _, y: (y[:3] - centre) @ y[3:]
    )
    nearest = np.abs(solution.t_events[0] - duration).argmin()
    assert solution.t_events[0][nearest] == pytest.approx(duration, rel=1e-6)
    position, velocity = solution.y_events[0][nearest].reshape(2, 3) - [centre, np.zeros(3)]
    radius = np.linalg.norm(position)
    speed = np.linalg.norm(velocity + np.cross([0, 0, 1], position))
    assert radius * model.length_km - radius_km == pytest.approx(found["altitude_km"][row], abs=1)
    assert (speed - np.sqrt(gm / radius)) * model.speed_mps == pytest.approx(
        found["launch_mps"][row], abs=0.2
    )


@pytest.fixture(scope="module")
def to_a_quasi_halo():
    torus = ts.continue_tori(halo(SUN_EARTH), count=6, step=0.03)[-1]
    return ts.ballistic_transfers(torus, max_days=300)


def test_a_sun_earth_quasi_halo_has_hundreds_of_perigees(to_a_quasi_halo):
    found = to_a_quasi_halo
    assert 200 < len(found) < found.tally["arcs"] / 5
    assert set(found["departure_body"]) == {"Earth"}
    assert 100 <= found["altitude_km"].min() < 300
    assert 9800 < found["altitude_km"].max() <= 10_000
    for row in (0, found["altitude_km"].argmin()):
        assert_scipy_agrees(SUN_EARTH, found, row, x=1 - SUN_EARTH.mu, gm=SUN_EARTH.mu, radius_km=6371)


def test_a_sun_earth_transfer_keeps_its_perigee_in_the_ephemeris(to_a_quasi_halo):
    row = to_a_quasi_halo["altitude_km"].argmin()
    last = ts.refine(to_a_quasi_halo[row], "2030-01-01")[-1]
    position, velocity = gaps(last)
    assert position < 1e-3
    assert velocity.max() < 1e-3
    radii = np.linalg.norm(last.nodes[:, :3], axis=1) * last.model.length_km
    assert radii[0] - 6371 == pytest.approx(to_a_quasi_halo["altitude_km"][row], abs=5)
    assert last.closest_earth_km == pytest.approx(radii[0], abs=1)
    with de421() as kernel:
        sun = moon_and_sun(kernel, last.model.seconds + last.times[-1] * last.model.time_s)[1]
    assert last.nodes[-1, :3] @ sun < 0
    assert 1.1e6 < radii[-1] < 2e6


@pytest.mark.parametrize(
    ("model", "body", "name", "radius_km", "options"),
    [
        (ts.CR3BP.named("sun-mars"), None, "Mars", 3389.5, {"max_days": 600}),
        (ts.CR3BP.named("earth-moon"), "moon", "Moon", 1737.1, {"max_days": 30}),
        (ts.CR3BP.named("jupiter-europa"), "secondary", "Europa", 1560.8, {"max_days": 5, "step_off_km": 5}),
        (
            ts.CR3BP(3e-6, length_km=1.5e8, time_s=5.04e6, secondary_radius_km=6378),
            None,
            "secondary",
            6378,
            {},
        ),
    ],
)
def test_transfers_from_a_smaller_body(model, body, name, radius_km, options):
    found = ts.ballistic_transfers(halo(model), 60, body=body, **{"max_days": 300} | options)
    assert set(found["departure_body"]) == {name}
    assert_scipy_agrees(model, found, 0, x=1 - model.mu, gm=model.mu, radius_km=radius_km)


def test_transfers_from_a_larger_body():
    """Pluto and Charon, whose L1 orbits pass close to both."""
    model = ts.CR3BP(0.1085, length_km=19_596, time_s=87_830, primary_radius_km=1188, secondary_radius_km=606)
    orbit = ts.family(model, "lyapunov", point=1, until=lambda orbit: orbit.jacobi < 3.4)[-1]
    found = ts.ballistic_transfers(orbit, 40, step_off_km=5, max_days=8, max_altitude_km=3000)
    assert_scipy_agrees(model, found, 0, x=-model.mu, gm=1 - model.mu, radius_km=1188)
    with pytest.raises(ts.InputError, match="from the Earth"):
        found.course(0)


def test_a_search_that_is_too_short_says_what_to_change():
    found = ts.ballistic_transfers(halo(SUN_EARTH), 20)
    assert len(found) == 0
    assert "above Earth within 200 days: raise max_days" in repr(found)


def test_the_default_body_is_the_planet():
    planets = {
        "earth-moon": "Earth",
        "sun-venus": "Venus",
        "jupiter-europa": "Jupiter",
        "mars-phobos": "Mars",
    }
    assert {system: launch_body(ts.CR3BP.named(system)).name for system in planets} == planets
    unnamed = ts.CR3BP(0.0123, length_km=385_000, time_s=376_000, primary_radius_km=6378)
    assert launch_body(unnamed).radius_km == 6378


@pytest.mark.parametrize(
    ("model", "body", "message"),
    [
        (SUN_EARTH, "Moon", "'earth' or 'sun' in this model, not 'Moon'"),
        (ts.CR3BP(0.2), None, "units of length and time"),
        (ts.CR3BP(0.2, length_km=1e4, time_s=1e4), "primary", "primary_radius_km"),
        (ts.Hill(body="bennu"), None, "'secondary' or 'bennu'"),
    ],
)
def test_a_body_that_cannot_be_left_is_refused(model, body, message):
    with pytest.raises(ts.InputError, match=message):
        launch_body(model, body)


@pytest.mark.validation
def test_hills_problem_agrees_with_the_sun_earth_system():
    """The two differ by terms of the order of the Hill radius, which is 1%."""
    hill = ts.Hill(gm_km3_s2=SUN_EARTH.mu * 1.32712843545e11, rate_rad_s=1 / SUN_EARTH.time_s, radius_km=6371)
    quickest = []
    for model in (hill, SUN_EARTH):
        halos = ts.family(model, "halo", point=2, max_members=8)
        orbit = halos.where(lambda each: np.ptp(each.trajectory(64)[:, 2]) * each.model.length_km - 8e5)[0]
        found = ts.ballistic_transfers(orbit, 400, max_days=300)
        quickest.append([found["flight_days"][0], found["launch_mps"].max()])
    np.testing.assert_allclose(*quickest, rtol=0.03)


def test_the_stage_dates_and_refines_sun_earth_transfers(tmp_path):
    stages = {
        "halo": {"kind": "orbits", "family": "halo", "point": 2, "jacobi": 3.0008, "max_multiple": 0},
        "up": {
            "kind": "ballistic",
            "source": "halo",
            "along": 100,
            "max_days": 300,
            "epoch": "2031-05-01 TDB",
        },
        "real": {"kind": "refine", "source": "up", "epoch": "2031-05-01", "sort": "altitude_km", "limit": 1},
    }
    atlas = surveyed({"model": {"system": "sun-earth"}, "stages": stages}, tmp_path)
    rows = atlas.query("transfers", columns=["departure_body", "departure_family", "epoch", "altitude_km"])
    assert set(rows.departure_body.values) == {"Earth"}
    assert set(rows.departure_family.values) == {"perigee"}
    assert set(rows.epoch.values) == {"2031-05-01T00:00:00.000 TDB"}
    final = atlas.query("refined", where="final", columns=["closest_earth_km"])
    assert final.closest_earth_km.item() - 6371 == pytest.approx(rows.altitude_km.min().item(), abs=5)


@pytest.mark.parametrize(("system", "perihelion"), [("sun-earth", "2021-01-03"), ("sun-mars", "2020-08-03")])
def test_a_planets_anomaly_is_matched_and_not_the_moons(system, perihelion):
    """The dates are those of the almanacs, to a day or two."""
    wanted = ts.epoch_seconds(perihelion)
    seconds, errors = analytic_ephemeris.matching_epochs([np.nan], [0.0], wanted + 100 * 86400, 1000, system)
    assert seconds[0] == pytest.approx(wanted, abs=2 * 86400)
    assert errors[0] < 1e-9
    assert analytic_ephemeris.matching_epochs([np.nan], [0.0], wanted + 100 * 86400, 20, system)[1][0] > 0.7


@pytest.mark.validation
def test_an_elliptic_sun_earth_transfer_is_refined_at_its_season():
    orbit = ts.family(SUN_EARTH, "halo", point=2, max_members=6).at(jacobi=3.0008)[0]
    found = ts.ballistic_transfers(ts.carry(orbit, ts.ER3BP(system="sun-earth")), 60, 8, max_days=300)
    last = ts.refine(found[0], "2030-01-01", search_days=200)[-1]
    days_past_perihelion = (last.model.seconds - ts.epoch_seconds("2030-01-03")) / 86400
    lag_deg = (360 * days_past_perihelion / 365.25 - found["anomaly_deg"][0] + 180) % 360 - 180
    # The mean anomaly is within 2e, or 1.9 degrees, of the true one.
    assert abs(lag_deg) < 3.5
    assert last.closest_earth_km - 6371 == pytest.approx(found["altitude_km"][0], abs=5)


def test_the_stage_refuses_dates_that_it_cannot_know(tmp_path):
    stages = {
        "halo": {"kind": "orbits", "family": "halo", "point": 2, "count": 2},
        "up": {"kind": "ballistic", "source": "halo", "epoch": "2030-01-01"},
    }
    with pytest.raises(ValueError, match="epoch needs the dates of the model's forcing"):
        ts.run({"model": {"kind": "er3bp", "system": "mars-phobos"}, "stages": stages}, tmp_path / "a.zarr")
