"""What the stages that search pairs of manifolds have in common."""

from __future__ import annotations

import base64
import json
import math
import zlib
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from typing import TYPE_CHECKING, Any, ClassVar, Literal

import numpy as np
from pydantic import NonNegativeInt, PositiveInt

from torusweep.catalogs.schema import Rows
from torusweep.errors import InputError
from torusweep.models.model import Model, same_energy
from torusweep.records.manifold_tables import PATCH_WIDTH
from torusweep.records.rows import essentials
from torusweep.records.tables import ORBITS, TORI
from torusweep.surveys.sources import Source, SourceRow
from torusweep.surveys.stage import Stage
from torusweep.surveys.stages.manifolds._manifold_stage import section_of
from torusweep.surveys.stages.manifolds.cuts import corners, leg_from, unpacked

if TYPE_CHECKING:
    from torusweep.connecting.connection import Connection
    from torusweep.connecting.correction import Leg
    from torusweep.connecting.index import Patches

ENDS = ("departure", "arrival")
# Two corrections of one orbit or torus agree to within this, in period and in state.
_SAME_SOURCE = 1e-8


@dataclass(frozen=True, eq=False)
class End:
    """One sampled manifold: its source's row, and by number its cuts' rows and bounding boxes."""

    source: SourceRow
    jacobi: float
    description: dict[str, Any]
    cuts: dict[int, tuple[SourceRow, np.ndarray, np.ndarray]]

    @property
    def options(self) -> dict[str, Any]:
        return self.description["options"]


class PairStage(Stage):
    """Unstable manifolds come from `departure` and stable ones from `arrival`."""

    sources: ClassVar = dict.fromkeys(ENDS, ("cuts",))

    pairs: Literal["all", "homoclinic", "heteroclinic"] = "all"
    #: One pair of cuts; or else every number of crossings that was sampled, split evenly.
    cuts: tuple[PositiveInt, ...] = ()
    max_loops: NonNegativeInt | None = None

    def check(self, model: Model) -> None:
        if len(self.cuts) not in (0, 2):
            raise InputError("cuts is a pair, for the unstable and the stable manifold")

    def searches(
        self, model: Model, sources: Mapping[str, Source], dv: float = 0.0
    ) -> Iterator[tuple[dict[str, Any], End, End]]:
        """The inputs for each pair whose bounding boxes meet, once those of velocity are widened by `dv`."""
        margin, boxed = np.repeat([0.0, dv / model.hill_speed], 3), lru_cache(maxsize=256)(_boxed)
        for one, other in self._pairs(model, sources):
            kind = "homoclinic" if _is_same(one.source, other.source) else "heteroclinic"
            if self.pairs not in ("all", kind) or not (
                dv > 0 or same_energy(model, one.jacobi, other.jacobi)
            ):
                continue
            searches = []
            for i, j in self._splits(one, other):
                low = np.maximum(one.cuts[i][1], other.cuts[j][1]) - margin
                high = np.minimum(one.cuts[i][2], other.cuts[j][2]) + margin
                if (low <= high).all():
                    parts = [_cropped(boxed(end, cut), low, high) for end, cut in ((one, i), (other, j))]
                    searches += [{"cuts": (i, j), "patches": parts}] * all(parts)
            if searches:
                ends = [one.description, other.description]
                yield (
                    {"ends": ends, "kind": kind, "searches": searches, "max_loops": self.max_loops},
                    one,
                    other,
                )

    def _pairs(self, model: Model, sources: Mapping[str, Source]) -> Iterator[tuple[End, End]]:
        """Those on one section. Where the step-off is swept, each goes with its like."""
        sides = []
        for k, (name, kind) in enumerate(zip(ENDS, ("unstable", "stable"), strict=True)):
            if len(sources[name]) and kind not in sources[name]["manifold"]:
                raise InputError(f"the {name} needs the cuts of {kind} manifolds")
            ends = _ends(sources[name], kind)
            if self.cuts and ends and all(self.cuts[k] > end.options["cuts"] for end in ends):
                raise InputError(f"cut {self.cuts[k]} of the {name} was not sampled")
            sides.append([(section_of(model, end.options), end.options["step_off_km"], end) for end in ends])
        sections, steps = ({each[k] for each in sides[0]} & {each[k] for each in sides[1]} for k in (0, 1))
        if all(sides) and not sections:
            raise InputError("the departure and the arrival are cut by different sections")
        return ((a[2], b[2]) for a, b in product(*sides) if a[0] == b[0] and (a[1] == b[1] or not steps))

    def _splits(self, one: End, other: End) -> list[tuple[int, ...]]:
        """The most even split of each total, since others would mostly find the same trajectories again."""
        if self.cuts:
            return [self.cuts] * (self.cuts[0] in one.cuts and self.cuts[1] in other.cuts)
        pairs = sorted(
            product(one.cuts, other.cuts), key=lambda pair: (sum(pair), -abs(pair[0] - pair[1]), -pair[0])
        )
        most = math.inf if self.max_loops is None else self.max_loops
        return [
            pair for total, pair in {sum(pair): pair for pair in pairs}.items() if (total - 1) // 2 <= most
        ]


def within_loops(found: Sequence[Connection], inputs: Mapping[str, Any]) -> list[Connection]:
    return [each for each in found if inputs["max_loops"] is None or each.loops <= inputs["max_loops"]]


def _is_same(one: SourceRow, other: SourceRow) -> bool:
    """Whether two rows hold one orbit or torus, even if different stages found or read it."""
    if one.table.name != other.table.name:
        return False
    if (one.node.key, one.index) == (other.node.key, other.index):
        return True
    states = "state" if one.table.name == "orbits" else "nodes"
    return np.shape(one[states]) == np.shape(other[states]) and all(
        np.allclose(one[name], other[name], rtol=0, atol=_SAME_SOURCE) for name in ("period", states)
    )


def _ends(source: Source, kind: str) -> list[End]:
    groups = defaultdict(list)
    for row in source:
        if row["manifold"] == kind and row["patch_count"] > 0:
            groups[row.node].append((row, row["low"], row["high"]))
    ends = []
    for group in groups.values():
        first = group[0][0]
        cuts = {int(cut[0]["cut"]): cut for cut in group}
        own = {"options": json.loads(first["options"]), "dimension": first["dimension"]}
        jacobi, torus, orbit = (
            float(first["jacobi"]),
            first.linked(TORI, "torus_id"),
            first.linked(ORBITS, "orbit_id"),
        )
        labels = (
            {"family": orbit["family"], "point": orbit["point"]} if orbit else {"family": "", "point": -1}
        )
        labels["amplitude1_km"] = torus["amplitude1_km"] if torus else math.nan
        parent = torus or orbit
        assert parent
        ends.append(End(parent, jacobi, own | {"source": essentials(parent), "labels": labels}, cuts))
    return ends


def _boxed(end: End, cut: int) -> tuple[np.ndarray, ...]:
    table = end.cuts[cut][0]["patches"].copy()
    return table, *corners(table)


def _cropped(boxed: tuple[np.ndarray, ...], low: np.ndarray, high: np.ndarray) -> str:
    table, lows, highs = boxed
    kept = table[((highs >= low) & (lows <= high)).all(axis=1)]
    # By byte planes, in which the zeros of rounded numbers run together.
    planes = kept.view(np.uint8).T.tobytes()
    return base64.b64encode(zlib.compress(planes, 1)).decode() if len(kept) else ""


def searches_of(
    model: Model, inputs: Mapping[str, Any]
) -> Iterator[tuple[tuple[Leg, Leg], Patches, Patches]]:
    """On a worker: the legs and the patches for each pair of cuts."""
    ends = inputs["ends"]
    whole = [
        leg_from(model, end["source"], kind, end["options"])
        for end, kind in zip(ends, ("unstable", "stable"), strict=True)
    ]
    for search in inputs["searches"]:
        patches = []
        for text, end in zip(search["patches"], ends, strict=True):
            planes = np.frombuffer(zlib.decompress(base64.b64decode(text)), np.uint8).reshape(
                8 * PATCH_WIDTH, -1
            )
            patches.append(unpacked(planes.T.copy().view(float), end["dimension"]))
        yield (whole[0].to_cut(search["cuts"][0]), whole[1].to_cut(search["cuts"][1])), patches[0], patches[1]


def end_labels(inputs: Mapping[str, Any]) -> dict[str, Any]:
    pairs = zip(ENDS, inputs["ends"], strict=True)
    return {"kind": inputs["kind"]} | {
        f"{name}_{key}": v for name, end in pairs for key, v in end["labels"].items()
    }


def connection_rows(model: Model, found: Sequence[Connection], labels: Mapping[str, Any]) -> Rows:
    from torusweep.connecting.correction import TOLERANCE

    if not found:
        return {}
    names = [
        "loops",
        "jacobi",
        "state",
        "flight_time",
        "flight_days",
        "dv",
        "dv_mps",
        "periapsis",
        "periapsis_km",
        "waypoints",
        "error",
    ]
    rows = {
        name: np.array([getattr(each, name) for each in found])
        for name in (*names, "departure_time", "arrival_time")
    }
    for k, end in enumerate(ENDS):
        rows |= {
            f"{end}_period": np.array([each.periods[k] for each in found]),
            f"{end}_side": np.array(["towards" if each.sides[k] > 0 else "away" for each in found]),
            f"{end}_phases": np.array([each.phases[k] for each in found]),
            f"{end}_cut": np.array([each.cuts[k] for each in found]),
            f"{end}_days": rows[f"{end}_time"] * model.time_days,
        }
    return rows | {
        name: np.full(len(found), value) for name, value in {**labels, "tolerance": TOLERANCE}.items()
    }
