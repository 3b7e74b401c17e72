"""What a branch of tori keeps constant (Lujan 2023, chapter 3).

`times` is the period followed by the rotation angles. Any straight line in frequency space is linear in them.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol, Self, cast, get_args

import numpy as np

from torusweep.errors import InputError, number, plain, require_choice
from torusweep.models.model import Model
from torusweep.numerics.fourier import Grid
from torusweep.tori.options import Hold, Hold3D
from torusweep.tori.torus import Torus

Gradient = np.ndarray | float


class HoldEquation(Protocol):
    """One equation that keeps a quantity of the tori constant."""

    def equation(self, grid: Grid, curve: np.ndarray, times: np.ndarray) -> tuple[float, Gradient, Gradient]:
        """A value to keep at zero, and its derivatives by the curve and by the times."""


@dataclass(frozen=True, eq=False)
class FrequencyPlane:
    """The hold row·times = level, which is a plane in frequency space."""

    row: np.ndarray
    level: float

    @classmethod
    def through(cls, frequencies: np.ndarray, normal: Sequence[float] | np.ndarray) -> Self:
        """The frequencies ω with normal·(ω - `frequencies`) = 0."""
        unit = np.asarray(normal) / np.linalg.norm(normal)
        return cls(np.append(-unit @ frequencies, unit[1:]), -2 * math.pi * unit[0])

    def equation(self, grid: Grid, curve: np.ndarray, times: np.ndarray) -> tuple[float, Gradient, Gradient]:
        """The excess of row·times over the level, and its derivatives."""
        return self.row @ times - self.level, 0.0, self.row


@dataclass(frozen=True)
class Energy:
    """The hold on the mean Jacobi constant of the nodes."""

    model: Model
    jacobi: float

    def equation(self, grid: Grid, curve: np.ndarray, times: np.ndarray) -> tuple[float, Gradient, Gradient]:
        """The excess of the mean Jacobi constant, and its derivatives."""
        values, gradients = self.model.flow.integral(curve)
        return (values - self.jacobi).sum() / len(curve), gradients / len(curve), 0.0


class Shape:
    """The hold under which the first harmonics of a 3-D torus's two angles keep the proportion of `sample`."""

    def __init__(self, sample: Torus) -> None:
        harmonics = sample.grid.fundamentals(sample.curve)
        sizes = np.linalg.norm(harmonics, axis=1)
        self._duals = harmonics * (np.array([1, -1]) * sizes.min() / sizes**2)[:, None]

    def equation(self, grid: Grid, curve: np.ndarray, times: np.ndarray) -> tuple[float, Gradient, Gradient]:
        """The difference between the two harmonics, each relative to the sample's, and its derivatives."""
        gradient = (np.exp(1j * grid.angles) @ self._duals).real / grid.size
        return float((gradient * (curve - curve[0])).sum()), gradient, 0.0


def hold_names(hold: Hold3D | Sequence[Hold3D], angles: int) -> list[Hold3D]:
    """Check a caller's holds, and list one for each rotation angle. A 3-D torus given only one keeps its shape too."""
    is_single = isinstance(plain(hold), str) or not isinstance(hold, Sequence)
    given = [hold] if is_single else list(hold)
    choices = get_args(Hold3D if angles > 1 else Hold)
    names = [cast(Hold3D, require_choice("hold", name, choices)) for name in given]
    if len(names) == 1 and angles == 2:
        names.append("shape")
    if len(set(names)) != angles or len(names) != angles:
        noun = "holds" if angles > 1 else "hold"
        raise InputError(f"a {angles + 1}-D torus takes {angles} different {noun}, not {hold!r}")
    return names


def named_hold(
    name: Hold3D, start: Torus, slope: float | None = None, sample: Torus | None = None
) -> HoldEquation:
    """The hold that keeps this quantity at its value on `start`. If that has no size, `sample` gives the shape."""
    if name == "jacobi":
        return Energy(start.model, start.jacobi)
    if name == "shape":
        return Shape(sample or start)
    # The rest are straight lines in the plane of ω0 and one other frequency.
    axis = 2 if name in ("rotation2", "omega2") else 1
    if name == "slope":
        rise = _checked_slope(slope)
    elif name == "period":
        rise = math.inf
    elif name in ("rotation", "rotation2"):
        rise = start.rho[axis - 1] / (2 * math.pi)
    else:
        rise = 0.0
    normal = np.zeros(len(start.frequencies))
    normal[[0, axis]] = (1.0, 0.0) if math.isinf(rise) else (-rise, 1.0)
    return FrequencyPlane.through(start.frequencies, normal)


def _checked_slope(slope: float | None) -> float:
    if slope is None:
        raise InputError("hold='slope' needs a number for slope, dω1/dω0")
    if plain(slope) in (math.inf, -math.inf):
        return math.inf
    return number("slope", slope)


def fixed_rotation(rho: np.ndarray) -> list[FrequencyPlane]:
    """The holds that keep each rotation angle at these values."""
    rows = np.eye(1 + len(rho))[1:]
    return [FrequencyPlane(row, angle) for row, angle in zip(rows, rho, strict=True)]


def straight_line(goal: np.ndarray, direction: np.ndarray) -> list[FrequencyPlane]:
    """The holds of the line in frequency space through `goal`."""
    normals = np.linalg.svd(direction[None])[2][1:]
    return [FrequencyPlane.through(goal, normal) for normal in normals]
