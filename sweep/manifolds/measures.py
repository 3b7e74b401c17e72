"""When arcs leave their source, and how they meet a surface."""

import math

import numpy as np

from torusweep.errors import InputError, number
from torusweep.manifolds.arcs import ManifoldArcs
from torusweep.models.model import Body, Model
from torusweep.models.small_bodies.shaped import Shaped
from torusweep.models.zonal import Zonal

_SAMPLES = 300
# In Hill radii. Richmond takes 1e-3 for the Moon, 5e-5 for the Earth and 1e-5 for Mars.
_THRESHOLD = 6.276e-3


def departure_times(arcs: ManifoldArcs, threshold: float | None = None) -> np.ndarray:
    """When each arc's momentum integral first differs by `threshold` from that on its source (Richmond 2024).

    The integral of position·velocity is half the change in the squared distance from the origin. The result is
    negative on a stable manifold. It is NaN for an arc that ends first, or that has not departed in 1.5 times the
    manifold's `leaving_time`, beyond which the source's own trajectory cannot be followed.
    """
    manifold = arcs.manifold
    flow, bases = manifold.model.flow, manifold.bases(arcs.points)
    threshold = (
        _THRESHOLD * manifold.model.hill_radius * _lever(manifold.model)
        if threshold is None
        else number("threshold", threshold, positive=True)
    )
    span, fractions = 1.5 * manifold.direction * manifold.leaving_time, np.linspace(0, 1, _SAMPLES + 1)
    paths = flow.propagate(
        [arcs.starts, bases],
        span,
        fractions=fractions,
        tolerance=1e-12,
        **manifold.forcing_phases(arcs.points),
    ).sampled_states
    squares = (paths[..., : flow.size // 2] ** 2).sum(axis=-1)
    excess = np.abs(np.subtract(*(squares - squares[..., :1]))) / 2 - threshold
    after, rows = (excess > 0).argmax(axis=1), np.arange(len(arcs))
    low, high = excess[rows, after - 1], excess[rows, after]
    times = span * (after - high / np.where(after, high - low, 1.0)) / _SAMPLES
    return np.where((after > 0) & (np.abs(times) <= np.abs(arcs.times)), times, np.nan)


def _lever(model: Model) -> float:
    """How far the motion is from the origin."""
    return 1.0 if len(model.bodies) > 1 else model.hill_radius


def impacts(arcs: ManifoldArcs) -> dict[str, np.ndarray]:
    """Where and how arcs hit a body, or on a stable manifold rise from it.

    Parameters
    ----------
    arcs
        From `Manifold.arcs`.

    Returns
    -------
    dict of arrays, with an element for each impact
        `arc` is its number among the arcs, and `body` the name of what it hits. `latitude_deg` and
        `longitude_deg` give the direction of the site from the body's centre. Longitude runs east from the point
        that faces the other body, or from +x on a body that spins alone; it is NaN in the zonal problem.
        `speed_mps` is relative to the rotating frame, or to the body if that has a shape and rocks in the frame.
        `angle_deg` is between that velocity and the surface at the site, which on a mesh is the face that is hit.
        `inclination_deg` is that of the inertial orbit about the body.
    """
    if not isinstance(arcs, ManifoldArcs):
        raise InputError(f"impacts are those of Manifold.arcs(), not of {type(arcs).__name__}")
    model = arcs.manifold.model
    hit = np.flatnonzero(arcs.fates == "impact")
    names = arcs.bodies[hit]
    phases = arcs.manifold.forcing_phases(arcs.points).get("phases", np.zeros((len(arcs), 1)))
    states = np.empty((len(hit), 6))
    normals = np.empty((len(hit), 3))
    meridians = np.empty(len(hit))
    for body in model.bodies:
        own = names == body.name
        rows = hit[own]
        if isinstance(model, Zonal):
            states[own] = model.lift(arcs.ends[rows])
        else:
            states[own] = model.body_fixed(body, arcs.ends[rows], arcs.times[rows], phases[rows])
        normals[own] = model.surface(body).normals(states[own, :3])
        meridians[own] = _prime_meridian(model, body)
    position, velocity = np.split(states, 2, axis=1)
    x, y, z = position.T
    speed = np.linalg.norm(velocity, axis=1)
    descent = np.abs((normals * velocity).sum(axis=1))
    rotation = np.outer(model.body_spin(arcs.times[hit], phases[hit]), [0, 0, 1])
    momentum = np.cross(position, velocity + np.cross(rotation, position))
    return {
        "arc": hit,
        "body": names,
        "latitude_deg": np.degrees(np.arctan2(z, np.hypot(x, y))),
        "longitude_deg": np.degrees(np.arctan2(meridians * y, meridians * x)),
        "speed_mps": speed * model.speed_mps,
        "angle_deg": np.degrees(np.arcsin(np.minimum(descent / speed, 1))),
        "inclination_deg": np.degrees(np.arctan2(np.hypot(*momentum.T[:2]), momentum[:, 2])),
    }


def _prime_meridian(model: Model, body: Body) -> float:
    """1 if longitude zero is on the body's +x axis, -1 if on its -x axis, and NaN if the model has no longitude."""
    if isinstance(model, Zonal):
        return math.nan
    if isinstance(model, Shaped):
        return -1.0 if model.settings.frame == "hill" else 1.0
    # A planet is alone in its model, and in the others the larger body lies along -x from the smaller.
    return -1.0 if body.name == model.secondary.name and not model.solid else 1.0
