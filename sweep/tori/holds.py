"""What a branch of tori keeps constant (Lujan 2023, chapter 3).

`times` is the period followed by the rotation angles. Any straight line in frequency space is linear in them.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from torusweep.errors import InputError, number, plain, require_choice
from torusweep.models.model import Model
from torusweep.numerics.fourier import Grid
from torusweep.tori.torus import Torus

HOLDS = ("rotation", "period", "omega1", "jacobi", "slope")
#: Further ones for 3-D tori, which take two holds.
HOLDS_3D = ("rotation2", "omega2", "shape")

Gradient = np.ndarray | float


class Hold(Protocol):
    def equation(self, grid: Grid, curve: np.ndarray, times: np.ndarray) -> tuple[float, Gradient, Gradient]:
        """A value to keep at zero, and its derivatives by the curve and by the times."""


@dataclass(frozen=True, eq=False)
class FrequencyPlane:
    """row·times = level."""

    row: np.ndarray
    level: float

    @classmethod
    def through(cls, frequencies: np.ndarray, normal: Sequence[float] | np.ndarray) -> "FrequencyPlane":
        """The frequencies ω with normal·(ω - `frequencies`) = 0."""
        unit = np.asarray(normal) / np.linalg.norm(normal)
        return cls(np.append(-unit @ frequencies, unit[1:]), -2 * math.pi * unit[0])

    def equation(self, grid: Grid, curve: np.ndarray, times: np.ndarray) -> tuple[float, Gradient, Gradient]:
        return self.row @ times - self.level, 0.0, self.row


@dataclass(frozen=True)
class Energy:
    model: Model
    jacobi: float

    def equation(self, grid: Grid, curve: np.ndarray, times: np.ndarray) -> tuple[float, Gradient, Gradient]:
        values, gradients = self.model.flow.integral(curve)
        return (values - self.jacobi).sum() / len(curve), gradients / len(curve), 0.0


class Shape:
    """The first harmonics of the two angles of a 3-D torus grow in proportion to those of `sample`."""

    def __init__(self, sample: Torus) -> None:
        harmonics = sample.grid.fundamentals(sample.curve)
        sizes = np.linalg.norm(harmonics, axis=1)
        self._duals = harmonics * (np.array([1, -1]) * sizes.min() / sizes**2)[:, None]

    def equation(self, grid: Grid, curve: np.ndarray, times: np.ndarray) -> tuple[float, Gradient, Gradient]:
        gradient = (np.exp(1j * grid.angles) @ self._duals).real / grid.size
        return float((gradient * (curve - curve[0])).sum()), gradient, 0.0


def hold_names(hold: str | Sequence[str], angles: int) -> list[str]:
    """One name for each rotation angle. A 3-D torus given only one keeps its shape too."""
    names = [hold] if isinstance(plain(hold), str) or not isinstance(hold, Sequence) else list(hold)
    names = [require_choice("hold", name, HOLDS + HOLDS_3D * (angles > 1)) for name in names]
    names += ["shape"] * (len(names) == 1 and angles == 2)
    if len(set(names)) != angles or len(names) != angles:
        raise InputError(
            f"a {angles + 1}-D torus takes {angles} different hold{'s' * (angles > 1)}, not {hold!r}"
        )
    return names


def named_hold(name: str, start: Torus, slope: float | None = None, sample: Torus | None = None) -> Hold:
    """The hold that keeps this quantity at its value on `start`. If that has no size, `sample` gives the shape."""
    if name == "jacobi":
        return Energy(start.model, start.jacobi)
    if name == "shape":
        return Shape(sample or start)
    if name == "slope" and slope is None:
        raise InputError("hold='slope' needs a number for slope, dω1/dω0")
    axis = 2 if name.endswith("2") else 1
    if name == "slope":
        rise = math.inf if plain(slope) in (math.inf, -math.inf) else number("slope", slope)
    else:
        rise = {"rotation": start.rho[axis - 1] / (2 * math.pi), "period": math.inf, "omega": 0.0}[
            name.rstrip("12")
        ]
    normal = np.zeros(len(start.frequencies))
    normal[[0, axis]] = (1.0, 0.0) if math.isinf(rise) else (-rise, 1.0)
    return FrequencyPlane.through(start.frequencies, normal)


def straight_line(goal: np.ndarray, direction: np.ndarray) -> list[FrequencyPlane]:
    """The holds of the line in frequency space through `goal`."""
    return [FrequencyPlane.through(goal, normal) for normal in np.linalg.svd(direction[None])[2][1:]]
