"""Which rows of several catalogs are the same, and where each goes when they are merged."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from torusweep.catalogs import fingerprints
from torusweep.catalogs.errors import CatalogError
from torusweep.catalogs.reader import Catalog
from torusweep.catalogs.schema import Rows, Table
from torusweep.catalogs.union import converted
from torusweep.records import all_records
from torusweep.records.failures import FAILURES

# These say how a row came about, not what it is.
_INCIDENTAL = {"stage", "origin_id"}
_INCIDENTAL_IN_FAILURES = {"links", "reason"}
# The rows, and the entries of ragged arrays, that are read at once. They bound the memory of a merge.
_BLOCK_ROWS = 2**15
_BLOCK_ENTRIES = 2**19


@dataclass(eq=False)
class CatalogRows:
    """One input, read in the types of the united `tables`.

    `ids` renumbers the columns that index a root attribute. By table, `places` has the merged number of
    each row, and `kept` marks the rows that are written from this input.
    """

    catalog: Catalog
    tables: dict[str, Table]
    ids: dict[str, np.ndarray]
    places: dict[str, np.ndarray] = field(default_factory=dict)
    kept: dict[str, np.ndarray] = field(default_factory=dict)

    def place(self, table: str, places: np.ndarray, kept: np.ndarray) -> None:
        """Record the merged number of each row of a table, and which rows are written from this input."""
        self.places[table] = places
        self.kept[table] = kept

    def names(self, table: str) -> list[str]:
        """The columns and ragged arrays that it holds, without their starts."""
        schema = self.catalog.table(table)
        starts = {ragged.start for ragged in schema.ragged}
        columns = (*schema.columns, *(ragged.column for ragged in schema.ragged))
        return [column.name for column in columns if column.name not in starts]

    def read(self, table: str, rows: np.ndarray, names: Sequence[str]) -> Rows:
        """Some columns and ragged arrays of some rows, in the united types and with `ids` renumbered."""
        ragged = [r for r in self.catalog.table(table).ragged if r.column.name in names]
        values = {r.column.name: self.catalog.parts(table, r, self._layout(table, rows)) for r in ragged}
        for name, stored in self.catalog.read(table, rows, [n for n in names if n not in values]).items():
            column = self.tables[table].column(name)
            if name in self.ids:
                stored = look_up(self.ids[name], self._checked(table, name, stored, len(self.ids[name])))
            elif column.refers_to:
                count = self.catalog.count(column.refers_to) if column.refers_to in self.catalog.tables else 0
                self._checked(table, name, stored, count)
            values[name] = converted(stored, column)
        return values

    def column(self, table: str, name: str) -> np.ndarray:
        """One whole column."""
        return self.read(table, np.arange(self.catalog.count(table)), [name])[name]

    def blocks(self, table: str, rows: np.ndarray) -> Iterator[np.ndarray]:
        """`rows` in pieces that fit in memory, ragged arrays included."""
        for start in range(0, len(rows), _BLOCK_ROWS):
            block = rows[start : start + _BLOCK_ROWS]
            layout = self._layout(table, block)
            sizes = np.zeros(len(block), np.int64)
            for ragged in self.catalog.table(table).ragged:
                sizes += ragged.lengths(layout)
            pieces = np.cumsum(sizes) // _BLOCK_ENTRIES
            yield from np.split(block, np.flatnonzero(np.diff(pieces)) + 1)

    def _layout(self, table: str, rows: np.ndarray) -> Rows:
        names = [name for r in self.catalog.table(table).ragged for name in (r.start, *r.count)]
        return self.catalog.read(table, rows, names)

    def _checked(self, table: str, name: str, numbers: np.ndarray, count: int) -> np.ndarray:
        if (largest := numbers.max(initial=-1)) >= count:
            raise CatalogError(f"{table}.{name} refers to {largest}, which {self.catalog.path} does not hold")
        return numbers


def look_up(table: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    """Give `table[numbers]`, except that -1 stays -1."""
    found = np.full(numbers.shape, -1, np.int64)
    found[numbers >= 0] = table[numbers[numbers >= 0]]
    return found


def _group_columns() -> dict[str, str]:
    """By table, the column that names the group of a row. The group counts its rows in `members`."""
    return {record.table.name: record.group_column for record in all_records() if record.group_column}


class _Identities:
    """A row is known by its values, those of the rows that it came from, and those of its members.

    Its own group is left out, so that a torus is the same in a short branch and in a longer one.
    """

    def __init__(self) -> None:
        self._group_columns = _group_columns()
        self._values: dict[tuple[CatalogRows, str, tuple[str, ...]], np.ndarray] = {}
        self._indexes: dict[tuple[object, ...], fingerprints.Index] = {}

    def index(self, source: CatalogRows, other: CatalogRows, table: str) -> fingerprints.Index:
        """The rows of `source`, by what both inputs record."""
        shared = {
            name: tuple(sorted(set(source.names(name)) & set(other.names(name))))
            for name in source.catalog.tables
            if name in other.catalog.tables
        }
        key = (source, table, *shared.items())
        if key not in self._indexes:
            self._indexes[key] = fingerprints.Index(self._fingerprints(source, table, shared))
            source.catalog.drop_caches()
        return self._indexes[key]

    def _fingerprints(
        self, source: CatalogRows, table: str, shared: dict[str, tuple[str, ...]]
    ) -> np.ndarray:
        prints = self._of_values(source, table, shared[table]).copy()
        own_group = self._group_columns.get(table)
        for column in source.tables[table].columns:
            target = column.refers_to or ""
            if target in shared and column.name in shared[table] and column.name != own_group:
                targets = self._of_values(source, target, shared[target])
                numbers = source.column(table, column.name)
                for index in np.ndindex(column.shape):
                    part = numbers[:, *index]
                    prints[part >= 0] += fingerprints.salted(
                        targets[part[part >= 0]], f"{column.name}{index}"
                    )
        for member, name in self._group_columns.items():
            if name in shared.get(member, ()) and source.tables[member].column(name).refers_to == table:
                groups = source.column(member, name)
                members = self._of_values(source, member, shared[member])[groups >= 0]
                np.add.at(prints, groups[groups >= 0], fingerprints.salted(members, member))
        return prints

    def _of_values(self, source: CatalogRows, table: str, names: tuple[str, ...]) -> np.ndarray:
        if (source, table, names) not in self._values:
            schema = source.tables[table]
            ignored = _INCIDENTAL | {column.name for column in schema.columns if column.refers_to}
            if table == FAILURES.name:
                ignored |= _INCIDENTAL_IN_FAILURES
            ragged = {array.column.name: array for array in schema.ragged}
            prints = np.zeros((source.catalog.count(table), 2), np.uint64)
            for rows in source.blocks(table, np.arange(len(prints))):
                block = source.read(table, rows, [name for name in names if name not in ignored])
                prints[rows] = sum(
                    fingerprints.of_ragged(values, ragged[name].lengths(block), name)
                    if name in ragged
                    else fingerprints.of_values(values, name)
                    for name, values in block.items()
                )
            self._values[source, table, names] = prints
        return self._values[source, table, names]


def place_rows(sources: Sequence[CatalogRows]) -> dict[str, int]:
    """Give every row its number in the merged catalog, keeping the first copy of each. Returns each table's size."""
    identities = _Identities()
    sizes = {}
    for table in sources[0].tables:
        holders = [source for source in sources if table in source.catalog.tables]
        size = 0
        for position, source in enumerate(holders):
            places = np.full(source.catalog.count(table), -1)
            for earlier in reversed(holders[:position]):
                index = identities.index(source, earlier, table)
                here, there = index.matches(identities.index(earlier, source, table))
                places[here] = earlier.places[table][there]
            kept = places < 0
            places[kept] = size + np.arange(kept.sum())
            source.place(table, places, kept)
            size += int(kept.sum())
        sizes[table] = size
    return sizes


def regroup(sources: Sequence[CatalogRows], sizes: dict[str, int]) -> dict[tuple[str, str], np.ndarray]:
    """Give each shared row to the largest group that holds it, and drop the groups that this empties.

    Returns the merged columns that change, by table and name.
    """
    changed = {}
    for table, column in _group_columns().items():
        holders = [source for source in sources if table in source.places and column in source.names(table)]
        group_table = holders[0].tables[table].column(column).refers_to if holders else None
        holders = [source for source in holders if group_table in source.places]
        if group_table is None or not holders or not sizes[group_table]:
            continue
        group_count = sizes[group_table]
        # For each input, the merged numbers of its rows, and those of the groups in which it has them.
        memberships = [
            (source.places[table], look_up(source.places[group_table], source.column(table, column)))
            for source in holders
        ]
        sizes_before = np.max([_counts(groups, group_count) for _, groups in memberships], axis=0)
        owners = np.full(sizes[table], -1)
        for rows, groups in memberships:
            is_larger = look_up(sizes_before, groups) > look_up(sizes_before, owners[rows])
            owners[rows[is_larger]] = groups[is_larger]
        sizes_after = _counts(owners, group_count)
        stays = (sizes_after > 0) | (sizes_before == 0)

        successors = np.arange(group_count)
        for rows, groups in memberships:
            is_emptied = (groups >= 0) & ~stays[groups]
            successors[groups[is_emptied]] = owners[rows[is_emptied]]
        new_numbers = (np.cumsum(stays) - 1)[successors]
        members = np.full(group_count, -1)
        for source in sources:
            if group_table not in source.places:
                continue
            places = source.places[group_table]
            if "members" in source.names(group_table):
                members[places] = source.column(group_table, "members")
            source.place(group_table, new_numbers[places], source.kept[group_table] & stays[places])
        changed[table, column] = look_up(new_numbers, owners)
        changed[group_table, "members"] = np.where(sizes_after == sizes_before, members, sizes_after)[stays]
        sizes[group_table] = int(stays.sum())
    return changed


def _counts(groups: np.ndarray, size: int) -> np.ndarray:
    return np.bincount(groups[groups >= 0], minlength=size)
