"""Orbits, tori and trajectories as rows of a catalog, and back."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from torusweep.errors import InputError
from torusweep.records.columns import padded

if TYPE_CHECKING:
    from torusweep.catalogs.schema import Rows
    from torusweep.connecting.connection import Connection
    from torusweep.models.ephemeris import Ephemeris
    from torusweep.models.model import Model
    from torusweep.orbits.orbit import Orbit
    from torusweep.surveys.sources import SourceRow
    from torusweep.tori.torus import Torus
    from torusweep.transfers.refinement import Refined

#: The columns from which each can be rebuilt.
ORBIT_KEYS = ("state", "period", "family")
TORUS_KEYS = ("nodes", "segments", "n1", "n2", "period", "rho1", "rho2", "error", "clock")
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
    if row.table.name == "orbits":
        return {key: row[key] for key in ORBIT_KEYS}
    return {key: row[key] for key in TORUS_KEYS if key != "rho2" or row["n2"] > 1}


def orbit_from(model: Model, row: Mapping[str, Any]) -> Orbit:
    from torusweep.orbits.orbit import Orbit

    return Orbit(model.unforced, model.from_six_state(row["state"]), row["period"], row["family"])


def torus_from(model: Model, row: Mapping[str, Any]) -> Torus:
    from torusweep.tori.torus import Torus

    axes = range(1, 3 if row["n2"] > 1 else 2)
    forcing_angles = tuple(filter(None, row["clock"].split(",")))
    curves = np.reshape(
        model.from_six_state(row["nodes"]), (row["segments"], *(row[f"n{k}"] for k in axes), -1)
    )
    return Torus(
        model if forcing_angles else model.unforced,
        curves,
        row["period"],
        [row[f"rho{k}"] for k in axes],
        row["error"],
        forcing_angles,
    )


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


def _shared_rows(model: Model, items: Sequence[Orbit] | Sequence[Torus], **constants: Any) -> Rows:
    names = ("period", "omega0", "jacobi", "stability", "periapsis", "apoapsis")
    rows = {name: np.array([getattr(item, name) for item in items], float) for name in names}
    return rows | {
        "period_days": rows["period"] * model.time_days,
        "periapsis_km": rows["periapsis"] * model.length_km,
        "apoapsis_km": rows["apoapsis"] * model.length_km,
        "multipliers_real": padded([item.multipliers.real for item in items], 4),
        "multipliers_imag": padded([item.multipliers.imag for item in items], 4),
        **{name: np.full(len(items), value) for name, value in constants.items()},
    }


def orbit_rows(model: Model, orbits: Sequence[Orbit], **constants: Any) -> Rows:
    """`constants` are further columns, with one value for all rows."""
    alpha, beta = padded([orbit.broucke for orbit in orbits], 2).T
    time_constants = np.array([orbit.time_constant for orbit in orbits])
    return _shared_rows(model, orbits, **constants) | {
        "broucke_alpha": alpha,
        "broucke_beta": beta,
        "time_constant": time_constants,
        "time_constant_days": time_constants * model.time_days,
        "impact": np.array([orbit.impacts for orbit in orbits], bool),
        "state": padded([model.to_six_state(orbit.state) for orbit in orbits], 6),
        "centre_rho": padded([[mode.rho for mode in orbit.centre_modes] for orbit in orbits], 2),
        "error": np.array([orbit.closure for orbit in orbits]),
    }


def torus_rows(model: Model, tori: Sequence[Torus], **constants: Any) -> Rows:
    """`constants` are further columns, with one value for all rows."""
    rows = _shared_rows(model, tori, **constants)
    rho, amplitudes = padded([t.rho for t in tori], 2), padded([t.amplitudes for t in tori], 2)
    counts = np.array([(t.segments, *t.grid.shape, 1)[:3] for t in tori], int).reshape(-1, 3)
    lengths = {
        "amplitude0": amplitudes[:, 0],
        "amplitude1": amplitudes[:, 1],
        "box": padded([t.box for t in tori], 3),
    }
    return rows | {
        **{f"rho{k + 1}": rho[:, k] for k in range(2)},
        **{f"omega{k + 1}": rho[:, k] / rows["period"] for k in range(2)},
        **lengths,
        **{f"{name}_km": values * model.length_km for name, values in lengths.items()},
        **dict(zip(("segments", "n1", "n2"), counts.T, strict=True)),
        "clock": np.array([",".join(torus.forcing_angles) for torus in tori], str),
        "exponents": padded([torus.exponents for torus in tori], 3),
        "normal": np.array([torus.normal for torus in tori], str),
        "error": np.array([torus.error for torus in tori]),
        "nodes": np.concatenate(
            [np.empty((0, 6)), *(model.to_six_state(torus.curves).reshape(-1, 6) for torus in tori)]
        ),
    }
