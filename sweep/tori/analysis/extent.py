"""The size of a torus: apsides, bounding box and amplitudes, over all of its angles."""

from dataclasses import dataclass, replace
from functools import cache, lru_cache, reduce

import numpy as np

from torusweep.kernels import events
from torusweep.kernels.flow import Hits
from torusweep.kernels.tori import extremes
from torusweep.models.model import Model
from torusweep.numerics.fourier import Grid, grid_of
from torusweep.tori.analysis.amplitudes import measure_amplitudes
from torusweep.tori.forcing_angles import segment_times
from torusweep.tori.geometry import TorusGeometry

#: The tolerance of the trajectories, well under the error of the interpolation across them.
_TOLERANCE = 1e-11
#: Their starts are integrated this much more closely, since the rest of the way magnifies that error.
_START_TOLERANCE = 0.01 * _TOLERANCE
#: The fewest trajectories along each angle. An extreme needs more harmonics than a small torus's curve has.
_MIN_TRAJECTORIES = 31
#: The samples of each segment. It is followed for so many more at both ends, so that no extreme falls on an edge.
_SAMPLES = 16
_MARGIN = 2
#: The index of the apsis among the events of `_turning_points`.
_APSIS = 0
#: Steps from an apsis in a pulsating frame to the true one. It is near, so a few converge.
_NEWTON_STEPS = 4

#: An extreme is interpolated through this many trajectories on each side of one.
_STENCIL_REACH = 3
#: It is sought this many cells to each side: a little over a half, so that the searches of neighbours overlap.
_SEARCH_REACH = 0.6
#: The points of that search along each angle, by the number of angles. Two angles cost the square.
_SEARCH_POINTS = {1: 241, 2: 41}


@dataclass(frozen=True)
class Extent:
    """The size of a torus, in nondimensional lengths.

    Attributes
    ----------
    periapsis, apoapsis : float
        The least and the greatest distance from the smaller body's centre.
    low, high : ndarray
        The opposite corners of the bounding box.
    amplitudes : ndarray
        The mean radius that each angle sweeps out, from θ0 on.
    """

    periapsis: float
    apoapsis: float
    low: np.ndarray
    high: np.ndarray
    amplitudes: np.ndarray


def measure_extent(torus: TorusGeometry) -> Extent:
    """Measure a torus: by events for the extremes along each trajectory, and by interpolation for those across them."""
    model = torus.model
    position = tuple(model.secondary.position)
    centre = np.array(position, float)
    axes = len(position)
    grid = grid_of(tuple(max(n, _MIN_TRAJECTORIES) for n in torus.grid.shape))
    span = torus.period / torus.segments
    samples = _SAMPLES
    mirror = _mirror_of_second_half(torus)
    if mirror:
        span /= 2
        samples //= 2

    curves = [torus.grid.resample(curve, grid.shape) for curve in torus.curves]
    times = segment_times(torus.period, torus.segments)
    early = span * _MARGIN / samples
    starts = model.flow.propagate(
        curves, -early, tolerance=_START_TOLERANCE, **torus.forcing_phases(grid.angles, times)
    ).states
    forcing = torus.forcing_phases(grid.angles, times - early)
    intervals = samples + 2 * _MARGIN
    arcs = model.flow.propagate(
        starts,
        span * intervals / samples,
        fractions=[k / intervals for k in (*range(_MARGIN, _MARGIN + samples + 1), intervals)],
        events=_turning_points(position),
        tolerance=_TOLERANCE,
        **forcing,
    )
    hits = arcs.hits
    sampled = arcs.sampled_states[:, :, :-1]
    positions = np.ascontiguousarray(sampled[..., :axes])

    if model.eccentricity:
        # Distances are true ones, though the frame pulsates.
        sample_times = early + span * np.arange(samples + 1) / samples
        scales = np.ones(positions.shape[:3]) * model.pulsation_factor(
            sample_times, forcing["phases"][:, :, None]
        )
        phases = forcing["phases"].reshape(len(curves) * grid.size, -1)
        distances = np.linalg.norm(positions - centre, axis=-1) * scales
        hits = _with_extreme_samples(hits, sampled, sample_times, distances)
        hits = _at_true_apsides(model, hits, phases, span / samples)
        values = extremes.measured(hits.states, hits.event, centre)
        values *= np.where(
            hits.event == _APSIS, model.pulsation_factor(hits.time, phases[hits.trajectory]), 1.0
        )
    else:
        scales = np.ones(1)
        values = extremes.measured(hits.states.copy(), hits.event, centre)

    # The rows are the least and the greatest; the columns are the distance, and then each coordinate.
    bounds = extremes.bounds(positions.reshape(-1, axes), centre, scales.ravel())
    if len(values):
        owner = hits.event * (torus.segments * grid.size) + hits.trajectory
        times_in_segments = hits.time * (torus.segments / torus.period)
        extremes.widen(bounds, hits.event, owner, times_in_segments, values, *_stencil(grid))
    for column, sign in enumerate(mirror, start=1):
        if sign < 0:
            reach = np.maximum(bounds[1, column], -bounds[0, column])
            bounds[:, column] = -reach, reach
    least, greatest = bounds
    amplitudes = measure_amplitudes(torus, grid, sampled.swapaxes(1, 2), span / samples, mirror)
    return Extent(float(least[0]), float(greatest[0]), least[1:], greatest[1:], amplitudes)


def _mirror_of_second_half(torus: TorusGeometry) -> tuple[float, ...]:
    """The signs that reflect positions in the first half of the period into the second, or none if that is no help.

    The smaller body must lie on the mirror, or the two halves have different apsides.
    """
    if not torus.reversor or torus.segments > 1:
        return ()
    position = torus.model.secondary.position
    signs = torus.reversor[: len(position)]
    if all(sign * x == x for sign, x in zip(signs, position, strict=True)):
        return signs
    return ()


def _with_extreme_samples(hits: Hits, states: np.ndarray, times: np.ndarray, distances: np.ndarray) -> Hits:
    """The hits, and as further apsides the nearest and the farthest sample of each trajectory."""
    states = states.reshape(-1, *states.shape[2:])
    trajectories = np.tile(np.arange(len(states)), 2)
    samples = np.append(distances.argmin(axis=-1), distances.argmax(axis=-1))
    return Hits(
        trajectory=np.append(hits.trajectory, trajectories),
        event=np.append(hits.event, np.full_like(samples, _APSIS)),
        time=np.append(hits.time, times[samples]),
        states=np.vstack([hits.states, states[trajectories, samples]]),
        stms=np.empty(0),
    )


def _at_true_apsides(model: Model, hits: Hits, phases: np.ndarray, max_step: float) -> Hits:
    """The hits, with each apsis moved by Newton's method to where the true distance turns, in a pulsating frame."""
    flow = model.flow
    e = model.eccentricity
    apsides = hits.event == _APSIS
    states = hits.states.copy()
    times = hits.time.copy()
    phases = phases[hits.trajectory[apsides]]
    for _ in range(_NEWTON_STEPS):
        offsets = states[apsides, : model.size // 2] - model.secondary.position
        velocities, accelerations = np.hsplit(flow.field(states[apsides], times[apsides], phases), 2)
        anomalies = model.true_anomaly(times[apsides], phases)
        squares = (offsets**2).sum(axis=1)
        # The first two derivatives of the logarithm of the distance times the pulsation factor.
        radial = (offsets * velocities).sum(axis=1) / squares
        divisors = 1 + e * np.cos(anomalies)
        slopes = radial + e * np.sin(anomalies) / divisors
        curvatures = (velocities**2 + offsets * accelerations).sum(axis=1) / squares - 2 * radial**2
        curvatures += e * (e + np.cos(anomalies)) / divisors**2
        steps = np.clip(-slopes / curvatures, -max_step, max_step)
        states[apsides] = flow.propagate(states[apsides], steps, start=times[apsides], phases=phases).states
        times[apsides] += steps
    return replace(hits, time=times, states=states)


@lru_cache(maxsize=16)
def _turning_points(centre: tuple[float, ...]) -> tuple[events.Event, ...]:
    """The events at which the distance from a centre turns, and then those at which each coordinate does."""
    return events.apsis(centre), *(events.plane(row) for row in np.eye(2 * len(centre))[len(centre) :])


@cache
def _stencil(grid: Grid) -> tuple[np.ndarray, int, np.ndarray, np.ndarray]:
    """The last four arguments of `extremes.widen`, which say how to interpolate round each node of a grid."""
    axes = len(grid.shape)
    knots = np.arange(-_STENCIL_REACH, _STENCIL_REACH + 1)
    offsets = np.indices((len(knots),) * axes).reshape(axes, 1, -1) - _STENCIL_REACH
    nodes = np.indices(grid.shape).reshape(axes, -1, 1)
    neighbours = np.ravel_multi_index(tuple(nodes + offsets), grid.shape, mode="wrap")
    points = np.linspace(-_SEARCH_REACH, _SEARCH_REACH, _SEARCH_POINTS[axes])
    lagrange = np.linalg.solve(np.vander(knots).T, np.vander(points, len(knots)).T)
    highest = np.diff(np.eye(len(knots)), 2 * _STENCIL_REACH, axis=0)[0]
    differences = [
        reduce(np.kron, [highest if k == axis else knots == 0 for k in range(axes)]) for axis in range(axes)
    ]
    # Nearest first, so that the node and those that touch it lead.
    order = np.argsort(np.abs(offsets).max(axis=0).ravel(), kind="stable")
    interpolation = reduce(np.kron, [lagrange] * axes)[order].T.copy()
    return neighbours[:, order].copy(), 3**axes, interpolation, np.array(differences, float)[:, order].copy()
