"""The explorer's HTTP server: on loopback, read-only, and under an address that others cannot guess."""

import secrets
import threading
from collections.abc import Callable
from contextlib import suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any
from urllib.parse import parse_qsl, urlsplit

from torusweep.atlas.atlas import Atlas
from torusweep.errors import ConvergenceError, InputError
from torusweep.explorer import downloads, overview, points, scenes
from torusweep.explorer.request import Reply, Request

_PAGE = Path(__file__).parent / "page"
_MEDIA_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_ROUTES: dict[str, Callable[[Atlas, Request], Reply]] = {
    "catalog": overview.catalog,
    "row": overview.row,
    "points": points.points,
    "scene": scenes.scene,
    "download": downloads.download,
}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; base-uri 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}
_LOCAL_HOSTS = ("127.0.0.1", "localhost")
# 96 random bits, which are too many to guess.
_SECRET_BYTES = 12


class Explorer(ThreadingHTTPServer):
    """A server whose `serve_forever` shows a catalog at `url`.

    Parameters
    ----------
    atlas : Atlas
        The catalog.
    port : int, default 0
        The port on 127.0.0.1, or 0 for any free one.
    """

    def __init__(self, atlas: Atlas, port: int = 0) -> None:
        super().__init__(("127.0.0.1", port), _Handler)
        self.atlas = atlas
        # Loopback is open to every user of a shared machine.
        self.secret = secrets.token_urlsafe(_SECRET_BYTES)
        self.url = f"http://127.0.0.1:{self.server_port}/{self.secret}/"
        # A catalog keeps one chunk of each column, for one reader at a time.
        self.reading = threading.Lock()


class _Handler(BaseHTTPRequestHandler):
    server: Explorer

    def do_GET(self) -> None:
        status, reply = self._answer()
        with suppress(ConnectionError):  # the page has moved on
            self.send_response(status)
            for name, value in _HEADERS.items():
                self.send_header(name, value)
            self.send_header("Content-Type", reply.media_type)
            self.send_header("Content-Length", str(len(reply.body)))
            if reply.filename:
                self.send_header("Content-Disposition", f'attachment; filename="{reply.filename}"')
            self.end_headers()
            self.wfile.write(reply.body)

    def _answer(self) -> tuple[HTTPStatus, Reply]:
        address = urlsplit(self.path)
        secret, slash, name = address.path[1:].partition("/")
        # Any port will do, since an SSH tunnel may change it.
        host = self.headers.get("Host", "").partition(":")[0]
        knows_secret = secrets.compare_digest(secret.encode(), self.server.secret.encode())
        if not (host in _LOCAL_HOSTS and slash and knows_secret):
            return HTTPStatus.FORBIDDEN, _problem("use the whole address that torusweep explore printed")
        files = {path.name: path for path in _PAGE.iterdir() if path.suffix in _MEDIA_TYPES}
        path = files.get(name or "index.html")
        if path is not None:
            return HTTPStatus.OK, Reply(path.read_bytes(), f"{_MEDIA_TYPES[path.suffix]}; charset=utf-8")
        if name not in _ROUTES:
            return HTTPStatus.NOT_FOUND, _problem("there is no such page")
        try:
            with self.server.reading:
                return HTTPStatus.OK, _ROUTES[name](self.server.atlas, Request(parse_qsl(address.query)))
        except (InputError, ConvergenceError, OSError) as error:
            return HTTPStatus.BAD_REQUEST, _problem(str(error))
        except Exception as error:  # such as from a table that lacks a column which its name promises
            return HTTPStatus.INTERNAL_SERVER_ERROR, _problem(f"cannot show this: {error!r}")

    def log_message(self, format: str, *args: Any) -> None:
        """Log nothing, since requests hold the secret and would tell the user nothing."""


def _problem(message: str) -> Reply:
    return Reply.of({"error": message})
