"""Worker processes that are replaced when they die.

They are plain subprocesses rather than Dask nannies. Those import the caller's script again, which then
needs a `__main__` guard, and they take the terminal's Ctrl-C as their own.
"""

import json
import os
import subprocess
import sys
import threading
from concurrent.futures import Future
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import Any

from torusweep.cluster.attempt import SUPERVISED

LOOPBACK = "127.0.0.1"
DASK_SETTINGS: dict[str, Any] = {
    "distributed.scheduler.allowed-failures": 0,  # the runner counts deaths itself
    "distributed.scheduler.worker-ttl": None,  # compiled code may hold up a heartbeat
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.worker.profile.enabled": False,
    # These feed a dashboard, which we do not serve, and take processor time from the tasks.
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.admin.system-monitor.disk": False,
    "distributed.admin.system-monitor.gil.enabled": False,
}
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
# Otherwise glibc hands each large matrix back to the system, and faults its pages in again for the next.
_KEEP_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(2**24), "MALLOC_TRIM_THRESHOLD_": str(2**26)}
#: The wait before a worker that could not connect is started again, so that a failure does not spin.
_RESTART_SECONDS = 1


class SupervisedWorker:
    """A worker process, and a thread that replaces it whenever it dies. Without a `log` it shares ours."""

    def __init__(self, orders: Future[dict[str, Any]], log: Path | None, scratch: str) -> None:
        self.started: Future[bool] = Future()
        #: Whether its latest start failed.
        self.unreachable = False
        self._orders = orders
        self._log = log
        self._environment = {
            **_KEEP_MEMORY,
            **os.environ,
            **dict.fromkeys(_THREAD_VARIABLES, "1"),
            SUPERVISED: "1",
            "DASK_TEMPORARY_DIRECTORY": scratch,
            "PYTHONPATH": os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path),
        }
        self._stopping = threading.Event()
        self._lock = threading.Lock()
        self._process = self._launch()
        self._thread = threading.Thread(target=self._supervise, daemon=True)
        self._thread.start()

    def stop(self, grace: float = 0.0) -> None:
        """End the worker for good, and kill it if it is still there after `grace` seconds."""
        with self._lock:
            self._stopping.set()
        self._process.terminate()
        self._thread.join(grace)
        self._process.kill()
        self._thread.join()

    def _launch(self) -> subprocess.Popen[bytes]:
        with self._log.open("ab") if self._log else nullcontext() as log:
            return subprocess.Popen(
                [sys.executable, "-P", "-m", f"{__package__}.worker"],
                bufsize=0,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                env=self._environment,
                start_new_session=True,
            )

    def _supervise(self) -> None:
        while True:
            with self._process as process:
                assert process.stdin and process.stdout
                with suppress(BrokenPipeError):
                    process.stdin.write(f"{json.dumps(self._orders.result())}\n".encode())
                ready = any(line.strip() == b"ready" for line in process.stdout)
                self.unreachable = not ready
                if not self.started.done():
                    self.started.set_result(ready)
                process.wait()
            if not ready:
                self._stopping.wait(_RESTART_SECONDS)
            with self._lock:
                if self._stopping.is_set():
                    return
                self._process = self._launch()
