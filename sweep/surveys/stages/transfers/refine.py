"""The stage `refine`: each source as a continuous trajectory of the ephemeris."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from pydantic import Field, PositiveInt

from torusweep.catalogs.schema import Rows
from torusweep.errors import ConvergenceError, InputError, require_choice
from torusweep.models.ephemeris import Ephemeris
from torusweep.models.model import Model
from torusweep.records.columns import one_row
from torusweep.records.rows import CONNECTION_KEYS, connection_from, essentials, rebuilt
from torusweep.records.transfer_tables import REFINED
from torusweep.surveys.sources import Source
from torusweep.surveys.stage import Estimate, Stage, Task
from torusweep.surveys.stages.transfers._transfer_stage import Epoch

if TYPE_CHECKING:
    from torusweep.catalogs.reader import Catalog

_KEYS = {
    "transfers": ("course", "course_burn", "sun_angle_deg", "anomaly_deg", "route"),
    "connections": CONNECTION_KEYS,
}
_MEASURES = (
    *("epoch", "dv_mps", "flight_days", "burn", "burn_node", "error"),
    *("drift_km", "closest_earth_km", "closest_moon_km"),
)


class Refine(Stage):
    kind = "refine"
    tables = (REFINED,)
    sources: ClassVar = {"source": ("transfers", "connections", "tori", "orbits")}
    needs_all_rows = True
    paths: ClassVar = ("kernel",)

    epoch: Epoch
    days: float | None = Field(None, gt=0, le=4000)
    phases: tuple[float, ...] | None = None
    search_days: float = Field(16.0, ge=15, le=20_000)
    kernel: str | None = None
    #: Only this many sources, those least in the column `sort`.
    limit: PositiveInt | None = None
    sort: str | None = None

    def check(self, model: Model) -> None:
        if getattr(model, "system", None) not in ("earth-moon", "sun-earth"):
            raise InputError("the ephemeris takes trajectories of the Earth-Moon and Sun-Earth systems")
        Ephemeris(self.epoch, kernel=self.kernel)

    def split(self, model: Model, sources: Mapping[str, Source]) -> Iterator[Task]:
        source, name = sources["source"], sources["source"].table.name
        order = np.arange(len(source))
        if self.sort:
            scalars = [column.name for column in source.table.columns if not column.dims]
            order = np.argsort(source[require_choice("sort column", self.sort, scalars)], kind="stable")
        for row in (source[int(k)] for k in order[: self.limit]):
            item = {key: row[key] for key in _KEYS[name]} if name in _KEYS else essentials(row)
            yield Task(
                {"table": name, "item": item, "options": self.model_dump(exclude={"limit", "sort"})},
                {f"{row.table.dimension}_id": row},
            )

    @staticmethod
    def run(model: Model, inputs: dict[str, Any]) -> Mapping[str, Rows]:
        from torusweep.transfers.refinement import TOLERANCE, refine

        try:
            found = refine(_item(model, inputs["table"], inputs["item"]), **inputs["options"])
        except (ConvergenceError, InputError) as error:
            return {"refined": one_row({"status": str(error), "path_nodes": 0}) | {"path": np.empty((0, 7))}}
        rows = {name: np.array([getattr(each, name) for each in found]) for name in _MEASURES}
        constants = {"status": "found", "kernel": inputs["options"]["kernel"] or "", "tolerance": TOLERANCE}
        rows |= {
            "final": np.arange(len(found)) == len(found) - 1,
            "path_nodes": np.array([len(each.times) for each in found]),
            "path": np.vstack([np.column_stack([each.times, each.nodes]) for each in found]),
        }
        return {"refined": rows | {name: np.full(len(found), value) for name, value in constants.items()}}

    def estimate(self, model: Model, rows: Mapping[str, float]) -> Estimate:
        tasks = min(rows["source"], self.limit or rows["source"])
        return Estimate(tasks, 5 * tasks, {"refined": 4 * tasks}, 30_000 * tasks)

    @classmethod
    def summarize(cls, catalog: Catalog, name: str) -> Iterable[str]:
        costs = catalog.read(
            "refined", catalog.select("refined", f"stage == {name!r} and final").rows, ["dv_mps"]
        )["dv_mps"]
        lost = catalog.select("refined", f"stage == {name!r} and status != 'found'").matched
        yield (
            f"{len(costs):,} refined"
            + (f", from {costs.min():.2f} m/s" if len(costs) else "")
            + f"; {lost:,} not (see the table refined)" * bool(lost)
        )


def _item(model: Model, table: str, row: Mapping[str, Any]) -> Any:
    from torusweep.transfers.patch_points import PatchPoints

    if table != "transfers":
        return connection_from(model, row) if table == "connections" else rebuilt(model, row)
    if not len(row["course"]):
        raise InputError(
            f"this {row['route']} transfer cannot be refined: only coupled ones between the Earth-Moon and Sun-Earth "
            "systems can, and ballistic ones from the Earth in either"
        )
    sun_angle, anomaly = np.radians([row["sun_angle_deg"], row["anomaly_deg"]])
    return PatchPoints(
        np.array(row["course"]), row["course_burn"], sun_angle, anomaly, row["route"] == "ballistic"
    )
