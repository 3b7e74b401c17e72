"""How the search for crossings of two cuts grows from 10⁵ to 10⁶ points."""

from functools import partial

import numpy as np

from benchmarks.harness import Result, best_times
from torusweep.connecting.index import intersections
from torusweep.connecting.patches import Patches

LIMIT = 15


def _surface(count: int, shift: float) -> Patches:
    """A wavy torus in four of the six dimensions. Two of them cross at a few points."""
    side = round(count**0.5)
    step = 2 * np.pi / side
    a, b = (step * each.ravel() for each in np.indices((side, side)))

    def place(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        swell = 1 + 0.2 * np.sin(3 * a + 2 * b + 5 * shift)
        return np.column_stack(
            [0 * a, swell * np.cos(a) + shift, np.cos(b) - shift, 0 * a, np.sin(a), swell * np.sin(b)]
        )

    edges = [place(a + da, b + db) - place(a - da, b - db) for da, db in np.eye(2) * step / 2]
    return Patches(
        place(a, b), np.stack(edges, axis=1), np.column_stack([0 * a, a, b]), np.full((len(a), 2), step)
    )


def run() -> list[Result]:
    cuts = {f"{n:,} points": (_surface(n // 2, 0.0), _surface(n // 2, 0.6)) for n in (10**5, 10**6)}
    if not all(len(intersections(*pair)[0]) for pair in cuts.values()):
        raise RuntimeError("the surfaces should cross")
    small, large = best_times(
        {name: partial(intersections, *pair) for name, pair in cuts.items()}, 3
    ).values()
    ours = f"{large:.2f} s for 10⁶, {large / small:.1f} times 10⁵"
    return [Result("Intersection search", ours, f"a limit of {LIMIT} times", LIMIT * small / large, 1.0)]
