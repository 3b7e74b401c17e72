"""Small systems with closed-form solutions, for the kernels' tests."""

from torusweep.kernels.cache import inlined
from torusweep.kernels.equations import Equations, Plugin


@inlined
def spring(x, data):
    """Hooke's law with the stiffness in the model's data: the force, and its derivative."""
    return -data[0] * x, 0.0 * x - data[0]


def driven_spring():
    """x'' = -k x + a cos(w t), where a plugin supplies the spring. The values are a, w and k."""
    import sympy

    x, v, t, a, w, force = sympy.symbols("x v t a w force", real=True)
    return Equations(
        states=(x, v),
        rates=(v, force + a * sympy.cos(w * t)),
        parameters=(a, w),
        time=t,
        plugins=(Plugin("support.toy_equations:spring", (x,), (force,)),),
    )
