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

from torusweep.errors import InputError
from torusweep.kernels import cocycle

if TYPE_CHECKING:
    from torusweep.tori.torus import Torus

# A smaller logarithmic growth in one period cannot be told from none.
_ELLIPTIC = 1e-4
_ITERATIONS = (40, 400, 4000)
_STARTS = np.arange(5) * (math.sqrt(5) - 1) / 2


def node_stms(torus: Torus) -> np.ndarray:
    """The transition matrix over the whole period, at each node."""
    span = torus.period / torus.segments
    whole, *later = torus.model.flow.propagate(torus.curves, span, stm=True, tolerance=1e-12).stms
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
    grid, size = torus.grid, torus.curve.shape[1]
    count = 1 << max(8, (4 * grid.size).bit_length())
    coarse = [torus.model.flow.field(torus.curve), *grid.derivatives(torus.curve), node_stms(torus)]
    fine = grid.resample(np.hstack([values.reshape(grid.size, -1) for values in coarse]), (count,))
    tangents, stms = (
        fine[:, : 2 * size].reshape(count, 2, size),
        fine[:, 2 * size :].reshape(count, size, size),
    )
    conjugates = (tangents.reshape(-1, size) @ torus.model.symplectic_form).reshape(tangents.shape)
    excluded = np.concatenate([tangents, conjugates], axis=1)
    carried = np.empty((count + 1, 2, size))
    carried[0] = np.linalg.svd(excluded[0])[2][-2:]
    cocycle.transport(excluded, carried)
    turns = np.arange(count) / count
    complex_frames = carried[:, 0] + 1j * carried[:, 1]
    holonomy = np.angle(complex_frames[-1] @ complex_frames[0].conj())
    windings = np.exp(-1j * np.outer(holonomy + 2 * np.pi * np.arange(-2, 3), turns))
    steadiest = (np.abs(windings @ complex_frames[:-1]) ** 2).sum(axis=1).argmax()
    closed = complex_frames[:-1] * windings[steadiest, :, None]
    frames = np.hstack([closed.real, closed.imag])
    ahead = np.empty_like(frames)
    cocycle.resample(frames, turns + torus.rho1 / (2 * np.pi), ahead)
    matrices = ahead.reshape(count, 2, size) @ stms @ frames.reshape(count, 2, size).swapaxes(1, 2)
    a, b, c, d = matrices.reshape(count, 4).T
    return np.column_stack([a, b, c, d, np.unwrap(np.arctan2(c - b, a + d))])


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
