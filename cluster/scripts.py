"""Job scripts. dask-jobqueue writes the directives; every word of the body is quoted."""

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
    """Runs a module in the present folder. The log's path stays out of the directives, which cannot quote all."""
    lines = [
        "#!/usr/bin/env bash",
        _directives(profile, name),
        "",
        f'export TORUSWEEP_JOB_ID="${{{_JOB_ID[profile.kind]}%%.*}}"',
        'export TORUSWEEP_JOB_START="$(date +%s)"',
        f'exec >>{_word(str(logs))}/"$TORUSWEEP_JOB_ID".log 2>&1',
        *(f"export {key}={_word(os.environ[key])}" for key in _PASSED_ON if key in os.environ),
        f"cd {_word(str(Path.cwd()))} || exit",
        *(f"module load {shlex.join(_module_names(line))} || exit" for line in profile.modules),
        *profile.prologue,
        "exec " + " ".join(map(_word, [profile.python or sys.executable, "-P", "-m", module, *arguments])),
    ]
    return "\n".join(lines) + "\n"


def _word(text: str) -> str:
    """Quoted for bash, on one line: SGE takes any line that starts with #$ for a directive, and Slurm refuses CRLF."""
    if text.isprintable():
        return shlex.quote(text)
    plain = range(ord("("), ord("~") + 1)
    escaped = (chr(b) if b in plain and b != ord("\\") else f"\\x{b:02x}" for b in os.fsencode(text))
    return f"$'{''.join(escaped)}'"


def _module_names(line: str) -> list[str]:
    return line.removeprefix("module load ").split()


def _directives(profile: Profile, name: str) -> str:
    from dask.utils import parse_bytes
    from dask_jobqueue import lsf, pbs, sge, slurm

    seconds = walltime_seconds(profile.walltime)
    account, queue = (text and shlex.quote(text) for text in (profile.account, profile.queue))
    options: dict[str, Any] = {
        "name": name,
        "job_name": name,
        "cores": profile.cores,
        "memory": profile.memory,
        "queue": queue,
        "walltime": f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}",
        "job_extra_directives": ["-o /dev/null", "-e /dev/null", *profile.directives],
    }
    if profile.kind in ("slurm", "pbs"):
        job = (slurm.SLURMJob if profile.kind == "slurm" else pbs.PBSJob)(account=account, **options)
    elif profile.kind == "sge":
        options["job_extra_directives"].insert(0, "-S /bin/bash")
        each = -(-parse_bytes(profile.memory) // (profile.cores * 2**20))
        job = sge.SGEJob(project=account, resource_spec=f"mem_free={each}M", **options)
    else:
        minutes = -(-seconds // 60)
        options["walltime"] = f"{minutes // 60:02}:{minutes % 60:02}"
        options["job_extra_directives"] += [f"-P {account}"] if account else []
        job = lsf.LSFJob(use_stdin=True, **options)
    return job.job_header
