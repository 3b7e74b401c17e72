"""The stage `lambert`: the baseline between two planets, with Hohmann's beside it."""

from collections.abc import Iterator, Mapping
from typing import Any, ClassVar, Literal

from pydantic import Field, PositiveFloat

from torusweep.catalogs.schema import Rows
from torusweep.models.model import SECONDS_PER_DAY, Model
from torusweep.models.systems import GM_SUN_KM3_S2, SYSTEMS
from torusweep.records.columns import one_row
from torusweep.surveys.sources import Source
from torusweep.surveys.stage import Estimate, Task
from torusweep.surveys.stages.transfers._transfer_stage import Epoch, TransferStage, searched

Planet = Literal["sun-venus", "sun-earth", "sun-mars"]
_ARCS_A_TASK = 50_000


class Lambert(TransferStage):
    kind = "lambert"
    sources: ClassVar = {}

    system: Planet = "sun-earth"
    other_system: Planet
    epoch: Epoch
    offset_days: tuple[float, ...] = (0.0,)
    flight_days: tuple[PositiveFloat, ...] = Field(min_length=1)

    def split(self, model: Model, sources: Mapping[str, Source]) -> Iterator[Task]:
        yield Task(self.model_dump(include={"system", "other_system"}))
        step = max(_ARCS_A_TASK // len(self.flight_days), 1)
        yield from (
            Task(self.model_dump() | {"offset_days": self.offset_days[k : k + step]})
            for k in range(0, len(self.offset_days), step)
        )

    @staticmethod
    def run(model: Model, inputs: dict[str, Any]) -> Mapping[str, Rows]:
        from torusweep.transfers.conics import hohmann
        from torusweep.transfers.interplanetary import lambert_transfers
        from torusweep.transfers.results import Transfers

        ends = inputs["system"], inputs["other_system"]

        def search() -> Transfers:
            if "epoch" in inputs:
                return lambert_transfers(
                    *ends, inputs["epoch"], inputs["flight_days"], offset_days=inputs["offset_days"]
                )
            cost, duration = hohmann(SYSTEMS[ends[0]].length_km, SYSTEMS[ends[1]].length_km, GM_SUN_KM3_S2)
            return Transfers(
                one_row(
                    {"route": "hohmann", "dv_mps": 1e3 * cost, "flight_days": duration / SECONDS_PER_DAY}
                ),
                {"arcs": 1},
            )

        return searched(search, (ends[0], "planet", -1), (ends[1], "planet", -1))

    def estimate(self, model: Model, rows: Mapping[str, float]) -> Estimate:
        arcs = len(self.offset_days) * len(self.flight_days)
        return Estimate(2 + arcs // _ARCS_A_TASK, 10 + 1e-4 * arcs, {"searches": 2, "transfers": arcs})
