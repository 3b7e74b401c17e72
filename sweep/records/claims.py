"""The check of each table. To check another, write a module for it in `checks`, and list it here."""

from torusweep.records.checks import (
    connections,
    formations,
    fronts,
    manifolds,
    orbits,
    refined,
    tori,
    transfers,
)

CHECKS = {
    "orbits": orbits.ORBITS,
    "bifurcations": orbits.BIFURCATIONS,
    "tori": tori.TORI,
    "manifolds": manifolds.MANIFOLDS,
    "arcs": manifolds.ARCS,
    "crossings": manifolds.CROSSINGS,
    "impacts": manifolds.IMPACTS,
    "connections": connections.CONNECTIONS,
    "near_misses": connections.CONNECTIONS,
    "transfers": transfers.TRANSFERS,
    "fronts": fronts.FRONTS,
    "refined": refined.REFINED,
    "formations": formations.FORMATIONS,
}
