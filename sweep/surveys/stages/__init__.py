"""The kinds of stage: one module each, named for its kind and imported on first use."""

import pkgutil
from importlib import import_module
from types import ModuleType
from typing import TypeVar

from torusweep.errors import InputError
from torusweep.registry import Registry
from torusweep.surveys.stage import Stage

StageClass = TypeVar("StageClass", bound=type[Stage])


def _built_in() -> dict[str, str]:
    """The module of each kind of stage in the package."""
    return {
        module.name: f"{__name__}.{group.name}.{module.name}"
        for group in pkgutil.iter_modules(__path__)
        if group.ispkg
        for module in pkgutil.iter_modules(import_module(f"{__name__}.{group.name}").__path__)
        if not module.name.startswith("_")
    }


#: A built-in entry is the stage's module, so that listing the kinds imports none of them.
STAGES: Registry[type[Stage] | ModuleType] = Registry("kind of stage", "torusweep.stages", _built_in)


def register_stage(stage: StageClass) -> StageClass:
    """Make a stage from outside torusweep usable in this process's surveys. Dask sends the class to the workers.

    An installed package can offer it as an entry point instead, in the group ``torusweep.stages`` and under
    its `kind`.

    Parameters
    ----------
    stage : type
        A subclass of `Stage`, most often of `RowStage`.

    Returns
    -------
    type
        The same class, so that this can be a decorator.
    """
    if not (isinstance(stage, type) and issubclass(stage, Stage) and hasattr(stage, "kind")):
        raise InputError(f"register_stage takes a subclass of Stage with a kind, not {stage!r}")
    STAGES.register(stage.kind, stage)
    return stage


def stage_kinds() -> list[str]:
    """Every kind of stage that a survey may name, in alphabetical order."""
    return sorted(STAGES.names())


def stage_class(kind: str) -> type[Stage]:
    """The registered, built-in or installed stage of this kind."""
    entry = STAGES[kind]
    if not isinstance(entry, ModuleType):
        return entry
    classes = (member for member in vars(entry).values() if isinstance(member, type))
    return next(member for member in classes if getattr(member, "kind", None) == kind)
