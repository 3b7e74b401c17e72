"""When arcs leave their source, and how they meet a surface."""

import math

import numpy as np

from torusweep.errors import InputError, number
from torusweep.manifolds.arcs import LEAVING_MARGIN, ManifoldArcs
from torusweep.models.model import Body, Model

#: The number of intervals in which a departure is looked for. Its time is interpolated within one.
_SAMPLES = 300
#: The default threshold of departure, in Hill radii. Richmond (2024) takes 1e-3 for the Moon, which this equals,
#: 5e-5 for the Earth and 1e-5 for Mars.
_THRESHOLD = 6.276e-3
#: The integrator's tolerance, which need not be its tightest for a time that is interpolated.
_TOLERANCE = 1e-12


def departure_times(arcs: ManifoldArcs, threshold: float | None = None) -> np.ndarray:
    """Find when each arc's momentum integral first differs by a threshold from that on its source.

    The momentum integral is that of position·velocity, and so half the change in the squared distance from the origin.

    Parameters
    ----------
    arcs : ManifoldArcs
        The arcs, from `Manifold.arcs`.
    threshold : float, optional
        The difference at which an arc has departed, nondimensional. By default it is 6.3e-3 Hill radii times the
        distance of the motion from the origin, which gives 1e-3 for the Moon.

    Returns
    -------
    ndarray of shape (arcs,)
        The nondimensional times from the step-off, which are negative on a stable manifold. A time is NaN if the arc
        ends first, or has not departed in 1.5 times the manifold's `leaving_time`, beyond which the source's own
        trajectory cannot be followed.

    References
    ----------
    Richmond (2024).
    """
    manifold = arcs.manifold
    model = manifold.model
    if threshold is None:
        threshold = _THRESHOLD * model.hill_radius * _distance_from_origin(model)
    else:
        threshold = number("threshold", threshold, positive=True)
    span = LEAVING_MARGIN * manifold.direction * manifold.leaving_time
    paths = model.flow.propagate(
        [arcs.starts, manifold.bases(arcs.points)],
        span,
        fractions=np.linspace(0, 1, _SAMPLES + 1),
        tolerance=_TOLERANCE,
        **manifold.forcing_phases(arcs.points),
    ).sampled_states
    squares = (paths[..., : model.flow.size // 2] ** 2).sum(axis=-1)
    on_arc, on_source = squares - squares[..., :1]
    excess = np.abs(on_arc - on_source) / 2 - threshold

    first_beyond = (excess > 0).argmax(axis=1)
    rows = np.arange(len(arcs))
    before = excess[rows, first_beyond - 1]
    after = excess[rows, first_beyond]
    times = span * (first_beyond - after / np.where(first_beyond, after - before, 1.0)) / _SAMPLES
    return np.where((first_beyond > 0) & (np.abs(times) <= np.abs(arcs.times)), times, np.nan)


def _distance_from_origin(model: Model) -> float:
    """Return about how far the motion near the smaller body is from the model's origin."""
    return 1.0 if model.has_primary else model.hill_radius


def impacts(arcs: ManifoldArcs) -> dict[str, np.ndarray]:
    """Find where and how arcs hit a body, or on a stable manifold rise from it.

    Parameters
    ----------
    arcs : ManifoldArcs
        The arcs, from `Manifold.arcs`.

    Returns
    -------
    dict of ndarray
        Each array has an element for each impact.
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
        if model.has_longitude:
            states[own] = model.body_fixed(body, arcs.ends[rows], arcs.times[rows], phases[rows])
        else:
            states[own] = model.lift(arcs.ends[rows])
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
    """Return 1 if longitude zero is on the body's +x axis, -1 if on its -x axis, and NaN if there is no longitude."""
    if not model.has_longitude:
        return math.nan
    # The larger body, which a locked one faces, lies along -x from it.
    return -1.0 if model.is_tidally_locked(body) else 1.0
