"""The linear flow normal to an invariant curve: its multipliers, and its stable and unstable bundles.

The eigenvalues of the discretised transfer operator include spurious ones, from harmonics that the grid
cannot carry, and the largest may be one of them. So the linear flow is instead reduced to the plane normal
to the torus, and followed along the rotation itself, where no harmonic is cut off.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.linalg import lapack

from torusweep.kernels.tori import cocycle
from torusweep.numerics.fourier import Grid, grid_of

#: A smaller logarithmic growth in one period cannot be told from none.
ELLIPTIC = 1e-4
#: The error of a growth is at most about that of the table, which must be under this share of it.
_PLAIN = 3e-3
#: A mean over the curve is trusted if half of the nodes give it to within this.
_SETTLED_MEAN = 1e-5
#: A table with a larger error could hide a narrow band of instability.
_MAX_ELLIPTIC_ERROR = 1e-3
#: A run that grows by this many powers of e has forgotten the vector that it started from.
_FORGOTTEN = 20
# The least lead of a bundle over the next that tells it from the shear along the torus.
_NEUTRAL = 4e-3
_ITERATIONS = (40, 400, 4000)
_STARTS = np.arange(5) * (math.sqrt(5) - 1) / 2


@dataclass(frozen=True, eq=False)
class Bundle:
    """A direction at each node of `grid`, with stm(θ)·v(θ) = multiplier·v(θ + rho)."""

    grid: Grid
    vectors: np.ndarray
    multiplier: float

    def at(self, angles: np.ndarray) -> np.ndarray:
        return self.grid.evaluate(self.vectors, np.reshape(angles, (-1, 1)))


class NormalPlane:
    """From the two `tangents` and the transition matrix at each node of a curve.

    If `rough`, it interpolates on the curve's own grid, which is enough to steer Newton's method by.
    """

    def __init__(
        self,
        grid: Grid,
        tangents: np.ndarray,
        stms: np.ndarray,
        rho: float,
        form: np.ndarray,
        rough: bool = False,
    ) -> None:
        self._coarse, self._rho, self._turn, self._rough = (grid, stms), rho, rho / (2 * math.pi), rough
        count, size = grid.size if rough else max(256, 64 * (grid.size // 32 + 1)), len(form)
        tangents, stms = (
            np.ascontiguousarray(grid.resample(values, (count,))) for values in (tangents, stms)
        )
        frames, self._table = np.empty((count, 2, size)), np.empty((count, 5))
        spanned = np.concatenate([tangents[0], tangents[0] @ form])
        frames[0] = lapack.dgesvd(spanned)[2][-2:] if np.isfinite(spanned).all() else np.nan
        cocycle.normal_frames(tangents, form, frames)
        self._form, self._frames = form, frames
        cocycle.reduce_to_plane(stms, frames.reshape(count, -1), self._turn, self._table)

    def _means(self) -> tuple[np.ndarray, np.ndarray, int]:
        """The logarithmic growth and the angle turned in one period, from several starts, and the periods taken."""
        means = np.empty((len(_STARTS), 2))
        for iterations in _ITERATIONS:
            cocycle.iterate_plane(self._table, self._turn, _STARTS, bump(iterations), means)
            growth, rotation = means.T
            if not growth.min() * iterations <= _FORGOTTEN or is_bounded(growth, iterations):
                break
        return growth, rotation, iterations

    def multipliers(self) -> np.ndarray | None:
        """λ and 1/λ, or None unless the torus is plainly hyperbolic or plainly elliptic.

        The angle of an elliptic pair is that of its smoothest eigenfunction.
        """
        if not np.isfinite(self._table).all():
            return None
        growth, rotation, iterations = self._means()
        error = cocycle.interpolation_error(self._table, 4)
        if growth.min() * iterations > _FORGOTTEN and error < _PLAIN * growth.min():
            multiplier = self._along_the_bundle(math.ceil(10 / growth.min()))
            return None if multiplier is None else np.array([multiplier, 1 / multiplier], complex)
        if is_bounded(growth, iterations) and error < _MAX_ELLIPTIC_ERROR and self._is_steady():
            return np.exp(np.array([1j, -1j]) * abs(math.remainder(rotation.mean(), 2 * math.pi)))
        return None

    def _is_steady(self) -> bool:
        """Whether most of the frame is its mean, so that no other twist of it is smoother."""
        return (self._frames.mean(axis=0) ** 2).sum() > 1

    def _along_the_bundle(self, iterations: int) -> float | None:
        """The unstable multiplier: the geometric mean, over the curve, of the stretch along the unstable bundle.

        It is None if the bundle turns too sharply for the table.
        """
        for finer in (1, 4):
            table = grid_of((len(self._table),)).resample(self._table, (finer * len(self._table),))
            matrices = np.ascontiguousarray(table[:, :4]).reshape(-1, 2, 2)
            x, y = cocycle.dominant(matrices, self._turn, iterations, len(table)).T
            a, b, c, d, polar = table.T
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
        """The unstable and the stable one on a grid; None if they are too weak to find, or twist like a Möbius band."""
        if not np.isfinite(self._table).all():
            return None
        growth, _, iterations = self._means()
        if not growth.min() * iterations > _FORGOTTEN:
            return None
        return dominant_bundles(*self._coarse, self._rho, self._form, growth.min(), grid, self._rough)


def dominant_bundles(
    coarse: Grid,
    stms: np.ndarray,
    rho: float,
    form: np.ndarray,
    lead: float,
    grid: Grid,
    rough: bool = False,
) -> tuple[Bundle, Bundle] | None:
    """`lead` is the logarithm of the largest multiplier over the next. `rough` is as in `NormalPlane`."""
    if not lead > _NEUTRAL:
        return None
    finer, fading = (1, 16.0) if rough else (math.ceil(8 * coarse.size / grid.size), 27.0)
    table = np.ascontiguousarray(coarse.resample(stms, (finer * grid.size,)))
    # Any other direction fades by the lead in each period, but for a shear that grows with their number.
    periods, turn, inverse_form = math.ceil(fading / lead) + 2, rho / (2 * math.pi), np.linalg.inv(form)
    unstable = cocycle.dominant(table, turn, periods, grid.size)
    # The inverse of a symplectic matrix is its transpose, between the form and the form's inverse.
    stable = cocycle.dominant(table.swapaxes(1, 2).copy(), -turn, periods, grid.size) @ inverse_form.T
    stable /= np.linalg.norm(stable, axis=1, keepdims=True)
    if min(unstable[0] @ unstable[-1], stable[0] @ stable[-1]) <= 0:
        return None
    # The inverse at θ acts on a vector at θ + rho, so those are the angles at which it has left them.
    stms, behind = coarse.resample(stms, grid.shape), grid.shift(stable, -rho)
    growing = ((stms @ unstable[..., None])[..., 0] * grid.shift(unstable, rho)).sum(axis=1)
    back = ((stable @ form.T)[:, None] @ stms)[:, 0] @ inverse_form.T
    first = _evenly_stretched(grid, unstable, growing, rho)
    second = _evenly_stretched(grid, behind, 1 / (back * behind).sum(axis=1), rho)
    return (first, second) if first and second else None


def is_bounded(growths: np.ndarray, periods: int) -> np.ndarray:
    """Whether mean growths over so many periods, from the starts along the first axis, show that there is none."""
    # Until a vector has turned to the unstable direction, a growth g shows only as about g² times the periods.
    return np.abs(growths).max(axis=0) < ELLIPTIC**2 * periods / 4


def _evenly_stretched(grid: Grid, directions: np.ndarray, stretch: np.ndarray, rho: float) -> Bundle | None:
    """Unit directions scaled so that their stretch is the same everywhere."""
    if not (stretch * stretch[0] > 0).all():
        return None
    logs = np.log(np.abs(stretch))[:, None]
    return Bundle(
        grid,
        directions * np.exp(-grid.filtered(logs, grid.cohomological_gains(rho))),
        math.copysign(math.exp(logs.mean()), stretch[0]),
    )


@cache
def bump(count: int) -> np.ndarray:
    """Weights under which a quasi-periodic mean converges faster than any power (Das and Yorke 2018)."""
    t = (np.arange(count) + 0.5) / count
    weights = np.exp(-1 / (t * (1 - t)))
    return weights / weights.sum()
