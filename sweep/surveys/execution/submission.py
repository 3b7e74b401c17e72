"""A survey whose driver is itself a batch job, and stopping a survey from another shell."""

import json
import os
import time
from collections.abc import Iterator
from typing import Any

from torusweep.atlas.workspace import workspace_of
from torusweep.catalogs.storage.store import Location, is_url, local_path
from torusweep.catalogs.writer import check_destination
from torusweep.cluster.batch import worker_script
from torusweep.cluster.errors import ClusterError, WorkspaceError
from torusweep.cluster.limits import Limits
from torusweep.cluster.profile import Profile
from torusweep.cluster.queues import Queue, queues_of
from torusweep.cluster.scripts import job_script
from torusweep.cluster.workspace import Workspace
from torusweep.errors import InputError
from torusweep.surveys.execution.engine import check_limits
from torusweep.surveys.spec.document import Overrides, SurveyLike
from torusweep.surveys.spec.plan import plan
from torusweep.surveys.spec.profiles import ProfileLike, load_profile

_STOP_SECONDS = 30


def submit(
    survey: SurveyLike,
    catalog: Location,
    cluster: ProfileLike,
    *,
    overrides: Overrides | None = None,
    retries: int = Limits.retries,
    task_timeout: float | None = Limits.timeout,
    dry_run: bool = False,
) -> str:
    """Put a survey's driver in the queue, and return the job's id; with `dry_run`, return the scripts instead.

    The survey and the profile are copied, so later edits to their files change nothing.
    """
    check_limits(retries, task_timeout)
    profile, planned = load_profile(cluster), plan(survey, overrides)
    check_destination(catalog)
    planned.survey.check_output(catalog)
    workspace = workspace_of(catalog)
    workspace.check()
    script = _driver_script(profile, workspace)
    if dry_run:
        workers = worker_script(profile, workspace, workspace.path / "private-XXXXXXXX")
        return f"# The driver's job\n{script}\n# Each worker job, which the driver submits\n{workers}"
    queue = Queue(profile.kind, workspace, "driver")
    queue.jobs()  # without a scheduler, this fails before any folder is made
    with workspace.locked():
        if waiting := queue.jobs():
            raise WorkspaceError(
                f"job {waiting[0].id} is already queued for {catalog}; wait for it or cancel it"
            )
        request = {
            "survey": planned.survey.document.data,
            "catalog": os.fspath(catalog if is_url(catalog) else local_path(catalog).resolve()),
            "profile": profile.model_dump(exclude_none=True),
            "limits": {"retries": retries, "task_timeout": task_timeout},
            "script": script,
        }
        write_request(workspace, request)
        (workspace.path / "status.json").unlink(missing_ok=True)
        return queue.submit(script)


def write_request(workspace: Workspace, request: dict[str, Any]) -> None:
    draft = workspace.path / "request.tmp"
    draft.write_text(json.dumps(request))
    draft.replace(workspace.path / "request.json")


def _driver_script(profile: Profile, workspace: Workspace) -> str:
    name = Queue(profile.kind, workspace, "driver").name
    request = str(workspace.path / "request.json")
    return job_script(profile.for_driver(), name, workspace.job_logs, "torusweep.surveys.driver", [request])


def cancel(catalog: Location) -> list[str]:
    """Stop the run that writes this catalog, and its jobs alone. Finished tasks are kept. What was stopped."""
    workspace = workspace_of(catalog)
    workspace.check()
    if not workspace.path.is_dir():
        raise InputError(f"no run has written to {catalog}")
    stopped = ["the run"] if workspace.is_locked() else []
    workspace.stop_file.touch()
    deadline = time.monotonic() + _STOP_SECONDS
    while True:
        # Again and again, since a driver may be replacing its workers or itself at this very moment.
        jobs = list(_cancel_jobs(workspace))
        stopped += [job for job in jobs if job not in stopped]
        if not jobs and not workspace.is_locked():
            return stopped
        if time.monotonic() > deadline:
            raise ClusterError(f"the run was told to stop, but has not done so after {_STOP_SECONDS} s")
        time.sleep(0.5)


def _cancel_jobs(workspace: Workspace) -> Iterator[str]:
    for queue in queues_of(workspace):
        jobs = queue.jobs()
        queue.cancel(jobs)
        yield from (f"{queue.role} job {job.id}" for job in jobs)
