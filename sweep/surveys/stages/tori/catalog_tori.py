"""The stage `catalog_tori`: tori of a finished catalog, as they are stored."""

from torusweep.records.tables import BRANCHES, TORI
from torusweep.surveys.stages._copies import Copies


class CatalogTori(Copies):
    kind = "catalog_tori"
    tables = (BRANCHES, TORI)
    group = "branch_id"
