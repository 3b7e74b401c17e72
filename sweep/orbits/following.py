"""The whole family through a given orbit."""

from torusweep.errors import ConvergenceError, InputError
from torusweep.numerics.path import Path
from torusweep.orbits.continuation import DEFAULT_OPTIONS, ContinuationOptions, both_ways, follow
from torusweep.orbits.family import Family, one_way
from torusweep.orbits.orbit import Orbit

__all__ = ["family_through", "one_way"]


def family_through(orbit: Orbit, name: str = "", course: ContinuationOptions = DEFAULT_OPTIONS) -> Family:
    """Follow the family of any periodic orbit, both ways, to its natural ends.

    Parameters
    ----------
    orbit
        A member of the family, as from `correct`.
    name
        A label for the family, by default the orbit's. It is not checked.
    course
        How far to go each way, and in what steps.

    Returns
    -------
    Family
        Ordered so that the period rises at `orbit`. Its `beginning` and `end` say why it goes no further.
    """
    if not isinstance(orbit, Orbit):
        raise InputError(f"family_through takes an orbit, such as correct(model, state) gives; not {orbit!r}")
    name = name or orbit.family
    forth, back = both_ways(orbit, name)
    end = follow(forth, course)
    beginning = end if end.reason == "closed" else follow(back, course)
    members = back.members[:1:-1] + forth.members[1:]
    if len(members) < 2:
        raise ConvergenceError(f"no family could be followed from {orbit!r} ({end})")
    arclengths = [-s for s in back.arclengths[:1:-1]] + forth.arclengths[1:]
    return Family(name, Path(forth.problem, members, arclengths), end, beginning)
