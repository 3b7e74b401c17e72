"""The stage `refine`: trajectories of simpler models, corrected in the ephemeris."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, ClassVar

import numpy as np
from pydantic import Field, PositiveInt

from torusweep.catalogs.schema import Rows
from torusweep.errors import ConvergenceError, InputError, require_choice
from torusweep.models.ephemeris import Ephemeris
from torusweep.models.model import Model
from torusweep.records.refined import REFINED, RefinedRecord, unrefined_row
from torusweep.surveys.sources import Source
from torusweep.surveys.stage import Estimate, Task
from torusweep.surveys.stages.transfers._epoch import Epoch
from torusweep.surveys.typed_stage import RowStage, StoredResult
from torusweep.transfers.options import MAX_REFINED_DAYS, MAX_SEARCH_DAYS, MIN_SEARCH_DAYS, REFINE_SEARCH_DAYS
from torusweep.transfers.transfer import Transfer

if TYPE_CHECKING:
    from torusweep.catalogs.reader import Catalog
    from torusweep.connecting.connection import Connection
    from torusweep.orbits.orbit import Orbit
    from torusweep.tori.torus import Torus

# Rough figures, for the estimate.
_SECONDS_PER_TASK = 5
_ROWS_PER_TASK = 4
_BYTES_PER_TASK = 30_000


class Refine(RowStage["Transfer | Connection | Torus | Orbit"]):
    """Turn each source into a continuous trajectory of the ephemeris."""

    kind = "refine"
    tables = (REFINED,)
    sources: ClassVar = {"source": ("transfers", "connections", "tori", "orbits")}
    needs_all_rows = True
    paths: ClassVar = ("kernel",)
    driver_settings = ("limit", "sort")

    epoch: Epoch = Field(description="The date of time zero. That of a transfer moves, within search_days.")
    days: float | None = Field(
        None,
        gt=0,
        le=MAX_REFINED_DAYS,
        description="How long to follow an orbit or a torus, in days. By default, five periods.",
    )
    phases: tuple[float, ...] | None = Field(
        None,
        description="The angles θ0, θ1, ... at which to start on an orbit or a torus, in radians. By default, zero.",
    )
    search_days: float = Field(
        REFINE_SEARCH_DAYS,
        ge=MIN_SEARCH_DAYS,
        le=MAX_SEARCH_DAYS,
        description="How far a transfer's epoch may move to match its Sun's angle and its anomaly, in days.",
    )
    kernel: str | None = Field(None, description="The path of an SPK file. By default it is DE421.")
    limit: PositiveInt | None = Field(None, description="Refine only this many sources, the first by sort.")
    sort: str | None = Field(None, description="The column by which to order the sources, least first.")

    def check(self, model: Model) -> None:
        """Require a system that the ephemeris has, and a kernel that covers the epoch."""
        model.require_ephemeris_system()
        Ephemeris(self.epoch, kernel=self.kernel)

    def split(self, model: Model, sources: Mapping[str, Source]) -> Iterator[Task]:
        """Make a task for each source that `sort` and `limit` choose."""
        rows = sources["source"]
        order = np.arange(len(rows))
        if self.sort:
            scalars = [column.name for column in rows.table.columns if not column.dims]
            order = np.argsort(rows[require_choice("sort column", self.sort, scalars)], kind="stable")
        for index in order[: self.limit]:
            row = rows[index]
            yield self.task(StoredResult.of(row), self.links(row))

    def compute(self, model: Model, source: Transfer | Connection | Torus | Orbit) -> Mapping[str, Rows]:
        """Refine one source, and store its trajectories or why it has none."""
        from torusweep.transfers.refinement import refine

        if isinstance(source, Transfer) and not source.has_patch_points:
            reason = (
                f"this {source.route} transfer cannot be refined: only coupled ones between the Earth-Moon and "
                "Sun-Earth systems can, and ballistic ones from the Earth in either"
            )
            return {"refined": unrefined_row(reason)}
        try:
            trajectories = refine(
                source,
                self.epoch,
                days=self.days,
                phases=self.phases,
                search_days=self.search_days,
                kernel=self.kernel,
            )
        except (ConvergenceError, InputError) as error:
            return {"refined": unrefined_row(str(error))}
        return {"refined": RefinedRecord().to_rows(model, trajectories, kernel=self.kernel or "")}

    def estimate(self, model: Model, rows: Mapping[str, float]) -> Estimate:
        """Estimate the cost of as many sources as `limit` allows."""
        tasks = rows["source"] if self.limit is None else min(rows["source"], self.limit)
        return Estimate(
            tasks,
            seconds=_SECONDS_PER_TASK * tasks,
            rows={"refined": _ROWS_PER_TASK * tasks},
            ragged_bytes=_BYTES_PER_TASK * tasks,
        )

    @classmethod
    def summarize(cls, catalog: Catalog, name: str) -> Iterable[str]:
        """Count the sources that were refined and those that were not, and give the least cost."""
        of_stage = f"stage == {name!r}"
        final_rows = catalog.select("refined", f"{of_stage} and final").rows
        costs = catalog.read("refined", final_rows, ["dv_mps"])["dv_mps"]
        line = f"{len(costs):,} refined"
        if len(costs):
            line += f", from {costs.min():.2f} m/s"
        unrefined = catalog.select("refined", f"{of_stage} and status != 'found'").matched
        if unrefined:
            line += f"; {unrefined:,} not (see the table refined)"
        yield line
