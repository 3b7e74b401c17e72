"""Arcs of a halo's unstable manifold to a section, against heyoka's batch mode with events."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

import torusweep as ts
from benchmarks.cases import l2_halo
from benchmarks.harness import Result, best_times
from benchmarks.peers.flows import ORDERS, batch_sizes, heyoka_section
from torusweep.kernels import events

ARCS = 1024
DURATION = 15.0
# As in `flow`.
ENOUGH = 2e-12


def run() -> list[Result]:
    orbit = l2_halo()
    manifold = ts.Manifold(orbit)
    mu = orbit.model.mu
    starts = manifold.starts(manifold.points(ARCS, side="towards"))[0]
    section = [events.plane((1, 0, 0), 1 - mu, stop_after=1)]
    exact = heyoka_section(mu, DURATION, None, 1)(starts[::8])

    def ours(states: np.ndarray) -> np.ndarray:
        return orbit.model.flow.propagate(states, DURATION, events=section).states

    def error(flow: Callable[[np.ndarray], np.ndarray]) -> float:
        """A geometric mean, since rounding decides the worst arc."""
        return math.exp(np.log(np.abs(flow(starts[::8]) - exact).max(axis=1)).mean())

    goal = max(error(ours), ENOUGH)
    sizes = batch_sizes()
    reaching = (
        order for order in ORDERS if error(heyoka_section(mu, DURATION, order, sizes[0])) <= 1.1 * goal
    )
    order = next(reaching, ORDERS[-1])
    peers = {
        f"heyoka, order {order}, batch {size}": heyoka_section(mu, DURATION, order, size) for size in sizes
    }
    flows = {"torusweep": ours, **peers}
    times = best_times({name: partial(flow, starts) for name, flow in flows.items()}, repeats=15)
    best = min(peers, key=times.__getitem__)

    def summary(name: str) -> str:
        return f"{1e6 * times[name] / ARCS:.1f} µs, error {error(flows[name]):.1e}"

    ratio = times[best] / times["torusweep"]
    return [Result("Arc to a section", summary("torusweep"), f"{summary(best)} ({best})", ratio, 1.0)]
