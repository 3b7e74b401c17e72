"""Joining a Dask cluster that is already running."""

from __future__ import annotations

from typing import TYPE_CHECKING

from torusweep.cluster.errors import ClusterError

if TYPE_CHECKING:
    from distributed import Client

CONNECT_SECONDS = 10


def remote_client(address: str) -> Client:
    """A client of the scheduler at `address`. Closing it leaves the cluster running."""
    from distributed import Client

    try:
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise ClusterError(f"no Dask scheduler answers at {address!r}: {error}") from None
