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
from torusweep.models.contact import stopping_event
from torusweep.models.model import SECONDS_PER_DAY, Model
from torusweep.orbits.orbit import Orbit
from torusweep.tori.torus import Torus
from torusweep.transfers.coupled import Pair, search
from torusweep.transfers.coupling import Coupling
from torusweep.transfers.results import rows_of, tally_of
from torusweep.transfers.transfer import Columns

# The longest that an arc may take to leave, in turns of its system.
_TURNS = 3


@dataclass(frozen=True)
class Gateway:
    """For each arc that leaves: its `state` there in the rotating frame of `model`, the `days` since or until
    its step-off, the `idle` days of those before it has departed, its `phases`, and any burn on the way,
    `dv_mps`."""

    model: Model
    columns: Columns
    tally: dict[str, int]


def sphere_radius(model: Model, ratio: float) -> float:
    """On the line between the bodies, the smaller one's pull is there this `ratio` of the larger's."""
    root = math.sqrt(model.secondary.gm / model.bodies[1].gm / ratio)
    return root / (1 + root)


def patched(
    source: Orbit | Torus, kind: str, arcs: int, radius: float, step_off_km: float | None = None
) -> Gateway:
    """Follow this `kind` of manifold, within its own system, out to a sphere of this `radius`."""
    manifold = Manifold(source, kind, step_off_km)
    model, around = manifold.model, math.ceil(math.sqrt(arcs)) if manifold.dimension == 2 else 1
    if source.apoapsis > radius:
        raise InputError(
            f"the sphere of influence, of radius {radius:.4g}, must hold {source!r}; lower its sphere_ratio"
        )
    flown = shoot(
        manifold,
        manifold.points(-(-arcs // around), around),
        Bounds(None, 1, manifold.leaving_time + 2 * math.pi * _TURNS, radius),
    )
    columns = {
        "state": flown.ends,
        "days": np.abs(flown.times) * model.time_days,
        "idle": np.nan_to_num(np.abs(departure_times(flown))) * model.time_days,
        "phases": flown.phases,
        "dv_mps": np.zeros(len(flown)),
    }
    return Gateway(model, rows_of(columns, flown.fates == "escape"), tally_of(flown.fates))


def moon_sphere(inner: Model, outer: Model) -> float:
    """Laplace's radius of the moon against the Sun, in the inner units."""
    return (inner.secondary.gm * outer.secondary.gm) ** 0.4 * outer.length_km / inner.length_km


def blended(lunar: Gateway, outer: Model, seconds: float, radius: float) -> Gateway:
    """On through the Sun-Earth system, for a step-off at this epoch (Richmond 2024)."""
    dates = seconds + lunar.columns["days"] * SECONDS_PER_DAY
    couplings = (Coupling.on_date(lunar.model, outer, date) for date in dates)
    starts = np.reshape(
        [coupling.to_outer(state) for coupling, state in zip(couplings, lunar.columns["state"], strict=True)],
        (-1, 6),
    )
    stops = [stopping_event(outer, outer.secondary), events.impact(outer.secondary.position, radius)]
    flown = outer.flow.propagate(starts, 2 * math.pi, events=stops, tolerance=1e-12)
    stopped, far = (
        flown.status == Status.STOPPED_BY_EVENT,
        np.linalg.norm(flown.states[:, :3] - outer.secondary.xyz, axis=1) > radius / 2,
    )
    columns = lunar.columns | {
        "state": flown.states,
        "days": lunar.columns["days"] + flown.time * outer.time_days,
    }
    return Gateway(
        outer,
        rows_of(columns, stopped & far),
        lunar.tally | {"impacts": lunar.tally["impacts"] + int((stopped & ~far).sum())},
    )


def staged(departure: Orbit | Torus, halo: Orbit, onward: Gateway, seconds: float) -> Gateway:
    """By the cheapest coupled transfer that crosses its section at this epoch, and then along the halo to each
    arc of `onward`.

    The days count from that crossing, and `idle` is less by the flight before it.
    """
    found = search(
        Pair.of(departure, halo, Coupling.on_date(departure.model, halo.model, seconds), 270.0), 24
    )
    if not len(found):
        return Gateway(halo.model, rows_of(onward.columns, np.empty(0, int)), found.tally)
    best, count = rows_of(found.columns, np.array(0)), len(onward.columns["days"])
    waits = (
        (onward.columns["phases"][:, 0] - best["arrival_phases"][0])
        % (2 * np.pi)
        / halo.omega0
        * halo.model.time_days
    )
    own = {
        "days": best["arrival_days"] + waits + onward.columns["days"],
        "idle": np.full(count, -best["departure_days"]),
        "phases": np.tile(best["departure_phases"], (count, 1)),
        "dv_mps": np.full(count, best["dv_mps"]),
    }
    return replace(onward, columns=onward.columns | own)
