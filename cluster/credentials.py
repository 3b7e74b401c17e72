"""TLS credentials for one run. A Dask port runs any code sent to it, so only their holders may connect."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from distributed.security import Security


def write_private(path: Path, text: str) -> None:
    """Write a new file that only the user can read, from its first byte on."""
    with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
        file.write(text)


def create_credentials(folder: Path) -> Security:
    """Make a new key and a self-signed certificate, and keep them in `folder` for the workers."""
    from distributed.security import Security

    made = Security.temporary()
    write_private(folder / "key.pem", made.tls_worker_key)
    write_private(folder / "certificate.pem", made.tls_worker_cert)
    return load_credentials(folder)


def load_credentials(folder: Path) -> Security:
    """Read the key and the certificate that `create_credentials` kept in `folder`."""
    from distributed.security import Security

    # As text, since Dask takes a path with a line break in it for the key itself.
    key = (folder / "key.pem").read_text()
    certificate = (folder / "certificate.pem").read_text()
    parts = {"key": key, "cert": certificate}
    roles = {
        f"tls_{role}_{part}": text
        for role in ("client", "scheduler", "worker")
        for part, text in parts.items()
    }
    return Security(require_encryption=True, tls_ca_file=certificate, **roles)
