"""The stage `lambert`: Lambert arcs and the Hohmann transfer between two planets, as a baseline."""

from collections.abc import Iterator, Mapping
from typing import ClassVar

from pydantic import Field, PositiveFloat

from torusweep.models.model import METRES_PER_KM, SECONDS_PER_DAY, Model
from torusweep.models.systems import GM_SUN_KM3_S2, SYSTEMS
from torusweep.records.transfer import EndName
from torusweep.surveys.sources import Source
from torusweep.surveys.stage import Estimate, Task
from torusweep.surveys.stages.transfers._epoch import Epoch
from torusweep.surveys.stages.transfers._transfer_stage import TransferStage
from torusweep.surveys.typed_stage import TaskInputs
from torusweep.transfers.analytic_ephemeris import PlanetSystem
from torusweep.transfers.results import Transfers
from torusweep.transfers.transfer import Transfer

_ARCS_PER_TASK = 50_000
# Rough figures, for the estimate.
_START_UP_SECONDS = 10
_SECONDS_PER_ARC = 1e-4


class DateGrid(TaskInputs):
    """One task's share of the stage's grid of departure dates and times of flight."""

    epoch: str
    offset_days: tuple[float, ...]
    flight_days: tuple[float, ...]


class LambertInputs(TaskInputs):
    """A grid of Lambert arcs, or with no grid the Hohmann transfer, which depends on no date."""

    grid: DateGrid | None


class Lambert(TransferStage[LambertInputs]):
    """Find the Lambert arcs between two real planets, and the Hohmann transfer, as a baseline for other routes."""

    kind = "lambert"
    sources: ClassVar = {}
    inputs_type = LambertInputs
    driver_settings = ("epoch", "offset_days", "flight_days")

    system: PlanetSystem = Field(
        "sun-earth", description="The system of the Sun and the planet that is left."
    )
    other_system: PlanetSystem = Field(description="The system of the Sun and the planet that is reached.")
    epoch: Epoch = Field(description="The date from which offset_days count.")
    offset_days: tuple[float, ...] = Field((0.0,), description="The days after the epoch on which to depart.")
    flight_days: tuple[PositiveFloat, ...] = Field(
        min_length=1, description="The times of flight to try from each departure, in days."
    )

    def split(self, model: Model, sources: Mapping[str, Source]) -> Iterator[Task]:
        """Make a task for the Hohmann transfer, and one for each batch of departure dates."""
        yield self.task(LambertInputs(grid=None))
        dates_per_task = max(_ARCS_PER_TASK // len(self.flight_days), 1)
        for first in range(0, len(self.offset_days), dates_per_task):
            offset_days = self.offset_days[first : first + dates_per_task]
            grid = DateGrid(epoch=self.epoch, offset_days=offset_days, flight_days=self.flight_days)
            yield self.task(LambertInputs(grid=grid))

    def search(self, model: Model, inputs: LambertInputs) -> Transfers:
        """Solve Lambert's problem on one grid, or compute the Hohmann transfer."""
        from torusweep.transfers.interplanetary import lambert_transfers

        grid = inputs.grid
        if grid is None:
            return self._hohmann()
        return lambert_transfers(
            self.system, self.other_system, grid.epoch, grid.flight_days, offset_days=grid.offset_days
        )

    def _hohmann(self) -> Transfers:
        from torusweep.transfers.conics import hohmann

        departure_radius_km = SYSTEMS[self.system].length_km
        arrival_radius_km = SYSTEMS[self.other_system].length_km
        dv_km_s, seconds = hohmann(departure_radius_km, arrival_radius_km, GM_SUN_KM3_S2)
        transfer = Transfer(
            route="hohmann", dv_mps=METRES_PER_KM * dv_km_s, flight_days=seconds / SECONDS_PER_DAY
        )
        return Transfers.of("hohmann", [transfer], tally={"arcs": 1})

    def end_names(self, model: Model, inputs: LambertInputs) -> tuple[EndName, EndName]:
        """Name the two planets."""
        return EndName(self.system, "planet"), EndName(self.other_system, "planet")

    def estimate(self, model: Model, rows: Mapping[str, float]) -> Estimate:
        """Estimate the cost from the size of the grid."""
        arcs = len(self.offset_days) * len(self.flight_days)
        return Estimate(
            tasks=2 + arcs // _ARCS_PER_TASK,
            seconds=_START_UP_SECONDS + _SECONDS_PER_ARC * arcs,
            rows={"searches": 2, "transfers": arcs},
        )
