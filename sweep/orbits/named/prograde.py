"""The prograde families about the smaller body: "lpo" west and east, and "dpo".

In Hill's problem, circles grow into the distant orbits, and eastern and western eggs fork off (Hénon 1969). Any
mass ratio breaks the fork: the circles grow into the western eggs, and the eastern eggs fold into the distant orbits.
As in JPL's catalog, "dpo" keeps to Hill's family, and so has a gap where the fork was.
"""

from dataclasses import replace
from itertools import chain, islice

from torusweep.errors import ConvergenceError
from torusweep.models.cr3bp import CR3BP
from torusweep.models.model import Model
from torusweep.numerics.continuation import Continuation
from torusweep.numerics.path import Path
from torusweep.orbits.continuation import MAX_MEMBERS, ContinuationOptions, both_ways, follow
from torusweep.orbits.family import Family, one_way
from torusweep.orbits.named import origins
from torusweep.orbits.named.definitions import eastward_offset, is_egg
from torusweep.orbits.orbit import Orbit
from torusweep.orbits.shooting import OrbitProblem

#: Periods on either side of that of Hill's fork, 1.226.
NEAR_THE_FORK = (1.0, 1.5)
#: Above this mass ratio, the fork is broken too widely for a step to cross it.
NARROW_FORK_MASS_RATIO = 1e-2


def western_eggs(model: Model, name: str, course: ContinuationOptions) -> Family:
    """The family "lpo" west, from a small circle."""
    return one_way(name, _guarded(origins.small_circle(model, name, 1.0)), course)


def eastern_eggs(model: CR3BP, course: ContinuationOptions) -> Family:
    """The family "lpo" east, from the distant orbit at the Jacobi constant of L2, and round the fold."""
    inwards, _ = _from_the_distant_orbit(model, "lpo")
    # For a large mass ratio that orbit is offset to the west, and the family begins nearer to the fold.
    for orbit in chain(inwards.members[1:], islice(inwards, MAX_MEMBERS)):
        if eastward_offset(orbit) > 0:
            break
    first = len(inwards.members) - 1
    end = follow(inwards, replace(course, most=course.most - 1))
    return Family("lpo", Path(inwards.problem, inwards.members[first:], inwards.arclengths[first:]), end)


def distant_orbits(model: CR3BP, course: ContinuationOptions) -> Family:
    """The family "dpo": circles until they are eggs or have the period of the fold, then the distant orbits."""
    inwards, outwards = _from_the_distant_orbit(model, "dpo")
    inwards.steps = replace(inwards.steps, largest=course.step)
    for orbit in islice(inwards, MAX_MEMBERS):
        if orbit.jacobi < inwards.members[-2].jacobi:
            break
    else:
        raise ConvergenceError(
            f"the distant prograde orbits of {model!r} were not followed to their fold ({inwards.end}); "
            "try another step"
        )
    # From the member nearest to the fold, back to the orbit that both directions share.
    members = inwards.members[-2:0:-1]
    arclengths = [-s for s in inwards.arclengths[-2:0:-1]]

    small = _guarded(origins.small_circle(model, "dpo", 1.0))
    fold_period = members[0].period

    def at_the_gap(orbit: Orbit) -> bool:
        return orbit.period >= fold_period or (orbit.period > NEAR_THE_FORK[0] and is_egg(orbit))

    end = follow(small, replace(course, until=lambda orbit: at_the_gap(orbit) or course.stops_at(orbit)))
    if not at_the_gap(small.members[-1]):
        return Family("dpo", Path(small.problem, small.members[2:], small.arclengths[2:]), end)
    circles = small.members[2:-1]

    # The course may end among the orbits that are known already, so they are put to it in order.
    for count, orbit in enumerate(members, start=1):
        if ending := course.ending(orbit, len(circles) + count):
            end = ending
            del members[count:], arclengths[count:]
            break
    else:
        end = follow(outwards, replace(course, most=course.most - len(circles) - len(members)))
        members += outwards.members[2:]
        arclengths += outwards.arclengths[2:]
    beyond_the_gap = [s - arclengths[0] + small.arclengths[-1] for s in arclengths]
    path = Path(outwards.problem, circles + members, small.arclengths[2:-1] + beyond_the_gap)
    path.gaps.append(len(circles))
    return Family("dpo", path, end)


def _from_the_distant_orbit(model: CR3BP, name: str) -> tuple[Continuation[Orbit], Continuation[Orbit]]:
    """Towards the fold, where the Jacobi constant is greatest, and away from it."""
    directions = [_guarded(each) for each in both_ways(origins.distant_prograde(model), name)]
    inwards, outwards = sorted(directions, key=lambda each: each.members[0].jacobi)
    return inwards, outwards


def _guarded(continuation: Continuation[Orbit]) -> Continuation[Orbit]:
    problem = continuation.problem
    assert isinstance(problem, OrbitProblem)
    if isinstance(problem.model, CR3BP) and problem.model.mu < NARROW_FORK_MASS_RATIO:
        problem.has_jumped = _crosses_the_fork
    return continuation


def _crosses_the_fork(orbit: Orbit, previous: Orbit) -> bool:
    """On one of the fork's two curves every orbit is offset to the east, and on the other to the west."""
    shortest, longest = NEAR_THE_FORK
    return shortest < orbit.period < longest and eastward_offset(orbit) * eastward_offset(previous) < 0
