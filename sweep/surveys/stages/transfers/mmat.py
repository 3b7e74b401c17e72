"""The stage `mmat`: moon-to-moon analytical transfers, which join two manifolds by conics."""

import math
from collections.abc import Iterator, Mapping
from typing import Literal

from pydantic import Field, PositiveFloat

from torusweep.errors import InputError
from torusweep.models.cr3bp import CR3BP
from torusweep.models.model import Model
from torusweep.orbits.named.names import family_name
from torusweep.records.transfer import EndName
from torusweep.surveys.sources import Source
from torusweep.surveys.stage import Estimate, Task
from torusweep.surveys.stages._links import link_to
from torusweep.surveys.stages.transfers._epoch import Epoch
from torusweep.surveys.stages.transfers._transfer_stage import SourceInputs, source_name
from torusweep.surveys.stages.transfers._two_systems import TwoSystemStage, named_orbit
from torusweep.surveys.typed_stage import StoredResult
from torusweep.transfers.options import MMAT_ARCS, MMAT_EPOCH, SPHERE_RATIO
from torusweep.transfers.results import Transfers

_DATES_PER_TASK = 40
# Rough figures, for the estimate.
_SECONDS_PER_TASK = 0.5
_SECONDS_PER_PAIR = 1e-3


class MmatInputs(SourceInputs):
    """A departure, with one task's share of the setting `offset_days`."""

    offset_days: tuple[float, ...]


class Mmat(TwoSystemStage[MmatInputs]):
    """Find moon-to-moon analytical transfers from each source to an orbit of another moon or planet.

    The method is that of Canales, Howell and Fantino (2021).
    """

    kind = "mmat"
    inputs_type = MmatInputs
    driver_settings = ("offset_days",)

    burns: Literal[1, 2] = Field(1, description="The number of burns on the conics.")
    epoch: Epoch = Field(MMAT_EPOCH, description="The date from which offset_days count.")
    offset_days: tuple[float, ...] = Field(
        (0.0,), description="The days after the epoch on which arcs step off."
    )
    arcs: int = Field(
        MMAT_ARCS, ge=1, le=1000, description="The number of arcs on each side of the source's manifold."
    )
    other_arcs: int = Field(
        MMAT_ARCS, ge=1, le=1000, description="The number of arcs on each side of the other end's manifold."
    )
    sphere_ratio: PositiveFloat = Field(
        SPHERE_RATIO,
        description="The source's arcs become conics where the smaller body's pull is this share of the larger's.",
    )
    other_sphere_ratio: PositiveFloat = Field(
        SPHERE_RATIO,
        description="The other end's arcs become conics where the smaller body's pull is this share of the larger's.",
    )
    plane_deg: tuple[float, ...] = Field(
        (),
        description="The inclination and the node of the departure body's orbit, and its angle past the node at "
        "J2000, in degrees. By default Venus, the Earth and Mars have their own, and for other bodies all are zero.",
    )
    other_plane_deg: tuple[float, ...] = Field(
        (), description="The three angles of plane_deg for the body at the other end, in degrees."
    )
    every_arrival: bool = Field(
        False,
        description="With two burns, use all the other end's arcs, and not only the one that reaches nearest the "
        "departure.",
    )
    via_jacobi: float | None = Field(
        None, description="The Jacobi constant of a Sun-Earth staging orbit by which to leave from the Moon."
    )
    via_family: str = Field("halo", description="The family of the staging orbit.")
    via_point: int = Field(2, description="The number of the staging orbit's libration point.")
    via_branch: str | None = Field(
        None, description='The branch of the staging orbit\'s family, such as "south".'
    )

    def check(self, model: Model) -> None:
        """Require a known family for any staging orbit, and three angles for any plane."""
        super().check(model)
        family_name(self.via_family, self.via_point, self.via_branch)
        if any(len(plane) not in (0, 3) for plane in (self.plane_deg, self.other_plane_deg)):
            raise InputError("a plane is an inclination, a node and the body's angle past it at J2000")

    def split(self, model: Model, sources: Mapping[str, Source]) -> Iterator[Task]:
        """Make a task for each source and each batch of dates."""
        for row in sources["source"]:
            source = StoredResult.of(row)
            name = source_name(model, row)
            for first in range(0, len(self.offset_days), _DATES_PER_TASK):
                offset_days = self.offset_days[first : first + _DATES_PER_TASK]
                yield self.task(MmatInputs(source=source, name=name, offset_days=offset_days), link_to(row))

    def search(self, model: Model, inputs: MmatInputs) -> Transfers:
        """Join the conics of the two ends' arcs, for one batch of dates."""
        from torusweep.transfers.interplanetary import mmat

        departure = inputs.source.rebuild(model)
        arrival = self.other_end()
        via = None
        if self.via_jacobi is not None:
            sun_earth = CR3BP.named("sun-earth")
            via = named_orbit(sun_earth, self.via_family, self.via_point, self.via_branch, self.via_jacobi)
        return mmat(
            departure,
            arrival,
            burns=self.burns,
            epoch=self.epoch,
            offset_days=inputs.offset_days,
            arcs=(self.arcs, self.other_arcs),
            sphere_ratios=(self.sphere_ratio, self.other_sphere_ratio),
            planes_deg=(self.plane_deg or None, self.other_plane_deg or None),
            step_offs_km=(self.step_off_km, self.other_step_off_km),
            via=via,
            every_arrival=self.every_arrival,
        )

    def end_names(self, model: Model, inputs: MmatInputs) -> tuple[EndName, EndName]:
        """Name the source and the other end."""
        return inputs.name, self.other_name()

    def estimate(self, model: Model, rows: Mapping[str, float]) -> Estimate:
        """Estimate the cost, as if every pair of arcs gave a transfer."""
        dates = len(self.offset_days)
        tasks = rows["source"] * math.ceil(dates / _DATES_PER_TASK)
        arrival_arcs = self.other_arcs if self.burns == 1 or self.every_arrival else 1
        pairs = rows["source"] * dates * self.arcs * arrival_arcs
        return Estimate(
            tasks,
            seconds=_SECONDS_PER_TASK * tasks + _SECONDS_PER_PAIR * pairs,
            rows={"searches": tasks, "transfers": pairs},
        )
