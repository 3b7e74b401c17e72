"""A family of tori on a regular grid of frequencies, as a dataset."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from torusweep.errors import InputError

if TYPE_CHECKING:
    import xarray

    from torusweep.catalogs.reader import Catalog
    from torusweep.catalogs.schema import Rows

DEFAULT_COLUMNS = ("jacobi", "periapsis_km", "apoapsis_km", "amplitude1_km", "stability", "error")

_AXES = ("omega0", "omega1")
# Cells along each side of a Dask chunk: half a megabyte a map.
_CHUNK_CELLS = 256
# Each map of this many cells takes 400 MB.
_MAX_CELLS = 50_000_000


def surface(
    catalog: Catalog, columns: Sequence[str] = DEFAULT_COLUMNS, where: str | None = None
) -> xarray.Dataset:
    """Map columns of the tori over a grid's frequencies. `where` picks among the `cells` of several grids."""
    import xarray

    cells = _filled_cells(catalog, where)
    spacing = cells["spacing"][0]
    indices = np.rint(np.array([cells[axis] for axis in _AXES]) / spacing).astype(int)
    has_repeats = np.unique(indices, axis=1).shape != indices.shape
    if has_repeats or np.ptp(cells["spacing"]) or np.ptp(cells["model_id"]):
        raise InputError("the catalog has several grids; choose one, as with where=\"stage == 'NAME'\"")
    first = indices.min(axis=1)
    shape = indices.max(axis=1) - first + 1
    if shape.prod() > _MAX_CELLS:
        raise InputError(f"the grid spans {shape[0]:,} × {shape[1]:,} cells; choose a part of it with where")

    variables = {}
    tori = catalog.read("tori", cells["torus_id"], list(columns)) | {"torus": cells["torus_id"]}
    for name, values in tori.items():
        column = catalog.describe("tori", name)
        if column.dims or column.dtype == "str":
            raise InputError(f"a map needs one number for each torus, which {name!r} is not")
        grid = np.full(shape, -1 if name == "torus" else np.nan)
        grid[tuple(indices - first[:, None])] = values
        variables[name] = (_AXES, grid, {"long_name": column.long_name, "units": column.units})
    coordinates = {
        axis: (start + np.arange(count)) * spacing
        for axis, start, count in zip(_AXES, first, shape, strict=True)
    }
    return xarray.Dataset(variables, coordinates).chunk(_CHUNK_CELLS)


def _filled_cells(catalog: Catalog, where: str | None) -> Rows:
    """The cells that hold a torus at exactly their own frequencies, or else an `InputError`."""
    if "cells" in catalog.tables:
        rows = catalog.select("cells", where).rows
        cells = catalog.read("cells", rows, [*_AXES, "spacing", "torus_id", "model_id"])
        found = np.flatnonzero(cells["torus_id"] >= 0)
        holds = catalog.read("tori", cells["torus_id"][found], ["hold"])["hold"]
        exact = found[holds == "grid"]
        if len(exact):
            return {name: values[exact] for name, values in cells.items()}
    raise InputError(f"{catalog.path} has no regular grid; add a stage of kind 'grid' without gaps_only")
