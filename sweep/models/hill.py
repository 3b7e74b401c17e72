"""Hill's problem: plain, with radiation pressure, and elliptic. +x points away from the Sun or the planet."""

import math
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from pydantic import Field, PositiveFloat

from torusweep.errors import InputError
from torusweep.models.model import Body, Forcing, Model, Shadow
from torusweep.models.settings import Configured, Strict
from torusweep.models.systems import GM_SUN_KM3_S2, OTHER_RATES, SMALL_BODIES

if TYPE_CHECKING:
    from torusweep.kernels.equations import Equations

# The Sun's radiation force on a unit area, times the squared distance, in newtons.
_RADIATION = 1.02e17


def _circular(pressure: bool = False, shadow: bool = False) -> "Equations":
    import sympy

    from torusweep.kernels.equations import PointMass
    from torusweep.models.rotating import distance, jacobi, rotating, symbols, x, y, z

    beta, radius, edge = symbols("beta shadow_radius shadow_edge")
    potential = (3 * x**2 - z**2) / 2 + 1 / distance() + beta * x * int(pressure)
    behind, within = (
        1 + sympy.tanh(each / edge) for each in (x / radius, (1 - (y**2 + z**2) / radius**2) / 2)
    )
    return rotating(
        potential,
        (-beta * behind * within / 4 * int(shadow), 0, 0),
        parameters=(beta,) * pressure + (radius, edge) * shadow,
        integral=jacobi(potential),
        point_masses=() if pressure else (PointMass((0, 0, 0), 1),),
    )


def _lit() -> "Equations":
    return _circular(pressure=True)


def _shadowed() -> "Equations":
    return _circular(pressure=True, shadow=True)


def _elliptic() -> "Equations":
    from torusweep.models.rotating import distance, pulsating, rotating, symbols, t, x, z

    e, phase = symbols("eccentricity phase")
    potential = pulsating((3 * x**2 - z**2) / 2 + 1 / distance(), e, phase + t)
    return rotating(potential, parameters=(e,), time=t, phases=(phase,))


class SmallBodySettings(Strict):
    body: str | None = None
    gm_km3_s2: PositiveFloat | None = None
    #: Of the frame.
    rate_rad_s: PositiveFloat | None = None


class SmallBody(Configured):
    """GM and the frame's rate are one. Without their values, results in kilometres and days are NaN."""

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
        body, frame = self.settings.body, getattr(self.settings, "frame", "hill")
        return OTHER_RATES.get((body, frame), SMALL_BODIES[body]["rate_rad_s"])

    def _outdated_by(self, key: str, value: Any) -> Iterable[str]:
        if key == "frame" and self.settings.body and self.settings.rate_rad_s == self._named_rate:
            return ["rate_rad_s"]
        return super()._outdated_by(key, value)


class Hill(SmallBody):
    kind = "hill"
    is_restricted_problem = True

    class Settings(SmallBodySettings):
        radius_km: PositiveFloat | None = None

    @property
    def equations(self) -> Callable[[], "Equations"]:
        return _circular

    @property
    def parameters(self) -> dict[str, float]:
        return {}

    @property
    def secondary(self) -> Body:
        return Body(self._name, (0.0, 0.0, 0.0), self.settings.radius_km or math.nan)

    @cached_property
    def hill_radius(self) -> float:
        # Whether or not the point is in a shadow.
        return float(Hill.libration_point(self, 2)[0])

    @property
    def hill_speed(self) -> float:
        return (3 * self.hill_radius) ** -0.5

    def libration_point(self, point: int) -> np.ndarray:
        if point not in (1, 2):
            raise InputError(f"Hill's problem has the points 1 and 2, not {point!r}")
        side = 1 if point == 2 else -1
        roots = np.roots([3, side * self.radiation_pressure, 0, -1])
        return np.array([side * roots[np.abs(roots.imag) < 1e-12].real.max(), 0.0, 0.0])


class AugmentedHill(Hill):
    """With a constant acceleration `beta` along +x, or that of a sphere with `mass_to_area` in kg/m².

    A `shadow` is a cylinder whose edge is `shadow_edge` radii wide. The integral holds only outside it.
    """

    kind = "augmented-hill"

    class Settings(Hill.Settings):
        beta: float | None = Field(None, ge=0)
        mass_to_area: PositiveFloat | None = None
        reflectivity: float = Field(0.4, ge=0, le=1)
        shadow: bool = False
        shadow_edge: float = Field(0.02, gt=0, le=1)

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
            gravity = 1e9 * given.gm_km3_s2 ** (1 / 3) * GM_SUN_KM3_S2 ** (2 / 3)
            beta = (1 + given.reflectivity) * _RADIATION / (given.mass_to_area * gravity)
            self.settings = given.model_copy(update={"beta": beta, "mass_to_area": None})

    def replace(self, **settings: Any) -> Self:
        """The same model with other settings. A `beta` that came from `mass_to_area` follows them."""
        if self._mass_to_area and settings.get("beta") is None:
            settings = {"mass_to_area": self._mass_to_area} | settings
        return super().replace(**settings)

    def libration_point(self, point: int) -> np.ndarray:
        """Point 1, towards the Sun, or point 2. A shadow takes the pressure off the second."""
        from scipy.optimize import brentq

        lit = super().libration_point(point)
        if point == 1 or not self.settings.shadow:
            return lit

        def acceleration(x: float) -> float:
            return float(self.flow.field([x, 0, 0, 0, 0, 0])[3])

        # It lies between the lit point and that of the plain problem, which is under 1.
        return np.array([brentq(acceleration, lit[0] / 2, 1.0, xtol=1e-15), 0.0, 0.0])

    def _outdated_by(self, key: str, value: Any) -> Iterable[str]:
        return ["beta"] if key == "mass_to_area" and value else super()._outdated_by(key, value)

    @property
    def radiation_pressure(self) -> float:
        return self.settings.beta

    @property
    def shadow(self) -> Shadow | None:
        return Shadow(self._radius, self.settings.shadow_edge) if self.settings.shadow else None

    @property
    def _radius(self) -> float:
        return self.secondary.radius_km / self.length_km

    @property
    def equations(self) -> Callable[[], "Equations"]:
        return _shadowed if self.settings.shadow else _lit

    @property
    def parameters(self) -> dict[str, float]:
        shadow = {"shadow_radius": self._radius, **self._values("shadow_edge")}
        return self._values("beta") | (shadow if self.settings.shadow else {})

    @property
    def unperturbed_limit(self) -> dict[str, Any]:
        return {"beta": 0.0}


class EllipticHill(Hill):
    """In the pulsating frame, with time zero at periapsis."""

    kind = "elliptic-hill"

    class Settings(Hill.Settings):
        eccentricity: float = Field(ge=0, lt=1)

    @property
    def equations(self) -> Callable[[], "Equations"]:
        return _elliptic

    @property
    def parameters(self) -> dict[str, float]:
        return self._values("eccentricity")

    @property
    def forcing(self) -> tuple[Forcing, ...]:
        return (Forcing("sidereal", 1.0, "eccentricity"),)

    @cached_property
    def unforced(self) -> Model:
        return Hill(**self.settings.model_dump(exclude={"eccentricity"}))
