"""The comparison of a row's stored columns with recomputed values."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from torusweep.catalogs.errors import QueryError
from torusweep.catalogs.reader import Catalog
from torusweep.models.model import Model

Row = Mapping[str, Any]

#: The relative tolerance of a column that follows from others by arithmetic alone.
ARITHMETIC = 1e-9
#: That of a length found by integration. Interpolation between steps is good to about 1e-7.
LENGTH = 1e-5


@dataclass(frozen=True)
class Mismatch:
    """A column whose stored value is not the recomputed one. Of a vector, `component` is the worst one.

    Where two values do not tell the fault, a `remark` does.
    """

    row: int
    column: str
    component: int | None
    stored: Any
    recomputed: Any
    tolerance: float
    remark: str = ""


@dataclass
class Audit:
    """One row of a catalog under examination, and what has been found wrong with it.

    `holds` is False if the row's own trajectory does not close or join, so that nothing can be measured on it.
    """

    catalog: Catalog
    model: Model
    index: int
    row: Row
    holds: bool = True
    mismatches: list[Mismatch] = field(default_factory=list)

    def compare(
        self, column: str, value: Any, *, atol: Any = 0.0, rtol: float = ARITHMETIC, twin: str | None = None
    ) -> Any:
        """Record a mismatch unless the column holds this value, and return the value to trust from here on.

        That is the stored one if it agrees, so that the columns which follow from it can be held to it closely.
        `twin` names the same quantity in km, days or m/s. A stored NaN or an absent column claims nothing.
        """
        stored = np.asarray(self.row.get(column, np.nan), float)
        with np.errstate(invalid="ignore"):
            stored, value, allowed = np.broadcast_arrays(stored, value, atol + rtol * np.abs(value))
            errors = np.abs(stored - value)
        agrees = (stored == value) | (np.isfinite(errors) & (errors <= allowed))
        wrong = ~agrees & ~np.isnan(stored)
        if wrong.any():
            worst = int(np.where(wrong, np.nan_to_num(errors, nan=np.inf), -1.0).argmax())
            own, right, tolerance = (float(array.flat[worst]) for array in (stored, value, allowed))
            component = worst if stored.ndim else None
            self.mismatches.append(Mismatch(self.index, column, component, own, right, tolerance))
        trusted = np.where(agrees, stored, value)[()]
        if twin:
            unit = self._unit(twin)
            self.compare(twin, trusted * unit, atol=np.where(agrees, 0.0, allowed) * unit)
        return trusted

    def compare_angle(self, column: str, degrees: float, *, atol: float = 1e-6) -> None:
        """As `compare`, for an angle that may be stored with any number of whole turns."""
        stored = self.row.get(column, np.nan)
        self.compare(column, stored + (degrees - stored + 180) % 360 - 180, atol=atol)

    def require(self, column: str, value: Any) -> None:
        """Record a mismatch unless a count, a flag or a text is this value. -1 and "" claim nothing."""
        stored = self.row.get(column, "")
        if stored not in (value, "", -1):
            self.mismatches.append(Mismatch(self.index, column, None, stored, value, 0.0))

    def linked(self, column: str, table: str) -> Row | None:
        """The row of another table that a column refers to, if it refers to one."""
        index = self.row.get(column, -1)
        if index == -1:
            return None
        try:
            return self.catalog.row(table, index)
        except QueryError:
            self.require(column, f"no such row of {table}")
            return None

    def source(self) -> Row | None:
        """The row of the torus or the orbit that a manifold or a transfer belongs to, if it was stored."""
        if torus := self.linked("torus_id", "tori"):
            return torus
        # The orbit of a row that comes from an unstored torus is only that torus's parent.
        stages = stages_of(self.row, self.catalog.attributes)
        sources = np.ravel(stages[self.row["stage"]]["source"])
        from_orbits = all(stages[name]["kind"].endswith("orbits") for name in sources)
        return self.linked("orbit_id", "orbits") if from_orbits else None

    @property
    def settings(self) -> dict[str, Any]:
        """Those of the row's stage."""
        return stage_settings(self.row, self.catalog.attributes)

    def _unit(self, twin: str) -> float:
        units = {"km": self.model.length_km, "days": self.model.time_days, "mps": self.model.speed_mps}
        return units[twin.rsplit("_", 1)[1]]


def stages_of(row: Row, attributes: Mapping[str, Any]) -> dict[str, Any]:
    """The stages of the survey that a row comes from, by name."""
    origin = attributes["origins"][row["origin_id"]] if "origins" in attributes else attributes
    return origin["survey"]["stages"]


def stage_of(row: Row, attributes: Mapping[str, Any]) -> dict[str, Any]:
    """A row's stage, as its survey gives it."""
    return stages_of(row, attributes)[row["stage"]]


def stage_settings(row: Row, attributes: Mapping[str, Any]) -> dict[str, Any]:
    """The settings of a row's stage. Those that were swept are read from its columns."""
    stage = stage_of(row, attributes)
    swept = {
        name: row[name] for name, value in stage.items() if isinstance(value, list | dict) and name in row
    }
    return stage | swept


@dataclass(frozen=True)
class Gap:
    """How far a row's trajectory is from closing or joining, by scipy.

    `misses` gives that for each of some rows, from their model and the catalog's attributes.
    """

    name: str
    misses: Callable[[Model, Sequence[Row], Mapping[str, Any]], np.ndarray]
    #: The rows that hold a trajectory.
    where: str | None = None
    #: For a table whose rows have none of their own.
    tolerance: float | None = None


@dataclass(frozen=True)
class Check:
    """All that is checked of one table. `columns` compares those of some rows, which share a model."""

    columns: Callable[[Model, Sequence[Audit]], None]
    gap: Gap | None = None
    #: The rows that hold a result.
    where: str | None = None
    #: Whether `torusweep recompute` mends its columns.
    recomputable: bool = False
