"""Writing a catalog as a stream of rows."""

from collections.abc import Iterable, Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from torusweep.catalogs.errors import CatalogError
from torusweep.catalogs.schema import Column, Rows, Table
from torusweep.catalogs.storage.arrays import ArrayWriter
from torusweep.catalogs.storage.destination import FolderDestination, check_destination
from torusweep.catalogs.storage.metadata import Contents, write_contents
from torusweep.catalogs.storage.prefix import PrefixDestination
from torusweep.catalogs.storage.store import Location, is_url
from torusweep.catalogs.wording import suggestion

__all__ = ["CatalogWriter", "check_destination", "complete_rows"]

#: By a column's type, the NumPy kinds of array that it takes.
_ACCEPTED_KINDS = {"float64": "fiu", "int64": "iu", "bool": "b", "str": "UOT"}


class CatalogWriter:
    """A writer that builds a catalog aside, in bounded memory. Nothing at `path` changes until `commit`.

    The bytes depend only on the rows and their order. In a folder, the caller keeps other writers away.

        with CatalogWriter(path, tables, attributes) as writer:
            writer.append("tori", rows)
            writer.commit()
    """

    def __init__(self, path: Location, tables: Iterable[Table], attributes: Mapping[str, Any]) -> None:
        check_destination(path)
        self._destination = PrefixDestination(str(path)) if is_url(path) else FolderDestination(path)
        self.path = self._destination.root
        self._contents = Contents.empty(self._destination.store, tables, attributes)
        self._writers: dict[str, dict[str, ArrayWriter]] | None = None

    def __enter__(self) -> Self:
        separator = self._destination.open()
        for array in self._contents.all_arrays():
            array.use_separator(separator)
        self._writers = {
            table: {name: ArrayWriter(array) for name, array in arrays.items()}
            for table, arrays in self._contents.arrays.items()
        }
        return self

    def __exit__(self, *exception: object) -> None:
        self._writers = None
        self._destination.close()

    def append(self, table_name: str, rows: Rows) -> None:
        """Add a batch of rows. Missing columns are filled, and a refused batch adds nothing."""
        tables = self._open_writers()
        if table_name not in tables:
            raise CatalogError(f"there is no table {table_name!r}; {suggestion(table_name, tables)}")
        table = self._contents.tables[table_name]
        writers = tables[table_name]
        batch = complete_rows(table, rows)
        for ragged in table.ragged:
            lengths = ragged.lengths(batch)
            batch[ragged.start] = writers[ragged.column.name].length + np.cumsum(lengths) - lengths
        self._writers = None  # a write that fails leaves columns of unequal length, never to be committed
        for name, values in batch.items():
            writers[name].append(values)
        self._writers = tables

    def commit(self) -> None:
        """Finish the catalog, and put it in the place of the old one."""
        tables = self._open_writers()
        self._writers = None
        for writers in tables.values():
            for writer in writers.values():
                writer.finish()
        write_contents(self._destination.store, self._contents)
        self._destination.install()

    def _open_writers(self) -> dict[str, dict[str, ArrayWriter]]:
        if self._writers is None:
            raise CatalogError(f"the writer of {self.path} is not open: use it in a `with` block, once")
        return self._writers


def complete_rows(table: Table, rows: Mapping[str, Any]) -> Rows:
    """Check rows against their table, and return them with every column present and of its stored type."""
    columns = {column.name: column for column in table.stored_columns}
    names = [*columns, *(ragged.column.name for ragged in table.ragged)]
    for name in rows.keys() - names:
        raise CatalogError(f"{table.name} has no column {name!r}; {suggestion(name, names)}")
    count = next((len(rows[name]) for name in columns if name in rows and np.ndim(rows[name])), 0)
    batch = {name: _conform(table, column, rows.get(name), count) for name, column in columns.items()}
    for ragged in table.ragged:
        name = ragged.column.name
        batch[name] = _conform(table, ragged.column, rows.get(name), int(ragged.lengths(batch).sum()))
    return batch


def _conform(table: Table, column: Column, given: ArrayLike | None, count: int) -> np.ndarray:
    if given is None:
        return column.missing(count)
    values = np.asarray(given)
    shape = (count, *column.shape)
    if count == values.size == 0:
        return column.missing(0)
    if values.shape != shape:
        raise CatalogError(f"{table.name}.{column.name} has the shape {values.shape}, not {shape}")
    if values.dtype.kind not in _ACCEPTED_KINDS[column.dtype] or _has_objects_besides_text(values):
        raise CatalogError(f"{table.name}.{column.name} holds {column.dtype}, not {values.dtype}")
    return values.astype(column.numpy_dtype, copy=False)


def _has_objects_besides_text(values: np.ndarray) -> bool:
    if values.dtype != object:
        return False
    return not all(issubclass(kind, str) for kind in set(map(type, values.flat)))
