"""The accuracy asked of a torus, and the node and segment counts that reach it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from torusweep.errors import InputError, number, whole_number
from torusweep.numerics.fourier import quick_count
from torusweep.tori.options import MAX_NODES, MAX_SEGMENTS, MIN_NODES, TOLERANCE
from torusweep.tori.torus import Torus

# The error of integrating one period, before the flow magnifies it.
_NOISE = 3e-14


@dataclass(frozen=True)
class Accuracy:
    """`nodes` and `segments` adapt where they are None. `max_nodes` bounds the nodes along each angle."""

    tolerance: float = TOLERANCE
    nodes: int | Sequence[int] | None = None
    segments: int | None = None
    max_nodes: int = MAX_NODES

    @classmethod
    def checked(
        cls, tolerance: float, nodes: ArrayLike | None, segments: int | None, max_nodes: int
    ) -> "Accuracy":
        if not 1e-13 <= (tolerance := number("tolerance", tolerance)) <= 1e-2:
            raise InputError(f"tolerance must be from 1e-13 to 1e-2, not {tolerance!r}")
        counts = None if nodes is None else [whole_number("nodes", n, 3) for n in np.ravel(nodes).tolist()]
        if counts and not all(n % 2 for n in counts):
            raise InputError(f"nodes must be odd, not {nodes!r}")
        segments = None if segments is None else whole_number("segments", segments)
        return cls(tolerance, counts, segments, whole_number("max_nodes", max_nodes, MIN_NODES))

    def shape(self, adaptive: tuple[int, ...]) -> tuple[int, ...]:
        """The fixed node counts, or else these."""
        if self.nodes is None:
            return tuple(min(n, self._most) for n in adaptive)
        counts = tuple(self.nodes) if isinstance(self.nodes, Sequence) else (self.nodes,)
        if len(counts) not in (1, len(adaptive)):
            raise InputError(f"nodes needs one count, or one for each of {len(adaptive)} angles")
        return counts * (len(adaptive) // len(counts))

    @property
    def _most(self) -> int:
        return self.max_nodes - 1 + self.max_nodes % 2

    def segments_for(self, growth: float) -> int:
        """Enough for the noise of integration to stay under the tolerance when the flow magnifies by `growth`.

        The count is odd, because half a period from a symmetric orbit's far point is its close pass.
        """
        allowed = max(self.tolerance / (4 * _NOISE), 10.0)
        needed = math.ceil(math.log(max(growth, 2.0)) / math.log(allowed))
        return self.segments or min(needed | 1, MAX_SEGMENTS)

    def more_segments(self, segments: int) -> int:
        return self.segments or min(segments + 2, MAX_SEGMENTS)

    def more_nodes(self, torus: Torus, error: float) -> tuple[int, ...]:
        """Counts that should take the error well under the tolerance, going by the decay of the harmonics."""
        if torus.grid.size == 1:
            return torus.grid.shape
        tails = [_tail(torus, axis) for axis in range(len(torus.rho))]
        worst = max(tail for tail, _ in tails)
        shape = []
        for n, (tail, decay) in zip(torus.grid.shape, tails, strict=True):
            excess = error * tail / worst / (0.01 * self.tolerance)
            harmonics = math.ceil(math.log(excess) / decay) if excess > 1 else 0
            shape.append(_rung(n + 2 * min(harmonics, 4 + n // 4), len(tails)) if harmonics else n)
        return self.shape(tuple(shape))

    def fewer_nodes(self, torus: Torus) -> tuple[int, ...]:
        """Counts that drop only harmonics far under the tolerance."""
        shape = []
        for axis, n in enumerate(torus.grid.shape):
            spectrum = torus.grid.spectrum(torus.curve, axis)
            needed = 2 * int(np.flatnonzero(spectrum > 0.005 * self.tolerance).max(initial=0)) + 1
            shape.append(_rung(1.15 * needed, len(torus.rho)) if needed < 0.7 * n else n)
        return self.shape(tuple(np.minimum(shape, torus.grid.shape).tolist()))


def _tail(torus: Torus, axis: int) -> tuple[float, float]:
    """The size of the last harmonics of an angle, and the logarithm of the ratio of each to the next."""
    spectrum = torus.grid.spectrum(torus.curve, axis)[1:] + 1e-300
    tail = float(spectrum[-max(1, len(spectrum) // 6) :].max())
    return tail, max(math.log(spectrum.max() / tail) / len(spectrum), 0.02)


def _rung(count: float, axes: int) -> int:
    """The next count whose half, with the middle node, fills the integrator's lanes in fours."""
    if axes > 1 or count > 170:
        return quick_count(max(count, MIN_NODES))
    return max(MIN_NODES, 8 * math.ceil((count + 1) / 8) - 1)
