"""Periodic orbits, quasi-periodic tori, and atlases of them.

Names load on first use, so that a query never pays for the compiler.
"""

from importlib import import_module
from typing import Any

__version__ = "0.2.0"

_HOMES = {
    "Atlas": "atlas.atlas",
    "AugmentedHill": "models.hill",
    "BCR4BP": "models.forced",
    "Bifurcation": "orbits.bifurcations",
    "Branch": "tori.branch",
    "CR3BP": "models.cr3bp",
    "Connection": "connecting.connection",
    "ConvergenceError": "errors",
    "ECR4BP": "models.forced",
    "ER3BP": "models.forced",
    "Elements": "transfers.conics",
    "Ellipsoid": "models.small_bodies.ellipsoid",
    "EllipticHill": "models.hill",
    "Ephemeris": "models.ephemeris",
    "Family": "orbits.family",
    "Hill": "models.hill",
    "InputError": "errors",
    "Manifold": "manifolds.manifold",
    "Orbit": "orbits.orbit",
    "Polyhedron": "models.small_bodies.polyhedron",
    "RotatingKepler": "models.zonal",
    "Section": "manifolds.sections",
    "Torus": "tori.torus",
    "UnreachableError": "tori.search.targeting",
    "UserModel": "models.user",
    "Zonal": "models.zonal",
    "ballistic_transfers": "transfers.ballistic",
    "cancel": "surveys.execution.submission",
    "carry": "tori.parameter_continuation",
    "connection_family": "connecting.families",
    "connections": "connecting.search",
    "continue_model": "tori.parameter_continuation",
    "continue_tori": "tori.branch",
    "correct": "orbits.correction",
    "coupled_transfers": "transfers.coupled",
    "departure_times": "manifolds.measures",
    "epoch_seconds": "models.epochs",
    "epoch_text": "models.epochs",
    "export": "atlas.exporting",
    "family": "orbits.named.families",
    "family_through": "orbits.following",
    "formation": "formations.matching",
    "hohmann": "transfers.conics",
    "impacts": "manifolds.measures",
    "import_orbits": "surveys.importing",
    "lambert": "transfers.conics",
    "lambert_transfers": "transfers.interplanetary",
    "lissajous": "tori.lissajous",
    "merge": "atlas.merge",
    "mmat": "transfers.interplanetary",
    "near_misses": "connecting.search",
    "oem_text": "transfers.oem",
    "open_catalog": "atlas.atlas",
    "optimise": "tori.search.optimisation",
    "pseudo_circular": "formations.matching",
    "refine": "transfers.refinement",
    "relative_motion": "tori.neighbourhood",
    "resonant_orbits": "tori.neighbourhood",
    "resonant_period": "orbits.named.names",
    "run": "surveys.execution.engine",
    "stable_region": "tori.neighbourhood",
    "submit": "surveys.execution.submission",
    "torus_at": "tori.search.targeting",
    "torus_map": "tori.analysis.maps",
    "zero_cost_transfers": "transfers.zero_cost",
    "zonal_periods": "formations.periods",
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'torusweep' has no attribute {name!r}")
    return getattr(import_module(f"torusweep.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
