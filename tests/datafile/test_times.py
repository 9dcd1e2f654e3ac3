"""Dates, periods and clock times."""

import re

import pandas as pd
import pyarrow as pa
import pytest
from babel.dates import format_date

from simstudy.datafile.times import read_spelled
from simstudy.errors import InputError

MONTHS = pd.date_range("2018-01", periods=24, freq="MS")
QUARTERS = MONTHS[::3]
WEEKS = pd.date_range("2020-11-30", periods=12, freq="7D")
DAYS = pd.date_range("2020-12-13", periods=40, freq="2D")
HOURS = pd.date_range("2021-03-15", periods=30, freq="5h")


def column(cells, name="x"):
    return f"{name}\ty\n" + "".join(f"{cell}\t{i % 3}\n" for i, cell in enumerate(cells))


def spelled(times, form):
    return [t.strftime(form.format(q=t.quarter, m=t.month, d=t.day, h=1 + t.month // 7)) for t in times]


SPELLINGS = [
    *((QUARTERS, form) for form in ("%Y Q{q}", "Q{q} %Y", "%Y-Q{q}", "%Yq{q}", "{q}Q%y", "{q}. Quartal %Y", "%YK{q}")),
    (MONTHS[::6], "%Y-S{h}"),
    *(
        (MONTHS, form)
        for form in ("%YM%m", "%Ym{m}", "%Y-%m", "%m/%Y", "%b-%y", "%y-%b", "%b '%y", "%Y %b", "%Y年{m}月")
    ),
    *((WEEKS, form) for form in ("%G-W%V", "%GW%V", "%G-W%V-1", "KW %V/%G")),
    *((DAYS, form) for form in ("%Y-%m-%d", "%Y/{m}/{d}", "%d %b %Y", "%A, %B {d}th, %Y", "%d%b%Y", "%Y-%j")),
    *((HOURS, f"%Y-%m-%d{clock}") for clock in ("T%H", " %I:%M %p", " %I %p", " %H:%M:%S,000", "_%H-%M-%S", " %Hh%M")),
    *((HOURS, form) for form in ("%Y%m%dT%H%M%S", "%d%b%Y:%H:%M:%S", "%a %b %d %H:%M:%S %Y", "%b {d}, %Y at %I:%M%p")),
]


@pytest.mark.parametrize(("times", "form"), SPELLINGS, ids=[ascii(form) for _, form in SPELLINGS])
def test_spellings_with_one_reading(read, times, form):
    found = read(column(spelled(times, form)))
    assert (found.x, found.said) == (list(times), "")


@pytest.mark.parametrize("language", ["de", "fr", "es", "it", "pt", "nl", "pl", "ru", "fi", "tr"])
def test_months_in_other_languages(read, language):
    for times, form in ((MONTHS, "LLLL y"), (MONTHS, "LLL yy"), (DAYS, "long")):
        assert read(column(format_date(time, form, language) for time in times)).x == list(times)


@pytest.mark.parametrize(
    ("times", "form"),
    [
        *((DAYS, form) for form in ("%d/%m/%Y", "%m/%d/%y", "%d-%b-%y", "%Y%m%d", "%Y%j")),
        *((HOURS, form) for form in ("%Y%m%d%H", "%Y%m%d%H%M", "%Y%m%d%H%M%S", "%d.%m.%Y %H.%M.%S", "%H:%M %d/%m/%Y")),
        *((MONTHS, form) for form in ("%Y%m", "%Y.%m", "%Y,%m", "%Y.{m}", "%m.%Y", "{m}.%Y")),
        *((QUARTERS, form) for form in ("%Y.{q}", "%Y{q}")),
        (WEEKS, "%G%V"),
    ],
    ids=lambda form: form if isinstance(form, str) else "",
)
def test_spellings_whose_reading_is_said(read, times, form):
    found = read(column(spelled(times, form)))
    assert found.x == list(times)
    assert "--dates" in found.said


@pytest.mark.parametrize("form", ["%Y.%m", "%Y.{m}"])
def test_an_october_that_lost_its_zero(read, form):
    assert read(column(map(float, spelled(MONTHS, form)))).x == list(MONTHS)


@pytest.mark.parametrize(
    "numbers",
    [
        [round(2018 + month / 12, 2) for month in range(24)],
        [round(2018 + tenth / 10, 1) for tenth in range(30)],
        [2019.1, 2019.2, 2019.3, 2019.4],
        list(range(1990, 2020)),
        list(range(0, 2400, 50)),
        list(range(100_000, 100_300)),
        list(range(1_615_800_000, 1_615_900_000, 3600)),
    ],
    ids=range(7),
)
def test_numbers_stay_numbers(read, numbers):
    found = read(column(numbers))
    assert (found.x, found.said) == (numbers, "")


def test_numbers_that_may_be_times_name_the_option(read):
    assert read(column(spelled(MONTHS, "%Y.%m")), dates="none").x[:2] == [2018.01, 2018.02]
    for form, order in (("%y%m%d", "ymd"), ("{d}%m%Y", "dmy")):
        assert f"--dates {order}" in read(column(spelled(DAYS, form))).said
        assert read(column(spelled(DAYS, form)), dates=order).x == list(DAYS)
    clock = [100 * hour + minute for hour in range(12) for minute in (0, 15, 30)]
    assert "--dates %H%M" in read(column(clock)).said
    assert read(column(clock), dates="%H%M").x[4] == pd.Timedelta("75min")
    assert minutes(read(column([2330, 2350, 10]), dates="%H%M")) == [1410, 1430, 1450]


def test_counts_from_an_epoch(read):
    text = column([44270.375, 44271], "Date")
    assert "--dates excel" in read(text, "Date").said
    assert read(text, "Date", dates="excel").x[0] == pd.Timestamp("2021-03-15 09:00")
    for count in (1_615_798_800, 1_615_798_800_000):
        assert read(column([count]), dates="unix").x == [pd.Timestamp("2021-03-15 09:00Z")]


@pytest.mark.parametrize(("part", "third"), [("Month", "2019-03-01"), ("qtr", "2019-07-01"), ("week", "2019-01-14")])
def test_a_year_and_a_part_of_it(read, part, third):
    text = "year,part,y\n2019,1,1\n2019,3,2\n"
    assert read(text.replace("part", part), f"year+{part}").x[1] == pd.Timestamp(third)
    with pytest.raises(InputError, match="months or quarters"):
        read(text, "year+part")


def test_roman_quarters(read):
    assert read(column(["2018-I", "2018-II", "2018-III", "2018-IV"])).x == list(QUARTERS[:4])


def test_years_that_run_into_the_next(read):
    assert [time.year for time in read(column(["2010-11", "2011-12", "2012-13"])).x] == [2010, 2011, 2012]


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["01/04/2021", "02/04/2021"], "01 April 2021 or 04 January 2021.*--dates dmy or --dates mdy"),
        ([f"21/01/{day:02}" for day in range(1, 26)], "--dates ymd"),
        (["15/01/60", "15/01/65", "15/01/70"], "four digits"),
        ([f"Jan-{day}" for day in range(10, 20)], "January 2010, or 10 January.*--dates months"),
        (["2021-02-27", "2021-02-30", "2021-03-01"], "row 3"),
        (["2019M11", "2019M13", "2020M01"], "row 3"),
        (["2021-11-01", "2021-12-01", "13/01/2021"], "swapped day and month"),
        (["201912", "201913", "202001"], "row 3"),
        (["2021-03-15 09:30", "2021-03-15 25:30", "2021-03-16 09:30"], "row 3"),
        (["2021-03-15 09:30 CET", "2021-03-15 10:30"], "has none"),
        (["2021-03-15 09:30 CET", "2021-03-15 10:30 XYT", "2021-03-15 11:30 CET"], "row 3"),
        (["09:30", "2021-03-15 10:30", "11:30"], "row 3"),
    ],
    ids=range(12),
)
def test_what_could_be_misread_is_refused(read, cells, message):
    with pytest.raises(InputError, match=message):
        read(column(cells))


@pytest.mark.parametrize("zone", ["Europe/Berlin", "Europe/London", "America/Chicago", "Australia/Adelaide"])
@pytest.mark.parametrize("form", ["%Y-%m-%d %H:%M %Z", "%a, %d %b %Y %H:%M:%S %z", "%Y-%m-%d %H:%M:%S GMT%z"])
def test_zones_through_a_year(read, zone, form):
    times = pd.date_range("2021-01-01", periods=20, freq="431h", tz=zone)
    assert read(column(spelled(times, form))).x == list(times)


def test_a_zone_that_several_countries_share(read):
    found = read(column(["2021-03-15 09:30 IST", "2021-03-15 10:30 IST"]))
    assert found.x[0] == pd.Timestamp("2021-03-15 09:30")
    assert "IST" in found.said


@pytest.mark.parametrize("form", ["%Y-%m-%d", "%Y-%m-%dT%H:%M:%S.%f", "%Y-%m-%d %H:%M+05:30", "%Y-%m-%dT%H:%M:%SZ"])
def test_the_fast_reading_of_iso_times_is_the_careful_one(read, form):
    cells = spelled(HOURS + pd.Timedelta("1.000001s"), form)
    assert read(column(cells)).x == list(read_spelled(pa.array(cells), None, None, None, "x"))


def minutes(found):
    return [time / pd.Timedelta("1min") for time in found.x]


@pytest.mark.parametrize(
    ("cells", "name", "expected"),
    [
        (["00:00.6", "01:30.0"], "x", [0.01, 1.5]),
        (["12:15 AM", "09:30 AM", "12:00 p.m.", "1:05pm"], "x", [15, 570, 720, 785]),
        (["02:30:00", "36:00:30"], "x", [150, 2160.5]),
        (["0 days 02:30:00", "1 days 00:00:00"], "x", [150, 1440]),
        (["02:30", "02:45"], "time (mm:ss)", [2.5, 2.75]),
        (["02:30", "02:45"], "time (hh:mm)", [150, 165]),
    ],
    ids=range(6),
)
def test_clocks_with_one_reading(read, cells, name, expected):
    found = read(column(cells, name), name)
    assert (minutes(found), found.said) == (expected, "")


def test_hours_or_minutes(read):
    text = column(["02:00", "02:30"])
    assert minutes(read(text)) == [120, 150]
    assert "hours and minutes. If it is minutes and seconds, add --clock minutes" in read(text).said
    assert minutes(read(text, clock="minutes")) == [2, 2.5]
    assert minutes(read(column(["02:30", "45:00"]))) == [150, 2700]
    assert minutes(read(column(["02:30", "45:00"]), clock="minutes")) == [2.5, 45]
    assert minutes(read(column(["59:00", "59:30", "1:00:00"]))) == [59, 59.5, 60]
    assert minutes(read(column(["09:30", "09:30:30", "10:00"]))) == [570, 570.5, 600]


@pytest.mark.parametrize(
    "order", [range(8), range(7, -1, -1), [5, 2, 7, 0, 3, 6, 1, 4]], ids=["up", "down", "shuffled"]
)
def test_a_night_runs_on_over_midnight(read, order):
    expected = [22 * 60 + 30 * i for i in order]
    text = column(f"{minute // 60 % 24:02}:{minute % 60:02}:00" for minute in expected)
    assert minutes(read(text)) == expected
    assert "--clock daily" in read(text).said
    assert minutes(read(text, clock="daily")) == [minute % 1440 for minute in expected]


def test_several_days_of_clock_times_run_on_only_with_the_option(read):
    text = column(f"{hour % 24}:00:00" for hour in range(0, 60, 3))
    found = read(text)
    assert minutes(found) == [minute % 1440 for minute in range(0, 3600, 180)]
    assert re.search("--clock daily.*--clock running", found.said)
    assert read(text, clock="daily").said == ""
    assert minutes(read(text, clock="running")) == list(range(0, 3600, 180))


def test_each_group_has_its_own_clock(read):
    text = "x,y,room\n" + "".join(f"{hour}:00:00,1,{room}\n" for room in "AB" for hour in range(0, 24, 3))
    found = read(text, by="room")
    assert (minutes(found), found.said) == (2 * list(range(0, 1440, 180)), "")


def test_a_clock_of_twelve_hours_runs_on_past_noon(read):
    assert minutes(read(column(["11:30", "12:30", "1:30", "2:30"]))) == [690, 750, 810, 870]


def test_a_stopwatch_that_drops_the_hour(read):
    assert minutes(read(column(["59:00.0", "59:30.0", "00:00.0", "00:30.0"]))) == [59, 59.5, 60, 60.5]
