"""The linear flow normal to an invariant curve: its multipliers, and its stable and unstable bundles.

The eigenvalues of the discretised transfer operator include spurious ones, from harmonics that the grid
cannot carry, and the largest may be one of them. So the linear flow is instead reduced to the plane normal
to the torus, and followed along the rotation itself, where no harmonic is cut off.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import lapack

from torusweep.kernels.tori import cocycle
from torusweep.numerics.fourier import Grid, grid_of

#: A smaller logarithmic growth in one period cannot be told from none.
ELLIPTIC = 1e-4
#: A run counts as bounded only this many times under what a growth of `ELLIPTIC` would show, which is known just
#: roughly. With less margin a weak instability could pass for none, and with more a stable torus needs longer runs.
_BOUNDED_MARGIN = 4
#: The error of a growth is at most about that of the table, which must be under this share of it.
_MAX_RELATIVE_ERROR = 3e-3
#: A mean over the curve is trusted if half of the nodes give it to within this. A looser test would accept a
#: bundle that turns too sharply for the table, and a stricter one would give up on more tori.
_SETTLED_MEAN = 1e-5
#: If it is not, it is taken once more on a table that is this many times finer. The cost grows in proportion.
_TABLE_REFINEMENT = 4
#: A table with a larger error could hide a narrow band of instability.
_MAX_ELLIPTIC_ERROR = 1e-3
#: A run that grows by this many powers of e has forgotten the vector that it started from.
_FORGOTTEN = 20
#: The least lead of a bundle over the next that tells it from the shear along the torus.
_MIN_LEAD = 4e-3
#: The lengths of run to try, in periods. A strong instability shows in the first, and only a weak one costs more.
_RUNS = (40, 400, 4000)
#: Where the runs lie on the curve, in turns. Multiples of the golden mean spread evenly, and share no resonance.
_STARTS = np.arange(5) * (math.sqrt(5) - 1) / 2

#: A table is interpolated through six rows, so it is finer than the curve: it has a block of rows for every so many
#: nodes, and at least the last number.
_ROWS_PER_BLOCK = 64
_NODES_PER_BLOCK = 32
_MIN_ROWS = 256
#: The columns of the table that hold the 2×2 matrix. One more holds its polar angle.
_MATRIX_COLUMNS = 4
#: For a bundle, interpolation through six rows is as good as the Fourier series on a grid this much finer.
_BUNDLE_TABLE_REFINEMENT = 8
#: The powers of e by which other directions must fade: for a bundle that is to be followed, for one that only steers
#: Newton's method, and for one that only gives a multiplier.
_FADING = 27.0
_ROUGH_FADING = 16.0
_MULTIPLIER_FADING = 10


@dataclass(frozen=True, eq=False)
class Bundle:
    """The stable or the unstable direction v along an invariant curve, with stm(θ)·v(θ) = multiplier·v(θ + rho).

    `Torus.bundles` gives the two.

    Attributes
    ----------
    grid : Grid
        The angles at which the directions are given.
    vectors : ndarray of shape (nodes, states)
        The directions, nondimensional. Their lengths vary so that the multiplier is the same everywhere.
    multiplier : float
        The factor by which one period scales them.
    """

    grid: Grid
    vectors: np.ndarray
    multiplier: float

    def at(self, angles: ArrayLike) -> np.ndarray:
        """Interpolate the direction at any angles of the invariant curve.

        Parameters
        ----------
        angles : array_like
            The values of θ1, in radians.

        Returns
        -------
        ndarray of shape (angles, states)
            The directions, nondimensional.
        """
        return self.grid.evaluate(self.vectors, np.reshape(angles, (-1, 1)))


class NormalPlane:
    """The linear flow of a 2-D torus, reduced to the plane normal to it: a table of 2×2 matrices round the curve.

    Parameters
    ----------
    grid : Grid
        The nodes of the invariant curve.
    tangents : ndarray of shape (nodes, 2, states)
        The torus's tangents at each.
    stms : ndarray of shape (nodes, states, states)
        The transition matrices over one period.
    rho : float
        The rotation angle, in radians.
    form : ndarray
        The symplectic form.
    rough : bool, default False
        Whether to interpolate on the curve's own grid, which is enough to steer Newton's method by.
    """

    def __init__(
        self,
        grid: Grid,
        tangents: np.ndarray,
        stms: np.ndarray,
        rho: float,
        form: np.ndarray,
        *,
        rough: bool = False,
    ) -> None:
        self._grid = grid
        self._stms = stms
        self._rho = rho
        self._turn = rho / (2 * math.pi)
        self._form = form
        self._rough = rough
        rows = grid.size if rough else max(_MIN_ROWS, _ROWS_PER_BLOCK * (grid.size // _NODES_PER_BLOCK + 1))
        fine_tangents = np.ascontiguousarray(grid.resample(tangents, (rows,)))
        fine_stms = np.ascontiguousarray(grid.resample(stms, (rows,)))
        # The first frame spans what the tangents and their conjugates leave. The kernel takes it round the curve.
        self._frames = np.empty((rows, 2, len(form)))
        spanned = np.concatenate([fine_tangents[0], fine_tangents[0] @ form])
        self._frames[0] = lapack.dgesvd(spanned)[2][-2:] if np.isfinite(spanned).all() else np.nan
        cocycle.normal_frames(fine_tangents, form, self._frames)
        self._table = np.empty((rows, _MATRIX_COLUMNS + 1))
        cocycle.reduce_to_plane(fine_stms, self._frames.reshape(rows, -1), self._turn, self._table)

    def _means(self) -> tuple[np.ndarray, np.ndarray, int]:
        """The logarithmic growth and the angle turned in one period, from several starts, and the periods taken."""
        means = np.empty((len(_STARTS), 2))
        for iterations in _RUNS:
            cocycle.iterate_plane(self._table, self._turn, _STARTS, birkhoff_weights(iterations), means)
            growth, rotation = means.T
            if not growth.min() * iterations <= _FORGOTTEN or is_bounded(growth, iterations):
                break
        return growth, rotation, iterations

    def multipliers(self) -> np.ndarray | None:
        """The multipliers λ and 1/λ, or None unless the torus is plainly hyperbolic or plainly elliptic.

        The angle of an elliptic pair is that of its smoothest eigenfunction.
        """
        if not np.isfinite(self._table).all():
            return None
        growth, rotation, iterations = self._means()
        error = cocycle.interpolation_error(self._table, _MATRIX_COLUMNS)
        if growth.min() * iterations > _FORGOTTEN and error < _MAX_RELATIVE_ERROR * growth.min():
            multiplier = self._along_the_bundle(math.ceil(_MULTIPLIER_FADING / growth.min()))
            return None if multiplier is None else np.array([multiplier, 1 / multiplier], complex)
        if is_bounded(growth, iterations) and error < _MAX_ELLIPTIC_ERROR and self._is_steady():
            return np.exp(np.array([1j, -1j]) * abs(math.remainder(rotation.mean(), 2 * math.pi)))
        return None

    def _is_steady(self) -> bool:
        """Whether most of the frame is its mean, so that no other twist of it is smoother."""
        return (self._frames.mean(axis=0) ** 2).sum() > 1

    def _along_the_bundle(self, iterations: int) -> float | None:
        """The unstable multiplier: the geometric mean, over the curve, of the expansion along the unstable bundle.

        It is None if the bundle turns too sharply for the table.
        """
        for finer in (1, _TABLE_REFINEMENT):
            table = grid_of((len(self._table),)).resample(self._table, (finer * len(self._table),))
            matrices = np.ascontiguousarray(table[:, :_MATRIX_COLUMNS]).reshape(-1, 2, 2)
            x, y = cocycle.dominant(matrices, self._turn, iterations, len(table)).T
            a, b, c, d, polar = table.T
            # As a complex number: each unit vector's image, over the vector itself.
            change = (a * x + b * y + 1j * (c * x + d * y)) * (x - 1j * y)
            growth = np.log(np.abs(change))
            if abs(growth[::2].mean() - growth.mean()) < _SETTLED_MEAN:
                break
        else:
            return None
        rotation = polar + np.angle(change * np.exp(-1j * polar))
        # The bundle's own winding adds to the angle turned; what is left is a whole number of half turns.
        doubled = (x + 1j * y) ** 2
        winding = round(np.angle(np.roll(doubled, -1) / doubled).sum() / (2 * np.pi)) / 2
        return math.copysign(
            math.exp(growth.mean()), math.cos(rotation.mean() - 2 * np.pi * winding * self._turn)
        )

    def bundles(self, grid: Grid) -> tuple[Bundle, Bundle] | None:
        """The unstable and stable bundles on a grid; None if they are too weak to find, or twist like a Möbius band."""
        if not np.isfinite(self._table).all():
            return None
        growth, _, iterations = self._means()
        if not growth.min() * iterations > _FORGOTTEN:
            return None
        return dominant_bundles(
            self._grid, self._stms, self._rho, self._form, growth.min(), grid, rough=self._rough
        )


def dominant_bundles(
    coarse: Grid,
    stms: np.ndarray,
    rho: float,
    form: np.ndarray,
    lead: float,
    grid: Grid,
    *,
    rough: bool = False,
) -> tuple[Bundle, Bundle] | None:
    """Find the most unstable and the most stable bundle of an invariant curve, by power iteration.

    Parameters
    ----------
    coarse : Grid
        The nodes at which the `stms` are given.
    stms : ndarray of shape (nodes, states, states)
        The transition matrices over one period.
    rho : float
        The rotation angle, in radians.
    form : ndarray
        The symplectic form.
    lead : float
        The logarithm of the largest multiplier over the next.
    grid : Grid
        The nodes at which the bundles are wanted.
    rough : bool, default False
        Whether they need only be good enough to steer Newton's method by.

    Returns
    -------
    tuple of Bundle, or None
        None if the lead is too small, or a bundle has no consistent sign.
    """
    if not lead > _MIN_LEAD:
        return None
    finer = 1 if rough else math.ceil(_BUNDLE_TABLE_REFINEMENT * coarse.size / grid.size)
    table = np.ascontiguousarray(coarse.resample(stms, (finer * grid.size,)))
    # Any other direction fades by the lead in each period, but for a shear that grows with their number.
    fading = _ROUGH_FADING if rough else _FADING
    periods = math.ceil(fading / lead) + 2
    turn = rho / (2 * math.pi)
    unstable = cocycle.dominant(table, turn, periods, grid.size)
    # The inverse of a symplectic matrix is its transpose, between the form and the form's inverse.
    inverse_form = np.linalg.inv(form)
    stable = cocycle.dominant(table.swapaxes(1, 2).copy(), -turn, periods, grid.size) @ inverse_form.T
    stable /= np.linalg.norm(stable, axis=1, keepdims=True)
    if min(unstable[0] @ unstable[-1], stable[0] @ stable[-1]) <= 0:
        return None

    stms = coarse.resample(stms, grid.shape)
    expansions = ((stms @ unstable[..., None])[..., 0] * grid.shift(unstable, rho)).sum(axis=1)
    # The inverse at θ acts on a vector at θ + rho, so those are the angles at which it has left them.
    stable_at_nodes = grid.shift(stable, -rho)
    preimages = ((stable @ form.T)[:, None] @ stms)[:, 0] @ inverse_form.T
    contractions = 1 / (preimages * stable_at_nodes).sum(axis=1)
    unstable_bundle = _with_constant_multiplier(grid, unstable, expansions, rho)
    stable_bundle = _with_constant_multiplier(grid, stable_at_nodes, contractions, rho)
    if unstable_bundle and stable_bundle:
        return unstable_bundle, stable_bundle
    return None


def is_bounded(growths: np.ndarray, periods: int) -> np.ndarray:
    """Whether mean growths over so many periods, from the starts along the first axis, show that there is none."""
    # Until a vector has turned to the unstable direction, a growth g shows only as about g² times the periods.
    return np.abs(growths).max(axis=0) < ELLIPTIC**2 * periods / _BOUNDED_MARGIN


def _with_constant_multiplier(
    grid: Grid, directions: np.ndarray, factors: np.ndarray, rho: float
) -> Bundle | None:
    """Scale unit directions, which one period multiplies by these `factors`, so that all have the same factor."""
    if not (factors * factors[0] > 0).all():
        return None
    logs = np.log(np.abs(factors))[:, None]
    lengths = np.exp(-grid.filtered(logs, grid.cohomological_gains(rho)))
    multiplier = math.copysign(math.exp(logs.mean()), factors[0])
    return Bundle(grid, directions * lengths, multiplier)


@cache
def birkhoff_weights(count: int) -> np.ndarray:
    """Weights under which a quasi-periodic mean converges faster than any power (Das and Yorke 2018)."""
    t = (np.arange(count) + 0.5) / count
    weights = np.exp(-1 / (t * (1 - t)))
    return weights / weights.sum()
