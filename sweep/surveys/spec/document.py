"""A survey as it was written: its tables, the overrides laid on them, and the place of each key."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from torusweep.catalogs.bundled import bundled_catalog, survey_names, survey_path
from torusweep.catalogs.files.text import read_text
from torusweep.catalogs.storage.store import is_url, local_path
from torusweep.errors import InputError, spelled, suggestion
from torusweep.surveys.spec import toml_text

Keys = toml_text.Keys
SurveyLike = str | os.PathLike[str] | Mapping[str, Any]
Overrides = Mapping[str, Any] | Iterable[str]

TOP_KEYS = ("name", "description", "model", "stages")

#: The depth of a stage's setting, as in stages.NAME.SETTING. Anything deeper is a part of one value.
_SETTING_DEPTH = 3


@dataclass
class Document:
    """The tables of a survey or a profile as they were written, with the place of each key for messages."""

    data: dict[str, Any]
    origin: str = "survey"
    lines: dict[Keys, int] = field(default_factory=dict)
    overridden: set[Keys] = field(default_factory=set)
    #: Where relative paths begin, unless they come from an override.
    folder: Path = Path()

    def error(self, keys: Keys, message: str) -> InputError:
        """Make a one-line error that begins with the place of `keys`: a line of the file, or an override."""
        path = ".".join(key if re.fullmatch(r"[\w-]+", key) else repr(key) for key in keys)
        prefixes = [keys[:length] for length in range(len(keys), 0, -1)]
        within_override = any(changed in prefixes for changed in self.overridden)
        part_overridden = any(changed[:-1] == keys for changed in self.overridden)
        if within_override or (part_overridden and len(keys) >= _SETTING_DEPTH):
            return InputError(f"--set {path}: {message}")
        line = next((f", line {self.lines[prefix]}" for prefix in prefixes if prefix in self.lines), "")
        if path:
            message = f"{path}: {message}"
        return InputError(f"{self.origin}{line}: {message}")

    @contextmanager
    def placing(self, keys: Keys) -> Iterator[None]:
        """Put the place of `keys` before any `InputError` that the block raises."""
        try:
            yield
        except InputError as error:
            raise self.error(keys, str(error)) from None

    def table(self, keys: Keys) -> dict[str, Any]:
        """Copy the table at `keys`, which is empty if there is none."""
        return dict(self._own_table(keys))

    def _own_table(self, keys: Keys) -> dict[str, Any]:
        """Find the table at `keys` itself, so that it can be changed."""
        value = self.data
        for depth, key in enumerate(keys, 1):
            value = value.get(key, {})
            if not isinstance(value, dict):
                example = "[stages.NAME]" if key == "stages" else f"[{'.'.join(keys[:depth])}]"
                raise self.error(keys[:depth], f"should be a table, written {example}")
        return value

    def name_by_default(self, name: str) -> None:
        """Give the survey this name, unless it states its own."""
        self.data = {"name": name, **self.data}

    def respell(self, keys: Keys, known: Iterable[str]) -> None:
        """Give the keys of a table their `known` spellings."""
        table = self._own_table(keys)
        choices = list(known)
        depth = len(keys)
        names = {written: spelled(written, choices) for written in table}
        if all(written == name for written, name in names.items()):
            return
        taken = set()
        for written, name in names.items():
            if name in taken:
                raise self.error((*keys, written), f"{name} is given twice")
            taken.add(name)

        def moved(path: Keys) -> Keys:
            if path[:depth] != keys or len(path) == depth:
                return path
            return (*keys, names.get(path[depth], path[depth]), *path[depth + 1 :])

        table.update({name: table.pop(written) for written, name in names.items()})
        self.lines = {moved(path): line for path, line in self.lines.items()}
        self.overridden = set(map(moved, self.overridden))

    def make_absolute(self, keys: Keys) -> None:
        """Make the paths at `keys` absolute, so that the survey means the same from any folder."""
        table = self._own_table(keys[:-1])
        folder = Path() if keys in self.overridden else self.folder

        def absolute(value: Any) -> Any:
            if isinstance(value, list):
                return [absolute(item) for item in value]
            if not isinstance(value, str) or is_url(value):
                return value
            if bundled_catalog(value) and not (folder / value).exists():
                return value
            return str((folder / local_path(value)).absolute())

        if keys[-1] in table:
            table[keys[-1]] = absolute(table[keys[-1]])

    def override(self, key: str, value: Any) -> None:
        """Set a key such as `stages.tori.count`, which may be shortened to `tori.count`."""
        keys = tuple(part.strip() for part in key.split("."))
        with _naming_override(key):
            if len(keys) > toml_text.MAX_NESTING:
                raise InputError(toml_text.TOO_DEEP)
            value = toml_text.toml_copy(value, len(keys))
        keys = self._full_keys(keys)
        self._require_known_table(key, keys)
        table = self.data
        for part in keys[:-1]:
            if not isinstance(table.get(part), dict):
                table[part] = {}
            table = table[part]
        table[keys[-1]] = value
        self.overridden.add(keys)

    def _full_keys(self, keys: Keys) -> Keys:
        """Put `stages` before the name of a stage, and spell each key as the document does."""
        stages = self.table(("stages",))
        first = spelled(keys[0], [*TOP_KEYS, *stages])
        keys = (first, *keys[1:])
        if first in stages and first not in TOP_KEYS:
            keys = ("stages", *keys)
        respelled = []
        table = self.data
        for key in keys:
            respelled.append(spelled(key, table))
            inner = table.get(respelled[-1])
            table = inner if isinstance(inner, dict) else {}
        return tuple(respelled)

    def _require_known_table(self, written: str, keys: Keys) -> None:
        """Refuse an override of a setting in a table or a stage that the survey does not have."""
        stages = self.table(("stages",))
        if keys[0] not in TOP_KEYS:
            tables = {"model": ("model",)} | {name: ("stages", name) for name in stages}
            known = [f"{name}.{setting}" for name, path in tables.items() for setting in self.table(path)]
            candidates = [repr(choice) for choice in known if choice.endswith(f".{written}")]
            hint = f"did you mean {' or '.join(candidates)}?" if candidates else _nearest_table(keys, tables)
            raise InputError(f"--set {written!r}: no such table or stage; {hint}")
        if keys[0] == "stages" and len(keys) >= _SETTING_DEPTH and keys[1] not in stages:
            raise InputError(f"--set {written!r}: unknown stage {keys[1]!r}; {suggestion(keys[1], stages)}")


def load_document(survey: SurveyLike, overrides: Overrides | None = None) -> Document:
    """Read a TOML file, a bundled survey or a dict. `overrides` is a dict, or "KEY=VALUE" texts."""
    document = from_dict(survey, "survey") if isinstance(survey, Mapping) else _read(os.fspath(survey))
    document.respell((), TOP_KEYS)
    if isinstance(overrides, str):
        overrides = [overrides]
    pairs = overrides.items() if isinstance(overrides, Mapping) else map(_parse_override, overrides or ())
    for key, value in pairs:
        document.override(key, value)
    return document


def from_dict(data: Mapping[str, Any], origin: str) -> Document:
    """Make a document of a copy of `data`. Its errors begin with `origin`."""
    with _naming(origin):
        return Document(toml_text.toml_copy(data), origin)


@contextmanager
def _naming(origin: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{origin}: {error}") from None


def _naming_override(key: str) -> AbstractContextManager[None]:
    return _naming(f"--set {key[: toml_text.QUOTED_CHARACTERS]!r}")


def _nearest_table(keys: Keys, tables: Iterable[str]) -> str:
    if len(keys) == 1:
        return f"write TABLE.{keys[0]}, where TABLE is one of {', '.join(tables)}"
    return suggestion(keys[0], [*tables, "stages"])


def _read(survey: str) -> Document:
    document = read_toml(survey, "survey", {name: survey_path(name) for name in survey_names()})
    if not document.data:
        raise InputError(f"{survey} is empty; a survey needs a [model] and a table such as [stages.halos]")
    document.respell((), TOP_KEYS)
    document.name_by_default(Path(survey).stem)
    return document


def read_toml(name: str, what: str, bundled: Mapping[str, Path]) -> Document:
    """Read a TOML file, or else the bundled one of that name. Errors call it a `what`, such as "survey"."""
    path = Path(name).expanduser()
    if not path.is_file() and name in bundled:
        path = bundled[name]
    elif path.is_dir():
        raise InputError(f"{name!r} is a folder, not a {what} file")
    elif not path.exists():
        nearby = [str(file) for file in sorted(path.parent.glob("*.toml"))]
        raise InputError(
            f"no {what} file or bundled {what} {name!r}; {suggestion(name, [*bundled, *nearby])}"
        )
    data, lines = toml_text.parse_file(read_text(path, toml_text.MAX_BYTES), name)
    return Document(data, name, lines, folder=path.parent)


def _parse_override(text: str) -> tuple[str, Any]:
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise InputError(f"--set {text!r}: write KEY=VALUE, such as tori.count=5")
    with _naming_override(key):
        return key.strip(), toml_text.parse_value(value.strip())
