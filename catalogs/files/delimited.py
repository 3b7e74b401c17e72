"""Tables of text as people and spreadsheets save them: any separator, title lines, decimal commas."""

import csv
import math
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import islice

from torusweep.catalogs.errors import CatalogError

#: The table must begin within this many lines that are not empty, and this many characters of them.
SEARCHED_LINES = 200
SEARCHED_CHARACTERS = 100_000
#: A table of orbits has a dozen or so. The limit bounds the work of matching headings.
MAX_COLUMNS = 1_000

#: The characters of a cell or a heading that a message quotes.
QUOTED_CHARACTERS = 40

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
    """Split a line into cells, without their quotes. A space as the separator means any white space."""
    if separator == " ":
        return [word.strip('"').strip() for word in _WORD.findall(line)]
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
    except csv.Error:
        return [line]


def is_comment(line: str) -> bool:
    """Tell whether a line is a comment. A row that begins with a spreadsheet's error, such as #N/A, is not."""
    return line.lstrip().startswith(_COMMENT) and not _ERROR_CELL.match(line)


def uncommented(line: str) -> str:
    """Take the comment mark off a line, if it has one."""
    return line.lstrip().lstrip("#%/") if is_comment(line) else line


def find_start(lines: Iterable[str], score: Callable[[list[str]], int], enough: int) -> Start | None:
    """Find the first line whose cells score `enough` under some separator, or else the best that scores."""
    best = None
    best_score = 0
    searched = 0
    filled = ((number, line) for number, line in enumerate(lines, 1) if line.strip(" \t,;|"))
    for number, line in islice(filled, SEARCHED_LINES):
        for separator in _SEPARATORS:
            cells = split_line(line, separator)
            points = score(cells[:MAX_COLUMNS])
            if points > best_score:
                best = Start(number, separator, cells)
                best_score = points
        searched += len(line)
        if best_score >= enough or searched > SEARCHED_CHARACTERS:
            break
    return best


def records(lines: list[str], first: int, separator: str, origin: str) -> Iterator[tuple[int, list[str]]]:
    """Yield the line number and the cells of each row from line `first` on, but for empty rows and comments."""
    index = first - 1
    while index < len(lines):
        start = index
        line = lines[index]
        index += 1
        if is_comment(line):
            continue
        if separator != " " and line.count('"') % 2:
            line, index = _with_line_breaks(lines, start, separator, origin)
        cells = split_line(line, separator)
        if any(cells):
            yield start + 1, cells


def _with_line_breaks(lines: list[str], start: int, separator: str, origin: str) -> tuple[str, int]:
    """Join a row whose quoted cell runs over several lines. Also return the index of the line after it."""
    following = (lines[index] + "\n" for index in range(start, len(lines)))
    reader = csv.reader(following, delimiter=separator, skipinitialspace=True, strict=True)
    try:
        next(reader)
    except csv.Error:
        raise CatalogError(f"{origin}, line {start + 1}: a quotation mark is not closed") from None
    return "\n".join(lines[start : start + reader.line_num]), start + reader.line_num


def decimal_mark(cells: Iterable[object]) -> str:
    """Find the decimal mark that most of these numbers use."""
    texts = [cell for cell in cells if isinstance(cell, str)]
    with_comma = sum("," in text for text in texts)
    with_point = sum("." in text for text in texts)
    return "," if with_comma > with_point else "."


def parse_number(cell: object, mark: str = ".") -> float:
    """Read a finite number with the decimal `mark`, or raise a `ValueError` that says what the cell is."""
    if cell is None or cell == "":
        raise ValueError("is empty")
    text = str(cell).translate(_TYPED).strip().removeprefix("'")
    if text.startswith('="') and text.endswith('"'):  # how a spreadsheet is made to keep every digit
        text = text[2:-1]
    shown = repr(str(cell)[:QUOTED_CHARACTERS])
    if grouped := _GROUPED.fullmatch(text):
        separator = grouped[1]
        is_decimal_mark = separator == mark and text[-len(".000") :].startswith(mark)
        if not is_decimal_mark:
            if separator in ".," and text.count(".") + text.count(",") == 1:
                raise ValueError(f"is {shown}, where {separator!r} may mark decimals or thousands")
            text = text.replace(separator, "")
    text = text.replace(",", ".")
    if not _PLAIN.fullmatch(text) or not math.isfinite(float(text)):
        raise ValueError(f"is {shown}, which is not a finite number")
    return float(text)


def is_number(cell: object) -> bool:
    """Tell whether a cell is a finite number, with either decimal mark."""
    try:
        parse_number(cell, decimal_mark([cell]))
    except ValueError:
        return False
    return True
