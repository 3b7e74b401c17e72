"""From equations to machine code, by way of a generated module in the cache."""

import importlib.util
import inspect
import json
import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

from numba import types

from torusweep.kernels.cache import callback, digest, directory, locked
from torusweep.kernels.equations import Equations
from torusweep.kernels.lanes import float_pointer, pack_pointer

#: A function that `cache.callback` has compiled. numba's own type for it allows an `address` of None.
Callback = Any

_OBSERVER = types.void(pack_pointer, pack_pointer, float_pointer, pack_pointer)
_STEP = types.void(pack_pointer, pack_pointer, float_pointer, types.intp, pack_pointer, pack_pointer)


@dataclass(frozen=True)
class CompiledEquations:
    """The compiled functions of one model, which kernels call by their `address`.

    Attributes
    ----------
    size : int
        The number of states, phases included.
    parameter_count, mass_count, phase_count : int
        The numbers of parameters, point masses and phases.
    order : int
        The order of the steps: 12 for Nyström's method, and else 8.
    field : Callback
        Gives the rates.
    geometry : Callback
        Gives the origin, then each point mass's position and GM.
    integral : Callback or None
        Gives the integral of motion, then its gradient.
    step, tangent_step : Callback
        Take one step of the state, without and with its tangents.
    regularised : callable or None
        Compiles the equations for close passes when first called, since many runs have none.
    parameter_names : tuple of str
        The names of the parameters' symbols, in the order in which the functions read their values.
    """

    size: int
    parameter_count: int
    mass_count: int
    phase_count: int
    order: int
    field: Callback
    geometry: Callback
    integral: Callback | None
    step: Callback
    tangent_step: Callback
    regularised: "Callable[[], CompiledEquations] | None" = None
    parameter_names: tuple[str, ...] = ()


def compile_equations(equations: Equations | Callable[[], Equations]) -> CompiledEquations:
    """Compile equations, or load them from the cache.

    Equations themselves are keyed by the code that they generate, so the cache cannot be stale.

    A function that returns them is keyed by the sources in its folder and in the sub-packages that enclose it,
    and sympy is not even imported when the cache is warm. So it must depend on nothing else.
    """
    if isinstance(equations, Equations):
        source = _generate(equations)
        return _compile(digest(source.encode()), lambda: source, lambda: equations, equations.parameter_names)
    return _compile_function(equations)


@cache
def _compile_function(function: Callable[[], Equations]) -> CompiledEquations:
    path = Path(inspect.getfile(function))
    if not path.is_file() or getattr(function, "__closure__", None):
        return compile_equations(function())
    sub_packages = function.__module__.split(".")[1:-1]
    folders = path.parents[: max(len(sub_packages), 1)]
    sources = [file.read_bytes() for folder in folders for file in sorted(folder.glob("*.py"))]
    key = digest(*sources, f"{path.name}:{function.__qualname__}".encode())

    def source() -> str:
        return _generate(function())

    names_file = directory() / f"{key}.parameters"
    # Under one lock, so that of many processes only one imports sympy.
    with locked(key):
        _store(key, source)
        if not names_file.exists():
            _write(names_file, json.dumps(function().parameter_names), key)
        names = tuple(json.loads(names_file.read_text()))
    return _compile(key, source, function, names)


def _compile(
    key: str, source: Callable[[], str], equations: Callable[[], Equations], parameter_names: tuple[str, ...]
) -> CompiledEquations:
    def regular_source() -> str:
        from torusweep.kernels.generation.ks_equations import regularised

        return _generate(regularised(equations()))

    compiled = replace(_load(_store(key, source)), parameter_names=parameter_names)
    if not compiled.mass_count:
        return compiled
    return replace(compiled, regularised=cache(lambda: _load(_store(f"{key}_ks", regular_source))))


def _generate(equations: Equations) -> str:
    from torusweep.kernels.generation.codegen import generate

    return generate(equations)


def _store(key: str, source: Callable[[], str]) -> Path:
    """Find the generated module of a key, and write it if there is none.

    The module is named for its text, so that a new key for the same equations compiles nothing.
    """
    link = directory() / f"{key}.name"
    with locked(key):
        if not link.exists() or not (directory() / link.read_text()).is_file():
            text = source()
            name = f"torusweep_model_{digest(text.encode())}.py"
            _write(directory() / name, text, key)
            _write(link, name, key)
        return directory() / link.read_text()


def _write(path: Path, text: str, key: str) -> None:
    """Write a file whole or not at all. The caller holds the lock of `key`."""
    draft = directory() / f"{key}.draft"
    draft.write_text(text)
    draft.replace(path)


def _import(path: Path) -> ModuleType:
    specification = importlib.util.spec_from_file_location(path.stem, path)
    assert specification and specification.loader
    module = sys.modules[path.stem] = importlib.util.module_from_spec(specification)
    specification.loader.exec_module(module)
    return module


@cache
def _load(path: Path) -> CompiledEquations:
    module = _import(path)
    # A plugin is compiled into the model, so an edit to one must give the model a new name in the cache.
    plugins = [
        Path(inspect.getfile(f.py_func)) for name, f in vars(module).items() if name.startswith("plugin")
    ]
    if plugins:
        key = digest(*(file.read_bytes() for file in (path, *plugins)))
        module = _import(_store(key, lambda: f"{path.read_text()}# {key}\n"))
    return CompiledEquations(
        size=module.SIZE,
        parameter_count=module.PARAMETERS,
        mass_count=module.MASSES,
        phase_count=module.PHASES,
        order=module.ORDER,
        field=callback(module.field, _OBSERVER),
        geometry=callback(module.geometry, _OBSERVER),
        integral=callback(module.integral, _OBSERVER) if hasattr(module, "integral") else None,
        step=callback(module.step, _STEP),
        tangent_step=callback(module.tangent_step, _STEP),
    )
