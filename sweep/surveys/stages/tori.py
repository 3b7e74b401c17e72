"""The stage `tori`: a branch of tori from each source orbit or torus."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Literal

import numpy as np
from pydantic import Field, PositiveFloat, PositiveInt

from torusweep.catalogs.schema import Rows
from torusweep.errors import InputError
from torusweep.models.model import Model
from torusweep.surveys.records import essentials, rebuilt, torus_rows
from torusweep.surveys.sources import Source
from torusweep.surveys.stage import Estimate, Stage, Task
from torusweep.surveys.tables import BRANCHES, TORI

if TYPE_CHECKING:
    from torusweep.catalogs.reader import Catalog


class Tori(Stage):
    """The settings are the arguments of `continue_tori`."""

    kind = "tori"
    tables = (BRANCHES, TORI)
    sources: ClassVar = {"source": ("orbits", "tori")}

    hold: Literal["rotation", "period", "omega1", "jacobi", "slope"] = "rotation"
    slope: float | None = None
    #: Every centre mode of each orbit, unless one is named.
    mode: Literal[0, 1] | None = None
    direction: Literal[1, -1] = 1
    count: PositiveInt = 50
    step: PositiveFloat = 0.02
    nodes: int | None = Field(None, ge=3)
    segments: PositiveInt | None = None
    max_nodes: int = Field(161, ge=7)
    tolerance: float = Field(1e-9, ge=1e-13, le=1e-2)
    avoid_resonances: bool = True
    min_periapsis_km: PositiveFloat | None = None

    def check(self, model: Model) -> None:
        if self.hold == "slope" and self.slope is None:
            raise InputError("hold = 'slope' needs a slope")
        if self.min_periapsis_km and math.isnan(model.length_km):
            raise InputError("min_periapsis_km needs a model with a length_km")
        if self.nodes is not None and self.nodes % 2 == 0:
            raise InputError(f"nodes must be odd, not {self.nodes}")

    def split(self, model: Model, sources: Mapping[str, Source]) -> Iterator[Task]:
        settings = self.model_dump() | ({} if self.hold == "slope" else {"slope": None})
        for row in sources["source"]:
            inputs = {"start": essentials(row), **settings}
            if row.table.name == "tori":
                yield Task(inputs | {"mode": row["mode"]}, {"parent_torus_id": row})
                continue
            # An orbit with no centre mode still gets its row in `branches`, which says so.
            modes = range(max(1, np.isfinite(row["centre_rho"]).sum())) if self.mode is None else [self.mode]
            for mode in modes:
                yield Task(inputs | {"mode": mode, "direction": 1}, {"orbit_id": row})

    @staticmethod
    def run(model: Model, inputs: dict[str, Any]) -> Mapping[str, Rows]:
        from torusweep.numerics.problem import Refusal
        from torusweep.orbits.orbit import Orbit
        from torusweep.tori.branch import Branch, continue_tori

        settings = dict(inputs)
        start = rebuilt(model, settings.pop("start"))
        labels = {"hold": inputs["hold"], "mode": inputs["mode"]}
        if isinstance(start, Orbit) and inputs["mode"] >= len(start.centre_modes):
            branch = Branch(
                [], Refusal("no_centre_mode", f"the orbit has no centre mode {inputs['mode']}"), 0
            )
        else:
            branch = continue_tori(start, **settings)
        summary = labels | {
            "slope": math.nan if inputs["slope"] is None else inputs["slope"],
            "members": len(branch),
            "hops": branch.hops,
            "end_reason": branch.end.reason,
            "end_detail": branch.end.detail,
        }
        return {
            "branches": {name: np.array([value]) for name, value in summary.items()},
            "tori": torus_rows(model, branch, branch_id=0, tolerance=inputs["tolerance"], **labels),
        }

    def estimate(self, model: Model, rows: Mapping[str, float]) -> Estimate:
        branches = rows["source"] * (1.15 if self.mode is None else 1)
        tori = branches * min(self.count, 1 / self.step)
        nodes = self.nodes or min(self.max_nodes, 60)
        return Estimate(
            branches, 1.5e-4 * nodes * tori, {"branches": branches, "tori": tori}, 48 * nodes * tori
        )

    @classmethod
    def summarize(cls, catalog: Catalog, name: str) -> Iterable[str]:
        rows = catalog.select("branches", f"stage == {name!r}").rows
        reasons = Counter(catalog.read("branches", rows, ["end_reason"])["end_reason"])
        if reasons:
            yield "branches ended by " + ", ".join(f"{reason} ({n:,})" for reason, n in reasons.most_common())
