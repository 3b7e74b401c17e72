"""Kustaanheimo-Stiefel coordinates about a point mass (Stiefel and Scheifele 1971, chapter II).

The position is L(u)·u, the distance is r = u·u, and time runs as dt = r·ds. A regular state is u, du/ds,
the Kepler energy and the time. The unit of time is `TIME_UNIT`, and that of length makes GM one, so that
one tolerance suits any mass. Pointers here are to one lane, whose numbers lie `LANES` apart.
"""

from typing import Any

import numpy as np

from torusweep.kernels.cache import inlined
from torusweep.kernels.lanes import LANES, offset

SIZE = 10
ENERGY = 8
TIME = 9

#: A power of two, so that times convert exactly.
TIME_UNIT = 2.0**-5
#: The energy of a tight orbit is large. Stored in this unit, it does not loosen the tolerance of the rest.
ENERGY_UNIT = 2.0**60
#: The equations do not use s, so a step's time argument carries the epoch, in a unit that rounds a stage's offset away.
EPOCH_UNIT = 2.0**-100

#: Added to a distance before dividing by it, for the instant of a collision.
TINY = 1e-100


@inlined
def product(u: Any, a: Any) -> Any:
    """The first three rows of L(u)·a, which are symmetric in u and a."""
    return (
        u[0] * a[0] - u[1] * a[1] - u[2] * a[2] + u[3] * a[3],
        u[1] * a[0] + u[0] * a[1] - u[3] * a[2] - u[2] * a[3],
        u[2] * a[0] + u[3] * a[1] + u[0] * a[2] + u[1] * a[3],
    )


@inlined
def transposed_product(u: Any, a: Any) -> Any:
    """L(u)ᵀ·a, for a vector a of three components."""
    return (
        u[0] * a[0] + u[1] * a[1] + u[2] * a[2],
        u[0] * a[1] - u[1] * a[0] + u[3] * a[2],
        u[0] * a[2] - u[2] * a[0] - u[3] * a[1],
        u[3] * a[0] - u[2] * a[1] + u[1] * a[2],
    )


@inlined
def inner(a: Any, b: Any) -> Any:
    """The scalar product of two vectors of four components."""
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2] + a[3] * b[3]


@inlined
def _three(values: Any, first: int, unit: float) -> Any:
    return values[first] / unit, values[first + 1] / unit, values[first + 2] / unit, 0.0


@inlined
def four(y: Any, first: int) -> Any:
    """Read four consecutive components of a lane."""
    return y[first * LANES], y[(first + 1) * LANES], y[(first + 2) * LANES], y[(first + 3) * LANES]


@inlined
def _moved(a: Any, rate: Any, ds: float) -> Any:
    return a[0] + rate[0] * ds, a[1] + rate[1] * ds, a[2] + rate[2] * ds, a[3] + rate[3] * ds


@inlined
def from_cartesian(state: Any, tangents: int, length: float, y: Any) -> None:
    """Fill a lane from a state, measured from the mass, and the tangents that follow it."""
    x = _three(state, 0, length)
    v = _three(state, 3, length / TIME_UNIT)
    r = np.sqrt(inner(x, x))
    # Of the circle of u that give this position, one that needs no subtraction.
    root = np.sqrt(0.5 * (r + abs(x[0])))
    a = 0.5 * x[1] / root
    b = 0.5 * x[2] / root
    u = (root, a, b, 0.0) if x[0] >= 0 else (a, root, 0.0, b)
    rate = transposed_product(u, v)
    for k in range(4):
        y[k * LANES] = u[k]
        y[(4 + k) * LANES] = 0.5 * rate[k]
    y[ENERGY * LANES] = (0.5 * inner(v, v) - 1 / r) / ENERGY_UNIT
    y[TIME * LANES] = 0.0
    for column in range(1, tangents + 1):
        dx = _three(state, 6 * column, length)
        dv = _three(state, 6 * column + 3, length / TIME_UNIT)
        du = _moved((0.0, 0.0, 0.0, 0.0), transposed_product(u, dx), 0.5 / r)
        rate = _moved(transposed_product(du, v), transposed_product(u, dv), 1.0)
        d = offset(y, column * SIZE * LANES)
        for k in range(4):
            d[k * LANES] = du[k]
            d[(4 + k) * LANES] = 0.5 * rate[k]
        d[ENERGY * LANES] = (inner(v, dv) + inner(x, dx) / (r * r * r)) / ENERGY_UNIT
        d[TIME * LANES] = 0.0


@inlined
def to_cartesian(y: Any, rates: Any, ds: float, tangents: int, length: float, centre: Any, out: Any) -> None:
    """The state a very small `ds` beyond a lane's, with the mass at `centre`, then its tangents."""
    u = _moved(four(y, 0), four(rates, 0), ds)
    w = _moved(four(y, 4), four(rates, 4), ds)
    r = inner(u, u) + TINY
    x = product(u, u)
    flux = product(u, w)
    speed = 2 * length / (TIME_UNIT * r)
    for k in range(3):
        out[k] = centre[k] + length * x[k]
        out[3 + k] = centre[3 + k] + speed * flux[k]
    for column in range(1, tangents + 1):
        d = offset(y, column * SIZE * LANES)
        # A neighbour at the same s is at another time: slide it along the flow to this one.
        slide = -d[TIME * LANES] / r
        du = _moved(four(d, 0), four(rates, 0), slide)
        dw = _moved(four(d, 4), four(rates, 4), slide)
        dx = product(u, du)
        first = product(du, w)
        second = product(u, dw)
        stretch = 2 * inner(u, du) / r
        for k in range(3):
            out[6 * column + k] = 2 * length * dx[k]
            out[6 * column + 3 + k] = speed * (first[k] + second[k] - stretch * flux[k])


@inlined
def cartesian_packs(y: Any, rates: Any, length: float, out: Any) -> None:
    """For all lanes, the state measured from the mass, then its rate of change with s."""
    u = (y[0], y[1], y[2], y[3])
    w = (y[4], y[5], y[6], y[7])
    inverse = 1.0 / (inner(u, u) + TINY)
    x = product(u, u)
    flux = product(u, w)
    first = product(w, w)
    second = product(u, (rates[4], rates[5], rates[6], rates[7]))
    speed = (2 * length / TIME_UNIT) * inverse
    stretch = 2.0 * inner(u, w) * inverse
    for k in range(3):
        out[k] = length * x[k]
        out[3 + k] = speed * flux[k]
        out[6 + k] = 2 * length * flux[k]
        out[9 + k] = speed * (first[k] + second[k] - stretch * flux[k])
