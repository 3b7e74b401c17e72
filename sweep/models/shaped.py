"""A body with a shape, spinning uniformly about z or locked in a Hill problem (Baresi 2017)."""

import math
from abc import abstractmethod
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from pydantic import Field

from torusweep.errors import InputError
from torusweep.kernels import events
from torusweep.models.equilibria import equilibrium_near
from torusweep.models.hill import SmallBody, SmallBodySettings
from torusweep.models.model import Body, Forcing, Guess, Model, mean_from_true

if TYPE_CHECKING:
    from torusweep.kernels.equations import Equations

_DIRECTIONS = {1: (-1, 0, 0), 2: (1, 0, 0), 4: (0, 1, 0), 5: (0, -1, 0)}


def shaped_equations(field: str, elliptic: bool) -> "Equations":
    """`field` is a module of `kernels.fields`. On an ellipse the body turns uniformly, and so rocks in the frame."""
    import sympy

    from torusweep.kernels.equations import Plugin
    from torusweep.models.rotating import jacobi, pulsating, rotating, symbols, t, x, y, z

    tide, e, phase, *outputs = symbols("tide e phase u gx gy gz")
    name, (own, *pull) = f"torusweep.kernels.fields.{field}:gravity", outputs
    frame = (x**2 + y**2 + tide * (2 * x**2 - y**2 - z**2)) / 2
    if not elliptic:
        plugin = Plugin(name, (x, y, z), tuple(outputs))
        return rotating(frame, pull, parameters=(tide,), integral=jacobi(frame + own), plugins=(plugin,))
    anomaly = phase + t
    divisor, lead = 1 + e * sympy.cos(anomaly), anomaly - mean_from_true(anomaly, e, sympy)
    stretch, turn = (1 - e**2) / divisor, sympy.rot_axis3(lead)
    return rotating(
        pulsating(frame, e, anomaly),
        list(turn * sympy.Matrix(pull) * stretch**2 / divisor),
        parameters=(tide, e),
        time=t,
        phases=(phase,),
        plugins=(Plugin(name, tuple(turn.T * sympy.Matrix([x, y, z]) * stretch), tuple(outputs)),),
    )


class ShapedSettings(SmallBodySettings):
    frame: Literal["spinning", "hill"] = "spinning"
    #: Makes the Hill problem an elliptic one.
    eccentricity: float | None = Field(None, ge=0, lt=1)


class Shaped(SmallBody):
    solid = True

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        if math.isnan(self.length_km):
            raise InputError(f"the {self.kind} model needs a body, or gm_km3_s2 and rate_rad_s")
        self._tide = float(self.settings.frame == "hill")
        if self.forcing and not self._tide:
            raise InputError("eccentricity goes with frame = 'hill'")

    @property
    @abstractmethod
    def axes_km(self) -> tuple[float, ...]: ...

    @property
    def parameters(self) -> dict[str, float]:
        return {"tide": self._tide} | (self._values("eccentricity") if self.forcing else {})

    @property
    def forcing(self) -> tuple[Forcing, ...]:
        return () if self.settings.eccentricity is None else (Forcing("sidereal", 1.0, "eccentricity"),)

    @cached_property
    def unforced(self) -> Model:
        return self.replace(eccentricity=None) if self.forcing else self

    @property
    def secondary(self) -> Body:
        return Body(self._name, (0.0, 0.0, 0.0), math.prod(self.axes_km) ** (1 / 3), axes_km=self.axes_km)

    @property
    def hill_radius(self) -> float:
        return (1 + 2 * self._tide) ** (-1 / 3)

    def libration_point(self, point: int) -> np.ndarray:
        if point not in _DIRECTIONS or (point > 2 and self._tide):
            raise InputError(f"this model has the points 1 and 2, and 4 and 5 if it spins; not {point!r}")
        return equilibrium_near(self.unforced, self.hill_radius * np.array(_DIRECTIONS[point]))

    def guesses(self, family: str) -> list[Guess]:
        """A Kepler circle. Retrograde, it blends into the distant epicycle of Hill's problem."""
        if family not in ("retrograde", "dro", "prograde", "lpo"):
            return []
        sense, guesses = 1 if family in ("prograde", "lpo") else -1, list[Guess]()
        for radius in np.array([3.0, 2.0, 5.0, 1.5, 8.0]) * max(self.axes_km) / self.length_km:
            state = [
                radius,
                0,
                0,
                0,
                sense * math.sqrt(1 / radius + self._tide * radius**2 * (sense < 0)) - radius,
                0,
            ]
            half = self.flow.propagate(state, 100.0, events=[events.plane([0, 1], stop_after=1)]).time
            guesses.append((state, 2 * float(half)))
        return guesses
