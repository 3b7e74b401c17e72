"""The size of a torus: apsides, bounding box and amplitudes, over all of its angles."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, reduce
from typing import TYPE_CHECKING

import numpy as np

from torusweep.kernels import events
from torusweep.kernels.tori import extremes
from torusweep.numerics.fourier import Grid, grid_of
from torusweep.tori.clock import segment_times

if TYPE_CHECKING:
    from torusweep.tori.torus import Torus

_TOLERANCE = 1e-11
_FEWEST_TRAJECTORIES = 31
# Each segment is followed for _MARGIN more of its _SAMPLES at both ends, so no extreme falls on an edge.
_SAMPLES, _MARGIN = 16, 2
_REACH = 3


@dataclass(frozen=True)
class Extent:
    periapsis: float
    apoapsis: float
    low: np.ndarray
    high: np.ndarray
    amplitudes: np.ndarray


def measure_extent(torus: Torus) -> Extent:
    """Events give the extremes along each trajectory, and interpolation those across the trajectories."""
    flow, centre = torus.model.flow, np.array(torus.model.secondary.position, float)
    axes, span, samples = len(centre), torus.period / torus.segments, _SAMPLES
    grid = grid_of(tuple(max(n, _FEWEST_TRAJECTORIES) for n in torus.grid.shape))
    curves = [torus.grid.resample(curve, grid.shape) for curve in torus.curves]
    # The second half of the period is the mirror image of the first, about a body on the mirror.
    mirror = np.array(torus.reversor[:axes]) if torus.reversor and torus.segments == 1 else None
    if mirror is not None and (mirror * centre == centre).all():
        span, samples = span / 2, samples // 2
    else:
        mirror = None
    times, early = segment_times(torus.period, torus.segments), span * _MARGIN / samples
    starts = flow.propagate(
        curves, -early, tolerance=0.01 * _TOLERANCE, **torus.timing(grid.angles, times)
    ).states
    when = torus.timing(grid.angles, times - early)
    stops = samples + 2 * _MARGIN
    arcs = flow.propagate(
        starts,
        span * stops / samples,
        fractions=np.append(np.arange(_MARGIN, _MARGIN + samples + (mirror is not None)) / stops, 1.0),
        events=[events.apsis(centre), *(events.plane(row) for row in np.eye(2 * axes)[axes:])],
        tolerance=_TOLERANCE,
        **when,
    )
    hits, positions = arcs.hits, np.ascontiguousarray(arcs.sampled_states[:, :, :-1, :axes])
    values = hits.states[np.arange(len(hits.time)), hits.event - 1]
    apsides, scales = hits.event == 0, np.ones(1)
    values[apsides] = np.sqrt(((hits.states[apsides, :axes] - centre) ** 2).sum(axis=1))
    if torus.model.eccentricity:
        # Distances are true ones, though the frame pulsates.
        sampled = early + span * np.arange(positions.shape[2]) / samples
        scales = np.ones(positions.shape[:3]) * torus.model.stretch(sampled, when["phases"][:, :, None])
        phases = when["phases"].reshape(len(curves) * grid.size, -1)[hits.trajectory]
        values *= np.where(apsides, torus.model.stretch(hits.time, phases), 1.0)
    least, most = extremes.bounds(positions.reshape(-1, axes), centre, scales.ravel())
    if len(values):
        owner = hits.event * torus.segments * grid.size + hits.trajectory
        below, above = _across(grid, owner, hits.time * torus.segments / torus.period, values)
        np.minimum.at(least, hits.event, below)
        np.maximum.at(most, hits.event, above)
    loops = positions.swapaxes(1, 2).reshape(-1, *grid.shape, axes)
    if mirror is not None:
        loops, reach = np.concatenate([loops, mirror * loops[1:-1]]), np.maximum(most[1:], -least[1:])
        least[1:], most[1:] = np.where(mirror < 0, -reach, least[1:]), np.where(mirror < 0, reach, most[1:])
    return Extent(float(least[0]), float(most[0]), least[1:], most[1:], _amplitudes(loops))


def _across(
    grid: Grid, owner: np.ndarray, time: np.ndarray, values: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each hit, the least and greatest value of the same extreme within half a cell of its trajectory.

    `owner` counts nodes, in one whole grid after another for each event and segment.
    """
    neighbours, interpolation, differences = _stencil(grid)
    order = np.argsort(owner, kind="stable")
    turning, stencils = extremes.across(
        owner[order], time[order], values[order], neighbours, 3 ** len(grid.shape), differences
    )
    below, above, fine = values.copy(), values.copy(), stencils @ interpolation
    below[order[turning]], above[order[turning]] = fine.min(axis=1), fine.max(axis=1)
    return below, above


@cache
def _stencil(grid: Grid) -> tuple[np.ndarray, ...]:
    """The neighbours of each node, nearest first, then two matrices on their values: to the points round the
    node, and to the highest difference along each axis."""
    axes, knots = len(grid.shape), np.arange(-_REACH, _REACH + 1)
    offsets = np.indices((len(knots),) * axes).reshape(axes, 1, -1) - _REACH
    nodes = np.indices(grid.shape).reshape(axes, -1, 1)
    neighbours = np.ravel_multi_index(tuple(nodes + offsets), grid.shape, mode="wrap")
    points = np.linspace(-0.6, 0.6, 241 if axes == 1 else 41)
    lagrange = np.linalg.solve(np.vander(knots).T, np.vander(points, len(knots)).T)
    highest = np.diff(np.eye(len(knots)), 2 * _REACH, axis=0)[0]
    differences = [
        reduce(np.kron, [highest if k == axis else knots == 0 for k in range(axes)]) for axis in range(axes)
    ]
    order = np.argsort(np.abs(offsets).max(axis=0).ravel(), kind="stable")
    interpolation = reduce(np.kron, [lagrange] * axes)[order]
    return neighbours[:, order].copy(), interpolation, np.array(differences, float)[:, order].copy()


def _amplitudes(points: np.ndarray) -> np.ndarray:
    """Last angle first: the mean distance from the centres of its loops, which then stand for them (Lujan 2023)."""
    amplitudes = []
    while points.ndim > 1:
        centres, radius = extremes.centres(np.ascontiguousarray(points).reshape(-1, *points.shape[-2:]))
        amplitudes.append(radius)
        points = centres.reshape(*points.shape[:-2], -1)
    return np.array(amplitudes[::-1])
