"""The kinds of stage: one module each, named for its kind and imported on first use."""

import pkgutil
from functools import cache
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


@cache
def _built_in() -> dict[str, str]:
    """The module of each kind of stage in the package."""
    return {
        module.name: f"{__name__}.{group.name}.{module.name}"
        for group in pkgutil.iter_modules(__path__)
        if group.ispkg
        for module in pkgutil.iter_modules(import_module(f"{__name__}.{group.name}").__path__)
        if not module.name.startswith("_")
    }


def stage_kinds() -> list[str]:
    return sorted({*_registered, *_built_in(), *entry_points(group=ENTRY_POINT_GROUP).names})


def stage_class(kind: str) -> type[Stage]:
    """The registered, built-in or installed stage of this kind."""
    if kind in _registered:
        return _registered[kind]
    if kind in _built_in():
        members = vars(import_module(_built_in()[kind])).values()
        return next(m for m in members if isinstance(m, type) and getattr(m, "kind", None) == kind)
    require_choice("kind of stage", kind, stage_kinds())
    return entry_points(group=ENTRY_POINT_GROUP)[kind].load()
