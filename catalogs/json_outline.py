"""The size and depth of a JSON text, measured before anything is built from it."""

from dataclasses import dataclass

import numpy as np

_FILLING = bytes(set(range(256)) - set(b'[]{},"'))
_BLOCK = 2**20


@dataclass(frozen=True)
class Outline:
    containers: int  # lists and objects
    commas: int
    too_deep: bool


def outline(data: bytes, max_nesting: int) -> Outline:
    """Of UTF-8 text, which need not be valid JSON."""
    marks = data.replace(b"\\\\", b"").replace(b'\\"', b"").translate(None, _FILLING)
    containers = commas = depth = 0
    quoted = False
    for start in range(0, len(marks), _BLOCK):
        block = np.frombuffer(marks[start : start + _BLOCK], np.uint8)
        inside = np.logical_xor.accumulate(block == ord('"')) ^ quoted
        block, quoted = block[~inside], bool(inside[-1])
        opens, closes = ((block == one) | (block == other) for one, other in (b"[{", b"]}"))
        containers += int(np.count_nonzero(opens))
        commas += int(np.count_nonzero(block == ord(",")))
        steps = opens.view(np.int8) - closes.view(np.int8)
        if depth + int(np.cumsum(steps, dtype=np.int32).max(initial=0)) > max_nesting:
            return Outline(containers, commas, too_deep=True)
        depth += int(steps.sum())
    return Outline(containers, commas, too_deep=False)
