"""One-parameter branches of tori."""

import heapq
import math
from collections.abc import Sequence
from itertools import islice, pairwise
from typing import overload

from torusweep.errors import InputError, number, plain, whole_number
from torusweep.numerics.continuation import Continuation, Steps
from torusweep.numerics.problem import Termination
from torusweep.orbits.orbit import Orbit
from torusweep.tori.accuracy import MAX_NODES, TOLERANCE, Accuracy
from torusweep.tori.analysis.classes import changes_of_class
from torusweep.tori.analysis.contact import end_at_surface, surface_refusal
from torusweep.tori.holds import Hold, hold_names, named_hold
from torusweep.tori.seeds import leave_orbit, leave_torus
from torusweep.tori.torus import Torus

STEP = 0.005


class Branch(Sequence[Torus]):
    """Tori in order along a branch. `end` says why it goes no further, and `hops` counts the gaps crossed."""

    def __init__(self, tori: list[Torus], end: Termination, hops: int) -> None:
        self._tori, self.end, self.hops = tori, end, hops

    def __len__(self) -> int:
        return len(self._tori)

    @overload
    def __getitem__(self, index: int) -> Torus: ...
    @overload
    def __getitem__(self, index: slice) -> list[Torus]: ...
    def __getitem__(self, index: int | slice) -> Torus | list[Torus]:
        return self._tori[index]

    @property
    def transitions(self) -> list[int]:
        """The indices of the tori that are elliptic after a hyperbolic one, or the reverse.

        Unresolved tori are passed over.
        """
        return changes_of_class([torus.normal for torus in self])

    def __repr__(self) -> str:
        return f"<branch: {len(self)} tori, ended by {self.end}>"


def steps_of(step: float, avoid: bool = True) -> Steps:
    step = number("step", step, positive=True)
    return Steps(first=step / 4, largest=step, smallest=step / 160, hops=avoid)


def continue_tori(
    start: Orbit | Torus,
    hold: str | Sequence[str] = "rotation",
    count: int = 100,
    *,
    slope: float | None = None,
    mode: int | str = 0,
    ratio: float = 1.0,
    direction: int = 1,
    step: float | None = None,
    nodes: int | Sequence[int] | None = None,
    segments: int | None = None,
    max_nodes: int = MAX_NODES,
    tolerance: float = TOLERANCE,
    avoid_resonances: bool = True,
    min_periapsis_km: float | None = None,
) -> Branch:
    """`count` tori, each with an error under `tolerance`, along the branch that leaves `start`.

    `hold` is "rotation", "period", "omega1", "jacobi", or "slope" with `slope` = dω1/dω0. From an orbit,
    `mode` picks one of its `centre_modes`. From a torus, `direction` is 1 to grow and -1 to shrink.

    With mode="both", an orbit with two centre modes gives 3-D tori, whose second mode starts `ratio` times the size
    of the first. They take two holds, which may also be "rotation2", "omega2" and, by default, "shape".

    `step` is the longest step, as a fraction of the orbit's size; the branch may then end short of `count`.
    Without it, a branch that ends early is filled in up to `count`. `nodes` and `segments` adapt unless given.
    """
    if not isinstance(start, Orbit | Torus):
        raise InputError(f"a branch starts from an orbit or a torus, not from {type(start).__name__}")
    count = whole_number("count", count)
    shares = (
        {0: 1.0, 1: number("ratio", ratio, positive=True)}
        if plain(mode) == "both"
        else {whole_number("mode", mode, 0): 1.0}
    )
    names = hold_names(hold, len(shares if isinstance(start, Orbit) else start.rho))
    if slope is not None and "slope" not in names:
        raise InputError(f"slope goes with hold='slope', not with hold={hold!r}")
    if direction != 1 and (direction != -1 or isinstance(start, Orbit)):
        raise InputError(f"direction must be 1, or -1 from a torus, not {direction!r}")
    if min_periapsis_km is not None:
        min_periapsis_km = number("min_periapsis_km", min_periapsis_km, positive=True)
        if math.isnan(start.model.length_km):
            raise InputError("min_periapsis_km needs a model with a length_km")
    accuracy = Accuracy.checked(tolerance, nodes, segments, max_nodes)
    steps = steps_of(STEP if step is None else step, avoid_resonances)

    def holds(torus: Torus, sample: Torus | None = None) -> list[Hold]:
        return [named_hold(name, torus, slope, sample) for name in names]

    if isinstance(start, Orbit) and len(names) > 1 and "shape" not in names:
        # Two frequencies decide the shape, which is not known beforehand. They are held from a first small torus on.
        first = continue_tori(
            start, "period", 1, mode=mode, ratio=ratio, step=steps.largest, tolerance=tolerance
        )
        if not first:
            return first
        start = first[0]
    if isinstance(start, Orbit):
        continuation = leave_orbit(start, shares, holds, accuracy, steps)
    else:
        continuation = leave_torus(start, holds(start), accuracy, steps, direction)
    tori = []
    for torus in islice(continuation, count):
        if min_periapsis_km and torus.periapsis_km < min_periapsis_km:
            continuation.retract(
                Termination("periapsis", f"the next torus comes within {torus.periapsis_km:.1f} km")
            )
            break
        if impact := surface_refusal(torus):
            continuation.retract(impact)
            break
        tori.append(torus)
    if step is None and 0 < len(tori) < count:
        tori = _fill(continuation, count)
    if tori and continuation.end:
        continuation.end = end_at_surface(tori[-1], continuation.end)
    return Branch(
        tori, continuation.end or Termination("count", f"{count} tori reached"), len(continuation.hops)
    )


def _fill(continuation: Continuation[Torus], count: int) -> list[Torus]:
    """Add tori in the longest intervals, but not in the gaps that were hopped."""
    found = dict(zip(continuation.arclengths[2:], continuation.members[2:], strict=True))
    spans = enumerate(pairwise(continuation.arclengths), start=1)
    longest = [
        (low - high, low, high)
        for index, (low, high) in spans
        if index > 1 and index not in continuation.hops
    ]
    heapq.heapify(longest)
    while longest and len(found) < count:
        length, low, high = heapq.heappop(longest)
        middle = (low + high) / 2
        if not isinstance(torus := continuation.member_at(middle), Termination):
            found[middle] = torus
            heapq.heappush(longest, (length / 2, low, middle))
            heapq.heappush(longest, (length / 2, middle, high))
    return [found[arclength] for arclength in sorted(found)]
