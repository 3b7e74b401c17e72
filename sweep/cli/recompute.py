"""`torusweep recompute`: a catalog's derived columns, as this version measures them."""

from typing import Annotated

import typer

from torusweep.cli.options import CatalogArgument, WorkersOption
from torusweep.cli.progress import progress_bar
from torusweep.wording import counted, printable


def recompute(
    catalog: CatalogArgument,
    output: Annotated[
        str, typer.Option("--output", "-o", metavar="CATALOG", help="What to write; it may be the input.")
    ],
    workers: WorkersOption = None,
) -> None:
    """Measure a catalog's orbits and tori again from their stored states. Rows keep their numbers."""
    from torusweep.atlas import recomputing

    with progress_bar("measuring") as progress:
        changed = recomputing.recompute(catalog, output, workers=workers, progress=progress)
    print(printable(f"Wrote {output}. {counted(len(changed), 'column')} changed."))
    for column, rows in changed.items():
        print(f"  {column}: {counted(rows, 'row')}")
