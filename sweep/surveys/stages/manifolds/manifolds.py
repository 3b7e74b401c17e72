"""The stage `manifolds`: arcs on the manifolds of orbits and tori, with their crossings and impacts."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING

from pydantic import Field, PositiveFloat

from torusweep.catalogs.schema import Rows
from torusweep.errors import ConvergenceError, InputError
from torusweep.manifolds.options import ALONG, AROUND, ManifoldSide
from torusweep.models.model import Model
from torusweep.records.manifold import ARCS, CROSSINGS, IMPACTS, MANIFOLDS, batch_rows, missing_manifold_rows
from torusweep.records.torus import TORI
from torusweep.surveys.sources import Source
from torusweep.surveys.stage import Estimate, Task
from torusweep.surveys.stages._links import link_to
from torusweep.surveys.stages.manifolds._manifold_stage import (
    ManifoldInputs,
    ManifoldStage,
    missing_manifold_lines,
)
from torusweep.surveys.typed_stage import StoredResult

if TYPE_CHECKING:
    from torusweep.catalogs.reader import Catalog

_ARCS_PER_TASK = 5000
# Rough figures, for the estimate.
_SECONDS_PER_ARC = 1e-4
_ARCS_PER_IMPACT = 20


class BatchInputs(ManifoldInputs):
    """One batch of a manifold's arcs, from the number `first_arc` on."""

    first_arc: int


class Manifolds(ManifoldStage[BatchInputs]):
    """Follow a grid of arcs on each source's manifolds, and store their ends, their crossings and their impacts."""

    kind = "manifolds"
    tables = (MANIFOLDS, ARCS, CROSSINGS, IMPACTS)
    inputs_type = BatchInputs

    side: ManifoldSide = Field(
        "both",
        description="The half of each manifold that heads towards the smaller body, the other, or both.",
    )
    along: int = Field(ALONG, ge=1, le=1_000_000, description="The number of step-offs along the period.")
    around: int = Field(
        AROUND, ge=1, le=1000, description="The number of step-offs round each invariant curve of a torus."
    )
    threshold: PositiveFloat | None = Field(
        None,
        description="The nondimensional change in the momentum integral at which an arc has departed (Richmond "
        "2024). By default it scales with the Hill radius, and is 1e-3 for the Moon.",
    )
    velocity_error: float = Field(
        0.0, ge=0, description="The relative standard deviation of each component of an arc's first velocity."
    )
    draws: int = Field(1, ge=1, le=100_000, description="The number of arcs from each step-off.")
    seed: int = Field(0, ge=0, description="The seed of the random errors in velocity.")

    def _arc_count(self, *, is_torus: bool) -> int:
        """Count the arcs of one manifold."""
        around = self.around if is_torus else 1
        sides = 2 if self.side == "both" else 1
        return self.draws * self.along * around * sides

    def split(self, model: Model, sources: Mapping[str, Source]) -> Iterator[Task]:
        """Make a task for each batch of each manifold's arcs."""
        for row in sources["source"]:
            source = StoredResult.of(row)
            arc_count = self._arc_count(is_torus=row.table.name == TORI.name)
            for kind in self.manifold_kinds:
                for first_arc in range(0, arc_count, _ARCS_PER_TASK):
                    inputs = BatchInputs(source=source, manifold=kind, first_arc=first_arc)
                    yield self.task(inputs, link_to(row))

    def run_task(self, model: Model, inputs: BatchInputs) -> Mapping[str, Rows]:
        """Integrate one batch of arcs."""
        from torusweep.manifolds.arcs import Bounds, scattered, shoot
        from torusweep.manifolds.manifold import Manifold

        source = inputs.source.rebuild(model)
        try:
            manifold = Manifold(source, inputs.manifold, self.step_off_km)
        except (InputError, ConvergenceError) as error:
            return missing_manifold_rows(inputs.manifold, source.jacobi, str(error))
        bounds = Bounds.checked(manifold, self.section_in(model), self.cuts, self.duration, self.escape)
        # Every task draws the errors of the whole grid, so that they do not depend on the batches.
        grid = manifold.points(self.along, self.around, self.side)
        points, errors = scattered(grid, model.size // 2, self.velocity_error, self.draws, self.seed)
        batch = slice(inputs.first_arc, inputs.first_arc + _ARCS_PER_TASK)
        arcs = shoot(manifold, points[batch], bounds, errors=errors[batch])
        return batch_rows(model, arcs, self.threshold)

    def estimate(self, model: Model, rows: Mapping[str, float]) -> Estimate:
        """Cost every source as a torus, since its table is not known here."""
        manifolds = rows["source"] * len(self.manifold_kinds)
        arcs_each = self._arc_count(is_torus=True)
        arcs = manifolds * arcs_each
        tasks = manifolds * math.ceil(arcs_each / _ARCS_PER_TASK)
        row_counts = {
            "manifolds": tasks,
            "arcs": arcs,
            "crossings": arcs * self.cuts / 2,
            "impacts": arcs / _ARCS_PER_IMPACT,
        }
        return Estimate(tasks, seconds=_SECONDS_PER_ARC * arcs, rows=row_counts)

    @classmethod
    def summarize(cls, catalog: Catalog, name: str) -> Iterable[str]:
        """Count the arcs by their fates, and the manifolds that do not exist."""
        arcs = catalog.select("arcs", f"stage == {name!r}").rows
        fates = Counter(catalog.read("arcs", arcs, ["fate"])["fate"])
        if fates:
            yield "arcs ended by " + ", ".join(f"{fate} ({count:,})" for fate, count in fates.most_common())
        yield from missing_manifold_lines(catalog, "manifolds", name)
