"""Transfers from the Earth along a stable manifold, with no burn after the launch (Villegas Pinto 2022)."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from torusweep.errors import InputError, number, whole_number
from torusweep.manifolds.arcs import Bounds, shoot
from torusweep.manifolds.manifold import Manifold
from torusweep.manifolds.sections import Section
from torusweep.models.forced import FourBody
from torusweep.models.frames import from_rotating
from torusweep.numerics.fourier import grid_of
from torusweep.orbits.orbit import Orbit
from torusweep.tori.torus import Torus
from torusweep.transfers.course import FRAMES, Course, on_manifold, with_the_sky
from torusweep.transfers.results import Transfers, rows_of

_STAY_DAYS, _ESCAPE = 40.0, 8.0
# Most arcs never come near, and are seen not to at this tolerance.
_SCREENING = 1e-10


class _Insertion(Manifold):
    """Its arcs end on the source, with a `burn` in the manifold's direction."""

    burn = 0.0

    def starts(self, points: np.ndarray, tangents: bool = False) -> tuple[np.ndarray, np.ndarray]:
        states, slopes = super().starts(points, tangents)
        bases, when = self.bases(points), self.timing(points)
        kicks = np.where(np.arange(6) < 3, 0.0, states - bases)
        sizes = np.linalg.norm(self.model.unpulsated(kicks, **when), axis=1, keepdims=True)
        return bases + self.burn * kicks / sizes, slopes


class _Interpolated(Manifold):
    """Villegas Pinto's (2022) starts: straight steps from a Fourier series through `nodes` trajectories of the torus.

    The series is poor at a low periapsis, which the trajectories pass at different times.
    """

    nodes = 0

    def points(self, along: int, around: int = 1, side: str = "both") -> np.ndarray:
        """His grid is regular in θ1, and so falls between the trajectories."""
        points = super().points(along, around, side)
        points[:, 2] = (2 * points[:, 2] - self.phases(points)[:, 1]) % (2 * np.pi)
        return points

    def starts(self, points: np.ndarray, tangents: bool = False) -> tuple[np.ndarray, np.ndarray]:
        states, slopes = super().starts(points, tangents)
        bases = self.bases(points)
        sizes = np.linalg.norm((states - bases)[:, :3], axis=1, keepdims=True)
        return bases + self.errors(points) + (states - bases) * self.step_off / sizes, slopes

    def errors(self, points: np.ndarray) -> np.ndarray:
        """Of the series."""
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
) -> Transfers:
    """The arcs of a grid on its stable manifold that have a low periapsis at the larger body, quickest first.

    Each ends `step_off_km` from its arrival, and goes on to it for free. With `insertion_mps`, each ends on the
    arrival itself, with a burn of that size in the manifold's direction, which saves weeks. With `fourier_nodes`,
    they end as Villegas Pinto's do, which may be off the manifold: `dv_mps` and `error` say how far. `part` takes
    only those rows of the grid.
    """
    manifold = _manifold(arrival, step_off_km, insertion_mps, fourier_nodes)
    model, points = manifold.model, manifold.points(along, around)[part]
    if len(model.bodies) < 2 or math.isnan(model.time_s * model.bodies[1].radius_km):
        raise InputError("ballistic transfers need a three-body or a four-body model with units and radii")
    earth, day = model.bodies[1], model.days(1.0)
    lowest, highest = (
        earth.radius_km + number(name, v)
        for name, v in (("min_altitude_km", min_altitude_km), ("max_altitude_km", max_altitude_km))
    )
    if lowest >= highest:
        raise InputError("min_altitude_km must be below max_altitude_km")
    duration = number("max_days", max_days, positive=True) / day + 4 * model.eccentricity
    # Backwards, an arc is caught as it falls through a sphere above the highest perigee, in mean units.
    gate = Section(
        replace(
            Section.periapsis(earth).event,
            terms=(
                *((1.0, k, k) for k in range(3)),
                (-((1.1 * highest / model.length_km / (1 - model.eccentricity)) ** 2), -1, -1),
            ),
            direction=0,
        )
    )
    screened = shoot(manifold, points, Bounds(gate, 1, duration, _ESCAPE, _SCREENING))
    tally = {
        "arcs": len(points),
        "impacts": int((screened.fates == "impact").sum()),
        "failed": int((screened.fates == "failed").sum()),
    }
    points = points[screened.fates == "section"]
    arcs, when = (
        shoot(manifold, points, Bounds(Section.periapsis(earth), math.ceil(5 * duration), duration, _ESCAPE)),
        manifold.timing(points),
    )

    arc, cut = np.nonzero(np.isfinite(arcs.crossing_times))
    times, when = arcs.crossing_times[arc, cut], {name: value[arc] for name, value in when.items()}
    inertial = model.unpulsated(
        from_rotating(arcs.crossings[arc, cut] - np.append(earth.xyz, np.zeros(3)), 0.0), times, **when
    )
    radius, speed = np.linalg.norm(inertial.reshape(-1, 2, 3), axis=2).T
    days, zeros = day * (model.mean_anomaly(**when) - model.mean_anomaly(times, **when)), np.zeros(len(arc))
    apart = np.zeros((len(arc), 6))
    if isinstance(manifold, _Interpolated) and len(arc):
        apart = model.unpulsated(manifold.errors(points[arc]), **when)
    columns = {
        "route": np.full(len(arc), "ballistic"),
        "dv_mps": insertion_mps + np.linalg.norm(apart[:, 3:], axis=1) * model.speed_mps,
        "error": np.linalg.norm(apart[:, :3], axis=1),
        "launch_mps": (speed - np.sqrt(earth.gm / radius)) * model.speed_mps,
        "flight_days": days,
        "altitude_km": radius * model.length_km - earth.radius_km,
        "departure_state": arcs.crossings[arc, cut],
        "arrival_state": arcs.starts[arc],
        "arrival_phases": arcs.phases[arc],
        "arrival_jacobi": zeros + arrival.jacobi,
        "sun_angle_deg": np.degrees(model.sun_angle(**when)) % 360
        if isinstance(model, FourBody) and when
        else zeros * np.nan,
        "anomaly_deg": np.degrees(model.true_anomaly(**when)) % 360
        if model.eccentricity and when
        else zeros * np.nan,
    }
    rows = np.flatnonzero(
        (lowest <= radius * model.length_km) & (radius * model.length_km <= highest) & (days <= max_days)
    )
    rows = rows[np.argsort(days[rows])]
    courses = [partial(_course, manifold, points[arc[row]], float(times[row])) for row in rows]
    return Transfers(
        rows_of(columns, rows),
        tally,
        courses=courses if getattr(model, "system", None) == "earth-moon" else (),
    )


def _course(manifold: Manifold, point: np.ndarray, time: float) -> Course:
    """Any burn is at the farthest node, where it is cheapest."""
    nodes = on_manifold(manifold, point, time, _STAY_DAYS / manifold.model.days(1.0))
    # The step-off may be at perilune, which is no place for a node.
    nodes = nodes[
        (nodes[:, 1] != FRAMES["earth-moon"])
        | (np.linalg.norm(nodes[:, 2:5], axis=1) > 0.2 * manifold.model.hill_radius)
    ]
    course = Course(nodes, max(int(np.linalg.norm(nodes[:, 2:5], axis=1).argmax()), 2), perigee=True)
    return with_the_sky(
        course, manifold.model, {name: value[0] for name, value in manifold.timing(point[None]).items()}
    )
