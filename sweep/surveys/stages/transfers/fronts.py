"""The stage `fronts`: Pareto fronts of Δv and flight time among a survey's transfers."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from torusweep.catalogs.schema import Rows
from torusweep.models.model import Model
from torusweep.records.front import BOX_MARGIN, DATED_ROUTE, FRONT_COLUMNS, FRONTS, RANKING_COLUMNS
from torusweep.surveys.sources import Source
from torusweep.surveys.stage import Estimate, Task
from torusweep.surveys.typed_stage import TaskInputs, TypedStage
from torusweep.transfers.pareto import beaten_share, pareto_front
from torusweep.transfers.results import rows_of

if TYPE_CHECKING:
    from torusweep.catalogs.reader import Catalog

# The columns that tell a front from every other, in any ranking.
_FRONT_KEY = (*RANKING_COLUMNS, *FRONT_COLUMNS)
# The columns that a point of a front takes from its transfer.
_COPIED_COLUMNS = ("arrival_system", *FRONT_COLUMNS, "departure_jacobi", "dv_mps", "flight_days", "epoch")
_MAX_RANK_SHOWN = 12
# Rough figures, for the estimate.
_SECONDS = 0.1
_ROWS = 200


class FrontInputs(TaskInputs):
    """The points of every front, not yet ranked, as columns of `fronts`."""

    columns: dict[str, list[bool | int | float | str]]


class Fronts(TypedStage[FrontInputs]):
    """Find the Pareto front of Δv and flight time for each route and family of departure, and rank the fronts.

    Only like is ranked against like. A Lambert arc joins the real planets on a date. The other routes between planets
    put them on circles at whatever phase suits, which no date offers.
    """

    kind = "fronts"
    tables = (FRONTS,)
    sources: ClassVar = {"source": ("transfers",)}
    needs_all_rows = True
    inputs_type = FrontInputs

    def split(self, model: Model, sources: Mapping[str, Source]) -> Iterator[Task]:
        """Make one task, of only the transfers that are on their own fronts."""
        if not len(sources["source"]):
            return
        transfers = sources["source"].columns(*_COPIED_COLUMNS)
        transfers["dated"] = transfers["route"] == DATED_ROUTE
        dv = transfers["dv_mps"]
        days = transfers["flight_days"]
        fronts = [group[pareto_front(dv[group], days[group])] for group in _groups(transfers, _FRONT_KEY)]
        points = rows_of(transfers, np.concatenate(fronts))
        yield self.task(FrontInputs(columns={name: values.tolist() for name, values in points.items()}))

    def run_task(self, model: Model, inputs: FrontInputs) -> Mapping[str, Rows]:
        """Rank the fronts within each ranking."""
        points = {name: np.array(values) for name, values in inputs.columns.items()}
        rankings = [_ranked(rows_of(points, group)) for group in _groups(points, RANKING_COLUMNS)]
        return {"fronts": {name: np.concatenate([each[name] for each in rankings]) for name in rankings[0]}}

    def estimate(self, model: Model, rows: Mapping[str, float]) -> Estimate:
        """Expect one short task."""
        return Estimate(tasks=1, seconds=_SECONDS, rows={"fronts": _ROWS})

    @classmethod
    def summarize(cls, catalog: Catalog, name: str) -> Iterable[str]:
        """List the leading fronts of each ranking, each with its least cost."""
        # An older catalog has one ranking, and not the columns that part them.
        key = [column for column in _FRONT_KEY if column in catalog.table("fronts").by_name]
        selected = catalog.select("fronts", f"stage == {name!r}").rows
        points = catalog.read("fronts", selected, [*key, "rank", "dv_mps"])
        show_dating = len(set(points.get("dated", ()))) > 1
        show_target = len(set(points.get("arrival_system", ()))) > 1
        for group in sorted(_groups(points, key), key=lambda group: group[0]):
            front = rows_of(points, group)
            if front["rank"][0] <= _MAX_RANK_SHOWN:
                yield _summary_line(front, show_target=show_target, show_dating=show_dating)


def _groups(rows: Rows, names: Sequence[str]) -> list[np.ndarray]:
    """Group the numbers of the rows that share their values in these columns."""
    codes = np.column_stack([np.unique(rows[name].astype(str), return_inverse=True)[1] for name in names])
    group_of_row = np.unique(codes, axis=0, return_inverse=True)[1].ravel()
    return [np.flatnonzero(group_of_row == group) for group in range(group_of_row.max(initial=-1) + 1)]


def _ranked(points: Rows) -> Rows:
    """Give the points of one ranking their `share`, `rank` and `best`, and put them in the order of rank."""
    dv = points["dv_mps"]
    days = points["flight_days"]
    fronts = _groups(points, _FRONT_KEY)
    best = pareto_front(dv, days)
    # The box holds every front's cheapest point, and the slowest point of the front of all.
    low = (dv.min(), days.min())
    high = (BOX_MARGIN * max(dv[front].min() for front in fronts), BOX_MARGIN * days[best].max())
    shares = np.zeros(len(dv))
    for front in fronts:
        shares[front] = beaten_share(dv[front], days[front], low, high)
    standings = {
        "share": shares,
        "rank": 1 + np.unique(-shares, return_inverse=True)[1],
        "best": np.isin(np.arange(len(dv)), best),
    }
    return rows_of(points | standings, np.argsort(-shares, kind="stable"))


def _summary_line(front: Rows, *, show_target: bool, show_dating: bool) -> str:
    first = {name: values[0] for name, values in front.items()}
    origin = first["departure_family"]
    if first["departure_point"] > 0:
        origin = f"L{first['departure_point']} {origin}"
    line = f"{first['rank']}. {first['route']} from {origin}"
    if show_target:
        line += f" to {first['arrival_system']}"
    line += f": from {front['dv_mps'].min():,.0f} m/s"
    if show_dating:
        line += " (true dates, ranked apart)" if first["dated"] else " (planets on circles, at a free phase)"
    return line
