"""A catalog's tables, the view with which each opens, and the numbers of one row."""

from typing import Any

import numpy as np

from torusweep.atlas.atlas import Atlas
from torusweep.catalogs.schema import Column, Table
from torusweep.explorer.downloads import choices
from torusweep.explorer.request import Reply, Request
from torusweep.plots.resonances import resonances_in_view

# The first of these that a table has is its view: x, y and colour.
_VIEWS = (
    ("omega0", "omega1", "jacobi"),
    ("flight_days", "periapsis_km", "jacobi"),
    ("flight_days", "dv_mps", "stage"),
    ("period", "jacobi", "stability"),
    ("theta0", "time", "manifold"),
)
_OPENS_ON = ("transfers", "connections", "tori", "orbits")


def catalog(atlas: Atlas, request: Request) -> Reply:
    filled = [name for name in atlas.tables if atlas.count(name)]
    # A few connections beside many tori are not what the catalog is about.
    main = max((name for name in _OPENS_ON if name in filled), key=atlas.count, default=None)
    names = sorted(atlas.tables, key=lambda name: (name != main, name not in filled))
    return Reply.of(
        {
            "name": atlas.name,
            "description": atlas.description,
            "tables": [_table(atlas.tables[name], atlas.count(name)) for name in names],
            "resonances": resonances_in_view((0, np.inf), (0, np.inf)),
        }
    )


def _table(table: Table, count: int) -> dict[str, Any]:
    columns = [
        {"name": name, "about": column.long_name, "text": column.dtype == "str"}
        for column in (*table.columns, table.column(table.dimension))
        for name in _entries(column)
    ]
    names = {column["name"] for column in columns}
    numbers = [name for name in table.summary if name in names and table.column(name).dtype != "str"]
    numbers += [str(column["name"]) for column in columns if not column["text"]] * 3
    view = next((view for view in _VIEWS if names.issuperset(view)), numbers[:3])
    return {"name": table.name, "count": count, "columns": columns, "view": view}


def _entries(column: Column) -> list[str]:
    """Each entry of a vector is a column of its own. A matrix has none."""
    if len(column.shape) == 1:
        return [f"{column.name}[{k}]" for k in range(column.shape[0])]
    return [] if column.shape else [column.name]


def row(atlas: Atlas, request: Request) -> Reply:
    table = atlas.table(request["table"])
    values = atlas.row(table.name, request.row)
    columns = sorted(table.columns, key=lambda column: column.name not in table.summary)
    return Reply.of(
        {
            "title": f"{table.dimension} {request.row}".replace("_", " "),
            "values": [
                [column.name, text, column.long_name]
                for column in columns
                if len(column.shape) < 2 and (text := _shown(values[column.name]))
            ],
            "downloads": choices(table.name),
        }
    )


def _shown(value: Any) -> str:
    """Nothing for what is missing."""
    if isinstance(value, np.ndarray):
        return ", ".join(filter(None, map(_shown, value.tolist())))
    if isinstance(value, float):
        return "" if np.isnan(value) else f"{value:.10g}"
    return str(value).lower() if isinstance(value, bool) else str(value)
