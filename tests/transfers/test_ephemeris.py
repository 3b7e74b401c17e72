"""Refined trajectories, checked by scipy and jplephem, and read back by the package oem."""

import sys
from datetime import date, datetime, timedelta, timezone

import numpy as np
import pytest
from astropy.time import Time
from astropy.utils import iers
from jplephem.commandline import main as jplephem
from jplephem.spk import SPK
from oem import OrbitEphemerisMessage
from support.ephemeris import de421, ephemeris_flow, gaps, moon_and_sun, moon_distances

import torusweep as ts
from torusweep.models import ephemeris
from torusweep.models.frames import to_ecliptic
from torusweep.transfers import analytic_ephemeris

# The OEM parser keeps time with astropy, which would otherwise fetch leap seconds.
iers.conf.auto_download, iers.conf.auto_max_age = False, None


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
    assert moon_distances(found).max() < 75_000 and 2500 < found.closest_moon_km < 3500


@pytest.mark.parametrize(("options", "scale"), [({}, "utc"), ({"scale": "TDB"}, "tdb")])
def test_an_oem_holds_states_that_follow_one_another(nrho, tmp_path, options, scale):
    """By default in the only version and time system that GMAT reads. It spans a leap second."""
    (found,) = ts.refine(nrho, "2016-12-28T12:00:00 TDB", days=7)
    (tmp_path / "a.oem").write_text(ts.oem_text(found, "two\nlines", **options))
    message = OrbitEphemerisMessage.open(tmp_path / "a.oem")
    epochs = Time([each.epoch for each in message.states])
    seconds = (epochs.tdb.jd1 - 2451545.0 + epochs.tdb.jd2) * 86400
    states = np.array([each.vector for each in message.states])
    assert (message.version, epochs.scale) == ("1.0", scale)
    assert seconds[0] == pytest.approx((2457751.0 - 2451545.0) * 86400, abs=1e-3)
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
    same = (
        date(2030, 1, 1),
        datetime(2030, 1, 1, 2, tzinfo=timezone(timedelta(hours=2))),
        "2029-12-31T19:00-05:00",
    )
    assert {ts.epoch_seconds(each) for each in same} == {ts.epoch_seconds("2030-01-01")}
    for wrong in ("2030-02-30", "1 March 2030", "2030-01-01T00:00:61"):
        with pytest.raises(ts.InputError):
            ts.epoch_seconds(wrong)


@pytest.mark.parametrize(("epoch", "days"), [("2080-01-01", 5), ("1850-01-01", 5), ("2053-09-01", 100)])
def test_an_epoch_outside_the_file_is_named(nrho, epoch, days):
    with pytest.raises(ts.InputError, match="DE421 covers 1899-07-29 to 2053-10-09"):
        ts.refine(nrho, epoch, days=days)


@pytest.fixture
def excerpt(tmp_path):
    """Its start is not on a boundary of JPL's pieces."""
    with de421() as kernel:
        jplephem(["excerpt", "2029/12/3", "2030/3/2", str(kernel.daf.file.name), str(tmp_path / "part.bsp")])
    return tmp_path / "part.bsp"


def test_another_file_gives_the_same_forces_and_its_own_span(nrho, excerpt):
    (found,) = ts.refine(nrho, "2030-01-01", days=20, kernel=excerpt)
    position, velocity = gaps(found)
    assert position < 1e-3 and velocity.max() < 1e-4
    with pytest.raises(
        ts.InputError, match=r"part.bsp covers 2029-12-03 to 2030-03-01, and this needs 2030-04"
    ):
        ts.refine(nrho, "2030-01-01", days=100, kernel=excerpt)


def test_a_missing_or_damaged_file_is_named(nrho, excerpt):
    whole = excerpt.read_bytes()
    with SPK.open(excerpt) as kernel:
        first, last = 8 * kernel[3, 301].start_i, 8 * (kernel[3, 301].end_i - 5)
    for name, content, message in (
        ("absent", None, "No such file"),
        ("text", b"text", "as an SPK file"),
        ("short", whole[: len(whole) // 2], "as an SPK file"),
        ("blank", whole[:first] + bytes(last - first) + whole[last:], "is damaged, or has a gap, at 20"),
    ):
        if content:
            excerpt.with_name(name).write_bytes(content)
        with pytest.raises(ts.InputError, match=f"{name}.*{message}"):
            ts.refine(nrho, "2030-01-01", kernel=excerpt.with_name(name))


@pytest.mark.parametrize("module", ["jplephem.spk", "skyfield_data"])
def test_the_missing_extra_is_named(nrho, monkeypatch, module):
    monkeypatch.setitem(sys.modules, module, None)
    ephemeris._segments.cache_clear()
    with pytest.raises(ts.InputError, match=r"install torusweep\[ephemeris\]"):
        ts.refine(nrho, "2030-01-01")


def test_a_matched_epoch_has_the_sun_where_de421_does():
    seconds, miss = analytic_ephemeris.matching_epochs(1.0, 2.0, ts.epoch_seconds("2031-01-01"), 1500)
    with de421() as kernel:
        moon, sun = (to_ecliptic([*each[:, 0], 0, 0, 0]) for each in moon_and_sun(kernel, seconds))
    assert np.angle((moon[0] + 1j * moon[1]) / (sun[0] + 1j * sun[1])) == pytest.approx(
        1.0, abs=0.01 + 1.5 * miss[0]
    )
    assert np.degrees(miss[0]) < 2


@pytest.mark.parametrize(
    ("text", "julian_date"),
    [("1858-11-17T00:00:00.000 TDB", 2400000.5), ("2100-03-01T06:00:00.000 TDB", 2488128.75)],
)
def test_far_epochs_have_their_julian_dates(text, julian_date):
    """The first is the origin of modified Julian dates, and 2100 is no leap year."""
    seconds = (julian_date - 2451545.0) * 86400
    assert ts.epoch_seconds(text) == seconds
    assert ts.epoch_text(seconds) == text


@pytest.mark.parametrize("scale", ["TDB", "UTC"])
def test_an_epoch_that_cannot_be_written_is_refused(scale):
    with pytest.raises(ts.InputError, match="from the year 1 to 9999"):
        ts.epoch_text(1e12, scale)


def test_the_ephemeris_flies_a_close_pass_backwards_as_scipy_does():
    model = ts.Ephemeris("1905-06-01")
    units = np.repeat([model.length_km, model.length_km / model.time_s], 3)
    moon, sun = model.moon_and_sun(0.0)
    with de421() as kernel:
        places = moon_and_sun(kernel, model.seconds)
    np.testing.assert_allclose(np.array([moon[:3], sun[:3]]) * model.length_km, places, atol=1e-3)
    start = moon * units + [0, 0, 1900, 2.4, 0, 0]
    expected = ephemeris_flow(start[None], model.seconds, np.array([-0.5 * model.time_s]))[0]
    np.testing.assert_allclose(model.flow.propagate(start / units, -0.5).states * units, expected, atol=1e-3)


def test_the_closest_approaches_are_those_of_a_fine_sample(nrho):
    (found,) = ts.refine(nrho, "2040-08-01", days=8)
    times = np.linspace(*found.times[[0, -1]], 20_001)
    positions = found.states(times)[:, :3] * found.model.length_km
    with de421() as kernel:
        moon = moon_and_sun(kernel, found.model.seconds + times * found.model.time_s)[0].T
    assert found.closest_moon_km == pytest.approx(np.linalg.norm(positions - moon, axis=1).min(), rel=2e-4)
    assert found.closest_earth_km == pytest.approx(np.linalg.norm(positions, axis=1).min(), rel=2e-4)
