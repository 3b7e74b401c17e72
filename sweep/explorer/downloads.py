"""Files to save: the rows that pass a filter, one whole row, or its trajectory."""

import io
import math
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from torusweep.atlas.atlas import Atlas
from torusweep.atlas.exporting import export
from torusweep.atlas.trajectories import TABLES
from torusweep.catalogs.files.formats import write_json
from torusweep.errors import require_choice
from torusweep.explorer.request import Reply, Request

_LABELS = {"row": "Row (JSON)", "trajectory": "Trajectory (CSV)", "oem": "Trajectory (OEM)"}
_SAMPLES, _ARCS = 1000, 16


def choices(table: str) -> dict[str, str]:
    """What one row of a table can be saved as."""
    offered = {"row": True, "trajectory": table in TABLES, "oem": table == "refined"}
    return {what: _LABELS[what] for what in _LABELS if offered[what]}


def download(atlas: Atlas, request: Request) -> Reply:
    table = atlas.table(request["table"])
    what = require_choice("download", request["what"], ["rows", *choices(table.name)])
    if what == "rows":
        return _exported(atlas, table.name, f"{table.name}.csv", where=request.get("where"))
    values, name = atlas.row(table.name, request.row), f"{table.dimension}-{request.row}"
    where = f"{table.dimension} == {request.row}"
    if what == "oem":
        return _exported(atlas, table.name, f"{name}.oem", where=where)
    if what == "trajectory":
        model = atlas.model(values["model_id"])
        units = "km" if math.isfinite(model.length_km * model.time_s) else "nondimensional"
        sampling = {"samples": _SAMPLES, "arcs": _ARCS if table.name == "tori" else 1, "units": units}
        return _exported(atlas, table.name, f"{name}.csv", where=where, **sampling)
    text = io.StringIO()
    write_json([{key: np.array([value]) for key, value in values.items()}], text)
    return Reply(text.getvalue().encode(), filename=f"{name}.json")


def _exported(atlas: Atlas, table: str, filename: str, **options: Any) -> Reply:
    with TemporaryDirectory() as folder:
        export(atlas, table, Path(folder, filename), **options)
        return Reply(Path(folder, filename).read_bytes(), "text/plain; charset=utf-8", filename)
