"""The stage `ballistic`: transfers from a low periapsis at a planet, along a stable manifold."""

import math
from collections.abc import Iterator, Mapping

import numpy as np
from pydantic import Field, PositiveFloat

from torusweep.catalogs.schema import Rows
from torusweep.errors import InputError
from torusweep.models.epochs import epoch_seconds
from torusweep.models.model import Model
from torusweep.models.systems import PLANET_NUMBERS
from torusweep.records.torus import TORI
from torusweep.records.transfer import EndName
from torusweep.surveys.sources import Source
from torusweep.surveys.stage import Estimate, Task
from torusweep.surveys.stages._links import link_to
from torusweep.surveys.stages.transfers._epoch import Epoch
from torusweep.surveys.stages.transfers._transfer_stage import SourceInputs, TransferStage, source_name
from torusweep.surveys.typed_stage import StoredResult
from torusweep.transfers.options import (
    BALLISTIC_ALONG,
    BALLISTIC_AROUND,
    BALLISTIC_MAX_DAYS,
    BALLISTIC_STEP_OFF_KM,
    MAX_ALTITUDE_KM,
    MAX_SEARCH_DAYS,
    MIN_ALTITUDE_KM,
    MIN_SEARCH_DAYS,
)
from torusweep.transfers.results import Transfers

_ARCS_PER_TASK = 6000
# Rough figures, for the estimate.
_SECONDS_PER_ARC_DAY = 3e-6
_ARCS_PER_TRANSFER = 200
_BYTES_PER_ARC = 40


class BallisticInputs(SourceInputs):
    """One batch of the arcs to an arrival, from the number `first_arc` on."""

    first_arc: int


class Ballistic(TransferStage[BallisticInputs]):
    """Find the transfers from a low periapsis at a planet, along the stable manifold of each source."""

    kind = "ballistic"
    inputs_type = BallisticInputs

    along: int = Field(
        BALLISTIC_ALONG,
        ge=1,
        le=100_000,
        description="The number of arrivals along the period, on each side.",
    )
    around: int = Field(
        BALLISTIC_AROUND,
        ge=1,
        le=1000,
        description="The number of arrivals round each invariant curve of a torus.",
    )
    step_off_km: PositiveFloat = Field(
        BALLISTIC_STEP_OFF_KM, description="How far from the source each flight ends, in km."
    )
    insertion_mps: float = Field(
        0.0,
        ge=0,
        description="If not zero, each flight ends on the source itself, with a burn of this many m/s.",
    )
    fourier_nodes: int | None = Field(
        None,
        ge=3,
        le=1000,
        description="End as Villegas Pinto (2022) does, by interpolation between this many nodes, which may be "
        "off the manifold.",
    )
    max_days: float = Field(BALLISTIC_MAX_DAYS, gt=0, le=1000, description="The longest flight, in days.")
    min_altitude_km: float = Field(
        MIN_ALTITUDE_KM, description="The least altitude of the first periapsis, in km."
    )
    max_altitude_km: PositiveFloat = Field(
        MAX_ALTITUDE_KM, description="The greatest altitude of the first periapsis, in km."
    )
    body: str | None = Field(
        None,
        description='The body to leave, by name or as "primary" or "secondary". By default it is the planet.',
    )
    epoch: Epoch | None = Field(
        None, description="Give each arrival the date near this one that best matches the model's forcing."
    )
    search_days: float = Field(
        1000.0,
        ge=MIN_SEARCH_DAYS,
        le=MAX_SEARCH_DAYS,
        description="How far from the epoch an arrival's date may be, in days.",
    )

    def check(self, model: Model) -> None:
        """Require a body to leave, a forcing that can be dated if there is an epoch, and settings that agree."""
        from torusweep.transfers.launch import launch_body

        launch_body(model, self.body)
        if self.epoch and model.forcing:
            _require_dated_forcing(model)
        if self.min_altitude_km >= self.max_altitude_km:
            raise InputError("min_altitude_km must be below max_altitude_km")
        if self.fourier_nodes and self.insertion_mps:
            raise InputError("fourier_nodes does not go with insertion_mps")

    def _arc_count(self, *, is_torus: bool) -> int:
        """Count the arcs on both sides of one manifold."""
        around = self.around if is_torus else 1
        return 2 * self.along * around

    def split(self, model: Model, sources: Mapping[str, Source]) -> Iterator[Task]:
        """Make a task for each batch of each source's arcs."""
        for row in sources["source"]:
            source = StoredResult.of(row)
            name = source_name(model, row)
            arc_count = self._arc_count(is_torus=row.table.name == TORI.name)
            for first_arc in range(0, arc_count, _ARCS_PER_TASK):
                yield self.task(BallisticInputs(source=source, name=name, first_arc=first_arc), link_to(row))

    def search(self, model: Model, inputs: BallisticInputs) -> Transfers:
        """Follow one batch of arcs back from the source."""
        from torusweep.transfers.ballistic import ballistic_transfers

        return ballistic_transfers(
            inputs.source.rebuild(model),
            self.along,
            self.around,
            step_off_km=self.step_off_km,
            insertion_mps=self.insertion_mps,
            fourier_nodes=self.fourier_nodes,
            max_days=self.max_days,
            min_altitude_km=self.min_altitude_km,
            max_altitude_km=self.max_altitude_km,
            part=slice(inputs.first_arc, inputs.first_arc + _ARCS_PER_TASK),
            body=self.body,
        )

    def end_names(self, model: Model, inputs: BallisticInputs) -> tuple[EndName, EndName]:
        """Name the periapsis at the launch, and the source."""
        from torusweep.transfers.launch import launch_body

        apsis = "perigee" if launch_body(model, self.body).is_earth else "periapsis"
        return EndName(inputs.name.system, apsis), inputs.name

    def run_task(self, model: Model, inputs: BallisticInputs) -> Mapping[str, Rows]:
        """Search one batch, and date its arrivals if there is an epoch."""
        tables = dict(super().run_task(model, inputs))
        if self.epoch and "transfers" in tables:
            rows = tables["transfers"]
            tables["transfers"] = rows | _arrival_dates(model, rows, self.epoch, self.search_days)
        return tables

    def estimate(self, model: Model, rows: Mapping[str, float]) -> Estimate:
        """Cost every source as a torus, since its table is not known here."""
        arcs_each = self._arc_count(is_torus=True)
        arcs = rows["source"] * arcs_each
        tasks = rows["source"] * math.ceil(arcs_each / _ARCS_PER_TASK)
        return Estimate(
            tasks,
            seconds=_SECONDS_PER_ARC_DAY * self.max_days * arcs,
            rows={"searches": tasks, "transfers": arcs / _ARCS_PER_TRANSFER},
            ragged_bytes=_BYTES_PER_ARC * arcs,
        )


def _require_dated_forcing(model: Model) -> None:
    """Raise an `InputError` unless the phases of a model's forcing are known on each date."""
    if not model.has_dated_forcing:
        raise InputError(
            "epoch needs the dates of the model's forcing, which are known in the Earth-Moon system and in the "
            f"elliptic problems of {', '.join(PLANET_NUMBERS)}; not for {model!r}"
        )


def _arrival_dates(model: Model, transfers: Rows, epoch: str, search_days: float) -> Rows:
    """Find the date on which the forcing best matches each arrival's. With no forcing, the epoch itself does."""
    from torusweep.transfers.analytic_ephemeris import matching_epochs
    from torusweep.transfers.interplanetary import dated

    near = epoch_seconds(epoch)
    sun_angles = np.radians(transfers["sun_angle_deg"])
    anomalies = np.radians(transfers["anomaly_deg"])
    if np.isfinite([sun_angles, anomalies]).any():
        seconds, errors = matching_epochs(sun_angles, anomalies, near, search_days, model.system)
    else:
        seconds = np.full(len(anomalies), near)
        errors = np.zeros(len(anomalies))
    return dated(seconds) | {"epoch_error_deg": np.degrees(errors)}
