"""One module for each kind of result: its table, its rows, its independent check and its paths.

`verify`, export, the generic plots, the explorer and the commands know no table. They ask `record_of`.
"""

import pkgutil
from importlib import import_module
from typing import Any, TypeVar

from torusweep.catalogs.schema import Table
from torusweep.errors import InputError
from torusweep.records.base import Record
from torusweep.registry import Registry

RecordClass = TypeVar("RecordClass", bound=type[Record[Any]])


def _built_in() -> dict[str, str]:
    """The place of each record that a module of this package defines, by the name of its table."""
    places = {}
    for found in pkgutil.iter_modules(__path__):
        module = import_module(f"{__name__}.{found.name}")
        for name, member in vars(module).items():
            if _is_record(member) and member.__module__ == module.__name__:
                places[member.table.name] = f"{module.__name__}:{name}"
    return places


def _is_record(candidate: object) -> bool:
    is_subclass = isinstance(candidate, type) and issubclass(candidate, Record)
    return is_subclass and isinstance(getattr(candidate, "table", None), Table)


RECORDS: Registry[type[Record[Any]]] = Registry("table of results", "torusweep.records", _built_in)


def register_record(record: RecordClass) -> RecordClass:
    """Make a kind of result from outside torusweep known in this process.

    An installed package can offer it as an entry point instead, in the group ``torusweep.records`` and under
    the name of its table. The ``torusweep`` command then knows it too.

    Parameters
    ----------
    record : type
        A subclass of `Record`.

    Returns
    -------
    type
        The same class, so that this can be a decorator.
    """
    if not _is_record(record):
        raise InputError(f"register_record takes a subclass of Record with a table, not {record!r}")
    RECORDS.register(record.table.name, record)
    return record


def record_of(table: str) -> Record[Any]:
    """The record of the table with this name, or else an `InputError`."""
    return RECORDS[table]()


def find_record(table: str) -> Record[Any] | None:
    """The record of the table with this name, or None for a table that is only columns."""
    return record_of(table) if table in RECORDS else None


def require_record(table: str) -> Record[Any]:
    """The record of a table that a catalog holds, or else an `InputError` that says how to make it known."""
    record = find_record(table)
    if record is None:
        raise InputError(
            f"no record is known for the table {table!r}, so its rows are only columns; "
            "if it has one of your own, call register_record first"
        )
    return record


def all_records() -> list[Record[Any]]:
    """Every known record, the most prominent first."""
    return sorted(map(record_of, RECORDS.names()), key=lambda record: -record.prominence)
