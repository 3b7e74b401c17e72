"""The columns of a table, declared from quantities and filled by measuring them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from torusweep.catalogs.schema import Column, Rows, Table
from torusweep.errors import InputError
from torusweep.measures import Quantity, find_quantity, quantities_of

#: The values of one row, by column. A ragged column gives that row's part.
RowValues = Mapping[str, Any]

#: The trailing dimension of a column of states.
STATE = (("component", 6),)
#: The bound on a row's `error`, to which `verify` holds it.
TOLERANCE_COLUMN = Column("tolerance", "largest error allowed")


def column_of(quantity: Quantity, result: str) -> Column:
    """The column that stores a quantity of a kind of result."""
    return Column(
        quantity.name,
        quantity.label,
        quantity.units,
        quantity.dtype,
        quantity.dims,
        aliases=quantity.aliases,
        quantity_of=result,
    )


def quantity_columns(result: str, *names: str) -> tuple[Column, ...]:
    """The columns of some quantities of a kind of result, such as "orbit"."""
    return tuple(column_of(find_quantity(result, name), result) for name in names)


def reference(name: str, table: str, long_name: str) -> Column:
    """A column of row numbers in another table."""
    return Column(name, long_name, dtype="int64", refers_to=table)


def count(name: str, long_name: str) -> Column:
    """A column of whole numbers."""
    return Column(name, long_name, dtype="int64")


def text(name: str, long_name: str) -> Column:
    """A column of words."""
    return Column(name, long_name, dtype="str")


def quantity_in(table: Table, column: Column) -> Quantity | None:
    """The quantity that a column stores, if any. Unless the column says, it is one of the table's kind of result."""
    if column.quantity_of:
        return find_quantity(column.quantity_of, column.name)
    return quantities_of(table.dimension).get(column.name)


def measured_columns(table: Table, items: Sequence[Any]) -> Rows:
    """Each column of a table that is a measurable quantity, measured on these results."""
    rows = {}
    for column in table.columns:
        quantity = quantity_in(table, column)
        if quantity is None or quantity.measure is None:
            continue
        try:
            values = [quantity.measure(item) for item in items]
        except AttributeError as error:
            if table.dimension in quantity.of:
                raise
            raise InputError(
                f"{table.name}.{column.name} is a quantity of the {column.quantity_of}, and cannot be measured on "
                f"these results ({error}); declare it as a plain Column, and fill it in to_rows"
            ) from error
        rows[column.name] = _as_column(column, values)
    return rows


def _as_column(column: Column, values: Sequence[Any]) -> np.ndarray:
    if len(column.shape) == 1 and column.dtype == "float64":
        return padded(values, column.shape[0])
    return np.array(values, column.dtype).reshape(len(values), *column.shape)


def constant_columns(row_count: int, values: Mapping[str, Any]) -> Rows:
    """Columns that hold one value in every row."""
    return {name: np.full(row_count, value) for name, value in values.items()}


def one_row(values: Mapping[str, Any]) -> Rows:
    """A batch of one row with these values."""
    return {name: np.array([value]) for name, value in values.items()}


def padded(vectors: Sequence[Any], width: int) -> np.ndarray:
    """Vectors of different lengths as the rows of one array, filled out with NaN."""
    table = np.full((len(vectors), width), np.nan)
    for row, vector in zip(table, vectors, strict=True):
        row[: len(vector)] = vector[:width]
    return table
