"""`torusweep run`: a survey becomes a catalog."""

from __future__ import annotations

import os
import shlex
import signal
import sys
from collections import Counter
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated

import typer

from torusweep.cli.options import (
    PROFILE_HELP,
    OutputOption,
    RetriesOption,
    SetOption,
    SurveyArgument,
    TimeoutOption,
    WorkersOption,
)
from torusweep.cli.summaries import MAX_REASON_LENGTH, MAX_REASONS
from torusweep.cluster.errors import ClusterError
from torusweep.cluster.limits import Limits
from torusweep.wording import counted, duration, printable

if TYPE_CHECKING:
    from torusweep.surveys.execution.report import Report


def run(
    survey: SurveyArgument,
    output: OutputOption,
    workers: WorkersOption = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Use this running Dask cluster instead.")
    ] = None,
    cluster: Annotated[str | None, typer.Option(metavar="PROFILE", help=PROFILE_HELP)] = None,
    overrides: SetOption = None,
    retries: RetriesOption = Limits.retries,
    task_timeout: TimeoutOption = Limits.timeout,
) -> None:
    """Compute a survey and write its catalog. Running again resumes."""
    from torusweep.surveys.execution import engine

    # A batch system or a closed terminal stops a run as cleanly as Ctrl-C does.
    for number in (signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) == signal.SIG_DFL:
            signal.signal(number, signal.default_int_handler)
    try:
        report = engine.run(
            survey,
            output,
            scheduler,
            workers=workers,
            cluster=cluster,
            overrides=overrides,
            retries=retries,
            task_timeout=task_timeout,
        )
    except KeyboardInterrupt:
        print("Interrupted. Finished tasks are kept; run the same command to resume.", file=sys.stderr)
        raise
    except ClusterError as error:
        raise ClusterError(f"{error}. Finished tasks are kept; run again to resume.") from None
    print_report(report)
    raise typer.Exit(0 if report.ok else 1)


def print_report(report: Report) -> None:
    """Print what a run wrote, what failed, and the commands to try next."""
    for line in (*_results(report), *_failures(report), "", "Try next:", *_next_steps(report)):
        print(printable(line))


def _results(report: Report) -> Iterator[str]:
    from torusweep.catalogs.reader import Catalog

    rows = ", ".join(f"{table} {count:,}" for table, count in report.rows.items())
    yield f"Wrote {report.path} in {duration(report.seconds)}. Rows: {rows}."
    computed = counted(report.computed, "task")
    yield f"{computed} computed, {report.reused:,} reused, {len(report.failures):,} failed."
    yield from report.code_changes
    catalog = Catalog(report.path)
    for stage in report.survey.stages:
        yield from (f"  {stage.name}: {line}" for line in stage.cls.summarize(catalog, stage.name))
    unscaled = [model for model in report.survey.models if not model.has_length]
    if unscaled:
        yield f"  kilometres and days are NaN for {counted(len(unscaled), 'model')}; set model.system or length_km"
    for name in report.idle_stages:
        yield f"  {name}: no task, since no source row was left for it"


def _failures(report: Report) -> Iterator[str]:
    from torusweep.atlas.workspace import workspace_of

    if report.ok:
        return
    yield ""
    yield "The catalog is incomplete. Running again retries only the failed tasks."
    reasons = Counter((failure.stage, failure.reason) for failure in report.failures)
    for (stage, reason), count in reasons.most_common(MAX_REASONS):
        yield f"  {stage}: {counted(count, 'task')}: {reason[:MAX_REASON_LENGTH]}"
    if len(reasons) > MAX_REASONS:
        yield f"  and {counted(len(reasons) - MAX_REASONS, 'other reason')}"
    yield f"Tracebacks are in {workspace_of(report.path).log}"


def _next_steps(report: Report) -> Iterator[str]:
    from torusweep.plots.views import default_table

    path = os.path.expanduser(report.path)  # noqa: PTH111 (a Path would spoil a URL)
    if path.startswith("-"):  # or it would be taken for an option
        path = f"./{path}"
    commands = []
    if not report.ok:
        commands.append(["query", path, report.failures_table])
    filled = {table: count for table, count in report.rows.items() if count}
    if filled:
        largest = max(filled, key=filled.__getitem__)
        commands.append(["query", path, largest, "--limit", "10"])
    if default_table(filled) is not None:
        commands.append(["plot", path])
    commands.append(["verify", path])
    return (f"  torusweep {shlex.join(command)}" for command in commands)
