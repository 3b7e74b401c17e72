"""Lujan's halo family, and an error of a torus that owes nothing to the package."""

from functools import cache

import numpy as np
from support.references import cr3bp_flow

import torusweep as ts

LUJAN_MU = 0.012153599037880


@cache
def lujan_halos():
    return ts.family(ts.CR3BP(mu=LUJAN_MU), "halo", point=2, branch="south")


@cache
def lujan_halo(omega0):
    return lujan_halos().at(omega0=omega0)[0]


def interpolate(curve, angles):
    harmonics = np.fft.fftfreq(len(curve), 1 / len(curve))
    return (np.exp(1j * np.outer(angles, harmonics)) @ np.fft.fft(curve, axis=0)).real / len(curve)


def scipy_error(torus, points=12):
    """The invariance defect at random angles, by scipy's integrator."""
    angles = np.random.default_rng(0).uniform(0, 2 * np.pi, points)
    starts = [interpolate(curve, angles) for curve in torus.curves]
    ends = [*starts[1:], interpolate(torus.curve, angles + torus.rho1)]
    flown = [cr3bp_flow(torus.model.mu, start, torus.period / len(starts)) for start in starts]
    return np.abs(np.subtract(flown, ends)).max()
