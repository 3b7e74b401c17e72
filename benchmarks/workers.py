"""Two workers against one, on a survey of tori, from the command to the finished catalog."""

import subprocess
import sys
import tempfile
import time
from functools import partial

from benchmarks.harness import Result, best_times

PARALLEL = True


def _survey(workers: int, halos: int = 120) -> None:
    with tempfile.TemporaryDirectory() as folder:
        options = ["-o", f"{folder}/out.zarr", "--workers", str(workers), "--set", f"halos.count={halos}"]
        subprocess.run(
            [sys.executable, "-m", "torusweep", "run", "quickstart", *options],
            check=True,
            capture_output=True,
        )


def run() -> list[Result]:
    _survey(2, halos=1)  # warms the cache
    contenders = {"one worker": partial(_survey, 1), "two workers": partial(_survey, 2)}
    one, two = best_times(contenders, repeats=1, clock=time.perf_counter).values()
    return [Result("Two workers", f"{two:.1f} s", f"one worker, {one:.1f} s", one / two, 1.8)]
