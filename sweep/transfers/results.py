"""What every search for transfers returns."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from torusweep.errors import InputError, require_choice, whole_number
from torusweep.transfers.patch_points import PatchPoints

Columns = dict[str, np.ndarray]


@dataclass(frozen=True)
class Transfers:
    """`transfers["dv_mps"]` is a column, named as in a catalog. `tally` counts what became of the arcs tried."""

    columns: Columns
    tally: dict[str, int] = field(default_factory=dict)
    #: Of a spatial coupling: at each pair of phases, the count of transfers and the cheapest.
    phase_map: Columns = field(default_factory=dict)
    courses: Sequence[Callable[[], PatchPoints]] = ()
    #: What was sought and what to change, which is shown if nothing was found.
    advice: str = ""

    def __len__(self) -> int:
        return len(self.columns.get("dv_mps", ()))

    def __getitem__(self, name: str) -> np.ndarray:
        return self.columns[require_choice("column", name, self.columns)] if self.columns else np.empty(0)

    def course(self, row: int) -> PatchPoints:
        """What `refine` starts from."""
        if whole_number("row", row, -len(self)) >= len(self):
            raise InputError(f"there is no row {row} among {len(self)} transfers")
        if not self.courses:
            raise InputError(
                "only coupled transfers between the Earth-Moon and Sun-Earth systems, "
                "and ballistic ones from the Earth in either, can be refined"
            )
        return self.courses[row]()

    def __repr__(self) -> str:
        if len(self):
            return f"<{len(self)} transfers, from {self['dv_mps'].min():.6g} m/s>"
        counts = ", ".join(f"{name}: {count}" for name, count in self.tally.items())
        return f"<0 transfers; {'; '.join(filter(None, (counts, self.advice)))}>"


def tally_of(fates: np.ndarray) -> dict[str, int]:
    """How many arcs with these fates were tried, hit a body, and could not be followed."""
    return {
        "arcs": len(fates),
        "impacts": int((fates == "impact").sum()),
        "failed": int((fates == "failed").sum()),
    }


def joined(parts: Sequence[Transfers]) -> Transfers:
    filled = [part.columns for part in parts if len(part)]
    tally = {name: sum(part.tally.get(name, 0) for part in parts) for part in parts for name in part.tally}
    columns = {
        name: np.concatenate([each[name] for each in filled]) for name in (filled[0] if filled else ())
    }
    return Transfers(columns, tally, courses=[course for part in parts for course in part.courses])


def rows_of(columns: Mapping[str, np.ndarray], rows: np.ndarray) -> Columns:
    return {name: values[rows] for name, values in columns.items()}
