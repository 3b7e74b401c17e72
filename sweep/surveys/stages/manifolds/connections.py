"""The stage `connections`: every free trajectory, and any cheap near miss, from one set of cuts to another."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

from pydantic import PositiveFloat

from torusweep.catalogs.schema import Rows
from torusweep.errors import InputError
from torusweep.models.model import Model
from torusweep.records.manifold_tables import CONNECTION_FAMILIES, CONNECTIONS, NEAR_MISSES
from torusweep.surveys.sources import Source
from torusweep.surveys.stage import Estimate, Task
from torusweep.surveys.stages.manifolds._pair_stage import (
    ENDS,
    PairStage,
    connection_rows,
    end_labels,
    searches_of,
    within_loops,
)

if TYPE_CHECKING:
    from torusweep.catalogs.reader import Catalog

# A pair whose patches take more room gets a task for each pair of cuts.
_MAX_TEXT = 2_000_000


class Connections(PairStage):
    kind = "connections"
    tables = (CONNECTION_FAMILIES, CONNECTIONS, NEAR_MISSES)

    #: Near misses are kept up to this cost, between ends of any energies.
    max_dv_mps: PositiveFloat | None = None

    def check(self, model: Model) -> None:
        super().check(model)
        if self.max_dv_mps and math.isnan(model.speed_mps):
            raise InputError("max_dv_mps needs a model with a length_km and a time_s")

    def split(self, model: Model, sources: Mapping[str, Source]) -> Iterator[Task]:
        dv = self.max_dv_mps / model.speed_mps if self.max_dv_mps else 0.0
        for inputs, *ends in self.searches(model, sources, dv):
            pairs = zip(ENDS, ends, strict=True)
            links = {f"{name}_{end.source.table.dimension}_id": end.source for name, end in pairs}
            searches = inputs["searches"]
            large = sum(len(text) for search in searches for text in search["patches"]) > _MAX_TEXT
            for share in [[search] for search in searches] if large else [searches]:
                yield Task(inputs | {"dv": dv, "searches": share}, links)

    @staticmethod
    def run(model: Model, inputs: dict[str, Any]) -> Mapping[str, Rows]:
        from torusweep.connecting.search import find_connections, find_near_misses

        free, cheap = [], []
        for legs, one, other in searches_of(model, inputs):
            free += (found := find_connections(legs, one, other))
            cheap += find_near_misses(legs, one, other, inputs["dv"], found) if inputs["dv"] else []
        tables = {"connections": free, "near_misses": cheap}
        return {
            name: connection_rows(model, within_loops(each, inputs), end_labels(inputs))
            for name, each in tables.items()
            if each
        }

    def estimate(self, model: Model, rows: Mapping[str, float]) -> Estimate:
        """Energies and bounding boxes rule out most pairs, by a share that is only guessed here."""
        pairs = math.ceil(rows["departure"] * rows["arrival"] / 50)
        return Estimate(
            pairs, 0.2 * pairs, {"connections": 5 * pairs, "near_misses": pairs * bool(self.max_dv_mps)}
        )

    @classmethod
    def summarize(cls, catalog: Catalog, name: str) -> Iterable[str]:
        rows = catalog.select("connections", f"stage == {name!r}").rows
        loops = Counter(catalog.read("connections", rows, ["loops"])["loops"].tolist())
        misses = catalog.select("near_misses", f"stage == {name!r}").matched
        counts = ", ".join(f"{k} ({n:,})" for k, n in sorted(loops.items()))
        yield (
            f"connections by loops: {counts}" if counts else "no connection"
        ) + f"; {misses:,} near misses" * bool(misses)
