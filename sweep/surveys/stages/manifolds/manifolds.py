"""The stage `manifolds`: arcs of the manifolds of each source, with their crossings and impacts."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from pydantic import Field, PositiveFloat

from torusweep.catalogs.schema import Rows
from torusweep.errors import ConvergenceError, InputError
from torusweep.models.model import Model
from torusweep.records.columns import one_row, padded
from torusweep.records.manifold_tables import ARCS, CROSSINGS, IMPACTS, MANIFOLDS
from torusweep.records.rows import rebuilt
from torusweep.surveys.sources import Source
from torusweep.surveys.stage import Estimate, Task
from torusweep.surveys.stages.manifolds._manifold_stage import ManifoldStage, section_of

if TYPE_CHECKING:
    from torusweep.catalogs.reader import Catalog

_BATCH = 5000


class Manifolds(ManifoldStage):
    kind = "manifolds"
    tables = (MANIFOLDS, ARCS, CROSSINGS, IMPACTS)

    side: Literal["both", "towards", "away"] = "both"
    along: int = Field(100, ge=1, le=1_000_000)
    around: int = Field(16, ge=1, le=1000)
    #: Of the momentum integral, for departure times.
    threshold: PositiveFloat | None = None
    velocity_error: float = Field(0.0, ge=0)
    draws: int = Field(1, ge=1, le=100_000)
    seed: int = Field(0, ge=0)

    def _arcs(self, of_a_torus: bool) -> int:
        return (
            self.draws * self.along * (self.around if of_a_torus else 1) * (2 if self.side == "both" else 1)
        )

    def split(self, model: Model, sources: Mapping[str, Source]) -> Iterator[Task]:
        grid = self.model_dump(include={"along", "around", "side"})
        for inputs, links in self.manifolds_of(sources):
            for first in range(0, self._arcs("torus_id" in links), _BATCH):
                yield Task(
                    inputs
                    | {
                        "grid": grid,
                        "first": first,
                        "threshold": self.threshold,
                        "scatter": (self.velocity_error, self.draws, self.seed),
                    },
                    links,
                )

    @staticmethod
    def run(model: Model, inputs: dict[str, Any]) -> Mapping[str, Rows]:
        from torusweep.manifolds.arcs import Bounds, scattered, shoot
        from torusweep.manifolds.manifold import Manifold
        from torusweep.manifolds.measures import departure_times, impacts

        source, options = rebuilt(model, inputs["source"]), inputs["options"]
        labels = {"manifold": inputs["manifold"], "jacobi": source.jacobi}
        try:
            manifold = Manifold(source, inputs["manifold"], options["step_off_km"])
        except (InputError, ConvergenceError) as error:
            return {"manifolds": one_row(labels | {"members": 0, "status": str(error)})}
        bounds = Bounds.checked(
            manifold, section_of(model, options), options["cuts"], options["duration"], options["escape"]
        )
        whole = scattered(manifold.points(**inputs["grid"]), model.size // 2, *inputs["scatter"])
        points, errors = (each[inputs["first"] :][:_BATCH] for each in whole)
        arcs = shoot(manifold, points, bounds, errors=errors)
        departures, hits = departure_times(arcs, inputs["threshold"]), impacts(arcs)
        shared = {name: np.full(len(arcs), value) for name, value in labels.items()}
        sides = {"side": np.where(arcs.points[:, 0] > 0, "towards", "away")}
        flights = dict(zip(("theta0", "theta1"), arcs.phases.T, strict=True)) | _timed(model, arcs.times)
        ends = {
            "start": model.to_six_state(arcs.starts),
            "state": model.to_six_state(arcs.ends),
            "fate": arcs.fates,
        }
        ends["forcing_phases"] = padded(
            manifold.forcing_phases(points).get("phases", np.empty((len(arcs), 0))), 2
        )
        departure = {"departure_time": departures, "departure_days": departures * model.time_days}
        arc, cut = np.nonzero(np.isfinite(arcs.crossing_times))
        crossings = {
            "arc_id": arc,
            "cut": cut + 1,
            "state": model.to_six_state(arcs.crossings[arc, cut]),
        } | _timed(model, arcs.crossing_times[arc, cut])
        summary = {
            "multiplier": manifold.multiplier,
            "step_off": manifold.step_off,
            "members": len(arcs),
            "status": "found",
        }
        hit = hits["arc_id"] = hits.pop("arc")
        return {
            "manifolds": one_row(labels | summary),
            "arcs": shared | sides | flights | ends | departure,
            "crossings": {name: values[arc] for name, values in (shared | sides).items()} | crossings,
            "impacts": {name: values[hit] for name, values in (shared | flights).items()} | hits,
        }

    def estimate(self, model: Model, rows: Mapping[str, float]) -> Estimate:
        """Which table the source has is not known here, so every source is costed as a torus."""
        manifolds, each = rows["source"] * len(self.kinds), self._arcs(True)
        arcs, tasks = manifolds * each, manifolds * -(-each // _BATCH)
        sizes = {"manifolds": tasks, "arcs": arcs, "crossings": arcs * self.cuts / 2, "impacts": arcs / 20}
        return Estimate(tasks, 1e-4 * arcs, sizes)

    @classmethod
    def summarize(cls, catalog: Catalog, name: str) -> Iterable[str]:
        if fates := Counter(
            catalog.read("arcs", catalog.select("arcs", f"stage == {name!r}").rows, ["fate"])["fate"]
        ):
            yield "arcs ended by " + ", ".join(f"{fate} ({n:,})" for fate, n in fates.most_common())
        if absent := catalog.select("manifolds", f"stage == {name!r} and status != 'found'").matched:
            yield f"{absent:,} have no manifold (see the table manifolds)"


def _timed(model: Model, times: np.ndarray) -> Rows:
    return {"time": times, "time_days": times * model.time_days}
