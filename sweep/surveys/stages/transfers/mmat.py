"""The stage `mmat`: analytical transfers from each source to an orbit of another moon or planet."""

import json
from collections.abc import Iterator, Mapping
from typing import Any, Literal

from pydantic import Field, PositiveFloat

from torusweep.catalogs.schema import Rows
from torusweep.errors import InputError
from torusweep.models.model import Model
from torusweep.orbits.named.names import family_name
from torusweep.records.rows import rebuilt
from torusweep.surveys.sources import Source
from torusweep.surveys.stage import Estimate, Task
from torusweep.surveys.stages.transfers._transfer_stage import Epoch, TwoSystems, named_end, searched

_EPOCHS_A_TASK = 40


class Mmat(TwoSystems):
    kind = "mmat"

    burns: Literal[1, 2] = 1
    epoch: Epoch = "2000-01-01T12:00:00 TDB"
    offset_days: tuple[float, ...] = (0.0,)
    arcs: int = Field(50, ge=1, le=1000)
    other_arcs: int = Field(50, ge=1, le=1000)
    sphere_ratio: PositiveFloat = 5e-4
    other_sphere_ratio: PositiveFloat = 5e-4
    plane_deg: tuple[float, ...] = ()
    other_plane_deg: tuple[float, ...] = ()
    every_arrival: bool = False
    #: A staging orbit of the Sun-Earth system.
    via_jacobi: float | None = None
    via_family: str = "halo"
    via_point: int = 2
    via_branch: str | None = None

    def check(self, model: Model) -> None:
        super().check(model)
        family_name(self.via_family, self.via_point, self.via_branch)
        if {len(self.plane_deg), len(self.other_plane_deg)} - {0, 3}:
            raise InputError("a plane is an inclination, a node and the body's angle past it at J2000")

    def split(self, model: Model, sources: Mapping[str, Source]) -> Iterator[Task]:
        for inputs, links in self.own_ends(model, sources):
            for first in range(0, len(self.offset_days), _EPOCHS_A_TASK):
                yield Task(
                    inputs
                    | {
                        "settings": inputs["settings"]
                        | {"offset_days": self.offset_days[first:][:_EPOCHS_A_TASK]}
                    },
                    links,
                )

    @staticmethod
    def run(model: Model, inputs: dict[str, Any]) -> Mapping[str, Rows]:
        from torusweep.transfers.interplanetary import mmat

        own = Mmat(**inputs["settings"])

        def search() -> Any:
            via = (
                json.dumps({"system": "sun-earth"}),
                own.via_family,
                own.via_point,
                own.via_branch,
                own.via_jacobi,
            )
            return mmat(
                rebuilt(model, inputs["source"]),
                own.other,
                arcs=(own.arcs, own.other_arcs),
                sphere_ratios=(own.sphere_ratio, own.other_sphere_ratio),
                planes_deg=(own.plane_deg or None, own.other_plane_deg or None),
                step_offs_km=(own.step_off_km, own.other_step_off_km),
                via=None if own.via_jacobi is None else named_end(*via),
                **own.model_dump(include={"burns", "epoch", "offset_days", "every_arrival"}),
            )

        return searched(search, inputs["name"], own.other_name)

    def estimate(self, model: Model, rows: Mapping[str, float]) -> Estimate:
        tasks = rows["source"] * -(-len(self.offset_days) // _EPOCHS_A_TASK)
        pairs = (
            rows["source"]
            * len(self.offset_days)
            * self.arcs
            * (self.other_arcs if self.burns == 1 or self.every_arrival else 1)
        )
        return Estimate(tasks, 0.5 * tasks + 1e-3 * pairs, {"searches": tasks, "transfers": pairs})
