"""How long the runner bears with a task."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Limits:
    retries: int = 2
    timeout: float | None = 3600.0  # seconds an attempt
