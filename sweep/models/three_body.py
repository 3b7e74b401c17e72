"""The constants and the geometry that the restricted three-body problems share."""

import math
from collections.abc import Iterable
from numbers import Real
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from torusweep.errors import InputError, require_choice
from torusweep.models.model import Body, Model
from torusweep.models.systems import SYSTEMS

if TYPE_CHECKING:
    SystemName = str
else:
    SystemName = Literal[tuple(SYSTEMS)]

_SCALES = ("length_km", "time_s", "primary_radius_km", "secondary_radius_km")

# A mass ratio this near a named system's, relatively, is taken for another estimate of the same system.
_SAME_SYSTEM = 2e-3


class ThreeBody(Model):
    """Two bodies in orbit, the larger at x = -mu and the smaller at x = 1 - mu.

    Give `mu`, a `system` name, or both; any constant of a named system can be overridden. A bare `mu`
    within 0.2% of a named system's takes that system's units. With any other, and no `length_km`,
    results in kilometres are NaN.
    """

    is_restricted_problem = True

    class Settings(BaseModel):
        model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

        system: SystemName | None = None
        mu: float | None = Field(None, gt=0, le=0.5)
        length_km: float | None = Field(None, gt=0)
        time_s: float | None = Field(None, gt=0)
        primary_radius_km: float | None = Field(None, gt=0)
        secondary_radius_km: float | None = Field(None, gt=0)

    def __init__(
        self,
        mu: float | None = None,
        *,
        system: str | None = None,
        length_km: float | None = None,
        time_s: float | None = None,
        primary_radius_km: float | None = None,
        secondary_radius_km: float | None = None,
    ) -> None:
        if system is not None:
            require_choice("system", system, SYSTEMS)
            mu = SYSTEMS[system].mu if mu is None else mu
        if mu is None:
            raise InputError("the model needs a mass ratio: give mu, or a system such as 'earth-moon'")
        if not isinstance(mu, Real) or not 0 < mu <= 0.5:
            raise InputError(f"mu must be a number above 0 and at most 0.5, not {mu!r}")
        self.mu: float = float(mu)
        if system is None and length_km is None:
            system = next((n for n, s in SYSTEMS.items() if abs(self.mu / s.mu - 1) < _SAME_SYSTEM), None)
        self.system = system
        self.length_km = self._scale("length_km", length_km)
        self.time_s = self._scale("time_s", time_s)
        self.primary_radius_km: float = self._scale("primary_radius_km", primary_radius_km)
        self.secondary_radius_km: float = self._scale("secondary_radius_km", secondary_radius_km)

    def _scale(self, name: str, given: float | None) -> float:
        if given is None:
            return getattr(SYSTEMS[self.system], name) if self.system else math.nan
        if not isinstance(given, Real) or not 0 < given < math.inf:
            raise InputError(f"{name} must be a positive number, not {given!r}")
        return float(given)

    @classmethod
    def named(cls, system: str, **overrides: float) -> Self:
        """A system by name, such as "earth-moon"."""
        return cls(system=system, **overrides)

    @property
    def parameters(self) -> dict[str, float]:
        return {"mu": self.mu}

    def spec(self) -> dict[str, Any]:
        known = {name: value for name in _SCALES if not math.isnan(value := getattr(self, name))}
        return {"kind": self.kind, **({"system": self.system} if self.system else {}), "mu": self.mu, **known}

    def _outdated_by(self, key: str, value: Any) -> Iterable[str]:
        other = key == "system" and value not in (None, self.system)
        return [name for name in self.spec() if other and not name.endswith("_deg")]

    @property
    def primary(self) -> Body:
        name = self.system.split("-")[0].title() if self.system else "primary"
        return Body(name, (-self.mu, 0.0, 0.0), self.primary_radius_km, 1 - self.mu)

    @property
    def secondary(self) -> Body:
        name = self.system.split("-")[1].title() if self.system else "secondary"
        return Body(name, (1 - self.mu, 0.0, 0.0), self.secondary_radius_km, self.mu)

    @property
    def bodies(self) -> list[Body]:
        return [self.secondary, self.primary]

    def radius_setting(self, body: Body) -> str:
        return "secondary_radius_km" if body.name == self.secondary.name else "primary_radius_km"

    @property
    def mass_ratio(self) -> float:
        return self.mu

    @property
    def lagrange_points(self) -> dict[str, np.ndarray]:
        return {f"L{point}": self.libration_point(point) for point in range(1, 6)}

    @property
    def hill_radius(self) -> float:
        return (self.mu / 3) ** (1 / 3)

    def libration_point(self, point: int) -> np.ndarray:
        """The position of L1 to L5."""
        if point not in (1, 2, 3, 4, 5):
            raise InputError(f"point must be 1, 2, 3, 4 or 5, not {point!r}")
        mu = self.mu
        if point > 3:
            return np.array([0.5 - mu, math.sqrt(0.75) * (1 if point == 4 else -1), 0.0])
        # Euler's quintics for the distance to the nearer body (Szebehely 1967).
        quintic, body, side = {
            1: ([1, mu - 3, 3 - 2 * mu, -mu, 2 * mu, -mu], 1 - mu, -1),
            2: ([1, 3 - mu, 3 - 2 * mu, -mu, -2 * mu, -mu], 1 - mu, 1),
            3: ([1, 2 + mu, 1 + 2 * mu, mu - 1, 2 * mu - 2, mu - 1], -mu, -1),
        }[point]
        distance = min((r for r in np.roots(quintic) if r.real > 0), key=lambda r: abs(r.imag)).real
        distance -= np.polyval(quintic, distance) / np.polyval(np.polyder(quintic), distance)
        return np.array([body + side * distance, 0.0, 0.0])
