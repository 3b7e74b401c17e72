"""A survey whose driver is itself a batch job, and stopping a survey from another shell."""

import os
import time
from collections.abc import Iterator

from torusweep.atlas.workspace import workspace_of
from torusweep.catalogs.storage.store import Location, explaining_path, is_url, local_path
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

#: How long `cancel` waits for the run and its jobs to go. A run looks for the stop file twice a second.
_STOP_SECONDS = 30
_POLL_SECONDS = 0.5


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
    """Queue a survey as a batch job, which runs it and queues its own workers, so that you can log out.

    The survey and the profile are copied, so later edits to their files change nothing. Near its walltime
    the job queues a successor, which resumes.

    Parameters
    ----------
    survey : str, path-like or dict
        A TOML file, the name of a bundled survey, or the same tables as a dict.
    catalog : str or path-like
        The folder or the ``s3://`` URL to write. A catalog that is there is replaced, and nothing else ever is.
    cluster : str, path-like, dict or Profile
        The batch profile: a TOML file, its settings, or "slurm", "pbs", "sge" or "lsf" for a bundled one.
    overrides : dict or iterable of str, optional
        Changes to the survey, such as ``{"tori.count": 5}`` or ``["tori.count=5"]``.
    retries : int, default 2
        How many more times a task is tried if it raises, kills its worker or times out.
    task_timeout : float or None, default 3600
        The longest that one attempt at a task may take, in seconds. None sets no limit.
    dry_run : bool, default False
        Return the job scripts, and queue nothing.

    Returns
    -------
    str
        The id of the job; or, with `dry_run`, the scripts of the driver and of a worker.

    Raises
    ------
    InputError
        If the survey, the profile or the catalog's path is wrong.
    torusweep.cluster.errors.WorkspaceError
        If another run or a queued job has this catalog.
    ClusterError
        If the batch system is missing, or refuses the job.

    Examples
    --------
    >>> import torusweep as ts
    >>> scripts = ts.submit("quickstart", "quickstart.zarr", {"kind": "slurm", "queue": "long"}, dry_run=True)
    >>> "#SBATCH -p long" in scripts
    True
    """
    check_limits(retries, task_timeout)
    profile = load_profile(cluster)
    planned = plan(survey, overrides)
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
        workspace.write_request(request)
        workspace.clear_status()
        return queue.submit(script)


def _driver_script(profile: Profile, workspace: Workspace) -> str:
    name = Queue(profile.kind, workspace, "driver").name
    request = str(workspace.request_file)
    return job_script(profile.for_driver(), name, workspace.job_logs, "torusweep.surveys.driver", [request])


def cancel(catalog: Location) -> list[str]:
    """Stop the run that writes a catalog, from any process, and cancel its batch jobs and no others.

    Finished tasks are kept, so running or submitting the survey again resumes it.

    Parameters
    ----------
    catalog : str or path-like
        The catalog, as it was given to `run` or `submit`.

    Returns
    -------
    list of str
        What was stopped, such as ``["the run", "worker job 1234"]``. It is empty if nothing was running.

    Raises
    ------
    InputError
        If no run has written to `catalog`.
    ClusterError
        If the batch system does not answer, or the run has not stopped after 30 seconds.

    Examples
    --------
    >>> import torusweep as ts
    >>> job = ts.submit("l2-quasi-halo", "atlas.zarr", "slurm")  # doctest: +SKIP
    >>> ts.cancel("atlas.zarr")  # doctest: +SKIP
    ['driver job 1234']
    """
    with explaining_path(catalog):
        workspace = workspace_of(catalog)
        exists = workspace.path.is_dir()
    workspace.check()
    if not exists:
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
        time.sleep(_POLL_SECONDS)


def _cancel_jobs(workspace: Workspace) -> Iterator[str]:
    for queue in queues_of(workspace):
        jobs = queue.jobs()
        queue.cancel(jobs)
        yield from (f"{queue.role} job {job.id}" for job in jobs)
