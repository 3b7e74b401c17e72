"""The comparison of a row's stored columns with recomputed values."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from torusweep.catalogs.errors import QueryError
from torusweep.catalogs.reader import Catalog
from torusweep.measures import MODEL_UNITS, units_of_name
from torusweep.models.model import Model
from torusweep.records.columns import RowValues

#: The relative tolerance of a column that follows from others by arithmetic alone.
ARITHMETIC_RTOL = 1e-9
#: The relative tolerance of a length found by integration. Interpolation between steps is good to about 1e-7.
LENGTH_RTOL = 1e-5


@dataclass(frozen=True)
class Mismatch:
    """A column whose stored value is not the recomputed one.

    Attributes
    ----------
    row : int
        The row's number in its table.
    column : str
        The column's name.
    component : int or None
        The place of the worst value in a vector, or None for a column of single values.
    stored, recomputed : float, int, bool or str
        The two values, in the column's units.
    tolerance : float
        The largest difference that was allowed, in the column's units.
    remark : str
        What is wrong, where the two values do not tell it.
    """

    row: int
    column: str
    component: int | None
    stored: Any
    recomputed: Any
    tolerance: float
    remark: str = ""


@dataclass(frozen=True, eq=False)
class Audit:
    """One row of a catalog under examination, and what has been found wrong with it.

    `verify` makes these and passes them to `Record.audit`, which recomputes the row's columns and calls `compare`.

    Attributes
    ----------
    catalog : Catalog
        The catalog that holds the row.
    model : Model
        The row's model.
    index : int
        The row's number in its table.
    row : mapping
        The stored values, by column.
    is_continuous : bool
        False if the row's own trajectory does not close or join, so that nothing can be measured on it.
    mismatches : list of Mismatch
        What has been found wrong so far.

    Examples
    --------
    >>> import torusweep as ts
    >>> audit = ts.Audit(None, ts.CR3BP.named("earth-moon"), 0, {"period": 2.0, "omega0": 3.0})
    >>> float(audit.compare("omega0", 3.14))
    3.14
    >>> [(each.column, each.stored) for each in audit.mismatches]
    [('omega0', 3.0)]
    """

    catalog: Catalog
    model: Model
    index: int
    row: RowValues
    is_continuous: bool = True
    mismatches: list[Mismatch] = field(default_factory=list)

    def compare(
        self,
        column: str,
        value: ArrayLike,
        *,
        atol: float | np.ndarray = 0.0,
        rtol: float = ARITHMETIC_RTOL,
        twin: str | None = None,
    ) -> Any:
        """Record a mismatch unless a column of numbers holds this value. A stored NaN or an absent column passes.

        Parameters
        ----------
        column : str
            The column's name.
        value : float or array_like
            The recomputed value, in the column's units.
        atol : float or ndarray, default 0
            The absolute difference allowed, in the column's units.
        rtol : float, default 1e-9
            The difference allowed besides, as a share of `value`.
        twin : str, optional
            A column with the same quantity in other units, which is compared too. Its name ends in "_km",
            "_days" or "_mps".

        Returns
        -------
        float or ndarray
            The value to trust from here on. That is the stored one if it agrees, so that the columns which follow
            from it can be held to it closely.
        """
        stored = np.asarray(self.row.get(column, np.nan), float)
        with np.errstate(invalid="ignore"):
            stored, value, allowed = np.broadcast_arrays(stored, value, atol + rtol * np.abs(value))
            errors = np.abs(stored - value)
        agrees = (stored == value) | (np.isfinite(errors) & (errors <= allowed))
        wrong = ~agrees & ~np.isnan(stored)
        if wrong.any():
            worst = int(np.where(wrong, np.nan_to_num(errors, nan=np.inf), -1.0).argmax())
            self.report(
                column,
                stored=float(stored.flat[worst]),
                recomputed=float(value.flat[worst]),
                tolerance=float(allowed.flat[worst]),
                component=worst if stored.ndim else None,
            )
        trusted = np.where(agrees, stored, value)[()]
        if twin:
            unit = self._unit(twin)
            self.compare(twin, trusted * unit, atol=np.where(agrees, 0.0, allowed) * unit)
        return trusted

    def compare_angle(self, column: str, degrees: float, *, atol: float = 1e-6) -> None:
        """Record a mismatch unless a column holds this angle, give or take whole turns.

        Parameters
        ----------
        column : str
            The name of a column in degrees.
        degrees : float
            The recomputed angle, in degrees.
        atol : float, default 1e-6
            The difference allowed, in degrees.
        """
        stored = self.row.get(column, np.nan)
        self.compare(column, stored + (degrees - stored + 180) % 360 - 180, atol=atol)

    def require(self, column: str, value: object) -> None:
        """Record a mismatch unless a count, a flag or a text is exactly this value. A stored -1 or "" passes.

        Parameters
        ----------
        column : str
            The column's name.
        value : int, bool or str
            The recomputed value.
        """
        stored = self.row.get(column, "")
        if stored not in (value, "", -1):
            self.report(column, stored, value)

    def report(
        self,
        column: str,
        stored: object,
        recomputed: object,
        *,
        tolerance: float = 0.0,
        component: int | None = None,
        remark: str = "",
    ) -> None:
        """Record a mismatch that the caller has found by a comparison of its own.

        Parameters
        ----------
        column : str
            The name of the column at fault.
        stored, recomputed : float, int, bool or str
            The two values, in the column's units.
        tolerance : float, default 0
            The largest difference that was allowed, in the column's units.
        component : int, optional
            The place of these values in a vector.
        remark : str, optional
            What is wrong, where the two values do not tell it.
        """
        self.mismatches.append(Mismatch(self.index, column, component, stored, recomputed, tolerance, remark))

    def linked(self, column: str, table: str) -> RowValues | None:
        """Read the row of another table that a column refers to. A reference to no such row is a mismatch.

        Parameters
        ----------
        column : str
            The reference column, such as "orbit_id".
        table : str
            The table that it points into, such as "orbits".

        Returns
        -------
        mapping or None
            None if the reference is absent, -1 or wrong.
        """
        index = self.row.get(column, -1)
        if index == -1:
            return None
        try:
            return self.catalog.row(table, index)
        except QueryError:
            self.require(column, f"no such row of {table}")
            return None

    def source(self) -> RowValues | None:
        """Read the row of the torus or the orbit from which this row was computed.

        Returns
        -------
        mapping or None
            None if that source was not stored.
        """
        if torus := self.linked("torus_id", "tori"):
            return torus
        # The orbit of a row that comes from an unstored torus is only that torus's parent.
        stages = stages_of(self.row, self.catalog.attributes)
        sources = np.ravel(stages[self.row["stage"]]["source"])
        from_orbits = all(stages[name]["kind"] in _kinds_with_orbits(self.catalog) for name in sources)
        return self.linked("orbit_id", "orbits") if from_orbits else None

    @property
    def settings(self) -> dict[str, Any]:
        """The settings of the row's stage, with the row's own value of any that was swept."""
        return stage_settings(self.row, self.catalog.attributes)

    def _unit(self, column: str) -> float:
        """The model's unit in the units with which a column's name ends."""
        return getattr(self.model, MODEL_UNITS[units_of_name(column)])


@lru_cache(maxsize=1)
def _kinds_with_orbits(catalog: Catalog) -> frozenset[str]:
    """The kinds of stage that gave a catalog its orbits.

    They go by kind, since a stage whose orbits all repeat another's has no rows under its own name.
    """
    if "orbits" not in catalog.tables:
        return frozenset()
    names = ["stage", "origin_id"] if "origins" in catalog.attributes else ["stage"]
    columns = catalog.read("orbits", catalog.select("orbits").rows, names)
    distinct = set(zip(*(columns[name].tolist() for name in names), strict=True))
    rows = [dict(zip(names, values, strict=True)) for values in distinct]
    return frozenset(stage_of(row, catalog.attributes)["kind"] for row in rows)


def stages_of(row: RowValues, attributes: Mapping[str, Any]) -> dict[str, Any]:
    """The stages of the survey that a row comes from, by name."""
    origin = attributes["origins"][row["origin_id"]] if "origins" in attributes else attributes
    return origin["survey"]["stages"]


def stage_of(row: RowValues, attributes: Mapping[str, Any]) -> dict[str, Any]:
    """A row's stage, as its survey gives it."""
    return stages_of(row, attributes)[row["stage"]]


def stage_settings(row: RowValues, attributes: Mapping[str, Any]) -> dict[str, Any]:
    """The settings of a row's stage. Those that were swept are read from its columns."""
    stage = stage_of(row, attributes)
    swept = {
        name: row[name] for name, value in stage.items() if isinstance(value, list | dict) and name in row
    }
    return stage | swept


@dataclass(frozen=True)
class Gap:
    """The test of how far a row's trajectory is from closing or joining, when it is integrated again.

    Parameters
    ----------
    name : str
        What `verify` calls it, such as "closure".
    measure : callable
        From a model, some of its rows and the catalog's attributes, to the gap of each row, nondimensional.
    where : str, optional
        The rows that hold a trajectory. By default, all of them.
    tolerance : float, optional
        The largest gap allowed, for a table with no column `tolerance`.
    """

    name: str
    measure: Callable[[Model, Sequence[RowValues], Mapping[str, Any]], np.ndarray]
    where: str | None = None
    tolerance: float | None = None


@dataclass(frozen=True)
class Check:
    """All that `verify` checks of one table.

    Parameters
    ----------
    columns : callable
        Compares the columns of some rows that share a model, as `Record.audit` does.
    gap : Gap, optional
        The test of the rows' trajectories, which comes first.
    where : str, optional
        The rows that hold a result. By default, all of them.
    recomputable : bool, default False
        Whether ``torusweep recompute`` mends its columns.
    """

    columns: Callable[[Model, Sequence[Audit]], None]
    gap: Gap | None = None
    where: str | None = None
    recomputable: bool = False
