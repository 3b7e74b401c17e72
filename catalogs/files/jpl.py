"""Writing orbits in the two layouts of JPL's Three-Body Periodic Orbits catalog."""

import json
import math
from collections.abc import Mapping
from typing import Any, TextIO

import numpy as np

from torusweep.catalogs.files.orbit_columns import STATE
from torusweep.catalogs.schema import Rows

#: The signature of our replies, which do not pass for JPL's own.
SOURCE = "torusweep"
#: What either layout takes from a table.
COLUMNS = ("state", "jacobi", "period", "period_days", "stability", "mu")

# The trailing spaces are JPL's.
_HEADER = (
    '"Id ","x0 (LU) ","y0 (LU) ","z0 (LU) ","vx0 (LU/TU) ","vy0 (LU/TU) ","vz0 (LU/TU) ",'
    '"Jacobi constant (LU2/TU2) ","Period (TU) ","Period (days) ","Stability index  ","Mass ratio"'
)


def write_jpl_csv(ids: np.ndarray, rows: Rows, out: TextIO) -> None:
    """As the web page exports it: every value quoted, and no line feed at the end."""
    out.write(_HEADER)
    for number, values in zip(ids, np.column_stack([rows[name] for name in COLUMNS]), strict=True):
        cells = [number, *(_scientific(v, 16) for v in values[:-1]), _scientific(values[-1], None)]
        out.write("\n" + ",".join(f'"{cell}"' for cell in cells))


def _scientific(value: float, digits: int | None) -> str:
    if not math.isfinite(value):
        return ""
    return np.format_float_scientific(value, digits, unique=digits is None, trim="k", exp_digits=1).upper()


def write_jpl_json(rows: Rows, system: Mapping[str, Any], family: Mapping[str, str], out: TextIO) -> None:
    """As the API replies: states and periods are text, and the other two are numbers."""
    measures = {name: rows[name][np.isfinite(rows[name])] for name in ("jacobi", "period", "stability")}
    data = [
        [*(f"{value: .16e}" for value in state), _finite(jacobi), f"{period: .16e}", _finite(stability)]
        for state, jacobi, period, stability in zip(
            rows["state"], *map(rows.__getitem__, measures), strict=True
        )
    ]
    reply = {
        "signature": {"source": SOURCE, "version": "1.0"},
        "system": system,
        **family,
        "count": str(len(data)),
        "limits": {name: [values.min(), values.max()] for name, values in measures.items() if len(values)},
        "fields": [*STATE, *measures],
        "data": data,
    }
    out.write(json.dumps(reply, allow_nan=False) + "\n")


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None
