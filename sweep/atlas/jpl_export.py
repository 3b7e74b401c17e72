"""Periodic orbits of a catalog, written in the layouts of JPL's Three-Body Periodic Orbits catalog."""

import math
import os
from typing import Any

import numpy as np

from torusweep.atlas.atlas import Atlas
from torusweep.atlas.output_file import output_file
from torusweep.catalogs.files import jpl
from torusweep.catalogs.schema import Rows
from torusweep.errors import InputError
from torusweep.models.model import Model

_JPL_BRANCHES = {"north": "N", "south": "S", "east": "E", "west": "W"}


def write_jpl_csv(atlas: Atlas, table: str, rows: np.ndarray, file: str | os.PathLike[str]) -> None:
    """Write some rows as the CSV that JPL's site offers."""
    values = _read_orbits(atlas, table, rows)
    with output_file(file, atlas) as out:
        jpl.write_jpl_csv(rows, values, out)


def write_jpl_json(atlas: Atlas, table: str, rows: np.ndarray, file: str | os.PathLike[str]) -> None:
    """Write some rows of one system as the JSON that JPL's API returns."""
    values = _read_orbits(atlas, table, rows)
    model_ids = set(values["model_id"].tolist())
    if len(model_ids) > 1:
        raise InputError(
            f"JPL's JSON holds one system, and these rows have {len(model_ids)}; pick a model_id"
        )
    system = _system_of(atlas.model(min(model_ids, default=0)))
    with output_file(file, atlas) as out:
        jpl.write_jpl_json(values, system, _family_of(values), out)


def _read_orbits(atlas: Atlas, table: str, rows: np.ndarray) -> Rows:
    if not all(name in atlas.table(table).by_name for name in jpl.COLUMNS):
        raise InputError(f"JPL's layouts hold periodic orbits, and {table} has none")
    return atlas.read(table, rows, [*jpl.COLUMNS, "model_id", "family", "point", "branch"])


def _system_of(model: Model) -> dict[str, Any]:
    # The periodic orbits of a forced model's catalog are those of its unforced parent.
    if not model.unforced.is_cr3bp:
        raise InputError(
            f"JPL's JSON describes a three-body system in the CR3BP, which the {model.kind} model is not; "
            "use csv or json"
        )
    scales = {"lunit": model.length_km, "tunit": model.time_s, "radius_secondary": model.secondary.radius_km}
    return {
        "name": (model.system or "custom").title(),
        "mass_ratio": np.format_float_scientific(model.mass_ratio, trim="0"),
        **{name: value for name, value in scales.items() if not math.isnan(value)},
        **{name: [repr(part) for part in place.tolist()] for name, place in model.lagrange_points.items()},
    }


def _family_of(values: Rows) -> dict[str, str]:
    """JPL's words for the family of these rows. There are none for rows of several families."""
    labels = set(zip(values["family"], values["point"].tolist(), values["branch"], strict=True))
    if len(labels) != 1:
        return {}
    family, point, branch = labels.pop()
    if family == "resonant" and len(branch) == len("1:2"):
        branch = branch.replace(":", "")
    words = {"family": family}
    if point > 0:
        words["libration_point"] = str(point)
    if branch:
        words["branch"] = _JPL_BRANCHES.get(branch, branch)
    return words
