"""Hill's problem: plain, with radiation pressure, and elliptic. +x points away from the Sun or the planet."""

import math
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self, overload

import numpy as np
from pydantic import Field

from torusweep.errors import InputError
from torusweep.models.model import Body, Forcing, Model, Shadow
from torusweep.models.settings import Configured, Strict
from torusweep.models.systems import GM_SUN_KM3_S2, OTHER_RATES, SMALL_BODIES, SmallBodyName

if TYPE_CHECKING:
    from torusweep.kernels.equations import Equations, Expression

# The Sun's radiation force on a unit area, times the squared distance, in newtons.
_RADIATION = 1.02e17
# Gravitational parameters are given in km³/s², and must be in m³/s² beside that force.
_M3_PER_KM3 = 1e9
# A root of the cubic for a libration point is real if its imaginary part is under this.
_REAL_ROOT = 1e-12
# A point in the shadow is found to rounding.
_POINT_TOLERANCE = 1e-15


def _potential() -> "Expression":
    from torusweep.models.rotating import distance, x, z

    return (3 * x**2 - z**2) / 2 + 1 / distance()


def _circular() -> "Equations":
    from torusweep.kernels.equations import PointMass
    from torusweep.models.rotating import jacobi, rotating

    return rotating(_potential(), integral=jacobi(_potential()), point_masses=(PointMass((0, 0, 0), 1),))


def _with_pressure() -> "Equations":
    from torusweep.models.rotating import jacobi, rotating, symbols, x

    (beta,) = symbols("beta")
    potential = _potential() + beta * x
    return rotating(potential, parameters=(beta,), integral=jacobi(potential))


def _with_shadow() -> "Equations":
    import sympy

    from torusweep.models.rotating import jacobi, rotating, symbols, x, y, z

    beta, radius, edge = symbols("beta shadow_radius shadow_edge")
    potential = _potential() + beta * x
    # Each is a smoothed step from 0 to 2.
    behind = 1 + sympy.tanh(x / radius / edge)
    within = 1 + sympy.tanh((1 - (y**2 + z**2) / radius**2) / 2 / edge)
    shade = (-beta * behind * within / 4, 0, 0)
    return rotating(potential, shade, parameters=(beta, radius, edge), integral=jacobi(potential))


def _elliptic() -> "Equations":
    from torusweep.models.rotating import pulsating, rotating, symbols, t

    e, phase = symbols("eccentricity phase")
    potential = pulsating(_potential(), e, phase + t)
    return rotating(potential, parameters=(e,), time=t, phases=(phase,))


class SmallBodySettings(Strict):
    """The settings of every model of a small body."""

    body: str | None = Field(
        None, description="A named body, which gives the other defaults: phobos, bennu, ryugu or toutatis."
    )
    gm_km3_s2: float | None = Field(None, gt=0, description="The body's gravitational parameter, in km³/s².")
    rate_rad_s: float | None = Field(
        None,
        gt=0,
        description="The rate of the frame, in rad/s: that of the body's orbit in a Hill frame, and else its spin.",
    )


class SmallBody(Configured):
    """A base for models whose units make GM and the frame's rate one.

    Without their values, results in kilometres and days are NaN.
    """

    presets = SMALL_BODIES

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        if settings.get("rate_rad_s") is None and self.settings.body:
            self.settings = self.settings.model_copy(update={"rate_rad_s": self._named_rate})
        self.time_s = 1 / (self.settings.rate_rad_s or math.nan)
        self.length_km = ((self.settings.gm_km3_s2 or math.nan) * self.time_s**2) ** (1 / 3)
        self.eccentricity = getattr(self.settings, "eccentricity", None) or 0.0

    @property
    def _named_rate(self) -> float:
        """The rate of the named body's spin or of its orbit, whichever the frame follows."""
        body = self.settings.body
        frame = getattr(self.settings, "frame", "hill")
        return OTHER_RATES.get((body, frame), SMALL_BODIES[body]["rate_rad_s"])

    def _outdated_by(self, key: str, value: Any) -> Iterable[str]:
        if key == "frame" and self.settings.body and self.settings.rate_rad_s == self._named_rate:
            return ["rate_rad_s"]
        return super()._outdated_by(key, value)


class Hill(SmallBody):
    """Hill's problem: motion near a small body that circles a far larger one.

    The body is at the origin, and +x points away from the Sun or the planet. The units make GM and the frame's
    rate one. Without their values, results in kilometres and days are NaN.

    Parameters
    ----------
    body : str, optional
        A named body, which gives the other defaults: phobos, bennu, ryugu or toutatis.
    gm_km3_s2 : float, optional
        The body's gravitational parameter, in km³/s².
    rate_rad_s : float, optional
        The rate of the frame, in rad/s: that of the body's orbit in a Hill frame, and else its spin.
    radius_km : float, optional
        The body's radius, in km.

    Examples
    --------
    >>> import torusweep as ts
    >>> model = ts.Hill(body="phobos")
    >>> round(model.hill_radius * model.length_km, 1)
    16.5
    """

    kind = "hill"
    is_restricted_problem = True

    class Settings(SmallBodySettings):
        """The settings of `Hill`."""

        radius_km: float | None = Field(None, gt=0, description="The body's radius, in km.")

    @overload  # type: ignore[misc]
    def __init__(
        self,
        *,
        body: SmallBodyName | None = None,
        gm_km3_s2: float | None = None,
        rate_rad_s: float | None = None,
        radius_km: float | None = None,
    ) -> None: ...

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)

    @property
    def equations(self) -> Callable[[], "Equations"]:
        """The function that gives the equations of motion."""
        return _circular

    @property
    def parameters(self) -> dict[str, float]:
        """The equations' parameters, of which there are none in these units."""
        return {}

    @property
    def secondary(self) -> Body:
        """The body, at the origin."""
        return Body(self._body_name, (0.0, 0.0, 0.0), self.settings.radius_km or math.nan)

    @cached_property
    def hill_radius(self) -> float:
        """The nondimensional distance of point 2, as if it were in no shadow."""
        return float(Hill.libration_point(self, 2)[0])

    @property
    def hill_speed(self) -> float:
        """A typical nondimensional speed within the `hill_radius`."""
        return (3 * self.hill_radius) ** -0.5

    def libration_point(self, point: int) -> np.ndarray:
        """Find one of the two equilibria on the x axis.

        Parameters
        ----------
        point : int
            1 for that towards the Sun or the planet, or 2.

        Returns
        -------
        ndarray
            Its nondimensional position.

        Raises
        ------
        InputError
            If the model has no such point.
        """
        if point not in (1, 2):
            raise InputError(f"Hill's problem has the points 1 and 2, not {point!r}")
        side = 1 if point == 2 else -1
        roots = np.roots([3, side * self.radiation_pressure, 0, -1])
        return np.array([side * roots[np.abs(roots.imag) < _REAL_ROOT].real.max(), 0.0, 0.0])


class AugmentedHill(Hill):
    """Hill's problem with the pressure of sunlight, a constant acceleration along +x.

    With a `shadow`, the Jacobi constant holds only outside it.

    Parameters
    ----------
    body : str, optional
        A named body, which gives the other defaults: phobos, bennu, ryugu or toutatis.
    gm_km3_s2 : float, optional
        The body's gravitational parameter, in km³/s².
    rate_rad_s : float, optional
        The rate of the frame, in rad/s: that of the body's orbit in a Hill frame, and else its spin.
    radius_km : float, optional
        The body's radius, in km.
    beta : float, optional
        The nondimensional acceleration of sunlight. Give this or mass_to_area.
    mass_to_area : float, optional
        The mass of a spherical craft over its cross-section, in kg/m².
    reflectivity : float, default 0.4
        The share of the light that the craft reflects, with mass_to_area.
    shadow : bool, default False
        Whether the body casts a cylindrical shadow.
    shadow_edge : float, default 0.02
        The width of the shadow's smoothed edge, in radii of the body.

    References
    ----------
    Villegas Pinto (2022).

    Examples
    --------
    >>> import torusweep as ts
    >>> model = ts.AugmentedHill(body="bennu", mass_to_area=62.0)
    >>> round(model.radiation_pressure)
    52
    """

    kind = "augmented-hill"

    class Settings(Hill.Settings):
        """The settings of `AugmentedHill`."""

        beta: float | None = Field(
            None, ge=0, description="The nondimensional acceleration of sunlight. Give this or mass_to_area."
        )
        mass_to_area: float | None = Field(
            None, gt=0, description="The mass of a spherical craft over its cross-section, in kg/m²."
        )
        reflectivity: float = Field(
            0.4, ge=0, le=1, description="The share of the light that the craft reflects, with mass_to_area."
        )
        shadow: bool = Field(False, description="Whether the body casts a cylindrical shadow.")
        shadow_edge: float = Field(
            0.02, gt=0, le=1, description="The width of the shadow's smoothed edge, in radii of the body."
        )

    @overload  # type: ignore[misc]
    def __init__(
        self,
        *,
        body: SmallBodyName | None = None,
        gm_km3_s2: float | None = None,
        rate_rad_s: float | None = None,
        radius_km: float | None = None,
        beta: float | None = None,
        mass_to_area: float | None = None,
        reflectivity: float = 0.4,
        shadow: bool = False,
        shadow_edge: float = 0.02,
    ) -> None: ...

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        given = self.settings
        if (given.beta is None) == (given.mass_to_area is None):
            raise InputError("give one of beta and mass_to_area")
        if (given.mass_to_area and not given.gm_km3_s2) or (given.shadow and math.isnan(self._radius)):
            raise InputError(
                "mass_to_area and shadow need a body, or its gm_km3_s2, rate_rad_s and radius_km"
            )
        if given.mass_to_area and given.body == "phobos" and settings.get("rate_rad_s") is None:
            raise InputError(
                "mass_to_area needs a frame that follows the Sun, and that of Phobos follows Mars; give beta"
            )
        # The spec holds only beta, but `replace` needs to know where it came from.
        self._mass_to_area = given.mass_to_area
        if given.mass_to_area:
            gravity = _M3_PER_KM3 * given.gm_km3_s2 ** (1 / 3) * GM_SUN_KM3_S2 ** (2 / 3)
            beta = (1 + given.reflectivity) * _RADIATION / (given.mass_to_area * gravity)
            self.settings = given.model_copy(update={"beta": beta, "mass_to_area": None})

    def replace(self, **settings: Any) -> Self:
        """Make the same model with other settings. A `beta` that came from `mass_to_area` follows them.

        Parameters
        ----------
        **settings
            The settings to change. None restores a default.

        Returns
        -------
        AugmentedHill
        """
        if self._mass_to_area and settings.get("beta") is None:
            settings = {"mass_to_area": self._mass_to_area} | settings
        return super().replace(**settings)

    def libration_point(self, point: int) -> np.ndarray:
        """Find one of the two equilibria on the x axis. A shadow takes the pressure off the second.

        Parameters
        ----------
        point : int
            1 for that towards the Sun, or 2.

        Returns
        -------
        ndarray
            Its nondimensional position.

        Raises
        ------
        InputError
            If the model has no such point.
        """
        from scipy.optimize import brentq

        lit = super().libration_point(point)
        if point == 1 or not self.settings.shadow:
            return lit

        def acceleration(x: float) -> float:
            return float(self.flow.field([x, 0, 0, 0, 0, 0])[3])

        # It lies between the lit point and that of the plain problem, which is under 1.
        return np.array([brentq(acceleration, lit[0] / 2, 1.0, xtol=_POINT_TOLERANCE), 0.0, 0.0])

    def _outdated_by(self, key: str, value: Any) -> Iterable[str]:
        return ["beta"] if key == "mass_to_area" and value else super()._outdated_by(key, value)

    @property
    def radiation_pressure(self) -> float:
        """The nondimensional acceleration of sunlight, `beta`."""
        return self.settings.beta

    @property
    def shadow(self) -> Shadow | None:
        """The body's shadow, if the model has one."""
        return Shadow(self._radius, self.settings.shadow_edge) if self.settings.shadow else None

    @property
    def _radius(self) -> float:
        return self.secondary.radius_km / self.length_km

    @property
    def equations(self) -> Callable[[], "Equations"]:
        """The function that gives the equations of motion."""
        return _with_shadow if self.settings.shadow else _with_pressure

    @property
    def parameters(self) -> dict[str, float]:
        """The pressure `beta`, and the radius and the edge of any shadow."""
        values = self._values("beta")
        if self.shadow:
            values |= {"shadow_radius": self.shadow.radius, "shadow_edge": self.shadow.edge}
        return values

    @property
    def unperturbed_limit(self) -> dict[str, Any]:
        """The settings with which this is Hill's plain problem."""
        return {"beta": 0.0}


class EllipticHill(Hill):
    """Hill's problem for a body on an elliptic orbit, in the pulsating frame.

    Time is the true anomaly, and is zero at periapsis.

    Parameters
    ----------
    body : str, optional
        A named body, which gives the other defaults: phobos, bennu, ryugu or toutatis.
    gm_km3_s2 : float, optional
        The body's gravitational parameter, in km³/s².
    rate_rad_s : float, optional
        The rate of the frame, in rad/s: that of the body's orbit in a Hill frame, and else its spin.
    radius_km : float, optional
        The body's radius, in km.
    eccentricity : float
        The eccentricity of the body's orbit.

    Examples
    --------
    >>> import torusweep as ts
    >>> model = ts.EllipticHill(body="phobos", eccentricity=0.0151)
    >>> model.unforced == ts.Hill(body="phobos")
    True
    """

    kind = "elliptic-hill"

    class Settings(Hill.Settings):
        """The settings of `EllipticHill`."""

        eccentricity: float = Field(ge=0, lt=1, description="The eccentricity of the body's orbit.")

    @overload  # type: ignore[misc]
    def __init__(
        self,
        *,
        body: SmallBodyName | None = None,
        gm_km3_s2: float | None = None,
        rate_rad_s: float | None = None,
        radius_km: float | None = None,
        eccentricity: float,
    ) -> None: ...

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)

    @property
    def equations(self) -> Callable[[], "Equations"]:
        """The function that gives the equations of motion."""
        return _elliptic

    @property
    def parameters(self) -> dict[str, float]:
        """The eccentricity, by name."""
        return self._values("eccentricity")

    @property
    def forcing(self) -> tuple[Forcing, ...]:
        """The "sidereal" forcing of the elliptic orbit."""
        return (Forcing("sidereal", 1.0, "eccentricity"),)

    @cached_property
    def unforced(self) -> Model:
        """Hill's circular problem for the same body."""
        return Hill(**self.settings.model_dump(exclude={"eccentricity"}))
