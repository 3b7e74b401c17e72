"""The cuts of a manifold with a section, sampled for a search."""

from dataclasses import replace

import numpy as np

from torusweep.connecting.embedding import embedded, embedded_slopes
from torusweep.connecting.patches import Patches
from torusweep.manifolds.arcs import Bounds, shoot
from torusweep.manifolds.manifold import Manifold
from torusweep.numerics.floats import TINY

#: The greatest sensitivity of a crossing to its phase, in the units of `embedded`. Cuts spiral without end where arcs
#: linger round another orbit, so some such limit must decide which connections there are.
MAX_SENSITIVITY = 1e5
#: A cut is no longer refined once it has this many points, which bounds the time and the memory.
MAX_POINTS = 150_000

# An orbit's cut, at a density of 1. Lengths are in the units of `embedded`.
#: The number of intervals of phase on each side before refining.
_CURVE_INTERVALS = 256
#: Neighbouring crossings are refined until they are this close. A wider spacing steps over small loops of the cut, and
#: their connections; a narrower one reaches `MAX_POINTS` sooner.
_SPACING = 0.02
#: The ends of neighbouring arcs need only be within this many spacings, since they are not searched.
_END_SPACINGS = 10
#: Neighbours still this many spacings apart could not be refined, and so lie across a break.
_BREAK_SPACINGS = 1.5
#: A chord spans at most about a third of a spacing, or a relative change of 1/30 in the curve's derivative.
#: Longer chords stray from the cut and may miss a crossing. Shorter ones give more pairs to test.
_CHORDS_PER_SPACING = 3
_CHORDS_PER_BEND = 30

# A torus's cut, at a density of 1.
#: The number of cells along the phase and round the angle, on each side, before refining.
_TORUS_GRID = (48, 24)
#: A cell is halved until its edges are this short, but no more than so many times. Each halving can
#: double the arcs to integrate, but cells that stay too long are left out, with any connections in them.
_MAX_EDGE = 0.15
_MAX_HALVINGS = 6
#: After the last halving, edges this many times too long are still better kept than lost.
_LAST_EDGE_FACTOR = 4
#: The integrator's tolerance. It can be loose, since every candidate is followed again at full accuracy.
_SURFACE_TOLERANCE = 1e-10


def sample_cuts(manifold: Manifold, bounds: Bounds, density: float = 1.0) -> list[Patches]:
    """Sample the first `bounds.cuts` cuts of both sides, refined where sensitive and broken where arcs end."""
    if manifold.dimension == 1:
        return _sample_curves(manifold, bounds, density)
    return _sample_surfaces(manifold, bounds, density)


def _sample_surfaces(manifold: Manifold, bounds: Bounds, density: float) -> list[Patches]:
    """Sample a torus's cuts as tangent planes of cells, halving each along its longer edge until that is short."""
    along, around = (max(round(density * count), 2) for count in _TORUS_GRID)
    points = manifold.points(along, around) + np.array([0, 0.5 / along, 0])
    widths = np.tile([1 / along, 2 * np.pi / around], (len(points), 1))
    # For each cell, the cuts that have no patch for it yet.
    wanted = np.ones((len(points), bounds.cuts), bool)
    parts: list[list[tuple[np.ndarray, ...]]] = [[] for _ in range(bounds.cuts)]
    bounds = replace(bounds, tolerance=_SURFACE_TOLERANCE)
    for depth in range(_MAX_HALVINGS + 1):
        arcs = shoot(manifold, points, bounds, tangents=True)
        centres = embedded(manifold.model, arcs.crossings)
        edges = embedded_slopes(manifold.model, arcs.crossings, arcs.tangents) * widths[:, None, :, None]
        lengths = np.linalg.norm(edges, axis=-1)
        present = np.isfinite(lengths).all(axis=-1)

        max_edge = _MAX_EDGE / density
        if depth == _MAX_HALVINGS:
            max_edge *= _LAST_EDGE_FACTOR
        done = wanted & (lengths.max(axis=-1) <= max_edge)
        for cut, kept in enumerate(done.T):
            parts[cut].append((centres[kept, cut], edges[kept, cut], points[kept], widths[kept]))

        wanted &= present & ~done
        split_axes = np.where(wanted[..., None], lengths, 0).max(axis=1).argmax(axis=1)
        if depth == 0:
            # An empty cell may hold the rim of a neighbour's piece of the cut.
            grid = present.reshape(2, along, around, -1)
            rim_along, rim_around = (_beside(grid, axis).reshape(present.shape) & ~present for axis in (1, 2))
            split_axes = np.where(wanted.any(axis=1), split_axes, rim_around.any(axis=1))
            wanted |= rim_along | rim_around
        split = wanted.any(axis=1)
        if not split.any() or 2 * split.sum() > MAX_POINTS:
            break

        shifts = widths[split] * np.eye(2)[split_axes[split]] / 4
        point_shifts = np.pad(shifts, ((0, 0), (1, 0)))
        points = np.concatenate([points[split] - point_shifts, points[split] + point_shifts])
        widths = np.tile(widths[split] - 2 * shifts, (2, 1))
        wanted = np.tile(wanted[split], (2, 1))
    return [Patches(*map(np.concatenate, zip(*part, strict=True))) for part in parts]


def _beside(mask: np.ndarray, axis: int) -> np.ndarray:
    """Mark the cells that have a marked neighbour along a periodic axis."""
    return np.roll(mask, 1, axis) | np.roll(mask, -1, axis)


def _sample_curves(manifold: Manifold, bounds: Bounds, density: float) -> list[Patches]:
    """Sample an orbit's cuts as chords between neighbouring crossings."""
    phases = np.linspace(0, 1, max(round(density * _CURVE_INTERVALS), 2) + 1)
    spacing = _SPACING / density
    grid = np.column_stack([np.repeat([1, -1], len(phases)), np.tile(phases, 2), np.zeros(2 * len(phases))])
    points, crossings = _bisected(manifold, bounds, grid, spacing)
    return [_chords(points, places, spacing) for places in embedded(manifold.model, crossings).swapaxes(0, 1)]


def _chords(points: np.ndarray, places: np.ndarray, spacing: float) -> Patches:
    """Join the `places` of one cut by chords, except across its breaks.

    Later cuts need far more points than this one, so those that add little to its length or bending are dropped.
    """
    edges = np.diff(places, axis=0)
    widths = np.diff(points, axis=0)
    lengths = np.linalg.norm(edges, axis=1) + TINY
    on_one_side = widths[:, 0] == 0
    unbroken = (lengths <= _BREAK_SPACINGS * spacing) & on_one_side

    rates = edges / widths[:, 1:2]
    bends = np.linalg.norm(np.diff(rates, axis=0, prepend=rates[:1]), axis=1) * np.abs(widths[:, 1]) / lengths
    chords_needed = _CHORDS_PER_SPACING * lengths / spacing + _CHORDS_PER_BEND * np.minimum(bends, 1)
    chord_numbers = np.append(0, np.cumsum(np.nan_to_num(chords_needed))).astype(int)
    starts_a_chord = np.diff(chord_numbers)[:-1] > 0
    beside_a_break = ~(unbroken[1:] & unbroken[:-1])
    kept = np.flatnonzero(np.concatenate([[True], starts_a_chord | beside_a_break, [True]]))

    is_chord = unbroken[kept[:-1]]
    first = kept[:-1][is_chord]
    last = kept[1:][is_chord]
    return Patches(
        centres=(places[first] + places[last]) / 2,
        edges=(places[last] - places[first])[:, None],
        points=(points[first] + points[last]) / 2,
        widths=(points[last] - points[first])[:, 1:2],
    )


def _bisected(
    manifold: Manifold, bounds: Bounds, points: np.ndarray, spacing: float
) -> tuple[np.ndarray, np.ndarray]:
    """Add points between neighbours until their crossings are within `spacing`. Return the points and crossings."""

    def crossings_and_end(new: np.ndarray) -> np.ndarray:
        # The ends are compared too, since between two arcs that end far apart others may go on.
        arcs = shoot(manifold, new, bounds)
        return np.concatenate([arcs.crossings, arcs.ends[:, None]], axis=1)

    states = crossings_and_end(points)
    limits = np.append(np.full(bounds.cuts, spacing), _END_SPACINGS * spacing)
    # Bisection goes two levels beyond the greatest sensitivity that a connection may have.
    min_width = spacing / (4 * MAX_SENSITIVITY)
    left = np.arange(len(points) - 1)
    right = left + 1
    while len(points) < MAX_POINTS:
        one, other = (embedded(manifold.model, states[ends]) for ends in (left, right))
        far_apart = np.linalg.norm(one - other, axis=-1) > limits
        one_has_ended = np.isnan(one[..., 0]) != np.isnan(other[..., 0])
        split = (far_apart | one_has_ended).any(axis=1) & (points[right, 1] - points[left, 1] > min_width)
        if not split.any():
            break
        left = left[split]
        right = right[split]
        middle = len(points) + np.arange(split.sum())
        new = (points[left] + points[right]) / 2
        points = np.concatenate([points, new])
        states = np.concatenate([states, crossings_and_end(new)])
        left = np.append(left, middle)
        right = np.append(middle, right)
    order = np.lexsort((points[:, 1], -points[:, 0]))
    return points[order], states[order, :-1]
