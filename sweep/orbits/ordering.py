"""The order of a family's members along it, whatever order a file lists them in."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from scipy.cluster.hierarchy import DisjointSet
from scipy.spatial import KDTree

if TYPE_CHECKING:
    from torusweep.orbits.orbit import Orbit

# Enough states for the mean and the spread of an orbit's positions.
_SAMPLES = 64
# Each round looks for links among this many of an end's nearest. Those farther wait for a later round.
_NEIGHBOURS = 8
# A path that is shorter by less than this fraction is the given one, but for rounding.
_SAME_LENGTH = 1e-12
# A measure that varies by less than this is constant, and its rounding must not be scaled up.
_MIN_SPREAD = 1e-9


def along_family(orbits: Sequence[Orbit]) -> list[int]:
    """Order orbits along their family, and give their indices.

    The given order stands unless a shorter path is found, which then runs from its higher Jacobi constant.
    """
    given = list(range(len(orbits)))
    if len(orbits) < 3:
        return given
    points = _shapes(orbits)
    path = short_path(points)
    lengths = [np.linalg.norm(np.diff(points[order], axis=0), axis=1).sum() for order in (given, path)]
    if lengths[0] <= lengths[1] * (1 + _SAME_LENGTH):
        return given
    return path if orbits[path[0]].jacobi >= orbits[path[-1]].jacobi else path[::-1]


def _shapes(orbits: Sequence[Orbit]) -> np.ndarray:
    """Measure the orbits in ways that do not depend on where they start, which files change in mid-family."""
    samples = (orbit.trajectory(_SAMPLES)[:-1, :3] for orbit in orbits)
    groups = (
        np.array([[*positions.mean(axis=0), *positions.std(axis=0)] for positions in samples]),
        np.log([[orbit.period] for orbit in orbits]),
        np.array([[orbit.jacobi] for orbit in orbits]),
    )
    return np.hstack([group / max(np.ptp(group, axis=0).max(), _MIN_SPREAD) for group in groups])


def short_path(points: np.ndarray) -> list[int]:
    """Find a path through all the points, by joining the nearest free ends first (the greedy edge heuristic)."""
    links: list[list[int]] = [[] for _ in points]
    pieces = DisjointSet(range(len(points)))
    while pieces.n_subsets > 1:
        ends = np.array([index for index, linked in enumerate(links) if len(linked) < 2])
        distances, nearest = KDTree(points[ends]).query(points[ends], min(_NEIGHBOURS, len(ends)))
        # A longer link waits for the next round, since a shorter one may be missing from these lists.
        reach = distances[:, -1] if len(ends) > _NEIGHBOURS else np.full(len(ends), np.inf)
        by_reach = np.argsort(reach)
        passed = 0
        for flat in np.argsort(distances, axis=None, kind="stable"):
            row, column = divmod(int(flat), distances.shape[1])
            while passed < len(ends) and len(links[ends[by_reach[passed]]]) == 2:
                passed += 1
            horizon = reach[by_reach[passed]] if passed < len(ends) else np.inf
            if distances[row, column] > horizon:
                break
            a = int(ends[row])
            b = int(ends[nearest[row, column]])
            if len(links[a]) < 2 and len(links[b]) < 2 and pieces.merge(a, b):
                links[a].append(b)
                links[b].append(a)
    path = [next(index for index, linked in enumerate(links) if len(linked) < 2)]
    while len(path) < len(points):
        path.append(next(index for index in links[path[-1]] if index not in path[-2:]))
    return path
