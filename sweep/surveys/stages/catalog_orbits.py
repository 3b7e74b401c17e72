"""The stage `catalog_orbits`: orbits of a finished catalog, as they are stored."""

from torusweep.surveys.stages._copies import Copies
from torusweep.surveys.tables import FAMILIES, ORBITS


class CatalogOrbits(Copies):
    kind = "catalog_orbits"
    tables = (FAMILIES, ORBITS)
    group = "family_id"
