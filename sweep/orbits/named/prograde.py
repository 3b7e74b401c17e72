"""The prograde families about the smaller body: "lpo" west and east, and "dpo".

In Hill's problem, circles grow into the distant orbits, and eastern and western eggs branch off at a pitchfork
(Hénon 1969). Any mass ratio breaks the pitchfork: the circles grow into the western eggs, and the eastern eggs fold
into the distant orbits. As in JPL's catalog, "dpo" keeps to Hill's family, and so has a gap where the pitchfork was.
"""

from dataclasses import replace
from itertools import chain, islice

from torusweep.errors import ConvergenceError
from torusweep.models.model import Model
from torusweep.numerics.continuation import SEEDS, Continuation
from torusweep.numerics.path import Path
from torusweep.orbits.continuation import MAX_MEMBERS, ContinuationOptions, both_ways, follow
from torusweep.orbits.family import Family, one_way
from torusweep.orbits.named import origins
from torusweep.orbits.named.shapes import eastward_offset, is_egg
from torusweep.orbits.orbit import Orbit
from torusweep.orbits.shooting import OrbitProblem

# Periods on either side of that of Hill's pitchfork, 1.226.
_PERIOD_BEFORE_PITCHFORK = 1.0
_PERIOD_AFTER_PITCHFORK = 1.5
# Above this mass ratio, the pitchfork is broken too widely for a step to cross it.
_NARROW_PITCHFORK_MASS_RATIO = 1e-2


def western_eggs(model: Model, name: str, options: ContinuationOptions) -> Family:
    """Follow the family "lpo" west, from a small circle."""
    return one_way(name, _guarded(origins.small_circle(model, name, sense=1.0)), options)


def eastern_eggs(model: Model, options: ContinuationOptions) -> Family:
    """Follow the CR3BP's family "lpo" east, from the distant orbit at the Jacobi constant of L2, round the fold."""
    inwards, _ = _from_the_distant_orbit(model, "lpo")
    # For a large mass ratio that orbit is offset to the west, and the family begins nearer to the fold.
    for orbit in chain([inwards.members[-1]], islice(inwards, MAX_MEMBERS)):
        if eastward_offset(orbit) > 0:
            break
    first = len(inwards.members) - 1
    end = follow(inwards, replace(options, max_members=options.max_members - 1))
    return Family("lpo", Path(inwards.problem, inwards.members[first:], inwards.arclengths[first:]), end)


def distant_orbits(model: Model, options: ContinuationOptions) -> Family:
    """Follow the CR3BP's family "dpo": circles up to the gap, and then the distant orbits from their fold."""
    inwards, outwards = _from_the_distant_orbit(model, "dpo")
    distant, arclengths = _back_from_the_fold(model, inwards, options.step)
    fold_period = distant[0].period

    def is_at_the_gap(orbit: Orbit) -> bool:
        return orbit.period >= fold_period or (orbit.period > _PERIOD_BEFORE_PITCHFORK and is_egg(orbit))

    small = _guarded(origins.small_circle(model, "dpo", sense=1.0))
    end = follow(small, replace(options, until=lambda orbit: is_at_the_gap(orbit) or options.stops_at(orbit)))
    if not is_at_the_gap(small.members[-1]):
        return Family("dpo", Path(small.problem, small.members[SEEDS:], small.arclengths[SEEDS:]), end)
    circles = small.members[SEEDS:-1]

    # The options may end the family among the distant orbits that are known already.
    for count, orbit in enumerate(distant, start=1):
        if early_end := options.termination_at(orbit, len(circles) + count):
            end = early_end
            del distant[count:], arclengths[count:]
            break
    else:
        end = follow(
            outwards, replace(options, max_members=options.max_members - len(circles) - len(distant))
        )
        distant += outwards.members[SEEDS:]
        arclengths += outwards.arclengths[SEEDS:]
    beyond_the_gap = [s - arclengths[0] + small.arclengths[-1] for s in arclengths]
    path = Path(
        outwards.problem, circles + distant, small.arclengths[SEEDS:-1] + beyond_the_gap, gaps=[len(circles)]
    )
    return Family("dpo", path, end)


def _back_from_the_fold(
    model: Model, inwards: Continuation[Orbit], step: float
) -> tuple[list[Orbit], list[float]]:
    """Follow the distant orbits to their fold. List them from there back to the start, with rising arclengths."""
    inwards.set_steps(largest=step)
    for orbit in islice(inwards, MAX_MEMBERS):
        if orbit.jacobi < inwards.members[-2].jacobi:
            break
    else:
        raise ConvergenceError(
            f"the distant prograde orbits of {model!r} were not followed to their fold ({inwards.end}); "
            "try another step"
        )
    # The last seed is the start itself, and the last member is past the fold.
    kept = slice(SEEDS - 1, -1)
    return inwards.members[kept][::-1], [-s for s in reversed(inwards.arclengths[kept])]


def _from_the_distant_orbit(model: Model, name: str) -> tuple[Continuation[Orbit], Continuation[Orbit]]:
    """Start from the distant orbit towards the fold, where the Jacobi constant is greatest, and away from it."""
    directions = [_guarded(each) for each in both_ways(origins.distant_prograde(model), name)]
    # A continuation's first seed lies behind it.
    inwards, outwards = sorted(directions, key=lambda each: each.members[0].jacobi)
    return inwards, outwards


def _guarded(continuation: Continuation[Orbit]) -> Continuation[Orbit]:
    """Keep a continuation from stepping across the broken pitchfork, where that is narrow."""
    problem = continuation.problem
    assert isinstance(problem, OrbitProblem)
    if problem.model.is_cr3bp and problem.model.mass_ratio < _NARROW_PITCHFORK_MASS_RATIO:
        problem.set_jump_test(_crosses_the_pitchfork)
    return continuation


def _crosses_the_pitchfork(orbit: Orbit, previous: Orbit) -> bool:
    """Tell whether a step has changed curves. On one every orbit is offset to the east, and on the other west."""
    is_near = _PERIOD_BEFORE_PITCHFORK < orbit.period < _PERIOD_AFTER_PITCHFORK
    return is_near and eastward_offset(orbit) * eastward_offset(previous) < 0
