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
from torusweep.transfers.coupled import TARGET_GAP, TOLERANCE, joined_points
from torusweep.transfers.leg_pair import CoupledLeg, LegPair
from torusweep.transfers.results import Transfers
from torusweep.transfers.transfer import Transfer

# A vector holds the phase on the inner and the outer leg, the change of each one's Jacobi constant in its squared
# Hill speeds, and the burn across the section in the outer system's Hill speeds.
_PHASES = slice(0, 2)
_INNER_ENERGY = 2
_OUTER_ENERGY = 3
_ENERGIES = (_INNER_ENERGY, _OUTER_ENERGY)
_BURN = 4
_UNIT_VECTORS = np.eye(5)
#: The rows of `LegPair.components` for a planar transfer: the position, and the velocity along and across the section.
_PLANAR_COMPONENTS = [0, 3, 4]

_STEPS = Steps(first=0.01, largest=0.12, smallest=2e-3)
#: The arclength from the start to a made-up member behind it, which gives the continuation its direction.
_SEED_STEP = 1e-4
#: A transfer whose burn has not changed sign in this many steps is counted as failed.
_MAX_STEPS = 40
#: The step in energy of a finite difference. It is taken towards larger orbits, which are sure to exist.
_ENERGY_DIFFERENCE = 1e-5
#: Two zero-cost transfers whose inner energies are this close are one, reached from two starts.
_SAME_ENERGY = 1e-6


class _TransferProblem(Problem[np.ndarray]):
    """The planar coupled transfers on given sides of two manifolds, in which one unknown is held."""

    def __init__(self, pair: LegPair, sides: Sequence[float]) -> None:
        self._pair = pair
        self._sides = sides
        self._held = _OUTER_ENERGY
        self._held_value = 0.0
        self._known_legs: list[dict[float, CoupledLeg]] = [{0.0: leg} for leg in pair.legs]
        # Newton's method comes back to the energies of a residual and its finite differences.
        self._leg_at = lru_cache(maxsize=8)(self._move_leg)

    @property
    def mesh(self) -> Hashable:
        """None, since a vector always means the same."""
        return None

    @property
    def weights(self) -> np.ndarray:
        """The weights of arclength, in which all the unknowns count alike."""
        return np.ones(len(_UNIT_VECTORS))

    def _move_leg(self, which: int, energy: float) -> CoupledLeg:
        """Move the nearest known inner leg, or with `which` = 1 outer leg, to this energy."""
        known = self._known_legs[which]
        nearest = known[min(known, key=lambda each: abs(each - energy))]
        first = self._pair.legs[which].manifold
        return nearest.at_energy(first.jacobi + energy * first.model.hill_speed**2)

    def _pair_at(self, z: np.ndarray) -> LegPair:
        """Return the legs at a vector's energies."""
        inner = self._leg_at(0, float(z[_INNER_ENERGY]))
        outer = self._leg_at(1, float(z[_OUTER_ENERGY]))
        return replace(self._pair, inner=inner, outer=outer)

    def _points(self, pair: LegPair, z: np.ndarray) -> list[np.ndarray]:
        """Return a vector's point on each manifold, as an array of one row."""
        return [
            leg.manifold.wrapped(np.array([[side, phase, 0.0]]))
            for leg, side, phase in zip(pair.legs, self._sides, z[_PHASES], strict=True)
        ]

    def transfer(self, z: np.ndarray) -> Transfer:
        """Make the transfer of a vector that has no burn."""
        pair = self._pair_at(z)
        inner, outer = self._points(pair, z)
        return pair.transfers(inner, outer, "zero-cost")[0]

    def gaps(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the gaps on the section, less the burn, and their derivatives by the phases. They may be NaN."""
        try:
            pair = self._pair_at(z)
        except (ConvergenceError, InputError):
            return np.full(3, np.nan), np.full((3, 2), np.nan)
        inner, outer = (leg.shoot(point) for leg, point in zip(pair.legs, self._points(pair, z), strict=True))
        rows = pair.components[_PLANAR_COMPONENTS]
        gaps = rows @ (outer.crossings - inner.crossings)[0, 0] - [0, 0, z[_BURN]]
        return gaps, rows @ np.hstack([-inner.tangents[0, 0], outer.tangents[0, 0]])

    def vector(self, member: np.ndarray) -> np.ndarray:
        """Return a member's vector, which is the member itself."""
        return member

    def system(self, constraint: ArclengthConstraint, previous: np.ndarray) -> "_TransferEquations":
        """Return the equations of the member that satisfies a constraint."""
        return _TransferEquations(self, constraint, self._held, self._held_value)

    def accept_step(self, z: np.ndarray, previous: np.ndarray) -> np.ndarray | Termination:
        """Accept a converged vector, and keep its legs as the starts for neighbouring energies."""
        for known, energy, leg in zip(self._known_legs, _ENERGIES, self._pair_at(z).legs, strict=True):
            known[float(z[energy])] = leg
        return z

    def continuation(self, start: np.ndarray, held: int, direction: np.ndarray) -> Continuation[np.ndarray]:
        """Start a continuation in which the unknown `held` keeps its value. It takes the place of any earlier one."""
        self._held = held
        self._held_value = start[held]
        return Continuation(self, start - _SEED_STEP * self.tangent(start, direction), start, _STEPS)


class _TransferEquations:
    """The legs join but for the burn, one unknown is held, and the vector satisfies an arclength constraint."""

    target = TARGET_GAP
    acceptable = TOLERANCE

    def __init__(
        self, problem: _TransferProblem, constraint: ArclengthConstraint, held: int, held_value: float
    ) -> None:
        self._problem = problem
        self._constraint = constraint
        self._held = held
        self._held_value = held_value

    def residual(self, z: np.ndarray) -> np.ndarray:
        """Return the gaps on the section, and then those of the held unknown and the constraint."""
        gaps, _ = self._problem.gaps(z)
        off_constraint = self._constraint.normal @ (z - self._constraint.point)
        return np.append(gaps, [z[self._held] - self._held_value, off_constraint])

    def factorise(self, z: np.ndarray) -> Solve:
        """Return a solver for Newton's step."""
        gaps, by_phases = self._problem.gaps(z)
        by_energies = []
        for energy in _ENERGIES:
            moved_gaps, _ = self._problem.gaps(z - _ENERGY_DIFFERENCE * _UNIT_VECTORS[energy])
            by_energies.append((gaps - moved_gaps) / _ENERGY_DIFFERENCE)
        by_burn = [0, 0, -1]
        jacobian = np.column_stack([by_phases, *by_energies, by_burn])
        return lu_solver(np.vstack([jacobian, _UNIT_VECTORS[self._held], self._constraint.normal]))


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
    """Find transfers with no burn between planar orbits of two nested systems, by changing the inner orbit's energy.

    Each of the `coupled_transfers` is continued along the inner orbit's family until its burn vanishes.

    Parameters
    ----------
    departure, arrival : Orbit
        Planar orbits of two CR3BPs with units. One system must be the smaller body of the other.
    inner_deg : float, optional
        The angle from +x in the inner frame of the half-plane on which the legs join, in degrees. Give either this
        or `moon_deg`.
    outer_deg : float, optional
        Its angle from +x in the outer frame, in degrees. By default it is 270 outwards and 90 inwards.
    moon_deg : float, optional
        The moon's angle past `node_deg` at the crossing, in degrees.
    node_deg : float, default 0.0
        The angle from +x in the outer frame from which `moon_deg` counts, in degrees.
    inclination_deg : float, default 0.0
        The inclination of the inner system's plane, in degrees, which must be zero.
    step_offs_km : float or pair of float, optional
        How far from its orbit each leg starts, in km: one value, or those of the departure and the arrival. By
        default it is 4.08e-4 Hill radii.
    members : int, default 0
        The number of steps for which each transfer is then continued both ways, as both energies change.

    Returns
    -------
    Transfers
        The transfers, in order along each family. `family_number` tells the families apart.

    Raises
    ------
    InputError
        If the systems cannot be coupled, or the orbits are not in one plane.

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
    members = whole_number("members", members, 0)
    if not pair.is_planar:
        raise InputError(
            "only transfers between planar orbits in one plane can be made free by a change of energy"
        )
    joined = joined_points(pair)
    tally = dict(joined.tally)
    found: list[Transfer] = []
    family_energies: list[float] = []
    for (inner_side, inner_phase, _), (outer_side, outer_phase, _) in zip(
        joined.inner, joined.outer, strict=True
    ):
        problem = _TransferProblem(pair, (inner_side, outer_side))
        free = _without_burn(problem, inner_phase, outer_phase)
        if free is None:
            tally["failed"] += 1
        elif not any(abs(free[_INNER_ENERGY] - energy) < _SAME_ENERGY for energy in family_energies):
            family = _family_through(problem, free, members)
            found += [replace(problem.transfer(z), family_number=len(family_energies)) for z in family]
            family_energies.append(free[_INNER_ENERGY])
    return Transfers.of("zero-cost", found, tally=tally) if found else Transfers({}, tally)


def _without_burn(problem: _TransferProblem, inner_phase: float, outer_phase: float) -> np.ndarray | None:
    """Continue a transfer, with the outer energy held, to where its burn is zero. Return None if it gets nowhere."""
    start = np.array([inner_phase, outer_phase, 0, 0, 0])
    gaps, _ = problem.gaps(start)
    start[_BURN] = gaps[-1]
    burn_axis = _UNIT_VECTORS[_BURN]
    path = problem.continuation(start, held=_OUTER_ENERGY, direction=-start[_BURN] * burn_axis)
    for member in islice(path, _MAX_STEPS):
        if member[_BURN] * start[_BURN] <= 0:
            found = path.land(lambda: burn_axis, 0.0, len(path.members) - 1)
            return None if isinstance(found, Termination) else found
    return None


def _family_through(problem: _TransferProblem, free: np.ndarray, members: int) -> list[np.ndarray]:
    """Continue a zero-cost transfer for up to `members` steps each way, and list the vectors in order."""
    outer_energy_axis = _UNIT_VECTORS[_OUTER_ENERGY]
    back = list(islice(problem.continuation(free, held=_BURN, direction=-outer_energy_axis), members))
    forth = list(islice(problem.continuation(free, held=_BURN, direction=outer_energy_axis), members))
    return [*reversed(back), free, *forth]
