"""The stage `carry`: each orbit or torus of the unforced model, carried over to the survey's forced one."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, ClassVar

from pydantic import Field

from torusweep.catalogs.schema import Rows
from torusweep.errors import ConvergenceError, InputError
from torusweep.models.model import Model
from torusweep.records.columns import one_row
from torusweep.records.rows import essentials, rebuilt, torus_rows
from torusweep.records.tables import BRANCHES, TORI
from torusweep.surveys.sources import Source
from torusweep.surveys.stage import Estimate, Stage, Task
from torusweep.surveys.stages.tori.tori import Tori

if TYPE_CHECKING:
    from torusweep.catalogs.reader import Catalog


class Carry(Stage):
    kind = "carry"
    tables = (BRANCHES, TORI)
    sources: ClassVar = {"source": ("orbits", "tori")}

    max_nodes: int = Field(161, ge=7)
    tolerance: float = Field(1e-9, ge=1e-13, le=1e-2)

    def check(self, model: Model) -> None:
        if not model.forcing:
            raise InputError(f"carry needs a forced model, and {model.kind} is not one")

    def split(self, model: Model, sources: Mapping[str, Source]) -> Iterator[Task]:
        for row in sources["source"]:
            link = "parent_torus_id" if row.table.name == "tori" else "orbit_id"
            yield Task({"start": essentials(row), "accuracy": self.model_dump()}, {link: row})

    @staticmethod
    def run(model: Model, inputs: dict[str, Any]) -> Mapping[str, Rows]:
        from torusweep.numerics.problem import Termination
        from torusweep.tori.parameter_continuation import ModelContinuation, continue_model

        try:
            carried = continue_model(rebuilt(model, inputs["start"]), model, **inputs["accuracy"])
        except (ConvergenceError, InputError) as error:
            carried = ModelContinuation([], Termination("not_started", str(error)))
        tori, labels = carried.steps[-1:] * carried.arrived, {"hold": "frequencies"}
        end = {"members": len(tori), "end_reason": carried.end.reason, "end_detail": carried.end.detail}
        return {
            "branches": one_row(labels | end | dict.fromkeys(("duplicates", "hops", "transitions"), 0)),
            "tori": torus_rows(model, tori, branch_id=0, tolerance=inputs["accuracy"]["tolerance"], **labels),
        }

    def estimate(self, model: Model, rows: Mapping[str, float]) -> Estimate:
        count = rows["source"]
        return Estimate(count, 3 * count, {"branches": count, "tori": count}, 10_000 * count)

    @classmethod
    def summarize(cls, catalog: Catalog, name: str) -> Iterable[str]:
        return Tori.summarize(catalog, name)
