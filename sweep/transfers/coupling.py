"""Two restricted problems joined at a section, the inner one's barycentre being the outer one's smaller body."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from torusweep.connecting.correction import Leg
from torusweep.errors import InputError
from torusweep.manifolds.arcs import ManifoldArcs
from torusweep.manifolds.sections import Section
from torusweep.models.frames import from_rotating, orbit_axes, turn, turned
from torusweep.models.model import Model
from torusweep.transfers import analytic_ephemeris as sky
from torusweep.transfers.launch import gm_km3_s2

#: The share by which the inner system's mass may differ from that of the outer one's smaller body. Taking the
#: synodic month for the Moon's period, as Canalias (2007) does in places, changes it by 14%.
_MASS_MISMATCH = 0.17


@dataclass(frozen=True, eq=False)
class Coupling:
    """`axes` are the inner frame's, in the outer one, at the moment of the crossing (Canalias 2007)."""

    inner: Model
    outer: Model
    axes: np.ndarray

    def __post_init__(self) -> None:
        for model in (self.inner, self.outer):
            if model.kind != "cr3bp" or math.isnan(model.length_km * model.time_s):
                raise InputError(
                    f"a coupling needs two CR3BPs with their length_km and time_s, not {model!r}"
                )
        if self.inner.length_km > self.outer.hill_radius * self.outer.length_km:
            raise InputError("one system must lie within the Hill radius of the other's smaller body")
        inner_gm = sum(gm_km3_s2(self.inner, body) for body in self.inner.bodies)
        outer_gm = gm_km3_s2(self.outer, self.outer.secondary)
        if abs(inner_gm / outer_gm - 1) > _MASS_MISMATCH:
            raise InputError(
                f"the inner system must be the outer one's smaller body, but {self.inner!r} has a GM of "
                f"{inner_gm:.4g} km³/s², and the smaller body of {self.outer!r} has {outer_gm:.4g}"
            )

    @classmethod
    def tilted(
        cls, inner: Model, outer: Model, moon_deg: float, node_deg: float = 0.0, inclination_deg: float = 0.0
    ) -> Self:
        """The ascending node is `node_deg` from +x, and the moon `moon_deg` past it."""
        node, tilt, moon = np.radians([node_deg, inclination_deg, moon_deg])
        return cls(inner, outer, turn(2, node) @ turn(0, tilt) @ turn(2, moon))

    @classmethod
    def on_date(cls, inner: Model, outer: Model, seconds: float) -> Self:
        """The Moon and the Earth in their true directions and planes."""
        return cls(
            inner, outer, orbit_axes(sky.planet("sun-earth", seconds)).T @ orbit_axes(sky.moon(seconds))
        )

    @cached_property
    def matrix(self) -> np.ndarray:
        units = (
            np.repeat([1, self.outer.time_s / self.inner.time_s], 3)
            * self.inner.length_km
            / self.outer.length_km
        )
        return from_rotating(units * turned(self.axes, from_rotating(np.eye(6), 0.0)), 0.0, -1.0).T

    def to_outer(self, states: np.ndarray) -> np.ndarray:
        return states @ self.matrix.T + np.append(self.outer.secondary.xyz, np.zeros(3))

    def sections(self, degrees: float) -> tuple[Section, Section]:
        """One half-plane, at this angle in the outer frame, as each frame has it."""
        ray, normal, _ = (self.axes.T @ turn(2, math.radians(degrees))).T
        inner = replace(Section.plane(normal.tolist()), half=tuple(ray), centre=(0.0, 0.0, 0.0))
        return inner, Section.angle(self.outer.secondary, degrees)

    @property
    def sun_angle(self) -> float:
        """Clockwise from the inner +x."""
        return math.atan2(self.axes[0, 1], -self.axes[0, 0])


@dataclass(frozen=True)
class Side(Leg):
    """A leg whose crossings are given in the outer frame. Those of a `frozen` one do not move in a correction."""

    coupling: Coupling | None = None
    frozen: bool = False

    def shoot(self, points: np.ndarray, tangents: bool = True) -> ManifoldArcs:
        arcs = super().shoot(points, tangents and not self.frozen)
        slopes = np.zeros((*arcs.crossings.shape, self.manifold.dimension)) if self.frozen else arcs.tangents
        if not self.coupling:
            return replace(arcs, tangents=slopes)
        return replace(
            arcs, crossings=self.coupling.to_outer(arcs.crossings), tangents=self.coupling.matrix @ slopes
        )
