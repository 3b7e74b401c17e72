"""A trajectory of a simpler model, as the first guess for one in the ephemeris."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from torusweep.connecting.connection import Connection
from torusweep.errors import InputError
from torusweep.manifolds.manifold import Manifold
from torusweep.models.forced import FourBody
from torusweep.models.frames import from_rotating
from torusweep.models.model import Model
from torusweep.models.three_body import ThreeBody
from torusweep.orbits.orbit import Orbit
from torusweep.tori.torus import Torus
from torusweep.transfers.patch_points import Frame, PatchPoints

# The time between nodes, and in Hill radii how far from the Moon a four-body trajectory follows its frame.
_SPACING, _NEAR_THE_MOON = 0.5, 2.5
_SAMPLES = 16
# In Hill radii. An orbit that stays within this is the smaller body's own, and does not pulsate.
_LOW = 0.3
# The square of the time to go a radian round the nearest body.
_CLOSE = 0.004


def system_of(model: Model) -> str:
    if not isinstance(model, ThreeBody) or model.system not in ("earth-moon", "sun-earth"):
        raise InputError(
            f"the ephemeris takes trajectories of the Earth-Moon and Sun-Earth systems, not of {model!r}"
        )
    if isinstance(model, FourBody) and model.system == "sun-earth":
        raise InputError("the ephemeris has no fourth body that circles the Sun and the Earth together")
    return model.system


def nodes_along(
    model: Model, path: Callable[[np.ndarray], np.ndarray], end: float, when: dict[str, Any] | None = None
) -> np.ndarray:
    """From time zero to `end`, in the order of time, each at the calmest point of its stretch."""
    system, when = system_of(model), when or {}
    count = math.ceil(abs(end) / _SPACING * (1 if system == "earth-moon" else 3))
    times = np.linspace(0, end, count * _SAMPLES + 1)
    states = path(times)
    radii = np.linalg.norm(states[:, :3] - model.secondary.xyz, axis=1)
    if low := radii.max() < _LOW * model.hill_radius:
        count = max(count, math.ceil(abs(end) * math.sqrt(model.secondary.gm / radii.max() ** 3) / 3))
        times = np.linspace(0, end, count * _SAMPLES + 1)
        states = path(times)
    calm = np.min(
        [np.linalg.norm(states[:, :3] - body.xyz, axis=1) ** 3 / body.gm for body in model.bodies], axis=0
    )
    inner = np.arange(count) * _SAMPLES + 3 + calm[:-1].reshape(count, -1)[:, 3:-2].argmax(axis=1)
    # A stretch that is all one close pass gets no node, unless the trajectory is never much calmer.
    inner = inner[calm[inner] > min(_CLOSE, 0.1 * calm.max())]
    kept = np.array([0, *inner, len(times) - 1])[:: 1 if end > 0 else -1]
    times, states = times[kept], states[kept] - np.append(model.secondary.xyz, np.zeros(3))
    days = model.time_days * (model.mean_anomaly(times, **when) - model.mean_anomaly(**when))
    frames = np.full(len(times), Frame.EARTH_MOON if system == "earth-moon" else Frame.SUN_EARTH)
    # A pulsating frame's own time is the true anomaly, and that of a node is the circular orbit's.
    nodes = states * np.where(
        np.arange(6) < 3,
        1.0,
        np.sqrt((1 - model.eccentricity**2) / model.pulsation_factor(times, **when))[:, None],
    )
    if low:
        nodes, frames[:] = (
            model.unpulsated(from_rotating(states, times), times, **when),
            Frame.LOW_EARTH_MOON if system == "earth-moon" else Frame.LOW_SUN_EARTH,
        )
    elif isinstance(model, FourBody):
        far = np.linalg.norm(states[:, :3], axis=1) > _NEAR_THE_MOON * model.hill_radius
        inertial = model.unpulsated(from_rotating(states + np.eye(6)[0], times), times, **when)
        nodes[far], frames[far] = inertial[far], Frame.INERTIAL
    return np.column_stack([days, frames, nodes])


def on_source(source: Orbit | Torus, phases: Sequence[float], duration: float) -> np.ndarray:
    """Nodes on an orbit or a torus, from its θ0 and θ1."""
    if isinstance(source, Orbit):
        return nodes_along(
            source.model, lambda t: source.states(phases[0] / (2 * np.pi) + t / source.period), duration
        )
    angles = np.array([*phases, 0.0, 0.0][: len(source.frequencies)])
    return nodes_along(
        source.model,
        lambda t: source.states(*(angles + np.outer(t, source.frequencies)).T),
        duration,
        timing_at(source, angles),
    )


def timing_at(torus: Torus, angles: np.ndarray) -> dict[str, Any]:
    time = angles[0] / torus.omega0
    return torus.forcing_phases(angles[1:] - time * torus.frequencies[1:], time)


def on_manifold(manifold: Manifold, point: np.ndarray, time: float, stay: float) -> np.ndarray:
    """Nodes on an arc, after or before a `stay` on its source. The step-off is on day zero."""
    model, start = manifold.model, manifold.starts(point[None])[0][0]
    when = {name: value[0] for name, value in manifold.forcing_phases(point[None]).items()}
    arc = nodes_along(
        model,
        lambda t: (
            model.flow.propagate(start, time, fractions=np.linspace(0, 1, len(t)), **when).sampled_states
        ),
        time,
        when,
    )
    source = on_source(manifold.source, manifold.phases(point[None])[0].tolist(), -manifold.direction * stay)
    return np.vstack([source[:-1], arc] if manifold.direction > 0 else [arc, source[1:]])


def with_sun_angle_and_anomaly(course: PatchPoints, model: Model, when: dict[str, Any]) -> PatchPoints:
    return replace(
        course,
        sun_angle=float(model.sun_angle(**when)) if isinstance(model, FourBody) else math.nan,
        anomaly=float(model.true_anomaly(**when)) if model.eccentricity else math.nan,
    )


def along_connection(link: Connection) -> PatchPoints:
    times, states = link.trajectory(4000)
    nodes = nodes_along(
        link.model,
        lambda t: np.column_stack([np.interp(t, times - times[0], each) for each in states.T]),
        link.flight_time,
    )
    nearest = int(np.abs(nodes[1:, 0] - link.model.days(link.departure_time)).argmin()) + 1
    return PatchPoints(nodes, nearest if link.near_miss else -1)


def in_step(torus: Torus, angles: np.ndarray, sun_angle: float, anomaly: float) -> np.ndarray:
    """The `angles`, with those that are phases of the forcing moved to where the Sun and the Moon are."""
    model, angles, phases = torus.model, angles.copy(), np.zeros(len(torus.model.forcing))
    names = [each.name for each in model.forcing]
    if "sidereal" in names:
        phases[0] = anomaly - model.anomaly
    if isinstance(model, FourBody):
        phases[-1] += sun_angle - model.sun_angle(0.0, phases)
    for axis, name in enumerate(torus.forcing_angles):
        if name in names:
            # A forcing at θ0 may go round several times in a period, and the nearest turn is taken.
            own = names.index(name)
            apart = phases[own] - timing_at(torus, angles)["phases"][own]
            rate = model.forcing[own].frequency / torus.omega0 if axis == 0 else 1.0
            angles[axis] += ((apart + np.pi) % (2 * np.pi) - np.pi) / rate
    return angles
