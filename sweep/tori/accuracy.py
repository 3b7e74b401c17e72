"""The accuracy asked of a torus, and the node and segment counts that reach it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from torusweep.errors import InputError, number, whole_number
from torusweep.numerics.floats import TINY
from torusweep.numerics.fourier import quick_count
from torusweep.tori.options import (
    MAX_NODES,
    MAX_SEGMENTS,
    MAX_TOLERANCE,
    MIN_FIXED_NODES,
    MIN_NODES,
    MIN_TOLERANCE,
    TOLERANCE,
)
from torusweep.tori.torus import Torus

#: The error of integrating one period, before the flow magnifies it.
_NOISE = 3e-14
#: The magnified noise should stay this many times under the tolerance.
#: With less margin Newton's method stalls on the noise, and more margin costs segments.
_NOISE_MARGIN = 4
#: A segment may always magnify errors this much, or the tightest tolerances would ask for segments without end.
_MIN_SEGMENT_GROWTH = 10.0

#: New nodes aim at this share of the tolerance, so that they last for several steps.
_REFINED_SHARE = 0.01
#: The decay of the harmonics is only an estimate, so one refinement adds at most this many, plus one for every so
#: many nodes that there are.
_MAX_NEW_HARMONICS = 4
_NODES_PER_NEW_HARMONIC = 4
#: The tail of a spectrum is the last of this many parts: single harmonics may vanish by symmetry.
_SPECTRUM_PARTS = 6
#: The least logarithmic decay from one harmonic to the next, which keeps a flat spectrum from dividing by zero.
_MIN_DECAY = 0.02

#: A harmonic under this share of the tolerance may be dropped.
#: Their errors add up, so a larger share could break the tolerance; a smaller keeps nodes that are not needed.
_NEGLIGIBLE_SHARE = 0.005
#: Nodes are dropped once less than the first share of them is needed, down to the second multiple of the need. The
#: slack keeps the count from swinging to and fro.
_COARSENING_SHARE = 0.7
_COARSENING_MARGIN = 1.15

#: The integrator takes trajectories in fours, and a symmetric curve integrates half of its nodes.
_NODES_PER_BATCH = 8
#: Past this many nodes, the cost of the Fourier transform matters more than full batches.
_MAX_BATCHED_NODES = 170


@dataclass(frozen=True)
class Accuracy:
    """The tolerance of a torus, and the limits of its mesh.

    `nodes` and `segments` adapt where they are None. `max_nodes` bounds the nodes along each angle.
    """

    tolerance: float = TOLERANCE
    nodes: int | Sequence[int] | None = None
    segments: int | None = None
    max_nodes: int = MAX_NODES

    @classmethod
    def checked(cls, tolerance: float, nodes: ArrayLike | None, segments: int | None, max_nodes: int) -> Self:
        """Build one from a caller's arguments, or raise an `InputError` that names the wrong one."""
        tolerance = number("tolerance", tolerance)
        if not MIN_TOLERANCE <= tolerance <= MAX_TOLERANCE:
            raise InputError(f"tolerance must be from 1e-13 to 1e-2, not {tolerance!r}")
        counts = None
        if nodes is not None:
            counts = [whole_number("nodes", n, MIN_FIXED_NODES) for n in np.ravel(nodes).tolist()]
            if not all(n % 2 for n in counts):
                raise InputError(f"nodes must be odd, not {nodes!r}")
        if segments is not None:
            segments = whole_number("segments", segments)
        return cls(tolerance, counts, segments, whole_number("max_nodes", max_nodes, MIN_NODES))

    def shape(self, adaptive: tuple[int, ...]) -> tuple[int, ...]:
        """The fixed node counts, or else the `adaptive` ones within `max_nodes`."""
        if self.nodes is None:
            largest_odd = self.max_nodes - 1 + self.max_nodes % 2
            return tuple(min(n, largest_odd) for n in adaptive)
        counts = tuple(self.nodes) if isinstance(self.nodes, Sequence) else (self.nodes,)
        if len(counts) not in (1, len(adaptive)):
            raise InputError(f"nodes needs one count, or one for each of {len(adaptive)} angles")
        return counts * (len(adaptive) // len(counts))

    def segments_for(self, growth: float) -> int:
        """Enough segments to keep the noise of integration under the tolerance, if a period magnifies by `growth`.

        The count is odd, because half a period from a symmetric orbit's far point is its close pass.
        """
        allowed = max(self.tolerance / (_NOISE_MARGIN * _NOISE), _MIN_SEGMENT_GROWTH)
        needed = math.ceil(math.log(max(growth, 2.0)) / math.log(allowed))
        return self.segments or min(needed | 1, MAX_SEGMENTS)

    def more_segments(self, segments: int) -> int:
        """The next odd count of segments, unless the count is fixed or at its limit."""
        return self.segments or min(segments + 2, MAX_SEGMENTS)

    def more_nodes(self, torus: Torus, error: float) -> tuple[int, ...]:
        """Node counts that should take the error well under the tolerance, going by the decay of the harmonics."""
        if torus.grid.size == 1:
            return torus.grid.shape
        tails = [_tail(torus, axis) for axis in range(len(torus.rho))]
        worst = max(tail for tail, _ in tails)
        shape = []
        for n, (tail, decay) in zip(torus.grid.shape, tails, strict=True):
            excess = error * tail / worst / (_REFINED_SHARE * self.tolerance)
            if excess > 1:
                wanted = math.ceil(math.log(excess) / decay)
                allowed = _MAX_NEW_HARMONICS + n // _NODES_PER_NEW_HARMONIC
                shape.append(_efficient_count(n + 2 * min(wanted, allowed), len(tails)))
            else:
                shape.append(n)
        return self.shape(tuple(shape))

    def fewer_nodes(self, torus: Torus) -> tuple[int, ...]:
        """Node counts that drop only harmonics far under the tolerance."""
        shape = []
        for axis, n in enumerate(torus.grid.shape):
            spectrum = torus.grid.spectrum(torus.curve, axis)
            highest = int(np.flatnonzero(spectrum > _NEGLIGIBLE_SHARE * self.tolerance).max(initial=0))
            needed = 2 * highest + 1
            if needed < _COARSENING_SHARE * n:
                shape.append(min(_efficient_count(_COARSENING_MARGIN * needed, len(torus.rho)), n))
            else:
                shape.append(n)
        return self.shape(tuple(shape))


def _tail(torus: Torus, axis: int) -> tuple[float, float]:
    """The size of the last harmonics of an angle, and the logarithm of the ratio of each to the next."""
    spectrum = torus.grid.spectrum(torus.curve, axis)[1:] + TINY
    tail = float(spectrum[-max(1, len(spectrum) // _SPECTRUM_PARTS) :].max())
    return tail, max(math.log(spectrum.max() / tail) / len(spectrum), _MIN_DECAY)


def _efficient_count(least: float, axes: int) -> int:
    """The next odd count of nodes that fills the integrator's batches, or else is quick to transform."""
    if axes > 1 or least > _MAX_BATCHED_NODES:
        return quick_count(max(least, MIN_NODES))
    return max(MIN_NODES, _NODES_PER_BATCH * math.ceil((least + 1) / _NODES_PER_BATCH) - 1)
