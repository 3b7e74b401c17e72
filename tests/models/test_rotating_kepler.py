"""Circles about a spinning planet, against Kepler's third law."""

import numpy as np
import pytest

import torusweep as ts

JUPITER = {"gm_km3_s2": 1.26686534e8, "radius_km": 71492.0}


@pytest.mark.parametrize(
    "rate_rad_s",
    [
        pytest.param(1.7585e-4, id="Jupiter"),
        pytest.param(-1.7585e-4, id="backwards"),
        pytest.param(0.0, id="still"),
        pytest.param(7e-4, id="faster than a grazing orbit"),
    ],
)
@pytest.mark.parametrize(("name", "sense"), [("prograde", 1), ("retrograde", -1)])
def test_circles_are_above_the_surface_and_go_their_way_round(rate_rad_s, name, sense):
    model = ts.RotatingKepler(rate_rad_s=rate_rad_s, **JUPITER)
    family = ts.family(model, name, max_members=4)
    assert len(family) > 6
    for orbit in family:
        assert orbit.periapsis_km > JUPITER["radius_km"]
        assert orbit.apoapsis_km == pytest.approx(orbit.periapsis_km, rel=1e-8)
        inertial_rate = sense * np.copysign(np.sqrt(JUPITER["gm_km3_s2"] / orbit.periapsis_km**3), rate_rad_s)
        seconds = 2 * np.pi / abs(inertial_rate - rate_rad_s)
        assert model.days(orbit.period) * 86400 == pytest.approx(seconds, rel=1e-7)
        x, y, vx, vy = orbit.state
        assert (x * vy - y * vx) / (x**2 + y**2) / model.time_s == pytest.approx(inertial_rate - rate_rad_s)


def test_a_new_rate_replaces_the_spin():
    model = ts.RotatingKepler(body="earth", spin=0.1).replace(rate_rad_s=1e-5)
    assert model.spin == pytest.approx(1e-5 * np.sqrt(6378.137**3 / 398600.4418))
