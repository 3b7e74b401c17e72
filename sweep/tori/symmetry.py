"""Time reversal, which halves the nodes to integrate and the unknowns to solve for.

If S reverses the flow and u(-θ) = S u(θ), invariance at θ implies invariance at -θ - rho. So on a grid
centred at -rho/2, half of the nodes decide the rest.
"""

from functools import cache, lru_cache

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
        self.signs = np.array(signs or 0.0, float)
        #: The components that the reflection turns round.
        self.odd = np.flatnonzero(self.signs < 0)
        everything = np.arange(grid.size)
        self.nodes = everything[everything <= grid.opposite] if signs else everything
        self.mirrors = grid.opposite[self.nodes]

    def spread(self, own: np.ndarray, mirrors: np.ndarray) -> np.ndarray:
        """Values at all nodes, from those at the deciding ones and at their mirrors."""
        whole = np.empty((self.grid.size, *own.shape[1:]))
        whole[self.mirrors], whole[self.nodes] = mirrors, own
        return whole

    def backwards(self, stms: np.ndarray, form: np.ndarray) -> np.ndarray:
        """The inverses of symplectic matrices, and then the reflection."""
        reversal = _reversal(self.signs.tobytes(), form.tobytes())
        return (stms.reshape(len(stms), -1) @ reversal).reshape(stms.shape)

    def mirror_segments(self, curves: np.ndarray) -> None:
        """Complete the curves after the first. Each is the mirror of the one as far from the period's end."""
        if self.symmetric and len(curves) > 1:
            curves[1:, self.mirrors[1:]] = self.signs * curves[:0:-1, self.nodes[1:]]


@lru_cache(maxsize=16)
def _reversal(signs_bytes: bytes, form_bytes: bytes) -> np.ndarray:
    """`Half.backwards` as one matrix on a matrix's entries, which is far quicker than many small products."""
    signs = np.frombuffer(signs_bytes)
    form, units = np.frombuffer(form_bytes).reshape(len(signs), -1), np.eye(len(signs) ** 2)
    transposes = units.reshape(-1, *form.shape).swapaxes(1, 2)
    return ((signs[:, None] * np.linalg.inv(form)) @ transposes @ form).reshape(units.shape)


@cache
def half_of(grid: Grid, signs: Signs | None) -> Half:
    return Half(grid, signs)
