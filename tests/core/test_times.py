from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest
from astropy import units as u
from astropy.time import Time, TimeDelta
from hypothesis import given
from hypothesis import strategies as st

from whenwhere.core.errors import InputError
from whenwhere.core.times import (
    format_time,
    gps_to_unix,
    parse_duration,
    parse_moment,
    parse_time,
    parse_times,
)

MERGER = datetime(2017, 8, 17, 12, 41, 4, tzinfo=UTC)
AS_ASTROPY = Time(MERGER)


@pytest.mark.parametrize(
    "value",
    [
        *("2017-08-17T12:41:04", "2017-08-17 12:41:04.000Z", "2017-08-17T12:41:04,0 UTC", "20170817T124104Z"),
        *("2017-08-17T14:41:04+02:00", "2017-08-17 07:11:04 -0530", "2017/8/17 12:41:04", "20170817124104"),
        *("17.08.2017 12:41:04", "17/08/2017 12:41:04", "8/17/2017 12:41:04 PM", "17-Aug-2017 12:41:04"),
        *("August 17th, 2017, 12:41:04", "Thu, 17 Aug 2017 12:41:04 GMT", "Thu Aug 17 12:41:04 2017"),
        *(AS_ASTROPY.mjd, AS_ASTROPY.jd, 1187008882, f"MJD {AS_ASTROPY.mjd}", "unix 1502973664"),
        *(MERGER, MERGER.replace(tzinfo=None), MERGER.astimezone(timezone(timedelta(hours=9))), AS_ASTROPY),
        np.datetime64("2017-08-17T12:41:04"),
    ],
    ids=str,
)
def test_every_spelling_is_the_same_moment(value):
    assert parse_time(value, "--start") == pytest.approx(MERGER.timestamp(), abs=1e-4, rel=0)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("01/02/2024 03:00", "day or the month"),
        ("17 Aug 17", "two digits"),
        ("2017-02-30", "not a time"),
        ("2017-08-17T25:00", "not a time"),
        ("2017-08-17 12:41 CET", "not a time"),
        ("42964.5", "not a recent MJD"),
        ("mjd 1e400", "years 1900 and 3000"),
        ("nan", "not a time"),
    ],
)
def test_a_doubtful_time_is_refused(text, cause):
    with pytest.raises(InputError, match=f"^--start: .*{cause}"):
        parse_time(text, "--start")


def test_one_clear_date_settles_a_column():
    days = parse_times(["01/05/2019 00:00", "30/04/2019 00:00"], "start") / 86400
    assert days[0] - days[1] == 1
    with pytest.raises(InputError, match="start, row 2"):
        parse_times(["2019-05-01", "01/05/2019"], "start")


def test_gps_agrees_with_astropy_across_leap_seconds():
    gps = np.r_[np.linspace(1e8, 1.4e9, 50), 1167264017 + np.array([-1e5, 1, 2])]
    expected = [moment.timestamp() for moment in Time(gps, format="gps").utc.to_datetime(UTC)]
    np.testing.assert_allclose(gps_to_unix(gps), expected, rtol=0, atol=1e-4)


@given(st.floats(0, 4e9))
def test_written_times_read_back_to_half_a_millisecond(unix):
    assert abs(parse_time(format_time(unix), "time") - unix) < 5.01e-4


@pytest.mark.parametrize(
    "value", ["90min", "1.5 h", "1,5h", "1h30m", "01:30:00", 5400, 1.5 * u.h, timedelta(minutes=90)], ids=str
)
def test_durations(value):
    assert parse_duration(value, "--gap") == 5400


@pytest.mark.parametrize(
    "value", ["-1h", "soon", "3 parsecs", "1,200s", "1 30", "1e999", 3 * u.m, None], ids=str
)
def test_what_is_no_duration_is_refused(value):
    with pytest.raises(InputError, match="--gap"):
        parse_duration(value, "--gap")


def test_moments_are_offsets_or_absolute():
    for value in ("+24h", "1d", 1 * u.day, TimeDelta(1 * u.day), "2017-08-18T12:41:04Z"):
        assert parse_moment(value, "--end").after_s(MERGER.timestamp()) == 86400
    with pytest.raises(InputError, match=r"--end: '\+24' .* like \+24h"):
        parse_moment("+24", "--end")
