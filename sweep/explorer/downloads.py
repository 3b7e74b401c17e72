"""Files to save: the rows that pass a filter, one whole row, or its trajectory."""

import io
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from torusweep.atlas.atlas import Atlas
from torusweep.atlas.exporting import export
from torusweep.catalogs.files.formats import write_json
from torusweep.catalogs.schema import Table
from torusweep.errors import require_choice
from torusweep.explorer.request import Reply, Request
from torusweep.records import find_record, require_record

# The steps in a period, and the trajectories of a result that holds many: smooth lines in a file of modest size.
_SAMPLES = 1000
_ARCS = 16


def row_downloads(table: Table) -> dict[str, str]:
    """Give the name and the label of each file that one row of a table can be saved as."""
    downloads = {"row": "Row (JSON)"}
    record = find_record(table)
    if record is not None and record.has_paths:
        downloads["trajectory"] = "Trajectory (CSV)"
    if record is not None and record.has_oem:
        downloads["oem"] = "Trajectory (OEM)"
    return downloads


def download(atlas: Atlas, request: Request) -> Reply:
    """Answer with the file that `what` names: "rows", or one of the `row_downloads`."""
    table = atlas.table(request["table"])
    what = require_choice("download", request["what"], ["rows", *row_downloads(table)])
    if what == "rows":
        return _exported(atlas, table.name, f"{table.name}.csv", where=request.get("where"))

    values = atlas.row(table.name, request.row)
    stem = f"{table.dimension}-{request.row}"
    where = f"{table.dimension} == {request.row}"
    if what == "oem":
        return _exported(atlas, table.name, f"{stem}.oem", where=where)
    if what == "trajectory":
        units = "km" if atlas.model(values["model_id"]).has_units else "nondimensional"
        arcs = _ARCS if require_record(table).has_arcs else 1
        return _exported(
            atlas, table.name, f"{stem}.csv", where=where, samples=_SAMPLES, arcs=arcs, units=units
        )
    text = io.StringIO()
    write_json([{name: np.array([value]) for name, value in values.items()}], text)
    return Reply(text.getvalue().encode(), filename=f"{stem}.json")


def _exported(atlas: Atlas, table: str, filename: str, **options: Any) -> Reply:
    with TemporaryDirectory() as folder:
        path = Path(folder, filename)
        export(atlas, table, path, **options)
        return Reply(path.read_bytes(), "text/plain; charset=utf-8", filename)
