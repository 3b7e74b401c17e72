"""`torusweep query`: rows of a catalog, as a table, CSV or JSON."""

import shutil
import sys
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer

from torusweep.cli.options import CatalogArgument, LimitOption, SortOption, TableArgument, WhereOption

if TYPE_CHECKING:
    from torusweep.catalogs.schema import Table

# About a screenful, which is all that a terminal is shown without --limit.
_TERMINAL_ROWS = 40


class Format(StrEnum):
    """How the rows are printed."""

    table = "table"
    csv = "csv"
    json = "json"


def query(
    catalog: CatalogArgument,
    table: TableArgument,
    where: WhereOption = None,
    columns: Annotated[str | None, typer.Option(metavar="A,B", help="The columns to print, or all.")] = None,
    sort: SortOption = None,
    limit: LimitOption = None,
    output_format: Annotated[
        Format, typer.Option("--format", case_sensitive=False, help="csv and json keep every digit.")
    ] = Format.table,
) -> None:
    """Print the rows of a table that meet a condition."""
    from torusweep.atlas.remeasuring import OUTDATED_TABLES, is_outdated
    from torusweep.catalogs.files import formats
    from torusweep.catalogs.query.selection import split_names
    from torusweep.catalogs.reader import Catalog

    opened = Catalog(catalog)
    schema = opened.table(table)
    names = split_names(columns or ())
    is_for_reading = output_format == Format.table
    if names == ["all"] or not (names or is_for_reading):
        names = [schema.dimension, *(column.name for column in schema.stored_columns)]
    for name in names:
        opened.describe(table, name)  # a wrong name is refused before the rows are searched

    on_terminal = is_for_reading and sys.stdout.isatty()
    shortened = on_terminal and limit is None
    selection = opened.select(table, where, sort, _TERMINAL_ROWS if shortened else limit)
    if is_for_reading:
        names = names or [*_summary(schema), *selection.columns]
        names = [schema.dimension, *names]

    batches = opened.batches(table, selection.rows, list(dict.fromkeys(names)))
    if is_for_reading:
        width = shutil.get_terminal_size().columns if on_terminal else None
        formats.write_table(batches, sys.stdout, width)
    elif output_format == Format.csv:
        formats.write_csv(batches, sys.stdout)
    else:
        formats.write_json(batches, sys.stdout)
    sys.stdout.flush()

    report = f"{selection.matched:,} of {opened.count(table):,} rows matched"
    if len(selection.rows) < selection.matched:
        report += f"; the first {len(selection.rows):,} are shown"
        if shortened:
            report += " (--limit N shows more)"
    print(report, file=sys.stderr)
    if table in OUTDATED_TABLES and is_outdated(opened.attributes):
        print(
            "Release 0.1.0 wrote these rows, and measured some columns wrongly; `torusweep recompute` mends them.",
            file=sys.stderr,
        )


def _summary(table: "Table") -> list[str]:
    return list(table.summary) or [column.name for column in table.columns if not column.dims]
