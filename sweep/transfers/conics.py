"""Two-body motion: orbital elements on arrays, Lambert's problem, and Hohmann's transfer."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from torusweep.errors import ConvergenceError, InputError, number
from torusweep.models.frames import orbit_axes, turn, turned
from torusweep.models.pulsation import mean_from_true

#: The absolute and the relative tolerance of the iteration in Izzo's method.
_LAMBERT_TOLERANCE = 1e-12


@dataclass(frozen=True)
class Elements:
    """The Keplerian elements of one conic, or of an array of conics about one body.

    Build them with `of`. Angles are in radians, and lengths and times in the units of `gm`. Indexing selects conics.

    Attributes
    ----------
    gm : float
        The body's gravitational parameter.
    semi_latus : ndarray of shape (...)
        The semi-latus rectum.
    eccentricity : ndarray of shape (...)
        The eccentricity, which is over 1 on a hyperbola.
    axes : ndarray of shape (..., 3, 3)
        The perifocal axes, as columns: to the periapsis, a quarter turn on, and along the angular momentum.
    anomaly : ndarray of shape (...)
        The true anomaly.

    Examples
    --------
    >>> import torusweep as ts
    >>> conic = ts.Elements.of([1.0, 0.0, 0.0, 0.0, 1.2, 0.0], gm=1.0)
    >>> print(f"{conic.eccentricity:.2f} {conic.periapsis:.3f} {conic.apoapsis:.3f}")
    0.44 1.000 2.571
    """

    gm: float
    semi_latus: np.ndarray
    eccentricity: np.ndarray
    axes: np.ndarray
    anomaly: np.ndarray

    @classmethod
    def of(cls, states: ArrayLike, gm: float) -> Self:
        """Find the osculating elements of states.

        Parameters
        ----------
        states : array_like of shape (..., 6)
            Inertial positions and velocities from the body's centre, such as in km and km/s.
        gm : float
            The body's gravitational parameter in matching units, such as km³/s².

        Returns
        -------
        Elements
        """
        states = np.asarray(states, float)
        if states.shape[-1:] != (6,):
            raise InputError(f"a state is three positions and three velocities, not of shape {states.shape}")
        gm = number("gm", gm, positive=True)
        axes = orbit_axes(states)
        radius, _, _, radial_speed, transverse_speed, _ = np.moveaxis(
            turned(axes.swapaxes(-1, -2), states), -1, 0
        )
        # The eccentricity times exp(i·anomaly).
        vector = radius * transverse_speed**2 / gm - 1 + 1j * radius * transverse_speed * radial_speed / gm
        anomaly = np.angle(vector)
        return cls(
            gm=gm,
            semi_latus=(radius * transverse_speed) ** 2 / gm,
            eccentricity=np.abs(vector),
            axes=axes @ turn(2, -anomaly),
            anomaly=anomaly,
        )

    def __getitem__(self, rows: ArrayLike) -> "Elements":
        rows = np.asarray(rows)
        return Elements(
            self.gm, self.semi_latus[rows], self.eccentricity[rows], self.axes[rows], self.anomaly[rows]
        )

    @property
    def semi_major(self) -> np.ndarray:
        """The semi-major axis, which is negative on a hyperbola."""
        return self.semi_latus / (1 - self.eccentricity**2)

    @property
    def periapsis(self) -> np.ndarray:
        """The least distance from the body's centre."""
        return self.semi_latus / (1 + self.eccentricity)

    @property
    def apoapsis(self) -> np.ndarray:
        """The greatest distance from the body's centre, which is infinite on a parabola or a hyperbola."""
        with np.errstate(divide="ignore"):
            return self.semi_latus / np.maximum(1 - self.eccentricity, 0.0)

    @property
    def inclination(self) -> np.ndarray:
        """The angle from +z to the angular momentum, in radians."""
        return np.arctan2(np.hypot(self.axes[..., 0, 2], self.axes[..., 1, 2]), self.axes[..., 2, 2])

    @property
    def node(self) -> np.ndarray:
        """The longitude of the ascending node, in radians. It is zero for an orbit in the plane z = 0."""
        # A plain minus sign would make -0.0 of 0.0, and so put such an orbit's node at π.
        return np.arctan2(self.axes[..., 0, 2], 0.0 - self.axes[..., 1, 2])

    @property
    def argument(self) -> np.ndarray:
        """The argument of periapsis, in radians from the ascending node."""
        in_plane = (turn(0, -self.inclination) @ turn(2, -self.node) @ self.axes)[..., 0]
        return np.arctan2(in_plane[..., 1], in_plane[..., 0])

    def states(self, anomaly: ArrayLike | None = None) -> np.ndarray:
        """Compute the inertial states at a true anomaly.

        Parameters
        ----------
        anomaly : array_like, optional
            The true anomaly, in radians. By default it is each conic's own.

        Returns
        -------
        ndarray of shape (..., 6)
            Positions and velocities, in the units of `gm`.
        """
        angle = self.anomaly if anomaly is None else np.asarray(anomaly)
        cos = np.cos(angle)
        sin = np.sin(angle)
        radius = self.semi_latus / (1 + self.eccentricity * cos)
        speed = np.sqrt(self.gm / self.semi_latus)
        zero = 0 * radius
        position = (radius * cos, radius * sin, zero)
        velocity = (-speed * sin, speed * (self.eccentricity + cos), zero)
        return turned(self.axes, np.stack([*position, *velocity], axis=-1))

    def time_between(self, first: ArrayLike, second: ArrayLike) -> np.ndarray:
        """Find the time of flight from one true anomaly to another, by Kepler's equation.

        Parameters
        ----------
        first, second : array_like
            The true anomalies, in radians.

        Returns
        -------
        ndarray
            The time, in the units of `gm`. It is forwards and under a period on an ellipse, and of either sign on
            a hyperbola.
        """
        e = self.eccentricity
        # Each formula gives NaN on the other kind of conic.
        with np.errstate(invalid="ignore", divide="ignore"):
            elliptic = (mean_from_true(second, e, np) - mean_from_true(first, e, np)) % (2 * np.pi)
            hyperbolic = _hyperbolic_mean(second, e) - _hyperbolic_mean(first, e)
        return np.where(e < 1, elliptic, hyperbolic) * np.sqrt(np.abs(self.semi_major) ** 3 / self.gm)


def _hyperbolic_mean(anomaly: ArrayLike, e: np.ndarray) -> np.ndarray:
    """Find the mean anomaly of a hyperbola at a true anomaly. Beyond an asymptote it is NaN."""
    hyperbolic = 2 * np.arctanh(np.sqrt((e - 1) / (e + 1)) * np.tan(np.divide(anomaly, 2)))
    return e * np.sinh(hyperbolic) - hyperbolic


def lambert(start: ArrayLike, end: ArrayLike, duration: float, gm: float) -> tuple[np.ndarray, np.ndarray]:
    """Solve Lambert's problem for the prograde arc of less than one turn.

    Parameters
    ----------
    start, end : array_like of shape (3,)
        The two positions from the body's centre, such as in km.
    duration : float
        The time of flight, such as in seconds.
    gm : float
        The body's gravitational parameter in matching units, such as km³/s².

    Returns
    -------
    start_velocity, end_velocity : ndarray of shape (3,)
        The velocities at the two ends, in the same units.

    Raises
    ------
    ConvergenceError
        If the ends are in line with the centre, or no arc is found.

    References
    ----------
    Izzo (2015), as the package lamberthub has it.

    Examples
    --------
    A quarter of a circular orbit:

    >>> import math
    >>> import torusweep as ts
    >>> leaving, arriving = ts.lambert([1, 0, 0], [0, 1, 0], math.pi / 2, gm=1.0)
    >>> print(f"{leaving[1]:.6f} {arriving[0]:.6f}")
    1.000000 -1.000000
    """
    from lamberthub import izzo2015

    start = np.array(start, float)
    end = np.array(end, float)
    if start.shape != (3,) or end.shape != (3,) or not np.isfinite([start, end]).all():
        raise InputError("each end of a Lambert arc is three finite numbers")
    if not np.cross(start, end).any():
        raise ConvergenceError("the ends of a Lambert arc are in line with the centre, and so fix no plane")
    gm = number("gm", gm, positive=True)
    duration = number("duration", duration, positive=True)
    try:
        return izzo2015(gm, start, end, duration, atol=_LAMBERT_TOLERANCE, rtol=_LAMBERT_TOLERANCE)
    except (RuntimeError, ZeroDivisionError) as error:
        raise ConvergenceError(f"no Lambert arc was found: {error}") from None


def hohmann(start_radius: float, end_radius: float, gm: float) -> tuple[float, float]:
    """Find the cost and the duration of the Hohmann transfer between two circular orbits in one plane.

    Parameters
    ----------
    start_radius, end_radius : float
        The radii of the circles, such as in km.
    gm : float
        The body's gravitational parameter in matching units, such as km³/s².

    Returns
    -------
    dv : float
        The sum of the two burns, in the same units.
    duration : float
        The time of flight, which is half the period of the transfer ellipse.

    Examples
    --------
    From a low Earth orbit to the geostationary radius:

    >>> import torusweep as ts
    >>> dv_km_s, seconds = ts.hohmann(6678.0, 42164.0, gm=398600.4)
    >>> print(f"{dv_km_s:.2f} km/s, {seconds / 3600:.1f} hours")
    3.89 km/s, 5.3 hours
    """
    start_radius = number("start_radius", start_radius, positive=True)
    end_radius = number("end_radius", end_radius, positive=True)
    gm = number("gm", gm, positive=True)
    semi_major = (start_radius + end_radius) / 2

    def burn_at(radius: float) -> float:
        return abs(math.sqrt(2 * gm / radius - gm / semi_major) - math.sqrt(gm / radius))

    return burn_at(start_radius) + burn_at(end_radius), math.pi * math.sqrt(semi_major**3 / gm)
