"""The stage `connections`: free trajectories and near misses between two sets of cuts."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING

from pydantic import Field, PositiveFloat

from torusweep.catalogs.schema import Rows
from torusweep.errors import InputError
from torusweep.models.model import Model
from torusweep.records.connection import (
    CONNECTION_FAMILIES,
    CONNECTIONS,
    NEAR_MISSES,
    ConnectionRecord,
    NearMissRecord,
)
from torusweep.surveys.sources import Source
from torusweep.surveys.stage import Estimate, Task
from torusweep.surveys.stages._links import link_to
from torusweep.surveys.stages.manifolds._pair_inputs import PairInputs
from torusweep.surveys.stages.manifolds._pair_stage import PairStage, expected_tasks

if TYPE_CHECKING:
    from torusweep.catalogs.reader import Catalog

# A pair whose patches take more characters than this gets a task for each pair of cuts.
_MAX_TEXT_LENGTH = 2_000_000
# Rough figures, for the estimate.
_SECONDS_PER_TASK = 0.2
_CONNECTIONS_PER_TASK = 5


class Connections(PairStage):
    """Find every free trajectory, and any cheap near miss, from one set of cuts to another."""

    kind = "connections"
    tables = (CONNECTION_FAMILIES, CONNECTIONS, NEAR_MISSES)

    max_dv_mps: PositiveFloat | None = Field(
        None, description="Keep near misses too, up to this burn in m/s, between ends of any energies."
    )

    def check(self, model: Model) -> None:
        """Require units, if there is a `max_dv_mps`."""
        super().check(model)
        if self.max_dv_mps and not model.has_units:
            raise InputError("max_dv_mps needs a model with a length_km and a time_s")

    def _max_dv(self, model: Model) -> float:
        """Return the largest burn, nondimensional. It is zero if no near misses are wanted."""
        return self.max_dv_mps / model.speed_mps if self.max_dv_mps else 0.0

    def split(self, model: Model, sources: Mapping[str, Source]) -> Iterator[Task]:
        """Make a task for each pair of manifolds that may join, or several for a large pair."""
        for inputs, departure, arrival in self.pairs_to_search(model, sources, self._max_dv(model)):
            links = link_to(departure, "departure_") | link_to(arrival, "arrival_")
            is_large = sum(pair.text_length for pair in inputs.cut_pairs) > _MAX_TEXT_LENGTH
            parts = inputs.by_cut_pair() if is_large else [inputs]
            for part in parts:
                yield self.task(part, links)

    def run_task(self, model: Model, inputs: PairInputs) -> Mapping[str, Rows]:
        """Search the cuts of one pair of manifolds."""
        from torusweep.connecting.search import find_connections, find_near_misses

        max_dv = self._max_dv(model)
        connections = []
        near_misses = []
        for legs, unstable, stable in inputs.searches(model):
            free = find_connections(legs, unstable, stable)
            connections += free
            if max_dv:
                near_misses += find_near_misses(legs, unstable, stable, max_dv, free)
        return {
            record.table.name: record.to_rows(model, self.within_max_loops(found), **inputs.labels)
            for record, found in ((ConnectionRecord(), connections), (NearMissRecord(), near_misses))
            if found
        }

    def estimate(self, model: Model, rows: Mapping[str, float]) -> Estimate:
        """Estimate the cost from a guess at the number of pairs that may join."""
        tasks = expected_tasks(rows)
        row_counts = {
            "connections": _CONNECTIONS_PER_TASK * tasks,
            "near_misses": tasks if self.max_dv_mps else 0,
        }
        return Estimate(tasks, seconds=_SECONDS_PER_TASK * tasks, rows=row_counts)

    @classmethod
    def summarize(cls, catalog: Catalog, name: str) -> Iterable[str]:
        """Count the connections by their loops, and the near misses."""
        of_stage = f"stage == {name!r}"
        rows = catalog.select("connections", of_stage).rows
        by_loops = Counter(catalog.read("connections", rows, ["loops"])["loops"].tolist())
        counts = ", ".join(f"{loops} ({count:,})" for loops, count in sorted(by_loops.items()))
        line = f"connections by loops: {counts}" if counts else "no connection"
        near_misses = catalog.select("near_misses", of_stage).matched
        if near_misses:
            line += f"; {near_misses:,} near misses"
        yield line
