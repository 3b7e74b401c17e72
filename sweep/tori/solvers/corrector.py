"""Correcting one torus, outside any continuation."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from torusweep.numerics.newton import Correction, newton
from torusweep.numerics.problem import ArclengthConstraint, Retry, Termination
from torusweep.tori.solvers.gmos import GMOSSystem
from torusweep.tori.solvers.problem import TorusProblem
from torusweep.tori.torus import Torus


@dataclass(frozen=True)
class Solution:
    """A corrected torus, with the `system` that it solves and the result of Newton's method on that."""

    torus: Torus
    system: GMOSSystem
    correction: Correction

    def neighbours(self, step: float) -> list[tuple[Torus, Torus]]:
        """For the constraint and then each hold, the tori at which its level is `step` higher and lower.

        They lie on the exact tangents, for central differences, and are not corrected.
        """
        z = self.correction.z
        mesh = self.system.mesh
        model = self.torus.model
        return [
            (mesh.torus(model, z + step * tangent), mesh.torus(model, z - step * tangent))
            for tangent in self.system.level_derivatives(self.system.factorise(z))
        ]


def correct_torus(
    problem: TorusProblem,
    guess: Torus,
    previous: Torus,
    constraint_at: Callable[[np.ndarray], ArclengthConstraint],
    max_correction: float | None = None,
) -> Solution | Termination:
    """Correct a guess by Newton's method, refining the mesh until the torus is accurate.

    Parameters
    ----------
    problem : TorusProblem
        The holds and the accuracy.
    guess : Torus
        The start, whose phases are kept.
    previous : Torus
        A true torus nearby, against which a collapse is judged.
    constraint_at : callable
        Gives the constraint that picks the torus, from the guess's vector on the mesh of the moment.
    max_correction : float, optional
        The longest correction, in arclength, that is trusted to stay on the family.
    """
    while True:
        z = problem.vector(guess)
        system = problem.system(constraint_at(z), z)
        result = newton(system, z, trusting=True)
        if not result.converged:
            if problem.fall_back(result.residual):
                continue
            return Termination(
                "no_convergence", f"Newton's method stopped at a residual of {result.residual:.1e}"
            )
        if max_correction is not None and (result.z - z) ** 2 @ problem.weights > max_correction**2:
            return Termination("jump", "the correction strayed far enough to reach another family")
        verdict = problem.accept_solution(system, result.z, previous)
        if isinstance(verdict, Termination):
            return verdict
        if not isinstance(verdict, Retry):
            return Solution(verdict, system, result)
        guess = verdict.draft
