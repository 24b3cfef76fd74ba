"""Times in the ways that providers write them."""

import io

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import varoi

B = varoi.Covariance(1.0, varoi.GaspariCohn(length_km=100))
TRUE = pd.Timestamp("2024-07-16 00:00")


def analysed(reports, time=TRUE, **options):
    coords = {"lat": np.arange(40.0, 46), "lon": np.arange(6.0)}
    background = xr.DataArray(np.zeros((6, 6)), coords, name="sst")
    background = background if time is None else background.assign_coords(time=time)
    if isinstance(reports, str):
        reports = pd.read_csv(io.StringIO(reports.replace("|", "\n")), sep=";")
    if isinstance(reports, pd.DataFrame):
        reports = reports.assign(lat=42.0, lon=np.linspace(1, 4, len(reports)), sst=0.5)
    return varoi.analyze(background, reports, B, observation_error=1.0, **options).observations


@pytest.mark.parametrize(
    "text",
    [
        "time|2024-07-16 01:00 UTC+1",
        "time|Tue Jul 16 2024 02:00:00 GMT+0200 (Central European Summer Time)",
        "time|2024-07-15 19:00 GMT-5",
        "time|2024-07-16 05:30 UTC+05:30",
        "time|16.07.2024 02:00 CEST",
        "time|2024-07-16 02:00 Europe/Berlin",
        "time|2024-07-15T24:00:00Z",
        "time|15/07/2024 24:00",
        "time|20240716T0000Z",
        "time (UTC+1)|2024-07-16 01:00",
        "time (UTC+1)|2024-07-16 02:00+02:00",
        "time (UTC+1)|2024-07-16 02:00+02:00|2024-07-16 01:00",
        "date;hour;min;max|2024-07-15 00:00:00;24;3;9",
        "Year;m;d;Time;Time zone|2024;7;16;03:00;Europe/Helsinki",
        "Year;DOY;MST|2024;197;1700",
        "UTC_DATE;UTC_TIME;LST_DATE;LST_TIME|20240716;0;20240715;1700",
        "time(UTC)|20240716:0000",
        "Time_EST|2024-07-15 19:00",
        "datetime;tz_cd|2024-07-15 20:00;EDT",
        "time;utc_offset|2024-07-16 05:30;5.5",
        "time_utc;timezone|2024-07-16 00:00;Asia/Tokyo",
        "#YY;MM;DD;hh;mm|2024;07;15;23;00|2024;07;16;00;00",
        "YY;MM;DD;hhmm|24;07;15;2330|24;07;16;0000",
        "YYYYMMDD;HH;DD|20240715;24;270",
        "AAAAMMJJHH|2024071600",
        "MESS_DATUM|2024071524",
        "Date Local;Time Local;Date GMT;Time GMT|2024-07-15;19:00;2024-07-16;00:00",
        "Date (MM/DD/YYYY);Time (HH:MM)|07/15/2024;24:00",
        "Datum;Klockslag|2024-07-15;24:00:00",
        "date;time|2024-07-15;8:00 PM EDT",
        "year;month;day;time|2024;Jul;15;24:00",
        "year;doy;hour|2024;197;24",
        "yyyy-mm-ddThh:mm:ss.sss;Start date|2024-07-16T00:00:00.000;2020-01-01",
        "created;observed_at|2025-01-01 10:00;2024-07-16 00:00",
        "JD|2460507.5",
        "MJD|60507",
        "JULD|27225",
        "base_time;time_offset (s)|2024-07-15 23:00;3600",
        "base_time;time_offset (s);time|2024-07-15 23:00;3600;2024-07-16 00:00",
    ],
)
def test_each_spelling_gives_the_same_instant(text):
    assert analysed(text, window="3h")["time"].iloc[-1] == TRUE


@given(st.integers(-48, 56), st.sampled_from(["UTC{}", "GMT{}", "{}"]))
def test_any_offset(quarters, spelling):
    hours, minutes = divmod(15 * abs(quarters), 60)
    zone = spelling.format(f"{'-' if quarters < 0 else '+'}{hours:02}{minutes:02}")
    shown = TRUE + pd.Timedelta(minutes=15 * quarters)
    assert analysed(f"time|{shown:%d %b %Y %H:%M} {zone}")["time"][0] == TRUE


def test_a_stated_zone_settles_doubts():
    with pytest.raises(varoi.InputError, match="several meanings"):
        analysed("time|2024-07-15 18:00 CST", window="1h")
    with pytest.warns(varoi.InputWarning, match="local time.*units="):
        analysed("date_local|2024-07-16 02:00")
    for text, zone in [
        ("time|2024-07-15 18:00 CST", "America/Chicago"),
        ("date_local|2024-07-16 02:00", "Europe/Berlin"),
    ]:
        assert analysed(text, units={"time": zone})["time"][0] == TRUE


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date|01/08/2024|02/03/2024", "date.*day_first="),
        ("year;month|2024;7|2024;8", "year.*month.*columns="),
        ("start_time;end_time|2024-07-16 00:00;2024-07-16 01:00|2024-07-16;2024-07-17", "end_time"),
    ],
)
@pytest.mark.parametrize("time", [TRUE, None])
def test_no_time_is_dropped_in_silence(text, message, time):
    with pytest.warns(varoi.InputWarning, match=message):
        analysed(text, time)


def test_other_columns_are_no_times():
    assert "time" not in analysed(
        "code;mm;DD;min;sunshine hours|20010203;3;20;4;6|20010204;1;9;2;7"
    )


def swath(**more):
    fixed = {"lat": ("n", [42.0, 43]), "lon": ("n", [2.0, 3]), "sst": ("n", [0.5, 0.5])}
    return xr.Dataset(fixed | more)


@pytest.mark.filterwarnings("ignore:this date/calendar")
@pytest.mark.parametrize("decoded", [False, True])
def test_chronological_julian_days(decoded):
    marks = {"units": "days since -4713-01-01T00:00:00Z", "calendar": "julian"}
    reports = swath(TIME=("n", [2460508.0, 2460508.125], marks))
    times = analysed(xr.decode_cf(reports) if decoded else reports)["time"]
    assert times.tolist() == [TRUE, TRUE + pd.Timedelta("3h")]


def test_a_pixel_has_its_own_time():
    reports = swath(time=TRUE, sst_dtime=("n", [0.0, 5400], {"units": "second"}))
    assert analysed(reports, window="30min")["status"].tolist() == ["used", "outside the window"]


def test_dates_and_times_of_day_as_pandas_holds_them():
    days = pd.to_datetime(["2024-07-15", "2024-07-16"])
    for clock in ({"hour": [24, 0]}, {"time": pd.to_timedelta(["24h", "0h"])}):
        assert analysed(pd.DataFrame({"date": days} | clock))["time"].tolist() == [TRUE, TRUE]
