"""The columns of orbits and tori that follow from their stored states, measured again by this version."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from torusweep.catalogs.schema import Rows
from torusweep.models.model import Model
from torusweep.records import record_of
from torusweep.records.motion import SAME_VALUE, STABILITY_QUANTITIES, MotionRecord

# A stored value this near a new one is kept, even where both are so small that they differ much in ratio.
_SAME_ABSOLUTE = 1e-9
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
    """Ask a table's record for the derived columns of some rows, which all belong to `model`.

    A stored value is kept where the new one differs only in rounding.
    """
    record = record_of(table)
    assert isinstance(record, MotionRecord)
    return _keeping_what_was_right(record.remeasure(model, rows), rows, record.same_stability)


def _keeping_what_was_right(measured: Rows, stored: Rows, stability_tolerance: float) -> Rows:
    """The new columns, with the stored values wherever a row's whole quantity is the same.

    Columns that state one quantity are kept or replaced together, or they would no longer agree with each other.
    """
    right = {_quantity(name): np.ones(len(values), bool) for name, values in measured.items()}
    for name in measured.keys() & stored.keys():
        tolerance = stability_tolerance if _quantity(name) == "stability" else SAME_VALUE
        right[_quantity(name)] &= same_rows(measured[name], stored[name], tolerance)
    columns = dict(measured)
    for name in measured.keys() & stored.keys():
        # Transposed, so that one flag for each row reaches all the components of a vector.
        columns[name] = np.where(right[_quantity(name)], stored[name].T, measured[name].T).T
    return columns


def _quantity(column: str) -> str:
    """The name that a column shares with those that state the same thing."""
    without_unit = column.removesuffix("_km").removesuffix("_days")
    return "stability" if without_unit in STABILITY_QUANTITIES else without_unit


def same_rows(new: np.ndarray, stored: np.ndarray, tolerance: float = SAME_VALUE) -> np.ndarray:
    """Whether each row of a column needs no correction, in any of its components. The tolerance is relative."""
    if new.dtype.kind == "f":
        same = np.isclose(new, stored, rtol=tolerance, atol=_SAME_ABSOLUTE, equal_nan=True)
    else:
        same = new == stored
    return same.reshape(len(same), -1).all(axis=1)
