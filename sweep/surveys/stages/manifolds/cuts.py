"""The stage `cuts`: each source's manifolds, sampled once on a section, for the stages that look for connections."""

from __future__ import annotations

import json
from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from pydantic import Field

from torusweep.catalogs.schema import Rows
from torusweep.errors import ConvergenceError, InputError
from torusweep.models.model import Model
from torusweep.records.columns import one_row
from torusweep.records.manifold_tables import CUTS, PATCH_WIDTH
from torusweep.records.rows import rebuilt
from torusweep.surveys.sources import Source
from torusweep.surveys.stage import Estimate, Task
from torusweep.surveys.stages.manifolds._manifold_stage import ManifoldStage, section_of

if TYPE_CHECKING:
    from torusweep.catalogs.reader import Catalog
    from torusweep.connecting.correction import Leg
    from torusweep.connecting.index import Patches

CENTRE, EDGES, POINT, WIDTHS = slice(0, 6), slice(6, 18), slice(18, 21), slice(21, 23)


class Cuts(ManifoldStage):
    kind = "cuts"
    tables = (CUTS,)

    density: float = Field(1.0, gt=0, le=16)

    def check(self, model: Model) -> None:
        super().check(model)
        if self.section == "none":
            raise InputError("cuts need a section")

    def split(self, model: Model, sources: Mapping[str, Source]) -> Iterator[Task]:
        return (
            Task(inputs | {"density": self.density}, links) for inputs, links in self.manifolds_of(sources)
        )

    @staticmethod
    def run(model: Model, inputs: dict[str, Any]) -> Mapping[str, Rows]:
        from torusweep.connecting.cuts import sample_cuts

        try:
            leg = leg_from(model, inputs["source"], inputs["manifold"], inputs["options"])
        except (InputError, ConvergenceError) as error:
            return {"cuts": one_row({"manifold": inputs["manifold"], "patch_count": 0, "status": str(error)})}
        cuts = [packed(patches) for patches in sample_cuts(leg.manifold, leg.bounds, inputs["density"])]
        labels = {
            "manifold": inputs["manifold"],
            "jacobi": leg.manifold.jacobi,
            "dimension": leg.manifold.dimension,
            "options": json.dumps(inputs["options"], sort_keys=True),
            "status": "found",
        }
        boxes = [corners(cut) for cut in cuts]
        rows = {
            "cut": np.arange(1, len(cuts) + 1),
            "low": np.array([low.min(axis=0, initial=np.inf) for low, _ in boxes]),
            "high": np.array([high.max(axis=0, initial=-np.inf) for _, high in boxes]),
            "patch_count": np.array([len(cut) for cut in cuts]),
            "patches": np.concatenate(cuts),
        }
        return {"cuts": rows | {name: np.full(len(cuts), value) for name, value in labels.items()}}

    def estimate(self, model: Model, rows: Mapping[str, float]) -> Estimate:
        tasks = rows["source"] * len(self.kinds)
        patches = tasks * self.cuts * 5000 * self.density
        return Estimate(tasks, 5e-5 * patches, {"cuts": tasks * self.cuts}, 4 * PATCH_WIDTH * patches)

    @classmethod
    def summarize(cls, catalog: Catalog, name: str) -> Iterable[str]:
        if absent := catalog.select("cuts", f"stage == {name!r} and status != 'found'").matched:
            yield f"{absent:,} have no manifold (see the table cuts)"


def leg_from(model: Model, source: Mapping[str, Any], kind: str, options: Mapping[str, Any]) -> Leg:
    from torusweep.connecting.search import leg_of

    limits = (options[name] for name in ("step_off_km", "duration", "escape"))
    return leg_of(rebuilt(model, source), kind, options["cuts"], section_of(model, options), *limits)


def packed(patches: Patches) -> np.ndarray:
    """The edges are rounded, and so compress."""
    table, count = np.zeros((len(patches), PATCH_WIDTH)), patches.edges.shape[1]
    table[:, CENTRE] = patches.centres
    table[:, EDGES][:, : 6 * count] = patches.edges.reshape(-1, 6 * count).astype(np.float32)
    table[:, POINT], table[:, WIDTHS][:, :count] = patches.points, patches.widths
    return table


def unpacked(table: np.ndarray, dimension: int) -> Patches:
    from torusweep.connecting.index import Patches

    edges = table[:, EDGES].reshape(-1, 2, 6)[:, :dimension]
    return Patches(table[:, CENTRE], edges, table[:, POINT], table[:, WIDTHS][:, :dimension])


def corners(table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The bounding box of each patch, with room for its curvature."""
    edges = table[:, EDGES].reshape(-1, 2, 6)
    reach = np.abs(edges).sum(axis=1) / 2 + 0.1 * np.abs(edges).max(axis=(1, 2), initial=0)[:, None]
    return table[:, CENTRE] - reach, table[:, CENTRE] + reach
