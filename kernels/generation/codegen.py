"""A model's equations as the source of a numba module: field, Jacobian, integral and Runge-Kutta steps."""

from collections.abc import Sequence

import sympy

from torusweep.kernels.equations import PHASE_UNIT, Equations, Expression
from torusweep.kernels.generation.expressions import assignments, code, listed
from torusweep.kernels.generation.nystrom import NystromSteps, second_order
from torusweep.kernels.generation.runge_kutta import RungeKuttaSteps


def generate(equations: Equations) -> str:
    """Write the source of the numba module for these equations."""
    return _Generator(equations).source()


def _function(header: str, body: Sequence[str]) -> str:
    return "\n    ".join([header, *body])


class _Generator:
    def __init__(self, equations: Equations) -> None:
        if len(equations.rates) != len(equations.states):
            raise ValueError(f"{len(equations.states)} states need as many rates, not {len(equations.rates)}")
        is_cartesian = len(equations.states) == 6 and tuple(equations.rates[:3]) == tuple(
            equations.states[3:]
        )
        if equations.point_masses and not is_cartesian:
            raise ValueError(
                "with point masses, the states must be three positions and then their velocities"
            )
        self.equations = equations
        self.size = len(equations.states) + len(equations.phases)
        self.states = sympy.symbols(f"y:{self.size}", real=True)
        self.parameters = sympy.symbols(f"p:{len(equations.parameters)}", real=True)

        # Every name in the source is ours: none of the user's symbol names reaches it.
        self.names = dict(zip(equations.parameters, self.parameters, strict=True))
        self.origin = [
            sympy.sympify(equations.origin.get(s, 0)).xreplace(self.names)
            for s in (*equations.states, *equations.phases)
        ]
        moving = self.states[: len(equations.states)]
        phases = self.states[len(equations.states) :]
        self.names |= {s: y + o for s, y, o in zip(equations.states, moving, self.origin, strict=False)}
        self.names |= {phase: PHASE_UNIT * y for phase, y in zip(equations.phases, phases, strict=True)}
        if equations.time is not None:
            self.names[equations.time] = sympy.Symbol("t", real=True)
        self.fixed = {*self.parameters, *phases, sympy.Symbol("t", real=True)}
        self.hoisted: dict[Expression, Expression] = {}
        self.plugin_lines: list[str] = []
        self.plugin_slopes: list[tuple[Expression, Expression, Expression]] = []
        for index in range(len(equations.plugins)):
            self._add_plugin(index)

        self.rates = [self._rename(rate) for rate in equations.rates] + [sympy.S.Zero] * len(phases)
        self.entries: list[Expression] = []
        self.jacobian = [[listed(self._derivative(r, y), self.entries) for y in moving] for r in self.rates]
        self.steps: NystromSteps | RungeKuttaSteps
        if form := second_order(moving, self.rates, self.jacobian, self.parameters):
            distinct: list[Expression] = []
            positions = moving[: len(form.pulls)]
            slopes = [[listed(self._derivative(pull, q), distinct) for q in positions] for pull in form.pulls]
            self.steps = NystromSteps(form, slopes, self.size, self._evaluator)
        else:
            self.steps = RungeKuttaSteps(self.states, self.rates, self.jacobian, self.entries)

    def _rename(self, expression: Expression) -> Expression:
        expression = sympy.sympify(expression, strict=True)
        if unknown := expression.free_symbols - self.names.keys():
            raise ValueError(
                f"{min(map(str, unknown))} is in the equations, but is not a state or a parameter"
            )
        return self._hoist(expression.xreplace(self.names))

    def _hoist(self, expression: Expression) -> Expression:
        """Give names to the functions of time alone, so that differentiating does not copy them over and over."""
        if not expression.has(sympy.Function):
            return expression
        if expression.free_symbols <= self.fixed:
            return self.hoisted.setdefault(expression, sympy.Symbol(f"w{len(self.hoisted)}", real=True))
        return expression.func(*map(self._hoist, expression.args))

    def _add_plugin(self, index: int) -> None:
        plugin = self.equations.plugins[index]
        arguments = [self._rename(argument) for argument in plugin.arguments]
        outputs = sympy.symbols(f"out{index}_:{len(plugin.outputs)}", real=True)
        slopes = [
            (o, a, sympy.Symbol(f"{o}_{k}", real=True)) for o in outputs for k, a in enumerate(arguments)
        ]
        self.names |= dict(zip(plugin.outputs, outputs, strict=True))
        self.plugin_slopes += slopes
        results = ", ".join(map(str, [*outputs, *(slope for _, _, slope in slopes)]))
        given = "".join(f"lanes.splat({code(argument)}), " for argument in arguments)
        self.plugin_lines.append(
            f"{results}, = plugin{index}({given}lanes.offset(p, {len(self.parameters)}))"
        )

    def _derivative(self, expression: Expression, state: Expression) -> Expression:
        chain = (
            expression.diff(o) * slope * self._through(a, o, state) for o, a, slope in self.plugin_slopes
        )
        return expression.diff(state) + sum(chain)

    def _through(self, argument: Expression, output: Expression, state: Expression) -> Expression:
        if any(argument.has(other) for other, _, _ in self.plugin_slopes):
            raise ValueError(f"a plugin's arguments cannot use a plugin's outputs, as those of {output} do")
        return argument.diff(state)

    def _evaluator(self, name: str, expressions: Sequence[Expression]) -> str:
        lines, results = assignments(expressions, "c")
        body = [f"{symbol} = lanes.splat(p[{k}])" for k, symbol in enumerate(self.parameters)]
        shared, values = assignments(list(self.hoisted), "b")
        body += [
            *shared,
            *(f"{name} = {value}" for name, value in zip(self.hoisted.values(), values, strict=True)),
        ]
        body += [*self.plugin_lines, *lines, f"return ({', '.join(results)},)"]
        return _function(f"@inlined\ndef {name}(t, {', '.join(map(str, self.states))}, p):", body)

    def _observer(self, name: str, evaluator: str, count: int) -> str:
        arguments = ", ".join(f"y[{i}]" for i in range(self.size))
        body = [
            f"values = {evaluator}(t[0], {arguments}, p)",
            *(f"out[{i}] = values[{i}]" for i in range(count)),
        ]
        return _function(f"def {name}(t, y, p, out):", body)

    def _state_step(self, *, keep_jacobian: bool = False) -> list[str]:
        return [
            "lanes.align_stack()",
            "t, h = time_packs[0], time_packs[1]",
            *(f"y{i} = y[{i}]" for i in range(self.size)),
            *self.steps.state_lines(keep_jacobian=keep_jacobian),
        ]

    def _tangent_steps(self) -> list[str]:
        loop = [
            "lanes.keep_in_memory(jacobian)",
            *(f"d{i} = y[at + {i}]" for i in range(self.size)),
            *self.steps.tangent_lines(),
            "weight = lanes.where_positive(norm, 1.0 / norm, 0.0)",
            "errors[2] += fifth * weight",
            "errors[3] += third * weight",
        ]
        return [
            "errors[2] = errors[3] = lanes.splat(0.0)",
            f"for at in range({self.size}, width, {self.size}):",
            *(f"    {line}" for line in loop),
        ]

    def source(self) -> str:
        """Write the whole module."""
        imports = [
            "from torusweep.kernels import elementary, lanes",
            "from torusweep.kernels.cache import inlined",
        ]
        for index, plugin in enumerate(self.equations.plugins):
            module, _, name = plugin.function.partition(":")
            if not all(part.isidentifier() for part in (*module.split("."), name)):
                raise ValueError(f"a plugin is named as 'module:function', not {plugin.function!r}")
            imports.append(f"from {module} import {name} as plugin{index}")
        masses = [self._rename(e) for mass in self.equations.point_masses for e in (*mass.position, mass.gm)]
        if any(not e.free_symbols <= set(self.parameters) for e in masses):
            raise ValueError("a point mass's position and GM can depend only on parameters")
        parts = [
            "\n".join(imports),
            f"SIZE = {self.size}\nPARAMETERS = {len(self.parameters)}\nMASSES = {len(masses) // 4}",
            f"PHASES = {len(self.equations.phases)}\nORDER = {self.steps.order}",
            *self.steps.functions,
            self._evaluator("rates", [*self.rates, *self.entries]),
            self._observer("field", "rates", self.size),
            self._evaluator("constants", [*self.origin, *masses]),
            self._observer("geometry", "constants", self.size + len(masses)),
            _function("def step(time_packs, y, p, width, new, errors):", self._state_step()),
            _function(
                "def tangent_step(time_packs, y, p, width, new, errors):",
                # Stored at once, a stage's Jacobian is worked out while the next stage waits for its roots.
                [
                    f"jacobian = lanes.on_stack({max(self.steps.stored, 1)})",
                    *self._state_step(keep_jacobian=True),
                    *self._tangent_steps(),
                ],
            ),
        ]
        if self.equations.integral is not None:
            integral = self._rename(self.equations.integral)
            gradient = [self._derivative(integral, y) for y in self.states]
            parts += [self._evaluator("conserved", [integral, *gradient])]
            parts += [self._observer("integral", "conserved", 1 + self.size)]
        return "\n\n\n".join(parts) + "\n"
