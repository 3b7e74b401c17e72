"""An independent check of a catalog: its files, then a sample of its rows integrated again by scipy.

To check another table, add to `CHECKS` a function that turns one of its rows into `Arcs`.
"""

from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import groupby
from multiprocessing import get_context
from numbers import Integral
from operator import itemgetter
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from torusweep.catalogs.errors import CatalogError, QueryError
from torusweep.catalogs.reader import Catalog
from torusweep.catalogs.store import Location
from torusweep.catalogs.where import parse_where
from torusweep.errors import InputError, require_choice
from torusweep.models.model import Model
from torusweep.models.registry import build_model
from torusweep.surveys.records import ephemeris_of
from torusweep.surveys.reintegration import Arcs, largest_misses
from torusweep.tori.clock import segment_times, timing

# The defect goes like a sine with one zero in each cell. A solver may put that zero anywhere, even at
# the midpoint; three even probes see at least cos(π/6), or 87%, of the peak wherever it is.
_CELL_FRACTIONS = (1 / 6, 1 / 2, 5 / 6)
_STACK_ARCS = 1024  # more would share steps too widely, and dilute scipy's error norm
_TASK_ROWS = 32
_ROWS_PER_WORKER = 64  # fewer do not repay starting a process


@dataclass(frozen=True)
class Check:
    """`arcs` states what a row claims. The worst miss, called `measure`, must be within its `tolerance`."""

    measure: str
    arcs: Callable[[Model, Mapping[str, Any]], Arcs]
    #: The rows that claim anything.
    where: str | None = None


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
    """`damage` has a line for each bad file. No row of a damaged catalog is integrated."""

    damage: list[str]
    tables: dict[str, Measured]

    @property
    def passed(self) -> bool:
        return not self.damage and not any(table.failed.any() for table in self.tables.values())


def _orbit_arcs(model: Model, row: Mapping[str, Any]) -> Arcs:
    return Arcs(row["state"][None], row["state"][None], row["period"])


def _torus_arcs(model: Model, row: Mapping[str, Any]) -> Arcs:
    """From between the nodes of each curve to the next curve; the last lands on the first, rotated."""
    sizes = np.array([row["n1"], row["n2"]])
    if not len(row["nodes"]):
        return Arcs(row["nodes"], row["nodes"], row["period"])
    curves = row["nodes"].reshape(row["segments"], *sizes, -1)
    rotation = np.array([row["rho1"], row["rho2"] if row["n2"] > 1 else 0.0])
    starts, ends, angles = [], [], []
    for fraction in _CELL_FRACTIONS:
        offset = 2 * np.pi * fraction / sizes
        starts.append(_interpolate(curves, offset))
        angles.append(2 * np.pi * np.indices(sizes.tolist()).reshape(2, -1).T / sizes + offset)
        ends += [starts[-1][1:], _interpolate(curves[:1], offset + rotation)]
    span = row["period"] / len(curves)
    first, last = (np.concatenate(states).reshape(-1, 6) for states in (starts, ends))
    if not row["clock"]:
        return Arcs(first, last, span)
    clock = tuple(row["clock"].split(","))
    when = timing(
        model,
        clock,
        np.array(angles)[:, None, :, : len(clock) - 1],
        segment_times(row["period"], len(curves)),
    )
    return Arcs(first, last, span, when["phases"].reshape(len(first), -1))


def _interpolate(curves: np.ndarray, offset: np.ndarray) -> np.ndarray:
    """The trigonometric interpolants of `curves`, at their grid moved by an angle along each axis."""
    for axis, angle in enumerate(offset, start=1):
        size = curves.shape[axis]
        spectrum = np.fft.rfft(curves.swapaxes(axis, -1)) * np.exp(1j * angle * np.arange(size // 2 + 1))
        curves = np.fft.irfft(spectrum, size).swapaxes(axis, -1)
    return curves


def _connection_arcs(model: Model, row: Mapping[str, Any]) -> Arcs:
    """From each waypoint to the next. The two on the section must be one state, but for a near miss's burn."""
    before, after = np.split(row["waypoints"], 2)
    burn = np.append(np.zeros(3), after[0, 3:] - before[-1, 3:])
    joined = after[0] - row["dv"] * burn / (np.linalg.norm(burn) or 1.0)
    starts, ends = (
        np.vstack([before[:-1], after[:-1], row["state"]]),
        np.vstack([before[1:], after[1:], joined]),
    )
    spans = np.append(
        np.repeat([row["departure_time"], row["arrival_time"]], len(before) - 1) / (len(before) - 1), 0.0
    )
    return Arcs(starts, ends, spans)


def _refined_arcs(model: Model, row: Mapping[str, Any]) -> Arcs:
    times, ends = row["path"][:, 0], row["path"][1:, 1:].copy()
    ends[row["burn_node"] - 1, 3:] -= row["burn"]
    return Arcs(row["path"][:-1, 1:], ends, np.diff(times), dated=(ephemeris_of(row), times[:-1]))


CHECKS = {
    "orbits": Check("closure", _orbit_arcs),
    "tori": Check("invariance defect", _torus_arcs),
    "connections": Check("gap", _connection_arcs),
    "near_misses": Check("gap", _connection_arcs),
    "refined": Check("gap", _refined_arcs, "status == 'found'"),
}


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

    matched = {
        name: np.intersect1d(opened.select(name, where).rows, opened.select(name, CHECKS[name].where).rows)
        for name in names
    }
    if where and not any(map(len, matched.values())):
        raise InputError(f"no row meets {where!r}, so there is nothing to verify")
    chosen = {name: _sample(rows, sample, seed) for name, rows in matched.items()}
    errors = _measure_all(opened, chosen, workers, progress)
    tables = {}
    for name, rows in chosen.items():
        tolerances = opened.read(name, rows, ["tolerance"])["tolerance"]
        tables[name] = Measured(CHECKS[name].measure, len(matched[name]), rows, errors[name], tolerances)
    return Verification([], tables)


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
    return np.concatenate([largest_misses(*stack) for stack in _stacks(catalog, table, rows)])


def _stacks(catalog: Catalog, table: str, rows: np.ndarray) -> Iterator[tuple[Model, list[Arcs]]]:
    """Runs of rows that share a model, to be integrated together."""
    specs = catalog.attributes.get("models", [])
    for model_id, run in groupby((catalog.row(table, index) for index in rows), itemgetter("model_id")):
        if not 0 <= model_id < len(specs):
            raise CatalogError(f"{table} refers to model {model_id}, which {catalog.path} does not hold")
        model, stack = build_model(specs[model_id]), list[Arcs]()
        for row in run:
            arcs = CHECKS[table].arcs(model, row)
            if stack and sum(len(claim.starts) for claim in (*stack, arcs)) > _STACK_ARCS:
                yield model, stack
                stack = []
            stack.append(arcs)
        yield model, stack
