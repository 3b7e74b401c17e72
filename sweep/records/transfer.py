"""Transfers of every route, the searches that find them, and the phase maps of coupled searches."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, ClassVar, NamedTuple, get_args

import numpy as np

from torusweep.catalogs.schema import Column, Ragged, Rows, Table
from torusweep.errors import InputError
from torusweep.models.epochs import J2000, epoch_seconds
from torusweep.models.model import SECONDS_PER_DAY, Model
from torusweep.records.base import Record, View
from torusweep.records.checks.audit import Audit, Check, Gap
from torusweep.records.columns import (
    STATE,
    RowValues,
    constant_columns,
    count,
    one_row,
    quantity_columns,
    reference,
    text,
)
from torusweep.records.manifold import SOURCE_JACOBI_TOLERANCE, SOURCE_LINKS
from torusweep.transfers.patch_points import NODE_WIDTH, PatchPoints
from torusweep.transfers.results import Transfers
from torusweep.transfers.transfer import COLUMNS, Route, Transfer, columns_of


class EndName(NamedTuple):
    """What a table calls the departure or the arrival of a transfer. A `point` of -1 is none."""

    system: str
    family: str
    point: int = -1

    def columns(self, end: str) -> dict[str, str | int]:
        """Give these as the columns of "departure" or of "arrival"."""
        return {f"{end}_{name}": value for name, value in self._asdict().items()}


def name_columns(end: str) -> tuple[Column, ...]:
    """Declare the columns that hold the `EndName` of "departure" or of "arrival"."""
    return (
        text(f"{end}_system", f"system of the {end}"),
        text(f"{end}_family", f"family of the {end}"),
        count(f"{end}_point", f"libration point of the {end}"),
    )


def _end_columns(end: str) -> tuple[Column, ...]:
    return (
        *name_columns(end),
        *quantity_columns("transfer", f"{end}_jacobi", f"{end}_phases"),
        Column(
            f"{end}_state",
            f"state at the {end}'s end of the flight, or at its sphere of influence",
            dims=STATE,
        ),
        *quantity_columns("transfer", f"{end}_days"),
    )


ROUTE = text(
    "route",
    "coupled, zero-cost, ballistic or lambert; or, with the planets on circles, patched, direct, staged or hohmann",
)
_SEARCH_ID = reference("search_id", "searches", "row of the search")

SEARCHES = Table(
    "searches",
    "search",
    (
        *SOURCE_LINKS,
        count("arcs", "number of arcs tried"),
        count("impacts", "number that hit a body"),
        count("failed", "number that could not be followed"),
        count("found", "number of transfers"),
        text("status", "searched, or why not"),
    ),
)

TRANSFERS = Table(
    "transfers",
    "transfer",
    (
        _SEARCH_ID,
        *SOURCE_LINKS,
        ROUTE,
        *_end_columns("departure"),
        *_end_columns("arrival"),
        *quantity_columns("transfer", "dv_mps", "flight_days", "burns_mps", "burn_vector_mps"),
        Column("state", "state on the section before the burn, in the outer frame", dims=STATE),
        count("family_number", "which of a search's families of zero cost"),
        text("departure_body", "body that a ballistic transfer leaves"),
        *quantity_columns("transfer", "altitude_km", "launch_mps", "epoch", "epoch_jd", "exit_jd"),
        *quantity_columns("transfer", "sun_angle_deg", "anomaly_deg", "epoch_error_deg", "phase_error_deg"),
        *quantity_columns("transfer", "departure_miss_km", "arrival_miss_km", "error"),
        count("course_nodes", "number of nodes from which it can be refined"),
        count("course_burn", "the node after its burn"),
    ),
    ragged=(
        # The patch points.
        Ragged(
            Column("course", "day, frame and state of each node", dims=(("course_part", NODE_WIDTH),)),
            "course_node",
            "course_start",
            ("course_nodes",),
        ),
    ),
    summary=(
        *("route", "departure_family", "departure_jacobi", "arrival_family", "arrival_jacobi"),
        *("dv_mps", "flight_days", "epoch"),
    ),
)

PHASE_MAPS = Table(
    "phase_maps",
    "phase_point",
    (
        _SEARCH_ID,
        *quantity_columns("phase_point", "theta0", "theta1"),
        count("transfers", "number of transfers"),
        *quantity_columns("phase_point", "dv_mps"),
    ),
)

#: The scatter on which the explorer opens a table of flights that have a cost.
COST_BY_STAGE = View(x="flight_days", y="dv_mps", color="stage")

_NO_PATCH_POINTS = PatchPoints(np.empty((0, NODE_WIDTH)))

#: The largest gap between the legs of a transfer, in Hill units, of the outer system if there are two. Each leg is
#: flown in one piece, which magnifies rounding.
GAP_TOLERANCE = 1e-6
# The other routes are on conics, and have no gap.
_INTEGRATED_ROUTES = "route == 'coupled' or route == 'zero-cost' or route == 'ballistic'"
# The text of an epoch is rounded to the millisecond.
_EPOCH_TOLERANCE_DAYS = 1e-3 / SECONDS_PER_DAY
# In km or m/s. The true anomaly at launch comes from an iteration, so an altitude or a burn there is not exact.
_LAUNCH_TOLERANCE = 1e-4


class TransferRecord(Record[Transfer]):
    """A transfer of any route. The columns that its route does not have are left missing."""

    table = TRANSFERS
    later_columns = ("departure_body", "exit_jd", "departure_miss_km", "arrival_miss_km")
    defining_columns = (*COLUMNS, "course", "course_burn")
    views: ClassVar = {
        "transfers": View(x="flight_days", y="dv_mps", color="route"),
        "arrivals": View(x="arrival_phases[0]", y="arrival_phases[1]", color="flight_days"),
    }
    explorer_view = COST_BY_STAGE
    prominence = 70

    def to_rows(self, model: Model, items: Sequence[Transfer], **constants: Any) -> Rows:
        """Turn transfers into rows, with the patch points of those that have them."""
        if isinstance(items, Transfers):
            # These are columns already, and may be too many to make into objects.
            columns = items.columns
            has_patch_points = items.has_patch_points
        else:
            columns = columns_of(items)
            has_patch_points = any(transfer.has_patch_points for transfer in items)
        rows = columns | constant_columns(len(items), constants)
        if not has_patch_points:
            return rows | {"course_nodes": np.zeros(len(items), int), "course": _NO_PATCH_POINTS.nodes}
        guesses = [each.patch_points if each.has_patch_points else _NO_PATCH_POINTS for each in items]
        return rows | {
            "course_nodes": np.array([len(guess.nodes) for guess in guesses]),
            "course_burn": np.array([guess.burn for guess in guesses]),
            "course": np.vstack([guess.nodes for guess in guesses]),
        }

    def from_row(self, model: Model, row: RowValues) -> Transfer:
        """Rebuild a transfer, which can be refined if its patch points were stored."""
        # Within a task, arrays arrive as lists.
        values = {name: np.array(value) if isinstance(value, list) else value for name, value in row.items()}
        if not len(values["course"]):
            return Transfer.from_row(values)
        return Transfer.from_row(values, partial(_stored_patch_points, values))

    def check(self) -> Check:
        """Check the columns of every route, and the gap between the legs of those that are integrated."""
        return Check(self.audit, Gap("gap", self.segment_gaps, _INTEGRATED_ROUTES, GAP_TOLERANCE))

    def segment_gaps(
        self, model: Model, rows: Sequence[RowValues], attributes: Mapping[str, Any]
    ) -> np.ndarray:
        """Fly coupled and ballistic transfers from both ends with scipy, and return their gaps in Hill units."""
        from torusweep.records.checks.transfer_gaps import transfer_gaps

        return transfer_gaps(model, rows, attributes)

    def audit(self, model: Model, audits: Sequence[Audit]) -> None:
        """Recompute the costs, the times and the dates of each row, as its route allows."""
        from torusweep.records.checks.conic_transfers import compare_hohmann, compare_lambert

        comparisons: dict[Route, Callable[[Model, Audit], None]] = {
            "coupled": _compare_coupled,
            "zero-cost": _compare_coupled,
            "ballistic": _compare_ballistic,
            "patched": _compare_mmat,
            "direct": _compare_mmat,
            "staged": _compare_mmat,
            "lambert": compare_lambert,
            "hohmann": compare_hohmann,
        }
        for audit in audits:
            _compare_epoch(audit)
            if audit.row["route"] in comparisons:
                comparisons[audit.row["route"]](model, audit)
            else:
                audit.require("route", f"one of {', '.join(get_args(Route))}")


class PhaseMapRecord(Record[None]):
    """A point of the grid on a torus, with the number and the least cost of the coupled transfers from it."""

    table = PHASE_MAPS
    views: ClassVar = {"phases": View(x="theta0", y="theta1", color="dv_mps", where="search_id == 0")}
    prominence = 0
    is_main_result = False


def search_rows(model: Model, found: Transfers, departure: EndName, arrival: EndName) -> dict[str, Rows]:
    """Turn what one search found into rows, by table: its own, its transfers' and those of any phase map."""
    summary = {"impacts": 0, "failed": 0, **found.tally, "found": len(found), "status": "searched"}
    tables = {"searches": one_row(summary)}
    if found.phase_map:
        point_count = len(found.phase_map["theta0"])
        tables["phase_maps"] = found.phase_map | constant_columns(point_count, {"search_id": 0})
    if len(found):
        names = departure.columns("departure") | arrival.columns("arrival")
        tables["transfers"] = TransferRecord().to_rows(model, found, search_id=0, **names)
    return tables


def failed_search_rows(reason: str) -> dict[str, Rows]:
    """Make the row which says why a search could not be made, under its table's name."""
    return {"searches": one_row({"found": 0, "status": reason})}


def _stored_patch_points(row: RowValues) -> PatchPoints:
    return PatchPoints(
        nodes=row["course"],
        burn=row["course_burn"],
        sun_angle=np.radians(row["sun_angle_deg"]),
        anomaly=np.radians(row["anomaly_deg"]),
        perigee=row["route"] == "ballistic",
    )


def _compare_epoch(audit: Audit) -> None:
    """Compare the Julian date of a dated row with the text of its epoch."""
    if not audit.row["epoch"]:
        return
    try:
        date = J2000 + epoch_seconds(audit.row["epoch"]) / SECONDS_PER_DAY
    except InputError:
        date = math.nan
    audit.compare("epoch_jd", date, atol=_EPOCH_TOLERANCE_DAYS, rtol=0.0)


def _compare_coupled(model: Model, audit: Audit) -> None:
    """Compare the burn, the energy and the time of each leg, and the Sun's angle."""
    from torusweep.records.checks.energy import compare_jacobi
    from torusweep.records.checks.flights import TIME_RTOL, time_to
    from torusweep.records.checks.transfer_gaps import CoupledSystems

    row = audit.row
    systems = CoupledSystems(model, audit.settings)
    audit.compare("dv_mps", np.linalg.norm(row["burn_vector_mps"]))
    total_days = 0.0
    for end, system, direction in (("departure", systems.departure, 1), ("arrival", systems.arrival, -1)):
        start = row[f"{end}_state"]
        compare_jacobi(audit, f"{end}_jacobi", start, system)
        days = row[f"{end}_days"]
        if not audit.is_continuous:
            crossing = systems.from_outer(system, row["state"][:3])
            time = time_to(system, start, crossing, direction * days / system.time_days)
            days = direction * system.days(time)
        total_days += audit.compare(f"{end}_days", days, rtol=TIME_RTOL)
    audit.compare("flight_days", total_days)
    sun = systems.inner_to_outer.inv().apply([-1, 0, 0])
    audit.compare_angle("sun_angle_deg", math.degrees(math.atan2(-sun[1], sun[0])))


def _compare_ballistic(model: Model, audit: Audit) -> None:
    """Compare the energy, the insertion burn and the launch; or, if the legs do not join, the time of flight."""
    from torusweep.records.checks.flights import TIME_RTOL, time_to
    from torusweep.records.checks.transfer_gaps import ballistic_model, ballistic_phases_and_spans

    row = audit.row
    model = ballistic_model(model, row)
    (phases,), (span,) = ballistic_phases_and_spans(model, [row])
    if not audit.is_continuous:
        launch_time = time_to(model, row["arrival_state"], row["departure_state"], -span, phases)
        anomaly_phases = phases if model.eccentricity else (0.0,)
        mean_time = model.mean_anomaly(0.0, anomaly_phases) - model.mean_anomaly(launch_time, anomaly_phases)
        audit.compare("flight_days", model.days(float(mean_time)), rtol=TIME_RTOL)
        return
    _compare_source_jacobi(audit, "arrival_jacobi")
    if not audit.settings.get("fourier_nodes"):
        audit.compare("dv_mps", audit.settings["insertion_mps"])
    _compare_launch(model, audit, -span, phases)


def _compare_launch(model: Model, audit: Audit, time: float, phases: np.ndarray) -> None:
    """Compare the altitude and the burn of a ballistic transfer's launch, which is at this time from its arrival."""
    row = audit.row
    bodies = {body.name: body for body in model.bodies}
    # Catalogs that do not name the body are from the larger one.
    body = bodies.get(row.get("departure_body", ""), model.bodies[-1])
    position = row["departure_state"][:3] - body.xyz
    velocity = row["departure_state"][3:] + np.cross([0, 0, model.spin], position)
    state = np.append(position, velocity)
    if model.eccentricity:
        state = model.unpulsated(state, time, phases)
    radius, speed = np.linalg.norm(state.reshape(2, 3), axis=1)
    circular_speed = np.sqrt(body.gm / radius)
    audit.compare("altitude_km", radius * model.length_km - body.radius_km, atol=_LAUNCH_TOLERANCE)
    audit.compare("launch_mps", (speed - circular_speed) * model.speed_mps, atol=_LAUNCH_TOLERANCE)


def _compare_mmat(model: Model, audit: Audit) -> None:
    """Compare a moon-to-moon analytical transfer with its source, and join its conics again."""
    from torusweep.records.checks.conic_transfers import compare_mmat

    _compare_source_jacobi(audit, "departure_jacobi")
    compare_mmat(model, audit)


def _compare_source_jacobi(audit: Audit, column: str) -> None:
    source = audit.source()
    if source:
        audit.compare(column, source["jacobi"], rtol=SOURCE_JACOBI_TOLERANCE)
