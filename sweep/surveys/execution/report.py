"""What a run did."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from torusweep.surveys.spec.survey import Survey


@dataclass(frozen=True)
class Failure:
    """A task that gave no result."""

    stage: str
    model_id: int
    inputs: dict[str, Any] = field(repr=False)
    reason: str


@dataclass(frozen=True)
class Report:
    path: Path | str  # a URL stays text
    survey: Survey = field(repr=False)
    rows: dict[str, int]  # by table
    computed: int  # tasks
    reused: int
    failures: list[Failure]
    idle_stages: list[str]  # those that had no task
    seconds: float
    code_changes: list[str] = field(default_factory=list)  # why finished tasks were computed again

    @property
    def ok(self) -> bool:
        return not self.failures
