"""The check of each table. To check another, write a module for it in `checks`, and list it here."""

from torusweep.records import record_of
from torusweep.records.checks import (
    formations,
    orbits,
    tori,
)
from torusweep.records.checks.audit import Check


def _check_of(table: str) -> Check:
    check = record_of(table).check()
    assert check
    return check


CHECKS = {
    "orbits": orbits.ORBITS,
    "bifurcations": orbits.BIFURCATIONS,
    "tori": tori.TORI,
    "manifolds": _check_of("manifolds"),
    "arcs": _check_of("arcs"),
    "crossings": _check_of("crossings"),
    "impacts": _check_of("impacts"),
    "connections": _check_of("connections"),
    "near_misses": _check_of("near_misses"),
    "transfers": _check_of("transfers"),
    "fronts": _check_of("fronts"),
    "refined": _check_of("refined"),
    "formations": formations.FORMATIONS,
}
