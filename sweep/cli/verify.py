"""`torusweep verify`: check a catalog's files, integrate its rows again, and recompute their columns."""

import math
import shlex
import sys
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated

import typer

from torusweep.errors import InputError

if TYPE_CHECKING:
    from torusweep.atlas.verify import Compared, Measured, Verification
    from torusweep.records.checks.audit import Mismatch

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
    """Check a catalog's files, and the trajectories and columns of a sample. Exits with 1 on a failure."""
    if every_row and sample is not None:
        raise InputError("give --all or --sample, not both")

    from dask.system import CPU_COUNT
    from rich.console import Console
    from rich.progress import Progress

    from torusweep.atlas import verify as checks
    from torusweep.records.claims import CHECKS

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
    unchecked = dict(result.unchecked)
    for name, compared in result.columns.items():
        measured = result.tables.get(name)
        print(*_report(name, measured, compared), sep="\n")
        # Rows with no trajectory to integrate still have their columns checked.
        unchecked[name] = unchecked.get(name, 0) + (measured.matched if measured else 0) - compared.matched
    if counts := ", ".join(f"{count:,} of {name}" for name, count in unchecked.items() if count):
        print(f"rows that cannot be checked: {counts}")
    if mendable := [name for name in result.columns if CHECKS[name].recomputable and _is_stale(result, name)]:
        print(
            f"to compute the derived columns of {' and '.join(mendable)} again from their stored states, "
            f"run: torusweep recompute {shlex.quote(catalog)} -o NEW"
        )
    print("passed" if result.passed else "FAILED")
    if not result.passed:
        raise typer.Exit(1)


def _is_stale(result: "Verification", table: str) -> bool:
    """Whether a row has a wrong column though its trajectory is sound."""
    measured = result.tables[table]
    broken = measured.rows[measured.failed]
    return any(mismatch.row not in broken for mismatch in result.columns[table].mismatches)


def _report(name: str, measured: "Measured | None", compared: "Compared") -> Iterator[str]:
    if not len(compared.rows):
        yield f"{name}: no rows to check"
        return
    problems = [(mismatch.row, _described(mismatch)) for mismatch in compared.mismatches]
    worst = ""
    if measured and len(measured.rows):
        place = measured.errors.argmax()
        worst = (
            f"; worst {measured.measure} {measured.errors[place]:.2e} "
            f"(row {measured.rows[place]}, tolerance {measured.tolerances[place]:g})"
        )
        for place in measured.failed.nonzero()[0]:
            error = measured.errors[place]
            problem = f"{measured.measure} {error:.3e} exceeds {measured.tolerances[place]:g}"
            problems.insert(
                0, (measured.rows[place], problem if math.isfinite(error) else "cannot be integrated")
            )
    failed = {row for row, _ in problems}
    yield f"{name}: {len(compared.rows):,} of {compared.matched:,} checked, {len(failed):,} failed{worst}"
    for row, problem in sorted(problems, key=lambda each: each[0]):
        yield f"  {name} row {row}: {problem}"


def _described(mismatch: "Mismatch") -> str:
    if mismatch.remark:
        return mismatch.remark
    column = mismatch.column if mismatch.component is None else f"{mismatch.column}[{mismatch.component}]"
    if not isinstance(mismatch.stored, float):
        return f"{column} is stored as {mismatch.stored!r}, and recomputed as {mismatch.recomputed!r}"
    return (
        f"{column} is stored as {mismatch.stored:.10g}, and recomputed as {mismatch.recomputed:.10g} "
        f"(tolerance {mismatch.tolerance:.2g})"
    )
