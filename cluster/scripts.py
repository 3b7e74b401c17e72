"""Job scripts. dask-jobqueue writes the directives; every word of the body is quoted."""

import math
import os
import shlex
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from torusweep.cluster.profile import Profile, walltime_seconds

#: Not every scheduler hands the environment on.
_PASSED_ON = ("PYTHONPATH", "TORUSWEEP_CACHE", "TORUSWEEP_WORK_DIR", "XDG_STATE_HOME", "AWS_PROFILE")
_JOB_ID = {"slurm": "SLURM_JOB_ID", "pbs": "PBS_JOBID", "sge": "JOB_ID", "lsf": "LSB_JOBID"}


def job_script(profile: Profile, name: str, logs: Path, module: str, arguments: Sequence[str]) -> str:
    """Write the script of a job that runs a Python module in the present folder.

    The log's path stays out of the directives, which cannot quote every name.
    """
    lines = [
        "#!/usr/bin/env bash",
        _directives(profile, name),
        "",
        f'export TORUSWEEP_JOB_ID="${{{_JOB_ID[profile.kind]}%%.*}}"',
        'export TORUSWEEP_JOB_START="$(date +%s)"',
        f'exec >>{_quoted(str(logs))}/"$TORUSWEEP_JOB_ID".log 2>&1',
        *(f"export {key}={_quoted(os.environ[key])}" for key in _PASSED_ON if key in os.environ),
        f"cd {_quoted(str(Path.cwd()))} || exit",
        *(f"module load {shlex.join(_module_names(line))} || exit" for line in profile.modules),
        *profile.prologue,
        "exec " + " ".join(map(_quoted, [profile.python or sys.executable, "-P", "-m", module, *arguments])),
    ]
    return "\n".join(lines) + "\n"


def _quoted(text: str) -> str:
    """Quote a word for bash, on one line.

    SGE takes any line that starts with #$ for a directive, and Slurm refuses CRLF.
    """
    if text.isprintable():
        return shlex.quote(text)
    plain = range(ord("("), ord("~") + 1)
    escaped = (
        chr(byte) if byte in plain and byte != ord("\\") else f"\\x{byte:02x}" for byte in os.fsencode(text)
    )
    return f"$'{''.join(escaped)}'"


def _module_names(line: str) -> list[str]:
    return line.removeprefix("module load ").split()


def _directives(profile: Profile, name: str) -> str:
    from dask.utils import parse_bytes
    from dask_jobqueue import lsf, pbs, sge, slurm

    seconds = walltime_seconds(profile.walltime)
    account = shlex.quote(profile.account) if profile.account else None
    queue = shlex.quote(profile.queue) if profile.queue else None
    options: dict[str, Any] = {
        "name": name,
        "job_name": name,
        "cores": profile.cores,
        "memory": profile.memory,
        "queue": queue,
        "walltime": f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}",
        "job_extra_directives": ["-o /dev/null", "-e /dev/null", *profile.directives],
    }
    if profile.kind == "slurm":
        job = slurm.SLURMJob(account=account, **options)
    elif profile.kind == "pbs":
        job = pbs.PBSJob(account=account, **options)
    elif profile.kind == "sge":
        options["job_extra_directives"].insert(0, "-S /bin/bash")
        mebibytes_per_core = math.ceil(parse_bytes(profile.memory) / (profile.cores * 2**20))
        job = sge.SGEJob(project=account, resource_spec=f"mem_free={mebibytes_per_core}M", **options)
    else:
        minutes = math.ceil(seconds / 60)
        options["walltime"] = f"{minutes // 60:02}:{minutes % 60:02}"
        if account:
            options["job_extra_directives"].append(f"-P {account}")
        job = lsf.LSFJob(use_stdin=True, **options)
    return job.job_header
