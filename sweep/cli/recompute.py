"""`torusweep recompute`: a catalog's derived columns, as this version measures them."""

import sys
from typing import Annotated

import typer

from torusweep.cli.options import CatalogArgument, WorkersOption
from torusweep.wording import counted, printable


def recompute(
    catalog: CatalogArgument,
    output: Annotated[
        str, typer.Option("--output", "-o", metavar="CATALOG", help="What to write; it may be the input.")
    ],
    workers: WorkersOption = None,
) -> None:
    """Measure a catalog's orbits and tori again from their stored states. Rows keep their numbers."""
    from rich.console import Console
    from rich.progress import Progress

    from torusweep.atlas import recomputing

    with Progress(console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty()) as bar:
        task = bar.add_task("measuring", total=None)
        changed = recomputing.recompute(
            catalog,
            output,
            workers=workers,
            progress=lambda done, total: bar.update(task, completed=done, total=total),
        )
    print(printable(f"Wrote {output}. {counted(len(changed), 'column')} changed."))
    for column, rows in changed.items():
        print(f"  {column}: {counted(rows, 'row')}")
