"""The stage `maps`: altitude, latitude, ground speed and eclipses over the two angles of each torus."""

from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from torusweep.catalogs.schema import Column, Rows, Table
from torusweep.models.model import Model
from torusweep.records.columns import count, one_row, reference
from torusweep.records.rows import essentials, torus_from
from torusweep.surveys.sources import Source
from torusweep.surveys.stage import Estimate, Stage, Task

_TORUS_ID = reference("torus_id", "tori", "row of the torus")

MAPS = Table(
    "maps",
    "map",
    (
        _TORUS_ID,
        count("along", "points along θ0"),
        count("around", "points along θ1"),
        count(
            "eclipse_patches", "number of patches of either body's shadow; -1 where eclipses are not sought"
        ),
        count("eclipse_patches_secondary", "number of patches of the smaller body's shadow"),
        count("eclipse_patches_primary", "number of patches of the larger body's shadow"),
        Column("longest_lit_days", "longest stay free of eclipses", "days"),
        Column("max_latitude_deg", "greatest latitude, north or south", "degree"),
        Column(
            "min_altitude_km", "least altitude at the grid's points, which may miss a quick periapsis", "km"
        ),
    ),
)

MAP_POINTS = Table(
    "map_points",
    "map_point",
    (
        reference("map_id", "maps", "row of the map"),
        _TORUS_ID,
        Column("theta0", "θ0", "rad"),
        Column("theta1", "θ1", "rad"),
        Column("altitude_km", "altitude", "km"),
        Column("latitude_deg", "latitude", "degree"),
        Column("ground_speed_mps", "ground speed", "m/s"),
        Column("shadow_secondary", "shadow of the smaller body"),
        Column("shadow_primary", "shadow of the larger body"),
        Column("lit_days", "time to the next eclipse", "days"),
    ),
)


class Maps(Stage):
    kind = "maps"
    tables = (MAPS, MAP_POINTS)
    sources: ClassVar = {"source": ("tori",)}

    along: int = Field(128, ge=2, le=4096)
    around: int = Field(64, ge=2, le=1024)

    def split(self, model: Model, sources: Mapping[str, Source]) -> Iterator[Task]:
        return (
            Task({"torus": essentials(row), "grid": self.model_dump()}, {"torus_id": row})
            for row in sources["source"]
        )

    @staticmethod
    def run(model: Model, inputs: dict[str, Any]) -> Mapping[str, Rows]:
        from torusweep.tori.analysis.maps import torus_map

        found = torus_map(torus_from(model, inputs["torus"]), **inputs["grid"])
        summary = {
            "eclipse_patches": found.eclipse_patches,
            "eclipse_patches_secondary": found.eclipse_patches_secondary,
            "eclipse_patches_primary": found.eclipse_patches_primary,
            "longest_lit_days": found.longest_lit_days,
            "max_latitude_deg": np.abs(found["latitude_deg"]).max(),
            "min_altitude_km": found["altitude_km"].min(),
        }
        points = {name: values.ravel() for name, values in found.fields.items()}
        return {
            "maps": one_row(inputs["grid"] | summary),
            "map_points": points | {"map_id": np.zeros(len(points["theta0"]), int)},
        }

    def estimate(self, model: Model, rows: Mapping[str, float]) -> Estimate:
        tori = rows["source"]
        return Estimate(tori, tori, {"maps": tori, "map_points": tori * self.along * self.around})
