"""Hill's problems against flights in inertial axes, Kepler's third law, and the force of sunlight in SI units."""

import numpy as np
import pytest
from support.inertial import inertial_flight, inertial_start, mean_anomaly, tide

import torusweep as ts

GM_SUN = 1.32712440018e11
AU_KM = 149597870.7
STATE = np.array([0.3, -0.2, 0.25, 0.4, 0.9, -0.7])


@pytest.mark.parametrize(
    "model",
    [
        ts.Hill(),
        ts.AugmentedHill(beta=7.0),
        pytest.param(ts.EllipticHill(eccentricity=0.6), marks=pytest.mark.slow),
    ],
    ids=lambda m: m.kind,
)
def test_the_flow_is_that_of_a_point_mass_in_a_tide(model):
    first = 0.7
    last = 2.2
    beta = model.parameters.get("beta", 0.0)

    def acceleration(_, r, orbit):
        return -r / np.linalg.norm(r) ** 3 + tide(r, orbit) + beta * orbit

    start = inertial_start(model, STATE, first)
    _, end = inertial_flight(
        start, acceleration, lambda t, _: t - mean_anomaly(model, last), mean_anomaly(model, first)
    )
    found = model.flow.propagate(STATE, last - first, start=first).states
    np.testing.assert_allclose(inertial_start(model, found, last), end, atol=1e-8)


@pytest.mark.parametrize(("body", "gm", "au"), [("bennu", 4.892e-9, 1.126), ("toutatis", 1.7926e-6, 2.53)])
def test_an_asteroids_hill_radius_is_set_by_its_orbit_and_not_its_spin(body, gm, au):
    expected = au * AU_KM * (gm / (3 * GM_SUN)) ** (1 / 3)
    for model in (
        ts.Hill(body=body),
        ts.Ellipsoid(body=body, axes_km=[0.3, 0.25, 0.2]).replace(frame="hill"),
    ):
        assert model.libration_point(2)[0] * model.length_km == pytest.approx(expected, rel=1e-4)


def test_a_spinning_asteroid_turns_in_hours_and_not_years():
    model = ts.Ellipsoid(body="bennu", axes_km=[0.28, 0.27, 0.25], frame="spinning")
    assert 24 * model.days(2 * np.pi) == pytest.approx(4.296057)
    assert model.replace(rate_rad_s=1e-4).replace(frame="hill").time_s == pytest.approx(1e4)


@pytest.mark.parametrize("settings", [{}, {"reflectivity": 0.0}, {"body": "ryugu"}])
def test_beta_is_the_force_of_sunlight_whatever_is_replaced(settings):
    model = ts.AugmentedHill(body="bennu", mass_to_area=30.0).replace(**settings)
    au = 1.190 if "body" in settings else 1.126
    # A solar constant of 1,367 W/m², over the speed of light.
    acceleration = (1 + settings.get("reflectivity", 0.4)) * 1367 / 299792458 / au**2 / 30
    assert model.parameters["beta"] * model.speed_mps / model.time_s == pytest.approx(acceleration, rel=1e-3)


def test_sunlight_is_not_taken_to_come_from_mars():
    with pytest.raises(ts.InputError, match="follows Mars"):
        ts.AugmentedHill(body="phobos", mass_to_area=30.0)


@pytest.mark.slow
def test_point_2_in_the_shadow_is_that_of_the_plain_problem():
    model = ts.AugmentedHill(body="bennu", beta=50.0, shadow=True)
    np.testing.assert_allclose(model.libration_point(2), [3 ** (-1 / 3), 0, 0], atol=1e-12)
    assert model.hill_radius == model.replace(shadow=False).hill_radius
