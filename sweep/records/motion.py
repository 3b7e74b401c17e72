"""What the records of periodic orbits and of tori share."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from torusweep.catalogs.schema import Rows, Table
from torusweep.records import find_record, record_of
from torusweep.records.base import Record, Result
from torusweep.records.columns import RowValues

if TYPE_CHECKING:
    from torusweep.atlas.atlas import Atlas
    from torusweep.models.model import Model
    from torusweep.records.paths import Lines, Role
    from torusweep.surveys.sources import SourceRow

#: The names of some quantities that both have, in the order of their columns.
PERIODS = ("period", "period_days", "omega0")
MULTIPLIERS = ("multipliers_real", "multipliers_imag")
APSIDES = ("periapsis", "apoapsis", "periapsis_km", "apoapsis_km")

#: The quantities that all follow from the multipliers, and so are right or wrong together.
STABILITY_QUANTITIES = (
    *("stability", *MULTIPLIERS, "exponents", "normal"),
    *("broucke_alpha", "broucke_beta", "time_constant", "centre_rho"),
)

#: A stored value this near a new one, relatively, differs only in rounding, or in where a search stopped.
SAME_VALUE = 1e-6


class MotionRecord(Record[Result]):
    """A periodic or quasi-periodic motion, whose other columns can be measured again from its stored states.

    Attributes
    ----------
    same_stability : float
        The relative difference under which `recompute` keeps the stored multipliers, and all that follows from them.
    """

    repeats = True
    same_stability: ClassVar[float] = SAME_VALUE

    def remeasure(self, model: Model, rows: Rows) -> Rows:
        """Measure again the columns that follow from the stored states of some rows, which all belong to `model`.

        The defining columns are left out, and so is `error`, which records what the solver reached.
        """
        items = [self.from_row(model, row) for row in self._each_row(rows)]
        fixed = {*self.defining_columns, "error"}
        return {name: values for name, values in self.to_rows(model, items).items() if name not in fixed}

    def _each_row(self, rows: Rows) -> Iterator[RowValues]:
        columns: dict[str, np.ndarray | list[np.ndarray]] = dict(rows)
        for ragged in self.table.ragged:
            ends = np.cumsum(ragged.lengths(rows))
            columns[ragged.column.name] = np.split(rows[ragged.column.name], ends[:-1])
        for index in range(len(rows["period"])):
            yield {name: values[index] for name, values in columns.items()}


class SourceRecord(MotionRecord[Result]):
    """A motion from which tori, manifolds and transfers start: a periodic orbit or a torus."""

    def source_lines(self, item: Result, label: str, role: Role) -> Lines:
        """Sketch it lightly, as the source or the end of something else that is drawn."""
        raise NotImplementedError

    def branch_modes(self, row: SourceRow, chosen: int | None) -> Sequence[int]:
        """List the centre mode of each branch of tori that starts from a row, given any that the user has chosen."""
        raise NotImplementedError


def find_motion_record(table: Table) -> MotionRecord | None:
    """The record of a table whose columns can be measured again, or None for any other."""
    record = find_record(table)
    return record if isinstance(record, MotionRecord) else None


def source_record(table: str) -> SourceRecord:
    """The record of a table of orbits or of tori."""
    record = record_of(table)
    assert isinstance(record, SourceRecord)
    return record


def source_lines(atlas: Atlas, orbit_id: int, torus_id: int, label: str, role: Role) -> Lines:
    """Sketch the stored torus to which a row refers, or its orbit if `torus_id` is -1."""
    table, row = ("tori", torus_id) if torus_id >= 0 else ("orbits", orbit_id)
    return source_record(table).source_lines(atlas.result(table, row), label, role)
