"""Progress on standard error: a bar on a terminal or in a notebook, and occasional lines in a log."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from rich import progress as bars
from rich.console import Console

from torusweep.surveys.execution.progress import Progress
from torusweep.wording import duration, printable

Listener = Callable[[Progress], None]


def describe(progress: Progress) -> str:
    """Such as "12/96 tasks, 1 failed, 3.1 tasks/s, 27 s left"."""
    parts = [f"{progress.done:,}/{progress.total:,} tasks"]
    if progress.failed:
        parts.append(f"{progress.failed:,} failed")
    if progress.state == "computing" and progress.message:
        parts.append(progress.message)
    if progress.state == "assembling":
        parts.append("writing the catalog")
    if progress.state == "computing" and progress.rate:
        slow = progress.rate < 0.1
        parts.append(f"{60 * progress.rate:.2g} tasks/min" if slow else f"{progress.rate:,.1f} tasks/s")
    if progress.state == "computing" and progress.seconds_left is not None:
        parts.append(f"{duration(progress.seconds_left)} left")
    return ", ".join(parts)


def announce(lines: list[str]) -> None:
    """Print lines that stay above the progress."""
    with suppress(OSError):  # a closed log is no reason to stop a survey
        for line in lines:
            print(printable(line), file=sys.stderr, flush=True)


@contextmanager
def progress_display() -> Iterator[Listener]:
    console = Console(stderr=True)
    if not (console.is_jupyter or console.is_interactive):
        yield _Lines()
        return
    with bars.Progress(
        bars.SpinnerColumn(),
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(bar_width=20),
        bars.TextColumn("{task.fields[text]}", markup=False),
        console=console,
        transient=True,
        refresh_per_second=4,
        redirect_stdout=False,
    ) as bar:
        task = bar.add_task("", text="starting", total=None)
        yield lambda now: bar.update(
            task, description=printable(now.survey), completed=now.done, total=now.total, text=describe(now)
        )


class _Lines:
    """A line at each change of state, and between them at intervals that grow from 5 s to 5 min."""

    def __init__(self) -> None:
        self._state = ""
        self._due = 0.0

    def __call__(self, now: Progress) -> None:
        if now.running and (now.state != self._state or now.seconds >= self._due):
            self._state = now.state
            self._due = now.seconds + min(max(5, now.seconds / 5), 300)
            announce([f"{now.survey}: {describe(now)}"])
