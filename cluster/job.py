"""What a worker job runs: `python -m torusweep.cluster.job FOLDER CORES SECONDS`."""

import json
import math
import os
import signal
import sys
import tempfile
import time
from concurrent.futures import Future
from pathlib import Path
from typing import Any

from torusweep.cluster.attempt import JOB_LIFE
from torusweep.cluster.pool import SupervisedWorker

#: A job that its driver's end cuts to less than this share of its time is no test of whether a task fits in one.
_MIN_LIFE_SHARE = 0.5
#: A task that starts within this share of a job's life has nearly all of it.
_EARLY_START_SHARE = 0.3
#: Such a task times out this long before the job ends, or it would count as interrupted and be run again.
_TIMEOUT_MARGIN_SECONDS = 1.5
#: A worker has this long to mark its task as interrupted, before it is killed.
_STOP_GRACE_SECONDS = 2.0
#: Well within the margin that a job leaves before its walltime.
_POLL_SECONDS = 0.5


def seconds_left(allowed: float) -> float:
    """Find how much is left of the seconds that are allowed from the start of the job's script."""
    return float(os.environ["TORUSWEEP_JOB_START"]) + allowed - time.time()


def work(private: Path, cores: int, allowed: float) -> str | None:
    """Keep a worker on each core until the time is up or the driver is gone. Return what went wrong, if anything."""
    if not (private / "orders.json").exists():
        return f"{private} is not there: the run has ended, or this node cannot see its folder"
    orders: Future[dict[str, Any]] = Future()
    given = json.loads((private / "orders.json").read_text())
    driver_end = given.pop("driver_end") or math.inf
    life = min(seconds_left(allowed), driver_end - time.time())
    if life > _MIN_LIFE_SHARE * allowed:
        latest_start = time.time() + _EARLY_START_SHARE * life
        end = time.time() + life - _TIMEOUT_MARGIN_SECONDS
        os.environ[JOB_LIFE] = f"{latest_start} {end}"
    orders.set_result(given)
    for number in (signal.SIGTERM, signal.SIGUSR1, signal.SIGUSR2):
        signal.signal(number, signal.default_int_handler)
    with tempfile.TemporaryDirectory(prefix="torusweep-") as scratch:
        pool = [SupervisedWorker(orders, None, scratch) for _ in range(cores)]
        try:
            if not any(worker.started.result() for worker in pool):
                return f"no worker could reach {orders.result()['address']}; check the profile's interface"
            (private / os.environ["TORUSWEEP_JOB_ID"]).touch()
            while seconds_left(allowed) > 0 and private.exists():
                if all(worker.unreachable for worker in pool):
                    break
                time.sleep(_POLL_SECONDS)
        except KeyboardInterrupt:
            pass
        finally:
            for worker in pool:
                worker.stop(grace=_STOP_GRACE_SECONDS)
    return None


if __name__ == "__main__":
    sys.exit(work(Path(sys.argv[1]), int(sys.argv[2]), float(sys.argv[3])))
