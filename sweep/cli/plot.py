"""`torusweep plot`: a figure of a catalog, saved to a file."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from torusweep.cli.options import CatalogArgument
from torusweep.errors import InputError

_OPTIONS_OF_A_TABLE = "--kind, --color, --x, --y or --where"


class PlotCommand(TyperCommand):
    """Lists the kinds of figure in its own help, so that no other help has to load the records."""

    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        """Write the kinds below the options. The two types are click's, of which newer typers have a copy."""
        from torusweep.plots.views import view_kinds

        with formatter.section("Kinds"):
            formatter.write_text(", ".join(view_kinds()))


def plot(
    catalog: CatalogArgument,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="A .png, .pdf or .svg file.")
    ] = None,
    kind: Annotated[
        str | None,
        typer.Option(
            "--kind", metavar="KIND", help="One of those below. By default, one that suits the catalog."
        ),
    ] = None,
    color: Annotated[
        str | None, typer.Option("--color", "--colour", metavar="COLUMN", help="What colours the rows.")
    ] = None,
    x: Annotated[str | None, typer.Option("--x", metavar="COLUMN", help="The horizontal axis.")] = None,
    y: Annotated[str | None, typer.Option("--y", metavar="COLUMN", help="The vertical axis.")] = None,
    where: Annotated[str | None, typer.Option(metavar="EXPR", help="Draw only these rows.")] = None,
    table: Annotated[
        str | None, typer.Option("--table", metavar="TABLE", help="Draw this table, whichever it is.")
    ] = None,
    row: Annotated[
        int | None, typer.Option("--row", metavar="ROW", help="Draw this one row of --table in space.")
    ] = None,
    torus: Annotated[int | None, typer.Option(metavar="ROW", help="Draw this one torus in 3-D.")] = None,
    connection: Annotated[int | None, typer.Option(metavar="ROW", help="Draw this one connection.")] = None,
    near_miss: Annotated[int | None, typer.Option(metavar="ROW", help="Draw this one near miss.")] = None,
) -> None:
    """Draw a table of a catalog, or one of its rows, and print the file's path."""
    from torusweep.atlas.atlas import open_catalog
    from torusweep.plots.figures import save_figure
    from torusweep.plots.views import choose_view, given_options, plot_row

    atlas = open_catalog(catalog)
    options = given_options(x=x, y=y, color=color, where=where)
    # Each of these flags is named for the dimension of a table.
    shorthands = {"torus": torus, "connection": connection, "near_miss": near_miss}
    single = _single_row(table, row, shorthands, has_table_options=bool(options or kind))
    if single is None:
        view = choose_view(atlas, kind, table, options)
        path = _figure_path(output, atlas.name, *view.file_words(options))
        figure = view.plot(atlas, options)
    else:
        table, row = single
        path = _figure_path(output, atlas.name, _hyphenated(atlas.table(table).dimension), str(row))
        figure = plot_row(atlas, table, row)
    print(save_figure(figure, path))


def _single_row(
    table: str | None, row: int | None, shorthands: Mapping[str, int | None], *, has_table_options: bool
) -> tuple[str, int] | None:
    """Give the table and the row that the flags choose, or None if they choose no row."""
    from torusweep.records import all_records

    given = [(dimension, number) for dimension, number in shorthands.items() if number is not None]
    if given:
        dimension, number = given[0]
        flag = _hyphenated(dimension)
        if has_table_options or len(given) > 1:
            raise InputError(f"--{flag} draws one {flag}; it does not go with {_OPTIONS_OF_A_TABLE}")
        if table is not None or row is not None:
            raise InputError(f"--{flag} draws one {flag}; it does not go with --table or --row")
        tables = {record.table.dimension: record.table.name for record in all_records()}
        return tables[dimension], number
    if row is None:
        return None
    if table is None:
        raise InputError("--row needs --table")
    if has_table_options:
        raise InputError(f"--row draws one row; it does not go with {_OPTIONS_OF_A_TABLE}")
    return table, row


def _figure_path(output: Path | None, catalog_name: str, *words: str) -> Path:
    """Choose the file, and refuse one that cannot hold a figure before time is spent on drawing."""
    from torusweep.plots.figures import figure_format, file_stem

    path = output or Path(file_stem(catalog_name.removesuffix(".zarr"), *words) + ".png")
    figure_format(path)
    return path


def _hyphenated(name: str) -> str:
    return name.replace("_", "-")
