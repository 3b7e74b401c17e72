"""The bundled surveys of connections find what the bundled catalogs of the same names hold."""

from collections import Counter

import numpy as np
import pytest
from support.connections import distance_from_end

import torusweep as ts

pytestmark = pytest.mark.validation


def census(atlas, where):
    rows = atlas.query("connections", where=where)
    energies = rows.jacobi.values.round(6)
    return Counter(
        zip(energies, rows.departure_point.values, rows.arrival_point.values, rows.loops.values, strict=True)
    )


def test_survey_planar_connections(run_survey):
    atlas = run_survey(
        {"cuts.cuts": 3, "homoclinic.max_loops": 2, "heteroclinic.max_loops": 1, "families.max_loops": 0}
    )
    where = "(stage == 'homoclinic' and loops <= 2) or (stage == 'heteroclinic' and loops <= 1)"
    found = census(atlas, where)
    assert found == census(ts.open_catalog("planar-connections"), where) and found.total() == 115
    # Reversing time swaps the ends.
    for (jacobi, departure, arrival, loops), count in found.items():
        assert found[jacobi, arrival, departure, loops] == count
    np.testing.assert_allclose(atlas.query("connections", where="fold").jacobi, [3.152006] * 2, atol=1e-6)


def test_survey_torus_connections(run_survey):
    atlas = run_survey()
    rows = atlas.query("connections")
    assert rows.sizes["connection"] == pytest.approx(1200, rel=0.02) and rows.error.max() <= 1e-9
    assert set(rows.jacobi.values.round(7)) == {3.11, 3.12, 3.13, 3.14, 3.15}
    assert (rows.departure_point == 1).all() and (rows.arrival_point == 2).all()
    distances = [
        distance_from_end(atlas.connection(row), end, atlas.torus(rows[f"{name}_torus_id"][row]))
        for row in range(0, rows.sizes["connection"], 10)
        for end, name in enumerate(("departure", "arrival"))
    ]
    # The step-off is 6.5e-5 in position, and the distance counts the velocity too.
    assert 5e-5 < min(distances) < max(distances) < 3e-4
    costs = atlas.query("near_misses").dv_mps
    assert len(costs) == pytest.approx(131, rel=0.1) and 0 < costs.min() < costs.max() <= 50
