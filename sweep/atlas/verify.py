"""An independent check of a catalog: its files, then a sample of its rows, as their records ask."""

from collections.abc import Callable, Mapping
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from itertools import groupby
from multiprocessing import get_context
from numbers import Integral
from typing import Any

import cloudpickle
import numpy as np
from threadpoolctl import threadpool_limits

from torusweep.atlas.extensions import Extensions
from torusweep.catalogs.errors import CatalogError, QueryError
from torusweep.catalogs.query.where import parse_where
from torusweep.catalogs.reader import Catalog
from torusweep.catalogs.schema import Table
from torusweep.catalogs.storage.store import Location
from torusweep.errors import InputError, require_choice
from torusweep.models.model import Model
from torusweep.models.registry import build_model
from torusweep.records import find_record, refuse_unregistered
from torusweep.records.checks.audit import Audit, Check, Gap, Mismatch
from torusweep.records.columns import RowValues

# The rows that are integrated together, and that count as one step of the progress.
_TASK_ROWS = 50
_ROWS_PER_WORKER = 64  # fewer do not repay starting a process
# Rows that are integrated together share their steps, which can spoil a sensitive one's gap by up to this factor.
_SHARED_STEPS = 100


@dataclass(frozen=True)
class Measured:
    """The rows of one table whose trajectories were integrated again.

    Attributes
    ----------
    measure : str
        What the errors are, such as "closure".
    matched : int
        The number of rows from which the sample was drawn.
    rows : ndarray
        The numbers of the sampled rows.
    errors : ndarray
        The error of each, nondimensional. It is infinite where the row cannot be integrated.
    tolerances : ndarray
        The largest error allowed in each.
    """

    measure: str
    matched: int
    rows: np.ndarray
    errors: np.ndarray
    tolerances: np.ndarray

    @property
    def failed(self) -> np.ndarray:
        """For each of `rows`, whether its error is over its tolerance."""
        return ~(np.isfinite(self.errors) & (self.errors <= self.tolerances))


@dataclass(frozen=True)
class Compared:
    """The rows of one table whose columns were recomputed.

    Attributes
    ----------
    matched : int
        The number of rows from which the sample was drawn.
    rows : ndarray
        The numbers of the sampled rows.
    mismatches : list of Mismatch
        The stored values that differ from the recomputed ones.
    """

    matched: int
    rows: np.ndarray
    mismatches: list[Mismatch]


@dataclass(frozen=True)
class Verification:
    """What `verify` found.

    Attributes
    ----------
    damage : list of str
        A line for each bad file. No row of a damaged catalog is checked.
    tables : dict of str to Measured
        By table, how well the trajectory of each sampled row closes or joins.
    unchecked : dict of str to int
        By table, the number of rows that have no such trajectory.
    columns : dict of str to Compared
        By table, the stored values that differ from the recomputed ones.
    """

    damage: list[str]
    tables: dict[str, Measured]
    unchecked: dict[str, int] = field(default_factory=dict)
    columns: dict[str, Compared] = field(default_factory=dict)

    @property
    def passed(self) -> bool:
        """Whether nothing at all was found wrong."""
        return not (
            self.damage
            or any(table.failed.any() for table in self.tables.values())
            or any(table.mismatches for table in self.columns.values())
        )


@dataclass(frozen=True)
class _Task:
    """Some rows of a table, and the gap allowed in each of those that hold a trajectory."""

    table: str
    rows: np.ndarray
    tolerances: dict[int, float]


#: The gap of each row that holds a trajectory, and the mismatches.
_Findings = tuple[list[float], list[Mismatch]]


def verify(
    catalog: Catalog | Location,
    sample: int | None = 100,
    *,
    table: str | None = None,
    where: str | None = None,
    seed: int = 0,
    workers: int = 1,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> Verification:
    """Check every file of a catalog, then integrate a sample of its rows again and recompute their columns.

    Parameters
    ----------
    catalog : Atlas, str or path-like
        A catalog, or its folder, URL or bundled name.
    sample : int or None, default 100
        The number of random rows to check in each table, or None for all.
    table : str, optional
        The one table to check. Without it, `where` picks the tables whose columns it fits.
    where : str, optional
        A condition that the rows must meet.
    seed : int, default 0
        Another seed draws another sample.
    workers : int, default 1
        More than one starts processes, so a script needs its `if __name__ == "__main__"` guard.
    progress : callable, optional
        Called with the number of rows checked so far, and the number to check.

    Returns
    -------
    Verification
        Its `passed` says whether all is well.
    """
    for name, value, least in (
        ("sample", 1 if sample is None else sample, 1),
        ("seed", seed, 0),
        ("workers", workers, 1),
    ):
        if not isinstance(value, Integral) or value < least:
            raise InputError(f"{name} must be a whole number, {least} or more, not {value!r}")
    opened = catalog if isinstance(catalog, Catalog) else Catalog(catalog)
    checks = {name: check for name, stored in opened.tables.items() if (check := _check_of(stored))}
    names = list(checks)
    if table is not None:
        if isinstance(table, str) and table in opened.tables:
            refuse_unregistered(opened.table(table))
        require_choice("table to verify", table, names)
        names = [table]
    names = _tables_that_fit(opened, names, where)
    if damage := opened.damage():
        return Verification(damage, {})

    wanted = {name: opened.select(name, where).rows for name in names}
    if where and not any(map(len, wanted.values())):
        raise InputError(f"no row meets {where!r}, so there is nothing to verify")
    tables = {}
    columns = {}
    tasks = []
    unchecked = {name: len(rows) for name, rows in wanted.items()}
    for name, rows in wanted.items():
        check = checks[name]
        results = np.intersect1d(rows, opened.select(name, check.where).rows)
        chosen = _sample(results, sample, seed)
        tolerances: dict[int, float] = {}
        if check.gap:
            # These have a sample of their own, since they may be few among the others.
            flyable = np.intersect1d(results, opened.select(name, check.gap.where).rows)
            flown = _sample(flyable, sample, seed)
            allowed = _tolerances(opened, name, flown, check.gap.tolerance)
            tables[name] = Measured(check.gap.name, len(flyable), flown, np.empty(0), allowed)
            unchecked[name] -= len(flyable)
            tolerances = dict(zip(flown.tolist(), allowed.tolist(), strict=True))
            chosen = np.union1d(flown, np.setdiff1d(chosen, flyable))
        columns[name] = Compared(len(results), chosen, [])
        for first in range(0, len(chosen), _TASK_ROWS):
            part = chosen[first : first + _TASK_ROWS]
            own_tolerances = {row: tolerances[row] for row in part.tolist() if row in tolerances}
            tasks.append(_Task(name, part, own_tolerances))

    for task, (errors, mismatches) in zip(tasks, _run_all(opened, tasks, workers, progress), strict=True):
        columns[task.table].mismatches.extend(mismatches)
        if measured := tables.get(task.table):
            tables[task.table] = replace(measured, errors=np.append(measured.errors, errors))
    if table is None and not where:
        unchecked |= {name: opened.count(name) for name in opened.tables if name not in checks}
    return Verification([], tables, {name: count for name, count in unchecked.items() if count}, columns)


def _check_of(table: Table) -> Check | None:
    record = find_record(table)
    return record.check() if record else None


def _tolerances(catalog: Catalog, table: str, rows: np.ndarray, fixed: float | None) -> np.ndarray:
    return np.full(len(rows), fixed) if fixed else catalog.read(table, rows, ["tolerance"])["tolerance"]


def _tables_that_fit(catalog: Catalog, names: list[str], where: str | None) -> list[str]:
    if not where:
        return names
    errors = {}
    for name in names:
        try:
            parse_where(where, catalog.table(name))
        except QueryError as error:
            errors[name] = error
    if names and len(errors) == len(names):
        raise errors[names[-1]]
    return [name for name in names if name not in errors]


def _sample(rows: np.ndarray, size: int | None, seed: int) -> np.ndarray:
    if size is None or size >= len(rows):
        return rows
    return np.sort(np.random.default_rng(seed).choice(rows, size, replace=False))


def _run_all(
    catalog: Catalog, tasks: list[_Task], workers: int, progress: Callable[[int, int], None]
) -> list[_Findings]:
    total = sum(len(task.rows) for task in tasks)
    workers = min(workers, total // _ROWS_PER_WORKER)
    findings = []
    done = 0
    with ExitStack() as cleanup:
        if workers > 1:
            kinds = [spec.get("kind", "") for spec in catalog.attributes.get("models", [])]
            # Plain pickle cannot send the classes of a notebook.
            extensions = cloudpickle.dumps(Extensions.needed_for(kinds, catalog.tables.values()))
            pool = ProcessPoolExecutor(
                workers, get_context("spawn"), _start_worker, (catalog.path, extensions)
            )
            cleanup.callback(pool.shutdown, cancel_futures=True)
            results = pool.map(_run_in_worker, tasks)
        else:
            cleanup.enter_context(threadpool_limits(1))
            results = (_run(catalog, task) for task in tasks)
        for task, result in zip(tasks, results, strict=True):
            findings.append(result)
            done += len(task.rows)
            progress(done, total)
    return findings


_worker_catalog: Catalog


def _start_worker(path: Location, extensions: bytes) -> None:
    global _worker_catalog
    cloudpickle.loads(extensions).install()
    _worker_catalog = Catalog(path)
    threadpool_limits(1)


def _run_in_worker(task: _Task) -> _Findings:
    return _run(_worker_catalog, task)


def _run(catalog: Catalog, task: _Task) -> _Findings:
    check = _check_of(catalog.table(task.table))
    assert check is not None
    specs = catalog.attributes.get("models", [])
    rows = {index: catalog.row(task.table, index) for index in task.rows.tolist()}
    errors: list[float] = []
    mismatches = []
    for model_id, indices in groupby(rows, lambda index: rows[index]["model_id"]):
        if not 0 <= model_id < len(specs):
            raise CatalogError(f"{task.table} refers to model {model_id}, which {catalog.path} does not hold")
        model = build_model(specs[model_id])
        own_rows = {index: rows[index] for index in indices}
        flown = {index: row for index, row in own_rows.items() if index in task.tolerances}
        broken = set()
        if check.gap and flown:
            gaps = _gaps(check.gap, model, flown, catalog.attributes, task.tolerances)
            for index, gap in zip(flown, gaps, strict=True):
                if not (np.isfinite(gap) and gap <= task.tolerances[index]):
                    broken.add(index)
            errors.extend(gaps)
        audits = [
            Audit(catalog, model, index, row, is_continuous=index not in broken)
            for index, row in own_rows.items()
        ]
        # A wrong value may be anything, and what follows from it is then NaN, which agrees with nothing.
        with np.errstate(all="ignore"):
            check.columns(model, audits)
        mismatches += [mismatch for audit in audits for mismatch in audit.mismatches]
    return errors, mismatches


def _gaps(
    gap: Gap,
    model: Model,
    rows: Mapping[int, RowValues],
    attributes: Mapping[str, Any],
    tolerances: dict[int, float],
) -> np.ndarray:
    """The gaps of some rows of one model. One that fails narrowly among the others is integrated again by itself."""
    gaps = gap.measure(model, list(rows.values()), attributes)
    for place, (index, row) in enumerate(rows.items()):
        if len(rows) > 1 and 1 < gaps[place] / tolerances[index] < _SHARED_STEPS:
            (gaps[place],) = gap.measure(model, [row], attributes)
    return gaps
