"""Where two sampled cuts meet, found through k-d trees."""

from collections.abc import Iterator

import numpy as np
from scipy.spatial import KDTree

from torusweep.connecting.patches import Patches
from torusweep.kernels.patches import boxes_meet, nearest_offsets

_BLOCK = 20_000
_SIZE_CLASSES = 4


def _classes(radii: np.ndarray) -> Iterator[tuple[np.ndarray, float]]:
    """Patches of like size, so that a few large ones do not widen every search."""
    levels = (
        np.minimum(np.log2(radii.max() / (radii + 1e-300) + 1e-300), _SIZE_CLASSES - 1).astype(int).clip(0)
    )
    for level in np.unique(levels):
        rows = np.flatnonzero(levels == level)
        yield rows, float(radii[rows].max())


def near_pairs(one: Patches, other: Patches) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The rows of every two patches whose bounding spheres meet, a block at a time."""
    if not len(one) or not len(other):
        return
    own, theirs = one.radii, other.radii
    quick = {"balanced_tree": False, "compact_nodes": False}
    trees = [(rows, size, KDTree(other.centres[rows], **quick)) for rows, size in _classes(theirs)]
    for rows, size in _classes(own):
        for block in np.array_split(rows, -(-len(rows) // _BLOCK)):
            tree = KDTree(one.centres[block], **quick)
            for others, other_size, other_tree in trees:
                found = tree.sparse_distance_matrix(other_tree, size + other_size, output_type="ndarray")
                i, j = block[found["i"]], others[found["j"]]
                meet = found["v"] <= own[i] + theirs[j]
                yield i[meet], j[meet]


def intersections(one: Patches, other: Patches) -> tuple[np.ndarray, np.ndarray]:
    """The points of each manifold at which their patches cross, or all but touch. Some are the same crossing."""
    firsts, seconds = [np.empty((0, 3))], [np.empty((0, 3))]
    split = one.edges.shape[1]
    # A parallelogram fits its piece of surface less well than a short segment does its curve.
    slack = 0.55 if split + other.edges.shape[1] == 2 else 0.8
    own, theirs = (
        slack * np.abs(each.edges).sum(axis=1) + 0.3 * each.radii[:, None] for each in (one, other)
    )
    centres, edges, other_centres, other_edges, own, theirs = (
        np.array(each, float, order="C")
        for each in (one.centres, one.edges, other.centres, other.edges, own, theirs)
    )
    for i, j in near_pairs(one, other):
        # Boxes rule out most of what spheres leave, for far less than a solve.
        boxed = boxes_meet(centres, own, other_centres, theirs, i, j)
        i, j = i[boxed], j[boxed]
        offsets, misses = nearest_offsets(centres, edges, other_centres, other_edges, i, j)
        crossing = np.flatnonzero(misses < 0.02)
        crossing = crossing[(np.abs(offsets[crossing]) <= slack).all(axis=1)]
        firsts.append(one.points_at(i[crossing], offsets[crossing, :split]))
        seconds.append(other.points_at(j[crossing], offsets[crossing, split:]))
        if offsets.shape[1] == 2:
            for first, second in _grazes(one, other, i, j):
                firsts.append(first)
                seconds.append(second)
    return np.concatenate(firsts), np.concatenate(seconds)


def _grazes(
    one: Patches, other: Patches, i: np.ndarray, j: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Curves may cross twice between chords that do not. These are starts at both ends of such pairs."""
    own, theirs, gaps = one.edges[i, 0], -other.edges[j, 0], other.centres[j] - one.centres[i]
    own_square, square = ((each**2).sum(axis=1) + 1e-300 for each in (own, theirs))
    overlap, along = (own * theirs).sum(axis=1), (theirs * gaps).sum(axis=1) / square
    apart = ((gaps - along[:, None] * theirs) ** 2).sum(axis=1)
    grazing = (
        (overlap**2 > 0.97 * own_square * square)
        & (np.abs(along) <= 0.5)
        & (apart < 0.002 * (own_square + square))
    )
    for end in (-0.5, 0.5):
        yield (
            one.points_at(i[grazing], np.full((grazing.sum(), 1), end)),
            other.points_at(j[grazing], (along - end * overlap / square)[grazing, None]),
        )


def approaches(one: Patches, other: Patches, most: int, within: float) -> tuple[np.ndarray, np.ndarray]:
    """Points of each manifold where the cuts come nearest, no two of them close together."""
    if not len(one) or not len(other):
        return np.empty((0, 3)), np.empty((0, 3))
    distances, nearest = KDTree(other.centres).query(one.centres)
    chosen: list[int] = []
    distances[distances > within + one.radii + other.radii[nearest]] = np.inf
    while len(chosen) < most and np.isfinite(distances.min()):
        chosen.append(best := int(distances.argmin()))
        distances[np.linalg.norm(one.centres - one.centres[best], axis=1) <= 4 * np.median(one.radii)] = (
            np.inf
        )
    return one.points[chosen], other.points[nearest[chosen]]
