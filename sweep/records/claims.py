"""The check of each table that has one."""

from torusweep.records import record_of

_TABLES = (
    *("orbits", "bifurcations", "tori", "manifolds", "arcs", "crossings", "impacts"),
    *("connections", "near_misses", "transfers", "fronts", "refined", "formations"),
)
CHECKS = {table: check for table in _TABLES if (check := record_of(table).check())}
