"""The mean periods and drifts of an orbit or a torus of the zonal problem."""

import math
from dataclasses import dataclass

from torusweep.errors import InputError
from torusweep.models.zonal import Zonal
from torusweep.orbits.orbit import Orbit
from torusweep.tori.torus import Torus

_SAMPLES = (64, 256, 1024, 4096, 16384)


@dataclass(frozen=True)
class ZonalPeriods:
    """The drifts are in radians for each nodal period. That of the node is eastward."""

    nodal: float
    node_drift: float
    periapsis_drift: float
    retrograde: bool = False

    @property
    def sidereal(self) -> float:
        return 2 * math.pi * self.nodal / (2 * math.pi + self.node_drift * (-1 if self.retrograde else 1))

    @property
    def anomalistic(self) -> float:
        return 2 * math.pi * self.nodal / (2 * math.pi - self.periapsis_drift)


def zonal_model(item: Orbit | Torus) -> Zonal:
    if not isinstance(model := getattr(item, "model", None), Zonal):
        raise InputError(f"this needs an orbit or a torus of the zonal model, not {item!r}")
    return model


def node_drift(item: Orbit | Torus) -> float:
    """The longitude gained in a period, less a turn. By ergodicity, its mean is one over the torus's angles."""
    hz, mean = zonal_model(item).parameters["hz"], math.inf
    if not hz:  # a polar orbit keeps its plane
        return 0.0
    for samples in _SAMPLES:
        states = (
            item.surface(samples, item.grid.size) if isinstance(item, Torus) else item.trajectory(samples)
        )
        mean, before = float((states[:-1, ..., 0] ** -2).mean()), mean
        if abs(mean / before - 1) < 1e-11:
            break
    return item.period * hz * mean - math.copysign(2 * math.pi, hz)


def zonal_periods(item: Orbit | Torus) -> ZonalPeriods:
    """An orbit's periapsis drift is that of the smallest tori about it, and NaN if it has none."""
    drift = node_drift(item)
    rho = item.rho1 if isinstance(item, Torus) else next((mode.rho for mode in item.centre_modes), math.nan)
    return ZonalPeriods(item.period, drift, math.remainder(rho, 2 * math.pi), item.model.parameters["hz"] < 0)
