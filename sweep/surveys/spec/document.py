"""A survey as it was written: its tables, the overrides laid on them, and the place of each key."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import reduce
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


@dataclass
class Document:
    """The raw tables of a survey."""

    data: dict[str, Any]
    origin: str = "survey"
    lines: dict[Keys, int] = field(default_factory=dict)
    overridden: set[Keys] = field(default_factory=set)
    #: Where relative paths begin, unless they come from an override.
    folder: Path = Path()

    def error(self, keys: Keys, message: str) -> InputError:
        """A one-line error that begins with the place of `keys`."""
        prefixes = [keys[:length] for length in range(len(keys), 0, -1)]
        line = next((f", line {self.lines[prefix]}" for prefix in prefixes if prefix in self.lines), "")
        path = ".".join(key if re.fullmatch(r"[\w-]+", key) else repr(key) for key in keys)
        if any(
            changed in prefixes or (len(keys) > 2 and changed[:-1] == keys) for changed in self.overridden
        ):
            return InputError(f"--set {path}: {message}")
        return InputError(f"{self.origin}{line}: {path + ': ' if path else ''}{message}")

    @contextmanager
    def placing(self, keys: Keys) -> Iterator[None]:
        """Give the place of `keys` to an error about the input."""
        try:
            yield
        except InputError as error:
            raise self.error(keys, str(error)) from None

    def table(self, keys: Keys) -> dict[str, Any]:
        """A copy of the table at `keys`, empty if there is none."""
        value = self.data
        for depth, key in enumerate(keys, 1):
            value = value.get(key, {})
            if not isinstance(value, dict):
                example = "[stages.NAME]" if key == "stages" else f"[{'.'.join(keys[:depth])}]"
                raise self.error(keys[:depth], f"should be a table, written {example}")
        return dict(value)

    def _live(self, keys: Keys) -> dict[str, Any]:
        self.table(keys)
        return reduce(lambda table, key: table.get(key, {}), keys, self.data)

    def respell(self, keys: Keys, known: Iterable[str]) -> None:
        """Give the keys of a table their `known` spellings."""
        table, choices, depth = self._live(keys), list(known), len(keys)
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

    def anchor(self, keys: Keys) -> None:
        """Make the paths at `keys` absolute, so that the survey means the same from any folder."""
        table, folder = self._live(keys[:-1]), Path() if keys in self.overridden else self.folder

        def absolute(value: Any) -> Any:
            if isinstance(value, list):
                return [absolute(item) for item in value]
            if (
                not isinstance(value, str)
                or is_url(value)
                or (bundled_catalog(value) and not (folder / value).exists())
            ):
                return value
            return str((folder / local_path(value)).absolute())

        if keys[-1] in table:
            table[keys[-1]] = absolute(table[keys[-1]])

    def override(self, key: str, value: Any) -> None:
        """Set a key such as `stages.tori.count`, which may be shortened to `tori.count`."""
        keys = tuple(part.strip() for part in key.split("."))
        with _naming(f"--set {key[:60]!r}"):
            if len(keys) > toml_text.MAX_NESTING:
                raise InputError(toml_text.TOO_DEEP)
            value = toml_text.plain(value, len(keys))
        stages = self.table(("stages",))
        keys = (spelled(keys[0], [*TOP_KEYS, *stages]), *keys[1:])
        if keys[0] in stages and keys[0] not in TOP_KEYS:
            keys = ("stages", *keys)
        level: Any = self.data
        for depth in range(len(keys)):
            level = level if isinstance(level, dict) else {}
            keys = (*keys[:depth], spelled(keys[depth], level), *keys[depth + 1 :])
            level = level.get(keys[depth])
        if keys[0] not in TOP_KEYS:
            tables = {"model": ("model",)} | {name: ("stages", name) for name in stages}
            known = [f"{name}.{setting}" for name, path in tables.items() for setting in self.table(path)]
            hint = " or ".join(repr(choice) for choice in known if choice.endswith(f".{key}"))
            hint = f"did you mean {hint}?" if hint else _nearest_table(keys, tables)
            raise InputError(f"--set {key!r}: no such table or stage; {hint}")
        if keys[0] == "stages" and len(keys) > 2 and keys[1] not in stages:
            raise InputError(f"--set {key!r}: unknown stage {keys[1]!r}; {suggestion(keys[1], stages)}")
        table = self.data
        for part in keys[:-1]:
            if not isinstance(table.get(part), dict):
                table[part] = {}
            table = table[part]
        table[keys[-1]] = value
        self.overridden.add(keys)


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
    with _naming(origin):
        return Document(toml_text.plain(data), origin)


@contextmanager
def _naming(origin: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{origin}: {error}") from None


def _nearest_table(keys: Keys, tables: Iterable[str]) -> str:
    if len(keys) == 1:
        return f"write TABLE.{keys[0]}, where TABLE is one of {', '.join(tables)}"
    return suggestion(keys[0], [*tables, "stages"])


def _read(survey: str) -> Document:
    document = read_toml(survey, "survey", {name: survey_path(name) for name in survey_names()})
    if not document.data:
        raise InputError(f"{survey} is empty; a survey needs a [model] and a table such as [stages.halos]")
    document.respell((), TOP_KEYS)
    document.data = {"name": Path(survey).stem, **document.data}
    return document


def read_toml(name: str, what: str, bundled: Mapping[str, Path]) -> Document:
    """A file, or else the bundled one of that name."""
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
    with _naming(f"--set {key[:60]!r}"):
        return key.strip(), toml_text.parse_value(value.strip())
