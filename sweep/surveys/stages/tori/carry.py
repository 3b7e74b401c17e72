"""The stage `carry`: each orbit or torus of the unforced model, continued into the survey's forced one."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, ClassVar, cast

from torusweep.catalogs.schema import Rows
from torusweep.errors import ConvergenceError, InputError
from torusweep.models.model import Model
from torusweep.records.branch import BRANCHES, branch_rows, empty_branch, parent_link, summarize_branches
from torusweep.records.torus import TORI
from torusweep.surveys.sources import SourceRow
from torusweep.surveys.stage import Estimate
from torusweep.surveys.stages.tori._torus_stage import MaxNodes, Tolerance
from torusweep.surveys.typed_stage import RowStage
from torusweep.tori.options import MAX_NODES, TOLERANCE

if TYPE_CHECKING:
    from torusweep.catalogs.reader import Catalog
    from torusweep.orbits.orbit import Orbit
    from torusweep.tori.torus import Torus

# Guesses for `plan`.
_SECONDS_PER_TORUS = 3
_BYTES_PER_TORUS = 10_000


class Carry(RowStage["Orbit | Torus"]):
    """Continue each orbit or torus of the unforced model into the survey's forced one, at constant frequencies."""

    kind = "carry"
    tables = (BRANCHES, TORI)
    sources: ClassVar = {"source": ("orbits", "tori")}

    max_nodes: MaxNodes = MAX_NODES
    tolerance: Tolerance = TOLERANCE

    def check(self, model: Model) -> None:
        """Refuse a model with no forcing."""
        if not model.forcing:
            raise InputError(f"carry needs a forced model, and {model.kind} is not one")

    def links(self, row: SourceRow) -> Mapping[str, SourceRow]:
        """Make the source the parent of its branch."""
        return parent_link(row)

    def compute(self, model: Model, source: Orbit | Torus) -> Mapping[str, Rows]:
        """Give a branch that holds the torus in the forced model, or that says why there is none."""
        from torusweep.tori.branch import Branch
        from torusweep.tori.parameter_continuation import continue_model

        try:
            result = continue_model(source, model, tolerance=self.tolerance, max_nodes=self.max_nodes)
        except (ConvergenceError, InputError) as error:
            branch = empty_branch("not_started", str(error))
        else:
            # What arrives in a forced model is a torus, even if it left as a periodic orbit.
            tori = [cast("Torus", result.steps[-1])] if result.arrived else []
            branch = Branch(tori, result.end, hops=0)
        return branch_rows(model, branch, tolerance=self.tolerance, hold="frequencies")

    def estimate(self, model: Model, rows: Mapping[str, float]) -> Estimate:
        """Expect every source to arrive."""
        count = rows["source"]
        return Estimate(
            tasks=count,
            seconds=_SECONDS_PER_TORUS * count,
            rows={BRANCHES.name: count, TORI.name: count},
            ragged_bytes=_BYTES_PER_TORUS * count,
        )

    @classmethod
    def summarize(cls, catalog: Catalog, name: str) -> Iterable[str]:
        """Say how many sources arrived, and why the others did not."""
        return summarize_branches(catalog, name)
