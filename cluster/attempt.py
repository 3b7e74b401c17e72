"""One attempt at a task, on a worker."""

import faulthandler
import math
import os
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from time import perf_counter, time
from typing import NamedTuple

from torusweep.cluster import store
from torusweep.cluster.blas import one_blas_thread
from torusweep.cluster.errors import ClusterError
from torusweep.cluster.workspace import Workspace

Work = Callable[[bytes], bytes]

#: Set in the environment of a worker that is started again when it dies.
SUPERVISED = "TORUSWEEP_SUPERVISED_WORKER"
#: In a batch job: the time until which a task has nearly all of its life, and the time at which that ends.
JOB_LIFE = "TORUSWEEP_JOB_LIFE"
#: What the marker of a task holds when its worker was ended from outside.
EXCUSED = "excused"

#: The least timeout, since faulthandler takes none that has already passed.
_MIN_TIMEOUT_SECONDS = 1

_markers: set[Path] = set()


class Attempt(NamedTuple):
    """All that goes back to the driver: a receipt, or why there is none."""

    receipt: store.Receipt | None
    seconds: float
    reason: str = ""
    traceback: str = ""

    @classmethod
    def failure(cls, reason: str, traceback: str = "") -> "Attempt":
        """Stand in for the account of an attempt from which its worker never returned."""
        return cls(None, 0, reason, traceback)


def attempt(work: Work, key: bytes, payload: bytes, workspace: Workspace, timeout: float | None) -> Attempt:
    """Run `work` and store what it returns. Trouble with the disk is raised, as no task is to blame."""
    if not workspace.running.is_dir():
        raise ClusterError(f"a worker cannot see {workspace.path}; write to a file system that all share")
    start = perf_counter()
    timeout = _timeout_within_job(timeout)
    try:
        with _watched(workspace.running / key.hex(), timeout), one_blas_thread():
            try:
                data = work(payload)
            except ClusterError:
                raise
            except (Exception, SystemExit) as error:
                reason = " ".join(f"{type(error).__name__}: {error}".split())
                return Attempt(None, perf_counter() - start, reason, traceback.format_exc())
        return Attempt(store.append(workspace.results, key, data), perf_counter() - start)
    except OSError as error:
        raise ClusterError(f"a worker cannot write to {workspace.path}: {error.strerror}") from None


@contextmanager
def _watched(marker: Path, timeout: float | None) -> Iterator[None]:
    """Keep a file while the task runs. It outlives a worker that dies, and so names the culprit.

    A task past its time ends the process, and leaves its stack in the file. faulthandler's timer
    needs no GIL, so it also stops compiled code.
    """
    with marker.open("w") as file:
        _markers.add(marker)
        timed = timeout and _is_expendable()
        if timeout and timed:
            faulthandler.dump_traceback_later(timeout, file=file, exit=True)
        try:
            yield
        finally:
            if timed:
                faulthandler.cancel_dump_traceback_later()
            _markers.discard(marker)
            marker.unlink(missing_ok=True)


def _timeout_within_job(timeout: float | None) -> float | None:
    """Shorten the timeout of a task that starts early in a batch job, so that it expires before the job does.

    A task that gets nearly all of a job's life and does not end would not end in the next job either.
    """
    if JOB_LIFE not in os.environ:
        return timeout
    latest_start, end = map(float, os.environ[JOB_LIFE].split())
    if time() > latest_start:
        return timeout
    rest_of_job = max(end - time(), _MIN_TIMEOUT_SECONDS)
    return min(timeout or math.inf, rest_of_job)


def excuse_running_tasks() -> None:
    """Say that this process is about to end through no fault of its tasks, as it does at its walltime."""
    for marker in list(_markers):
        with suppress(OSError):
            marker.write_text(EXCUSED)


def _is_expendable() -> bool:
    """Tell whether this process runs only this task, and will be replaced if it ends."""
    from distributed import get_worker

    worker = get_worker()
    return worker.state.nthreads == 1 and bool(worker.nanny or os.environ.get(SUPERVISED))
