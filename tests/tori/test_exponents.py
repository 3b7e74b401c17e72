"""Multipliers and exponents of the hardest tori of the bundled atlas, against QR runs and the transfer operator."""

from functools import cache

import numpy as np
import pytest
from support.torus_measures import normal_growth, operator_eigenvalues, qr_growths

import torusweep as ts
from torusweep.numerics.problem import Termination
from torusweep.records.torus import TorusRecord


@cache
def atlas():
    return ts.open_catalog("l2-quasi-halo")


@cache
def stored(row):
    return atlas().torus(row)


def growth(torus):
    return torus.exponents[0] * torus.period


@pytest.mark.parametrize(("row", "periods"), [(4817, 4000), (4604, 6000)])
def test_a_small_exponent_is_that_of_a_qr_run(row, periods):
    torus = stored(row)
    assert growth(torus) == pytest.approx(qr_growths(torus, periods)[0], rel=0.01)
    assert torus.normal == "hyperbolic"
    assert torus.stability - 1 == pytest.approx(growth(torus) ** 2 / 2, rel=1e-3)


def test_a_tiny_exponent_and_its_sign_are_those_of_the_transfer_operator():
    torus = stored(4804)
    values = operator_eigenvalues(torus, 61)[:120]
    negative = values[(values.imag == 0) & (values.real < 0)].real.min()
    assert torus.multipliers[0] + 1 == pytest.approx(negative + 1, rel=0.02)
    assert 1e-4 < growth(torus) < 2e-4


def test_an_unresolved_exponent_is_flagged_in_every_measure():
    """This torus is at a change of stability, where the transfer operator gives a growth of 1e-4 in a period."""
    torus = stored(605)
    assert not torus.hyperbolic
    row = TorusRecord().to_rows(torus.model, [torus])
    assert row["normal"][0] == "unresolved"
    assert np.isnan(row["exponents"][0]).tolist() == [True, False, False]
    assert all(np.isnan(row[name]).all() for name in ("stability", "multipliers_real", "multipliers_imag"))
    with pytest.raises(ts.InputError, match="unresolved"):
        torus.bundles  # noqa: B018


def test_an_unresolved_torus_is_no_transition():
    elliptic = stored(4686)
    unresolved = stored(605)
    hyperbolic = stored(4817)
    branch = ts.Branch([elliptic, unresolved, elliptic, unresolved, hyperbolic], Termination("count", ""), 0)
    assert branch.transitions == [4]


def test_a_rough_torus_does_not_claim_a_small_exponent():
    torus = stored(4817)
    rough = ts.Torus(torus.model, [torus.grid.resample(torus.curve, (21,))], torus.period, torus.rho)
    assert rough.error > 1e-5
    assert rough.normal == "unresolved"


@pytest.mark.validation
@pytest.mark.parametrize("row", [4800, 4801])
def test_an_exponent_whose_bundle_turns_sharply(row):
    """These turn so slowly that the bundle shrinks for many periods on end. Errors along the torus then overtake
    it in a run of the full matrices, whose result scatters by 2 to 5% from one stretch to the next."""
    assert growth(stored(row)) == pytest.approx(normal_growth(stored(row), 6000), rel=0.002)
    assert growth(stored(row)) == pytest.approx(qr_growths(stored(row), 6000)[0], rel=0.05)


@pytest.mark.validation
@pytest.mark.parametrize("row", [605, 4804])
def test_a_qr_run_finds_no_growth_beyond_its_own_shear(row):
    assert 0.8e-4 < qr_growths(stored(row), 16000).max() < 2.5e-4


@pytest.mark.validation
def test_the_weakly_unstable_and_the_stable_tori_of_the_atlas():
    weak = atlas().select("tori", "stability < 1.001").rows
    for row in weak[::5].tolist():
        torus = stored(row)
        if torus.normal != "unresolved":
            assert growth(torus) == pytest.approx(qr_growths(torus, 3000)[0], rel=0.01, abs=1.2e-3), row


def test_a_search_by_stability_says_that_its_start_is_unresolved():
    torus = ts.open_catalog("l2-quasi-halo").torus(605)
    with pytest.raises(ts.UnreachableError, match="multipliers are unresolved"):
        ts.torus_at(torus, omega0=torus.omega0, multiplier=1.05)
    with pytest.raises(ts.UnreachableError, match="multipliers are unresolved"):
        ts.optimise(torus, "stability")
