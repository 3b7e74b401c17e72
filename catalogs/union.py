"""One schema that holds the rows of several catalogs."""

import json
import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from torusweep.catalogs.errors import CatalogError
from torusweep.catalogs.schema import Column, Table


def united_tables(tables: Iterable[Table]) -> dict[str, Table]:
    """Unite tables of the same name, with every column of each, in the order of first appearance."""
    united: dict[str, Table] = {}
    for table in tables:
        first = united.setdefault(table.name, table)
        if first.dimension != table.dimension:
            raise CatalogError(
                f"cannot merge: the inputs' tables {table.name!r} run along different dimensions"
            )
        columns = {column.name: column for column in first.columns}
        for column in table.columns:
            columns[column.name] = _widest(table, columns.get(column.name, column), column)
        ragged = {array.column.name: array for array in first.ragged}
        for array in table.ragged:
            known = ragged.setdefault(array.column.name, array)
            _widest(table, known.column, array.column)
            if (known.count, known.column.dtype) != (array.count, array.column.dtype):
                raise CatalogError(
                    f"cannot merge: the inputs lay out {table.name}.{array.column.name} differently"
                )
        united[table.name] = replace(first, columns=tuple(columns.values()), ragged=tuple(ragged.values()))
    return united


def _widest(table: Table, first: Column, second: Column) -> Column:
    """Choose a column that holds the values of both.

    A swept setting may be whole in one survey, and fractional or a word in another.
    """
    for trait in ("units", "dims", "refers_to"):
        one = getattr(first, trait)
        other = getattr(second, trait)
        if one != other:
            raise CatalogError(
                f"cannot merge: {table.name}.{first.name} has {trait} {one!r} in one input and {other!r} in another"
            )
    dtypes = {first.dtype, second.dtype}
    if len(dtypes) == 1:
        return first
    return replace(first, dtype="float64" if dtypes == {"int64", "float64"} else "str")


def converted(values: np.ndarray, column: Column) -> np.ndarray:
    """Convert values to the type of a united column. As text, a number is its JSON, and NaN is empty."""
    if column.dtype != "str" or values.dtype == object:
        return values.astype(column.numpy_dtype, copy=False)
    texts = ["" if math.isnan(value) else json.dumps(value) for value in values.ravel().tolist()]
    return np.array(texts, object).reshape(values.shape)
