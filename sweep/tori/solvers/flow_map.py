"""The linearised invariance equation, solved in N log N (after Haro and Mondelo 2021).

In a frame of the torus's tangents, its hyperbolic bundles and the tangents' conjugates, the linear flow is
triangular with a constant diagonal, so each harmonic is solved for alone. That is exact only on a true torus,
and on a grid fine enough for products not to alias. Hence the grid is finer than the harmonics that are kept.
"""

import numpy as np

from torusweep.kernels.tori.collocation import inverses
from torusweep.tori.analysis.normal import NormalPlane
from torusweep.tori.solvers.condensed import Condensed, CondensedSolve


def flow_map_solver(
    system: Condensed, tangents: np.ndarray, form: np.ndarray, kept: tuple[int, ...]
) -> CondensedSolve | None:
    """`tangents`, of shape (nodes, states, angles), are at θ - rho/2. None if the torus has no such frame."""
    half, grid, rho = system.half, system.half.grid, system.rho
    size, angles = tangents.shape[1:]
    mirrored = _Mirrored(system, form)
    stms, normal, multipliers = mirrored.stms, np.empty((grid.size, size, 0)), []
    if size > 2 * angles:
        if (size, angles) != (6, 2):
            return None
        if not (
            bundles := NormalPlane(grid, tangents.swapaxes(1, 2), stms, rho[0], form, rough=True).bundles(
                grid
            )
        ):
            return None
        normal, multipliers = np.stack([b.vectors for b in bundles], axis=-1), [b.multiplier for b in bundles]

    def completed(known: np.ndarray) -> np.ndarray:
        along = known[..., :angles]
        conjugates = np.linalg.inv(form) @ along @ inverses(along.swapaxes(1, 2) @ along)
        return np.concatenate([known, conjugates], axis=2)

    known = np.concatenate([tangents, normal], axis=2)
    frame, inverse_ahead = completed(known), inverses(np.ascontiguousarray(completed(grid.shift(known, rho))))
    if not np.isfinite(inverse_ahead).all():
        return None
    twist = inverse_ahead[:, :-angles] @ (stms @ frame[..., -angles:])
    gains = grid.cohomological_gains(rho, [1.0] * angles + multipliers)[..., None]
    ahead = grid.shift_gains(rho / 2, kept)[..., None, None]

    def respond(
        gaps: np.ndarray, actions: np.ndarray | float = 0.0, phases: np.ndarray | float = 0.0
    ) -> tuple[np.ndarray, np.ndarray]:
        """For each column of gaps: the change of the curve, and the means that no change can remove."""
        parts = inverse_ahead @ gaps
        conjugate = grid.filtered(parts[:, -angles:], gains[..., :1, :]) + actions
        rest = parts[:, :-angles] - twist @ conjugate
        others = grid.filtered(rest, gains)
        others[:, :angles] += phases
        change = grid.filtered(frame @ np.concatenate([others, conjugate], axis=1), ahead)
        if half.symmetric:
            return (change + half.signs[:, None] * change[grid.opposite]) / 2, rest[:, :angles].mean(axis=0)
        return change, np.concatenate([rest[:, :angles], parts[:, -angles:]], axis=1).mean(axis=0)

    # The unknown numbers are the scalars, the mean actions and, without symmetry, the mean phases.
    scalars, means = len(system.corner), angles * (1 if half.symmetric else 2)
    forcing, corner = np.zeros((grid.size, size, scalars + means)), np.zeros((scalars, scalars + means))
    forcing[..., :scalars], corner[:, :scalars] = -mirrored.whole(system.columns), system.corner
    free = np.eye(2 * angles, scalars + means, scalars)
    changes, obstructions = respond(forcing, free[:angles], free[angles:])
    rows = system.rows.reshape(scalars, -1)
    inverse = np.linalg.inv(np.vstack([obstructions, rows @ changes.reshape(rows.shape[1], -1) + corner]))

    def solve(gaps: np.ndarray, border: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        change, obstruction = respond(mirrored.whole(gaps[..., None]))
        numbers = inverse @ np.append(-obstruction, border - rows @ change.ravel())
        return change[..., 0] + changes @ numbers, numbers[:scalars]

    return solve


class _Mirrored:
    """The equations at all nodes. At a node's mirror they are its own, carried backwards and reflected."""

    def __init__(self, system: Condensed, form: np.ndarray) -> None:
        self._half, self.stms = system.half, system.stms
        if self._half.symmetric:
            self._back = self._half.reflected_inverses(system.stms, form)
            self.stms = self._half.expand(system.stms, self._back * self._half.signs)

    def whole(self, gaps: np.ndarray) -> np.ndarray:
        return self._half.expand(gaps, -self._back @ gaps) if self._half.symmetric else gaps
