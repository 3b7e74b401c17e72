"""Time reversal, which halves the nodes to integrate and the unknowns to solve for.

If S reverses the flow and u(-θ) = S u(θ), invariance at θ implies invariance at -θ - rho. So on a grid
centred at -rho/2, half of the nodes decide the rest.
"""

from functools import cache, lru_cache

import numpy as np

from torusweep.models.model import Model
from torusweep.numerics.fourier import Grid
from torusweep.orbits.symmetry import Signs, sign_changes

#: A curve is symmetric if it is within this share of its size from its mirror image. The second number is added,
#: for a curve of no size, which still has the error of its orbit.
_RELATIVE_ASYMMETRY = 1e-7
_ABSOLUTE_ASYMMETRY = 1e-11


def reversor_of(model: Model, grid: Grid, curve: np.ndarray) -> Signs | None:
    """The signs of the reflection S with u(-θ) = S u(θ), if there is one."""
    for signs in sign_changes(model, curve[0], -1):
        asymmetry = np.abs(curve[grid.opposite] - signs * curve).max()
        if asymmetry <= _RELATIVE_ASYMMETRY * np.ptp(curve, axis=0).max() + _ABSOLUTE_ASYMMETRY:
            return signs
    return None


class ReducedGrid:
    """The symmetry-reduced grid: the independent nodes, which decide the others. Without `signs`, that is all."""

    def __init__(self, grid: Grid, signs: Signs | None) -> None:
        self.grid = grid
        self.symmetric = signs is not None
        self.signs = np.array(signs or 0.0, float)
        #: The components that the reflection turns round.
        self.odd = np.flatnonzero(self.signs < 0)
        everything = np.arange(grid.size)
        #: The indices of the independent nodes, and of the mirror image of each.
        self.nodes = everything[everything <= grid.opposite] if signs else everything
        self.mirrors = grid.opposite[self.nodes]

    def expand(self, own: np.ndarray, mirrored: np.ndarray) -> np.ndarray:
        """Values at all nodes, from those at the independent ones and at their mirrors."""
        whole = np.empty((self.grid.size, *own.shape[1:]))
        whole[self.mirrors] = mirrored
        # Node 0 is its own mirror, and keeps its own value.
        whole[self.nodes] = own
        return whole

    def reflected_inverses(self, stms: np.ndarray, form: np.ndarray) -> np.ndarray:
        """The inverses of matrices that keep the symplectic `form`, each followed by the reflection."""
        reversal = _reversal(self.signs.tobytes(), form.tobytes())
        return (stms.reshape(len(stms), -1) @ reversal).reshape(stms.shape)

    def mirror_segments(self, curves: np.ndarray) -> None:
        """Complete the curves after the first. Each is the mirror of the one as far from the period's end."""
        if self.symmetric and len(curves) > 1:
            curves[1:, self.mirrors[1:]] = self.signs * curves[:0:-1, self.nodes[1:]]


@lru_cache(maxsize=16)
def _reversal(signs_bytes: bytes, form_bytes: bytes) -> np.ndarray:
    """`reflected_inverses` as one matrix on a matrix's entries, which is far quicker than many small products."""
    signs = np.frombuffer(signs_bytes)
    form = np.frombuffer(form_bytes).reshape(len(signs), -1)
    units = np.eye(len(signs) ** 2)
    transposes = units.reshape(-1, *form.shape).swapaxes(1, 2)
    return ((signs[:, None] * np.linalg.inv(form)) @ transposes @ form).reshape(units.shape)


@cache
def reduced_grid(grid: Grid, signs: Signs | None) -> ReducedGrid:
    """The `ReducedGrid` of a grid and a reflection, built once."""
    return ReducedGrid(grid, signs)
