"""`torusweep status`: how far a run has come, and what its catalog holds."""

from collections import Counter
from typing import Annotated

import typer

from torusweep.wording import aligned, counted, duration, printable

_COUNTS = ("total", "computed", "reused", "failed")


def status(catalog: Annotated[str, typer.Argument(metavar="CATALOG", help="The catalog's folder.")]) -> None:
    """Show the progress of a run, from any shell."""
    from torusweep.atlas.workspace import workspace_of
    from torusweep.catalogs.errors import CatalogError
    from torusweep.catalogs.reader import Catalog
    from torusweep.surveys.execution.display import describe
    from torusweep.surveys.execution.status import status as read_status

    progress, jobs = read_status(catalog), _jobs(catalog)
    for line in jobs:
        print(printable(line))
    if progress:
        verb = "running for" if progress.running else f"{progress.state} after"
        print(printable(f"{progress.survey}: {verb} {duration(progress.seconds)}; {describe(progress)}"))
        rows = [[name, *(f"{stage[key]:,}" for key in _COUNTS)] for name, stage in progress.stages.items()]
        print(aligned([["stage", *_COUNTS], *rows], numeric=range(1, 5)))
        for line in progress.code_changes:
            print(printable(line))
        reasons = Counter(reason for _, reason in workspace_of(catalog).read_strikes().values())
        for reason, count in reasons.most_common(5):
            print(printable(f"Failed at least once, {counted(count, 'task')}: {reason[:200]}"))
        if progress.state == "stopped":
            print(printable(f"Cause: {progress.message}"))
        if progress.state in ("stopped", "interrupted"):
            print("Its next job resumes it." if jobs else "Run the same command again to resume.")
    try:
        opened = Catalog(catalog)
    except CatalogError:
        if not jobs and (progress is None or progress.state == "finished"):
            raise
        print("There is no catalog yet.")
        return
    holds = ", ".join(f"{name} ({opened.count(name):,})" for name in opened.tables if name != "failures")
    earlier = " of an earlier run" if progress and progress.state != "finished" else ""
    print(f"The catalog{earlier} holds {holds}.")
    if "failures" in opened.tables and (failed := opened.count("failures")):
        print(f"It is incomplete: {counted(failed, 'task')} failed; query its table `failures`.")


def _jobs(catalog: str) -> list[str]:
    """A line for the driver's job and one for the workers', where there are any."""
    from torusweep.atlas.workspace import workspace_of
    from torusweep.cluster.errors import ClusterError
    from torusweep.cluster.queues import queues_of

    workspace, lines = workspace_of(catalog), []
    for queue in queues_of(workspace):
        try:
            jobs = queue.jobs()
        except ClusterError as error:
            return [f"The state of its jobs is not known: {error}"]
        states = Counter(
            "running" if j.running else "queued" + f" ({j.reason})" * bool(j.reason) for j in jobs
        )
        if jobs and queue.role == "driver":
            lines.append(f"Driver: job {jobs[0].id}, {next(iter(states))}")
        elif jobs:
            lines.append("Worker jobs: " + ", ".join(f"{count} {state}" for state, count in states.items()))
    if not lines and workspace.batch_kind and workspace.read_status() is None:
        if workspace.stop_file.exists():
            return ["The survey was cancelled before it began."]
        return [f"The driver's job ended before it began the survey; see {workspace.job_logs}"]
    return lines
