"""The circular restricted three-body problem, in the barycentric rotating frame (Szebehely 1967)."""

from numbers import Real
from typing import TYPE_CHECKING, Any, overload

from torusweep.errors import InputError
from torusweep.models.systems import SystemName
from torusweep.models.three_body import ThreeBody

if TYPE_CHECKING:
    from torusweep.kernels.equations import Equations, Expression


def potential(mu: "Expression") -> "Expression":
    """Write the effective potential, centrifugal term included."""
    from torusweep.models.rotating import distance, x, y

    return (x**2 + y**2) / 2 + (1 - mu) / distance(-mu) + mu / distance(1 - mu)


def _equations() -> "Equations":
    """Write the equations of the circular restricted three-body problem.

    Returns
    -------
    Equations
    """
    from torusweep.kernels.equations import PointMass
    from torusweep.models.rotating import jacobi, rotating, symbols, x

    (mu,) = symbols("mu")
    return rotating(
        potential(mu),
        parameters=(mu,),
        integral=jacobi(potential(mu)),
        origin={x: 1 - mu},
        point_masses=(PointMass((-mu, 0, 0), 1 - mu), PointMass((1 - mu, 0, 0), mu)),
    )


class CR3BP(ThreeBody):
    """The circular restricted three-body problem, in the barycentric rotating frame.

    The larger body is at x = -mu, and the smaller at x = 1 - mu. Give `mu`, a `system`, or both, and any constant
    to override. Without units, results in kilometres and days are NaN.

    Parameters
    ----------
    mu : float, optional
        The smaller body's share of the mass. Given with no system and no length_km, one within 0.2% of a named
        system's takes that system's units.
    system : str, optional
        A named pair of bodies, such as "earth-moon", which gives the other defaults.
    length_km : float, optional
        The mean distance between the bodies, in km: the unit of length.
    time_s : float, optional
        The period of their orbit over 2π, in seconds: the unit of time.
    primary_radius_km : float, optional
        The larger body's radius, in km.
    secondary_radius_km : float, optional
        The smaller body's radius, in km.

    References
    ----------
    Szebehely (1967).

    Examples
    --------
    >>> import torusweep as ts
    >>> model = ts.CR3BP(system="earth-moon")
    >>> round(float(model.libration_point(1)[0]), 6)
    0.836915
    >>> ts.CR3BP(0.01215).system
    'earth-moon'
    """

    kind = "cr3bp"
    equations = staticmethod(_equations)

    @overload  # type: ignore[misc]
    def __init__(
        self,
        mu: float | None = None,
        *,
        system: SystemName | None = None,
        length_km: float | None = None,
        time_s: float | None = None,
        primary_radius_km: float | None = None,
        secondary_radius_km: float | None = None,
    ) -> None: ...

    def __init__(self, mu: float | None = None, **settings: Any) -> None:
        if mu is not None and not (isinstance(mu, Real) and 0 < mu <= 0.5):
            raise InputError(f"mu must be a number above 0 and at most 0.5, not {mu!r}")
        super().__init__(mu, **settings)

    @property
    def is_cr3bp(self) -> bool:
        """Whether the equations are the CR3BP's, as they are unless a subclass has its own."""
        return self.equations is _equations

    def __repr__(self) -> str:
        if type(self) is not CR3BP or not self.system:
            return super().__repr__()
        return f"CR3BP(mu={self.mu!r}, system={self.system!r})"
