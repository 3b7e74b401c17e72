"""What a branch of tori keeps constant (Lujan 2023, chapter 3).

`times` is the period followed by the rotation angles. Any straight line in frequency space is linear in them.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Protocol

import numpy as np

from torusweep.errors import InputError, require_choice
from torusweep.models.model import Model
from torusweep.tori.torus import Torus

HOLDS = ("rotation", "period", "omega1", "jacobi", "slope")


class Hold(Protocol):
    def equation(
        self, curve: np.ndarray, times: np.ndarray
    ) -> tuple[float, np.ndarray | float, np.ndarray | float]:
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

    def equation(self, curve: np.ndarray, times: np.ndarray) -> tuple[float, float, np.ndarray]:
        return self.row @ times - self.level, 0.0, self.row


@dataclass(frozen=True)
class Energy:
    model: Model
    jacobi: float

    def equation(self, curve: np.ndarray, times: np.ndarray) -> tuple[float, np.ndarray, float]:
        values, gradients = self.model.flow.integral(curve)
        return (values - self.jacobi).sum() / len(curve), gradients / len(curve), 0.0


def named_hold(name: str, start: Torus, slope: float | None = None) -> Hold:
    """The hold that keeps this quantity at its value on `start`."""
    require_choice("hold", name, HOLDS)
    if name == "slope" and (not isinstance(slope, Real) or math.isnan(slope)):
        raise InputError(f"hold='slope' needs a number for slope, dω1/dω0, not {slope!r}")
    if name == "jacobi":
        return Energy(start.model, start.jacobi)
    slopes = {
        "rotation": start.rho1 / (2 * math.pi),
        "period": math.inf,
        "omega1": 0.0,
        "slope": slope or 0.0,
    }
    normal = np.zeros(len(start.frequencies))
    normal[:2] = (1.0, 0.0) if math.isinf(slopes[name]) else (-slopes[name], 1.0)
    return FrequencyPlane.through(start.frequencies, normal)
