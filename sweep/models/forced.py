"""The CR3BP with an eccentric orbit, with the Sun, or with both (Villegas Pinto 2022)."""

import math
from functools import cached_property
from typing import TYPE_CHECKING, Any, overload

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from torusweep.errors import InputError
from torusweep.models.cr3bp import CR3BP, potential
from torusweep.models.model import Forcing
from torusweep.models.pulsation import mean_from_true
from torusweep.models.systems import AU_KM, GM_SUN_KM3_S2, SYSTEMS, SystemName
from torusweep.models.three_body import ThreeBody

if TYPE_CHECKING:
    from torusweep.kernels.equations import Equations, Expression

_ECCENTRICITIES = {"earth-moon": 0.0549, "sun-earth": 0.0167, "sun-mars": 0.0934, "mars-phobos": 0.0151}


def _solar_tide(mass: "Expression", sun_distance: "Expression", angle: "Expression") -> list["Expression"]:
    """The Sun's pull, less that on the barycentre. The two all but cancel, so this is Battin's (1987) form."""
    import sympy

    from torusweep.models.rotating import distance, x, y, z

    cos = sympy.cos(angle)
    sin = sympy.sin(angle)
    ratio = (distance() ** 2 - 2 * sun_distance * (x * cos - y * sin)) / sun_distance**2
    cube = (1 + ratio) ** sympy.Rational(-3, 2)
    excess = ratio * (3 + 3 * ratio + ratio**2) * cube**2 / (1 + cube)
    return [
        -mass * (coordinate * cube + sun_distance * towards * excess) / sun_distance**3
        for coordinate, towards in zip((x, y, z), (cos, -sin, 0), strict=True)
    ]


def _equations(*, elliptic: bool, with_sun: bool) -> "Equations":
    import sympy

    from torusweep.models.rotating import pulsating, rotating, symbols, t, x

    mu, e, anomaly_deg, sidereal = symbols("mu eccentricity anomaly_deg sidereal")
    mass, mean_distance, rate, angle_deg, synodic = symbols(
        "sun_mass sun_distance sun_rate sun_angle_deg synodic"
    )
    anomaly = anomaly_deg * sympy.pi / 180 + sidereal + t
    total = potential(mu)
    pull = [0, 0, 0]
    parameters = [mu]
    phases = []
    if elliptic:
        parameters += [e, anomaly_deg]
        phases.append(sidereal)
    if with_sun:
        parameters += [mass, mean_distance, rate, angle_deg]
        phases.append(synodic)
        angle = angle_deg * sympy.pi / 180 + synodic + (1 - rate) * t
        sun_distance = mean_distance
        if elliptic:
            angle += rate * (anomaly - mean_from_true(anomaly, e, sympy))
            sun_distance = mean_distance * (1 + e * sympy.cos(anomaly)) / (1 - e**2)
        pull = _solar_tide(mass, sun_distance, angle)
    if elliptic:
        total = pulsating(total, e, anomaly)
        pull = [each / (1 + e * sympy.cos(anomaly)) for each in pull]
    return rotating(
        total, pull, parameters=tuple(parameters), time=t, origin={x: 1 - mu}, phases=tuple(phases)
    )


def _elliptic() -> "Equations":
    """Write the equations of the elliptic restricted three-body problem.

    Returns
    -------
    Equations
    """
    return _equations(elliptic=True, with_sun=False)


def _bicircular() -> "Equations":
    """Write the equations of the bicircular four-body problem.

    Returns
    -------
    Equations
    """
    return _equations(elliptic=False, with_sun=True)


def _elliptic_circular() -> "Equations":
    """Write the equations of the elliptic-circular four-body problem.

    Returns
    -------
    Equations
    """
    return _equations(elliptic=True, with_sun=True)


class _OrbitSettings(ThreeBody.Settings):
    eccentricity: float | None = Field(
        None,
        ge=0,
        lt=1,
        description="The eccentricity of the two bodies' orbit. It has a default in earth-moon, sun-earth, "
        "sun-mars and mars-phobos.",
    )
    anomaly_deg: float = Field(0.0, description="Their true anomaly at time zero, in degrees.")


class _SunSettings(ThreeBody.Settings):
    sun_mass: float | None = Field(None, ge=0, description="The Sun's mass over that of the two bodies.")
    sun_distance: float | None = Field(
        None, gt=2, description="The Sun's nondimensional distance from their barycentre."
    )
    sun_rate: float | None = Field(
        None, gt=0, lt=1, description="The Sun's nondimensional mean motion, in inertial axes."
    )
    sun_angle_deg: float = Field(
        0.0, description="The Sun's mean angle at time zero, in degrees clockwise from +x."
    )


class Forced(ThreeBody):
    """A base for the CR3BP with periodic terms, whose settings take their defaults from the named system."""

    def __init__(self, mu: float | None = None, **settings: Any) -> None:
        super().__init__(mu, **settings)
        unset = [name for name in self._added_settings if getattr(self.settings, name) is None]
        defaults = self._system_defaults()
        if missing := [name for name in unset if name not in defaults]:
            raise InputError(f"the {self.kind} model needs {' and '.join(missing)} for this system")
        self.settings = self.settings.model_copy(update={name: defaults[name] for name in unset})
        if isinstance(self.settings, _OrbitSettings):
            self.eccentricity = self.settings.eccentricity or 0.0
            self.anomaly = math.radians(self.settings.anomaly_deg)

    def _system_defaults(self) -> dict[str, float]:
        defaults = {}
        if self.system in _ECCENTRICITIES:
            defaults["eccentricity"] = _ECCENTRICITIES[self.system]
        if self.system == "earth-moon":
            mass = GM_SUN_KM3_S2 / SYSTEMS[self.system].total_gm_km3_s2
            distance = AU_KM / self.length_km
            rate = math.sqrt((1 + mass) / distance**3)
            defaults |= {"sun_mass": mass, "sun_distance": distance, "sun_rate": rate}
        return defaults

    @property
    def _system_dependent_settings(self) -> tuple[str, ...]:
        return (*super()._system_dependent_settings, "eccentricity", "sun_mass", "sun_distance", "sun_rate")

    @cached_property
    def forcing(self) -> tuple[Forcing, ...]:
        """The "sidereal" forcing of an elliptic orbit, and then the "synodic" forcing of the Sun."""
        found = []
        if isinstance(self.settings, _OrbitSettings):
            found.append(Forcing("sidereal", 1.0, "eccentricity"))
        if self.has_fourth_body:
            found.append(Forcing("synodic", 1 - self.settings.sun_rate, "sun_mass"))
        return tuple(found)

    @cached_property
    def unforced(self) -> CR3BP:
        """The CR3BP of the same two bodies."""
        return CR3BP(**self._system_settings)


class ER3BP(Forced):
    """The elliptic restricted three-body problem, in the pulsating frame, with the true anomaly as time.

    Parameters
    ----------
    mu : float, optional
        The smaller body's share of the mass. Given with no system and no length_km, one within 0.2% of a named
        system's takes that system's units.
    system : str, optional
        A named pair of bodies, such as "earth-moon", which gives the other defaults.
    length_km : float, optional
        The mean distance between the bodies, in km: the unit of length.
    time_s : float, optional
        The period of their orbit over 2π, in seconds: the unit of time.
    primary_radius_km : float, optional
        The larger body's radius, in km.
    secondary_radius_km : float, optional
        The smaller body's radius, in km.
    eccentricity : float, optional
        The eccentricity of the two bodies' orbit. It has a default in earth-moon, sun-earth, sun-mars and
        mars-phobos.
    anomaly_deg : float, default 0.0
        Their true anomaly at time zero, in degrees.

    References
    ----------
    Szebehely (1967); Villegas Pinto (2022).

    Examples
    --------
    >>> import torusweep as ts
    >>> model = ts.ER3BP(system="earth-moon")
    >>> model.eccentricity
    0.0549
    >>> model.unforced == ts.CR3BP(system="earth-moon")
    True
    """

    kind = "er3bp"
    equations = staticmethod(_elliptic)

    class Settings(_OrbitSettings):
        """The settings of `ER3BP`."""

    @overload  # type: ignore[misc]
    def __init__(
        self,
        mu: float | None = None,
        *,
        system: SystemName | None = None,
        length_km: float | None = None,
        time_s: float | None = None,
        primary_radius_km: float | None = None,
        secondary_radius_km: float | None = None,
        eccentricity: float | None = None,
        anomaly_deg: float = 0.0,
    ) -> None: ...

    def __init__(self, mu: float | None = None, **settings: Any) -> None:
        super().__init__(mu, **settings)


class FourBody(Forced):
    """A base for models in which the Sun circles the barycentre of the two bodies, in their plane."""

    has_fourth_body = True

    def sun_angle(self, start: ArrayLike = 0.0, phases: ArrayLike = (0.0,)) -> np.ndarray:
        """Find the direction of the Sun. The synodic phase is the mean of it.

        Parameters
        ----------
        start : array_like, default 0.0
            The nondimensional time.
        phases : array_like, shape (..., len(forcing)), default (0.0,)
            The phase of each forcing at time zero, in radians.

        Returns
        -------
        ndarray
            The angle clockwise from +x, in radians.
        """
        rate = self.settings.sun_rate
        equation_of_centre = self.true_anomaly(start, phases) - self.mean_anomaly(start, phases)
        initial = math.radians(self.settings.sun_angle_deg) + np.asarray(phases)[..., -1]
        return initial + (1 - rate) * np.asarray(start) + rate * equation_of_centre

    def sun_position(self, start: ArrayLike = 0.0, phases: ArrayLike = (0.0,)) -> np.ndarray:
        """Find the position of the Sun.

        Parameters
        ----------
        start : array_like, default 0.0
            The nondimensional time.
        phases : array_like, shape (..., len(forcing)), default (0.0,)
            The phase of each forcing at time zero, in radians.

        Returns
        -------
        ndarray, shape (..., 3)
            The position from the barycentre, in the frame's unit of length at that time.
        """
        angle = self.sun_angle(start, phases)
        distance = self.settings.sun_distance / self.pulsation_factor(start, phases)
        return np.stack([distance * np.cos(angle), -distance * np.sin(angle), 0 * angle], axis=-1)


class BCR4BP(FourBody):
    """The bicircular restricted four-body problem: the CR3BP, with the Sun on a circle about its barycentre.

    Only "earth-moon" has defaults for the Sun, and each of the three stands alone: another `sun_distance` does not
    change `sun_rate`. Any other system must give all three.

    Parameters
    ----------
    mu : float, optional
        The smaller body's share of the mass. Given with no system and no length_km, one within 0.2% of a named
        system's takes that system's units.
    system : str, optional
        A named pair of bodies, such as "earth-moon", which gives the other defaults.
    length_km : float, optional
        The mean distance between the bodies, in km: the unit of length.
    time_s : float, optional
        The period of their orbit over 2π, in seconds: the unit of time.
    primary_radius_km : float, optional
        The larger body's radius, in km.
    secondary_radius_km : float, optional
        The smaller body's radius, in km.
    sun_mass : float, optional
        The Sun's mass over that of the two bodies.
    sun_distance : float, optional
        The Sun's nondimensional distance from their barycentre.
    sun_rate : float, optional
        The Sun's nondimensional mean motion, in inertial axes.
    sun_angle_deg : float, default 0.0
        The Sun's mean angle at time zero, in degrees clockwise from +x.

    References
    ----------
    Villegas Pinto (2022).

    Examples
    --------
    >>> import torusweep as ts
    >>> (synodic,) = ts.BCR4BP(system="earth-moon").forcing
    >>> round(synodic.frequency, 4)
    0.9253
    """

    kind = "bcr4bp"
    equations = staticmethod(_bicircular)

    class Settings(_SunSettings):
        """The settings of `BCR4BP`."""

    @overload  # type: ignore[misc]
    def __init__(
        self,
        mu: float | None = None,
        *,
        system: SystemName | None = None,
        length_km: float | None = None,
        time_s: float | None = None,
        primary_radius_km: float | None = None,
        secondary_radius_km: float | None = None,
        sun_mass: float | None = None,
        sun_distance: float | None = None,
        sun_rate: float | None = None,
        sun_angle_deg: float = 0.0,
    ) -> None: ...

    def __init__(self, mu: float | None = None, **settings: Any) -> None:
        super().__init__(mu, **settings)


class ECR4BP(FourBody):
    """The elliptic-circular restricted four-body problem: the ER3BP, with the Sun on a circle about its barycentre.

    Only "earth-moon" has defaults for the Sun, and each of the three stands alone: another `sun_distance` does not
    change `sun_rate`. Any other system must give all three.

    Parameters
    ----------
    mu : float, optional
        The smaller body's share of the mass. Given with no system and no length_km, one within 0.2% of a named
        system's takes that system's units.
    system : str, optional
        A named pair of bodies, such as "earth-moon", which gives the other defaults.
    length_km : float, optional
        The mean distance between the bodies, in km: the unit of length.
    time_s : float, optional
        The period of their orbit over 2π, in seconds: the unit of time.
    primary_radius_km : float, optional
        The larger body's radius, in km.
    secondary_radius_km : float, optional
        The smaller body's radius, in km.
    eccentricity : float, optional
        The eccentricity of the two bodies' orbit. It has a default in earth-moon, sun-earth, sun-mars and
        mars-phobos.
    anomaly_deg : float, default 0.0
        Their true anomaly at time zero, in degrees.
    sun_mass : float, optional
        The Sun's mass over that of the two bodies.
    sun_distance : float, optional
        The Sun's nondimensional distance from their barycentre.
    sun_rate : float, optional
        The Sun's nondimensional mean motion, in inertial axes.
    sun_angle_deg : float, default 0.0
        The Sun's mean angle at time zero, in degrees clockwise from +x.

    References
    ----------
    Villegas Pinto (2022).

    Examples
    --------
    >>> import torusweep as ts
    >>> [each.name for each in ts.ECR4BP(system="earth-moon").forcing]
    ['sidereal', 'synodic']
    """

    kind = "ecr4bp"
    equations = staticmethod(_elliptic_circular)

    class Settings(_SunSettings, _OrbitSettings):
        """The settings of `ECR4BP`."""

    @overload  # type: ignore[misc]
    def __init__(
        self,
        mu: float | None = None,
        *,
        system: SystemName | None = None,
        length_km: float | None = None,
        time_s: float | None = None,
        primary_radius_km: float | None = None,
        secondary_radius_km: float | None = None,
        eccentricity: float | None = None,
        anomaly_deg: float = 0.0,
        sun_mass: float | None = None,
        sun_distance: float | None = None,
        sun_rate: float | None = None,
        sun_angle_deg: float = 0.0,
    ) -> None: ...

    def __init__(self, mu: float | None = None, **settings: Any) -> None:
        super().__init__(mu, **settings)
