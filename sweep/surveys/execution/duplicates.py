"""Dropping rows that are like earlier ones, in catalog order, so that timing plays no part."""

import numpy as np

from torusweep.catalogs.schema import Rows, Table


class Duplicates:
    def __init__(self) -> None:
        self._first: dict[tuple[str, int], dict[bytes, int]] = {}

    def number(
        self, table: str, model_id: int, keys: np.ndarray, start: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """For each row, its number in the catalog or that of the row that stands for it; and whether it is kept."""
        first = self._first.setdefault((table, model_id), {})
        numbers, kept = np.empty(len(keys), int), np.zeros(len(keys), bool)
        for index, key in enumerate(keys + 0.0):
            numbers[index] = first.setdefault(key.tobytes(), start)
            kept[index] = numbers[index] == start
            start += int(kept[index])
        return numbers, kept


def kept_rows(table: Table, rows: Rows, kept: np.ndarray) -> Rows:
    masks = {ragged.column.name: np.repeat(kept, ragged.lengths(rows)) for ragged in table.ragged}
    return {name: values[masks.get(name, kept)] for name, values in rows.items()}
