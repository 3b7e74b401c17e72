"""One Zarr v3 array, chunked along its first axis, with a checksum for each chunk.

Chunks are coded here with numcodecs, not through zarr-python. That ties the bytes to the format
version instead of a library's defaults, checks a chunk in the read that uses it, and spares a
query the import.
"""

import hashlib
import math
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np
from numcodecs import VLenUTF8, Zstd

from torusweep.catalogs.errors import CatalogError
from torusweep.catalogs.schema import Column
from torusweep.catalogs.storage.store import Store, check_size

#: The most values in a chunk: 1 MiB of numbers.
CHUNK_VALUES = 2**17

_ZSTD = {"level": 3, "checksum": True}
#: Hexadecimal digits of SHA-256: 64 bits, since a checksum only has to detect accidental damage.
_CHECKSUM_DIGITS = 16
# xarray would turn numbers with the plural units into time deltas.
_SINGULAR = {"days": "day", "hours": "hour", "minutes": "minute", "seconds": "second"}


def _checksum(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:_CHECKSUM_DIGITS]


def _chunks_for(rows: int, chunk_rows: int) -> int:
    """Count the chunks that hold this many rows, in integers, which a stored length cannot overflow."""
    return (rows + chunk_rows - 1) // chunk_rows


@dataclass
class StoredArray:
    """The chunks of `column` under the key `path`."""

    store: Store
    path: str
    column: Column
    dimension: str
    length: int = 0
    chunk_rows: int = 1
    checksums: list[str] = field(default_factory=list)
    separator: str = "."
    _latest: tuple[int, np.ndarray] | None = field(default=None, repr=False, compare=False)

    def metadata(self) -> dict[str, Any]:
        """Build the array's `zarr.json`."""
        column = self.column
        serializer: dict[str, Any] = {"name": "bytes", "configuration": {"endian": "little"}}
        if column.dtype == "str":
            serializer = {"name": "vlen-utf8", "configuration": {}}
        return {
            "zarr_format": 3,
            "node_type": "array",
            "shape": [self.length, *column.shape],
            "data_type": "string" if column.dtype == "str" else column.dtype,
            "chunk_grid": {
                "name": "regular",
                "configuration": {"chunk_shape": [self.chunk_rows, *column.shape]},
            },
            "chunk_key_encoding": {"name": "default", "configuration": {"separator": self.separator}},
            "fill_value": "NaN" if column.dtype == "float64" else column.fill_value,
            "codecs": [serializer, {"name": "zstd", "configuration": _ZSTD}],
            "dimension_names": [self.dimension, *(name for name, _ in column.dims)],
            "attributes": {"long_name": column.long_name, "units": _SINGULAR.get(column.units, column.units)},
        }

    def restore_layout(self, node: dict[str, Any], checksums: list[str]) -> None:
        """Take the length and the chunks from stored metadata, or raise a `ValueError` if it does not fit."""
        self.length, *shape = node["shape"]
        self.chunk_rows = node["chunk_grid"]["configuration"]["chunk_shape"][0]
        self.checksums = checksums
        self.use_separator(node["chunk_key_encoding"]["configuration"]["separator"])
        sizes = (self.length, self.chunk_rows, *self.column.shape)
        if any(type(size) is not int or size < 0 for size in sizes) or tuple(shape) != self.column.shape:
            raise ValueError(f"the shape of {self.path} does not match its column")
        if node["data_type"] != self.metadata()["data_type"]:
            raise ValueError(f"the type of {self.path} does not match its column")
        chunk_values = self.chunk_rows * math.prod(self.column.shape)
        check_size(self.store, chunk_values, CHUNK_VALUES, f"values in a chunk of {self.path}")
        if self.chunk_rows > max(self.length, 1):  # an array of one chunk is never padded
            raise ValueError(f"the shape of {self.path} does not match its chunks")
        chunks = _chunks_for(self.length, self.chunk_rows) if self.chunk_rows else None
        if not isinstance(checksums, list) or len(checksums) != chunks:
            raise ValueError(f"the shape of {self.path} does not match its checksums")

    def use_separator(self, separator: str) -> None:
        """Choose between Zarr's two spellings of a chunk's key, `c.0` and `c/0`."""
        if separator not in (".", "/"):
            raise ValueError(f"{self.path} has an unknown kind of chunk key")
        self.separator = separator

    def key(self, chunk: int) -> str:
        """Name the file or the object that holds a chunk."""
        trailing_indices = ["0" for _ in self.column.dims]
        return self.separator.join([f"{self.path}/c", str(chunk), *trailing_indices])

    def append_chunk(self, values: np.ndarray, used_rows: int) -> None:
        """Write the next chunk, of which the rows after `used_rows` are padding. All chunks have one size."""
        if self.column.dtype == "str":
            plain = VLenUTF8().encode(values)
        else:
            plain = values.astype(values.dtype.newbyteorder("<"), copy=False).tobytes()
        data = Zstd(**_ZSTD).encode(plain)
        self.store.put(self.key(len(self.checksums)), data)
        self.checksums.append(_checksum(data))
        self.chunk_rows = len(values)
        self.length += used_rows

    def checked_bytes(self, chunk: int) -> bytes:
        """Fetch a compressed chunk, or raise a `CatalogError` if it is missing or fails its checksum."""
        data = self.store.get(self.key(chunk))
        if data is None:
            raise CatalogError(f"{self.key(chunk)} is missing")
        if _checksum(data) != self.checksums[chunk]:
            raise CatalogError(f"{self.key(chunk)} fails its checksum")
        return data

    def read_chunk(self, chunk: int) -> np.ndarray:
        """Decode a chunk. The latest is kept, since reads tend to follow one another."""
        latest = self._latest  # read once, since another thread may replace it
        if latest is None or latest[0] != chunk:
            latest = (chunk, self._decode(chunk))
            self._latest = latest
        return latest[1]

    def drop_cache(self) -> None:
        """Free the chunk that was kept from the latest read."""
        self._latest = None

    def _decode(self, chunk: int) -> np.ndarray:
        try:
            plain = Zstd().decode(self.checked_bytes(chunk))
        except CatalogError as error:
            raise CatalogError(
                f"{self.store.root} is damaged, or was replaced since it was opened: {error}"
            ) from None
        if self.column.dtype == "str":
            values = VLenUTF8().decode(plain)
        else:
            values = np.frombuffer(plain, self.column.numpy_dtype.newbyteorder("<"))
        return values.reshape(self.chunk_rows, *self.column.shape)

    def take(self, rows: np.ndarray) -> np.ndarray:
        """Read these rows, in this order. Only the chunks that hold them are read, each once."""
        values = np.empty((len(rows), *self.column.shape), self.column.numpy_dtype)
        # A lookup reads one row of every column, and grouping it by chunk would take most of its time.
        if len(rows) == 1:
            chunk, offset = divmod(int(rows[0]), self.chunk_rows)
            values[0] = self.read_chunk(chunk)[offset]
            return values
        order = np.argsort(rows, kind="stable")
        chunks, offsets = np.divmod(rows[order], self.chunk_rows)
        edges = np.flatnonzero(np.diff(chunks, prepend=-1, append=-1))
        for first, last in pairwise(edges):
            values[order[first:last]] = self.read_chunk(chunks[first])[offsets[first:last]]
        return values

    def read(self, start: int, stop: int) -> np.ndarray:
        """Read the rows from `start` up to `stop`."""
        size = self.chunk_rows
        parts = [
            self.read_chunk(chunk)[max(start - chunk * size, 0) : stop - chunk * size]
            for chunk in range(start // size, _chunks_for(stop, size))
        ]
        return np.concatenate([self.column.missing(0), *parts])


class ArrayWriter:
    """A buffer that gathers rows into whole chunks, so that the bytes do not depend on how the rows arrive."""

    def __init__(self, array: StoredArray) -> None:
        self._array = array
        rows_that_fit = max(CHUNK_VALUES // math.prod(array.column.shape), 1)
        # A power of two, so that the chunks of all the columns in a table line up.
        chunk_rows = 2 ** int(math.log2(rows_that_fit))
        self._buffer = np.empty((chunk_rows, *array.column.shape), array.column.numpy_dtype)
        self._used = 0

    @property
    def length(self) -> int:
        """The number of rows appended so far, whether or not they have been written."""
        return self._array.length + self._used

    def append(self, values: np.ndarray) -> None:
        """Add rows, and write each chunk that they fill."""
        while len(values):
            count = min(len(values), len(self._buffer) - self._used)
            self._buffer[self._used : self._used + count] = values[:count]
            self._used += count
            values = values[count:]
            if self._used == len(self._buffer):
                self._write(self._buffer)

    def finish(self) -> None:
        """Write the last chunk, padded to the size of the others if there are any."""
        if not self._used:
            return
        if self._array.checksums:
            self._buffer[self._used :] = self._array.column.fill_value
            self._write(self._buffer)
        else:
            self._write(self._buffer[: self._used])

    def _write(self, chunk: np.ndarray) -> None:
        self._array.append_chunk(chunk, self._used)
        self._used = 0
