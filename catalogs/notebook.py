"""A catalog as HTML, for Jupyter. Everything that it stores is escaped."""

from collections.abc import Iterable, Mapping
from html import escape

from torusweep.catalogs.schema import Column, Table


def catalog_html(name: str, description: str, tables: Iterable[Table], counts: Mapping[str, int]) -> str:
    """Render a catalog as a heading, and a list of columns for each table that unfolds on a click."""
    heading = f"<p><b>{escape(name)}</b> {escape(description)}</p>"
    sections = "".join(_table_html(table, counts[table.name]) for table in tables)
    # MathJax would typeset text between dollar signs.
    return f'<div class="tex2jax_ignore mathjax_ignore">{heading}{sections}</div>'


def _table_html(table: Table, count: int) -> str:
    columns = (*table.columns, *(ragged.column for ragged in table.ragged))
    size = "1 row" if count == 1 else f"{count:,} rows"
    return (
        f"<details><summary><code>{escape(table.name)}</code>: {size}</summary>"
        f"<table>{''.join(map(_column_html, columns))}</table></details>"
    )


def _column_html(column: Column) -> str:
    name = column.name + "".join(f"[{size}]" for size in column.shape)
    units = "" if column.units == "1" else column.units
    cells = (f'<td style="text-align: left">{escape(text)}</td>' for text in (name, units, column.long_name))
    return f"<tr>{''.join(cells)}</tr>"
