"""The check of each table. To check another, write a module for it in `checks`, and list it here."""

import numpy as np

from torusweep.models.model import Model
from torusweep.surveys import transfer_claims
from torusweep.surveys.checks import orbits, tori
from torusweep.surveys.checks.audit import Check, Gap, Row
from torusweep.surveys.records import ephemeris_of
from torusweep.surveys.reintegration import Arcs, largest_misses


def _connection_arcs(model: Model, row: Row) -> Arcs:
    """From each waypoint to the next. The two on the section must be one state, but for a near miss's burn."""
    before, after = np.split(row["waypoints"], 2)
    burn = np.append(np.zeros(3), after[0, 3:] - before[-1, 3:])
    joined = after[0] - row["dv"] * burn / (np.linalg.norm(burn) or 1.0)
    starts, ends = (
        np.vstack([before[:-1], after[:-1], row["state"]]),
        np.vstack([before[1:], after[1:], joined]),
    )
    spans = np.append(
        np.repeat([row["departure_time"], row["arrival_time"]], len(before) - 1) / (len(before) - 1), 0.0
    )
    return Arcs(starts, ends, spans)


def _refined_arcs(model: Model, row: Row) -> Arcs:
    times, ends = row["path"][:, 0], row["path"][1:, 1:].copy()
    ends[row["burn_node"] - 1, 3:] -= row["burn"]
    return Arcs(row["path"][:-1, 1:], ends, np.diff(times), dated=(ephemeris_of(row), times[:-1]))


_CONNECTIONS = Check(
    lambda *_: None,
    Gap("gap", lambda model, rows, _: largest_misses(model, [_connection_arcs(model, r) for r in rows])),
)
CHECKS = {
    "orbits": orbits.ORBITS,
    "bifurcations": orbits.BIFURCATIONS,
    "tori": tori.TORI,
    "connections": _CONNECTIONS,
    "near_misses": _CONNECTIONS,
    "transfers": Check(
        lambda *_: None, Gap("gap", transfer_claims.misses, transfer_claims.WHERE, transfer_claims.TOLERANCE)
    ),
    "refined": Check(
        lambda *_: None,
        Gap(
            "gap",
            lambda model, rows, _: largest_misses(model, [_refined_arcs(model, r) for r in rows]),
            "status == 'found'",
        ),
        "status == 'found'",
    ),
}
