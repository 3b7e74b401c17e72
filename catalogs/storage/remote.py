"""Stores behind a URL: object stores through fsspec, and plain web servers for reading."""

from collections.abc import Iterator
from contextlib import contextmanager
from http import HTTPStatus
from typing import Any
from urllib.parse import quote, urlsplit

from torusweep.catalogs.errors import CatalogError

#: The object that a writer keeps under a catalog's prefix while it works.
CLAIM_KEY = "torusweep.lock"

#: A server that is silent for this long is given up, so that a query cannot hang.
_HTTP_TIMEOUT_S = 60


def is_web(url: str) -> bool:
    """Tell whether a URL is that of a plain web server."""
    return url.lower().startswith(("http://", "https://"))


@contextmanager
def _explained(action: str) -> Iterator[None]:
    """Turn any exception into a `CatalogError`, since each library behind fsspec has its own."""
    try:
        yield
    except Exception as error:
        cause = " ".join(str(getattr(error, "reason", error)).split()) or type(error).__name__
        raise CatalogError(f"cannot {action}: {cause}") from error


class WebStore:
    """The files under a URL of a static server. It is never asked for a listing or a range."""

    def __init__(self, url: str) -> None:
        self.root = url.rstrip("/")

    def get(self, key: str) -> bytes | None:
        """Read the bytes under `key`, or None if there are none."""
        from urllib.error import HTTPError
        from urllib.request import urlopen

        with _explained(f"read {key} of {self.root}"):
            parts = urlsplit(self.root)
            path = quote(f"{parts.path.rstrip('/')}/{key}", safe="/%:@+,=")
            try:
                with urlopen(parts._replace(path=path).geturl(), timeout=_HTTP_TIMEOUT_S) as response:
                    return bytes(response.read())
            except HTTPError as error:
                error.close()
                if error.code in (HTTPStatus.NOT_FOUND, HTTPStatus.GONE):
                    return None
                raise

    def put(self, key: str, data: bytes) -> None:
        """Raise a `CatalogError`, since a web server can only be read."""
        raise CatalogError(f"{self.root} can only be read")


class ObjectStore:
    """The objects under a prefix of an object store, such as S3."""

    def __init__(self, url: str) -> None:
        from fsspec.core import url_to_fs

        self.root = url.rstrip("/")
        self._is_s3 = url.startswith(("s3://", "s3a://"))
        if is_web(url):
            raise CatalogError(f"{url} can only be read; write to a folder or to s3://")
        _, _, bucket_and_prefix = self.root.partition("://")
        _, _, prefix = bucket_and_prefix.partition("/")
        if not prefix:
            raise CatalogError(f"{url} names no prefix; write it as s3://BUCKET/NAME.zarr")
        try:
            self._files, self._prefix = url_to_fs(self.root, use_listings_cache=False)
        except (ImportError, ValueError) as error:
            if self._is_s3 and isinstance(error, ImportError):
                raise CatalogError(f"{url} needs the s3 extra: pip install 'torusweep[s3]'") from None
            raise CatalogError(f"cannot open {url}: {error}") from None

    def get(self, key: str) -> bytes | None:
        """Read the bytes under `key`, or None if there are none."""
        with _explained(f"read {self.root}/{key}"):
            try:
                return bytes(self._files.cat_file(f"{self._prefix}/{key}"))
            except FileNotFoundError:
                return None

    def put(self, key: str, data: bytes) -> None:
        """Write the bytes under `key`."""
        with _explained(f"write {self.root}/{key}"):
            self._files.pipe_file(f"{self._prefix}/{key}", data)

    def swap(self, key: str, old: bytes | None, new: bytes) -> bool:
        """Write `new` only if `key` still holds `old`. On S3, the test and the write are one step."""
        path = f"{self._prefix}/{key}"
        with _explained(f"write {self.root}/{key}"):
            try:
                condition: dict[str, Any] = {"mode": "create"} if old is None else {}
                if old is not None:
                    if self._is_s3:
                        condition = {"IfMatch": self._files.info(path, refresh=True)["ETag"]}
                    if self._files.cat_file(path) != old:
                        return False
                self._files.pipe_file(path, new, **condition)
            except OSError:
                # Stores word a lost race in many ways, and a retried write may lose to its own first try.
                current = self.get(key)
                if current == old:
                    raise
                return current == new
        return True

    def keys(self) -> set[str]:
        """List the key of every object. One that has the prefix's own name counts as "."."""
        with _explained(f"list {self.root}"):
            paths = self._files.find(self._prefix)
        start = len(self._prefix) + 1
        return {path[start:] or "." for path in paths if not path.endswith("/")}

    def delete(self, keys: set[str]) -> None:
        """Delete the objects under these keys."""
        if keys:
            with _explained(f"delete objects under {self.root}"):
                self._files.rm([f"{self._prefix}/{key}" for key in sorted(keys)])
