"""Families by name, each grown from first principles with no stored guess, and checked against its name."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from torusweep.errors import ConvergenceError, InputError, number, require_choice, whole_number
from torusweep.models.cr3bp import CR3BP
from torusweep.models.model import Model
from torusweep.numerics.continuation import Continuation
from torusweep.orbits.continuation import MAX_MEMBERS, STEPS, ContinuationOptions
from torusweep.orbits.correction import at_energy
from torusweep.orbits.family import Family, one_way
from torusweep.orbits.following import family_through
from torusweep.orbits.named import definitions, forks, origins, prograde
from torusweep.orbits.named.names import FamilyName, default_periapsis, family_name
from torusweep.orbits.orbit import Orbit

#: Of the Kepler ellipse that picks a resonant family. The first gives JPL's; the rest are tried if it is lost.
ECCENTRICITIES = (0.65, 0.5, 0.8, 0.35, 0.9, 0.2, 0.1)


def family(
    model: Model,
    name: str,
    *,
    point: int | None = None,
    branch: str | None = None,
    eccentricity: float | None = None,
    periapsis: str | None = None,
    max_members: int = MAX_MEMBERS,
    step: float = STEPS.largest,
    until: Callable[[Orbit], bool] | None = None,
) -> Family:
    """Compute a named family of periodic orbits, from its start to its natural end.

    Every orbit closes to 1e-8 or better. The family is checked against what defines its name, such as its
    symmetry, its sense and the point that it circles.

    Parameters
    ----------
    model
        A model with no forcing, such as a `CR3BP`.
    name
        "lyapunov", "halo", "vertical", "axial", "short" or "longp", each with a `point`; or "butterfly",
        "dragonfly", "dro", "dpo", "lpo" or "resonant". Other models add "terminator", "prograde", "retrograde",
        "pseudo-circular" and "mode".
    point
        The libration point, 1 to 5.
    branch
        "north" or "south", "east" or "west", or a resonance such as "3:4". For "mode", it counts an equilibrium's
        oscillations from the slowest.
    eccentricity, periapsis
        A resonant family is the one through the Kepler orbit of this eccentricity whose periapsis points
        "towards" or "away" from the smaller body. The defaults give JPL's families.
    max_members
        The most orbits to compute, in each direction if the family is followed both ways.
    step
        The longest step between members, in relative arclength.
    until
        The family ends early at the first orbit for which this is true.

    Returns
    -------
    Family
        The orbits in order. Its `end` says why there are no more.

    Raises
    ------
    InputError
        If an argument is wrong, or the model has no such family.
    ConvergenceError
        If the family is not reached. The message says what was tried.
    """
    wanted = family_name(name, point, branch)
    course = ContinuationOptions(
        whole_number("max_members", max_members, 2), number("step", step, positive=True), until
    )
    if not isinstance(model, Model) or model.forcing:
        raise InputError(
            f"families belong to a model with no forcing, such as a CR3BP or model.unforced; not to {model!r}"
        )
    if until is not None and not callable(until):
        raise InputError(
            f"until is a function of an orbit, such as lambda orbit: orbit.period > 3; not {until!r}"
        )
    if wanted.name == "resonant" and isinstance(model, CR3BP):
        return _resonant(model, wanted, eccentricity, periapsis, course)
    if wanted.name != "resonant" and (eccentricity is not None or periapsis is not None):
        raise InputError(f"eccentricity and periapsis choose a resonant family, not a {wanted.name} one")
    found = _grow(model, wanted, course)
    try:
        return definitions.checked(found, definitions.traits_of(model, wanted))
    except ConvergenceError as error:
        raise ConvergenceError(
            f"the {wanted} family of {model!r} was not reached: {error}. Give a guess to correct and family_through"
        ) from None


def _grow(model: Model, wanted: FamilyName, course: ContinuationOptions) -> Family:
    name = wanted.name
    if guesses := model.guesses(name):
        for start in (Orbit(model, *guess) for guess in guesses):
            with suppress(ConvergenceError):
                return family_through(at_energy(start, start.jacobi), name, course)
        raise ConvergenceError(f"no {name} orbit of {model!r} is near a Kepler circle; try family_through")
    if name == "terminator" and "shadow_radius" in model.parameters:
        return _clear_of_the_shadow(model, wanted.branch, course)
    if name == "mode":
        return one_way(name, origins.linear_mode(model, wanted.point or 1, int(wanted.branch)), course)
    if isinstance(model, CR3BP) and name == "dpo":
        return prograde.distant_orbits(model, course)
    if isinstance(model, CR3BP) and wanted.branch == "east":
        return prograde.eastern_eggs(model, course)
    elsewhere = name in ("pseudo-circular", "resonant", "dpo") or wanted.branch == "east"
    if (
        elsewhere
        or (name == "terminator" and isinstance(model, CR3BP))
        or model.size != 6
        or not model.bodies
    ):
        raise InputError(f"the {model.kind} model has no {name} family; try family_through")
    if name in ("lpo", "prograde"):
        return prograde.western_eggs(model, name, course)
    return one_way(name, _start(model, wanted), course)


def _start(model: Model, wanted: FamilyName) -> Continuation[Orbit]:
    name = wanted.name
    point = wanted.point or 2
    side = -1.0 if wanted.branch == "south" else 1.0
    if name in ("dro", "retrograde"):
        return origins.small_circle(model, name, -1.0)
    if name in ("butterfly", "dragonfly"):
        return forks.doubled_halo(model, name, side)
    if name == "axial" and point > 3:
        return forks.triangular_axial(model, point, side)
    if name in ("halo", "axial", "terminator"):
        return origins.out_of_plane(model, point, name, side)
    return origins.linear_mode(model, point, name)


def _resonant(
    model: CR3BP,
    wanted: FamilyName,
    eccentricity: float | None,
    periapsis: str | None,
    course: ContinuationOptions,
) -> Family:
    periapsis = require_choice(
        "periapsis", periapsis or default_periapsis(wanted.branch), ("towards", "away")
    )
    if eccentricity is not None and number("eccentricity", eccentricity, positive=True) >= 1:
        raise InputError(f"eccentricity must be under 1, not {eccentricity}")
    towards = periapsis == "towards"
    traits = definitions.resonant_traits(model, wanted.ratio, towards)
    failures = []
    for each in ECCENTRICITIES if eccentricity is None else (float(eccentricity),):
        try:
            seed = origins.resonant(model, wanted.ratio, each, towards)
            definitions.require(traits, seed)
            return definitions.checked(family_through(seed, wanted.name, course), traits)
        except ConvergenceError as error:
            failures.append(f"from eccentricity {each:g}, {error}")
    raise ConvergenceError(
        f"the {wanted} family of {model!r}, with periapsis {periapsis!r}, was not reached; try another eccentricity "
        f"or periapsis. As the mass grew from zero: {'; '.join(failures)}"
    )


def _clear_of_the_shadow(model: Model, branch: str, course: ContinuationOptions) -> Family:
    """L2 is in the shadow, so the family is started without one."""

    def clearance(orbit: Orbit) -> float:
        return float(np.hypot(*orbit.trajectory(64)[:, 1:3].T).min()) / model.parameters["shadow_radius"]

    widest = max(family(model.replace(shadow=False), "terminator", branch=branch), key=clearance)
    edge = 1 + 20 * model.parameters["shadow_edge"]
    lit = replace(course, until=lambda orbit: clearance(orbit) < edge or course.stops_at(orbit))
    return family_through(Orbit.from_mesh(replace(widest.mesh, model=model)), "terminator", lit)
