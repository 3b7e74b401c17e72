"""The stage `ballistic`: transfers from the Earth along the stable manifold of each source."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from pydantic import Field, PositiveFloat

from torusweep.catalogs.schema import Rows
from torusweep.errors import InputError
from torusweep.models.epochs import epoch_seconds
from torusweep.models.model import Model
from torusweep.surveys.records import rebuilt
from torusweep.surveys.sources import Source
from torusweep.surveys.stage import Estimate, Task
from torusweep.surveys.stages._transfer_stage import Epoch, TransferStage, searched

_BATCH = 6000


class Ballistic(TransferStage):
    kind = "ballistic"

    along: int = Field(450, ge=1, le=100_000)
    around: int = Field(40, ge=1, le=1000)
    step_off_km: PositiveFloat = 100.0
    insertion_mps: float = Field(0.0, ge=0)
    fourier_nodes: int | None = Field(None, ge=3, le=1000)
    max_days: float = Field(200.0, gt=0, le=1000)
    min_altitude_km: float = 100.0
    max_altitude_km: PositiveFloat = 10_000.0
    #: Each arrival is given its best date within `search_days` of this.
    epoch: Epoch | None = None
    search_days: float = Field(1000.0, ge=15, le=20_000)

    def check(self, model: Model) -> None:
        if self.min_altitude_km >= self.max_altitude_km:
            raise InputError("min_altitude_km must be below max_altitude_km")
        if self.fourier_nodes and self.insertion_mps:
            raise InputError("fourier_nodes does not go with insertion_mps")

    def split(self, model: Model, sources: Mapping[str, Source]) -> Iterator[Task]:
        for inputs, links in self.own_ends(model, sources):
            for first in range(0, 2 * self.along * (self.around if "torus_id" in links else 1), _BATCH):
                yield Task(inputs | {"first": first}, links)

    @staticmethod
    def run(model: Model, inputs: dict[str, Any]) -> Mapping[str, Rows]:
        from torusweep.transfers.ballistic import ballistic_transfers
        from torusweep.transfers.interplanetary import dated
        from torusweep.transfers.sky import matching_epochs

        options, part = dict(inputs["settings"]), slice(inputs["first"], inputs["first"] + _BATCH)
        epoch, days = options.pop("epoch"), options.pop("search_days")
        tables = searched(
            lambda: ballistic_transfers(rebuilt(model, inputs["source"]), part=part, **options),
            (inputs["name"][0], "perigee", -1),
            inputs["name"],
        )
        if (
            epoch
            and (rows := tables.get("transfers"))
            and np.isfinite([rows["sun_angle_deg"], rows["anomaly_deg"]]).any()
        ):
            seconds, misses = matching_epochs(
                np.radians(rows["sun_angle_deg"]), np.radians(rows["anomaly_deg"]), epoch_seconds(epoch), days
            )
            rows |= dated(seconds) | {"epoch_error_deg": np.degrees(misses)}
        return tables

    def estimate(self, model: Model, rows: Mapping[str, float]) -> Estimate:
        arcs, tasks = (
            rows["source"] * 2 * self.along * self.around,
            rows["source"] * -(-2 * self.along * self.around // _BATCH),
        )
        return Estimate(
            tasks, 3e-6 * self.max_days * arcs, {"searches": tasks, "transfers": arcs / 200}, 40 * arcs
        )
