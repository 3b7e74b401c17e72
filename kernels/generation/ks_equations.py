"""A model's equations in the coordinates of `ks`, about any one of its point masses."""

from dataclasses import replace

import sympy

from torusweep.kernels.equations import Equations, Expression
from torusweep.kernels.generation.expressions import are_equal
from torusweep.kernels.integration import ks


def regularised(equations: Equations) -> Equations:
    """Rewrite equations as the perturbed oscillator of Stiefel and Scheifele (1971).

    Which mass is central is a matter of parameters. They are its position, the units of length and energy,
    each with its inverse, the position and GM of each other mass in those units, and then the model's own.
    """
    u = _vector(4)
    du = _vector(4)
    energy, time, epoch, r = _vector(4)
    units = length, inverse_length, energy_unit, inverse_energy_unit = _vector(4)
    centre = _vector(3)
    flux = _vector(3)
    others = [_vector(4) for _ in equations.point_masses[1:]]
    unit = sympy.Rational(ks.TIME_UNIT)

    x = sympy.Matrix(ks.product.py_func(u, u))
    place = dict(zip(equations.states[:3], centre + length * x, strict=True))
    if equations.time is not None:
        place[equations.time] = epoch * sympy.Rational(ks.EPOCH_UNIT) + unit * time
    velocity = dict(zip(equations.states[3:], flux * length / (unit * r), strict=True))
    regular = {r: u.dot(u)} | {f: 2 * p for f, p in zip(flux, ks.product.py_func(u, du), strict=True)}

    rest = _without_point_masses(equations)
    at_rest = rest.xreplace(dict.fromkeys(velocity, sympy.S.Zero))
    force = at_rest.xreplace(place) * unit**2 * inverse_length
    for other in others:
        apart = x - other[:3, :]
        force -= other[3] * apart / apart.dot(apart) ** sympy.Rational(3, 2)
    # With the velocity as flux/r, expansion cancels r from terms such as Coriolis's, which does no work.
    moving = (rest - at_rest).expand().xreplace(velocity) * unit**2 / length
    push = (r * force + (r * moving).expand()).xreplace(place).xreplace(regular)
    power = (flux.dot(force) + flux.dot(moving).expand()).xreplace(place).xreplace(regular)
    acceleration = (energy_unit * energy * u + sympy.Matrix(ks.transposed_product.py_func(u, push))) / 2

    def rewritten(argument: Expression) -> Expression:
        return sympy.sympify(argument).xreplace(place | velocity).xreplace(regular)

    return Equations(
        states=(*u, *du, energy, time),
        rates=(*du, *acceleration, power * inverse_energy_unit, u.dot(u)),
        parameters=(*centre, *units, *(p for o in others for p in o), *equations.parameters),
        time=epoch,
        plugins=tuple(replace(p, arguments=tuple(map(rewritten, p.arguments))) for p in equations.plugins),
    )


def _vector(size: int) -> sympy.Matrix:
    return sympy.Matrix([sympy.Dummy(real=True) for _ in range(size)])


def _without_point_masses(equations: Equations) -> sympy.Matrix:
    """The acceleration with the masses' terms struck out. Subtracting them would leave their rounding."""
    rest = sympy.Matrix(equations.rates[3:])
    for mass in equations.point_masses:
        apart = sympy.Matrix(equations.states[:3]) - sympy.Matrix(mass.position)
        square = apart.dot(apart)
        inverse = sympy.Dummy("inverse", positive=True)
        powers = [p for p in rest.atoms(sympy.Pow) if p.exp.is_negative and are_equal(p.base, square)]
        marked = rest.xreplace({p: inverse ** (-2 * p.exp) for p in powers})
        rest = marked.xreplace({inverse: sympy.S.Zero})
        if any(term != 0 for term in (marked - rest + mass.gm * apart * inverse**3).expand()):
            raise ValueError(f"the equations have no point mass with GM {mass.gm} at {mass.position}")
    return rest
