"""Moon-to-moon analytical transfers between two conics (Canales, Howell and Fantino 2021; Richmond 2024).

The arrival's phase is free, and turns its conic about z. Arrays hold one pair of conics in each row.
"""

from dataclasses import replace
from itertools import product

import numpy as np

from torusweep.models.frames import turn, turned
from torusweep.transfers.conics import Elements

_FLAT = 1e-9
_SAMPLES, _HALVINGS = 24, 46
#: The row of each pair that meets, the anomaly on each conic, and the turn of the second.
Meetings = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]


def join(departure: Elements, arrival: Elements, burns: int) -> dict[str, np.ndarray]:
    """Every transfer, by its `pair`: the `burns` in order, the `duration`, the arrival's `turn` and the `gap` left.

    With two burns, a bridge leaves the inner conic's periapsis along it, and reaches the outer one's apoapsis.
    """
    outwards = bool(departure.semi_major.mean() < arrival.semi_major.mean())
    inner, outer = (departure, arrival) if outwards else (arrival, departure)
    bridge = inner
    if burns == 2:
        eccentricity = (outer.apoapsis - inner.periapsis) / (outer.apoapsis + inner.periapsis)
        bridge = replace(inner, eccentricity=eccentricity, semi_latus=inner.periapsis * (1 + eccentricity))
    first, second = (bridge, outer) if outwards else (outer, bridge)
    flat = max(np.abs(each.axes[:, 2, :2]).max() for each in (first, second)) < _FLAT
    pair, leaving, reaching, angle = (_tangencies if flat else _crossings)(first, second)
    first, second, departure, arrival = (each[pair] for each in (first, second, departure, arrival))
    jump = turned(turn(2, angle), second.states(reaching)) - first.states(leaving)
    costs = [
        np.linalg.norm(jump[:, 3:], axis=1),
        np.linalg.norm(bridge.states(0.0) - inner.states(0.0), axis=1)[pair],
    ]
    before, after = (
        departure.time_between(departure.anomaly, leaving),
        arrival.time_between(reaching, arrival.anomaly),
    )
    if burns == 2 and outwards:
        costs, before = (
            costs[::-1],
            departure.time_between(departure.anomaly, 0.0) + first.time_between(0.0, leaving),
        )
    elif burns == 2:
        after = second.time_between(reaching, 0.0) + arrival.time_between(0.0, arrival.anomaly)
    gap = np.linalg.norm(jump[:, :3], axis=1) / first.semi_major
    return {
        "pair": pair,
        "burns": np.column_stack(costs),
        "duration": before + after,
        "turn": angle,
        "gap": gap,
    }


def _turn_between(first: Elements, second: Elements, leaving: np.ndarray, reaching: np.ndarray) -> np.ndarray:
    one, other = first.states(leaving), second.states(reaching)
    return np.arctan2(one[:, 1], one[:, 0]) - np.arctan2(other[:, 1], other[:, 0])


def _tangencies(first: Elements, second: Elements) -> Meetings:
    """In one plane. The difference of 1/r is a constant and a sine, and they touch where the two are of one size."""
    apart, one, other = (
        1 / first.semi_latus - 1 / second.semi_latus,
        first.eccentricity / first.semi_latus,
        second.eccentricity / second.semi_latus,
    )
    cosine = (one**2 + other**2 - apart**2) / (2 * one * other)
    single, double = (
        np.flatnonzero(np.abs(np.abs(cosine) - 1) <= _FLAT),
        np.flatnonzero(np.abs(cosine) < 1 - _FLAT),
    )
    pair = np.concatenate([single, double, double])
    between = np.concatenate(
        [np.arccos(np.sign(cosine[single])), np.arccos(cosine[double]), -np.arccos(cosine[double])]
    )
    leaving = np.angle(-apart[pair] * (one[pair] - other[pair] * np.exp(1j * between)))
    return (
        pair,
        leaving,
        leaving - between,
        _turn_between(first[pair], second[pair], leaving, leaving - between),
    )


def _crossings(first: Elements, second: Elements) -> Meetings:
    """Turning leaves each point's distance and height alone, so the conics meet where both agree."""
    low, high = np.maximum(first.periapsis, second.periapsis), np.minimum(first.apoapsis, second.apoapsis)
    rows, found = np.flatnonzero(low < high), []

    def heights(
        rows: np.ndarray, places: np.ndarray, signs: tuple[int, ...]
    ) -> tuple[np.ndarray, list[np.ndarray]]:
        radius = low[rows] + (high - low)[rows] * np.sin(places) ** 2
        conics = first[rows], second[rows]
        angles = [
            sign * np.arccos(np.clip((c.semi_latus / radius - 1) / c.eccentricity, -1, 1))
            for c, sign in zip(conics, signs, strict=True)
        ]
        one, other = (
            c.axes[:, 2, 0] * np.cos(angle) + c.axes[:, 2, 1] * np.sin(angle)
            for c, angle in zip(conics, angles, strict=True)
        )
        return one - other, angles

    places = np.linspace(0, np.pi / 2, _SAMPLES + 1)
    for signs in product((1, -1), repeat=2):
        above = heights(rows, places[:, None], signs)[0] > 0
        step, column = np.nonzero(above[1:] != above[:-1])
        place, width = places[step], places[1]
        for _ in range(_HALVINGS):
            width /= 2
            place = place + width * (
                (heights(rows[column], place + width, signs)[0] > 0) == above[step, column]
            )
        found.append((rows[column], *heights(rows[column], place, signs)[1]))
    pair, leaving, reaching = map(np.concatenate, zip(*found, strict=True))
    return pair, leaving, reaching, _turn_between(first[pair], second[pair], leaving, reaching)
