"""A Dask cluster whose workers are batch jobs, and whose scheduler is in this process, behind TLS."""

from __future__ import annotations

import json
import os
import shutil
import socket
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from torusweep.cluster.credentials import create_credentials, write_private
from torusweep.cluster.demand import Demand
from torusweep.cluster.errors import ClusterError
from torusweep.cluster.fleet import Fleet
from torusweep.cluster.local import scheduler_client
from torusweep.cluster.profile import Profile
from torusweep.cluster.queues import Queue
from torusweep.cluster.scripts import job_script
from torusweep.cluster.workspace import Workspace

if TYPE_CHECKING:
    from distributed import Client

#: Set where the driver is itself a job: the time at which it will stop.
DRIVER_END = "TORUSWEEP_DRIVER_END"
# The queue is asked often after a change, and then less and less, to spare a shared scheduler.
_MIN_POLL_SECONDS = 1.0
_MAX_POLL_SECONDS = 30.0
_POLL_GROWTH = 1.5
#: Dask's scheduler is in this process, so looking there for a change costs little.
_WATCH_SECONDS = 0.25


def worker_script(profile: Profile, workspace: Workspace, private: Path) -> str:
    """Write the script of a worker job, which finds its orders and credentials in the folder `private`."""
    name = Queue(profile.kind, workspace, "worker").name
    arguments = [str(private), str(profile.cores), str(profile.working_seconds)]
    return job_script(profile, name, workspace.job_logs, "torusweep.cluster.job", arguments)


@contextmanager
def batch_client(profile: Profile, workspace: Workspace, demand: Demand) -> Iterator[Client]:
    """Start a scheduler, keep as many worker jobs queued as `demand` calls for, and cancel them at the end."""
    queue = Queue(profile.kind, workspace, "worker")
    host = _listening_host(profile.driver_interface or profile.interface)
    # What a driver that was killed has left behind.
    queue.cancel(queue.jobs())
    for stale in workspace.path.glob("private-*"):
        shutil.rmtree(stale, ignore_errors=True)
    with ExitStack() as stack:
        folder = tempfile.TemporaryDirectory(
            dir=workspace.path, prefix="private-", ignore_cleanup_errors=True
        )
        private = Path(stack.enter_context(folder))
        security = create_credentials(private)
        client = stack.enter_context(
            scheduler_client(private, host=host, protocol="tls://", security=security)
        )
        orders = {
            "address": client.cluster.scheduler_address,
            "credentials": str(private),
            "interface": profile.interface,
            "driver_end": float(os.environ.get(DRIVER_END, 0)),
        }
        write_private(private / "orders.json", json.dumps(orders))
        stack.callback(_cancel_all, queue)
        fleet = Fleet(profile, queue, worker_script(profile, workspace, private), private)
        stopping = threading.Event()
        maintainer = threading.Thread(
            target=_maintain_fleet, args=(fleet, client, demand, stopping), daemon=True
        )
        maintainer.start()
        stack.callback(maintainer.join)
        stack.callback(stopping.set)
        yield client


def _listening_host(interface: str | None) -> str:
    from distributed.utils import get_ip_interface

    try:
        return get_ip_interface(interface) if interface else socket.gethostbyname(socket.gethostname())
    except (OSError, ValueError) as error:
        raise ClusterError(f"cannot listen for workers; set the profile's interface ({error})") from None


def _cancel_all(queue: Queue) -> None:
    with suppress(ClusterError):  # they end by themselves when they find no scheduler
        queue.cancel(queue.jobs())


def _maintain_fleet(fleet: Fleet, client: Client, demand: Demand, stopping: threading.Event) -> None:
    """Adjust the worker jobs until `stopping` is set, and pass any error on to the runner."""
    last_state = None
    pause = _MIN_POLL_SECONDS
    next_poll = 0.0
    try:
        while not stopping.wait(_WATCH_SECONDS):
            workers = list(client.cluster.scheduler.workers.values())
            # The number of tasks counts as changed when it passes a power of two.
            state = ({worker.address for worker in workers}, demand.tasks.bit_length())
            if state != last_state:
                last_state = state
                pause = _MIN_POLL_SECONDS
                next_poll = min(next_poll, time.monotonic() + pause)
            if time.monotonic() >= next_poll:
                # A worker is named JOB/PROCESS.
                busy = {str(worker.name).partition("/")[0] for worker in workers if worker.processing}
                fleet.adjust(demand.tasks, busy, stopping.is_set)
                demand.report(fleet.summary)
                next_poll = time.monotonic() + pause
                pause = min(_POLL_GROWTH * pause, _MAX_POLL_SECONDS)
    except Exception as error:
        demand.fail(error)
