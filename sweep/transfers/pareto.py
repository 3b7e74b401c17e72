"""Fronts of cost and time."""

import numpy as np


def pareto_front(dv: np.ndarray, days: np.ndarray) -> np.ndarray:
    """The rows that no other beats in both, quickest first."""
    order = np.lexsort((dv, days))
    return order[dv[order] < np.minimum.accumulate(np.append(np.inf, dv[order]))[:-1]]


def beaten_share(
    dv: np.ndarray, days: np.ndarray, low: tuple[float, float], high: tuple[float, float]
) -> float:
    """The share of a box of cost and time that some row beats in both: Zitzler and Thiele's (1999) hypervolume."""
    front = pareto_front(dv, days)
    widths = np.diff(np.minimum(days[front], high[1]), append=high[1])
    return float(np.maximum(high[0] - dv[front], 0) @ widths / (np.prod(np.subtract(high, low)) or 1.0))
