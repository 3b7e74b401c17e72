"""Transfers between the orbits or tori of two coupled systems, with one burn on the section (Canalias 2007)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy.spatial import KDTree

from torusweep.connecting.correction import single_shooting
from torusweep.connecting.index import intersections
from torusweep.connecting.patches import Patches
from torusweep.errors import whole_number
from torusweep.manifolds.arcs import ManifoldArcs
from torusweep.manifolds.options import ManifoldSide
from torusweep.orbits.orbit import Orbit
from torusweep.tori.torus import Torus
from torusweep.transfers.leg_pair import CoupledLeg, LegPair
from torusweep.transfers.options import COUPLED_GRID
from torusweep.transfers.results import Transfers, tally_of
from torusweep.transfers.transfer import Columns

#: The largest gap on the section, in the outer system's Hill units: 150 m at the Earth. Each arc magnifies
#: rounding to a hundredth of that, and so Newton's method aims for a tenth.
TOLERANCE = 1e-7
TARGET_GAP = 0.1 * TOLERANCE

#: The number of phases at which an orbit's manifold is sampled.
_ORBIT_PHASES = 300
#: In Hill units. A cell with a longer edge is too large to be taken for flat, and is left out.
_MAX_EDGE = 0.3
#: A frozen leg's points come back from a correction the same to this many decimals, and so find their cells.
_CELL_DECIMALS = 9

#: In radians. Newton's method leaves copies of one transfer far closer than this in every phase.
_SAME_PHASE = 1e-4
#: A transfer on a grid stands for a valley if none within this many cells is cheaper. The cheapest are searched.
_VALLEY_CELLS = 2.5
_MAX_VALLEYS = 12
#: In radians. Minima are flat, so two searches of one end this far apart.
_SAME_MINIMUM = 0.05

# The search for the least burn of one valley.
#: The units in which SLSQP moves the phase along the orbit and the angle, and the most of them that it may move.
_UNITS = np.array([0.02, 0.2])
_MAX_MOVE = 25.0
#: SLSQP has one precision for the squared burn, in Hill units, and for the gaps. Those are scaled down, since the
#: rounding that each arc magnifies keeps them from it.
_PRECISION = 1e-9
_GAP_SCALE = 0.01
_MAX_ITERATIONS = 60
#: The steepest slope of the squared burn at a minimum. True ones leave under 1e-5, and a stalled search about 0.1.
_MAX_SLOPE = 1e-3


@dataclass(frozen=True)
class JoinedPoints:
    """The points of the inner and the outer manifold whose arcs join, with the `Transfers` attributes of the search."""

    inner: np.ndarray
    outer: np.ndarray
    tally: dict[str, int]
    phase_map: Columns


def coupled_transfers(
    departure: Orbit | Torus,
    arrival: Orbit | Torus,
    *,
    inner_deg: float | None = None,
    outer_deg: float | None = None,
    moon_deg: float | None = None,
    node_deg: float = 0.0,
    inclination_deg: float = 0.0,
    step_offs_km: float | Sequence[float | None] | None = None,
    grid: int = COUPLED_GRID,
) -> Transfers:
    """Find the one-burn transfers between orbits or tori of two nested systems, such as Earth-Moon and Sun-Earth.

    The departure's unstable manifold joins the arrival's stable one on a half-plane through the inner system's
    barycentre. The flight may be outwards or inwards.

    Parameters
    ----------
    departure, arrival : Orbit or Torus
        The two ends, in CR3BPs with units. One system must be the smaller body of the other.
    inner_deg : float, optional
        The half-plane's angle from +x in the inner frame, in degrees. Give either this or `moon_deg`.
    outer_deg : float, optional
        Its angle from +x in the outer frame, in degrees. By default it is 270 outwards and 90 inwards.
    moon_deg : float, optional
        The moon's angle past its ascending node at the crossing, in degrees.
    node_deg : float, default 0.0
        The angle of that node from +x in the outer frame, in degrees.
    inclination_deg : float, default 0.0
        The inclination of the inner system's plane to the outer one's, in degrees.
    step_offs_km : float or pair of float, optional
        How far from its source each leg starts, in km: one value, or those of the departure and the arrival. By
        default it is 4.08e-4 Hill radii.
    grid : int, default 48
        The number of phases at which each angle of a torus is sampled.

    Returns
    -------
    Transfers
        The transfers, cheapest first. With a torus they are local minima of the burn, and `phase_map` has the grid.

    Raises
    ------
    InputError
        If the systems cannot be coupled, or an end has no such manifold.

    References
    ----------
    Canalias (2007), chapter 5.
    """
    pair = LegPair.checked(
        departure,
        arrival,
        inner_deg=inner_deg,
        outer_deg=outer_deg,
        moon_deg=moon_deg,
        node_deg=node_deg,
        inclination_deg=inclination_deg,
        step_offs_km=step_offs_km,
    )
    return find_transfers(pair, whole_number("grid", grid, 4))


def find_transfers(pair: LegPair, grid: int = COUPLED_GRID) -> Transfers:
    """Find the transfers along a pair of legs, cheapest first."""
    joined = joined_points(pair, grid)
    order = np.argsort(pair.costs_mps(joined.inner, joined.outer))
    transfers = pair.transfers(joined.inner[order], joined.outer[order])
    return Transfers.of("coupled", transfers, tally=joined.tally, phase_map=joined.phase_map)


def joined_points(pair: LegPair, grid: int = COUPLED_GRID) -> JoinedPoints:
    """Find the points of both manifolds whose arcs join on the section.

    The cuts of two orbits cross at isolated points. A torus's cut covers an area, so the other leg is frozen on its
    grid, each of its points is joined to that area, and the cheapest are slid to local minima of the burn.
    """
    inner_leg, outer_leg = pair.legs
    if outer_leg.manifold.dimension == 2:
        inner_leg = replace(inner_leg, frozen=True)
    elif inner_leg.manifold.dimension == 2:
        outer_leg = replace(outer_leg, frozen=True)
    inner_arcs, inner_cut = _sampled_cut(inner_leg, "away", grid, pair.matched)
    outer_arcs, outer_cut = _sampled_cut(outer_leg, "towards", grid, pair.matched)
    tally = tally_of(np.concatenate([inner_arcs.fates, outer_arcs.fates]))

    inner, outer = _corrected(pair, (inner_leg, outer_leg), *intersections(inner_cut, outer_cut))
    distinct = _first_among_neighbours(pair, inner, outer, _SAME_PHASE)
    inner = inner[distinct]
    outer = outer[distinct]
    if not (inner_leg.frozen or outer_leg.frozen):
        return JoinedPoints(inner, outer, tally, {})

    costs_mps = pair.costs_mps(inner, outer)
    if inner_leg.frozen:
        phase_map = _phase_map(inner_arcs, inner, costs_mps)
    else:
        phase_map = _phase_map(outer_arcs, outer, costs_mps)
    inner, outer = _local_minima(pair, inner, outer, grid)
    return JoinedPoints(inner, outer, tally, phase_map)


def _sampled_cut(
    leg: CoupledLeg, side: ManifoldSide, grid: int, matched: np.ndarray
) -> tuple[ManifoldArcs, Patches]:
    """Follow a grid of arcs, and make patches of their `matched` components. A frozen leg's are mere points."""
    if leg.manifold.dimension == 2:
        points = leg.manifold.points(grid, grid, side)
        widths = np.array([1 / grid, 2 * np.pi / grid])
    else:
        points = leg.manifold.points(_ORBIT_PHASES, side=side)
        widths = np.array([1 / _ORBIT_PHASES])
    arcs = leg.shoot(points)
    if leg.frozen:
        widths = np.zeros(1)
        edges = np.zeros((len(arcs), 1, len(matched)))
    else:
        edges = (matched @ arcs.tangents[:, 0]).swapaxes(1, 2) * widths[:, None]
    kept = np.isfinite(arcs.crossing_times[:, 0]) & (np.abs(edges).max(axis=(1, 2)) < _MAX_EDGE)
    centres = arcs.crossings[kept, 0] @ matched.T
    return arcs, Patches(centres, edges[kept], arcs.points[kept], np.tile(widths, (kept.sum(), 1)))


def _phase_map(grid_arcs: ManifoldArcs, points: np.ndarray, costs_mps: np.ndarray) -> Columns:
    """Count the transfers from each arc of a frozen leg's grid, and find the cheapest. They start at `points`."""
    cell_of = {tuple(point.round(_CELL_DECIMALS)): cell for cell, point in enumerate(grid_arcs.points)}
    cells = np.array([cell_of[tuple(point.round(_CELL_DECIMALS))] for point in points], int)
    cheapest = np.full(len(grid_arcs), np.nan)
    np.fmin.at(cheapest, cells, costs_mps)
    theta0, theta1 = grid_arcs.phases.T
    counts = np.bincount(cells, minlength=len(grid_arcs))
    return {"theta0": theta0, "theta1": theta1, "transfers": counts, "dv_mps": cheapest}


def _corrected(
    pair: LegPair, legs: tuple[CoupledLeg, CoupledLeg], inner: np.ndarray, outer: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Find the points near these at which the gap on the section is closed. Those with none are dropped."""
    return single_shooting(legs, inner, outer, matched=pair.matched, target=TARGET_GAP, acceptable=TOLERANCE)


def _first_among_neighbours(
    pair: LegPair, inner: np.ndarray, outer: np.ndarray, radians: float
) -> np.ndarray:
    """Mark the rows that have no earlier row within `radians` in all their phases."""
    phases = np.nan_to_num(np.hstack([pair.inner.manifold.phases(inner), pair.outer.manifold.phases(outer)]))
    # Half a turn sets the two sides of a manifold apart.
    sides = np.where(np.column_stack([inner[:, 0], outer[:, 0]]) > 0, np.pi, 0.0)
    tree = KDTree(np.hstack([phases, sides]) % (2 * np.pi), boxsize=2 * np.pi)
    is_first = np.ones(len(inner), bool)
    is_first[tree.query_pairs(radians, p=np.inf, output_type="ndarray")[:, 1]] = False
    return is_first


def _cheapest_within(
    pair: LegPair, inner: np.ndarray, outer: np.ndarray, radians: float
) -> tuple[np.ndarray, np.ndarray]:
    """Keep the transfers that have no cheaper one within `radians`, cheapest first."""
    order = np.argsort(pair.costs_mps(inner, outer))
    kept = order[_first_among_neighbours(pair, inner[order], outer[order], radians)]
    return inner[kept], outer[kept]


def _local_minima(
    pair: LegPair, inner: np.ndarray, outer: np.ndarray, grid: int
) -> tuple[np.ndarray, np.ndarray]:
    """Find the least burn of each valley among the transfers on a grid. The cheapest stays even if it has none."""
    inner, outer = _cheapest_within(pair, inner, outer, _VALLEY_CELLS * 2 * np.pi / grid)
    candidates = [(inner[:1], outer[:1])]
    for start in zip(inner[:_MAX_VALLEYS], outer[:_MAX_VALLEYS], strict=True):
        minimum = _least_burn(pair.legs, start, pair.matched, pair.components[3:])
        if minimum:
            candidates.append(_corrected(pair, pair.legs, *minimum))
    inner, outer = (np.vstack(points) for points in zip(*candidates, strict=True))
    costs = pair.costs_mps(inner, outer)
    if len(costs) > 1 and costs[1:].min() <= costs[0]:
        # A true minimum is as cheap as the grid's best, which is then not needed.
        inner = inner[1:]
        outer = outer[1:]
    return _cheapest_within(pair, inner, outer, _SAME_MINIMUM)


class _LostArcError(Exception):
    """A trial arc did not reach the section."""


def _least_burn(
    legs: Sequence[CoupledLeg], points: Sequence[np.ndarray], matched: np.ndarray, burn: np.ndarray
) -> list[np.ndarray] | None:
    """Slide one point on each of two manifolds to the least burn nearby, by scipy's SLSQP.

    `matched` and `burn` are rows that take a jump in state to the gaps that must stay closed, and to the burn. The
    result is None if no minimum is reached, as when the burn falls all the way to the edge of a cut.
    """
    from scipy.linalg import null_space
    from scipy.optimize import minimize

    dimensions = [leg.manifold.dimension for leg in legs]
    units = np.concatenate([_UNITS[:count] for count in dimensions])

    def moved(x: Sequence[float]) -> list[np.ndarray]:
        """Shift the step-off points of both legs by the optimiser's variables.

        Phases stay unwrapped, since a finite step-off makes the cut jump where they wrap.
        """
        changes = np.split(np.array(x) * units, dimensions[:1])
        return [
            point + np.pad(change, (1, 2 - len(change)))
            for point, change in zip(points, changes, strict=True)
        ]

    @lru_cache(maxsize=1)
    def jump(*x: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the jump in state on the section, and its derivatives by x."""
        one, other = (leg.shoot(point[None]) for leg, point in zip(legs, moved(x), strict=True))
        difference = (other.crossings - one.crossings)[0, 0]
        if not np.isfinite(difference).all():
            raise _LostArcError
        return difference, np.hstack([-one.tangents[0, 0], other.tangents[0, 0]]) * units

    def squared_burn(x: np.ndarray) -> tuple[float, np.ndarray]:
        difference, slopes = jump(*x)
        change = burn @ difference
        return change @ change, 2 * change @ burn @ slopes

    rows = _GAP_SCALE * matched
    gaps = {"type": "eq", "fun": lambda x: rows @ jump(*x)[0], "jac": lambda x: rows @ jump(*x)[1]}
    try:
        result = minimize(
            squared_burn,
            np.zeros(len(units)),
            jac=True,
            method="SLSQP",
            bounds=[(-_MAX_MOVE, _MAX_MOVE)] * len(units),
            constraints=gaps,
            options={"ftol": _PRECISION, "maxiter": _MAX_ITERATIONS},
        )
    except _LostArcError:
        return None
    if not result.success or np.isclose(np.abs(result.x), _MAX_MOVE).any():
        return None
    # SLSQP also reports success when it stalls in a narrow valley.
    gradient = squared_burn(result.x)[1]
    free_directions = null_space(matched @ jump(*result.x)[1])
    if np.linalg.norm(gradient @ free_directions) > _MAX_SLOPE:
        return None
    return [leg.manifold.wrapped(point[None]) for leg, point in zip(legs, moved(result.x), strict=True)]
