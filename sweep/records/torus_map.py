"""Maps over the two angles of a torus in a catalog: the tables `maps` and `map_points`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from torusweep.catalogs.schema import Rows, Table
from torusweep.records.base import Record, View
from torusweep.records.columns import count, quantity_columns, reference

if TYPE_CHECKING:
    from torusweep.models.model import Model
    from torusweep.tori.analysis.maps import TorusMap

_TORUS_ID_COLUMN = reference("torus_id", "tori", "row of the torus")

MAPS = Table(
    "maps",
    "map",
    (
        _TORUS_ID_COLUMN,
        count("along", "points along θ0"),
        count("around", "points along θ1"),
        *quantity_columns("map", "eclipse_patches", "eclipse_patches_secondary", "eclipse_patches_primary"),
        *quantity_columns("map", "longest_lit_days", "max_latitude_deg", "min_altitude_km"),
    ),
)

MAP_POINTS = Table(
    "map_points",
    "map_point",
    (
        reference("map_id", "maps", "row of the map"),
        _TORUS_ID_COLUMN,
        *quantity_columns("map_point", "theta0", "theta1", "altitude_km", "latitude_deg", "ground_speed_mps"),
        *quantity_columns("map_point", "shadow_secondary", "shadow_primary", "lit_days"),
    ),
)


class TorusMapRecord(Record["TorusMap"]):
    """A map over the angles of a torus. Its row is a summary, and its points are rows of `map_points`."""

    table = MAPS
    later_columns = ("eclipse_patches_secondary", "eclipse_patches_primary")
    views: ClassVar = {"maps": View(draw="torusweep.plots.maps:plot_torus_maps")}
    prominence = 60
    is_main_result = False

    def to_rows(self, model: Model, items: Sequence[TorusMap], **constants: Any) -> Rows:
        """Store the size of each map's grid beside its quantities."""
        shapes = [item["theta0"].shape for item in items]
        return super().to_rows(model, items, **constants) | {
            "along": np.array([shape[0] for shape in shapes], int),
            "around": np.array([shape[1] for shape in shapes], int),
        }


def map_rows(model: Model, torus_map: TorusMap) -> dict[str, Rows]:
    """Turn a map into its one row of `maps`, and its rows of `map_points`, in which θ1 runs fastest."""
    points = {name: values.ravel() for name, values in torus_map.fields.items()}
    points["map_id"] = np.zeros(len(points["theta0"]), int)
    return {MAPS.name: TorusMapRecord().to_rows(model, [torus_map]), MAP_POINTS.name: points}
