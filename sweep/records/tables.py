"""The former home of the tables of orbits, branches and tori."""

from torusweep.records.branch import BRANCHES, CELLS
from torusweep.records.family import BIFURCATIONS, FAMILIES
from torusweep.records.orbit import ORBITS
from torusweep.records.torus import TORI

__all__ = ["BIFURCATIONS", "BRANCHES", "CELLS", "FAMILIES", "ORBITS", "TORI"]
