"""What the stages that follow manifolds have in common."""

from __future__ import annotations

from typing import TYPE_CHECKING, ClassVar, Literal

from pydantic import Field

from torusweep.errors import InputError
from torusweep.manifolds.options import ManifoldKind
from torusweep.models.model import Model
from torusweep.surveys.stages.manifolds._arc_settings import ArcSettings
from torusweep.surveys.typed_stage import Inputs, StoredResult, TaskInputs, TypedStage

if TYPE_CHECKING:
    from torusweep.catalogs.reader import Catalog


class ManifoldInputs(TaskInputs):
    """One manifold, of the orbit or the torus in `source`."""

    source: StoredResult
    manifold: ManifoldKind


class ManifoldStage(TypedStage[Inputs], ArcSettings):
    """A stage that follows the unstable manifold of each source, its stable one, or both."""

    sources: ClassVar = {"source": ("orbits", "tori")}
    driver_settings = ("manifold",)

    manifold: Literal["both", "unstable", "stable"] = Field(
        "both", description="Which of each source's manifolds to follow."
    )

    def check(self, model: Model) -> None:
        """Refuse a section that is not fully described, or that the model cannot have."""
        if (self.section == "angle") != (self.angle_deg is not None):
            raise InputError("section = 'angle' and angle_deg go together")
        has_normal = any(self.normal) and len(self.normal) <= 6
        if (self.section == "plane") != has_normal:
            raise InputError("section = 'plane' goes with a normal of up to six numbers")
        if self.body == "primary" and not model.has_primary:
            raise InputError(f"the {model.kind} model has no primary")
        if self.step_off_km and not model.has_length:
            raise InputError("step_off_km needs a model with a length_km")

    @property
    def manifold_kinds(self) -> tuple[ManifoldKind, ...]:
        """The manifolds to follow, of each source."""
        return ("unstable", "stable") if self.manifold == "both" else (self.manifold,)


def missing_manifold_lines(catalog: Catalog, table: str, stage: str) -> list[str]:
    """Say how many of a stage's rows in `manifolds` or `cuts` stand for no manifold, if any do."""
    missing = catalog.select(table, f"stage == {stage!r} and status != 'found'").matched
    return [f"{missing:,} have no manifold (see the table {table})"] if missing else []
