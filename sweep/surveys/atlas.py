"""A catalog whose rows come back as orbits and tori."""

from __future__ import annotations

from typing import TYPE_CHECKING

from torusweep.catalogs.reader import Catalog
from torusweep.catalogs.store import Location
from torusweep.errors import InputError, whole_number
from torusweep.surveys.records import orbit_from, torus_from

if TYPE_CHECKING:
    from torusweep.models.model import Model
    from torusweep.orbits.orbit import Orbit
    from torusweep.tori.torus import Torus


class Atlas(Catalog):
    """Queries need no compiled code. An orbit or a torus from here starts a branch like any other."""

    def __init__(self, path: Location) -> None:
        super().__init__(path)
        self._models: dict[int, Model] = {}

    def model(self, model_id: int = 0) -> Model:
        """The model of the rows with this `model_id`."""
        from torusweep.models.registry import build_model

        model_id, known = whole_number("model_id", model_id, 0), len(self.attributes["models"])
        if model_id >= known:
            raise InputError(f"there is no model {model_id}; the catalog's are 0 to {known - 1}")
        if model_id not in self._models:
            self._models[model_id] = build_model(self.attributes["models"][model_id])
        return self._models[model_id]

    def orbit(self, row: int) -> Orbit:
        values = self.row("orbits", whole_number("row", row, 0))
        return orbit_from(self.model(values["model_id"]), values)

    def torus(self, row: int) -> Torus:
        values = self.row("tori", whole_number("row", row, 0))
        return torus_from(self.model(values["model_id"]), values)


def open_catalog(path: Location) -> Atlas:
    """Open a catalog for queries. Only its metadata is read."""
    return Atlas(path)
