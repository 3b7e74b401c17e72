"""Text files as editors and spreadsheets save them."""

import codecs
import os
from pathlib import Path

from torusweep.catalogs.errors import CatalogError

MAX_BYTES = 64 * 2**20
MAX_LINES = 1_000_000
MAX_LINE_LENGTH = 100_000

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "UTF-32-LE"),
    (codecs.BOM_UTF32_BE, "UTF-32-BE"),
    (codecs.BOM_UTF16_LE, "UTF-16-LE"),
    (codecs.BOM_UTF16_BE, "UTF-16-BE"),
)


def read_text(path: str | os.PathLike[str], max_bytes: int = MAX_BYTES) -> str:
    """The file's text, without a byte-order mark and with every line ending in a line feed."""
    return decode_text(read_bytes(path, max_bytes), os.fspath(path))


def read_bytes(path: str | os.PathLike[str], max_bytes: int = MAX_BYTES) -> bytes:
    try:
        with Path(path).expanduser().open("rb") as file:
            data = file.read(max_bytes + 1)
    except OSError as error:
        raise CatalogError(f"cannot read {path}: {error.strerror}") from None
    if len(data) > max_bytes:
        raise CatalogError(f"{path} is larger than the limit of {max_bytes:,} bytes")
    return data


def decode_text(data: bytes, path: str) -> str:
    encoding = _encoding(data)
    try:
        text = _unify_lines(data.decode(encoding))
    except UnicodeDecodeError as error:
        line = _unify_lines(data[: error.start].decode(encoding)).count("\n") + 1
        problem = f"byte 0x{data[error.start]:02x} is not {encoding} text"
        raise CatalogError(f"{path}, line {line}: {problem}; save the file as UTF-8") from None
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise CatalogError(f"{path}, line {line}: a zero byte; this is not a text file")
    return text.lstrip("\ufeff")


def split_lines(text: str, path: str) -> list[str]:
    if text.count("\n") + (not text.endswith("\n")) > MAX_LINES:
        raise CatalogError(f"{path} has more than the limit of {MAX_LINES:,} lines")
    lines = text.split("\n")
    if len(longest := max(lines, key=len)) > MAX_LINE_LENGTH:
        number = lines.index(longest) + 1
        raise CatalogError(f"{path}, line {number}: longer than the limit of {MAX_LINE_LENGTH:,} characters")
    return lines


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte that goes with each ASCII character.
    sample = data[:4096]
    even, odd = sample[0::2].count(0), sample[1::2].count(0)
    if abs(even - odd) > len(sample) / 8:
        return "UTF-16-BE" if even > odd else "UTF-16-LE"
    return "UTF-8"


def _unify_lines(text: str) -> str:
    return text.replace("\r\n", "\n").replace("\r", "\n")
