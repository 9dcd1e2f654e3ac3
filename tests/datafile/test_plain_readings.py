"""A column keeps its plain reading unless the file shows another. The first release read most of these correctly."""

import pandas as pd
import pytest

from simstudy.errors import InputError

DAYS = pd.date_range("2021-03-09", periods=14, freq="3D")
SAMPLING_HOURS = [0, 0.5, 1, 2, 4, 6, 8, 24]


def column(cells, name="x"):
    return f"{name}\ty\n" + "".join(f"{cell}\t{i % 3}\n" for i, cell in enumerate(cells))


def clock_column(hours, name="x"):
    return column((f"{int(hour)}:{round(hour % 1 * 60):02}" for hour in hours), name)


def hours_of(found):
    return [time / pd.Timedelta("1h") for time in found.x]


@pytest.mark.parametrize(
    "hours",
    [
        SAMPLING_HOURS,
        SAMPLING_HOURS[::-1],
        [4, 24, 0.5, 8, 0, 2, 6, 1],
        [0, 0.5, 1, 2, 4, 8, 23],
        [0, 0.5, 1, 2, 3, 4, 22, 23.5],
        list(range(5, 26)),
        list(range(49)),
        2 * SAMPLING_HOURS,
        2 * list(range(25)),
    ],
    ids=range(9),
)
def test_elapsed_times_are_read_as_written(read, hours):
    assert hours_of(read(clock_column(hours))) == hours


@pytest.mark.parametrize(
    ("cells", "seconds"),
    [
        (["0:00:30", "48:00", "0:30"], [30, 172_800, 1800]),
        (["0:30", "1:00:30", "48:00"], [1800, 3630, 172_800]),
        (["10:00", "9:30:30", "23:00"], [36_000, 34_230, 82_800]),
    ],
    ids=range(3),
)
def test_a_time_with_seconds_does_not_turn_the_others_into_minutes(read, cells, seconds):
    assert [time.total_seconds() for time in read(column(cells)).x] == seconds


def test_a_name_shows_minutes_only_in_whole_words(read):
    assert hours_of(read(clock_column([1, 2], "admin section"), "admin section")) == [1, 2]


def test_irregular_times_out_of_order_are_one_night_only_with_the_option(read):
    hours = [23.5, 21.25, 22, 3, 0.25, 5.5]
    found = read(clock_column(hours))
    assert hours_of(found) == hours
    assert "--clock running" in found.said
    assert hours_of(read(clock_column(hours), clock="running")) == [23.5, 21.25, 22, 27, 24.25, 29.5]


@pytest.mark.parametrize(
    ("form", "time"),
    [
        *((f"{date} %H%M", "00:30:00") for date in ("%Y-%m-%d", "%d/%m/%Y", "%d %b %Y", "%d-%b-%y", "%B %d, %Y")),
        *((f"%Y-%m-%d{clock}", "10:30:07") for clock in (" %H%M%S", "T%H%M%S", " %Hh%Mm%Ss")),
        *((form, "15:00:00") for form in ("%d %b %Y %H", "%Y-%m-%d %Hh", "%Y-%m-%dT%I %p", "%I%p %d %B %Y")),
        *((f"%H:%M {date}", "10:15:00") for date in ("%d %B %Y", "on %B %d, %Y", "%a, %d %b %Y", "%d %b %Y %a")),
        ("%I:%M %p, %B %d, %Y", "22:15:00"),
        ("%d %b %H:%M %Y", "10:15:00"),
        ("%Y %d %B", "00:00:00"),
    ],
)
def test_a_date_with_a_time_before_or_after_it(read, form, time):
    times = DAYS + pd.Timedelta(time)
    assert read(column(times.strftime(form))).x == list(times)


def test_a_stray_number_beside_a_date_is_refused(read):
    with pytest.raises(InputError, match="row 2"):
        read(column(DAYS.strftime("%d %b %Y 123")))


def test_one_cell_in_another_spelling(read):
    days = pd.date_range("2021-03-05", periods=400)
    cells = list(days.strftime("%Y-%m-%d"))
    cells[13] += " 0000"
    assert read(column(cells)).x == list(days)


def test_a_change_of_spelling_on_the_thirteenth_is_no_swap(read):
    cells = ["2021-03-11", "2021-03-12", "13/03/2021", "14/03/2021"]
    assert read(column(cells)).x == list(pd.date_range("2021-03-11", periods=4))


def test_quarters_and_months_in_one_column(read):
    text = column(["2018Q3", "2018Q4", "2019-01", "2019-02"])
    found = read(text)
    assert found.x == list(pd.to_datetime(["2018-07", "2018-10", "2019-01", "2019-02"]))
    assert "--dates quarters or --dates months" in found.said
    assert read(text, dates="quarters").x == found.x[:2]


def test_seasons_that_may_be_months_name_the_option(read):
    text = column(["2001-02", "2002-03"])
    assert "--dates months" in read(text).said
    assert read(text, dates="months").x == [pd.Timestamp("2001-02"), pd.Timestamp("2002-03")]


def test_eight_digits_that_start_with_the_year_stay_so_under_another_order(read):
    assert read(column([20100101, 20100102]), dates="dmy").x == list(pd.date_range("2010-01-01", periods=2))


@pytest.mark.parametrize(
    ("numbers", "period", "second_date"),
    [
        ([1950.01, 1960.02, 1970.03], "months", "1960-02-01"),
        ([1950.01, 1950.02, 1950.03], "months", "1950-02-01"),
        ([1.1913, 2.1926, 12.2056], "months", "1926-02-01"),
        ([180001, 180102, 180203], "months", "1801-02-01"),
        ([1900.1, 1905.2, 1910.4], "quarters", "1905-04-01"),
        ([2001.24, 2010.16, 2020.52], "weeks", "2010-04-19"),
        ([1900005, 1910035, 2020365], "days", "1910-02-04"),
    ],
    ids=range(7),
)
def test_measurements_that_look_like_dates_stay_numbers(read, numbers, period, second_date):
    text = column(numbers, "mass")
    found = read(text, "mass")
    assert found.x == numbers
    assert f"--dates {period}" in found.said
    assert read(text, "mass", dates=period).x[1] == pd.Timestamp(second_date)


def test_a_column_named_like_dates_needs_no_series(read):
    assert read(column([1950.01, 1960.02], "Month"), "Month").x == [pd.Timestamp("1950-01"), pd.Timestamp("1960-02")]


def test_a_first_name_that_starts_with_a_percent_sign(read):
    assert read("% cover,y\n1,2\n3,4\n", "% cover").x == [1, 3]


def test_a_category_that_is_called_total(read):
    text = "firm,x,y\n" + "".join(f"{firm},{i},{10 + i % 4}\n" for i, firm in enumerate(3 * ["Shell", "BP", "Total"]))
    found = read(text)
    assert found.x == list(range(9))
    assert "--where 'firm!=Total'" in found.said


def test_subtotals_with_an_x_of_their_own_are_still_left_out(read):
    text = "site,x,y\na,1,10\na,2,20\nTotal,3,30\nb,4,5\nb,5,7\nTotal,9,12\nGrand total,12,42\n"
    assert read(text).x == [1, 2, 4, 5]
