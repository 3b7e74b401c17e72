"""Point masses on DE421, by jplephem and scipy alone, in km and seconds."""

from pathlib import Path

import numpy as np
import skyfield_data
from jplephem.spk import SPK
from scipy.integrate import solve_ivp

EARTH, MOON, SUN = 398600.436233, 4902.800076, 132712440040.944


def moon_and_sun(kernel, seconds):
    earth, moon, pair, sun = (
        kernel[key].compute(2451545.0 + seconds // 86400, seconds % 86400 / 86400)
        for key in ((3, 399), (3, 301), (0, 3), (0, 10))
    )
    return moon - earth, sun - pair - earth


def de421():
    return SPK.open(Path(skyfield_data.__file__).with_name("data") / "de421.bsp")


def ephemeris_flow(states, seconds, durations):
    """Each state from its own time past J2000."""

    def rates(fraction, flat):
        y = flat.reshape(6, -1)
        pull = -EARTH * y[:3] / np.linalg.norm(y[:3], axis=0) ** 3
        for gm, place in zip((MOON, SUN), moon_and_sun(kernel, seconds + fraction * durations), strict=True):
            pull -= gm * sum(each / np.linalg.norm(each, axis=0) ** 3 for each in (y[:3] - place, place))
        return (np.vstack([y[3:], pull]) * durations).ravel()

    with de421() as kernel:
        return (
            solve_ivp(rates, (0, 1), states.T.ravel(), "DOP853", rtol=1e-13, atol=1e-11)
            .y[:, -1]
            .reshape(6, -1)
            .T
        )


def gaps(refined):
    """The largest in position, in km, and the jumps in velocity, in m/s."""
    model = refined.model
    states = refined.nodes * np.repeat([model.length_km, model.length_km / model.time_s], 3)
    misses = states[1:] - ephemeris_flow(
        states[:-1], model.seconds + refined.times[:-1] * model.time_s, np.diff(refined.times) * model.time_s
    )
    return np.abs(misses[:, :3]).max(), 1e3 * np.linalg.norm(misses[:, 3:], axis=1)


def moon_distances(refined):
    with de421() as kernel:
        moon = moon_and_sun(kernel, refined.model.seconds + refined.times * refined.model.time_s)[0]
    return np.linalg.norm(refined.nodes[:, :3] * refined.model.length_km - moon.T, axis=1)
