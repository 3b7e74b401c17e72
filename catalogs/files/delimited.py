"""Tables of text as people and spreadsheets save them: any separator, title lines, decimal commas."""

import csv
import math
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import islice

from torusweep.catalogs.errors import CatalogError

#: The table must begin within this many lines that are not empty, and this many characters of them.
SEARCHED_LINES, SEARCHED_CHARACTERS = 200, 100_000
MAX_COLUMNS = 1_000

_SEPARATORS = (";", "\t", "|", ",", " ")
_COMMENT = ("#", "%", "//", "```")
_ERROR_CELL = re.compile(r"\s*#(?:#+|[¡¿]?[A-Z][A-Z/0]+[!?]?)[,;|\t ]+\"?[-+]?\d")
_PLAIN = re.compile(r"[+-]?(?:\d++(?:\.\d*+)?|\.\d++)(?:e[+-]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(?:([., '’])\d{3})(?:\1\d{3})*(?:(?!\1)[.,]\d*)?", re.ASCII)
# Typeset minus signs and spaces, and Fortran's exponent.
_TYPED = str.maketrans("\u2212\u2013\u00a0\u202f\u2009DdE", "--   eee", "\u200b\ufeff")
_WORD = re.compile(r""""[^"]*"|[^\s"]++(?:\s++[(\[][^)\]]{0,80}+[)\]])?""")


@dataclass(frozen=True)
class Start:
    """The line, counted from 1, on which a table was found, and how it is split."""

    line: int
    separator: str
    cells: list[str]


def split_line(line: str, separator: str) -> list[str]:
    if separator == " ":
        return [word.strip('"').strip() for word in _WORD.findall(line)]
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
    except csv.Error:
        return [line]


def is_comment(line: str) -> bool:
    """A row that begins with a spreadsheet's error, such as #N/A, is none."""
    return line.lstrip().startswith(_COMMENT) and not _ERROR_CELL.match(line)


def uncommented(line: str) -> str:
    return line.lstrip().lstrip("#%/") if is_comment(line) else line


def find_start(lines: Iterable[str], score: Callable[[list[str]], int], enough: int) -> Start | None:
    """The first line that scores `enough` under some separator; or else the best, if any scores at all."""
    best, most, searched = None, 0, 0
    filled = ((number, line) for number, line in enumerate(lines, 1) if line.strip(" \t,;|"))
    for number, line in islice(filled, SEARCHED_LINES):
        for separator in _SEPARATORS:
            cells = split_line(line, separator)
            if (points := score(cells[:MAX_COLUMNS])) > most:
                best, most = Start(number, separator, cells), points
        searched += len(line)
        if most >= enough or searched > SEARCHED_CHARACTERS:
            break
    return best


def records(lines: list[str], first: int, separator: str, origin: str) -> Iterator[tuple[int, list[str]]]:
    """The line and the cells of each row from the line `first` on, without empty rows and comments."""
    index = first - 1
    while index < len(lines):
        start, line = index, lines[index]
        index += 1
        if is_comment(line):
            continue
        if separator != " " and line.count('"') % 2:
            line, index = _with_line_breaks(lines, start, separator, origin)
        if any(cells := split_line(line, separator)):
            yield start + 1, cells


def _with_line_breaks(lines: list[str], start: int, separator: str, origin: str) -> tuple[str, int]:
    """A row whose quoted cell runs over several lines, and the index of the line after it."""
    following = (lines[index] + "\n" for index in range(start, len(lines)))
    reader = csv.reader(following, delimiter=separator, skipinitialspace=True, strict=True)
    try:
        next(reader)
    except csv.Error:
        raise CatalogError(f"{origin}, line {start + 1}: a quotation mark is not closed") from None
    return "\n".join(lines[start : start + reader.line_num]), start + reader.line_num


def decimal_mark(cells: Iterable[object]) -> str:
    """The mark that most of these numbers use."""
    votes = sum(("," in cell) - ("." in cell) for cell in cells if isinstance(cell, str))
    return "," if votes > 0 else "."


def parse_number(cell: object, mark: str = ".") -> float:
    """A finite number, or a `ValueError` that says what the cell is instead."""
    if cell is None or cell == "":
        raise ValueError("is empty")
    text = str(cell).translate(_TYPED).strip().removeprefix("'")
    text = text[2:-1] if text.startswith('="') and text.endswith('"') else text
    shown = repr(str(cell)[:40])
    if (grouped := _GROUPED.fullmatch(text)) and (grouped[1] != mark or not text[-4:].startswith(mark)):
        if grouped[1] in ".," and sum(map(text.count, ".,")) == 1:
            raise ValueError(f"is {shown}, where {grouped[1]!r} may mark decimals or thousands")
        text = text.replace(grouped[1], "")
    if not _PLAIN.fullmatch(text := text.replace(",", ".")) or not math.isfinite(float(text)):
        raise ValueError(f"is {shown}, which is not a finite number")
    return float(text)


def is_number(cell: object) -> bool:
    try:
        parse_number(cell, decimal_mark([cell]))
    except ValueError:
        return False
    return True
