"""Families by name, each grown from first principles with no stored guess, and checked against its name."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Literal, get_args, overload

import numpy as np

from torusweep.errors import ConvergenceError, InputError, number, require_choice, whole_number
from torusweep.models.model import Guess, Model, Shadow
from torusweep.numerics.continuation import Continuation
from torusweep.orbits.choices import FamilyAlias, FamilyBranch, FamilyKind, ModeNumber, PeriapsisSide
from torusweep.orbits.continuation import DEFAULT_OPTIONS, MAX_MEMBERS, STEPS, ContinuationOptions
from torusweep.orbits.correction import at_energy
from torusweep.orbits.family import Family, one_way
from torusweep.orbits.following import family_through
from torusweep.orbits.named import checking, definitions, forks, origins, prograde
from torusweep.orbits.named.names import FamilyName, default_periapsis, family_name
from torusweep.orbits.orbit import Orbit

# Those of the Kepler ellipse that picks a resonant family. The first gives JPL's; the rest are tried if it is lost.
_ECCENTRICITIES = (0.65, 0.5, 0.8, 0.35, 0.9, 0.2, 0.1)
# The edge of a shadow is smoothed. This many of its widths outside, nothing of it is left and the integral holds.
_SHADOW_MARGIN = 20
# Enough states to tell how near an orbit comes to the axis of the shadow.
_CLEARANCE_SAMPLES = 64


@overload
def family(
    model: Model,
    name: Literal["resonant"],
    *,
    point: None = None,
    branch: str,
    eccentricity: float | None = None,
    periapsis: PeriapsisSide | None = None,
    max_members: int = ...,
    step: float = ...,
    until: Callable[[Orbit], bool] | None = None,
) -> Family: ...
@overload
def family(
    model: Model,
    name: FamilyKind | FamilyAlias,
    *,
    point: int | None = None,
    branch: FamilyBranch | ModeNumber | None = None,
    max_members: int = ...,
    step: float = ...,
    until: Callable[[Orbit], bool] | None = None,
) -> Family: ...
def family(
    model: Model,
    name: str,
    *,
    point: int | None = None,
    branch: str | int | None = None,
    eccentricity: float | None = None,
    periapsis: PeriapsisSide | None = None,
    max_members: int = MAX_MEMBERS,
    step: float = STEPS.largest,
    until: Callable[[Orbit], bool] | None = None,
) -> Family:
    """Compute a named family of periodic orbits, from its start to its natural end.

    Every orbit closes to 1e-8 or better. The family is checked against what defines its name, such as its
    symmetry, its sense and the point that it circles.

    Parameters
    ----------
    model : Model
        A model with no forcing, such as a `CR3BP`.
    name : str
        "lyapunov", "halo", "vertical", "axial", "short" or "longp", each with a `point`; or "butterfly",
        "dragonfly", "dro", "dpo", "lpo" or "resonant". Other models add "terminator", "prograde", "retrograde",
        "pseudo-circular" and "mode".
    point : int, optional
        The libration point, 1 to 5.
    branch : str, optional
        "north" (the default) or "south", "west" (the default) or "east", or a resonance such as "3:4". For
        "mode", it counts an equilibrium's oscillations from the slowest, which is 0.
    eccentricity : float, optional
        A resonant family is the one through the Kepler orbit of this eccentricity. Without one, JPL's 0.65 is
        tried, and then others.
    periapsis : {"towards", "away"}, optional
        Whether that orbit's periapsis points to the smaller body or away from it. The default gives JPL's family.
    max_members : int, default 1500
        The most orbits to compute, in each direction if the family is followed both ways.
    step : float, default 0.06
        The longest step between members, in relative arclength.
    until : callable, optional
        A function of an orbit. The family ends early at the first orbit for which it is true.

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

    References
    ----------
    Keller (1977), for pseudo-arclength continuation. The names are those of JPL's catalog of three-body
    periodic orbits.

    Examples
    --------
    >>> import torusweep as ts
    >>> model = ts.CR3BP.named("earth-moon")
    >>> halos = ts.family(model, "halo", point=2, branch="south", until=lambda orbit: orbit.period < 3)
    >>> round(halos[0].period, 3), halos.end.reason
    (3.416, 'bound')
    """
    wanted = family_name(name, point, branch)
    options = ContinuationOptions(
        max_members=whole_number("max_members", max_members, 2),
        step=number("step", step, positive=True),
        until=until,
    )
    return named_family(model, wanted, options, eccentricity=eccentricity, periapsis=periapsis)


def named_family(
    model: Model,
    wanted: FamilyName,
    options: ContinuationOptions = DEFAULT_OPTIONS,
    *,
    eccentricity: float | None = None,
    periapsis: PeriapsisSide | None = None,
) -> Family:
    """Compute and check the family of a name that `family_name` has read, as from the text of a survey."""
    if not isinstance(model, Model) or model.forcing:
        raise InputError(
            f"families belong to a model with no forcing, such as a CR3BP or model.unforced; not to {model!r}"
        )
    if options.until is not None and not callable(options.until):
        raise InputError(
            f"until is a function of an orbit, such as lambda orbit: orbit.period > 3; not {options.until!r}"
        )
    if wanted.name == "resonant" and model.is_cr3bp:
        return _resonant(model, wanted, eccentricity, periapsis, options)
    if wanted.name != "resonant" and (eccentricity is not None or periapsis is not None):
        raise InputError(f"eccentricity and periapsis choose a resonant family, not a {wanted.name} one")
    found = _grow(model, wanted, options)
    try:
        return checking.checked(found, definitions.traits_of(model, wanted))
    except ConvergenceError as error:
        raise ConvergenceError(
            f"the {wanted} family of {model!r} was not reached: {error}. Give a guess to correct and family_through"
        ) from None


def _grow(model: Model, wanted: FamilyName, options: ContinuationOptions) -> Family:
    """Follow the family from where its name says that it starts, without checking it."""
    name = wanted.name
    if guesses := model.guesses(name):
        return _from_guesses(model, name, guesses, options)
    if name == "terminator" and model.shadow is not None:
        return _clear_of_the_shadow(model, model.shadow, wanted, options)
    if name == "mode":
        return one_way(name, origins.numbered_mode(model, wanted.point or 1, int(wanted.branch)), options)
    if model.is_cr3bp and name == "dpo":
        return prograde.distant_orbits(model, options)
    if model.is_cr3bp and wanted.branch == "east":
        return prograde.eastern_eggs(model, options)
    if not _has_a_general_start(model, wanted):
        raise InputError(f"the {model.kind} model has no {name} family; try family_through")
    if name in ("lpo", "prograde"):
        return prograde.western_eggs(model, name, options)
    return one_way(name, _start(model, wanted), options)


def _from_guesses(model: Model, name: str, guesses: Sequence[Guess], options: ContinuationOptions) -> Family:
    """Follow the family through the first of a model's own guesses that converges."""
    for state, period in guesses:
        start = Orbit(model, state, period)
        with suppress(ConvergenceError):
            return family_through(at_energy(start, start.jacobi), name, options=options)
    raise ConvergenceError(f"no {name} orbit of {model!r} is near a Kepler circle; try family_through")


def _has_a_general_start(model: Model, wanted: FamilyName) -> bool:
    """Tell whether the family can be started from a libration point or a small circle, in this model."""
    if wanted.name in ("pseudo-circular", "resonant", "dpo") or wanted.branch == "east":
        return False
    # Terminator orbits need the pressure of sunlight.
    if wanted.name == "terminator" and model.is_cr3bp:
        return False
    return model.size == 6 and bool(model.bodies)


def _start(model: Model, wanted: FamilyName) -> Continuation[Orbit]:
    name = wanted.name
    point = wanted.point or 2
    if name in ("dro", "retrograde"):
        return origins.small_circle(model, name, sense=-1.0)
    if name in ("butterfly", "dragonfly"):
        return forks.doubled_halo(model, name, wanted.hemisphere)
    if name == "axial" and point > 3:
        return forks.triangular_axial(model, point, wanted.hemisphere)
    if name in ("halo", "axial", "terminator"):
        return origins.out_of_plane(model, point, name, wanted.hemisphere)
    return origins.linear_mode(model, point, name)


def _resonant(
    model: Model,
    wanted: FamilyName,
    eccentricity: float | None,
    periapsis: PeriapsisSide | None,
    options: ContinuationOptions,
) -> Family:
    """Follow and check a resonant family of the CR3BP, from the first Kepler ellipse that leads to it."""
    side = require_choice("periapsis", periapsis or default_periapsis(wanted.branch), get_args(PeriapsisSide))
    if eccentricity is not None and number("eccentricity", eccentricity, positive=True) >= 1:
        raise InputError(f"eccentricity must be under 1, not {eccentricity}")
    towards = side == "towards"
    traits = definitions.resonant_traits(model, wanted.ratio, towards=towards)
    eccentricities = _ECCENTRICITIES if eccentricity is None else (float(eccentricity),)
    failures = []
    for each in eccentricities:
        try:
            seed = origins.resonant(model, wanted.ratio, each, towards=towards)
            checking.require(traits, seed)
            return checking.checked(family_through(seed, wanted.name, options=options), traits)
        except ConvergenceError as error:
            failures.append(f"from eccentricity {each:g}, {error}")
    raise ConvergenceError(
        f"the {wanted} family of {model!r}, with periapsis {side!r}, was not reached; try another eccentricity "
        f"or periapsis. As the mass grew from zero: {'; '.join(failures)}"
    )


def _clear_of_the_shadow(
    model: Model, shadow: Shadow, wanted: FamilyName, options: ContinuationOptions
) -> Family:
    """Follow the terminator orbits that stay in sunlight.

    They start at L2, which is in the shadow. So they are first followed in the same model without one.
    """

    def clearance(orbit: Orbit) -> float:
        """Measure the least distance from the axis of the shadow, in its radii."""
        _, y, z = orbit.trajectory(_CLEARANCE_SAMPLES)[:, :3].T
        return float(np.hypot(y, z).min()) / shadow.radius

    widest = max(named_family(model.replace(shadow=False), wanted), key=clearance)
    min_clearance = 1 + _SHADOW_MARGIN * shadow.edge
    in_sunlight = replace(
        options, until=lambda orbit: clearance(orbit) < min_clearance or options.stops_at(orbit)
    )
    start = Orbit.from_mesh(replace(widest.mesh, model=model))
    return family_through(start, "terminator", options=in_sunlight)
