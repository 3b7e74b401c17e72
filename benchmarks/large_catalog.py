"""How assembly and a filtered query grow from one million tori to ten million, each in a new process."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from benchmarks.harness import Result, note, peak_bytes

ROWS = 10_000_000
LIMIT_BYTES = 1e9
LIMIT_GROWTH = 12

_TASK_ROWS = 1000
_WHERE = "perilune_km > 3000 and stability < 2 and hold == 'rotation'"
_NOISY = ("period", "omega1", "jacobi", "stability", "periapsis_km")


class _Task(SimpleNamespace):
    __hash__ = object.__hash__
    __eq__ = object.__eq__


class _Graph:
    """Finished tasks, as `assemble` sees them. Each is a branch of random tori with one node apiece."""

    def __init__(self, rows: int) -> None:
        from torusweep.records.branch import BRANCHES
        from torusweep.records.torus import TORI

        self._tasks = rows // _TASK_ROWS
        self._random = np.random.default_rng(0)
        stage = SimpleNamespace(name="tori", cls=SimpleNamespace(tables=(BRANCHES, TORI)))
        stage.sweep = [SimpleNamespace(deduplication_key=lambda table, rows: None)]
        survey = SimpleNamespace(resolved=dict, models=[SimpleNamespace(spec=dict)], stages=[stage])
        labels = SimpleNamespace(tables={table.name: table for table in stage.cls.tables})
        self.plan = SimpleNamespace(survey=survey, labels=labels)

    def nodes(self, stage: Any, model_id: int) -> list[_Task]:
        return [_Task(stage=stage, links=(), failure=None, point=0) for _ in range(self._tasks)]

    def count(self, node: _Task, table: Any) -> int:
        return _TASK_ROWS if table.name == "tori" else 1

    def labelled_rows(self, node: _Task, table: str) -> dict[str, np.ndarray]:
        if table == "branches":
            return {"members": np.array([_TASK_ROWS])}
        rows = dict(zip(_NOISY, self._random.random((len(_NOISY), _TASK_ROWS)), strict=True))
        ones = np.ones(_TASK_ROWS, int)
        return rows | {
            "stability": 1 + 10 * rows["stability"],
            "periapsis_km": 6000 * rows["periapsis_km"],
            "hold": np.full(_TASK_ROWS, "rotation", object),
            "branch_id": 0 * ones,
            **dict.fromkeys(("segments", "n1", "n2"), ones),
            "nodes": self._random.random((_TASK_ROWS, 6)),
        }


def _work(job: str, path: str, rows: int) -> dict[str, float]:
    """Imports are left out of the time, where they would flatter the growth."""
    import xarray  # noqa: F401

    from torusweep.catalogs.reader import Catalog
    from torusweep.surveys.execution.assembly import assemble

    best = np.inf
    for _ in range(1 if job == "Assembly" else 3):
        start = time.process_time()
        if job == "Assembly":
            graph: Any = _Graph(rows)
            assemble(graph, Path(path), lambda: None)
        else:
            found = Catalog(path).query("tori", where=_WHERE).sizes["torus"]
            if abs(found / rows - 0.05) > 0.005:  # a half, times a tenth
                raise RuntimeError(f"the query found {found:,} of {rows:,} rows, not a twentieth")
        best = min(best, time.process_time() - start)
    return {"seconds": best, "bytes": peak_bytes()}


def _in_new_process(job: str, path: str, rows: int) -> dict[str, float]:
    command = [sys.executable, "-m", "benchmarks.large_catalog", job, path, str(rows)]
    measured = json.loads(subprocess.check_output(command, cwd=Path(__file__).parents[1]))
    note(f"  {job} of {rows:,} rows: {measured['seconds']:.3g} s, {measured['bytes'] / 1e6:.0f} MB")
    return measured


def run(rows: int = ROWS) -> list[Result]:
    results = []
    with tempfile.TemporaryDirectory() as folder:
        for job in ("Assembly", "Filtered query"):
            small, large = (_in_new_process(job, f"{folder}/{n}.zarr", n) for n in (rows // 10, rows))
            name = f"{job}, {rows:,} rows"
            growth = large["seconds"] / small["seconds"]
            peak = large["bytes"]
            ours = f"{large['seconds']:.1f} s, {growth:.1f} times a tenth"
            results += [
                Result(f"{name}: time", ours, f"a limit of {LIMIT_GROWTH} times", LIMIT_GROWTH / growth, 1.0),
                Result(f"{name}: memory", f"{peak / 1e6:.0f} MB", "a limit of 1 GB", LIMIT_BYTES / peak, 1.0),
            ]
    return results


if __name__ == "__main__":
    print(json.dumps(_work(sys.argv[1], sys.argv[2], int(sys.argv[3]))))
