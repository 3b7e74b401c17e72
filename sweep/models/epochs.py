"""Epochs, as seconds of TDB since J2000. Leap seconds and the offset of TDB are ERFA's."""

import re
import warnings
from datetime import date, datetime, timedelta
from typing import Literal

from torusweep.errors import InputError, number
from torusweep.models.model import SECONDS_PER_DAY

TimeScale = Literal["TDB", "UTC"]

#: The Julian date of noon on 1 January 2000.
J2000 = 2451545.0
_NOON = datetime(2000, 1, 1, 12)
_EARLIEST = (datetime.min - _NOON).total_seconds()
_LATEST = (datetime(9999, 12, 31, 23, 59, 59) - _NOON).total_seconds()
_FORM = re.compile(
    r"(\d{4})-(\d\d)-(\d\d)(?:[T ](\d\d):(\d\d)(?::(\d\d(?:\.\d+)?))?)?\s*(UTC|TDB|Z|[+-][01]\d:[0-5]\d)?",
    re.IGNORECASE | re.ASCII,
)


def epoch_seconds(epoch: str | date) -> float:
    """Convert a date to seconds of TDB since J2000.

    Parameters
    ----------
    epoch : str or date
        A date such as "2030-01-15" or "2030-01-15T06:00:00 TDB". It is UTC unless it says TDB, or has an offset.

    Returns
    -------
    float
        The seconds of TDB since J2000.

    Raises
    ------
    InputError
        If it is written otherwise, or there is no such date.

    Examples
    --------
    >>> import torusweep as ts
    >>> ts.epoch_seconds("2000-01-02T12:00:00 TDB")
    86400.0
    """
    import erfa

    found = _FORM.fullmatch(str(epoch).strip())
    if not found:
        raise InputError(
            f"an epoch is written as 2030-01-15T06:00:00, in UTC or followed by TDB; not {epoch!r}"
        )
    *fields, second, zone = found.groups("0")
    scale = "TDB" if zone.upper() == "TDB" else "UTC"
    offset = datetime.strptime(zone, "%z").utcoffset() if ":" in zone else None
    with warnings.catch_warnings():
        warnings.simplefilter("error", erfa.ErfaWarning)
        # No leap second is known far ahead, and none is assumed.
        warnings.filterwarnings("ignore", ".*dubious year", erfa.ErfaWarning)
        try:
            year, month, day, hour, minute = map(int, fields)
            minutes = datetime(year, month, day, hour, minute) - (offset or timedelta())
            day, part = erfa.dtf2d(scale, *minutes.timetuple()[:5], float(second))
        except (ValueError, OverflowError, erfa.ErfaWarning):
            raise InputError(f"there is no such date or time as {epoch!r}") from None
        if scale == "UTC":
            day, part = erfa.taitt(*erfa.utctai(day, part))
            part += erfa.dtdb(day, part, 0.0, 0.0, 0.0, 0.0) / SECONDS_PER_DAY
    return float((day - J2000) * SECONDS_PER_DAY + part * SECONDS_PER_DAY)


def epoch_text(seconds: float, scale: TimeScale = "TDB") -> str:
    """Write an epoch as a date, to the millisecond.

    Parameters
    ----------
    seconds : float
        The seconds of TDB since J2000.
    scale : {"TDB", "UTC"}, default "TDB"
        The time scale to write it in.

    Returns
    -------
    str
        The date, followed by its scale.

    Examples
    --------
    >>> import torusweep as ts
    >>> ts.epoch_text(86400.0)
    '2000-01-02T12:00:00.000 TDB'
    """
    seconds = number("seconds", seconds)
    if not _EARLIEST <= seconds <= _LATEST:
        raise InputError(f"an epoch is from the year 1 to 9999, and {seconds:.6g} seconds past J2000 is not")
    if scale == "TDB":
        moment = _NOON + timedelta(milliseconds=round(1e3 * seconds))
        return f"{moment.isoformat(timespec='milliseconds')} TDB"
    if scale != "UTC":
        raise InputError(f"the scale is TDB or UTC, not {scale!r}")
    import erfa

    part = seconds / SECONDS_PER_DAY
    with warnings.catch_warnings(action="ignore", category=erfa.ErfaWarning):
        terrestrial = part - erfa.dtdb(J2000, part, 0.0, 0.0, 0.0, 0.0) / SECONDS_PER_DAY
        year, month, day, time_of_day = erfa.d2dtf("UTC", 3, *erfa.taiutc(*erfa.tttai(J2000, terrestrial)))
    hour, minute, second, millisecond = (time_of_day[part] for part in "hmsf")
    return f"{year:04}-{month:02}-{day:02}T{hour:02}:{minute:02}:{second:02}.{millisecond:03} UTC"
