"""From an orbit of one planet or moon to an orbit of another, along manifolds and the conics between them."""

import math
from collections.abc import Iterator, Sequence
from datetime import date

import numpy as np
from numpy.typing import ArrayLike

from torusweep.errors import ConvergenceError, InputError, number, whole_number
from torusweep.models.cr3bp import CR3BP
from torusweep.models.epochs import J2000, epoch_seconds, epoch_text
from torusweep.models.frames import from_rotating, orbit_axes, turn, turned
from torusweep.models.model import SECONDS_PER_DAY, Model
from torusweep.models.systems import GM_SUN_KM3_S2
from torusweep.orbits.orbit import Orbit
from torusweep.tori.torus import Torus
from torusweep.transfers import analytic_ephemeris as sky
from torusweep.transfers.bridges import join
from torusweep.transfers.conics import Elements, lambert
from torusweep.transfers.coupled import both_ends
from torusweep.transfers.gateways import Gateway, blended, moon_sphere, patched, sphere_radius, staged
from torusweep.transfers.launch import gm_km3_s2
from torusweep.transfers.results import Transfers, concatenated, rows_of
from torusweep.transfers.transfer import Columns

#: The inclination and the node of a body's orbit, and its angle past the node at J2000, in degrees.
ArclengthConstraint = Sequence[float]


def mmat(
    departure: Orbit | Torus,
    arrival: Orbit | Torus,
    *,
    burns: int = 1,
    epoch: str | date = "2000-01-01T12:00:00 TDB",
    offset_days: ArrayLike = 0.0,
    arcs: int | tuple[int, int] = 50,
    sphere_ratios: float | tuple[float, float] = 5e-4,
    planes_deg: tuple[ArclengthConstraint | None, ArclengthConstraint | None] = (None, None),
    step_offs_km: float | tuple[float | None, float | None] | None = None,
    via: Orbit | None = None,
    every_arrival: bool = False,
) -> Transfers:
    """Moon-to-moon analytical transfers, for departures `offset_days` after `epoch`.

    **The planets and moons are on circles, and the target is wherever the transfer needs it.** So a row is no dated
    trajectory, even where its `phase_error_deg` is zero: Mars strays 21 million km from its circle. `departure_miss_km`
    and `arrival_miss_km` say how far the real planets are from the row's. For real dates, use `lambert_transfers`.

    Parameters
    ----------
    departure, arrival : Orbit or Torus
        In two CR3BPs with the same larger body. Or else the departure is in the Earth-Moon system and the arrival at
        a planet; the flight then goes on in the Sun-Earth system.
    burns : {1, 2}
        The number of burns on the conics.
    epoch : str or date
    offset_days : array_like
        The days after `epoch` on which arcs step off.
    arcs : int or pair
        The arcs on each side of a manifold. Here and below, a pair is for the two ends, and one value for both.
    sphere_ratios : float or pair
        Arcs become conics where the smaller body's pull is this share of the larger's.
    planes_deg : pair
        For each body, an inclination, a node and its angle past the node at J2000. By default Venus, the Earth and
        Mars are in their true planes and directions, and for other bodies all three are zero.
    step_offs_km : float or pair, optional
    via : Orbit, optional
        A Sun-Earth orbit by which to leave from the Moon.
    every_arrival : bool
        Whether two burns use all the arrival's arcs, or only the one that reaches nearest the departure.

    Returns
    -------
    Transfers
    """
    if not all(
        isinstance(end, Orbit | Torus) and end.model.kind == "cr3bp" and end.model.time_s > 0
        for end in (departure, arrival)
    ):
        raise InputError("both ends are orbits or tori of CR3BPs with their length_km and time_s")
    if burns not in (1, 2):
        raise InputError(f"burns is 1 or 2, not {burns!r}")
    counts = [whole_number("arcs", each) for each in both_ends("arcs", arcs)]
    ratios = [
        number("sphere_ratios", each, positive=True) for each in both_ends("sphere_ratios", sphere_ratios)
    ]
    planes, step_offs = both_ends("planes_deg", planes_deg), both_ends("step_offs_km", step_offs_km)
    start, target = epoch_seconds(epoch), arrival.model
    dates = (start + _numbers("offset_days", offset_days) * SECONDS_PER_DAY).tolist()
    route, home, gateways = _departures(departure, target, via, dates, counts[0], ratios[0], step_offs[0])
    reaching = patched(arrival, "stable", counts[1], sphere_radius(target, ratios[1]), step_offs[1])
    gm = _gm(target)
    second, ends = _conics(reaching, np.eye(3), gm)
    if burns == 2 and not every_arrival and len(second.anomaly):
        best = np.array(
            [second.periapsis.argmin() if home.length_km < target.length_km else second.apoapsis.argmax()]
        )
        second, ends = second[best], rows_of(ends, best)
    parts = [Transfers({}, reaching.tally)]
    for when, leaving in zip(dates, gateways, strict=True):
        # Everything is in the axes that the arrival's frame has on this date.
        to_theirs = _axes(target, planes[1], when).T
        exits = when + leaving.columns["days"] * SECONDS_PER_DAY
        first, starts = _conics(leaving, to_theirs @ _axes(home, planes[0], exits), gm)
        i, j = np.indices((len(first.anomaly), len(second.anomaly))).reshape(2, -1)
        if not len(i):
            parts.append(Transfers({}, leaving.tally))
            continue
        found = join(first[i], second[j], burns)
        one, other = rows_of(starts, i[found["pair"]]), rows_of(ends, j[found["pair"]])
        entries = when + one["days"] * SECONDS_PER_DAY + found["duration"]
        place = (to_theirs @ _axes(target, planes[1], entries))[..., 0]
        needed = found["turn"] - np.arctan2(place[:, 1], place[:, 0])
        burns_mps = np.column_stack([one["dv_mps"], 1e3 * found["burns"]])
        exit_seconds = when + one["days"] * SECONDS_PER_DAY
        assumed_home = _axes(home, planes[0], exit_seconds)[..., 0]
        assumed_target = (to_theirs.T @ turn(2, found["turn"]))[..., 0]
        columns = {
            "route": np.full(len(needed), route),
            "dv_mps": burns_mps.sum(axis=1),
            "burns_mps": burns_mps,
            "flight_days": one["days"]
            - one["idle"]
            + found["duration"] / SECONDS_PER_DAY
            + other["days"]
            - other["idle"],
            "departure_days": one["days"] - one["idle"],
            "arrival_days": other["days"] - other["idle"],
            "departure_phases": one["phases"],
            "arrival_phases": other["phases"],
            "departure_state": one["state"],
            "arrival_state": other["state"],
            "departure_jacobi": np.full(len(needed), departure.jacobi),
            "arrival_jacobi": np.full(len(needed), arrival.jacobi),
            "phase_error_deg": (np.degrees(needed) + 180) % 360 - 180,
            "departure_miss_km": _miss_km(home, assumed_home, exit_seconds),
            "arrival_miss_km": _miss_km(target, assumed_target, entries),
            "exit_jd": J2000 + exit_seconds / SECONDS_PER_DAY,
            "error": found["gap"],
            **dated(np.full(len(needed), when)),
        }
        parts.append(Transfers(columns, leaving.tally))
    return concatenated(parts)


def dated(seconds: np.ndarray) -> Columns:
    distinct, which = np.unique(seconds, return_inverse=True)
    return {
        "epoch": np.array([epoch_text(each) for each in distinct], str)[which],
        "epoch_jd": J2000 + seconds / SECONDS_PER_DAY,
    }


def _miss_km(model: Model, directions: np.ndarray, seconds: np.ndarray) -> np.ndarray:
    """How far a real planet is from these directions on its system's circle. It is NaN for any other body."""
    system = getattr(model, "system", None)
    if system not in sky.PLANETS:
        return np.full(len(seconds), np.nan)
    return np.linalg.norm(sky.planet(system, seconds)[:, :3] - model.length_km * directions, axis=1)


def _gm(model: Model) -> float:
    """The GM of the larger body, about which the conics run."""
    return gm_km3_s2(model, model.bodies[1])


def _departures(
    departure: Orbit | Torus,
    target: Model,
    via: Orbit | None,
    dates: Sequence[float],
    arcs: int,
    ratio: float,
    step_off_km: float | None,
) -> tuple[str, Model, Iterator[Gateway]]:
    """The route's name, the system that is left last, and the gateway on each date."""
    model = departure.model
    if abs(_gm(model) / _gm(target) - 1) < 0.01 and via is None:
        gateway = patched(departure, "unstable", arcs, sphere_radius(model, ratio), step_off_km)
        return "patched", model, (gateway for _ in dates)
    if getattr(model, "system", None) != "earth-moon" or abs(GM_SUN_KM3_S2 / _gm(target) - 1) > 0.01:
        raise InputError(
            "the two systems must circle one body, but for a departure from the Moon to a planet"
        )
    if via is None:
        home = CR3BP.named("sun-earth")
        lunar = patched(
            departure, "unstable", arcs, max(moon_sphere(model, home), 1.2 * departure.apoapsis), step_off_km
        )
        return "direct", home, (blended(lunar, home, when, sphere_radius(home, ratio)) for when in dates)
    if not isinstance(via, Orbit) or getattr(via.model, "system", None) != "sun-earth":
        raise InputError("via is an orbit of the Sun-Earth system")
    onward = patched(via, "unstable", arcs, sphere_radius(via.model, ratio))
    return "staged", via.model, (staged(departure, via, onward, when) for when in dates)


def _numbers(name: str, values: ArrayLike, positive: bool = False) -> np.ndarray:
    return np.array([number(name, each, positive=positive) for each in np.ravel(np.array(values, object))])


def _axes(model: Model, plane: ArclengthConstraint | None, seconds: ArrayLike) -> np.ndarray:
    """Of a system's rotating frame at epochs. A planet is in its true direction, and any other body turns uniformly."""
    if plane is None and getattr(model, "system", None) in sky.PLANETS:
        return orbit_axes(sky.planet(getattr(model, "system", None), seconds))
    if len(angles := np.zeros(3) if plane is None else _numbers("planes_deg", plane)) != 3:
        raise InputError(f"a plane is an inclination, a node and an angle past it, in degrees; not {plane!r}")
    tilt, node, angle = np.radians(angles)
    return turn(2, node) @ turn(0, tilt) @ turn(2, angle + np.divide(seconds, model.time_s))


def _conics(gateway: Gateway, axes: np.ndarray, gm: float) -> tuple[Elements, Columns]:
    """The ellipses about the larger body, in km and seconds, with their arcs' columns."""
    model = gateway.model
    states = from_rotating(gateway.columns["state"] - np.append(model.bodies[1].xyz, np.zeros(3)), 0.0)
    conics = Elements.of(turned(axes, states) * np.repeat([1, 1 / model.time_s], 3) * model.length_km, gm)
    bound = np.flatnonzero(conics.eccentricity < 1)
    return conics[bound], rows_of(gateway.columns, bound)


def lambert_transfers(
    departure: str, arrival: str, epoch: str | date, flight_days: ArrayLike, *, offset_days: ArrayLike = 0.0
) -> Transfers:
    """Between the planets of two named systems, in their true places. The burns are the speeds relative to each."""
    grid = _numbers("offset_days", offset_days), _numbers("flight_days", flight_days, positive=True)
    starts, spans = (each.ravel() * SECONDS_PER_DAY for each in np.meshgrid(*grid, indexing="ij"))
    starts = starts + epoch_seconds(epoch)
    first, last = sky.planet(departure, starts), sky.planet(arrival, starts + spans)
    burns = np.full((len(starts), 3), math.nan)
    for burn, one, other, span in zip(burns, first, last, spans, strict=True):
        try:
            velocities = lambert(one[:3], other[:3], span, GM_SUN_KM3_S2)
        except ConvergenceError:
            continue
        burn[:] = 0, *1e3 * np.linalg.norm(np.subtract(velocities, [one[3:], other[3:]]), axis=1)
    columns = {
        "route": np.full(len(starts), "lambert"),
        "dv_mps": burns.sum(axis=1),
        "burns_mps": burns,
        "flight_days": spans / SECONDS_PER_DAY,
        "phase_error_deg": np.zeros(len(starts)),
        "departure_miss_km": np.zeros(len(starts)),
        "arrival_miss_km": np.zeros(len(starts)),
    }
    found = np.isfinite(columns["dv_mps"])
    return Transfers(
        rows_of(columns | dated(starts), found),
        {"arcs": len(starts), "failed": int((~found).sum())},
    )
