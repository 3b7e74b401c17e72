"""A Dask cluster on this machine: one process a core, all on loopback.

The workers are plain subprocesses rather than Dask nannies. Those import the caller's script
again, which then needs a `__main__` guard, and they take the terminal's Ctrl-C as their own.
"""

from __future__ import annotations

import logging
import os
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from torusweep.cluster.attempt import SUPERVISED
from torusweep.cluster.errors import ClusterError

if TYPE_CHECKING:
    from distributed import Client

LOOPBACK = "127.0.0.1"
DASK_SETTINGS: dict[str, Any] = {
    "distributed.scheduler.allowed-failures": 0,  # the runner counts deaths itself
    "distributed.scheduler.worker-ttl": None,  # compiled code may hold up a heartbeat
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.worker.profile.enabled": False,
}
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


@contextmanager
def local_client(workers: int | None, log: Path) -> Iterator[Client]:
    """A client of `workers` new processes, by default one a core. What they print goes to `log`."""
    import dask
    from dask.system import CPU_COUNT

    with ExitStack() as stack:
        scratch = stack.enter_context(tempfile.TemporaryDirectory(dir=log.parent, prefix="dask-"))
        address: Future[str] = Future()
        # They start first, so that they import Dask while this process does.
        pool = [_SupervisedWorker(address, log, scratch) for _ in range(workers or CPU_COUNT)]
        try:
            from distributed import Client, LocalCluster

            stack.enter_context(dask.config.set({**DASK_SETTINGS, "temporary-directory": scratch}))
            cluster = LocalCluster(
                n_workers=0,
                host=LOOPBACK,
                dashboard_address=f"{LOOPBACK}:0",
                scheduler_kwargs={"dashboard": False},
                silence_logs=logging.CRITICAL,
            )
            stack.enter_context(cluster)
            address.set_result(cluster.scheduler_address)
            client = stack.enter_context(Client(cluster, set_as_default=False))
            if not all(worker.started.result() for worker in pool):
                raise ClusterError(f"a local worker did not start; see {log}")
            yield client
        finally:
            if not address.done():
                address.set_result("")
            for worker in pool:
                worker.stop()


class _SupervisedWorker:
    """A worker process, and a thread that replaces it whenever it dies."""

    def __init__(self, address: Future[str], log: Path, scratch: str) -> None:
        self.started: Future[bool] = Future()
        self._address = address
        self._log = log
        self._environment = {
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

    def stop(self) -> None:
        with self._lock:
            self._stopping.set()
            self._process.kill()
        self._thread.join()

    def _launch(self) -> subprocess.Popen[bytes]:
        with self._log.open("ab") as log:
            return subprocess.Popen(
                [sys.executable, "-P", "-m", f"{__package__}.local_worker"],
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
                    process.stdin.write(f"{self._address.result()}\n".encode())
                ready = any(line.strip() == b"ready" for line in process.stdout)
                if not self.started.done():
                    self.started.set_result(ready)
                process.wait()
            self._stopping.wait(0 if ready else 1)
            with self._lock:
                if self._stopping.is_set():
                    return
                self._process = self._launch()
