"""`torusweep merge`: several catalogs become one."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated

import typer

from torusweep.cli.summaries import holdings
from torusweep.wording import counted, printable

if TYPE_CHECKING:
    from torusweep.catalogs.reader import Catalog


def merge(
    catalogs: Annotated[list[str], typer.Argument(metavar="CATALOG...", help="Folders or URLs.")],
    output: Annotated[
        str, typer.Option("--output", "-o", metavar="CATALOG", help="What to write; it may be an input.")
    ],
) -> None:
    """Join catalogs. A row that several hold appears once."""
    from torusweep.atlas import merge as merging
    from torusweep.atlas.contents import failed_tasks
    from torusweep.catalogs.reader import Catalog

    inputs = [Catalog(catalog) for catalog in catalogs]
    given = sum(map(_row_count, inputs))
    merged = merging.merge(inputs, output)
    print(printable(f"Wrote {merged.path}: {holdings(merged)}."))
    print(f"Left out {counted(given - _row_count(merged), 'repeated row')}.")
    model_count = len(merged.attributes["models"])
    if model_count > 1:
        print(f"It holds {model_count} models; the column `model_id` tells them apart.")
    for line in _mixed_tolerances(merged):
        print(line)
    failed = failed_tasks(merged)
    if failed.number:
        print(f"The inputs record {counted(failed.number, 'failed task')}; query the table `{failed.table}`.")


def _row_count(catalog: "Catalog") -> int:
    return sum(map(catalog.count, catalog.tables))


def _mixed_tolerances(catalog: "Catalog") -> Iterator[str]:
    """Give a line for each table whose rows were not all held to one tolerance."""
    for table, schema in catalog.tables.items():
        if "tolerance" in schema.by_name and catalog.count(table):
            ends = [catalog.select(table, sort=key, limit=1).rows for key in ("tolerance", "-tolerance")]
            least, greatest = (catalog.read(table, row, ["tolerance"])["tolerance"][0] for row in ends)
            if least < greatest:
                yield f"The column `tolerance` of {table} runs from {least:g} to {greatest:g}."
