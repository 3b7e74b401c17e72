"""The stage `cuts`: manifolds sampled on a section, for the searches for connections."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING

from pydantic import Field

from torusweep.catalogs.schema import Rows
from torusweep.connecting.layout import PATCH_WIDTH
from torusweep.errors import ConvergenceError, InputError
from torusweep.models.model import Model
from torusweep.records.cut import CUTS, CutRecord, missing_cut_row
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

# Rough figures, for the estimate.
_PATCHES_PER_CUT = 5000
_SECONDS_PER_PATCH = 5e-5
_BYTES_PER_PATCH = 4 * PATCH_WIDTH


class Cuts(ManifoldStage[ManifoldInputs]):
    """Sample each source's manifolds on a section once, for the stages that search pairs of them for connections."""

    kind = "cuts"
    tables = (CUTS,)
    inputs_type = ManifoldInputs

    density: float = Field(
        1.0, gt=0, le=16, description="The factor by which to sample the cuts more finely."
    )

    def check(self, model: Model) -> None:
        """Require a section."""
        super().check(model)
        if self.section == "none":
            raise InputError("cuts need a section")

    def split(self, model: Model, sources: Mapping[str, Source]) -> Iterator[Task]:
        """Make a task for each manifold."""
        for row in sources["source"]:
            source = StoredResult.of(row)
            for kind in self.manifold_kinds:
                yield self.task(ManifoldInputs(source=source, manifold=kind), link_to(row))

    def run_task(self, model: Model, inputs: ManifoldInputs) -> Mapping[str, Rows]:
        """Sample every cut of one manifold."""
        from torusweep.connecting.cuts import sample_cuts

        try:
            leg = self.leg(model, inputs.source.rebuild(model), inputs.manifold)
        except (InputError, ConvergenceError) as error:
            return {"cuts": missing_cut_row(inputs.manifold, str(error))}
        rows = CutRecord().to_rows(
            model,
            sample_cuts(leg.manifold, leg.bounds, self.density),
            manifold=inputs.manifold,
            jacobi=leg.manifold.jacobi,
            dimension=leg.manifold.dimension,
            options=self.options_json(),
        )
        return {"cuts": rows}

    def estimate(self, model: Model, rows: Mapping[str, float]) -> Estimate:
        """Estimate the cost from a typical number of patches."""
        tasks = rows["source"] * len(self.manifold_kinds)
        cuts = tasks * self.cuts
        patches = cuts * _PATCHES_PER_CUT * self.density
        return Estimate(
            tasks,
            seconds=_SECONDS_PER_PATCH * patches,
            rows={"cuts": cuts},
            ragged_bytes=_BYTES_PER_PATCH * patches,
        )

    @classmethod
    def summarize(cls, catalog: Catalog, name: str) -> Iterable[str]:
        """Count the manifolds that do not exist."""
        return missing_manifold_lines(catalog, "cuts", name)
