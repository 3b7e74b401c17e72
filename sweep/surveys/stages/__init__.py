"""The kinds of stage: one module each, named for its kind and imported on first use."""

import pkgutil
from importlib import import_module
from importlib.metadata import entry_points

from torusweep.errors import require_choice
from torusweep.surveys.stage import Stage

ENTRY_POINT_GROUP = "torusweep.stages"

_registered: dict[str, type[Stage]] = {}


def register_stage(stage: type[Stage]) -> type[Stage]:
    """Make a stage from outside torusweep usable in surveys. Dask sends the class to the workers."""
    _registered[stage.kind] = stage
    return stage


def stage_class(kind: str) -> type[Stage]:
    """The registered, built-in or installed stage of this kind."""
    if kind in _registered:
        return _registered[kind]
    built_in = [module.name for module in pkgutil.iter_modules(__path__) if module.name[0] != "_"]
    if kind in built_in:
        members = vars(import_module(f"{__name__}.{kind}")).values()
        return next(m for m in members if isinstance(m, type) and getattr(m, "kind", None) == kind)
    installed = entry_points(group=ENTRY_POINT_GROUP)
    require_choice("kind of stage", kind, sorted({*_registered, *built_in, *installed.names}))
    return installed[kind].load()
