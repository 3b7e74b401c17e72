"""Lissajous orbits by their amplitudes, as the literature names them."""

import math
from itertools import islice

import numpy as np

from torusweep.errors import ConvergenceError, InputError, number
from torusweep.models.model import Model
from torusweep.orbits.named import family
from torusweep.orbits.orbit import Orbit
from torusweep.tori.accuracy import Accuracy
from torusweep.tori.branch import steps_of
from torusweep.tori.characteristics import harmonic_km
from torusweep.tori.holds import named_hold
from torusweep.tori.seeds import leave_orbit
from torusweep.tori.targeting import torus_at
from torusweep.tori.torus import Torus


def lissajous(model: Model, point: int, amplitude_x_km: float, amplitude_z_km: float) -> Torus:
    """The amplitudes are the first Fourier coefficients of x and of z (Canalias 2007)."""
    wide, tall = (
        number("amplitude_x_km", amplitude_x_km, positive=True),
        number("amplitude_z_km", amplitude_z_km, positive=True),
    )
    if math.isnan(model.length_km):
        raise InputError("amplitudes in kilometres need a model with a length_km")

    # The tori grow from the periodic orbit that they are most like.
    name, own, other, goals = (
        ("vertical", 2, 0, (tall, wide)) if tall > wide else ("lyapunov", 0, 2, (wide, tall))
    )

    def excess(orbit: Orbit) -> float:
        return float(np.ptp(orbit.trajectory(32)[:, own])) / 2 * model.length_km - goals[0]

    orbits = family(model, name, point=point, until=lambda orbit: excess(orbit) > 0.1 * goals[0]).where(
        excess
    )
    if not orbits or not orbits[0].centre_modes:
        raise ConvergenceError(
            f"no {name} orbit at L{point} has an amplitude of {goals[0]} km and tori about it"
        )
    branch = leave_orbit(
        orbits[0], {0: 1.0}, lambda start, _: [named_hold("period", start)], Accuracy(), steps_of(0.08, False)
    )
    for torus in islice(branch, 200):
        if harmonic_km(torus, other) > 0.9 * goals[1]:
            break
    if len(branch.members) < 3:
        raise ConvergenceError(f"no torus leaves {orbits[0]!r} ({branch.end})")
    return torus_at(branch.members[-1], amplitude_x_km=wide, amplitude_z_km=tall)
