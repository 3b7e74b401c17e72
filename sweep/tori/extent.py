"""The size of a torus: apsides, bounding box and amplitudes, over all of its angles."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, reduce
from typing import TYPE_CHECKING

import numpy as np

from torusweep.kernels import events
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
    flow, centre = torus.model.flow, np.array(torus.model.secondary.position)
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
    hits, positions = arcs.hits, arcs.sampled_states[:, :, :-1, :axes]

    def measures(points: np.ndarray) -> np.ndarray:
        """A row of distances, then a row for each axis."""
        rows = np.empty((1 + axes, len(points)))
        rows[1:] = points.T
        rows[0] = np.sqrt(((rows[1:] - centre[:, None]) ** 2).sum(axis=0))
        return rows

    sampled = measures(positions.reshape(-1, axes))
    if torus.model.eccentricity:
        # Distances are true ones, though the frame pulsates.
        sampled[0] *= torus.model.stretch(
            early + span * np.arange(positions.shape[2]) / samples, when["phases"][:, :, None]
        ).ravel()
    least, most = sampled.min(axis=1), sampled.max(axis=1)
    if len(hits.time):
        values = measures(hits.states[:, :axes])[hits.event, np.arange(len(hits.time))]
        if torus.model.eccentricity:
            phases = when["phases"].reshape(len(curves) * grid.size, -1)[hits.trajectory]
            values *= np.where(hits.event == 0, torus.model.stretch(hits.time, phases), 1.0)
        below, above = _across(
            grid,
            hits.event * torus.segments * grid.size + hits.trajectory,
            hits.time * torus.segments / torus.period,
            values,
        )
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
    neighbours, nearest, interpolation, differences = _stencil(grid)
    order = np.lexsort((time, owner))
    keys = (4 * owner + time)[order]
    node, values_in_order, edges = owner % grid.size, values[order], (keys[1:] + keys[:-1]) / 2

    def wanted(hits: np.ndarray | slice, which: np.ndarray | slice) -> np.ndarray:
        return 4 * (owner - node)[hits] + 4 * neighbours[which][:, node[hits]] + time[hits]

    near = values_in_order[np.searchsorted(edges, wanted(slice(None), nearest))]
    lowest, highest = near.min(axis=0), near.max(axis=0)
    turning = np.flatnonzero((values >= highest) | (values <= lowest))
    match = np.searchsorted(edges, stencil_keys := wanted(turning, slice(None)))
    stencils = values_in_order[match].T
    # Where extremes appear or merge, a stencil mixes different ones, and its highest differences are large.
    rough = np.abs(stencils @ differences).max(axis=1) > 0.5 * (highest - lowest)[turning]
    usable = ~rough & (np.abs(keys[match] - stencil_keys).max(axis=0) < 0.25)
    smooth, fine = turning[usable], stencils[usable] @ interpolation
    below, above = values.copy(), values.copy()
    below[smooth], above[smooth] = fine.min(axis=1), fine.max(axis=1)
    return below, above


@cache
def _stencil(grid: Grid) -> tuple[np.ndarray, ...]:
    """The neighbours of each node, as a column, and which are adjacent, then two matrices on their values: to
    the points round the node, and to the highest difference along each axis."""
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
    nearest = np.flatnonzero(np.abs(offsets).max(axis=0) <= 1)
    return neighbours.T.copy(), nearest, reduce(np.kron, [lagrange] * axes), np.transpose(differences)


def _amplitudes(points: np.ndarray) -> np.ndarray:
    """Last angle first: the mean distance from the centres of its loops, which then stand for them (Lujan 2023)."""
    amplitudes = []
    while points.ndim > 1:
        centres = np.full(points.shape[-2], 1 / points.shape[-2]) @ points
        away = points - centres[..., None, :]
        amplitudes.append(np.sqrt((away * away) @ np.ones(points.shape[-1])).mean())
        points = centres
    return np.array(amplitudes[::-1])
