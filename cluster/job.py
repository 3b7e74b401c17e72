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


def seconds_left(allowed: float) -> float:
    """Of the time allowed from the start of the job's script."""
    return float(os.environ["TORUSWEEP_JOB_START"]) + allowed - time.time()


def work(private: Path, cores: int, allowed: float) -> str | None:
    """Keep a worker on each core until the time is up or the driver is gone. What went wrong, if anything."""
    if not (private / "orders.json").exists():
        return f"{private} is not there: the run has ended, or this node cannot see its folder"
    orders: Future[dict[str, Any]] = Future()
    given = json.loads((private / "orders.json").read_text())
    life = min(seconds_left(allowed), (given.pop("driver_end") or math.inf) - time.time())
    if life > allowed / 2:
        os.environ[JOB_LIFE] = f"{time.time() + 0.3 * life} {time.time() + life - 1.5}"
    orders.set_result(given)
    for number in (signal.SIGTERM, signal.SIGUSR1, signal.SIGUSR2):
        signal.signal(number, signal.default_int_handler)
    with tempfile.TemporaryDirectory(prefix="torusweep-") as scratch:
        pool = [SupervisedWorker(orders, None, scratch) for _ in range(cores)]
        try:
            if not any(worker.started.result() for worker in pool):
                return f"no worker could reach {orders.result()['address']}; check the profile's interface"
            (private / os.environ["TORUSWEEP_JOB_ID"]).touch()
            while seconds_left(allowed) > 0 and private.exists() and not all(w.unreachable for w in pool):
                time.sleep(0.5)
        except KeyboardInterrupt:
            pass
        finally:
            for worker in pool:
                worker.stop(grace=2.0)
    return None


if __name__ == "__main__":
    sys.exit(work(Path(sys.argv[1]), int(sys.argv[2]), float(sys.argv[3])))
