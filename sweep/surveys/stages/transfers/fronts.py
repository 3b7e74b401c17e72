"""The stage `fronts`: the Pareto front of Δv and flight time for each route and family of departure, and their
ranks.

Only like is ranked against like. A Lambert arc joins the real planets on a date. The other routes between planets put
them on circles at whatever phase suits, which no date offers.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from torusweep.catalogs.schema import Rows
from torusweep.models.model import Model
from torusweep.records.transfer_tables import FRONTS
from torusweep.surveys.sources import Source
from torusweep.surveys.stage import Estimate, Stage, Task
from torusweep.transfers.pareto import beaten_share, pareto_front

if TYPE_CHECKING:
    from torusweep.catalogs.reader import Catalog

#: The columns that the rows of one ranking share, and those that the rows of one front share.
_RANKING = ("arrival_system", "dated")
_GROUP = (*_RANKING, "route", "departure_system", "departure_family", "departure_point")
#: The box of a ranking reaches this far beyond its fronts, so that the last of them still beats some of it.
_MARGIN = 1.1
_MAX_RANK_SHOWN = 12


def _groups(rows: Rows, names: Sequence[str]) -> list[np.ndarray]:
    """The numbers of the rows that share their values in these columns, for each set of values."""
    codes = np.column_stack([np.unique(rows[name].astype(str), return_inverse=True)[1] for name in names])
    which = np.unique(codes, axis=0, return_inverse=True)[1].ravel()
    return [np.flatnonzero(which == group) for group in range(which.max(initial=-1) + 1)]


def _ranked(rows: Rows) -> Rows:
    """The fronts of one ranking with their `share`, `rank` and `best`, in the order of rank."""
    dv, days = rows["dv_mps"], rows["flight_days"]
    groups = _groups(rows, _GROUP)
    best = pareto_front(dv, days)
    # The box holds the front of all in time, and every group's cheapest.
    corner = _MARGIN * max(dv[own].min() for own in groups), _MARGIN * days[best].max()
    shares = np.zeros(len(dv))
    for own in groups:
        shares[own] = beaten_share(dv[own], days[own], (dv.min(), days.min()), corner)
    rows = rows | {
        "share": shares,
        "rank": 1 + np.unique(-shares, return_inverse=True)[1],
        "best": np.isin(np.arange(len(dv)), best),
    }
    return {name: values[np.argsort(-shares, kind="stable")] for name, values in rows.items()}


class Fronts(Stage):
    kind = "fronts"
    tables = (FRONTS,)
    sources: ClassVar = {"source": ("transfers",)}
    needs_all_rows = True

    def split(self, model: Model, sources: Mapping[str, Source]) -> Iterator[Task]:
        if len(sources["source"]):
            names = [name for name in _GROUP if name != "dated"]
            rows = sources["source"].columns(*names, "departure_jacobi", "dv_mps", "flight_days", "epoch")
            rows["dated"] = rows["route"] == "lambert"
            kept = np.concatenate(
                [
                    own[pareto_front(rows["dv_mps"][own], rows["flight_days"][own])]
                    for own in _groups(rows, _GROUP)
                ]
            )
            yield Task({name: values[kept] for name, values in rows.items()})

    @staticmethod
    def run(model: Model, inputs: dict[str, Any]) -> Mapping[str, Rows]:
        rows = {name: np.array(values) for name, values in inputs.items()}
        parts = [
            _ranked({name: values[own] for name, values in rows.items()}) for own in _groups(rows, _RANKING)
        ]
        return {"fronts": {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}}

    def estimate(self, model: Model, rows: Mapping[str, float]) -> Estimate:
        return Estimate(1, 0.1, {"fronts": 200})

    @classmethod
    def summarize(cls, catalog: Catalog, name: str) -> Iterable[str]:
        stored = {column.name for column in catalog.table("fronts").columns}
        # An older catalog has one ranking, and not the columns that part them.
        group = [key for key in _GROUP if key in stored]
        rows = catalog.read(
            "fronts", catalog.select("fronts", f"stage == {name!r}").rows, [*group, "rank", "dv_mps"]
        )
        fronts = sorted(_groups(rows, group), key=lambda own: own[0])
        is_mixed = "dated" in rows and len(set(rows["dated"])) > 1
        has_targets = "arrival_system" in rows and len(set(rows["arrival_system"])) > 1
        for own in (own for own in fronts if rows["rank"][own[0]] <= _MAX_RANK_SHOWN):
            first = {key: values[own[0]] for key, values in rows.items()}
            origin = first["departure_family"]
            if first["departure_point"] > 0:
                origin = f"L{first['departure_point']} {origin}"
            line = f"{first['rank']}. {first['route']} from {origin}"
            if has_targets:
                line += f" to {first['arrival_system']}"
            line += f": from {rows['dv_mps'][own].min():,.0f} m/s"
            if is_mixed:
                line += (
                    " (true dates, ranked apart)"
                    if first["dated"]
                    else " (planets on circles, at a free phase)"
                )
            yield line
