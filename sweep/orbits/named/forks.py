"""The families that branch from another: butterflies, dragonflies, and the axial orbits of L4 and L5.

Each is sought with a test function that vanishes where a family of its kind branches off. Where several do, each is
followed until it shows its shape.
"""

from collections.abc import Callable, Iterator
from fractions import Fraction
from itertools import islice

import numpy as np

from torusweep.errors import ConvergenceError
from torusweep.models.model import Model
from torusweep.numerics.continuation import SEEDS, Continuation
from torusweep.numerics.problem import Termination
from torusweep.orbits.branch_switching import switch_branches
from torusweep.orbits.continuation import ContinuationOptions, follow
from torusweep.orbits.named import origins
from torusweep.orbits.named.shapes import VX, VZ, X, Y, Z, is_butterfly, is_dragonfly
from torusweep.orbits.orbit import Orbit
from torusweep.orbits.shooting_mesh import FINE_STM_TOLERANCE, ShootingMesh

# The components that the mirror in the xz-plane reverses.
_ODD = [Y, VX, VZ]
_FLIP_Z = np.diag([1.0, 1.0, -1.0, 1.0, 1.0, -1.0])
# A whole family of halos or of vertical orbits has fewer members than this.
_MAX_PARENTS = 150
# A period-doubled halo shows its lobes within 25 members at any mass ratio.
_MEMBERS_TO_SHOW_SHAPE = 40
# In Hill radii. The butterflies leave the halos at a periapsis of about 2 mu^(2/3), which is 2e-6 for mu = 1e-9.
_MIN_PERIAPSIS = 1e-7
# In arclength. The first step from a bifurcation is far longer.
_BIFURCATION_TOLERANCE = 1e-11
_PERIOD_DOUBLING = Fraction(1, 2)


def doubled_halo(model: Model, name: str, hemisphere: float) -> Continuation[Orbit]:
    """Start the "butterfly" or "dragonfly" family, north for `hemisphere` = 1 and south for -1."""
    doubling = _any_doubling if name == "butterfly" else _doubling_about_periapsis
    has_shape = is_butterfly if name == "butterfly" else is_dragonfly
    halos = origins.out_of_plane(model, 2, "halo", hemisphere)
    tried = []
    for parent in _zeros(halos, doubling):
        (trial,) = switch_branches(parent, _PERIOD_DOUBLING, name)
        end = follow(trial, ContinuationOptions(max_members=_MEMBERS_TO_SHOW_SHAPE, until=has_shape))
        if end.reason == "bound":
            # The trial is spent, so the family is started afresh.
            return switch_branches(parent, _PERIOD_DOUBLING, name)[0]
        tried.append(f"{parent.period:.4f}")
    raise ConvergenceError(
        f"no {name} family was reached in {model!r}: the L2 halos were followed to period "
        f"{halos.members[-1].period:.4f}, and none of their period doublings "
        f"(at periods: {', '.join(tried) or 'none'}) grows into that shape. "
        "Give a guess to correct and family_through, or look through the halos' bifurcations()"
    )


def triangular_axial(model: Model, point: int, hemisphere: float) -> Continuation[Orbit]:
    """Start the axial family of L4 or L5, where the two halves of a vertical orbit begin to differ."""

    def asymmetry(orbit: Orbit) -> float:
        # Zero where half a period and a flip of z reverse some change, which then breaks that symmetry.
        arc = model.flow.propagate(
            orbit.mesh.nodes[0], orbit.period / 2, stm=True, stm_tolerance=FINE_STM_TOLERANCE
        )
        return float(np.linalg.det(_FLIP_Z @ arc.stms + np.eye(6)))

    verticals = origins.linear_mode(model, point, "vertical")
    for parent in _zeros(verticals, asymmetry):
        # The two branches are mirror images in z.
        return max(switch_branches(parent, Fraction(0), "axial"), key=lambda start: hemisphere * _tilt(start))
    raise ConvergenceError(
        f"no axial family was reached in {model!r}: the L{point} vertical family keeps its symmetry as far as "
        f"Jacobi constant {verticals.members[-1].jacobi:.6f}. Give a guess to correct and family_through"
    )


def _any_doubling(halo: Orbit) -> float:
    """Evaluate the multipliers' polynomial at -1. It stays accurate however close the periapsis."""
    alpha, beta = halo.broucke
    return 2 - 2 * alpha + beta


def _doubling_about_periapsis(halo: Orbit) -> float:
    """Evaluate the test function of a period doubling whose new family has its mirror at periapsis.

    It is zero where a change that is odd at apoapsis is even at periapsis. Beside the dragonflies' doubling lies one
    with its mirror at apoapsis. Near mu = 0.3 the two coincide, and `_any_doubling` would not change sign.
    """
    stm = halo.model.flow.propagate(halo.mesh.at(0.0)[0], halo.period / 2, stm=True).stms
    return float(np.linalg.det(stm[np.ix_(_ODD, _ODD)]))


def _zeros(continuation: Continuation[Orbit], function: Callable[[Orbit], float]) -> Iterator[Orbit]:
    """Yield the orbits at which a test function changes sign, as the family is followed."""
    before = 0.0
    for orbit in islice(continuation, _MAX_PARENTS):
        if orbit.periapsis < _MIN_PERIAPSIS * orbit.model.hill_radius:
            return
        now = function(orbit)
        if now * before < 0:
            low, high = continuation.arclengths[-2:]
            _, parent = continuation.locate(function, low, high, _BIFURCATION_TOLERANCE)
            if not isinstance(parent, Termination):
                yield parent
        before = now


def _tilt(start: Continuation[Orbit]) -> float:
    """Measure how the covariance of x and z grows from a bifurcation.

    That has the sign of the mean of z, but does not vanish at mu = 0.5.
    """

    def covariance(mesh: ShootingMesh) -> float:
        weights = mesh.spans + np.roll(mesh.spans, 1)
        return float(np.cov(mesh.nodes[:, X], mesh.nodes[:, Z], aweights=weights)[0, 1])

    behind, here = start.members[:SEEDS]
    return covariance(here.mesh) - covariance(behind.mesh)
