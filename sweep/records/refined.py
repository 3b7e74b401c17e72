"""Trajectories that have been refined in the ephemeris."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from torusweep.catalogs.schema import Column, Ragged, Rows, Table
from torusweep.errors import InputError
from torusweep.records.base import Record
from torusweep.records.checks.audit import Audit, Check, Gap
from torusweep.records.columns import (
    TOLERANCE_COLUMN,
    RowValues,
    count,
    one_row,
    quantity_columns,
    reference,
    text,
)
from torusweep.records.manifold import SOURCE_LINKS
from torusweep.records.transfer import COST_BY_STAGE
from torusweep.transfers.options import EPHEMERIS_MARGIN_DAYS

if TYPE_CHECKING:
    from torusweep.models.ephemeris import Ephemeris
    from torusweep.models.model import Model
    from torusweep.records.checks.reintegration import Segments
    from torusweep.transfers.refinement import Refined

# A node is stored as its time and then its state.
_NODE_WIDTH = 7

REFINED = Table(
    "refined",
    "trajectory",
    (
        *SOURCE_LINKS,
        reference("connection_id", "connections", "row of the connection"),
        reference("transfer_id", "transfers", "row of the transfer"),
        text("status", "found, or why not"),
        Column("final", "whether it is the last of its source, with the least burn", dtype="bool"),
        *quantity_columns("trajectory", "epoch"),
        text("kernel", "SPK file, if not DE421"),
        *quantity_columns("trajectory", "dv_mps", "flight_days", "burn"),
        count("burn_node", "the node after the burn"),
        *quantity_columns("trajectory", "drift_km", "closest_earth_km", "closest_moon_km", "error"),
        TOLERANCE_COLUMN,
        count("path_nodes", "number of nodes"),
    ),
    ragged=(
        Ragged(
            Column("path", "time and geocentric state of each node", dims=(("path_part", _NODE_WIDTH),)),
            "path_node",
            "path_start",
            ("path_nodes",),
        ),
    ),
    summary=("epoch", "final", "dv_mps", "flight_days", "drift_km", "closest_moon_km", "error", "status"),
)

# A stored closest approach is the least of samples 0.03 rad apart, and so is up to about 2e-4 too far.
_CLOSEST_TOLERANCE = 1e-3
# An error in one step of integration that is ample for those distances.
_STEP_TOLERANCE = 1e-9


class RefinedRecord(Record["Refined"]):
    """A trajectory in the ephemeris, stored as the nodes of its multiple shooting. Each row has its own model."""

    table = REFINED
    defining_columns = (
        *("status", "epoch", "kernel", "flight_days"),
        *("path", "burn_node", "burn", "error", "drift_km"),
    )
    explorer_view = COST_BY_STAGE
    prominence = 0
    is_main_result = False

    def to_rows(self, model: Model, items: Sequence[Refined], **constants: Any) -> Rows:
        """Turn the trajectories that `refine` gives for one source into rows. The last is marked as `final`."""
        from torusweep.transfers.refinement import TOLERANCE

        return super().to_rows(model, items, status="found", tolerance=TOLERANCE, **constants) | {
            "final": np.arange(len(items)) == len(items) - 1,
            "burn_node": np.array([each.burn_node for each in items]),
            "path_nodes": np.array([len(each.times) for each in items]),
            "path": np.vstack([np.column_stack([each.times, each.nodes]) for each in items]),
        }

    def from_row(self, model: Model, row: RowValues) -> Refined:
        """Rebuild a trajectory in the ephemeris of its epoch, or raise an `InputError` if its source gave none."""
        from torusweep.transfers.refinement import Refined

        ephemeris = _ephemeris(row)
        times, nodes = _times_and_nodes(row)
        return Refined(
            model=ephemeris,
            times=times,
            nodes=nodes,
            burn_node=row["burn_node"],
            burn=np.asarray(row["burn"]),
            error=row["error"],
            drift=row["drift_km"] / ephemeris.length_km,
        )

    def check(self) -> Check:
        """Check the rows that hold a trajectory."""
        return Check(self.audit, Gap("gap", self.segment_gaps), where="status == 'found'")

    def segments(self, model: Model, row: RowValues) -> Segments:
        """State that each node reaches the next, but for the burn."""
        from torusweep.records.checks.reintegration import Segments

        times, nodes = _times_and_nodes(row)
        ends = nodes[1:].copy()
        ends[row["burn_node"] - 1, 3:] -= row["burn"]
        return Segments(nodes[:-1], ends, np.diff(times), dated=(_ephemeris(row), times[:-1]))

    def audit(self, model: Model, audits: Sequence[Audit]) -> None:
        """Recompute the cost, the time of flight and the closest approaches."""
        for audit in audits:
            ephemeris = _ephemeris(audit.row)
            times, nodes = _times_and_nodes(audit.row)
            audit.compare("dv_mps", np.linalg.norm(audit.row["burn"]) * ephemeris.speed_mps)
            audit.compare("flight_days", ephemeris.days(times[-1] - times[0]))
            if audit.is_continuous:
                earth_km, moon_km = _closest_approaches(ephemeris, times, nodes) * ephemeris.length_km
                audit.compare("closest_earth_km", earth_km, rtol=_CLOSEST_TOLERANCE)
                audit.compare("closest_moon_km", moon_km, rtol=_CLOSEST_TOLERANCE)

    def oem_text(self, item: Refined, name: str) -> str:
        """Write the trajectory as a geocentric CCSDS orbit ephemeris message, in UTC."""
        from torusweep.transfers.oem import oem_text

        return oem_text(item, name)


def unrefined_row(reason: str) -> Rows:
    """Make the row which says why a source could not be refined."""
    return one_row({"status": reason, "path_nodes": 0}) | {"path": np.empty((0, _NODE_WIDTH))}


def _ephemeris(row: RowValues) -> Ephemeris:
    from torusweep.models.ephemeris import Ephemeris

    if row["status"] != "found":
        raise InputError(f"this row has no trajectory: {row['status']}")
    reach_days = row["flight_days"] + EPHEMERIS_MARGIN_DAYS
    return Ephemeris(row["epoch"], kernel=row["kernel"] or None, reach_days=reach_days)


def _times_and_nodes(row: RowValues) -> tuple[np.ndarray, np.ndarray]:
    path = np.asarray(row["path"])
    return path[:, 0], path[:, 1:]


def _closest_approaches(ephemeris: Ephemeris, times: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """Integrate from node to node, and return the least distances from the Earth and from the Moon."""
    from torusweep.records.checks.flights import Flights, fly_together

    flights = Flights(nodes[:-1], np.diff(times), epochs=times[:-1], tolerances=_STEP_TOLERANCE)

    def distances(positions: np.ndarray, arcs: np.ndarray, elapsed: np.ndarray) -> np.ndarray:
        moon = ephemeris.moon_and_sun(times[arcs] + elapsed)[0][:, :3]
        return np.linalg.norm([positions, positions - moon], axis=2).T

    return fly_together(ephemeris, flights).least(distances)[0].min(axis=0)
