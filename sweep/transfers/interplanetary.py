"""From an orbit of one planet or moon to an orbit of another, along manifolds and the conics between them."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from torusweep.errors import ConvergenceError, InputError, number, whole_number
from torusweep.models.cr3bp import CR3BP
from torusweep.models.epochs import J2000, epoch_seconds, epoch_text
from torusweep.models.frames import from_rotating, orbit_axes, turn, turned
from torusweep.models.model import METRES_PER_KM, SECONDS_PER_DAY, Model
from torusweep.models.systems import GM_SUN_KM3_S2, PLANET_NUMBERS
from torusweep.orbits.orbit import Orbit
from torusweep.tori.torus import Torus
from torusweep.transfers.analytic_ephemeris import PlanetSystem, planet
from torusweep.transfers.bridges import join
from torusweep.transfers.conics import Elements, lambert
from torusweep.transfers.gateways import (
    Gateway,
    direct_gateway,
    moon_sphere,
    patched_gateway,
    sphere_radius,
    staged_gateway,
)
from torusweep.transfers.launch import gm_km3_s2
from torusweep.transfers.leg_pair import both_ends
from torusweep.transfers.options import MMAT_ARCS, MMAT_EPOCH, SPHERE_RATIO
from torusweep.transfers.results import Transfers, concatenated, rows_of
from torusweep.transfers.transfer import ROUTE_COLUMNS, Columns, Route

#: The inclination and the node of a body's orbit, and its angle past the node at J2000, in degrees.
OrbitPlane = Sequence[float]

#: Two systems circle one body if their values of its GM are this near, relatively.
_SAME_GM = 0.01
#: Arcs pass from the Earth-Moon system to the Sun-Earth one at no less than this many times their source's apoapsis,
#: so that the source itself is inside.
_MIN_HANDOVER_APOAPSES = 1.2


@dataclass(frozen=True)
class _Circle:
    """The circular orbit of a system's smaller body, in a `plane` or else in its default one."""

    model: Model
    plane: OrbitPlane | None

    def axes(self, seconds: ArrayLike) -> np.ndarray:
        """Find the axes of the rotating frame. A planet is in its true direction, and other bodies turn uniformly."""
        if self.plane is None and self.model.system in PLANET_NUMBERS:
            return orbit_axes(planet(self.model.system, seconds))
        angles = np.zeros(3) if self.plane is None else _numbers("planes_deg", self.plane)
        if len(angles) != 3:
            raise InputError(
                f"a plane is an inclination, a node and an angle past it, in degrees; not {self.plane!r}"
            )
        inclination, node, angle = np.radians(angles)
        return turn(2, node) @ turn(0, inclination) @ turn(2, angle + np.divide(seconds, self.model.time_s))

    def miss_km(self, directions: np.ndarray, seconds: np.ndarray) -> np.ndarray:
        """Find how far the real planet is from these directions on the circle. It is NaN for any other body."""
        if self.model.system not in PLANET_NUMBERS:
            return np.full(len(seconds), np.nan)
        real = planet(self.model.system, seconds)[:, :3]
        return np.linalg.norm(real - self.model.length_km * directions, axis=1)


@dataclass(frozen=True)
class _Conics:
    """The ellipses about the larger body, in km and seconds, on which a gateway's arcs go on, with their columns."""

    elements: Elements
    arcs: Columns

    @classmethod
    def of(cls, gateway: Gateway, axes: np.ndarray, gm: float) -> Self:
        """Convert the arcs, whose rotating frame has these axes, and drop those that escape the larger body."""
        model = gateway.model
        from_primary = gateway.columns["state"] - np.append(model.body("primary").xyz, np.zeros(3))
        inertial = turned(axes, from_rotating(from_primary, 0.0))
        elements = Elements.of(inertial * np.repeat([1, 1 / model.time_s], 3) * model.length_km, gm)
        return cls(elements, gateway.columns).select(np.flatnonzero(elements.eccentricity < 1))

    def __len__(self) -> int:
        return len(self.elements.anomaly)

    def select(self, rows: np.ndarray) -> Self:
        """Keep only these rows."""
        return replace(self, elements=self.elements[rows], arcs=rows_of(self.arcs, rows))


def mmat(
    departure: Orbit | Torus,
    arrival: Orbit | Torus,
    *,
    burns: Literal[1, 2] = 1,
    epoch: str | date = MMAT_EPOCH,
    offset_days: ArrayLike = 0.0,
    arcs: int | tuple[int, int] = MMAT_ARCS,
    sphere_ratios: float | tuple[float, float] = SPHERE_RATIO,
    planes_deg: tuple[OrbitPlane | None, OrbitPlane | None] = (None, None),
    step_offs_km: float | tuple[float | None, float | None] | None = None,
    via: Orbit | None = None,
    every_arrival: bool = False,
) -> Transfers:
    """Find moon-to-moon analytical transfers: along manifolds to the spheres of influence, and on conics between.

    **The planets and moons are on circles, and the target is wherever the transfer needs it.** So a row is no dated
    trajectory, even where its `phase_error_deg` is zero: Mars strays 21 million km from its circle. `departure_miss_km`
    and `arrival_miss_km` say how far the real planets are from the row's. For real dates, use `lambert_transfers`.

    Parameters
    ----------
    departure, arrival : Orbit or Torus
        The two ends, in CR3BPs with the same larger body. Or else the departure is in the Earth-Moon system and the
        arrival at a planet; the flight then goes on in the Sun-Earth system.
    burns : {1, 2}, default 1
        The number of burns on the conics.
    epoch : str or date, default "2000-01-01T12:00:00 TDB"
        The date from which `offset_days` count. It is in UTC unless it says TDB.
    offset_days : array_like, default 0.0
        The days after `epoch` on which arcs step off.
    arcs : int or pair of int, default 50
        The number of arcs on each side of a manifold. Here and below, a pair is for the departure and the arrival,
        and one value for both.
    sphere_ratios : float or pair of float, default 5e-4
        Arcs become conics where the smaller body's pull is this share of the larger's.
    planes_deg : pair, default (None, None)
        For each body: an inclination, a node and its angle past the node at J2000, in degrees. With None, Venus, the
        Earth and Mars are in their true planes and directions, and for other bodies all three are zero.
    step_offs_km : float or pair of float, optional
        How far from its source each arc starts, in km. By default it is 4.08e-4 Hill radii.
    via : Orbit, optional
        A Sun-Earth staging orbit by which to leave from the Moon.
    every_arrival : bool, default False
        Whether two burns use all the arrival's arcs, or only the one that reaches nearest the departure.

    Returns
    -------
    Transfers
        The transfers of each date in turn. Their route is "patched" between systems of one larger body, and from
        the Moon "direct", or with `via` "staged".

    References
    ----------
    Canales, Howell and Fantino (2021); Richmond (2024).
    """
    for end in (departure, arrival):
        if not (isinstance(end, Orbit | Torus) and end.model.is_cr3bp and end.model.has_units):
            raise InputError("both ends are orbits or tori of CR3BPs with their length_km and time_s")
    if burns not in (1, 2):
        raise InputError(f"burns is 1 or 2, not {burns!r}")
    departure_arcs, arrival_arcs = (whole_number("arcs", each) for each in both_ends("arcs", arcs))
    departure_ratio, arrival_ratio = (
        number("sphere_ratios", each, positive=True) for each in both_ends("sphere_ratios", sphere_ratios)
    )
    planes: tuple[OrbitPlane | None, OrbitPlane | None] = both_ends("planes_deg", planes_deg)
    departure_step_off, arrival_step_off = both_ends("step_offs_km", step_offs_km)
    dates = (epoch_seconds(epoch) + _numbers("offset_days", offset_days) * SECONDS_PER_DAY).tolist()

    route, home_model, exits = _exit_gateways(
        departure, arrival.model, via, dates, departure_arcs, departure_ratio, departure_step_off
    )
    home = _Circle(home_model, planes[0])
    target = _Circle(arrival.model, planes[1])
    radius = sphere_radius(target.model, arrival_ratio)
    entry = patched_gateway(arrival, "stable", arrival_arcs, radius, arrival_step_off)
    arriving = _Conics.of(entry, np.eye(3), _primary_gm(target.model))
    if burns == 2 and not every_arrival and len(arriving):
        outwards = home.model.length_km < target.model.length_km
        nearest = arriving.elements.periapsis.argmin() if outwards else arriving.elements.apoapsis.argmax()
        arriving = arriving.select(np.array([nearest]))

    parts = [Transfers({}, entry.tally)]
    for seconds, gateway in zip(dates, exits, strict=True):
        columns = _joined_on_date(seconds, gateway, arriving, home, target, burns)
        if columns:
            count = len(columns["dv_mps"])
            columns |= {
                "route": np.full(count, route),
                "departure_jacobi": np.full(count, departure.jacobi),
                "arrival_jacobi": np.full(count, arrival.jacobi),
                **dated(np.full(count, seconds)),
            }
            columns = {name: columns[name] for name in ROUTE_COLUMNS[route]}
        parts.append(Transfers(columns, gateway.tally))
    return concatenated(parts)


def _joined_on_date(
    seconds: float, gateway: Gateway, arriving: _Conics, home: _Circle, target: _Circle, burns: int
) -> Columns:
    """Join every arc that steps off on this date to every arriving conic. With no pair to try, there are no columns."""
    # Everything is in the axes that the target's frame has on this date.
    to_target_axes = target.axes(seconds).T
    exit_axes = home.axes(seconds + gateway.columns["days"] * SECONDS_PER_DAY)
    leaving = _Conics.of(gateway, to_target_axes @ exit_axes, arriving.elements.gm)
    i, j = np.indices((len(leaving), len(arriving))).reshape(2, -1)
    if not len(i):
        return {}
    joins = join(leaving.elements[i], arriving.elements[j], burns)
    first = rows_of(leaving.arcs, i[joins["pair"]])
    last = rows_of(arriving.arcs, j[joins["pair"]])

    exit_seconds = seconds + first["days"] * SECONDS_PER_DAY
    entry_seconds = exit_seconds + joins["duration"]
    true_direction = (to_target_axes @ target.axes(entry_seconds))[..., 0]
    needed_direction = (to_target_axes.T @ turn(2, joins["turn"]))[..., 0]
    phase_errors = joins["turn"] - np.arctan2(true_direction[:, 1], true_direction[:, 0])
    burns_mps = np.column_stack([first["dv_mps"], METRES_PER_KM * joins["burns"]])
    departure_days = first["days"] - first["idle_days"]
    return {
        "dv_mps": burns_mps.sum(axis=1),
        "burns_mps": burns_mps,
        "flight_days": departure_days
        + joins["duration"] / SECONDS_PER_DAY
        + last["days"]
        - last["idle_days"],
        "departure_days": departure_days,
        "arrival_days": last["days"] - last["idle_days"],
        "departure_phases": first["phases"],
        "arrival_phases": last["phases"],
        "departure_state": first["state"],
        "arrival_state": last["state"],
        "phase_error_deg": (np.degrees(phase_errors) + 180) % 360 - 180,
        "departure_miss_km": home.miss_km(home.axes(exit_seconds)[..., 0], exit_seconds),
        "arrival_miss_km": target.miss_km(needed_direction, entry_seconds),
        "exit_jd": J2000 + exit_seconds / SECONDS_PER_DAY,
        "error": joins["gap"],
    }


def _exit_gateways(
    departure: Orbit | Torus,
    target: Model,
    via: Orbit | None,
    dates: Sequence[float],
    arcs: int,
    ratio: float,
    step_off_km: float | None,
) -> tuple[Route, Model, Iterator[Gateway]]:
    """Choose the route by which a departure leaves for the target's system.

    Return its name, the system that is left last, and that system's gateway on each date.
    """
    model = departure.model
    if abs(_primary_gm(model) / _primary_gm(target) - 1) < _SAME_GM and via is None:
        gateway = patched_gateway(departure, "unstable", arcs, sphere_radius(model, ratio), step_off_km)
        return "patched", model, (gateway for _ in dates)
    if model.system != "earth-moon" or abs(GM_SUN_KM3_S2 / _primary_gm(target) - 1) > _SAME_GM:
        raise InputError(
            "the two systems must circle one body, but for a departure from the Moon to a planet"
        )
    if via is None:
        home = CR3BP.named("sun-earth")
        handover_radius = max(moon_sphere(model, home), _MIN_HANDOVER_APOAPSES * departure.apoapsis)
        lunar = patched_gateway(departure, "unstable", arcs, handover_radius, step_off_km)
        radius = sphere_radius(home, ratio)
        return "direct", home, (direct_gateway(lunar, home, seconds, radius) for seconds in dates)
    if not isinstance(via, Orbit) or via.model.system != "sun-earth":
        raise InputError("via is an orbit of the Sun-Earth system")
    onward = patched_gateway(via, "unstable", arcs, sphere_radius(via.model, ratio))
    return "staged", via.model, (staged_gateway(departure, via, onward, seconds) for seconds in dates)


def _primary_gm(model: Model) -> float:
    """Return the GM of the larger body, about which the conics run, in km³/s²."""
    return gm_km3_s2(model, model.body("primary"))


def _numbers(name: str, values: ArrayLike, *, positive: bool = False) -> np.ndarray:
    """Check a user's number or array of numbers, and flatten it."""
    return np.array([number(name, each, positive=positive) for each in np.ravel(np.array(values, object))])


def dated(seconds: np.ndarray) -> Columns:
    """Make the columns "epoch" and "epoch_jd" from times in seconds past J2000."""
    distinct, which = np.unique(seconds, return_inverse=True)
    return {
        "epoch": np.array([epoch_text(each) for each in distinct], str)[which],
        "epoch_jd": J2000 + seconds / SECONDS_PER_DAY,
    }


def lambert_transfers(
    departure: PlanetSystem,
    arrival: PlanetSystem,
    epoch: str | date,
    flight_days: ArrayLike,
    *,
    offset_days: ArrayLike = 0.0,
) -> Transfers:
    """Find the Lambert arcs between two planets in their true places, over a grid of dates and times of flight.

    Parameters
    ----------
    departure, arrival : {"sun-venus", "sun-earth", "sun-mars"}
        The systems whose planets are joined.
    epoch : str or date
        The date from which `offset_days` count. It is in UTC unless it says TDB.
    flight_days : array_like
        The times of flight, in days.
    offset_days : array_like, default 0.0
        The days after `epoch` on which to leave.

    Returns
    -------
    Transfers
        A transfer for each date and time of flight that has an arc. Its burns are the speeds relative to each planet.

    Examples
    --------
    >>> import torusweep as ts
    >>> found = ts.lambert_transfers("sun-earth", "sun-mars", "2033-04-01", [180, 200, 220])
    >>> found["flight_days"].tolist()
    [180.0, 200.0, 220.0]
    >>> found[0].route
    'lambert'
    """
    offsets, flights = np.meshgrid(
        _numbers("offset_days", offset_days),
        _numbers("flight_days", flight_days, positive=True),
        indexing="ij",
    )
    starts = offsets.ravel() * SECONDS_PER_DAY + epoch_seconds(epoch)
    durations = flights.ravel() * SECONDS_PER_DAY
    origins = planet(departure, starts)
    destinations = planet(arrival, starts + durations)
    count = len(starts)
    burns_mps = np.full((count, 3), math.nan)
    for row, (origin, destination, duration) in enumerate(zip(origins, destinations, durations, strict=True)):
        try:
            velocities = lambert(origin[:3], destination[:3], duration, GM_SUN_KM3_S2)
        except ConvergenceError:
            continue
        excess_speeds = np.linalg.norm(np.subtract(velocities, [origin[3:], destination[3:]]), axis=1)
        burns_mps[row, 0] = 0.0  # there is no staging orbit
        burns_mps[row, 1:] = METRES_PER_KM * excess_speeds
    columns = {
        "route": np.full(count, "lambert"),
        "dv_mps": burns_mps.sum(axis=1),
        "burns_mps": burns_mps,
        "flight_days": durations / SECONDS_PER_DAY,
        "phase_error_deg": np.zeros(count),
        "departure_miss_km": np.zeros(count),
        "arrival_miss_km": np.zeros(count),
        **dated(starts),
    }
    solved = np.isfinite(columns["dv_mps"])
    return Transfers(rows_of(columns, solved), {"arcs": count, "failed": int((~solved).sum())})
