"""How often and how long the runner tries a task."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Limits:
    """The limits on the attempts at one task.

    Attributes
    ----------
    retries : int, default 2
        How often a task that fails is tried again, since the fault may lie with its worker.
    timeout : float or None, default 3600
        The longest that an attempt may take, in seconds. Tasks are meant to take under a minute.
    """

    retries: int = 2
    timeout: float | None = 3600.0
