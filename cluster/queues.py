"""Submitting, listing and cancelling jobs.

A survey's jobs are known by their name, which follows from its workspace. So any shell finds them, no record
can go stale, and a job number that the scheduler has used again is never taken for ours.
"""

import getpass
import hashlib
import os
import re
import subprocess
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple
from xml.etree import ElementTree

from torusweep.cluster.errors import ClusterError
from torusweep.cluster.workspace import Workspace

_ANSWER_SECONDS = 120
# The job's name follows. On the command line, it outranks a profile's directives and the environment.
_SUBMIT = {
    "slurm": ["sbatch", "--parsable", "-J"],
    "pbs": ["qsub", "-N"],
    "sge": ["qsub", "-terse", "-N"],
    "lsf": ["bsub", "-J"],
}
_CANCEL = {"slurm": "scancel", "pbs": "qdel", "sge": "qdel", "lsf": "bkill"}
# A job's own settings, which would override those of the jobs that it submits,
# and the user's filters, which would hide jobs from us.
_INHERITED = re.compile(r"SLURM_(?!CONF|CLUSTERS)|SQUEUE_|SCANCEL_")


class Job(NamedTuple):
    id: str
    running: bool
    #: Why it waits, where the scheduler says.
    reason: str = ""


@dataclass(frozen=True)
class Queue:
    """The jobs of one `role`, "driver" or "worker", of the survey in a workspace."""

    kind: str
    workspace: Workspace
    role: str

    @property
    def name(self) -> str:
        """PBS allows 15 characters."""
        return f"tsw{self.role[0]}-{hashlib.sha256(os.fsencode(self.workspace.path)).hexdigest()[:10]}"

    def submit(self, script: str) -> str:
        self.workspace.job_logs.mkdir(exist_ok=True)
        if self.workspace.batch_kind != self.kind:
            self.workspace.batch_file.write_text(self.kind)
        answer = _call([*_SUBMIT[self.kind], self.name], script)
        if not (found := re.search(r"^(?:Job <)?(\d+)", answer, re.MULTILINE)):
            raise ClusterError(f"{_SUBMIT[self.kind][0]} gave no job number, but {answer.strip()!r}")
        return found[1]

    def jobs(self) -> list[Job]:
        """Those that wait or run."""
        return list(getattr(self, f"_{self.kind}_jobs")())

    def cancel(self, jobs: Iterable[Job]) -> None:
        if ids := [job.id for job in jobs]:
            # Some may have ended since they were listed.
            _call([_CANCEL[self.kind], *ids], check=False)

    def _slurm_jobs(self) -> Iterator[Job]:
        states = "--states=PENDING,CONFIGURING,RUNNING,SUSPENDED"
        command = [
            "squeue",
            "--noheader",
            "--all",  # hidden partitions too
            f"--user={os.getuid()}",
            f"--name={self.name}",
            states,
            "--format=%i %T %r",
        ]
        for line in _call(command).splitlines():
            number, state, reason = line.split(maxsplit=2)
            yield Job(number, state == "RUNNING", "" if reason == "None" else reason)

    def _pbs_jobs(self) -> Iterator[Job]:
        for states in ("R", "QHWTS"):
            for word in _call(["qselect", "-u", getpass.getuser(), "-N", self.name, "-s", states]).split():
                yield Job(word.partition(".")[0], states == "R")

    def _sge_jobs(self) -> Iterator[Job]:
        for job in ElementTree.fromstring(_call(["qstat", "-u", getpass.getuser(), "-xml"])).iter("job_list"):
            state = job.findtext("state", "")
            if job.findtext("JB_name") == self.name and "d" not in state:
                yield Job(job.findtext("JB_job_number", ""), "r" in state, "ErrorState" * ("E" in state))

    def _lsf_jobs(self) -> Iterator[Job]:
        # bjobs fails when it finds no job.
        answer = _call(["bjobs", "-noheader", "-J", self.name, "-o", "jobid stat"], harmless="found")
        for number, state in re.findall(r"^(\d+)\s+(\w+)", answer, re.MULTILINE):
            if state not in ("DONE", "EXIT"):
                yield Job(number, state == "RUN")


def queues_of(workspace: Workspace) -> list[Queue]:
    """The driver's and then the workers', if the survey has ever used a batch system."""
    kind = workspace.batch_kind
    return [Queue(kind, workspace, role) for role in ("driver", "worker") if kind in _SUBMIT]


def _call(command: Sequence[str], script: str = "", check: bool = True, harmless: str | None = None) -> str:
    environment = {key: value for key, value in os.environ.items() if not _INHERITED.match(key)}
    try:
        done = subprocess.run(
            command,
            input=script,
            capture_output=True,
            text=True,
            errors="surrogateescape",
            env=environment,
            timeout=_ANSWER_SECONDS,
            start_new_session=True,  # or Ctrl-C could lose a job between its submission and the answer
        )
    except FileNotFoundError:
        raise ClusterError(
            f"there is no {command[0]} on this machine; use a login node of the cluster"
        ) from None
    except subprocess.TimeoutExpired:
        raise ClusterError(f"{command[0]} did not answer in {_ANSWER_SECONDS} s") from None
    if check and done.returncode and not (harmless and harmless in done.stderr):
        raise ClusterError(f"{command[0]} failed: {' '.join((done.stderr or done.stdout).split())}")
    return done.stdout
