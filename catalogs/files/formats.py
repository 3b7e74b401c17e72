"""Rows as JSON, CSV, Parquet or a table for people. Each takes a stream of batches, the first maybe empty."""

import csv
import json
import math
from collections.abc import Iterable, Mapping
from typing import Any, BinaryIO, TextIO

import numpy as np

from torusweep.catalogs.schema import Rows
from torusweep.catalogs.wording import printable

PARQUET_MARK = b"PAR1"

#: Batches are gathered into Parquet row groups of at least this size, which compress and read better.
_GROUP_ROWS = 2**16
_FORMULA_STARTS = ("=", "+", "-", "@")
_GAP = "  "
#: The significant digits of a number in a table for people.
_DIGITS = 7
#: A column with magnitudes beyond these is in scientific notation, which is then no longer.
_MIN_FIXED_POINT = 1e-3
_MAX_FIXED_POINT = 1e7


def write_json(batches: Iterable[Rows], out: TextIO) -> None:
    """Write a list of row objects, one a line, at full precision. NaN and infinity, which JSON lacks, are null."""
    separator = "[\n"
    for batch in batches:
        for row in zip(*map(_json_values, batch.values()), strict=True):
            out.write(separator + json.dumps(dict(zip(batch, row, strict=True))))
            separator = ",\n"
    out.write("[]\n" if separator == "[\n" else "\n]\n")


def write_csv(batches: Iterable[Rows], out: TextIO) -> None:
    """Write a header and the rows, at full precision. NaN is an empty cell."""
    writer = csv.writer(out, lineterminator="\n")
    for number, batch in enumerate(map(_scalar_columns, batches)):
        if number == 0:
            writer.writerow(map(_escape_formula, batch))
        writer.writerows(zip(*map(_csv_values, batch.values()), strict=True))


def write_parquet(batches: Iterable[Rows], out: BinaryIO, units: Mapping[str, str]) -> None:
    """Write a Parquet file, in which arrays such as `state` are lists. Each field's metadata holds its units."""
    import pyarrow
    import pyarrow.parquet

    def array(values: np.ndarray) -> pyarrow.Array:
        result = pyarrow.array(values.ravel(), pyarrow.string() if values.dtype == object else None)
        for size in reversed(values.shape[1:]):
            result = pyarrow.FixedSizeListArray.from_arrays(result, size)
        return result

    tables = (pyarrow.table({name: array(values) for name, values in batch.items()}) for batch in batches)
    waiting = [next(tables)]
    fields = [field.with_metadata({"units": units.get(field.name, "1")}) for field in waiting[0].schema]
    schema = pyarrow.schema(fields)
    count = len(waiting[0])
    with pyarrow.parquet.ParquetWriter(out, schema) as writer:
        for table in tables:
            if count >= _GROUP_ROWS:
                writer.write_table(pyarrow.concat_tables(waiting))
                waiting = []
                count = 0
            waiting.append(table)
            count += len(table)
        writer.write_table(pyarrow.concat_tables(waiting))


def write_table(batches: Iterable[Rows], out: TextIO, width: int | None = None) -> None:
    """Write aligned columns. Those that do not fit in `width` follow in further blocks, led by the first."""
    widths: dict[str, int] = {}
    for number, batch in enumerate(map(_scalar_columns, batches)):
        cells = {}
        for name, values in batch.items():
            texts = [printable(name), *_table_values(values)]
            widths[name] = max(widths.get(name, 0), *map(len, texts))
            align = str.ljust if values.dtype == object else str.rjust
            cells[name] = [align(text, widths[name]) for text in texts]
        blocks = _blocks(widths, width)
        skip_header = number > 0 and len(blocks) == 1
        first_line = 1 if skip_header else 0
        for place, names in enumerate(blocks):
            if not skip_header and (number or place):
                out.write("\n")
            lines = zip(*(cells[name][first_line:] for name in names), strict=True)
            out.writelines(_GAP.join(line).rstrip() + "\n" for line in lines)


def _scalar_columns(batch: Rows) -> Rows:
    """Split arrays into scalar columns, so that `state` becomes `state[0]`, `state[1]` and so on."""
    return {
        name + "".join(f"[{i}]" for i in index): values[:, *index]
        for name, values in batch.items()
        for index in np.ndindex(values.shape[1:])
    }


def _json_values(values: np.ndarray) -> list[Any]:
    if values.dtype.kind == "f":
        values = np.where(np.isfinite(values), values, np.array(None))
    return list(values.tolist())


def _csv_values(values: np.ndarray) -> list[Any]:
    if values.dtype == object:
        return [_escape_formula(text) for text in values]
    if values.dtype == bool:
        return _table_values(values)
    return ["" if math.isnan(number) else number for number in values.tolist()]


def _escape_formula(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula (OWASP, CSV injection)."""
    text = text.replace("\r\n", "\n").replace("\r", "\n")  # csv leaves a lone carriage return unquoted
    return f"'{text}" if _is_formula(text) else text


def unescape_formula(cell: str) -> str:
    """Take off the apostrophe that `write_csv` puts before text that looks like a formula."""
    return cell[1:] if cell.startswith("'") and _is_formula(cell) else cell


def _is_formula(text: str) -> bool:
    # Text that has the apostrophe already gets another, so that reading it back takes off only ours.
    return text.lstrip("'").lstrip().startswith(_FORMULA_STARTS)


def _table_values(values: np.ndarray) -> list[str]:
    if values.dtype == object:
        return [printable(text) or "-" for text in values]
    if values.dtype.kind != "f":
        return [str(value).lower() for value in values.tolist()]
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    smallest = sizes.min() if len(sizes) else 1
    largest = sizes.max() if len(sizes) else 1
    if smallest < _MIN_FIXED_POINT or largest >= _MAX_FIXED_POINT:
        style = f".{_DIGITS - 1}e"
    else:
        style = f".{_DIGITS - 1 - math.floor(math.log10(smallest))}f"
    return [format(number, style) for number in values.tolist()]


def _blocks(widths: dict[str, int], width: int | None) -> list[list[str]]:
    first, *others = widths
    blocks = [[first]]
    for name in others:
        needed = sum(widths[member] + len(_GAP) for member in blocks[-1]) + widths[name]
        if width is not None and needed > width and len(blocks[-1]) > 1:
            blocks.append([first])
        blocks[-1].append(name)
    return blocks
