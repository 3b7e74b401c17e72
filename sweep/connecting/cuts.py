"""The cuts of a manifold with a section, sampled for a search."""

from dataclasses import dataclass

import numpy as np

from torusweep.connecting.index import Patches
from torusweep.manifolds.arcs import Bounds, hill_radius, shoot
from torusweep.manifolds.manifold import Manifold
from torusweep.models.model import Model

#: The fastest that a crossing may move with its lap, in the units of `embedded`. Cuts spiral without end where arcs
#: linger round another orbit, so some such limit must decide which connections there are.
STRETCH_LIMIT = 1e5
MOST_POINTS = 150_000
_ALONG, _SPACING = 256, 0.02
_TORUS_GRID, _LARGEST_PATCH = (64, 32), 0.6


def embedded(model: Model, states: np.ndarray) -> np.ndarray:
    """States in Hill units, with velocities squeezed so that a close pass does not fly off to infinity."""
    length = hill_radius(model)
    velocities = states[..., 3:] / length
    squeezed = velocities / np.sqrt(1 + (velocities**2).sum(axis=-1, keepdims=True) / 4)
    return np.concatenate([(states[..., :3] - model.secondary.position) / length, squeezed], axis=-1)


@dataclass(frozen=True)
class Cut:
    """Points of a manifold and their crossings, NaN where there is none. They run over sides, laps and `around` angles.

    Neighbours more than `reach` apart lie across a break.
    """

    points: np.ndarray
    states: np.ndarray
    around: int
    reach: float

    def patches(self, model: Model) -> Patches:
        points, places = (
            array.reshape(-1, self.around, array.shape[1])
            for array in (self.points, embedded(model, self.states))
        )
        corners, widths = np.array([places[:-1], places[1:]]), np.diff(points, axis=0)
        centres, edges = corners.mean(axis=0), (corners[1] - corners[0])[:, :, None]
        if self.around > 1:
            beside, widths[..., 2] = np.roll(centres, -1, axis=1), 2 * np.pi / self.around
            edges = np.concatenate(
                [(edges + np.roll(edges, -1, axis=1)) / 2, (beside - centres)[:, :, None]], axis=2
            )
            centres = (centres + beside) / 2
        whole = (
            (np.linalg.norm(edges, axis=-1).max(axis=-1) <= self.reach)
            & (widths[..., 1] > 0)
            & (widths[..., 0] == 0)
        )
        return Patches(
            centres[whole],
            edges[whole],
            (points[:-1] + widths / 2)[whole],
            widths[whole][:, 1 : 1 + edges.shape[2]],
        )


def sample_cuts(manifold: Manifold, bounds: Bounds, density: float = 1.0) -> list[Cut]:
    """The first `bounds.cuts` cuts of both sides. A torus's are on a regular grid; an orbit's are refined where they stretch."""
    along, around = (round(density * n) for n in (_TORUS_GRID if manifold.dimension > 1 else (_ALONG, 0)))
    axes = ((1, -1), np.linspace(0, 1, along + 1), 2 * np.pi * np.arange(around := max(around, 1)) / around)
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 3)
    if around > 1:
        crossings = shoot(manifold, points, bounds).crossings
        reached = np.repeat(
            np.isfinite(crossings[:, :, 0]).reshape(2, -1, bounds.cuts).any(axis=1), len(points) // 2, axis=0
        )
        return [
            Cut(points[kept], crossings[kept, k], around, _LARGEST_PATCH) for k, kept in enumerate(reached.T)
        ]
    points, crossings = _refined(manifold, bounds, points, _SPACING / density)
    cuts = []
    for states in crossings.swapaxes(0, 1):
        # One empty point is enough to mark a break.
        present = np.isfinite(states[:, 0])
        kept = present | np.roll(present, 1)
        cuts.append(Cut(points[kept], states[kept], 1, 1.5 * _SPACING / density))
    return cuts


def _refined(
    manifold: Manifold, bounds: Bounds, points: np.ndarray, spacing: float
) -> tuple[np.ndarray, np.ndarray]:
    def followed(new: np.ndarray) -> np.ndarray:
        """The crossings, and then the ends: between arcs that end far apart, others may go on."""
        arcs = shoot(manifold, new, bounds)
        return np.concatenate([arcs.crossings, arcs.ends[:, None]], axis=1)

    states, limits = followed(points), np.append(np.full(bounds.cuts, spacing), 10 * spacing)
    left, right = np.arange(len(points) - 1), np.arange(1, len(points))
    while len(points) < MOST_POINTS:
        one, other = (embedded(manifold.model, states[ends]) for ends in (left, right))
        apart = (np.linalg.norm(one - other, axis=-1) > limits) | (
            np.isnan(one[..., 0]) != np.isnan(other[..., 0])
        )
        split = apart.any(axis=1) & (points[right, 1] - points[left, 1] > spacing / (4 * STRETCH_LIMIT))
        if not split.any():
            break
        left, right, middle = left[split], right[split], len(points) + np.arange(split.sum())
        new = (points[left] + points[right]) / 2
        points, states = np.concatenate([points, new]), np.concatenate([states, followed(new)])
        left, right = np.append(left, middle), np.append(middle, right)
    order = np.lexsort((points[:, 1], -points[:, 0]))
    return points[order], states[order, :-1]
