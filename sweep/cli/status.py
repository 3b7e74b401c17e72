"""`torusweep status`: how far a run has come, and what its catalog holds."""

from collections import Counter
from typing import TYPE_CHECKING, Annotated

import typer

from torusweep.cli.summaries import MAX_REASON_LENGTH, MAX_REASONS, holdings
from torusweep.errors import CatalogError
from torusweep.wording import aligned, counted, duration, printable

if TYPE_CHECKING:
    from torusweep.cluster.queues import Job
    from torusweep.surveys.execution.progress import Progress

_COUNTS = ("total", "computed", "reused", "failed")


def status(catalog: Annotated[str, typer.Argument(metavar="CATALOG", help="The catalog's folder.")]) -> None:
    """Show the progress of a run, from any shell."""
    from torusweep.atlas.contents import failed_tasks
    from torusweep.catalogs.reader import Catalog
    from torusweep.surveys.execution.status import status as read_status

    progress = read_status(catalog)
    jobs = _jobs(catalog)
    for line in jobs:
        print(printable(line))
    if progress:
        _print_progress(progress, catalog, has_jobs=bool(jobs))
    try:
        opened = Catalog(catalog)
    except CatalogError:
        if not jobs and (progress is None or progress.state == "finished"):
            raise
        print("There is no catalog yet.")
        return
    earlier = " of an earlier run" if progress and progress.state != "finished" else ""
    print(f"The catalog{earlier} holds {holdings(opened)}.")
    failed = failed_tasks(opened)
    if failed.number:
        print(f"It is incomplete: {counted(failed.number, 'task')} failed; query its table `{failed.table}`.")


def _print_progress(progress: "Progress", catalog: str, *, has_jobs: bool) -> None:
    from torusweep.atlas.workspace import workspace_of
    from torusweep.surveys.execution.display import describe

    verb = "running for" if progress.running else f"{progress.state} after"
    print(printable(f"{progress.survey}: {verb} {duration(progress.seconds)}; {describe(progress)}"))
    rows = [[name, *(f"{stage[key]:,}" for key in _COUNTS)] for name, stage in progress.stages.items()]
    print(aligned([["stage", *_COUNTS], *rows], numeric=range(1, 1 + len(_COUNTS))))
    for line in progress.code_changes:
        print(printable(line))
    reasons = Counter(reason for _, reason in workspace_of(catalog).read_failed_attempts().values())
    for reason, count in reasons.most_common(MAX_REASONS):
        print(printable(f"Failed at least once, {counted(count, 'task')}: {reason[:MAX_REASON_LENGTH]}"))
    if progress.state == "stopped":
        print(printable(f"Cause: {progress.message}"))
    if progress.state in ("stopped", "interrupted"):
        print("Its next job resumes it." if has_jobs else "Run the same command again to resume.")


def _jobs(catalog: str) -> list[str]:
    """Give a line for the driver's job and one for the workers', where there are any."""
    from torusweep.atlas.workspace import workspace_of
    from torusweep.cluster.errors import ClusterError
    from torusweep.cluster.queues import queues_of

    workspace = workspace_of(catalog)
    lines = []
    for queue in queues_of(workspace):
        try:
            jobs = queue.jobs()
        except ClusterError as error:
            return [f"The state of its jobs is not known: {error}"]
        if not jobs:
            continue
        if queue.role == "driver":
            lines.append(f"Driver: job {jobs[0].id}, {_job_state(jobs[0])}")
        else:
            states = Counter(map(_job_state, jobs))
            lines.append("Worker jobs: " + ", ".join(f"{count} {state}" for state, count in states.items()))
    if not lines and workspace.batch_kind and workspace.read_status() is None:
        if workspace.stop_file.exists():
            return ["The survey was cancelled before it began."]
        return [f"The driver's job ended before it began the survey; see {workspace.job_logs}"]
    return lines


def _job_state(job: "Job") -> str:
    if job.running:
        return "running"
    return f"queued ({job.reason})" if job.reason else "queued"
