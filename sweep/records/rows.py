"""Orbits, tori and trajectories as rows of a catalog, and back."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from torusweep.errors import InputError
from torusweep.records import record_of
from torusweep.records.orbit import OrbitRecord
from torusweep.records.torus import TorusRecord

if TYPE_CHECKING:
    from torusweep.connecting.connection import Connection
    from torusweep.models.ephemeris import Ephemeris
    from torusweep.models.model import Model
    from torusweep.orbits.orbit import Orbit
    from torusweep.surveys.sources import SourceRow
    from torusweep.tori.torus import Torus
    from torusweep.transfers.refinement import Refined

#: The columns from which each can be rebuilt.
CONNECTION_KEYS = (
    "waypoints",
    "error",
    "dv",
    *(
        f"{end}_{name}"
        for end in ("departure", "arrival")
        for name in ("time", "cut", "period", "phases", "side")
    ),
)


def essentials(row: SourceRow) -> dict[str, Any]:
    """What a task needs to rebuild the orbit or the torus of a row."""
    return record_of(row.table.name).minimal_row(row)


orbit_from = OrbitRecord().from_row
torus_from = TorusRecord().from_row
orbit_rows = OrbitRecord().to_rows
torus_rows = TorusRecord().to_rows


def connection_from(model: Model, row: Mapping[str, Any]) -> Connection:
    from torusweep.connecting.connection import Connection

    def both(name: str) -> tuple[Any, Any]:
        return row[f"departure_{name}"], row[f"arrival_{name}"]

    first, second = (1 if side == "towards" else -1 for side in both("side"))
    flight = np.array(row["waypoints"]), row["departure_time"], row["arrival_time"], both("cut")
    return Connection(
        model.unforced,
        *flight,
        both("period"),
        np.array(both("phases")),
        (first, second),
        row["error"],
        bool(row["dv"]),
    )


def ephemeris_of(row: Mapping[str, Any]) -> Ephemeris:
    from torusweep.models.ephemeris import Ephemeris

    if row["status"] != "found":
        raise InputError(f"this row has no trajectory: {row['status']}")
    return Ephemeris(row["epoch"], kernel=row["kernel"] or None, reach_days=row["flight_days"] + 10)


def refined_from(row: Mapping[str, Any]) -> Refined:
    from torusweep.transfers.refinement import Refined

    model, path = ephemeris_of(row), row["path"]
    return Refined(
        model,
        path[:, 0],
        path[:, 1:],
        row["burn_node"],
        row["burn"],
        row["error"],
        row["drift_km"] / model.length_km,
    )


def rebuilt(model: Model, row: Mapping[str, Any]) -> Orbit | Torus:
    return torus_from(model, row) if "nodes" in row else orbit_from(model, row)
