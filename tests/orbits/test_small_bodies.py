"""Villegas Pinto (2022) at Phobos and Bennu, and Baresi (2017) in the Hill and Kepler problems."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import torusweep as ts


def test_the_five_orbits_of_phobos():
    model = ts.Ellipsoid(body="phobos")
    family = ts.family(model, "dro", until=lambda orbit: orbit.periapsis_km > 110)
    table = [
        (100, 198.47, 22.95, 45.74, 7.59),
        (50, 94.41, 12.04, 23.41, 7.13),
        (30, 48.83, 8.68, 15.31, 5.76),
        (22, 30.81, 8.25, 12.79, 4.40),
        (20, 26.69, 8.31, 12.31, 3.97),
    ]
    for row in table:
        (orbit,) = family.where(lambda orbit, x=row[0]: orbit.periapsis_km - x)
        sizes = np.abs(orbit.trajectory(2000)).max(axis=0) * np.repeat([model.length_km, model.speed_mps], 3)
        np.testing.assert_allclose([*sizes[[0, 1, 3, 4]], 24 * model.days(orbit.period)], row, atol=0.01)
        assert len(orbit.centre_modes) == 2


@pytest.mark.parametrize(
    ("body", "betas"),
    [("bennu", [18.86, 58.20, 92.38, 161.66, 323.31]), ("ryugu", [10.08, 31.12, 49.40, 86.44, 172.88])],
)
def test_the_ten_betas(body, betas):
    models = [ts.AugmentedHill(body=body, mass_to_area=ratio) for ratio in (171.43, 55.56, 35, 20, 10)]
    np.testing.assert_allclose([model.parameters["beta"] for model in models], betas, atol=0.01)


def terminator(beta, period):
    model = ts.AugmentedHill(body="bennu", beta=beta)
    return ts.family(model, "terminator", until=lambda orbit: orbit.period < 0.9 * period).at(period=period)[
        0
    ]


@pytest.mark.parametrize(
    ("beta", "period", "mode", "jacobi", "farthest"),
    [
        (92.38, 0.067656, 1, 23.472, 20.004),
        (92.38, 0.067656, 0, 23.472, 24.410),
        (92.38, 0.200412, 0, 36.145, 34.421),
        (18.86, 0.66034, 0, None, 16.852),
        (58.20, 0.28252, 0, None, 27.254),
        (161.66, 0.13169, 0, None, 45.526),
    ],
)
def test_terminator_tori_reach_his_jacobi_constants(beta, period, mode, jacobi, farthest):
    orbit = terminator(beta, period)
    assert jacobi is None or orbit.jacobi == pytest.approx(jacobi, abs=0.005)
    last = ts.continue_tori(orbit, "period", 50, mode=mode, step=0.03)[-1]
    assert (last.jacobi - farthest) * (orbit.jacobi - farthest) < 0


def test_landers_arrive_under_the_escape_speed_and_draws_follow_their_seed():
    manifold = ts.Manifold(terminator(92.38, 0.200412))
    options = {"side": "towards", "duration": 0.6, "velocity_error": 0.1, "draws": 10}
    nominal = manifold.arcs(16, side="towards", duration=0.6)
    arcs = manifold.arcs(32, **options)
    # This speed is a regression value. The published escape speed is 0.1967 m/s.
    np.testing.assert_allclose(ts.impacts(nominal)["speed_mps"], np.full(16, 0.1885), atol=3e-4)
    errors = arcs.starts[:, 3:] / manifold.starts(arcs.points)[0][:, 3:] - 1
    assert np.nanstd(errors) == pytest.approx(0.1, rel=0.1)
    assert [np.array_equal(manifold.arcs(32, seed=s, **options).starts, arcs.starts) for s in (0, 1)] == [
        True,
        False,
    ]


def hill_rates(_, y):
    pull = -y[:3] / np.linalg.norm(y[:3]) ** 3
    return [*y[3:], *(pull + np.array([2 * y[4] + 3 * y[0], -2 * y[3], -y[2]]))]


@pytest.mark.parametrize(("period", "mode"), [(3.0, 0), (2.2, "both")])
def test_hill_quasi_halos_are_invariant_under_scipy(period, mode):
    orbit = ts.family(ts.Hill(), "halo", point=1, branch="south", until=lambda o: o.period < 2.1).at(
        period=period
    )[0]
    torus = ts.continue_tori(orbit, "period", 4, mode=mode)[-1]
    angles = np.array([0.3, 1.1, 2.0])[: len(torus.frequencies)]
    end = solve_ivp(hill_rates, (0, 2), torus.states(*angles), "DOP853", rtol=1e-13, atol=1e-14).y[:, -1]
    np.testing.assert_allclose(end, torus.states(*(angles + 2 * torus.frequencies)), atol=1e-9)
    assert torus.amplitudes.min() > 1e-5


def test_kepler_tori_keep_their_semi_major_axis():
    model = ts.RotatingKepler(body="earth")
    axis = 10000 / model.length_km
    orbit = ts.family(model, "prograde", max_members=12).at(period=2 * np.pi / (axis**-1.5 - model.spin))[0]
    torus = ts.continue_tori(orbit, "period", 20, step=0.02)[-1]
    x, y, vx, vy = torus.surface(7, 10).reshape(-1, 4).T
    inverse = 2 / np.hypot(x, y) - (vx - model.spin * y) ** 2 - (vy + model.spin * x) ** 2
    np.testing.assert_allclose(1 / inverse, axis, rtol=1e-9)
    assert orbit.period == pytest.approx(13.9457, abs=1e-4) and torus.apoapsis > 1.1 * axis


@pytest.mark.parametrize(("branch", "sense"), [("north", 1), ("south", -1)])
def test_terminator_orbits_face_the_sun_from_behind_the_body(branch, sense):
    """By scipy, with the radiation pressure along x."""
    beta = 50.0
    model = ts.AugmentedHill(body="ryugu", beta=beta)
    orbit = ts.family(model, "terminator", branch=branch, until=lambda orbit: orbit.period < 0.2)[-1]
    push = np.array([0, 0, 0, beta, 0, 0])
    flight = solve_ivp(
        lambda t, y: hill_rates(t, y) + push, (0, orbit.period), orbit.state, "DOP853", rtol=1e-12, atol=1e-13
    )
    x, y, z, _, vy, vz = flight.y
    assert flight.y[:, -1] == pytest.approx(orbit.state, abs=1e-7)
    assert x.min() > 0 and np.ptp(x) < 0.2 * np.ptp(z)
    assert np.ptp(y) == pytest.approx(np.ptp(z), rel=0.1)
    assert (sense * (y * vz - z * vy) > 0).all()
