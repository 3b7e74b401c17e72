"""What a one-parameter family must tell the continuation engine."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import Generic, Literal, TypeVar

import numpy as np

from torusweep.numerics.newton import Correction, System, newton

Member = TypeVar("Member")

#: Every reason for which a step fails, or a family, a branch or a search ends. Catalogs store them.
TerminationReason = Literal[
    "arrived",
    "bound",
    "closed",
    "closure",
    "collapse",
    "collision",
    "count",
    "escape",
    "extremum",
    "fold",
    "impact",
    "imported",
    "infeasible",
    "jump",
    "junction",
    "no_centre_mode",
    "no_convergence",
    "not_found",
    "not_started",
    "periapsis",
    "resonance",
    "stalled",
    "strayed",
    "stretch",
    "tolerance",
    "unresolved",
]

# How far the constraint is moved to find a tangent. It is linear, so this need only stand well above rounding.
_CONSTRAINT_SHIFT = 1e-3


@dataclass(frozen=True)
class Termination:
    """Why a family or a search ended, or why one step of it failed.

    Parameters
    ----------
    reason : str
        A word to filter by, such as "collision", "count" or "resonance". `TerminationReason` lists them all,
        and a catalog stores it as `end_reason`.
    detail : str
        The same in a sentence.
    hard_limit : bool, default False
        Whether a shorter step would not get much further, so that continuation cuts its step harder.

    Attributes
    ----------
    reason, detail, hard_limit
        As given.
    """

    reason: TerminationReason
    detail: str
    hard_limit: bool = False

    def __str__(self) -> str:
        return f"{self.reason}: {self.detail}"


@dataclass(frozen=True)
class Retry(Generic[Member]):
    """The problem has refined its mesh, and asks for `draft` to be corrected on the new one."""

    draft: Member


@dataclass(frozen=True)
class ArclengthConstraint:
    """The equation normal·(z - point) = 0, which picks one member of the family."""

    point: np.ndarray
    normal: np.ndarray


class Problem(ABC, Generic[Member]):
    """A family whose members, whatever they are, can be written as vectors on a mesh that may change."""

    #: Whether the `weights` follow the members, so that arclength is relative.
    rescales = False
    #: Whether `accept_step` measures a member's error, so that Newton's last step needs no check.
    measures_error = False

    @property
    @abstractmethod
    def mesh(self) -> Hashable:
        """The present discretisation, which differs whenever the meaning of a vector does."""

    @property
    @abstractmethod
    def weights(self) -> np.ndarray:
        """The metric of arclength, which is the square root of Σ weights·dz²."""

    @abstractmethod
    def vector(self, member: Member) -> np.ndarray:
        """Write a member as a vector of unknowns on the present mesh."""

    @abstractmethod
    def system(self, constraint: ArclengthConstraint, previous: np.ndarray) -> System:
        """Build the family's equations, with the constraint. `previous` is a neighbour whose phase to keep."""

    @abstractmethod
    def accept_step(self, z: np.ndarray, previous: Member) -> Member | Retry[Member] | Termination:
        """Turn a converged vector into a member, if it is a true and accurate one."""

    def accept_solution(
        self, system: System, z: np.ndarray, previous: Member
    ) -> Member | Retry[Member] | Termination:
        """Judge the solution `z` of `system`, one of this problem's own. The engine calls this.

        Override it to spare `accept_step` work that solving the system has done already.
        """
        return self.accept_step(z, previous)

    def tangent(self, z: np.ndarray, forwards: np.ndarray) -> np.ndarray:
        """Find the unit tangent to the family at the member `z`, with a positive component along `forwards`."""
        normal = self.weights * forwards
        shift = _CONSTRAINT_SHIFT * forwards / np.abs(forwards).max()
        ahead = self.system(ArclengthConstraint(z + shift, normal), z)
        here = self.system(ArclengthConstraint(z, normal), z)
        difference = here.residual(z) - ahead.residual(z)
        tangent = here.factorise(z)(difference)
        return tangent / np.sqrt(tangent**2 @ self.weights)

    def adapt(self, member: Member) -> None:
        """Choose the mesh on which to look for a neighbour of `member`."""

    def correct(self, system: System, z: np.ndarray) -> Correction:
        """Solve one of this problem's systems from the guess `z`."""
        return newton(system, z, trusting=self.measures_error)

    def fall_back(self, residual: float) -> bool:
        """Move to an easier mesh after Newton's method fails at `residual`, and tell whether there is one.

        The system that failed is the last that `system` gave: no caller builds another before it asks.
        """
        return False

    def adjust_step(self, point: np.ndarray, tangent: np.ndarray, room: float) -> float:
        """Choose an arclength within ±`room` of the predicted `point` at which a member is easier to find."""
        return 0.0

    def refine_for_poor_guess(self, member: Member) -> None:
        """Choose the mesh on which to correct a rough guess near `member`, such as one beyond a gap."""
        self.adapt(member)

    def may_cross_gap(self, termination: Termination, member: Member, previous: Member) -> bool:
        """Tell whether a family that stalls at `member`, for this reason, may go on beyond a gap."""
        return True

    def reflected_guesses(self, members: Sequence[Member]) -> Iterator[tuple[Member, Member, Member]]:
        """Guess members beyond the gap at which these stall, where the problem knows better than a polynomial.

        Each comes with a guess just behind it, and the member on this side that it most resembles.
        """
        return iter(())

    def explain(self, termination: Termination, member: Member, previous: Member) -> Termination:
        """Say why a family ends at `member`, given why its last step failed."""
        return termination
