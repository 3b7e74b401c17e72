"""Connections and near misses between two orbits or tori, and families of connections."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from torusweep.catalogs.schema import Column, Rows, Table
from torusweep.connecting.layout import WAYPOINTS
from torusweep.manifolds.options import SIDE_SIGNS
from torusweep.quantities.connections import ENDS
from torusweep.records.base import DRAWING_SAMPLES, Record, View
from torusweep.records.checks.audit import LENGTH_RTOL, Audit
from torusweep.records.columns import (
    STATE,
    TOLERANCE_COLUMN,
    RowValues,
    count,
    quantity_columns,
    reference,
    text,
)
from torusweep.records.manifold import side_names
from torusweep.records.motion import source_lines
from torusweep.records.paths import Drawing, Lines, SampledPath, Sampling

if TYPE_CHECKING:
    from torusweep.atlas.atlas import Atlas
    from torusweep.connecting.connection import Connection
    from torusweep.connecting.families import ConnectionFamily
    from torusweep.models.model import Model
    from torusweep.records.checks.paths import Paths
    from torusweep.records.checks.reintegration import Segments


def _name_columns(end: str) -> tuple[Column, ...]:
    return (
        text(f"{end}_family", f"family of the {end}'s orbit"),
        count(f"{end}_point", f"libration point of the {end}"),
    )


def _end_columns(end: str) -> tuple[Column, ...]:
    return (
        reference(f"{end}_orbit_id", "orbits", f"row of the {end} orbit"),
        reference(f"{end}_torus_id", "tori", f"row of the {end} torus"),
        *_name_columns(end),
        *quantity_columns("connection", f"{end}_period", f"{end}_amplitude1_km"),
        text(f"{end}_side", f"half of the {end}'s manifold"),
        *quantity_columns("connection", f"{end}_phases"),
        count(f"{end}_cut", f"number of the crossing, counted from the {end}"),
        *quantity_columns("connection", f"{end}_time", f"{end}_days"),
    )


_KIND = text("kind", "homoclinic or heteroclinic")

CONNECTIONS = Table(
    "connections",
    "connection",
    (
        *_end_columns("departure"),
        *_end_columns("arrival"),
        reference("connection_family_id", "connection_families", "row of the family"),
        Column("fold", "whether its family turns back in energy here", dtype="bool"),
        _KIND,
        *quantity_columns("connection", "loops", "jacobi"),
        Column("state", "state on the section", dims=STATE),
        *quantity_columns(
            "connection", "flight_time", "flight_days", "dv", "dv_mps", "periapsis", "periapsis_km"
        ),
        Column("waypoints", "states along the flight", dims=(("waypoint", WAYPOINTS), *STATE)),
        *quantity_columns("connection", "error"),
        TOLERANCE_COLUMN,
    ),
    summary=(
        *("kind", "departure_point", "arrival_point", "loops", "jacobi"),
        *("flight_days", "periapsis_km", "dv_mps", "error"),
    ),
)

NEAR_MISSES = replace(CONNECTIONS, name="near_misses", dimension="near_miss")

CONNECTION_FAMILIES = Table(
    "connection_families",
    "connection_family",
    (
        reference("first_departure_id", "orbits", "row of the departure orbit at which it was found"),
        reference("first_arrival_id", "orbits", "row of the arrival orbit at which it was found"),
        *_name_columns("departure"),
        *_name_columns("arrival"),
        _KIND,
        *quantity_columns("connection_family", "loops"),
        count("members", "number of connections"),
        count("folds", "number of folds"),
        *quantity_columns("connection_family", "min_jacobi", "max_jacobi"),
        text("start_reason", "why it ends one way"),
        text("end_reason", "why it ends the other"),
    ),
)

# A state this near the plane through the body, such as that on the section, is on neither side of it.
_ON_THE_PLANE = 1e-8
# The samples of each segment among which loops are counted. They resolve shallow crossings of the plane.
_LOOP_SAMPLES = 2000


class ConnectionRecord(Record["Connection"]):
    """A homoclinic or heteroclinic connection, stored as waypoints on each side of the section."""

    table = CONNECTIONS
    defining_columns = (
        *("waypoints", "error", "dv"),
        *(f"{end}_{name}" for end in ENDS for name in ("time", "cut", "period", "phases", "side")),
    )
    views: ClassVar = {"connections": View(draw="torusweep.plots.manifolds:plot_connections")}
    explorer_view = View(x="flight_days", y="periapsis_km", color="jacobi")
    prominence = 30

    def to_rows(self, model: Model, items: Sequence[Connection], **constants: Any) -> Rows:
        """Turn connections into rows. The `constants` say what their ends are, which they do not know."""
        from torusweep.connecting.correction import TOLERANCE

        if not items:
            return {}
        rows = super().to_rows(model, items, tolerance=TOLERANCE, **constants)
        rows["state"] = np.array([connection.state for connection in items])
        rows["waypoints"] = np.array([connection.waypoints for connection in items])
        for index, end in enumerate(ENDS):
            rows[f"{end}_side"] = side_names(np.array([connection.sides[index] for connection in items]))
            rows[f"{end}_cut"] = np.array([connection.cuts[index] for connection in items])
        return rows

    def from_row(self, model: Model, row: RowValues) -> Connection:
        """Rebuild a connection, in the unforced model."""
        from torusweep.connecting.connection import Connection

        return Connection(
            model=model.unforced,
            waypoints=np.array(row["waypoints"]),
            departure_time=row["departure_time"],
            arrival_time=row["arrival_time"],
            cuts=(row["departure_cut"], row["arrival_cut"]),
            periods=(row["departure_period"], row["arrival_period"]),
            phases=np.array([row["departure_phases"], row["arrival_phases"]]),
            sides=(SIDE_SIGNS[row["departure_side"]], SIDE_SIGNS[row["arrival_side"]]),
            error=row["error"],
            near_miss=bool(row["dv"]),
        )

    def segments(self, model: Model, row: RowValues) -> Segments:
        """State the arcs between waypoints, and that the two on the section are one state but for any burn."""
        from torusweep.records.checks.reintegration import Segments

        starts, ends, spans = _arcs_between_waypoints(row)
        jump = _velocity_jump(row)
        after_burn = starts[len(starts) // 2]
        before_burn = after_burn - row["dv"] * jump / (np.linalg.norm(jump) or 1.0)
        return Segments(
            np.vstack([starts, row["state"]]), np.vstack([ends, before_burn]), np.append(spans, 0.0)
        )

    def audit(self, model: Model, audits: Sequence[Audit]) -> None:
        """Recompute the times, the burn, the energy, the periapsis and the loops, and check the two ends."""
        from torusweep.records.checks.connection_ends import compare_ends

        model = model.unforced
        for audit in audits:
            _compare_times(model, audit)
            # A free connection stores no burn, though its two halves differ by up to the tolerance.
            dv = np.linalg.norm(_velocity_jump(audit.row))
            audit.compare("dv", dv, atol=2 * audit.row["tolerance"], twin="dv_mps")
        continuous = [audit for audit in audits if audit.is_continuous]
        _compare_flights(model, continuous)
        compare_ends(model, continuous)

    def paths(self, item: Connection, sampling: Sampling) -> list[SampledPath]:
        """Sample the whole flight, with time zero on the section."""
        times, states = item.trajectory(sampling.samples)
        return [SampledPath(item.model, times, states)]

    def drawing(self, atlas: Atlas, row: int) -> Drawing:
        """Draw both ends, and the flight on each side of the section."""
        values = atlas.row(self.table.name, row)
        connection = self.from_row(atlas.model(values["model_id"]), values)
        lines = []
        for end in ENDS:
            orbit_id = values[f"{end}_orbit_id"]
            torus_id = values[f"{end}_torus_id"]
            # The members of a family lie between orbits that are not stored.
            if orbit_id >= 0 or torus_id >= 0:
                lines.append(source_lines(atlas, orbit_id, torus_id, label=end, role=end))
        times, states = connection.trajectory(DRAWING_SAMPLES)
        lines.append(Lines("to the section", states[None, times <= 0], "unstable"))
        lines.append(Lines("from the section", states[None, times >= 0], "stable"))
        return Drawing(connection.model, _title(connection, row), lines)


class NearMissRecord(ConnectionRecord):
    """Two legs that join in position on the section, where a burn makes up the difference in velocity."""

    table = NEAR_MISSES
    views: ClassVar = {}
    prominence = 0
    is_main_result = False


class ConnectionFamilyRecord(Record["ConnectionFamily"]):
    """The summary of a family of connections, whose members are rows of `connections`."""

    table = CONNECTION_FAMILIES
    prominence = 0
    is_main_result = False

    def to_rows(self, model: Model, items: Sequence[ConnectionFamily], **constants: Any) -> Rows:
        """Turn families into one row each."""
        return super().to_rows(model, items, **constants) | {
            "members": np.array([len(family.members) for family in items]),
            "folds": np.array([len(family.folds) for family in items]),
            "start_reason": np.array([family.ends[0].reason for family in items]),
            "end_reason": np.array([family.ends[1].reason for family in items]),
        }


def family_rows(model: Model, families: Sequence[ConnectionFamily], **labels: Any) -> dict[str, Rows]:
    """Turn families and their members into rows, by table. The `labels` are columns that name their two ends."""
    members = [member for family in families for member in family.members]
    member_rows = ConnectionRecord().to_rows(model, members, **labels)
    sizes = [len(family.members) for family in families]
    member_rows["connection_family_id"] = np.repeat(np.arange(len(families)), sizes)
    member_rows["fold"] = np.array(
        [member in family.folds for family in families for member in family.members]
    )
    family_labels = {name: value for name, value in labels.items() if name in CONNECTION_FAMILIES.by_name}
    return {
        "connection_families": ConnectionFamilyRecord().to_rows(model, families, **family_labels),
        "connections": member_rows,
    }


def _title(connection: Connection, row: int) -> str:
    name = f"Near miss {row}: {connection.dv_mps:.3g} m/s," if connection.near_miss else f"Connection {row}:"
    days = connection.flight_days
    flight = f"{days:.1f} days" if math.isfinite(days) else f"time {connection.flight_time:.3g}"
    return f"{name} {flight}, Jacobi constant {connection.jacobi:.6f}"


def _arcs_between_waypoints(row: RowValues) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the start, the end and the span of each arc from one waypoint to the next."""
    before, after = np.split(row["waypoints"], 2)
    per_leg = len(before) - 1
    spans = np.repeat([row["departure_time"], row["arrival_time"]], per_leg) / per_leg
    return np.vstack([before[:-1], after[:-1]]), np.vstack([before[1:], after[1:]]), spans


def _velocity_jump(row: RowValues) -> np.ndarray:
    """Return the change of velocity between the two waypoints on the section, as a change of the whole state."""
    before, after = np.split(row["waypoints"], 2)
    return np.append(np.zeros(3), after[0, 3:] - before[-1, 3:])


def _compare_times(model: Model, audit: Audit) -> None:
    """Compare the times of flight.

    Those of the legs are right if the trajectory is continuous. If not, each is measured on its outermost arc.
    """
    from torusweep.records.checks.flights import TIME_RTOL, time_to

    starts, ends, spans = _arcs_between_waypoints(audit.row)
    total = 0.0
    for end, outermost in zip(ENDS, (0, -1), strict=True):
        time = audit.row[f"{end}_time"]
        if not audit.is_continuous:
            span = spans[outermost]
            time *= time_to(model, starts[outermost], ends[outermost], span) / span
        total += audit.compare(f"{end}_time", time, rtol=TIME_RTOL, twin=f"{end}_days")
    audit.compare("flight_time", total, twin="flight_days")


def _compare_flights(model: Model, audits: Sequence[Audit]) -> None:
    """Compare the Jacobi constant, and integrate each flight again for its periapsis and its loops."""
    from torusweep.records.checks.energy import compare_jacobi
    from torusweep.records.checks.flights import Flights, fly

    arcs = [_arcs_between_waypoints(audit.row) for audit in audits]
    flights = [Flights(starts, spans) for starts, _, spans in arcs]
    for audit, paths in zip(audits, fly(model, flights), strict=True):
        compare_jacobi(audit, "jacobi", audit.row["state"])
        if paths.complete:
            periapsis = paths.distance_ranges(model.secondary.position)[:, 0].min()
            audit.compare(
                "periapsis", periapsis, atol=audit.row["tolerance"], rtol=LENGTH_RTOL, twin="periapsis_km"
            )
            audit.require("loops", _count_loops(model, paths))


def _count_loops(model: Model, paths: Paths) -> int:
    """Count half the crossings of the plane x through the smaller body (Canalias 2007)."""
    shares = np.linspace(0, 1, _LOOP_SAMPLES)
    # The integrator's own knots are added to the samples, since they resolve close passes.
    places = np.append(np.add.outer(np.arange(len(paths.spans)), shares), paths.arcs + paths.shares)
    x = np.append(paths.positions(shares)[..., 0], paths.states[:, 0]) - model.secondary.position[0]
    x = x[np.argsort(places)]
    sides = np.sign(x[np.abs(x) > _ON_THE_PLANE])
    return int(np.count_nonzero(np.diff(sides))) // 2
