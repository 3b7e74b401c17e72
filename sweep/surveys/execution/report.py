"""What a run did."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from torusweep.records.failures import FAILURES
from torusweep.surveys.spec.survey import Survey


@dataclass(frozen=True)
class Failure:
    """A task that gave no result, after all its retries.

    Attributes
    ----------
    stage : str
        The name of its stage in the survey.
    model_id : int
        The index of its model among the survey's.
    inputs : dict
        What the stage was given to compute.
    reason : str
        Why the last attempt failed. The traceback is in ``CATALOG.work/errors.log``.
    """

    stage: str
    model_id: int
    inputs: dict[str, Any] = field(repr=False)
    reason: str


@dataclass(frozen=True)
class Report:
    """The account of a finished run, as `run` and `import_orbits` return it.

    Attributes
    ----------
    path : Path or str
        The catalog that was written: a folder, or a URL as text. `open_catalog` takes it.
    survey : Survey
        The survey as it was run, with its ``name``, ``description``, ``models`` and ``stages``.
    rows : dict of str to int
        The number of rows in each table of results.
    computed : int
        The number of tasks that this run computed.
    reused : int
        The number of tasks whose result was there already.
    failures : list of Failure
        The tasks that gave no result. The catalog has them too, in the table ``failures``.
    idle_stages : list of str
        The stages that had no task, as when their source gave no rows.
    seconds : float
        The time that the run took, in seconds.
    code_changes : list of str
        Why tasks that an earlier run had finished were computed again, one line for each reason.
    """

    path: Path | str
    survey: Survey = field(repr=False)
    rows: dict[str, int]
    computed: int
    reused: int
    failures: list[Failure]
    idle_stages: list[str]
    seconds: float
    code_changes: list[str] = field(default_factory=list)

    @property
    def ok(self) -> bool:
        """Whether every task gave a result."""
        return not self.failures

    @property
    def failures_table(self) -> str:
        """The name of the table in which the catalog lists the `failures`."""
        return FAILURES.name
