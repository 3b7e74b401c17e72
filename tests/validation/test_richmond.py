"""Bifurcations that Richmond (2024) uses and does not print, bracketed by scipy's monodromy matrix."""

from functools import cache

import numpy as np
import pytest
from support.references import cr3bp_jacobi, cr3bp_monodromy

import torusweep as ts

pytestmark = pytest.mark.validation

MU = 0.012150584269940356


@cache
def family_and_bifurcations(name, point):
    family = ts.family(ts.CR3BP(MU), name, point=point)
    return family, family.bifurcations()


def characteristic_polynomial(orbit, multiplier):
    """Broucke's (1969) quartic, whose roots are the multipliers but for the double one at 1."""
    monodromy = cr3bp_monodromy(MU, orbit.state, orbit.period)
    alpha = 2 - np.trace(monodromy)
    beta = (alpha**2 + 2 - np.trace(monodromy @ monodromy)) / 2
    return np.polyval([1, alpha, beta, alpha, 1], multiplier)


@pytest.mark.parametrize(
    ("name", "point", "kind", "jacobi"),
    [
        ("lyapunov", 1, "tangent", 3.021392),
        ("vertical", 1, "tangent", 2.991799),
        ("vertical", 2, "tangent", 2.967083),
        ("halo", 2, "period-doubling", 3.058022),
        ("halo", 1, "tangent", 2.947010),
        ("halo", 1, "fold", 2.997843),
        ("halo", 1, "fold", 3.004015),
        ("halo", 2, "fold", 3.015178),
    ],
)
def test_a_multiplier_passes_one_or_minus_one_there(name, point, kind, jacobi):
    family, bifurcations = family_and_bifurcations(name, point)
    (orbit,) = (
        each.orbit for each in bifurcations if each.kind == kind and round(each.orbit.jacobi, 6) == jacobi
    )
    signs = set()
    for offset in (-1e-6, 1e-6):
        neighbour = min(family.at(period=orbit.period + offset), key=lambda each: abs(each.jacobi - jacobi))
        assert cr3bp_jacobi(MU, neighbour.state) == pytest.approx(jacobi, abs=1e-6)
        signs.add(np.sign(characteristic_polynomial(neighbour, -1 if kind == "period-doubling" else 1)))
    assert signs == {-1, 1}
