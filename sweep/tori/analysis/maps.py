"""What a spacecraft meets at each pair of angles on a torus (Villegas Pinto 2022)."""

import math
from dataclasses import dataclass

import numpy as np

from torusweep.errors import InputError, whole_number
from torusweep.models.forced import FourBody
from torusweep.models.model import Body, Model
from torusweep.models.systems import SUN_RADIUS_KM
from torusweep.models.zonal import Zonal
from torusweep.tori.geometry import TorusGeometry

# Eclipses are looked for this often, along this many trajectories at least.
_MINUTES, _TRAJECTORIES = 12.0, 120
_MAX_PERIODS = 500


@dataclass(frozen=True)
class TorusMap:
    """`fields` have the shape (along, around), over θ0 and θ1 from zero. Any further angle is zero.

    A shadow is the deepest in its cell: 0 in sunlight, and 1 in the umbra. `lit_days` is the time until the next one.

    `eclipse_patches_secondary` and `eclipse_patches_primary` count the patches of the smaller and of the larger
    body's shadow. `eclipse_patches` counts those of either, so two that touch are one. A count is -1 where
    eclipses are not sought.
    """

    fields: dict[str, np.ndarray]
    eclipse_patches: int
    longest_lit_days: float
    eclipse_patches_secondary: int = -1
    eclipse_patches_primary: int = -1

    def __getitem__(self, name: str) -> np.ndarray:
        return self.fields[name]


def torus_map(torus: TorusGeometry, along: int = 128, around: int = 64) -> TorusMap:
    """Altitude, latitude and ground speed at the smaller body, and in a four-body model the eclipses too.

    The ground is the point of the body's sphere, ellipsoid or mesh that lies beneath, towards its centre.

    Parameters
    ----------
    torus
        In any model.
    along, around
        The numbers of points over θ0 and over θ1.
    """
    if not isinstance(torus, TorusGeometry):
        raise InputError(f"a map belongs to a torus, not to {type(torus).__name__}")
    along, around = whole_number("along", along, 2), whole_number("around", around, 2)
    model, body = torus.model, torus.model.secondary
    theta0, theta1 = 2 * np.pi * np.indices((along, around)) / np.array([along, around])[:, None, None]
    others = np.zeros(len(torus.rho) - 1)
    states = torus.states(theta0, theta1, *others)
    times = theta0 / torus.omega0
    angles = (
        np.stack(np.broadcast_arrays(theta1, *others), axis=-1) - times[..., None] * torus.frequencies[1:]
    )
    if isinstance(model, Zonal):
        relative = model.lift(states)
    else:
        relative = model.body_fixed(body, states, **torus.forcing_phases(angles, times))
    over_the_ground = _over_the_ground(model, body, relative.reshape(-1, 6))
    fields = {"theta0": theta0, "theta1": theta1}
    fields |= {name: values.reshape(along, around) for name, values in over_the_ground.items()}
    if not isinstance(model, FourBody) or len(torus.rho) > 1 or math.isnan(model.time_s * body.radius_km):
        return TorusMap(fields, -1, math.nan)
    if model.primary.name == "Sun":
        # The fourth body is then some other perturber, and gives no light.
        return TorusMap(fields, -1, math.nan)
    return _with_eclipses(torus, model, fields)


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
        "ground_speed_mps": 1e3 * angular_rate * surface.ground_radius(position) * unit_km / model.time_s,
    }


def shadow(position: np.ndarray, sun: np.ndarray, body: Body, unit_km: np.ndarray) -> np.ndarray:
    """The share of the Sun's diameter that a body hides, which is above zero inside its penumbra's cone."""
    to_sun, to_body = sun - position, body.xyz - position
    far, near = np.linalg.norm(to_sun, axis=-1), np.linalg.norm(to_body, axis=-1)
    apart = np.arccos(np.clip((to_sun * to_body).sum(axis=-1) / (far * near), -1, 1))
    disc, cover = (
        np.arcsin(SUN_RADIUS_KM / (far * unit_km)),
        np.arcsin(np.minimum(body.radius_km / (near * unit_km), 1)),
    )
    return np.clip((disc + cover - apart) / (2 * disc), 0, np.minimum(cover / disc, 1))


def _with_eclipses(torus: TorusGeometry, model: FourBody, fields: dict[str, np.ndarray]) -> TorusMap:
    """Along trajectories from the first curve, each of which hands over to the nearest at the end of the period."""
    (along, around), span = fields["theta0"].shape, torus.period / torus.segments
    count, each = (
        max(_TRAJECTORIES, around),
        math.ceil(max(span * model.time_s / 60 / _MINUTES, along / torus.segments)),
    )
    angles, times = (
        2 * np.pi * np.arange(count)[:, None] / count,
        np.arange(each * torus.segments) * span / each,
    )
    starts = np.array([torus.grid.evaluate(curve, angles) for curve in torus.curves])
    arcs = model.flow.propagate(
        starts,
        span,
        fractions=np.arange(each + 1) / each,
        tolerance=1e-10,
        **torus.forcing_phases(angles, times[::each, None]),
    )
    positions = arcs.sampled_states[:, :, :-1, :3].swapaxes(0, 1).reshape(count, len(times), 3)
    phases = torus.forcing_phases(angles)["phases"][:, None]
    sun, unit_km = model.sun_position(times, phases), model.length_km * model.pulsation_factor(times, phases)
    shadows = [shadow(positions, sun, body, unit_km) for body in model.bodies]
    dark = np.any(shadows, axis=0)

    steps = np.where(dark, np.arange(len(times)), np.inf)
    next_dark = np.minimum.accumulate(steps[:, ::-1], axis=1)[:, ::-1]
    periods = np.arange(1, _MAX_PERIODS)
    later = (
        np.rint(np.arange(count)[:, None] + periods * torus.rho1 * count / (2 * np.pi)).astype(int) % count
    )
    beyond = (next_dark[later, 0] + periods * len(times)).min(axis=1)
    lit_days = (np.minimum(next_dark, beyond[:, None]) - np.arange(len(times))) * model.days(span / each)

    def column(turned: np.ndarray) -> np.ndarray:
        return np.rint(turned / (2 * np.pi)).astype(int)

    cells = (
        np.arange(len(times)) * along // len(times),
        column((angles + torus.omega1 * times) * around) % around,
    )
    for name, values in zip(("shadow_secondary", "shadow_primary"), shadows, strict=True):
        fields[name] = np.zeros((along, around))
        np.maximum.at(fields[name], cells, values)
    step = np.arange(along)[:, None] * len(times) // along
    fields["lit_days"] = lit_days[
        column((fields["theta1"] - torus.omega1 * times[step]) * count) % count, step
    ]
    behind_secondary = fields["shadow_secondary"] > 0
    behind_primary = fields["shadow_primary"] > 0
    return TorusMap(
        fields,
        eclipse_patches=_patches(behind_secondary | behind_primary),
        longest_lit_days=float(lit_days.max()),
        eclipse_patches_secondary=_patches(behind_secondary),
        eclipse_patches_primary=_patches(behind_primary),
    )


def _patches(dark: np.ndarray) -> int:
    """Cells that touch, even at a corner or round the edge, are one patch."""
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import KDTree

    if not dark.any():
        return 0
    tree = KDTree(np.argwhere(dark), boxsize=dark.shape)
    return connected_components(tree.sparse_distance_matrix(tree, 1.5))[0]
