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

#: JPL writes 17 significant digits, which is enough to give back any double.
_DECIMALS = 16
# The trailing spaces are JPL's.
_HEADER = (
    '"Id ","x0 (LU) ","y0 (LU) ","z0 (LU) ","vx0 (LU/TU) ","vy0 (LU/TU) ","vz0 (LU/TU) ",'
    '"Jacobi constant (LU2/TU2) ","Period (TU) ","Period (days) ","Stability index  ","Mass ratio"'
)


def write_jpl_csv(ids: np.ndarray, rows: Rows, out: TextIO) -> None:
    """Write orbits as JPL's web page exports them: every value quoted, and no line feed at the end."""
    out.write(_HEADER)
    for number, values in zip(ids, np.column_stack([rows[name] for name in COLUMNS]), strict=True):
        *measures, mass_ratio = values
        cells = [
            number,
            *(_scientific(value, _DECIMALS) for value in measures),
            _scientific(mass_ratio, None),
        ]
        out.write("\n" + ",".join(f'"{cell}"' for cell in cells))


def _scientific(value: float, digits: int | None) -> str:
    if not math.isfinite(value):
        return ""
    return np.format_float_scientific(value, digits, unique=digits is None, trim="k", exp_digits=1).upper()


def write_jpl_json(rows: Rows, system: Mapping[str, Any], family: Mapping[str, str], out: TextIO) -> None:
    """Write orbits as JPL's API replies: states and periods as text, and the other two as numbers."""
    measures = {name: rows[name][np.isfinite(rows[name])] for name in ("jacobi", "period", "stability")}
    data = []
    for state, jacobi, period, stability in zip(
        rows["state"], rows["jacobi"], rows["period"], rows["stability"], strict=True
    ):
        data.append([*map(_as_text, state), _finite(jacobi), _as_text(period), _finite(stability)])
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


def _as_text(value: float) -> str:
    return f"{value: .{_DECIMALS}e}"


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None
