"""Numbers and users' text, made fit to print."""

from torusweep.catalogs.wording import printable

__all__ = ["aligned", "counted", "duration", "printable", "size"]

_MINUTE_S = 60
_HOUR_S = 3600
#: Shorter durations keep their tenths, so that they too have two significant digits.
_MIN_WHOLE_SECONDS = 10
_KILOBYTE = 1e3
_LARGER_BYTE_UNITS = {"TB": 1e12, "GB": 1e9, "MB": 1e6}


def duration(seconds: float) -> str:
    """Word a length of time in seconds, minutes or hours. A larger unit is used from two of it on."""
    if seconds < _MIN_WHOLE_SECONDS:
        return f"{seconds:.1f} s"
    if seconds < 2 * _MINUTE_S:
        return f"{seconds:.0f} s"
    if seconds < 2 * _HOUR_S:
        return f"{seconds / _MINUTE_S:.0f} min"
    return f"{seconds / _HOUR_S:,.1f} h"


def size(count: float) -> str:
    """Word a number of bytes in kB, MB, GB or TB."""
    for unit, scale in _LARGER_BYTE_UNITS.items():
        if count >= scale:
            return f"{count / scale:,.1f} {unit}"
    return f"{count / _KILOBYTE:,.1f} kB"


def counted(number: float, noun: str) -> str:
    """Word a count with its noun, such as "1 task" or "1,200 tasks"."""
    ending = "" if round(number) == 1 else "s"
    return f"{number:,.0f} {noun}{ending}"


def aligned(rows: list[list[str]], numeric: range = range(0)) -> str:
    """Lay out rows as columns of text. The columns whose indices are in `numeric` align to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    pads = [str.rjust if index in numeric else str.ljust for index in range(len(widths))]
    lines = []
    for row in rows:
        cells = [pad(cell, width) for pad, cell, width in zip(pads, row, widths, strict=True)]
        lines.append("  ".join(cells).rstrip())
    return "\n".join(lines)
