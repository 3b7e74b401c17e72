"""How near a rotation is to a resonance, k·rho = 2πp."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

#: A rotation is near a resonance if its Diophantine constant is under this, about a third of the largest possible.
_NEAR = 0.12
#: A slow rotation is common, and no obstacle until it has all but stopped, so it counts as this much further away.
_FIRST_ORDER_DISCOUNT = 5


@cache
def _harmonics(axes: int, order: int) -> tuple[np.ndarray, np.ndarray]:
    """One of each pair ±k with |k|₁ ≤ order, lowest first, and the weights |k|₁ to the power of `axes`."""
    cube = np.indices((2 * order + 1,) * axes).reshape(axes, -1).T - order
    positive = cube[len(cube) // 2 + 1 :]
    orders = np.abs(positive).sum(axis=1)
    kept = np.argsort(orders, kind="stable")[: (orders <= order).sum()]
    return positive[kept], orders[kept].astype(float) ** axes


def _divisors(rho: np.ndarray, order: int) -> np.ndarray:
    """For each of the `_harmonics`, the distance of k·rho from a whole turn, in turns and times its weight."""
    harmonics, weights = _harmonics(rho.shape[-1], order)
    turns = rho @ harmonics.T / (2 * math.pi)
    return np.abs(turns - np.rint(turns)) * weights


def irrationality(rho: np.ndarray, order: int) -> np.ndarray:
    """The Diophantine constant of each row of `rho`, over the harmonics up to `order`.

    It is 0 on a resonance, and at most 0.382, for the golden mean. Unlike the size of a best denominator,
    it is small all round a strong resonance, and it sees those that join three frequencies.
    """
    return _divisors(rho, order).min(axis=-1)


class Resonance(NamedTuple):
    """The resonance harmonic·rho = 2π·turns."""

    harmonic: np.ndarray
    turns: int

    def divisor(self, rho: np.ndarray) -> np.ndarray:
        """The signed distance of each row of `rho` from the resonance, in turns."""
        return rho @ self.harmonic / (2 * math.pi) - self.turns

    def __str__(self) -> str:
        if len(self.harmonic) == 1:
            return f"ω0:ω1 = {self.harmonic[0]}:{self.turns}"
        terms = " + ".join(f"{k}·ω{axis + 1}" for axis, k in enumerate(self.harmonic))
        return terms.replace("+ -", "- ") + f" = {self.turns}·ω0"


def nearby_resonance(rho: np.ndarray, order: int) -> Resonance | None:
    """The resonance up to `order` that sets the Diophantine constant of `rho`, if that constant is small."""
    divisors = _divisors(rho, order)
    divisors[: len(rho)] *= _FIRST_ORDER_DISCOUNT
    if divisors.min() > _NEAR:
        return None
    harmonic = _harmonics(len(rho), order)[0][divisors.argmin()]
    turns = round(float(harmonic @ rho) / (2 * math.pi))
    common = math.gcd(turns, *harmonic.tolist())
    return Resonance(harmonic // common, turns // common)
