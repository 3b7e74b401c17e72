"""The resumable task runner: it computes on Dask whatever the store does not hold yet."""

from __future__ import annotations

import asyncio
import hashlib
import math
import os
import queue
import re
import tempfile
import uuid
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path
from time import monotonic
from typing import TYPE_CHECKING, Any, NamedTuple

from torusweep.cluster.attempt import EXCUSED, Attempt, Work, attempt
from torusweep.cluster.demand import Demand
from torusweep.cluster.errors import ClusterError
from torusweep.cluster.limits import Limits
from torusweep.cluster.store import KEY_BYTES, ResultStore
from torusweep.cluster.workspace import Workspace

if TYPE_CHECKING:
    from distributed import Client, Future

Connect = Callable[[], AbstractContextManager["Client"]]

#: The longest wait for a result, after which the caller gets its turn to show progress.
TICK_SECONDS = 0.25
#: How long a worker is given to act on a timeout by itself.
GRACE_SECONDS = 5.0
#: How often a task may be lost with a worker that had not begun it.
MAX_LOSSES = 200
#: A task that is cut short this often is longer than any worker lives.
MAX_INTERRUPTIONS = 20

# The search for overdue tasks touches a file for each, so it is made only a few times in a timeout.
_CHECKS_PER_TIMEOUT = 4
_MAX_CHECK_INTERVAL_SECONDS = 60
#: Saving the failed attempts and counting the cluster's threads are too slow to do for every task.
_REFRESH_SECONDS = 1.0

#: Dask holds a running and a waiting task for each thread, so that none waits for the driver.
_MIN_TASKS_PER_THREAD = 2
#: Of short tasks it holds about this much more work, to cover the round trip to the driver.
_BACKLOG_SECONDS = 0.05
#: The cap bounds the scheduler's memory, and the tasks that are lost with a worker.
_MAX_TASKS_PER_THREAD = 32
#: The weight of the latest task in the moving average of their durations.
_DURATION_WEIGHT = 0.2
#: The floor of that average, which is a divisor.
_MIN_TASK_SECONDS = 1e-4


def task_key(payload: bytes) -> bytes:
    """Name a task by a hash of its content."""
    return hashlib.sha256(payload).digest()[:KEY_BYTES]


class Outcome(NamedTuple):
    """The end of a task. Unless it failed, its result is in the store."""

    tag: Any
    payload: bytes
    reused: bool
    failure: str | None


@dataclass(slots=True)
class _Task:
    """A task that the runner has been given, and what has happened to it so far."""

    work: Work
    key: bytes
    tag: Any
    offset: int  # of the payload in the spool
    length: int
    failed_attempts: int = 0
    losses: int = 0  # its worker died before it began
    interruptions: int = 0  # its worker was ended from outside
    future: Future | None = None
    deadline: float = math.inf  # when to give up on an attempt that its worker has not ended

    def begin_attempt(self, future: Future) -> None:
        """Note that Dask has been given the task."""
        self.future = future

    def end_attempt(self) -> None:
        """Note that the attempt is over, whatever came of it."""
        self.future = None
        self.clear_deadline()

    def tighten_deadline(self, deadline: float) -> None:
        """Bring the deadline forward to this time, unless it is earlier already."""
        self.deadline = min(self.deadline, deadline)

    def clear_deadline(self) -> None:
        """Lift the deadline, since no worker is running the task."""
        self.deadline = math.inf

    def count_failure(self) -> None:
        """Count an attempt that failed through the task's own fault."""
        self.failed_attempts += 1

    def count_loss(self) -> None:
        """Count a worker that died before it began the task."""
        self.losses += 1

    def count_interruption(self) -> None:
        """Count a worker that was ended from outside while it ran the task."""
        self.interruptions += 1

    def forfeit_retries(self, retries: int) -> None:
        """Make the next failure that is counted the last."""
        self.failed_attempts = retries


class _Reply(NamedTuple):
    """What came back from one attempt: the worker's account of it, or an error from Dask."""

    task: _Task
    future: Future
    result: Attempt | BaseException


class Runner:
    """A runner of tasks, which may be added while it runs. `connect` is called only if one needs computing.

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
        self._stack = ExitStack()

        self._waiting: deque[_Task] = deque()
        self._in_flight: dict[bytes, _Task] = {}
        #: By the key of a task in flight, the other tasks with that key.
        self._duplicates: dict[bytes, list[_Task]] = {}
        #: Tasks that were running on a worker of several threads when it died, and may have killed it.
        self._suspects: deque[_Task] = deque()
        #: Tasks that need no computing, because their key has a result or has failed for good.
        self._settled: deque[_Task] = deque()
        self._replies: queue.SimpleQueue[_Reply] = queue.SimpleQueue()

        self._failures: dict[bytes, str] = {}
        self._failed_attempts = workspace.read_failed_attempts()
        self._typical_seconds = 1.0
        self._has_threaded_workers = False
        self._saved_attempts_at = -math.inf
        self._counted_threads_at = -math.inf
        self._next_overdue_check = -math.inf

    def __enter__(self) -> Runner:
        self._spool = self._stack.enter_context(tempfile.TemporaryFile(dir=self._workspace.path))
        return self

    def __exit__(self, error: type[BaseException] | None, *_: object) -> None:
        if error is None:
            self._failed_attempts = {}
        self._save_failed_attempts()
        with self._stack:
            for task in self._in_flight.values():
                if task.future:
                    task.future.release()

    def add(self, work: Work, key: bytes, payload: bytes, tag: Any) -> None:
        """Queue `work(payload)`. Its `Outcome` carries `tag`."""
        offset = self._spool.seek(0, os.SEEK_END)
        length = self._spool.write(payload)
        failed_attempts, reason = self._failed_attempts.get(key.hex(), (0, ""))
        task = _Task(work, key, tag, offset, length, failed_attempts)
        if key in self._store:
            self._settled.append(task)
            return
        if failed_attempts > self._limits.retries:
            self._failures[key] = reason
        self._waiting.append(task)

    def outcomes(self) -> Iterator[Outcome | None]:
        """Yield the outcome of every task, and None a few times a second while there is none."""
        while self._waiting or self._settled or self._in_flight or self._suspects:
            if self._settled:
                yield self._outcome(self._settled.popleft(), reused=True)
                continue
            self._launch()
            if not self._in_flight:
                continue
            try:
                task, future, result = self._replies.get(timeout=TICK_SECONDS)
            except queue.Empty:
                self._abandon_overdue()
                yield None
                continue
            if future is not task.future:  # a late reply to an attempt that was abandoned
                continue
            task.end_attempt()
            del self._in_flight[task.key]
            self._waiting.extendleft(self._duplicates.pop(task.key, ()))
            if self._record_attempt(task, result):
                yield self._outcome(task, reused=False)
            elif task.failed_attempts and self._has_threaded_workers and isinstance(result, BaseException):
                self._suspects.appendleft(task)
            else:
                self._waiting.appendleft(task)

    def _outcome(self, task: _Task, *, reused: bool) -> Outcome:
        return Outcome(task.tag, self._payload(task), reused, self._failures.get(task.key))

    def _payload(self, task: _Task) -> bytes:
        self._spool.seek(task.offset)
        return self._spool.read(task.length)

    def _marker(self, task: _Task) -> Path:
        """Name the file that a worker keeps while it runs this task."""
        return self._workspace.running / task.key.hex()

    def _launch(self) -> None:
        """Hand waiting tasks to Dask until it holds as many as it may."""
        self.demand.ask_for(len(self._waiting) + len(self._in_flight) + len(self._suspects))
        self.demand.raise_failure()
        if self._client is None:
            self._client = self._stack.enter_context(self._connect())
        window = self._window(self._client)
        # One at a time, so that a task that kills its worker takes no other suspect down with it.
        if self._suspects and not any(task.failed_attempts for task in self._in_flight.values()):
            self._waiting.appendleft(self._suspects.pop())
            window = max(window, len(self._in_flight) + 1)
        while self._waiting and len(self._in_flight) < window:
            task = self._waiting.popleft()
            if task.key in self._store or task.key in self._failures:
                self._settled.append(task)
            elif task.key in self._in_flight:
                self._duplicates.setdefault(task.key, []).append(task)
            else:
                self._submit(self._client, task)

    def _window(self, client: Client) -> int:
        """Decide how many tasks Dask may hold: two a thread, and more if they are short."""
        if monotonic() - self._counted_threads_at > _REFRESH_SECONDS:
            try:
                threads = client.nthreads().values()
            except Exception as error:
                raise ClusterError(f"lost the Dask scheduler: {error}") from None
            self.threads = sum(threads)
            self._has_threaded_workers = max(threads, default=1) > 1
            self._counted_threads_at = monotonic()
        per_thread = _MIN_TASKS_PER_THREAD + int(_BACKLOG_SECONDS / self._typical_seconds)
        return (self.threads or 1) * min(per_thread, _MAX_TASKS_PER_THREAD)

    def _submit(self, client: Client, task: _Task) -> None:
        arguments = (task.work, task.key, self._payload(task), self._workspace, self._limits.timeout)
        future = client.submit(attempt, *arguments, key=f"torusweep-{uuid.uuid4().hex}")
        task.begin_attempt(future)
        self._in_flight[task.key] = task
        assert client.loop
        client.loop.add_callback(self._collect, client, task, future)

    async def _collect(self, client: Client, task: _Task, future: Future) -> None:
        try:
            result = await client.gather(future, asynchronous=True)
        except (Exception, asyncio.CancelledError) as error:
            result = error
        self._replies.put(_Reply(task, future, result))

    def _abandon_overdue(self) -> None:
        """Fail the tasks that have outrun the timeout on a worker that did not end them.

        A worker with several threads cannot end itself for one task. That thread is lost, but the run goes on.
        """
        timeout = self._limits.timeout
        if not timeout or monotonic() < self._next_overdue_check:
            return
        self._next_overdue_check = monotonic() + min(
            timeout / _CHECKS_PER_TIMEOUT, _MAX_CHECK_INTERVAL_SECONDS
        )
        for task in self._in_flight.values():
            marker = self._marker(task)
            if not marker.exists():
                task.clear_deadline()
            elif task.future and monotonic() > task.deadline:
                marker.unlink(missing_ok=True)
                task.forfeit_retries(self._limits.retries)  # another try would only cost another thread
                overdue = Attempt.failure(f"still running after {timeout:g} s")
                self._replies.put(_Reply(task, task.future, overdue))
                task.future.release()
            else:
                task.tighten_deadline(monotonic() + timeout + GRACE_SECONDS)

    def _record_attempt(self, task: _Task, result: Attempt | BaseException) -> bool:
        """Record what came of an attempt. Return whether the task is over, or False to try it again."""
        if isinstance(result, BaseException):
            failure = self._failure_behind(task, result)
            if failure is None:
                return False
            result = failure
        elif result.receipt:
            self._store.note(task.key, result.receipt)
            seconds = max(result.seconds, _MIN_TASK_SECONDS)
            self._typical_seconds += _DURATION_WEIGHT * (seconds - self._typical_seconds)
            return True
        with suppress(OSError), self._workspace.log.open("a") as log:
            log.write(f"Task {task.key.hex()}: {result.reason}\n{result.traceback}\n")
        task.count_failure()
        self._failed_attempts[task.key.hex()] = (task.failed_attempts, result.reason)
        if monotonic() > self._saved_attempts_at + _REFRESH_SECONDS:
            self._save_failed_attempts()
        if task.failed_attempts > self._limits.retries:
            self._failures[task.key] = result.reason
        return task.key in self._failures

    def _save_failed_attempts(self) -> None:
        self._saved_attempts_at = monotonic()
        with suppress(OSError):
            self._workspace.write_failed_attempts(self._failed_attempts)

    def _failure_behind(self, task: _Task, error: BaseException) -> Attempt | None:
        """Find the failed attempt behind an error from Dask, or None if the task was only a bystander."""
        from distributed import KilledWorker

        if isinstance(error, ClusterError):
            raise error
        if not isinstance(error, KilledWorker):
            raise ClusterError(f"the cluster could not run a task: {type(error).__name__}: {error}")
        marker = self._marker(task)
        if not marker.exists():
            task.count_loss()
            if task.losses > MAX_LOSSES:
                raise ClusterError("workers keep dying before they begin a task; see their logs")
            return None
        stack = marker.read_text(errors="replace")
        marker.unlink()
        if stack == EXCUSED:
            task.count_interruption()
            if task.interruptions < MAX_INTERRUPTIONS:
                return None
            task.forfeit_retries(self._limits.retries)
            return Attempt.failure(
                f"its worker was ended {MAX_INTERRUPTIONS} times; it may need a longer walltime"
            )
        if stack:
            seconds = _timeout_seconds(stack)
            limit = "" if seconds == self._limits.timeout else ", which is nearly all of a job's walltime"
            return Attempt.failure(f"still running after {seconds:.4g} s{limit}", stack)
        return Attempt.failure("its worker died: a crash, too little memory, or a signal")


def _timeout_seconds(stack: str) -> float:
    """Read the time from faulthandler's first line, "Timeout (H:MM:SS)!". It is 0 if there is no such line."""
    found = re.match(r"Timeout \((\d+):(\d+):([\d.]+)\)", stack)
    if not found:
        return 0
    hours, minutes, seconds = map(float, found.groups())
    return hours * 3600 + minutes * 60 + seconds
