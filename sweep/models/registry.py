"""Models by kind, for survey files and catalogs."""

from collections.abc import Mapping
from typing import Any

from torusweep.errors import require_choice
from torusweep.models.cr3bp import CR3BP
from torusweep.models.model import Model

MODELS: dict[str, type[Model]] = {CR3BP.kind: CR3BP}


def model_class(kind: str) -> type[Model]:
    require_choice("model kind", kind, MODELS)
    return MODELS[kind]


def build_model(spec: Mapping[str, Any]) -> Model:
    """The model of a survey's `[model]` table, or of `Model.spec()`."""
    settings = dict(spec)
    cls = model_class(settings.pop("kind", CR3BP.kind))
    for key in settings:
        require_choice("model setting", key, cls.Settings.model_fields)
    return cls(**settings)
