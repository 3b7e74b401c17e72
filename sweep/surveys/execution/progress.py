"""How far a run has come. The same record feeds the progress bar, and `status` in another shell."""

from dataclasses import dataclass, field
from time import monotonic
from typing import TYPE_CHECKING, Literal, NamedTuple

if TYPE_CHECKING:
    from torusweep.surveys.spec.plan import Plan

RunState = Literal["computing", "assembling", "finished", "interrupted", "stopped"]


@dataclass
class Tally:
    """The counts of one stage's tasks, beside the number and the cost that the plan expects."""

    expected: float
    seconds_each: float
    known: int = 0
    computed: int = 0
    reused: int = 0
    failed: int = 0
    all_known: bool = False  # but for follow-ups

    @property
    def done(self) -> int:
        """The number of tasks that have ended, in any way."""
        return self.computed + self.reused + self.failed

    @property
    def attempted(self) -> int:
        """The number of tasks that have taken computing time in this run."""
        return self.computed + self.failed

    @property
    def total(self) -> int:
        """The number of tasks, which is an estimate until they are all known."""
        return self.known if self.all_known else max(self.known, round(self.expected))

    def count_task(self) -> None:
        """Count a task that has been added to the graph."""
        self.known += 1

    def count_result(self, *, reused: bool) -> None:
        """Count a task that has ended with a result."""
        if reused:
            self.reused += 1
        else:
            self.computed += 1

    def count_failure(self) -> None:
        """Count a task that has failed for good."""
        self.failed += 1

    def mark_all_known(self) -> None:
        """Note that the stage's sources will give it no more tasks."""
        self.all_known = True


@dataclass(frozen=True)
class Progress:
    """The state of a run at one moment, as the function that `run` takes for `progress` receives it.

    Attributes
    ----------
    survey : str
        The survey's name.
    state : {"computing", "assembling", "finished", "interrupted", "stopped"}
        What the run is doing. It is "assembling" while it writes the catalog, "interrupted" after Ctrl-C
        or `cancel`, and "stopped" after an error.
    done : int
        The number of tasks that have been computed, reused, or given up.
    total : int
        The number of tasks in all. It is an estimate while finished tasks still add new ones.
    failed : int
        The number of tasks that have been given up.
    seconds : float
        The time since the run began, in seconds.
    rate : float
        The tasks computed each second, since the first result.
    seconds_left : float or None
        The expected time to the end, in seconds, or None until there is a rate to go by.
    stages : dict of str to dict
        For each stage, its counts of tasks under "total", "computed", "reused" and "failed".
    message : str
        What the run is waiting for, or why it stopped.
    code_changes : list of str
        Why tasks that an earlier run had finished are computed again, one line for each reason.
    """

    survey: str
    state: RunState
    done: int
    total: int
    failed: int
    seconds: float
    rate: float
    seconds_left: float | None
    stages: dict[str, dict[str, int]] = field(default_factory=dict)
    message: str = ""
    code_changes: list[str] = field(default_factory=list)

    @property
    def running(self) -> bool:
        """Whether the run is still computing or writing its catalog."""
        return self.state in ("computing", "assembling")


class _Reading(NamedTuple):
    """The work that had been done at one time."""

    time: float
    tasks: int
    cost: float  # in the plan's seconds


class Meter:
    """A keeper of each stage's tally, which turns them into `Progress`."""

    def __init__(self, plan: "Plan", code_changes: list[str]) -> None:
        self.code_changes = code_changes
        self.tallies = {
            stage.name: Tally(stage.tasks, stage.seconds / max(stage.tasks, 1)) for stage in plan.stages
        }
        self._survey = plan.survey.name
        self._start = monotonic()
        self._first: _Reading | None = None

    def read(self, state: RunState, message: str = "") -> Progress:
        """Take the progress as it is now."""
        now = monotonic()
        tallies = self.tallies.values()
        rate, seconds_left = self._pace(now)
        stages = {
            name: {
                "total": tally.total,
                "computed": tally.computed,
                "reused": tally.reused,
                "failed": tally.failed,
            }
            for name, tally in self.tallies.items()
        }
        return Progress(
            self._survey,
            state,
            done=sum(tally.done for tally in tallies),
            total=sum(tally.total for tally in tallies),
            failed=sum(tally.failed for tally in tallies),
            seconds=now - self._start,
            rate=rate,
            seconds_left=seconds_left,
            stages=stages,
            message=message,
            code_changes=self.code_changes,
        )

    def _pace(self, now: float) -> tuple[float, float | None]:
        """Estimate the tasks computed each second, and the seconds left."""
        tallies = self.tallies.values()
        attempted = sum(tally.attempted for tally in tallies)
        # Tasks are weighed by the plan's costs, since a stage's may be a thousand times another's.
        cost_spent = sum(tally.attempted * tally.seconds_each for tally in tallies)
        cost_left = sum((tally.total - tally.done) * tally.seconds_each for tally in tallies)
        # The pace is taken from the first result on, which leaves out start-up and compiling.
        if self._first is None and attempted:
            self._first = _Reading(now, attempted, cost_spent)
        if self._first is None or now <= self._first.time:
            return 0.0, None
        elapsed = now - self._first.time
        rate = (attempted - self._first.tasks) / elapsed
        if cost_spent <= self._first.cost:
            return rate, None
        return rate, cost_left * elapsed / (cost_spent - self._first.cost)
