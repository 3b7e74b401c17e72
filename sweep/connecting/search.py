"""The connections, and the near misses, between two orbits or tori."""

import math
from collections.abc import Sequence
from copy import copy
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from torusweep.connecting.connection import Connection
from torusweep.connecting.correction import Leg, meet, polish
from torusweep.connecting.cuts import embedded, sample_cuts
from torusweep.connecting.index import Patches, approaches, intersections
from torusweep.errors import InputError, number, whole_number
from torusweep.manifolds.arcs import Bounds
from torusweep.manifolds.manifold import Manifold
from torusweep.manifolds.sections import Section
from torusweep.models.model import same_energy
from torusweep.orbits.orbit import Orbit
from torusweep.tori.torus import Torus

# In Hill radii.
_ESCAPE, _LEFT = 2.5, 0.05
_MAX_APPROACHES = 64
# In the units of `embedded`: crossings closer than this are one connection, and one near miss.
_SAME, _SAME_MISS = 1e-5, 0.03


def leg_of(
    source: Orbit | Torus,
    kind: str,
    cuts: int,
    section: Section | None = None,
    step_off_km: float | None = None,
    duration: float | None = None,
    escape: float | None = None,
) -> Leg:
    manifold = Manifold(source, kind, step_off_km)
    if source.model.forcing or source.model.size != 6:
        raise InputError("connections need a model with six states and no forcing")
    if escape is None:
        escape = max(_ESCAPE * source.model.hill_radius, 1.5 * source.apoapsis)
    section = Section.through_secondary(source.model) if section is None else section
    bounds = Bounds.checked(manifold, section, cuts, duration, escape)
    own = source.curve if isinstance(source, Torus) else source.state
    if len(source.model.flow.propagate(own, 1.01 * source.period, events=[section.event]).hits.time):
        # The source crosses the section itself, and so would its arcs before they had left it.
        bounds = replace(bounds, after=max(manifold.time_to(_LEFT * source.model.hill_radius), 0.0))
    return Leg(manifold, bounds)


def _legs(
    departure: Orbit | Torus, arrival: Orbit | Torus, cuts: Sequence[int], *options: object
) -> tuple[Leg, Leg]:
    if np.shape(cuts) != (2,):
        raise InputError(f"cuts is a pair, for the unstable and the stable manifold, not {cuts!r}")
    one, other = (
        leg_of(source, kind, whole_number("cuts", cut), *options)  # type: ignore[arg-type]
        for source, kind, cut in zip((departure, arrival), ("unstable", "stable"), cuts, strict=True)
    )
    if departure.model != arrival.model:
        raise InputError("the two ends belong to different models")
    return one, other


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
    """The trajectories that leave `departure` and reach `arrival` at no cost, quickest first.

    They meet the `section`, by default x = 1 - mu, at these `cuts` of the unstable and the stable manifold.
    Arcs end at a surface, after `duration`, or at a distance `escape` from the smaller body: 2.5 Hill radii,
    unless it is given or infinite. `density` scales the sampling of the cuts.
    """
    legs = _legs(departure, arrival, cuts, section, step_off_km, duration, escape)
    if not same_energy(departure.model, departure.jacobi, arrival.jacobi):
        raise InputError(
            f"no free trajectory joins the Jacobi constants {departure.jacobi:.9f} and {arrival.jacobi:.9f}; "
            "try near_misses"
        )
    density = number("density", density, positive=True)
    return find_connections(legs, *(sample_cuts(leg.manifold, leg.bounds, density)[-1] for leg in legs))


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
    """As `connections`, but those that meet in position and need a burn of at most `max_dv_mps`, cheapest first."""
    legs = _legs(departure, arrival, cuts, section, step_off_km, duration, escape)
    limit = number("max_dv_mps", max_dv_mps, positive=True) / departure.model.speed_mps
    if math.isnan(limit):
        raise InputError("max_dv_mps needs a model with a length_km and a time_s")
    one, other = (
        sample_cuts(leg.manifold, leg.bounds, number("density", density, positive=True))[-1] for leg in legs
    )
    return find_near_misses(legs, one, other, limit, find_connections(legs, one, other))


def find_connections(legs: tuple[Leg, Leg], one: Patches, other: Patches) -> list[Connection]:
    model, level = legs[0].manifold.model, legs[0].manifold.jacobi
    if not same_energy(model, level, legs[1].manifold.jacobi):
        return []
    legs = legs[0], Leg(copy(legs[1].manifold), legs[1].bounds)
    legs[1].manifold.jacobi = level
    found = polish(legs, *_distinct_points(*meet(legs, *intersections(one, other))))
    return sorted(_distinct(found, _SAME), key=lambda each: each.flight_time)


def find_near_misses(
    legs: tuple[Leg, Leg], one: Patches, other: Patches, limit: float, free: Sequence[Connection]
) -> list[Connection]:
    """`free` are the true connections, beside which lie any number of cheap near misses that are of no interest."""
    model = legs[0].manifold.model
    spatial = max(np.abs(cut.centres[:, 2]).max(initial=0) for cut in (one, other)) > 1e-7
    if spatial and one.edges.shape[1] == other.edges.shape[1] == 1:
        guesses = intersections(one.in_position(), other.in_position())
    else:
        guesses = approaches(one, other, _MAX_APPROACHES, limit / model.hill_speed)
    found = polish(legs, *_distinct_points(*meet(legs, *guesses, near_miss=True)), near_miss=True)
    cheap = sorted(
        (each for each in found if 1e-7 * model.hill_speed < each.dv <= limit), key=lambda each: each.dv
    )
    return [each for each in _distinct([*free, *cheap], _SAME_MISS) if each.near_miss]


def _distinct_points(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    kept = np.sort(np.unique(np.hstack([first, second]).round(7) + 0.0, axis=0, return_index=True)[1])
    return first[kept], second[kept]


def _distinct(found: Sequence[Connection], within: float) -> list[Connection]:
    """The first of each group whose crossings coincide, of those that clear the surface."""
    if not found:
        return []
    model = found[0].model
    places = [[*embedded(model, each.state), 0.01 * each.flight_time] for each in found]
    twins = KDTree(places).query_pairs(within, output_type="ndarray")
    later = set(twins.max(axis=1).tolist())
    return [each for k, each in enumerate(found) if k not in later and not each.impacts]
