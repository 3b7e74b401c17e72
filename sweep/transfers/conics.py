"""Kepler's problem, on arrays."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from torusweep.errors import ConvergenceError, InputError, number
from torusweep.models.frames import orbit_axes, turn, turned
from torusweep.models.model import mean_from_true


@dataclass(frozen=True)
class Elements:
    """`axes` point to periapsis, a quarter turn on, and along the angular momentum. Angles are in radians."""

    gm: float
    semi_latus: np.ndarray
    eccentricity: np.ndarray
    axes: np.ndarray
    anomaly: np.ndarray

    @classmethod
    def of(cls, states: ArrayLike, gm: float) -> Self:
        """The osculating elements of states of shape (..., 6), about a body of this `gm`, in matching units."""
        states = np.asarray(states, float)
        if states.shape[-1:] != (6,):
            raise InputError(f"a state is three positions and three velocities, not of shape {states.shape}")
        gm = number("gm", gm, positive=True)
        axes = orbit_axes(states)
        radius, _, _, rise, speed, _ = np.moveaxis(turned(axes.swapaxes(-1, -2), states), -1, 0)
        vector = radius * speed**2 / gm - 1 + 1j * radius * speed * rise / gm
        return cls(
            gm,
            (radius * speed) ** 2 / gm,
            np.abs(vector),
            axes @ turn(2, -np.angle(vector)),
            np.angle(vector),
        )

    def __getitem__(self, rows: ArrayLike) -> "Elements":
        return Elements(
            self.gm,
            *(
                each[np.asarray(rows)]
                for each in (self.semi_latus, self.eccentricity, self.axes, self.anomaly)
            ),
        )

    @property
    def semi_major(self) -> np.ndarray:
        return self.semi_latus / (1 - self.eccentricity**2)

    @property
    def periapsis(self) -> np.ndarray:
        return self.semi_latus / (1 + self.eccentricity)

    @property
    def apoapsis(self) -> np.ndarray:
        """Infinite on a parabola or a hyperbola."""
        with np.errstate(divide="ignore"):
            return self.semi_latus / np.maximum(1 - self.eccentricity, 0.0)

    @property
    def inclination(self) -> np.ndarray:
        return np.arctan2(np.hypot(self.axes[..., 0, 2], self.axes[..., 1, 2]), self.axes[..., 2, 2])

    @property
    def node(self) -> np.ndarray:
        """Zero for an orbit in the plane."""
        return np.arctan2(self.axes[..., 0, 2], 0.0 - self.axes[..., 1, 2])

    @property
    def argument(self) -> np.ndarray:
        """Of periapsis."""
        in_plane = (turn(0, -self.inclination) @ turn(2, -self.node) @ self.axes)[..., 0]
        return np.arctan2(in_plane[..., 1], in_plane[..., 0])

    def states(self, anomaly: ArrayLike | None = None) -> np.ndarray:
        angle = self.anomaly if anomaly is None else np.asarray(anomaly)
        cos, sin, speed = np.cos(angle), np.sin(angle), np.sqrt(self.gm / self.semi_latus)
        radius = self.semi_latus / (1 + self.eccentricity * cos)
        own = (
            radius * cos,
            radius * sin,
            0 * radius,
            -speed * sin,
            speed * (self.eccentricity + cos),
            0 * radius,
        )
        return turned(self.axes, np.stack(own, axis=-1))

    def time_between(self, first: ArrayLike, second: ArrayLike) -> np.ndarray:
        """The time from one true anomaly to another: forwards on an ellipse, and of either sign on a hyperbola."""
        e = self.eccentricity
        # Each formula gives NaN on the other kind of conic.
        with np.errstate(invalid="ignore", divide="ignore"):
            elliptic = (mean_from_true(second, e, np) - mean_from_true(first, e, np)) % (2 * np.pi)
            hyperbolic = _hyperbolic_mean(second, e) - _hyperbolic_mean(first, e)
        return np.where(e < 1, elliptic, hyperbolic) * np.sqrt(np.abs(self.semi_major) ** 3 / self.gm)


def _hyperbolic_mean(anomaly: ArrayLike, e: np.ndarray) -> np.ndarray:
    """The mean anomaly of a hyperbola at a true anomaly. Beyond an asymptote it is NaN."""
    hyperbolic = 2 * np.arctanh(np.sqrt((e - 1) / (e + 1)) * np.tan(np.divide(anomaly, 2)))
    return e * np.sinh(hyperbolic) - hyperbolic


def lambert(start: ArrayLike, end: ArrayLike, duration: float, gm: float) -> tuple[np.ndarray, np.ndarray]:
    """The velocities at both ends of the prograde arc of less than a turn, by Izzo's (2015) method."""
    from lamberthub import izzo2015

    start, end = np.array(start, float), np.array(end, float)
    if start.shape != (3,) or end.shape != (3,) or not np.isfinite([start, end]).all():
        raise InputError("each end of a Lambert arc is three finite numbers")
    if not np.cross(start, end).any():
        raise ConvergenceError("the ends of a Lambert arc are in line with the centre, and so fix no plane")
    try:
        return izzo2015(
            number("gm", gm, positive=True),
            start,
            end,
            number("duration", duration, positive=True),
            atol=1e-12,
            rtol=1e-12,
        )
    except (RuntimeError, ZeroDivisionError) as error:
        raise ConvergenceError(f"no Lambert arc was found: {error}") from None


def hohmann(start_radius: float, end_radius: float, gm: float) -> tuple[float, float]:
    """The cost and the duration between circles of these radii."""
    first, second, gm = (
        number(name, value, positive=True)
        for name, value in (("start_radius", start_radius), ("end_radius", end_radius), ("gm", gm))
    )
    axis = (first + second) / 2
    cost = sum(abs(math.sqrt(2 * gm / r - gm / axis) - math.sqrt(gm / r)) for r in (first, second))
    return cost, math.pi * math.sqrt(axis**3 / gm)
