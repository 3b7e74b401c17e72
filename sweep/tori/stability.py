"""The normal multipliers of a torus.

The eigenvalues of the discretised transfer operator include spurious ones, from harmonics that the grid
cannot carry, and the largest may be one of them. So the linear flow is instead reduced to the plane normal
to the torus, and followed along the rotation itself, where no harmonic is cut off.
"""

from __future__ import annotations

import math
from functools import cache
from typing import TYPE_CHECKING

import numpy as np
from scipy.linalg import lapack

from torusweep.errors import InputError
from torusweep.kernels.tori import cocycle

if TYPE_CHECKING:
    from torusweep.tori.torus import Torus

# A smaller logarithmic growth in one period cannot be told from none.
_ELLIPTIC = 1e-4
_ITERATIONS = (40, 400, 4000)
_STARTS = np.arange(5) * (math.sqrt(5) - 1) / 2


def node_stms(torus: Torus) -> np.ndarray:
    """The transition matrix over the whole period, at each node."""
    span = torus.period / torus.segments
    whole, *later = torus.model.flow.propagate(
        torus.curves, span, stm=True, tolerance=1e-11, stm_tolerance=1e-9
    ).stms
    for stm in later:
        whole = stm @ whole
    return whole


def normal_multipliers(torus: Torus) -> np.ndarray:
    """λ and 1/λ. The angle of an elliptic pair is that of its smoothest eigenfunction."""
    normal = torus.curve.shape[1] - 2 * (1 + len(torus.rho))
    if normal == 0:
        return np.empty(0, complex)
    if normal != 2 or len(torus.rho) != 1:
        raise InputError(f"stability needs a torus with two normal directions, and this has {normal}")
    table, turn = _normal_cocycle(torus), torus.rho1 / (2 * math.pi)
    if not np.isfinite(table).all():
        return np.full(2, np.nan, complex)
    for iterations in _ITERATIONS:
        growth, rotation = _iterate(table, turn, _STARTS, _bump(iterations))[:, 2:].T
        if growth.min() * iterations > 20:
            multiplier = _along_the_bundle(
                table, turn, math.ceil(12 / growth.min()), 2 * torus.grid.size + 16
            )
            return np.array([multiplier, 1 / multiplier], complex)
        if np.abs(growth).max() < 1e-3 * _ELLIPTIC:
            break
    if growth.mean() > _ELLIPTIC:
        multiplier = math.copysign(math.exp(growth.mean()), math.cos(rotation.mean()))
        return np.array([multiplier, 1 / multiplier], complex)
    return np.exp(np.array([1j, -1j]) * abs(math.remainder(rotation.mean(), 2 * math.pi)))


def _normal_cocycle(torus: Torus) -> np.ndarray:
    """The table for `iterate_plane`, in an orthonormal frame that winds as little as it can."""
    grid, size, form = torus.grid, torus.curve.shape[1], torus.model.symplectic_form
    count = 1 << max(8, (3 * grid.size).bit_length())
    coarse = np.stack([torus.model.flow.field(torus.curve), *grid.derivatives(torus.curve)], axis=1)
    tangents, stms = (np.ascontiguousarray(grid.resample(v, (count,))) for v in (coarse, node_stms(torus)))
    frames, table = np.empty((count, 2, size)), np.empty((count, 5))
    frames[0] = lapack.dgesvd(np.nan_to_num(np.vstack([tangents[0], tangents[0] @ form])))[2][-2:]
    cocycle.normal_frames(tangents, form, frames)
    cocycle.reduce_to_plane(stms, frames.reshape(count, -1), torus.rho1 / (2 * np.pi), table)
    return table


def _iterate(table: np.ndarray, turn: float, ends: np.ndarray, weights: np.ndarray) -> np.ndarray:
    out = np.empty((len(ends), 4))
    cocycle.iterate_plane(table, turn, ends, weights, out)
    return out


@cache
def _bump(count: int) -> np.ndarray:
    """Weights under which a quasi-periodic mean converges faster than any power (Das and Yorke 2018)."""
    t = (np.arange(count) + 0.5) / count
    weights = np.exp(-1 / (t * (1 - t)))
    return weights / weights.sum()


def _along_the_bundle(table: np.ndarray, turn: float, iterations: int, count: int) -> float:
    """The unstable multiplier: the geometric mean, over the curve, of the stretch along the unstable bundle."""
    ends = np.arange(count) / count
    last = np.append(np.zeros(iterations), 1.0)
    x, y, growth, rotation = _iterate(table, turn, ends, last).T
    # The bundle's own winding adds to the angle turned; what is left is a whole number of half turns.
    doubled = np.exp(2j * np.arctan2(y, x))
    winding = round(np.angle(np.roll(doubled, -1) / doubled).sum() / (2 * np.pi)) / 2
    return math.copysign(math.exp(growth.mean()), math.cos(rotation.mean() - 2 * np.pi * winding * turn))
