"""Placing patch points along a trajectory of a simpler model, as the first guess for one in the ephemeris.

A node is a row of `PatchPoints.nodes`: its day, its frame and its state.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from torusweep.connecting.connection import Connection
from torusweep.errors import InputError
from torusweep.manifolds.manifold import Manifold
from torusweep.models.frames import from_rotating
from torusweep.models.model import ForcingPhases, Model
from torusweep.orbits.orbit import Orbit
from torusweep.tori.torus import Torus
from torusweep.transfers.analytic_ephemeris import lunar_angles, planet_anomaly
from torusweep.transfers.patch_points import Frame, PatchPoints

#: A trajectory, as the function that gives its states at equally spaced times from zero.
Sampler = Callable[[np.ndarray], np.ndarray]

#: The nondimensional time between nodes in the Earth-Moon system, about two days. The Sun-Earth system has three
#: times as many in its own unit, ten days apart.
_SPACING = 0.5
_NODES_PER_SPACING = {"earth-moon": 1, "sun-earth": 3}
#: Each interval is sampled this often, and its node is one of the middle samples, so that nodes stay apart.
_SAMPLES = 16
_CANDIDATES = slice(3, _SAMPLES - 2)
#: A sample is in a close pass if the square of the time to go a radian round the nearest body is under this, and
#: also under this share of the trajectory's greatest.
_CLOSE_PASS = 0.004
_CLOSE_PASS_SHARE = 0.1

#: In Hill radii. An orbit that stays within this is the smaller body's own, and does not pulsate.
_MAX_LOW_RADIUS = 0.3
#: Such an orbit has a node at least every so many radians of a circle at its greatest radius.
_MAX_LOW_RADIANS = 3
#: In Hill radii, how far from the Moon a four-body trajectory follows the Moon's frame.
_NEAR_THE_MOON = 2.5
#: A connection is interpolated linearly between this many samples.
_CONNECTION_SAMPLES = 4000


def system_of(model: Model) -> str:
    """Return a model's system, "earth-moon" or "sun-earth", or raise an `InputError` if the ephemeris lacks it."""
    system = model.require_ephemeris_system()
    if not model.is_in_ephemeris:
        raise InputError("the ephemeris has no fourth body that circles the Sun and the Earth together")
    return system


def patch_points_on_source(
    source: Orbit | Torus, angles: np.ndarray, seconds: float, days: float
) -> PatchPoints:
    """Place patch points on an orbit or a torus for `days`, from these angles at `seconds` past J2000.

    The date overrides the angles that are phases of a torus's forcing.
    """
    model = source.model
    forcing: ForcingPhases = {}
    if isinstance(source, Torus):
        if source.forcing_angles:
            angles = _aligned_with_date(source, angles, seconds)
        forcing = _forcing_phases_at(source, angles)
    true_time = days / model.time_days
    duration = true_time
    if model.eccentricity:
        from scipy.optimize import newton

        # The model's own time is the true anomaly.
        first = model.mean_anomaly(**forcing)
        duration = newton(lambda time: model.mean_anomaly(time, **forcing) - first - true_time, true_time)
    return PatchPoints(_nodes_on_source(source, angles.tolist(), float(duration)))


def patch_points_on_connection(connection: Connection) -> PatchPoints:
    """Place patch points along a connection. A near miss has its burn at the one nearest the section."""
    model = connection.model
    sample_times, states = connection.trajectory(_CONNECTION_SAMPLES)
    elapsed = sample_times - sample_times[0]

    def sampler(times: np.ndarray) -> np.ndarray:
        return np.column_stack([np.interp(times, elapsed, component) for component in states.T])

    nodes = _nodes_along(model, sampler, connection.flight_time, {})
    if not connection.near_miss:
        return PatchPoints(nodes)
    nearest = 1 + int(np.abs(nodes[1:, 0] - model.days(connection.departure_time)).argmin())
    return PatchPoints(nodes, burn=nearest)


def nodes_on_manifold(manifold: Manifold, point: np.ndarray, time: float, stay: float) -> np.ndarray:
    """Place nodes on an arc of this `time`, after or before a `stay` on its source. The step-off is on day zero."""
    model = manifold.model
    starts, _ = manifold.starts(point[None])
    forcing = step_off_phases(manifold, point)

    def sampler(times: np.ndarray) -> np.ndarray:
        fractions = np.linspace(0, 1, len(times))
        return model.flow.propagate(starts[0], time, fractions=fractions, **forcing).sampled_states

    on_arc = _nodes_along(model, sampler, time, forcing)
    phases = manifold.phases(point[None])[0].tolist()
    on_source = _nodes_on_source(manifold.source, phases, -manifold.direction * stay)
    if manifold.kind == "unstable":
        return np.vstack([on_source[:-1], on_arc])
    return np.vstack([on_arc, on_source[1:]])


def step_off_phases(manifold: Manifold, point: np.ndarray) -> ForcingPhases:
    """Find where the model's forcing stands at the step-off of one point of a manifold."""
    forcing = manifold.forcing_phases(point[None])
    return {"phases": forcing["phases"][0]} if forcing else {}


def _nodes_on_source(source: Orbit | Torus, phases: Sequence[float], duration: float) -> np.ndarray:
    """Place nodes on an orbit or a torus, from its angles θ0, θ1, ... at time zero. Missing angles are zero."""
    if isinstance(source, Orbit):

        def on_orbit(times: np.ndarray) -> np.ndarray:
            return source.states(phases[0] / (2 * np.pi) + times / source.period)

        return _nodes_along(source.model, on_orbit, duration, {})

    angles = np.array([*phases, 0.0, 0.0][: len(source.frequencies)])

    def on_torus(times: np.ndarray) -> np.ndarray:
        return source.states(*(angles + np.outer(times, source.frequencies)).T)

    return _nodes_along(source.model, on_torus, duration, _forcing_phases_at(source, angles))


def _nodes_along(model: Model, sampler: Sampler, end: float, forcing: ForcingPhases) -> np.ndarray:
    """Place nodes on a trajectory from time zero to `end`, in the order of time."""
    system = system_of(model)
    intervals = math.ceil(abs(end) / _SPACING * _NODES_PER_SPACING[system])
    times = np.linspace(0, end, intervals * _SAMPLES + 1)
    states = sampler(times)
    max_radius = np.linalg.norm(states[:, :3] - model.secondary.xyz, axis=1).max()
    is_low = max_radius < _MAX_LOW_RADIUS * model.hill_radius
    if is_low:
        radians = abs(end) * math.sqrt(model.secondary.gm / max_radius**3)
        intervals = max(intervals, math.ceil(radians / _MAX_LOW_RADIANS))
        times = np.linspace(0, end, intervals * _SAMPLES + 1)
        states = sampler(times)

    kept = _slowest_samples(model, states)
    if end <= 0:
        kept = kept[::-1]
    times = times[kept]
    states = states[kept] - np.append(model.secondary.xyz, np.zeros(3))
    days = model.time_days * (model.mean_anomaly(times, **forcing) - model.mean_anomaly(**forcing))
    if is_low:
        frames = np.full(len(times), Frame.LOW_EARTH_MOON if system == "earth-moon" else Frame.LOW_SUN_EARTH)
        return np.column_stack(
            [days, frames, model.unpulsated(from_rotating(states, times), times, **forcing)]
        )

    frames = np.full(len(times), Frame.EARTH_MOON if system == "earth-moon" else Frame.SUN_EARTH)
    # A pulsating frame's own time is the true anomaly, and that of a node is the circular orbit's.
    nodes = states.copy()
    nodes[:, 3:] *= np.sqrt((1 - model.eccentricity**2) / model.pulsation_factor(times, **forcing))[:, None]
    if model.has_fourth_body:
        far = np.linalg.norm(states[:, :3], axis=1) > _NEAR_THE_MOON * model.hill_radius
        from_the_earth = states + np.eye(6)[0]
        nodes[far] = model.unpulsated(from_rotating(from_the_earth, times), times, **forcing)[far]
        frames[far] = Frame.INERTIAL
    return np.column_stack([days, frames, nodes])


def _slowest_samples(model: Model, states: np.ndarray) -> np.ndarray:
    """Choose both ends, and in each interval the sample that would take longest to circle the nearest body.

    An interval that is all one close pass gets none.
    """
    squared_times = np.min(
        [np.linalg.norm(states[:, :3] - body.xyz, axis=1) ** 3 / body.gm for body in model.bodies], axis=0
    )
    by_interval = squared_times[:-1].reshape(-1, _SAMPLES)
    first_candidates = np.arange(len(by_interval)) * _SAMPLES + _CANDIDATES.start
    slowest = first_candidates + by_interval[:, _CANDIDATES].argmax(axis=1)
    is_clear = squared_times[slowest] > min(_CLOSE_PASS, _CLOSE_PASS_SHARE * squared_times.max())
    return np.array([0, *slowest[is_clear], len(states) - 1])


def _forcing_phases_at(torus: Torus, angles: np.ndarray) -> ForcingPhases:
    """Find where the model's forcing stands at these angles θ0, θ1, ... of a torus."""
    time = angles[0] / torus.omega0
    return torus.forcing_phases(angles[1:] - time * torus.frequencies[1:], time)


def _aligned_with_date(torus: Torus, angles: np.ndarray, seconds: float) -> np.ndarray:
    """Move those of a torus's angles that are phases of its forcing to where the bodies are on this date."""
    model = torus.model
    if system_of(model) == "earth-moon":
        sun_angle, anomaly = map(float, lunar_angles(seconds))
    else:
        sun_angle = 0.0
        anomaly = float(planet_anomaly("sun-earth", seconds))
    names = [each.name for each in model.forcing]
    wanted = np.zeros(len(names))
    if "sidereal" in names:
        wanted[0] = anomaly - model.anomaly
    if model.has_fourth_body:
        wanted[-1] += sun_angle - model.sun_angle(0.0, wanted)

    angles = angles.copy()
    for axis, name in enumerate(torus.forcing_angles):
        if name in names:
            which = names.index(name)
            lag = wanted[which] - _forcing_phases_at(torus, angles)["phases"][which]
            # A forcing at θ0 may go round several times in a period, and the nearest turn is taken.
            rate = model.forcing[which].frequency / torus.omega0 if axis == 0 else 1.0
            angles[axis] += ((lag + np.pi) % (2 * np.pi) - np.pi) / rate
    return angles
