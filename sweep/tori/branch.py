"""One-parameter branches of tori."""

import heapq
from collections.abc import Sequence
from itertools import islice, pairwise
from typing import Literal, overload

from torusweep.errors import InputError, number, plain, whole_number
from torusweep.numerics.continuation import SEEDS, Continuation, Steps
from torusweep.numerics.problem import Termination
from torusweep.orbits.orbit import Orbit
from torusweep.tori.accuracy import Accuracy
from torusweep.tori.analysis.classes import changes_of_class
from torusweep.tori.analysis.contact import end_at_surface, surface_impact
from torusweep.tori.holds import HoldEquation, hold_names, named_hold
from torusweep.tori.options import COUNT, MAX_NODES, STEP, TOLERANCE, Hold3D
from torusweep.tori.seeds import leave_orbit, leave_torus
from torusweep.tori.torus import Torus

#: The first step is this many times shorter than the longest, since only a tangent predicts it.
_FIRST_STEP_DIVISOR = 4
#: A branch has stalled once its step is this many times shorter than the longest.
_MIN_STEP_DIVISOR = 160


class Branch(Sequence[Torus]):
    """A sequence of tori, in order along a one-parameter branch. `continue_tori` returns one.

    Parameters
    ----------
    tori : list of Torus
        The members.
    end : Termination
        Why the branch goes no further.
    hops : int
        The number of resonance gaps that it crosses, which becomes `gaps_crossed`.

    Attributes
    ----------
    end : Termination
        Why the branch goes no further: a `reason` to filter by, and a `detail` to read.
    gaps_crossed : int
        The number of resonance gaps that it crosses, by extrapolation or by reflection.
    """

    def __init__(self, tori: list[Torus], end: Termination, hops: int) -> None:
        self._tori = tori
        self.end = end
        self.gaps_crossed = hops

    @property
    def hops(self) -> int:
        """Another name for `gaps_crossed`, and that of its column in a catalog."""
        return self.gaps_crossed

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


def steps_of(step: float, *, avoid_resonances: bool = True) -> Steps:
    """The limits of a continuation with this longest step. To avoid resonances is also to cross their gaps."""
    step = number("step", step, positive=True)
    return Steps(
        first=step / _FIRST_STEP_DIVISOR,
        largest=step,
        smallest=step / _MIN_STEP_DIVISOR,
        cross_gaps=avoid_resonances,
    )


def continue_tori(
    start: Orbit | Torus,
    hold: Hold3D | tuple[Hold3D, ...] | list[Hold3D] = "rotation",
    count: int = COUNT,
    *,
    slope: float | None = None,
    mode: int | Literal["both"] = 0,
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
    """Continue a branch of quasi-periodic tori from a periodic orbit or from a torus.

    Parameters
    ----------
    start : Orbit or Torus
        An orbit with a centre mode, or a torus, in a model with no forcing.
    hold : str or pair of str, default "rotation"
        What stays constant along the branch: "rotation", "period", "omega1", "jacobi" or "slope". 3-D tori take two
        holds, which may also be "rotation2", "omega2" and "shape". The last is the default for the second.
    count : int, default 100
        The number of tori wanted.
    slope : float, optional
        dω1/dω0, for hold="slope".
    mode : int or "both", default 0
        Which of an orbit's `centre_modes` to follow. "both" gives 3-D tori, from an orbit that has two.
    ratio : float, default 1.0
        With mode="both", the size of the second mode over that of the first, at the start.
    direction : {1, -1}, default 1
        From a torus: 1 to grow, and -1 to shrink.
    step : float, optional
        The longest step, as a fraction of the orbit's size. The branch may then end short of `count`. Without it, the
        step is 0.005, and a branch that ends early is filled in up to `count`.
    nodes : int or pair of int, optional
        A fixed, odd number of nodes along each angle of the invariant curve. By default it adapts.
    segments : int, optional
        A fixed number of shooting segments. By default it adapts.
    max_nodes : int, default 161
        The most nodes along each angle that adaptation may use.
    tolerance : float, default 1e-9
        The largest invariance error between the nodes, nondimensional.
    avoid_resonances : bool, default True
        Whether to move each step to the most irrational rotation in reach, and to cross resonance gaps.
    min_periapsis_km : float, optional
        End before the first torus that passes closer than this to the smaller body's centre, in km.

    Returns
    -------
    Branch
        The tori in order, each with an `error` under `tolerance`. Its `end` says why there are no more.

    Raises
    ------
    InputError
        If an argument is wrong, or the orbit has no such centre mode.
    ConvergenceError
        If the equations are singular at the starting torus.

    References
    ----------
    Gómez and Mondelo (2001) and Olikara and Scheeres (2012) for the GMOS method; Lujan (2023, chapter 3) for the
    holds.

    Examples
    --------
    >>> import torusweep as ts
    >>> halo = ts.family(ts.CR3BP.named("earth-moon"), "halo", point=2).at(period=3.366)[0]
    >>> tori = ts.continue_tori(halo, hold="period", count=10)
    >>> len(tori), tori.end.reason
    (10, 'count')
    >>> round(tori[-1].period, 6)
    3.366
    """
    if not isinstance(start, Orbit | Torus):
        raise InputError(f"a branch starts from an orbit or a torus, not from {type(start).__name__}")
    count = whole_number("count", count)
    if plain(mode) == "both":
        shares = {0: 1.0, 1: number("ratio", ratio, positive=True)}
    else:
        shares = {whole_number("mode", mode, 0): 1.0}
    names = hold_names(hold, len(shares) if isinstance(start, Orbit) else len(start.rho))
    if slope is not None and "slope" not in names:
        raise InputError(f"slope goes with hold='slope', not with hold={hold!r}")
    if direction != 1 and (direction != -1 or isinstance(start, Orbit)):
        raise InputError(f"direction must be 1, or -1 from a torus, not {direction!r}")
    if min_periapsis_km is not None:
        min_periapsis_km = number("min_periapsis_km", min_periapsis_km, positive=True)
        if not start.model.has_length:
            raise InputError("min_periapsis_km needs a model with a length_km")
    accuracy = Accuracy.checked(tolerance, nodes, segments, max_nodes)
    steps = steps_of(STEP if step is None else step, avoid_resonances=avoid_resonances)

    def holds(torus: Torus, sample: Torus | None = None) -> list[HoldEquation]:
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
    tori = _follow(continuation, count, min_periapsis_km)
    if step is None and 0 < len(tori) < count:
        tori = _fill(continuation, count)
    end = continuation.end
    if end is None:
        end = Termination("count", f"{count} tori reached")
    elif tori:
        end = end_at_surface(tori[-1], end)
    return Branch(tori, end, len(continuation.gaps))


def _follow(continuation: Continuation[Torus], count: int, min_periapsis_km: float | None) -> list[Torus]:
    """Take up to `count` tori, and end the continuation before one that comes too near the smaller body."""
    tori = []
    for torus in islice(continuation, count):
        if min_periapsis_km and torus.periapsis_km < min_periapsis_km:
            continuation.retract(
                Termination("periapsis", f"the next torus comes within {torus.periapsis_km:.1f} km")
            )
            break
        if impact := surface_impact(torus):
            continuation.retract(impact)
            break
        tori.append(torus)
    return tori


def _fill(continuation: Continuation[Torus], count: int) -> list[Torus]:
    """Bisect the longest intervals of a branch until it has `count` tori, but not the gaps that it crossed."""
    found = dict(zip(continuation.arclengths[SEEDS:], continuation.members[SEEDS:], strict=True))
    # The heap gives its least entry first, so lengths are negated.
    intervals = [
        (low - high, low, high)
        for index, (low, high) in enumerate(pairwise(continuation.arclengths), start=1)
        if index >= SEEDS and index not in continuation.gaps
    ]
    heapq.heapify(intervals)
    while intervals and len(found) < count:
        negated_length, low, high = heapq.heappop(intervals)
        middle = (low + high) / 2
        torus = continuation.member_at(middle)
        if not isinstance(torus, Termination):
            found[middle] = torus
            heapq.heappush(intervals, (negated_length / 2, low, middle))
            heapq.heappush(intervals, (negated_length / 2, middle, high))
    return [found[arclength] for arclength in sorted(found)]
