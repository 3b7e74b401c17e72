"""The resumable task runner: it computes on Dask whatever the store does not hold yet."""

from __future__ import annotations

import asyncio
import hashlib
import math
import queue
import re
import tempfile
import uuid
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, suppress
from dataclasses import dataclass
from time import monotonic
from typing import TYPE_CHECKING, Any, NamedTuple

from torusweep.cluster.attempt import EXCUSED, Attempt, Work, attempt
from torusweep.cluster.errors import ClusterError
from torusweep.cluster.limits import Limits
from torusweep.cluster.store import KEY_BYTES, ResultStore
from torusweep.cluster.workspace import Workspace

if TYPE_CHECKING:
    from distributed import Client, Future

Connect = Callable[[], AbstractContextManager["Client"]]

TICK_SECONDS = 0.25
#: How long a worker is given to act on a timeout by itself.
GRACE_SECONDS = 5.0
#: How often a task may be lost with a worker that had not begun it.
MAX_LOSSES = 200
#: A task that is cut short this often is longer than any worker lives.
MAX_EXCUSES = 20


def task_key(payload: bytes) -> bytes:
    """A task is named by its content."""
    return hashlib.sha256(payload).digest()[:KEY_BYTES]


class Outcome(NamedTuple):
    """The end of a task. Unless it failed, its result is in the store."""

    tag: Any
    payload: bytes
    reused: bool
    failure: str | None


@dataclass
class Demand:
    """What a runner and a cluster that sizes itself tell each other, across threads."""

    tasks: int = 0  # that wait or run
    note: str = ""
    trouble: Exception | None = None


@dataclass(slots=True)
class _Job:
    work: Work
    key: bytes
    tag: Any
    offset: int  # of the payload in the spool
    length: int
    strikes: int = 0
    losses: int = 0
    excuses: int = 0
    future: Future | None = None
    due: float = math.inf  # when to give up on a task that its worker has not ended


class Runner:
    """Runs tasks, which may be added while it does. `connect` is called only if one needs computing.

    Memory stays bounded: waiting payloads lie in a file, Dask is given a few tasks for each of its
    threads, and results never pass through here.
    """

    def __init__(
        self,
        workspace: Workspace,
        store: ResultStore,
        connect: Connect,
        limits: Limits,
        demand: Demand | None = None,
    ) -> None:
        self.demand = demand or Demand()
        self.threads: int | None = None  # that the cluster has, once it is needed
        self._workspace = workspace
        self._store = store
        self._connect = connect
        self._limits = limits
        self._client: Client | None = None
        self._waiting: deque[_Job] = deque()
        self._ended: deque[_Job] = deque()
        self._twins: dict[bytes, list[_Job]] = {}  # by key in flight: the other jobs with that key
        self._flying: dict[bytes, _Job] = {}
        self._suspects: deque[_Job] = deque()
        self._failures: dict[bytes, str] = {}
        self._strikes, self._strikes_saved_at = workspace.read_strikes(), -math.inf
        self._landed: queue.SimpleQueue[tuple[_Job, Future | None, Attempt | BaseException]] = (
            queue.SimpleQueue()
        )
        self._typical_seconds, self._threaded = 1.0, False
        self._counted_threads_at = self._next_look = -math.inf
        self._stack = ExitStack()

    def __enter__(self) -> Runner:
        self._spool = self._stack.enter_context(tempfile.TemporaryFile(dir=self._workspace.path))
        return self

    def _save_strikes(self) -> None:
        self._strikes_saved_at = monotonic()
        with suppress(OSError):
            self._workspace.write_strikes(self._strikes)

    def __exit__(self, error: type[BaseException] | None, *_: object) -> None:
        if error is None:
            self._strikes = {}
        self._save_strikes()
        with self._stack:
            for job in self._flying.values():
                if job.future:
                    job.future.release()

    def add(self, work: Work, key: bytes, payload: bytes, tag: Any) -> None:
        """Queue `work(payload)`. Its `Outcome` carries `tag`."""
        job = _Job(work, key, tag, self._spool.seek(0, 2), self._spool.write(payload))
        job.strikes, reason = self._strikes.get(key.hex(), (0, ""))
        if job.strikes > self._limits.retries and key not in self._store:
            self._failures[key] = reason
        (self._ended if key in self._store else self._waiting).append(job)

    def outcomes(self) -> Iterator[Outcome | None]:
        """The outcome of every task, and None a few times a second while there is none."""
        while self._waiting or self._ended or self._flying or self._suspects:
            if self._ended:
                yield self._outcome(self._ended.popleft(), reused=True)
                continue
            self._launch()
            if not self._flying:
                continue
            try:
                job, future, result = self._landed.get(timeout=TICK_SECONDS)
            except queue.Empty:
                self._abandon_overdue()
                yield None
                continue
            if future is not job.future:
                continue
            job.future, job.due = None, math.inf
            del self._flying[job.key]
            self._waiting.extendleft(self._twins.pop(job.key, ()))
            if self._settle(job, result):
                yield self._outcome(job, reused=False)
            else:
                (
                    self._suspects
                    if job.strikes and self._threaded and isinstance(result, BaseException)
                    else self._waiting
                ).appendleft(job)

    def _abandon_overdue(self) -> None:
        """A worker with several threads cannot end itself for one task. That thread is lost, but the run goes on."""
        if not (timeout := self._limits.timeout) or monotonic() < self._next_look:
            return
        self._next_look = monotonic() + min(timeout / 4, 60)
        for job in self._flying.values():
            marker = self._workspace.running / job.key.hex()
            if not marker.exists():
                job.due = math.inf
            elif job.future and monotonic() > job.due:
                marker.unlink(missing_ok=True)
                job.strikes = self._limits.retries  # another try would only cost another thread
                self._landed.put((job, job.future, Attempt(None, 0, f"still running after {timeout:g} s")))
                job.future.release()
            else:
                job.due = min(job.due, monotonic() + timeout + GRACE_SECONDS)

    def _outcome(self, job: _Job, reused: bool) -> Outcome:
        return Outcome(job.tag, self._payload(job), reused, self._failures.get(job.key))

    def _payload(self, job: _Job) -> bytes:
        self._spool.seek(job.offset)
        return self._spool.read(job.length)

    def _launch(self) -> None:
        self.demand.tasks = len(self._waiting) + len(self._flying) + len(self._suspects)
        if self.demand.trouble:
            raise self.demand.trouble
        if self._client is None:
            self._client = self._stack.enter_context(self._connect())
        client = self._client
        window = self._window(client)
        # One at a time, so that a task that kills its worker takes no other suspect down with it.
        if self._suspects and not any(job.strikes for job in self._flying.values()):
            self._waiting.appendleft(self._suspects.pop())
            window = max(window, len(self._flying) + 1)
        while self._waiting and len(self._flying) < window:
            job = self._waiting.popleft()
            if job.key in self._store or job.key in self._failures:
                self._ended.append(job)
            elif job.key in self._flying:
                self._twins.setdefault(job.key, []).append(job)
            else:
                arguments = (job.work, job.key, self._payload(job), self._workspace, self._limits.timeout)
                future = client.submit(attempt, *arguments, key=f"torusweep-{uuid.uuid4().hex}")
                self._flying[job.key], job.future = job, future
                assert client.loop
                client.loop.add_callback(self._collect, client, job, future)

    def _window(self, client: Client) -> int:
        """How many tasks Dask may hold: two a thread, and more if they are short."""
        if monotonic() - self._counted_threads_at > 1:
            try:
                threads = client.nthreads().values()
                self.threads, self._threaded = sum(threads), max(threads, default=1) > 1
            except Exception as error:
                raise ClusterError(f"lost the Dask scheduler: {error}") from None
            self._counted_threads_at = monotonic()
        return (self.threads or 1) * min(2 + int(0.05 / self._typical_seconds), 32)

    async def _collect(self, client: Client, job: _Job, future: Future) -> None:
        try:
            self._landed.put((job, future, await client.gather(future, asynchronous=True)))
        except (Exception, asyncio.CancelledError) as error:
            self._landed.put((job, future, error))

    def _settle(self, job: _Job, result: Attempt | BaseException) -> bool:
        """Book an attempt. False if the task is to be tried again."""
        if isinstance(result, BaseException):
            blamed = self._blame(job, result)
            if blamed is None:
                return False
            result = blamed
        elif result.receipt:
            self._store.note(job.key, result.receipt)
            self._typical_seconds += 0.2 * (max(result.seconds, 1e-4) - self._typical_seconds)
            return True
        with suppress(OSError), self._workspace.log.open("a") as log:
            log.write(f"Task {job.key.hex()}: {result.reason}\n{result.traceback}\n")
        job.strikes += 1
        self._strikes[job.key.hex()] = job.strikes, result.reason
        if monotonic() > self._strikes_saved_at + 1:
            self._save_strikes()
        if job.strikes > self._limits.retries:
            self._failures[job.key] = result.reason
        return job.key in self._failures

    def _blame(self, job: _Job, error: BaseException) -> Attempt | None:
        """The failed attempt behind an error from Dask, or None if the task was only a bystander."""
        from distributed import KilledWorker

        if isinstance(error, ClusterError):
            raise error
        if not isinstance(error, KilledWorker):
            raise ClusterError(f"the cluster could not run a task: {type(error).__name__}: {error}")
        marker = self._workspace.running / job.key.hex()
        if not marker.exists():
            job.losses += 1
            if job.losses > MAX_LOSSES:
                raise ClusterError("workers keep dying before they begin a task; see their logs")
            return None
        stack = marker.read_text(errors="replace")
        marker.unlink()
        if stack == EXCUSED:
            job.excuses += 1
            if job.excuses < MAX_EXCUSES:
                return None
            job.strikes = self._limits.retries
            return Attempt(
                None, 0, f"its worker was ended {MAX_EXCUSES} times; it may need a longer walltime"
            )
        if stack:
            # faulthandler's first line is "Timeout (H:MM:SS)!".
            clock = re.match(r"Timeout \((\d+):(\d+):([\d.]+)\)", stack)
            seconds = (
                sum(float(part) * unit for part, unit in zip(clock.groups(), (3600, 60, 1), strict=True))
                if clock
                else 0
            )
            limit = "" if seconds == self._limits.timeout else ", which is nearly all of a job's walltime"
            return Attempt(None, 0, f"still running after {seconds:.4g} s{limit}", stack)
        return Attempt(None, 0, "its worker died: a crash, too little memory, or a signal")
