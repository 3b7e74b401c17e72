"""A body with a shape, spinning uniformly about z or locked in a Hill problem (Baresi 2017)."""

import math
from abc import abstractmethod
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from torusweep.errors import InputError
from torusweep.kernels import events
from torusweep.models.equilibria import exterior_equilibria
from torusweep.models.hill import SmallBody, SmallBodySettings
from torusweep.models.model import Body, Forcing, Guess, Model, mean_from_true

if TYPE_CHECKING:
    from torusweep.kernels.equations import Equations

#: The half-axis by which each point lies, and its azimuth.
_HALF_AXES = {1: ("-x", math.pi), 2: ("+x", 0.0), 4: ("+y", math.pi / 2), 5: ("-y", -math.pi / 2)}
# An equilibrium further than this from a half-axis, in radians, does not take its number.
_WIDEST_ANGLE = math.radians(75)


def shaped_equations(field: str, elliptic: bool) -> "Equations":
    """`field` is a module of `kernels.fields`. On an ellipse the body turns uniformly, and so rocks in the frame."""
    import sympy

    from torusweep.kernels.equations import Plugin
    from torusweep.models.rotating import jacobi, pulsating, rotating, symbols, t, x, y, z

    tide, e, phase, *outputs = symbols("tide eccentricity phase u gx gy gz")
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

    def is_tidally_locked(self, body: Body) -> bool:
        return self.settings.frame == "hill"

    def body_fixed(
        self, body: Body, states: np.ndarray, start: ArrayLike = 0.0, phases: ArrayLike = (0.0,)
    ) -> np.ndarray:
        relative = super().body_fixed(body, states, start, phases)
        if not self.eccentricity:
            return relative
        # The body turns uniformly, so the frame leads it by the equation of the centre (Baresi 2017, Eq. 5.18).
        turn = np.exp(1j * (self.true_anomaly(start, phases) - self.mean_anomaly(start, phases)))
        x, y, z, vx, vy, vz = np.moveaxis(relative, -1, 0)
        position = turn * (x + 1j * y)
        velocity = turn * (vx + 1j * vy) + 1j * (self.anomaly_rate(start, phases) - 1) * position
        return np.stack([position.real, position.imag, z, velocity.real, velocity.imag, vz], axis=-1)

    def body_spin(self, start: ArrayLike = 0.0, phases: ArrayLike = (0.0,)) -> np.ndarray:
        return np.ones_like(self.true_anomaly(start, phases))

    @cached_property
    def _equilibria(self) -> np.ndarray:
        return exterior_equilibria(self.unforced)

    @property
    def _point_numbers(self) -> tuple[int, ...]:
        return (1, 2) if self._tide else (1, 2, 4, 5)

    def libration_point(self, point: int) -> np.ndarray:
        """The equilibrium outside the body that is nearest in azimuth to -x (point 1), +x (2), +y (4) or -y (5).

        No two numbers name the same one. Raises `InputError` if the body has none there.
        """
        from scipy.optimize import linear_sum_assignment

        numbers = self._point_numbers
        if point not in numbers:
            raise InputError(f"this model has the points 1 and 2, and 4 and 5 if it spins; not {point!r}")
        found = self._equilibria
        wanted = np.array([_HALF_AXES[number][1] for number in numbers])
        angles = np.abs(np.angle(np.outer(np.exp(-1j * wanted), found[:, 0] + 1j * found[:, 1])))
        # A number left without a point costs more than all the angles together.
        costs = np.where(angles < _WIDEST_ANGLE, angles, len(numbers) * math.pi)
        for row, column in zip(*linear_sum_assignment(costs), strict=True):
            if numbers[row] == point and angles[row, column] < _WIDEST_ANGLE:
                return found[column].copy()
        places = ((found * self.length_km).round(3) + 0.0).tolist()
        others = f"those outside it are at {places} km" if places else "it has none outside it at all"
        raise InputError(
            f"there is no point {point}: no equilibrium lies outside {self._name} on its {_HALF_AXES[point][0]} "
            f"side, and {others}. A lower rate_rad_s or a higher gm_km3_s2 moves them outwards"
        )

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
