"""How far a run has come. The same record feeds the progress bar, and `status` in another shell."""

from dataclasses import dataclass, field
from time import monotonic
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from torusweep.surveys.spec.plan import Plan


@dataclass
class Tally:
    """The tasks of one stage."""

    expected: float
    seconds_each: float
    known: int = 0
    computed: int = 0
    reused: int = 0
    failed: int = 0
    all_known: bool = False  # but for follow-ups

    @property
    def done(self) -> int:
        return self.computed + self.reused + self.failed

    @property
    def total(self) -> int:
        return self.known if self.all_known else max(self.known, round(self.expected))


@dataclass(frozen=True)
class Progress:
    """A moment of a run. `total` is an estimate while the graph is still growing."""

    survey: str
    state: str  # computing, assembling, finished, interrupted or stopped
    done: int
    total: int
    failed: int
    seconds: float
    rate: float  # tasks computed a second
    seconds_left: float | None
    stages: dict[str, dict[str, int]] = field(default_factory=dict)
    message: str = ""
    code_changes: list[str] = field(default_factory=list)  # why finished tasks are computed again

    @property
    def running(self) -> bool:
        return self.state in ("computing", "assembling")


class Meter:
    """Turns the tallies into `Progress`."""

    def __init__(self, plan: "Plan", code_changes: list[str]) -> None:
        self.code_changes = code_changes
        self.tallies = {
            stage.name: Tally(stage.tasks, stage.seconds / max(stage.tasks, 1)) for stage in plan.stages
        }
        self._survey = plan.survey.name
        self._start = monotonic()
        self._first: tuple[float, int, float] | None = None

    def read(self, state: str, message: str = "") -> Progress:
        now = monotonic()
        tallies = self.tallies.values()
        computed = sum(tally.computed + tally.failed for tally in tallies)
        # Tasks are weighed by the plan's costs, since a stage's may be a thousand times another's.
        spent = sum((tally.computed + tally.failed) * tally.seconds_each for tally in tallies)
        left = sum((tally.total - tally.done) * tally.seconds_each for tally in tallies)
        # The pace is taken from the first result on, which leaves out start-up and compiling.
        if self._first is None and computed:
            self._first = (now, computed, spent)
        rate, seconds_left = 0.0, None
        if self._first and now > self._first[0]:
            elapsed = now - self._first[0]
            rate = (computed - self._first[1]) / elapsed
            if spent > self._first[2]:
                seconds_left = left * elapsed / (spent - self._first[2])
        stages = {
            name: {"total": t.total, "computed": t.computed, "reused": t.reused, "failed": t.failed}
            for name, t in self.tallies.items()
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
