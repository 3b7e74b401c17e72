"""Transfers between the orbits or tori of two coupled systems, with one burn on the section (Canalias 2007)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from torusweep.connecting.correction import meet
from torusweep.connecting.cuts import hill_units
from torusweep.connecting.index import Patches, intersections
from torusweep.connecting.search import leg_of
from torusweep.errors import InputError, number, whole_number
from torusweep.manifolds.arcs import ManifoldArcs
from torusweep.models.frames import turn
from torusweep.orbits.orbit import Orbit
from torusweep.tori.torus import Torus
from torusweep.transfers.coupling import Coupling, Side
from torusweep.transfers.guesses import on_manifold
from torusweep.transfers.least_burn import least_burn
from torusweep.transfers.patch_points import PatchPoints
from torusweep.transfers.results import Transfers, tally_of
from torusweep.transfers.transfer import Columns, Route, Transfer, TransferEnd, default_section_deg

#: The largest gap on the section, in the outer system's Hill units: 150 m at the Earth. Each arc magnifies
#: rounding to a hundredth of that.
TOLERANCE = 1e-7
_LAPS = 300
#: In radians. Newton's method leaves copies of one transfer far closer than this in every phase.
_SAME_PHASE = 1e-4
#: A transfer on a grid stands for a valley if none within this many cells is cheaper. The cheapest are searched.
_VALLEY_CELLS, _MAX_VALLEYS = 2.5, 12
#: In radians. Minima are flat, so two searches of one end this far apart.
_SAME_MINIMUM = 0.05
# Periods on each source, which anchor the ends in the ephemeris.
_STAYS = (3.0, 2.0)


@dataclass(frozen=True)
class Pair:
    """The inner and the outer side, which meet at a section `degrees` from the outer +x."""

    inner: Side
    outer: Side
    degrees: float

    @classmethod
    def of(
        cls,
        departure: Orbit | Torus,
        arrival: Orbit | Torus,
        coupling: Coupling,
        degrees: float,
        step_offs_km: Sequence[float | None] = (None, None),
    ) -> "Pair":
        ends = [(departure, "unstable", step_offs_km[0]), (arrival, "stable", step_offs_km[1])]
        inner, outer = (
            leg_of(source, kind, 1, section, step_off, escape=math.inf)
            for (source, kind, step_off), section in zip(
                ends[:: 1 if departure.model == coupling.inner else -1],
                coupling.sections(degrees),
                strict=True,
            )
        )
        return cls(Side(inner.manifold, inner.bounds, coupling), Side(outer.manifold, outer.bounds), degrees)

    @property
    def sides(self) -> tuple[Side, Side]:
        return self.inner, self.outer

    @property
    def coupling(self) -> Coupling:
        assert self.inner.coupling
        return self.inner.coupling

    @property
    def planar(self) -> bool:
        sources = [side.manifold.source for side in self.sides]
        return self.coupling.axes[2, 2] > 1 - 1e-14 and all(
            isinstance(s, Orbit) and np.abs(s.state[[2, 5]]).max() < 1e-10 for s in sources
        )

    @property
    def components(self) -> np.ndarray:
        """As rows: position and then velocity, along the section, across it and up, in Hill units."""
        return np.kron(np.eye(2), turn(2, -math.radians(self.degrees))) / hill_units(self.coupling.outer)

    @property
    def matched(self) -> np.ndarray:
        """In the plane, one position is too few, so the velocity along the section is matched too."""
        return self.components[[0, 3] if self.planar else [0, 2]]

    def costs_mps(self, inner: np.ndarray, outer: np.ndarray) -> np.ndarray:
        """Return the size of the burn that joins each point of the inner manifold to one of the outer."""
        jumps = (
            self.outer.shoot(outer, tangents=False).crossings
            - self.inner.shoot(inner, tangents=False).crossings
        )
        return np.linalg.norm(jumps[:, 0, 3:], axis=1) * self.coupling.outer.speed_mps

    def transfers(self, inner: np.ndarray, outer: np.ndarray, route: Route = "coupled") -> list[Transfer]:
        """Make a transfer of each pair of points, one on each manifold, whose arcs join on the section."""
        inner_arcs = self.inner.shoot(inner, tangents=False)
        outer_arcs = self.outer.shoot(outer, tangents=False)
        first, last = (inner_arcs, outer_arcs)[:: self.inner.manifold.direction]
        jumps = (last.crossings - first.crossings)[:, 0]
        speed_mps = self.coupling.outer.speed_mps
        dv_mps = np.linalg.norm(jumps[:, 3:], axis=1) * speed_mps
        errors = np.abs(jumps @ self.matched.T).max(axis=1)
        systems = [getattr(model, "system", None) for model in (self.coupling.inner, self.coupling.outer)]
        can_be_refined = systems == ["earth-moon", "sun-earth"]
        found = []
        for row, (departure, arrival) in enumerate(zip(_ends_of(first), _ends_of(last), strict=True)):
            build = partial(
                self._course, inner[row], outer[row], inner_arcs.times[row], outer_arcs.times[row]
            )
            found.append(
                Transfer(
                    route=route,
                    dv_mps=dv_mps[row],
                    flight_days=departure.days + arrival.days,
                    departure=departure,
                    arrival=arrival,
                    burn_vector_mps=jumps[row, 3:] * speed_mps,
                    state=first.crossings[row, 0],
                    sun_angle_deg=math.degrees(self.coupling.sun_angle) % 360,
                    error=errors[row],
                    build_patch_points=build if can_be_refined else None,
                )
            )
        return found

    def _course(self, *ends: np.ndarray) -> PatchPoints:
        parts = []
        for side, point, time, stay in zip(self.sides, ends[:2], ends[2:], _STAYS, strict=True):
            parts.append(on_manifold(side.manifold, point, float(time), stay * side.manifold.source.period))
            parts[-1][:, 0] -= side.manifold.model.days(float(time))
        first, last = parts[:: self.inner.manifold.direction]
        return PatchPoints(np.vstack([first[:-1], last]), len(first) - 1, self.coupling.sun_angle)


def _ends_of(arcs: ManifoldArcs) -> list[TransferEnd]:
    """Describe the end of a transfer at which each arc steps off."""
    source = arcs.manifold.source
    return [
        TransferEnd(jacobi=source.jacobi, phases=phases, state=state, days=abs(time) * source.model.time_days)
        for phases, state, time in zip(arcs.phases, arcs.starts, arcs.times, strict=True)
    ]


def both_ends(name: str, value: Any) -> Sequence[Any]:
    """A setting for the departure and the arrival, from a pair or from one value for both."""
    if not isinstance(value, list | tuple | np.ndarray):
        return value, value
    if len(value) != 2:
        raise InputError(f"{name} is one value, or a pair for the departure and the arrival; not {value!r}")
    return list(value)


def coupled_pair(
    departure: Orbit | Torus,
    arrival: Orbit | Torus,
    inner_deg: float | None,
    outer_deg: float | None,
    moon_deg: float | None,
    node_deg: float,
    inclination_deg: float,
    step_offs_km: float | Sequence[float | None] | None,
) -> Pair:
    if not all(isinstance(end, Orbit | Torus) for end in (departure, arrival)) or (inner_deg is None) == (
        moon_deg is None
    ):
        raise InputError("give two orbits or tori, and one of inner_deg and moon_deg")
    outwards = departure.model.length_km < arrival.model.length_km
    outer_deg = (
        default_section_deg(outwards=outwards) if outer_deg is None else number("outer_deg", outer_deg)
    )
    node_deg, inclination_deg = number("node_deg", node_deg), number("inclination_deg", inclination_deg)
    moon_deg = (
        outer_deg - number("inner_deg", inner_deg) - node_deg
        if moon_deg is None
        else number("moon_deg", moon_deg)
    )
    inner, outer = (departure.model, arrival.model)[:: 1 if outwards else -1]
    return Pair.of(
        departure,
        arrival,
        Coupling.tilted(inner, outer, moon_deg, node_deg, inclination_deg),
        outer_deg,
        both_ends("step_offs_km", step_offs_km),
    )


def coupled_transfers(
    departure: Orbit | Torus,
    arrival: Orbit | Torus,
    *,
    inner_deg: float | None = None,
    outer_deg: float | None = None,
    moon_deg: float | None = None,
    node_deg: float = 0.0,
    inclination_deg: float = 0.0,
    step_offs_km: float | Sequence[float | None] | None = None,
    grid: int = 48,
) -> Transfers:
    """From the unstable manifold of one to the stable manifold of the other, in either direction, cheapest first.

    The section is a half-plane at `outer_deg` from +x in the outer frame, by default 270 outwards and 90
    inwards, and at `inner_deg` in the inner one. Or else the moon is `moon_deg` past a node at `node_deg`, in a
    plane of `inclination_deg`. A torus is sampled on a `grid` of phases. `step_offs_km` are those of the two
    ends.
    """
    pair = coupled_pair(
        departure, arrival, inner_deg, outer_deg, moon_deg, node_deg, inclination_deg, step_offs_km
    )
    return search(pair, whole_number("grid", grid, 4))


def meetings(pair: Pair, grid: int = 48) -> tuple[np.ndarray, np.ndarray, Columns, dict[str, int]]:
    """The points of each side that meet, the map of a search with a torus, and the tally of its first arcs."""
    sheet = next((k for k in (1, 0) if pair.sides[k].manifold.dimension == 2), None)
    sides, patches, fates = list(pair.sides), [], []
    for k, side in enumerate(pair.sides):
        shape = np.array([grid, grid] if side.manifold.dimension == 2 else [_LAPS])
        arcs = side.shoot(
            side.manifold.points(shape[0], shape[-1], side=("away", "towards")[k]), sheet in (None, k)
        )
        widths = np.array([1, 2 * np.pi])[: len(shape)] / shape
        edges = (
            (pair.matched @ arcs.tangents[:, 0]).swapaxes(1, 2) * widths[:, None]
            if sheet in (None, k)
            else np.zeros((len(arcs), 1, 2))
        )
        if sheet not in (None, k):
            sides[k], widths, sampled = replace(side, frozen=True), np.zeros(1), arcs
        kept = np.isfinite(arcs.crossing_times[:, 0]) & (np.abs(edges).max(axis=(1, 2)) < 0.3)
        patches.append(
            Patches(
                arcs.crossings[kept, 0] @ pair.matched.T,
                edges[kept],
                arcs.points[kept],
                np.tile(widths, (kept.sum(), 1)),
            )
        )
        fates.append(arcs.fates)
    tally = tally_of(np.concatenate(fates))
    inner, outer = _closed(pair, (sides[0], sides[1]), *intersections(*patches))
    distinct = _first_among_neighbours(pair, inner, outer, _SAME_PHASE)
    inner, outer = inner[distinct], outer[distinct]
    if sheet is None:
        return inner, outer, {}, tally
    costs, cells = (
        pair.costs_mps(inner, outer),
        {tuple(point.round(9)): k for k, point in enumerate(sampled.points)},
    )
    cell, cheapest = (
        np.array([cells[tuple(point.round(9))] for point in (outer, inner)[sheet]], int),
        np.full(len(sampled), np.nan),
    )
    np.fmin.at(cheapest, cell, costs)
    phase_map = dict(zip(("theta0", "theta1"), sampled.phases.T, strict=True)) | {
        "transfers": np.bincount(cell, minlength=len(sampled)),
        "dv_mps": cheapest,
    }
    return *_local_minima(pair, inner, outer, grid), phase_map, tally


def _closed(
    pair: Pair, sides: tuple[Side, Side], inner: np.ndarray, outer: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The points near these at which the gap on the section is closed. Those with none are dropped."""
    return meet(sides, inner, outer, rows=pair.matched, close=0.1 * TOLERANCE, near=TOLERANCE)


def _first_among_neighbours(pair: Pair, inner: np.ndarray, outer: np.ndarray, radians: float) -> np.ndarray:
    """A mask of the rows that have no earlier row within `radians` in all their phases."""
    phases = np.nan_to_num(np.hstack([pair.inner.manifold.phases(inner), pair.outer.manifold.phases(outer)]))
    # Half a turn sets the two sides of a manifold apart.
    halves = np.pi * (np.column_stack([inner[:, 0], outer[:, 0]]) > 0)
    tree = KDTree(np.hstack([phases, halves]) % (2 * np.pi), boxsize=2 * np.pi)
    first = np.ones(len(inner), bool)
    first[tree.query_pairs(radians, p=np.inf, output_type="ndarray")[:, 1]] = False
    return first


def _cheapest_within(
    pair: Pair, inner: np.ndarray, outer: np.ndarray, radians: float
) -> tuple[np.ndarray, np.ndarray]:
    """The transfers that have no cheaper one within `radians`, cheapest first."""
    order = np.argsort(pair.costs_mps(inner, outer))
    kept = order[_first_among_neighbours(pair, inner[order], outer[order], radians)]
    return inner[kept], outer[kept]


def _local_minima(
    pair: Pair, inner: np.ndarray, outer: np.ndarray, grid: int
) -> tuple[np.ndarray, np.ndarray]:
    """From the transfers on a grid, the least burn of each valley. The cheapest stays even if it has none."""
    inner, outer = (
        points[:_MAX_VALLEYS]
        for points in _cheapest_within(pair, inner, outer, _VALLEY_CELLS * 2 * np.pi / grid)
    )
    minima = [(inner[:1], outer[:1])]
    for start in zip(inner, outer, strict=True):
        if points := least_burn(pair.sides, start, pair.matched, pair.components[3:]):
            minima.append(_closed(pair, pair.sides, *points))
    inner, outer = (np.vstack(points) for points in zip(*minima, strict=True))
    costs = pair.costs_mps(inner, outer)
    if len(costs) > 1 and costs[1:].min() <= costs[0]:
        inner, outer = inner[1:], outer[1:]
    return _cheapest_within(pair, inner, outer, _SAME_MINIMUM)


def search(pair: Pair, grid: int = 48) -> Transfers:
    inner, outer, phase_map, tally = meetings(pair, grid)
    order = np.argsort(pair.costs_mps(inner, outer))
    return Transfers.of(
        "coupled", pair.transfers(inner[order], outer[order]), tally=tally, phase_map=phase_map
    )
