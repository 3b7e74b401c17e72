"""What became of each row of an imported file of orbits: the table `imports`."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from torusweep.catalogs.schema import Column, Rows, Table
from torusweep.records.base import Record
from torusweep.records.columns import STATE, count, quantity_columns, reference, text
from torusweep.records.orbit import FAMILY_ID_COLUMN, OrbitRecord

if TYPE_CHECKING:
    from torusweep.catalogs.files.orbit_files import Entry
    from torusweep.models.model import Model
    from torusweep.orbits.orbit import Orbit

ImportStatus = Literal["closed", "corrected", "rejected", "unreadable"]

IMPORTS = Table(
    "imports",
    "import_row",
    (
        reference("orbit_id", "orbits", "row of the corrected orbit"),
        FAMILY_ID_COLUMN,
        count("position", "place among the file's rows, from 1"),
        count("line", "line of the file"),
        text("file_id", "the file's Id"),
        text("status", "closed, corrected, rejected or unreadable"),
        text("reason", "why the row was not taken as it is"),
        Column("file_state", "initial state in the file", dims=STATE),
        *quantity_columns("import_row", "file_period", "file_jacobi", "file_stability", "file_closure"),
        *quantity_columns("import_row", "period", "jacobi", "stability", "shift"),
    ),
    summary=("line", "position", "status", "orbit_id", "file_closure", "shift", "reason"),
)


@dataclass(frozen=True)
class ImportOutcome:
    """One row of a file of orbits, and what its correction gave.

    Attributes
    ----------
    entry : Entry
        The row as it was read.
    status : {"closed", "corrected", "rejected", "unreadable"}
        The orbit is kept for the first two.
    reason : str
        Why the row was not taken as it is.
    file_closure : float
        The closure of the file's own state and period, nondimensional.
    corrected : Orbit or None
        The orbit to which the row converged, even if that is rejected.
    shift : float
        The relative change of the state or the period in correction.
    """

    entry: Entry
    status: ImportStatus
    reason: str = ""
    file_closure: float = math.nan
    corrected: Orbit | None = None
    shift: float = math.nan

    @property
    def kept_orbit(self) -> Orbit | None:
        """The orbit that enters the catalog, if one does."""
        return self.corrected if self.status in ("closed", "corrected") else None


class ImportRecord(Record[ImportOutcome]):
    """One row of an imported file, beside the orbit that it was corrected to."""

    table = IMPORTS
    explorer_view = OrbitRecord.explorer_view
    prominence = 0
    is_main_result = False

    def to_rows(self, model: Model, items: Sequence[ImportOutcome], **constants: Any) -> Rows:
        """Store where each row stood in its file, and what became of it. The stage adds `orbit_id`."""
        return super().to_rows(model, items, **constants) | {
            "position": np.array([item.entry.position for item in items], int),
            "line": np.array([item.entry.line for item in items], int),
            "file_id": np.array([item.entry.id for item in items], str),
            "file_state": np.array([item.entry.state for item in items], float),
            "status": np.array([item.status for item in items], str),
            "reason": np.array([item.reason for item in items], str),
        }
