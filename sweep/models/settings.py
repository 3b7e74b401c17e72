"""Models that are no more than their checked settings."""

from collections.abc import Iterable, Mapping
from typing import Any, ClassVar, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from torusweep.errors import InputError, require_choice
from torusweep.models.model import Model

Checked = TypeVar("Checked", bound=BaseModel)


class Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, frozen=True)


def checked(settings: type[Checked], values: Mapping[str, Any]) -> Checked:
    for key in values:
        require_choice("model setting", key, settings.model_fields)
    try:
        return settings(**values)
    except ValidationError as error:
        problem = error.errors()[0]
        wrong = f"{problem['msg'].removeprefix('Input ')}, not {problem['input']!r}"
        raise InputError(
            f"{problem['loc'][0]} {'is required' if problem['type'] == 'missing' else wrong}"
        ) from None


class Configured(Model):
    """The setting `body` names a row of `presets`, which gives the defaults of the others."""

    presets: ClassVar[Mapping[str, Mapping[str, Any]]] = {}

    def __init__(self, **settings: Any) -> None:
        kind, given = self.settings_for(settings), {k: v for k, v in settings.items() if v is not None}
        named = self.presets[require_choice("body", given["body"], self.presets)] if "body" in given else {}
        self.settings: Any = checked(kind, {k: v for k, v in named.items() if k in kind.model_fields} | given)

    def spec(self) -> dict[str, Any]:
        return {"kind": self.kind, **self.settings.model_dump(mode="json", exclude_none=True)}

    def _outdated_by(self, key: str, value: Any) -> Iterable[str]:
        if key != "body" or value in (None, self.spec().get("body")):
            return ()
        return [
            *self.presets.get(self.settings.body, ()),
            *self.presets[require_choice(key, value, self.presets)],
        ]

    def _values(self, *names: str) -> dict[str, float]:
        return {name: getattr(self.settings, name) for name in names}

    @property
    def _name(self) -> str:
        return (self.settings.body or "body").title()
