"""The Earth-Moon L2 halos printed in Lujan's thesis (2023), to one unit in the last digit.

Half a unit would be too little, since the frequency that picks each orbit is itself rounded.
"""

import pytest

import torusweep as ts


@pytest.fixture(scope="module")
def halos():
    return ts.family(ts.CR3BP(mu=0.012153599037880), "halo", point=2, branch="south")


def frequencies(orbit):
    return [mode.rho / orbit.period for mode in orbit.centre_modes]


def test_the_small_halo(halos):
    (orbit,) = halos.at(omega0=1.868404)
    assert orbit.jacobi == pytest.approx(3.126576, abs=1e-6)
    assert frequencies(orbit) == pytest.approx([0.166293], abs=1e-6)


def test_the_nine_to_two_nrho(halos):
    (orbit,) = halos.at(omega0=4.1666)
    assert orbit.jacobi == pytest.approx(3.046741, abs=1e-6)
    # Here Lujan (2023) prints the other member of the centre pair.
    assert [orbit.omega0 - omega for omega in frequencies(orbit)] == pytest.approx([0.540906], abs=1e-6)
    assert round(orbit.periapsis_km) == 3212
    assert round(orbit.model.days(orbit.period), 2) == 6.55


@pytest.mark.parametrize(("omega0", "printed"), [(2.821444, 2.085261), (2.666571, 1.698082)])
def test_the_stable_halos(halos, omega0, printed):
    (orbit,) = halos.at(omega0=omega0)
    assert orbit.stability == pytest.approx(1, abs=1e-9) and len(orbit.centre_modes) == 2
    assert min(abs(omega - printed) for omega in frequencies(orbit)) < 1e-6


def test_the_lowest_jacobi_constant_of_the_stable_zone(halos):
    lowest = 3.015176655614008
    assert len(halos.at(jacobi=lowest + 1e-7)) == 2
    assert halos.at(jacobi=lowest - 1e-7) == []
