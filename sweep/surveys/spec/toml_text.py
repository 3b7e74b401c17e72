"""TOML as people type it, and the limits on what a survey or a profile may hold."""

import os
import re
import tomllib
import unicodedata
from collections.abc import Mapping
from typing import Any

import numpy as np

from torusweep.errors import InputError

Keys = tuple[str, ...]

# Far beyond any real survey. These limits bound the time and the memory that reading a wrong file can take.
MAX_BYTES = 4 * 2**20
MAX_NESTING = 16
MAX_KEYS = 10_000
MAX_ITEMS = 1_000_000
MAX_TEXT = 100_000

#: The characters of a line or a key that a message quotes.
QUOTED_CHARACTERS = 60
#: The characters by which a message identifies a text that is too long.
_QUOTED_TEXT_CHARACTERS = 20
#: Hints are sought only in the start of a line, since their patterns backtrack.
_HINT_CHARACTERS = 200

TOO_DEEP = f"its lists or tables nest deeper than the limit of {MAX_NESTING}"
_TOO_MANY_KEYS = f"there are more than the limit of {MAX_KEYS:,} keys"
_TOO_WIDE = "a whole number is past the limit of 64 bits"

# No pattern here may try a stretch of text twice: a file can hold one line of megabytes.
_KEY = r"""(?:[\w-]++|"[^"]*+"|'[^']*+')"""
_STATEMENT = re.compile(rf"\s*+(\[)?\s*+({_KEY}(?:\s*+\.\s*+{_KEY})*+)\s*+(?(1)\]|=)")
_STRING_OR_COMMENT = (
    r'"{3}(?:[^"\\]++|\\[\s\S]|"(?!""))*+"{0,5}'
    r"|'{3}(?:[^']++|'(?!''))*+'{0,5}"
    r"""|"(?:[^"\\\n]++|\\.)*+"?|'[^'\n]*+'?|#.*"""
)
# A typeset space, unless it lies in a string or a comment, which the group matches.
_ODD_SPACE = re.compile(f"({_STRING_OR_COMMENT})|[\u00a0\u2002-\u200b\u202f\u3000]")
_LONG_PATH = re.compile(rf"\.(?:[ \t]*+[\w-]++[ \t]*+\.){{{MAX_NESTING}}}")
_HEADING = re.compile(r"^[ \t]*+\[++[ \t]*+[A-Za-z_]", re.MULTILINE)
# The dashes and quotes that come with text pasted from a page or a word processor.
_LOOKALIKE = re.compile("[\u2013\u2212\u2018\u2019\u201c\u201d]")


def parse_file(text: str, origin: str) -> tuple[dict[str, Any], dict[Keys, int]]:
    """Parse the text of a file into its tables, and the line of each key. Errors begin with `origin`."""
    text = _ODD_SPACE.sub(lambda found: found[1] or " ", text)
    try:
        return toml_copy(_load(text)), _key_lines(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(_syntax_message(origin, text, str(error))) from None
    except InputError as error:
        raise InputError(f"{origin}: {error}") from None


def parse_value(text: str) -> Any:
    """Parse the value of an override as TOML, or else take it as text."""
    if len(text) > MAX_TEXT:
        raise InputError(f"the value is longer than the limit of {MAX_TEXT:,} characters")
    try:
        table = _load(f"value = {text}")
    except tomllib.TOMLDecodeError:
        if re.fullmatch(r"\[[^][{}]*\]", text):  # a list whose quotes the shell has eaten
            return [parse_value(item.strip()) for item in text[1:-1].split(",")]
        return text
    return table["value"] if len(table) == 1 else text


def toml_copy(value: Any, depth: int = 0) -> Any:
    """Make a deep copy out of what TOML can hold, since Python callers also pass arrays, tuples and ranges.

    `depth` counts the tables around `value`.
    """
    keys = 0

    def copy(value: Any, depth: int) -> Any:
        nonlocal keys
        if isinstance(value, np.ndarray | np.generic):
            _check_length(value.size)
            value = value.tolist()
        if isinstance(value, range) and value:
            value = {"start": value[0], "stop": value[-1], "step": value.step}
        if not isinstance(value, Mapping | list | tuple | range):
            return _scalar(value)
        if depth > MAX_NESTING:
            raise InputError(TOO_DEEP)
        if not isinstance(value, Mapping):
            _check_length(len(value))
            return [item if type(item) is float else copy(item, depth + 1) for item in value]
        keys += len(value)
        if keys > MAX_KEYS:
            raise InputError(_TOO_MANY_KEYS)
        return {_scalar(str(key)): copy(item, depth + 1) for key, item in value.items()}

    return copy(value, depth)


def _check_length(items: int) -> None:
    if items > MAX_ITEMS:
        raise InputError(f"a list is longer than the limit of {MAX_ITEMS:,} values")


def _scalar(value: Any) -> Any:
    if isinstance(value, int) and not -(2**63) <= value < 2**63:
        raise InputError(_TOO_WIDE)
    if isinstance(value, str) and len(value) > MAX_TEXT:
        raise InputError(
            f"{value[:_QUOTED_TEXT_CHARACTERS]!r}... is longer than the limit of {MAX_TEXT:,} characters"
        )
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _load(text: str) -> dict[str, Any]:
    """Parse TOML. What would keep tomllib long is refused before it starts."""
    bare = re.sub(_STRING_OR_COMMENT, "0", text)
    if _LONG_PATH.search(bare):
        raise InputError(TOO_DEEP)
    if bare.count("=") + len(_HEADING.findall(bare)) > MAX_KEYS:
        raise InputError(_TOO_MANY_KEYS)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(TOO_DEEP) from None
    except tomllib.TOMLDecodeError:
        raise
    except ValueError:  # Python's own limit on digits
        raise InputError(_TOO_WIDE) from None


def _syntax_message(origin: str, text: str, error: str) -> str:
    """Reword an error of tomllib, with the line that it is about and a hint."""
    lines = text.rstrip().split("\n")
    cause = error
    number = len(lines)
    if found := re.fullmatch(r"(.*) \(at line (\d+), column \d+\)", error):
        cause = found[1]
        number = min(int(found[2]), len(lines))
    cause = cause[0].lower() + cause[1:]
    line = lines[number - 1]
    quoted = line.strip()[:QUOTED_CHARACTERS]
    return f"{origin}, line {number}: not valid TOML: {cause} in {quoted!r}{_syntax_hint(line)}"


def _syntax_hint(line: str) -> str:
    """Recognise a typeset character, a word without quotes, or a number with a comma or a bare point."""
    if lookalike := _LOOKALIKE.search(line):
        return f"; retype the {unicodedata.name(lookalike[0]).lower()} as its plain form"
    line = line.strip()[:_HINT_CHARACTERS]
    if word := re.fullmatch(r"[\w.-]+\s*=\s*([A-Za-z][\w -]*?)\s*(#.*)?", line):
        spelling = word[1].lower() if word[1].lower() in ("true", "false") else f'"{word[1]}"'
        return f"; did you mean {spelling}?"
    if decimal := re.fullmatch(r"[\w.-]+\s*=\s*(-?\d*)[,.](\d+(?:e-?\d+)?)\s*(#.*)?", line):
        return f"; did you mean {decimal[1] or 0}.{decimal[2]}?"
    return ""


def _key_lines(text: str) -> dict[Keys, int]:
    """Find the line of each key, which tomllib does not keep."""
    lines: dict[Keys, int] = {}
    table: Keys = ()
    for number, line in enumerate(text.split("\n"), 1):
        if statement := _STATEMENT.match(line):
            keys = tuple(key.strip("\"'") for key in re.findall(_KEY, statement[2]))
            is_heading = statement[1] is not None
            if is_heading:
                table = keys
                keys = ()
            lines.setdefault(table + keys, number)
    return lines
