"""Tables and their columns. A catalog stores its schema, so reading needs no other knowledge."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from torusweep.catalogs.errors import CatalogError, QueryError
from torusweep.catalogs.wording import suggestion

FORMAT_VERSION = 1

#: A batch of rows, by column. A ragged array is concatenated under its own name.
Rows = dict[str, np.ndarray]

NAME_PATTERN = r"[A-Za-z_][A-Za-z0-9_]*(?:\.[A-Za-z0-9_]+)*"
_FILL_VALUES = {"float64": math.nan, "int64": -1, "bool": False, "str": ""}


def _check_name(name: str) -> None:
    # Names become file names, and a stored schema may come from anywhere.
    if not re.fullmatch(NAME_PATTERN, name) or name == "zarr.json":
        raise CatalogError(f"{name!r} cannot name a table or a column; use letters, digits and underscores")


@dataclass(frozen=True)
class Column:
    """One variable of a table.

    `dims` are its trailing dimensions, as (name, size). `refers_to` names the table whose row
    numbers it holds, with -1 for none. Queries accept each of `aliases` in place of its name.
    """

    name: str
    long_name: str
    units: str = "1"
    dtype: str = "float64"
    dims: tuple[tuple[str, int], ...] = ()
    refers_to: str | None = None
    aliases: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        _check_name(self.name)
        if self.dtype not in _FILL_VALUES:
            hint = suggestion(str(self.dtype), _FILL_VALUES)
            raise CatalogError(f"column {self.name!r} has the unknown type {self.dtype!r}; {hint}")
        if self.refers_to and self.dtype != "int64":
            raise CatalogError(f"column {self.name!r} holds row numbers, so its type must be int64")
        if any(size < 1 for size in self.shape):
            raise CatalogError(f"column {self.name!r} has an empty dimension")

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of one row's value."""
        return tuple(size for _, size in self.dims)

    @property
    def fill_value(self) -> Any:
        """What stands for a missing value."""
        return _FILL_VALUES[self.dtype]

    @property
    def numpy_dtype(self) -> np.dtype:
        return np.dtype(object if self.dtype == "str" else self.dtype)

    def missing(self, count: int) -> np.ndarray:
        """`count` rows of missing values."""
        return np.full((count, *self.shape), self.fill_value, self.numpy_dtype)


@dataclass(frozen=True)
class Ragged:
    """An array along `dimension`. A row owns the product of its `count` columns, from `start` on."""

    column: Column
    dimension: str
    start: str
    count: tuple[str, ...]

    def lengths(self, rows: Mapping[str, Any]) -> np.ndarray:
        """How many entries each row owns: none where a count is missing."""
        return np.prod([np.maximum(rows[name], 0) for name in self.count], axis=0, dtype=np.int64)


@dataclass(frozen=True)
class Table:
    """Columns along one dimension. `summary` names those to print by default; empty means all scalars."""

    name: str
    dimension: str
    columns: tuple[Column, ...]
    ragged: tuple[Ragged, ...] = ()
    summary: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        _check_name(self.name)
        arrays = [*self.stored_columns, *(ragged.column for ragged in self.ragged)]
        names = [name for column in arrays for name in (column.name, *column.aliases)]
        names += [self.dimension, *{ragged.dimension for ragged in self.ragged}]
        # A dimension that is given two sizes counts twice.
        names += [name for name, _ in {dim for column in arrays for dim in column.dims}]
        for name in names:
            if names.count(name) > 1:
                raise CatalogError(f"table {self.name!r} uses the name {name!r} for two different things")
        for name in (*self.summary, *(name for ragged in self.ragged for name in ragged.count)):
            self.column(name)

    @cached_property
    def stored_columns(self) -> tuple[Column, ...]:
        """`columns`, then the start columns that the writer makes."""
        declared = {column.name for column in self.columns}
        starts = {
            ragged.start: Column(ragged.start, f"index of the row's first {ragged.dimension}", dtype="int64")
            for ragged in self.ragged
            if ragged.start not in declared
        }
        return (*self.columns, *starts.values())

    @cached_property
    def by_name(self) -> dict[str, Column]:
        """What a query may name: the row number, the columns and their aliases."""
        columns = (Column(self.dimension, "row number", dtype="int64"), *self.stored_columns)
        return {name: column for column in columns for name in (column.name, *column.aliases)}

    def column(self, name: str) -> Column:
        """The column with this name or alias."""
        if name in self.by_name:
            return self.by_name[name]
        if any(ragged.column.name == name for ragged in self.ragged):
            raise QueryError(f"{name!r} differs in length from row to row; read it with Catalog.row")
        raise QueryError(f"{self.name} has no column {name!r}; {suggestion(name, self.by_name)}")

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "Table":
        """The inverse of `dataclasses.asdict`, after a trip through JSON."""
        ragged = tuple(
            Ragged(_column_from_json(r["column"]), r["dimension"], r["start"], tuple(r["count"]))
            for r in stored["ragged"]
        )
        columns = tuple(map(_column_from_json, stored["columns"]))
        return cls(stored["name"], stored["dimension"], columns, ragged, tuple(stored["summary"]))


def _column_from_json(stored: Mapping[str, Any]) -> Column:
    plain = {key: stored[key] for key in ("name", "long_name", "units", "dtype", "refers_to")}
    dims = tuple((name, size) for name, size in stored["dims"])
    return Column(**plain, dims=dims, aliases=tuple(stored["aliases"]))
