"""Transfers from a planet along a stable manifold, with no burn after the launch (Villegas Pinto 2022)."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from torusweep.errors import InputError, number, whole_number
from torusweep.kernels import events
from torusweep.manifolds.arcs import Bounds, ManifoldArcs, shoot
from torusweep.manifolds.manifold import Manifold
from torusweep.manifolds.sections import Section
from torusweep.models.forced import FourBody
from torusweep.models.frames import from_rotating
from torusweep.models.model import Body, Model
from torusweep.numerics.fourier import grid_of
from torusweep.orbits.orbit import Orbit
from torusweep.tori.torus import Torus
from torusweep.transfers.guesses import on_manifold, system_of, with_sun_angle_and_anomaly
from torusweep.transfers.launch import launch_body
from torusweep.transfers.patch_points import Frame, PatchPoints
from torusweep.transfers.results import Transfers, tally_of
from torusweep.transfers.transfer import Transfer, TransferEnd

_STAY_DAYS, _ESCAPE = 40.0, 8.0
# Most arcs never come near, and are seen not to at this tolerance.
_SCREENING = 1e-10
#: The most periapses that are looked at, in each unit of time.
_PERIAPSES = 5
#: Days after launch at which a Sun-Earth course has nodes. Its usual ones, ten days apart, would not hold the perigee.
_LAUNCH_DAYS = np.array([0.0, 0.25, 1.0, 3.0])


class _Insertion(Manifold):
    """Its arcs end on the source, with a `burn` in the manifold's direction."""

    burn = 0.0

    def starts(self, points: np.ndarray, tangents: bool = False) -> tuple[np.ndarray, np.ndarray]:
        states, slopes = super().starts(points, tangents)
        bases, when = self.bases(points), self.forcing_phases(points)
        kicks = np.where(np.arange(6) < 3, 0.0, states - bases)
        sizes = np.linalg.norm(self.model.unpulsated(kicks, **when), axis=1, keepdims=True)
        return bases + self.burn * kicks / sizes, slopes


class _Interpolated(Manifold):
    """Villegas Pinto's (2022) starts: straight steps from a Fourier series through `nodes` trajectories of the torus.

    The series is poor at a low periapsis, which the trajectories pass at different times.
    """

    nodes = 0

    def points(self, along: int, around: int = 1, side: str = "both") -> np.ndarray:
        """A grid that is regular in θ1, as that thesis's is, and so falls between the trajectories."""
        points = super().points(along, around, side)
        points[:, 2] = (2 * points[:, 2] - self.phases(points)[:, 1]) % (2 * np.pi)
        return points

    def starts(self, points: np.ndarray, tangents: bool = False) -> tuple[np.ndarray, np.ndarray]:
        states, slopes = super().starts(points, tangents)
        bases = self.bases(points)
        sizes = np.linalg.norm((states - bases)[:, :3], axis=1, keepdims=True)
        return bases + self.errors(points) + (states - bases) * self.step_off / sizes, slopes

    def errors(self, points: np.ndarray) -> np.ndarray:
        """The series less the torus itself, in state, at these points."""
        assert isinstance(self.source, Torus)
        grid = grid_of((self.nodes,))
        theta0, theta1 = self.phases(points).T
        distinct, which = np.unique(theta0, return_inverse=True)
        twists = self.source.rho1 * distinct / (2 * np.pi)
        curves = self.source.states(distinct[:, None], grid.angles[:, 0] + twists[:, None])
        weights = grid.evaluate(np.eye(self.nodes), (theta1 - twists[which])[:, None])
        return np.einsum("pn,pnk->pk", weights, curves[which]) - self.bases(points)


def _manifold(
    arrival: Torus | Orbit, step_off_km: float, insertion_mps: float, fourier_nodes: int | None
) -> Manifold:
    if number("insertion_mps", insertion_mps) < 0:
        raise InputError(f"insertion_mps cannot be negative, as {insertion_mps} is")
    if fourier_nodes is not None:
        if insertion_mps or not isinstance(arrival, Torus):
            raise InputError("fourier_nodes is for a torus, and does not go with insertion_mps")
        interpolated = _Interpolated(arrival, "stable", step_off_km)
        interpolated.nodes = whole_number("fourier_nodes", fourier_nodes, 3)
        return interpolated
    if insertion_mps:
        inserted = _Insertion(arrival, "stable", step_off_km)
        inserted.burn = insertion_mps / inserted.model.speed_mps
        return inserted
    return Manifold(arrival, "stable", step_off_km)


def ballistic_transfers(
    arrival: Torus | Orbit,
    along: int = 450,
    around: int = 40,
    *,
    step_off_km: float = 100.0,
    insertion_mps: float = 0.0,
    fourier_nodes: int | None = None,
    max_days: float = 200.0,
    min_altitude_km: float = 100.0,
    max_altitude_km: float = 10_000.0,
    part: slice = slice(None),
    body: str | None = None,
) -> Transfers:
    """Find the arcs of a stable manifold that start from a low periapsis at a planet, quickest first.

    Parameters
    ----------
    arrival : Torus or Orbit
        The destination, in a three-body, four-body or Hill model with units.
    along, around : int
        The grid on each side of its manifold, over θ0 and θ1. An orbit has no θ1.
    step_off_km : float
        How far from the arrival each flight ends. It goes on from there for free.
    insertion_mps : float
        With this, each ends on the arrival itself, with a burn of that size in the manifold's direction, which saves
        weeks.
    fourier_nodes : int, optional
        With this, they end as those of Villegas Pinto (2022) do, which may be off the manifold. `dv_mps` and `error`
        say how far.
    max_days : float
        The longest flight.
    min_altitude_km, max_altitude_km : float
        The range of the periapsis above the body's surface.
    part : slice
        Only these rows of the grid.
    body : str, optional
        The body to leave, by name or as "primary" or "secondary". By default it is the planet, such as the Earth
        in both "earth-moon" and "sun-earth". A Hill model needs it, unless its body has the Earth's GM.

    Returns
    -------
    Transfers
        One row for each such periapsis. Those from the Earth, in its two named systems, have a `course` to refine.
    """
    manifold = _manifold(arrival, step_off_km, insertion_mps, fourier_nodes)
    model = manifold.model
    home = launch_body(model, body)
    if number("min_altitude_km", min_altitude_km) >= number("max_altitude_km", max_altitude_km):
        raise InputError("min_altitude_km must be below max_altitude_km")
    # An elliptic model's time is the true anomaly, which strays from the mean by up to 2e at each end.
    duration = number("max_days", max_days, positive=True) / model.time_days + 4 * model.eccentricity
    highest = (home.radius_km + max_altitude_km) / model.length_km
    points, tally = _screened(manifold, manifold.points(along, around)[part], home, highest, duration)
    arcs = shoot(
        manifold, points, Bounds(Section.periapsis(home), math.ceil(_PERIAPSES * duration), duration, _ESCAPE)
    )
    found = _from_periapses(arcs, home, insertion_mps, (min_altitude_km, max_altitude_km), max_days)
    advice = (
        f"no periapsis is {min_altitude_km:g} to {max_altitude_km:g} km above {home.name} within {max_days:g} days: "
        "raise max_days, max_altitude_km or along"
    )
    return Transfers.of("ballistic", found, tally=tally, advice=advice)


def _screened(
    manifold: Manifold, points: np.ndarray, home: Body, radius: float, duration: float
) -> tuple[np.ndarray, dict[str, int]]:
    """The points whose arcs may come within `radius` of a body, and a count of what became of all."""
    # A sphere a little above the highest periapsis, even when an elliptic frame's unit of length is shortest.
    gate_radius = 1.1 * radius / (1 - manifold.model.eccentricity)
    gate = Section(replace(events.impact(home.position, gate_radius), direction=0))
    arcs = shoot(manifold, points, Bounds(gate, 1, duration, _ESCAPE, _SCREENING))
    starts_inside = np.linalg.norm(arcs.starts[:, :3] - home.xyz, axis=1) < gate_radius
    return points[(arcs.fates == "section") | starts_inside], tally_of(arcs.fates)


def _from_periapses(
    arcs: ManifoldArcs, home: Body, insertion_mps: float, altitudes_km: tuple[float, float], max_days: float
) -> list[Transfer]:
    """Make a transfer of each periapsis of the arcs that is within the limits, quickest first."""
    manifold = arcs.manifold
    model = manifold.model
    arc, cut = np.nonzero(np.isfinite(arcs.crossing_times))
    points = arcs.points[arc]
    times = arcs.crossing_times[arc, cut]
    periapses = arcs.crossings[arc, cut]
    forcing = manifold.forcing_phases(points)

    from_home = periapses - np.append(home.xyz, np.zeros(3))
    inertial = model.unpulsated(from_rotating(from_home, 0.0), times, **forcing)
    radius, speed = np.linalg.norm(inertial.reshape(-1, 2, 3), axis=2).T
    altitude_km = radius * model.length_km - home.radius_km
    launch_mps = (speed - np.sqrt(home.gm / radius)) * model.speed_mps
    flight_days = model.time_days * (model.mean_anomaly(**forcing) - model.mean_anomaly(times, **forcing))

    off_the_torus = np.zeros((len(arc), 6))
    if isinstance(manifold, _Interpolated) and len(arc):
        off_the_torus = model.unpulsated(manifold.errors(points), **forcing)
    dv_mps = np.linalg.norm(off_the_torus[:, 3:], axis=1) * model.speed_mps + insertion_mps
    error = np.linalg.norm(off_the_torus[:, :3], axis=1)

    sun_angle_deg = anomaly_deg = np.full(len(arc), np.nan)
    if forcing and isinstance(model, FourBody):
        sun_angle_deg = np.degrees(model.sun_angle(**forcing)) % 360
    if forcing and model.eccentricity:
        anomaly_deg = np.degrees(model.true_anomaly(**forcing)) % 360

    lowest, highest = altitudes_km
    rows = np.flatnonzero((lowest <= altitude_km) & (altitude_km <= highest) & (flight_days <= max_days))
    phases = arcs.phases
    jacobi = manifold.source.jacobi
    can_be_refined = _can_be_refined(model, home)
    return [
        Transfer(
            route="ballistic",
            dv_mps=dv_mps[row],
            flight_days=flight_days[row],
            departure=TransferEnd(state=periapses[row]),
            arrival=TransferEnd(jacobi=jacobi, phases=phases[arc[row]], state=arcs.starts[arc[row]]),
            departure_body=home.name,
            altitude_km=altitude_km[row],
            launch_mps=launch_mps[row],
            sun_angle_deg=sun_angle_deg[row],
            anomaly_deg=anomaly_deg[row],
            error=error[row],
            build_patch_points=partial(_course, manifold, points[row], float(times[row]))
            if can_be_refined
            else None,
        )
        for row in rows[np.argsort(flight_days[rows])]
    ]


def _can_be_refined(model: Model, home: Body) -> bool:
    """The ephemeris has the Sun, the Earth and the Moon, and so no place for a fourth body beside the first two."""
    return home.name == "Earth" and not (isinstance(model, FourBody) and model.system != "earth-moon")


def _course(manifold: Manifold, point: np.ndarray, time: float) -> PatchPoints:
    """Nodes from the perigee to a stay on the arrival. Any burn is at the flight's farthest, where it is cheapest."""
    model = manifold.model
    when = {name: value[0] for name, value in manifold.forcing_phases(point[None]).items()}
    if system_of(model) == "sun-earth":
        nodes = on_manifold(manifold, point, time, manifold.source.period)
        launch = _launch_nodes(manifold, point, time, when)
        nodes = np.vstack([launch, nodes[nodes[:, 0] > launch[-1, 0] + 1]])
    else:
        nodes = on_manifold(manifold, point, time, _STAY_DAYS / model.time_days)
        # The step-off may be at perilune, which is no place for a node.
        near_the_moon = np.linalg.norm(nodes[:, 2:5], axis=1) <= 0.2 * model.hill_radius
        nodes = nodes[(nodes[:, 1] != Frame.EARTH_MOON) | ~near_the_moon]
    farthest = int(np.linalg.norm(nodes[nodes[:, 0] <= 0, 2:5], axis=1).argmax())
    return with_sun_angle_and_anomaly(PatchPoints(nodes, max(farthest, 2), perigee=True), model, when)


def _launch_nodes(manifold: Manifold, point: np.ndarray, time: float, when: dict[str, Any]) -> np.ndarray:
    """The first days of a Sun-Earth transfer, about the Earth's own centre and not its barycentre with the Moon."""
    model = manifold.model
    times = time + _LAUNCH_DAYS / model.time_days
    starts = np.repeat(manifold.starts(point[None])[0], len(times), axis=0)
    states = model.flow.propagate(starts, times, **when).states - np.append(model.secondary.xyz, np.zeros(3))
    days = model.time_days * (model.mean_anomaly(times, **when) - model.mean_anomaly(**when))
    inertial = model.unpulsated(from_rotating(states, 0.0), times, **when)
    return np.column_stack([days, np.full(len(times), Frame.LAUNCH), inertial])
