"""The check of a family against the traits that define its name."""

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass

import numpy as np

from torusweep.errors import ConvergenceError
from torusweep.numerics.path import Path
from torusweep.numerics.problem import Termination
from torusweep.orbits.family import Family
from torusweep.orbits.orbit import Orbit


@dataclass(frozen=True)
class Trait:
    """Something that a family's orbits do, with `words` that follow "must"."""

    words: str
    holds: Callable[[Orbit], bool]
    _: KW_ONLY
    #: Families change shape as they grow, so some traits are asked of the first orbit alone.
    lasting: bool = True
    #: A family may lose this one and regain it, so it is asked of every orbit. It must be cheap.
    may_return: bool = False


def require(traits: list[Trait], orbit: Orbit) -> None:
    """Raise a `ConvergenceError` that names the first trait which this orbit lacks."""
    if trait := _first_lacking(traits, orbit):
        raise ConvergenceError(f"its orbits must {trait.words}, and {orbit!r} does not")


def checked(family: Family, traits: list[Trait]) -> Family:
    """Keep a family as far as it answers to its name, on both sides of the orbit from which it was grown.

    That orbit must have every trait. Where the family loses a lasting one, it is cut with the reason "strayed".
    """
    seed = int(np.abs(family.arclengths).argmin())
    require(traits, family[seed])
    lasting = [trait for trait in traits if trait.lasting]
    before, strays_before = _count_faithful(family, range(seed - 1, -1, -1), lasting)
    after, strays_after = _count_faithful(family, range(seed + 1, len(family)), lasting)
    if before + 1 + after == len(family):
        return family

    end = strays_after or family.end
    if not before + after:
        raise ConvergenceError(f"it could not be followed from {family[seed]!r} ({end})")
    kept = slice(seed - before, seed + after + 1)
    gaps = [gap - kept.start for gap in family.path.gaps if kept.start < gap < kept.stop]
    path = Path(family.path.problem, family[kept], family.path.arclengths[kept], gaps=gaps)
    return Family(family.name, path, end, strays_before or family.beginning)


def _first_lacking(traits: list[Trait], orbit: Orbit) -> Trait | None:
    return next((trait for trait in traits if not trait.holds(orbit)), None)


def _count_faithful(family: Family, indices: range, traits: list[Trait]) -> tuple[int, Termination | None]:
    """Count these members up to the first that lacks a trait, and say why that one is dropped, if there is one.

    A continuation that strays seldom comes back, so most traits are tested at the last member, and then by bisection.
    """
    # A closed family comes round to its first orbit, and leads to no other family.
    if family.end.reason != "closed":
        returning = [trait for trait in traits if trait.may_return]
        for count, index in enumerate(indices, start=1):
            if _first_lacking(returning, family[index]):
                indices = indices[:count]
                break
    if not indices or not _first_lacking(traits, family[indices[-1]]):
        return len(indices), None
    count = bisect_left(indices, True, key=lambda index: _first_lacking(traits, family[index]) is not None)
    trait = _first_lacking(traits, family[indices[count]])
    assert trait
    return count, Termination("strayed", f"its orbits must {trait.words}, and the next does not")
