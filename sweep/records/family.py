"""Families of periodic orbits in a catalog: the tables `families` and `bifurcations`."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import numpy as np

from torusweep.catalogs.schema import Rows, Table
from torusweep.records.checks.audit import Audit, Check, Gap
from torusweep.records.columns import (
    RowValues,
    constant_columns,
    count,
    measured_columns,
    one_row,
    quantity_columns,
    reference,
    text,
)
from torusweep.records.motion import APSIDES, PERIODS, MotionRecord
from torusweep.records.orbit import (
    FAMILY_ID_COLUMN,
    FAMILY_NAME_COLUMNS,
    STATE_COLUMN,
    OrbitRecord,
    initial_states,
)

if TYPE_CHECKING:
    from torusweep.models.model import Model
    from torusweep.orbits.family import Bifurcation
    from torusweep.records.checks.reintegration import Segments
    from torusweep.records.paths import SampledPath, Sampling

#: A bifurcation has no tolerance of its own, and is stored however well it closes. This only says that it is an orbit.
BIFURCATION_CLOSURE = 1e-4

#: Why the continuation of a family, or of a branch of tori, went no further.
END_COLUMNS = (text("end_reason", "why it ended"), text("end_detail", "why it ended, in full"))

FAMILIES = Table(
    "families",
    "family_row",
    (
        *FAMILY_NAME_COLUMNS,
        reference("parent_id", "bifurcations", "row of the bifurcation that it starts from"),
        count("depth", "number of bifurcations from a named family"),
        count("members", "number of orbits stored"),
        text("start_reason", "why it ends the other way, if it was followed both ways"),
        *END_COLUMNS,
        text("missing", "what was asked for and not found"),
    ),
)

BIFURCATIONS = Table(
    "bifurcations",
    "bifurcation",
    (
        FAMILY_ID_COLUMN,
        *FAMILY_NAME_COLUMNS,
        text("kind", "fold, tangent, period-doubling, period-m or hopf"),
        count("multiple", "period of the new families over that of the orbit, or 0 for none"),
        count("winding", "k in the multiplier exp(2πik/multiple)"),
        STATE_COLUMN,
        *quantity_columns("bifurcation", *PERIODS, "jacobi", "stability"),
        *quantity_columns("bifurcation", "broucke_alpha", "broucke_beta", *APSIDES),
    ),
    summary=("family", "point", "branch", "kind", "multiple", "period", "jacobi", "periapsis_km"),
)

_ORBIT = OrbitRecord()


@dataclass(frozen=True)
class FamilyLabel:
    """The name of a family, as its row and those of its orbits and bifurcations give it.

    Attributes
    ----------
    family : str
        Its name, such as "halo".
    point : int
        Its libration point, or -1 for none.
    branch : str
        Its branch, such as "south", or "" for none.
    """

    family: str
    point: int = -1
    branch: str = ""

    @property
    def member_columns(self) -> dict[str, str | int]:
        """The columns that tie an orbit or a bifurcation to this family, which is the only one of its task."""
        return asdict(self) | {"family_id": 0}


def family_row(
    label: FamilyLabel,
    *,
    members: int,
    end_reason: str,
    end_detail: str,
    missing: str,
    start_reason: str = "",
    depth: int = 0,
) -> Rows:
    """Make one row of `families`. The keywords are its columns."""
    return one_row(
        asdict(label)
        | {
            "depth": depth,
            "members": members,
            "start_reason": start_reason,
            "end_reason": end_reason,
            "end_detail": end_detail,
            "missing": missing,
        }
    )


class BifurcationRecord(MotionRecord["Bifurcation"]):
    """A bifurcation of a family. It is measured, checked and drawn as the orbit at which it lies."""

    table = BIFURCATIONS
    defining_columns = (*OrbitRecord.defining_columns, "kind", "multiple", "winding")
    explorer_view = OrbitRecord.explorer_view
    prominence = 0
    is_main_result = False
    same_stability = OrbitRecord.same_stability

    def to_rows(self, model: Model, items: Sequence[Bifurcation], **constants: Any) -> Rows:
        """Store each bifurcation's kind and critical multiplier beside the quantities of its orbit."""
        orbits = [item.orbit for item in items]
        return {
            **measured_columns(self.table, orbits),
            **constant_columns(len(items), constants),
            "state": initial_states(model, orbits),
            "kind": np.array([item.kind for item in items], str),
            "multiple": np.array([item.multiple for item in items], int),
            "winding": np.array([item.turn.numerator if item.turn else 0 for item in items], int),
        }

    def from_row(self, model: Model, row: RowValues) -> Bifurcation:
        """Rebuild a bifurcation. Its arclength along the family is not stored, and is NaN."""
        from torusweep.orbits.family import Bifurcation

        # A fold starts no family, so its multiple is 0. Its critical multiplier is 1, as at a tangent bifurcation.
        turn = None if row["kind"] == "hopf" else Fraction(int(row["winding"]), max(int(row["multiple"]), 1))
        return Bifurcation(kind=row["kind"], orbit=_ORBIT.from_row(model, row), turn=turn)

    def segments(self, model: Model, row: RowValues) -> Segments:
        """State that the orbit closes."""
        return _ORBIT.segments(model, row)

    def audit(self, model: Model, audits: Sequence[Audit]) -> None:
        """Recompute the columns of the orbit."""
        _ORBIT.audit(model, audits)

    def check(self) -> Check:
        """Hold the orbit's closure to `BIFURCATION_CLOSURE`, and audit its columns."""
        gap = Gap("closure", self.segment_gaps, tolerance=BIFURCATION_CLOSURE)
        return Check(self.audit, gap, recomputable=True)

    def paths(self, item: Bifurcation, sampling: Sampling) -> Iterator[SampledPath]:
        """Sample the orbit at which it lies."""
        return _ORBIT.paths(item.orbit, sampling)
