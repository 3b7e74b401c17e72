"""Progress on standard error: a bar on a terminal or in a notebook, and occasional lines in a log."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from rich import progress as bars
from rich.console import Console

from torusweep.surveys.execution.progress import Progress
from torusweep.wording import duration, printable

#: A function that is told the progress of a run.
Listener = Callable[[Progress], None]

#: Below this many tasks a second, one decimal would show nothing, so the rate is given by the minute.
_MIN_RATE_PER_SECOND = 0.1
#: A short bar leaves room for the text on a terminal of 80 columns.
_BAR_WIDTH = 20
#: Enough to keep the spinner turning, since the text changes only twice a second.
_REFRESHES_PER_SECOND = 4
# A log gets a line at intervals that grow with the age of the run, so that a long one does not flood it.
_LINE_INTERVAL_SHARE = 0.2
_MIN_LINE_INTERVAL_SECONDS = 5
_MAX_LINE_INTERVAL_SECONDS = 300


def describe(progress: Progress) -> str:
    """Word the progress of a run, such as "12/96 tasks, 1 failed, 3.1 tasks/s, 27 s left"."""
    parts = [f"{progress.done:,}/{progress.total:,} tasks"]
    if progress.failed:
        parts.append(f"{progress.failed:,} failed")
    if progress.state == "computing" and progress.message:
        parts.append(progress.message)
    if progress.state == "assembling":
        parts.append("writing the catalog")
    if progress.state == "computing" and progress.rate:
        slow = progress.rate < _MIN_RATE_PER_SECOND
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
    """Yield a listener that shows progress: as a bar if someone is watching, and otherwise as lines."""
    console = Console(stderr=True)
    if not (console.is_jupyter or console.is_interactive):
        yield _LogLines()
        return
    with bars.Progress(
        bars.SpinnerColumn(),
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(bar_width=_BAR_WIDTH),
        bars.TextColumn("{task.fields[text]}", markup=False),
        console=console,
        transient=True,
        refresh_per_second=_REFRESHES_PER_SECOND,
        redirect_stdout=False,
    ) as bar:
        task = bar.add_task("", text="starting", total=None)
        yield lambda now: bar.update(
            task, description=printable(now.survey), completed=now.done, total=now.total, text=describe(now)
        )


class _LogLines:
    """A listener that prints a line at each change of state, and at growing intervals between them."""

    def __init__(self) -> None:
        self._state = ""
        self._due = 0.0

    def __call__(self, now: Progress) -> None:
        if now.running and (now.state != self._state or now.seconds >= self._due):
            self._state = now.state
            interval = max(_LINE_INTERVAL_SHARE * now.seconds, _MIN_LINE_INTERVAL_SECONDS)
            self._due = now.seconds + min(interval, _MAX_LINE_INTERVAL_SECONDS)
            announce([f"{now.survey}: {describe(now)}"])
