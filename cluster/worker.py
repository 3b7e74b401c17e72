"""A worker process. It reads its orders as one line of JSON, and lives until its input closes."""

import asyncio
import json
import logging
import os
import signal
import sys
import threading
from pathlib import Path
from typing import Any

import dask
from distributed import Worker

from torusweep.cluster.attempt import excuse_running_tasks
from torusweep.cluster.credentials import load_credentials
from torusweep.cluster.pool import DASK_SETTINGS, LOOPBACK

#: A worker that finds no scheduler in this long ends, and its supervisor decides what follows.
_CONNECT_SECONDS = 30


async def serve(address: str, credentials: str | None = None, **network: Any) -> None:
    """Work for the scheduler at `address` until it closes. `credentials` is the folder of the run's TLS key."""
    async with Worker(
        address,
        nthreads=1,
        security=load_credentials(Path(credentials)) if credentials else None,
        name=f"{os.environ.get('TORUSWEEP_JOB_ID', 'local')}/{os.getpid()}",
        dashboard=False,
        dashboard_address=f"{LOOPBACK}:0",
        memory_limit=0,
        death_timeout=_CONNECT_SECONDS,
        silence_logs=logging.ERROR,
        **network,
    ) as worker:
        print("ready", flush=True)
        os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # nobody reads the pipe from here on
        await worker.finished()


def leave(*_: object) -> None:
    """End this process at another's request, which is no fault of the running task."""
    excuse_running_tasks()
    os._exit(0)


def leave_with_supervisor() -> None:
    """Wait until the supervisor closes standard input, as it does by dying, and then end."""
    os.read(sys.stdin.fileno(), 1)
    leave()


if __name__ == "__main__":
    # What Slurm, PBS, SGE and LSF send before they kill a job.
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGUSR1, signal.SIGUSR2):
        signal.signal(number, leave)
    if orders := json.loads(sys.stdin.readline() or "{}"):
        threading.Thread(target=leave_with_supervisor, daemon=True).start()
        with dask.config.set(DASK_SETTINGS):
            asyncio.run(serve(**orders))
    leave()
