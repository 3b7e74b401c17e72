"""The CR3BP with an eccentric orbit, with the Sun, or with both (Villegas Pinto 2022)."""

import math
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from torusweep.errors import InputError
from torusweep.models.cr3bp import CR3BP, potential
from torusweep.models.model import Forcing, mean_from_true
from torusweep.models.settings import checked
from torusweep.models.systems import AU_KM, GM_SUN_KM3_S2, SYSTEMS
from torusweep.models.three_body import ThreeBody

if TYPE_CHECKING:
    from torusweep.kernels.equations import Equations

_ECCENTRICITIES = {"earth-moon": 0.0549, "sun-earth": 0.0167, "sun-mars": 0.0934, "mars-phobos": 0.0151}
_ORBIT, _SUN = ("eccentricity", "anomaly_deg"), ("sun_mass", "sun_distance", "sun_rate", "sun_angle_deg")


def _equations(elliptic: bool, sunlit: bool) -> "Equations":
    import sympy

    from torusweep.models.rotating import distance, pulsating, rotating, symbols, t, x, y

    mu, e, first, mass, far, rate, angle, sidereal, synodic = symbols(
        "mu eccentricity anomaly_deg sun_mass sun_distance sun_rate sun_angle_deg p q"
    )
    total, anomaly = potential(mu), first * sympy.pi / 180 + sidereal + t
    if sunlit:
        angle_now, away = angle * sympy.pi / 180 + synodic + (1 - rate) * t, far
        if elliptic:
            angle_now += rate * (anomaly - mean_from_true(anomaly, e, sympy))
            away = far * (1 + e * sympy.cos(anomaly)) / (1 - e**2)
        cos, sin = sympy.cos(angle_now), sympy.sin(angle_now)
        # The direct and the indirect pull all but cancel, so Battin's (1987) form takes their difference.
        ratio = (distance() ** 2 - 2 * away * (x * cos - y * sin)) / away**2
        cube = (1 + ratio) ** sympy.Rational(-3, 2)
        excess = ratio * (3 + 3 * ratio + ratio**2) * cube**2 / (1 + cube)
        pull = [
            -mass * (q * cube + away * towards * excess) / away**3
            for q, towards in zip(symbols("x y z"), (cos, -sin, 0), strict=True)
        ]
    else:
        pull = [0, 0, 0]
    if elliptic:
        total, pull = pulsating(total, e, anomaly), [each / (1 + e * sympy.cos(anomaly)) for each in pull]
    return rotating(
        total,
        pull,
        parameters=(mu, *(e, first) * elliptic, *(mass, far, rate, angle) * sunlit),
        time=t,
        origin={x: 1 - mu},
        phases=(sidereal,) * elliptic + (synodic,) * sunlit,
    )


def _elliptic() -> "Equations":
    return _equations(True, False)


def _bicircular() -> "Equations":
    return _equations(False, True)


def _elliptic_circular() -> "Equations":
    return _equations(True, True)


class _OrbitSettings(ThreeBody.Settings):
    eccentricity: float | None = Field(None, ge=0, lt=1)
    #: At time zero.
    anomaly_deg: float = 0.0


class _SunSettings(ThreeBody.Settings):
    #: In the system's units.
    sun_mass: float | None = Field(None, ge=0)
    sun_distance: float | None = Field(None, gt=2)
    sun_rate: float | None = Field(None, gt=0, lt=1)
    #: The Sun's mean angle, clockwise from +x, at time zero.
    sun_angle_deg: float = 0.0


class Forced(ThreeBody):
    """Takes the settings of `CR3BP` and its own.

    Some named systems have a default `eccentricity`. Only "earth-moon" has defaults for the Sun, and each of the
    three stands alone: another `sun_distance` does not change `sun_rate`. Any other system must give all three.
    """

    def __init__(self, mu: float | None = None, **settings: Any) -> None:
        given = checked(self.Settings, {"mu": mu, **settings})
        super().__init__(**{key: getattr(given, key) for key in ThreeBody.Settings.model_fields})
        known = {"eccentricity": _ECCENTRICITIES.get(self.system or "")}
        if self.system == "earth-moon":
            mass, far = GM_SUN_KM3_S2 / SYSTEMS[self.system].total_gm_km3_s2, AU_KM / self.length_km
            known |= {"sun_mass": mass, "sun_distance": far, "sun_rate": math.sqrt((1 + mass) / far**3)}
        values = known | given.model_dump(exclude_none=True)
        self._own = {key: values.get(key) for key in (*_ORBIT, *_SUN) if key in self.Settings.model_fields}
        if missing := [key for key, value in self._own.items() if value is None]:
            raise InputError(f"the {self.kind} model needs {' and '.join(missing)} for this system")
        self.eccentricity = self.parameters.get("eccentricity", 0.0)
        self.anomaly = math.radians(self.parameters.get("anomaly_deg", 0.0))

    @property
    def parameters(self) -> dict[str, Any]:
        return {"mu": self.mu, **self._own}

    def spec(self) -> dict[str, Any]:
        return super().spec() | self._own

    @cached_property
    def forcing(self) -> tuple[Forcing, ...]:
        orbit = [Forcing("sidereal", 1.0, "eccentricity")] if "eccentricity" in self._own else []
        sun = (
            [Forcing("synodic", 1 - self.parameters["sun_rate"], "sun_mass")]
            if "sun_mass" in self._own
            else []
        )
        return (*orbit, *sun)

    @cached_property
    def unforced(self) -> CR3BP:
        return CR3BP(**{key: value for key, value in super().spec().items() if key != "kind"})


class ER3BP(Forced):
    """The elliptic restricted problem, in the pulsating frame."""

    kind = "er3bp"
    equations = staticmethod(_elliptic)

    class Settings(_OrbitSettings):
        pass


class FourBody(Forced):
    has_fourth_body = True

    def sun_angle(self, start: ArrayLike = 0.0, phases: ArrayLike = (0.0,)) -> np.ndarray:
        """Clockwise from +x. The Sun's phase is the mean of it."""
        rate, lead = (
            self.parameters["sun_rate"],
            self.true_anomaly(start, phases) - self.mean_anomaly(start, phases),
        )
        first = math.radians(self.parameters["sun_angle_deg"]) + np.asarray(phases)[..., -1]
        return first + (1 - rate) * np.asarray(start) + rate * lead

    def sun_position(self, start: ArrayLike = 0.0, phases: ArrayLike = (0.0,)) -> np.ndarray:
        angle, away = (
            self.sun_angle(start, phases),
            self.parameters["sun_distance"] / self.pulsation_factor(start, phases),
        )
        return np.stack([away * np.cos(angle), -away * np.sin(angle), 0 * angle], axis=-1)


class BCR4BP(FourBody):
    """The bicircular problem."""

    kind = "bcr4bp"
    equations = staticmethod(_bicircular)

    class Settings(_SunSettings):
        pass


class ECR4BP(FourBody):
    """The elliptic-circular four-body problem."""

    kind = "ecr4bp"
    equations = staticmethod(_elliptic_circular)

    class Settings(_SunSettings, _OrbitSettings):
        pass
