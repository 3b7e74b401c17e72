"""The rows of `cuts`, gathered on the driver into the manifolds that they were sampled from."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from torusweep.connecting.layout import bounding_boxes
from torusweep.manifolds.options import ManifoldKind
from torusweep.records.orbit import ORBITS
from torusweep.records.torus import TORI
from torusweep.surveys.sources import Source, SourceRow
from torusweep.surveys.stages.manifolds._arc_settings import ArcSettings
from torusweep.surveys.stages.manifolds._pair_inputs import EndInputs
from torusweep.surveys.typed_stage import StoredResult

# Two corrections of one orbit or torus agree to within this, in period and in state.
_SAME_SOURCE = 1e-8


class SampledCut(NamedTuple):
    """A row of `cuts`, with the least and the greatest corner of the box that bounds all its patches."""

    row: SourceRow
    low: np.ndarray
    high: np.ndarray


class BoxedPatches(NamedTuple):
    """The packed patches of a cut, with the least and the greatest corner of a box round each."""

    packed: np.ndarray
    lows: np.ndarray
    highs: np.ndarray

    def overlapping(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """Select the packed patches whose boxes overlap the one with these corners."""
        return self.packed[((self.highs >= low) & (self.lows <= high)).all(axis=1)]


@dataclass(frozen=True, eq=False)
class SampledManifold:
    """One manifold whose cuts a stage has sampled.

    Attributes
    ----------
    source : SourceRow
        The row of its orbit or torus.
    jacobi : float
        Its Jacobi constant.
    inputs : EndInputs
        What a worker is told of it.
    cuts : dict of int to SampledCut
        The cuts that have any patches, by number.
    """

    source: SourceRow
    jacobi: float
    inputs: EndInputs
    cuts: dict[int, SampledCut]

    @property
    def settings(self) -> ArcSettings:
        """The settings with which it was sampled."""
        return self.inputs.settings

    def read_patches(self, cut: int) -> BoxedPatches:
        """Read the patches of the cut with this number."""
        packed = self.cuts[cut].row["patches"].copy()
        return BoxedPatches(packed, *bounding_boxes(packed))

    def shares_source_with(self, other: "SampledManifold") -> bool:
        """Tell whether both belong to one orbit or torus, even if different stages found or read it."""
        first = self.source
        second = other.source
        if first.table.name != second.table.name:
            return False
        if (first.node.key, first.index) == (second.node.key, second.index):
            return True
        states = "state" if first.table.name == ORBITS.name else "nodes"
        return np.shape(first[states]) == np.shape(second[states]) and all(
            np.allclose(first[name], second[name], rtol=0, atol=_SAME_SOURCE) for name in ("period", states)
        )


def sampled_manifolds(rows: Source, kind: ManifoldKind) -> list[SampledManifold]:
    """Gather rows of `cuts` into the manifolds of one kind. Those that never cross the section are left out."""
    # One task samples all the cuts of one manifold.
    by_task = defaultdict(list)
    for row in rows:
        if row["manifold"] == kind and row["patch_count"] > 0:
            by_task[row.node].append(SampledCut(row, row["low"], row["high"]))
    return [_manifold_of(cuts) for cuts in by_task.values()]


def _manifold_of(cuts: Sequence[SampledCut]) -> SampledManifold:
    first = cuts[0].row
    torus = first.linked(TORI, "torus_id")
    # A torus may have an orbit too: the one that it grew from.
    orbit = first.linked(ORBITS, "orbit_id")
    source = torus or orbit
    assert source
    inputs = EndInputs(
        source=StoredResult.of(source),
        settings=ArcSettings.model_validate_json(first["options"]),
        dimension=int(first["dimension"]),
        family=str(orbit["family"]) if orbit else "",
        point=int(orbit["point"]) if orbit else -1,
        amplitude1_km=float(torus["amplitude1_km"]) if torus else math.nan,
    )
    return SampledManifold(source, float(first["jacobi"]), inputs, {int(cut.row["cut"]): cut for cut in cuts})
