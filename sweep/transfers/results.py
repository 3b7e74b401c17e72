"""What every search for transfers returns."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral
from typing import Self, overload

import numpy as np

from torusweep.errors import InputError, require_choice, whole_number
from torusweep.transfers.patch_points import PatchPoints
from torusweep.transfers.transfer import ROUTE_COLUMNS, Columns, Route, Transfer, columns_of


@dataclass(frozen=True)
class Transfers(Sequence[Transfer]):
    """The transfers that a search found, as a sequence that also has columns.

    ``transfers[3]`` is a `Transfer`, ``transfers[:5]`` is the first five, and ``transfers["dv_mps"]`` is a column,
    named as in a catalog. The columns are what is stored, since a search on conics can find hundreds of thousands.

    Attributes
    ----------
    columns : dict of ndarray
        The columns that the route has, with a row for each transfer.
    tally : dict of int
        The number of "arcs" that were tried, of their "impacts", and of those that "failed" to be followed.
    phase_map : dict of ndarray
        For a coupled search with a torus: at each "theta0" and "theta1" of its grid, in radians, the number of
        "transfers" and the least "dv_mps". Otherwise it is empty.
    patch_point_builders : sequence of callable
        For each transfer, what computes its patch points. It is empty if they have none.
    advice : str
        What was sought and what to change, which is shown if nothing was found.
    """

    columns: Columns
    tally: dict[str, int] = field(default_factory=dict)
    phase_map: Columns = field(default_factory=dict)
    patch_point_builders: Sequence[Callable[[], PatchPoints]] = ()
    advice: str = ""

    @classmethod
    def of(
        cls,
        route: Route,
        transfers: Sequence[Transfer],
        *,
        tally: Mapping[str, int] | None = None,
        phase_map: Columns | None = None,
        advice: str = "",
    ) -> Self:
        """Collect transfers of one route.

        Parameters
        ----------
        route : str
            Their route, which decides the columns that are kept.
        transfers : sequence of Transfer
            The transfers, in order. They keep their patch points if all have them.
        tally : mapping, optional
            What became of the arcs that were tried.
        phase_map : dict of ndarray, optional
            The map of a coupled search with a torus.
        advice : str, default ""
            What to change if there are no transfers.

        Returns
        -------
        Transfers
        """
        columns = columns_of(transfers, ROUTE_COLUMNS[route])
        builders = [each.build_patch_points for each in transfers if each.build_patch_points]
        if len(builders) < len(transfers):
            builders = []
        return cls(columns, dict(tally or {}), phase_map or {}, builders, advice)

    @property
    def has_patch_points(self) -> bool:
        """Whether the transfers have patch points, and so can be refined in the ephemeris."""
        return bool(self.patch_point_builders)

    def course(self, row: int) -> PatchPoints:
        """Compute the patch points of one transfer, which are ``transfers[row].patch_points``.

        Parameters
        ----------
        row : int
            The transfer's position. A negative one counts from the end.

        Returns
        -------
        PatchPoints
            The first guess from which `refine` starts.

        Raises
        ------
        InputError
            If there is no such row, or the transfer cannot be refined.
        """
        row = whole_number("row", row, -len(self))
        if row >= len(self):
            raise InputError(f"there is no row {row} among {len(self)} transfers")
        return self[row].patch_points

    def __len__(self) -> int:
        return len(self.columns.get("dv_mps", ()))

    @overload
    def __getitem__(self, key: int) -> Transfer: ...
    @overload
    def __getitem__(self, key: slice) -> "Transfers": ...
    @overload
    def __getitem__(self, key: str) -> np.ndarray: ...
    def __getitem__(self, key: int | slice | str) -> "Transfer | Transfers | np.ndarray":
        if isinstance(key, slice):
            builders = self.patch_point_builders[key]
            return Transfers(rows_of(self.columns, key), self.tally, self.phase_map, builders)
        if isinstance(key, Integral):
            return self._transfer(int(key))
        if not self.columns:
            return np.empty(0)
        return self.columns[require_choice("column", key, self.columns)]

    def __iter__(self) -> Iterator[Transfer]:
        return map(self._transfer, range(len(self)))

    def _transfer(self, row: int) -> Transfer:
        if not -len(self) <= row < len(self):
            raise IndexError(f"there is no row {row} among {len(self)} transfers")
        values = {name: column[row] for name, column in self.columns.items()}
        return Transfer.from_row(values, self.patch_point_builders[row] if self.has_patch_points else None)

    def __repr__(self) -> str:
        if len(self):
            return f"<{len(self)} transfers, from {self['dv_mps'].min():.6g} m/s>"
        counts = ", ".join(f"{name}: {count}" for name, count in self.tally.items())
        return f"<0 transfers; {'; '.join(filter(None, (counts, self.advice)))}>"


def tally_of(fates: np.ndarray) -> dict[str, int]:
    """Count the arcs with these fates that were tried, that hit a body, and that could not be followed."""
    return {
        "arcs": len(fates),
        "impacts": int((fates == "impact").sum()),
        "failed": int((fates == "failed").sum()),
    }


def concatenated(parts: Sequence[Transfers]) -> Transfers:
    """Put the transfers of several searches of one route end to end, and add up their tallies."""
    tally: dict[str, int] = {}
    for part in parts:
        for name, count in part.tally.items():
            tally[name] = tally.get(name, 0) + count
    filled = [part.columns for part in parts if len(part)]
    if not filled:
        return Transfers({}, tally)
    columns = {name: np.concatenate([each[name] for each in filled]) for name in filled[0]}
    builders = [build for part in parts for build in part.patch_point_builders]
    return Transfers(columns, tally, patch_point_builders=builders)


def rows_of(columns: Mapping[str, np.ndarray], rows: np.ndarray | slice) -> Columns:
    """Select the same rows of every column."""
    return {name: values[rows] for name, values in columns.items()}
