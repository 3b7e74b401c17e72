"""A halo family of 50 members against HITEN, from a new process and warm."""

import json
import math
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

import torusweep as ts
from benchmarks.halos import halos
from benchmarks.harness import Result, best_times, note
from benchmarks.peers.environments import python_with
from torusweep.records.checks.reintegration import integrate

VERSION = "0.5.4"
COUNT = 50
TARGET = 10.0

_ROOT = Path(__file__).parents[1]
_DEFAULT = {"count": COUNT, "tolerance": 1e-12, "order": 8, "steps": 500, "max_delta": 0.01}
# Two output steps are the fewest, and the limit on a Newton step is lifted.
_SETTINGS = [_DEFAULT] + [
    _DEFAULT | {"tolerance": tolerance, "order": order, "steps": 2, "max_delta": 1.0}
    for tolerance, order in product((1e-13, 1e-12, 1e-11, 1e-10, 1e-9), (5, 8))
]
# Closures within this factor count as equal.
_SLACK = 2.0


def _closure(model: ts.CR3BP, orbits: list[list[float]]) -> float:
    """The worst over the family, by scipy."""
    states = np.array(orbits)[:, :6]
    periods = np.array(orbits)[:, 6]
    ends = integrate(model, states, np.empty((len(states), 0)), periods)
    return math.inf if ends is None else float(np.abs(ends - states).max())


def _ask(peer: subprocess.Popen[str], setting: dict[str, Any]) -> dict[str, Any]:
    assert peer.stdin and peer.stdout
    print(json.dumps(setting), file=peer.stdin, flush=True)
    if not (answer := peer.stdout.readline()):
        raise RuntimeError(f"HITEN failed with {setting}")
    return json.loads(answer)


def _same_stretch(model: ts.CR3BP, ours: list[list[float]], theirs: list[list[float]]) -> bool:
    """Whether each of our orbits lies on the curve through theirs. Too tight a tolerance cuts HITEN's short."""
    mine = np.array(ours)[::-1]
    other = np.array(theirs)[::-1]
    jacobi = model.jacobi(other[:, :6])
    periods = np.interp(model.jacobi(mine[:, :6]), jacobi, other[:, 6], left=np.nan, right=np.nan)
    in_order = bool(np.all(np.diff(jacobi) > 0))
    return len(mine) == len(other) == COUNT and in_order and np.allclose(periods, mine[:, 6], rtol=1e-3)


def _fastest_setting(
    ask: Callable[..., dict[str, Any]], model: ts.CR3BP, ours: list[list[float]]
) -> tuple[dict[str, Any], float]:
    """Of those that close as well as ours, or else as well as HITEN can. Also its closure."""
    trials = []
    for setting in _SETTINGS:
        answer = min((ask(setting) for _ in range(3)), key=lambda answer: answer["seconds"])
        if not answer["orbits"] or not _same_stretch(model, ours, answer["orbits"]):
            note(f"  {setting}: does not cover the stretch")
            continue
        closure = _closure(model, answer["orbits"])
        note(f"  {setting}: {answer['seconds']:.3g} s, closure {closure:.1e}")
        trials.append((answer["seconds"], closure, setting))
    if not trials:
        raise RuntimeError("HITEN and torusweep did not cover the same stretch of one family")
    enough = _SLACK * max(_closure(model, ours), min(closure for _, closure, _ in trials))
    _, closure, setting = min((trial for trial in trials if trial[1] <= enough), key=lambda trial: trial[0])
    return setting, closure


def _children_time() -> float:
    return os.times().children_user + os.times().children_system


def run() -> list[Result]:
    command = [python_with("hiten", VERSION), _ROOT / "benchmarks" / "peers" / "hiten_halos.py"]
    with tempfile.TemporaryDirectory() as folder:  # HITEN writes logs where it runs
        with subprocess.Popen(
            command, cwd=folder, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
        ) as peer:
            ask = partial(_ask, peer)
            first = ask(_DEFAULT)
            model = ts.CR3BP(mu=first["mu"])
            jacobi = model.jacobi(np.array(first["orbits"])[:, :6])
            stretch = (model.mu, float(jacobi.min()), float(jacobi.max()), COUNT)
            ours = halos(*stretch)
            setting, closure = _fastest_setting(ask, model, ours)
            note(f"  Jacobi constant {stretch[2]:.4f} to {stretch[1]:.4f}; chose {setting}")
            warm = {"torusweep": math.inf, "HITEN": math.inf}
            for _ in range(10):
                start = time.process_time()
                halos(*stretch)
                warm["torusweep"] = min(warm["torusweep"], time.process_time() - start)
                warm["HITEN"] = min(warm["HITEN"], ask(setting)["seconds"])

        launch = partial(subprocess.run, stdout=subprocess.DEVNULL, text=True, check=True)
        script = f"from benchmarks.halos import halos; halos{stretch}"
        contenders = {
            "torusweep": partial(launch, [sys.executable, "-c", script], cwd=_ROOT),
            "HITEN": partial(launch, command, cwd=folder, input=json.dumps(setting)),
        }
        new = best_times(contenders, repeats=2, clock=_children_time)
    return [
        Result(
            f"{COUNT} halos, {name}",
            f"{times['torusweep']:.3g} s, closure {_closure(model, ours):.0e}",
            f"HITEN, {times['HITEN']:.3g} s, closure {closure:.0e}",
            times["HITEN"] / times["torusweep"],
            TARGET,
        )
        for name, times in (("new process", new), ("warm", warm))
    ]
