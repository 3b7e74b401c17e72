"""Results on disk, by key.

Each worker thread appends to a log of its own, so writers never collide and the number of files does
not follow the number of tasks. A record counts only if its checksum holds, which makes a write
atomic: one that was cut short or damaged later is passed over, and its task is computed again.
"""

import mmap
import os
import struct
import threading
import uuid
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple

from torusweep.cluster.errors import ClusterError

#: 128 bits of a task's hash, which no two tasks share by chance.
KEY_BYTES = 16
#: Logs below this size are joined by `compact`. Larger ones are not worth copying.
SMALL_LOG_BYTES = 64 * 2**20

_MAGIC = b"\x89TSWrec\n"
_HEADER = struct.Struct(f"<8s{KEY_BYTES}sQI")  # magic, key, length, CRC-32 of key and data
_thread = threading.local()


class Receipt(NamedTuple):
    """Where a record lies."""

    log: str
    offset: int


class _Record(NamedTuple):
    key: bytes
    data: bytes


def append(folder: Path, key: bytes, data: bytes) -> Receipt:
    """Add a record to this thread's log in `folder`."""
    if not hasattr(_thread, "log"):
        _thread.log = _new_log_name()
    # Closing the file after each record is what shows it to other NFS clients.
    with (folder / _thread.log).open("ab") as file:
        return Receipt(_thread.log, _write_record(file, key, data))


class ResultStore:
    """The driver's index of the logs in a folder. Opening it checks every record."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        folder.mkdir(exist_ok=True)
        self._index = {
            key: Receipt(path.name, offset)
            for path in sorted(folder.glob("*.log"))
            for key, offset, _ in _sound_records(path)
        }

    def __contains__(self, key: bytes) -> bool:
        return key in self._index

    def note(self, key: bytes, receipt: Receipt) -> None:
        """Index a record that a worker has appended."""
        self._index[key] = receipt

    def read(self, key: bytes) -> bytes:
        """Read the result under a key, or raise a `ClusterError` if it has been damaged since it was indexed."""
        log, offset = self._index[key]
        with (self.folder / log).open("rb") as file:
            record = _read_record(file, offset)
        if record is None or record.key != key:
            raise ClusterError(f"a result in {self.folder / log} is damaged; run again to recompute it")
        return record.data

    def compact(self) -> None:
        """Join the small logs, so that the number of files follows the bytes stored."""
        small = [path for path in sorted(self.folder.glob("*.log")) if path.stat().st_size < SMALL_LOG_BYTES]
        if len(small) < 2:
            return
        joined = self.folder / _new_log_name()
        with joined.open("wb") as file:
            for path in small:
                for key, offset, data in _sound_records(path):
                    here = Receipt(path.name, offset)
                    if self._index.get(key, here) == here:  # and not superseded by another record
                        self._index[key] = Receipt(joined.name, _write_record(file, key, data))
                file.flush()
                os.fsync(file.fileno())
                path.unlink()


def _new_log_name() -> str:
    return f"{uuid.uuid4().hex}.log"


def _checksum(key: bytes, data: bytes) -> int:
    return zlib.crc32(data, zlib.crc32(key))


def _write_record(file: BinaryIO, key: bytes, data: bytes) -> int:
    offset = file.tell()
    file.write(_HEADER.pack(_MAGIC, key, len(data), _checksum(key, data)))
    file.write(data)
    return offset


def _read_record(file: BinaryIO, offset: int) -> _Record | None:
    file.seek(offset)
    header = file.read(_HEADER.size)
    if len(header) < _HEADER.size:
        return None
    magic, key, length, checksum = _HEADER.unpack(header)
    if magic != _MAGIC or length > os.fstat(file.fileno()).st_size - offset:
        return None
    data = file.read(length)
    return _Record(key, data) if _checksum(key, data) == checksum else None


def _sound_records(path: Path) -> Iterator[tuple[bytes, int, bytes]]:
    """Yield the key, the offset and the data of each record whose checksum holds."""
    size = path.stat().st_size
    offset = 0
    with path.open("rb") as file:
        while 0 <= offset < size:
            if record := _read_record(file, offset):
                yield record.key, offset, record.data
                offset += _HEADER.size + len(record.data)
            else:
                with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as view:
                    offset = view.find(_MAGIC, offset + 1)
