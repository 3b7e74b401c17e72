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

_MAX_STILLBORN = 3
_PATIENCE_SECONDS = 600
_IDLE_SECONDS = 30
# Reasons to wait that no amount of waiting mends.
_HOPELESS = (
    "PartitionTimeLimit",
    "PartitionNodeLimit",
    "PartitionConfig",
    "Invalid",
    "BadConstraints",
    "ErrorState",
)


class Fleet:
    """Each job leaves a file named for it in `arrivals` once its workers have connected."""

    def __init__(self, profile: Profile, queue: Queue, script: str, arrivals: Path) -> None:
        self._profile, self._queue, self._script, self._arrivals = profile, queue, script, arrivals
        self._known: set[str] = set()
        self._idle_since: dict[str, float] = {}
        self._stillborn = 0
        self._answered_at: float | None = None
        self.summary = ""

    def adjust(self, tasks: int, busy: set[str], stopping: Callable[[], bool]) -> None:
        """Submit or cancel jobs to suit this many tasks. A scheduler that has worked before may fail for a while."""
        try:
            jobs = self._queue.jobs()
        except ClusterError:
            if self._out_of_patience():
                raise
            return
        self._review(jobs)
        missing = self._profile.jobs_for(tasks) - len(jobs)
        surplus = self._spare(jobs, busy)[: max(-missing, 0)]
        self._queue.cancel(surplus)
        self._known -= {job.id for job in surplus}
        try:
            for _ in range(missing):
                if not stopping():
                    self._known.add(self._queue.submit(self._script))
        except ClusterError:
            # A limit on the user's jobs is no reason to stop those that we have.
            if not self._known:
                if self._out_of_patience():
                    raise
                return
        self._answered_at = time.monotonic()
        waiting = [job for job in jobs if not job.running]
        self.summary = f"{len(waiting)} queued" + "".join(
            f" ({job.reason})" for job in waiting[:1] if job.reason
        )

    def _out_of_patience(self) -> bool:
        return self._answered_at is None or time.monotonic() - self._answered_at > _PATIENCE_SECONDS

    def _review(self, jobs: list[Job]) -> None:
        for job in jobs:
            if job.reason.startswith(_HOPELESS) or job.reason.endswith(("PerJobLimit", "PerJob")):
                raise ClusterError(f"job {job.id} can never start ({job.reason}); change the profile")
        alive = {job.id for job in jobs if job.id in self._known and (self._arrivals / job.id).exists()}
        for number in sorted(self._known - {job.id for job in jobs}):
            self._known.remove(number)
            self._stillborn = 0 if alive or (self._arrivals / number).exists() else self._stillborn + 1
            if self._stillborn >= _MAX_STILLBORN:
                raise ClusterError(
                    f"worker jobs end before their workers connect; {self._last_words(number)}"
                )

    def _last_words(self, number: str) -> str:
        log = self._queue.workspace.job_logs / f"{number}.log"
        if not log.exists():
            return f"job {number} wrote no log, so it was cancelled or cannot see {log.parent}"
        return (
            f"{log} ends with: "
            + " / ".join(log.read_text(errors="replace").strip().splitlines()[-2:])[-400:]
        )

    def _spare(self, jobs: list[Job], busy: set[str]) -> list[Job]:
        """Those that wait, and then those that have had nothing to do for some time."""
        now = time.monotonic()
        idle = [job for job in jobs if job.running and job.id not in busy]
        self._idle_since = {job.id: self._idle_since.get(job.id, now) for job in idle}
        rested = [job for job in idle if now - self._idle_since[job.id] > _IDLE_SECONDS]
        return [job for job in jobs if not job.running] + rested
