"""Branches that get stuck at a resonance, with avoidance and without, after Lujan's (2023) 105.

Seven tori each send 15 straight branches 0.05 in frequency. A branch that ends short of that is stuck if tori
exist further on: that is, if its end point can be reached by any route of `torus_at`. If not, it met an edge.
"""

import time
from collections import Counter
from itertools import islice, product

import numpy as np

import torusweep as ts
from benchmarks.harness import Result, note
from torusweep.tori.accuracy import Accuracy
from torusweep.tori.branch import steps_of
from torusweep.tori.holds import straight_line
from torusweep.tori.seeds import leave_torus

# Spread over the first centre mode's surface, from near the halos to near its far edge.
STARTS = [(1.80, 0.21), (1.75, 0.315), (1.86, 0.34), (1.82, 0.48), (1.947, 0.59), (1.97, 0.765), (2.07, 0.87)]
DIRECTIONS = 15
LENGTH = 0.05
MAX_STEP = 0.02
LIMIT = 0.02


def _arrives(start: ts.Torus, chord: np.ndarray, *, avoid: bool) -> bool:
    path = leave_torus(
        start,
        straight_line(start.frequencies, chord),
        Accuracy(max_nodes=225),
        steps_of(MAX_STEP, avoid_resonances=avoid),
        chord,
    )
    return any(
        (torus.frequencies - start.frequencies) @ chord >= chord @ chord for torus in islice(path, 300)
    )


def _exists(start: ts.Torus, goal: np.ndarray) -> bool:
    try:
        ts.torus_at(start, *goal, max_nodes=225)
    except ts.UnreachableError:
        return False
    return True


def run() -> list[Result]:
    halo = ts.family(ts.CR3BP(mu=0.012153599037880), "halo", point=2, branch="south").at(omega0=1.9)[0]
    starts = [ts.torus_at(halo, *frequencies) for frequencies in STARTS]
    outcomes: dict[bool, Counter[str]] = {True: Counter(), False: Counter()}
    seconds = dict.fromkeys(outcomes, 0.0)
    for start, angle in product(starts, 2 * np.pi * (np.arange(DIRECTIONS) + 0.5) / DIRECTIONS):
        chord = LENGTH * np.array([np.cos(angle), np.sin(angle)])
        arrived = {}
        for avoid in outcomes:
            began = time.process_time()
            arrived[avoid] = _arrives(start, chord, avoid=avoid)
            seconds[avoid] += time.process_time() - began
        exists = any(arrived.values()) or _exists(start, start.frequencies + chord)
        for avoid, outcome in outcomes.items():
            outcome["arrived" if arrived[avoid] else "stuck" if exists else "edge"] += 1
    total = len(starts) * DIRECTIONS
    for avoid, outcome in outcomes.items():
        note(
            f"  avoidance {'on' if avoid else 'off'}: {dict(outcome)}, {seconds[avoid] / total:.3f} s a branch"
        )
    stuck = outcomes[True]["stuck"]
    plain = outcomes[False]["stuck"]
    ratio = (1 - stuck / total) / (1 - LIMIT)
    return [
        Result(
            f"{total} branches",
            f"{stuck} stuck; {plain} without avoidance",
            f"a limit of {LIMIT:.0%}",
            ratio,
            1.0,
        )
    ]
