import threading
from contextlib import ExitStack

import pytest

import torusweep as ts
from torusweep.explorer.server import Explorer


@pytest.fixture
def serve():
    """From a catalog's path or name to its address."""
    with ExitStack() as stack:

        def start(catalog):
            server = stack.enter_context(Explorer(ts.open_catalog(catalog)))
            threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
            stack.callback(server.shutdown)
            return server.url

        yield start
