"""`torusweep query`: rows of a catalog, as a table, CSV or JSON."""

import math
import shutil
import sys
from collections.abc import Iterator
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    import numpy as np

    from torusweep.catalogs.reader import Catalog
    from torusweep.catalogs.schema import Rows, Table

_TERMINAL_ROWS = 40
_VALUES_READ, _ROWS_PRINTED = 2**22, 2**14  # at a time, which bounds the memory


class Format(StrEnum):
    table = "table"
    csv = "csv"
    json = "json"


def query(
    catalog: Annotated[str, typer.Argument(metavar="CATALOG", help="The catalog's folder or URL.")],
    table: Annotated[str, typer.Argument(metavar="TABLE", help="Such as orbits, tori or branches.")],
    where: Annotated[
        str | None, typer.Option(metavar="EXPR", help='Such as "perilune_km > 3000 and stability < 2".')
    ] = None,
    columns: Annotated[str | None, typer.Option(metavar="A,B", help="The columns to print, or all.")] = None,
    sort: Annotated[str | None, typer.Option(metavar="A", help="Ascending; -A descends.")] = None,
    limit: Annotated[int | None, typer.Option(metavar="N", help="Print at most this many rows.")] = None,
    output_format: Annotated[
        Format, typer.Option("--format", case_sensitive=False, help="csv and json keep every digit.")
    ] = Format.table,
) -> None:
    """Print the rows of a table that meet a condition."""
    from torusweep.catalogs import formats
    from torusweep.catalogs.reader import Catalog
    from torusweep.catalogs.selection import split_names

    opened = Catalog(catalog)
    schema = opened.table(table)
    names = split_names(columns or ())
    everything = names == ["all"] or (not names and output_format != Format.table)
    if everything:
        names = [schema.dimension, *(column.name for column in schema.stored_columns)]
    for name in names:
        opened.describe(table, name)

    on_terminal = output_format == Format.table and sys.stdout.isatty()
    shortened = on_terminal and limit is None
    selection = opened.select(table, where, sort, _TERMINAL_ROWS if shortened else limit)
    if output_format == Format.table:
        names = [schema.dimension, *(names or [*_summary(schema), *selection.columns])]

    batches = _batches(opened, table, selection.rows, list(dict.fromkeys(names)))
    if output_format == Format.table:
        formats.write_table(batches, sys.stdout, shutil.get_terminal_size().columns if on_terminal else None)
    else:
        (formats.write_csv if output_format == Format.csv else formats.write_json)(batches, sys.stdout)
    sys.stdout.flush()

    report = f"{selection.matched:,} of {opened.count(table):,} rows matched"
    if len(selection.rows) < selection.matched:
        report += f"; the first {len(selection.rows):,} are shown" + " (--limit N shows more)" * shortened
    print(report, file=sys.stderr)


def _summary(table: "Table") -> list[str]:
    return list(table.summary) or [column.name for column in table.columns if not column.dims]


def _batches(catalog: "Catalog", table: str, rows: "np.ndarray", names: list[str]) -> Iterator["Rows"]:
    step = max(_VALUES_READ // sum(math.prod(catalog.describe(table, name).shape) for name in names), 1)
    for start in range(0, max(len(rows), 1), step):
        wanted = rows[start : start + step]
        values = catalog.read(table, wanted, names)
        for first in range(0, max(len(wanted), 1), _ROWS_PRINTED):
            yield {name: column[first : first + _ROWS_PRINTED] for name, column in values.items()}
