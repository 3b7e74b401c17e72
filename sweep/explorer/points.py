"""The rows that pass a filter as coloured points, in binary."""

import json
import math

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import LogNorm, Normalize, to_hex

from torusweep.atlas.atlas import Atlas
from torusweep.errors import require_choice
from torusweep.explorer.request import Reply, Request
from torusweep.plots.colors import COLOR_MAP, Categories, color_scale, is_numeric
from torusweep.plots.columns import read_column, scalar_column
from torusweep.plots.styles import FAINT

#: Of more rows than this, an even sample is sent.
MAX_POINTS = 1_000_000
# A colour is one byte, whose last value is kept for a row that has no number.
_SHADE_COUNT = 255
# The page reads the doubles in place, so they must start at a multiple of their size.
_DOUBLE_BYTES = 8
_SCALES = ("auto", "linear", "log")

#: What the page needs for the key: the `palette`, and either its `labels` or its `range` and `log`.
_Key = dict[str, object]


def points(atlas: Atlas, request: Request) -> Reply:
    """Answer with the rows that meet `where`, as points.

    The body is the length of a JSON header in 8 bytes, the header, the arrays of x, y and the row numbers as
    doubles, and then a byte for each point: its place in the header's palette.
    """
    table = request["table"]
    scalar_column(atlas, table, request["x"], for_axis=True)
    scalar_column(atlas, table, request["y"], for_axis=True)
    scalar_column(atlas, table, request["color"])
    matched = atlas.select(table, request.get("where")).rows
    stride = max(1, math.ceil(len(matched) / MAX_POINTS))
    rows = matched[::stride]
    x, y, values = (read_column(atlas, table, rows, request[name]) for name in ("x", "y", "color"))
    scale = require_choice("scale", request.get("scale", "auto"), _SCALES)
    shades, key = _shade_numbers(values, scale) if is_numeric(values) else _shade_categories(values)

    header = json.dumps({"count": len(rows), "matched": len(matched), **key}).encode()
    header += b" " * (-len(header) % _DOUBLE_BYTES)
    parts = [
        len(header).to_bytes(_DOUBLE_BYTES, "little"),
        header,
        np.array([x, y, rows], "<f8").tobytes(),
        shades.astype(np.uint8).tobytes(),
    ]
    return Reply(b"".join(parts), "application/octet-stream")


def _shade_numbers(values: np.ndarray, scale: str) -> tuple[np.ndarray, _Key]:
    known = np.isfinite(values)
    if scale == "log":
        known &= values > 0
    if not known.any():
        return np.zeros(len(values), int), {"palette": [FAINT], "labels": ["no value"]}
    norm = _norm(values[known], scale)
    fractions = np.asarray(norm(np.clip(values[known], norm.vmin, None)))
    shades = np.full(len(values), _SHADE_COUNT)
    shades[known] = np.rint((_SHADE_COUNT - 1) * fractions)
    palette = [*map(to_hex, colormaps[COLOR_MAP](np.linspace(0, 1, _SHADE_COUNT))), FAINT]
    ends = np.array([norm.vmin, norm.vmax], float).tolist()
    return shades, {"palette": palette, "range": ends, "log": isinstance(norm, LogNorm)}


def _norm(values: np.ndarray, scale: str) -> Normalize:
    if scale == "log":
        return LogNorm(values.min(), values.max())
    if scale == "linear":
        return Normalize(values.min(), values.max())
    return color_scale(values)


def _shade_categories(values: np.ndarray) -> tuple[np.ndarray, _Key]:
    categories = Categories.of(values)
    return categories.indices, {"palette": categories.palette, "labels": categories.labels}
