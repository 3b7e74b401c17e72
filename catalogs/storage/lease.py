"""One writer at a time on an object store, which has no locks: a claim that lapses unless renewed."""

import json
import os
import socket
import threading
import time
import uuid
from contextlib import suppress

from torusweep.catalogs.errors import CatalogError
from torusweep.catalogs.storage.remote import CLAIM_KEY, ObjectStore

#: How long a claim holds without renewal, and so how long a dead writer keeps others out.
LEASE_SECONDS = 120.0
#: Several renewals in a row may fail before the claim lapses.
_RENEW_SECONDS = 20.0


class Lease:
    """A writer's claim on a prefix, which is taken on construction and renewed by a thread.

    `owner` names a lock that the caller holds, so an earlier claim by the same owner is a dead one.
    """

    def __init__(self, store: ObjectStore, owner: str | None = None) -> None:
        self._store = store
        self._owner = owner or uuid.uuid4().hex
        self._mutex = threading.Lock()
        self._ended = threading.Event()
        self._record = store.get(CLAIM_KEY)
        self._renewed = 0.0
        #: Whether an earlier writer left without clearing up.
        self.inherited = self._record is not None
        #: Whether the arrays' own `zarr.json` may be ahead of the root's.
        self.changing_over = self.inherited
        if self._record is not None:
            self._require_lapsed(self._record)
        self.renew()
        threading.Thread(target=self._keep_alive, daemon=True).start()

    def renew(self) -> None:
        """Write the claim anew, or raise a `CatalogError` if another writer has the prefix."""
        with self._mutex:
            now = time.time()
            claim = {"owner": self._owner, "host": socket.gethostname(), "pid": os.getpid(), "time": now}
            record = json.dumps(claim).encode()
            if self._ended.is_set() or not self._store.swap(CLAIM_KEY, self._record, record):
                raise CatalogError(f"another run has taken {self._store.root}; wait for it or stop it")
            self._record = record
            self._renewed = now

    def confirm(self) -> None:
        """Make sure before a write that the claim still holds. This costs a request only after a stall."""
        if time.time() - self._renewed > LEASE_SECONDS / 2:
            self.renew()

    def begin_changeover(self) -> None:
        """Note that an array's own `zarr.json` is about to get ahead of the root's."""
        self.changing_over = True

    def end_changeover(self) -> None:
        """Note that every array's own `zarr.json` agrees with the root's again."""
        self.changing_over = False

    def stop_renewing(self) -> None:
        """Leave the claim in place, to lapse by itself."""
        with self._mutex:
            self._ended.set()

    def release(self) -> None:
        """Delete the claim, if it is still ours."""
        self.renew()
        self.stop_renewing()
        self._store.delete({CLAIM_KEY})

    def _keep_alive(self) -> None:
        while not self._ended.wait(_RENEW_SECONDS):
            with suppress(CatalogError):  # `confirm` reports it, if it lasts
                self.renew()

    def _require_lapsed(self, record: bytes) -> None:
        try:
            claim = json.loads(record)
            left = claim["time"] + LEASE_SECONDS - time.time()
            ours = claim["owner"] == self._owner
            holder = f"process {claim['pid']} on {claim['host']}"
        except (LookupError, TypeError, ValueError):
            raise CatalogError(f"{self._store.root}/{CLAIM_KEY} is not a writer's claim; move it") from None
        if left > 0 and not ours:
            raise CatalogError(
                f"another run ({holder}) is writing {self._store.root}; wait for it or stop it. "
                f"If it is dead, its claim lapses in {left:.0f} s"
            )
