"""Which rows a query returns, and in what order. Works block by block, holding no whole column."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from numbers import Integral

import numpy as np

from torusweep.catalogs.errors import QueryError
from torusweep.catalogs.query.where import MAX_LENGTH, TEXT, Expression, parse_expression, parse_where
from torusweep.catalogs.schema import NAME_PATTERN, Rows, Table
from torusweep.catalogs.storage.arrays import CHUNK_VALUES

#: Names in a sequence, or in one string with commas between them.
Names = str | Sequence[str]

#: A comma that lies outside brackets, unlike that of `monodromy[0, 1]`.
_LIST_COMMA = re.compile(r",(?![^\[(]*[\])])")


@dataclass(frozen=True)
class Selection:
    """The rows of a table that a query picks, as `Catalog.select` returns them.

    Attributes
    ----------
    rows : ndarray of int
        The row numbers, sorted and cut to the limit.
    matched : int
        How many rows met the condition, before the limit.
    columns : tuple of str
        The columns that the condition and the sort keys read.
    """

    rows: np.ndarray
    matched: int
    columns: tuple[str, ...]


def split_names(names: Names) -> list[str]:
    """List the names or expressions in a sequence, or in one string with commas between them."""
    if isinstance(names, str):
        if len(names) > MAX_LENGTH:
            raise QueryError(f"a list of columns is longer than the limit of {MAX_LENGTH:,} characters")
        names = _LIST_COMMA.split(names)
    elif not isinstance(names, Iterable):
        raise QueryError(f"expected the names of columns, not {names!r}")
    stripped = (str(name).strip() for name in names)
    return [name for name in stripped if name]


def select(
    table: Table,
    count: int,
    read: Callable[[str, int, int], np.ndarray],
    where: str | None,
    sort: Names | None,
    limit: int | None,
) -> Selection:
    """Filter and sort `count` rows, whose values `read(column, start, stop)` gives."""
    if limit is not None and (not isinstance(limit, Integral) or limit < 0):
        raise QueryError(f"limit must be a whole number, 0 or more, not {limit!r}")
    condition = None
    if where is not None and str(where).strip():
        condition = parse_where(where, table)
    keys = [_SortKey.parse(text, table) for text in split_names(sort or ())]
    filtered = condition.columns if condition else ()
    sorted_by = [name for key in keys for name in key.expression.columns]

    # Each part that is kept holds row numbers, and then the values of each key.
    kept = [[np.empty(0, np.int64)] * (1 + len(keys))]
    matched = 0
    texts: dict[str, str] = {}
    for start in range(0, count, CHUNK_VALUES):
        stop = min(start + CHUNK_VALUES, count)
        block: Rows = {table.dimension: np.arange(start, stop)}
        block |= {name: read(name, start, stop) for name in filtered if name not in block}
        mask = condition(block) if condition else np.ones(stop - start, bool)
        found = int(np.count_nonzero(mask))
        if found and (keys or limit is None or matched < limit):
            block |= {name: read(name, start, stop) for name in sorted_by if name not in block}
            kept.append([block[table.dimension][mask], *(key.values(block, mask, texts) for key in keys)])
            if limit is not None and sum(len(part[0]) for part in kept) > 2 * limit:
                kept = [_first(kept, keys, limit)]
                texts.clear()
        matched += found
    rows = _first(kept, keys, limit)[0]
    columns_read = tuple(dict.fromkeys([*filtered, *sorted_by]))
    return Selection(rows, matched, columns_read)


@dataclass(frozen=True)
class _SortKey:
    expression: Expression
    descending: bool

    @classmethod
    def parse(cls, text: str, table: Table) -> "_SortKey":
        """Read one key, such as `period` or `-period`."""
        # Before anything longer than a column, the minus sign is arithmetic, with the same effect.
        descending = bool(re.fullmatch(rf"-\s*{NAME_PATTERN}", text))
        if descending:
            text = f" {text[1:]}"  # the space keeps the positions that an error gives
        return cls(parse_expression(text, table, "sort"), descending)

    def values(self, block: Rows, mask: np.ndarray, texts: dict[str, str]) -> np.ndarray:
        """Evaluate the key on the rows of a block that `mask` picks."""
        values = self.expression(block)[mask]
        if self.expression.kind == TEXT:  # equal texts share one object, to save memory
            return np.fromiter(map(texts.setdefault, values, values), object, len(values))
        return values

    def ranks(self, values: np.ndarray) -> np.ndarray:
        """Turn the key's values into numbers that ascend in the order asked for. NaN stays, and sorts last."""
        if self.expression.kind == TEXT:
            rank = {text: place for place, text in enumerate(sorted(set(values)))}
            values = np.fromiter(map(rank.__getitem__, values), float, len(values))
        return -values.astype(float, copy=False) if self.descending else values


def _first(parts: list[list[np.ndarray]], keys: list[_SortKey], limit: int | None) -> list[np.ndarray]:
    """Join and sort the parts, each of which holds row numbers and then the keys, and keep the first `limit`."""
    joined = [np.concatenate(pieces) for pieces in zip(*parts, strict=True)]
    parts.clear()
    if not keys:
        return [joined[0][:limit]]
    ranks = [key.ranks(values) for key, values in zip(keys, joined[1:], strict=True)]
    if limit and limit < len(joined[0]):  # only rows that reach the last place on the first key can win
        contenders = ~(ranks[0] > np.partition(ranks[0], limit - 1)[limit - 1])
        joined = [values[contenders] for values in joined]
        ranks = [values[contenders] for values in ranks]
    order = np.lexsort(ranks[::-1])[:limit]
    return [values[order] for values in joined]
