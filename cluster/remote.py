"""Joining a Dask cluster that is already running."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING

from torusweep.cluster.errors import ClusterError

if TYPE_CHECKING:
    from distributed import Client

#: The scheduler is already running, so a longer wait would only delay the news of a wrong address.
CONNECT_SECONDS = 10


@contextmanager
def joined_client(cluster: Client | str) -> Iterator[Client]:
    """Yield the caller's client, or a new one for an address. The cluster is left running."""
    from distributed import Client

    with ExitStack() as stack:
        if not isinstance(cluster, str):
            client = cluster
        else:
            try:
                client = stack.enter_context(Client(cluster, timeout=CONNECT_SECONDS, set_as_default=False))
            except (OSError, ValueError, TypeError) as error:
                raise ClusterError(f"no Dask scheduler answers at {cluster!r}: {error}") from None
        _require_the_same_code(client)
        yield client


def _require_the_same_code(client: Client) -> None:
    # Nested, so that it is sent whole, even to a worker that has no torusweep.
    def installed() -> str:
        from importlib import import_module

        try:
            package = import_module("torusweep")
        except ImportError:
            return "no torusweep"
        try:
            return import_module("torusweep.cluster.installation").installed_code()
        except ImportError:  # the first release has no such module
            return f"torusweep {package.__version__}"

    try:
        found = client.run(installed)
    except Exception as error:
        raise ClusterError(f"the cluster cannot run code from this Python: {error}") from None
    ours = installed()
    for address, theirs in found.items():
        if theirs != ours:
            raise ClusterError(
                f"the worker {address} has {theirs}, and this is {ours}; install the same on both"
            )
