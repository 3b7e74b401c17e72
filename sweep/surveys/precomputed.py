"""`python -m torusweep.surveys.precomputed FOLDER [NAMES]` brings the bundled catalogs up to date.

Users cite their rows by number, so a catalog that exists keeps its rows, and only its columns are measured again.
"""

import shutil
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from torusweep.atlas.recomputing import recompute
from torusweep.atlas.workspace import workspace_of
from torusweep.catalogs.reader import Catalog
from torusweep.catalogs.writer import CatalogWriter
from torusweep.surveys.execution.engine import run

# The omega0 of halos on narrow parts of the quasi-halo surface, which evenly spaced ones step over.
_NARROWS = [
    *(2.6448, 2.646, 2.648, 2.651, 2.66, 2.68, 2.7055, 2.7133, 2.7444, 2.78, 2.82, 2.855, 2.88, 2.888, 2.894),
    *(3.566891, 4.58, 4.586279, 4.6, 4.63, 4.66, 4.69, 4.71),
]

#: Each is the bundled survey of its name, with these settings.
RECIPES: dict[str, dict[str, Any]] = {
    "earth-moon-periodic": {},
    "l2-quasi-halo": {
        "halos.count": 110,
        "tori.hold": ["rotation", "period"],
        "tori.strategies": [],
        "tori.keep_every": 9,
        "gaps.spacing": 0.009,
        "stages.narrows": {
            "kind": "orbits",
            "family": "halo",
            "point": 2,
            "branch": "south",
            "min_periapsis_km": 1500,
            "max_multiple": 0,
            "omega0": _NARROWS,
        },
        "stages.narrow-tori": {
            "kind": "tori",
            "source": "narrows",
            "hold": ["rotation", "period", "omega1", "jacobi"],
            "count": 400,
            "step": 0.0125,
            "max_nodes": 225,
            "min_periapsis_km": 50,
            "keep_every": 6,
            "resolution": 0.02,
        },
    },
    "planar-connections": {},
    "torus-connections": {},
}
# Working data, to which no other table refers.
_LEFT_OUT = ("cuts", "cells")


def update(name: str, folder: Path) -> None:
    """Measure the catalog of this name again, or compute it if the folder lacks it."""
    path = folder / name
    if path.exists():
        print(f"{name}: rows changed, by column: {recompute(path, path)}")
    else:
        build(name, folder)
    shutil.rmtree(workspace_of(path).path, ignore_errors=True)


def build(name: str, folder: Path) -> None:
    """Run the recipe of this name, and keep its results in `folder`."""
    with TemporaryDirectory() as scratch:
        if not run(name, Path(scratch, "whole.zarr"), overrides=RECIPES[name]).ok:
            raise SystemExit(f"some tasks of {name} failed")
        copy_results(Catalog(Path(scratch, "whole.zarr")), folder / name)


def copy_results(whole: Catalog, path: Path) -> None:
    """Copy a catalog to `path`, without its tables of working data."""
    tables = [table for table in whole.tables.values() if table.name not in _LEFT_OUT]
    with CatalogWriter(path, tables, whole.attributes) as writer:
        for table in tables:
            every_row = np.arange(whole.count(table.name))
            rows = whole.read(table.name, every_row, [column.name for column in table.stored_columns])
            entries = {ragged.column.name: whole.parts(table.name, ragged, rows) for ragged in table.ragged}
            writer.append(table.name, rows | entries)
        writer.commit()


if __name__ == "__main__":
    for each in sys.argv[2:] or RECIPES:
        update(each, Path(sys.argv[1]))
