"""The stage `catalog_orbits`: orbits of a finished catalog, as they are stored."""

from torusweep.records.tables import FAMILIES, ORBITS
from torusweep.surveys.stages._copies import Copies


class CatalogOrbits(Copies):
    kind = "catalog_orbits"
    tables = (FAMILIES, ORBITS)
    group = "family_id"
