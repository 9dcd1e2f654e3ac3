"""Reads days, weeks, months, quarters and years in their common spellings.

A period, such as a month, is read as its first day. The time of day is left to `times`.
"""

import datetime
import logging
import re
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from simstudy.datafile.cells import matching, spread_sample
from simstudy.errors import InputError

log = logging.getLogger("simstudy")
ORDERS = {"dmy": "day, month, year", "mdy": "month, day, year", "ymd": "year, month, day"}
PERIODS = ("years", "halves", "quarters", "months", "weeks", "days")
_LANGUAGES = "de de_AT fr es it pt nl sv da nb fi pl cs hu ro tr ru uk el id"
_ENGLISH = "january february march april may june july august september october november december"
_MARKERS = {
    **dict.fromkeys(("q", "qtr", "quarter", "quartal", "t", "trim", "trimestre", "k", "kv", "kwartaal"), "quarters"),
    **dict.fromkeys(("s", "h", "halbjahr"), "halves"),
    **dict.fromkeys(("w", "wk", "week", "kw"), "weeks"),
    **dict.fromkeys(("m", "mm"), "months"),
}
_ROMAN = ("i", "ii", "iii", "iv")
_MONTHS_IN = {"halves": 6, "quarters": 3, "months": 1}
_FILLERS = {"st", "nd", "rd", "th", "er", "of", "at", "de", "del", "um", "г", "d", "年", "月", "日", "년", "월", "일"}
_SPELLING = re.compile(r"\w[\w\s.,/'-]{2,50}")
# Two-digit years below this range are in the 2000s, and those above it in the 1900s.
_EITHER_CENTURY = range(50, 69)


class Day(NamedTuple):
    """A day, or the first day of a longer period."""

    date: datetime.date
    period: str  # one of PERIODS
    short_year: bool = False  # True if the year was written with two digits


class AmbiguousDateOrder(InputError):
    """Every date of a column can be read in two orders."""

    def __init__(self, text: str, readings: dict[str, datetime.date]) -> None:
        self.orders = list(readings)
        dates = " or ".join(f"{date:%d %B %Y}" for date in readings.values())
        flags = " or ".join(f"--dates {order}" for order in readings)
        super().__init__(f"{text!r} may be {dates}, and no row settles it. Add {flags}.")


@cache
def _calendar_words(foreign: bool) -> tuple[dict[str, int], set[str]]:
    """Return the month for each unambiguous name or abbreviation, and the set of the weekdays' names."""
    names = list(enumerate(_ENGLISH.split(), 1))
    weekdays = {"monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"}
    if foreign:
        from babel import Locale

        names.append((3, "mrz"))  # as Excel has it in German
        for locale in map(Locale.parse, _LANGUAGES.split()):
            for width in ("wide", "abbreviated"):
                names += [*locale.months["format"][width].items(), *locale.months["stand-alone"][width].items()]
                weekdays |= {name.casefold().rstrip(".") for name in locale.days["format"][width].values()}
    meanings: dict[str, set[int]] = {}
    for month, name in names:
        for length in range(3, len(name) + 1):
            meanings.setdefault(name.casefold()[:length], set()).add(month)
    months = {word: min(found) for word, found in meanings.items() if len(found) == 1}
    return months, weekdays | {name[:3] for name in weekdays}


def _month(word: str) -> int | None:
    return _calendar_words(False)[0].get(word) or _calendar_words(True)[0].get(word)


def _fields(text: str) -> list[str]:
    """Split a date into its numbers and words, and leave out the weekday."""
    if not _SPELLING.fullmatch(text) or not re.search(r"\d\d", text):
        return []
    fields = [field for field in re.findall(r"\d+|[^\W\d_]+", text.casefold()) if field not in _FILLERS]
    if len(fields) == 2 and (roman := set(fields) & set(_ROMAN)):
        return ["q", *(str(1 + _ROMAN.index(field)) if field in roman else field for field in fields)]
    if len(fields) == 4 and any(fields[0] in _calendar_words(foreign)[1] for foreign in (False, True)):
        return fields[1:]
    if len(fields) == 4 and fields[-1] in _calendar_words(foreign=False)[1]:
        return fields[:-1]
    return fields


def read_day(text: str, order: str) -> Day | None:
    """Read the day or period that a text names, or return None.

    `order`, such as "dmy", is used only where the text itself leaves the order open.

    >>> [str(read_day(text, "dmy").date) for text in ("03/04/21", "Q2 2019", "Januar 2019", "2021-W01")]
    ['2021-04-03', '2019-04-01', '2019-01-01', '2021-01-04']
    """
    fields = _fields(text)
    numbers = [field for field in fields if field.isdecimal()]
    words = [field for field in fields if not field.isdecimal()]
    if len(words) > 1 or not 1 <= len(numbers) <= 3:
        return None
    try:
        if words and words[0] in _MARKERS:
            return _period_of_year(numbers, _MARKERS[words[0]])
        if len(fields) > 3 or (words and not _month(words[0])):
            return None
        if len(fields) == 3:
            return _full_date(fields, order)
        if words:
            return Day(datetime.date(_year(numbers[0]), _month(words[0]) or 0, 1), "months", len(numbers[0]) == 2)
        if len(numbers) == 2 and 4 in map(len, numbers) and not re.fullmatch(r"\d+[., ']\d+", text):
            return _period_of_year(numbers, "days" if len(numbers[1]) == 3 else "months")
        return Day(datetime.date(int(text), 1, 1), "years") if len(text) == 4 else None
    except (ValueError, OverflowError):
        return None


def _year(digits: str) -> int:
    if len(digits) not in (2, 4):
        raise ValueError
    year = int(digits)
    if len(digits) == 4:
        return year
    return 1900 + year if year >= _EITHER_CENTURY.stop else 2000 + year


def _period_of_year(numbers: list[str], period: str) -> Day:
    """Read a year and the number of a period in it, such as week 12. A third number is the day in that period."""
    year_digits, count_digits, *day = sorted(numbers[:2], key=len, reverse=True) + numbers[2:]
    year, count = _year(year_digits), int(count_digits)
    if count < 1 or len(year_digits) == len(count_digits) or (day and period not in ("weeks", "months")):
        raise ValueError
    if period == "weeks":  # some calendars have a week 53 where ISO's has none
        start = datetime.date.fromisocalendar(year, min(count, 52), int(day[0]) if day else 1)
        date = start + datetime.timedelta(weeks=1) if count == 53 else start
    elif period == "days":
        date = datetime.date(year, 1, 1) + datetime.timedelta(count - 1)
    else:
        date = datetime.date(year, 1 + (count - 1) * _MONTHS_IN[period], int(day[0]) if day else 1)
    if (period == "weeks" and count > 53) or (period == "days" and date.year != year):
        raise ValueError
    return Day(date, "days" if day else period, len(year_digits) == 2)


def _full_date(fields: list[str], order: str) -> Day:
    if fields[0].isdecimal() and len(fields[0]) == 4:
        order = "ymd" if fields[2].isdecimal() else "ydm"
    elif not fields[0].isdecimal():
        order = "mdy"
    elif not fields[1].isdecimal() and len(fields[2]) == 4:
        order = "dmy"
    year, month, day = (fields[order.index(letter)] for letter in "ymd")
    if len(day) > 2 or (month.isdecimal() and len(month) > 2):
        raise ValueError
    month_number = int(month) if month.isdecimal() else _month(month) or 0
    return Day(datetime.date(_year(year), month_number, int(day)), "days", len(year) == 2)


def read_days(texts: Sequence[str], given: str | None, name: str) -> list[Day | None]:
    """Read the distinct texts of a column, all in the same way. `given` is the value of --dates."""
    if given != "months" and (years := _season_years(texts)):
        log.info("Read %r as years that run into the next, each at its first: %s is %s.", name, texts[0], years[0])
        if all(read_day(text, "ymd") for text in texts):
            log.info("If they are months, add --dates months.")
        return [Day(datetime.date(year, 1, 1), "years") for year in years]
    order = given if given in ORDERS else _choose_order(texts, name)
    days = [read_day(text, order) for text in texts]
    read = {text: day for text, day in zip(texts, days, strict=True) if day}
    if given != "months":
        _refuse_days_without_year(read)
    for text, day in read.items():
        if day.short_year and day.date.year % 100 in _EITHER_CENTURY:
            raise InputError(f"{text!r} may be in the 1900s or the 2000s; write the years with four digits.")
    _refuse_swapped(read)
    _check_mixed_periods(read, name)
    return days


def _check_mixed_periods(read: dict[str, Day], name: str) -> None:
    """Warn of a column with periods of several lengths. Refuse it if some are years, which may be annual totals."""
    examples = {day.period: text for text, day in reversed(read.items())}
    if len(examples) < 2 or set(examples) == {"months", "days"}:
        return
    kinds = [period for period in PERIODS if period in examples]
    mixture = " and ".join(f"{kind} such as {examples[kind]!r}" for kind in kinds)
    flags = " or ".join(f"--dates {kind}" for kind in kinds)
    if "years" in kinds:
        raise InputError(f"it mixes {mixture}. Keep one kind with {flags}.")
    log.warning("Warning: %r mixes %s. Each is read as its first day; to keep one kind, add %s.", name, mixture, flags)


def _season_years(texts: Sequence[str]) -> list[int]:
    """Return the first years if all the texts are seasons such as 2019/20, and otherwise an empty list.

    A single text, such as 2001-02, is taken for a month.
    """
    spans = [re.fullmatch(r"(\d{4})[-/](?:\d\d)?(\d\d)", text) for text in texts]
    years = [int(span[1]) for span in spans if span and (int(span[1]) + 1) % 100 == int(span[2])]
    return years if len(years) == len(texts) > 1 else []


def _choose_order(texts: Sequence[str], name: str) -> str:
    """Choose the order of day, month and year that reads the most texts. Refuse if two orders are plausible."""
    readings = {order: [read_day(text, order) for text in texts] for order in ORDERS}
    if readings["dmy"] == readings["mdy"] == readings["ymd"]:
        return "ymd"
    best, *others = sorted(readings, key=lambda order: readings[order].count(None))
    ours = [day.date for day in readings[best] if day]
    for other in others:
        theirs = [day.date for day in readings[other] if day]
        if len(theirs) < len(texts) or theirs == ours:
            continue
        # Nearly every dd/mm/yy could be yy/mm/dd, so that reading counts only if it brings the dates closer together.
        if other != "ymd" or max(theirs) - min(theirs) < max(ours) - min(ours):
            first = next(i for i in range(len(texts)) if ours[i] != theirs[i])
            raise AmbiguousDateOrder(texts[first], {best: ours[first], other: theirs[first]})
    log.info("Read %r as dates: %s. To change that, use --dates.", name, ORDERS[best])
    return best


def period_bounds(text: str, given: str | None) -> tuple[datetime.date, datetime.date] | None:
    """Return the first day of the period that a text names, and the first day of the next period.

    The result is None if the text names no period, or can be read in several ways.

    >>> [str(day) for day in period_bounds("2020-Q4", None)]
    ['2020-10-01', '2021-01-01']
    """
    text = re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", text)
    readings = {read_day(text, order) for order in ([given] if given and given in ORDERS else ORDERS)}
    days = [day for day in readings if day]
    if len(days) != 1 or days[0].date.year == datetime.MAXYEAR:
        return None
    start, period, _ = days[0]
    if period in ("days", "weeks"):
        return start, start + datetime.timedelta(1 if period == "days" else 7)
    years, month = divmod(start.month - 1 + _MONTHS_IN.get(period, 12), 12)
    return start, datetime.date(start.year + years, month + 1, 1)


def _refuse_days_without_year(read: dict[str, Day]) -> None:
    """Refuse texts such as Jan-19 if they lie closer together as days of one year than as months."""
    ambiguous = {text: day.date for text, day in read.items() if day.short_year and len(_fields(text)) == 2}
    if not ambiguous or not all(1 <= date.year % 100 <= 31 for date in ambiguous.values()):
        return
    as_months = [12 * date.year + date.month for date in ambiguous.values()]
    as_days = [30.5 * date.month + date.year % 100 for date in ambiguous.values()]
    if max(as_days) - min(as_days) <= max(as_months) - min(as_months):
        text, date = next(iter(ambiguous.items()))
        raise InputError(
            f"{text!r} may be {date:%B %Y}, or {date.year % 100} {date:%B} of some year. "
            "For the first, add --dates months; for the second, write the year in each cell."
        )


def _refuse_swapped(read: dict[str, Day]) -> None:
    """Refuse a column in which a spreadsheet seems to have swapped some days and months.

    A spreadsheet that expects the other order converts 03/04 to the wrong date, and leaves 13/04 as text.
    """
    stored = {text: day.date for text, day in read.items() if re.fullmatch(r"\d{4}-\d\d-\d\d", text)}
    left = [text for text in read if re.fullmatch(r"\d\d?[-/.]\d\d?[-/.]\d+", text)]
    if not stored or not left:
        return
    kept = [read[text].date for text in left]
    if not max(date.day for date in stored.values()) <= 12 < min(date.day for date in kept):
        return
    as_written = [*kept, *stored.values()]
    swapped = [*kept, *(date.replace(month=date.day, day=date.month) for date in stored.values())]
    # The dates as written are believed only if they lie closer together than the swapped ones would.
    if max(as_written) - min(as_written) >= max(swapped) - min(swapped):
        raise InputError(
            f"its days up to the 12th are like {next(iter(stored))!r} and the later ones like {left[0]!r}, so a "
            "spreadsheet may have swapped day and month in the first. Use the original file, or write all one way."
        )


# --- Dates that are written as numbers ---


_YEAR, _MONTH, _DAY = r"((?:1[89]|20)\d\d)", r"(0[1-9]|1[0-2])", r"(0[1-9]|[12]\d|3[01])"
_DATE, _HOUR, _SIXTY = _YEAR + _MONTH + _DAY, r"([01]\d|2[0-4])", r"([0-5]\d)"
EPOCHS = ("excel", "unix")
_MAY_BE_TIMES = "Warning: %r is read as numbers, but may be %s; if so, add %s."
_UNIX_DAY_IN_EXCEL = 25569
_DIGIT_FORMATS = {"ymd": ("%y%m%d",), "dmy": ("%d%m%Y", "%d%m%y"), "mdy": ("%m%d%Y", "%m%d%y")}


class _NumericDate(NamedTuple):
    """A way to write a date as a number."""

    pattern: str  # Every cell must match this.
    spelling: str  # This replaces the match, for `read_day`.
    period: str | None = None  # This is given if ordinary numbers can look the same, so that evidence is needed.
    telltale: str = ".*"  # Some cell must match this, unless the user has named the period.


_NUMERIC_DATES = (
    _NumericDate(_DATE + r"(?:\.0)?", r"\1-\2-\3"),
    _NumericDate(_DATE + _HOUR + r"(?:\.0)?", r"\1-\2-\3 \4:00"),
    _NumericDate(_DATE + _HOUR + _SIXTY + r"(?:\.0)?", r"\1-\2-\3 \4:\5"),
    _NumericDate(_DATE + _HOUR + _SIXTY + r"([0-5]\d(?:\.\d+)?)", r"\1-\2-\3 \4:\5:\6"),
    _NumericDate(r"((?:19|20)\d\d)" + _MONTH + r"(?:\.0)?", r"\1-\2-01"),
    _NumericDate(_MONTH + r"\." + _YEAR, r"\2-\1-01"),
    # Some agencies give the whole year as month 13, which will be refused.
    _NumericDate(_YEAR + r"(0[1-9]|1[0-3])(?:\.0)?", r"\1-\2-01", "months"),
    _NumericDate(r"([1-9]|1[0-2])\." + _YEAR, r"\2-\1-01", "months", telltale=r"12\..*"),
    _NumericDate(_YEAR + "[.,]" + _MONTH, r"\1-\2-01", "months"),
    _NumericDate(_YEAR + r"[.,]([1-9]|1[0-2])", r"\1-\2-01", "months", telltale=r".*[.,]1[0-2]"),
    _NumericDate(_YEAR + r"[.,]?([1-4])", r"\1-Q\2", "quarters", telltale=r".*4"),
    _NumericDate(_YEAR + r"[.,]?(0[1-9]|[1-4]\d|5[0-3])", r"\1-W\2", "weeks", telltale=r".*52"),
    _NumericDate(_YEAR + r"([0-2]\d\d|3[0-5]\d|36[0-6])", r"\1-\2", "days", telltale=r".*36\d"),
)
_NAME_OF_DATES = re.compile(r"(?i)(?<![a-z])(?:dat[eu]|month|monat|mois|quart|qtr|week|period|yyyy)|year.?mo")
_MAX_DAYS_BETWEEN = 92  # a quarter


def spell_numeric_dates(cells: pa.Array, given: str | None, name: str) -> pa.Array | None:
    """Rewrite numbers such as 20210315 as dates, or return None if they should stay numbers.

    A number such as 2019.01 may just as well be a measurement. It is a date only if `given`, the value of --dates,
    names its period, if the column is named like dates, or if the dates would form a series through a new year.
    """
    sample = spread_sample(cells)
    if all(re.fullmatch(rf"{_YEAR}[.,]\d\d?", text) for text in sample):
        cells = _restore_octobers(cells)
        sample = spread_sample(cells)
    for layout in _NUMERIC_DATES:
        is_other_period = given in PERIODS and layout.period not in (None, given)
        if is_other_period or not all(re.fullmatch(layout.pattern, text) for text in sample):
            continue
        encoded = cells.dictionary_encode()
        distinct = encoded.dictionary
        is_settled = layout.period in (None, given)
        if not (matching(distinct, layout.pattern).all() and (is_settled or matching(distinct, layout.telltale).any())):
            continue
        spelled = pc.replace_substring_regex(distinct, f"^{layout.pattern}$", layout.spelling)
        if is_settled or _NAME_OF_DATES.search(name) or _is_series(spelled):
            log.info("Read %r as dates: %s is %s. To read it as numbers, add --dates none.", name, cells[0], spelled[0])
            return spelled.take(encoded.indices)
        if len(pc.utf8_slice_codeunits(spelled, 0, 4).unique()) > 1 or layout.period == "months":
            reading = f"{layout.period}, such as {cells[0]} for {spelled[0]}"
            log.warning(_MAY_BE_TIMES, name, reading, f"--dates {layout.period}")
        return None
    return None


def _is_series(spelled: pa.Array) -> bool:
    """Return True if the distinct dates pass a new year, and most lie within a quarter of the next."""
    days = (read_day(text, "ymd") for text in spelled.to_pylist())
    dates = sorted(day.date for day in days if day)
    if not dates or dates[0].year == dates[-1].year:
        return False
    return bool(np.median(np.diff([date.toordinal() for date in dates])) <= _MAX_DAYS_BETWEEN)


def _restore_octobers(cells: pa.Array) -> pa.Array:
    """Restore the zero that a spreadsheet drops from 2019.10.

    2019.1 is October if the column also has months like 2019.09, or if it stands next to 2019.9 or 2019.11.
    """
    tenth = matching(cells, r".*[.,]1")
    if matching(cells, r".*[.,]10").any():
        return cells
    if not matching(cells, r".*[.,]0\d").any():
        tenth &= np.roll(matching(cells, r".*[.,]9"), 1) | np.roll(matching(cells, r".*[.,]11"), 1)
        tenth &= matching(cells, r".*[.,]11").any()
    return pc.if_else(tenth, pc.binary_join_element_wise(cells, "0", ""), cells)


def digits_format(cells: pa.Array, order: str) -> str | None:
    """Return the format in which whole numbers such as 210315 are all dates in this order, or else None."""
    if not all(text.isdecimal() and 5 <= len(text) <= 8 for text in spread_sample(cells)):
        return None
    sample = pa.array(spread_sample(cells, 1000))
    for form in _DIGIT_FORMATS[order]:
        # A year up to 1231 is really a month and a day, as in 20101231.
        if (read_with_format(sample, form).dt.year > 1231).all():
            return form
    return None


def warn_of_possible_times(cells: pa.Array, name: str) -> None:
    """Warn of numbers that may be dates or clock times, but have too few fixed digits to be sure."""
    sample = pa.array(sorted(set(spread_sample(cells, 1000))))
    # Under "time", five digits may well be seconds, unless they all fall in the years from 2009 to 2036.
    days = r"[2-5]\d{4}" if re.search(r"(?i)date|datum|stamp", name) else r"4\d{4}"
    if re.search(r"(?i)date|datum|time|zeit", name) and matching(sample, days + r"(?:[.,]\d+)?").all():
        log.warning(_MAY_BE_TIMES, name, "a spreadsheet's count of days", "--dates excel")
    if len(sample) < 20:
        return
    mark = "." if matching(sample, r"\d\d?\.\d\d").all() else ""
    if not (mark or matching(sample, r"\d{1,8}").all()):
        return
    hundreds, rest = np.divmod(pc.replace_substring(sample, ".", "").cast(pa.int64()).to_numpy(), 100)
    orders = [f"--dates {order}" for order in _DIGIT_FORMATS if digits_format(sample, order)]
    if orders and np.unique(hundreds).size > 1:
        log.warning(_MAY_BE_TIMES, name, "dates", " or ".join(orders))
    elif hundreds.max() <= 24 and rest.max() < 60 and np.unique(hundreds[rest % 50 > 0]).size > 3:
        log.warning(_MAY_BE_TIMES, name, f"clock times, such as 9{mark}30 for 09:30", f"--dates %H{mark}%M")


def from_epoch(counts: np.ndarray, epoch: str) -> pd.Series:
    """Convert a spreadsheet's days, or Unix seconds, to times. Very large Unix counts are milliseconds."""
    if epoch == "excel":
        seconds = np.round(86400 * (counts - _UNIX_DAY_IN_EXCEL), 3)
    else:
        seconds = counts / 1000 if np.nanmax(np.abs(counts), initial=0) > 1e11 else counts
    microseconds = np.round(1e6 * np.where(np.abs(seconds) < 1e11, seconds, np.nan))
    return pd.Series(pd.to_datetime(microseconds, unit="us", utc=epoch == "unix", errors="coerce"))


def read_with_format(cells: pa.Array, form: str) -> pd.Series:
    """Read times in a strptime format. Whole numbers get back the leading zeros that a spreadsheet drops."""
    if re.fullmatch(r"(%[YymdHMS])+", form):
        width = len(form) + 2 * form.count("%Y")
        padded = pc.utf8_lpad(cells, width, "0")
        cells = pc.if_else(matching(padded, rf"\d{{{width}}}"), padded, None)
    times = pd.to_datetime(cells.to_pandas(), format=form, errors="coerce", utc="%z" in form)
    return times if re.search(r"%[YymdbBjGcx]", form) else times - times.dt.normalize()
