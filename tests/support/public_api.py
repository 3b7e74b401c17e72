"""Every public function, class and method, for the tests of the interface."""

import inspect
from functools import cached_property
from importlib import import_module

import torusweep as ts

#: What the manual imports from below the top of the package.
MODULES = {
    "torusweep.kernels.events": ["apsis"],
    "torusweep.models.frames": None,
    "torusweep.plots": ["plot_catalog", "plot_row"],
    "torusweep.plots.diagrams": ["plot_periods", "plot_stability", "plot_broucke"],
    "torusweep.plots.families": ["plot_families"],
    "torusweep.plots.surface": ["plot_surface"],
    "torusweep.plots.torus": ["plot_torus"],
    "torusweep.plots.tree": ["plot_tree"],
}


def is_ours(thing):
    return (getattr(thing, "__module__", None) or "").startswith("torusweep")


def top_level():
    """The public functions and classes, by name."""
    found = {name: getattr(ts, name) for name in ts.__all__}
    for path, names in MODULES.items():
        module = import_module(path)
        for name, thing in vars(module).items() if names is None else ():
            if name[0] != "_" and inspect.isfunction(thing) and thing.__module__ == path:
                found[f"{path}.{name}"] = thing
        found |= {f"{path}.{name}": getattr(module, name) for name in names or ()}
    return found


def members():
    """The public methods and properties of the public classes, as (function, whether it is a property)."""
    found = {}
    for cls in filter(inspect.isclass, top_level().values()):
        for base in filter(is_ours, cls.__mro__):
            for name, member in vars(base).items():
                is_property = isinstance(member, property | cached_property)
                function = (getattr(member, "fget", None) or member.func) if is_property else member
                function = getattr(function, "__func__", function)
                if name[0] != "_" and inspect.isfunction(inspect.unwrap(function)) and is_ours(function):
                    found[f"{base.__name__}.{name}"] = function, is_property
    return found


def parameters(thing):
    """The parameters that a caller gives."""
    if inspect.isclass(thing) and issubclass(thing, BaseException) and not is_ours(thing.__init__):
        return []
    return [each for each in inspect.signature(thing).parameters.values() if each.name not in ("self", "cls")]
