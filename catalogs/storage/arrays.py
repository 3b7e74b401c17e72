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
from torusweep.catalogs.storage.store import Store

#: The most values in a chunk: 1 MiB of numbers.
CHUNK_VALUES = 2**17

_ZSTD = {"level": 3, "checksum": True}
# xarray would turn numbers with the plural units into time deltas.
_SINGULAR = {"days": "day", "hours": "hour", "minutes": "minute", "seconds": "second"}


def _checksum(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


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
        """The array's `zarr.json`."""
        column = self.column
        text = column.dtype == "str"
        serializer = {"name": "bytes", "configuration": {"endian": "little"}}
        return {
            "zarr_format": 3,
            "node_type": "array",
            "shape": [self.length, *column.shape],
            "data_type": "string" if text else column.dtype,
            "chunk_grid": {
                "name": "regular",
                "configuration": {"chunk_shape": [self.chunk_rows, *column.shape]},
            },
            "chunk_key_encoding": {"name": "default", "configuration": {"separator": self.separator}},
            "fill_value": "NaN" if column.dtype == "float64" else column.fill_value,
            "codecs": [
                {"name": "vlen-utf8", "configuration": {}} if text else serializer,
                {"name": "zstd", "configuration": _ZSTD},
            ],
            "dimension_names": [self.dimension, *(name for name, _ in column.dims)],
            "attributes": {"long_name": column.long_name, "units": _SINGULAR.get(column.units, column.units)},
        }

    def key(self, chunk: int) -> str:
        return self.separator.join([f"{self.path}/c", str(chunk), *"0" * len(self.column.dims)])

    def append_chunk(self, values: np.ndarray) -> None:
        """Write the next `chunk_rows` rows."""
        if self.column.dtype == "str":
            plain = VLenUTF8().encode(values)
        else:
            plain = values.astype(values.dtype.newbyteorder("<"), copy=False).tobytes()
        data = Zstd(**_ZSTD).encode(plain)
        self.store.put(self.key(len(self.checksums)), data)
        self.checksums.append(_checksum(data))

    def checked_bytes(self, chunk: int) -> bytes:
        data = self.store.get(self.key(chunk))
        if data is None or _checksum(data) != self.checksums[chunk]:
            raise CatalogError(f"{self.key(chunk)} {'is missing' if data is None else 'fails its checksum'}")
        return data

    def read_chunk(self, chunk: int) -> np.ndarray:
        latest = self._latest
        if latest is None or latest[0] != chunk:
            latest = self._latest = chunk, self._decode(chunk)
        return latest[1]

    def drop_cache(self) -> None:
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
        """These rows, in this order. Reads only the chunks that hold them, each once."""
        values = np.empty((len(rows), *self.column.shape), self.column.numpy_dtype)
        order = np.argsort(rows, kind="stable")
        chunks, offsets = np.divmod(rows[order], self.chunk_rows)
        edges = np.flatnonzero(np.diff(chunks, prepend=-1, append=-1))
        for first, last in pairwise(edges):
            values[order[first:last]] = self.read_chunk(chunks[first])[offsets[first:last]]
        return values

    def read(self, start: int, stop: int) -> np.ndarray:
        """The rows from `start` up to `stop`."""
        size = self.chunk_rows
        parts = [
            self.read_chunk(chunk)[max(start - chunk * size, 0) : stop - chunk * size]
            for chunk in range(start // size, -(-stop // size))
        ]
        return np.concatenate([self.column.missing(0), *parts])


class ArrayWriter:
    """Gathers rows into whole chunks, so that the bytes do not depend on how the rows arrive."""

    def __init__(self, array: StoredArray) -> None:
        self.array = array
        # A power of two, so that the chunks of all the columns in a table line up.
        array.chunk_rows = 2 ** int(math.log2(max(CHUNK_VALUES // math.prod(array.column.shape), 1)))
        self._buffer = np.empty((array.chunk_rows, *array.column.shape), array.column.numpy_dtype)

    def append(self, values: np.ndarray) -> None:
        array = self.array
        while len(values):
            used = array.length % array.chunk_rows
            count = min(len(values), array.chunk_rows - used)
            self._buffer[used : used + count] = values[:count]
            values = values[count:]
            array.length += count
            if used + count == array.chunk_rows:
                array.append_chunk(self._buffer)

    def finish(self) -> None:
        array = self.array
        used = array.length % array.chunk_rows
        if not array.checksums:  # a small array needs no padding
            array.chunk_rows = max(used, 1)
        if used:
            self._buffer[used : array.chunk_rows] = array.column.fill_value
            array.append_chunk(self._buffer[: array.chunk_rows])
