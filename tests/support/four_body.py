"""Villegas Pinto's (2022) elliptic-circular model, with the Sun angle as a state, integrated by scipy."""

import numpy as np
from scipy.integrate import solve_ivp

MU, E, MASS, FAR, RATE = 0.01215058655, 0.0549, 328900.5537, 389.173413, 0.07469948
SETTINGS = {"mu": MU, "length_km": 384399.0, "time_s": 375188.79, "system": "earth-moon"}
SUN = {"sun_mass": MASS, "sun_distance": FAR, "sun_rate": RATE}


def _rates(anomaly, y, e, sun_mass):
    r, q = y[:3], 1 + e * np.cos(anomaly)
    sun = FAR * q / (1 - e**2) * np.array([np.cos(y[6]), -np.sin(y[6]), 0])
    bodies = (1 - MU, r - [-MU, 0, 0]), (MU, r - [1 - MU, 0, 0]), (sun_mass, r - sun), (sun_mass, sun)
    gravity = sum(-mass * apart / (apart @ apart) ** 1.5 for mass, apart in bodies)
    return [*y[3:6], *((r + gravity) / q + [2 * y[4], -2 * y[3], -y[2]]), 1 - RATE * (1 - e**2) ** 1.5 / q**2]


def four_body_flow(state, anomaly, sun_angle, duration, eccentricity=E, sun_mass=MASS):
    solution = solve_ivp(
        _rates,
        (anomaly, anomaly + duration),
        [*state, sun_angle],
        "DOP853",
        rtol=1e-12,
        atol=1e-13,
        args=(eccentricity, sun_mass),
    )
    return solution.y[:6, -1]
