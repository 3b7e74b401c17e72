"""The columns that depend on other rows of `tori`, kept in step while a catalog is measured again."""

from collections import Counter, defaultdict

import numpy as np

from torusweep.catalogs.schema import Rows, Table
from torusweep.quantities.connections import ENDS
from torusweep.records import find_record
from torusweep.records.branch import BRANCHES
from torusweep.records.torus import TORI
from torusweep.tori.analysis.classes import TransitionFinder


class RepeatedColumns:
    """A torus's flag of transition, a branch's count of them, and the amplitudes of a connection's two tori.

    It must see the rows of each table in order, and all of `tori` before the tables that repeat its columns.
    """

    def __init__(self) -> None:
        self._amplitude_blocks = [np.empty(0)]
        self._transitions_by_branch: Counter[int] = Counter()
        self._finders: defaultdict[int, TransitionFinder] = defaultdict(TransitionFinder)
        self._branches_seen = 0

    def update(self, table: Table, rows: Rows) -> Rows:
        """Take in the next rows of a table, and return those of its columns that follow from other rows."""
        if table.name == TORI.name and find_record(table):
            self._amplitude_blocks.append(rows["amplitude1_km"])
            return {"transition": self._flag_transitions(rows)}
        if table.name == BRANCHES.name and "transitions" in rows:
            first = self._branches_seen
            self._branches_seen += len(rows["transitions"])
            counts = [self._transitions_by_branch[branch] for branch in range(first, self._branches_seen)]
            return {"transitions": np.array(counts)}
        return self._amplitudes_of_ends(rows)

    def _flag_transitions(self, tori: Rows) -> np.ndarray:
        """Which tori differ in class from the last resolved one on their branch."""
        flags = np.zeros(len(tori["normal"]), bool)
        for index, (branch, normal) in enumerate(zip(tori["branch_id"], tori["normal"], strict=True)):
            if branch >= 0 and self._finders[branch].is_transition(normal):
                flags[index] = True
                self._transitions_by_branch[branch] += 1
        return flags

    def _amplitudes_of_ends(self, rows: Rows) -> Rows:
        columns = {}
        for end in ENDS:
            name = f"{end}_amplitude1_km"
            if name in rows and f"{end}_torus_id" in rows:
                torus_ids = rows[f"{end}_torus_id"]
                is_stored = torus_ids >= 0
                columns[name] = rows[name].copy()
                columns[name][is_stored] = self._amplitudes()[torus_ids[is_stored]]
        return columns

    def _amplitudes(self) -> np.ndarray:
        """The amplitude of every torus, by its row. The blocks are joined only once."""
        if len(self._amplitude_blocks) > 1:
            self._amplitude_blocks = [np.concatenate(self._amplitude_blocks)]
        return self._amplitude_blocks[0]
