"""Orbits in resonance with a forcing, at any phase of it. scipy integrates equations written out by hand."""

from functools import cache

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support.four_body import RATE, SETTINGS, SUN, E, four_body_flow

import torusweep as ts


@cache
def halos():
    return ts.family(ts.CR3BP(**SETTINGS), "halo", point=2, branch="south", until=lambda o: o.period < 1.45)


@cache
def nrho(resonance):
    return halos().at(period=ts.resonant_period(ts.ECR4BP(eccentricity=E, **SETTINGS, **SUN), resonance))[0]


@cache
def elliptic(anomaly_deg):
    return ts.carry(nrho("4:1 sidereal"), ts.ER3BP(eccentricity=0.02, anomaly_deg=anomaly_deg, **SETTINGS))


@pytest.mark.parametrize("anomaly_deg", [90, 37, 45, -20])
def test_at_another_anomaly_it_is_the_same_orbit_flown_on(anomaly_deg):
    orbit = elliptic(anomaly_deg)
    flown = four_body_flow(elliptic(0).curve[0], 0, 0, np.radians(anomaly_deg), eccentricity=0.02, sun_mass=0)
    np.testing.assert_allclose(orbit.curve[0], flown, atol=1e-7)
    assert orbit.model == ts.ER3BP(eccentricity=0.02, anomaly_deg=anomaly_deg, **SETTINGS)
    assert orbit.error <= 1e-9
    np.testing.assert_allclose(orbit.multipliers[:3], elliptic(0).multipliers[:3], rtol=1e-5)
    assert orbit.periapsis == pytest.approx(elliptic(0).periapsis, rel=1e-6)


@pytest.mark.parametrize(
    ("resonance", "angle"), [("9:2 synodic", 90), ("9:2 synodic", 20), ("4:1 synodic", 45)]
)
def test_scipy_closes_the_orbit_at_any_angle_of_the_sun(resonance, angle):
    orbit = ts.carry(nrho(resonance), ts.BCR4BP(sun_angle_deg=angle, **SETTINGS, **SUN))
    end = four_body_flow(orbit.curve[0], 0, np.radians(angle), orbit.period, eccentricity=0)
    np.testing.assert_allclose(end, orbit.curve[0], atol=2e-7)
    # At these angles the orbit is near its far point at time zero, as its parent is.
    assert np.abs(orbit.curve[0] - nrho(resonance).state)[:3].max() < 0.025


@pytest.mark.parametrize("sun_angle_deg", [13, pytest.param(38, marks=pytest.mark.validation)])
def test_a_torus_with_both_forcings_out_of_phase(sun_angle_deg):
    """At 38°, the nearest symmetric solution is at perilune at time zero."""
    model = ts.ECR4BP(eccentricity=E, anomaly_deg=50, sun_angle_deg=sun_angle_deg, **SETTINGS, **SUN)
    torus = ts.carry(nrho("9:2 synodic"), model)
    theta1 = 2.1
    time = 1.6
    anomaly = np.radians(50) + theta1
    eccentric = 2 * np.arctan(np.sqrt((1 - E) / (1 + E)) * np.tan(anomaly / 2))
    sun_angle = np.radians(sun_angle_deg) + RATE * (anomaly - eccentric + E * np.sin(eccentric))
    end = four_body_flow(torus.states(0.0, theta1), anomaly, sun_angle, time)
    np.testing.assert_allclose(end, torus.states(torus.omega0 * time, theta1 + time), atol=2e-8)


@pytest.mark.validation
@pytest.mark.parametrize(("overtone", "shift"), [(0.0, 0.0), (0.0, 0.7), (0.5, 0.7)])
@pytest.mark.parametrize("turns", [1, 2, 0.5])
def test_a_users_forcing_with_any_phase_and_with_no_symmetry(overtone, shift, turns):
    """With an overtone, no phase of the forcing is a mirror."""
    model = ts.UserModel(
        {"f": 1e-3, "a": overtone, "d": shift},
        positions=["x", "y"],
        velocities=["u", "v"],
        accelerations=["-x-x**2-x**3+f*(cos(phase+d)+a*sin(2*phase+1))", "-2.3*y"],
        integral="(u**2+v**2+x**2+2.3*y**2)/2+x**3/3+x**4/4",
        equilibrium=[0, 0],
        frequency=1.0,
        forced_by="f",
    )
    parent = ts.correct(model.unforced, [1.0, 0, 0, 0], 4.9)
    frequency = turns * parent.omega0

    def rates(time, state):
        x, y, u, v = state
        drive = np.cos(frequency * time + shift) + overtone * np.sin(2 * frequency * time + 1)
        return u, v, -x - x**2 - x**3 + 1e-3 * drive, -2.3 * y

    orbit = ts.carry(parent, model.replace(frequency=frequency))
    end = solve_ivp(rates, (0, orbit.period), orbit.curve[0], "DOP853", rtol=1e-12, atol=1e-13).y[:, -1]
    np.testing.assert_allclose(end, orbit.curve[0], atol=1e-8)
    assert orbit.jacobi == pytest.approx(parent.jacobi, rel=0.02)


@pytest.mark.validation
def test_a_resonant_orbit_of_the_elliptic_hill_problem():
    model = ts.EllipticHill(eccentricity=0.05)
    parent = ts.family(model.unforced, "dro", until=lambda orbit: orbit.period > 2.2).at(
        period=2 * np.pi / 3
    )[0]
    orbit = ts.carry(parent, model)

    def rates(anomaly, state):
        position = state[:3]
        u, v, _ = state[3:]
        pull = [3 * position[0], 0, 0] - position / np.linalg.norm(position) ** 3
        return [*state[3:], *(pull / (1 + 0.05 * np.cos(anomaly)) + [2 * v, -2 * u, -position[2]])]

    end = solve_ivp(rates, (0, 2 * np.pi), orbit.curve[0], "DOP853", rtol=1e-12, atol=1e-13).y[:, -1]
    np.testing.assert_allclose(end, orbit.curve[0], atol=1e-8)
