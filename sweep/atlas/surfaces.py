"""A family of tori on a regular grid of frequencies, as a dataset."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from torusweep.errors import InputError

if TYPE_CHECKING:
    import xarray

    from torusweep.catalogs.reader import Catalog

MAPS = ("jacobi", "periapsis_km", "apoapsis_km", "amplitude1_km", "stability", "error")
_CHUNK = 256
_MAX_CELLS = 50_000_000


def surface(catalog: Catalog, columns: Sequence[str] = MAPS, where: str | None = None) -> xarray.Dataset:
    """Each cell is one corrected torus, or NaN. `where` picks among the `cells` of several grids."""
    import xarray

    rows = catalog.select("cells", where).rows if "cells" in catalog.tables else np.empty(0, int)
    if len(rows):
        cells = catalog.read("cells", rows, ["omega0", "omega1", "spacing", "torus_id", "model_id"])
        found = cells["torus_id"] >= 0
        cells = {name: values[found] for name, values in cells.items()}
        exact = catalog.read("tori", cells["torus_id"], ["hold"])["hold"] == "grid"
        cells = {name: values[exact] for name, values in cells.items()}
    if not len(rows) or not len(cells["spacing"]):
        raise InputError(f"{catalog.path} has no regular grid; add a stage of kind 'grid' without gaps_only")
    spacing = cells["spacing"][0]
    indices = np.rint(np.array([cells["omega0"], cells["omega1"]]) / spacing).astype(int)
    if (
        len(np.unique(indices, axis=1).T) < len(indices.T)
        or np.ptp(cells["spacing"])
        or np.ptp(cells["model_id"])
    ):
        raise InputError("the catalog has several grids; choose one, as with where=\"stage == 'NAME'\"")
    first = indices.min(axis=1)
    shape = indices.max(axis=1) - first + 1
    if shape.prod() > _MAX_CELLS:
        raise InputError(f"the grid spans {shape[0]:,} × {shape[1]:,} cells; choose a part of it with where")
    variables, dims = {}, ("omega0", "omega1")
    for name, values in (
        catalog.read("tori", cells["torus_id"], list(columns)) | {"torus": cells["torus_id"]}
    ).items():
        column = catalog.describe("tori", name)
        if column.dims or column.dtype == "str":
            raise InputError(f"a map needs one number for each torus, which {name!r} is not")
        grid = np.full(shape, -1 if name == "torus" else np.nan)
        grid[tuple(indices - first[:, None])] = values
        variables[name] = dims, grid, {"long_name": column.long_name, "units": column.units}
    axes = {
        dim: (start + np.arange(count)) * spacing
        for dim, start, count in zip(dims, first, shape, strict=True)
    }
    return xarray.Dataset(variables, axes).chunk(_CHUNK)
