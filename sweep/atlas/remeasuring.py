"""The columns of orbits and tori that follow from their stored states, measured again by this version."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from torusweep.catalogs.schema import Rows
from torusweep.models.model import Model
from torusweep.records.rows import orbit_from, orbit_rows, torus_from, torus_rows

#: These define a row, or record what its solver reached, so they stay as they are.
_DEFINING = {"state", "nodes", "period", "rho1", "rho2", "segments", "n1", "n2", "clock", "error"}
#: These all follow from the multipliers, as `stability` does.
_FROM_MULTIPLIERS = {
    *("multipliers_real", "multipliers_imag", "exponents", "normal"),
    *("broucke_alpha", "broucke_beta", "time_constant", "centre_rho"),
}
# A stored value this near the new one is kept: the two differ only in rounding, or in where a search stopped.
_SAME_RELATIVE = 1e-6
_SAME_ABSOLUTE = 1e-9
# A solver takes an orbit's multipliers far from any close pass. From a stored state within one, they can be out by
# 1e-4, so the stored ones are the better unless they differ by more than this.
_SAME_ORBIT_STABILITY = 1e-3
_FIRST_RELEASE = "0.1.0"

#: The tables in which the first release measured columns that follow from the stored states wrongly.
OUTDATED_TABLES = ("tori", "connections", "near_misses")
#: The root attribute that names the version which last measured a catalog's columns again.
RECOMPUTED_WITH = "recomputed_with"


def is_outdated(attributes: Mapping[str, Any]) -> bool:
    """Whether a catalog with these root attributes holds columns as the first release measured them."""
    if RECOMPUTED_WITH in attributes:
        return False
    if attributes.get("torusweep_version") == _FIRST_RELEASE:
        return True
    return any(is_outdated(origin) for origin in attributes.get("origins", ()))


def remeasured(model: Model, table: str, rows: Rows) -> Rows:
    """The derived columns of some rows of `orbits`, `bifurcations` or `tori`, which all belong to `model`."""
    count = len(rows["period"])
    each_row = [
        {name: values[index] for name, values in rows.items() if name != "nodes"} for index in range(count)
    ]
    if table == "orbits":
        measured = orbit_rows(model, [orbit_from(model, row) for row in each_row])
        _keep_the_order_of_multipliers(measured, rows)
    elif table == "bifurcations":
        of_orbits = orbit_rows(model, [orbit_from(model, row) for row in each_row])
        measured = {name: values for name, values in of_orbits.items() if name in rows}
    else:
        ends = np.cumsum(rows["segments"] * rows["n1"] * rows["n2"])
        curves = np.split(rows["nodes"], ends[:-1])
        tori = [
            torus_from(model, row | {"nodes": nodes}) for row, nodes in zip(each_row, curves, strict=True)
        ]
        measured = torus_rows(model, tori)
    derived = {name: values for name, values in measured.items() if name not in _DEFINING}
    return _keeping_what_was_right(
        derived, rows, _SAME_RELATIVE if table == "tori" else _SAME_ORBIT_STABILITY
    )


def _keeping_what_was_right(measured: Rows, stored: Rows, stability_tolerance: float) -> Rows:
    """The new columns, with the stored values wherever a row's whole quantity is the same.

    Columns that state one quantity are kept or replaced together, or they would no longer agree with each other.
    """
    right = {_quantity(name): np.ones(len(stored["period"]), bool) for name in measured}
    for name in measured.keys() & stored.keys():
        tolerance = stability_tolerance if _quantity(name) == "stability" else _SAME_RELATIVE
        same = is_same(measured[name], stored[name], tolerance)
        right[_quantity(name)] &= same.reshape(len(same), -1).all(axis=1)
    return {
        name: np.where(right[_quantity(name)], stored[name].T, values.T).T if name in stored else values
        for name, values in measured.items()
    }


def _quantity(column: str) -> str:
    without_unit = column.removesuffix("_km").removesuffix("_days")
    return "stability" if without_unit in _FROM_MULTIPLIERS else without_unit


def is_same(new: np.ndarray, stored: np.ndarray, tolerance: float = _SAME_RELATIVE) -> np.ndarray:
    """Which values of a column need no correction."""
    if new.dtype.kind != "f":
        return new == stored
    return np.isclose(new, stored, rtol=tolerance, atol=_SAME_ABSOLUTE, equal_nan=True)


def _keep_the_order_of_multipliers(measured: Rows, stored: Rows) -> None:
    """Each multiplier keeps its place along a family, which an orbit by itself cannot know."""
    from scipy.optimize import linear_sum_assignment

    new = measured["multipliers_real"] + 1j * measured["multipliers_imag"]
    old = stored["multipliers_real"] + 1j * stored["multipliers_imag"]
    for index in range(len(new)):
        places = np.flatnonzero(np.isfinite(new[index]) & np.isfinite(old[index]))
        distances = np.abs(old[index, places, None] - new[index, places])
        order = places[linear_sum_assignment(distances)[1]]
        for part in ("multipliers_real", "multipliers_imag"):
            measured[part][index, places] = measured[part][index, order]
