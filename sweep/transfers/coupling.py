"""Two restricted problems joined at a section, the inner one's barycentre being the outer one's smaller body."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from torusweep.errors import InputError
from torusweep.manifolds.sections import Section
from torusweep.models.frames import from_rotating, orbit_axes, turn, turned
from torusweep.models.model import Model
from torusweep.transfers import analytic_ephemeris
from torusweep.transfers.launch import gm_km3_s2

#: The share by which the inner system's mass may differ from that of the outer one's smaller body. Taking the
#: synodic month for the Moon's period, as Canalias (2007) does in places, changes it by 14%.
_MASS_MISMATCH = 0.17


@dataclass(frozen=True, eq=False)
class Coupling:
    """How two CR3BPs stand to each other at the moment when a trajectory passes between them (Canalias 2007).

    Attributes
    ----------
    inner, outer : Model
        The two systems, such as the Earth-Moon and the Sun-Earth.
    axes : ndarray of shape (3, 3)
        As columns, the axes of the inner rotating frame in the outer one.
    """

    inner: Model
    outer: Model
    axes: np.ndarray

    def __post_init__(self) -> None:
        for model in (self.inner, self.outer):
            if not (model.is_cr3bp and model.has_units):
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
        """Couple two systems with the moon `moon_deg` past its ascending node, which is `node_deg` from +x."""
        node, tilt, moon = np.radians([node_deg, inclination_deg, moon_deg])
        return cls(inner, outer, turn(2, node) @ turn(0, tilt) @ turn(2, moon))

    @classmethod
    def on_date(cls, inner: Model, outer: Model, seconds: float) -> Self:
        """Couple the Earth-Moon and Sun-Earth systems in their true directions and planes, at `seconds` past J2000."""
        outer_axes = orbit_axes(analytic_ephemeris.planet("sun-earth", seconds))
        inner_axes = orbit_axes(analytic_ephemeris.moon(seconds))
        return cls(inner, outer, outer_axes.T @ inner_axes)

    @cached_property
    def matrix(self) -> np.ndarray:
        """The linear map from a state of the inner frame to one of the outer, relative to its smaller body."""
        time_factors = np.repeat([1, self.outer.time_s / self.inner.time_s], 3)
        units = time_factors * self.inner.length_km / self.outer.length_km
        inertial = units * turned(self.axes, from_rotating(np.eye(6), 0.0))
        return from_rotating(inertial, 0.0, -1.0).T

    def to_outer(self, states: np.ndarray) -> np.ndarray:
        """Convert states from the inner frame and units to the outer ones."""
        return states @ self.matrix.T + np.append(self.outer.secondary.xyz, np.zeros(3))

    def sections(self, degrees: float) -> tuple[Section, Section]:
        """Express the half-plane at this angle from the outer +x, in the inner frame and in the outer."""
        ray, normal, _ = (self.axes.T @ turn(2, math.radians(degrees))).T
        inner = replace(Section.plane(normal.tolist()), half=tuple(ray), centre=(0.0, 0.0, 0.0))
        return inner, Section.angle(self.outer.secondary, degrees)

    @property
    def sun_angle(self) -> float:
        """The direction of the outer system's larger body, clockwise from the inner +x, in radians."""
        return math.atan2(self.axes[0, 1], -self.axes[0, 0])
