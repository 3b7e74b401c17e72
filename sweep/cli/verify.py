"""`torusweep verify`: check a catalog's files, and integrate its rows again with scipy."""

import math
import sys
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated

import typer

from torusweep.errors import InputError

if TYPE_CHECKING:
    from torusweep.surveys.verify import Measured

_SAMPLE = 100


def verify(
    catalog: Annotated[str, typer.Argument(metavar="CATALOG", help="The catalog's folder or URL.")],
    sample: Annotated[
        int | None, typer.Option(metavar="N", help=f"Rows to check in each table; {_SAMPLE} by default.")
    ] = None,
    every_row: Annotated[bool, typer.Option("--all", help="Check every row.")] = False,
    where: Annotated[
        str | None, typer.Option(metavar="EXPR", help="Only these rows, in the tables with such columns.")
    ] = None,
    table: Annotated[str | None, typer.Option(metavar="NAME", help="Only this table.")] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="Another seed draws another sample.")] = 0,
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="Processes; one a core by default.")
    ] = None,
) -> None:
    """Check a catalog's files, and integrate a sample again with scipy. Exits with 1 on a failure."""
    if every_row and sample is not None:
        raise InputError("give --all or --sample, not both")

    from dask.system import CPU_COUNT
    from rich.console import Console
    from rich.progress import Progress

    from torusweep.surveys import verify as checks

    with Progress(console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty()) as bar:
        task = bar.add_task("verifying", total=None)
        result = checks.verify(
            catalog,
            _SAMPLE if sample is None and not every_row else sample,
            table=table,
            where=where,
            seed=seed,
            workers=CPU_COUNT if workers is None else workers,
            progress=lambda done, total: bar.update(task, completed=done, total=total),
        )
    print(
        f"files: {len(result.damage):,} damaged, so no row was integrated"
        if result.damage
        else "files: intact"
    )
    for problem in result.damage:
        print(f"  {problem}")
    for name, measured in result.tables.items():
        print(*_report(name, measured), sep="\n")
    if result.unchecked:
        counts = ", ".join(f"{count:,} of {name}" for name, count in result.unchecked.items())
        print(f"rows that cannot be checked: {counts}")
    print("passed" if result.passed else "FAILED")
    if not result.passed:
        raise typer.Exit(1)


def _report(name: str, measured: "Measured") -> Iterator[str]:
    if not len(measured.rows):
        yield f"{name}: no rows to check"
        return
    worst, failed = measured.errors.argmax(), measured.failed.nonzero()[0]
    yield (
        f"{name}: {len(measured.rows):,} of {measured.matched:,} checked, {len(failed):,} failed; "
        f"worst {measured.measure} {measured.errors[worst]:.2e} "
        f"(row {measured.rows[worst]}, tolerance {measured.tolerances[worst]:g})"
    )
    for place in failed:
        error = measured.errors[place]
        problem = f"{measured.measure} {error:.3e} exceeds {measured.tolerances[place]:g}"
        problem = problem if math.isfinite(error) else "cannot be integrated"
        yield f"  {name} row {measured.rows[place]}: {problem}"
