"""The points of Pareto fronts of Δv and flight time, with the rank of each front."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from torusweep.catalogs.schema import Column, Rows, Table
from torusweep.records.base import Record, View
from torusweep.records.checks.audit import ARITHMETIC_RTOL, Audit, stage_of
from torusweep.records.columns import count, quantity_columns, text
from torusweep.records.transfer import COST_BY_STAGE, ROUTE, name_columns

if TYPE_CHECKING:
    from torusweep.catalogs.reader import Catalog
    from torusweep.models.model import Model

FRONTS = Table(
    "fronts",
    "front_point",
    (
        ROUTE,
        *name_columns("departure"),
        text("arrival_system", "system of the arrival"),
        Column(
            "dated",
            "whether the planets are in their true places, as for lambert, and not on circles at a free phase",
            dtype="bool",
        ),
        count(
            "rank", "place of its route and family, from 1, among those of the same arrival_system and dated"
        ),
        *quantity_columns("front_point", "share", "departure_jacobi", "dv_mps", "flight_days", "epoch"),
        Column("best", "whether it is also on the front of all that it is ranked with", dtype="bool"),
    ),
)

#: The columns that the rows of one ranking share. Older catalogs lack them, and have a single ranking.
RANKING_COLUMNS = ("arrival_system", "dated")
#: The columns that the rows of one front share, within a ranking.
FRONT_COLUMNS = ("route", "departure_system", "departure_family", "departure_point")
#: The route that joins the real planets on a date.
DATED_ROUTE = "lambert"
#: The routes that put the planets or the moons on circles, at whatever phase suits.
ROUTES_ON_CIRCLES = ("patched", "direct", "staged", "hohmann")
#: The box of a ranking reaches this far beyond its fronts, so that the last of them still beats some of it.
BOX_MARGIN = 1.1

# Each stage ranks the transfers of each model apart.
_TASK_COLUMNS = ("stage", "model_id")
_COSTS = ("dv_mps", "flight_days")


class FrontRecord(Record[None]):
    """A transfer that no other of its route and family beats in both Δv and flight time."""

    table = FRONTS
    later_columns = ("arrival_system", "dated")
    views: ClassVar = {"fronts": View(draw="torusweep.plots.fronts:plot_fronts")}
    explorer_view = COST_BY_STAGE
    prominence = 80
    is_main_result = False

    def audit(self, model: Model, audits: Sequence[Audit]) -> None:
        """Check that each point is a stored transfer, and compute its front's share and rank again."""
        catalog = audits[0].catalog
        shared = (*_TASK_COLUMNS, *FRONT_COLUMNS, *_COSTS)
        transfers = _read_whole(catalog, "transfers", (*shared, "departure_jacobi", "epoch"))
        fronts = _read_whole(catalog, "fronts", (*shared, *RANKING_COLUMNS))
        # A merge drops the rows that another catalog has, which may leave a ranking short.
        is_merged = "origins" in catalog.attributes
        for audit in audits:
            _compare_with_transfer(audit, transfers)
            if not is_merged and not audit.mismatches:
                _compare_ranks(audit, _rows_like(fronts, audit, (*_TASK_COLUMNS, *RANKING_COLUMNS)))


def _read_whole(catalog: Catalog, table: str, names: Sequence[str]) -> Rows:
    """Read every row of those of these columns that a catalog has."""
    if table not in catalog.tables:
        return {}
    stored = [name for name in names if name in catalog.table(table).by_name]
    return catalog.read(table, np.arange(catalog.count(table)), stored)


def _rows_like(rows: Rows, audit: Audit, names: Sequence[str]) -> Rows:
    """Select the rows that have the audited one's values in these columns."""
    is_alike = np.all([rows[name] == audit.row[name] for name in names if name in rows], axis=0)
    return {name: values[is_alike] for name, values in rows.items()}


def _compare_with_transfer(audit: Audit, transfers: Rows) -> None:
    """Compare a point with the transfer that is most like it, if the stages that it was drawn from were stored."""
    source_stages = np.ravel(stage_of(audit.row, audit.catalog.attributes)["source"])
    if not transfers or not np.isin(source_stages, transfers["stage"]).all():
        return
    candidates = _rows_like(transfers, audit, ("model_id", *FRONT_COLUMNS))
    if not len(candidates["route"]):
        audit.compare("dv_mps", np.nan)
        return
    names = (*_COSTS, "departure_jacobi")
    # Square roots favour the transfer that agrees exactly in most columns.
    differences = [np.sqrt(np.abs(candidates[name] / audit.row[name] - 1)) for name in names]
    has_other_epoch = candidates["epoch"] != audit.row["epoch"]
    nearest = np.lexsort((has_other_epoch, np.nansum(differences, axis=0)))[0]
    for name in names:
        audit.compare(name, candidates[name][nearest])
    audit.require("epoch", candidates["epoch"][nearest])


def _compare_ranks(audit: Audit, ranking: Rows) -> None:
    """Compare a point's `share`, `rank` and `best` with those that follow from all the rows of its ranking."""
    dv = ranking["dv_mps"]
    days = ranking["flight_days"]
    front_of_row = list(zip(*(ranking[name] for name in FRONT_COLUMNS), strict=True))
    masks = {front: np.array([each == front for each in front_of_row]) for front in set(front_of_row)}
    is_no_worse = (dv[:, None] <= dv) & (days[:, None] <= days)
    is_better = is_no_worse & ~is_no_worse.T
    is_beaten = np.asarray(is_better.any(axis=0))

    max_dv = BOX_MARGIN * max(dv[mask].min() for mask in masks.values())
    max_days = BOX_MARGIN * days[~is_beaten].max()
    box_area = (max_dv - dv.min()) * (max_days - days.min()) or 1.0
    shares = {
        front: _beaten_area(dv[mask], days[mask], max_dv, max_days) / box_area
        for front, mask in masks.items()
    }
    share = shares[tuple(audit.row[name] for name in FRONT_COLUMNS)]
    audit.compare("share", share)

    # Fronts with one share have one rank. Rounding may part them, so a rank is checked only if none are close.
    distinct_shares = np.unique(list(shares.values()))
    if not (np.diff(distinct_shares) < ARITHMETIC_RTOL).any():
        audit.require("rank", 1 + int((distinct_shares > share).sum()))
    # Of two equal points, only one is marked as the best.
    is_equal = (dv == audit.row["dv_mps"]) & (days == audit.row["flight_days"])
    if is_equal.sum() == 1:
        audit.require("best", not is_beaten[is_equal][0])


def _beaten_area(dv: np.ndarray, days: np.ndarray, max_dv: float, max_days: float) -> float:
    """Return the area that a front beats below a corner, in strips between its times (Zitzler and Thiele 1999)."""
    edges = np.append(np.unique(days[days < max_days]), max_days)
    heights = [max(max_dv - dv[days <= edge].min(), 0.0) for edge in edges[:-1]]
    return float(np.diff(edges) @ heights)
