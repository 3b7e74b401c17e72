"""Copies of a catalog with altered rows, and checksums to fit."""

import numpy as np
from support.catalogs import write_catalog


def with_copies(catalog, path, table, index, changes, repeated=None):
    """The catalog with a copy of one row for each of `changes` at the end of its table, and the copies' numbers.

    A change maps columns to their new values. To save time, the tables that this one does not refer to are left out.
    `repeated` maps other tables to a row that is copied, unchanged, to their ends.
    """

    def batch(name, rows):
        schema = catalog.table(name)
        values = catalog.read(name, rows, [column.name for column in schema.stored_columns])
        ragged = {each.column.name: catalog.parts(name, each, values) for each in schema.ragged}
        starts = {each.start for each in schema.ragged}
        return {key: value for key, value in values.items() if key not in starts} | ragged

    linked = {column.refers_to for column in catalog.table(table).columns}
    kept = [
        name
        for name in catalog.tables
        if name in {table, *linked} or (table, name) == ("fronts", "transfers")
    ]
    batches = [(name, batch(name, np.arange(catalog.count(name)))) for name in kept]
    batches += [(name, batch(name, np.array([number]))) for name, number in (repeated or {}).items()]
    row = batch(table, np.array([index]))
    for change in changes:
        altered = {name: np.array([value], row[name].dtype) for name, value in change.items()}
        batches.append((table, row | altered))
    copy = write_catalog(path, [catalog.table(name) for name in kept], batches, **catalog.attributes)
    return copy, catalog.count(table) + np.arange(len(changes))
