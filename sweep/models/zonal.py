"""Orbits of a planet (Baresi 2017): the zonal problem, and Kepler's in the planet's frame.

The planet's radius and GM are one.
"""

import math
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, overload

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from torusweep.errors import InputError
from torusweep.kernels import events
from torusweep.models.model import Body, Guess
from torusweep.models.settings import Configured, Strict
from torusweep.models.systems import PLANETS, PlanetName

if TYPE_CHECKING:
    from torusweep.kernels.equations import Equations, Expression

_HARMONICS = ("j2", "j3", "j4", "j5")
# Families of circles start this many planetary radii out, well clear of the surface.
_FIRST_RADIUS = 1.5
# Inclined circles start this many times as far out as both the surface and the equatorial circle of their hz.
_INCLINED_MARGIN = 1.25
# Larger circles are tried in turn, in case no orbit is found near the first.
_RADIUS_FACTORS = (1, 1.05, 1.1, 1.2, 1.5, 2, 3)
# The search for a circle's next node runs this long, in units in which its period is 2π.
_NODE_SEARCH_TIME = 10


def _potential(radius: "Expression", z: "Expression", harmonics: Sequence["Expression"]) -> "Expression":
    import sympy

    terms = (j * sympy.legendre(n, z / radius) / radius ** (n + 1) for n, j in enumerate(harmonics, start=2))
    return 1 / radius - sum(terms)


def _reduced() -> "Equations":
    """Write the equations of the zonal problem in the meridian plane.

    Returns
    -------
    Equations
    """
    import sympy

    from torusweep.kernels.equations import Equations
    from torusweep.models.rotating import symbols

    r, z, vr, vz, hz, *harmonics = symbols("r z vr vz hz j2:6")
    potential = _potential(sympy.sqrt(r**2 + z**2), z, harmonics) - hz**2 / (2 * r**2)
    rates = vr, vz, potential.diff(r), potential.diff(z)
    return Equations((r, z, vr, vz), rates, (hz, *harmonics), integral=2 * potential - vr**2 - vz**2)


def _spatial() -> "Equations":
    """Write the equations of the zonal problem in inertial axes.

    Returns
    -------
    Equations
    """
    from torusweep.models.rotating import distance, jacobi, rotating, symbols, z

    harmonics = symbols("j2:6")
    potential = _potential(distance(), z, harmonics)
    return rotating(potential, spin=0, parameters=harmonics, integral=jacobi(potential))


def _kepler() -> "Equations":
    """Write the equations of Kepler's planar problem in turning axes.

    Returns
    -------
    Equations
    """
    import sympy

    from torusweep.kernels.equations import Equations
    from torusweep.models.rotating import symbols

    x, y, vx, vy, w = symbols("x y vx vy spin")
    potential = w**2 * (x**2 + y**2) / 2 + 1 / sympy.sqrt(x**2 + y**2)
    rates = vx, vy, potential.diff(x) + 2 * w * vy, potential.diff(y) - 2 * w * vx
    return Equations((x, y, vx, vy), rates, (w,), integral=2 * potential - vx**2 - vy**2)


class _Planet(Configured):
    presets = PLANETS
    spin = 0.0
    solid = True

    class Settings(Strict):
        """The settings of every model of a planet."""

        body: str | None = Field(
            None, description="A named planet, which gives the other defaults: earth or kw4."
        )
        gm_km3_s2: float | None = Field(
            None, gt=0, description="The planet's gravitational parameter, in km³/s²."
        )
        radius_km: float | None = Field(
            None, gt=0, description="Its equatorial radius, in km: the unit of length."
        )

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        self.length_km = self.settings.radius_km or math.nan
        self.time_s = math.sqrt(self.length_km**3 / (self.settings.gm_km3_s2 or math.nan))

    @property
    def secondary(self) -> Body:
        """The planet, at the origin."""
        return Body(self._body_name, (0.0,) * (self.size // 2), self.length_km)


class SpatialZonal(_Planet):
    """A planet's zonal harmonics J2 to J5, in inertial axes. The units make its radius and GM one.

    Parameters
    ----------
    body : str, optional
        A named planet, which gives the other defaults: earth or kw4.
    gm_km3_s2 : float, optional
        The planet's gravitational parameter, in km³/s².
    radius_km : float, optional
        Its equatorial radius, in km: the unit of length.
    j2 : float, default 0.0
        The unnormalised zonal harmonic of degree 2. A named body has its own.
    j3 : float, default 0.0
        The unnormalised zonal harmonic of degree 3. A named body has its own.
    j4 : float, default 0.0
        The unnormalised zonal harmonic of degree 4. A named body has its own.
    j5 : float, default 0.0
        The unnormalised zonal harmonic of degree 5. A named body has its own.

    References
    ----------
    Baresi (2017).

    Examples
    --------
    >>> import torusweep as ts
    >>> ts.Zonal(body="earth", hz=0.9).spatial.parameters["j2"]
    0.00108263
    """

    kind = "spatial-zonal"
    equations = staticmethod(_spatial)

    class Settings(_Planet.Settings):
        """The settings of `SpatialZonal`."""

        j2: float = Field(
            0.0, description="The unnormalised zonal harmonic of degree 2. A named body has its own."
        )
        j3: float = Field(
            0.0, description="The unnormalised zonal harmonic of degree 3. A named body has its own."
        )
        j4: float = Field(
            0.0, description="The unnormalised zonal harmonic of degree 4. A named body has its own."
        )
        j5: float = Field(
            0.0, description="The unnormalised zonal harmonic of degree 5. A named body has its own."
        )

    @overload  # type: ignore[misc]
    def __init__(
        self,
        *,
        body: PlanetName | None = None,
        gm_km3_s2: float | None = None,
        radius_km: float | None = None,
        j2: float = 0.0,
        j3: float = 0.0,
        j4: float = 0.0,
        j5: float = 0.0,
    ) -> None: ...

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)

    @property
    def parameters(self) -> dict[str, float]:
        """The harmonics, by name."""
        return self._values(*_HARMONICS)


class Zonal(_Planet):
    """A planet's zonal harmonics J2 to J5, in the meridian plane of a craft with a given polar angular momentum.

    States are (r, z, r', z'), and `jacobi` is -2 times the energy. The units make the planet's radius and GM one.

    Parameters
    ----------
    body : str, optional
        A named planet, which gives the other defaults: earth or kw4.
    gm_km3_s2 : float, optional
        The planet's gravitational parameter, in km³/s².
    radius_km : float, optional
        Its equatorial radius, in km: the unit of length.
    j2 : float, default 0.0
        The unnormalised zonal harmonic of degree 2. A named body has its own.
    j3 : float, default 0.0
        The unnormalised zonal harmonic of degree 3. A named body has its own.
    j4 : float, default 0.0
        The unnormalised zonal harmonic of degree 4. A named body has its own.
    j5 : float, default 0.0
        The unnormalised zonal harmonic of degree 5. A named body has its own.
    hz : float
        The craft's nondimensional angular momentum about the pole.

    References
    ----------
    Baresi (2017).

    Examples
    --------
    >>> import torusweep as ts
    >>> model = ts.Zonal(body="earth", hz=0.9)
    >>> model.lift([1.2, 0.0, 0.0, 0.5]).round(3).tolist()
    [1.2, 0.0, 0.0, 0.0, 0.75, 0.5]
    """

    kind = "zonal"
    has_longitude = False
    size = 4
    equations = staticmethod(_reduced)

    class Settings(SpatialZonal.Settings):
        """The settings of `Zonal`."""

        hz: float = Field(description="The craft's nondimensional angular momentum about the pole.")

    @overload  # type: ignore[misc]
    def __init__(
        self,
        *,
        body: PlanetName | None = None,
        gm_km3_s2: float | None = None,
        radius_km: float | None = None,
        j2: float = 0.0,
        j3: float = 0.0,
        j4: float = 0.0,
        j5: float = 0.0,
        hz: float,
    ) -> None: ...

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)

    @property
    def parameters(self) -> dict[str, float]:
        """The polar angular momentum `hz` and the harmonics, by name."""
        return self._values("hz", *_HARMONICS)

    @property
    def polar_momentum(self) -> float:
        """The craft's nondimensional angular momentum about the pole, `hz`."""
        return self.settings.hz

    @cached_property
    def spatial(self) -> SpatialZonal:
        """The model of this planet's field in three dimensions, which propagates the states of `lift`."""
        return SpatialZonal(**self.settings.model_dump(exclude={"hz"}))

    def lift(self, states: ArrayLike, longitude: ArrayLike = 0.0) -> np.ndarray:
        """Make inertial states, which are those of `spatial`.

        Parameters
        ----------
        states : array_like, shape (..., 4)
            Nondimensional states.
        longitude : array_like, default 0.0
            The angle of the meridian plane from +x, in radians.

        Returns
        -------
        ndarray, shape (..., 6)
        """
        r, z, vr, vz = np.moveaxis(np.asarray(states, float), -1, 0)
        turn = np.exp(1j * np.asarray(longitude))
        position = r * turn
        velocity = (vr + 1j * self.settings.hz / r) * turn
        return np.stack(
            np.broadcast_arrays(position.real, position.imag, z, velocity.real, velocity.imag, vz), axis=-1
        )

    def circle(self, radius: float) -> tuple[list[float], float]:
        """Start an inclined Kepler circle at its ascending node.

        Parameters
        ----------
        radius : float
            Its radius, in radii of the planet.

        Returns
        -------
        state : list of float
            The nondimensional state at the node.
        time : float
            The nondimensional time to the next ascending node.

        Raises
        ------
        InputError
            If the circle is too small to have the model's `hz`.
        """
        if not radius > self.settings.hz**2:
            raise InputError(f"no inclined circle of radius {radius:.6g} has hz = {self.settings.hz}")
        state = [radius, 0, 0, math.sqrt(radius - self.settings.hz**2) / radius]
        node = events.plane([0, 1], stop_after=2)
        return state, float(
            self.flow.propagate(state, _NODE_SEARCH_TIME * radius ** (3 / 2), events=[node]).time
        )

    def guesses(self, family: str) -> list[Guess]:
        """Propose inclined circles as starts for the "pseudo-circular" family.

        Parameters
        ----------
        family : str
            The family's name.

        Returns
        -------
        list of (state, period)
            Nondimensional guesses, best first. There are none if the model has no rule for the family.
        """
        if family != "pseudo-circular":
            return []
        least = _INCLINED_MARGIN * max(self.settings.hz**2, 1)
        return [self.circle(least * factor) for factor in _RADIUS_FACTORS]


class RotatingKepler(_Planet):
    """Kepler's problem in a planet's equator, in axes that turn with the planet.

    States are (x, y, x', y'). The units make the planet's radius and GM one. A prograde circle goes round the way
    that the planet spins.

    Parameters
    ----------
    body : str, optional
        A named planet, which gives the other defaults: earth or kw4.
    gm_km3_s2 : float, optional
        The planet's gravitational parameter, in km³/s².
    radius_km : float, optional
        Its equatorial radius, in km: the unit of length.
    rate_rad_s : float, optional
        The rate of the planet's spin, in rad/s.
    spin : float, optional
        The nondimensional rate of its spin, in place of rate_rad_s.

    References
    ----------
    Baresi (2017).

    Examples
    --------
    >>> import torusweep as ts
    >>> round(ts.RotatingKepler(body="earth").spin, 4)
    0.0588
    """

    kind = "rotating-kepler"
    size = 4
    equations = staticmethod(_kepler)

    class Settings(_Planet.Settings):
        """The settings of `RotatingKepler`."""

        rate_rad_s: float | None = Field(None, description="The rate of the planet's spin, in rad/s.")
        spin: float | None = Field(
            None, description="The nondimensional rate of its spin, in place of rate_rad_s."
        )

    @overload  # type: ignore[misc]
    def __init__(
        self,
        *,
        body: PlanetName | None = None,
        gm_km3_s2: float | None = None,
        radius_km: float | None = None,
        rate_rad_s: float | None = None,
        spin: float | None = None,
    ) -> None: ...

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        given = self.settings
        if given.spin is not None:
            self.spin = given.spin
        elif given.rate_rad_s is not None and self.has_units:
            self.spin = given.rate_rad_s * self.time_s
        else:
            raise InputError("give spin, or else rate_rad_s with gm_km3_s2 and radius_km")

    @property
    def parameters(self) -> dict[str, float]:
        """The nondimensional spin, by name."""
        return {"spin": self.spin}

    def _outdated_by(self, key: str, value: Any) -> Iterable[str]:
        if key == "rate_rad_s" and value is not None:
            return ("spin",)
        return super()._outdated_by(key, value)

    def guesses(self, family: str) -> list[Guess]:
        """Propose a circle as the start of the "prograde" or the "retrograde" family.

        Parameters
        ----------
        family : str
            The family's name.

        Returns
        -------
        list of (state, period)
            Nondimensional guesses, best first. There are none if the model has no rule for the family.
        """
        if family not in ("prograde", "retrograde"):
            return []
        sense = math.copysign(1, self.spin) * (1 if family == "prograde" else -1)
        # The period is infinite at the synchronous radius, which cuts the prograde circles in two. Start between
        # that radius and the surface, if there is room.
        synchronous = abs(self.spin) ** (-2 / 3) if self.spin else math.inf
        radius = _FIRST_RADIUS
        if synchronous > 1:
            radius = min(radius, (1 + synchronous) / 2)
        rate = sense * radius ** (-3 / 2) - self.spin
        return [([radius, 0, 0, radius * rate], 2 * math.pi / abs(rate))]
