"""What several commands say about a finished catalog, and about the tasks that failed."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from torusweep.catalogs.reader import Catalog

#: Only the commonest reasons for failure are printed, each cut to this many characters. The log has them all.
MAX_REASONS = 5
MAX_REASON_LENGTH = 200


def failures_table() -> str:
    """Give the name of the table in which a catalog records its failed tasks."""
    from torusweep.records.failures import FAILURES

    return FAILURES.name


def failure_count(catalog: Catalog) -> int:
    """Count the failed tasks that a catalog records."""
    table = failures_table()
    return catalog.count(table) if table in catalog.tables else 0


def holdings(catalog: Catalog) -> str:
    """List the tables of results, each with its number of rows."""
    names = [name for name in catalog.tables if name != failures_table()]
    return ", ".join(f"{name} ({catalog.count(name):,})" for name in names)
