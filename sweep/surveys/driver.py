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
from torusweep.cluster.profile import Profile
from torusweep.cluster.queues import Queue
from torusweep.cluster.workspace import Workspace
from torusweep.surveys.execution.engine import run
from torusweep.surveys.execution.status import status
from torusweep.surveys.spec.profiles import load_profile

#: Jobs in a row that compute nothing. A few may wait in vain for workers, but the chain must not go on for ever.
_MAX_IDLE_JOBS = 5
# `submit` holds the workspace until the batch system has answered it, and this job may start before that.
_MAX_LOCK_POLLS = 20
_LOCK_POLL_SECONDS = 0.5
#: The timer takes 0 to mean no alarm at all.
_MIN_ALARM_SECONDS = 1
#: The exit status by which shells report Ctrl-C.
_INTERRUPTED = 130


class _Walltime(KeyboardInterrupt):
    """The signal that the job's time is nearly up. The run stops for it as it does for Ctrl-C."""


def _time_is_up(*_: object) -> None:
    raise _Walltime


def drive(request: dict[str, Any]) -> int:
    """Run until the survey ends or the walltime nears, and in that case queue a successor. Return the exit status."""
    profile = load_profile(request["profile"])
    workspace = workspace_of(request["catalog"])
    for _ in range(_MAX_LOCK_POLLS):
        if not workspace.is_locked():
            break
        time.sleep(_LOCK_POLL_SECONDS)
    if workspace.stop_file.exists():
        return _INTERRUPTED
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    signal.signal(signal.SIGALRM, _time_is_up)
    left = max(seconds_left(profile.for_driver().working_seconds), _MIN_ALARM_SECONDS)
    signal.setitimer(signal.ITIMER_REAL, left)
    os.environ[DRIVER_END] = str(time.time() + left)
    earlier_attempts = workspace.read_failed_attempts()
    try:
        report = run(request["survey"], request["catalog"], cluster=profile, **request["limits"])
        signal.alarm(0)
    except _Walltime:
        progress = status(request["catalog"])
        computed = progress is not None and any(stage["computed"] for stage in progress.stages.values())
        attempted = workspace.read_failed_attempts() != earlier_attempts
        idle_jobs = 0 if computed or attempted else request.get("idle_jobs", 0) + 1
        _queue_successor(request, profile, workspace, idle_jobs)
        return 0
    except KeyboardInterrupt:
        return _INTERRUPTED
    print(f"Wrote {report.path}: {report.computed} tasks computed, {len(report.failures)} failed.")
    return 0 if report.ok else 1


def _queue_successor(request: dict[str, Any], profile: Profile, workspace: Workspace, idle_jobs: int) -> None:
    if idle_jobs >= _MAX_IDLE_JOBS:
        message = f"{idle_jobs} driver jobs in a row computed nothing; their workers may need a longer driver_walltime"
        last_status = workspace.read_status() or {}
        workspace.write_status(last_status | {"state": "stopped", "message": message})
        raise ClusterError(message) from None
    workspace.write_request(request | {"idle_jobs": idle_jobs})
    if not workspace.stop_file.exists():
        job_id = Queue(profile.kind, workspace, "driver").submit(request["script"])
        print(f"Requeued as job {job_id}.")


if __name__ == "__main__":
    try:
        sys.exit(drive(json.loads(Path(sys.argv[1]).read_text())))
    except (ClusterError, ValueError, OSError) as error:
        sys.exit(f"error: {error}")
