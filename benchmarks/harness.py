"""Timing and reporting, shared by the benchmarks."""

import math
import resource
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Result:
    """One row of the table. A higher `ratio` is better; without a `target` it is only reported."""

    name: str
    ours: str
    against: str
    ratio: float
    target: float | None = None

    @property
    def missed(self) -> bool:
        return self.target is not None and not self.ratio >= self.target


def note(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def peak_bytes() -> int:
    """The most memory that this process has held. On Linux, `ru_maxrss` starts from the peak of its parent."""
    status = Path("/proc/self/status")
    if status.exists():
        return 1024 * int(status.read_text().partition("VmHWM:")[2].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def best_times(
    contenders: Mapping[str, Callable[[], object]],
    repeats: int,
    clock: Callable[[], float] = time.process_time,
) -> dict[str, float]:
    """The least seconds that each takes. They take turns, so that a slow spell hits them all.

    The default clock is processor time: being pre-empted would cost a long contender more than a short one.
    """
    best = dict.fromkeys(contenders, math.inf)
    for _ in range(repeats):
        for name, work in contenders.items():
            start = clock()
            work()
            best[name] = min(best[name], clock() - start)
    note("  " + "; ".join(f"{name}: {seconds:.3g} s" for name, seconds in best.items()))
    return best


def table(results: Sequence[Result]) -> str:
    """In Markdown."""
    rows = [["Benchmark", "torusweep", "Against", "Ratio", "Target", "Verdict"]]
    for result in results:
        verdict = "missed" if result.missed else "met"
        judged = ["", ""] if result.target is None else [f"{result.target:g}", verdict]
        rows.append([result.name, result.ours, result.against, f"{result.ratio:.2f}", *judged])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    rows.insert(1, ["-" * width for width in widths])
    return "\n".join(f"| {' | '.join(map(str.ljust, row, widths))} |" for row in rows)
