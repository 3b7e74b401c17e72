"""What to try where a branch ends (Lujan 2023, chapter 3). Each gives the holds and slopes of new branches."""

import math
from collections.abc import Callable

from torusweep.tori.options import Hold, Strategy

#: The hold of a new branch, and its slope if the hold is "slope".
Direction = tuple[Hold, float | None]


def _stair(hold: Hold, slope: float) -> list[Direction]:
    """Turn from constant period to constant ω1, and back."""
    if hold == "period":
        return [("omega1", None)]
    if hold == "omega1":
        return [("period", None)]
    return []


def _bounce(hold: Hold, slope: float) -> list[Direction]:
    """Reflect the slope, which zigzags up the wedge between two resonances."""
    if hold in ("rotation", "slope", "jacobi") and math.isfinite(slope):
        return [("slope", -slope)]
    return []


def _roots(hold: Hold, slope: float) -> list[Direction]:
    """Fan out: along the constant rotation, which crosses no resonance, and at 45° to each side of the old slope."""
    directions: list[Direction] = []
    if hold != "rotation":
        directions.append(("rotation", None))
    for side in (1, -1):
        directions.append(("slope", math.tan(math.atan(slope) + side * math.pi / 4)))
    return directions


#: Each takes the hold of the branch that ended and its last slope, dω1/dω0.
STRATEGIES: dict[Strategy, Callable[[Hold, float], list[Direction]]] = {
    "stair": _stair,
    "bounce": _bounce,
    "roots": _roots,
}
