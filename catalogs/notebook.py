"""A catalog as HTML, for Jupyter. Everything that it stores is escaped."""

from collections.abc import Iterable, Mapping
from html import escape

from torusweep.catalogs.schema import Table


def catalog_html(name: str, description: str, tables: Iterable[Table], counts: Mapping[str, int]) -> str:
    parts = [f"<p><b>{escape(name)}</b> {escape(description)}</p>"]
    for table in tables:
        rows = [
            (column.name + "".join(f"[{n}]" for n in column.shape), column.units, column.long_name)
            for column in (*table.columns, *(ragged.column for ragged in table.ragged))
        ]
        cells = (
            "".join(
                f'<td style="text-align: left">{escape("" if text == "1" else text)}</td>' for text in row
            )
            for row in rows
        )
        size = f"{counts[table.name]:,} row" + "s" * (counts[table.name] != 1)
        parts.append(
            f"<details><summary><code>{escape(table.name)}</code>: {size}</summary>"
            f"<table>{''.join(f'<tr>{row}</tr>' for row in cells)}</table></details>"
        )
    # MathJax would typeset text between dollar signs.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'
