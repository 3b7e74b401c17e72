"""Source for one unrolled step of order 12, for q'' = pull(q, t) in a frame that turns steadily, or not at all.

Nyström's methods allow no velocity in the acceleration. So each step is taken in axes that do not turn, and
that agree with the model's at its start: there the Coriolis term is gone. Names that end in a stage's number
are in those axes, but for the positions `q`.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import sympy

from torusweep.kernels.equations import Expression
from torusweep.kernels.generation.expressions import assignments, code, dot, listed
from torusweep.kernels.generation.nystrom_tableau import LOWER_WEIGHTS, NODES, ROWS, WEIGHTS

# The estimate is the error of order 10. Scaled so, a tolerance still gives less error than it does at order 8.
_ESTIMATE_SCALE = 0.1
# Series for the turn of the axes are exact to rounding up to this angle. What they leave out counts as error.
_MAX_TURN = 0.8
# A term of those series that is smaller than this is lost in rounding.
_NEGLIGIBLE_TERM = 1e-17


@dataclass(frozen=True)
class SecondOrder:
    """Equations of second order: `pulls` are the accelerations in axes that do not turn.

    `spin` is the rate of the axes that do.
    """

    spin: Expression
    pulls: list[Expression]


def second_order(
    states: Sequence[Expression],
    rates: Sequence[Expression],
    jacobian: Sequence[Sequence[Expression]],
    parameters: Sequence[Expression],
) -> SecondOrder | None:
    """Put equations in second-order form, or give None if they have none.

    The states must be positions and then velocities, which enter only by Coriolis's term about z.
    """
    axes = len(states) // 2
    if len(states) % 2 or list(rates[:axes]) != list(states[axes:]):
        return None
    coriolis = sympy.Matrix([row[axes:] for row in jacobian[axes : 2 * axes]])
    spin = coriolis[0, 1] / 2 if axes > 1 else sympy.S.Zero
    expected = sympy.zeros(axes)
    if spin != 0:
        expected[0, 1] = 2 * spin
        expected[1, 0] = -2 * spin
    if coriolis != expected or not spin.free_symbols <= set(parameters):
        return None
    at_rest = dict.fromkeys(states[axes:], sympy.S.Zero)
    pulls = [rate.xreplace(at_rest) for rate in rates[axes : 2 * axes]]
    for i in range(min(axes, 2)):
        pulls[i] -= spin**2 * states[i]
    return SecondOrder(spin, pulls)


def _terms_for(angle: float) -> int:
    """The first power that a series for the sine and cosine of an angle can leave out."""
    return next(k for k in itertools.count(3, 2) if angle**k / math.factorial(k) < _NEGLIGIBLE_TERM)


class NystromSteps:
    """Writes the steps of second-order equations.

    `slopes` are the pulls' derivatives by the positions. `evaluator(name, expressions)` writes a function.
    """

    order = 12

    def __init__(
        self,
        form: SecondOrder,
        slopes: list[list[Expression]],
        size: int,
        evaluator: Callable[[str, Sequence[Expression]], str],
    ) -> None:
        self._axes = len(form.pulls)
        self._size = size
        self._turning = form.spin != 0
        self._plane = range(2 if self._turning else 0)
        entries = list(dict.fromkeys(entry for row in slopes for entry in row if entry != 0))
        self.functions = [
            evaluator("pulls", [*form.pulls, *entries]),
            evaluator("spin", [form.spin]),
            self._rotation_source(
                sympy.Matrix([[self._name_of(e, entries) for e in row] for row in slopes]), len(entries)
            ),
        ]
        self.stored = len(NODES) * len(self._entries)

    @staticmethod
    def _name_of(entry: Expression, entries: list[Expression]) -> Expression:
        return sympy.Symbol(f"m{entries.index(entry)}", real=True) if entry != 0 else entry

    def _rotation_source(self, slopes: Expression, count: int) -> str:
        """A function from the pulls and their slopes to the same in the fixed axes."""
        cosine, sine = sympy.symbols("cosine sine", real=True)
        pulls = sympy.symbols(f"a:{self._axes}", real=True)
        turn = sympy.eye(self._axes)
        if self._turning:
            turn[:2, :2] = sympy.Matrix([[cosine, -sine], [sine, cosine]])
        self._entries: list[Expression] = []
        self._slopes = [
            [listed(e, self._entries) for e in row] for row in (turn * (slopes * turn.T)).tolist()
        ]
        lines, results = assignments([*(turn * sympy.Matrix(pulls)), *self._entries], "c")
        given = ", ".join([*map(str, pulls), *(f"m{k}" for k in range(count))])
        body = [f"{given}, = values", *lines, f"return ({', '.join(results)},)"]
        return "\n    ".join(["@inlined\ndef turned(cosine, sine, values):", *body])

    def _turns(self) -> list[str]:
        """The sine of each stage's angle, and its cosine less one, which keeps a short step's digits."""
        lines = [f"w, = spin(t, {', '.join(f'y{i}' for i in range(self._size))}, p)", "angle1 = w * h"]
        lines += [
            f"angle{k} = angle{k // 2} * angle{k - k // 2}" for k in range(2, _terms_for(_MAX_TURN) + 1)
        ]
        for stage, node in enumerate(NODES):
            for name, last in (("sine", 2), ("versed", 1)):
                powers = range(_terms_for(_MAX_TURN * node) - last, 0, -2) if node else range(0)
                weights = [repr((-1) ** (k // 2) * node**k / math.factorial(k)) for k in powers]
                lines.append(f"{name}{stage} = {dot(weights, [f'angle{k}' for k in powers])}")
        return lines

    def _start(self, name: str) -> list[str]:
        """The velocity `u` in the fixed axes."""
        frame = [f" - w * {name}1", f" + w * {name}0"] if self._turning else []
        return [
            f"u{i} = {name}{self._axes + i}{frame[i] if i in self._plane else ''}" for i in range(self._axes)
        ]

    def _sum(self, weights: Sequence[float], axis: int, drift: float = 0.0) -> str:
        terms = {f"u{axis}": drift} | {f"k{stage}_{axis}": weight for stage, weight in enumerate(weights)}
        return dot([repr(float(w)) for w in terms.values() if w], [name for name, w in terms.items() if w])

    def _turned_back(self, stage: int, start: str, change: str) -> list[str]:
        """Lines that make the `change` to a vector one in the model's axes, as they are at a stage."""
        if not self._turning:
            return []
        return [
            f"s0, s1 = {start}0 + {change}0, {start}1 + {change}1",
            f"{change}0 = {dot(['1.0', f'sine{stage}', f'versed{stage}'], [f'{change}0', 's1', 's0'])}",
            f"{change}1 = {dot(['1.0', f'-sine{stage}', f'versed{stage}'], [f'{change}1', 's0', 's1'])}",
        ]

    def _finish(self, name: str, result: str, estimated: str) -> list[str]:
        """The new vector, and the squared norms of the old one and of the errors of the parts `estimated`."""
        axes = range(self._axes)
        last = len(NODES) - 1
        errors = [_ESTIMATE_SCALE * (high - low) for high, low in zip(WEIGHTS, LOWER_WEIGHTS, strict=True)]

        def of_position(weights: Sequence[float], axis: int, drift: float = 0.0) -> str:
            return "h * " + self._sum([w * (1 - c) for w, c in zip(weights, NODES, strict=True)], axis, drift)

        lines = [f"dq{i} = {of_position(WEIGHTS, i, 1.0)}" for i in axes]
        lines += [f"du{i} = {self._sum(WEIGHTS, i)}" for i in axes]
        lines += [*self._turned_back(last, name, "dq"), *self._turned_back(last, "u", "du")]
        if self._turning:
            lines.append("du0, du1 = du0 + w * dq1, du1 - w * dq0")
        changes = [*(f" + dq{i}" for i in axes), *(f" + du{i}" for i in axes), *[""] * self._size]
        lines += [f"{result.format(i)} = {name}{i}{changes[i]}" for i in range(self._size)]
        lines += [f"eu{i} = {self._sum(errors, i)}" for i in axes]
        lines += [f"eq{i} = {of_position(errors, i)}" for i in axes if "q" in estimated]
        parts = [f"e{part}{i}" for part in estimated for i in axes]
        start = [f"{name}{i}" for i in range(self._size)]
        return [*lines, f"error, norm = {dot(parts, parts)}, {dot(start, start)}"]

    def state_lines(self, *, keep_jacobian: bool) -> list[str]:
        """Write the step of the state `y`, which may keep each stage's slopes for the tangents."""
        axes = range(self._axes)
        count = len(self._entries)
        lines = [*self._turns(), *self._start("y")]
        for stage, node in enumerate(NODES):
            if stage:
                lines += [f"dq{i} = h * {self._sum(ROWS[stage], i, node)}" for i in axes]
                lines += self._turned_back(stage, "y", "dq")
            point = [f"y{i} + dq{i}" if stage and i in axes else f"y{i}" for i in range(self._size)]
            results = [f"k{stage}_{i}" for i in axes]
            results += [f"jacobian[{stage * count + k}]" if keep_jacobian else "_" for k in range(count)]
            values = f"lanes.scaled(h, pulls(t + {float(node)!r} * h, {', '.join(point)}, p))"
            lines.append(f"{', '.join(results)}, = turned(1.0 + versed{stage}, sine{stage}, {values})")
        left_out = _terms_for(_MAX_TURN)
        return [
            *lines,
            *self._finish("y", "new[{}]", "qu"),
            f"rest = angle{left_out} * {code(1 / sympy.factorial(left_out))}",
            "errors[0], errors[1] = error / (1.0 + norm) + rest * rest, lanes.splat(0.0)",
        ]

    def tangent_lines(self) -> list[str]:
        """The step of the tangent `d`, by the slopes that the state's step has kept."""
        axes = range(self._axes)
        lines = self._start("d")
        for stage, node in enumerate(NODES):
            lines += [
                f"s{i} = d{i}" + (f" + h * {self._sum(ROWS[stage], i, node)}" if stage else "") for i in axes
            ]
            for i, slopes in enumerate(self._slopes):
                row = {f"s{j}": self._entries.index(slope) for j, slope in enumerate(slopes) if slope != 0}
                weights = [f"jacobian[{stage * len(self._entries) + slot}]" for slot in row.values()]
                lines.append(f"k{stage}_{i} = {dot(weights, list(row))}")
        return [*lines, *self._finish("d", "new[at + {}]", "u"), "fifth, third = error, lanes.splat(0.0)"]
