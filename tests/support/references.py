"""The CR3BP written by hand and integrated by scipy: a reference that shares no code with the kernels."""

import math
from functools import wraps

import numpy as np
from scipy.integrate import solve_ivp


def _field_from_secondary(mu, state):
    x, y, z, vx, vy, vz = state
    larger, smaller = (1 - mu) / math.hypot(x + 1, y, z) ** 3, mu / math.hypot(x, y, z) ** 3
    ax = x + 1 - mu + 2 * vy - larger * (x + 1) - smaller * x
    return np.array([vx, vy, vz, ax, y - 2 * vx - (larger + smaller) * y, -(larger + smaller) * z])


def _secondary(mu):
    return np.array([1 - mu, 0, 0, 0, 0, 0])


def cr3bp_field(mu, state):
    """The rate of change of one state (Szebehely 1967)."""
    return _field_from_secondary(mu, state - _secondary(mu))


def cr3bp_jacobi(mu, states):
    x, y, z, vx, vy, vz = np.moveaxis(np.asarray(states, float), -1, 0)
    r1, r2 = np.sqrt((x + mu) ** 2 + y**2 + z**2), np.sqrt((x - 1 + mu) ** 2 + y**2 + z**2)
    return x**2 + y**2 + 2 * (1 - mu) / r1 + 2 * mu / r2 - vx**2 - vy**2 - vz**2


def cr3bp_solution(mu, state, duration, event=None):
    """scipy's result for one state, at the tightest tolerance that it takes."""
    # Measured from the barycentre, rounding at a close pass would stall the step control.
    origin = _secondary(mu)
    solution = solve_ivp(
        lambda _, y: _field_from_secondary(mu, y.tolist()),
        (0.0, duration),
        np.asarray(state, float) - origin,
        method="DOP853",
        rtol=2.3e-14,
        atol=1e-16,
        events=event and wraps(event)(lambda t, y: event(t, y + origin)),
    )
    assert solution.success, solution.message
    solution.y += origin[:, None]
    if event:
        solution.y_events = [solution.y_events[0].reshape(-1, 6) + origin]
    return solution


def cr3bp_flow(mu, states, duration):
    """Where each state, of shape (..., 6), is after `duration`, which may be negative."""
    states = np.asarray(states, float)
    ends = [cr3bp_solution(mu, state, duration).y[:, -1] for state in states.reshape(-1, 6)]
    return np.reshape(ends, states.shape)


def cr3bp_monodromy(mu, state, period):
    """From the variational equations, with the Hessian of each body's potential written out."""

    def rates(_, y):
        jacobian = np.eye(6, k=3)
        jacobian[3:] = [[1, 0, 0, 0, 2, 0], [0, 1, 0, -2, 0, 0], [0, 0, 0, 0, 0, 0]]
        for mass, offset in ((1 - mu, y[:3] + np.array([1, 0, 0])), (mu, y[:3])):
            square = offset @ offset
            jacobian[3:, :3] += mass * (3 * np.outer(offset, offset) / square - np.eye(3)) / square**1.5
        return np.append(_field_from_secondary(mu, y[:6]), jacobian @ y[6:].reshape(6, 6))

    start = np.append(state - _secondary(mu), np.eye(6))
    return (
        solve_ivp(rates, (0, period), start, method="DOP853", rtol=1e-13, atol=1e-15).y[6:, -1].reshape(6, 6)
    )
