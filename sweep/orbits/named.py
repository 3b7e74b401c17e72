"""Families by name, each grown from first principles with no stored guess."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from itertools import islice, takewhile

import numpy as np

from torusweep.errors import ConvergenceError, InputError, number, require_choice, whole_number
from torusweep.models.cr3bp import CR3BP
from torusweep.models.model import Model
from torusweep.numerics.continuation import Continuation
from torusweep.numerics.path import Path
from torusweep.orbits import origins
from torusweep.orbits.correction import at_energy
from torusweep.orbits.family import Family
from torusweep.orbits.following import MOST_MEMBERS, STEPS, Course, family_through, one_way
from torusweep.orbits.names import family_name
from torusweep.orbits.orbit import Orbit
from torusweep.orbits.switching import departures

ECCENTRICITY = 0.65
# The resonances for which JPL's name means the family whose periapsis points away from the smaller body.
_AWAY = ("1:4", "4:3")


def family(
    model: Model,
    name: str,
    *,
    point: int | None = None,
    branch: str | None = None,
    eccentricity: float | None = None,
    periapsis: str | None = None,
    max_members: int = MOST_MEMBERS,
    step: float = STEPS.largest,
    until: Callable[[Orbit], bool] | None = None,
) -> Family:
    """A family, from its start to its natural end. Every orbit closes to 1e-8 or better.

    The names are "lyapunov", "halo", "vertical", "axial", "short" and "longp", each with a libration `point`,
    and "butterfly", "dragonfly", "dro", "dpo", "lpo" and "resonant". A `branch` is "north" or "south", "east"
    or "west", or a resonance such as "3:4". A resonant family is the one through the Kepler orbit of this
    `eccentricity` whose `periapsis` points "towards" or "away" from the smaller body. Other models add
    "terminator", "prograde", "retrograde", "pseudo-circular", and "mode", whose `branch` counts an
    equilibrium's oscillations from the slowest.

    It ends early at the first orbit for which `until` is true. `step` is the longest relative step between members.
    """
    wanted = family_name(name, point, branch)
    course = Course(whole_number("max_members", max_members, 2), number("step", step, positive=True), until)
    name, point = wanted.name, wanted.point or 0
    if not isinstance(model, Model) or model.forcing:
        raise InputError(
            f"families belong to a model with no forcing, such as a CR3BP or model.unforced; not to {model!r}"
        )
    if guesses := model.guesses(name):
        for start in (Orbit(model, *guess) for guess in guesses):
            with suppress(ConvergenceError):
                return family_through(at_energy(start, start.jacobi), name, course)
        raise ConvergenceError(f"no {name} orbit of {model!r} is near a Kepler circle; try family_through")
    if name == "terminator" and "shadow_radius" in model.parameters:
        return _clear_of_the_shadow(model, wanted.branch, course)
    if name == "mode":
        return one_way(name, origins.linear_mode(model, point, int(wanted.branch)), course)
    special = name in ("resonant", "dpo") or wanted.branch == "east"
    if (
        name == "pseudo-circular"
        or model.size != 6
        or not model.bodies
        or (special and not isinstance(model, CR3BP))
    ):
        raise InputError(f"the {model.kind} model has no {name} family; try family_through")
    if name == "resonant":
        assert isinstance(model, CR3BP)
        e = ECCENTRICITY if eccentricity is None else number("eccentricity", eccentricity, positive=True)
        periapsis = periapsis or ("away" if wanted.branch in _AWAY else "towards")
        require_choice("periapsis", periapsis, ("towards", "away"))
        if e >= 1:
            raise InputError(f"eccentricity must be under 1, not {e}")
        return family_through(origins.resonant(model, wanted.ratio, e, periapsis == "towards"), name, course)
    if eccentricity is not None or periapsis is not None:
        raise InputError(f"eccentricity and periapsis choose a resonant family, not a {name} one")
    if name == "dpo" or wanted.branch == "east":
        assert isinstance(model, CR3BP)
        return _prograde(model, name, course)
    return one_way(name, _start(model, name, point, -1.0 if wanted.branch == "south" else 1.0), course)


def _start(model: Model, name: str, point: int, side: float) -> Continuation[Orbit]:
    if name in ("dro", "lpo", "retrograde", "prograde"):
        return origins.small_circle(model, name, -1.0 if name in ("dro", "retrograde") else 1.0)
    if name == "terminator":
        return origins.out_of_plane(model, 2, name, side)
    if name in ("butterfly", "dragonfly"):
        halos = one_way("halo", origins.out_of_plane(model, 2, "halo", side))
        doublings = [b.orbit for b in halos.bifurcations(2) if b.kind == "period-doubling"]
        if len(doublings) < (3 if name == "butterfly" else 2):
            raise ConvergenceError(
                f"the L2 halos have no period doubling to a {name} family at this mass ratio"
            )
        return departures(doublings[-1 if name == "butterfly" else 1], Fraction(1, 2), name)[0]
    if name == "axial" and point > 3:
        verticals = one_way("vertical", origins.linear_mode(model, point, "vertical"))
        forks = [b.orbit for b in verticals.bifurcations(1) if b.kind == "tangent"]
        if not forks:
            raise ConvergenceError(f"no axial family leaves the L{point} vertical family at this mass ratio")
        # The two branches are mirror images in z, and differ in the sign of its mean.
        starts = departures(forks[0], Fraction(0), name)
        return max(starts, key=lambda start: side * _mean_rise(start))
    if name in ("halo", "axial"):
        return origins.out_of_plane(model, point, name, side)
    return origins.linear_mode(model, point, name)


def _clear_of_the_shadow(model: Model, branch: str, course: Course) -> Family:
    """L2 is in the shadow, so the family is started without one."""

    def clearance(orbit: Orbit) -> float:
        return float(np.hypot(*orbit.trajectory(64)[:, 1:3].T).min()) / model.parameters["shadow_radius"]

    widest = max(family(model.replace(shadow=False), "terminator", branch=branch), key=clearance)
    until, edge = course.until or (lambda orbit: False), 1 + 20 * model.parameters["shadow_edge"]
    course = replace(course, until=lambda orbit: clearance(orbit) < edge or until(orbit))
    return family_through(Orbit.of_loop(replace(widest.loop, model=model)), "terminator", course)


def _mean_rise(start: Continuation[Orbit]) -> float:
    behind, here = (member.loop for member in start.members[:2])
    return float((here.nodes - behind.nodes)[:, 2] @ (here.spans + np.roll(here.spans, 1)))


def _prograde(model: CR3BP, name: str, course: Course) -> Family:
    """In Hill's problem, circles grow into the distant orbits, and eastern and western eggs fork off (Hénon 1969).

    Any mass ratio breaks the fork: the circles grow into the western eggs, and the eastern eggs fold into the
    distant orbits. As in JPL's catalog, "dpo" keeps to Hill's family, and so has a gap where the fork was.
    """
    curve = family_through(origins.distant_prograde(model), name, Course(course.most, course.step))
    fold, seed = int(np.argmax([orbit.jacobi for orbit in curve])), curve.path.arclengths.index(0.0)
    side = 1 if seed > fold else -1
    members, arclengths = curve.path.members[::side], list(side * curve.arclengths[::side])
    ends = (curve.beginning or curve.end, curve.end)[::side]
    fold, seed = members.index(curve[fold]), members.index(curve[seed])
    if name == "lpo":
        return Family(
            name, Path(curve.path.problem, members[seed::-1], [-s for s in arclengths[seed::-1]]), ends[0]
        )
    small = origins.small_circle(model, name, 1.0)
    circles = list(takewhile(lambda orbit: orbit.period < members[fold].period, islice(small, course.most)))
    near = small.arclengths[2 : 2 + len(circles)]
    far = [s - arclengths[fold] + small.arclengths[-1] for s in arclengths[fold:]]
    path = Path(curve.path.problem, circles + members[fold:], near + far)
    path.hops.append(len(circles))
    return Family(name, path, ends[1])
