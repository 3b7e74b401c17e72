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
from torusweep.cluster.errors import ClusterError
from torusweep.cluster.fleet import Fleet
from torusweep.cluster.local import scheduler_client
from torusweep.cluster.profile import Profile
from torusweep.cluster.queues import Queue
from torusweep.cluster.runner import Demand
from torusweep.cluster.scripts import job_script
from torusweep.cluster.workspace import Workspace

if TYPE_CHECKING:
    from distributed import Client

#: Set where the driver is itself a job: the time at which it will stop.
DRIVER_END = "TORUSWEEP_DRIVER_END"
# The queue is asked often after a change, and then less and less, to spare a shared scheduler.
_FIRST_POLL_SECONDS, _LAST_POLL_SECONDS = 1.0, 30.0


def worker_script(profile: Profile, workspace: Workspace, private: Path) -> str:
    name = Queue(profile.kind, workspace, "worker").name
    arguments = [str(private), str(profile.cores), str(profile.working_seconds)]
    return job_script(profile, name, workspace.job_logs, "torusweep.cluster.job", arguments)


@contextmanager
def batch_client(profile: Profile, workspace: Workspace, demand: Demand) -> Iterator[Client]:
    queue = Queue(profile.kind, workspace, "worker")
    host = _listening_host(profile.driver_interface or profile.interface)
    # What a driver that was killed has left behind.
    queue.cancel(queue.jobs())
    for stale in workspace.path.glob("private-*"):
        shutil.rmtree(stale, ignore_errors=True)
    with ExitStack() as stack:
        private = Path(
            stack.enter_context(
                tempfile.TemporaryDirectory(dir=workspace.path, prefix="private-", ignore_cleanup_errors=True)
            )
        )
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
        keeper = threading.Thread(target=_keep, args=(fleet, client, demand, stopping), daemon=True)
        keeper.start()
        stack.callback(keeper.join)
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


def _keep(fleet: Fleet, client: Client, demand: Demand, stopping: threading.Event) -> None:
    seen, pause, due = None, _FIRST_POLL_SECONDS, 0.0
    try:
        while not stopping.wait(0.25):
            workers = list(client.cluster.scheduler.workers.values())
            if (state := ({w.address for w in workers}, demand.tasks.bit_length())) != seen:
                seen, pause = state, _FIRST_POLL_SECONDS
                due = min(due, time.monotonic() + pause)
            if time.monotonic() >= due:
                busy = {str(w.name).partition("/")[0] for w in workers if w.processing}
                fleet.adjust(demand.tasks, busy, stopping.is_set)
                demand.note = fleet.summary
                due, pause = time.monotonic() + pause, min(1.5 * pause, _LAST_POLL_SECONDS)
    except Exception as error:
        demand.trouble = error
