"""A uniform triaxial ellipsoid."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, overload

import numpy as np
from pydantic import Field, PositiveFloat

from torusweep.errors import InputError
from torusweep.models.small_bodies.shaped import FrameName, Shaped, ShapedSettings, shaped_equations
from torusweep.models.systems import SmallBodyName

if TYPE_CHECKING:
    from torusweep.kernels.equations import Equations

# The kernel's fixed numbers of iterations reach rounding up to this.
_MAX_ELONGATION = 20
# Shrunk by this factor, the body is a point mass to rounding: its harmonics go as the square.
_POINT_MASS_SCALE = 1e-7
# Newton's steps towards the confocal ellipsoid through a point, in numpy. They start below it and rise steadily.
_NEWTON_STEPS = 20


def _circular() -> "Equations":
    return shaped_equations("ellipsoid", elliptic=False)


def _elliptic() -> "Equations":
    return shaped_equations("ellipsoid", elliptic=True)


class Ellipsoid(Shaped):
    """A uniform triaxial ellipsoid, spinning about z or locked in a Hill problem.

    The units make GM and the frame's rate one. Give a `body`, or else `gm_km3_s2`, `rate_rad_s` and `axes_km`.

    Parameters
    ----------
    body : str, optional
        A named body, which gives the other defaults: phobos, bennu, ryugu or toutatis.
    gm_km3_s2 : float, optional
        The body's gravitational parameter, in km³/s².
    rate_rad_s : float, optional
        The rate of the frame, in rad/s: that of the body's orbit in a Hill frame, and else its spin.
    frame : {"spinning", "hill"}, default "spinning"
        'spinning' for a lone body that spins about z, or 'hill' for one that is locked to a larger body along -x. A
        named body has its own default.
    eccentricity : float, optional
        The eccentricity of the body's orbit, in a Hill frame.
    axes_km : sequence of float, default ()
        The semi-axes along x, y and z, in km. Phobos and Toutatis have their own.

    References
    ----------
    Baresi (2017).

    Examples
    --------
    >>> import torusweep as ts
    >>> model = ts.Ellipsoid(body="phobos")
    >>> model.axes_km
    (13.03, 11.4, 9.14)
    >>> model.is_tidally_locked(model.secondary)
    True
    """

    kind = "ellipsoid"

    class Settings(ShapedSettings):
        """The settings of `Ellipsoid`."""

        axes_km: tuple[PositiveFloat, ...] = Field(
            (),
            max_length=3,
            description="The semi-axes along x, y and z, in km. Phobos and Toutatis have their own.",
        )

    @overload  # type: ignore[misc]
    def __init__(
        self,
        *,
        body: SmallBodyName | None = None,
        gm_km3_s2: float | None = None,
        rate_rad_s: float | None = None,
        frame: FrameName = "spinning",
        eccentricity: float | None = None,
        axes_km: Sequence[float] = (),
    ) -> None: ...

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        if len(self.axes_km) != 3 or max(self.axes_km) > _MAX_ELONGATION * min(self.axes_km):
            raise InputError(f"axes_km is three semi-axes, within a factor {_MAX_ELONGATION} of each other")

    @property
    def axes_km(self) -> tuple[float, ...]:
        """The semi-axes along x, y and z, in km."""
        return self.settings.axes_km

    @property
    def equations(self) -> Callable[[], "Equations"]:
        """The function that gives the equations of motion."""
        return _elliptic if self.forcing else _circular

    @property
    def data(self) -> np.ndarray:
        """The squares of the nondimensional semi-axes, which the compiled gravity reads."""
        return (np.array(self.axes_km) / self.length_km) ** 2

    @property
    def unperturbed_limit(self) -> dict[str, Any]:
        """The settings with which the body is a point mass, on a circular orbit if on any."""
        return super().unperturbed_limit | {"axes_km": [_POINT_MASS_SCALE * axis for axis in self.axes_km]}

    def plugin_outputs(self, *arguments: np.ndarray) -> Sequence[np.ndarray]:
        """Evaluate the body's gravity by scipy's elliptic integrals, for `verify`.

        Parameters
        ----------
        *arguments : ndarray
            The nondimensional x, y and z of each point.

        Returns
        -------
        sequence of ndarray
            The potential, and the three components of the acceleration.
        """
        from scipy.special import elliprd, elliprf

        point = np.array(arguments)
        squares = self.data[:, None]
        shift = np.maximum((point**2).sum(axis=0) - squares.max(), 0)
        for _ in range(_NEWTON_STEPS):
            terms = point**2 / (squares + shift)
            shift = np.maximum(shift + (terms.sum(axis=0) - 1) / (terms / (squares + shift)).sum(axis=0), 0)
        a, b, c = squares + shift
        pull = -point * [elliprd(b, c, a), elliprd(c, a, b), elliprd(a, b, c)]
        return [3 / 2 * elliprf(a, b, c) + (point * pull).sum(axis=0) / 2, *pull]
