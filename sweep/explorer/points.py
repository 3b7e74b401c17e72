"""The rows that pass a filter as coloured points, in binary."""

import json
from collections import Counter
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import LogNorm, Normalize, to_hex

from torusweep.atlas.atlas import Atlas
from torusweep.errors import require_choice
from torusweep.explorer.request import Reply, Request
from torusweep.plots.colors import CATEGORY_COLORS, color_scale
from torusweep.plots.figures import FAINT
from torusweep.plots.members import read_column, scalar_column

#: Of more rows than this, an even sample is sent.
MAX_POINTS = 1_000_000
_SHADES = 255


def points(atlas: Atlas, request: Request) -> Reply:
    """The length of a JSON header in 8 bytes, the header, then x, y and the row as doubles, and a byte of colour."""
    table = request["table"]
    for role in ("x", "y", "color"):
        scalar_column(atlas, table, request[role], axis=role != "color")
    matched = atlas.select(table, request.get("where")).rows
    rows = matched[:: max(1, -(-len(matched) // MAX_POINTS))]
    x, y, values = (read_column(atlas, table, rows, request[role]) for role in ("x", "y", "color"))
    scale = require_choice("scale", request.get("scale", "auto"), ("auto", "linear", "log"))
    shades, key = _numbers(values, scale) if values.dtype.kind in "fi" else _categories(values)
    header = json.dumps({"count": len(rows), "matched": len(matched), **key}).encode()
    header += b" " * (-len(header) % 8)
    doubles = np.array([x, y, rows], "<f8").tobytes()
    body = len(header).to_bytes(8, "little") + header + doubles + shades.astype(np.uint8).tobytes()
    return Reply(body, "application/octet-stream")


def _numbers(values: np.ndarray, scale: str) -> tuple[np.ndarray, dict[str, Any]]:
    known = np.isfinite(values) & ((values > 0) | (scale != "log"))
    shades = np.full(len(values), _SHADES)
    if not known.any():
        return 0 * shades, {"palette": [FAINT], "labels": ["no value"]}
    low, high = values[known].min(), values[known].max()
    norm = (
        color_scale(values[known])
        if scale == "auto"
        else (LogNorm if scale == "log" else Normalize)(low, high)
    )
    shades[known] = np.rint((_SHADES - 1) * np.asarray(norm(np.clip(values[known], norm.vmin, None))))
    palette = [*map(to_hex, colormaps["viridis"](np.linspace(0, 1, _SHADES))), FAINT]
    ends = np.array([norm.vmin, norm.vmax], float).tolist()
    return shades, {"palette": palette, "range": ends, "log": isinstance(norm, LogNorm)}


def _categories(values: np.ndarray) -> tuple[np.ndarray, dict[str, Any]]:
    counts = Counter(values.tolist())
    named = sorted(value for value, _ in counts.most_common(len(CATEGORY_COLORS)))
    places, others = {value: place for place, value in enumerate(named)}, len(counts) - len(named)
    labels = [str(value) or "(empty)" for value in named] + [f"{others} more"] * (others > 0)
    shades = np.array([places.get(value, len(named)) for value in values.tolist()], int)
    return shades, {"palette": [*CATEGORY_COLORS[: len(named)], FAINT], "labels": labels}
