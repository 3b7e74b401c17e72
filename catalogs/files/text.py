"""Text files as editors and spreadsheets save them."""

import codecs
import os
from pathlib import Path

from torusweep.catalogs.errors import CatalogError

# A user's file is read whole. These limits bound the time and the memory that a wrong one can take.
MAX_BYTES = 64 * 2**20
MAX_LINES = 1_000_000
MAX_LINE_LENGTH = 100_000

#: The first bytes of a file that has no byte-order mark, from which its encoding is guessed.
_SAMPLE_BYTES = 4096
#: ASCII in UTF-16 has a zero in every other byte, so this share is reached if a quarter of the text is ASCII.
_MIN_UTF16_ZERO_SHARE = 1 / 8

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "UTF-32-LE"),
    (codecs.BOM_UTF32_BE, "UTF-32-BE"),
    (codecs.BOM_UTF16_LE, "UTF-16-LE"),
    (codecs.BOM_UTF16_BE, "UTF-16-BE"),
)


def read_text(path: str | os.PathLike[str], max_bytes: int = MAX_BYTES) -> str:
    """Read a file's text, without a byte-order mark and with every line ending in a line feed."""
    return decode_text(read_bytes(path, max_bytes), os.fspath(path))


def read_bytes(path: str | os.PathLike[str], max_bytes: int = MAX_BYTES) -> bytes:
    """Read a whole file, or raise a `CatalogError` if it is unreadable or larger than `max_bytes`."""
    try:
        with Path(path).expanduser().open("rb") as file:
            data = file.read(max_bytes + 1)
    except OSError as error:
        raise CatalogError(f"cannot read {path}: {error.strerror}") from None
    if len(data) > max_bytes:
        raise CatalogError(f"{path} is larger than the limit of {max_bytes:,} bytes")
    return data


def decode_text(data: bytes, path: str) -> str:
    """Decode UTF-8, UTF-16 or UTF-32, and unify the line endings. Errors name the file as `path`."""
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
    """Split text into lines, within the limits on their number and length. Errors name the file as `path`."""
    line_count = text.count("\n")
    if not text.endswith("\n"):
        line_count += 1
    if line_count > MAX_LINES:
        raise CatalogError(f"{path} has more than the limit of {MAX_LINES:,} lines")
    lines = text.split("\n")
    longest = max(lines, key=len)
    if len(longest) > MAX_LINE_LENGTH:
        number = lines.index(longest) + 1
        raise CatalogError(f"{path}, line {number}: longer than the limit of {MAX_LINE_LENGTH:,} characters")
    return lines


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte that goes with each ASCII character.
    sample = data[:_SAMPLE_BYTES]
    even_zeros = sample[0::2].count(0)
    odd_zeros = sample[1::2].count(0)
    if abs(even_zeros - odd_zeros) > _MIN_UTF16_ZERO_SHARE * len(sample):
        return "UTF-16-BE" if even_zeros > odd_zeros else "UTF-16-LE"
    return "UTF-8"


def _unify_lines(text: str) -> str:
    return text.replace("\r\n", "\n").replace("\r", "\n")
