"""Polynomial prediction along a curve of solutions."""

from functools import cache

import numpy as np

# A term that is not under this fraction of the one before no longer converges, and would only add noise.
_MAX_TERM_RATIO = 0.8


@cache
def _masks(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Give the diagonal and the lower triangle, with which all divided differences are one product."""
    return np.eye(count), np.tri(count)


class Predictor:
    """The polynomial through `points` at `arclengths`, which are listed nearest first.

    Terms of Newton's form are used only while they shrink at `near`, so the order rises on a smooth
    stretch and falls where the curve turns sharply or the points are noisy.
    """

    def __init__(self, arclengths: np.ndarray, points: np.ndarray, weights: np.ndarray, near: float) -> None:
        diagonal, lower = _masks(len(arclengths))
        gaps = arclengths - arclengths[:, None] + diagonal
        differences = (lower / gaps.cumprod(axis=0)) @ (points - points[0])
        differences[0] = points[0]
        self._arclengths = arclengths.tolist()
        sizes = np.sqrt(differences**2 @ weights) * np.abs(self._basis(near, len(points))[0])
        order = 2
        while order < len(points) and sizes[order] < _MAX_TERM_RATIO * sizes[order - 1]:
            order += 1
        self._differences = differences[:order]

    def _basis(self, arclength: float, count: int) -> tuple[list[float], list[float]]:
        """Evaluate the first `count` of Newton's basis polynomials, and their slopes."""
        values = [1.0]
        slopes = [0.0]
        for knot in self._arclengths[: count - 1]:
            slopes.append(slopes[-1] * (arclength - knot) + values[-1])
            values.append(values[-1] * (arclength - knot))
        return values, slopes

    def __call__(self, arclength: float) -> np.ndarray:
        """Predict the point and the tangent at an arclength, as two rows."""
        return np.array(self._basis(arclength, len(self._differences))) @ self._differences
