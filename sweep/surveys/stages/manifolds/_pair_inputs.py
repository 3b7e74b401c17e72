"""What a worker is sent to search a pair of manifolds: the two ends, and the patches of their cuts."""

from __future__ import annotations

import base64
import zlib
from collections.abc import Iterator
from typing import TYPE_CHECKING, Literal

import numpy as np

from torusweep.connecting.layout import PATCH_WIDTH, unpack_patches
from torusweep.manifolds.options import ManifoldKind
from torusweep.surveys.stages.manifolds._arc_settings import ArcSettings
from torusweep.surveys.typed_stage import StoredResult, TaskInputs

if TYPE_CHECKING:
    from torusweep.connecting.correction import Leg
    from torusweep.connecting.patches import Patches
    from torusweep.models.model import Model

ConnectionKind = Literal["homoclinic", "heteroclinic"]

_BYTES_PER_PATCH = np.dtype(float).itemsize * PATCH_WIDTH
# The fastest, since the driver compresses the patches of every pair.
_COMPRESSION_LEVEL = 1


class EndInputs(TaskInputs):
    """The departure or the arrival of a search.

    Attributes
    ----------
    source : StoredResult
        Its orbit or torus.
    settings : ArcSettings
        Those with which its cuts were sampled.
    dimension : int
        That of its cuts: 1 for an orbit and 2 for a torus.
    family, point
        The family and the libration point of the orbit, or of the torus's parent. They are "" and -1 if unknown.
    amplitude1_km : float
        The amplitude of a torus, in km, and NaN for an orbit.
    """

    source: StoredResult
    settings: ArcSettings
    dimension: int
    family: str
    point: int
    amplitude1_km: float

    def leg(self, model: Model, kind: ManifoldKind) -> Leg:
        """Build the manifold that was sampled."""
        return self.settings.leg(model, self.source.rebuild(model), kind)

    def labels(self, end: str) -> dict[str, str | float]:
        """Give the columns that name it, as the "departure" or as the "arrival"."""
        return {
            f"{end}_family": self.family,
            f"{end}_point": self.point,
            f"{end}_amplitude1_km": self.amplitude1_km,
        }


class CutPair(TaskInputs):
    """A cut of each manifold, by number, with its patches that lie near the other, from `encode_patches`."""

    unstable_cut: int
    stable_cut: int
    unstable_patches: str
    stable_patches: str

    @property
    def text_length(self) -> int:
        """The number of characters that the patches take in a task."""
        return len(self.unstable_patches) + len(self.stable_patches)


class PairInputs(TaskInputs):
    """Two manifolds, and the pairs of their cuts that one task searches."""

    departure: EndInputs
    arrival: EndInputs
    kind: ConnectionKind
    cut_pairs: tuple[CutPair, ...]

    @property
    def labels(self) -> dict[str, str | float]:
        """The columns that every connection between these two ends shares."""
        return {"kind": self.kind, **self.departure.labels("departure"), **self.arrival.labels("arrival")}

    def by_cut_pair(self) -> list[PairInputs]:
        """Divide the search into one for each pair of cuts."""
        return [self.model_copy(update={"cut_pairs": (pair,)}) for pair in self.cut_pairs]

    def searches(self, model: Model) -> Iterator[tuple[tuple[Leg, Leg], Patches, Patches]]:
        """Yield, for each pair of cuts, the two legs that end there and the unstable and the stable patches."""
        unstable = self.departure.leg(model, "unstable")
        stable = self.arrival.leg(model, "stable")
        for pair in self.cut_pairs:
            legs = (unstable.to_cut(pair.unstable_cut), stable.to_cut(pair.stable_cut))
            unstable_patches = unpack_patches(decode_patches(pair.unstable_patches), self.departure.dimension)
            stable_patches = unpack_patches(decode_patches(pair.stable_patches), self.arrival.dimension)
            yield legs, unstable_patches, stable_patches


def encode_patches(packed: np.ndarray) -> str:
    """Compress packed patches into text, without loss."""
    # With the same byte of every patch side by side, the zeros of rounded numbers run together.
    byte_planes = packed.view(np.uint8).T.tobytes()
    return base64.b64encode(zlib.compress(byte_planes, _COMPRESSION_LEVEL)).decode()


def decode_patches(text: str) -> np.ndarray:
    """Recover the packed patches that `encode_patches` was given."""
    byte_planes = np.frombuffer(zlib.decompress(base64.b64decode(text)), np.uint8)
    return byte_planes.reshape(_BYTES_PER_PATCH, -1).T.copy().view(float)
