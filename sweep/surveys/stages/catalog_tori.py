"""The stage `catalog_tori`: tori of a finished catalog, as they are stored."""

from torusweep.surveys.stages._copies import Copies
from torusweep.surveys.tables import BRANCHES, TORI


class CatalogTori(Copies):
    kind = "catalog_tori"
    tables = (BRANCHES, TORI)
    group = "branch_id"
