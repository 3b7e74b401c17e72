"""How the cost of a torus grows with its nodes."""

from functools import partial

import torusweep as ts
from benchmarks.cases import l2_halo
from benchmarks.harness import Result, best_times

COUNT = 50
LIMIT = 25


def run() -> list[Result]:
    orbit = l2_halo()

    def branch(nodes: int) -> None:
        if len(ts.continue_tori(orbit, count=COUNT, nodes=nodes, step=0.01)) < COUNT:
            raise RuntimeError(f"the branch of {nodes} nodes ended early")

    small, large = (
        t / COUNT
        for t in best_times({f"{n} nodes": partial(branch, n) for n in (41, 401)}, repeats=3).values()
    )
    ours = f"{1e3 * large:.1f} ms, {large / small:.1f} times 41 nodes"
    return [Result("A torus of 401 nodes", ours, f"a limit of {LIMIT} times", LIMIT * small / large, 1.0)]
