"""The stage `catalog_orbits`: orbits of a finished catalog, as they are stored."""

from torusweep.records.family import FAMILIES
from torusweep.records.orbit import ORBITS
from torusweep.surveys.stages._copies import Copies


class CatalogOrbits(Copies):
    """Copy orbits of a finished catalog, with their families, to feed other stages."""

    kind = "catalog_orbits"
    tables = (FAMILIES, ORBITS)
