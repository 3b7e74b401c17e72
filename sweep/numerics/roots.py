"""Scalar root finding."""

from collections.abc import Callable

# Every eighth step is a bisection, which bounds the work on a function that is flat, noisy or broken.
_BISECTION_INTERVAL = 8
# Only such a function takes this many: a smooth one converges superlinearly.
_MAX_ITERATIONS = 200


def bracketed_root(function: Callable[[float], float], low: float, high: float, tolerance: float) -> float:
    """Find a point, among those evaluated, within `tolerance` of a zero between `low` and `high`.

    This is regula falsi with the scaling of Anderson and Björck (1973). scipy's root finders would do, but
    importing them would delay a new process's first torus. Where the signs at the ends agree, as rounding can
    make them when the zero is at an end, the nearer end is returned.
    """
    a = low
    b = high
    fa = function(a)
    fb = function(b)
    if fa * fb >= 0:
        return a if abs(fa) < abs(fb) else b
    for iteration in range(1, _MAX_ITERATIONS + 1):
        bisects = iteration % _BISECTION_INTERVAL == 0
        c = (a + b) / 2 if bisects else b - fb * (b - a) / (fb - fa)
        fc = function(c)
        error = abs(c - a)
        if fc != fb:
            next_secant_step = fc * (c - b) / (fc - fb)
            error = min(error, abs(next_secant_step))
        if fc == 0 or error <= tolerance:
            break
        if fc * fb < 0:
            a = b
            fa = fb
        else:
            fa *= 1 - fc / fb if fc / fb < 1 else 0.5
        b = c
        fb = fc
    return c
