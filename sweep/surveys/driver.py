"""What a submitted driver's job runs: `python -m torusweep.surveys.driver REQUEST`."""

import json
import os
import signal
import sys
import time
from pathlib import Path
from typing import Any

from torusweep.atlas.workspace import workspace_of
from torusweep.cluster.batch import DRIVER_END
from torusweep.cluster.errors import ClusterError
from torusweep.cluster.job import seconds_left
from torusweep.cluster.queues import Queue
from torusweep.surveys.execution.engine import run
from torusweep.surveys.execution.status import status
from torusweep.surveys.execution.submission import write_request
from torusweep.surveys.spec.profiles import load_profile

_MAX_IDLE_JOBS = 5


class _Walltime(KeyboardInterrupt):
    """The run stops as it does for Ctrl-C."""


def _time_is_up(*_: object) -> None:
    raise _Walltime


def drive(request: dict[str, Any]) -> int:
    """Run until the survey ends or the walltime nears, and in that case queue a successor."""
    profile, workspace = load_profile(request["profile"]), workspace_of(request["catalog"])
    for _ in range(20):  # `submit` may not have let go yet
        if not workspace.is_locked():
            break
        time.sleep(0.5)
    if workspace.stop_file.exists():
        return 130
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    signal.signal(signal.SIGALRM, _time_is_up)
    left = max(seconds_left(profile.for_driver().working_seconds), 1)
    signal.setitimer(signal.ITIMER_REAL, left)
    os.environ[DRIVER_END], strikes = str(time.time() + left), workspace.read_strikes()
    try:
        report = run(request["survey"], request["catalog"], cluster=profile, **request["limits"])
        signal.alarm(0)
    except _Walltime:
        progress = status(request["catalog"])
        computed = progress and any(stage["computed"] for stage in progress.stages.values())
        idle = 0 if computed or workspace.read_strikes() != strikes else request.get("idle_jobs", 0) + 1
        if idle >= _MAX_IDLE_JOBS:
            message = f"{idle} driver jobs in a row computed nothing; their workers may need a longer driver_walltime"
            workspace.write_status((workspace.read_status() or {}) | {"state": "stopped", "message": message})
            raise ClusterError(message) from None
        write_request(workspace, request | {"idle_jobs": idle})
        if not workspace.stop_file.exists():
            print(f"Requeued as job {Queue(profile.kind, workspace, 'driver').submit(request['script'])}.")
        return 0
    except KeyboardInterrupt:
        return 130
    print(f"Wrote {report.path}: {report.computed} tasks computed, {len(report.failures)} failed.")
    return 0 if report.ok else 1


if __name__ == "__main__":
    try:
        sys.exit(drive(json.loads(Path(sys.argv[1]).read_text())))
    except (ClusterError, ValueError, OSError) as error:
        sys.exit(f"error: {error}")
