"""Reading and querying a catalog."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator, Sequence
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np

from torusweep.catalogs.bundled import bundled_catalog
from torusweep.catalogs.errors import CatalogError, QueryError
from torusweep.catalogs.notebook import catalog_html
from torusweep.catalogs.query.selection import Names, Selection, select, split_names
from torusweep.catalogs.query.where import CONDITION, NUMBER, TEXT, parse_expression
from torusweep.catalogs.schema import Column, DataType, Ragged, Rows, Table
from torusweep.catalogs.storage.metadata import read_contents
from torusweep.catalogs.storage.remote import CLAIM_KEY
from torusweep.catalogs.storage.store import Location, catalog_name, explaining_path, open_store, path_or_url
from torusweep.catalogs.wording import suggestion

if TYPE_CHECKING:
    import xarray

_DTYPES: dict[str, DataType] = {NUMBER: "float64", TEXT: "str", CONDITION: "bool"}
#: `batches` reads this many values at a time (32 MiB of numbers), which bounds its memory.
_MAX_VALUES_READ = 2**22
#: It hands them on in smaller batches, since writers turn a whole batch into Python objects.
_MAX_BATCH_ROWS = 2**14


class Catalog:
    """A finished catalog: tables of results, which can be filtered, sorted and read.

    Opening reads only the metadata. Every chunk of data is checked against its checksum as it is read.
    `torusweep.open_catalog` returns the subclass `Atlas`, whose rows also come back as orbits and tori.

    Parameters
    ----------
    path : str or path-like
        A folder, an ``s3://`` or ``https://`` URL, or the name of a bundled catalog.

    Attributes
    ----------
    path : Path or str
        The folder, or the URL as text.
    name : str
        The last part of `path`.
    attributes : dict
        The root attributes, such as the survey that made the catalog and its models.
    tables : dict of str to Table
        The schema of each table, by name.

    Raises
    ------
    CatalogError
        If there is no catalog at `path`, or it cannot be read.

    Examples
    --------
    >>> import torusweep as ts
    >>> catalog = ts.open_catalog("earth-moon-periodic")
    >>> list(catalog.tables)
    ['families', 'orbits', 'bifurcations', 'failures']
    """

    def __init__(self, path: Location) -> None:
        with explaining_path(path):
            path = bundled_catalog(path) or path
            self.path = path_or_url(path)
            self.name = catalog_name(path)
            self._store = open_store(path)
        self._contents = read_contents(self._store)
        self.attributes: dict[str, Any] = self._contents.attributes
        self.tables: dict[str, Table] = self._contents.tables

    def __repr__(self) -> str:
        sizes = ", ".join(f"{name} ({self.count(name):,})" for name in self.tables)
        return f"<{type(self).__name__} {str(self.path)!r}: {sizes or 'no tables'}>"

    @property
    def description(self) -> str:
        """The description of the survey that made the catalog."""
        return str(self.attributes.get("survey", {}).get("description", ""))

    def _repr_html_(self) -> str:
        counts = {name: self.count(name) for name in self.tables}
        return catalog_html(self.name, self.description, self.tables.values(), counts)

    def table(self, name: str) -> Table:
        """Look up the schema of a table.

        Parameters
        ----------
        name : str
            The table's name, such as "orbits".

        Returns
        -------
        Table
            Its columns, with their units and meanings.

        Raises
        ------
        QueryError
            If the catalog has no such table.

        Examples
        --------
        >>> import torusweep as ts
        >>> ts.open_catalog("earth-moon-periodic").table("orbits").column("state").shape
        (6,)
        """
        if not isinstance(name, str) or name not in self.tables:
            raise QueryError(f"{self.path} has no table {name!r}; {suggestion(name, self.tables)}")
        return self.tables[name]

    def count(self, table: str) -> int:
        """Count the rows of a table, without reading any.

        Parameters
        ----------
        table : str
            The table's name.

        Returns
        -------
        int
            The number of rows.

        Raises
        ------
        QueryError
            If the catalog has no such table.

        Examples
        --------
        >>> import torusweep as ts
        >>> ts.open_catalog("earth-moon-periodic").count("orbits")
        12600
        """
        arrays = self._contents.arrays[self.table(table).name]
        return next((array.length for array in arrays.values()), 0)

    def query(
        self,
        table: str,
        where: str | None = None,
        columns: Names | None = None,
        sort: Names | None = None,
        limit: int | None = None,
    ) -> xarray.Dataset:
        """Read the rows of a table that satisfy a condition.

        Parameters
        ----------
        table : str
            The table's name.
        where : str, optional
            A condition on the columns, such as ``"family == 'halo' and 3.0 < jacobi < 3.1"``. By default
            every row matches.
        columns : str or sequence of str, optional
            Column names, or expressions such as ``state[0]``, in a sequence or with commas between them. By
            default all but the ragged arrays.
        sort : str or sequence of str, optional
            The sort keys, written as `columns` are. Each ascends, or descends after a minus sign. NaN comes
            last, and ties keep the catalog's order.
        limit : int, optional
            The most rows to return, after sorting.

        Returns
        -------
        xarray.Dataset
            The rows, in memory, with their row numbers as the coordinate. Each variable has the attributes
            ``units`` and ``long_name``. The attribute ``matched`` counts the rows before `limit`.

        Raises
        ------
        QueryError
            If the table, a column, an expression or the limit is wrong.
        CatalogError
            If a chunk that the query needs is damaged.

        Examples
        --------
        >>> import torusweep as ts
        >>> catalog = ts.open_catalog("earth-moon-periodic")
        >>> halos = catalog.query("orbits", "family == 'halo' and point == 2", sort="-period", limit=2)
        >>> [round(float(days), 1) for days in halos["period_days"]]
        [14.8, 14.8]
        """
        import xarray  # slow to import, and the command line does without it

        schema = self.table(table)
        if columns is None:
            columns = [column.name for column in schema.stored_columns]
        wanted = split_names(columns)
        ragged_arrays = {array.column.name: array for array in schema.ragged if array.column.name in wanted}
        names = [name for name in wanted if name not in ragged_arrays]
        for array in ragged_arrays.values():
            names += [array.start, *array.count]
        described = {name: self.describe(table, name) for name in names}

        selection = self.select(table, where, sort, limit)
        values = self.read(table, selection.rows, names)
        entries = {name: self.parts(table, array, values) for name, array in ragged_arrays.items()}
        for array in ragged_arrays.values():  # the starts now point into the result
            lengths = array.lengths(values)
            values[array.start] = np.cumsum(lengths) - lengths

        dimension = schema.dimension
        variables = {name: _variable(dimension, column, values[name]) for name, column in described.items()}
        for name, array in ragged_arrays.items():
            variables[name] = _variable(array.dimension, array.column, entries[name])
        variables[dimension] = _variable(dimension, schema.column(dimension), selection.rows)
        return xarray.Dataset(variables, attrs={"table": table, "matched": selection.matched})

    def select(
        self, table: str, where: str | None = None, sort: Names | None = None, limit: int | None = None
    ) -> Selection:
        """Find the numbers of the rows that `query` would return, reading only what the search needs.

        Parameters
        ----------
        table : str
            The table's name.
        where : str, optional
            A condition on the columns. By default every row matches.
        sort : str or sequence of str, optional
            The sort keys. Each ascends, or descends after a minus sign.
        limit : int, optional
            The most rows to select, after sorting.

        Returns
        -------
        Selection
            The row numbers as ``rows``, and the count before `limit` as ``matched``.

        Raises
        ------
        QueryError
            If the table, an expression or the limit is wrong.

        Examples
        --------
        >>> import torusweep as ts
        >>> selection = ts.open_catalog("earth-moon-periodic").select("orbits", "family_id == 1", limit=3)
        >>> selection.rows.tolist(), selection.matched
        ([300, 301, 302], 300)
        """
        schema = self.table(table)
        arrays = self._contents.arrays[table]

        def read_span(name: str, start: int, stop: int) -> np.ndarray:
            return arrays[name].read(start, stop)

        return select(schema, self.count(table), read_span, where, sort, limit)

    def describe(self, table: str, name: str) -> Column:
        """Look up the unit, the type and the meaning of a column or of an expression.

        Parameters
        ----------
        table : str
            The table's name.
        name : str
            A column's name, one of its aliases, or an expression such as ``state[0]``.

        Returns
        -------
        Column
            The stored column. An expression gives one that is named "expression" and has the unit "1".

        Raises
        ------
        QueryError
            If the table, the column or the expression is wrong.

        Examples
        --------
        >>> import torusweep as ts
        >>> ts.open_catalog("earth-moon-periodic").describe("orbits", "period_days").units
        'days'
        """
        schema = self.table(table)
        if _names_a_column(schema, name):
            return schema.column(name)
        expression = parse_expression(name, schema, "columns")
        return Column("expression", name, dtype=_DTYPES[expression.kind])

    def read(self, table: str, rows: np.ndarray | Sequence[int], columns: Names) -> Rows:
        """Read some columns of some rows as plain arrays.

        Parameters
        ----------
        table : str
            The table's name.
        rows : array_like of int
            Row numbers in any order, such as `select` gives.
        columns : str or sequence of str
            Column names, aliases or expressions. A ragged array is read by `row` or `parts` instead.

        Returns
        -------
        dict of str to ndarray
            The values under the names asked for, with one entry for each of `rows`.

        Raises
        ------
        QueryError
            If the table, a row or a column is wrong.
        CatalogError
            If a chunk that holds these rows is damaged.

        Examples
        --------
        >>> import torusweep as ts
        >>> values = ts.open_catalog("earth-moon-periodic").read("orbits", [0, 1], "jacobi, state")
        >>> values["jacobi"].shape, values["state"].shape
        ((2,), (2, 6))
        """
        schema = self.table(table)
        arrays = self._contents.arrays[table]
        numbers = self._row_numbers(table, rows)

        def values(name: str) -> np.ndarray:
            if _names_a_column(schema, name):
                stored = schema.column(name).name
                return numbers if stored == schema.dimension else arrays[stored].take(numbers)
            expression = parse_expression(name, schema, "columns")
            return expression({needed: values(needed) for needed in (schema.dimension, *expression.columns)})

        return {name: values(name) for name in split_names(columns)}

    def batches(self, table: str, rows: np.ndarray | Sequence[int], names: Names) -> Iterator[Rows]:
        """Read what `read` would, a batch at a time, so that a table of any size fits in memory.

        Parameters
        ----------
        table : str
            The table's name.
        rows : array_like of int
            Row numbers in any order, such as `select` gives.
        names : str or sequence of str
            Column names, aliases or expressions.

        Yields
        ------
        dict of str to ndarray
            The columns of up to 16,384 rows. With no rows there is one empty batch.

        Raises
        ------
        QueryError
            If the table, a row or a column is wrong.

        Examples
        --------
        >>> import torusweep as ts
        >>> catalog = ts.open_catalog("earth-moon-periodic")
        >>> rows = catalog.select("orbits").rows
        >>> sum(len(batch["period"]) for batch in catalog.batches("orbits", rows, ["period"]))
        12600
        """
        names = split_names(names)
        numbers = self._row_numbers(table, rows)
        values_per_row = sum(math.prod(self.describe(table, name).shape) for name in names)
        rows_per_read = max(_MAX_VALUES_READ // max(values_per_row, 1), 1)
        for start in range(0, max(len(numbers), 1), rows_per_read):
            wanted = numbers[start : start + rows_per_read]
            values = self.read(table, wanted, names)
            for first in range(0, max(len(wanted), 1), _MAX_BATCH_ROWS):
                yield {name: column[first : first + _MAX_BATCH_ROWS] for name, column in values.items()}

    def row(self, table: str, index: int) -> dict[str, Any]:
        """Read all of one row, with its part of each ragged array.

        Parameters
        ----------
        table : str
            The table's name.
        index : int
            The row's number, from 0.

        Returns
        -------
        dict
            The values by column: Python's own scalars, and NumPy arrays.

        Raises
        ------
        QueryError
            If there is no such table or row.

        Examples
        --------
        >>> import torusweep as ts
        >>> row = ts.open_catalog("earth-moon-periodic").row("orbits", 1)
        >>> row["family"], round(row["period"], 4)
        ('lyapunov', 2.6918)
        """
        schema = self.table(table)
        if not isinstance(index, Integral) or not 0 <= int(index) < self.count(table):
            raise self._no_such_row(table, index)
        values = self.read(table, [int(index)], [column.name for column in schema.stored_columns])
        row = {name: value.item() if value.ndim == 1 else value[0] for name, value in values.items()}
        return row | {ragged.column.name: self.parts(table, ragged, values) for ragged in schema.ragged}

    def parts(self, table: str, ragged: Ragged, rows: Rows) -> np.ndarray:
        """Read the entries of a ragged array that some rows own.

        Parameters
        ----------
        table : str
            The table's name.
        ragged : Ragged
            One of that table's ragged arrays.
        rows : dict of str to ndarray
            The rows, as `read` gives them, with at least the array's start and count columns.

        Returns
        -------
        ndarray
            The entries of one row after another. ``ragged.lengths(rows)`` tells where to split them.

        Raises
        ------
        QueryError
            If there is no such table.

        Examples
        --------
        >>> import torusweep as ts
        >>> catalog = ts.open_catalog("l2-quasi-halo")
        >>> nodes = catalog.table("tori").ragged[0]
        >>> rows = catalog.read("tori", [0, 1], [nodes.start, *nodes.count])
        >>> len(catalog.parts("tori", nodes, rows)) == int(nodes.lengths(rows).sum())
        True
        """
        array = self._contents.arrays[self.table(table).name][ragged.column.name]
        lengths = ragged.lengths(rows)
        starts_in_result = np.cumsum(lengths) - lengths
        shifts = rows[ragged.start] - starts_in_result
        return array.take(np.repeat(shifts, lengths) + np.arange(lengths.sum()))

    def damage(self) -> list[str]:
        """Read the whole catalog, and list the files that are missing or not as they were written.

        Returns
        -------
        list of str
            One line for each damaged file. It is empty for a sound catalog.

        Examples
        --------
        >>> import torusweep as ts
        >>> ts.open_catalog("planar-connections").damage()
        []
        """
        problems = []
        claimed = self._store.get(CLAIM_KEY) is not None
        for path, expected in self._contents.nodes().items():
            data = self._store.get(f"{path}/zarr.json")
            if data is None:
                problems.append(f"{path}/zarr.json is missing")
            elif not _same_metadata(data, expected, claimed=claimed):
                problems.append(f"{path}/zarr.json was altered")
        for array in self._contents.all_arrays():
            for chunk in range(len(array.checksums)):
                try:
                    array.checked_bytes(chunk)
                except CatalogError as error:
                    problems.append(str(error))
        return problems

    def drop_caches(self) -> None:
        """Free the chunk that each column keeps from its latest read, about 1 MiB a column."""
        for array in self._contents.all_arrays():
            array.drop_cache()

    def _row_numbers(self, table: str, rows: np.ndarray | Sequence[int]) -> np.ndarray:
        """Check that `rows` are rows of the table, and return them as an array."""
        numbers = np.asarray(rows)
        if numbers.shape == (0,):
            return np.empty(0, np.int64)
        if numbers.ndim != 1 or numbers.dtype.kind not in "iu":
            raise QueryError("rows must be a sequence of whole numbers, such as `select` gives")
        for extreme in (numbers.min(), numbers.max()):
            if not 0 <= extreme < self.count(table):
                raise self._no_such_row(table, extreme)
        return numbers

    def _no_such_row(self, table: str, index: object) -> QueryError:
        count = self.count(table)
        extent = f"its rows are 0 to {count - 1}" if count else "it is empty"
        return QueryError(f"{table} has no row {index}; {extent}")


def _names_a_column(schema: Table, name: object) -> bool:
    """Tell the name of a column, right or wrong, from an expression."""
    return isinstance(name, str) and (name in schema.by_name or name.isidentifier())


def _variable(
    dimension: str, column: Column, data: np.ndarray
) -> tuple[tuple[str, ...], np.ndarray, dict[str, str]]:
    """Give a column the form from which xarray makes a variable."""
    dims = (dimension, *(name for name, _ in column.dims))
    return dims, data, {"long_name": column.long_name, "units": column.units}


def _same_metadata(data: bytes, expected: dict[str, Any], *, claimed: bool) -> bool:
    """Compare a node's `zarr.json` with the root's copy of it.

    Under a writer's claim, an array's file may already be its successor's, with other chunk keys.
    """
    try:
        found = json.loads(data)
        if found == expected:
            return True
        return claimed and found["chunk_key_encoding"] != expected["chunk_key_encoding"]
    except (LookupError, TypeError, ValueError):
        return False
