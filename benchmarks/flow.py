"""One period of an L2 halo with its state transition matrix, against heyoka's batch mode."""

from functools import partial

import numpy as np

from benchmarks.cases import l2_halo
from benchmarks.harness import Result, best_times
from benchmarks.peers.flows import ORDERS, StmFlow, batch_sizes, exact_flow, heyoka_flow

TARGET = 2.0
# heyoka's rounding keeps it from our error at any order, so it need only reach this one.
ENOUGH = 3e-12
# A multiple of every batch size, so that no lane idles.
STATES = 256


def run() -> list[Result]:
    orbit = l2_halo()
    mu = orbit.model.mu
    period = orbit.period
    states = orbit.state + 1e-5 * np.random.default_rng(0).standard_normal((STATES, 6))
    exact_states, exact_stms = exact_flow(mu)(states, period)

    def ours(states: np.ndarray, duration: float) -> tuple[np.ndarray, np.ndarray]:
        arcs = orbit.model.flow.propagate(states, duration, stm=True)
        return arcs.states, arcs.stms

    def error(flow: StmFlow) -> float:
        ends, stms = flow(states, period)
        return max(abs(ends - exact_states).max(), abs(stms - exact_stms).max() / abs(exact_stms).max())

    goal = max(error(ours), ENOUGH)
    sizes = batch_sizes()
    reaching = (order for order in ORDERS if error(heyoka_flow(mu, order, sizes[0], compact=True)) <= goal)
    order = next(reaching, ORDERS[-1])
    peers = {f"heyoka, order {order}, batch {size}": heyoka_flow(mu, order, size) for size in sizes}
    flows = {"torusweep": ours, **peers}
    times = best_times({name: partial(flow, states, period) for name, flow in flows.items()}, repeats=30)
    best = min(peers, key=times.__getitem__)

    def summary(name: str) -> str:
        return f"{1e6 * times[name] / STATES:.1f} µs, error {error(flows[name]):.1e}"

    ratio = times[best] / times["torusweep"]
    return [Result("Flow with STM", summary("torusweep"), f"{summary(best)} ({best})", ratio, TARGET)]
