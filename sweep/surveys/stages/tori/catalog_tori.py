"""The stage `catalog_tori`: tori of a finished catalog, as they are stored."""

from torusweep.records.branch import BRANCHES
from torusweep.records.torus import TORI
from torusweep.surveys.stages._copies import Copies


class CatalogTori(Copies):
    """Copy tori of a finished catalog, with their branches, to feed other stages."""

    kind = "catalog_tori"
    tables = (BRANCHES, TORI)
