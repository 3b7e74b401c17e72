"""Our families, computed without JPL's catalog, against its rows."""

import numpy as np
import pytest
from support.jpl import DATA, mismatches, rows_by_family
from support.references import cr3bp_monodromy

pytestmark = pytest.mark.skipif(not DATA.is_dir(), reason="JPL's catalog is not beside this checkout")

# The families whose stability indices the notes on the data could not reproduce to 1e-5 from the rows' own states,
# or, for the L2 halos, only just.
UNRELIABLE = ("lyapunov L2", "halo L2", "halo L3", "dpo", "lpo W", "resonant 3:1")


def check(name, rows):
    results = mismatches(name, rows)
    assert max(distance for _, distance, _ in results) <= 1e-8
    disputed = [(orbit, difference) for orbit, _, difference in results if difference > 1e-5]
    assert not disputed or any(family in str(name) for family in UNRELIABLE)
    # There scipy decides, from a point far from the close pass at which JPL's row starts.
    for orbit, _ in sorted(disputed, key=lambda each: -each[1])[:3]:
        monodromy = cr3bp_monodromy(orbit.model.mu, orbit.loop.nodes[0], orbit.period)
        largest = np.abs(sorted(np.linalg.eigvals(monodromy), key=lambda value: abs(value - 1))[2:]).max()
        assert orbit.stability == pytest.approx((largest + 1 / largest) / 2, rel=1e-6)
    print(f"| {name} | {len(rows)} | {len(rows) - len(disputed)} | {max(r[2] for r in results):.0e} |")


@pytest.mark.parametrize("name", rows_by_family(), ids=str)
def test_a_sample_of_each_family(name):
    rows = rows_by_family()[name]
    check(name, rows[:: len(rows) // 4 + 1])


@pytest.mark.validation
@pytest.mark.parametrize("name", rows_by_family(), ids=str)
def test_every_row(name):
    check(name, rows_by_family()[name])
