"""The folder that holds a run's working state, and the lock that keeps it to one writer."""

import json
import os
import shutil
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from torusweep.cluster.errors import WorkspaceError

#: `is_locked` holds the lock for a moment, so a run waits longer for it than such a probe does.
_PROBE_SECONDS = 0.1
_LOCK_WAIT_SECONDS = 0.5

#: The name under which earlier releases, too, left the file of failed attempts.
_FAILED_ATTEMPTS = "strikes"
_NOTICE_FILE = "torusweep.txt"
_NOTICE = """\
The working state of a torusweep run: finished tasks, progress and logs.
The catalog beside it does not need this folder. Without it, running again computes everything anew.
"""


@dataclass(frozen=True)
class Workspace:
    """The folder of a run's working state. The driver and every worker must see it under the same path."""

    path: Path

    @property
    def results(self) -> Path:
        """The folder of the logs that hold the results of finished tasks."""
        return self.path / "results"

    @property
    def running(self) -> Path:
        """The folder that has a file for each task that has begun and not ended."""
        return self.path / "running"

    @property
    def log(self) -> Path:
        """The file of the tracebacks of failed tasks, and of what local workers print."""
        return self.path / "errors.log"

    @property
    def job_logs(self) -> Path:
        """The folder that has the output of each batch job."""
        return self.path / "jobs"

    @property
    def stop_file(self) -> Path:
        """The file whose appearance stops a run."""
        return self.path / "stop"

    @property
    def request_file(self) -> Path:
        """The file that tells a submitted driver what to run."""
        return self.path / "request.json"

    @property
    def batch_file(self) -> Path:
        """The file that names the batch system that was last used."""
        return self.path / "batch-system"

    @property
    def batch_kind(self) -> str:
        """The batch system that was last used, if any."""
        return self.batch_file.read_text() if self.batch_file.exists() else ""

    def note_batch_kind(self, kind: str) -> None:
        """Record which batch system holds this run's jobs, so that another shell can find them."""
        if self.batch_kind != kind:
            self.batch_file.write_text(kind)

    def check(self) -> None:
        """Refuse a path that holds something else."""
        if not self.path.exists() or (self.path / _NOTICE_FILE).exists():
            return
        if not self.path.is_dir() or any(entry.name != "lock" for entry in self.path.iterdir()):
            raise WorkspaceError(f"{self.path} holds something else; move it, or choose another output")

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Make the folder and hold it. The system frees the lock of a process that dies."""
        self.check()
        self.path.mkdir(parents=True, exist_ok=True)
        if not (self.path / _NOTICE_FILE).exists():
            (self.path / _NOTICE_FILE).write_text(_NOTICE)
        try:
            held = self._lock().acquire(timeout=_LOCK_WAIT_SECONDS)
        except NotImplementedError:
            raise WorkspaceError(
                f"the file system of {self.path} has no file locks; choose another"
            ) from None
        except Timeout:
            status = self.read_status() or {}
            owner = f" (process {status['pid']} on {status['host']})" if "pid" in status else ""
            raise WorkspaceError(f"another run{owner} is using {self.path}; wait for it or stop it") from None
        with held:
            shutil.rmtree(self.running, ignore_errors=True)
            self.running.mkdir(exist_ok=True)
            self.log.unlink(missing_ok=True)
            self.stop_file.unlink(missing_ok=True)
            try:
                yield
            finally:
                shutil.rmtree(self.running, ignore_errors=True)

    def is_locked(self) -> bool:
        """Tell whether a run is alive here."""
        if not (self.path / _NOTICE_FILE).exists():
            return False
        try:
            with self._lock().acquire(timeout=_PROBE_SECONDS):
                return False
        except Timeout:
            return True

    def write_status(self, status: dict[str, Any]) -> None:
        """Record the state of the run, with the process and the host that it is on."""
        self._write("status", {**status, "pid": os.getpid(), "host": socket.gethostname()})

    def read_status(self) -> dict[str, Any] | None:
        """Read what the latest run last wrote about itself."""
        return self._read("status")

    def clear_status(self) -> None:
        """Forget the latest run's account of itself."""
        (self.path / "status.json").unlink(missing_ok=True)

    def write_request(self, request: dict[str, Any]) -> None:
        """Leave the driver's job all that it needs, in `request_file`."""
        self._write(self.request_file.stem, request)

    def write_failed_attempts(self, attempts: dict[str, Any]) -> None:
        """Record each task's number of failed attempts, and the reason for the last."""
        self._write(_FAILED_ATTEMPTS, attempts)

    def read_failed_attempts(self) -> dict[str, Any]:
        """Read each task's failed attempts. They outlive a driver, until the run is complete."""
        return self._read(_FAILED_ATTEMPTS) or {}

    def write_versions(self, versions: dict[str, Any]) -> None:
        """Record the code with which each kind of task is run."""
        self._write("versions", versions)

    def read_versions(self) -> dict[str, Any]:
        """Read the code with which each kind of task was last run."""
        return self._read("versions") or {}

    def _write(self, name: str, record: dict[str, Any]) -> None:
        draft = self.path / f"{name}.tmp"
        draft.write_text(json.dumps(record))
        draft.replace(self.path / f"{name}.json")

    def _read(self, name: str) -> dict[str, Any] | None:
        try:
            record = json.loads((self.path / f"{name}.json").read_text())
        except (OSError, ValueError):
            return None
        return record if isinstance(record, dict) else None

    def _lock(self) -> FileLock:
        return FileLock(self.path / "lock")
