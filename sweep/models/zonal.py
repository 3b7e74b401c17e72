"""Orbits of a planet (Baresi 2017): the zonal problem, and Kepler's in the planet's frame.

The planet's radius and GM are one.
"""

import math
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import PositiveFloat

from torusweep.errors import InputError
from torusweep.kernels import events
from torusweep.models.model import Body, Guess
from torusweep.models.settings import Configured, Strict
from torusweep.models.systems import PLANETS

if TYPE_CHECKING:
    from torusweep.kernels.equations import Equations, Expression

_HARMONICS = ("j2", "j3", "j4", "j5")
# Families of circles start this many planetary radii out, well clear of the surface.
_FIRST_RADIUS = 1.5


def _potential(radius: "Expression", z: "Expression", harmonics: Sequence["Expression"]) -> "Expression":
    import sympy

    terms = (j * sympy.legendre(n, z / radius) / radius ** (n + 1) for n, j in enumerate(harmonics, start=2))
    return 1 / radius - sum(terms)


def _reduced() -> "Equations":
    import sympy

    from torusweep.kernels.equations import Equations
    from torusweep.models.rotating import symbols

    r, z, vr, vz, hz, *harmonics = symbols("r z vr vz hz j2:6")
    potential = _potential(sympy.sqrt(r**2 + z**2), z, harmonics) - hz**2 / (2 * r**2)
    rates = vr, vz, potential.diff(r), potential.diff(z)
    return Equations((r, z, vr, vz), rates, (hz, *harmonics), integral=2 * potential - vr**2 - vz**2)


def _spatial() -> "Equations":
    from torusweep.models.rotating import distance, jacobi, rotating, symbols, z

    potential = _potential(distance(), z, harmonics := symbols("j2:6"))
    return rotating(potential, spin=0, parameters=harmonics, integral=jacobi(potential))


def _kepler() -> "Equations":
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
        body: str | None = None
        gm_km3_s2: PositiveFloat | None = None
        radius_km: PositiveFloat | None = None

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        self.length_km = self.settings.radius_km or math.nan
        self.time_s = math.sqrt(self.length_km**3 / (self.settings.gm_km3_s2 or math.nan))

    @property
    def secondary(self) -> Body:
        return Body(self._name, (0.0,) * (self.size // 2), self.length_km)


class SpatialZonal(_Planet):
    """J2 to J5 in inertial axes."""

    kind = "spatial-zonal"
    equations = staticmethod(_spatial)

    class Settings(_Planet.Settings):
        j2: float = 0.0
        j3: float = 0.0
        j4: float = 0.0
        j5: float = 0.0

    @property
    def parameters(self) -> dict[str, float]:
        return self._values(*_HARMONICS)


class Zonal(_Planet):
    """A planet's harmonics J2 to J5, in the meridian plane of a craft whose polar angular momentum is `hz`.

    States are (r, z, r', z'), and `jacobi` is -2 times the energy.
    """

    kind = "zonal"
    has_longitude = False
    size = 4
    equations = staticmethod(_reduced)

    class Settings(SpatialZonal.Settings):
        hz: float

    @property
    def parameters(self) -> dict[str, float]:
        return self._values("hz", *_HARMONICS)

    @property
    def polar_momentum(self) -> float:
        return self.settings.hz

    @cached_property
    def spatial(self) -> SpatialZonal:
        return SpatialZonal(**self.settings.model_dump(exclude={"hz"}))

    def lift(self, states: ArrayLike, longitude: ArrayLike = 0.0) -> np.ndarray:
        """The states of `spatial`."""
        r, z, vr, vz = np.moveaxis(np.asarray(states, float), -1, 0)
        turn = np.exp(1j * np.asarray(longitude))
        position, velocity = r * turn, (vr + 1j * self.settings.hz / r) * turn
        return np.stack(
            np.broadcast_arrays(position.real, position.imag, z, velocity.real, velocity.imag, vz), axis=-1
        )

    def circle(self, radius: float) -> tuple[list[float], float]:
        """The state at the ascending node of a Kepler circle, and the time to the next."""
        if not radius > self.settings.hz**2:
            raise InputError(f"no inclined circle of radius {radius:.6g} has hz = {self.settings.hz}")
        state, node = (
            [radius, 0, 0, math.sqrt(radius - self.settings.hz**2) / radius],
            events.plane([0, 1], stop_after=2),
        )
        return state, float(self.flow.propagate(state, 10 * radius**1.5, events=[node]).time)

    def guesses(self, family: str) -> list[Guess]:
        least = max(1.25 * self.settings.hz**2, 1.25)
        return [
            self.circle(least * factor)
            for factor in (1, 1.05, 1.1, 1.2, 1.5, 2, 3)
            if family == "pseudo-circular"
        ]


class RotatingKepler(_Planet):
    """Kepler's problem in a planet's equator, in axes that turn with the planet. States are (x, y, x', y').

    A prograde circle goes round the way that the planet spins.
    """

    kind = "rotating-kepler"
    size = 4
    equations = staticmethod(_kepler)

    class Settings(_Planet.Settings):
        rate_rad_s: float | None = None
        #: The same in the model's units.
        spin: float | None = None

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        given = self.settings
        if given.spin is not None:
            self.spin = given.spin
        else:
            self.spin = math.nan if given.rate_rad_s is None else given.rate_rad_s * self.time_s
        if math.isnan(self.spin):
            raise InputError("give spin, or else rate_rad_s with gm_km3_s2 and radius_km")

    @property
    def parameters(self) -> dict[str, float]:
        return {"spin": self.spin}

    def _outdated_by(self, key: str, value: Any) -> Iterable[str]:
        if key == "rate_rad_s" and value is not None:
            return ("spin",)
        return super()._outdated_by(key, value)

    def guesses(self, family: str) -> list[Guess]:
        if family not in ("prograde", "retrograde"):
            return []
        sense = math.copysign(1, self.spin) * (1 if family == "prograde" else -1)
        # The period is infinite at the synchronous radius, which cuts the prograde circles in two. Start between
        # that radius and the surface, if there is room.
        synchronous = abs(self.spin) ** (-2 / 3) if self.spin else math.inf
        radius = _FIRST_RADIUS
        if synchronous > 1:
            radius = min(radius, (1 + synchronous) / 2)
        rate = sense * radius**-1.5 - self.spin
        return [([radius, 0, 0, radius * rate], 2 * math.pi / abs(rate))]
