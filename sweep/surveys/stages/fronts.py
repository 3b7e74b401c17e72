"""The stage `fronts`: the Pareto front of Δv and flight time for each route and family of departure, and their
ranks."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from torusweep.catalogs.schema import Rows
from torusweep.models.model import Model
from torusweep.surveys.sources import Source
from torusweep.surveys.stage import Estimate, Stage, Task
from torusweep.surveys.transfer_tables import FRONTS
from torusweep.transfers.pareto import beaten_share, pareto_front

if TYPE_CHECKING:
    from torusweep.catalogs.reader import Catalog

_GROUP = ("route", "departure_system", "departure_family", "departure_point")


def _groups(rows: Rows) -> list[np.ndarray]:
    codes = np.column_stack([np.unique(rows[name].astype(str), return_inverse=True)[1] for name in _GROUP])
    which = np.unique(codes, axis=0, return_inverse=True)[1].ravel()
    return [np.flatnonzero(which == group) for group in range(which.max() + 1)]


class Fronts(Stage):
    kind = "fronts"
    tables = (FRONTS,)
    sources: ClassVar = {"source": ("transfers",)}
    needs_all_rows = True

    def split(self, model: Model, sources: Mapping[str, Source]) -> Iterator[Task]:
        if len(sources["source"]):
            rows = sources["source"].columns(*_GROUP, "departure_jacobi", "dv_mps", "flight_days", "epoch")
            kept = np.concatenate(
                [own[pareto_front(rows["dv_mps"][own], rows["flight_days"][own])] for own in _groups(rows)]
            )
            yield Task({name: values[kept] for name, values in rows.items()})

    @staticmethod
    def run(model: Model, inputs: dict[str, Any]) -> Mapping[str, Rows]:
        rows = {name: np.array(values) for name, values in inputs.items()}
        dv, days, shares = rows["dv_mps"], rows["flight_days"], np.zeros(len(rows["route"]))
        # The box holds the front of all in time, and every group's cheapest, with a tenth to spare.
        best = pareto_front(dv, days)
        corner = 1.1 * max(dv[own].min() for own in _groups(rows)), 1.1 * days[best].max()
        for own in _groups(rows):
            shares[own] = beaten_share(dv[own], days[own], (dv.min(), days.min()), corner)
        rows |= {
            "share": shares,
            "rank": 1 + np.unique(-shares, return_inverse=True)[1],
            "best": np.isin(np.arange(len(dv)), best),
        }
        return {"fronts": {name: values[np.argsort(-shares, kind="stable")] for name, values in rows.items()}}

    def estimate(self, model: Model, rows: Mapping[str, float]) -> Estimate:
        return Estimate(1, 0.1, {"fronts": 200})

    @classmethod
    def summarize(cls, catalog: Catalog, name: str) -> Iterable[str]:
        rows = catalog.read(
            "fronts", catalog.select("fronts", f"stage == {name!r}").rows, [*_GROUP, "rank", "dv_mps"]
        )
        for own in sorted(_groups(rows) if len(rows["rank"]) else [], key=lambda own: own[0])[:12]:
            route, _, family, point, rank = (rows[key][own[0]] for key in (*_GROUP, "rank"))
            name = f"L{point} {family}" if point > 0 else family
            yield f"{rank}. {route} from {name}: from {rows['dv_mps'][own].min():,.0f} m/s"
