"""The cuts of a manifold with a section, sampled for a search."""

from dataclasses import replace

import numpy as np

from torusweep.connecting.index import Patches
from torusweep.manifolds.arcs import Bounds, shoot
from torusweep.manifolds.manifold import Manifold
from torusweep.models.model import Model

#: The fastest that a crossing may move with its lap, in the units of `embedded`. Cuts spiral without end where arcs
#: linger round another orbit, so some such limit must decide which connections there are.
STRETCH_LIMIT = 1e5
MAX_POINTS = 150_000
_ALONG, _SPACING = 256, 0.02
_TORUS_GRID, _PATCH, _HALVINGS = (48, 24), 0.15, 6


def hill_units(model: Model) -> np.ndarray:
    return np.repeat([model.hill_radius, model.hill_speed], 3)


def embedded(model: Model, states: np.ndarray) -> np.ndarray:
    """States in Hill units, with velocities squeezed so that a close pass does not fly off to infinity."""
    length = model.hill_radius
    velocities = states[..., 3:] / model.hill_speed
    squeezed = velocities / np.sqrt(1 + (velocities**2).sum(axis=-1, keepdims=True) / 4)
    return np.concatenate([(states[..., :3] - model.secondary.position) / length, squeezed], axis=-1)


def embedded_slopes(model: Model, states: np.ndarray, tangents: np.ndarray) -> np.ndarray:
    """The derivatives of `embedded` along the last axis of `tangents`, which comes out next to last."""
    slopes, velocities = (
        tangents.swapaxes(-1, -2) / hill_units(model),
        states[..., None, 3:] / model.hill_speed,
    )
    square = 1 + (velocities**2).sum(axis=-1, keepdims=True) / 4
    along = (velocities * slopes[..., 3:]).sum(axis=-1, keepdims=True) / (4 * square)
    return np.concatenate(
        [slopes[..., :3], (slopes[..., 3:] - velocities * along) / np.sqrt(square)], axis=-1
    )


def sample_cuts(manifold: Manifold, bounds: Bounds, density: float = 1.0) -> list[Patches]:
    """The first `bounds.cuts` cuts of both sides, refined where they stretch and broken where arcs end."""
    return (_curves if manifold.dimension == 1 else _surfaces)(manifold, bounds, density)


def _surfaces(manifold: Manifold, bounds: Bounds, density: float) -> list[Patches]:
    """Each cell is its tangent plane, and is halved along its longer edge until that is short."""
    along, around = (max(round(density * n), 2) for n in _TORUS_GRID)
    points = manifold.points(along, around) + np.array([0, 0.5 / along, 0])
    widths, wanted = (
        np.tile([1 / along, 2 * np.pi / around], (len(points), 1)),
        np.ones((len(points), bounds.cuts), bool),
    )
    parts: list[list[tuple[np.ndarray, ...]]] = [[] for _ in range(bounds.cuts)]
    # Every candidate is followed again at full accuracy.
    bounds = replace(bounds, tolerance=1e-10)
    for depth in range(_HALVINGS + 1):
        arcs = shoot(manifold, points, bounds, tangents=True)
        centres = embedded(manifold.model, arcs.crossings)
        edges = embedded_slopes(manifold.model, arcs.crossings, arcs.tangents) * widths[:, None, :, None]
        lengths = np.linalg.norm(edges, axis=-1)
        present = np.isfinite(lengths).all(axis=-1)
        done = wanted & (lengths.max(axis=-1) <= _PATCH / density * (4 if depth == _HALVINGS else 1))
        for k, kept in enumerate(done.T):
            parts[k].append((centres[kept, k], edges[kept, k], points[kept], widths[kept]))
        wanted &= present & ~done
        axes = np.where(wanted[..., None], lengths, 0).max(axis=1).argmax(axis=1)
        if depth == 0:
            # An empty cell may hold the rim of a neighbour's piece of the cut.
            grid = present.reshape(2, along, around, -1)
            rims = [
                (np.roll(grid, 1, axis) | np.roll(grid, -1, axis)).reshape(present.shape) & ~present
                for axis in (1, 2)
            ]
            axes = np.where(wanted.any(axis=1), axes, rims[1].any(axis=1))
            wanted |= rims[0] | rims[1]
        split = wanted.any(axis=1)
        if not split.any() or 2 * split.sum() > MAX_POINTS:
            break
        shifts = widths[split] * np.eye(2)[axes[split]] / 4
        points = np.concatenate([points[split] + side * np.pad(shifts, ((0, 0), (1, 0))) for side in (-1, 1)])
        widths, wanted = np.tile(widths[split] - 2 * shifts, (2, 1)), np.tile(wanted[split], (2, 1))
    return [Patches(*map(np.concatenate, zip(*part, strict=True))) for part in parts]


def _curves(manifold: Manifold, bounds: Bounds, density: float) -> list[Patches]:
    """Chords between neighbours, but for those that refining could not shorten: they lie across a break."""
    laps, spacing = np.linspace(0, 1, max(round(density * _ALONG), 2) + 1), _SPACING / density
    start = np.column_stack([np.repeat([1, -1], len(laps)), np.tile(laps, 2), np.zeros(2 * len(laps))])
    points, crossings = _refined(manifold, bounds, start, spacing)
    return [_chords(points, places, spacing) for places in embedded(manifold.model, crossings).swapaxes(0, 1)]


def _chords(points: np.ndarray, places: np.ndarray, spacing: float) -> Patches:
    """Later cuts need far more points than this one, so those that add no length, turn or stretch to it are dropped."""
    edges, widths = np.diff(places, axis=0), np.diff(points, axis=0)
    lengths = np.linalg.norm(edges, axis=1) + 1e-300
    whole = (lengths <= 1.5 * spacing) & (widths[:, 0] == 0)
    rates = edges / widths[:, 1:2]
    bends = np.linalg.norm(np.diff(rates, axis=0, prepend=rates[:1]), axis=1) * np.abs(widths[:, 1]) / lengths
    progress = np.append(
        0, np.cumsum(np.nan_to_num(3 * lengths / spacing + 30 * np.minimum(bends, 1)))
    ).astype(int)
    kept = np.flatnonzero(
        np.concatenate([[True], (np.diff(progress)[:-1] > 0) | ~(whole[1:] & whole[:-1]), [True]])
    )
    first, last = kept[:-1][whole[kept[:-1]]], kept[1:][whole[kept[:-1]]]
    return Patches(
        (places[first] + places[last]) / 2,
        (places[last] - places[first])[:, None],
        (points[first] + points[last]) / 2,
        (points[last] - points[first])[:, 1:2],
    )


def _refined(
    manifold: Manifold, bounds: Bounds, points: np.ndarray, spacing: float
) -> tuple[np.ndarray, np.ndarray]:
    def followed(new: np.ndarray) -> np.ndarray:
        """The crossings, and then the ends: between arcs that end far apart, others may go on."""
        arcs = shoot(manifold, new, bounds)
        return np.concatenate([arcs.crossings, arcs.ends[:, None]], axis=1)

    states, limits = followed(points), np.append(np.full(bounds.cuts, spacing), 10 * spacing)
    left, right = np.arange(len(points) - 1), np.arange(1, len(points))
    while len(points) < MAX_POINTS:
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
