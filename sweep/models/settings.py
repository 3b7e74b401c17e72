"""Models that are built from checked settings."""

import inspect
from collections.abc import Iterable, Mapping
from typing import Any, ClassVar, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from torusweep.errors import InputError, SettingProblem, require_choice
from torusweep.models.model import Model

Checked = TypeVar("Checked", bound=BaseModel)


class Strict(BaseModel):
    """A base for settings, which refuses unknown keys, NaN and infinity."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, frozen=True)


def checked(settings: type[Checked], values: Mapping[str, Any]) -> Checked:
    """Validate some values, or else raise an `InputError` that names the first that is wrong."""
    for key in values:
        require_choice("model setting", key, settings.model_fields)
    try:
        return settings(**values)
    except ValidationError as error:
        problem = SettingProblem.first_of(error)
        raise InputError(f"{problem.name} {problem.message}".strip()) from None


class _SettingsSignature:
    """Shows `inspect.signature` and `help` a class's `Settings` in place of its constructor's ``**settings``.

    The constructors take ``**settings`` so that a misspelt one gets a suggestion, and so that a subclass can add its
    own. Editors and type checkers read the same keywords from each constructor's one `overload`, which mypy must be
    told to allow. Jedi, which completes in IPython and Jupyter, cannot read them from a `TypedDict`.
    """

    def __get__(self, instance: object, owner: type["Configured"]) -> inspect.Signature | None:
        _, *parameters = inspect.signature(owner.__init__).parameters.values()
        named = {each.name: each for each in parameters if each.kind != each.VAR_KEYWORD}
        keywords = [
            inspect.Parameter(
                name,
                inspect.Parameter.KEYWORD_ONLY,
                default=inspect.Parameter.empty if field.is_required() else field.get_default(),
                annotation=field.annotation,
            )
            for name, field in owner.Settings.model_fields.items()
            if name not in named
        ]
        if len(named) == len(parameters) or not keywords:
            return None
        return inspect.Signature([*named.values(), *keywords], return_annotation=None)


class Configured(Model):
    """A base for models whose constructor and `spec` follow from their `Settings`.

    A subclass gives its `kind`, `Settings`, `equations`, `parameters` and `secondary`.

    Parameters
    ----------
    **settings
        The fields of the class's `Settings`. One that is None takes its default.

    Attributes
    ----------
    settings : Settings
        Their checked values.
    presets : mapping
        Named bodies. The setting `body` picks one, which gives the defaults of the other settings.
    """

    presets: ClassVar[Mapping[str, Mapping[str, Any]]] = {}
    __signature__ = _SettingsSignature()

    class Settings(Strict):
        """No settings: a subclass extends this with its own."""

    def __init__(self, **settings: Any) -> None:
        schema = self.settings_for(settings)
        given = {name: value for name, value in settings.items() if value is not None}
        defaults = {}
        if "body" in given and self.presets:
            preset = self.presets[require_choice("body", given["body"], self.presets)]
            defaults = {name: value for name, value in preset.items() if name in schema.model_fields}
        self.settings: Any = checked(schema, defaults | given)

    def spec(self) -> dict[str, Any]:
        """Describe the model by its kind and its settings.

        Returns
        -------
        dict
        """
        return {"kind": self.kind, **self.settings.model_dump(mode="json", exclude_none=True)}

    def _outdated_by(self, key: str, value: Any) -> Iterable[str]:
        if key != "body" or not self.presets or value in (None, self.spec().get("body")):
            return ()
        old = self.presets.get(self.settings.body, ())
        new = self.presets[require_choice(key, value, self.presets)]
        return [*old, *new]

    def _values(self, *names: str) -> dict[str, float]:
        return {name: getattr(self.settings, name) for name in names}

    @property
    def _body_name(self) -> str:
        return (self.settings.body or "body").title()
