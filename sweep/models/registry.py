"""Models by kind, for survey files and catalogs."""

from collections.abc import Mapping
from importlib import import_module
from typing import Any

from torusweep.errors import require_choice
from torusweep.models.model import Model

#: The module of each, and its class.
MODELS = {
    "cr3bp": "cr3bp.CR3BP",
    "er3bp": "forced.ER3BP",
    "bcr4bp": "forced.BCR4BP",
    "ecr4bp": "forced.ECR4BP",
    "hill": "hill.Hill",
    "augmented-hill": "hill.AugmentedHill",
    "elliptic-hill": "hill.EllipticHill",
    "ellipsoid": "small_bodies.ellipsoid.Ellipsoid",
    "polyhedron": "small_bodies.polyhedron.Polyhedron",
    "zonal": "zonal.Zonal",
    "spatial-zonal": "zonal.SpatialZonal",
    "rotating-kepler": "zonal.RotatingKepler",
    "user": "user.UserModel",
}


def model_class(kind: str) -> type[Model]:
    module, _, name = MODELS[require_choice("model kind", kind, MODELS)].rpartition(".")
    return getattr(import_module(f"torusweep.models.{module}"), name)


def build_model(spec: Mapping[str, Any]) -> Model:
    """The model of `Model.spec()`, as a catalog or a task holds it."""
    settings = dict(spec)
    cls = model_class(settings.pop("kind", "cr3bp"))
    known = cls.settings_for(settings).model_fields
    for key in settings:
        require_choice("model setting", key, known)
    return cls.restored(**settings)
