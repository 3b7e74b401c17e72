"""Models by kind, for survey files and catalogs."""

from collections.abc import Iterator, Mapping
from typing import Any, TypeVar

from torusweep.errors import InputError, require_choice, suggestion
from torusweep.models.model import Model
from torusweep.registry import Registry

ModelClass = TypeVar("ModelClass", bound=type[Model])

_BUILT_IN = {
    "cr3bp": "torusweep.models.cr3bp:CR3BP",
    "er3bp": "torusweep.models.forced:ER3BP",
    "bcr4bp": "torusweep.models.forced:BCR4BP",
    "ecr4bp": "torusweep.models.forced:ECR4BP",
    "hill": "torusweep.models.hill:Hill",
    "augmented-hill": "torusweep.models.hill:AugmentedHill",
    "elliptic-hill": "torusweep.models.hill:EllipticHill",
    "ellipsoid": "torusweep.models.small_bodies.ellipsoid:Ellipsoid",
    "polyhedron": "torusweep.models.small_bodies.polyhedron:Polyhedron",
    "zonal": "torusweep.models.zonal:Zonal",
    "spatial-zonal": "torusweep.models.zonal:SpatialZonal",
    "rotating-kepler": "torusweep.models.zonal:RotatingKepler",
    "user": "torusweep.models.user:UserModel",
}


class _ModelRegistry(Registry[type[Model]]):
    def __iter__(self) -> Iterator[str]:
        return iter(self.names())


#: Every class of model, by its `kind`.
MODELS = _ModelRegistry("model kind", "torusweep.models", lambda: _BUILT_IN)


def register_model(model: ModelClass) -> ModelClass:
    """Make a model from outside torusweep usable in surveys and catalogs. Use it as a decorator.

    Dask sends the class to the workers. A catalog holds only the model's kind and settings, so a process that
    rebuilds its results must register the class too. An installed package can instead name it in the
    entry-point group ``torusweep.models``, under its kind.

    Parameters
    ----------
    model : type
        A subclass of `Model` with a `kind` of its own, and with `Settings`.

    Returns
    -------
    type
        The same class. It replaces any that was registered with its kind before.

    Raises
    ------
    InputError
        If the class is incomplete, or its kind is that of a built-in model.

    Examples
    --------
    >>> import torusweep as ts
    >>> @ts.register_model
    ... class Binary(ts.CR3BP):
    ...     kind = "binary"
    >>> Binary(0.5).spec()
    {'kind': 'binary', 'mu': 0.5}
    """
    if not (isinstance(model, type) and issubclass(model, Model)):
        raise InputError(f"register_model takes a subclass of Model, not {model!r}")
    kind = vars(model).get("kind")
    if not isinstance(kind, str) or not kind:
        raise InputError(
            f"{model.__name__} needs a kind of its own, such as kind = {model.__name__.lower()!r}"
        )
    if kind in _BUILT_IN:
        raise InputError(f"{kind!r} is the kind of a built-in model; give {model.__name__} another")
    missing = sorted(model.__abstractmethods__)
    if not hasattr(model, "Settings"):
        missing.append("Settings")
    if missing:
        raise InputError(f"{model.__name__} must define {', '.join(missing)}")
    MODELS.register(kind, model)
    return model


def model_class(kind: str) -> type[Model]:
    """Find the registered, built-in or installed class of this kind."""
    if not isinstance(kind, str) or kind not in MODELS:
        raise InputError(
            f"unknown model kind {kind!r}; {suggestion(kind, MODELS.names())} (a model from outside torusweep "
            "needs its package installed, or ts.register_model called in this process)"
        )
    found = MODELS[kind]
    if not (isinstance(found, type) and issubclass(found, Model) and getattr(found, "kind", None) == kind):
        raise InputError(
            f"the entry point {kind!r} must name a subclass of Model of that kind, not {found!r}"
        )
    return found


def build_model(spec: Mapping[str, Any]) -> Model:
    """Make the model of a `Model.spec()`, as a catalog or a task holds it."""
    settings = dict(spec)
    found = model_class(settings.pop("kind", "cr3bp"))
    known = found.settings_for(settings).model_fields
    for key in settings:
        require_choice("model setting", key, known)
    return found.restored(**settings)
