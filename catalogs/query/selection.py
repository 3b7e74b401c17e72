"""Which rows a query returns, and in what order. Works block by block, holding no whole column."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Integral

import numpy as np

from torusweep.catalogs.errors import QueryError
from torusweep.catalogs.query.where import MAX_LENGTH, TEXT, Expression, parse_expression, parse_where
from torusweep.catalogs.schema import NAME_PATTERN, Rows, Table
from torusweep.catalogs.storage.arrays import CHUNK_VALUES

#: Names in a sequence, or in one string with commas between them.
Names = str | Sequence[str]


@dataclass(frozen=True)
class Selection:
    rows: np.ndarray  # row numbers, sorted and cut to the limit
    matched: int  # before the limit
    columns: tuple[str, ...]  # those that the filter and the sort read


def split_names(names: Names) -> list[str]:
    if isinstance(names, str) and len(names) > MAX_LENGTH:
        raise QueryError(f"a list of columns is longer than the limit of {MAX_LENGTH:,} characters")
    parts = re.split(r",(?![^\[(]*[\])])", names) if isinstance(names, str) else names
    return [name for name in (str(part).strip() for part in parts) if name]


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
    condition = None if where is None or not str(where).strip() else parse_where(where, table)
    keys = [_SortKey.parse(text, table) for text in split_names(sort or ())]
    expressions = [key.expression for key in keys]
    filtered = condition.columns if condition else ()
    sorted_by = [name for expression in expressions for name in expression.columns]

    kept, matched = [[np.empty(0, np.int64)] * (1 + len(keys))], 0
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
    return Selection(_first(kept, keys, limit)[0], matched, tuple(dict.fromkeys([*filtered, *sorted_by])))


@dataclass(frozen=True)
class _SortKey:
    expression: Expression
    descending: bool

    @classmethod
    def parse(cls, text: str, table: Table) -> "_SortKey":
        # Before anything longer than a column, the minus sign is arithmetic, with the same effect.
        descending = bool(re.fullmatch(rf"-\s*{NAME_PATTERN}", text))
        return cls(parse_expression(f" {text[1:]}" if descending else text, table, "sort"), descending)

    def values(self, block: Rows, mask: np.ndarray, texts: dict[str, str]) -> np.ndarray:
        values = self.expression(block)[mask]
        if self.expression.kind == TEXT:  # equal texts share one object, to save memory
            return np.fromiter(map(texts.setdefault, values, values), object, len(values))
        return values

    def ranks(self, values: np.ndarray) -> np.ndarray:
        """Numbers that ascend in the order asked for. NaN stays NaN, which sorts last."""
        if self.expression.kind == TEXT:
            rank = {text: place for place, text in enumerate(sorted(set(values)))}
            values = np.fromiter(map(rank.__getitem__, values), float, len(values))
        return -values.astype(float, copy=False) if self.descending else values


def _first(parts: list[list[np.ndarray]], keys: list[_SortKey], limit: int | None) -> list[np.ndarray]:
    """The first `limit` entries of `parts`, each of which holds row numbers and then the keys."""
    joined = [np.concatenate(pieces) for pieces in zip(*parts, strict=True)]
    parts.clear()
    if not keys:
        return [joined[0][:limit]]
    ranks = [key.ranks(values) for key, values in zip(keys, joined[1:], strict=True)]
    if limit and limit < len(joined[0]):  # only rows that reach the last place on the first key can win
        contenders = ~(ranks[0] > np.partition(ranks[0], limit - 1)[limit - 1])
        joined, ranks = ([values[contenders] for values in arrays] for arrays in (joined, ranks))
    order = np.lexsort(ranks[::-1])[:limit]
    return [values[order] for values in joined]
