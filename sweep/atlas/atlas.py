"""A catalog whose rows come back as orbits and tori."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from torusweep.atlas.nearest import best_starts
from torusweep.atlas.surfaces import MAPS, surface
from torusweep.catalogs.reader import Catalog
from torusweep.catalogs.storage.store import Location
from torusweep.errors import InputError, whole_number
from torusweep.records import record_of
from torusweep.records.rows import connection_from, orbit_from, refined_from, torus_from

if TYPE_CHECKING:
    import xarray

    from torusweep.connecting.connection import Connection
    from torusweep.models.model import Model
    from torusweep.orbits.orbit import Orbit
    from torusweep.tori.torus import Torus
    from torusweep.transfers.refinement import Refined

_STARTS = 2
_ACCURACY = ("tolerance", "nodes", "max_nodes")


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

    def result(self, table: str, row: int) -> Any:
        """Rebuild the object that a row stores, for any table whose record can."""
        values = self.row(table, whole_number("row", row, 0))
        return record_of(table).from_row(self.model(values["model_id"]), values)

    def orbit(self, row: int) -> Orbit:
        values = self.row("orbits", whole_number("row", row, 0))
        return orbit_from(self.model(values["model_id"]), values)

    def torus(self, row: int) -> Torus:
        values = self.row("tori", whole_number("row", row, 0))
        return torus_from(self.model(values["model_id"]), values)

    def connection(self, row: int, table: str = "connections") -> Connection:
        """A row of `connections`, or of `near_misses`. Its `trajectory()` is the whole flight."""
        values = self.row(table, whole_number("row", row, 0))
        return connection_from(self.model(values["model_id"]), values)

    def refined(self, row: int) -> Refined:
        """A trajectory in the ephemeris."""
        return refined_from(self.row("refined", whole_number("row", row, 0)))

    def torus_at(
        self,
        omega0: float | None = None,
        omega1: float | None = None,
        *,
        where: str | None = None,
        **settings: Any,
    ) -> Torus:
        """As `torusweep.torus_at`, from the best stored neighbour among those that meet `where`."""
        accuracy = {name: settings.pop(name) for name in _ACCURACY if name in settings}
        return self.torus_with({"omega0": omega0, "omega1": omega1, **settings}, where=where, **accuracy)

    def torus_with(
        self, targets: Mapping[str, float | None], *, where: str | None = None, **accuracy: Any
    ) -> Torus:
        """The same, with the targets by name."""
        from torusweep.tori.search.targeting import UnreachableError, checked_targets, torus_at

        wanted: dict[str, Any] = checked_targets(targets)
        errors = []
        for row in best_starts(self, wanted, where, _STARTS):
            try:
                return torus_at(self.torus(row), **accuracy, **wanted)
            except UnreachableError as error:
                errors.append(error)
        raise errors[0]

    def surface(self, columns: Sequence[str] = MAPS, where: str | None = None) -> xarray.Dataset:
        """The tori of a `grid` stage as maps over omega0 and omega1, with NaN where there is none."""
        return surface(self, [columns] if isinstance(columns, str) else columns, where)


def open_catalog(path: Location) -> Atlas:
    """Open a catalog for queries. Only its metadata is read."""
    return Atlas(path)
