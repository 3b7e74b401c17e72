"""The size and depth of a JSON text, measured before anything is built from it."""

from dataclasses import dataclass

import numpy as np

_NON_STRUCTURAL = bytes(set(range(256)) - set(b'[]{},"'))
#: The brackets, commas and quotes that are scanned at a time, which bounds the memory.
_BLOCK = 2**20


@dataclass(frozen=True)
class Outline:
    """How large a JSON text is. If it nests too deeply, the counts stop short."""

    containers: int  # lists and objects
    commas: int
    too_deep: bool


def outline(data: bytes, max_nesting: int) -> Outline:
    """Measure UTF-8 text, which need not be valid JSON, without parsing it."""
    without_escapes = data.replace(b"\\\\", b"").replace(b'\\"', b"")
    marks = without_escapes.translate(None, _NON_STRUCTURAL)
    containers = commas = depth = 0
    quoted = False
    for start in range(0, len(marks), _BLOCK):
        block = np.frombuffer(marks[start : start + _BLOCK], np.uint8)
        inside = np.logical_xor.accumulate(block == ord('"')) ^ quoted
        quoted = bool(inside[-1])
        block = block[~inside]
        opens = (block == ord("[")) | (block == ord("{"))
        closes = (block == ord("]")) | (block == ord("}"))
        containers += int(np.count_nonzero(opens))
        commas += int(np.count_nonzero(block == ord(",")))
        steps = opens.view(np.int8) - closes.view(np.int8)
        if depth + int(np.cumsum(steps, dtype=np.int32).max(initial=0)) > max_nesting:
            return Outline(containers, commas, too_deep=True)
        depth += int(steps.sum())
    return Outline(containers, commas, too_deep=False)
