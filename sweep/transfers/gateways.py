"""Where the arcs of a manifold leave a sphere of influence, and become conics about the larger body."""

import math
from dataclasses import dataclass, replace

import numpy as np

from torusweep.errors import InputError
from torusweep.kernels import events
from torusweep.kernels.integration.integrator import Status
from torusweep.manifolds.arcs import Bounds, shoot
from torusweep.manifolds.manifold import Manifold
from torusweep.manifolds.measures import departure_times
from torusweep.manifolds.options import ManifoldKind
from torusweep.models.contact import stopping_event
from torusweep.models.model import SECONDS_PER_DAY, Model
from torusweep.orbits.orbit import Orbit
from torusweep.tori.torus import Torus
from torusweep.transfers.coupled import find_transfers
from torusweep.transfers.coupling import Coupling
from torusweep.transfers.leg_pair import LegPair
from torusweep.transfers.results import rows_of, tally_of
from torusweep.transfers.transfer import Columns, default_section_deg

#: The longest that an arc may take to reach the sphere once it has left its source, in turns of its system.
_MAX_TURNS = 3
#: An arc from the Moon gets a year in the Sun-Earth system to reach its sphere, at this tolerance of the integrator.
_MAX_SUN_EARTH_TIME = 2 * math.pi
_SUN_EARTH_TOLERANCE = 1e-12
#: The power of the mass ratio in Laplace's radius of a sphere of influence.
_LAPLACE_POWER = 2 / 5
#: The grid of the coupled search for a staging orbit, which is coarse since it is repeated on every date.
_STAGING_GRID = 24


@dataclass(frozen=True)
class Gateway:
    """The arcs of a manifold that reach a sphere of influence.

    Attributes
    ----------
    model : Model
        The system whose sphere it is.
    columns : dict of ndarray
        For each arc: its nondimensional "state" on the sphere, in the rotating frame; the "days" between there and
        its step-off; the "idle_days" among those, before it has departed from its source; the "phases" of the
        step-off; and any burn on the way, "dv_mps".
    tally : dict of int
        What became of all the arcs that were tried.
    """

    model: Model
    columns: Columns
    tally: dict[str, int]


def sphere_radius(model: Model, ratio: float) -> float:
    """Find how far towards the larger body the smaller one's pull falls to this `ratio` of the larger's."""
    root = math.sqrt(model.secondary.gm / model.body("primary").gm / ratio)
    return root / (1 + root)


def moon_sphere(inner: Model, outer: Model) -> float:
    """Find Laplace's radius of a moon's sphere of influence against the Sun, in the inner system's units."""
    return (inner.secondary.gm * outer.secondary.gm) ** _LAPLACE_POWER * outer.length_km / inner.length_km


def patched_gateway(
    source: Orbit | Torus, kind: ManifoldKind, arcs: int, radius: float, step_off_km: float | None = None
) -> Gateway:
    """Follow at least `arcs` arcs on each side of a manifold, within its own system, to a sphere of this radius."""
    manifold = Manifold(source, kind, step_off_km)
    model = manifold.model
    if source.apoapsis > radius:
        raise InputError(
            f"the sphere of influence, of radius {radius:.4g}, must hold {source!r}; lower its sphere_ratio"
        )
    around = math.ceil(math.sqrt(arcs)) if manifold.dimension == 2 else 1
    points = manifold.points(math.ceil(arcs / around), around)
    duration = manifold.leaving_time + 2 * math.pi * _MAX_TURNS
    flown = shoot(manifold, points, Bounds(section=None, cuts=1, duration=duration, escape=radius))
    columns = {
        "state": flown.ends,
        "days": np.abs(flown.times) * model.time_days,
        "idle_days": np.nan_to_num(np.abs(departure_times(flown))) * model.time_days,
        "phases": flown.phases,
        "dv_mps": np.zeros(len(flown)),
    }
    return Gateway(model, rows_of(columns, flown.fates == "escape"), tally_of(flown.fates))


def direct_gateway(lunar: Gateway, outer: Model, seconds: float, radius: float) -> Gateway:
    """Follow arcs on from the Moon's sphere to the Earth's, for a step-off at `seconds` past J2000 (Richmond 2024)."""
    handover_seconds = seconds + lunar.columns["days"] * SECONDS_PER_DAY
    starts = [
        Coupling.on_date(lunar.model, outer, handover).to_outer(state)
        for handover, state in zip(handover_seconds, lunar.columns["state"], strict=True)
    ]
    stops = [stopping_event(outer, outer.secondary), events.impact(outer.secondary.position, radius)]
    flown = outer.flow.propagate(
        np.reshape(starts, (-1, 6)), _MAX_SUN_EARTH_TIME, events=stops, tolerance=_SUN_EARTH_TOLERANCE
    )
    # An arc that is stopped is either on the sphere or on the Earth.
    stopped = flown.status == Status.STOPPED_BY_EVENT
    far = np.linalg.norm(flown.states[:, :3] - outer.secondary.xyz, axis=1) > radius / 2
    columns = lunar.columns | {
        "state": flown.states,
        "days": lunar.columns["days"] + flown.time * outer.time_days,
    }
    impacts = lunar.tally["impacts"] + int((stopped & ~far).sum())
    return Gateway(outer, rows_of(columns, stopped & far), lunar.tally | {"impacts": impacts})


def staged_gateway(departure: Orbit | Torus, staging: Orbit, onward: Gateway, seconds: float) -> Gateway:
    """Reach each arc of `onward` by the cheapest coupled transfer to its `staging` orbit, and a wait on that orbit.

    The transfer crosses its section at `seconds` past J2000, and "days" count from there. So "idle_days" is negative,
    to add the flight before that crossing.
    """
    coupling = Coupling.on_date(departure.model, staging.model, seconds)
    pair = LegPair.of(departure, staging, coupling, default_section_deg(outwards=True))
    found = find_transfers(pair, _STAGING_GRID)
    if not len(found):
        return Gateway(staging.model, rows_of(onward.columns, np.empty(0, int)), found.tally)
    cheapest = found[0]
    phases_ahead = (onward.columns["phases"][:, 0] - cheapest.arrival.phases[0]) % (2 * np.pi)
    waiting_days = phases_ahead / staging.omega0 * staging.model.time_days
    count = len(waiting_days)
    changed = {
        "days": cheapest.arrival.days + waiting_days + onward.columns["days"],
        "idle_days": np.full(count, -cheapest.departure.days),
        "phases": np.tile(cheapest.departure.phases, (count, 1)),
        "dv_mps": np.full(count, cheapest.dv_mps),
    }
    return replace(onward, columns=onward.columns | changed)
