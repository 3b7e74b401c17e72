"""The constants and the geometry that the restricted three-body problems share."""

import math
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any, ParamSpec, TypeVar, get_args

import numpy as np
from pydantic import Field

from torusweep.errors import ConvergenceError, InputError, require_choice
from torusweep.models.model import Body
from torusweep.models.settings import Configured, Strict
from torusweep.models.systems import SYSTEMS, SystemName

# With these, type checkers hold `named` to the keywords of each subclass's own constructor.
Arguments = ParamSpec("Arguments")
Named = TypeVar("Named")

_SCALES = ("length_km", "time_s", "primary_radius_km", "secondary_radius_km")
_POINTS = (1, 2, 3, 4, 5)

# A mass ratio this near a named system's, relatively, is taken for another estimate of the same system.
_SAME_SYSTEM = 2e-3


class ThreeBody(Configured):
    """A base for models of two bodies in orbit, the larger at x = -mu and the smaller at x = 1 - mu.

    A subclass gives its `kind` and its `equations`. Any field that it adds to `Settings` becomes a keyword of the
    constructor, a key of survey files, and one of the `parameters`.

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

    Attributes
    ----------
    mu, length_km, time_s, primary_radius_km, secondary_radius_km : float
        The settings, with the system's defaults filled in. Those that are not known are NaN.
    """

    is_restricted_problem = True

    class Settings(Strict):
        """The settings of every three-body model."""

        system: SystemName | None = Field(
            None, description="A named pair of bodies, such as 'earth-moon', which gives the other defaults."
        )
        mu: float | None = Field(
            None,
            gt=0,
            le=0.5,
            description="The smaller body's share of the mass. Given with no system and no length_km, one within "
            "0.2% of a named system's takes that system's units.",
        )
        length_km: float | None = Field(
            None, gt=0, description="The mean distance between the bodies, in km: the unit of length."
        )
        time_s: float | None = Field(
            None, gt=0, description="The period of their orbit over 2π, in seconds: the unit of time."
        )
        primary_radius_km: float | None = Field(None, gt=0, description="The larger body's radius, in km.")
        secondary_radius_km: float | None = Field(None, gt=0, description="The smaller body's radius, in km.")

    def __init__(self, mu: float | None = None, **settings: Any) -> None:
        if settings.get("system") is not None:
            settings["system"] = require_choice("system", settings["system"], SYSTEMS)
        super().__init__(mu=mu, **settings)
        given = self.settings
        if given.mu is None and given.system is None:
            raise InputError("the model needs a mass ratio: give mu, or a system such as 'earth-moon'")
        self.mu: float = given.mu or SYSTEMS[given.system].mu
        self.system = given.system
        if given.system is None and given.length_km is None:
            self.system = _system_near(self.mu)
        self.length_km = self._scale("length_km")
        self.time_s = self._scale("time_s")
        self.primary_radius_km = self._scale("primary_radius_km")
        self.secondary_radius_km = self._scale("secondary_radius_km")
        self._shifted_points: dict[int, np.ndarray] = {}

    def _scale(self, name: str) -> float:
        default = getattr(SYSTEMS[self.system], name) if self.system else math.nan
        return getattr(self.settings, name) or default

    @classmethod
    def named(
        cls: Callable[Arguments, Named],
        system: SystemName,
        *mu: Arguments.args,
        **overrides: Arguments.kwargs,
    ) -> Named:
        """Make the model of a named system.

        Parameters
        ----------
        system : str
            Its name, such as "earth-moon".
        *mu : float
            Another mass ratio, if it is not given by its keyword.
        **overrides : float
            Any other settings.

        Returns
        -------
        ThreeBody
        """
        overrides["system"] = system
        return cls(*mu, **overrides)

    @property
    def _added_settings(self) -> list[str]:
        """The names of the settings that a subclass has added."""
        return [name for name in self.Settings.model_fields if name not in ThreeBody.Settings.model_fields]

    @property
    def _system_settings(self) -> dict[str, Any]:
        """The settings of the two bodies, with every known default filled in."""
        named = {"system": self.system} if self.system else {}
        scales = {name: getattr(self, name) for name in _SCALES}
        return {
            **named,
            "mu": self.mu,
            **{name: size for name, size in scales.items() if not math.isnan(size)},
        }

    @property
    def parameters(self) -> dict[str, float]:
        """The mass ratio `mu`, and each setting that a subclass has added."""
        return {"mu": self.mu, **self._values(*self._added_settings)}

    def spec(self) -> dict[str, Any]:
        """Describe the model by its kind and its settings, with the system's defaults filled in.

        Returns
        -------
        dict
        """
        added = self.settings.model_dump(mode="json", include=set(self._added_settings), exclude_none=True)
        return {"kind": self.kind, **self._system_settings, **added}

    def _outdated_by(self, key: str, value: Any) -> Iterable[str]:
        if key == "system" and value not in (None, self.system):
            return self._system_dependent_settings
        return ()

    @property
    def _system_dependent_settings(self) -> tuple[str, ...]:
        return ("mu", *_SCALES)

    @property
    def primary(self) -> Body:
        """The larger body."""
        name = self.system.split("-")[0].title() if self.system else "primary"
        return Body(name, (-self.mu, 0.0, 0.0), self.primary_radius_km, 1 - self.mu)

    @property
    def secondary(self) -> Body:
        """The smaller body."""
        name = self.system.split("-")[1].title() if self.system else "secondary"
        return Body(name, (1 - self.mu, 0.0, 0.0), self.secondary_radius_km, self.mu)

    @property
    def bodies(self) -> list[Body]:
        """The smaller body, then the larger."""
        return [self.secondary, self.primary]

    def radius_setting(self, body: Body) -> str:
        """Name the setting that gives a body's radius.

        Parameters
        ----------
        body : Body
            One of `bodies`.

        Returns
        -------
        str
        """
        return "secondary_radius_km" if body.name == self.secondary.name else "primary_radius_km"

    @property
    def mass_ratio(self) -> float:
        """The smaller body's share of the mass, `mu`."""
        return self.mu

    @property
    def lagrange_points(self) -> dict[str, np.ndarray]:
        """The nondimensional positions of "L1" to "L5", less any that a subclass's equations have lost."""
        points = {}
        for point in _POINTS:
            with suppress(ConvergenceError):
                points[f"L{point}"] = self.libration_point(point)
        return points

    @property
    def hill_radius(self) -> float:
        """The nondimensional radius of the smaller body's Hill sphere."""
        return (self.mu / 3) ** (1 / 3)

    def libration_point(self, point: int) -> np.ndarray:
        """Find one of Lagrange's points. A forced model gives those of its `unforced` parent.

        In a subclass with other equations, the point is followed from where it is in the CR3BP.

        Parameters
        ----------
        point : int
            Its number, from 1 to 5.

        Returns
        -------
        ndarray, shape (3,)
            Its nondimensional position.

        Raises
        ------
        ConvergenceError
            If a subclass's equations have lost the point.
        """
        if point not in _POINTS:
            raise InputError(f"point must be 1, 2, 3, 4 or 5, not {point!r}")
        classical = _lagrange_point(self.mu, point)
        if self.unforced.is_cr3bp:
            return classical
        if point not in self._shifted_points:
            from torusweep.models.equilibria import shifted_equilibrium

            self._shifted_points[point] = shifted_equilibrium(self.unforced, classical)
        return self._shifted_points[point].copy()


def _system_near(mu: float) -> SystemName | None:
    for name in get_args(SystemName):
        if abs(mu / SYSTEMS[name].mu - 1) < _SAME_SYSTEM:
            return name
    return None


def _lagrange_point(mu: float, point: int) -> np.ndarray:
    if point > 3:
        side = 1 if point == 4 else -1
        return np.array([0.5 - mu, side * math.sqrt(3 / 4), 0.0])
    # Euler's quintics for the distance to the nearer body (Szebehely 1967).
    quintic, body, side = {
        1: ([1, mu - 3, 3 - 2 * mu, -mu, 2 * mu, -mu], 1 - mu, -1),
        2: ([1, 3 - mu, 3 - 2 * mu, -mu, -2 * mu, -mu], 1 - mu, 1),
        3: ([1, 2 + mu, 1 + 2 * mu, mu - 1, 2 * mu - 2, mu - 1], -mu, -1),
    }[point]
    positive = [root for root in np.roots(quintic) if root.real > 0]
    distance = min(positive, key=lambda root: abs(root.imag)).real
    distance -= np.polyval(quintic, distance) / np.polyval(np.polyder(quintic), distance)
    return np.array([body + side * distance, 0.0, 0.0])
