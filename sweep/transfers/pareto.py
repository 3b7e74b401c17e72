"""Fronts of cost and time."""

import numpy as np


def pareto_front(dv: np.ndarray, days: np.ndarray) -> np.ndarray:
    """Find the rows that no other beats in both cost and time, quickest first."""
    order = np.lexsort((dv, days))
    cheapest_before = np.minimum.accumulate(np.append(np.inf, dv[order]))[:-1]
    return order[dv[order] < cheapest_before]


def beaten_share(
    dv: np.ndarray, days: np.ndarray, low: tuple[float, float], high: tuple[float, float]
) -> float:
    """Find the share of a box that some row beats in both cost and time: Zitzler and Thiele's (1999) hypervolume.

    `low` and `high` are the box's corners, each as a cost and a time.
    """
    max_dv, max_days = high
    front = pareto_front(dv, days)
    widths = np.diff(np.minimum(days[front], max_days), append=max_days)
    heights = np.maximum(max_dv - dv[front], 0)
    box_area = np.prod(np.subtract(high, low)) or 1.0
    return float(heights @ widths / box_area)
