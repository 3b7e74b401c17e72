"""The orbit on which the benchmarks work."""

import torusweep as ts


def l2_halo() -> "ts.Orbit":
    """The southern Earth-Moon L2 halo of period 3.366, with Lujan's (2023) mass ratio."""
    model = ts.CR3BP(mu=0.012153599037880)
    return ts.family(model, "halo", point=2, branch="south").at(period=3.366)[0]
