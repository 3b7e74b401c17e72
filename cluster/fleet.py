"""Keeping the right number of worker jobs in the queue.

dask-jobqueue's clusters do not notice a job that ends, so they never replace one that reaches its walltime
(its issues 122, 611 and 691). Here the queue itself is the record of what is alive.
"""

import time
from collections.abc import Callable
from pathlib import Path

from torusweep.cluster.errors import ClusterError
from torusweep.cluster.profile import Profile
from torusweep.cluster.queues import Job, Queue

#: Jobs in a row that end before their workers connect. One or two may be a bad node, and more are a bad profile.
_MAX_FAILED_STARTS = 3
#: How long a batch system that has worked before may fail, as it does while it restarts.
_MAX_OUTAGE_SECONDS = 600
#: A spare job is kept this long, since more tasks may follow and a new job would have to queue.
_MAX_IDLE_SECONDS = 30
# How much of a failed job's log the error quotes, so that it stays one line.
_QUOTED_LOG_LINES = 2
_QUOTED_LOG_CHARACTERS = 400
# How the reasons to wait begin and end that no amount of waiting mends.
_PERMANENT_PREFIXES = (
    "PartitionTimeLimit",
    "PartitionNodeLimit",
    "PartitionConfig",
    "Invalid",
    "BadConstraints",
    "ErrorState",
)
_PERMANENT_SUFFIXES = ("PerJobLimit", "PerJob")


class Fleet:
    """The worker jobs of one run. Each leaves a file named for it in `arrivals` once its workers have connected."""

    def __init__(self, profile: Profile, queue: Queue, script: str, arrivals: Path) -> None:
        self._profile = profile
        self._queue = queue
        self._script = script
        self._arrivals = arrivals
        self._submitted: set[str] = set()
        self._idle_since: dict[str, float] = {}
        self._failed_starts = 0
        self._answered_at: float | None = None
        self.summary = ""

    def adjust(self, tasks: int, busy: set[str], stopping: Callable[[], bool]) -> None:
        """Submit or cancel jobs to suit this many tasks. `busy` holds the ids of the jobs that are at work."""
        try:
            jobs = self._queue.jobs()
        except ClusterError:
            if self._outage_is_too_long():
                raise
            return
        _require_startable(jobs)
        self._account_for_ended_jobs(jobs)
        missing = self._profile.jobs_for(tasks) - len(jobs)
        surplus = self._spare(jobs, busy)[: max(-missing, 0)]
        self._queue.cancel(surplus)
        self._submitted -= {job.id for job in surplus}
        try:
            for _ in range(missing):
                if not stopping():
                    self._submitted.add(self._queue.submit(self._script))
        except ClusterError:
            # A limit on the user's jobs is no reason to stop those that we have.
            if not self._submitted:
                if self._outage_is_too_long():
                    raise
                return
        self._answered_at = time.monotonic()
        waiting = [job for job in jobs if not job.running]
        self.summary = f"{len(waiting)} queued"
        if waiting and waiting[0].reason:
            self.summary += f" ({waiting[0].reason})"

    def _outage_is_too_long(self) -> bool:
        return self._answered_at is None or time.monotonic() - self._answered_at > _MAX_OUTAGE_SECONDS

    def _has_connected(self, job_id: str) -> bool:
        return (self._arrivals / job_id).exists()

    def _account_for_ended_jobs(self, jobs: list[Job]) -> None:
        """Forget the jobs that have left the queue, and raise if they keep ending before they connect."""
        listed = {job.id for job in jobs}
        any_at_work = any(map(self._has_connected, listed & self._submitted))
        for job_id in sorted(self._submitted - listed):
            self._submitted.remove(job_id)
            if any_at_work or self._has_connected(job_id):
                self._failed_starts = 0
            else:
                self._failed_starts += 1
            if self._failed_starts >= _MAX_FAILED_STARTS:
                raise ClusterError(
                    f"worker jobs end before their workers connect; {self._end_of_log(job_id)}"
                )

    def _end_of_log(self, job_id: str) -> str:
        log = self._queue.workspace.job_logs / f"{job_id}.log"
        if not log.exists():
            return f"job {job_id} wrote no log, so it was cancelled or cannot see {log.parent}"
        lines = log.read_text(errors="replace").strip().splitlines()
        ending = " / ".join(lines[-_QUOTED_LOG_LINES:])
        return f"{log} ends with: {ending[-_QUOTED_LOG_CHARACTERS:]}"

    def _spare(self, jobs: list[Job], busy: set[str]) -> list[Job]:
        """List the jobs that may be cancelled: those that wait, and then those that have long been idle."""
        now = time.monotonic()
        idle = [job for job in jobs if job.running and job.id not in busy]
        self._idle_since = {job.id: self._idle_since.get(job.id, now) for job in idle}
        long_idle = [job for job in idle if now - self._idle_since[job.id] > _MAX_IDLE_SECONDS]
        return [job for job in jobs if not job.running] + long_idle


def _require_startable(jobs: list[Job]) -> None:
    for job in jobs:
        if job.reason.startswith(_PERMANENT_PREFIXES) or job.reason.endswith(_PERMANENT_SUFFIXES):
            raise ClusterError(f"job {job.id} can never start ({job.reason}); change the profile")
