"""Dropping rows that are like earlier ones, in catalog order, so that timing plays no part."""

import numpy as np

from torusweep.catalogs.schema import Rows, Table


class Duplicates:
    """A register of the first row with each deduplication key, by table and model."""

    def __init__(self) -> None:
        self._first: dict[tuple[str, int], dict[bytes, int]] = {}

    def number(
        self, table: str, model_id: int, keys: np.ndarray, start: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Number the rows of one task, from `start` on.

        Returns each row's number in the catalog, or that of the row which stands for it; and whether it is kept.
        """
        first = self._first.setdefault((table, model_id), {})
        numbers = np.empty(len(keys), int)
        kept = np.zeros(len(keys), bool)
        next_number = start
        for index, key in enumerate(keys + 0.0):  # adding zero makes -0.0 equal to 0.0 in bytes too
            numbers[index] = first.setdefault(key.tobytes(), next_number)
            if numbers[index] == next_number:
                kept[index] = True
                next_number += 1
        return numbers, kept


def kept_rows(table: Table, rows: Rows, kept: np.ndarray) -> Rows:
    """Take the rows that a mask keeps, with their parts of any ragged arrays."""
    masks = {ragged.column.name: np.repeat(kept, ragged.lengths(rows)) for ragged in table.ragged}
    return {name: values[masks.get(name, kept)] for name, values in rows.items()}
