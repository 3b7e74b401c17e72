"""The tables of manifolds and of connections, which their records now define."""

from torusweep.connecting.layout import PATCH_WIDTH
from torusweep.records.connection import CONNECTION_FAMILIES, CONNECTIONS, NEAR_MISSES
from torusweep.records.cut import CUTS
from torusweep.records.manifold import ARCS, CROSSINGS, IMPACTS, MANIFOLDS

__all__ = [
    "ARCS",
    "CONNECTIONS",
    "CONNECTION_FAMILIES",
    "CROSSINGS",
    "CUTS",
    "IMPACTS",
    "MANIFOLDS",
    "NEAR_MISSES",
    "PATCH_WIDTH",
]
