"""The driver's memory and processor time over 100,000 tasks that do next to nothing."""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.harness import Result, peak_bytes
from torusweep.catalogs.schema import Column, Rows, Table
from torusweep.surveys.stage import Estimate, Stage, Task

PARALLEL = True
TASKS = 100_000
LIMIT_BYTES = 1e9


class Squares(Stage):
    kind = "squares"
    tables = (Table("squares", "square", (Column("value", "value"),)),)

    count: int

    def split(self, model: Any, sources: Any) -> Iterator[Task]:
        return (Task({"root": root}) for root in range(self.count))

    @staticmethod
    def run(model: Any, inputs: dict[str, Any]) -> Mapping[str, Rows]:
        return {"squares": {"value": np.array([inputs["root"] ** 2])}}

    def estimate(self, model: Any, rows: Any) -> Estimate:
        return Estimate(self.count, 0, {"squares": self.count})


def drive(count: int) -> None:
    import torusweep as ts
    from torusweep.surveys.stages import register_stage

    register_stage(Squares)
    survey = {"model": {"system": "earth-moon"}, "stages": {"all": {"kind": "squares", "count": count}}}
    marks: dict[str, float] = {}
    with tempfile.TemporaryDirectory() as folder:
        ts.run(
            survey,
            f"{folder}/out.zarr",
            workers=2,
            progress=lambda now: marks.setdefault(now.state, time.process_time()),
        )
        if not (
            ts.open_catalog(f"{folder}/out.zarr").query("squares")["value"] == np.arange(count) ** 2
        ).all():
            raise RuntimeError("the catalog is wrong")
    print(json.dumps([(marks["assembling"] - marks["computing"]) / count, peak_bytes()]))


def run(count: int = TASKS) -> list[Result]:
    command = [sys.executable, "-c", f"from benchmarks.many_tasks import drive; drive({count})"]
    seconds, peak = json.loads(subprocess.check_output(command, cwd=Path(__file__).parents[1]))
    return [
        Result(
            f"{count:,} tasks: driver's memory",
            f"{peak / 1e6:.0f} MB",
            "a limit of 1 GB",
            LIMIT_BYTES / peak,
            1.0,
        ),
        Result(
            "Cores that one driver can feed", f"{1e3 * seconds:.2f} ms a task", "tasks of 1 s", 1 / seconds
        ),
    ]
