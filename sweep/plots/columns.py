"""The rows and columns of a catalog that a figure shows, and their labels."""

import re

import numpy as np

from torusweep.catalogs.files.orbit_columns import STATE as STATE_COMPONENTS
from torusweep.catalogs.reader import Catalog
from torusweep.catalogs.schema import Column
from torusweep.errors import InputError
from torusweep.measures import labelled
from torusweep.plots.figures import typeset
from torusweep.records.columns import STATE


def selected_rows(catalog: Catalog, table: str, where: str | None, noun: str | None = None) -> np.ndarray:
    """Give the numbers of the rows that meet a condition. If none does, the error calls one a `noun`."""
    rows = catalog.select(table, where).rows
    if len(rows):
        return rows
    if not where:
        raise InputError(f"{catalog.path} holds no {table}")
    noun = noun or f"row of {table}"
    raise InputError(f"no {noun} meets {where!r}")


def read_column(catalog: Catalog, table: str, rows: np.ndarray, name: str) -> np.ndarray:
    """Read one column or expression, for some rows."""
    return catalog.read(table, rows, [name]).popitem()[1]


def scalar_column(catalog: Catalog, table: str, name: str, *, for_axis: bool = False) -> Column:
    """Describe a column or an expression. It must have one value a row, which for an axis must be a number."""
    column = catalog.describe(table, name)
    if column.dims:
        raise InputError(f"{name!r} holds several values; choose one, as in {name}[0]")
    if for_axis and column.dtype == "str":
        raise InputError(f"an axis needs numbers, and {name!r} is text")
    return column


def axis_label(catalog: Catalog, table: str, name: str) -> str:
    """Give the label and units of a column that can be an axis, or else an `InputError`."""
    scalar_column(catalog, table, name, for_axis=True)
    return color_label(catalog, table, name)


def color_label(catalog: Catalog, table: str, name: str) -> str:
    """Give the label and units of a column that can colour the rows, or else an `InputError`."""
    column = scalar_column(catalog, table, name)
    entry = re.fullmatch(r"(\w+)\[(\d+)\]", name)
    if entry is None:
        return typeset(labelled(column.long_name, column.units))
    vector = catalog.describe(table, entry[1])
    return typeset(labelled(_entry_label(vector, int(entry[2])), vector.units))


def _entry_label(vector: Column, index: int) -> str:
    """Name one entry of a vector, in the words of the vector's own label."""
    if vector.dims == STATE:
        return f"{vector.long_name}: {STATE_COMPONENTS[index]}"
    # A label such as "θ0 and θ1 of the step-off" names both of its entries.
    pair = re.fullmatch(r"(\S+) and (\S+)( of .*)", vector.long_name)
    if pair and vector.shape == (2,):
        return pair[1 + index] + pair[3]
    return f"{vector.long_name} [{index}]"


def model_label(catalog: Catalog, model_id: int) -> str:
    """Word the first setting in which a model differs from the catalog's others, or nothing if it is alone."""
    models = catalog.attributes["models"]
    for key, value in models[model_id].items():
        if any(other.get(key) != value for other in models):
            return f"{key} = {value:.6g}" if isinstance(value, float) else str(value)
    return ""
