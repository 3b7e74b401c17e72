"""Local minima of the burn between two manifolds whose cuts overlap in position."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from torusweep.transfers.coupling import Side

#: The units in which SLSQP moves a lap and an angle, and the most of them that it may move.
_UNITS, _REACH = np.array([0.02, 0.2]), 25.0
#: SLSQP has one precision for the squared burn, in Hill units, and for the gaps. Those are scaled down, since the
#: rounding that each arc magnifies keeps them from it.
_PRECISION, _GAP_SCALE = 1e-9, 0.01
_MAX_ITERATIONS = 60
#: The steepest slope of the squared burn at a minimum. True ones leave under 1e-5, and a stalled search about 0.1.
_STATIONARY = 1e-3


class _LostArcError(Exception):
    """A trial arc did not reach the section."""


def least_burn(
    sides: Sequence[Side], points: Sequence[np.ndarray], matched: np.ndarray, burn: np.ndarray
) -> list[np.ndarray] | None:
    """Slide one point on each of two manifolds to the least burn nearby, by scipy's SLSQP.

    `matched` and `burn` are rows that take a jump in state to the gaps that must stay closed, and to the burn. The
    result is None if no minimum is reached, as when the burn falls all the way to the edge of a cut.
    """
    from scipy.linalg import null_space
    from scipy.optimize import minimize

    dimensions = [side.manifold.dimension for side in sides]
    units = np.concatenate([_UNITS[:count] for count in dimensions])

    def moved(x: Sequence[float]) -> list[np.ndarray]:
        """Laps are left unwrapped, since a step-off of finite size makes the cut jump where they wrap."""
        changes = np.split(np.array(x) * units, dimensions[:1])
        return [
            point + np.pad(change, (1, 2 - len(change)))
            for point, change in zip(points, changes, strict=True)
        ]

    @lru_cache(maxsize=1)
    def jump(*x: float) -> tuple[np.ndarray, np.ndarray]:
        """The jump in state on the section, and its derivatives by x."""
        one, other = (side.shoot(point[None]) for side, point in zip(sides, moved(x), strict=True))
        difference = (other.crossings - one.crossings)[0, 0]
        if not np.isfinite(difference).all():
            raise _LostArcError
        return difference, np.hstack([-one.tangents[0, 0], other.tangents[0, 0]]) * units

    def squared_burn(x: np.ndarray) -> tuple[float, np.ndarray]:
        difference, slopes = jump(*x)
        change = burn @ difference
        return change @ change, 2 * change @ burn @ slopes

    rows = _GAP_SCALE * matched
    gaps = {"type": "eq", "fun": lambda x: rows @ jump(*x)[0], "jac": lambda x: rows @ jump(*x)[1]}
    try:
        result = minimize(
            squared_burn,
            np.zeros(len(units)),
            jac=True,
            method="SLSQP",
            bounds=[(-_REACH, _REACH)] * len(units),
            constraints=gaps,
            options={"ftol": _PRECISION, "maxiter": _MAX_ITERATIONS},
        )
    except _LostArcError:
        return None
    if not result.success or np.isclose(np.abs(result.x), _REACH).any():
        return None
    # SLSQP also reports success when it stalls in a narrow valley.
    gradient = squared_burn(result.x)[1]
    free_directions = null_space(matched @ jump(*result.x)[1])
    if np.linalg.norm(gradient @ free_directions) > _STATIONARY:
        return None
    return [side.manifold.wrapped(point[None]) for side, point in zip(sides, moved(result.x), strict=True)]
