"""Where the flat patches of two sampled cuts cross."""

import numpy as np

from torusweep.kernels.cache import kernel
from torusweep.kernels.elementary import TINY

# Added to the diagonal, relative to the edges' squares, so that parallel edges leave the equations solvable.
_DAMPING = 1e-12


@kernel
def boxes_meet(
    centres: np.ndarray,
    reaches: np.ndarray,
    other_centres: np.ndarray,
    other_reaches: np.ndarray,
    rows: np.ndarray,
    others: np.ndarray,
) -> np.ndarray:
    """Tell, for each pair of a row and another, whether their boxes overlap."""
    overlapping = np.empty(len(rows), np.bool_)
    for pair in range(len(rows)):
        i = rows[pair]
        j = others[pair]
        inside = True
        for k in range(centres.shape[1]):
            inside &= abs(other_centres[j, k] - centres[i, k]) <= reaches[i, k] + other_reaches[j, k]
        overlapping[pair] = inside
    return overlapping


@kernel
def nearest_offsets(
    centres: np.ndarray,
    edges: np.ndarray,
    other_centres: np.ndarray,
    other_edges: np.ndarray,
    rows: np.ndarray,
    others: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Find where the planes of each pair of patches come nearest.

    Gives the shares of both patches' edges that lead there, and the square of the gap that is left, over the sum
    of the edges' squares.
    """
    split, size = edges.shape[1:]
    count = split + other_edges.shape[1]
    offsets = np.empty((len(rows), count))
    squared_gaps = np.empty(len(rows))
    # The edges and then the gap, and the normal equations that they make.
    vectors = np.empty((count + 1, size))
    products = np.empty((count, count + 1))
    for pair in range(len(rows)):
        i = rows[pair]
        j = others[pair]
        scale = TINY
        for k in range(size):
            vectors[count, k] = other_centres[j, k] - centres[i, k]
            for a in range(count):
                vectors[a, k] = edges[i, a, k] if a < split else -other_edges[j, a - split, k]
                scale += vectors[a, k] ** 2
        for a in range(count):
            for b in range(a, count + 1):
                total = _DAMPING * scale if a == b else 0.0
                for k in range(size):
                    total += vectors[a, k] * vectors[b, k]
                # Positive definite, so elimination needs no pivots.
                for above in range(a):
                    total -= products[above, a] / products[above, above] * products[above, b]
                products[a, b] = total
        for a in range(count - 1, -1, -1):
            total = products[a, count]
            for b in range(a + 1, count):
                total -= products[a, b] * offsets[pair, b]
            offsets[pair, a] = total / products[a, a]
        squared_gaps[pair] = 0.0
        for k in range(size):
            total = vectors[count, k]
            for a in range(count):
                total -= offsets[pair, a] * vectors[a, k]
            squared_gaps[pair] += total**2 / scale
    return offsets, squared_gaps
