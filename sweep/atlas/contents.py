"""How many results a catalog holds, and how many failed tasks."""

from typing import NamedTuple

from torusweep.catalogs.reader import Catalog
from torusweep.records.failures import FAILURES


class FailedTasks(NamedTuple):
    """The number of tasks that gave no result, and the name of the table that lists them."""

    number: int
    table: str


def failed_tasks(catalog: Catalog) -> FailedTasks:
    """Count the failed tasks that a catalog records."""
    number = catalog.count(FAILURES.name) if FAILURES.name in catalog.tables else 0
    return FailedTasks(number, FAILURES.name)


def result_counts(catalog: Catalog) -> dict[str, int]:
    """Count the rows of each table of results."""
    return {name: catalog.count(name) for name in catalog.tables if name != FAILURES.name}
