"""The bundled L2 atlas, as a user first meets it: a query in a new process, and a torus on demand."""

import subprocess
import sys
import time
from functools import partial

import numpy as np

import torusweep as ts
from benchmarks.harness import Result, best_times

QUERY_LIMIT_S = 2.0
TORUS_LIMIT_S = 0.05
_QUERY = ["l2-quasi-halo", "tori", "--where", "perilune_km > 3000 and stability < 2", "--sort", "jacobi"]


def run() -> list[Result]:
    command = [sys.executable, "-m", "torusweep", "query", *_QUERY, "--limit", "5"]
    ask = partial(subprocess.run, command, check=True, capture_output=True)
    (query,) = best_times({"query": ask}, repeats=5, clock=time.perf_counter).values()

    atlas = ts.open_catalog("l2-quasi-halo")
    random = np.random.default_rng(0)
    stored = atlas.read("tori", random.choice(atlas.count("tori"), 100), ["omega0", "omega1"])
    # Up to half a cell of the atlas's grid from a stored torus, and so at times off the surface.
    goals = np.column_stack(list(stored.values())) + random.uniform(-0.0045, 0.0045, (100, 2))
    seconds = []
    for goal in goals:
        start = time.process_time()
        try:
            atlas.torus_at(*goal, max_nodes=225)
        except ts.CatalogError:
            raise
        except (ts.UnreachableError, ts.InputError):
            continue
        seconds.append(time.process_time() - start)
    median, slow = np.percentile(seconds, [50, 90])
    summary = f"{1e3 * median:.0f} ms; nine in ten within {1e3 * slow:.0f} ms; {len(seconds)} of 100 reached"
    return [
        Result(
            "Query, new process",
            f"{query:.2f} s",
            f"a limit of {QUERY_LIMIT_S:g} s",
            QUERY_LIMIT_S / query,
            1.0,
        ),
        Result(
            "Torus on demand", summary, f"a limit of {1e3 * TORUS_LIMIT_S:g} ms", TORUS_LIMIT_S / median, 1.0
        ),
    ]
