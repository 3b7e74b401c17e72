"""From equations to machine code, by way of a generated module in the cache."""

import importlib.util
import inspect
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

_OBSERVER = types.void(pack_pointer, pack_pointer, float_pointer, pack_pointer)
_STEP = types.void(pack_pointer, pack_pointer, float_pointer, types.intp, pack_pointer, pack_pointer)


@dataclass(frozen=True)
class CompiledEquations:
    """The compiled functions of one model, which kernels call by their `address`.

    `geometry` gives the origin, then each point mass's position and GM. `regularised` compiles the
    equations for close passes when first called, since many runs have none.
    """

    size: int
    parameter_count: int
    mass_count: int
    phase_count: int
    order: int
    field: Any
    geometry: Any
    integral: Any | None
    step: Any
    tangent_step: Any
    regularised: "Callable[[], CompiledEquations] | None" = None


def compile_equations(equations: Equations | Callable[[], Equations]) -> CompiledEquations:
    """Compile equations, or load them from the cache.

    Given a function that returns them, the cache is keyed by the sources in that function's folder, and sympy is
    not even imported when it is warm. So the function must depend on nothing outside that folder.
    """
    if isinstance(equations, Equations):
        source = _generate(equations)
        return _compile(digest(source.encode()), lambda: source, lambda: equations)
    return _compile_function(equations)


@cache
def _compile_function(function: Callable[[], Equations]) -> CompiledEquations:
    path = Path(inspect.getfile(function))
    if not path.is_file() or getattr(function, "__closure__", None):
        return compile_equations(function())
    key = digest(
        *map(Path.read_bytes, sorted(path.parent.glob("*.py"))),
        f"{path.name}:{function.__qualname__}".encode(),
    )
    return _compile(key, lambda: _generate(function()), function)


def _compile(key: str, source: Callable[[], str], equations: Callable[[], Equations]) -> CompiledEquations:
    def regular_source() -> str:
        from torusweep.kernels.generation.ks_equations import regularised

        return _generate(regularised(equations()))

    compiled = _load(_store(key, source))
    if not compiled.mass_count:
        return compiled
    return replace(compiled, regularised=cache(lambda: _load(_store(f"{key}_ks", regular_source))))


def _generate(equations: Equations) -> str:
    from torusweep.kernels.generation.codegen import generate

    return generate(equations)


def _store(key: str, source: Callable[[], str]) -> Path:
    """The module is named for its text, so that a new key for the same equations compiles nothing."""
    link = directory() / f"{key}.name"
    with locked(key):
        if not link.exists() or not (directory() / link.read_text()).is_file():
            text = source()
            name = f"torusweep_model_{digest(text.encode())}.py"
            for path, content in ((directory() / name, text), (link, name)):
                draft = link.with_suffix(".draft")
                draft.write_text(content)
                draft.replace(path)
        return directory() / link.read_text()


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
