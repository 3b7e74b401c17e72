"""The stage `ballistic`: transfers from a planet along the stable manifold of each source."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from pydantic import Field, PositiveFloat

from torusweep.catalogs.schema import Rows
from torusweep.errors import InputError
from torusweep.models.epochs import epoch_seconds
from torusweep.models.forced import FourBody
from torusweep.models.model import Model
from torusweep.records.rows import rebuilt
from torusweep.surveys.sources import Source
from torusweep.surveys.stage import Estimate, Task
from torusweep.surveys.stages.transfers._transfer_stage import Epoch, TransferStage, searched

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
    #: The body to leave, by default the planet.
    body: str | None = None
    #: Each arrival is given its best date within `search_days` of this.
    epoch: Epoch | None = None
    search_days: float = Field(1000.0, ge=15, le=20_000)

    def check(self, model: Model) -> None:
        from torusweep.transfers.analytic_ephemeris import PLANETS
        from torusweep.transfers.launch import launch_body

        launch_body(model, self.body)
        system = getattr(model, "system", None)
        can_be_dated = system == "earth-moon" or (system in PLANETS and not isinstance(model, FourBody))
        if self.epoch and model.forcing and not can_be_dated:
            raise InputError(
                "epoch needs the dates of the model's forcing, which are known in the Earth-Moon system and in the "
                f"elliptic problems of {', '.join(PLANETS)}; not for {model!r}"
            )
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
        from torusweep.transfers.launch import launch_body

        options, part = dict(inputs["settings"]), slice(inputs["first"], inputs["first"] + _BATCH)
        epoch, days = options.pop("epoch"), options.pop("search_days")
        departure = "perigee" if launch_body(model, options["body"]).name == "Earth" else "periapsis"
        tables = searched(
            lambda: ballistic_transfers(rebuilt(model, inputs["source"]), part=part, **options),
            (inputs["name"][0], departure, -1),
            inputs["name"],
        )
        if epoch and (rows := tables.get("transfers")):
            rows |= _arrival_dates(model, rows, epoch_seconds(epoch), days)
        return tables

    def estimate(self, model: Model, rows: Mapping[str, float]) -> Estimate:
        arcs, tasks = (
            rows["source"] * 2 * self.along * self.around,
            rows["source"] * -(-2 * self.along * self.around // _BATCH),
        )
        return Estimate(
            tasks, 3e-6 * self.max_days * arcs, {"searches": tasks, "transfers": arcs / 200}, 40 * arcs
        )


def _arrival_dates(model: Model, rows: Rows, near: float, days: float) -> Rows:
    """The date on which the forcing best matches each arrival's. With no forcing, any date does."""
    from torusweep.transfers.analytic_ephemeris import matching_epochs
    from torusweep.transfers.interplanetary import dated

    angles = np.radians([rows["sun_angle_deg"], rows["anomaly_deg"]])
    if np.isfinite(angles).any():
        seconds, misses = matching_epochs(angles[0], angles[1], near, days, getattr(model, "system", None))
    else:
        seconds = np.full(angles.shape[1], near)
        misses = np.zeros(angles.shape[1])
    return dated(seconds) | {"epoch_error_deg": np.degrees(misses)}
