"""The mean periods and drifts of an orbit or a torus of the zonal problem."""

import math
from dataclasses import dataclass
from typing import TypeGuard

import numpy as np

from torusweep.errors import InputError
from torusweep.models.model import Model
from torusweep.models.zonal import Zonal
from torusweep.orbits.orbit import Orbit
from torusweep.tori.torus import Torus

#: A mean over the period takes more and more samples, until it changes by less than this many radians.
_SAMPLES = (64, 256, 1024, 4096, 16384)
_DRIFT_PRECISION = 6e-11
#: The ratio of the least to the greatest distance from the axis. Under it, the longitude swings past the pole in a
#: spike that samples resolve badly, while the node's own rate stays smooth.
_NEAR_THE_POLE = 0.25


@dataclass(frozen=True)
class ZonalPeriods:
    """The mean periods and drifts of an orbit or a torus of the zonal problem.

    Attributes
    ----------
    nodal : float
        The nondimensional time from one ascending node to the next.
    node_drift : float
        The eastward drift of the node, in radians for each nodal period.
    periapsis_drift : float
        The advance of the periapsis from the node, in radians for each nodal period.
    retrograde : bool, default False
        Whether the motion is westward.
    """

    nodal: float
    node_drift: float
    periapsis_drift: float
    retrograde: bool = False

    @property
    def sidereal(self) -> float:
        """The nondimensional time in which the longitude makes one turn."""
        forward_drift = -self.node_drift if self.retrograde else self.node_drift
        return 2 * math.pi * self.nodal / (2 * math.pi + forward_drift)

    @property
    def anomalistic(self) -> float:
        """The nondimensional time from one periapsis to the next."""
        return 2 * math.pi * self.nodal / (2 * math.pi - self.periapsis_drift)


def is_zonal(model: object) -> TypeGuard[Zonal]:
    """Tell whether this is a model reduced to the meridian plane, at one polar angular momentum."""
    return isinstance(model, Model) and not model.has_longitude


def zonal_model(item: Orbit | Torus) -> Zonal:
    """Return the model of an orbit or a torus, or raise an `InputError` unless it is the zonal problem."""
    model = getattr(item, "model", None)
    if not is_zonal(model):
        raise InputError(f"this needs an orbit or a torus of the zonal model, not {item!r}")
    return model


def node_drift(item: Orbit | Torus) -> float:
    """Find the eastward drift of the node in a nodal period, in radians.

    By ergodicity, the mean rate over time is the mean over the angles of the orbit or torus.
    """
    model = zonal_model(item)
    hz = model.polar_momentum
    if not hz:  # a polar orbit keeps its plane
        return 0.0
    drift = math.inf
    for samples in _SAMPLES:
        before = drift
        closed = (
            item.surface(samples, item.grid.size) if isinstance(item, Torus) else item.trajectory(samples)
        )
        states = closed[:-1]  # the last sample repeats the first
        r = states[..., 0]
        if r.min() < _NEAR_THE_POLE * r.max():
            drift = item.period * float(_node_rates(model, states).mean())
        else:
            # The longitude gained in a period, less a turn. This holds in the equator too, where there is no node.
            drift = item.period * float((hz / r**2).mean()) - math.copysign(2 * math.pi, hz)
        if abs(drift - before) < _DRIFT_PRECISION:
            break
    return drift


def _node_rates(model: Zonal, states: np.ndarray) -> np.ndarray:
    """Find how fast the torque of gravity turns the angular momentum about the pole, by Gauss's equation."""
    hz = model.polar_momentum
    r, z, vr, vz = np.moveaxis(states, -1, 0)
    _, _, r_acceleration, z_acceleration = np.moveaxis(model.flow.field(states), -1, 0)
    torque = z * (r_acceleration - hz**2 / r**3) - r * z_acceleration
    momentum_outwards = -z * hz / r
    momentum_eastwards = z * vr - r * vz
    return momentum_outwards * torque / (momentum_outwards**2 + momentum_eastwards**2)


def zonal_periods(item: Orbit | Torus) -> ZonalPeriods:
    """Find the mean periods and drifts of an orbit or a torus of the zonal problem.

    Parameters
    ----------
    item : Orbit or Torus
        One whose model is a `Zonal`.

    Returns
    -------
    ZonalPeriods
        The nodal, sidereal and anomalistic periods in the model's units, and the drifts of the node and the
        periapsis. An orbit's periapsis drift is that of the smallest tori about it, and NaN if it has none.

    References
    ----------
    Baresi (2017), chapter 4.
    """
    drift = node_drift(item)
    rho = item.rho1 if isinstance(item, Torus) else next((mode.rho for mode in item.centre_modes), math.nan)
    return ZonalPeriods(
        nodal=item.period,
        node_drift=drift,
        periapsis_drift=math.remainder(rho, 2 * math.pi),
        retrograde=item.model.polar_momentum < 0,
    )
