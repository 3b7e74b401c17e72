"""The circular restricted three-body problem, in the barycentric rotating frame (Szebehely 1967)."""

from typing import TYPE_CHECKING

from torusweep.models.three_body import ThreeBody

if TYPE_CHECKING:
    from torusweep.kernels.equations import Equations, Expression


def potential(mu: "Expression") -> "Expression":
    from torusweep.models.rotating import distance, x, y

    return (x**2 + y**2) / 2 + (1 - mu) / distance(-mu) + mu / distance(1 - mu)


def _equations() -> "Equations":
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
    """Two bodies in circular orbit. Give `mu`, a `system` name, or both, and any constant to override."""

    kind = "cr3bp"
    equations = staticmethod(_equations)

    @property
    def is_cr3bp(self) -> bool:
        """True, unless a subclass has equations of its own."""
        return self.equations is _equations

    def __repr__(self) -> str:
        return f"CR3BP(mu={self.mu!r}" + (f", system={self.system!r})" if self.system else ")")
