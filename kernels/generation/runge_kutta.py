"""Source for one unrolled step of any equations, by Dormand and Prince's 8(5,3) pair (Hairer, Nørsett and Wanner 1993).

Where one state is the rate of another, as a velocity is of a position, the position's stages are written
in terms of the accelerations (Nyström's form). The method is the same, but half as many stage values are
kept, and a stage's position does not wait for the stage before it.
"""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
from scipy.integrate import DOP853

from torusweep.kernels.equations import Expression
from torusweep.kernels.generation.expressions import dot

STAGES = DOP853.n_stages
NODES = DOP853.C

# Sums of the tableau that vanish by the order conditions come out at this size.
_ROUNDING = 1e-13


class _Step:
    """Writes the step of one vector, named `name`, whose components start as `{name}0`, `{name}1`, ...

    `velocity_of` maps each position to the component that is its rate.
    """

    def __init__(self, name: str, size: int, velocity_of: Mapping[int, int]) -> None:
        self.name = name
        self.size = size
        self.velocity_of = velocity_of

    def increment(self, stage: int, component: int) -> str:
        """The name of h times a component's rate at a stage."""
        return f"k{self.name}{stage}_{component}"

    def _sum(self, weights: np.ndarray, component: int, *first: tuple[float, str]) -> str:
        stages = np.flatnonzero(abs(weights) > _ROUNDING).tolist()
        products = [*first, *((weights[s], self.increment(s, component)) for s in stages)]
        return dot([repr(float(weight)) for weight, _ in products], [term for _, term in products])

    def _change(self, weights: np.ndarray, component: int) -> str:
        """The weighted sum of a component's increments."""
        if component not in self.velocity_of:
            return self._sum(weights, component)
        velocity = self.velocity_of[component]
        # Summed in floating point, the weights would miss their exact total by enough to bias long runs.
        total = min(NODES, key=lambda node: abs(node - weights.sum()))
        drift = [(total, f"{self.name}{velocity}")] if total else []
        return f"h * {self._sum(weights @ DOP853.A, velocity, *drift)}"

    def _stage_value(self, stage: int, component: int) -> str:
        start = f"{self.name}{component}"
        if component in self.velocity_of:
            return f"{start} + {self._change(DOP853.A[stage], component)}"
        return self._sum(DOP853.A[stage], component, (1.0, start))

    def lines(
        self, evaluate: Callable[[int, list[str]], list[str]], result: str, watched: Sequence[int]
    ) -> list[str]:
        """Write the whole step. `evaluate(stage, values)` gives the lines that assign that stage's increments.

        The new vector goes to `result.format(component)`. The squared norms of the two error estimates,
        over the `watched` components, are left in `fifth` and `third`, and that of the old vector in `norm`.
        """
        start = [f"{self.name}{i}" for i in range(self.size)]
        lines = evaluate(0, start)
        for stage in range(1, STAGES):
            values = [f"{self.name}{stage}_{i}" for i in range(self.size)]
            lines += [f"{value} = {self._stage_value(stage, i)}" for i, value in enumerate(values)]
            lines += evaluate(stage, values)
        lines += [f"{result.format(i)} = {start[i]} + {self._change(DOP853.B, i)}" for i in range(self.size)]
        for estimate, weights in (("fifth", DOP853.E5), ("third", DOP853.E3)):
            lines += [f"{estimate}{i} = {self._change(weights[:STAGES], i)}" for i in watched]
            parts = [f"{estimate}{i}" for i in watched]
            lines.append(f"{estimate} = {dot(parts, parts)}")
        return [*lines, f"norm = {dot(start, start)}"]


class RungeKuttaSteps:
    """Writes the steps of first-order equations.

    `entries` are the distinct ones of the `jacobian`, which the function `rates` returns after the rates.
    """

    order = 8
    functions = ()

    def __init__(
        self,
        states: Sequence[Expression],
        rates: Sequence[Expression],
        jacobian: list[list[Expression]],
        entries: list[Expression],
    ) -> None:
        self._size = len(states)
        self._jacobian = jacobian
        self._entries = entries
        copies = {i: states.index(rate) for i, rate in enumerate(rates) if rate in states}
        self._velocity_of = {i: j for i, j in copies.items() if j not in copies}
        self.stored = STAGES * len(entries)

    def _slot(self, stage: int, entry: int) -> str:
        return f"jacobian[{stage * len(self._entries) + entry}]"

    def state_lines(self, *, keep_jacobian: bool) -> list[str]:
        """Write the step of the state `y`, which may keep each stage's Jacobian for the tangents."""
        step = _Step("y", self._size, self._velocity_of)

        def evaluate(stage: int, values: list[str]) -> list[str]:
            results = [step.increment(stage, i) for i in range(self._size)]
            results += [self._slot(stage, k) if keep_jacobian else "_" for k in range(len(self._entries))]
            time = f"t + {float(NODES[stage])!r} * h"
            return [f"{', '.join(results)}, = lanes.scaled(h, rates({time}, {', '.join(values)}, p))"]

        return [
            *step.lines(evaluate, "new[{}]", range(self._size)),
            "errors[0], errors[1] = fifth / (1.0 + norm), third / (1.0 + norm)",
        ]

    def tangent_lines(self) -> list[str]:
        """The step of the tangent `d`, by the Jacobians that the state's step has kept."""
        step = _Step("d", self._size, self._velocity_of)
        driven = [i for i in range(self._size) if i not in self._velocity_of]

        def evaluate(stage: int, values: list[str]) -> list[str]:
            lines = []
            for i in driven:
                row = {values[j]: entry for j, entry in enumerate(self._jacobian[i]) if entry != 0}
                weights = [self._slot(stage, self._entries.index(entry)) for entry in row.values()]
                lines.append(f"{step.increment(stage, i)} = {dot(weights, list(row))}")
            return lines

        return step.lines(evaluate, "new[at + {}]", driven)
