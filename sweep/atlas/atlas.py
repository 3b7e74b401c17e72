"""A catalog whose rows come back as orbits, tori and other results."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from torusweep.atlas.nearest import best_starts
from torusweep.atlas.surfaces import DEFAULT_COLUMNS, surface
from torusweep.catalogs.reader import Catalog
from torusweep.catalogs.storage.store import Location
from torusweep.errors import InputError, whole_number

if TYPE_CHECKING:
    import xarray

    from torusweep.connecting.connection import Connection
    from torusweep.models.model import Model
    from torusweep.orbits.orbit import Orbit
    from torusweep.tori.torus import Torus
    from torusweep.transfers.refinement import Refined
    from torusweep.transfers.transfer import Transfer

# Stored tori from which a target is sought, before it counts as out of reach. Each failure takes seconds.
_MAX_STARTS = 2
_ACCURACY_SETTINGS = ("tolerance", "nodes", "max_nodes")


class Atlas(Catalog):
    """A finished catalog, whose rows can be queried, or rebuilt as the objects that they store.

    Queries need no compiled code. An orbit or a torus from here starts a branch like any other.

    Parameters
    ----------
    path : str or path-like
        The catalog's folder or URL, or the name of a bundled one.

    Examples
    --------
    >>> import torusweep as ts
    >>> atlas = ts.Atlas("earth-moon-periodic")
    >>> row = atlas.select("orbits", "family == 'dro'", sort="period", limit=1).rows[0]
    >>> atlas.orbit(row).family
    'dro'
    """

    def __init__(self, path: Location) -> None:
        super().__init__(path)
        self._models: dict[int, Model] = {}

    def model(self, model_id: int = 0) -> Model:
        """Rebuild the model in which some rows were computed.

        Parameters
        ----------
        model_id : int, default 0
            The value of the column ``model_id`` in those rows.

        Returns
        -------
        Model
            With every constant as it was in the survey.
        """
        from torusweep.models.registry import build_model

        model_id = whole_number("model_id", model_id, 0)
        specs = self.attributes["models"]
        if model_id >= len(specs):
            raise InputError(f"there is no model {model_id}; the catalog's are 0 to {len(specs) - 1}")
        if model_id not in self._models:
            self._models[model_id] = build_model(specs[model_id])
        return self._models[model_id]

    def result(self, table: str, row: int) -> Any:
        """Rebuild the object that a row stores, for any kind of result, a user's own too.

        Parameters
        ----------
        table : str
            The name of the table.
        row : int
            The row's number, from 0.

        Returns
        -------
        object
            What the table's `Record` makes of the row.
        """
        from torusweep.records import require_record

        values = self.row(table, whole_number("row", row, 0))
        return require_record(self.table(table)).from_row(self.model(values["model_id"]), values)

    def orbit(self, row: int) -> Orbit:
        """Rebuild a periodic orbit.

        Parameters
        ----------
        row : int
            Its number in the table ``orbits``, from 0.

        Returns
        -------
        Orbit
            In the unforced model.
        """
        return self.result("orbits", row)

    def torus(self, row: int) -> Torus:
        """Rebuild a torus.

        Parameters
        ----------
        row : int
            Its number in the table ``tori``, from 0.

        Returns
        -------
        Torus
            With the stored invariant curves.
        """
        return self.result("tori", row)

    def connection(self, row: int, table: str = "connections") -> Connection:
        """Rebuild a connection or a near miss.

        Parameters
        ----------
        row : int
            Its number in the table, from 0.
        table : str, default "connections"
            Or "near_misses".

        Returns
        -------
        Connection
            Its `trajectory` is the whole flight.
        """
        return self.result(table, row)

    def transfer(self, row: int) -> Transfer:
        """Rebuild a transfer, of any route.

        Parameters
        ----------
        row : int
            Its number in the table ``transfers``, from 0.

        Returns
        -------
        Transfer
            With its ends, its cost and any patch points.
        """
        return self.result("transfers", row)

    def refined(self, row: int) -> Refined:
        """Rebuild a trajectory in the ephemeris.

        Parameters
        ----------
        row : int
            Its number in the table ``refined``, from 0.

        Returns
        -------
        Refined
            In an `Ephemeris` of its own epoch.
        """
        return self.result("refined", row)

    def torus_at(
        self,
        omega0: float | None = None,
        omega1: float | None = None,
        *,
        where: str | None = None,
        **settings: float | None,
    ) -> Torus:
        """Find the torus with given frequencies or other quantities, starting from the best stored neighbour.

        Parameters
        ----------
        omega0 : float, optional
            The frequency along the flow, nondimensional.
        omega1 : float, optional
            The frequency round the invariant curve, nondimensional.
        where : str, optional
            A condition on the stored tori that may be the start.
        **settings
            Other targets, and `tolerance`, `nodes` and `max_nodes`, as for `torusweep.torus_at`.

        Returns
        -------
        Torus
            Newly corrected, and not added to the catalog.

        Raises
        ------
        UnreachableError
            If no such torus is reached.
        """
        accuracy = {name: settings.pop(name) for name in _ACCURACY_SETTINGS if name in settings}
        return self.torus_with({"omega0": omega0, "omega1": omega1, **settings}, where=where, **accuracy)

    def torus_with(
        self, targets: Mapping[str, float | None], *, where: str | None = None, **accuracy: Any
    ) -> Torus:
        """Find a torus as `torus_at` does, with the targets given as a mapping.

        Parameters
        ----------
        targets : mapping of str to float
            The value wanted of each quantity, in its own units. Those that are None are ignored.
        where : str, optional
            A condition on the stored tori that may be the start.
        **accuracy
            `tolerance`, `nodes` and `max_nodes`, as for `torusweep.torus_at`.

        Returns
        -------
        Torus
            Newly corrected, and not added to the catalog.
        """
        from torusweep.tori.search.targeting import UnreachableError, checked_targets, torus_at

        wanted: dict[str, Any] = checked_targets(targets)
        errors = []
        for row in best_starts(self, wanted, where, _MAX_STARTS):
            try:
                return torus_at(self.torus(row), **accuracy, **wanted)
            except UnreachableError as error:
                errors.append(error)
        raise errors[0]

    def surface(self, columns: Sequence[str] = DEFAULT_COLUMNS, where: str | None = None) -> xarray.Dataset:
        """Lay out the tori of a ``grid`` stage as maps over omega0 and omega1.

        Parameters
        ----------
        columns : sequence of str, default: the Jacobi constant, apsides, amplitude, stability and error
            The columns of ``tori`` to map.
        where : str, optional
            A condition on the table ``cells``, to pick one of several grids.

        Returns
        -------
        xarray.Dataset
            A map of each column, with NaN where there is no torus, and ``torus``, the row numbers.
        """
        return surface(self, [columns] if isinstance(columns, str) else columns, where)


def open_catalog(path: Location) -> Atlas:
    """Open a catalog for queries. Only its metadata is read.

    Parameters
    ----------
    path : str or path-like
        The catalog's folder or URL, or the name of a bundled one.

    Returns
    -------
    Atlas
        The catalog.

    Raises
    ------
    CatalogError
        If there is no catalog there. It is an `InputError`.

    Examples
    --------
    >>> import torusweep as ts
    >>> atlas = ts.open_catalog("l2-quasi-halo")
    >>> low = atlas.query("tori", where="perilune_km < 20000", sort="perilune_km", limit=3)
    >>> low.sizes["torus"], low.periapsis_km.units
    (3, 'km')
    """
    return Atlas(path)


def as_atlas(catalog: Catalog | Location) -> Atlas:
    """Open a catalog, unless it is an `Atlas` already."""
    if isinstance(catalog, Atlas):
        return catalog
    return Atlas(catalog.path if isinstance(catalog, Catalog) else catalog)
