"""Time reversal, which halves the nodes to integrate and the unknowns to solve for.

If S reverses the flow and u(-θ) = S u(θ), invariance at θ implies invariance at -θ - rho. So on a grid
centred at -rho/2, half of the nodes decide the rest.
"""

from functools import cache

import numpy as np

from torusweep.models.model import Model
from torusweep.numerics.fourier import Grid
from torusweep.orbits.symmetry import Signs, sign_changes


def reversor_of(model: Model, grid: Grid, curve: np.ndarray) -> Signs | None:
    """The S with u(-θ) = S u(θ), if there is one."""
    for signs in sign_changes(model, curve[0], -1):
        if np.abs(curve[grid.opposite] - signs * curve).max() <= 1e-7 * np.ptp(curve, axis=0).max() + 1e-11:
            return signs
    return None


class Half:
    """The nodes of a grid that decide the others: all of them where there are no `signs`."""

    def __init__(self, grid: Grid, signs: Signs | None) -> None:
        self.grid, self.symmetric = grid, signs is not None
        self.signs = np.array(signs or 0.0)
        everything = np.arange(grid.size)
        self.nodes = everything[everything <= grid.opposite] if signs else everything
        self.mirrors = grid.opposite[self.nodes]

    def fold(self, rows: np.ndarray) -> np.ndarray:
        """Linear forms on whole curves, (..., nodes, states), as forms on the deciding nodes."""
        if not self.symmetric:
            return rows
        return rows.take(self.nodes, axis=-2) + self.signs * rows.take(self.mirrors, axis=-2)

    def unfold(self, values: np.ndarray) -> np.ndarray:
        """The transpose of `fold`. Node 0 is its own mirror, so its even part doubles and its odd part goes."""
        if not self.symmetric:
            return values
        whole = np.zeros((self.grid.size, values.shape[-1]))
        whole[self.nodes] = values
        whole[self.mirrors] += self.signs * values
        return whole

    def spread(self, own: np.ndarray, mirrors: np.ndarray) -> np.ndarray:
        """Values at all nodes, from those at the deciding ones and at their mirrors."""
        whole = np.empty((self.grid.size, *own.shape[1:]))
        whole[self.mirrors], whole[self.nodes] = mirrors, own
        return whole

    def backwards(self, stms: np.ndarray, form: np.ndarray) -> np.ndarray:
        """The inverses of symplectic matrices, and then the reflection."""
        return (self.signs[:, None] * np.linalg.inv(form)) @ stms.swapaxes(1, 2) @ form

    def mirror_segments(self, curves: np.ndarray) -> None:
        """Complete the curves after the first. Each is the mirror of the one as far from the period's end."""
        if self.symmetric and len(curves) > 1:
            curves[1:, self.mirrors[1:]] = self.signs * curves[:0:-1, self.nodes[1:]]


@cache
def half_of(grid: Grid, signs: Signs | None) -> Half:
    return Half(grid, signs)
