"""The multipliers of any torus, from the linear flow along one long trajectory on it.

This serves forced tori, and the unforced ones that are too near a change of stability for `normal.NormalPlane`.
Sizes come from repeated QR (Benettin and others 1980), and angles from frequency analysis (Laskar 1990). The
directions along the torus and their conjugates are left out, since their shear would pass for growth.
"""

import math
from itertools import product

import numpy as np

from torusweep.kernels.tori.cocycle import interpolated
from torusweep.kernels.tori.qr import follow_frame, running_products
from torusweep.numerics.fourier import Grid, grid_of, quick_count
from torusweep.tori.analysis.normal import ELLIPTIC, birkhoff_weights, is_bounded
from torusweep.tori.forcing_angles import FREE, segment_times
from torusweep.tori.geometry import TorusGeometry

#: The lengths of run to try, in periods. Linear growth looks like an exponent of 2.2 over the length, so the last is
#: long enough to put that under `ELLIPTIC`.
_RUNS = (1000, 4000, 16000, 64000)
#: The run is lengthened until each exponent is known to the first share of itself. It is resolved with the second.
_TARGET_UNCERTAINTY = 1e-3
_MAX_UNCERTAINTY = 1e-2
#: Transition matrices are multiplied together up to this size. Beyond it, their errors would hide small exponents.
_MAX_FACTOR = 1e3
#: The least relative error of a transition matrix.
_INTEGRATION_ERROR = 1e-12
#: A real bundle's sign is read from its harmonics up to this order, in half turns of each angle.
_HALF_HARMONICS = 8
#: The end of a run, where the bundle has been found, is long enough to tell those harmonics apart.
_SIGN_PERIODS = 4000
#: The growths of a complex quadruplet's two columns are equal, to so many times their uncertainty plus the second
#: number.
_SAME_GROWTH_UNCERTAINTIES = 3
_SAME_GROWTH = 1e-7
#: A second run starts at this angle. With a nearly rational rotation, one run sees only a few points of the curve.
_OTHER_START = math.pi * (math.sqrt(5) - 1)
#: Interpolation through six points is as good as the Fourier series on a grid this much finer.
_FINER = 8
#: The Fourier series of a 3-D torus is summed at so many points at once, which bounds the memory.
_POINTS_AT_ONCE = 1000
#: In radians: how closely a line of the spectrum is located.
_ANGLE_TOLERANCE = 1e-9
_UNRESOLVED = complex(math.nan, math.nan)


def orbit_multipliers(torus: TorusGeometry) -> np.ndarray:
    """The eigenvalues of the monodromy matrix of a torus with one node, in the order of `run_multipliers`."""
    monodromy = np.linalg.multi_dot([*_segment_stms(torus, torus.grid)[::-1, 0], np.eye(torus.model.size)])
    values = np.linalg.eigvals(monodromy).astype(complex)
    growths = np.log(np.abs(values) + np.finfo(float).tiny)
    order = np.argsort(-growths)
    # The small ones drown in the rounding of the large ones, whose reciprocals they are.
    unstable = values[order[growths[order] >= ELLIPTIC]]
    central = values[order[len(unstable) : len(values) - len(unstable)]]
    return _in_order(unstable, np.sort(np.abs(np.angle(central)))[::2])


def run_multipliers(torus: TorusGeometry) -> np.ndarray:
    """The multipliers over one period, but for the pair at one of each angle that no forcing holds.

    They are in order of size, and those on the unit circle by falling angle. A pair is NaN if it is unresolved:
    if its exponent is known neither to 1% nor to be under `ELLIPTIC`, given the length of the run and the error
    of the torus. An angle is defined only up to multiples of rho; this is that of a smooth eigenfunction.
    """
    flow = _LinearFlow(torus)
    if not math.isfinite(flow.error):
        return np.full(flow.normal_size, _UNRESOLVED)
    for periods in _RUNS:
        matrices, excluded = flow.run(0.0, periods)
        frames, triangles = follow_frame(matrices, excluded)
        growths = _mean_growths(triangles)
        # The second half alone differs if the growth is only linear, or has not outlasted its transient.
        others = [
            _mean_growths(triangles[periods // 2 :]),
            _mean_growths(follow_frame(*flow.run(_OTHER_START, periods))[1]),
        ]
        uncertainties = np.abs(others - growths).max(axis=0)
        if (
            is_bounded(np.array([growths, *others]), periods)
            | (uncertainties < _TARGET_UNCERTAINTY * growths)
        ).all():
            break
    # The errors of the matrices matter most where a pair is about to join or leave the unit circle.
    for angle in (flow.error, -flow.error):
        others.append(_mean_growths(follow_frame(flow.turned(matrices, angle), excluded)[1]))
    resolved = np.abs(others - growths).max(axis=0) <= _MAX_UNCERTAINTY * growths
    negligible = np.abs([growths, *others]).max(axis=0) < ELLIPTIC
    # The number of multipliers that are not known to be on or inside the unit circle.
    outside = int(np.flatnonzero(~negligible).max(initial=-1)) + 1

    unstable = np.full(outside, _UNRESOLVED)
    for column in np.flatnonzero(resolved[:outside]):
        if not np.isnan(unstable[column]):
            continue
        size = math.exp(growths[column])
        pair = slice(column, column + 2)
        allowed = _SAME_GROWTH_UNCERTAINTIES * uncertainties[pair].sum() + _SAME_GROWTH
        if column + 1 < outside and np.ptp(growths[pair]) < allowed:
            (angle,) = _angles(_solutions(frames, triangles, pair))
            unstable[pair] = size * np.exp([1j * angle, -1j * angle])
        else:
            unstable[column] = size * _sign(frames[-_SIGN_PERIODS:, column], torus.rho)
    central = slice(outside, flow.normal_size - outside)
    angles = _angles(_solutions(frames, triangles, central)) if outside < len(growths) else []
    return _in_order(unstable, np.sort(angles))


def _in_order(unstable: np.ndarray, rising_angles: np.ndarray) -> np.ndarray:
    """All the multipliers, from those outside the unit circle and the angles of the pairs on it."""
    central = np.exp(1j * np.outer(rising_angles[::-1], [1, -1])).ravel()
    return np.concatenate([unstable, central, unstable[::-1].conj() * np.abs(unstable[::-1]) ** -2])


class _LinearFlow:
    """The transition matrices of successive periods along one trajectory, interpolated from a grid."""

    def __init__(self, torus: TorusGeometry) -> None:
        self._rho = torus.rho
        self._form = torus.model.symplectic_form
        # A transition matrix needs more harmonics than the curve.
        grid = grid_of(tuple(2 * n - 1 for n in torus.grid.shape))
        self._grid = grid
        self._factors = _merged(_segment_stms(torus, grid))
        tangents = _free_tangents(torus, grid)
        ahead = grid.shift(tangents.reshape(grid.size, -1), torus.rho) if tangents.size else tangents
        ahead = ahead.reshape(tangents.shape)
        # At the end of each period: the directions along the torus, and their conjugates.
        self._excluded = np.concatenate([ahead, ahead @ self._form], axis=1)
        self.normal_size = torus.model.size - self._excluded.shape[1]
        #: The relative error of the matrices: from truncation, or seen in how they map the torus's tangents.
        self.error = float(
            np.max([_INTEGRATION_ERROR, self._truncation(), self._tangent_defect(tangents, ahead)])
        )
        self._tables = [each.reshape(grid.size, -1) for each in (self._factors, self._excluded)]
        if len(grid.shape) == 1:
            finer = (quick_count(_FINER * grid.size),)
            self._tables = [
                np.ascontiguousarray(grid.resample(table, finer)) if table.size else np.empty((*finer, 0))
                for table in self._tables
            ]

    def _truncation(self) -> float:
        """The relative size of the matrices' last two harmonics."""
        scaled = self._factors / np.abs(self._factors).max(axis=(0, 2, 3), keepdims=True)
        return np.max([self._grid.spectrum(scaled, axis)[-2:] for axis in range(len(self._rho))])

    def _tangent_defect(self, tangents: np.ndarray, ahead: np.ndarray) -> float:
        """The relative error with which the matrices map the `tangents` onto those one period `ahead`."""
        whole = self._factors[:, 0]
        for factor in range(1, self._factors.shape[1]):
            whole = self._factors[:, factor] @ whole
        defects = np.linalg.norm(tangents @ whole.swapaxes(1, 2) - ahead, axis=2)
        scales = np.linalg.norm(tangents, axis=2) * np.abs(whole).max(axis=(1, 2))[:, None]
        return (defects / scales).mean(axis=0).max(initial=0.0)

    def run(self, start: float, periods: int) -> tuple[np.ndarray, np.ndarray]:
        """The arguments of `follow_frame`, for the trajectory that leaves the first curve at the angle `start`."""
        first_angles = start * np.arange(1, 1 + len(self._rho))
        angles = (first_angles + np.outer(range(periods), self._rho)) % (2 * np.pi)
        if len(self._rho) == 1:
            matrices, excluded = (interpolated(table, angles.ravel() / (2 * np.pi)) for table in self._tables)
        else:
            batches = np.array_split(angles, math.ceil(periods / _POINTS_AT_ONCE))
            values = np.vstack([self._grid.evaluate(np.hstack(self._tables), batch) for batch in batches])
            matrices, excluded = (part.copy() for part in np.hsplit(values, [self._factors[0].size]))
        return (
            matrices.reshape(periods, *self._factors.shape[1:]),
            excluded.reshape(periods, *self._excluded.shape[1:]),
        )

    def turned(self, matrices: np.ndarray, angle: float) -> np.ndarray:
        """The matrices with every mode turned a little further, which is the error that changes stability most."""
        turn = np.eye(len(self._form)) + angle * np.linalg.inv(self._form)
        return (matrices.reshape(-1, len(turn)) @ turn).reshape(matrices.shape)


def _segment_stms(torus: TorusGeometry, grid: Grid) -> np.ndarray:
    """The transition matrices, of shape (segments, nodes, states, states)."""
    curves = [torus.grid.resample(curve, grid.shape) for curve in torus.curves]
    forcing = torus.forcing_phases(grid.angles, segment_times(torus.period, torus.segments))
    return torus.model.flow.propagate(curves, torus.period / torus.segments, stm=True, **forcing).stms


def _merged(stms: np.ndarray) -> np.ndarray:
    """Successive segments' matrices multiplied while they stay small, of shape (nodes, factors, states, states)."""
    factors = [stms[0]]
    for stm in stms[1:]:
        joined = stm @ factors[-1]
        if np.abs(joined).max() < _MAX_FACTOR:
            factors[-1] = joined
        else:
            factors.append(stm)
    return np.stack(factors, axis=1)


def _free_tangents(torus: TorusGeometry, grid: Grid) -> np.ndarray:
    """At each node, the direction of each angle that no forcing holds, of shape (nodes, angles, states)."""
    curve = torus.grid.resample(torus.curve, grid.shape)
    around = grid.derivatives(curve)
    field = torus.model.flow.field(curve, **torus.forcing_phases(grid.angles))
    along = field - np.tensordot(torus.frequencies[1:], around, axes=1)
    tangents = np.stack([along, *around], axis=1)
    if not torus.forcing_angles:
        return tangents
    return tangents[:, [name == FREE for name in torus.forcing_angles]]


def _mean_growths(triangles: np.ndarray) -> np.ndarray:
    """The logarithmic growth in one period of the larger of each pair."""
    expansions = triangles.diagonal(axis1=1, axis2=2)[:, : triangles.shape[1] // 2]
    return birkhoff_weights(len(triangles)) @ np.log(expansions)


def _solutions(frames: np.ndarray, triangles: np.ndarray, columns: slice) -> np.ndarray:
    """Solutions that span some columns of the frame, less their mean growth, of shape (periods, states, solutions)."""
    blocks = triangles[:, columns, columns]
    growth = np.log(blocks.diagonal(axis1=1, axis2=2)).mean()
    return frames[:, columns].swapaxes(1, 2) @ running_products(blocks * math.exp(-growth))


def _angles(solutions: np.ndarray) -> list[float]:
    """For each pair of multipliers, the angle from 0 to π of the strongest line in the spectrum of its solutions."""
    from scipy.optimize import minimize_scalar

    periods = np.arange(len(solutions))
    weighted = solutions * birkhoff_weights(len(periods))[:, None, None]
    spacing = 2 * np.pi / len(periods)

    def line(angle: float) -> np.ndarray:
        """The real part of the spectrum there, over its imaginary part."""
        waves = np.array([np.cos(angle * periods), np.sin(angle * periods)])
        return np.tensordot(waves, weighted, axes=1).reshape(-1, weighted.shape[2])

    angles = []
    while weighted.shape[2]:
        peak = spacing * (np.abs(np.fft.rfft(weighted, axis=0)) ** 2).sum(axis=(1, 2)).argmax()
        offset = minimize_scalar(
            lambda offset, peak=peak: -np.linalg.norm(line(peak + offset)),
            bounds=(-spacing, spacing),
            options={"xatol": _ANGLE_TOLERANCE},
        ).x
        angles.append(abs(math.remainder(peak + offset, 2 * math.pi)))
        # The combinations of solutions that lack this line are those of the other pairs.
        weighted = weighted @ np.linalg.svd(line(angles[-1]))[2][2:].T
    return angles


def _sign(directions: np.ndarray, rho: np.ndarray) -> float:
    """The sign of a real multiplier, from its unit direction after each period.

    Their spectrum has lines at k·rho/2 if it is positive, and half a turn from there if not. The halves are for a
    bundle that twists like a Möbius band.
    """
    orders = np.array(list(product(range(-_HALF_HARMONICS, _HALF_HARMONICS + 1), repeat=len(rho))))
    periods = np.arange(len(directions))
    weighted = directions * birkhoff_weights(len(periods))[:, None]
    alternating = weighted * (-1.0) ** periods[:, None]
    strengths = np.zeros(2)
    for order in orders[len(orders) // 2 :]:
        wave = np.exp(-0.5j * (order @ rho) * periods)
        # Where rho is rational, lines of both kinds coincide, and the lower order is taken.
        lines = np.linalg.norm([wave @ weighted, wave @ alternating], axis=1) / (1 + np.abs(order).sum())
        strengths = np.maximum(strengths, lines)
    return 1.0 if strengths[0] >= strengths[1] else -1.0
