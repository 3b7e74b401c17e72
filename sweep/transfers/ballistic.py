"""Transfers from a planet along a stable manifold, with no burn after the launch (Villegas Pinto 2022)."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from torusweep.errors import InputError, number, whole_number
from torusweep.kernels import events
from torusweep.manifolds.arcs import Bounds, ManifoldArcs, shoot
from torusweep.manifolds.manifold import Manifold
from torusweep.manifolds.options import ManifoldSide
from torusweep.manifolds.sections import Section
from torusweep.models.frames import from_rotating
from torusweep.models.model import Body, ForcingPhases
from torusweep.numerics.fourier import grid_of
from torusweep.orbits.orbit import Orbit
from torusweep.tori.torus import Torus
from torusweep.transfers.guesses import nodes_on_manifold, step_off_phases, system_of
from torusweep.transfers.launch import launch_body
from torusweep.transfers.options import (
    BALLISTIC_ALONG,
    BALLISTIC_AROUND,
    BALLISTIC_MAX_DAYS,
    BALLISTIC_STEP_OFF_KM,
    MAX_ALTITUDE_KM,
    MIN_ALTITUDE_KM,
)
from torusweep.transfers.patch_points import Frame, PatchPoints
from torusweep.transfers.results import Transfers, tally_of
from torusweep.transfers.transfer import Transfer, TransferEnd

#: An arc this far from the smaller body, nondimensional, has left the system.
_ESCAPE = 8.0
#: Most arcs never come near, and are seen not to at this tolerance of the integrator.
_SCREENING_TOLERANCE = 1e-10
#: Arcs pass the screening if they come within this many times the radius of the highest periapsis.
_SCREENING_MARGIN = 1.1
#: The most periapses that are looked at, in each unit of time.
#: An arc ends at the last of them, so too few would lose later transfers; more take memory for every arc.
_MAX_PERIAPSES = 5

#: The days for which the patch points stay on an Earth-Moon arrival, to hold the flight's end there.
_STAY_DAYS = 40.0
#: In Hill radii. The step-off may be at perilune, which is no place for a patch point.
_MIN_MOON_DISTANCE = 0.2
#: Days after launch at which a Sun-Earth flight has patch points. Its usual ones, ten days apart, would not hold
#: the perigee. They resume this many days after the last.
_LAUNCH_DAYS = np.array([0.0, 0.25, 1.0, 3.0])
_DAYS_AFTER_LAUNCH_NODES = 1
#: The earliest patch point for the burn. Refining drops the perigee's own, and a burn needs a segment before it.
_MIN_BURN_NODE = 2


class _InsertionManifold(Manifold):
    """A stable manifold whose arcs end on the source itself, with a burn in the manifold's direction."""

    def __init__(self, source: Orbit | Torus, step_off_km: float, insertion_mps: float) -> None:
        super().__init__(source, "stable", step_off_km)
        self._burn = insertion_mps / self.model.speed_mps

    def starts(self, points: np.ndarray, *, tangents: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """Return the source's states, with the burn added along the velocity of the step-off."""
        states, slopes = super().starts(points, tangents=tangents)
        bases = self.bases(points)
        kicks = states - bases
        kicks[:, :3] = 0.0
        sizes = np.linalg.norm(
            self.model.unpulsated(kicks, **self.forcing_phases(points)), axis=1, keepdims=True
        )
        return bases + self._burn * kicks / sizes, slopes


class _InterpolatedManifold(Manifold):
    """Villegas Pinto's (2022) starts: straight steps from a Fourier series through `nodes` trajectories of the torus.

    The series is poor at a low periapsis, which the trajectories pass at different times.
    """

    def __init__(self, source: Torus, step_off_km: float, nodes: int) -> None:
        super().__init__(source, "stable", step_off_km)
        self.nodes = nodes

    def points(self, along: int, around: int = 1, side: ManifoldSide = "both") -> np.ndarray:
        """Make a grid that is regular in θ1, as Villegas Pinto's is, and so falls between the trajectories."""
        points = super().points(along, around, side)
        points[:, 2] = (2 * points[:, 2] - self.phases(points)[:, 1]) % (2 * np.pi)
        return points

    def starts(self, points: np.ndarray, *, tangents: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """Return the states that are exactly one step-off, in position, from those of the series."""
        states, slopes = super().starts(points, tangents=tangents)
        bases = self.bases(points)
        offsets = states - bases
        sizes = np.linalg.norm(offsets[:, :3], axis=1, keepdims=True)
        return bases + self.errors(points) + offsets * self.step_off / sizes, slopes

    def errors(self, points: np.ndarray) -> np.ndarray:
        """Return the states of the series less those of the torus itself, at these points."""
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
    """Build the stable manifold whose arcs end as these arguments of `ballistic_transfers` ask."""
    if number("insertion_mps", insertion_mps) < 0:
        raise InputError(f"insertion_mps cannot be negative, as {insertion_mps} is")
    if fourier_nodes is not None:
        if insertion_mps or not isinstance(arrival, Torus):
            raise InputError("fourier_nodes is for a torus, and does not go with insertion_mps")
        return _InterpolatedManifold(arrival, step_off_km, whole_number("fourier_nodes", fourier_nodes, 3))
    if insertion_mps:
        return _InsertionManifold(arrival, step_off_km, insertion_mps)
    return Manifold(arrival, "stable", step_off_km)


def ballistic_transfers(
    arrival: Torus | Orbit,
    along: int = BALLISTIC_ALONG,
    around: int = BALLISTIC_AROUND,
    *,
    step_off_km: float = BALLISTIC_STEP_OFF_KM,
    insertion_mps: float = 0.0,
    fourier_nodes: int | None = None,
    max_days: float = BALLISTIC_MAX_DAYS,
    min_altitude_km: float = MIN_ALTITUDE_KM,
    max_altitude_km: float = MAX_ALTITUDE_KM,
    part: slice = slice(None),
    body: str | None = None,
) -> Transfers:
    """Find the arcs of a stable manifold that start from a low periapsis at a planet, quickest first.

    Parameters
    ----------
    arrival : Torus or Orbit
        The destination, in a three-body, four-body or Hill model with units.
    along : int, default 450
        The number of phases θ0 on each side of its manifold.
    around : int, default 40
        The number of angles θ1 round a torus. An orbit ignores it.
    step_off_km : float, default 100.0
        How far from the arrival each flight ends, in km. It goes on from there for free.
    insertion_mps : float, default 0.0
        With this, each flight ends on the arrival itself, with a burn of so many m/s in the manifold's direction,
        which saves weeks.
    fourier_nodes : int, optional
        With this, each ends as in Villegas Pinto (2022): a step from a Fourier series through so many trajectories
        of the torus. That may be off the manifold, and `dv_mps` and `error` say how far.
    max_days : float, default 200.0
        The longest flight, in days.
    min_altitude_km : float, default 100.0
        The lowest periapsis above the body's surface, in km.
    max_altitude_km : float, default 10000.0
        The highest periapsis above the body's surface, in km.
    part : slice, optional
        The rows of the grid to search. By default all are searched.
    body : str, optional
        The body to leave, by name or as "primary" or "secondary". By default it is the planet, such as the Earth
        in both "earth-moon" and "sun-earth". A Hill model needs it, unless its body has the Earth's GM.

    Returns
    -------
    Transfers
        A transfer for each such periapsis. `refine` takes those from the Earth, in its two named systems.

    References
    ----------
    Villegas Pinto (2022).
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
    max_periapses = math.ceil(_MAX_PERIAPSES * duration)
    arcs = shoot(manifold, points, Bounds(Section.periapsis(home), max_periapses, duration, _ESCAPE))
    found = _from_periapses(arcs, home, insertion_mps, (min_altitude_km, max_altitude_km), max_days)
    advice = (
        f"no periapsis is {min_altitude_km:g} to {max_altitude_km:g} km above {home.name} within {max_days:g} days: "
        "raise max_days, max_altitude_km or along"
    )
    return Transfers.of("ballistic", found, tally=tally, advice=advice)


def _screened(
    manifold: Manifold, points: np.ndarray, home: Body, radius: float, duration: float
) -> tuple[np.ndarray, dict[str, int]]:
    """Keep the points whose arcs may come within `radius` of a body, and count what became of all."""
    # A sphere a little above the highest periapsis, even when an elliptic frame's unit of length is shortest.
    gate_radius = _SCREENING_MARGIN * radius / (1 - manifold.model.eccentricity)
    gate = Section(replace(events.impact(home.position, gate_radius), direction=0))
    arcs = shoot(manifold, points, Bounds(gate, 1, duration, _ESCAPE, _SCREENING_TOLERANCE))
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
    if isinstance(manifold, _InterpolatedManifold) and len(arc):
        off_the_torus = model.unpulsated(manifold.errors(points), **forcing)
    dv_mps = np.linalg.norm(off_the_torus[:, 3:], axis=1) * model.speed_mps + insertion_mps
    error = np.linalg.norm(off_the_torus[:, :3], axis=1)

    sun_angle_deg = anomaly_deg = np.full(len(arc), np.nan)
    if forcing and model.has_fourth_body:
        sun_angle_deg = np.degrees(model.sun_angle(**forcing)) % 360
    if forcing and model.eccentricity:
        anomaly_deg = np.degrees(model.true_anomaly(**forcing)) % 360

    lowest, highest = altitudes_km
    rows = np.flatnonzero((lowest <= altitude_km) & (altitude_km <= highest) & (flight_days <= max_days))
    phases = arcs.phases
    jacobi = manifold.source.jacobi
    can_be_refined = home.is_earth and model.is_in_ephemeris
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
            build_patch_points=partial(_patch_points, manifold, points[row], float(times[row]))
            if can_be_refined
            else None,
        )
        for row in rows[np.argsort(flight_days[rows])]
    ]


def _patch_points(manifold: Manifold, point: np.ndarray, time: float) -> PatchPoints:
    """Place patch points from the perigee to a stay on the arrival. A burn is at the farthest, where it is cheapest."""
    model = manifold.model
    forcing = step_off_phases(manifold, point)
    if system_of(model) == "sun-earth":
        nodes = nodes_on_manifold(manifold, point, time, manifold.source.period)
        launch = _launch_nodes(manifold, point, time, forcing)
        nodes = np.vstack([launch, nodes[nodes[:, 0] > launch[-1, 0] + _DAYS_AFTER_LAUNCH_NODES]])
    else:
        nodes = nodes_on_manifold(manifold, point, time, _STAY_DAYS / model.time_days)
        near_the_moon = np.linalg.norm(nodes[:, 2:5], axis=1) <= _MIN_MOON_DISTANCE * model.hill_radius
        nodes = nodes[(nodes[:, 1] != Frame.EARTH_MOON) | ~near_the_moon]
    in_flight = nodes[:, 0] <= 0
    farthest = int(np.linalg.norm(nodes[in_flight, 2:5], axis=1).argmax())
    return PatchPoints(
        nodes,
        burn=max(farthest, _MIN_BURN_NODE),
        sun_angle=float(model.sun_angle(**forcing)) if model.has_fourth_body else math.nan,
        anomaly=float(model.true_anomaly(**forcing)) if model.eccentricity else math.nan,
        perigee=True,
    )


def _launch_nodes(manifold: Manifold, point: np.ndarray, time: float, forcing: ForcingPhases) -> np.ndarray:
    """Place the first patch points of a Sun-Earth flight, about the Earth's own centre and not its barycentre."""
    model = manifold.model
    times = time + _LAUNCH_DAYS / model.time_days
    starts = np.repeat(manifold.starts(point[None])[0], len(times), axis=0)
    states = model.flow.propagate(starts, times, **forcing).states - np.append(
        model.secondary.xyz, np.zeros(3)
    )
    days = model.time_days * (model.mean_anomaly(times, **forcing) - model.mean_anomaly(**forcing))
    inertial = model.unpulsated(from_rotating(states, 0.0), times, **forcing)
    return np.column_stack([days, np.full(len(times), Frame.LAUNCH), inertial])
