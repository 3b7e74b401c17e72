"""One module for each kind of result: its table, its rows, its independent check and its paths.

`verify`, export, the generic plots, the explorer and the commands know no table. They ask `find_record`.
"""

import pkgutil
from collections.abc import Iterator
from importlib import import_module
from types import ModuleType
from typing import Any, TypeVar

from torusweep.catalogs.schema import Table
from torusweep.errors import InputError
from torusweep.records.base import Record
from torusweep.registry import Registry

RecordClass = TypeVar("RecordClass", bound=type[Record[Any]])


def _modules() -> Iterator[ModuleType]:
    return (import_module(f"{__name__}.{found.name}") for found in pkgutil.iter_modules(__path__))


def _built_in() -> dict[str, str]:
    """The place of each record that a module of this package defines, by the name of its table."""
    places = {}
    for module in _modules():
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
    """The record that is registered under this name, or else an `InputError`. For a stored table, use `find_record`."""
    return RECORDS[table]()


def find_record(table: Table) -> Record[Any] | None:
    """The record that describes a stored table, or None for a table that is only columns.

    The name is not enough, since a user's stage may give its own table the name of a record's.
    """
    if table.name not in RECORDS:
        return None
    record = record_of(table.name)
    return None if record.mismatch(table) else record


def require_record(table: Table) -> Record[Any]:
    """The record that describes a stored table, or else an `InputError` that says why there is none."""
    record = find_record(table)
    if record is None:
        refuse_unregistered(table)
        raise InputError(f"a row of {table.name} is only its columns; read them with row or query")
    return record


def refuse_unregistered(table: Table) -> None:
    """Raise an `InputError` for a table from outside torusweep that no record describes, and say how to add one."""
    if table.name in RECORDS:
        record = record_of(table.name)
        if difference := record.mismatch(table):
            raise InputError(
                f"no record is registered for this table {table.name!r}, so a row is no trajectory and has no "
                f"check; it is not the table of {type(record).__name__}, since {difference}"
            )
    elif not _is_built_in(table):
        raise InputError(
            f"no record is registered for the table {table.name!r}, so a row is no trajectory and has no check; "
            f"install the package that offers {table.name!r} in the entry-point group torusweep.records, "
            "or call ts.register_record in this process"
        )


def _is_built_in(table: Table) -> bool:
    """Whether it is one of torusweep's own tables, some of which need no record."""
    members = (member for module in _modules() for member in vars(module).values())
    ours = {(member.name, member.dimension) for member in members if isinstance(member, Table)}
    return (table.name, table.dimension) in ours


def all_records() -> list[Record[Any]]:
    """Every known record, the most prominent first."""
    return sorted(map(record_of, RECORDS.names()), key=lambda record: -record.prominence)
