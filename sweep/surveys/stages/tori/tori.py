"""The stage `tori`: a branch of tori from each source orbit or torus, and further branches from their ends."""

from __future__ import annotations

import math
import zlib
from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Literal

import numpy as np
from pydantic import Field, PositiveFloat, PositiveInt

from torusweep.catalogs.schema import Rows
from torusweep.errors import ConvergenceError, InputError
from torusweep.models.model import Model
from torusweep.records.branch import BRANCHES, branch_rows, empty_branch, parent_link, summarize_branches
from torusweep.records.motion import source_record
from torusweep.records.torus import BOTH_MODES, TORI
from torusweep.surveys.sources import Source, SourceRow
from torusweep.surveys.stage import Estimate, Task
from torusweep.surveys.stages.tori._torus_stage import TorusStage
from torusweep.surveys.typed_stage import StoredResult, TaskInputs
from torusweep.tori.analysis.classes import changes_of_class
from torusweep.tori.options import MIN_FIXED_NODES, Hold, Strategy
from torusweep.tori.search.strategies import STRATEGIES

if TYPE_CHECKING:
    from torusweep.catalogs.reader import Catalog
    from torusweep.orbits.orbit import Orbit
    from torusweep.tori.branch import Branch
    from torusweep.tori.torus import Torus

# The very last tori of a branch are bent by whatever ended it, and need the most nodes. So new branches start
# from a torus that has this many after it, and that uses no more than this share of `max_nodes`.
_SKIPPED_AT_THE_END = 2
_MAX_PARENT_NODE_SHARE = 0.6
# A branch that has fewer tori before such a one has hardly left its start, and spawns none.
_MIN_PARENT_INDEX = 3
# A step whose change of omega0 is under this share of its change of omega1 has an infinite slope.
_VERTICAL = 1e-9
# Duplicates may differ this many times more in size and shape than in frequency.
_SHAPE_COARSENESS = 10

# Guesses for `plan`.
_MODES_PER_ORBIT = 1.15
_ROOTS_PER_BRANCH = 2.8
_OTHER_OFFSPRING_PER_GENERATION = 0.4
_SPAWNED_BRANCH_SHORTENING = 3
_BRANCH_LENGTH = 0.8  # in sizes of the orbit, as `step` is
_TYPICAL_NODES = 60
_TYPICAL_SECOND_ANGLE_NODES = 8
_SECONDS_PER_NODE = 1.2e-4
_BYTES_PER_NODE = 48


class BranchInputs(TaskInputs):
    """Where one branch starts, and which way it goes."""

    start: StoredResult
    #: As in the column `mode`.
    mode: int
    hold: Hold
    slope: float | None
    direction: Literal[1, -1]
    #: The strategy that spawned it, and the number of branches before it. A branch from a source has neither.
    strategy: Strategy | None = None
    generation: int = 0


class Tori(TorusStage[BranchInputs]):
    """Continue a branch of tori from each source, as `continue_tori` does, and spawn others where those end."""

    kind = "tori"
    tables = (BRANCHES, TORI)
    sources: ClassVar = {"source": ("orbits", "tori")}
    inputs_type = BranchInputs
    driver_settings = (
        "mode",
        "hold",
        "slope",
        "direction",
        "strategies",
        "depth",
        "spawn_every",
        "resolution",
    )

    hold: Hold = Field("rotation", description="What stays constant along each branch.")
    hold2: Literal["shape", "omega1", "omega2", "rotation", "rotation2", "jacobi"] = Field(
        "shape", description="What else stays constant along a branch of 3-D tori."
    )
    slope: float | None = Field(
        None, description='dω1/dω0 along the branch. It goes with hold = "slope" alone.'
    )
    mode: Literal[0, 1, "both"] | None = Field(
        None,
        description='The centre mode of a source orbit, by rising rotation angle; or "both" at once, for 3-D tori. '
        "By default, each in turn.",
    )
    ratio: PositiveFloat = Field(
        1.0, description="For 3-D tori, the first size of mode 1 over that of mode 0."
    )
    direction: Literal[1, -1] = Field(1, description="From a source torus, 1 grows and -1 shrinks.")
    count: PositiveInt = Field(50, description="The most tori in a branch.")
    step: PositiveFloat = Field(0.02, description="The longest step, as a fraction of the orbit's size.")
    nodes: int | None = Field(
        None,
        ge=MIN_FIXED_NODES,
        description="A fixed, odd number of nodes on each curve. By default, it adapts.",
    )
    segments: PositiveInt | None = Field(
        None, description="A fixed number of shooting segments. By default, it adapts."
    )
    avoid_resonances: bool = Field(
        True, description="Steer steps away from resonances, and cross their gaps."
    )
    keep_every: PositiveInt = Field(1, description="Store only every so many tori of a branch.")
    strategies: tuple[Strategy, ...] = Field(
        (), description="The ways in which new branches are spawned where one ends (Lujan 2023)."
    )
    depth: int = Field(1, ge=1, le=20, description="The number of generations that the strategies spawn.")
    spawn_every: PositiveInt = Field(
        1, description="Only about one in this many of the first branches spawns."
    )
    resolution: PositiveFloat | None = Field(
        None,
        description="Drop a torus within this much, in nondimensional frequency, of an earlier one of the same size "
        "and shape.",
    )

    def check(self, model: Model) -> None:
        """Refuse settings that contradict one another."""
        super().check(model)
        if (self.hold == "slope") != (self.slope is not None):
            raise InputError("hold = 'slope' and slope go together; give them a stage of their own")
        if self.nodes is not None and self.nodes % 2 == 0:
            raise InputError(f"nodes must be odd, not {self.nodes}")
        if self.mode == "both" and (self.hold == self.hold2 or self.strategies):
            raise InputError("3-D tori need two different holds, and have no strategies")

    def split(self, model: Model, sources: Mapping[str, Source]) -> Iterator[Task]:
        """Make one task of each source torus, and of each wanted centre mode of each source orbit."""
        chosen_mode = BOTH_MODES if self.mode == "both" else self.mode
        for row in sources["source"]:
            start = StoredResult.of(row)
            for mode in source_record(row.table.name).branch_modes(row, chosen_mode):
                inputs = BranchInputs(
                    start=start, mode=mode, hold=self.hold, slope=self.slope, direction=self.direction
                )
                yield self.task(inputs, parent_link(row))

    def follow_up(self, model: Model, inputs: dict[str, Any], result: Mapping[str, Source]) -> Iterator[Task]:
        """Spawn the branches that the strategies ask for, from a torus near the end of a finished one."""
        if not self.strategies:
            return
        finished = self.inputs_of(inputs)
        tori = result[TORI.name]
        index = self._parent_index(tori) if self._may_spawn(finished) else None
        if index is None:
            return
        parent = tori[index]
        last_slope = _slope(tori[index - 1], parent)
        for strategy in self.strategies:
            # A spawned branch keeps to its own strategy, and a root does not branch into roots again.
            if finished.strategy is not None and (strategy != finished.strategy or strategy == "roots"):
                continue
            for hold, slope in STRATEGIES[strategy](finished.hold, last_slope):
                spawned = BranchInputs(
                    start=StoredResult.of(parent),
                    mode=finished.mode,
                    hold=hold,
                    slope=slope,
                    direction=1,
                    strategy=strategy,
                    generation=finished.generation + 1,
                )
                yield self.task(spawned, parent_link(parent))

    def _may_spawn(self, finished: BranchInputs) -> bool:
        if finished.generation > 0:
            return finished.generation < self.depth
        # A hash of the branch itself, so that the choice does not change with the rest of the survey.
        identity = repr((finished.start.values["period"], finished.hold))
        return zlib.crc32(identity.encode()) % self.spawn_every == 0

    def _parent_index(self, tori: Source) -> int | None:
        """The place of the torus from which new branches start, or None for a short branch or one of 3-D tori."""
        last_allowed = len(tori) - 1 - _SKIPPED_AT_THE_END
        if last_allowed < _MIN_PARENT_INDEX or tori[0]["n2"] > 1:
            return None
        smooth = np.flatnonzero(tori["n1"] <= _MAX_PARENT_NODE_SHARE * self.max_nodes)
        index = min(smooth.max(initial=0), last_allowed)
        return index if index >= _MIN_PARENT_INDEX else None

    def run_task(self, model: Model, inputs: BranchInputs) -> Mapping[str, Rows]:
        """Continue one branch. Its row says why it ended, even if it has no tori."""
        from torusweep.tori.branch import Branch

        whole = self._continue_branch(inputs.start.rebuild(model), inputs)
        kept = Branch(whole[self.keep_every - 1 :: self.keep_every], whole.end, whole.gaps_crossed)
        return branch_rows(
            model,
            kept,
            tolerance=self.tolerance,
            hold=f"{inputs.hold}+{self.hold2}" if inputs.mode == BOTH_MODES else inputs.hold,
            mode=inputs.mode,
            slope=math.nan if inputs.slope is None else inputs.slope,
            strategy=inputs.strategy or "",
        )

    def _continue_branch(self, start: Orbit | Torus, inputs: BranchInputs) -> Branch:
        from torusweep.orbits.orbit import Orbit
        from torusweep.tori.branch import continue_tori

        both_modes = inputs.mode == BOTH_MODES
        if isinstance(start, Orbit):
            highest_mode = 1 if both_modes else inputs.mode
            if highest_mode >= len(start.centre_modes):
                return empty_branch("no_centre_mode", f"the orbit has no centre mode {highest_mode}")
            if inputs.direction < 0:
                return empty_branch("collapse", "no torus is smaller than an orbit")
        try:
            return continue_tori(
                start,
                (inputs.hold, self.hold2) if both_modes else inputs.hold,
                self.count,
                slope=inputs.slope,
                # A torus that grew from no mode, such as a Lissajous orbit, is stored with -1.
                mode="both" if both_modes else max(inputs.mode, 0),
                ratio=self.ratio,
                direction=inputs.direction,
                step=self.step,
                nodes=self.nodes,
                segments=self.segments,
                max_nodes=self.max_nodes,
                tolerance=self.tolerance,
                avoid_resonances=self.avoid_resonances,
                min_periapsis_km=self.min_periapsis_km,
            )
        except ConvergenceError as error:
            return empty_branch("no_convergence", str(error))

    def deduplication_key(self, table: str, rows: Rows) -> np.ndarray | None:
        """Give the cell of each torus in a grid of frequency, size, shape and side of the plane z = 0.

        Frequencies alone would confuse the sheets of a fold, small tori, and mirror images.
        """
        if table != TORI.name or not self.resolution:
            return None
        node_counts = rows["segments"] * rows["n1"] * rows["n2"]
        first_nodes = rows["nodes"][np.cumsum(node_counts) - node_counts]
        size = np.linalg.norm(rows["box"], axis=1)
        frequencies = [rows["omega0"], rows["omega1"], np.nan_to_num(rows["omega2"])]
        # The side is scaled so that its values are a whole cell apart.
        side = np.sign(first_nodes[:, 2]) * _SHAPE_COARSENESS * self.resolution
        shape = [each / _SHAPE_COARSENESS for each in (np.log(size), rows["amplitude1"] / size, side)]
        cells = np.floor(np.column_stack([*frequencies, *shape]) / self.resolution)
        # Stages of different resolutions have different grids, whose cells must not be confused.
        return np.column_stack([cells, np.full(len(cells), self.resolution)])

    @staticmethod
    def recount(result: dict[str, Rows], dropped: Mapping[str, int]) -> None:
        """Count a branch's members, duplicates and transitions among the tori that are kept."""
        branch = result[BRANCHES.name]
        tori = result[TORI.name]
        branch["members"] = branch["members"] - dropped[TORI.name]
        branch["duplicates"] = np.array([dropped[TORI.name]])
        # A torus that was dropped may have been the first of its class.
        normals = tori["normal"].tolist()
        transitions = changes_of_class(normals)
        tori["transition"] = np.isin(np.arange(len(normals)), transitions)
        branch["transitions"] = np.array([len(transitions)])

    def estimate(self, model: Model, rows: Mapping[str, float]) -> Estimate:
        """Expect branches of a typical length, and tori of a typical number of nodes."""
        first_branches = rows["source"] * (_MODES_PER_ORBIT if self.mode is None else 1)
        offspring = sum(
            _ROOTS_PER_BRANCH if strategy == "roots" else _OTHER_OFFSPRING_PER_GENERATION * self.depth
            for strategy in self.strategies
        )
        offspring /= self.spawn_every
        branches = first_branches * (1 + offspring)
        full_branches = first_branches * (1 + offspring / _SPAWNED_BRANCH_SHORTENING)
        tori = full_branches * min(self.count, _BRANCH_LENGTH / self.step) / self.keep_every
        nodes = self.nodes or min(self.max_nodes, _TYPICAL_NODES)
        if self.mode == "both":
            nodes *= _TYPICAL_SECOND_ANGLE_NODES
        return Estimate(
            tasks=branches,
            seconds=_SECONDS_PER_NODE * nodes * tori,
            rows={BRANCHES.name: branches, TORI.name: tori},
            ragged_bytes=_BYTES_PER_NODE * nodes * tori,
        )

    @classmethod
    def summarize(cls, catalog: Catalog, name: str) -> Iterable[str]:
        """Say why the branches ended, and how many tori were dropped."""
        return summarize_branches(catalog, name)


def _slope(before: SourceRow, after: SourceRow) -> float:
    """dω1/dω0 from one torus to the next."""
    run = after["omega0"] - before["omega0"]
    rise = after["omega1"] - before["omega1"]
    return rise / run if abs(run) > _VERTICAL * abs(rise) else math.inf
