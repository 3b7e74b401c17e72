"""The stage `maps`: altitude, latitude, ground speed and eclipses over the two angles of each torus."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, ClassVar

from pydantic import Field

from torusweep.catalogs.schema import Rows
from torusweep.models.model import Model
from torusweep.records.torus_map import MAP_POINTS, MAPS, map_rows
from torusweep.surveys.stage import Estimate
from torusweep.surveys.typed_stage import RowStage

if TYPE_CHECKING:
    from torusweep.tori.torus import Torus


class Maps(RowStage["Torus"]):
    """Map the altitude, the latitude, the ground speed and the eclipses over the two angles of each torus."""

    kind = "maps"
    tables = (MAPS, MAP_POINTS)
    sources: ClassVar = {"source": ("tori",)}

    along: int = Field(128, ge=2, le=4096, description="The number of points along the flow, in θ0.")
    around: int = Field(
        64, ge=2, le=1024, description="The number of points round the invariant curve, in θ1."
    )

    def compute(self, model: Model, source: Torus) -> Mapping[str, Rows]:
        """Give one map and its points."""
        from torusweep.tori.analysis.maps import torus_map

        return map_rows(model, torus_map(source, along=self.along, around=self.around))

    def estimate(self, model: Model, rows: Mapping[str, float]) -> Estimate:
        """Expect a second for each torus."""
        tori = rows["source"]
        points = tori * self.along * self.around
        return Estimate(tasks=tori, seconds=tori, rows={MAPS.name: tori, MAP_POINTS.name: points})
