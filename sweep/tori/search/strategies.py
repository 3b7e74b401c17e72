"""What to try where a branch ends (Lujan 2023, chapter 3). Each gives the holds and slopes of new branches."""

import math
from collections.abc import Callable

Direction = tuple[str, float | None]


def _stair(hold: str, slope: float) -> list[Direction]:
    """Turn from constant period to constant ω1, and back."""
    return [(other, None) for other in ("period", "omega1") if {hold, other} == {"period", "omega1"}]


def _bounce(hold: str, slope: float) -> list[Direction]:
    """Reflect the slope, which zigzags up the wedge between two resonances."""
    return [("slope", -slope)] if hold in ("rotation", "slope", "jacobi") and math.isfinite(slope) else []


def _roots(hold: str, slope: float) -> list[Direction]:
    """Fan out: along the constant rotation, which meets no resonance, and at 45° to each side of the old course."""
    turned = [math.tan(math.atan(slope) + side * math.pi / 4) for side in (1, -1)]
    return [*([("rotation", None)] if hold != "rotation" else []), *(("slope", each) for each in turned)]


#: Each takes the hold of the branch that ended and its last slope, dω1/dω0.
STRATEGIES: dict[str, Callable[[str, float], list[Direction]]] = {
    "stair": _stair,
    "bounce": _bounce,
    "roots": _roots,
}
