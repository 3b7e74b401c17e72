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


@dataclass(frozen=True)
class Termination:
    """Why a step failed, or a family ended."""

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
        """Differs whenever the meaning of a vector does."""

    @property
    @abstractmethod
    def weights(self) -> np.ndarray:
        """Arclength is the square root of Σ weights·dz²."""

    @abstractmethod
    def vector(self, member: Member) -> np.ndarray:
        """A member on the present mesh."""

    @abstractmethod
    def system(self, plane: ArclengthConstraint, previous: np.ndarray) -> System:
        """The family's equations and the plane's. `previous` is a neighbour whose phase to keep."""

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
        """The unit tangent to the family at the member `z`, with a positive component along `forwards`."""
        normal = self.weights * forwards
        here, ahead = (
            self.system(ArclengthConstraint(z + by, normal), z)
            for by in (0.0, 1e-3 * forwards / np.abs(forwards).max())
        )
        difference = here.residual(z) - ahead.residual(z)
        tangent = here.factorise(z)(difference)
        return tangent / np.sqrt(tangent**2 @ self.weights)

    def adapt(self, member: Member) -> None:
        """Choose the mesh on which to look for a neighbour of `member`."""

    def correct(self, system: System, z: np.ndarray) -> Correction:
        """Solve one of this problem's systems from the guess `z`."""
        return newton(system, z, self.measures_error)

    def fall_back(self, residual: float) -> bool:
        """After Newton's method fails at `residual`, move to an easier mesh. Whether there is one."""
        return False

    def adjust_step(self, point: np.ndarray, tangent: np.ndarray, room: float) -> float:
        """An arclength within ±`room` of the predicted `point` at which a member is easier to find."""
        return 0.0

    def refine_for_poor_guess(self, member: Member) -> None:
        """As `adapt`, but for a rough guess, as in a hop."""
        self.adapt(member)

    def may_cross_gap(self, refusal: Termination, member: Member, previous: Member) -> bool:
        """Whether a family that stalls at `member`, after this refusal, may go on beyond a gap."""
        return True

    def reflected_guesses(self, members: Sequence[Member]) -> Iterator[tuple[Member, Member, Member]]:
        """Guesses beyond the gap at which these members stall, where the problem knows better than a polynomial.

        Each comes with a guess just behind it, and the member on this side that it most resembles.
        """
        return iter(())

    def explain(self, refusal: Termination, member: Member, previous: Member) -> Termination:
        """Why a family ends at `member`, given the last refusal."""
        return refusal
