"""Refined trajectories, checked by scipy and jplephem, and read back by the package oem."""

import numpy as np
import pytest
from oem import OrbitEphemerisMessage
from support.ephemeris import de421, ephemeris_flow, gaps, moon_and_sun, moon_distances

import torusweep as ts
from torusweep.models.frames import to_ecliptic
from torusweep.transfers import sky


@pytest.fixture(scope="module")
def nrho():
    halos = ts.family(
        ts.CR3BP.named("earth-moon"), "halo", point=2, branch="south", until=lambda o: o.period < 1.45
    )
    return halos.at(period=2 / 9 * 29.53059 / halos[0].model.days(1))[0]


def test_the_nrho_is_continuous_for_a_year(nrho):
    (found,) = ts.refine(nrho, "2031-03-01", days=366)
    position, velocity = gaps(found)
    assert found.flight_days == pytest.approx(366) and position < 1e-3 and velocity.max() < 1e-3
    assert moon_distances(found).max() < 75_000 and 2500 < found.closest_km[1] < 3500


def test_an_oem_holds_states_that_follow_one_another(nrho, tmp_path):
    (found,) = ts.refine(nrho, "2031-03-01T12:00:00 TDB", days=7)
    (tmp_path / "a.oem").write_text(ts.oem_text(found, "two\nlines"))
    message = OrbitEphemerisMessage.open(tmp_path / "a.oem")
    seconds = np.array([(each.epoch.jd1 - 2451545.0 + each.epoch.jd2) * 86400 for each in message.states])
    states = np.array([each.vector for each in message.states])
    assert (
        message.states[0].epoch.isot.startswith("2031-03-01T12:00:00")
        and message.states[0].epoch.scale == "tdb"
    )
    np.testing.assert_allclose(
        ephemeris_flow(states[:-1], seconds[:-1], np.diff(seconds)), states[1:], atol=1e-3
    )


def test_time_scales():
    """37 leap seconds since 2017, 32.184 s to TT, and under 2 ms to TDB."""
    assert ts.epoch_seconds("2000-01-01T12:00:00 TDB") == 0
    assert ts.epoch_seconds("2020-06-01") - ts.epoch_seconds("2020-06-01 TDB") == pytest.approx(
        69.184, abs=0.002
    )
    assert ts.epoch_seconds("2017-01-01") - ts.epoch_seconds("2016-12-31T23:59:59") == pytest.approx(
        2, abs=1e-5
    )
    assert ts.epoch_text(ts.epoch_seconds("2016-12-31T23:59:60.5"), "UTC") == "2016-12-31T23:59:60.500 UTC"
    for wrong in ("2030-02-30", "1 March 2030", "2030-01-01T00:00:61"):
        with pytest.raises(ts.InputError):
            ts.epoch_seconds(wrong)


@pytest.mark.parametrize(("epoch", "days"), [("2080-01-01", 5), ("1850-01-01", 5), ("2053-09-01", 100)])
def test_an_epoch_outside_the_file_is_named(nrho, epoch, days):
    with pytest.raises(ts.InputError, match="DE421 covers 1899-07-29 to 2053-10-09"):
        ts.refine(nrho, epoch, days=days)


def test_a_file_that_is_no_kernel_is_named(tmp_path):
    (tmp_path / "a.bsp").write_text("text")
    with pytest.raises(ts.InputError, match="as an SPK file"):
        ts.Ephemeris("2030-01-01", kernel=str(tmp_path / "a.bsp"))


def test_a_matched_epoch_has_the_sun_where_de421_does():
    seconds, miss = sky.matching_epochs(1.0, 2.0, ts.epoch_seconds("2031-01-01"), 1500)
    with de421() as kernel:
        moon, sun = (to_ecliptic([*each[:, 0], 0, 0, 0]) for each in moon_and_sun(kernel, seconds))
    assert np.angle((moon[0] + 1j * moon[1]) / (sun[0] + 1j * sun[1])) == pytest.approx(
        1.0, abs=0.01 + 1.5 * miss[0]
    )
    assert np.degrees(miss[0]) < 2
