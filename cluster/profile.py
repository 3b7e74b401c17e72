"""What to ask of a batch system."""

import math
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

BatchSystem = Literal["slurm", "pbs", "sge", "lsf"]

# More than these is taken for a typing error, before it floods a shared queue.
MAX_JOBS = 10_000
MAX_CORES = 4096
#: Of a worker job, and of the driver's.
DEFAULT_MEMORY = "2GB"

# With less than these, a worker could not even start.
_MIN_WALLTIME_SECONDS = 10
_MIN_MEMORY_MB = 100
# A job ends itself this long before its walltime, which leaves it time to stop its workers or queue a successor.
_WALLTIME_MARGIN_SHARE = 0.15
_MAX_WALLTIME_MARGIN_SECONDS = 120


def walltime_seconds(text: str) -> int:
    """Convert a walltime to seconds. Schedulers disagree on what 10 and 10:00 mean, so all three fields are needed."""
    found = re.fullmatch(r"(?:(\d{1,3})-)?(\d{1,4}):([0-5]\d):([0-5]\d)", text, re.ASCII)
    if not found:
        raise ValueError(f'should be written "HH:MM:SS" or "D-HH:MM:SS", not {text!r}')
    days, hours, minutes, seconds = (int(part or 0) for part in found.groups())
    return ((days * 24 + hours) * 60 + minutes) * 60 + seconds


def _walltime(text: str) -> str:
    if walltime_seconds(text) < _MIN_WALLTIME_SECONDS:
        raise ValueError(f"should be at least {_MIN_WALLTIME_SECONDS} seconds, not {text!r}")
    return text


def _memory(text: str) -> str:
    from dask.utils import parse_bytes

    has_unit = re.fullmatch(r"\d{1,9}(\.\d+)? ?[MGT]i?B?", text, re.ASCII | re.IGNORECASE)
    if not has_unit or parse_bytes(text) < _MIN_MEMORY_MB * 10**6:
        raise ValueError(
            f'should be at least {_MIN_MEMORY_MB} MB, with its unit, such as "2GB", not {text!r}'
        )
    return text


def _one_line(text: str) -> str:
    if not text.strip() or not text.isprintable():
        raise ValueError(f"should be one line of text, not {text!r}")
    return text


def _is_parallel_environment(directive: str) -> bool:
    """Tell whether a directive is the one by which SGE grants several cores."""
    return directive.startswith("-pe ")


Line = Annotated[str, AfterValidator(_one_line)]
Memory = Annotated[str, AfterValidator(_memory)]
Walltime = Annotated[str, AfterValidator(_walltime)]


class Profile(BaseModel):
    """What to ask of a batch system for the jobs of a survey.

    `torusweep.run` and `torusweep.submit` also take these settings as a dict or a TOML file.

    Parameters
    ----------
    kind : {"slurm", "pbs", "sge", "lsf"}
        The batch system.
    description : str, default ""
        Any text, for the reader of the profile.
    account : str, optional
        The account or project to charge. By default the site's.
    queue : str, optional
        The queue or partition of the worker jobs. By default the site's.
    cores : int, default 1
        The cores of each job, which runs one worker on each.
    memory : str, default "2GB"
        The memory of each job, with its unit.
    walltime : str, default "01:00:00"
        The time limit of each job, as HH:MM:SS or D-HH:MM:SS.
    jobs : int, optional
        A fixed number of jobs. It is 1 unless this or max_jobs is given.
    min_jobs : int, optional
        The fewest jobs, where max_jobs is given. By default 0.
    max_jobs : int, optional
        The most jobs, where their number is to follow the waiting tasks.
    interface : str, optional
        The network interface between driver and workers, such as ib0.
    modules : tuple of str, default ()
        The environment modules that each job loads.
    prologue : tuple of str, default ()
        Lines of shell that each job runs first. No other setting is run as code.
    directives : tuple of str, default ()
        Further options for the batch system, without #SBATCH or the like.
    python : str, optional
        The interpreter of the jobs. By default the one that submits them.
    driver_queue : str, optional
        The queue of a submitted driver, if it is not that of the workers.
    driver_interface : str, optional
        The network interface of the driver, if it is not that of the workers.
    driver_directives : tuple of str, optional
        The directives of a submitted driver. By default the workers', without -pe.
    driver_memory : str, optional
        The memory of a submitted driver, with its unit. By default 2GB.
    driver_walltime : str, optional
        The time limit of a submitted driver, if it is not that of the workers.

    Examples
    --------
    >>> from torusweep.cluster.profile import Profile
    >>> Profile(kind="slurm", cores=16, max_jobs=20).jobs_for(100)
    7
    """

    model_config = ConfigDict(
        extra="forbid", frozen=True, str_strip_whitespace=True, coerce_numbers_to_str=True
    )

    kind: BatchSystem = Field(description="The batch system.")
    description: str = Field("", description="Any text, for the reader of the profile.")
    account: Line | None = Field(None, description="The account or project to charge. By default the site's.")
    queue: Line | None = Field(
        None, description="The queue or partition of the worker jobs. By default the site's."
    )
    cores: int = Field(
        1, gt=0, le=MAX_CORES, description="The cores of each job, which runs one worker on each."
    )
    memory: Memory = Field(DEFAULT_MEMORY, description="The memory of each job, with its unit.")
    walltime: Walltime = Field(
        "01:00:00", description="The time limit of each job, as HH:MM:SS or D-HH:MM:SS."
    )
    jobs: int | None = Field(
        None,
        ge=1,
        le=MAX_JOBS,
        description="A fixed number of jobs. It is 1 unless this or max_jobs is given.",
    )
    min_jobs: NonNegativeInt | None = Field(
        None, description="The fewest jobs, where max_jobs is given. By default 0."
    )
    max_jobs: int | None = Field(
        None,
        ge=1,
        le=MAX_JOBS,
        description="The most jobs, where their number is to follow the waiting tasks.",
    )
    interface: Line | None = Field(
        None, description="The network interface between driver and workers, such as ib0."
    )
    modules: tuple[Line, ...] = Field((), description="The environment modules that each job loads.")
    prologue: tuple[str, ...] = Field(
        (), description="Lines of shell that each job runs first. No other setting is run as code."
    )
    directives: tuple[Line, ...] = Field(
        (), description="Further options for the batch system, without #SBATCH or the like."
    )
    python: Line | None = Field(
        None, description="The interpreter of the jobs. By default the one that submits them."
    )
    driver_queue: Line | None = Field(
        None, description="The queue of a submitted driver, if it is not that of the workers."
    )
    driver_interface: Line | None = Field(
        None, description="The network interface of the driver, if it is not that of the workers."
    )
    driver_directives: tuple[Line, ...] | None = Field(
        None, description="The directives of a submitted driver. By default the workers', without -pe."
    )
    driver_memory: Memory | None = Field(
        None, description="The memory of a submitted driver, with its unit. By default 2GB."
    )
    driver_walltime: Walltime | None = Field(
        None, description="The time limit of a submitted driver, if it is not that of the workers."
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.jobs and (self.max_jobs or self.min_jobs is not None):
            raise ValueError("give jobs for a fixed number, or max_jobs for an adaptive one, but not both")
        if self.min_jobs is not None and (self.max_jobs is None or self.min_jobs > self.max_jobs):
            raise ValueError("min_jobs needs a max_jobs that is at least as large")
        if self.kind == "sge" and self.cores > 1 and not any(map(_is_parallel_environment, self.directives)):
            raise ValueError(
                f'SGE needs your site\'s parallel environment, as in directives = ["-pe smp {self.cores}"]'
            )
        return self

    def jobs_for(self, tasks: int) -> int:
        """Choose the number of worker jobs.

        Parameters
        ----------
        tasks : int
            The number of tasks that wait or run.

        Returns
        -------
        int
            The fixed number, or else a core for each task, within `min_jobs` and `max_jobs`.
        """
        if self.max_jobs is None:
            return self.jobs or 1
        needed = math.ceil(tasks / self.cores)
        return min(max(needed, self.min_jobs or 0), self.max_jobs)

    def for_driver(self) -> "Profile":
        """Derive the profile of the job that runs a submitted survey's driver.

        Returns
        -------
        Profile
            A profile of one core, with the driver's settings in the place of the workers'.
        """
        shared = tuple(directive for directive in self.directives if not _is_parallel_environment(directive))
        return self.model_copy(
            update={
                "cores": 1,
                "directives": shared if self.driver_directives is None else self.driver_directives,
                "queue": self.driver_queue or self.queue,
                "memory": self.driver_memory or DEFAULT_MEMORY,
                "walltime": self.driver_walltime or self.walltime,
            }
        )

    @property
    def working_seconds(self) -> float:
        """The seconds after which a job ends itself, so as to be gone before the scheduler kills it."""
        seconds = walltime_seconds(self.walltime)
        return seconds - min(_WALLTIME_MARGIN_SHARE * seconds, _MAX_WALLTIME_MARGIN_SECONDS)
