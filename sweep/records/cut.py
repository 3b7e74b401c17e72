"""Cuts: the crossings of a section by a whole manifold, sampled as patches in which to search for connections."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from torusweep.catalogs.schema import Column, Ragged, Rows, Table
from torusweep.connecting.layout import PATCH_WIDTH, bounding_boxes, pack_patches
from torusweep.connecting.patches import Patches
from torusweep.records.base import Record
from torusweep.records.columns import STATE, constant_columns, count, one_row, quantity_columns, text
from torusweep.records.manifold import MANIFOLD_KIND, MANIFOLD_STATUS, SOURCE_LINKS

if TYPE_CHECKING:
    from torusweep.models.model import Model

CUTS = Table(
    "cuts",
    "cut_row",
    (
        *SOURCE_LINKS,
        MANIFOLD_KIND,
        *quantity_columns("cut_row", "jacobi"),
        count("cut", "number of the crossing"),
        count("dimension", "1 for an orbit and 2 for a torus"),
        Column("low", "least corner of the bounding box, in Hill units", dims=STATE),
        Column("high", "greatest corner of the bounding box, in Hill units", dims=STATE),
        count("patch_count", "number of patches"),
        text("options", "section and limits, as JSON"),
        MANIFOLD_STATUS,
    ),
    ragged=(
        Ragged(
            Column("patches", "pieces of the cut", dims=(("patch_part", PATCH_WIDTH),)),
            "patch",
            "patch_start",
            ("patch_count",),
        ),
    ),
    summary=("orbit_id", "torus_id", "manifold", "cut", "jacobi", "patch_count", "status"),
)


class CutRecord(Record[Patches]):
    """One cut of a manifold, stored as packed patches with the box that bounds them all."""

    table = CUTS
    prominence = 0
    is_main_result = False

    def to_rows(self, model: Model, items: Sequence[Patches], **constants: Any) -> Rows:
        """Turn the successive cuts of one manifold into rows, which are numbered from 1."""
        packed = [pack_patches(patches) for patches in items]
        boxes = [bounding_boxes(patches) for patches in packed]
        return {
            "cut": np.arange(1, len(items) + 1),
            "low": np.array([lows.min(axis=0, initial=np.inf) for lows, _ in boxes]),
            "high": np.array([highs.max(axis=0, initial=-np.inf) for _, highs in boxes]),
            "patch_count": np.array([len(patches) for patches in packed]),
            "patches": np.concatenate(packed),
            **constant_columns(len(items), {"status": "found", **constants}),
        }


def missing_cut_row(kind: str, reason: str) -> Rows:
    """Make the row which says why a source has no manifold of this kind to cut."""
    return one_row({"manifold": kind, "patch_count": 0, "status": reason})
