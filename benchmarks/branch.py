"""A branch of 100 quasi-halo tori of 41 nodes, against plain GMOS on heyoka and on scipy."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

import torusweep as ts
from benchmarks.cases import l2_halo
from benchmarks.harness import Result, best_times, note
from benchmarks.peers import gmos
from benchmarks.peers.flows import ORDERS, StmFlow, batch_sizes, heyoka_flow, scipy_flow

TARGET = 5.0
COUNT = 100
NODES = 41
# Where truncation sets the error, both sides have nearly the same. The benefit of the doubt is the peer's.
_SAME_ERROR = 1.1
_SAME_STRETCH = 0.02

Tori = Iterable[tuple[np.ndarray, float]]


class _Contest:
    """Our branch, and what a peer must do to equal it."""

    def __init__(self) -> None:
        self.orbit = orbit = l2_halo()
        self.mu = orbit.model.mu
        self.mode = orbit.centre_modes[0]
        self._judge = heyoka_flow(self.mu, ORDERS[-1], batch_sizes()[1], compact=True)
        tori = self.ours()
        if len(tori) != COUNT:
            raise RuntimeError(f"the branch has {len(tori)} tori, not {COUNT}")
        self.goal = max(self.errors(tori))
        self._last_period = tori[-1][1]
        curves = np.array([np.tile(orbit.state, (NODES, 1)), *(curve for curve, _ in tori)])
        self._steps = np.linalg.norm(np.diff(curves, axis=0), axis=(1, 2)) / np.sqrt(NODES)

    def ours(self) -> list[tuple[np.ndarray, float]]:
        tori = ts.continue_tori(self.orbit, hold="rotation", count=COUNT, nodes=NODES)
        return [(torus.curve, torus.period) for torus in tori]

    def peer(self, flow: StmFlow, tolerance: float) -> Tori:
        start = self.orbit.state, self.orbit.period, self.mode.rho, self.mode.vector
        return gmos.branch(flow, self.mu, *start, NODES, self._steps, tolerance)

    def errors(self, tori: Tori) -> Iterator[float]:
        """Each torus's invariance defect over a whole period, midway between its nodes."""
        between = gmos.shift_matrix(NODES, np.pi / NODES)
        turned = gmos.shift_matrix(NODES, np.pi / NODES + self.mode.rho)
        return (abs(self._judge(between @ curve, period)[0] - turned @ curve).max() for curve, period in tori)

    def loosest(self, make_flow: Callable[..., StmFlow], settings: Iterable[float]) -> tuple[float, float]:
        """The first setting of the integrator, and the loosest Newton tolerance, that reach our error."""
        for setting in settings:
            flow = make_flow(setting)
            for tolerance in (self.goal, self.goal / 3, self.goal / 10):
                try:
                    if all(e <= _SAME_ERROR * self.goal for e in self.errors(self.peer(flow, tolerance))):
                        note(f"  setting {setting:g} with Newton to {tolerance:.1e} reaches {self.goal:.1e}")
                        return setting, tolerance
                except gmos.NotConverged:
                    break
        raise RuntimeError(f"no setting of the peer reaches an error of {self.goal:.1e}")

    def summary(self, tori: Tori, seconds: float) -> str:
        tori = list(tori)
        if (
            not abs((tori[-1][1] - self.orbit.period) / (self._last_period - self.orbit.period) - 1)
            < _SAME_STRETCH
        ):
            raise RuntimeError("the peer did not cover the same stretch of the branch")
        return f"{seconds:.3g} s, error {max(self.errors(tori)):.1e}"


def _race(contest: _Contest, flows: dict[str, StmFlow], tolerance: float, repeats: int) -> Result:
    """Our branch against the fastest of the peer's, one on each of `flows`."""
    made: dict[str, Tori] = {}

    def work(name: str) -> None:
        made[name] = list(contest.peer(flows[name], tolerance)) if name in flows else contest.ours()

    times = best_times({name: partial(work, name) for name in ("torusweep", *flows)}, repeats)
    best = min(flows, key=times.__getitem__)
    ours, theirs = (contest.summary(made[name], times[name]) for name in ("torusweep", best))
    return Result(f"Branch of {COUNT} tori", ours, f"{theirs} ({best})", times[best] / times["torusweep"])


def run() -> list[Result]:
    contest = _Contest()
    mu = contest.mu
    sizes = batch_sizes()
    order, tolerance = contest.loosest(partial(heyoka_flow, mu, batch=sizes[1], compact=True), ORDERS)
    flows = {f"heyoka, order {order}, batch {size}": heyoka_flow(mu, int(order), size) for size in sizes}
    on_heyoka = _race(contest, flows, tolerance, repeats=5)
    rtol, tolerance = contest.loosest(partial(scipy_flow, mu), np.logspace(-7, -13.5, 14))
    on_scipy = _race(
        contest, {f"solve_ivp, tolerance {rtol:.0e}": scipy_flow(mu, rtol)}, tolerance, repeats=1
    )
    return [replace(on_heyoka, target=TARGET), on_scipy]
