"""Flights about a body on an ellipse, in inertial axes and true time, by scipy. Nothing pulsates or rotates."""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from scipy.spatial.transform import Rotation
from scipy.special import elliprd

Z = np.array([0, 0, 1.0])


def ellipsoid_gravity(axes, point):
    """For a GM of one, by Carlson's integrals."""
    squares = np.square(axes)

    def excess(shift):
        return (point**2 / (squares + shift)).sum() - 1

    a, b, c = squares + (brentq(excess, 0, point @ point, xtol=1e-14) if excess(0) > 0 else 0)
    return -point * [elliprd(b, c, a), elliprd(c, a, b), elliprd(a, b, c)]


def tide(position, orbit):
    """Of a far body, from which the near one is at `orbit`."""
    distance = np.linalg.norm(orbit)
    return (3 * orbit * (orbit @ position) / distance**2 - position) / distance**3


def mean_anomaly(model, anomaly):
    e = model.eccentricity
    eccentric = 2 * np.arctan(np.sqrt((1 - e) / (1 + e)) * np.tan(anomaly / 2))
    return eccentric - e * np.sin(eccentric)


def inertial_start(model, state, anomaly):
    """A model's state about its smaller body, and then that body's own about the larger, in the mean units."""
    e = model.eccentricity
    turn = Rotation.from_rotvec(anomaly * Z)
    distance = (1 - e**2) / (1 + e * np.cos(anomaly))
    climb = e * np.sin(anomaly) / np.sqrt(1 - e**2)
    rate = np.sqrt(1 - e**2) / distance**2

    def inertial(r, v):
        return np.append(
            turn.apply(distance * r), turn.apply(climb * r + distance * rate * (v + np.cross(Z, r)))
        )

    own = inertial(state[:3] - model.secondary.xyz, state[3:])
    return np.append(own, inertial(np.array([1.0, 0, 0]), np.zeros(3)))


def inertial_flight(start, acceleration, height, time=0.0):
    """The time and the twelve states at which `height(time, position)` first vanishes."""

    def rates(t, y):
        kepler = -y[6:9] / np.linalg.norm(y[6:9]) ** 3
        return np.concatenate([y[3:6], acceleration(t, y[:3], y[6:9]), y[9:], kepler])

    def event(t, y):
        return height(t, y[:3])

    event.terminal = True
    flight = solve_ivp(rates, (time, time + 30), start, "DOP853", rtol=1e-12, atol=1e-14, events=event)
    assert flight.status == 1
    return flight.t[-1], flight.y[:, -1]
