"""`torusweep merge`: several catalogs become one."""

from typing import Annotated

import typer

from torusweep.wording import counted, printable


def merge(
    catalogs: Annotated[list[str], typer.Argument(metavar="CATALOG...", help="Folders or URLs.")],
    output: Annotated[
        str, typer.Option("--output", "-o", metavar="CATALOG", help="What to write; it may be an input.")
    ],
) -> None:
    """Join catalogs. A row that several hold appears once."""
    from torusweep.atlas import merge as merging
    from torusweep.catalogs.reader import Catalog

    inputs = [Catalog(catalog) for catalog in catalogs]
    given = sum(catalog.count(table) for catalog in inputs for table in catalog.tables)
    merged = merging.merge(inputs, output)
    counts = {table: merged.count(table) for table in merged.tables}
    holds = ", ".join(f"{table} ({count:,})" for table, count in counts.items() if table != "failures")
    print(printable(f"Wrote {merged.path}: {holds}."))
    print(f"Left out {counted(given - sum(counts.values()), 'repeated row')}.")
    if (models := len(merged.attributes["models"])) > 1:
        print(f"It holds {models} models; the column `model_id` tells them apart.")
    for table, schema in merged.tables.items():
        if "tolerance" in schema.by_name and counts[table]:
            ends = [merged.select(table, sort=key, limit=1).rows for key in ("tolerance", "-tolerance")]
            least, most = (merged.read(table, row, ["tolerance"])["tolerance"][0] for row in ends)
            if least < most:
                print(f"The column `tolerance` of {table} runs from {least:g} to {most:g}.")
    if counts.get("failures"):
        print(f"The inputs record {counted(counts['failures'], 'failed task')}; query the table `failures`.")
