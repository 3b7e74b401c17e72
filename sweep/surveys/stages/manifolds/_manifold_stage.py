"""What the stages that follow manifolds have in common: the section, and where arcs end."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Literal

import numpy as np
from pydantic import Field, PositiveFloat

from torusweep.errors import InputError
from torusweep.models.model import Model
from torusweep.records.rows import essentials
from torusweep.surveys.sources import Source, SourceRow
from torusweep.surveys.stage import Stage

if TYPE_CHECKING:
    from torusweep.manifolds.sections import Section


class ManifoldStage(Stage):
    sources: ClassVar = {"source": ("orbits", "tori")}

    manifold: Literal["both", "unstable", "stable"] = "both"
    step_off_km: PositiveFloat | None = None
    #: A plane on which this coordinate is at `level`, by default the smaller body's; or else as named.
    section: Literal["x", "y", "z", "vx", "vy", "vz", "plane", "angle", "periapsis", "none"] = "x"
    level: float | None = None
    normal: tuple[float, ...] = ()
    angle_deg: float | None = None
    body: Literal["secondary", "primary"] = "secondary"
    direction: Literal[-1, 0, 1] = 0
    cuts: int = Field(1, ge=1, le=1000)
    duration: PositiveFloat | None = None
    escape: PositiveFloat | None = None

    def check(self, model: Model) -> None:
        if (self.section == "angle") != (self.angle_deg is not None):
            raise InputError("section = 'angle' and angle_deg go together")
        if (self.section == "plane") != (any(self.normal) and len(self.normal) <= 6):
            raise InputError("section = 'plane' goes with a normal of up to six numbers")
        if self.body == "primary" and len(model.bodies) < 2:
            raise InputError(f"the {model.kind} model has no primary")
        if self.step_off_km and math.isnan(model.length_km):
            raise InputError("step_off_km needs a model with a length_km")

    @property
    def options(self) -> dict[str, Any]:
        return self.model_dump(include=set(ManifoldStage.model_fields) - {"manifold"})

    @property
    def kinds(self) -> list[str]:
        return ["unstable", "stable"] if self.manifold == "both" else [self.manifold]

    def manifolds_of(
        self, sources: Mapping[str, Source]
    ) -> Iterator[tuple[dict[str, Any], dict[str, SourceRow]]]:
        """The inputs and the links of a task for each."""
        for row in sources["source"]:
            for kind in self.kinds:
                inputs = {"source": essentials(row), "manifold": kind, "options": self.options}
                yield inputs, {"torus_id" if row.table.name == "tori" else "orbit_id": row}


def section_of(model: Model, options: Mapping[str, Any]) -> Section | None:
    from torusweep.manifolds.sections import AXES, Section

    name, body, level = options["section"], getattr(model, options["body"]), options["level"]
    if name in ("none", "periapsis"):
        return None if name == "none" else Section.periapsis(body)
    if name == "angle":
        return Section.angle(body, options["angle_deg"], options["direction"])
    normal = options["normal"] if name == "plane" else [float(axis == name) for axis in AXES]
    normal = model.from_six_state(np.pad(normal, (0, 6 - len(normal)))).tolist()
    through = sum(a * b for a, b in zip(normal, body.position, strict=False))
    return Section.plane(normal, through if level is None else level, options["direction"])
