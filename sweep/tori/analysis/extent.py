"""The size of a torus: apsides, bounding box and amplitudes, over all of its angles."""

from dataclasses import dataclass, replace
from functools import cache, lru_cache, reduce
from typing import Any

import numpy as np

from torusweep.kernels import events
from torusweep.kernels.flow import Hits
from torusweep.kernels.tori import extremes
from torusweep.models.model import Model
from torusweep.numerics.fourier import Grid, grid_of
from torusweep.tori.analysis.amplitudes import measure_amplitudes
from torusweep.tori.forcing_angles import segment_times
from torusweep.tori.geometry import TorusGeometry

_TOLERANCE = 1e-11
_FEWEST_TRAJECTORIES = 31
# Each segment is followed for _MARGIN more of its _SAMPLES at both ends, so no extreme falls on an edge.
_SAMPLES, _MARGIN = 16, 2
_REACH = 3
_NEWTON_STEPS = 4


@dataclass(frozen=True)
class Extent:
    periapsis: float
    apoapsis: float
    low: np.ndarray
    high: np.ndarray
    amplitudes: np.ndarray


def measure_extent(torus: TorusGeometry) -> Extent:
    """Events give the extremes along each trajectory, and interpolation those across the trajectories."""
    flow, position = torus.model.flow, tuple(torus.model.secondary.position)
    centre, axes = np.array(position, float), len(position)
    span, samples = torus.period / torus.segments, _SAMPLES
    grid = grid_of(tuple(max(n, _FEWEST_TRAJECTORIES) for n in torus.grid.shape))
    curves = [torus.grid.resample(curve, grid.shape) for curve in torus.curves]
    # The second half of the period is the mirror image of the first, about a body on the mirror.
    signs = torus.reversor[:axes] if torus.reversor and torus.segments == 1 else ()
    if halved := bool(signs) and all(sign * x == x for sign, x in zip(signs, position, strict=True)):
        span, samples = span / 2, samples // 2
    times, early = segment_times(torus.period, torus.segments), span * _MARGIN / samples
    starts = flow.propagate(
        curves, -early, tolerance=0.01 * _TOLERANCE, **torus.forcing_phases(grid.angles, times)
    ).states
    when = torus.forcing_phases(grid.angles, times - early)
    stops = samples + 2 * _MARGIN
    arcs = flow.propagate(
        starts,
        span * stops / samples,
        fractions=[k / stops for k in (*range(_MARGIN, _MARGIN + samples + 1), stops)],
        events=_turning_points(position),
        tolerance=_TOLERANCE,
        **when,
    )
    hits, sampled = arcs.hits, arcs.sampled_states[:, :, :-1]
    positions = np.ascontiguousarray(sampled[..., :axes])
    values, scales = extremes.measured(hits.states.copy(), hits.event, centre), np.ones(1)
    if torus.model.eccentricity:
        # Distances are true ones, though the frame pulsates.
        sample_times = early + span * np.arange(samples + 1) / samples
        scales = np.ones(positions.shape[:3]) * torus.model.pulsation_factor(
            sample_times, when["phases"][:, :, None]
        )
        phases = when["phases"].reshape(len(curves) * grid.size, -1)
        distances = np.linalg.norm(positions - centre, axis=-1) * scales
        hits = _with_extreme_samples(hits, sampled, sample_times, distances)
        hits = _at_true_apsides(torus.model, hits, phases, span / samples)
        values = extremes.measured(hits.states, hits.event, centre)
        values *= np.where(
            hits.event == 0, torus.model.pulsation_factor(hits.time, phases[hits.trajectory]), 1.0
        )
    bounds = extremes.bounds(positions.reshape(-1, axes), centre, scales.ravel())
    if len(values):
        owner = hits.event * (torus.segments * grid.size) + hits.trajectory
        periods = hits.time * (torus.segments / torus.period)
        extremes.widen(bounds, hits.event, owner, periods, values, *_stencil(grid))
    amplitudes = measure_amplitudes(
        torus, grid, sampled.swapaxes(1, 2), span / samples, signs if halved else ()
    )
    if halved:
        for column in (k for k, sign in enumerate(signs, start=1) if sign < 0):
            reach = np.maximum(bounds[1, column], -bounds[0, column])
            bounds[:, column] = -reach, reach
    least, most = bounds
    return Extent(float(least[0]), float(most[0]), least[1:], most[1:], amplitudes)


def _with_extreme_samples(hits: Hits, states: np.ndarray, times: np.ndarray, distances: np.ndarray) -> Hits:
    """The hits, and as further apsides the nearest and the farthest sample of each trajectory."""
    states = states.reshape(-1, *states.shape[2:])
    trajectories = np.tile(np.arange(len(states)), 2)
    samples = np.append(distances.argmin(axis=-1), distances.argmax(axis=-1))
    return Hits(
        trajectory=np.append(hits.trajectory, trajectories),
        event=np.append(hits.event, np.zeros_like(samples)),
        time=np.append(hits.time, times[samples]),
        states=np.vstack([hits.states, states[trajectories, samples]]),
        stms=np.empty(0),
    )


def _at_true_apsides(model: Model, hits: Hits, phases: np.ndarray, longest_step: float) -> Hits:
    """The hits, with each apsis moved by Newton's method to where the true distance turns, in a pulsating frame."""
    flow: Any = model.flow
    apsides = hits.event == 0
    states, times = hits.states.copy(), hits.time.copy()
    phases, e = phases[hits.trajectory[apsides]], model.eccentricity
    for _ in range(_NEWTON_STEPS):
        offsets = states[apsides, : model.size // 2] - model.secondary.position
        velocities, accelerations = np.hsplit(flow.field(states[apsides], times[apsides], phases), 2)
        anomalies = model.true_anomaly(times[apsides], phases)
        squares = (offsets**2).sum(axis=1)
        # The first two derivatives of the logarithm of the distance times the frame's stretch.
        radial = (offsets * velocities).sum(axis=1) / squares
        divisors = 1 + e * np.cos(anomalies)
        slopes = radial + e * np.sin(anomalies) / divisors
        bends = (velocities**2 + offsets * accelerations).sum(axis=1) / squares - 2 * radial**2
        bends += e * (e + np.cos(anomalies)) / divisors**2
        steps = np.clip(-slopes / bends, -longest_step, longest_step)
        states[apsides] = flow.propagate(states[apsides], steps, start=times[apsides], phases=phases).states
        times[apsides] += steps
    return replace(hits, time=times, states=states)


@lru_cache(maxsize=16)
def _turning_points(centre: tuple[float, ...]) -> tuple[events.Event, ...]:
    """Of the distance from a centre, and then of each coordinate."""
    return events.apsis(centre), *(events.plane(row) for row in np.eye(2 * len(centre))[len(centre) :])


@cache
def _stencil(grid: Grid) -> tuple[np.ndarray, int, np.ndarray, np.ndarray]:
    """The last arguments of `extremes.widen`. Its points reach a little over half a cell from the node."""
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
    interpolation = reduce(np.kron, [lagrange] * axes)[order].T.copy()
    return neighbours[:, order].copy(), 3**axes, interpolation, np.array(differences, float)[:, order].copy()
