"""What the page asks, and what it is told."""

import json
from dataclasses import dataclass

from torusweep.errors import InputError

# A number with more digits than this might not fit in 64 bits.
_MAX_ROW_DIGITS = 18
# In characters, of a wrong value that a message repeats.
_MAX_QUOTED_LENGTH = 40


class Request(dict[str, str]):
    """The parameters of a request. To ask for one that is missing is an `InputError`."""

    def __missing__(self, key: str) -> str:
        raise InputError(f"the request names no {key}")

    @property
    def row(self) -> int:
        """The number of the row that it names."""
        text = self["row"]
        if not (text.isascii() and text.isdigit() and len(text) <= _MAX_ROW_DIGITS):
            raise InputError(f"a row is a whole number from 0, not {text[:_MAX_QUOTED_LENGTH]!r}")
        return int(text)


@dataclass(frozen=True)
class Reply:
    """The body of an answer, and its media type. One with a `filename` is saved, not shown."""

    body: bytes
    media_type: str = "application/json"
    filename: str = ""

    @classmethod
    def of(cls, value: object) -> "Reply":
        """Answer with a value, as JSON."""
        return cls(json.dumps(value, allow_nan=False).encode())
