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
from torusweep.models.model import Body, Forcing, Guess, Model
from torusweep.models.pulsation import mean_from_true

if TYPE_CHECKING:
    from torusweep.kernels.equations import Equations

#: The half-axis by which each point lies, and its azimuth.
_HALF_AXES = {1: ("-x", math.pi), 2: ("+x", 0.0), 4: ("+y", math.pi / 2), 5: ("-y", -math.pi / 2)}
# An equilibrium further than this from a half-axis, in radians, does not take its number.
_MAX_ANGLE = math.radians(75)
# The radii of the circles that start a family, best first, in longest semi-axes of the body.
_GUESS_RADII = (3.0, 2.0, 5.0, 1.5, 8.0)
# The search for such a circle's next crossing of the x axis gives up after about sixteen turns of the frame.
_MAX_HALF_PERIOD = 100.0

#: Whether the frame spins with the body alone, or follows its orbit about a larger one.
FrameName = Literal["spinning", "hill"]


def shaped_equations(field: str, *, elliptic: bool) -> "Equations":
    """Write the equations about a body whose gravity is this module of `kernels.fields`.

    On an ellipse the body turns uniformly, and so rocks in the frame.
    """
    import sympy

    from torusweep.kernels.equations import Plugin
    from torusweep.models.rotating import jacobi, pulsating, rotating, symbols, t, x, y, z

    tide, e, phase, *outputs = symbols("tide eccentricity phase u gx gy gz")
    name = f"torusweep.kernels.fields.{field}:gravity"
    own, *pull = outputs
    frame = (x**2 + y**2 + tide * (2 * x**2 - y**2 - z**2)) / 2
    if not elliptic:
        plugin = Plugin(name, (x, y, z), tuple(outputs))
        return rotating(frame, pull, parameters=(tide,), integral=jacobi(frame + own), plugins=(plugin,))
    anomaly = phase + t
    divisor = 1 + e * sympy.cos(anomaly)
    equation_of_centre = anomaly - mean_from_true(anomaly, e, sympy)
    pulsation = (1 - e**2) / divisor
    turn = sympy.rot_axis3(equation_of_centre)
    return rotating(
        pulsating(frame, e, anomaly),
        list(turn * sympy.Matrix(pull) * pulsation**2 / divisor),
        parameters=(tide, e),
        time=t,
        phases=(phase,),
        plugins=(Plugin(name, tuple(turn.T * sympy.Matrix([x, y, z]) * pulsation), tuple(outputs)),),
    )


class ShapedSettings(SmallBodySettings):
    """The settings of every model of a body with a shape."""

    frame: FrameName = Field(
        "spinning",
        description="'spinning' for a lone body that spins about z, or 'hill' for one that is locked to a larger body "
        "along -x. A named body has its own default.",
    )
    eccentricity: float | None = Field(
        None, ge=0, lt=1, description="The eccentricity of the body's orbit, in a Hill frame."
    )


class Shaped(SmallBody):
    """A base for models of a body with a shape, which is at rest in the frame unless its orbit is elliptic."""

    solid = True

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        if not self.has_length:
            raise InputError(f"the {self.kind} model needs a body, or gm_km3_s2 and rate_rad_s")
        self._tide = 1.0 if self.settings.frame == "hill" else 0.0
        if self.forcing and not self._tide:
            raise InputError("eccentricity goes with frame = 'hill'")

    @property
    @abstractmethod
    def axes_km(self) -> tuple[float, ...]:
        """The half-extents of the body along x, y and z, in km."""

    @property
    def parameters(self) -> dict[str, float]:
        """The `tide`, which is 1 in a Hill frame and else 0, and any eccentricity."""
        return {"tide": self._tide} | (self._values("eccentricity") if self.forcing else {})

    @property
    def forcing(self) -> tuple[Forcing, ...]:
        """The "sidereal" forcing of the elliptic orbit, if the model has an eccentricity."""
        return () if self.settings.eccentricity is None else (Forcing("sidereal", 1.0, "eccentricity"),)

    @cached_property
    def unforced(self) -> Model:
        """This body's model on a circular orbit, with no eccentricity."""
        return self.replace(eccentricity=None) if self.forcing else self

    @property
    def secondary(self) -> Body:
        """The body, at the origin."""
        return Body(
            self._body_name, (0.0, 0.0, 0.0), math.prod(self.axes_km) ** (1 / 3), axes_km=self.axes_km
        )

    @property
    def hill_radius(self) -> float:
        """The nondimensional distance at which a point mass would have its equilibria on the x axis."""
        return (1 + 2 * self._tide) ** (-1 / 3)

    def is_tidally_locked(self, body: Body) -> bool:
        """Tell whether the body keeps its -x side to a larger one, as it does in a Hill frame.

        Parameters
        ----------
        body : Body
            One of `bodies`.

        Returns
        -------
        bool
        """
        return self.settings.frame == "hill"

    def body_fixed(
        self, body: Body, states: np.ndarray, start: ArrayLike = 0.0, phases: ArrayLike = (0.0,)
    ) -> np.ndarray:
        """Measure states from the body's centre, in its own axes, which rock in an elliptic frame.

        Parameters
        ----------
        body : Body
            One of `bodies`.
        states : array_like, shape (..., size)
            Nondimensional states.
        start : array_like, default 0.0
            The nondimensional time.
        phases : array_like, shape (..., len(forcing)), default (0.0,)
            The phase of each forcing at time zero, in radians.

        Returns
        -------
        ndarray, shape (..., 6)
            The states, in the mean units of length and time.
        """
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
        """Find the rate at which the body turns about z, which is one at all times.

        Parameters
        ----------
        start : array_like, default 0.0
            The nondimensional time.
        phases : array_like, shape (..., len(forcing)), default (0.0,)
            The phase of each forcing at time zero, in radians.

        Returns
        -------
        ndarray
            The rate, in the mean unit of time.
        """
        return np.ones_like(self.true_anomaly(start, phases))

    @cached_property
    def _equilibria(self) -> np.ndarray:
        return exterior_equilibria(self.unforced)

    @property
    def _point_numbers(self) -> tuple[int, ...]:
        return (1, 2) if self._tide else (1, 2, 4, 5)

    def libration_point(self, point: int) -> np.ndarray:
        """Find the equilibrium outside the body that is nearest in azimuth to a half-axis.

        Parameters
        ----------
        point : int
            1 for -x, 2 for +x, 4 for +y, or 5 for -y. No two numbers name the same equilibrium.

        Returns
        -------
        ndarray
            Its nondimensional position.

        Raises
        ------
        InputError
            If the body has none there.
        """
        from scipy.optimize import linear_sum_assignment

        numbers = self._point_numbers
        if point not in numbers:
            raise InputError(f"this model has the points 1 and 2, and 4 and 5 if it spins; not {point!r}")
        found = self._equilibria
        wanted = np.array([_HALF_AXES[number][1] for number in numbers])
        angles = np.abs(np.angle(np.outer(np.exp(-1j * wanted), found[:, 0] + 1j * found[:, 1])))
        # A number left without a point costs more than all the angles together.
        costs = np.where(angles < _MAX_ANGLE, angles, len(numbers) * math.pi)
        for row, column in zip(*linear_sum_assignment(costs), strict=True):
            if numbers[row] == point and angles[row, column] < _MAX_ANGLE:
                return found[column].copy()
        places = ((found * self.length_km).round(3) + 0.0).tolist()
        others = f"those outside it are at {places} km" if places else "it has none outside it at all"
        raise InputError(
            f"there is no point {point}: no equilibrium lies outside {self._body_name} on its {_HALF_AXES[point][0]} "
            f"side, and {others}. A lower rate_rad_s or a higher gm_km3_s2 moves them outwards"
        )

    def guesses(self, family: str) -> list[Guess]:
        """Propose Kepler circles as starts for a prograde or a retrograde family.

        A retrograde one blends into the distant epicycle of Hill's problem.

        Parameters
        ----------
        family : str
            The family's name.

        Returns
        -------
        list of (state, period)
            Nondimensional guesses, best first. There are none if the model has no rule for the family.
        """
        if family not in ("retrograde", "dro", "prograde", "lpo"):
            return []
        guesses: list[Guess] = []
        for radius in np.array(_GUESS_RADII) * max(self.axes_km) / self.length_km:
            if family in ("prograde", "lpo"):
                speed = math.sqrt(1 / radius)
            else:
                speed = -math.sqrt(1 / radius + self._tide * radius**2)
            state = [radius, 0, 0, 0, speed - radius, 0]
            x_axis = events.plane([0, 1], stop_after=1)
            half_period = self.flow.propagate(state, _MAX_HALF_PERIOD, events=[x_axis]).time
            guesses.append((state, 2 * float(half_period)))
        return guesses
