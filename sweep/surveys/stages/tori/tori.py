"""The stage `tori`: a branch of tori from each source orbit or torus, and further branches from their ends."""

from __future__ import annotations

import math
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Literal

import numpy as np
from pydantic import Field, PositiveFloat, PositiveInt

from torusweep.catalogs.schema import Rows
from torusweep.errors import ConvergenceError, InputError
from torusweep.models.model import Model
from torusweep.records.columns import one_row
from torusweep.records.rows import essentials, rebuilt, torus_rows
from torusweep.records.tables import BRANCHES, TORI
from torusweep.surveys.sources import Source
from torusweep.surveys.stage import Estimate, Task
from torusweep.surveys.stages.tori._torus_stage import TorusStage
from torusweep.tori.analysis.classes import changes_of_class
from torusweep.tori.search.strategies import STRATEGIES

if TYPE_CHECKING:
    from torusweep.catalogs.reader import Catalog

_PLANNING = {"strategies", "depth", "spawn_every", "resolution"}
_NOT_ARGUMENTS = {"start", "hold2", "strategy", "generation", "keep_every"}
_BOTH = 2
# A branch with fewer members spawns none.
_FERTILE = 6


class Tori(TorusStage):
    """The settings are the arguments of `continue_tori`, and those of `_PLANNING`."""

    kind = "tori"
    tables = (BRANCHES, TORI)
    sources: ClassVar = {"source": ("orbits", "tori")}

    hold: Literal["rotation", "period", "omega1", "jacobi", "slope"] = "rotation"
    #: For 3-D tori.
    hold2: Literal["shape", "omega1", "omega2", "rotation", "rotation2", "jacobi"] = "shape"
    slope: float | None = None
    #: Every centre mode of each orbit in turn, unless one is named. "both" at once gives 3-D tori.
    mode: Literal[0, 1, "both"] | None = None
    ratio: PositiveFloat = 1.0
    direction: Literal[1, -1] = 1
    count: PositiveInt = 50
    step: PositiveFloat = 0.02
    nodes: int | None = Field(None, ge=3)
    segments: PositiveInt | None = None
    avoid_resonances: bool = True
    #: Store only every so many tori of a branch.
    keep_every: PositiveInt = 1
    strategies: tuple[Literal["stair", "bounce", "roots"], ...] = ()
    depth: int = Field(1, ge=1, le=20)
    spawn_every: PositiveInt = 1
    #: A torus this near in frequency to an earlier one like it is dropped.
    resolution: PositiveFloat | None = None

    def check(self, model: Model) -> None:
        super().check(model)
        if (self.hold == "slope") != (self.slope is not None):
            raise InputError("hold = 'slope' and slope go together; give them a stage of their own")
        if self.nodes is not None and self.nodes % 2 == 0:
            raise InputError(f"nodes must be odd, not {self.nodes}")
        if self.mode == "both" and (self.hold == self.hold2 or self.strategies):
            raise InputError("3-D tori need two different holds, and have no strategies")

    def split(self, model: Model, sources: Mapping[str, Source]) -> Iterator[Task]:
        settings = self.model_dump(exclude=_PLANNING) | {"strategy": "", "generation": 0}
        for row in sources["source"]:
            inputs = {"start": essentials(row), **settings}
            if row.table.name == "tori":
                yield Task(inputs | {"mode": row["mode"]}, {"parent_torus_id": row})
                continue
            # An orbit with no centre mode still gets its row in `branches`, which says so.
            each = range(max(1, np.isfinite(row["centre_rho"]).sum()))
            for mode in each if self.mode is None else [_BOTH if self.mode == "both" else self.mode]:
                yield Task(inputs | {"mode": mode}, {"orbit_id": row})

    def follow_up(self, model: Model, inputs: dict[str, Any], result: Mapping[str, Source]) -> Iterator[Task]:
        tori, generation = result["tori"], inputs["generation"]
        if not self.strategies or generation >= self.depth or len(tori) < _FERTILE or tori[0]["n2"] > 1:
            return
        if (
            not generation
            and zlib.crc32(repr((inputs["start"]["period"], inputs["hold"])).encode()) % self.spawn_every
        ):
            return
        # The very last tori are bent by whatever ended the branch, and need the most nodes.
        smooth = np.flatnonzero(tori["n1"] <= 0.6 * self.max_nodes)
        index = min(smooth.max(initial=0), len(tori) - 3)
        if index < _FERTILE // 2:
            return
        row, before = tori[index], tori[index - 1]
        run, rise = (row[name] - before[name] for name in ("omega0", "omega1"))
        slope = rise / run if abs(run) > 1e-9 * abs(rise) else math.inf
        for name in self.strategies:
            # Each keeps to its own kind, but that a root does not branch into roots again.
            if inputs["strategy"] in ("", name) and (name, generation > 0) != ("roots", True):
                for hold, new_slope in STRATEGIES[name](inputs["hold"], slope):
                    course = {"hold": hold, "slope": new_slope, "direction": 1, "strategy": name}
                    yield Task(
                        inputs | course | {"start": essentials(row), "generation": generation + 1},
                        {"parent_torus_id": row},
                    )

    @staticmethod
    def run(model: Model, inputs: dict[str, Any]) -> Mapping[str, Rows]:
        from torusweep.numerics.problem import Termination
        from torusweep.orbits.orbit import Orbit
        from torusweep.tori.branch import Branch, continue_tori

        settings = {key: value for key, value in inputs.items() if key not in _NOT_ARGUMENTS}
        start, mode = rebuilt(model, inputs["start"]), inputs["mode"]
        if mode == _BOTH:
            settings |= {"mode": "both", "hold": (inputs["hold"], inputs["hold2"])}
        labels = {"hold": inputs["hold"] + f"+{inputs['hold2']}" * (mode == _BOTH), "mode": mode}
        if isinstance(start, Orbit) and min(mode, 1) >= len(start.centre_modes):
            branch = Branch(
                [], Termination("no_centre_mode", f"the orbit has no centre mode {min(mode, 1)}"), 0
            )
        elif isinstance(start, Orbit) and inputs["direction"] < 0:
            branch = Branch([], Termination("collapse", "no torus is smaller than an orbit"), 0)
        else:
            try:
                branch = continue_tori(start, **settings)
            except ConvergenceError as error:
                branch = Branch([], Termination("no_convergence", str(error)), 0)
        branch = Branch(branch[inputs["keep_every"] - 1 :: inputs["keep_every"]], branch.end, branch.hops)
        summary = labels | {
            "slope": math.nan if inputs["slope"] is None else inputs["slope"],
            "strategy": inputs["strategy"],
            "members": len(branch),
            "duplicates": 0,
            "hops": branch.hops,
            "transitions": len(branch.transitions),
            "end_reason": branch.end.reason,
            "end_detail": branch.end.detail,
        }
        rows = torus_rows(model, branch, branch_id=0, tolerance=inputs["tolerance"], **labels)
        return {
            "branches": one_row(summary),
            "tori": rows | {"transition": np.isin(np.arange(len(branch)), branch.transitions)},
        }

    def likeness(self, table: str, rows: Rows) -> np.ndarray | None:
        """Frequencies alone would confuse the sheets of a fold, small tori, and mirror images."""
        if table != "tori" or not self.resolution:
            return None
        first = np.cumsum(counts := rows["segments"] * rows["n1"] * rows["n2"]) - counts
        size = np.linalg.norm(rows["box"], axis=1)
        shape = [
            np.log(size),
            rows["amplitude1"] / size,
            np.sign(rows["nodes"][first, 2]) * 10 * self.resolution,
        ]
        frequencies = [rows["omega0"], rows["omega1"], np.nan_to_num(rows["omega2"])]
        cells = np.column_stack([*frequencies, *(each / 10 for each in shape)]) / self.resolution
        return np.column_stack([np.floor(cells), np.full(len(cells), self.resolution)])

    @staticmethod
    def recount(result: dict[str, Rows], dropped: Mapping[str, int]) -> None:
        branch = result["branches"]
        branch["members"], branch["duplicates"] = (
            branch["members"] - dropped["tori"],
            np.array([dropped["tori"]]),
        )
        # A torus that was dropped may have been the first of its class.
        normals = result["tori"]["normal"].tolist()
        transitions = changes_of_class(normals)
        result["tori"]["transition"] = np.isin(np.arange(len(normals)), transitions)
        branch["transitions"] = np.array([len(transitions)])

    def estimate(self, model: Model, rows: Mapping[str, float]) -> Estimate:
        first = rows["source"] * (1.15 if self.mode is None else 1)
        spawned = (
            sum(2.8 if name == "roots" else 0.4 * self.depth for name in self.strategies) / self.spawn_every
        )
        tori = first * (1 + spawned / 3) * min(self.count, 0.8 / self.step) / self.keep_every
        nodes = (self.nodes or min(self.max_nodes, 60)) * (8 if self.mode == "both" else 1)
        branches = first * (1 + spawned)
        return Estimate(
            branches, 1.2e-4 * nodes * tori, {"branches": branches, "tori": tori}, 48 * nodes * tori
        )

    @classmethod
    def summarize(cls, catalog: Catalog, name: str) -> Iterable[str]:
        rows = catalog.read(
            "branches", catalog.select("branches", f"stage == {name!r}").rows, ["end_reason", "duplicates"]
        )
        if reasons := Counter(rows["end_reason"]):
            yield "branches ended by " + ", ".join(f"{reason} ({n:,})" for reason, n in reasons.most_common())
        if dropped := rows["duplicates"].sum():
            yield f"{dropped:,} near-duplicates dropped"
