"""The linearised invariance equation, solved in N log N (after Haro and Mondelo 2021).

In a frame of the torus's tangents, its hyperbolic bundles and the tangents' conjugates, the linear flow is
triangular with a constant diagonal, so each harmonic is solved for alone. That is exact only on a true torus,
and on a grid fine enough for products not to alias. Hence the grid is finer than the harmonics that are kept.
"""

import numpy as np

from torusweep.kernels.tori.collocation import inverses
from torusweep.numerics.fourier import Grid
from torusweep.tori.analysis.normal import NormalPlane
from torusweep.tori.solvers.condensed import CondensedJacobian, CondensedSolve


def flow_map_solver(
    jacobian: CondensedJacobian, tangents: np.ndarray, form: np.ndarray, kept: tuple[int, ...]
) -> CondensedSolve | None:
    """Invert the Jacobian harmonic by harmonic, or give None if the torus has no frame in which to do so.

    Parameters
    ----------
    jacobian : CondensedJacobian
        On the oversampled grid.
    tangents : ndarray of shape (nodes, states, angles)
        The torus's tangents at θ - rho/2.
    form : ndarray
        The symplectic form.
    kept : tuple of int
        The node counts whose harmonics the curve may have.
    """
    reduced = jacobian.reduced
    grid = reduced.grid
    rho = jacobian.rho
    size, angles = tangents.shape[1:]
    equations = _ExpandedEquations(jacobian, form)
    bundles = _hyperbolic_bundles(grid, tangents, equations.stms, rho, form)
    if bundles is None:
        return None
    normal, multipliers = bundles

    def with_conjugates(known: np.ndarray) -> np.ndarray:
        along = known[..., :angles]
        conjugates = np.linalg.inv(form) @ along @ inverses(along.swapaxes(1, 2) @ along)
        return np.concatenate([known, conjugates], axis=2)

    known = np.concatenate([tangents, normal], axis=2)
    frame = with_conjugates(known)
    inverse_ahead = inverses(np.ascontiguousarray(with_conjugates(grid.shift(known, rho))))
    if not np.isfinite(inverse_ahead).all():
        return None
    twist = inverse_ahead[:, :-angles] @ (equations.stms @ frame[..., -angles:])
    gains = grid.cohomological_gains(rho, [1.0] * angles + multipliers)[..., None]
    half_shift = grid.shift_gains(rho / 2, kept)[..., None, None]

    def respond(
        gaps: np.ndarray, actions: np.ndarray | float = 0.0, phases: np.ndarray | float = 0.0
    ) -> tuple[np.ndarray, np.ndarray]:
        """Solve for the change of the curve that closes each column of gaps, and the means that it must leave."""
        parts = inverse_ahead @ gaps
        conjugate = grid.filtered(parts[:, -angles:], gains[..., :1, :]) + actions
        rest = parts[:, :-angles] - twist @ conjugate
        others = grid.filtered(rest, gains)
        others[:, :angles] += phases
        change = grid.filtered(frame @ np.concatenate([others, conjugate], axis=1), half_shift)
        if reduced.symmetric:
            symmetrised = (change + reduced.signs[:, None] * change[grid.opposite]) / 2
            return symmetrised, rest[:, :angles].mean(axis=0)
        return change, np.concatenate([rest[:, :angles], parts[:, -angles:]], axis=1).mean(axis=0)

    # The unknown numbers are the scalars, the mean actions and, without symmetry, the mean phases.
    scalars = len(jacobian.corner)
    means = angles if reduced.symmetric else 2 * angles
    unit_gaps = np.zeros((grid.size, size, scalars + means))
    unit_gaps[..., :scalars] = -equations.expand(jacobian.columns)
    corner = np.zeros((scalars, scalars + means))
    corner[:, :scalars] = jacobian.corner
    unit_means = np.eye(2 * angles, scalars + means, scalars)
    changes, obstructions = respond(unit_gaps, unit_means[:angles], unit_means[angles:])
    rows = jacobian.rows.reshape(scalars, -1)
    inverse = np.linalg.inv(np.vstack([obstructions, rows @ changes.reshape(rows.shape[1], -1) + corner]))

    def solve(gaps: np.ndarray, border: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        change, obstruction = respond(equations.expand(gaps[..., None]))
        numbers = inverse @ np.append(-obstruction, border - rows @ change.ravel())
        return change[..., 0] + changes @ numbers, numbers[:scalars]

    return solve


def _hyperbolic_bundles(
    grid: Grid, tangents: np.ndarray, stms: np.ndarray, rho: np.ndarray, form: np.ndarray
) -> tuple[np.ndarray, list[float]] | None:
    """The normal directions at each node, as columns, and their multipliers; None unless all are hyperbolic."""
    size, angles = tangents.shape[1:]
    if size <= 2 * angles:
        return np.empty((grid.size, size, 0)), []
    if (size, angles) != (6, 2):
        return None
    bundles = NormalPlane(grid, tangents.swapaxes(1, 2), stms, rho[0], form, rough=True).bundles(grid)
    if not bundles:
        return None
    return np.stack([each.vectors for each in bundles], axis=-1), [each.multiplier for each in bundles]


class _ExpandedEquations:
    """The equations at all nodes. At a node's mirror they are its own, flown backwards and reflected."""

    def __init__(self, jacobian: CondensedJacobian, form: np.ndarray) -> None:
        self._reduced = jacobian.reduced
        self.stms = jacobian.stms
        if self._reduced.symmetric:
            self._backwards = self._reduced.reflected_inverses(jacobian.stms, form)
            self.stms = self._reduced.expand(jacobian.stms, self._backwards * self._reduced.signs)

    def expand(self, gaps: np.ndarray) -> np.ndarray:
        """Right-hand sides at all nodes, from those at the independent ones."""
        if self._reduced.symmetric:
            return self._reduced.expand(gaps, -self._backwards @ gaps)
        return gaps
