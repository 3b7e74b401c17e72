"""An independent check of a catalog: its files, then the claims of a sample of its rows."""

from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, field
from itertools import groupby
from multiprocessing import get_context
from numbers import Integral
from operator import itemgetter

import numpy as np
from threadpoolctl import threadpool_limits

from torusweep.catalogs.errors import CatalogError, QueryError
from torusweep.catalogs.reader import Catalog
from torusweep.catalogs.store import Location
from torusweep.catalogs.where import parse_where
from torusweep.errors import InputError, require_choice
from torusweep.models.registry import build_model
from torusweep.surveys.claims import CHECKS

_TASK_ROWS = 32
_ROWS_PER_WORKER = 64  # fewer do not repay starting a process


@dataclass(frozen=True)
class Measured:
    """The rows checked in one table. An error is infinite where the row cannot be integrated."""

    measure: str
    matched: int
    rows: np.ndarray
    errors: np.ndarray
    tolerances: np.ndarray

    @property
    def failed(self) -> np.ndarray:
        """A mask over `rows`."""
        return ~(np.isfinite(self.errors) & (self.errors <= self.tolerances))


@dataclass(frozen=True)
class Verification:
    """`damage` has a line for each bad file. No row of a damaged catalog is integrated.

    `unchecked` counts, by table, the rows that no check applies to.
    """

    damage: list[str]
    tables: dict[str, Measured]
    unchecked: dict[str, int] = field(default_factory=dict)

    @property
    def passed(self) -> bool:
        return not self.damage and not any(table.failed.any() for table in self.tables.values())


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
    """Check every file, then `sample` random rows of each table, or all of them if it is None.

    Without `table`, `where` picks the tables whose columns it fits. More than one of `workers` starts
    processes, so a script needs its `if __name__ == "__main__"` guard.
    """
    for name, value, least in (
        ("sample", 1 if sample is None else sample, 1),
        ("seed", seed, 0),
        ("workers", workers, 1),
    ):
        if not isinstance(value, Integral) or value < least:
            raise InputError(f"{name} must be a whole number, {least} or more, not {value!r}")
    opened = catalog if isinstance(catalog, Catalog) else Catalog(catalog)
    names = [name for name in CHECKS if name in opened.tables]
    if table is not None:
        require_choice("table to verify", table, names)
        names = [table]
    names = _tables_that_fit(opened, names, where)
    if damage := opened.damage():
        return Verification(damage, {})

    wanted = {name: opened.select(name, where).rows for name in names}
    matched = {
        name: np.intersect1d(rows, opened.select(name, CHECKS[name].where).rows)
        for name, rows in wanted.items()
    }
    if where and not any(map(len, wanted.values())):
        raise InputError(f"no row meets {where!r}, so there is nothing to verify")
    chosen = {name: _sample(rows, sample, seed) for name, rows in matched.items()}
    errors = _measure_all(opened, chosen, workers, progress)
    tables = {}
    for name, rows in chosen.items():
        check = CHECKS[name]
        tolerances = (
            np.full(len(rows), check.tolerance)
            if check.tolerance
            else opened.read(name, rows, ["tolerance"])["tolerance"]
        )
        tables[name] = Measured(check.measure, len(matched[name]), rows, errors[name], tolerances)
    unchecked = {name: len(wanted[name]) - len(matched[name]) for name in names}
    if table is None and not where:
        unchecked |= {name: opened.count(name) for name in opened.tables if name not in CHECKS}
    return Verification([], tables, {name: count for name, count in unchecked.items() if count})


def _tables_that_fit(catalog: Catalog, names: list[str], where: str | None) -> list[str]:
    if not where:
        return names
    refusals = {}
    for name in names:
        try:
            parse_where(where, catalog.table(name))
        except QueryError as error:
            refusals[name] = error
    if names and len(refusals) == len(names):
        raise refusals[names[-1]]
    return [name for name in names if name not in refusals]


def _sample(rows: np.ndarray, size: int | None, seed: int) -> np.ndarray:
    if size is None or size >= len(rows):
        return rows
    return np.sort(np.random.default_rng(seed).choice(rows, size, replace=False))


def _measure_all(
    catalog: Catalog, chosen: dict[str, np.ndarray], workers: int, progress: Callable[[int, int], None]
) -> dict[str, np.ndarray]:
    tasks = [
        (name, rows[i : i + _TASK_ROWS])
        for name, rows in chosen.items()
        for i in range(0, len(rows), _TASK_ROWS)
    ]
    total = sum(map(len, chosen.values()))
    workers = min(workers, total // _ROWS_PER_WORKER)
    parts, done = {name: [np.empty(0)] for name in chosen}, 0
    with ExitStack() as cleanup:
        if workers > 1:
            pool = ProcessPoolExecutor(workers, get_context("spawn"), _start_worker, (catalog.path,))
            cleanup.callback(pool.shutdown, cancel_futures=True)
            results = pool.map(_measure_in_worker, tasks)
        else:
            cleanup.enter_context(threadpool_limits(1))
            results = (_measure(catalog, *task) for task in tasks)
        for (name, rows), errors in zip(tasks, results, strict=True):
            parts[name].append(errors)
            done += len(rows)
            progress(done, total)
    return {name: np.concatenate(errors) for name, errors in parts.items()}


_worker_catalog: Catalog


def _start_worker(path: Location) -> None:
    global _worker_catalog
    _worker_catalog = Catalog(path)
    threadpool_limits(1)


def _measure_in_worker(task: tuple[str, np.ndarray]) -> np.ndarray:
    return _measure(_worker_catalog, *task)


def _measure(catalog: Catalog, table: str, rows: np.ndarray) -> np.ndarray:
    specs, misses = catalog.attributes.get("models", []), []
    for model_id, run in groupby((catalog.row(table, index) for index in rows), itemgetter("model_id")):
        if not 0 <= model_id < len(specs):
            raise CatalogError(f"{table} refers to model {model_id}, which {catalog.path} does not hold")
        misses.append(CHECKS[table].misses(build_model(specs[model_id]), list(run), catalog.attributes))
    return np.concatenate(misses)
