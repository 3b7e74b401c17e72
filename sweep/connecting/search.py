"""The connections, and the near misses, between two orbits or tori."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from torusweep.connecting.connection import Connection
from torusweep.connecting.correction import Leg, multiple_shooting, single_shooting
from torusweep.connecting.cuts import sample_cuts
from torusweep.connecting.embedding import embedded
from torusweep.connecting.index import approaches, intersections
from torusweep.connecting.patches import Patches
from torusweep.errors import InputError, number, whole_number
from torusweep.manifolds.arcs import Bounds
from torusweep.manifolds.manifold import Manifold
from torusweep.manifolds.options import MAX_PLANAR_STATE, ManifoldKind
from torusweep.manifolds.sections import Section
from torusweep.models.model import same_energy
from torusweep.orbits.orbit import Orbit
from torusweep.tori.torus import Torus

#: By default an arc has escaped this many Hill radii from the smaller body, or at this many times its source's
#: apoapsis if that is further, so that the source itself is well inside.
_ESCAPE_HILL_RADII = 2.5
_ESCAPE_APOAPSES = 1.5
#: An arc has left its source when it is this many Hill radii from it.
_DEPARTED_HILL_RADII = 0.05
#: A source is flown for this many periods to see if it crosses the section, so that a crossing at its start is seen.
_CROSSING_TEST_PERIODS = 1.01
#: A cut whose z is under this many Hill radii is planar, but for rounding that its arcs have magnified.
_MAX_PLANAR_HEIGHT = 1e-7

#: The most close approaches of two cuts that are corrected into near misses, which bounds the time.
_MAX_APPROACHES = 64
#: In Hill speeds. A smaller burn is what rounding leaves of a true connection.
_MIN_BURN = 1e-7

#: Points that agree to this many decimals are corrected only once.
_SAME_POINT_DECIMALS = 7
#: Crossings closer than this are one connection, or one near miss, in the units of `embedded`. A near miss is a flat
#: minimum, so two searches of it end much further apart.
_SAME_CONNECTION = 1e-5
_SAME_NEAR_MISS = 0.03
#: The time of flight counts in that distance with this weight, to part trajectories that share a crossing.
_TIME_WEIGHT = 0.01


def is_planar_orbit(source: object) -> bool:
    """Tell whether this is a periodic orbit in the plane z = 0."""
    return isinstance(source, Orbit) and bool(np.abs(source.state[[2, 5]]).max() < MAX_PLANAR_STATE)


def leg_of(
    source: Orbit | Torus,
    kind: ManifoldKind,
    cuts: int,
    section: Section | None = None,
    step_off_km: float | None = None,
    duration: float | None = None,
    escape: float | None = None,
) -> Leg:
    """Build one leg of a connection, with the defaults that `connections` describes."""
    manifold = Manifold(source, kind, step_off_km)
    model = source.model
    if model.forcing or model.size != 6:
        raise InputError("connections need a model with six states and no forcing")
    if escape is None:
        escape = max(_ESCAPE_HILL_RADII * model.hill_radius, _ESCAPE_APOAPSES * source.apoapsis)
    if section is None:
        section = Section.through_secondary(model)
    bounds = Bounds.checked(manifold, section, cuts, duration, escape)
    states = source.curve if isinstance(source, Torus) else source.state
    flown = model.flow.propagate(states, _CROSSING_TEST_PERIODS * source.period, events=[section.event])
    if len(flown.hits.time):
        # The source crosses the section itself, and so would its arcs before they had left it.
        departed = manifold.time_to(_DEPARTED_HILL_RADII * model.hill_radius)
        bounds = replace(bounds, after=max(departed, 0.0))
    return Leg(manifold, bounds)


def _legs(
    departure: Orbit | Torus,
    arrival: Orbit | Torus,
    cuts: Sequence[int],
    section: Section | None,
    step_off_km: float | None,
    duration: float | None,
    escape: float | None,
) -> tuple[Leg, Leg]:
    """Check a user's arguments, and build the unstable and the stable leg."""
    if np.shape(cuts) != (2,):
        raise InputError(f"cuts is a pair, for the unstable and the stable manifold, not {cuts!r}")
    unstable_cut, stable_cut = (whole_number("cuts", cut) for cut in cuts)
    unstable = leg_of(departure, "unstable", unstable_cut, section, step_off_km, duration, escape)
    stable = leg_of(arrival, "stable", stable_cut, section, step_off_km, duration, escape)
    if departure.model != arrival.model:
        raise InputError("the two ends belong to different models")
    return unstable, stable


def _last_cuts(legs: tuple[Leg, Leg], density: float) -> list[Patches]:
    """Sample the cut at which each leg ends."""
    density = number("density", density, positive=True)
    return [sample_cuts(leg.manifold, leg.bounds, density)[-1] for leg in legs]


def connections(
    departure: Orbit | Torus,
    arrival: Orbit | Torus,
    cuts: Sequence[int] = (1, 1),
    *,
    section: Section | None = None,
    density: float = 1.0,
    step_off_km: float | None = None,
    duration: float | None = None,
    escape: float | None = None,
) -> list[Connection]:
    """Find the trajectories that leave one orbit or torus and reach another at no cost.

    Parameters
    ----------
    departure, arrival : Orbit or Torus
        The two ends, of one unforced model and one Jacobi constant. Give one twice for homoclinic connections.
    cuts : pair of int, default (1, 1)
        The crossing of the section at which the legs join, counted on the unstable and on the stable manifold.
    section : Section, optional
        Where the legs join. By default it is the plane x = 1 - mu, through the smaller body.
    density : float, default 1.0
        The factor by which to sample the cuts more finely.
    step_off_km : float, optional
        How far from its source each leg starts, in km. By default it is 4.08e-4 Hill radii.
    duration : float, optional
        The longest nondimensional time on each leg. By default it is enough for its crossings.
    escape : float, optional
        The nondimensional distance from the smaller body at which an arc is given up. By default it is 2.5 Hill
        radii, or 1.5 times the source's apoapsis if that is more. It may be infinite.

    Returns
    -------
    list of Connection
        The connections that clear the smaller body's surface, quickest first.

    Raises
    ------
    InputError
        If the ends differ in model or in Jacobi constant, or one has no such manifold.

    References
    ----------
    Canalias (2007), chapter 4.

    Examples
    --------
    >>> import torusweep as ts
    >>> model = ts.CR3BP.named("earth-moon")
    >>> l1 = ts.family(model, "lyapunov", point=1, max_members=40).at(jacobi=3.15)[0]
    >>> l2 = ts.family(model, "lyapunov", point=2, max_members=40).at(jacobi=3.15)[0]
    >>> links = ts.connections(l1, l2)
    >>> [round(link.flight_days) for link in links]
    [27, 27]
    """
    legs = _legs(departure, arrival, cuts, section, step_off_km, duration, escape)
    if not same_energy(departure.model, departure.jacobi, arrival.jacobi):
        raise InputError(
            f"no free trajectory joins the Jacobi constants {departure.jacobi:.9f} and {arrival.jacobi:.9f}; "
            "try near_misses"
        )
    one, other = _last_cuts(legs, density)
    return find_connections(legs, one, other)


def near_misses(
    departure: Orbit | Torus,
    arrival: Orbit | Torus,
    max_dv_mps: float,
    cuts: Sequence[int] = (1, 1),
    *,
    section: Section | None = None,
    density: float = 1.0,
    step_off_km: float | None = None,
    duration: float | None = None,
    escape: float | None = None,
) -> list[Connection]:
    """Find the trajectories between two orbits or tori that need one small burn, where their manifolds cross.

    Parameters
    ----------
    departure, arrival : Orbit or Torus
        The two ends, of one unforced model with units. Their Jacobi constants may differ.
    max_dv_mps : float
        The largest burn, in m/s.
    cuts : pair of int, default (1, 1)
        The crossing of the section at which the legs join, counted on the unstable and on the stable manifold.
    section : Section, optional
        Where the legs join. By default it is the plane x = 1 - mu, through the smaller body.
    density : float, default 1.0
        The factor by which to sample the cuts more finely.
    step_off_km : float, optional
        How far from its source each leg starts, in km. By default it is 4.08e-4 Hill radii.
    duration : float, optional
        The longest nondimensional time on each leg. By default it is enough for its crossings.
    escape : float, optional
        The nondimensional distance from the smaller body at which an arc is given up. By default it is 2.5 Hill
        radii, or 1.5 times the source's apoapsis if that is more. It may be infinite.

    Returns
    -------
    list of Connection
        The near misses, cheapest first. Between tori or planar orbits, each is a local minimum of the burn. True
        connections are left out.

    Raises
    ------
    InputError
        If the ends differ in model, the model has no units, or an end has no such manifold.
    """
    legs = _legs(departure, arrival, cuts, section, step_off_km, duration, escape)
    max_dv = number("max_dv_mps", max_dv_mps, positive=True) / departure.model.speed_mps
    if not departure.model.has_units:
        raise InputError("max_dv_mps needs a model with a length_km and a time_s")
    one, other = _last_cuts(legs, density)
    return find_near_misses(legs, one, other, max_dv, find_connections(legs, one, other))


def find_connections(legs: tuple[Leg, Leg], one: Patches, other: Patches) -> list[Connection]:
    """Find the connections at which the sampled cuts of two legs intersect, quickest first."""
    unstable, stable = legs
    jacobi = unstable.manifold.jacobi
    if not same_energy(unstable.manifold.model, jacobi, stable.manifold.jacobi):
        return []
    # The gaps can close only if both legs have exactly one energy.
    stable = Leg(stable.manifold.with_jacobi(jacobi), stable.bounds)
    found = _corrected((unstable, stable), *intersections(one, other), near_miss=False)
    return sorted(_distinct(found, _SAME_CONNECTION), key=lambda each: each.flight_time)


def find_near_misses(
    legs: tuple[Leg, Leg], one: Patches, other: Patches, limit: float, free: Sequence[Connection]
) -> list[Connection]:
    """Find the near misses of two sampled cuts whose nondimensional burn is at most `limit`, cheapest first.

    `free` are the true connections, beside which lie any number of cheap near misses that are of no interest.
    """
    model = legs[0].manifold.model
    is_spatial = max(np.abs(cut.centres[:, 2]).max(initial=0) for cut in (one, other)) > _MAX_PLANAR_HEIGHT
    if is_spatial and one.dimension == other.dimension == 1:
        # The positions of two curves in the section's plane agree only at isolated points.
        guesses = intersections(one.in_position(), other.in_position())
    else:
        guesses = approaches(one, other, _MAX_APPROACHES, limit / model.hill_speed)
    found = _corrected(legs, *guesses, near_miss=True)
    cheap = [each for each in found if _MIN_BURN * model.hill_speed < each.dv <= limit]
    cheap.sort(key=lambda each: each.dv)
    return [each for each in _distinct([*free, *cheap], _SAME_NEAR_MISS) if each.near_miss]


def _corrected(
    legs: tuple[Leg, Leg], first: np.ndarray, second: np.ndarray, *, near_miss: bool
) -> list[Connection]:
    """Correct guesses by single shooting, drop those that end up the same, and finish by multiple shooting."""
    first, second = single_shooting(legs, first, second, near_miss=near_miss)
    # Adding zero turns -0.0 into 0.0.
    rounded = np.hstack([first, second]).round(_SAME_POINT_DECIMALS) + 0.0
    _, rows = np.unique(rounded, axis=0, return_index=True)
    kept = np.sort(rows)
    return multiple_shooting(legs, first[kept], second[kept], near_miss=near_miss)


def _distinct(found: Sequence[Connection], within: float) -> list[Connection]:
    """Keep the first of each group whose crossings coincide, if it clears the surface."""
    if not found:
        return []
    model = found[0].model
    places = [[*embedded(model, each.state), _TIME_WEIGHT * each.flight_time] for each in found]
    twins = KDTree(places).query_pairs(within, output_type="ndarray")
    later = set(twins.max(axis=1).tolist())
    return [each for k, each in enumerate(found) if k not in later and not each.impacts]
