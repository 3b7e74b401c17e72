"""Reading and querying a catalog."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np

from torusweep.catalogs.bundled import bundled_catalog
from torusweep.catalogs.errors import CatalogError, QueryError
from torusweep.catalogs.notebook import catalog_html
from torusweep.catalogs.query.selection import Names, Selection, select, split_names
from torusweep.catalogs.query.where import CONDITION, NUMBER, TEXT, parse_expression
from torusweep.catalogs.schema import Column, Ragged, Rows, Table
from torusweep.catalogs.storage.metadata import read_contents
from torusweep.catalogs.storage.remote import CLAIM_KEY
from torusweep.catalogs.storage.store import Location, catalog_name, open_store, path_or_url
from torusweep.catalogs.wording import suggestion

if TYPE_CHECKING:
    import xarray

_DTYPES = {NUMBER: "float64", TEXT: "str", CONDITION: "bool"}
_VALUES_READ, _BATCH_ROWS = 2**22, 2**14  # at a time, which bounds the memory


class Catalog:
    """A finished catalog. Opening reads only its metadata, and every chunk is checked as it is read."""

    def __init__(self, path: Location) -> None:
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
        """That of the survey which made it."""
        return str(self.attributes.get("survey", {}).get("description", ""))

    def _repr_html_(self) -> str:
        counts = {name: self.count(name) for name in self.tables}
        return catalog_html(self.name, self.description, self.tables.values(), counts)

    def table(self, name: str) -> Table:
        if name not in self.tables:
            raise QueryError(f"{self.path} has no table {name!r}; {suggestion(str(name), self.tables)}")
        return self.tables[name]

    def count(self, table: str) -> int:
        """The number of rows."""
        return next((array.length for array in self._contents.arrays[self.table(table).name].values()), 0)

    def query(
        self,
        table: str,
        where: str | None = None,
        columns: Names | None = None,
        sort: Names | None = None,
        limit: int | None = None,
    ) -> xarray.Dataset:
        """The matching rows, in memory, with their row numbers as the coordinate.

        `columns` defaults to all but the ragged arrays. Each `sort` key ascends, or descends after a
        minus sign; NaN comes last, and ties keep the catalog's order. The attribute `matched` counts
        the rows before `limit`.
        """
        import xarray  # slow to import, and the command line does without it

        schema = self.table(table)
        names = [c.name for c in schema.stored_columns] if columns is None else split_names(columns)
        ragged = [r for r in schema.ragged if r.column.name in names]
        names = [name for name in names if all(name != r.column.name for r in ragged)]
        names += [name for r in ragged for name in (r.start, *r.count)]
        described = {name: self.describe(table, name) for name in names}
        selection = self.select(table, where, sort, limit)
        values = self.read(table, selection.rows, names)

        def variable(dimension: str, column: Column, data: np.ndarray) -> tuple[Any, ...]:
            dims = (dimension, *(name for name, _ in column.dims))
            return dims, data, {"long_name": column.long_name, "units": column.units}

        variables = {
            r.column.name: variable(r.dimension, r.column, self.parts(table, r, values)) for r in ragged
        }
        for r in ragged:  # the starts now point into the result
            values[r.start] = np.cumsum(r.lengths(values)) - r.lengths(values)
        variables = {n: variable(schema.dimension, c, values[n]) for n, c in described.items()} | variables
        variables[schema.dimension] = variable(
            schema.dimension, schema.column(schema.dimension), selection.rows
        )
        return xarray.Dataset(variables, attrs={"table": table, "matched": selection.matched})

    def select(
        self, table: str, where: str | None = None, sort: Names | None = None, limit: int | None = None
    ) -> Selection:
        """The row numbers that `query` would return."""
        schema = self.table(table)
        arrays = self._contents.arrays[table]
        return select(
            schema, self.count(table), lambda name, *span: arrays[name].read(*span), where, sort, limit
        )

    def describe(self, table: str, name: str) -> Column:
        """The column that a name, an alias or an expression such as `state[0]` gives."""
        schema = self.table(table)
        if name in schema.by_name or name.isidentifier():
            return schema.column(name)
        return Column("expression", name, dtype=_DTYPES[parse_expression(name, schema, "columns").kind])

    def read(self, table: str, rows: np.ndarray, columns: Names) -> Rows:
        """Plain arrays for the row numbers that `select` gave, under the names asked for."""
        schema = self.table(table)
        arrays = self._contents.arrays[table]

        def values(name: str) -> np.ndarray:
            if name in schema.by_name or name.isidentifier():
                stored = schema.column(name).name
                return rows if stored == schema.dimension else arrays[stored].take(rows)
            expression = parse_expression(name, schema, "columns")
            return expression({needed: values(needed) for needed in (schema.dimension, *expression.columns)})

        return {name: values(name) for name in split_names(columns)}

    def batches(self, table: str, rows: np.ndarray, names: list[str]) -> Iterator[Rows]:
        """What `read` gives, in pieces. No rows give one empty piece."""
        step = max(_VALUES_READ // sum(math.prod(self.describe(table, name).shape) for name in names), 1)
        for start in range(0, max(len(rows), 1), step):
            wanted = rows[start : start + step]
            values = self.read(table, wanted, names)
            for first in range(0, max(len(wanted), 1), _BATCH_ROWS):
                yield {name: column[first : first + _BATCH_ROWS] for name, column in values.items()}

    def row(self, table: str, index: int) -> dict[str, Any]:
        """Every column of one row, and its part of each ragged array. Scalars are Python's own."""
        schema, count = self.table(table), self.count(table)
        if not isinstance(index, Integral) or not 0 <= int(index) < count:
            extent = f"its rows are 0 to {count - 1}" if count else "it is empty"
            raise QueryError(f"{table} has no row {index}; {extent}")
        values = self.read(table, np.array([int(index)]), [column.name for column in schema.stored_columns])
        row = {name: value.item() if value.ndim == 1 else value[0] for name, value in values.items()}
        return row | {ragged.column.name: self.parts(table, ragged, values) for ragged in schema.ragged}

    def damage(self) -> list[str]:
        """One line for each file that is missing or not as it was written. Reads the whole catalog."""
        problems = []
        claimed = self._store.get(CLAIM_KEY) is not None
        for path, expected in self._contents.nodes().items():
            data = self._store.get(f"{path}/zarr.json")
            if data is None or not _same_metadata(data, expected, claimed):
                problems.append(f"{path}/zarr.json {'is missing' if data is None else 'was altered'}")
        for array in self._contents.all_arrays():
            for chunk in range(len(array.checksums)):
                try:
                    array.checked_bytes(chunk)
                except CatalogError as error:
                    problems.append(str(error))
        return problems

    def drop_caches(self) -> None:
        """Free the chunk that each column keeps from its latest read."""
        for array in self._contents.all_arrays():
            array.drop_cache()

    def parts(self, table: str, ragged: Ragged, rows: Rows) -> np.ndarray:
        """The entries of a ragged array that these rows own, one row after another."""
        lengths = ragged.lengths(rows)
        shifts = rows[ragged.start] - (np.cumsum(lengths) - lengths)
        entries = np.repeat(shifts, lengths) + np.arange(lengths.sum())
        return self._contents.arrays[table][ragged.column.name].take(entries)


def _same_metadata(data: bytes, expected: dict[str, Any], claimed: bool) -> bool:
    """Under a writer's claim, an array's file may already be its successor's, with other chunk keys."""
    try:
        found, keys = json.loads(data), "chunk_key_encoding"
        return bool(found == expected or (claimed and found[keys] != expected[keys]))
    except (LookupError, TypeError, ValueError):
        return False
