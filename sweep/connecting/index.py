"""Where two sampled cuts intersect or come close, found through k-d trees."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.spatial import KDTree

from torusweep.connecting.patches import Patches
from torusweep.kernels.patches import boxes_meet, nearest_offsets
from torusweep.numerics.floats import TINY

#: The most patches that are queried at once, which bounds the memory that their pairs take.
_BLOCK = 20_000
#: Patches are searched in this many classes, each half the size of the last. With fewer, small patches are
#: searched as widely as large ones; each further class adds searches.
_SIZE_CLASSES = 4

#: How far from its centre a patch may be crossed, as a share of its edge. The patch itself ends at 0.5, but it only
#: approximates the cut, and a parallelogram does so less well than a short segment.
_SEGMENT_REACH = 0.55
_PARALLELOGRAM_REACH = 0.8
#: Bounding boxes are widened by this share of a patch's radius, since flat patches may pass beside each other.
_BOX_MARGIN = 0.3
#: Two patches cross if the square of the gap between their planes is under this share of their edges' squares.
#: A smaller share misses crossings where the cuts curve, and a larger sends more false guesses to be corrected.
_MAX_SQUARED_GAP = 0.02

#: Two chords graze if the squared cosine of their angle is over this, which is within 10 degrees of parallel, and the
#: square of their distance is under this share of their lengths' squares.
_MIN_GRAZING_SQUARED_COSINE = 0.97
_MAX_GRAZING_SQUARED_GAP = 0.002

#: Close approaches within this many typical radii of a patch are taken for one. With fewer, neighbouring patches
#: of one approach use up the guesses; with more, distinct near misses hide each other.
_APPROACH_SEPARATION = 4


def _size_classes(radii: np.ndarray) -> Iterator[tuple[np.ndarray, float]]:
    """Yield the rows and the greatest radius of each class, so that a few large patches do not widen every search."""
    halvings = np.log2(radii.max() / (radii + TINY) + TINY)
    levels = np.minimum(halvings, _SIZE_CLASSES - 1).astype(int).clip(0)
    for level in np.unique(levels):
        rows = np.flatnonzero(levels == level)
        yield rows, float(radii[rows].max())


def _quick_tree(centres: np.ndarray) -> KDTree:
    """Build a tree in the way that is quickest for a single use."""
    return KDTree(centres, balanced_tree=False, compact_nodes=False)


def near_pairs(one: Patches, other: Patches) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield the rows of every two patches whose bounding spheres overlap, a block at a time."""
    if not len(one) or not len(other):
        return
    radii = one.radii
    other_radii = other.radii
    other_trees = [
        (rows, size, _quick_tree(other.centres[rows])) for rows, size in _size_classes(other_radii)
    ]
    for rows, size in _size_classes(radii):
        for block in np.array_split(rows, math.ceil(len(rows) / _BLOCK)):
            tree = _quick_tree(one.centres[block])
            for other_rows, other_size, other_tree in other_trees:
                found = tree.sparse_distance_matrix(other_tree, size + other_size, output_type="ndarray")
                i = block[found["i"]]
                j = other_rows[found["j"]]
                overlap = found["v"] <= radii[i] + other_radii[j]
                yield i[overlap], j[overlap]


def intersections(one: Patches, other: Patches) -> tuple[np.ndarray, np.ndarray]:
    """Find the points of each manifold at which their patches cross, or all but touch. Some are the same crossing."""
    are_curves = one.dimension == other.dimension == 1
    reach = _SEGMENT_REACH if are_curves else _PARALLELOGRAM_REACH
    centres, edges, boxes = _kernel_arrays(one, reach)
    other_centres, other_edges, other_boxes = _kernel_arrays(other, reach)
    firsts = [np.empty((0, 3))]
    seconds = [np.empty((0, 3))]
    for i, j in near_pairs(one, other):
        # Boxes rule out most of what spheres leave, for far less than a solve.
        overlap = boxes_meet(centres, boxes, other_centres, other_boxes, i, j)
        i = i[overlap]
        j = j[overlap]
        offsets, squared_gaps = nearest_offsets(centres, edges, other_centres, other_edges, i, j)
        crossing = np.flatnonzero(squared_gaps < _MAX_SQUARED_GAP)
        crossing = crossing[(np.abs(offsets[crossing]) <= reach).all(axis=1)]
        firsts.append(one.points_at(i[crossing], offsets[crossing, : one.dimension]))
        seconds.append(other.points_at(j[crossing], offsets[crossing, one.dimension :]))
        if are_curves:
            for first, second in _grazes(one, other, i, j):
                firsts.append(first)
                seconds.append(second)
    return np.concatenate(firsts), np.concatenate(seconds)


def _kernel_arrays(patches: Patches, reach: float) -> list[np.ndarray]:
    """Copy the centres, the edges and the half-widths of the bounding boxes into the layout that the kernels take."""
    half_widths = reach * np.abs(patches.edges).sum(axis=1) + _BOX_MARGIN * patches.radii[:, None]
    return [np.array(each, float, order="C") for each in (patches.centres, patches.edges, half_widths)]


def _grazes(
    one: Patches, other: Patches, i: np.ndarray, j: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield guesses at both ends of chords that graze, since curves may cross twice between chords that do not."""
    chords = one.edges[i, 0]
    other_chords = -other.edges[j, 0]
    gaps = other.centres[j] - one.centres[i]
    squares = (chords**2).sum(axis=1) + TINY
    other_squares = (other_chords**2).sum(axis=1) + TINY
    products = (chords * other_chords).sum(axis=1)
    along = (other_chords * gaps).sum(axis=1) / other_squares
    squared_gaps = ((gaps - along[:, None] * other_chords) ** 2).sum(axis=1)
    grazing = (
        (products**2 > _MIN_GRAZING_SQUARED_COSINE * squares * other_squares)
        & (np.abs(along) <= 0.5)
        & (squared_gaps < _MAX_GRAZING_SQUARED_GAP * (squares + other_squares))
    )
    for end in (-0.5, 0.5):
        yield (
            one.points_at(i[grazing], np.full((grazing.sum(), 1), end)),
            other.points_at(j[grazing], (along - end * products / other_squares)[grazing, None]),
        )


def approaches(one: Patches, other: Patches, max_count: int, within: float) -> tuple[np.ndarray, np.ndarray]:
    """Find well separated points of each manifold where the cuts come nearest, if `within` this distance."""
    if not len(one) or not len(other):
        return np.empty((0, 3)), np.empty((0, 3))
    distances, nearest = KDTree(other.centres).query(one.centres)
    distances[distances > within + one.radii + other.radii[nearest]] = np.inf
    separation = _APPROACH_SEPARATION * np.median(one.radii)
    chosen: list[int] = []
    while len(chosen) < max_count and np.isfinite(distances.min()):
        best = int(distances.argmin())
        chosen.append(best)
        distances[np.linalg.norm(one.centres - one.centres[best], axis=1) <= separation] = np.inf
    return one.points[chosen], other.points[nearest[chosen]]
