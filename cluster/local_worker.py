"""A worker of the local cluster. It reads the scheduler's address, and lives until its input closes."""

import asyncio
import logging
import os
import sys
import threading

import dask
from distributed import Worker

from torusweep.cluster.local import DASK_SETTINGS, LOOPBACK


async def serve(address: str) -> None:
    async with Worker(
        address,
        nthreads=1,
        host=LOOPBACK,
        dashboard=False,
        dashboard_address=f"{LOOPBACK}:0",
        memory_limit=0,
        silence_logs=logging.ERROR,
    ) as worker:
        print("ready", flush=True)
        os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # nobody reads the pipe from here on
        await worker.finished()


def exit_with_driver() -> None:
    os.read(sys.stdin.fileno(), 1)
    os._exit(0)


if __name__ == "__main__":
    scheduler = sys.stdin.readline().strip()
    if scheduler:
        threading.Thread(target=exit_with_driver, daemon=True).start()
        with dask.config.set(DASK_SETTINGS):
            asyncio.run(serve(scheduler))
    os._exit(0)
