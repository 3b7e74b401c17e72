"""A Dask cluster on this machine: one process a core, all on loopback."""

from __future__ import annotations

import logging
import shutil
import tempfile
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from torusweep.cluster.errors import ClusterError
from torusweep.cluster.pool import DASK_SETTINGS, LOOPBACK, SupervisedWorker

if TYPE_CHECKING:
    from distributed import Client


@contextmanager
def scheduler_client(scratch: Path, **network: Any) -> Iterator[Client]:
    """Start a scheduler in this process, with no workers yet and no dashboard, and yield a client of it."""
    import dask
    from distributed import Client, LocalCluster

    with (
        dask.config.set({**DASK_SETTINGS, "temporary-directory": str(scratch)}),
        LocalCluster(
            n_workers=0,
            dashboard_address=f"{LOOPBACK}:0",
            scheduler_kwargs={"dashboard": False},
            silence_logs=logging.CRITICAL,
            **network,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@contextmanager
def local_client(workers: int | None, log: Path) -> Iterator[Client]:
    """Start `workers` processes, by default one a core, and yield their client. What they print goes to `log`."""
    from dask.system import CPU_COUNT

    for stale in log.parent.glob("dask-*"):
        shutil.rmtree(stale, ignore_errors=True)
    with ExitStack() as stack:
        scratch = stack.enter_context(tempfile.TemporaryDirectory(dir=log.parent, prefix="dask-"))
        orders: Future[dict[str, Any]] = Future()
        # They start first, so that they import Dask while this process does.
        pool = [SupervisedWorker(orders, log, scratch) for _ in range(workers or CPU_COUNT)]
        try:
            client = stack.enter_context(scheduler_client(Path(scratch), host=LOOPBACK))
            orders.set_result({"address": client.cluster.scheduler_address, "host": LOOPBACK})
            if not all(worker.started.result() for worker in pool):
                raise ClusterError(f"a local worker did not start; see {log}")
            yield client
        finally:
            if not orders.done():
                orders.set_result({})
            for worker in pool:
                worker.stop()
