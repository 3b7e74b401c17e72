"""The stage `coupled`: transfers between each source and an orbit of a system that encloses its own, or lies
within it."""

from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

from pydantic import Field

from torusweep.catalogs.schema import Rows
from torusweep.errors import InputError
from torusweep.models.model import Model
from torusweep.records.rows import rebuilt
from torusweep.records.transfer_tables import PHASE_MAPS, SEARCHES, TRANSFERS
from torusweep.surveys.sources import Source
from torusweep.surveys.stage import Estimate, Task
from torusweep.surveys.stages.transfers._transfer_stage import TwoSystems, searched

_ANGLES = {"inner_deg", "outer_deg", "moon_deg", "node_deg", "inclination_deg"}


class Coupled(TwoSystems):
    kind = "coupled"
    tables: ClassVar = (SEARCHES, TRANSFERS, PHASE_MAPS)

    #: From the other end to the source.
    reverse: bool = False
    inner_deg: float | None = None
    outer_deg: float | None = None
    moon_deg: float | None = None
    node_deg: float = 0.0
    inclination_deg: float = 0.0
    grid: int = Field(48, ge=4, le=400)
    zero_cost: bool = False
    members: int = Field(0, ge=0, le=1000)

    def check(self, model: Model) -> None:
        from torusweep.transfers.coupling import Coupling

        super().check(model)
        inner, outer = sorted((model, self._other_model), key=lambda each: each.length_km)
        # This refuses two systems of which neither is part of the other.
        Coupling.tilted(inner, outer, 0.0)
        if (self.inner_deg is None) == (self.moon_deg is None):
            raise InputError("give one of inner_deg and moon_deg")
        if self.members and not self.zero_cost:
            raise InputError("members goes with zero_cost = true")

    def split(self, model: Model, sources: Mapping[str, Source]) -> Iterator[Task]:
        return (Task(*each) for each in self.own_ends(model, sources))

    @staticmethod
    def run(model: Model, inputs: dict[str, Any]) -> Mapping[str, Rows]:
        from torusweep.transfers.coupled import coupled_transfers
        from torusweep.transfers.zero_cost import zero_cost_transfers

        own = Coupled(**inputs["settings"])
        way, geometry = -1 if own.reverse else 1, own.model_dump(include=_ANGLES)
        geometry["step_offs_km"] = (own.step_off_km, own.other_step_off_km)[::way]

        def search() -> Any:
            ends: Any = (rebuilt(model, inputs["source"]), own.other)[::way]
            if own.zero_cost:
                return zero_cost_transfers(*ends, members=own.members, **geometry)
            return coupled_transfers(*ends, grid=own.grid, **geometry)

        return searched(search, *(inputs["name"], own.other_name)[::way])

    def estimate(self, model: Model, rows: Mapping[str, float]) -> Estimate:
        tasks, points = rows["source"], self.grid**2 * bool(self.other_amplitudes_km)
        found = tasks * 2 * (1 + 2 * self.members)
        return Estimate(
            tasks,
            0.1 * found + 2e-3 * points * tasks,
            {"searches": tasks, "transfers": found, "phase_maps": points * tasks},
            8000 * found,
        )
