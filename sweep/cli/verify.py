"""`torusweep verify`: check a catalog's files, integrate its rows again, and recompute their columns."""

import math
import shlex
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated

import typer

from torusweep.cli.options import CatalogArgument
from torusweep.cli.progress import progress_bar
from torusweep.errors import InputError

if TYPE_CHECKING:
    from torusweep.atlas.verify import Compared, Measured, Verification
    from torusweep.records.checks.audit import Mismatch

_DEFAULT_SAMPLE = 100


def verify(
    catalog: CatalogArgument,
    sample: Annotated[
        int | None,
        typer.Option(metavar="N", help=f"Rows to check in each table; {_DEFAULT_SAMPLE} by default."),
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

    from torusweep.atlas.verify import verify as verify_catalog

    if sample is None and not every_row:
        sample = _DEFAULT_SAMPLE
    with progress_bar("verifying") as progress:
        result = verify_catalog(
            catalog,
            sample,
            table=table,
            where=where,
            seed=seed,
            workers=CPU_COUNT if workers is None else workers,
            progress=progress,
        )
    for line in _report(result, catalog):
        print(line)
    if not result.passed:
        raise typer.Exit(1)


def _report(result: "Verification", catalog: str) -> Iterator[str]:
    if result.damage:
        yield f"files: {len(result.damage):,} damaged, so no row was integrated"
        yield from (f"  {problem}" for problem in result.damage)
    else:
        yield "files: intact"
    for name, compared in result.columns.items():
        yield from _table_report(name, result.tables.get(name), compared)
    unchecked = [f"{count:,} of {name}" for name, count in _unchecked_counts(result).items() if count]
    if unchecked:
        yield f"rows that cannot be checked: {', '.join(unchecked)}"
    mendable = [name for name in result.columns if _is_recomputable(name) and _is_stale(result, name)]
    if mendable:
        yield (
            f"to compute the derived columns of {' and '.join(mendable)} again from their stored states, "
            f"run: torusweep recompute {shlex.quote(catalog)} -o NEW"
        )
    yield "passed" if result.passed else "FAILED"


def _unchecked_counts(result: "Verification") -> dict[str, int]:
    """Count the rows of which nothing is checked. One with no trajectory may still have its columns checked."""
    counts = dict(result.unchecked)
    for name, compared in result.columns.items():
        with_trajectory = result.tables[name].matched if name in result.tables else 0
        columns_only = compared.matched - with_trajectory
        counts[name] = counts.get(name, 0) - columns_only
    return counts


def _is_recomputable(table: str) -> bool:
    from torusweep.records import record_of

    check = record_of(table).check()
    return check is not None and check.recomputable


def _is_stale(result: "Verification", table: str) -> bool:
    """Tell whether a row has a wrong column though its trajectory is sound."""
    measured = result.tables[table]
    broken = measured.rows[measured.failed]
    return any(mismatch.row not in broken for mismatch in result.columns[table].mismatches)


def _table_report(name: str, measured: "Measured | None", compared: "Compared") -> Iterator[str]:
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
            if math.isfinite(error):
                problem = f"{measured.measure} {error:.3e} exceeds {measured.tolerances[place]:g}"
            else:
                problem = "cannot be integrated"
            problems.insert(0, (measured.rows[place], problem))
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
