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
from typing import Literal, NamedTuple, get_args
from xml.etree import ElementTree

from torusweep.cluster.errors import ClusterError
from torusweep.cluster.workspace import Workspace

Role = Literal["driver", "worker"]

#: A busy batch system may take a minute to answer. After this long it is taken to be down.
_ANSWER_SECONDS = 120
#: With its prefix, a job's name then has the 15 characters that PBS allows.
_NAME_DIGITS = 10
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
    """A job that waits or runs."""

    id: str
    running: bool
    #: Why it waits, where the scheduler says.
    reason: str = ""


@dataclass(frozen=True)
class Queue:
    """The jobs of one `role`, "driver" or "worker", of the survey in a workspace."""

    kind: str
    workspace: Workspace
    role: Role

    @property
    def name(self) -> str:
        """The name of these jobs, which follows from the role and the workspace's path."""
        digest = hashlib.sha256(os.fsencode(self.workspace.path)).hexdigest()
        return f"tsw{self.role[0]}-{digest[:_NAME_DIGITS]}"

    def submit(self, script: str) -> str:
        """Queue a job script, and return the job's id."""
        self.workspace.job_logs.mkdir(exist_ok=True)
        self.workspace.note_batch_kind(self.kind)
        answer = _call([*_SUBMIT[self.kind], self.name], script)
        found = re.search(r"^(?:Job <)?(\d+)", answer, re.MULTILINE)
        if not found:
            raise ClusterError(f"{_SUBMIT[self.kind][0]} gave no job number, but {answer.strip()!r}")
        return found[1]

    def jobs(self) -> list[Job]:
        """List the jobs that wait or run."""
        listings = {
            "slurm": self._slurm_jobs,
            "pbs": self._pbs_jobs,
            "sge": self._sge_jobs,
            "lsf": self._lsf_jobs,
        }
        return list(listings[self.kind]())

    def cancel(self, jobs: Iterable[Job]) -> None:
        """Cancel these jobs."""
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
        answer = _call(["qstat", "-u", getpass.getuser(), "-xml"])
        for job in ElementTree.fromstring(answer).iter("job_list"):
            state = job.findtext("state", "")  # letters: d for being deleted, r for running, E for an error
            if job.findtext("JB_name") == self.name and "d" not in state:
                reason = "ErrorState" if "E" in state else ""
                yield Job(job.findtext("JB_job_number", ""), "r" in state, reason)

    def _lsf_jobs(self) -> Iterator[Job]:
        # bjobs fails when it finds no job.
        answer = _call(["bjobs", "-noheader", "-J", self.name, "-o", "jobid stat"], harmless="found")
        for number, state in re.findall(r"^(\d+)\s+(\w+)", answer, re.MULTILINE):
            if state not in ("DONE", "EXIT"):
                yield Job(number, state == "RUN")


def queues_of(workspace: Workspace) -> list[Queue]:
    """List the driver's queue and then the workers', if the survey has ever used a batch system."""
    kind = workspace.batch_kind
    if kind not in _SUBMIT:
        return []
    return [Queue(kind, workspace, role) for role in get_args(Role)]


def _call(
    command: Sequence[str], script: str = "", *, check: bool = True, harmless: str | None = None
) -> str:
    """Run a command of the batch system, and return its output. A failure that says `harmless` is none."""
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
    is_harmless = harmless is not None and harmless in done.stderr
    if check and done.returncode and not is_harmless:
        raise ClusterError(f"{command[0]} failed: {' '.join((done.stderr or done.stdout).split())}")
    return done.stdout
