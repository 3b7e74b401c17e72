"""`torusweep explore`: a catalog in the browser."""

import os
import sys
import threading
from contextlib import suppress
from typing import Annotated

import typer

from torusweep.cli.options import CatalogArgument


def explore(
    catalog: CatalogArgument,
    port: Annotated[int, typer.Option(metavar="N", min=0, max=65535, help="By default, any free one.")] = 0,
    browser: Annotated[bool, typer.Option(help="Open the page, where there is a display.")] = True,
) -> None:
    """Serve a page for looking through a catalog, on this machine only. Ctrl-C ends it."""
    import webbrowser

    from torusweep.atlas.atlas import open_catalog
    from torusweep.explorer.server import Explorer

    atlas = open_catalog(catalog)
    try:
        server = Explorer(atlas, port)
    except OSError as error:
        raise OSError(f"cannot listen on port {port}: {error.strerror}; choose another with --port") from None
    with server, suppress(KeyboardInterrupt):
        print(server.url, flush=True)
        print("Open this address in a browser. Ctrl-C ends it.", file=sys.stderr)
        # Without a display, webbrowser would start a text browser in this terminal.
        if browser and _has_display():
            threading.Thread(target=webbrowser.open, args=(server.url,), daemon=True).start()
        server.serve_forever()


def _has_display() -> bool:
    if sys.platform != "linux":
        return True
    return any(name in os.environ for name in ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER"))
