"""A catalog's tables, the view with which each opens, and the numbers of one row."""

import numpy as np

from torusweep.atlas.atlas import Atlas
from torusweep.catalogs.schema import Column, Table
from torusweep.explorer.downloads import row_downloads
from torusweep.explorer.request import Reply, Request
from torusweep.plots.resonances import resonances_in_view
from torusweep.plots.views import scalar_entries, scatter_columns
from torusweep.records import all_records, find_record
from torusweep.records.columns import quantity_in


def catalog(atlas: Atlas, request: Request) -> Reply:
    """Describe the catalog and its tables. The page opens on the first, and the empty ones come last."""
    filled = [name for name in atlas.tables if atlas.count(name)]
    described = [name for name in filled if find_record(atlas.table(name))]
    main_results = [record.table.name for record in all_records() if record.is_main_result]
    # A few connections beside many tori are not what the catalog is about.
    opening = max((name for name in main_results if name in described), key=atlas.count, default=None)
    names = sorted(atlas.tables, key=lambda name: (name != opening, name not in filled))
    return Reply.of(
        {
            "name": atlas.name,
            "description": atlas.description,
            "tables": [_described(atlas.tables[name], atlas.count(name)) for name in names],
            "resonances": resonances_in_view((0, np.inf), (0, np.inf)),
        }
    )


def _described(table: Table, count: int) -> dict[str, object]:
    columns = [
        {"name": name, "about": _about(table, column), "text": column.dtype == "str"}
        for name, column in scalar_entries(table).items()
    ]
    return {"name": table.name, "count": count, "columns": columns, "view": scatter_columns(table)}


def _about(table: Table, column: Column) -> str:
    """Give a column's label, and below it the definition of its quantity if it is one."""
    record = find_record(table)
    # A catalog does not store whose quantity a column is, but the record's own table knows.
    declared = record.table.by_name.get(column.name, column) if record else column
    quantity = quantity_in(table, declared)
    return column.long_name if quantity is None else f"{column.long_name}\n{quantity.meaning}"


def row(atlas: Atlas, request: Request) -> Reply:
    """Give one row's values as text, those of the summary first. Matrices and missing values are left out."""
    table = atlas.table(request["table"])
    values = atlas.row(table.name, request.row)
    shown = []
    for column in sorted(table.columns, key=lambda column: column.name not in table.summary):
        text = _as_text(values[column.name]) if len(column.shape) < 2 else ""
        if text:
            shown.append([column.name, text, _about(table, column)])
    title = f"{table.dimension.replace('_', ' ')} {request.row}"
    return Reply.of({"title": title, "values": shown, "downloads": row_downloads(table)})


def _as_text(value: object) -> str:
    """Word a value or a vector. What is missing gives no text."""
    if isinstance(value, np.ndarray):
        entries = [_as_text(entry) for entry in value.tolist()]
        return ", ".join(entry for entry in entries if entry)
    if isinstance(value, float):
        return "" if np.isnan(value) else f"{value:.10g}"
    if isinstance(value, bool):
        return str(value).lower()
    return str(value)
