"""Coupled planar transfers that need no burn, and their families over the two energies (Canalias 2007)."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import islice

import numpy as np

from torusweep.errors import ConvergenceError, InputError, whole_number
from torusweep.numerics.continuation import Continuation, Steps
from torusweep.numerics.dense import lu_solver
from torusweep.numerics.newton import Solve
from torusweep.numerics.problem import ArclengthConstraint, Problem, Termination
from torusweep.orbits.orbit import Orbit
from torusweep.transfers.coupled import TOLERANCE, Pair, coupled_pair, meetings
from torusweep.transfers.coupling import Side
from torusweep.transfers.results import Transfers

# A vector holds the two laps, the two Jacobi constants in squared Hill speeds, and the burn.
_OUTER_ENERGY, _BURN = 3, 4
_STEPS = Steps(first=0.01, largest=0.12, smallest=2e-3)
_MAX_STEPS, _DIFFERENCE = 40, 1e-5


class _Matches(Problem[np.ndarray]):
    """The transfers in which one unknown, `held`, keeps its value in `start`."""

    def __init__(self, pair: Pair, signs: Sequence[float]) -> None:
        self._pair, self._signs, self.held, self.start = pair, signs, _OUTER_ENERGY, np.zeros(5)
        self._known: list[dict[float, Side]] = [{0.0: side} for side in pair.sides]
        self._side_at = lru_cache(maxsize=8)(self._nearest_moved)

    @property
    def mesh(self) -> Hashable:
        return None

    @property
    def weights(self) -> np.ndarray:
        return np.ones(5)

    def _nearest_moved(self, k: int, energy: float) -> Side:
        first = self._pair.sides[k].manifold
        nearest = self._known[k][min(self._known[k], key=lambda known: abs(known - energy))]
        return nearest.at_energy(first.jacobi + energy * first.model.hill_speed**2)

    def at(self, z: np.ndarray) -> tuple[Pair, list[np.ndarray]]:
        inner, outer = (self._side_at(k, float(z[2 + k])) for k in range(2))
        points = [
            side.manifold.wrapped(np.array([[sign, lap, 0.0]]))
            for side, sign, lap in zip((inner, outer), self._signs, z, strict=False)
        ]
        return replace(self._pair, inner=inner, outer=outer), points

    def gaps(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The gaps on the section, less the burn, and their derivatives by the laps."""
        try:
            pair, points = self.at(z)
        except (ConvergenceError, InputError):
            return np.full(3, np.nan), np.full((3, 2), np.nan)
        (one, other), rows = (
            (side.shoot(point) for side, point in zip(pair.sides, points, strict=True)),
            pair.components[[0, 3, 4]],
        )
        return rows @ (other.crossings - one.crossings)[0, 0] - [0, 0, z[_BURN]], rows @ np.hstack(
            [-one.tangents[0, 0], other.tangents[0, 0]]
        )

    def vector(self, member: np.ndarray) -> np.ndarray:
        return member

    def system(self, plane: ArclengthConstraint, previous: np.ndarray) -> "_System":
        return _System(self, plane)

    def accept_step(self, z: np.ndarray, previous: np.ndarray) -> np.ndarray | Termination:
        for k, side in enumerate(self.at(z)[0].sides):
            self._known[k][float(z[2 + k])] = side
        return z

    def leaving(self, start: np.ndarray, held: int, course: np.ndarray) -> Continuation[np.ndarray]:
        self.start, self.held = start, held
        return Continuation(self, start - 1e-4 * self.tangent(start, course), start, _STEPS)


class _System:
    target, acceptable = 0.1 * TOLERANCE, TOLERANCE

    def __init__(self, problem: _Matches, plane: ArclengthConstraint) -> None:
        self._problem, self._plane = problem, plane

    def residual(self, z: np.ndarray) -> np.ndarray:
        return np.append(
            self._problem.gaps(z)[0],
            [(z - self._problem.start)[self._problem.held], self._plane.normal @ (z - self._plane.point)],
        )

    def factorise(self, z: np.ndarray) -> Solve:
        (gaps, slopes), units = self._problem.gaps(z), np.eye(5)
        by_energy = [
            (gaps - self._problem.gaps(z - _DIFFERENCE * unit)[0]) / _DIFFERENCE for unit in units[2:4]
        ]
        return lu_solver(
            np.vstack(
                [
                    np.column_stack([slopes, *by_energy, [0, 0, -1]]),
                    units[self._problem.held],
                    self._plane.normal,
                ]
            )
        )


def zero_cost_transfers(
    departure: Orbit,
    arrival: Orbit,
    *,
    inner_deg: float | None = None,
    outer_deg: float | None = None,
    moon_deg: float | None = None,
    node_deg: float = 0.0,
    inclination_deg: float = 0.0,
    step_offs_km: float | Sequence[float | None] | None = None,
    members: int = 0,
) -> Transfers:
    """As `coupled_transfers`, but the inner orbit's energy moves until there is no burn.

    With `members`, each is continued that many steps both ways, as both energies change.
    """
    pair = coupled_pair(
        departure, arrival, inner_deg, outer_deg, moon_deg, node_deg, inclination_deg, step_offs_km
    )
    members = whole_number("members", members, 0)
    if not pair.planar:
        raise InputError(
            "only transfers between planar orbits in one plane can be made free by a change of energy"
        )
    inner, outer, _, tally = meetings(pair)
    found, seen = [], list[np.ndarray]()
    for one, other in zip(inner, outer, strict=True):
        problem, z = _Matches(pair, (one[0], other[0])), np.array([one[1], other[1], 0, 0, 0])
        z[_BURN] = problem.gaps(z)[0][2]
        if (free := _without_burn(problem, z)) is None:
            tally["failed"] += 1
        elif not any(abs(free[2] - known[2]) < 1e-6 for known in seen):
            seen.append(free)
            back, forth = (
                list(islice(problem.leaving(free, _BURN, side * np.eye(5)[_OUTER_ENERGY]), members))
                for side in (-1, 1)
            )
            for member in (*back[::-1], free, *forth):
                moved, points = problem.at(member)
                (transfer,) = moved.transfers(points[0], points[1], "zero-cost")
                found.append(replace(transfer, family_number=len(seen) - 1))
    return Transfers.of("zero-cost", found, tally=tally) if found else Transfers({}, tally)


def _without_burn(problem: _Matches, z: np.ndarray) -> np.ndarray | None:
    row = np.eye(5)[_BURN]
    path = problem.leaving(z, _OUTER_ENERGY, -z[_BURN] * row)
    for member in islice(path, _MAX_STEPS):
        if member[_BURN] * z[_BURN] <= 0:
            found = path.land(lambda: row, 0.0, len(path.members) - 1)
            return None if isinstance(found, Termination) else found
    return None
