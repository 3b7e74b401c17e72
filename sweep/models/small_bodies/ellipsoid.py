"""A uniform triaxial ellipsoid."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from pydantic import Field, PositiveFloat

from torusweep.errors import InputError
from torusweep.models.small_bodies.shaped import Shaped, ShapedSettings, shaped_equations

if TYPE_CHECKING:
    from torusweep.kernels.equations import Equations

# The kernel's fixed numbers of iterations reach rounding up to this.
_MAX_ELONGATED = 20


def _circular() -> "Equations":
    return shaped_equations("ellipsoid", False)


def _elliptic() -> "Equations":
    return shaped_equations("ellipsoid", True)


class Ellipsoid(Shaped):
    """`axes_km` are the semi-axes along x, y and z."""

    kind = "ellipsoid"

    class Settings(ShapedSettings):
        axes_km: tuple[PositiveFloat, ...] = Field((), max_length=3)

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        if len(self.axes_km) != 3 or max(self.axes_km) > _MAX_ELONGATED * min(self.axes_km):
            raise InputError(f"axes_km is three semi-axes, within a factor {_MAX_ELONGATED} of each other")

    @property
    def axes_km(self) -> tuple[float, ...]:
        return self.settings.axes_km

    @property
    def equations(self) -> Callable[[], "Equations"]:
        return _elliptic if self.forcing else _circular

    @property
    def data(self) -> np.ndarray:
        return (np.array(self.axes_km) / self.length_km) ** 2

    @property
    def unperturbed_limit(self) -> dict[str, Any]:
        return super().unperturbed_limit | {"axes_km": [1e-7 * axis for axis in self.axes_km]}

    def plugin_outputs(self, *arguments: np.ndarray) -> Sequence[np.ndarray]:
        from scipy.special import elliprd, elliprf

        point, squares = np.array(arguments), self.data[:, None]
        shift = np.maximum((point**2).sum(axis=0) - squares.max(), 0)
        for _ in range(20):
            terms = point**2 / (squares + shift)
            shift = np.maximum(shift + (terms.sum(axis=0) - 1) / (terms / (squares + shift)).sum(axis=0), 0)
        a, b, c = squares + shift
        pull = -point * [elliprd(b, c, a), elliprd(c, a, b), elliprd(a, b, c)]
        return [1.5 * elliprf(a, b, c) + (point * pull).sum(axis=0) / 2, *pull]
