"""From a model's equations to their compiled code, which is never that of an older version of them."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import fields, is_dataclass
from functools import cache
from typing import TYPE_CHECKING

from torusweep.errors import InputError
from torusweep.kernels.equations import Equations

if TYPE_CHECKING:
    from torusweep.kernels.compiler import CompiledEquations

#: What `Model.equations` gives: a function that writes the equations of motion in sympy.
EquationsFunction = Callable[[], Equations]

_BY_CONTENT: dict[Hashable, EquationsFunction] = {}


def current_equations(function: EquationsFunction) -> EquationsFunction:
    """Give a function that stands for a model's equations as they are now, and so is safe as a cache's key.

    A built-in model's own function will do, since it depends on torusweep's sources alone. Any other may use a
    helper or a constant that has been edited since, and it reaches a worker as a new object with each task. So it
    is called every time, and all that write the same equations share one stand-in.
    """
    # A function that was typed in, or made by `exec`, may have no module.
    module = getattr(function, "__module__", None) or ""
    if module.startswith("torusweep.models."):
        return function
    equations = function() if callable(function) else None
    if not isinstance(equations, Equations):
        raise InputError("a model's `equations` must be a function that returns an Equations")
    return _BY_CONTENT.setdefault(_hashable(equations), lambda: equations)


def compiled_equations(function: EquationsFunction) -> "CompiledEquations":
    """Compile a model's equations, or load them from the cache."""
    return _compiled(current_equations(function))


@cache
def _compiled(function: EquationsFunction) -> "CompiledEquations":
    from torusweep.kernels.compiler import compile_equations

    # The cache on disk knows a built-in function by its sources, and so need not import sympy. It knows a closure,
    # such as a stand-in, by the code that its equations generate.
    return compile_equations(function)


def _hashable(value: object) -> Hashable:
    """Turn nested dataclasses, mappings and sequences into tuples. sympy's expressions compare by structure."""
    if is_dataclass(value):
        return tuple(_hashable(getattr(value, field.name)) for field in fields(value))
    if isinstance(value, Mapping):
        return _hashable(value.items())
    if isinstance(value, Iterable) and not isinstance(value, str):
        return tuple(_hashable(each) for each in value)
    return value
