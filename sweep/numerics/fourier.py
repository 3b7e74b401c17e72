"""Functions of one or more angles, known by their values on a regular grid."""

import math
from functools import cache, cached_property, lru_cache, reduce

import numpy as np
from numpy.typing import ArrayLike

from torusweep.kernels.tori import shifts

# Up to this length, a product with a matrix is quicker than an FFT, above all for a prime.
_MAX_BY_MATRIX = 170
# Up to this length, a shift is quicker by its kernel, which needs no transform at all.
_MAX_BY_KERNEL = 300
# A matrix that resamples is kept only up to this many entries, about a megabyte, and only this many are kept.
_MAX_RESAMPLER_ENTRIES = 120_000
_MAX_RESAMPLERS = 96
# An FFT is quick for an odd length that has no prime factors but these.
_QUICK_FACTORS = (3, 5, 7, 11)


class Grid:
    """The angles 2πj/n along each axis, every n odd so that a shift of real values is exact and real.

    Values on a grid have shape (size, components), with the nodes in C order.
    """

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.shape = shape
        self.size = math.prod(shape)
        #: For each node, the one at minus its angles.
        self.opposite = np.ravel_multi_index(tuple(-np.indices(shape)), shape, mode="wrap").ravel()
        self._fundamental = np.exp(-1j * self.angles.T) * (2 / self.size)
        self._cubes = [(math.prod(shape[:axis]), n, -1) for axis, n in enumerate(shape)]
        self._ik = [1j * np.arange(n // 2 + 1) for n in shape]

    @cached_property
    def angles(self) -> np.ndarray:
        """The angles of each node, of shape (size, axes)."""
        return 2 * np.pi * np.indices(self.shape).reshape(len(self.shape), -1).T / self.shape

    @cached_property
    def midpoints(self) -> np.ndarray:
        """The shift from each node to the centre of its cell."""
        return np.pi / np.array(self.shape)

    def _transform(self, values: np.ndarray, axis: int) -> np.ndarray:
        """Find the harmonics of one angle, of shape (nodes before the axis, all that follows it, harmonics)."""
        return _forward(values.reshape(self._cubes[axis]).swapaxes(1, 2))

    def _filter(self, values: np.ndarray, axis: int, gain: np.ndarray) -> np.ndarray:
        harmonics = self._transform(values, axis) * gain
        return _inverse(harmonics, self.shape[axis]).swapaxes(1, 2).reshape(values.shape)

    def shift(self, values: np.ndarray, by: ArrayLike) -> np.ndarray:
        """Shift a function's angles: from u(θ) at the nodes to u(θ + by)."""
        for axis, angle in enumerate(np.asarray(by, float).ravel().tolist()):
            if self.shape[axis] > _MAX_BY_KERNEL:
                values = self._filter(values, axis, np.exp(self._ik[axis] * angle))
            else:
                cube = np.ascontiguousarray(values).reshape(self._cubes[axis])
                values = shifts.shift(cube, angle).reshape(values.shape)
        return values

    def fundamentals(self, values: np.ndarray) -> np.ndarray:
        """Find the complex amplitude of the first harmonic of each angle."""
        return self._fundamental @ values

    def shift_matrix(self, by: ArrayLike) -> np.ndarray:
        """Build the matrix that takes u(θ) at the nodes to u(θ + by)."""
        return reduce(np.kron, map(shifts.shift_matrix, self.shape, np.asarray(by, float).ravel().tolist()))

    def derivatives(self, values: np.ndarray) -> list[np.ndarray]:
        """Differentiate a function along each angle, at the nodes."""
        if len(self.shape) == 1 and self.size <= _MAX_BY_MATRIX and values.ndim == 2:
            return [_differentiator(self.size) @ (values - values[0])]
        return [self._filter(values, axis, ik) for axis, ik in enumerate(self._ik)]

    def resample(self, values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        """Evaluate a function at the nodes of another grid, less any harmonics that do not fit."""
        if shape == self.shape:
            return values
        if len(shape) == 1 and self.size * shape[0] <= _MAX_RESAMPLER_ENTRIES:
            flat = values.reshape(self.size, -1)
            cube = _resampler(self.size, shape[0]) @ (flat - flat[0]) + flat[0]
        else:
            cube = values.reshape(*self.shape, -1)
            for axis, new in enumerate(shape):
                cube = _resampled(cube.swapaxes(axis, -1), new).swapaxes(axis, -1)
        return cube.reshape(-1, *values.shape[1:])

    def filtered(self, values: np.ndarray, gains: np.ndarray) -> np.ndarray:
        """Multiply each harmonic by its gain. The last axes of `gains` broadcast against a node's values."""
        if len(self.shape) == 1:
            return np.fft.irfft(np.fft.rfft(values, axis=0) * gains, self.size, axis=0)
        axes = tuple(range(len(self.shape)))
        harmonics = np.fft.rfftn(values.reshape(*self.shape, *values.shape[1:]), axes=axes)
        return np.fft.irfftn(harmonics * gains, self.shape, axes).reshape(values.shape)

    def shift_gains(self, by: ArrayLike, kept: tuple[int, ...] | None = None) -> np.ndarray:
        """Give the gains with which `filtered` shifts, and drops the harmonics that do not fit the grid `kept`."""
        fitting = (np.abs(self._wavenumbers) <= np.array(kept or self.shape) // 2).all(axis=-1)
        return np.exp(1j * (self._wavenumbers @ np.ravel(by))) * fitting

    def cohomological_gains(self, rho: ArrayLike, multipliers: ArrayLike = (1.0,)) -> np.ndarray:
        """Give the gains with which `filtered` solves multiplier·u(θ) - u(θ + rho) = v for u.

        There is a column for each multiplier. For a multiplier of one, both u and v lose their mean.
        """
        divisors = np.asarray(multipliers) - self.shift_gains(rho)[..., None]
        return np.divide(1, divisors, out=np.zeros_like(divisors), where=divisors != 0)

    @cached_property
    def _wavenumbers(self) -> np.ndarray:
        ranges = [np.fft.fftfreq(n, 1 / n) for n in self.shape[:-1]]
        return np.stack(np.meshgrid(*ranges, self._ik[-1].imag, indexing="ij"), axis=-1)

    def evaluate(self, values: np.ndarray, angles: np.ndarray) -> np.ndarray:
        """Interpolate a function at any `angles`, of shape (points, axes)."""
        weights = np.ones((len(angles), 1))
        for n, ik, angle in zip(self.shape, self._ik, angles.T, strict=True):
            cardinal = _inverse(np.exp(-ik * angle[:, None]), n)
            weights = (weights[:, :, None] * cardinal[:, None, :]).reshape(len(angles), n * weights.shape[1])
        return weights @ values

    def spectrum(self, values: np.ndarray, axis: int) -> np.ndarray:
        """Find the largest amplitude of each harmonic 0, 1, ... of one angle."""
        return np.abs(self._transform(values, axis)).max(axis=(0, 1)) * (2 / self.shape[axis])


def quick_count(least: float) -> int:
    """Give the first odd count of nodes, from `least` up, that is quick to transform."""
    count = math.ceil(least) | 1
    # A small count is transformed by a matrix, which is quick whatever its factors.
    while count > _MAX_BY_MATRIX // 2 and not _has_only_quick_factors(count):
        count += 2
    return count


def _has_only_quick_factors(count: int) -> bool:
    for factor in _QUICK_FACTORS:
        while count % factor == 0:
            count //= factor
    return count == 1


def _forward(values: np.ndarray) -> np.ndarray:
    n = values.shape[-1]
    return (values @ _matrices(n)[0]).view(complex) if n <= _MAX_BY_MATRIX else np.fft.rfft(values)


def _inverse(harmonics: np.ndarray, n: int) -> np.ndarray:
    if n > _MAX_BY_MATRIX:
        return np.fft.irfft(harmonics, n)
    parts = np.ascontiguousarray(harmonics[..., : n // 2 + 1]).view(float)
    return parts @ _matrices(n)[1][: parts.shape[-1]]


@cache
def _matrices(n: int) -> tuple[np.ndarray, np.ndarray]:
    """The real transform and its inverse, on real and imaginary parts in turn."""
    return np.fft.rfft(np.eye(n)).view(float), np.fft.irfft(np.eye(2 * (n // 2 + 1)).view(complex), n)


def _resampled(values: np.ndarray, new: int) -> np.ndarray:
    old = values.shape[-1]
    return values if new == old else _inverse(_forward(values) * (new / old), new)


@lru_cache(maxsize=_MAX_RESAMPLERS)
def _resampler(old: int, new: int) -> np.ndarray:
    return _resampled(np.eye(old), new).T.copy()


@cache
def _differentiator(n: int) -> np.ndarray:
    return _inverse(_forward(np.eye(n)) * (1j * np.arange(n // 2 + 1)), n).T.copy()


@cache
def grid_of(shape: tuple[int, ...]) -> Grid:
    """Give the one shared grid of this shape, so that its tables are built once."""
    return Grid(shape)
