"""Moon-to-moon analytical transfers between two conics (Canales, Howell and Fantino 2021; Richmond 2024).

The arrival's phase is free, and turns its conic about z. Arrays hold one pair of conics in each row.
"""

from dataclasses import replace
from itertools import product
from typing import TypedDict

import numpy as np

from torusweep.models.frames import turn, turned
from torusweep.transfers.conics import Elements

#: A conic whose axes rise less than this out of the plane z = 0 is in it, but for rounding.
_MAX_PLANAR_TILT = 1e-9
#: Two tangencies are one if the cosine of the angle between the apse lines is this near to 1 or -1.
_DOUBLE_ROOT = 1e-9
#: Crossings are bracketed in this many intervals of the radii that two conics share, and each bracket is then halved
#: this many times, which takes it to rounding.
_INTERVALS = 24
_HALVINGS = 46


class Joins(TypedDict):
    """The transfers between pairs of conics, with a row for each. Units are those of the conics."""

    #: The row of the pair of conics that it joins. A pair may have several transfers, or none.
    pair: np.ndarray
    #: The sizes of the two burns, in order. With one burn, the second is zero.
    burns: np.ndarray
    #: The time from the departure's own anomaly to the arrival's.
    duration: np.ndarray
    #: The angle by which the arrival's conic must be turned about z, in radians.
    turn: np.ndarray
    #: The distance left where the conics join, over the first one's semi-major axis.
    gap: np.ndarray


def join(departure: Elements, arrival: Elements, burns: int) -> Joins:
    """Find every transfer of one or two burns between each pair of conics.

    With two burns, a bridge leaves the inner conic's periapsis along it, and reaches the outer one's apoapsis.
    """
    outwards = bool(departure.semi_major.mean() < arrival.semi_major.mean())
    inner, outer = (departure, arrival) if outwards else (arrival, departure)
    bridge = _bridge(inner, outer) if burns == 2 else inner
    bridge_burns = np.linalg.norm(bridge.states(0.0) - inner.states(0.0), axis=1)

    first, second = (bridge, outer) if outwards else (outer, bridge)
    is_planar = max(np.abs(each.axes[:, 2, :2]).max() for each in (first, second)) < _MAX_PLANAR_TILT
    pair, leaving, reaching = _tangencies(first, second) if is_planar else _crossings(first, second)
    first, second, departure, arrival = (each[pair] for each in (first, second, departure, arrival))
    before = first.states(leaving)
    after = second.states(reaching)
    angle = np.arctan2(before[:, 1], before[:, 0]) - np.arctan2(after[:, 1], after[:, 0])
    jump = turned(turn(2, angle), after) - before

    costs = [np.linalg.norm(jump[:, 3:], axis=1), bridge_burns[pair]]
    if burns == 2 and outwards:
        costs.reverse()
        time_before = departure.time_between(departure.anomaly, 0.0) + first.time_between(0.0, leaving)
    else:
        time_before = departure.time_between(departure.anomaly, leaving)
    if burns == 2 and not outwards:
        time_after = second.time_between(reaching, 0.0) + arrival.time_between(0.0, arrival.anomaly)
    else:
        time_after = arrival.time_between(reaching, arrival.anomaly)
    return Joins(
        pair=pair,
        burns=np.column_stack(costs),
        duration=time_before + time_after,
        turn=angle,
        gap=np.linalg.norm(jump[:, :3], axis=1) / first.semi_major,
    )


def _bridge(inner: Elements, outer: Elements) -> Elements:
    """Make the ellipse that has the inner conic's plane and periapsis, and the outer one's apoapsis."""
    eccentricity = (outer.apoapsis - inner.periapsis) / (outer.apoapsis + inner.periapsis)
    return replace(inner, eccentricity=eccentricity, semi_latus=inner.periapsis * (1 + eccentricity))


def _tangencies(first: Elements, second: Elements) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Find where conics in one plane can touch: the row of each pair, and the true anomaly on each conic.

    The difference of their 1/r is a constant and a sinusoid, and they touch where those two are of one size.
    """
    constant = 1 / first.semi_latus - 1 / second.semi_latus
    first_amplitude = first.eccentricity / first.semi_latus
    second_amplitude = second.eccentricity / second.semi_latus
    cosine = (first_amplitude**2 + second_amplitude**2 - constant**2) / (
        2 * first_amplitude * second_amplitude
    )
    once = np.flatnonzero(np.abs(np.abs(cosine) - 1) <= _DOUBLE_ROOT)
    twice = np.flatnonzero(np.abs(cosine) < 1 - _DOUBLE_ROOT)
    pair = np.concatenate([once, twice, twice])
    between_apses = np.concatenate(
        [np.arccos(np.sign(cosine[once])), np.arccos(cosine[twice]), -np.arccos(cosine[twice])]
    )
    sinusoid = first_amplitude[pair] - second_amplitude[pair] * np.exp(1j * between_apses)
    leaving = np.angle(-constant[pair] * sinusoid)
    return pair, leaving, leaving - between_apses


def _crossings(first: Elements, second: Elements) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Find where conics in space can cross: the row of each pair, and the true anomaly on each conic.

    Turning about z leaves each point's distance and height alone, so the conics cross where both agree.
    """
    low = np.maximum(first.periapsis, second.periapsis)
    high = np.minimum(first.apoapsis, second.apoapsis)

    def anomalies(rows: np.ndarray, places: np.ndarray, signs: tuple[int, ...]) -> list[np.ndarray]:
        """Return each conic's anomaly at a shared radius. `places` run from 0 to π/2, and `signs` pick the halves."""
        radius = low[rows] + (high - low)[rows] * np.sin(places) ** 2
        return [
            sign * np.arccos(np.clip((conic.semi_latus[rows] / radius - 1) / conic.eccentricity[rows], -1, 1))
            for conic, sign in zip((first, second), signs, strict=True)
        ]

    def is_first_higher(rows: np.ndarray, places: np.ndarray, signs: tuple[int, ...]) -> np.ndarray:
        one, other = (
            conic.axes[rows, 2, 0] * np.cos(anomaly) + conic.axes[rows, 2, 1] * np.sin(anomaly)
            for conic, anomaly in zip((first, second), anomalies(rows, places, signs), strict=True)
        )
        return one > other

    overlapping = np.flatnonzero(low < high)
    grid = np.linspace(0, np.pi / 2, _INTERVALS + 1)
    found = []
    for signs in product((1, -1), repeat=2):
        higher = is_first_higher(overlapping, grid[:, None], signs)
        interval, column = np.nonzero(higher[1:] != higher[:-1])
        rows = overlapping[column]
        places = grid[interval]
        width = grid[1]
        for _ in range(_HALVINGS):
            width /= 2
            is_beyond = is_first_higher(rows, places + width, signs) == higher[interval, column]
            places = np.where(is_beyond, places + width, places)
        found.append((rows, *anomalies(rows, places, signs)))
    pair, leaving, reaching = map(np.concatenate, zip(*found, strict=True))
    return pair, leaving, reaching
