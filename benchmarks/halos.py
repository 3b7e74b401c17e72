"""torusweep's side of the benchmark `hiten`, apart so that a new process imports nothing else."""

import torusweep as ts


def halos(mu: float, low: float, high: float, count: int) -> list[list[float]]:
    """States and periods of L1 halos with Jacobi constants from `low` to `high`."""
    family = ts.family(
        ts.CR3BP(mu=mu), "halo", point=1, branch="north", step=0.25, until=lambda orbit: orbit.jacobi < low
    )
    orbits = family.spaced(count, [lambda orbit: orbit.jacobi - low, lambda orbit: high - orbit.jacobi])
    return [[*orbit.state.tolist(), orbit.period] for orbit in orbits]
