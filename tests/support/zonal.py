"""The zonal problem in inertial axes, written by hand and integrated by scipy. The planet's radius and GM are one."""

import numpy as np
from scipy.integrate import solve_ivp


def _legendre(sine, degree):
    """The polynomials up to this degree and their derivatives, by Bonnet's recursion."""
    values = [1.0, sine]
    slopes = [0.0, 1.0]
    for n in range(2, degree + 1):
        values.append(((2 * n - 1) * sine * values[-1] - (n - 1) * values[-2]) / n)
        slopes.append(n * values[-2] + sine * slopes[-1])
    return values, slopes


def zonal_energy(harmonics, state):
    """`harmonics` are J2, J3 and so on."""
    distance = np.linalg.norm(state[:3])
    values, _ = _legendre(state[2] / distance, len(harmonics) + 1)
    shape = sum(j * values[n] / distance**n for n, j in enumerate(harmonics, start=2))
    return state[3:] @ state[3:] / 2 - (1 - shape) / distance


def zonal_solution(harmonics, state, duration, **options):
    """scipy's result. Its events are the ascending nodes, and then the least distances."""

    def rates(_, state):
        x, y, z, vx, vy, vz = state.tolist()
        distance = (x * x + y * y + z * z) ** 0.5
        _, slopes = _legendre(z / distance, len(harmonics) + 2)
        outwards = -1 + sum(j * slopes[n + 1] / distance**n for n, j in enumerate(harmonics, start=2))
        northwards = -sum(j * slopes[n] / distance**n for n, j in enumerate(harmonics, start=2))
        pull = outwards / distance**3
        return [vx, vy, vz, pull * x, pull * y, pull * z + northwards / distance**2]

    def node(_, state):
        return state[2]

    def periapsis(_, state):
        return state[:3] @ state[3:]

    node.direction = periapsis.direction = 1
    return solve_ivp(
        rates, (0, duration), state, "DOP853", rtol=1e-12, atol=1e-13, events=[node, periapsis], **options
    )
