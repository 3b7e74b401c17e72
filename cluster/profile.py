"""What to ask of a batch system."""

import re
from typing import Annotated, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    NonNegativeInt,
    model_validator,
)

MAX_JOBS = 10_000
MAX_CORES = 4096


def walltime_seconds(text: str) -> int:
    """Schedulers disagree on what 10 and 10:00 mean, so all three fields are needed."""
    found = re.fullmatch(r"(?:(\d{1,3})-)?(\d{1,4}):([0-5]\d):([0-5]\d)", text, re.ASCII)
    if not found:
        raise ValueError(f'should be written "HH:MM:SS" or "D-HH:MM:SS", not {text!r}')
    days, hours, minutes, seconds = (int(part or 0) for part in found.groups())
    return ((days * 24 + hours) * 60 + minutes) * 60 + seconds


def _walltime(text: str) -> str:
    if walltime_seconds(text) < 10:
        raise ValueError(f"should be at least 10 seconds, not {text!r}")
    return text


def _memory(text: str) -> str:
    from dask.utils import parse_bytes

    if (
        not re.fullmatch(r"\d{1,9}(\.\d+)? ?[MGT]i?B?", text, re.ASCII | re.IGNORECASE)
        or parse_bytes(text) < 1e8
    ):
        raise ValueError(f'should be at least 100 MB, with its unit, such as "2GB", not {text!r}')
    return text


def _one_line(text: str) -> str:
    if not text.strip() or not text.isprintable():
        raise ValueError(f"should be one line of text, not {text!r}")
    return text


Line = Annotated[str, AfterValidator(_one_line)]
Memory = Annotated[str, AfterValidator(_memory)]
Walltime = Annotated[str, AfterValidator(_walltime)]


class Profile(BaseModel):
    """`cores`, `memory` and `walltime` are those of each job. Only `prologue` is shell code."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, str_strip_whitespace=True, coerce_numbers_to_str=True
    )

    kind: Literal["slurm", "pbs", "sge", "lsf"]
    description: str = ""
    account: Line | None = None
    queue: Line | None = None
    cores: int = Field(1, gt=0, le=MAX_CORES)
    memory: Memory = "2GB"
    walltime: Walltime = "01:00:00"
    #: A fixed number of jobs; or else it follows the waiting tasks, from `min_jobs` to `max_jobs`.
    jobs: int | None = Field(None, ge=1, le=MAX_JOBS)
    min_jobs: NonNegativeInt | None = None
    max_jobs: int | None = Field(None, ge=1, le=MAX_JOBS)
    interface: Line | None = None
    modules: tuple[Line, ...] = ()
    prologue: tuple[str, ...] = ()
    directives: tuple[Line, ...] = ()
    python: Line | None = None
    driver_queue: Line | None = None
    driver_interface: Line | None = None
    driver_directives: tuple[Line, ...] | None = None
    driver_memory: Memory | None = None
    driver_walltime: Walltime | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.jobs and (self.max_jobs or self.min_jobs is not None):
            raise ValueError("give jobs for a fixed number, or max_jobs for an adaptive one, but not both")
        if self.min_jobs is not None and not self.min_jobs <= (self.max_jobs or -1):
            raise ValueError("min_jobs needs a max_jobs that is at least as large")
        if self.kind == "sge" and self.cores > 1 and not any(d.startswith("-pe ") for d in self.directives):
            raise ValueError(
                f'SGE needs your site\'s parallel environment, as in directives = ["-pe smp {self.cores}"]'
            )
        return self

    def jobs_for(self, tasks: int) -> int:
        if self.max_jobs is None:
            return self.jobs or 1
        return min(max(-(-tasks // self.cores), self.min_jobs or 0), self.max_jobs)

    def for_driver(self) -> "Profile":
        shared = tuple(directive for directive in self.directives if not directive.startswith("-pe "))
        return self.model_copy(
            update={
                "cores": 1,
                "directives": shared if self.driver_directives is None else self.driver_directives,
                "queue": self.driver_queue or self.queue,
                "memory": self.driver_memory or "2GB",
                "walltime": self.driver_walltime or self.walltime,
            }
        )

    @property
    def working_seconds(self) -> float:
        """When a job ends itself, so as to be gone before the scheduler kills it."""
        seconds = walltime_seconds(self.walltime)
        return seconds - min(0.15 * seconds, 120)
