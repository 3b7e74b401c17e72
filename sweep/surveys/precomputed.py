"""`python -m torusweep.surveys.precomputed FOLDER [NAMES]` brings the bundled catalogs up to date.

Users cite their rows by number, so a catalog that exists keeps its rows, and only its columns are measured again.
One that is missing is computed by its recipe, in `catalogs/precomputed/recipes.toml`.
"""

import shutil
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from torusweep.atlas.recomputing import recompute
from torusweep.atlas.workspace import workspace_of
from torusweep.catalogs.bundled import catalog_recipes
from torusweep.catalogs.reader import Catalog
from torusweep.catalogs.writer import CatalogWriter
from torusweep.surveys.execution.engine import run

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
        report = run(name, Path(scratch, "whole.zarr"), overrides=catalog_recipes()[name])
        if not report.ok:
            raise SystemExit(f"some tasks of {name} failed")
        copy_results(Catalog(report.path), folder / name)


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
    for each in sys.argv[2:] or catalog_recipes():
        update(each, Path(sys.argv[1]))
