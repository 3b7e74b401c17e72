"""What every model offers to the solvers."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from pydantic import BaseModel

if TYPE_CHECKING:
    from torusweep.kernels.equations import Equations
    from torusweep.kernels.flow import Flow

SECONDS_PER_DAY = 86400.0
# In squared Hill radii, a difference of Jacobi constant that is taken for rounding.
_SAME_ENERGY = 2e-5


@dataclass(frozen=True)
class Body:
    """A body at rest in the model's frame. `radius_km` is NaN where it is not known."""

    name: str
    position: tuple[float, float, float]
    radius_km: float = math.nan


class Model(ABC):
    """Equations of motion with values for their parameters. States are positions, then velocities.

    Importing or building a model compiles nothing: that waits for the first use of `flow`.
    """

    kind: ClassVar[str]
    Settings: ClassVar[type[BaseModel]]

    #: Units of length and time; NaN where the model has no physical scale.
    length_km: float = math.nan
    time_s: float = math.nan

    @staticmethod
    @abstractmethod
    def equations() -> "Equations":
        """The equations in sympy. Called only when the cache holds no code for them."""

    @property
    @abstractmethod
    def parameters(self) -> dict[str, float]:
        """Values of the equations' parameters, in their order."""

    @abstractmethod
    def spec(self) -> dict[str, Any]:
        """Plain data, every constant resolved, from which `build_model` makes an equal model."""

    @property
    @abstractmethod
    def secondary(self) -> Body:
        """The body from which periapsis and apoapsis are measured."""

    @property
    @abstractmethod
    def symplectic_form(self) -> np.ndarray:
        """The constant matrix W with a @ W @ b = dq(a)·dp(b) - dq(b)·dp(a), for changes of state a and b."""

    @cached_property
    def flow(self) -> "Flow":
        """The compiled equations."""
        from torusweep.kernels.compiler import compile_equations
        from torusweep.kernels.flow import Flow

        return Flow(compile_equations(type(self).equations), list(self.parameters.values()))

    def jacobi(self, states: np.ndarray) -> np.ndarray:
        """The model's integral of motion at each state."""
        return self.flow.integral(states)[0]

    @property
    def speed_mps(self) -> float:
        """The unit of speed."""
        return 1e3 * self.length_km / self.time_s

    def days(self, time: float) -> float:
        """A nondimensional time in days."""
        return time * self.time_s / SECONDS_PER_DAY

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self.spec() == other.spec()

    def __hash__(self) -> int:
        return hash((self.kind, *self.parameters.values()))

    def __getstate__(self) -> dict[str, Any]:
        # Compiled code is known by its address, which means nothing in another process.
        return {name: value for name, value in self.__dict__.items() if name != "flow"}


def hill_radius(model: Model) -> float:
    return (model.parameters.get("mu", 3.0) / 3) ** (1 / 3)


def same_energy(model: Model, first: float, second: float) -> bool:
    return abs(first - second) <= _SAME_ENERGY * hill_radius(model) ** 2
