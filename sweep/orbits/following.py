"""The whole family through a given orbit."""

from torusweep.errors import ConvergenceError, InputError
from torusweep.numerics.continuation import SEEDS
from torusweep.numerics.path import Path
from torusweep.orbits.continuation import DEFAULT_OPTIONS, ContinuationOptions, both_ways, follow
from torusweep.orbits.family import Family
from torusweep.orbits.orbit import Orbit


def family_through(
    orbit: Orbit,
    name: str = "",
    course: ContinuationOptions | None = None,
    *,
    options: ContinuationOptions = DEFAULT_OPTIONS,
) -> Family:
    """Follow the family of any periodic orbit, both ways, to its natural ends.

    Parameters
    ----------
    orbit : Orbit
        A member of the family, as from `correct`.
    name : str, default ""
        A label for the family, or else the orbit's. It is not checked.
    course : ContinuationOptions, optional
        Another name for `options`, whose place it takes if it is given.
    options : ContinuationOptions, default ContinuationOptions()
        How far to go each way, and in what steps.

    Returns
    -------
    Family
        Ordered so that the period rises at `orbit`. Its `beginning` and `end` say why it goes no further.

    Raises
    ------
    InputError
        If `orbit` is not an orbit.
    ConvergenceError
        If no step can be taken from it.

    References
    ----------
    Keller (1977), for pseudo-arclength continuation.

    Examples
    --------
    >>> import torusweep as ts
    >>> model = ts.CR3BP.named("earth-moon")
    >>> halo = ts.correct(model, [1.1737, 0, -0.0788, 0, -0.1839, 0])
    >>> halos = ts.family_through(halo, "halo")
    >>> halos.beginning.reason, halos.end.reason
    ('collision', 'junction')
    """
    if not isinstance(orbit, Orbit):
        raise InputError(f"family_through takes an orbit, such as correct(model, state) gives; not {orbit!r}")
    name = name or orbit.family
    options = course or options
    forwards, backwards = both_ways(orbit, name)
    end = follow(forwards, options)
    beginning = end if end.reason == "closed" else follow(backwards, options)
    # The last seed of both directions is the orbit itself.
    members = [*reversed(backwards.members[SEEDS:]), *forwards.members[SEEDS - 1 :]]
    if len(members) < 2:
        raise ConvergenceError(f"no family could be followed from {orbit!r} ({end})")
    arclengths = [-s for s in reversed(backwards.arclengths[SEEDS:])] + forwards.arclengths[SEEDS - 1 :]
    return Family(name, Path(forwards.problem, members, arclengths), end, beginning)
