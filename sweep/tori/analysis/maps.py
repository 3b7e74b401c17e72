"""What a spacecraft meets at each pair of angles on a torus (Villegas Pinto 2022)."""

import math
from dataclasses import dataclass

import numpy as np

from torusweep.errors import InputError, whole_number
from torusweep.models.model import METRES_PER_KM, Body, Model
from torusweep.models.systems import SUN_RADIUS_KM
from torusweep.tori.geometry import TorusGeometry

#: Eclipses are looked for at least this often, in minutes, along at least so many trajectories.
_MAX_INTERVAL_MINUTES = 12.0
_MIN_TRAJECTORIES = 120
#: Those trajectories need only be right to a small part of a shadow's width.
_TOLERANCE = 1e-10
#: The most periods ahead in which the next eclipse is sought. Without one by then, `lit_days` is infinite.
_MAX_PERIODS = 500
#: Cells touch if their centres are within this many cells, which takes in those that share only a corner.
_TOUCHING = 1.5
#: The count of patches where eclipses are not sought.
_NOT_SOUGHT = -1


@dataclass(frozen=True)
class TorusMap:
    """What a spacecraft meets at each pair of angles on a torus, as `torus_map` returns it.

    Indexing it by name gives one of the `fields`, as in `found["altitude_km"]`.

    Attributes
    ----------
    fields : dict of str to ndarray of shape (along, around)
        Over θ0 and θ1 from zero, with any further angle zero: "theta0" and "theta1" in radians, "altitude_km",
        "latitude_deg" and "ground_speed_mps". Where eclipses are sought, "shadow_secondary" and "shadow_primary" are
        the deepest shadow in each cell, from 0 in sunlight to 1 in the umbra, and "lit_days" is the time until the
        next one.
    eclipse_patches : int
        The number of patches in either body's shadow, so two that touch are one; -1 where eclipses are not sought.
    longest_lit_days : float
        The longest time without an eclipse, in days; NaN where eclipses are not sought.
    eclipse_patches_secondary, eclipse_patches_primary : int
        The number of patches in the shadow of the smaller and of the larger body; -1 where eclipses are not sought.
    """

    fields: dict[str, np.ndarray]
    eclipse_patches: int
    longest_lit_days: float
    eclipse_patches_secondary: int = _NOT_SOUGHT
    eclipse_patches_primary: int = _NOT_SOUGHT

    def __getitem__(self, name: str) -> np.ndarray:
        return self.fields[name]


def torus_map(torus: TorusGeometry, along: int = 128, around: int = 64) -> TorusMap:
    """Map the altitude, latitude and ground speed over a torus, and in a four-body model its eclipses too.

    The ground is the point of the smaller body's sphere, ellipsoid or mesh that lies beneath, towards its centre.
    Eclipses are sought on a 2-D torus, every 12 minutes along 120 trajectories, so a shorter one may be missed.

    Parameters
    ----------
    torus : Torus
        A torus of any model.
    along : int, default 128
        The number of points over θ0.
    around : int, default 64
        The number of points over θ1.

    Returns
    -------
    TorusMap
        The fields over those angles, and the counts of eclipse patches.

    References
    ----------
    Villegas Pinto (2022).
    """
    if not isinstance(torus, TorusGeometry):
        raise InputError(f"a map belongs to a torus, not to {type(torus).__name__}")
    along = whole_number("along", along, 2)
    around = whole_number("around", around, 2)
    model = torus.model
    body = model.secondary
    theta0, theta1 = 2 * np.pi * np.indices((along, around)) / np.array([along, around])[:, None, None]
    further_angles = np.zeros(len(torus.rho) - 1)
    states = torus.states(theta0, theta1, *further_angles)
    if model.has_longitude:
        # Each state is this long after the first curve, which it left at these angles.
        times = theta0 / torus.omega0
        angles = np.stack(np.broadcast_arrays(theta1, *further_angles), axis=-1)
        first_angles = angles - times[..., None] * torus.frequencies[1:]
        relative = model.body_fixed(body, states, **torus.forcing_phases(first_angles, times))
    else:
        relative = model.lift(states)
    fields = {"theta0": theta0, "theta1": theta1}
    for name, values in _over_the_ground(model, body, relative.reshape(-1, 6)).items():
        fields[name] = values.reshape(along, around)
    if len(torus.rho) == 1 and _has_eclipses(model):
        return _with_eclipses(torus, fields)
    return TorusMap(fields, _NOT_SOUGHT, math.nan)


def _has_eclipses(model: Model) -> bool:
    """Whether a model places the Sun, and knows the sizes and times that a shadow needs."""
    return model.fourth_body_is_sun and not math.isnan(model.time_s * model.secondary.radius_km)


def _over_the_ground(model: Model, body: Body, states: np.ndarray) -> dict[str, np.ndarray]:
    """The altitude at body-fixed states, and the latitude and the horizontal speed of the point beneath each."""
    surface = model.surface(body)
    position, velocity = np.split(states, 2, axis=1)
    x, y, z = position.T
    angular_rate = np.linalg.norm(np.cross(position, velocity), axis=1) / (position**2).sum(axis=1)
    # A body of unknown size has no ground.
    unit_km = math.nan if math.isnan(body.radius_km) else model.length_km
    return {
        "altitude_km": surface.altitude(position) * unit_km,
        "latitude_deg": np.degrees(np.arctan2(z, np.hypot(x, y))),
        "ground_speed_mps": METRES_PER_KM
        * angular_rate
        * surface.ground_radius(position)
        * unit_km
        / model.time_s,
    }


def shadow(position: np.ndarray, sun: np.ndarray, body: Body, unit_km: np.ndarray) -> np.ndarray:
    """The share of the Sun's diameter that a body hides, which is above zero inside its penumbra's cone."""
    to_sun = sun - position
    to_body = body.xyz - position
    sun_distance = np.linalg.norm(to_sun, axis=-1)
    body_distance = np.linalg.norm(to_body, axis=-1)
    separation = np.arccos(np.clip((to_sun * to_body).sum(axis=-1) / (sun_distance * body_distance), -1, 1))
    # The angular radii of the two discs.
    sun_disc = np.arcsin(SUN_RADIUS_KM / (sun_distance * unit_km))
    body_disc = np.arcsin(np.minimum(body.radius_km / (body_distance * unit_km), 1))
    overlap = sun_disc + body_disc - separation
    return np.clip(overlap / (2 * sun_disc), 0, np.minimum(body_disc / sun_disc, 1))


def _with_eclipses(torus: TorusGeometry, fields: dict[str, np.ndarray]) -> TorusMap:
    """Add the shadows to a map's fields, from samples of trajectories that leave the first curve at equal angles."""
    model = torus.model
    along, around = fields["theta0"].shape
    span = torus.period / torus.segments
    trajectories = max(_MIN_TRAJECTORIES, around)
    samples = math.ceil(max(span * model.time_s / 60 / _MAX_INTERVAL_MINUTES, along / torus.segments))
    angles = 2 * np.pi * np.arange(trajectories)[:, None] / trajectories
    times = np.arange(samples * torus.segments) * span / samples
    shadows = _shadows(torus, angles, times)
    lit_days = _samples_until_dark(np.any(shadows, axis=0), torus.rho1) * model.days(span / samples)

    # Each sample darkens the cell that it lies in.
    rows = np.arange(len(times)) * along // len(times)
    columns = _nearest_index(angles + torus.omega1 * times, around)
    for name, values in zip(("shadow_secondary", "shadow_primary"), shadows, strict=True):
        fields[name] = np.zeros((along, around))
        np.maximum.at(fields[name], (rows, columns), values)
    # Each cell takes its time in sunlight from the nearest trajectory.
    sample = np.arange(along)[:, None] * len(times) // along
    trajectory = _nearest_index(fields["theta1"] - torus.omega1 * times[sample], trajectories)
    fields["lit_days"] = lit_days[trajectory, sample]

    behind_secondary = fields["shadow_secondary"] > 0
    behind_primary = fields["shadow_primary"] > 0
    return TorusMap(
        fields,
        eclipse_patches=_patches(behind_secondary | behind_primary),
        longest_lit_days=float(lit_days.max()),
        eclipse_patches_secondary=_patches(behind_secondary),
        eclipse_patches_primary=_patches(behind_primary),
    )


def _shadows(torus: TorusGeometry, angles: np.ndarray, times: np.ndarray) -> list[np.ndarray]:
    """For each body, the depth of its shadow on the trajectories from these `angles`, of shape (angles, times).

    The `times` divide each segment of the period equally.
    """
    model = torus.model
    samples = len(times) // torus.segments
    starts = np.array([torus.grid.evaluate(curve, angles) for curve in torus.curves])
    arcs = model.flow.propagate(
        starts,
        torus.period / torus.segments,
        fractions=np.arange(samples + 1) / samples,
        tolerance=_TOLERANCE,
        **torus.forcing_phases(angles, times[::samples, None]),
    )
    positions = arcs.sampled_states[:, :, :-1, :3].swapaxes(0, 1).reshape(len(angles), len(times), 3)
    phases = torus.forcing_phases(angles)["phases"][:, None]
    sun = model.sun_position(times, phases)
    unit_km = model.length_km * model.pulsation_factor(times, phases)
    return [shadow(positions, sun, body, unit_km) for body in model.bodies]


def _samples_until_dark(dark: np.ndarray, rho: float) -> np.ndarray:
    """Count the samples from each one to the next that is `dark`, in a table of shape (trajectories, times).

    At the end of each period, a trajectory goes on as the one that starts nearest to where it has turned.
    """
    trajectories, samples = dark.shape
    dark_samples = np.where(dark, np.arange(samples), np.inf)
    in_this_period = np.minimum.accumulate(dark_samples[:, ::-1], axis=1)[:, ::-1]
    periods = np.arange(1, _MAX_PERIODS)
    turned = np.arange(trajectories)[:, None] + periods * rho * trajectories / (2 * np.pi)
    successors = np.rint(turned).astype(int) % trajectories
    in_a_later_period = (in_this_period[successors, 0] + periods * samples).min(axis=1)
    return np.minimum(in_this_period, in_a_later_period[:, None]) - np.arange(samples)


def _nearest_index(angles: np.ndarray, count: int) -> np.ndarray:
    """For each angle, the nearest of `count` equally spaced ones."""
    return np.rint(angles * count / (2 * np.pi)).astype(int) % count


def _patches(dark: np.ndarray) -> int:
    """Count the patches of dark cells. Those that touch, even at a corner or round the edge, are one patch."""
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import KDTree

    if not dark.any():
        return 0
    tree = KDTree(np.argwhere(dark), boxsize=dark.shape)
    return connected_components(tree.sparse_distance_matrix(tree, _TOUCHING))[0]
