"""What the stages that search pairs of manifolds have in common: which pairs are worth a task."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import product
from typing import TYPE_CHECKING, ClassVar, Literal, NamedTuple

import numpy as np
from pydantic import Field, NonNegativeInt, PositiveInt

from torusweep.errors import InputError
from torusweep.manifolds.options import ManifoldKind
from torusweep.models.model import Model, same_energy
from torusweep.quantities.connections import ENDS
from torusweep.surveys.sources import Source, SourceRow
from torusweep.surveys.stages.manifolds._pair_inputs import (
    ConnectionKind,
    CutPair,
    PairInputs,
    encode_patches,
)
from torusweep.surveys.stages.manifolds._sampled_manifolds import (
    BoxedPatches,
    SampledManifold,
    sampled_manifolds,
)
from torusweep.surveys.typed_stage import TypedStage

if TYPE_CHECKING:
    from torusweep.connecting.connection import Connection

# Each cut is in many pairs. The driver keeps this many in memory, and reads the others again.
_MAX_CUTS_IN_MEMORY = 256
# For the estimates: a guess at how many pairs there are for each that energies and bounding boxes do not rule out.
_PAIRS_PER_TASK = 50


class Pair(NamedTuple):
    """The search of two manifolds, with the rows of the orbits or the tori that they belong to."""

    inputs: PairInputs
    departure: SourceRow
    arrival: SourceRow


class PairStage(TypedStage[PairInputs]):
    """A stage that pairs each unstable manifold of `departure` with each stable one of `arrival`."""

    sources: ClassVar = dict.fromkeys(ENDS, ("cuts",))
    inputs_type = PairInputs
    driver_settings = ("pairs", "cuts")

    pairs: Literal["all", "homoclinic", "heteroclinic"] = Field(
        "all", description="Search every pair, only those with one source at both ends, or only the others."
    )
    cuts: tuple[PositiveInt, ...] = Field(
        (),
        description="The crossing at which the legs join, counted on the unstable and on the stable manifold. "
        "By default every total that was sampled is searched, split as evenly as it can be.",
    )
    max_loops: NonNegativeInt | None = Field(
        None, description="The most turns about the smaller body that a connection may make."
    )

    def check(self, model: Model) -> None:
        """Require `cuts` to be a pair, if it is given."""
        if len(self.cuts) not in (0, 2):
            raise InputError("cuts is a pair, for the unstable and the stable manifold")

    def pairs_to_search(
        self, model: Model, sources: Mapping[str, Source], max_dv: float = 0.0
    ) -> Iterator[Pair]:
        """Yield each pair whose cuts overlap, once their velocities may differ by the nondimensional `max_dv`."""
        margin = np.repeat([0.0, max_dv / model.hill_speed], 3)
        read_patches = lru_cache(maxsize=_MAX_CUTS_IN_MEMORY)(SampledManifold.read_patches)
        for unstable, stable in self._pairs_on_one_section(model, sources):
            kind: ConnectionKind = "homoclinic" if unstable.shares_source_with(stable) else "heteroclinic"
            if self.pairs not in ("all", kind):
                continue
            # Only a burn can change the energy.
            if not (max_dv > 0 or same_energy(model, unstable.jacobi, stable.jacobi)):
                continue
            overlaps = (
                _overlap(unstable, stable, numbers, margin, read_patches)
                for numbers in self._cut_numbers(unstable, stable)
            )
            cut_pairs = tuple(overlap for overlap in overlaps if overlap is not None)
            if cut_pairs:
                inputs = PairInputs(
                    departure=unstable.inputs, arrival=stable.inputs, kind=kind, cut_pairs=cut_pairs
                )
                yield Pair(inputs, unstable.source, stable.source)

    def within_max_loops(self, connections: Sequence[Connection]) -> list[Connection]:
        """Keep the connections that have no more than `max_loops`."""
        return [each for each in connections if self.max_loops is None or each.loops <= self.max_loops]

    def _pairs_on_one_section(
        self, model: Model, sources: Mapping[str, Source]
    ) -> Iterator[tuple[SampledManifold, SampledManifold]]:
        """Pair the manifolds that one section cuts. If both ends sweep the step-off, each goes with its like."""
        departures = self._manifolds(sources, "departure", "unstable")
        arrivals = self._manifolds(sources, "arrival", "stable")
        section_of = {each: each.settings.section_in(model) for each in (*departures, *arrivals)}

        def shared_values(value_of: Callable[[SampledManifold], object]) -> set[object]:
            return set(map(value_of, departures)) & set(map(value_of, arrivals))

        if departures and arrivals and not shared_values(section_of.get):
            raise InputError("the departure and the arrival are cut by different sections")
        shared_step_offs = shared_values(lambda each: each.settings.step_off_km)
        for unstable, stable in product(departures, arrivals):
            if section_of[unstable] != section_of[stable]:
                continue
            if not shared_step_offs or unstable.settings.step_off_km == stable.settings.step_off_km:
                yield unstable, stable

    def _manifolds(
        self, sources: Mapping[str, Source], end: str, kind: ManifoldKind
    ) -> list[SampledManifold]:
        """Gather the manifolds of one end, and check that they have the cuts that are wanted."""
        rows = sources[end]
        if len(rows) and kind not in rows["manifold"]:
            raise InputError(f"the {end} needs the cuts of {kind} manifolds")
        manifolds = sampled_manifolds(rows, kind)
        if self.cuts and manifolds:
            wanted = self.cuts[ENDS.index(end)]
            if all(wanted > each.settings.cuts for each in manifolds):
                raise InputError(f"cut {wanted} of the {end} was not sampled")
        return manifolds

    def _cut_numbers(self, unstable: SampledManifold, stable: SampledManifold) -> list[tuple[int, int]]:
        """Choose the pairs of cuts to search.

        Unless `cuts` names one, they are the most even split of each total, since the other splits would mostly find
        the same trajectories again.
        """
        if self.cuts:
            unstable_cut, stable_cut = self.cuts
            is_sampled = unstable_cut in unstable.cuts and stable_cut in stable.cuts
            return [(unstable_cut, stable_cut)] if is_sampled else []
        splits_by_total: dict[int, list[tuple[int, int]]] = {}
        for split in product(unstable.cuts, stable.cuts):
            splits_by_total.setdefault(sum(split), []).append(split)
        max_loops = math.inf if self.max_loops is None else self.max_loops
        return [
            min(splits, key=lambda split: (abs(split[0] - split[1]), split[0]))
            for total, splits in sorted(splits_by_total.items())
            # Both legs count the crossing at which they join, and a loop takes two crossings.
            if (total - 1) // 2 <= max_loops
        ]


def expected_tasks(rows: Mapping[str, float]) -> int:
    """Guess how many pairs will be searched, from the number of cuts at each end."""
    return math.ceil(rows["departure"] * rows["arrival"] / _PAIRS_PER_TASK)


def _overlap(
    unstable: SampledManifold,
    stable: SampledManifold,
    numbers: tuple[int, int],
    margin: np.ndarray,
    read_patches: Callable[[SampledManifold, int], BoxedPatches],
) -> CutPair | None:
    """Crop two cuts to the box that they share, widened by `margin`. Return None if nothing is left of either."""
    unstable_cut, stable_cut = numbers
    first = unstable.cuts[unstable_cut]
    second = stable.cuts[stable_cut]
    low = np.maximum(first.low, second.low) - margin
    high = np.minimum(first.high, second.high) + margin
    if not (low <= high).all():
        return None
    unstable_patches = read_patches(unstable, unstable_cut).overlapping(low, high)
    stable_patches = read_patches(stable, stable_cut).overlapping(low, high)
    if not (len(unstable_patches) and len(stable_patches)):
        return None
    return CutPair(
        unstable_cut=unstable_cut,
        stable_cut=stable_cut,
        unstable_patches=encode_patches(unstable_patches),
        stable_patches=encode_patches(stable_patches),
    )
