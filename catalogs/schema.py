"""Tables and their columns. A catalog stores its schema, so reading needs no other knowledge."""

import math
import re
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any, Literal, get_args

import numpy as np

from torusweep.catalogs.errors import CatalogError, QueryError
from torusweep.catalogs.wording import suggestion

FORMAT_VERSION = 1

#: A batch of rows, by column. A ragged array is concatenated under its own name.
Rows = dict[str, np.ndarray]
#: The types that a column can have.
DataType = Literal["float64", "int64", "bool", "str"]

NAME_PATTERN = r"[A-Za-z_][A-Za-z0-9_]*(?:\.[A-Za-z0-9_]+)*"
_FILL_VALUES: dict[DataType, float | int | bool | str] = {
    "float64": math.nan,
    "int64": -1,
    "bool": False,
    "str": "",
}


def _check_name(name: str) -> None:
    # Names become file names, and a stored schema may come from anywhere.
    if not re.fullmatch(NAME_PATTERN, name) or name == "zarr.json":
        raise CatalogError(f"{name!r} cannot name a table or a column; use letters, digits and underscores")


@dataclass(frozen=True)
class Column:
    """One variable of a table, which has a value of a fixed shape in each row.

    Parameters
    ----------
    name : str
        Letters, digits and underscores, by which queries name it.
    long_name : str
        What it means, in words.
    units : str, default "1"
        Its unit, such as "km" or "days". "1" means nondimensional.
    dtype : {"float64", "int64", "bool", "str"}, default "float64"
        Its type.
    dims : tuple of (str, int), default ()
        The name and the size of each dimension of one row's value. A scalar has none.
    refers_to : str, optional
        The table whose row numbers it holds, with -1 for none. `dtype` must then be "int64".
    aliases : tuple of str, default ()
        Other names that queries accept for it.
    quantity_of : str, optional
        The kind of result, such as "orbit", whose quantity of this name fills it. Catalogs do not store this.

    Raises
    ------
    CatalogError
        If the name, the type or a dimension is not allowed.

    Examples
    --------
    >>> from torusweep.catalogs.schema import Column
    >>> position = Column("position_km", "position at perilune", "km", dims=(("axis", 3),))
    >>> position.shape
    (3,)
    """

    name: str
    long_name: str
    units: str = "1"
    dtype: DataType = "float64"
    dims: tuple[tuple[str, int], ...] = ()
    refers_to: str | None = None
    aliases: tuple[str, ...] = ()
    quantity_of: str | None = field(default=None, compare=False)

    def __post_init__(self) -> None:
        _check_name(self.name)
        if self.dtype not in _FILL_VALUES:
            hint = suggestion(self.dtype, get_args(DataType))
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
    def fill_value(self) -> float | int | bool | str:
        """The value that stands for a missing one: NaN, -1, False or empty text."""
        return _FILL_VALUES[self.dtype]

    @property
    def numpy_dtype(self) -> np.dtype:
        """The type of the column's arrays in memory, where text is held as objects."""
        return np.dtype(object if self.dtype == "str" else self.dtype)

    def missing(self, count: int) -> np.ndarray:
        """Make rows of missing values.

        Parameters
        ----------
        count : int
            The number of rows.

        Returns
        -------
        ndarray of shape (count, ...)
            An array of `fill_value`.
        """
        return np.full((count, *self.shape), self.fill_value, self.numpy_dtype)


@dataclass(frozen=True)
class Ragged:
    """An array of which each row of a table owns a different number of entries, such as a torus's nodes.

    The entries of all the rows are stored end to end.

    Parameters
    ----------
    column : Column
        The array's name and unit, and the shape of one entry.
    dimension : str
        The name of the axis along which the entries lie.
    start : str
        The name of the column that holds the index of each row's first entry. The writer fills it.
    count : tuple of str
        The integer columns whose product is the number of entries that a row owns.

    Examples
    --------
    >>> from torusweep.catalogs.schema import Column, Ragged
    >>> times = Ragged(Column("times", "time of a sample"), "sample", "first_sample", ("arcs", "per_arc"))
    >>> times.lengths({"arcs": [2, 3], "per_arc": [10, -1]}).tolist()
    [20, 0]
    """

    column: Column
    dimension: str
    start: str
    count: tuple[str, ...]

    def lengths(self, rows: Mapping[str, Any]) -> np.ndarray:
        """Count the entries that each row owns.

        Parameters
        ----------
        rows : mapping of str to array_like
            Rows by column, with at least the `count` columns.

        Returns
        -------
        ndarray of int
            One length for each row. It is 0 where a count is missing.
        """
        return np.prod([np.maximum(rows[name], 0) for name in self.count], axis=0, dtype=np.int64)


@dataclass(frozen=True)
class Table:
    """The schema of a table: columns that run along one dimension, and any ragged arrays.

    Parameters
    ----------
    name : str
        The table's name, by custom a plural such as "orbits".
    dimension : str
        The name of its row number, by custom the singular.
    columns : tuple of Column
        Its columns.
    ragged : tuple of Ragged, default ()
        Its arrays whose length differs from row to row.
    summary : tuple of str, default ()
        The columns that the command line prints by default. Empty means all the scalars.

    Raises
    ------
    CatalogError
        If one name is used for two things, or if `summary` or a ragged array names an unknown column.

    Examples
    --------
    >>> from torusweep.catalogs.schema import Column, Table
    >>> altitude = Column("altitude_km", "least altitude", "km", aliases=("height_km",))
    >>> Table("flybys", "flyby", (altitude,)).column("height_km").name
    'altitude_km'
    """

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
        sized_dimensions = {dim for column in arrays for dim in column.dims}
        names += [name for name, _ in sized_dimensions]
        for name in names:
            if names.count(name) > 1:
                raise CatalogError(f"table {self.name!r} uses the name {name!r} for two different things")
        count_columns = [name for ragged in self.ragged for name in ragged.count]
        for name in (*self.summary, *count_columns):
            self.column(name)  # which raises for an unknown one

    @cached_property
    def stored_columns(self) -> tuple[Column, ...]:
        """The declared columns, and then the start column that the writer makes for each ragged array."""
        declared = {column.name for column in self.columns}
        starts = {
            ragged.start: Column(ragged.start, f"index of the row's first {ragged.dimension}", dtype="int64")
            for ragged in self.ragged
            if ragged.start not in declared
        }
        return (*self.columns, *starts.values())

    @cached_property
    def by_name(self) -> dict[str, Column]:
        """The columns under every name that a query may use: the row number, their names and their aliases."""
        columns = (Column(self.dimension, "row number", dtype="int64"), *self.stored_columns)
        return {name: column for column in columns for name in (column.name, *column.aliases)}

    def column(self, name: str) -> Column:
        """Look up a column.

        Parameters
        ----------
        name : str
            Its name or one of its aliases. The table's `dimension` names the row number.

        Returns
        -------
        Column
            The column.

        Raises
        ------
        QueryError
            If there is no such column, or `name` is that of a ragged array.
        """
        if isinstance(name, str) and name in self.by_name:
            return self.by_name[name]
        if any(ragged.column.name == name for ragged in self.ragged):
            raise QueryError(f"{name!r} differs in length from row to row; read it with Catalog.row")
        raise QueryError(f"{self.name} has no column {name!r}; {suggestion(name, self.by_name)}")

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "Table":
        """Rebuild a table from the form in which a catalog stores its schema.

        Parameters
        ----------
        stored : mapping
            What `table_as_json` makes of a table, after a trip through JSON.

        Returns
        -------
        Table
            A table equal to the one that was stored.
        """
        ragged = tuple(map(_ragged_from_json, stored["ragged"]))
        columns = tuple(map(_column_from_json, stored["columns"]))
        return cls(stored["name"], stored["dimension"], columns, ragged, tuple(stored["summary"]))


def table_as_json(table: Table) -> dict[str, Any]:
    """Give the form in which a catalog stores a table's schema."""
    return asdict(table, dict_factory=_stored_fields)


def _stored_fields(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    return {name: value for name, value in pairs if name != "quantity_of"}


def _ragged_from_json(stored: Mapping[str, Any]) -> Ragged:
    column = _column_from_json(stored["column"])
    return Ragged(column, stored["dimension"], stored["start"], tuple(stored["count"]))


def _column_from_json(stored: Mapping[str, Any]) -> Column:
    scalars = {key: stored[key] for key in ("name", "long_name", "units", "dtype", "refers_to")}
    dims = tuple((name, size) for name, size in stored["dims"])
    return Column(**scalars, dims=dims, aliases=tuple(stored["aliases"]))
