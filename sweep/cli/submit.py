"""`torusweep submit` and `torusweep cancel`: a survey that runs with nobody logged in."""

import shlex
import sys
from typing import Annotated

import typer

from torusweep.cli.options import (
    PROFILE_HELP,
    OutputOption,
    RetriesOption,
    SetOption,
    SurveyArgument,
    TimeoutOption,
)
from torusweep.cluster.limits import Limits
from torusweep.wording import printable


def submit(
    survey: SurveyArgument,
    output: OutputOption,
    cluster: Annotated[str, typer.Option(metavar="PROFILE", help=PROFILE_HELP)],
    overrides: SetOption = None,
    retries: RetriesOption = Limits.retries,
    task_timeout: TimeoutOption = Limits.timeout,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Print the job scripts, and submit nothing.")
    ] = False,
) -> None:
    """Queue a survey's driver as a batch job, and print the job's id."""
    from torusweep.surveys.execution import submission

    job_id_or_scripts = submission.submit(
        survey,
        output,
        cluster,
        overrides=overrides,
        retries=retries,
        task_timeout=task_timeout,
        dry_run=dry_run,
    )
    print(job_id_or_scripts)
    if not dry_run:
        print(printable(f"Queued. Follow it with: torusweep status {shlex.quote(output)}"), file=sys.stderr)


def cancel(
    catalog: Annotated[str, typer.Argument(metavar="CATALOG", help="The catalog being written.")],
) -> None:
    """Stop a survey's run and its batch jobs. Finished tasks are kept."""
    from torusweep.surveys.execution import submission

    stopped = submission.cancel(catalog)
    print(f"Stopped {', '.join(stopped)}." if stopped else "Nothing is running or queued for this catalog.")
