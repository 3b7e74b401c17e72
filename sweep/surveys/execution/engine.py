"""From a survey to a catalog."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict
from functools import partial
from pathlib import Path
from time import monotonic
from typing import TYPE_CHECKING

from torusweep.atlas.workspace import workspace_of
from torusweep.catalogs.errors import CatalogError
from torusweep.catalogs.storage.store import Location, is_url, local_path
from torusweep.catalogs.writer import check_destination
from torusweep.cluster.batch import batch_client
from torusweep.cluster.demand import Demand
from torusweep.cluster.errors import ClusterError
from torusweep.cluster.limits import Limits
from torusweep.cluster.local import local_client
from torusweep.cluster.profile import Profile
from torusweep.cluster.remote import joined_client
from torusweep.cluster.runner import Connect, Runner
from torusweep.cluster.store import ResultStore
from torusweep.cluster.workspace import Workspace
from torusweep.errors import InputError
from torusweep.surveys.execution.assembly import assemble
from torusweep.surveys.execution.display import Listener, announce, progress_display
from torusweep.surveys.execution.graph import Graph
from torusweep.surveys.execution.progress import Meter, RunState
from torusweep.surveys.execution.report import Report
from torusweep.surveys.execution.versions import record_versions, version_of
from torusweep.surveys.spec.document import Overrides, SurveyLike
from torusweep.surveys.spec.plan import plan
from torusweep.surveys.spec.profiles import ProfileLike, load_profile

if TYPE_CHECKING:
    from distributed import Client

#: Each report writes the status file and looks for the stop file, which is too slow to do for every task.
REPORT_EVERY_SECONDS = 0.5
#: Some thirty years. The limit refuses infinity, and whatever else would overflow a worker's timer.
_MAX_TIMEOUT_SECONDS = 1e9


def run(
    survey: SurveyLike,
    catalog: Location,
    client: Client | str | None = None,
    *,
    workers: int | None = None,
    cluster: ProfileLike | None = None,
    overrides: Overrides | None = None,
    progress: bool | Listener = True,
    retries: int = Limits.retries,
    task_timeout: float | None = Limits.timeout,
) -> Report:
    """Compute a survey and write its catalog. Running it again computes only what is missing.

    Finished tasks are kept in the folder ``CATALOG.work``. A task that still fails after its retries is
    recorded, in the report and in the table ``failures``, and the rest go on.

    Parameters
    ----------
    survey : str, path-like or dict
        A TOML file, the name of a bundled survey, or the same tables as a dict.
    catalog : str or path-like
        The folder or the ``s3://`` URL to write. A catalog that is there is replaced, and nothing else ever is.
    client : distributed.Client or str, optional
        A running Dask cluster, or the address of its scheduler. It is left running.
    workers : int, optional
        The number of local processes to start, if there is no `client` or `cluster`. By default one a core.
    cluster : str, path-like, dict or Profile, optional
        A batch profile, by which workers are queued as jobs while this process drives them: a TOML file, its
        settings, or "slurm", "pbs", "sge" or "lsf" for a bundled one.
    overrides : dict or iterable of str, optional
        Changes to the survey, such as ``{"tori.count": 5}`` or ``["tori.count=5"]``.
    progress : bool or callable, default True
        Whether to show progress on standard error; or a function, which is called with a `Progress` about
        twice a second.
    retries : int, default 2
        How many more times a task is tried if it raises, kills its worker or times out.
    task_timeout : float or None, default 3600
        The longest that one attempt at a task may take, in seconds. None sets no limit.

    Returns
    -------
    Report
        The catalog's path, its numbers of rows, and any failures.

    Raises
    ------
    InputError
        If the survey, the catalog's path or an argument is wrong. Nothing has then been computed.
    torusweep.cluster.errors.WorkspaceError
        If another run is writing this catalog.
    ClusterError
        If the cluster or the disk fails. Finished tasks are kept.

    Examples
    --------
    Copy two families of a bundled catalog:

    >>> import tempfile
    >>> import torusweep as ts
    >>> stage = {"kind": "catalog_orbits", "catalog": "earth-moon-periodic", "where": "family_id < 2"}
    >>> survey = {"model": {"system": "earth-moon"}, "stages": {"copies": stage}}
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     report = ts.run(survey, f"{folder}/copies.zarr", workers=1, progress=False)
    >>> report.ok, report.rows["orbits"]
    (True, 600)
    """
    check_limits(retries, task_timeout)
    _check_cluster(client, workers, cluster)
    profile = None if cluster is None else load_profile(cluster)
    planned = plan(survey, overrides)
    check_destination(catalog)
    planned.survey.check_output(catalog)
    path = os.fspath(catalog) if is_url(catalog) else local_path(catalog).resolve()
    workspace = workspace_of(path)
    demand = Demand()
    connect = _connector(client, workers, profile, workspace, demand)
    versions = {
        stage.cls.kind: version_of(stage.cls, planned.survey.models) for stage in planned.survey.stages
    }
    with _explaining_disk_errors(path), workspace.locked(), ExitStack() as stack:
        meter = Meter(planned, record_versions(workspace, versions))
        if progress is True:
            announce(meter.code_changes)
            listener: Listener | None = stack.enter_context(progress_display())
        else:
            listener = progress or None
        reporter = _Reporter(meter, workspace, listener)
        stack.enter_context(reporter.recording_the_end())
        store = ResultStore(workspace.results)
        with Runner(workspace, store, connect, Limits(retries, task_timeout), demand) as runner:
            graph = Graph(planned, store, runner, meter.tallies, versions)
            for outcome in runner.outcomes():
                if outcome:
                    graph.finish(outcome)
                message = ""
                if runner.threads == 0:
                    message = f"waiting for workers; {demand.note}".strip("; ")
                reporter.report("computing", message)
        reporter.report("assembling")
        store.compact()
        rows, failures = assemble(graph, path, partial(reporter.report, "assembling"))
    return Report(
        path=path if is_url(catalog) else Path(catalog),
        survey=planned.survey,
        rows=rows,
        computed=sum(tally.computed for tally in meter.tallies.values()),
        reused=sum(tally.reused for tally in meter.tallies.values()),
        failures=failures,
        idle_stages=[name for name, tally in meter.tallies.items() if not tally.known],
        seconds=meter.read("finished").seconds,
        code_changes=meter.code_changes,
    )


def _connector(
    client: Client | str | None,
    workers: int | None,
    profile: Profile | None,
    workspace: Workspace,
    demand: Demand,
) -> Connect:
    """Choose how the runner gets its cluster, should it need one."""
    if profile:
        return partial(batch_client, profile, workspace, demand)
    if client is None:
        return partial(local_client, workers, workspace.log)
    return partial(joined_client, client)


def _check_cluster(client: object, workers: int | None, cluster: object) -> None:
    if cluster is not None and (client is not None or workers is not None):
        raise InputError(
            "a cluster profile says how many workers there are; it cannot go with workers or a scheduler"
        )
    if not (client is None or isinstance(client, str) or hasattr(client, "submit")):
        raise InputError(f"client must be a distributed.Client or an address, not {type(client).__name__}")
    if getattr(client, "status", None) in ("closing", "closed"):
        raise InputError("the client is closed; pass an open one, or none for a local cluster")
    if workers is not None and client is not None:
        raise InputError("workers sizes a local cluster, so it cannot go with a client or a scheduler")
    if workers is not None and (not isinstance(workers, int) or workers < 1):
        raise InputError(f"workers must be a whole number from 1, not {workers!r}")


def check_limits(retries: int, task_timeout: float | None) -> None:
    """Raise an `InputError` unless the number of retries and the timeout make sense."""
    if retries < 0:
        raise InputError(f"retries must be 0 or more, not {retries!r}")
    if task_timeout is not None and not 0 < task_timeout < _MAX_TIMEOUT_SECONDS:
        raise InputError(f"the task timeout must be a positive number of seconds, not {task_timeout!r}")


@contextmanager
def _explaining_disk_errors(path: Path | str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise ClusterError(f"cannot write {error.filename or path}: {error.strerror or error}") from error
    except CatalogError as error:
        raise ClusterError(str(error)) from error


class _Reporter:
    """A reporter of progress to the listener and the status file, at each change of state and twice a second."""

    def __init__(self, meter: Meter, workspace: Workspace, listener: Listener | None) -> None:
        self._meter = meter
        self._workspace = workspace
        self._listener = listener
        self._state: RunState | None = None
        self._due = 0.0

    def report(self, state: RunState, message: str = "") -> None:
        """Report if it is time to. If `cancel` has asked the run to stop, raise `KeyboardInterrupt`."""
        if state == self._state and monotonic() < self._due:
            return
        if state == self._state and self._workspace.stop_file.exists():
            raise KeyboardInterrupt
        self._state = state
        self._due = monotonic() + REPORT_EVERY_SECONDS
        now = self._meter.read(state, message)
        with suppress(OSError):  # a full disk is reported by the write that matters
            self._workspace.write_status(asdict(now))
        if self._listener:
            self._listener(now)

    @contextmanager
    def recording_the_end(self) -> Iterator[None]:
        """Report the start of the run, and then how it ends."""
        try:
            self.report("computing")
            yield
        except KeyboardInterrupt:
            self.report("interrupted")
            raise
        except Exception as error:
            self.report("stopped", str(error))
            raise
        self.report("finished")
