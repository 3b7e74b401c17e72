"""The stage `coupled`: transfers between the manifolds of two nested three-body systems."""

from collections.abc import Iterator, Mapping
from typing import ClassVar, TypeVar

from pydantic import Field

from torusweep.errors import InputError
from torusweep.models.model import Model
from torusweep.records.transfer import PHASE_MAPS, SEARCHES, TRANSFERS, EndName
from torusweep.surveys.sources import Source
from torusweep.surveys.stage import Estimate, Task
from torusweep.surveys.stages._links import link_to
from torusweep.surveys.stages.transfers._transfer_stage import SourceInputs, source_name
from torusweep.surveys.stages.transfers._two_systems import TwoSystemStage
from torusweep.surveys.typed_stage import StoredResult
from torusweep.transfers.options import COUPLED_GRID
from torusweep.transfers.results import Transfers

_Value = TypeVar("_Value")

# The settings that say how the two systems lie. The searches take them under the same names.
_ANGLES = {"inner_deg", "outer_deg", "moon_deg", "node_deg", "inclination_deg"}
# Rough figures, for the estimate.
_TRANSFERS_PER_SEARCH = 2
_SECONDS_PER_TRANSFER = 0.1
_SECONDS_PER_PHASE_POINT = 2e-3
_BYTES_PER_TRANSFER = 8000


class Coupled(TwoSystemStage[SourceInputs]):
    """Find the transfers between each source and an orbit of a system that encloses its own, or lies within it."""

    kind = "coupled"
    tables: ClassVar = (SEARCHES, TRANSFERS, PHASE_MAPS)
    inputs_type = SourceInputs

    reverse: bool = Field(False, description="Fly from the other end to the source.")
    inner_deg: float | None = Field(
        None, description="The angle of the section from +x in the inner system's frame, in degrees."
    )
    outer_deg: float | None = Field(
        None,
        description="The angle of the section from +x in the outer system's frame, in degrees. By default it is "
        "270 outwards and 90 inwards.",
    )
    moon_deg: float | None = Field(
        None, description="In place of inner_deg, the moon's angle past its node at the crossing, in degrees."
    )
    node_deg: float = Field(
        0.0, description="The angle of the moon's node from +x in the outer frame, in degrees."
    )
    inclination_deg: float = Field(
        0.0, description="The inclination of the inner system's plane to the outer one's, in degrees."
    )
    grid: int = Field(
        COUPLED_GRID, ge=4, le=400, description="The number of step-offs along each angle of a torus."
    )
    zero_cost: bool = Field(False, description="Move the inner orbit's energy until there is no burn.")
    members: int = Field(
        0,
        ge=0,
        le=1000,
        description="The number of steps by which to continue each transfer of zero cost, each way.",
    )

    def check(self, model: Model) -> None:
        """Require one system within the other, and one description of the section."""
        from torusweep.transfers.coupling import Coupling

        super().check(model)
        inner, outer = sorted((model, self.other_model()), key=lambda each: each.length_km)
        # This refuses two systems of which neither is part of the other.
        Coupling.tilted(inner, outer, 0.0)
        if (self.inner_deg is None) == (self.moon_deg is None):
            raise InputError("give one of inner_deg and moon_deg")
        if self.members and not self.zero_cost:
            raise InputError("members goes with zero_cost = true")

    def split(self, model: Model, sources: Mapping[str, Source]) -> Iterator[Task]:
        """Make a task for each source."""
        for row in sources["source"]:
            inputs = SourceInputs(source=StoredResult.of(row), name=source_name(model, row))
            yield self.task(inputs, link_to(row))

    def _in_flight_order(self, of_source: _Value, of_other: _Value) -> tuple[_Value, _Value]:
        """Put something of each end in order: the departure's, and then the arrival's."""
        return (of_other, of_source) if self.reverse else (of_source, of_other)

    def search(self, model: Model, inputs: SourceInputs) -> Transfers:
        """Join the manifolds of the two ends on the section."""
        from torusweep.transfers.coupled import coupled_transfers
        from torusweep.transfers.zero_cost import zero_cost_transfers

        departure, arrival = self._in_flight_order(inputs.source.rebuild(model), self.other_end())
        geometry = self.model_dump(include=_ANGLES)
        geometry["step_offs_km"] = self._in_flight_order(self.step_off_km, self.other_step_off_km)
        if self.zero_cost:
            # It refuses a torus itself, and its reason becomes the search's status.
            return zero_cost_transfers(departure, arrival, members=self.members, **geometry)  # type: ignore[arg-type]
        return coupled_transfers(departure, arrival, grid=self.grid, **geometry)

    def end_names(self, model: Model, inputs: SourceInputs) -> tuple[EndName, EndName]:
        """Name the source and the other end, in the order of the flight."""
        return self._in_flight_order(inputs.name, self.other_name())

    def estimate(self, model: Model, rows: Mapping[str, float]) -> Estimate:
        """Estimate the cost, with a phase map for each search if the other end is a torus."""
        tasks = rows["source"]
        phase_points = tasks * self.grid**2 if self.other_amplitudes_km else 0
        transfers = tasks * _TRANSFERS_PER_SEARCH * (1 + 2 * self.members)
        return Estimate(
            tasks,
            seconds=_SECONDS_PER_TRANSFER * transfers + _SECONDS_PER_PHASE_POINT * phase_points,
            rows={"searches": tasks, "transfers": transfers, "phase_maps": phase_points},
            ragged_bytes=_BYTES_PER_TRANSFER * transfers,
        )
