"""The settings that say where the arcs of a manifold start and end. Each row of `cuts` stores its own."""

from __future__ import annotations

import json
from typing import TYPE_CHECKING, Literal

import numpy as np
from pydantic import BaseModel, Field, PositiveFloat

from torusweep.manifolds.options import CrossingDirection, ManifoldKind

if TYPE_CHECKING:
    from torusweep.connecting.correction import Leg
    from torusweep.manifolds.sections import Section
    from torusweep.models.model import Model
    from torusweep.orbits.orbit import Orbit
    from torusweep.tori.torus import Torus


class ArcSettings(BaseModel):
    """The step-off, the Poincaré section and the limits of a manifold's arcs."""

    step_off_km: PositiveFloat | None = Field(
        None, description="How far from its source each arc starts, in km. By default, 4.08e-4 Hill radii."
    )
    section: Literal["x", "y", "z", "vx", "vy", "vz", "plane", "angle", "periapsis", "none"] = Field(
        "x",
        description="The Poincaré section: the plane on which this coordinate is at level, a plane with a normal, "
        "a half-plane at angle_deg, the periapses, or none.",
    )
    level: float | None = Field(
        None,
        description="The nondimensional value of the coordinate, or of the normal times the state, on the section. "
        "By default the plane goes through the body.",
    )
    normal: tuple[float, ...] = Field(
        (), description="For a plane, up to six coefficients of x, y, z, vx, vy and vz."
    )
    angle_deg: float | None = Field(
        None, description="The angle of a half-plane about the body, anticlockwise from +x, in degrees."
    )
    body: Literal["secondary", "primary"] = Field(
        "secondary", description="The body by which the section is placed: the smaller or the larger."
    )
    direction: CrossingDirection = Field(
        0, description="1 counts only rising crossings, -1 only falling ones, and 0 both."
    )
    cuts: int = Field(1, ge=1, le=1000, description="The number of crossings after which an arc ends.")
    duration: PositiveFloat | None = Field(
        None,
        description="The longest nondimensional time on an arc. By default it is enough for its crossings.",
    )
    escape: PositiveFloat | None = Field(
        None, description="The nondimensional distance from the smaller body at which an arc is given up."
    )

    def section_in(self, model: Model) -> Section | None:
        """Build the section in a model, or return None if there is to be none."""
        from torusweep.manifolds.sections import AXES, Section

        body = model.body(self.body)
        if self.section == "none":
            return None
        if self.section == "periapsis":
            return Section.periapsis(body)
        if self.section == "angle":
            assert self.angle_deg is not None
            return Section.angle(body, self.angle_deg, self.direction)
        given = self.normal if self.section == "plane" else [float(axis == self.section) for axis in AXES]
        normal = model.from_six_state(np.pad(given, (0, len(AXES) - len(given)))).tolist()
        level = self.level
        if level is None:
            # The body is at rest, so the normal's components in velocity add nothing.
            level = sum(weight * place for weight, place in zip(normal, body.position, strict=False))
        return Section.plane(normal, level, self.direction)

    def leg(self, model: Model, source: Orbit | Torus, kind: ManifoldKind) -> Leg:
        """Build a source's manifold as one leg of a connection, as far as the last cut."""
        from torusweep.connecting.search import leg_of

        section = self.section_in(model)
        return leg_of(source, kind, self.cuts, section, self.step_off_km, self.duration, self.escape)

    def options_json(self) -> str:
        """Write these settings, and none of a subclass's, for the column `options` of `cuts`."""
        return json.dumps(self.model_dump(include=set(ArcSettings.model_fields)), sort_keys=True)
