"""The wall time of a new process that computes one torus, with a warm cache."""

import subprocess
import sys
import time
from pathlib import Path

from benchmarks.harness import Result, best_times

LIMIT_S = 3.0

_SCRIPT = """
import torusweep as ts
from benchmarks.cases import l2_halo
(torus,) = ts.continue_tori(l2_halo(), hold="rotation", count=1)
"""


def _new_process() -> None:
    subprocess.run([sys.executable, "-c", _SCRIPT], cwd=Path(__file__).parents[1], check=True)


def run() -> list[Result]:
    _new_process()  # warms the cache
    (seconds,) = best_times({"new process": _new_process}, repeats=5, clock=time.perf_counter).values()
    return [Result("First torus", f"{seconds:.2f} s", f"a limit of {LIMIT_S:g} s", LIMIT_S / seconds, 1.0)]
