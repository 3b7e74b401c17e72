"""Scalar root finding."""

from collections.abc import Callable


def bracketed_root(function: Callable[[float], float], low: float, high: float, tolerance: float) -> float:
    """A point, among those evaluated, within `tolerance` of a zero between `low` and `high`.

    This is regula falsi with the scaling of Anderson and Björck (1973). scipy's root finders would do, but
    importing them takes a sixth of the time allowed for a new process's first torus. Where the signs at
    the ends agree, as rounding can make them when the zero is at an end, the nearer end is returned.
    """
    a, fa, b, fb = low, function(low), high, function(high)
    if fa * fb >= 0:
        return a if abs(fa) < abs(fb) else b
    for iteration in range(200):
        # The bisections bound the work on a function that is flat, noisy or broken.
        c = (a + b) / 2 if iteration % 8 == 7 else b - fb * (b - a) / (fb - fa)
        fc = function(c)
        if fc == 0 or min(abs(c - a), abs(fc * (c - b) / (fc - fb)) if fc != fb else abs(c - a)) <= tolerance:
            break
        if fc * fb < 0:
            a, fa = b, fb
        else:
            fa *= 1 - fc / fb if fc / fb < 1 else 0.5
        b, fb = c, fc
    return c
