"""A survey as it was written: its tables, the overrides laid on them, and the place of each key."""

import os
import re
import tomllib
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np

from torusweep.catalogs.bundled import bundled_catalog, survey_names, survey_path
from torusweep.catalogs.errors import CatalogError
from torusweep.catalogs.store import is_url, local_path
from torusweep.catalogs.text import read_text
from torusweep.errors import InputError, suggestion

Keys = tuple[str, ...]
SurveyLike = str | os.PathLike[str] | Mapping[str, Any]
Overrides = Mapping[str, Any] | Iterable[str]

TOP_KEYS = ("name", "description", "model", "stages")
MAX_BYTES, MAX_NESTING = 4 * 2**20, 16

_KEY = r"""(?:[\w-]+|"[^"]*"|'[^']*')"""
_STATEMENT = re.compile(rf"\s*(\[)?\s*({_KEY}(?:\s*\.\s*{_KEY})*)\s*(?(1)\]|=)")
# tomllib takes quadratic time over such a key.
_LONG_KEY = re.compile(rf"(?:^|[{{,])[ \t\[]*+(?:(?>{_KEY})[ \t]*+\.[ \t]*+){{{MAX_NESTING}}}", re.MULTILINE)
_TOO_DEEP = f"its lists or tables nest deeper than the limit of {MAX_NESTING}"
# A typeset space, unless it lies in a string or a comment, which the group matches.
_ODD_SPACE = re.compile(
    r'''("""(?:[^\\]|\\[\s\S])*?"""|'{3}[\s\S]*?'{3}|"(?:[^"\\\n]|\\.)*+"?|'[^'\n]*'|#.*)'''
    "|[\u00a0\u2002-\u200b\u202f\u3000]"
)
# The dashes and quotes that come with text pasted from a page or a word processor.
_LOOKALIKE = re.compile("[\u2013\u2212\u2018\u2019\u201c\u201d]")


def spelled(word: Any, choices: Iterable[Any]) -> Any:
    """The choice that `word` is, but for letter case, spaces, hyphens and underscores; or else `word`."""
    options = [choice for choice in choices if isinstance(choice, str)]
    if not isinstance(word, str) or word in options:
        return word
    alike = [choice for choice in options if _folded(choice) == _folded(word)]
    return alike[0] if len(alike) == 1 else word


def _folded(word: str) -> str:
    return re.sub(r"[\s_\u2013-]+", "_", word.strip().casefold())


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
        except (InputError, CatalogError) as error:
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
        names: dict[str, str] = {}
        for written in table:
            name = spelled(written, choices)
            if name in names.values():
                raise self.error((*keys, written), f"{name} is given twice")
            names[written] = name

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
        if len(keys) > MAX_NESTING:
            raise InputError(f"--set {key[:60]!r}: {_TOO_DEEP}")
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
        table[keys[-1]] = _plain(value)
        self.overridden.add(keys)


def load_document(survey: SurveyLike, overrides: Overrides | None = None) -> Document:
    """Read a TOML file, a bundled survey or a dict. `overrides` is a dict, or "KEY=VALUE" texts."""
    document = Document(_plain(survey)) if isinstance(survey, Mapping) else _read(os.fspath(survey))
    document.respell((), TOP_KEYS)
    if isinstance(overrides, str):
        overrides = [overrides]
    pairs = overrides.items() if isinstance(overrides, Mapping) else map(_parse_override, overrides or ())
    for key, value in pairs:
        document.override(key, value)
    return document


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
    text = _ODD_SPACE.sub(lambda found: found[1] or " ", read_text(path, MAX_BYTES))
    try:
        return Document(_loads(text), name, _key_lines(text), folder=path.parent)
    except tomllib.TOMLDecodeError as error:
        raise InputError(_syntax_message(name, text, str(error))) from None
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def _loads(text: str) -> dict[str, Any]:
    try:
        if _LONG_KEY.search(text):
            raise RecursionError
        data = tomllib.loads(text)
    except RecursionError:
        raise InputError(_TOO_DEEP) from None
    except tomllib.TOMLDecodeError:
        raise
    except ValueError:
        raise InputError("a whole number in it has too many digits") from None
    return dict(_plain(data))


def _syntax_message(origin: str, text: str, error: str) -> str:
    lines = text.rstrip().split("\n")
    found = re.fullmatch(r"(.*) \(at line (\d+), column \d+\)", error)
    cause, number = (found[1], min(int(found[2]), len(lines))) if found else (error, len(lines))
    line = lines[number - 1].strip()
    hint = ""
    if lookalike := _LOOKALIKE.search(lines[number - 1]):
        hint = f"; retype the {unicodedata.name(lookalike[0]).lower()} as its plain form"
    elif word := re.fullmatch(r"[\w.-]+\s*=\s*([A-Za-z][\w -]*?)\s*(#.*)?", line):
        spelling = word[1].lower() if word[1].lower() in ("true", "false") else f'"{word[1]}"'
        hint = f"; did you mean {spelling}?"
    elif decimal := re.fullmatch(r"[\w.-]+\s*=\s*(-?\d*)[,.](\d+(?:e-?\d+)?)\s*(#.*)?", line):
        hint = f"; did you mean {decimal[1] or 0}.{decimal[2]}?"
    return f"{origin}, line {number}: not valid TOML: {cause[0].lower()}{cause[1:]} in {line[:60]!r}{hint}"


def _key_lines(text: str) -> dict[Keys, int]:
    """The line of each key, which tomllib does not keep."""
    lines: dict[Keys, int] = {}
    table: Keys = ()
    for number, line in enumerate(text.split("\n"), 1):
        if statement := _STATEMENT.match(line):
            keys = tuple(key.strip("\"'") for key in re.findall(_KEY, statement[2]))
            if statement[1]:
                table, keys = keys, ()
            lines.setdefault(table + keys, number)
    return lines


def _parse_override(text: str) -> tuple[str, Any]:
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise InputError(f"--set {text!r}: write KEY=VALUE, such as tori.count=5")
    try:
        return key.strip(), _parse_value(value.strip())
    except InputError as error:
        raise InputError(f"--set {key[:60]!r}: {error}") from None


def _parse_value(text: str) -> Any:
    try:
        return _loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        if re.fullmatch(r"\[[^][{}]*\]", text):  # a list whose quotes the shell has eaten
            return [_parse_value(item.strip()) for item in text[1:-1].split(",")]
        return text


def _plain(value: Any, depth: int = 0) -> Any:
    """A deep copy made of what TOML can hold, where Python callers pass arrays, tuples and ranges."""
    if depth > MAX_NESTING:
        raise InputError(_TOO_DEEP)
    if isinstance(value, Mapping):
        return {str(key): _plain(item, depth + 1) for key, item in value.items()}
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, range) and value:
        return {"start": value[0], "stop": value[-1], "step": value.step}
    if isinstance(value, list | tuple | range):
        return [_plain(item, depth + 1) for item in value]
    return value
