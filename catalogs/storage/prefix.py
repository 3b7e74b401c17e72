"""Putting a catalog under a prefix of an object store, where nothing can be renamed.

Zarr allows two spellings of a chunk's key, `c.0` and `c/0`. A successor takes the one that the old
catalog does not use, so both stand whole until one write of the root `zarr.json` changes over.
"""

import json
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar

from torusweep.catalogs.errors import CatalogError
from torusweep.catalogs.schema import NAME_PATTERN
from torusweep.catalogs.storage.lease import Lease
from torusweep.catalogs.storage.metadata import Contents, read_contents
from torusweep.catalogs.storage.remote import CLAIM_KEY, ObjectStore
from torusweep.catalogs.storage.store import NOT_OVERWRITTEN

_WRITERS_KEY = re.compile(rf"{NAME_PATTERN}/(zarr\.json|{NAME_PATTERN}/(zarr\.json|c([./]\d+)+))")
_reserved: ContextVar[tuple[str, Lease] | None] = ContextVar("reserved", default=None)


def inspect_prefix(store: ObjectStore) -> tuple[Contents | None, set[str]]:
    """Find the catalog under a prefix, and the keys that a writer has put beside it.

    Anything else there raises a `CatalogError`.
    """
    keys = store.keys()
    try:
        contents = read_contents(store) if "zarr.json" in keys else None
    except CatalogError as error:
        raise CatalogError(f"{error}, {NOT_OVERWRITTEN}") from None
    extra = keys - {"zarr.json", CLAIM_KEY} - (contents.object_keys() if contents else set())
    for key in sorted(extra):
        if CLAIM_KEY not in keys or not _WRITERS_KEY.fullmatch(key):
            raise CatalogError(
                f"{store.root} holds {key!r}, which is no part of a catalog, {NOT_OVERWRITTEN}"
            )
    return contents, extra


@contextmanager
def reserved(url: str, owner: str) -> Iterator[None]:
    """Hold a prefix for a whole run. A writer opened within the block shares the claim."""
    store = ObjectStore(url)
    with _claimed(store, owner) as lease:
        token = _reserved.set((store.root, lease))
        try:
            yield
        finally:
            _reserved.reset(token)


@contextmanager
def _claimed(store: ObjectStore, owner: str | None = None) -> Iterator[Lease]:
    inspect_prefix(store)
    lease = Lease(store, owner)
    try:
        if lease.inherited:
            _tidy(store, lease)
        yield lease
    finally:
        with suppress(CatalogError):  # the claim then stays, and marks the leftovers as a writer's
            _tidy(store, lease)
            lease.release()
        lease.stop_renewing()


def _tidy(store: ObjectStore, lease: Lease) -> None:
    """Leave only the catalog that the root describes."""
    contents, leftovers = inspect_prefix(store)
    lease.renew()
    if contents and lease.changing_over:
        for path, node in contents.nodes().items():
            lease.confirm()
            store.put(f"{path}/zarr.json", json.dumps(node).encode())
    lease.end_changeover()
    store.delete(leftovers)


class PrefixDestination:
    """The store that a writer fills, under a claim."""

    def __init__(self, url: str) -> None:
        self._objects = ObjectStore(url)
        self.root = self._objects.root
        self.store = self
        self._cleanup = ExitStack()

    def open(self) -> str:
        """Take the prefix. Returns the separator for the keys of the new chunks."""
        with ExitStack() as stack:
            reserved_root, reserved_lease = _reserved.get() or (None, None)
            if reserved_lease and reserved_root == self.root:
                self._lease = reserved_lease
            else:
                self._lease = stack.enter_context(_claimed(self._objects))
            old, _ = inspect_prefix(self._objects)
            self._cleanup = stack.pop_all()
        return "/" if old and any(array.separator == "." for array in old.all_arrays()) else "."

    def get(self, key: str) -> bytes | None:
        """Read the bytes under `key`, or None if there are none."""
        return self._objects.get(key)

    def put(self, key: str, data: bytes) -> None:
        """Write the bytes under `key`, once it is sure that the claim still holds."""
        if key == "zarr.json":
            inspect_prefix(self._objects)
            self._lease.renew()
        self._lease.confirm()
        if key.endswith("zarr.json"):
            self._lease.begin_changeover()
        self._objects.put(key, data)

    def install(self) -> None:
        """End the changeover. Writing the root has already put the catalog in place."""
        self._lease.end_changeover()

    def close(self) -> None:
        """Delete the leftovers and give up the claim, unless a whole run holds it."""
        self._cleanup.close()
