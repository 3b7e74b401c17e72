"""The halo family of HITEN's documentation. This runs in HITEN's own environment, which has no torusweep.

Each line of input is a setting in JSON. Each answer is a line with the family and its processor time.
"""

import json
import logging
import sys
import time
from typing import Any

from hiten import System
from hiten.algorithms.continuation.options import OrbitContinuationOptions
from hiten.algorithms.corrector.options import OrbitCorrectionOptions
from hiten.algorithms.types.exceptions import EngineError
from hiten.algorithms.types.options import ConvergenceOptions, CorrectionOptions, IntegrationOptions

# With the documented 0.02, it stalls at a fold in z and returns one orbit many times.
STEP = 0.004


def halos(
    point: Any, count: int, tolerance: float, order: int, steps: int, max_delta: float
) -> list[list[float]]:
    """Each orbit's state and period. The seed is new each time, because it remembers its results."""
    correction = OrbitCorrectionOptions(
        base=CorrectionOptions(
            convergence=ConvergenceOptions(tol=tolerance, max_delta=max_delta),
            integration=IntegrationOptions(order=order, steps=steps),
        )
    )
    seed = point.create_orbit("halo", amplitude_z=0.2, zenith="southern")
    seed.correct(correction)
    z = seed.initial_state[2]
    options = OrbitContinuationOptions(
        target=([z], [z + 2]), step=(STEP,), max_members=count, extra_params=correction
    )
    return [[*orbit.initial_state.tolist(), orbit.period] for orbit in seed.generate(options).family]


def main() -> None:
    logging.disable(logging.WARNING)  # it logs to standard output
    point = System.from_bodies("earth", "moon").get_libration_point(1)
    for line in sys.stdin:
        start = time.process_time()
        try:
            orbits = halos(point, **json.loads(line))
        except EngineError:  # its tightest tolerance is at the edge of what rounding allows
            orbits = []
        print(
            json.dumps({"seconds": time.process_time() - start, "mu": point.mu, "orbits": orbits}), flush=True
        )


if __name__ == "__main__":
    main()
