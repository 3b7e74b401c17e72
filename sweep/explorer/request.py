"""What the page asks, and what it is told."""

import json
from dataclasses import dataclass
from typing import Any

from torusweep.errors import InputError


class Request(dict[str, str]):
    def __missing__(self, key: str) -> str:
        raise InputError(f"the request names no {key}")

    @property
    def row(self) -> int:
        text = self["row"]
        if not (text.isascii() and text.isdigit() and len(text) < 19):
            raise InputError(f"a row is a whole number from 0, not {text[:40]!r}")
        return int(text)


@dataclass(frozen=True)
class Reply:
    """One with a `filename` is saved, not shown."""

    body: bytes
    kind: str = "application/json"
    filename: str = ""

    @classmethod
    def of(cls, value: Any) -> "Reply":
        return cls(json.dumps(value, allow_nan=False).encode())
