"""`torusweep status`: how far a run has come, and what its catalog holds."""

from typing import Annotated

import typer

from torusweep.surveys.wording import aligned, counted, duration, printable

_COUNTS = ("total", "computed", "reused", "failed")


def status(catalog: Annotated[str, typer.Argument(metavar="CATALOG", help="The catalog's folder.")]) -> None:
    """Show the progress of a run, from any shell."""
    from torusweep.catalogs.errors import CatalogError
    from torusweep.catalogs.reader import Catalog
    from torusweep.surveys.display import describe
    from torusweep.surveys.status import status as read_status

    progress = read_status(catalog)
    if progress:
        verb = "running for" if progress.running else f"{progress.state} after"
        print(printable(f"{progress.survey}: {verb} {duration(progress.seconds)}; {describe(progress)}"))
        rows = [[name, *(f"{stage[key]:,}" for key in _COUNTS)] for name, stage in progress.stages.items()]
        print(aligned([["stage", *_COUNTS], *rows], numeric=range(1, 5)))
        if progress.state == "stopped":
            print(printable(f"Cause: {progress.message}"))
        if progress.state in ("stopped", "interrupted"):
            print("Run the same command again to resume.")
    try:
        opened = Catalog(catalog)
    except CatalogError:
        if progress is None or progress.state == "finished":
            raise
        print("There is no catalog yet.")
        return
    holds = ", ".join(f"{opened.count(name):,} {name}" for name in opened.tables if name != "failures")
    earlier = " of an earlier run" if progress and progress.state != "finished" else ""
    print(f"The catalog{earlier} holds {holds}.")
    if "failures" in opened.tables and (failed := opened.count("failures")):
        print(f"It is incomplete: {counted(failed, 'task')} failed; query its table `failures`.")
