"""When arcs leave their source, and how they meet a surface."""

import numpy as np

from torusweep.errors import number
from torusweep.manifolds.arcs import Arcs
from torusweep.models.model import Model

_SAMPLES = 300
# In Hill radii. Richmond takes 1e-3 for the Moon, 5e-5 for the Earth and 1e-5 for Mars.
_THRESHOLD = 6.276e-3


def departure_times(arcs: Arcs, threshold: float | None = None) -> np.ndarray:
    """When each arc's momentum integral first differs by `threshold` from that on its source (Richmond 2024).

    The integral of position·velocity is half the change in the squared distance from the origin. The result is
    NaN for an arc that ends first, and negative on a stable manifold.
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
        [arcs.starts, bases], span, fractions=fractions, tolerance=1e-12, **manifold.timing(arcs.points)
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


def impacts(arcs: Arcs) -> dict[str, np.ndarray]:
    """Of the arcs that hit a body, or on a stable manifold rise from it: their numbers, sites and velocities.

    Sites and speeds are in the rotating frame, in which a synchronous moon is at rest. Longitude runs east from
    the point that faces the other body. The angle is above the horizontal, and the inclination that of the
    inertial orbit about the body.
    """
    model, hit = arcs.manifold.model, np.flatnonzero(arcs.fates == "impact")
    centres = {body.name: body.xyz for body in model.bodies}
    names = arcs.bodies[hit]
    ends = model.widened(arcs.ends[hit])
    position = ends[:, :3] - np.reshape([centres[name] for name in names], (-1, 3))
    velocity = ends[:, 3:]
    radius, speed = np.linalg.norm(position, axis=1), np.linalg.norm(velocity, axis=1)
    facing = np.where(names == model.secondary.name, -1, 1)
    momentum = np.cross(position, velocity + np.cross([0, 0, model.spin], position))
    return {
        "arc": hit,
        "body": names,
        "latitude_deg": np.degrees(np.arcsin(position[:, 2] / radius)),
        "longitude_deg": np.degrees(np.arctan2(facing * position[:, 1], facing * position[:, 0])),
        "speed_mps": speed * model.speed_mps,
        "angle_deg": np.degrees(
            np.arcsin(np.clip(np.abs((position * velocity).sum(axis=1)) / (radius * speed), 0, 1))
        ),
        "inclination_deg": np.degrees(np.arctan2(np.hypot(*momentum.T[:2]), momentum[:, 2])),
    }
