"""How the tori of a catalog were reached: the tables `branches`, of continuation, and `cells`, of a grid."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from torusweep.catalogs.schema import Column, Rows, Table
from torusweep.records.columns import count, one_row, quantity_columns, reference, text
from torusweep.records.family import END_COLUMNS
from torusweep.records.torus import HOLD_COLUMN, MODE_COLUMN, ORBIT_ID_COLUMN, TORI, TorusRecord

if TYPE_CHECKING:
    from torusweep.catalogs.reader import Catalog
    from torusweep.models.model import Model
    from torusweep.numerics.problem import Termination, TerminationReason
    from torusweep.surveys.sources import SourceRow
    from torusweep.tori.branch import Branch
    from torusweep.tori.torus import Torus

BRANCHES = Table(
    "branches",
    "branch",
    (
        ORBIT_ID_COLUMN,
        reference("parent_torus_id", "tori", "row of the torus that the branch starts from"),
        MODE_COLUMN,
        HOLD_COLUMN,
        Column("slope", "dω1/dω0 along a straight branch"),
        text("strategy", "the strategy that spawned it from the end of another"),
        count("members", "number of tori stored"),
        count("duplicates", "number of tori dropped as near-duplicates"),
        count("transitions", "number of changes between elliptic and hyperbolic"),
        count("hops", "number of resonance gaps crossed"),
        *END_COLUMNS,
    ),
    summary=("orbit_id", "mode", "hold", "members", "end_reason", "end_detail"),
)

CELLS = Table(
    "cells",
    "cell",
    (
        *quantity_columns("cell", "omega0", "omega1"),
        Column("spacing", "side of the cell"),
        reference("torus_id", "tori", "row of the torus found"),
        text("status", "found, or why not"),
        text("detail", "why not, in full"),
    ),
)


def parent_link(row: SourceRow) -> dict[str, SourceRow]:
    """The link of a task whose branch starts from this row of `orbits` or of `tori`."""
    column = next(column.name for column in BRANCHES.columns if column.refers_to == row.table.name)
    return {column: row}


def empty_branch(reason: TerminationReason, detail: str) -> Branch:
    """A branch with no tori, whose row says why."""
    from torusweep.numerics.problem import Termination
    from torusweep.tori.branch import Branch

    return Branch([], Termination(reason, detail), hops=0)


def branch_rows(
    model: Model, branch: Branch, *, tolerance: float, continued: bool = True, **labels: Any
) -> dict[str, Rows]:
    """Turn a branch into its one row of `branches`, and its rows of `tori`.

    Parameters
    ----------
    model : Model
        The model of the survey.
    branch : Branch
        The tori to store, and why there are no more.
    tolerance : float
        The largest invariance error that was allowed, nondimensional.
    continued : bool, default True
        False for a torus that was asked for by itself. Its counts of gaps and of transitions are then missing.
    **labels
        Further columns of `branches`, such as `hold`. The tori repeat those that their table has too.

    Returns
    -------
    dict of str to dict
        The rows, by table.
    """
    summary = labels | {
        "members": len(branch),
        "duplicates": 0,
        "end_reason": branch.end.reason,
        "end_detail": branch.end.detail,
    }
    shared = {name: value for name, value in labels.items() if name in TORI.by_name}
    tori = TorusRecord().to_rows(model, branch, branch_id=0, tolerance=tolerance, **shared)
    if continued:
        summary["hops"] = branch.gaps_crossed
        summary["transitions"] = len(branch.transitions)
        tori["transition"] = np.isin(np.arange(len(branch)), branch.transitions)
    return {BRANCHES.name: one_row(summary), TORI.name: tori}


def cell_rows(centres: np.ndarray, spacing: float, outcomes: Sequence[Torus | Termination]) -> Rows:
    """Turn what was found in some cells of a grid into rows of `cells`. The tori are numbered in their order.

    `centres` has a row (omega0, omega1) for each outcome.
    """
    from torusweep.numerics.problem import Termination

    failures = [outcome if isinstance(outcome, Termination) else None for outcome in outcomes]
    found = np.array([failure is None for failure in failures], bool)
    return {
        "omega0": centres[:, 0],
        "omega1": centres[:, 1],
        "spacing": np.full(len(found), spacing),
        "torus_id": np.where(found, np.cumsum(found) - 1, -1),
        "status": np.array(["found" if failure is None else failure.reason for failure in failures], str),
        "detail": np.array(["" if failure is None else failure.detail for failure in failures], str),
    }


def summarize_branches(catalog: Catalog, stage: str) -> Iterator[str]:
    """Say why the branches of a stage ended, and how many of their tori were dropped, in lines of a summary."""
    selected = catalog.select(BRANCHES.name, f"stage == {stage!r}").rows
    rows = catalog.read(BRANCHES.name, selected, ["end_reason", "duplicates"])
    if len(selected):
        yield f"branches ended by {_tally(rows['end_reason'])}"
    if dropped := rows["duplicates"].sum():
        yield f"{dropped:,} near-duplicates dropped"


def summarize_cells(catalog: Catalog, stage: str) -> Iterator[str]:
    """Say what became of the cells of a stage, in lines of a summary."""
    selected = catalog.select(CELLS.name, f"stage == {stage!r}").rows
    if len(selected):
        yield f"cells: {_tally(catalog.read(CELLS.name, selected, ['status'])['status'])}"


def _tally(words: np.ndarray) -> str:
    return ", ".join(f"{word} ({times:,})" for word, times in Counter(words).most_common())
