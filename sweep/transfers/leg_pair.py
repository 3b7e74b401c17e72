"""The two legs of a coupled transfer, one in each system, and the transfers that points on them make."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Self, TypeVar, cast

import numpy as np

from torusweep.connecting.correction import Leg
from torusweep.connecting.embedding import hill_units
from torusweep.connecting.search import is_planar_orbit, leg_of
from torusweep.errors import InputError, number
from torusweep.manifolds.arcs import ManifoldArcs
from torusweep.manifolds.manifold import Manifold
from torusweep.models.frames import turn
from torusweep.orbits.orbit import Orbit
from torusweep.tori.torus import Torus
from torusweep.transfers.coupling import Coupling
from torusweep.transfers.guesses import nodes_on_manifold
from torusweep.transfers.patch_points import PatchPoints
from torusweep.transfers.transfer import Route, Transfer, TransferEnd, default_section_deg

T = TypeVar("T")

#: Two systems share a plane, but for rounding, if the cosine of their inclination is over this.
_MIN_COPLANAR_COSINE = 1 - 1e-14
#: The periods for which patch points stay on the inner and on the outer source, to hold the ends in the ephemeris.
_INNER_STAY_PERIODS = 3.0
_OUTER_STAY_PERIODS = 2.0


@dataclass(frozen=True)
class CoupledLeg(Leg):
    """A leg whose crossings are given in the outer frame."""

    #: What takes its states to the outer frame, or None if they are in it already.
    coupling: Coupling | None = None
    #: Whether its tangents are zero, so that a correction leaves its points where they are.
    frozen: bool = False

    def shoot(self, points: np.ndarray, *, tangents: bool = True) -> ManifoldArcs:
        """Follow the arcs from these points to the section, and convert their crossings and tangents."""
        arcs = super().shoot(points, tangents=tangents and not self.frozen)
        slopes = np.zeros((*arcs.crossings.shape, self.manifold.dimension)) if self.frozen else arcs.tangents
        if not self.coupling:
            return replace(arcs, tangents=slopes)
        crossings = self.coupling.to_outer(arcs.crossings)
        return replace(arcs, crossings=crossings, tangents=self.coupling.matrix @ slopes)


@dataclass(frozen=True)
class LegPair:
    """The legs in the inner and in the outer system, which join on a half-plane `degrees` from the outer +x."""

    inner: CoupledLeg
    outer: CoupledLeg
    degrees: float

    @classmethod
    def of(
        cls,
        departure: Orbit | Torus,
        arrival: Orbit | Torus,
        coupling: Coupling,
        degrees: float,
        step_offs_km: Sequence[float | None] = (None, None),
    ) -> Self:
        """Build the legs on the departure's unstable manifold and the arrival's stable one."""
        outwards = departure.model == coupling.inner
        sections = coupling.sections(degrees)
        first_section, last_section = sections if outwards else sections[::-1]
        first = leg_of(departure, "unstable", 1, first_section, step_offs_km[0], escape=math.inf)
        last = leg_of(arrival, "stable", 1, last_section, step_offs_km[1], escape=math.inf)
        inner, outer = (first, last) if outwards else (last, first)
        return cls(
            CoupledLeg(inner.manifold, inner.bounds, coupling),
            CoupledLeg(outer.manifold, outer.bounds),
            degrees,
        )

    @classmethod
    def checked(
        cls,
        departure: Orbit | Torus,
        arrival: Orbit | Torus,
        *,
        inner_deg: float | None,
        outer_deg: float | None,
        moon_deg: float | None,
        node_deg: float,
        inclination_deg: float,
        step_offs_km: float | Sequence[float | None] | None,
    ) -> Self:
        """Check a user's arguments, which `coupled_transfers` describes, and build the legs."""
        are_sources = isinstance(departure, Orbit | Torus) and isinstance(arrival, Orbit | Torus)
        if not are_sources or (inner_deg is None) == (moon_deg is None):
            raise InputError("give two orbits or tori, and one of inner_deg and moon_deg")
        outwards = departure.model.length_km < arrival.model.length_km
        if outer_deg is None:
            outer_deg = default_section_deg(outwards=outwards)
        outer_deg = number("outer_deg", outer_deg)
        node_deg = number("node_deg", node_deg)
        inclination_deg = number("inclination_deg", inclination_deg)
        if moon_deg is None:
            moon_deg = outer_deg - number("inner_deg", inner_deg) - node_deg
        inner, outer = (departure, arrival) if outwards else (arrival, departure)
        coupling = Coupling.tilted(
            inner.model, outer.model, number("moon_deg", moon_deg), node_deg, inclination_deg
        )
        return cls.of(departure, arrival, coupling, outer_deg, both_ends("step_offs_km", step_offs_km))

    @property
    def legs(self) -> tuple[CoupledLeg, CoupledLeg]:
        """The inner leg and the outer one."""
        return self.inner, self.outer

    @property
    def coupling(self) -> Coupling:
        """How the two systems stand at the crossing."""
        assert self.inner.coupling
        return self.inner.coupling

    @property
    def is_planar(self) -> bool:
        """Whether both ends are planar orbits, and the two systems share their plane."""
        are_coplanar = self.coupling.axes[2, 2] > _MIN_COPLANAR_COSINE
        return are_coplanar and all(is_planar_orbit(leg.manifold.source) for leg in self.legs)

    @property
    def components(self) -> np.ndarray:
        """The rows that take a jump in state to Hill units: along the section, across it and up, position first."""
        return np.kron(np.eye(2), turn(2, -math.radians(self.degrees))) / hill_units(self.coupling.outer)

    @property
    def matched(self) -> np.ndarray:
        """The two `components` that must agree: the position, or in the plane its one component and that velocity."""
        return self.components[[0, 3] if self.is_planar else [0, 2]]

    def costs_mps(self, inner: np.ndarray, outer: np.ndarray) -> np.ndarray:
        """Return the size of the burn that joins each point of the inner manifold to one of the outer."""
        inner_arcs = self.inner.shoot(inner, tangents=False)
        outer_arcs = self.outer.shoot(outer, tangents=False)
        jumps = outer_arcs.crossings - inner_arcs.crossings
        return np.linalg.norm(jumps[:, 0, 3:], axis=1) * self.coupling.outer.speed_mps

    def transfers(self, inner: np.ndarray, outer: np.ndarray, route: Route = "coupled") -> list[Transfer]:
        """Make a transfer of each pair of points, one on each manifold, whose arcs join on the section."""
        inner_arcs = self.inner.shoot(inner, tangents=False)
        outer_arcs = self.outer.shoot(outer, tangents=False)
        first, last = self._in_order_of_flight(inner_arcs, outer_arcs)
        jumps = (last.crossings - first.crossings)[:, 0]
        speed_mps = self.coupling.outer.speed_mps
        dv_mps = np.linalg.norm(jumps[:, 3:], axis=1) * speed_mps
        errors = np.abs(jumps @ self.matched.T).max(axis=1)
        can_be_refined = (
            self.coupling.inner.system == "earth-moon" and self.coupling.outer.system == "sun-earth"
        )
        found = []
        for row, (departure, arrival) in enumerate(zip(_ends_of(first), _ends_of(last), strict=True)):
            build = partial(
                self._patch_points, inner[row], outer[row], inner_arcs.times[row], outer_arcs.times[row]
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

    def _in_order_of_flight(self, inner: T, outer: T) -> tuple[T, T]:
        """Put what belongs to the departure's leg before what belongs to the arrival's."""
        return (inner, outer) if self.inner.manifold.kind == "unstable" else (outer, inner)

    def _patch_points(
        self, inner_point: np.ndarray, outer_point: np.ndarray, inner_time: float, outer_time: float
    ) -> PatchPoints:
        """Place patch points along both legs, whose arcs reach the section at these times. The burn is there."""
        first, last = self._in_order_of_flight(
            _leg_nodes(self.inner.manifold, inner_point, float(inner_time), _INNER_STAY_PERIODS),
            _leg_nodes(self.outer.manifold, outer_point, float(outer_time), _OUTER_STAY_PERIODS),
        )
        return PatchPoints(
            np.vstack([first[:-1], last]), burn=len(first) - 1, sun_angle=self.coupling.sun_angle
        )


def _leg_nodes(manifold: Manifold, point: np.ndarray, time: float, stay_periods: float) -> np.ndarray:
    """Place patch points on one leg and its source, with the crossing on day zero."""
    nodes = nodes_on_manifold(manifold, point, time, stay_periods * manifold.source.period)
    nodes[:, 0] -= manifold.model.days(time)
    return nodes


def _ends_of(arcs: ManifoldArcs) -> list[TransferEnd]:
    """Describe the end of a transfer at which each arc steps off."""
    source = arcs.manifold.source
    return [
        TransferEnd(jacobi=source.jacobi, phases=phases, state=state, days=abs(time) * source.model.time_days)
        for phases, state, time in zip(arcs.phases, arcs.starts, arcs.times, strict=True)
    ]


def both_ends(name: str, value: T | Sequence[T]) -> tuple[T, T]:
    """Read a setting for the departure and the arrival, from a pair or from one value for both."""
    if not isinstance(value, list | tuple | np.ndarray):
        return cast("tuple[T, T]", (value, value))
    if len(value) != 2:
        raise InputError(f"{name} is one value, or a pair for the departure and the arrival; not {value!r}")
    return value[0], value[1]
