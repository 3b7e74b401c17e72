"""Reading files of periodic orbits: JPL's CSV and JSON, plain tables, and our own exports."""

import json
import math
import os
import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import chain, islice
from typing import Any

from torusweep.catalogs import json_outline
from torusweep.catalogs.errors import CatalogError
from torusweep.catalogs.files import delimited, mass_ratios, orbit_columns
from torusweep.catalogs.files.delimited import MAX_COLUMNS, is_number, parse_number
from torusweep.catalogs.files.formats import PARQUET_MARK, unescape_formula
from torusweep.catalogs.files.orbit_columns import REQUIRED, STATE
from torusweep.catalogs.files.text import decode_text, read_bytes, split_lines

# A file is read whole. These limits bound the time and the memory that a wrong one can take.
MAX_ROWS = 100_000
MAX_NESTING = 16
MAX_CELLS = 10_000_000
MAX_JSON_CONTAINERS = 1_000_000
MAX_UNPACKED_BYTES = 256 * 2**20

_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_NO_VALUE = {"", "-", "na", "n/a", "#n/a", "nan", "null", "none", "inf"}
_UNITS = re.compile(r"[(\[]?(?:-|[ldt]u|nd\w*|nondim\w*|k?m|s|days?)(?:[\d^/].*)?[)\]]?", re.IGNORECASE)
#: Headings are cut to this length, which bounds the time that matching them takes.
_HEADING_LENGTH = 200
#: The characters in which JSON is recognised, and those of a server's message that an error quotes.
_EXCERPT_LENGTH = 200
#: The search for the header ends at a line that names all the required columns, or all but one.
_SURE_HEADINGS = len(REQUIRED) - 1
#: A line that names fewer of them is not taken for a header at all.
_MIN_HEADINGS = 3
#: A line below the header gives its units if it has this many, which is most of the required columns.
_MIN_UNITS = 4
#: Without a header, the table starts at the first line with this many numbers. Two cells may be unreadable.
_SURE_NUMBERS = len(REQUIRED) - 2
#: Parquet is unpacked this many rows at a time, so that an oversized file is refused early.
_PARQUET_BATCH_ROWS = 256
#: The keys of the system in JPL's replies, and the settings of a model that they give.
_JPL_SCALES = {"lunit": "length_km", "tunit": "time_s", "radius_secondary": "secondary_radius_km"}
_UNPACKED = "bytes once unpacked"
_LABELS = ("family", "point", "branch", "family_id")

_Row = tuple[int, Sequence[Any]]  # the line, and the cells


@dataclass(frozen=True)
class Entry:
    """One row of a file, the `position`-th, counted from 1. If it cannot be read, `problem` says why."""

    position: int
    line: int  # -1 where the format has no lines
    problem: str = ""
    state: tuple[float, ...] = (math.nan,) * 6
    period: float = math.nan
    jacobi: float = math.nan
    stability: float = math.nan
    mu: float | None = None
    id: str = ""
    #: The family, the libration point, the branch, and a mark that tells like-named families apart.
    label: tuple[str, ...] = ("",) * len(_LABELS)


@dataclass(frozen=True)
class OrbitFile:
    """The rows of a file of periodic orbits, and what the file says of their system."""

    entries: tuple[Entry, ...]
    #: What a reply in JPL's layout says of its system, under the names of the model's settings.
    scales: dict[str, float]
    source: str
    #: Where no row states a mass ratio: the numbers elsewhere in the file that may be one.
    mentions: tuple[mass_ratios.Mention, ...] = ()

    @property
    def mass_ratios(self) -> list[float]:
        """The different mass ratios that the rows state, in the order of first appearance."""
        return list(dict.fromkeys(entry.mu for entry in self.entries if entry.mu is not None))


@dataclass(frozen=True)
class _Sheet:
    """A table of cells, in the same form whatever the format of its file."""

    headings: list[str]
    rows: Iterable[_Row]
    line: int = -1
    #: Cells that hold for every row, by column.
    shared: dict[str, Any] = field(default_factory=dict)
    scales: dict[str, float] = field(default_factory=dict)
    source: str = ""
    #: The titles above the table and the comments within it, each with its line's number.
    remarks: Sequence[tuple[int, str]] = ()


def place(line: int, position: int) -> str:
    """Word a row's place in its file: by its line, or by its position where the format has no lines."""
    return f"line {line}" if line > 0 else f"row {position}"


def read_orbit_file(path: str | os.PathLike[str], columns: Sequence[str] = ()) -> OrbitFile:
    """Read a file of periodic orbits, whose content tells its format.

    `columns` names the columns from the left, in place of the header.
    """
    return _parse(read_bytes(path), os.fspath(path), tuple(columns))


@lru_cache(maxsize=2)  # a survey asks once for each of its models
def _parse(data: bytes, origin: str, columns: tuple[str, ...]) -> OrbitFile:
    sheet = _sheet(data, origin, columns)
    places = _locate_columns(sheet, columns, origin)
    rows = _gathered(sheet.rows, origin)
    entries = _entries(sheet, rows, places)
    if not entries:
        raise CatalogError(f"{origin} holds no orbits")
    if all(entry.problem for entry in entries):
        first = entries[0]
        raise CatalogError(f"{origin}, {place(first.line, 1)}: {first.problem}; no row can be read")
    mentions: tuple[mass_ratios.Mention, ...] = ()
    if not any(entry.mu for entry in entries):
        cells = next(cells for (_, cells), entry in zip(rows, entries, strict=True) if not entry.problem)
        # The user has said what the first columns are.
        unnamed = list(zip(sheet.headings, cells, strict=False))[len(columns) :]
        mentions = (*mass_ratios.in_remarks(sheet.remarks), *mass_ratios.in_columns(unnamed))
    return OrbitFile(tuple(entries), sheet.scales, sheet.source, mentions)


def _locate_columns(sheet: _Sheet, columns: tuple[str, ...], origin: str) -> dict[str, int]:
    if any(sheet.headings[MAX_COLUMNS:]):  # spreadsheets pad the header with empty cells
        _check_size(len(sheet.headings), MAX_COLUMNS, "columns", origin)
    headings = [name[:_HEADING_LENGTH] for name in sheet.headings[:MAX_COLUMNS]]
    try:
        return orbit_columns.locate(headings, columns)
    except CatalogError as error:
        header = f"{origin}, line {sheet.line}" if sheet.line > 0 else origin
        raise CatalogError(f"{header}: {error}") from None


def _entries(sheet: _Sheet, rows: list[_Row], places: dict[str, int]) -> list[Entry]:
    width = len(sheet.headings)
    required = [places[name] for name in REQUIRED]
    mark = delimited.decimal_mark(
        cells[index] for _, cells in rows for index in required if index < len(cells)
    )
    entries = []
    for position, (line, cells) in enumerate(rows, 1):
        too_long = any(cell not in ("", None) for cell in cells[width:])
        too_short = len(cells) <= max(places.values())
        if too_long or too_short:
            entry = Entry(position, line, f"it has {len(cells)} cells, and the table has {width} columns")
        else:
            values = sheet.shared | {name: cells[index] for name, index in places.items()}
            entry = _entry(Entry(position, line), values, mark)
        entries.append(entry)
    if not any(entry.mu for entry in entries):
        return entries
    return [
        entry if entry.mu or entry.problem else replace(entry, problem="mu is empty") for entry in entries
    ]


def _check_size(count: int, limit: int, what: str, origin: str) -> None:
    if count > limit:
        raise CatalogError(f"{origin} has more than the limit of {limit:,} {what}; split it")


def _gathered(rows: Iterable[_Row], origin: str) -> list[_Row]:
    kept = []
    cells = 0
    for row in rows:
        kept.append(row)
        cells += len(row[1])
        _check_size(len(kept), MAX_ROWS, "rows", origin)
        _check_size(cells, MAX_CELLS, "cells", origin)
    return kept


def _entry(blank: Entry, cells: dict[str, Any], mark: str) -> Entry:
    texts = {name: _text(cells.get(name)) for name in ("id", *_LABELS)}
    blank = replace(blank, id=texts["id"], label=tuple(texts[name] for name in _LABELS))
    numbers: dict[str, Any] = {}
    for name in (*REQUIRED, "jacobi", "stability", "mu"):
        if name in REQUIRED or _text(cells.get(name)).lower() not in _NO_VALUE:
            try:
                numbers[name] = parse_number(cells[name], mark)
            except ValueError as error:
                return replace(blank, problem=f"{name} {error}")
    if not 0 < numbers.get("mu", 0.5) <= 0.5:
        return replace(blank, problem=f"mu is {numbers['mu']!r}, and must be above 0 and at most 0.5")
    problem = "" if numbers["period"] > 0 else f"period is {numbers['period']!r}, and must be positive"
    return replace(blank, state=tuple(numbers.pop(name) for name in STATE), problem=problem, **numbers)


def _text(cell: object) -> str:
    return "" if cell is None else str(cell).strip()


def _sheet(data: bytes, origin: str, columns: tuple[str, ...]) -> _Sheet:
    if data.startswith(PARQUET_MARK):
        return _of_objects(_parquet_rows(data, origin), origin)
    if data.startswith(_WORKBOOKS):
        raise CatalogError(f"{origin} is a workbook or an archive; save the table as CSV")
    text = decode_text(data, origin)
    if not text.strip():
        raise CatalogError(f"{origin} is empty")
    opening = "".join(text[:_EXCERPT_LENGTH].split())
    if origin.lower().endswith(".json") or opening.startswith(('{"', "[{", "[[", "[]")):
        return _of_json(text, origin)
    return _of_text(split_lines(text, origin), origin, columns)


def _of_text(lines: list[str], origin: str, columns: tuple[str, ...]) -> _Sheet:
    header = delimited.find_start(
        map(delimited.uncommented, lines), orbit_columns.required_among, _SURE_HEADINGS
    )
    if header is None or orbit_columns.required_among(header.cells) < _MIN_HEADINGS:
        return _without_known_header(lines, origin, columns)
    rows = delimited.records(lines, header.line + 1, header.separator, origin)
    headings = header.cells
    first = list(islice(rows, 1))
    if first and _is_units(first[0][1], headings):
        units = chain(first.pop()[1], [""] * len(headings))
        headings = [f"{name} ({unit})" if unit else name for name, unit in zip(headings, units, strict=False)]
    # Files that were joined repeat their header.
    kept = (
        (line, [*map(unescape_formula, cells)]) for line, cells in chain(first, rows) if cells != header.cells
    )
    return _Sheet(headings, kept, header.line, remarks=_remarks(lines, header.line))


def _remarks(lines: list[str], table_line: int) -> list[tuple[int, str]]:
    return [
        (number, line)
        for number, line in enumerate(lines, 1)
        if number < table_line or (number > table_line and delimited.is_comment(line))
    ]


def _is_units(cells: list[str], headings: list[str]) -> bool:
    units = sum(bool(_UNITS.fullmatch(cell)) for cell in cells)
    return len(cells) <= len(headings) and units >= _MIN_UNITS and not any(map(is_number, cells))


def _without_known_header(lines: list[str], origin: str, columns: tuple[str, ...]) -> _Sheet:
    visible = ("" if delimited.is_comment(line) else line for line in lines)
    start = delimited.find_start(visible, lambda cells: sum(map(is_number, cells)), _SURE_NUMBERS)
    if start is None or len(start.cells) < len(REQUIRED):
        raise CatalogError(f"{origin} has no table with the columns {', '.join(REQUIRED)}")
    if not columns:
        raise CatalogError(
            f"{origin}, line {start.line}: no header above these numbers says what they are; "
            f"name the columns from the left, as in --columns {','.join(REQUIRED)}"
        )
    rows = delimited.records(lines, start.line, start.separator, origin)
    return _Sheet([""] * len(start.cells), rows, start.line, remarks=_remarks(lines, start.line))


def _of_json(text: str, origin: str) -> _Sheet:
    outline = json_outline.outline(text.encode(), MAX_NESTING)
    if outline.too_deep:
        raise CatalogError(f"{origin} nests deeper than the limit of {MAX_NESTING}")
    _check_size(outline.containers, MAX_JSON_CONTAINERS, "lists and objects", origin)
    _check_size(outline.commas, MAX_CELLS, "cells", origin)
    try:
        content = json.loads(text)
    except json.JSONDecodeError as error:
        where = f"line {error.lineno}, column {error.colno}"
        raise CatalogError(f"{origin}, {where}: not valid JSON: {error.msg.lower()}") from None
    except ValueError:
        digits = sys.get_int_max_str_digits()
        raise CatalogError(f"{origin} has a number longer than the limit of {digits:,} digits") from None
    reply = {"data": content} if isinstance(content, list) else _lowered(content)
    data = reply.get("data")
    if not data or not isinstance(data, list):
        messages = [str(reply[key]) for key in ("warning", "message") if key in reply]
        said = f"; it says {messages[0][:_EXCERPT_LENGTH]!r}" if messages else ""
        raise CatalogError(f"{origin} holds no orbits, which JPL's layout lists under 'data'{said}")
    _check_size(len(data), MAX_ROWS, "rows", origin)
    sheet = _of_objects(data, origin) if isinstance(data[0], dict) else _of_lists(data, reply.get("fields"))
    system = _lowered(reply.get("system"))
    shared = {
        "mu": _named("mu", system, reply),
        "family": reply.get("family"),
        "point": _named("point", reply),
        "branch": reply.get("branch"),
    }
    scales = {}
    for theirs, ours in _JPL_SCALES.items():
        with suppress(ValueError):
            scales[ours] = parse_number(system.get(theirs))
    source = _text(_lowered(reply.get("signature")).get("source"))
    return replace(sheet, shared=shared, scales=scales, source=source)


def _of_lists(lists: list[Any], fields: object) -> _Sheet:
    rows = [(-1, row if isinstance(row, list) else [row]) for row in lists]
    if isinstance(fields, list):
        return _Sheet([str(name) for name in fields], rows)
    _, first_cells = rows[0]
    return _Sheet([""] * len(first_cells), rows)


def _named(name: str, *objects: dict[str, Any]) -> object:
    """Find the first value whose key is a spelling of this column's name."""
    for each in objects:
        for key, value in islice(each.items(), MAX_COLUMNS):
            if orbit_columns.meaning(key[:_HEADING_LENGTH]) == (name, ""):
                return value
    return None


def _lowered(value: object) -> dict[str, Any]:
    return {key.strip().lower(): item for key, item in value.items()} if isinstance(value, dict) else {}


def _of_objects(objects: list[Any], origin: str) -> _Sheet:
    rows = [dict(_flattened(item)) for item in objects]
    headings = list(dict.fromkeys(key for row in rows for key in row))
    _check_size(len(headings), MAX_COLUMNS, "columns", origin)
    _check_size(len(headings) * len(rows), MAX_CELLS, "cells", origin)
    return _Sheet(headings, ((-1, [row.get(key) for key in headings]) for row in rows))


def _flattened(item: object) -> Iterator[tuple[str, Any]]:
    for key, value in _lowered(item).items():
        if key == "state" and isinstance(value, list) and len(value) == len(STATE):
            yield from zip(STATE, value, strict=True)
        else:
            yield key, value


def _parquet_rows(data: bytes, origin: str) -> list[dict[str, Any]]:
    import pyarrow
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(data))
        _check_size(file.metadata.num_rows, MAX_ROWS, "rows", origin)
        _check_size(file.metadata.num_columns, MAX_COLUMNS, "columns", origin)
        groups = [file.metadata.row_group(index) for index in range(file.metadata.num_row_groups)]
        cells = sum(group.column(index).num_values for group in groups for index in range(group.num_columns))
        _check_size(cells, MAX_CELLS, "cells", origin)
        _check_size(sum(group.total_byte_size for group in groups), MAX_UNPACKED_BYTES, _UNPACKED, origin)
        # Repeated text is stored once, so only reading shows its size.
        batches = []
        size = 0
        for batch in file.iter_batches(_PARQUET_BATCH_ROWS):
            batches.append(batch)
            size += batch.nbytes
            _check_size(size, MAX_UNPACKED_BYTES, _UNPACKED, origin)
        return [row for batch in batches for row in batch.to_pylist()]
    except CatalogError:
        raise
    except (pyarrow.ArrowException, OSError, OverflowError, ValueError) as error:
        cause = str(error).strip().partition("\n")[0]
        raise CatalogError(f"{origin} is a damaged Parquet file: {cause}") from None
