"""Reads a column of dates, clock times or durations.

Each cell is split into a day, which `dates` reads, and a clock time, which this module reads.
"""

import logging
import re
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from simstudy.datafile.cells import as_mask, extract_groups, map_distinct, matching, spread_sample
from simstudy.datafile.dates import (
    ORDERS,
    digits_format,
    read_day,
    read_days,
    read_with_format,
    spell_numeric_dates,
    warn_of_possible_times,
)
from simstudy.errors import InputError

log = logging.getLogger("simstudy")
_MAX_TIME_LENGTH = 100
_CLOCK = re.compile(r"(?:^|[ T,_]+)\d+:(?:[0-5]\d|\d:\d\d?)(?!\d).*")
_DURATION = re.compile(r"-?\d+ days?,? \+?\d+:\d\d:\d\d.*|PT[\d.HMS]+")
_SEASON = re.compile(r"(?:1[89]|20)\d\d[-/](?:\d\d){1,2}")
_PARTS_OF_YEAR = {"M": "m[oeam]|m$", "Q": "q|kv|kwar|trim", "W": "w[eko]|kw$|semai|semana"}
_MONTH_NAME = r"(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[A-Za-z]*"
_DAY_NUMBER = r"\d\d?(?i:st|nd|rd|th)?"
# This matches a date with a day, a month and a year, and perhaps a weekday.
_FULL_DATE = (
    r"(?:[A-Za-z]+[.,]? )?(?:\d{1,4}[-/.] ?\d\d?[-/.] ?\d{1,4}\.?"
    rf"|{_DAY_NUMBER}(?: of)?[-/ .,]*{_MONTH_NAME}[-/ .,]*(?:\d\d){{1,2}}"
    rf"|{_MONTH_NAME}[-/ .]*{_DAY_NUMBER}[-/ ,]+\d{{4}}"
    rf"|(?:19|20)\d\d(?:,? {_MONTH_NAME} \d\d?| \d\d? {_MONTH_NAME})|\d+[-/.]\w+[-/.]\d+)"
)
_AFTER_DATE = rf"^({_FULL_DATE})(?:T|,? +(?:at |- )?)"
_AM_OR_PM = r" ?[AaPp]\.?[Mm]\.?"
_LEADING_TIME = rf"(?:\d\d?(?::[\d:.,]*\d|h[\dms]*)(?:{_AM_OR_PM})?|\d\d?{_AM_OR_PM}|\d{{6}}\.\d+)(?: UTC| GMT)?"
_ZONE = r"(?: ?(?:[A-Z]+|[+-]\d\d:?\d\d))?"
# These patterns rewrite rarer spellings, in this order, as a day followed by a time with colons.
_RESPELLINGS = {
    r"^(\d{4})(\d\d)(\d\d)[T _-](\d\d):?(\d\d):?(\d\d)": r"\1-\2-\3 \4:\5:\6",  # 20210315T093000
    r"^(\d{4})(\d\d)(\d\d)[T _](\d\d):?(\d\d)": r"\1-\2-\3 \4:\5",
    r"^(\d{4}-\d\d-\d\d)/\d{4}-\d\d-\d\d$": r"\1",  # pandas' weeks
    r"^(\d{4}):(\d\d):(\d\d) ": r"\1-\2-\3 ",  # cameras
    r"^(\d+/?[A-Za-z]{3}/?\d+):": r"\1 ",  # SAS, web servers
    rf"^({_LEADING_TIME}),? (?:on )?({_FULL_DATE}(?: [A-Za-z]+)?)$": r"\2 \1",  # 10:15 3 April 2021
    # Mon Mar 15 09:30:00 CET 2021, and 15 Mar 09:30 2021
    rf"^(.*[A-Za-z].* \d\d?|(?:\w+,? )?\d\d? {_MONTH_NAME}) (\d+:\d\d.*) (\d{{4}})$": r"\1 \3 \2",
    r"^(\S+[-/.]\d+[ T_]\d\d?)[.-](\d\d)[.-](\d\d)$": r"\1:\2:\3",  # 15.3.2021 9.30.00
    r"^(\S+[-/.]\d+ \d\d?)\.(\d\d)$": r"\1:\2",
    r"(^|[\sT])(\d\d?)h(\d\d)m(\d\d)s$": r"\1\2:\3:\4",  # 9h30m15s
    r"(^|[\sT])(\d\d?)h(\d\d)m?$": r"\1\2:\3",  # 9h30
    rf"(^|[\sT])(\d\d?)({_AM_OR_PM})$": r"\1\2:00\3",  # 9 AM
    rf"{_AFTER_DATE}(\d\d)(\d\d)(\d\d(?:\.\d+)?{_ZONE})$": r"\1 \2:\3:\4",  # 2021-04-03 093015
    rf"{_AFTER_DATE}(\d\d)(\d\d{_ZONE})$": r"\1 \2:\3",  # 2021-04-03 0930
    rf"{_AFTER_DATE}(\d\d?)h?(Z?)$": r"\1 \2:00\3",  # 2021-04-03 09
}


def looks_like_time(text: str) -> bool:
    """Return True if the text is a date, a time or both, and is not a number."""
    if len(text) > _MAX_TIME_LENGTH or re.fullmatch(r"[-+]?(?:\d*[.,]?\d*|\d{1,3}(?:[., ]\d{3})+)", text):
        return False
    if _DURATION.fullmatch(text) or _SEASON.fullmatch(text):
        return True
    for pattern, spelling in _RESPELLINGS.items():
        text = re.sub(pattern, spelling, text)
    day = _CLOCK.sub("", text)
    return not day or any(read_day(day, order) for order in ORDERS)


def mostly_times(cells: pa.Array) -> bool:
    sample = spread_sample(cells)
    return 2 * sum(map(looks_like_time, sample)) > len(sample)


def of_period(cells: pa.Array, period: str) -> np.ndarray:
    """Mark the cells to keep for a period such as "months": all except those that name another kind of period."""

    def is_kept(text: str) -> bool:
        day = read_day(text, "dmy") or read_day(text, "mdy")
        return day is None or day.period == period

    return as_mask(map_distinct(cells, is_kept, pa.bool_()).fill_null(True))


def join_time_parts(columns: list[pa.Array], names: list[str]) -> pa.Array:
    """Join several columns into one column of times.

    The columns may be a date and a time; a year and a part of it; or a year, a month, a day, and perhaps an hour
    and a minute.
    """
    if len(columns) > 3:
        clock = [pc.utf8_lpad(part, 2, "0") for part in columns[3:]]
        if len(clock) == 1:
            clock.append("00")
        columns = [*columns[:3], pc.binary_join_element_wise(*clock, ":")]
    if len(columns) > 2 or not all(pc.all(pc.utf8_is_decimal(part)).as_py() for part in columns):
        return pc.binary_join_element_wise(*columns, " ")
    marks = [mark for mark, words in _PARTS_OF_YEAR.items() if any(re.match(words, name.lower()) for name in names)]
    if not marks and matching(columns[1].drop_null(), "[1-4]").all():
        raise InputError(f"{names[1]!r} may hold months or quarters; call the column month or quarter.")
    return pc.binary_join_element_wise(*columns, f"-{marks[0] if marks else 'M'}")


def read_times(
    cells: pa.Array, dates: str | None, clock: str | None, groups: np.ndarray, name: str
) -> pd.Series | None:
    """Read the cells as times, with NaT where a cell is not one. Return None if this is not a column of times.

    `dates` and `clock` are the values of --dates and --clock, and `groups` has the number of each row's group.
    """
    form = dates if dates and "%" in dates else None
    first = cells[0].as_py()
    if not form and not mostly_times(cells):
        form = digits_format(cells, dates) if dates in ORDERS else None
        spelled = None if form else spell_numeric_dates(cells, dates, name)
        if not form and spelled is None:
            warn_of_possible_times(cells, name)
            return None
        cells = cells if spelled is None else spelled
    if form:
        try:
            times = read_with_format(cells, form)
        except (ValueError, re.error) as error:
            raise InputError(f"--dates {form} is not a format that can be used ({error}).") from None
        if times.dtype.kind == "M":
            return times
        cycle = DAY if re.search("%[HI]", form) else HOUR
        return pd.Series(_as_durations(_over_midnight(times.dt.total_seconds().to_numpy(), cycle, clock, groups, name)))
    if _DURATION.fullmatch(first):
        return pd.to_timedelta(cells.to_pandas(), errors="coerce")
    for kind in (pa.timestamp("us"), pa.timestamp("us", "UTC"), pa.timestamp("ns"), pa.timestamp("ns", "UTC")):
        with suppress(pa.ArrowInvalid):
            cells[:1].cast(kind)  # Try one cell first, because a failing cast of the whole column is slow.
            return cells.cast(kind).to_pandas()
    return read_spelled(cells, dates, clock, groups, name)


def read_spelled(cells: pa.Array, dates: str | None, clock: str | None, groups: np.ndarray, name: str) -> pd.Series:
    """Read times in any known spelling. This is slower than Arrow's reading of ISO 8601."""
    cells = _respelled(cells)
    clocks = _split_day_and_time(cells)
    has_day = as_mask(pc.not_equal(clocks.day, ""))
    if 2 * has_day.sum() < has_day.size:
        seconds = _read_durations(clocks, cells, clock, groups, name)
        return pd.Series(_as_durations(np.where(has_day, np.nan, seconds)))
    encoded = clocks.day.dictionary_encode()
    days = read_days(encoded.dictionary.to_pylist(), dates, name)
    midnights = np.array([day.date if day else None for day in days], "datetime64[us]")[encoded.indices.to_numpy()]
    seconds = np.where(clocks.seconds() <= DAY, clocks.seconds(), np.nan)
    offsets = _zone_offsets(clocks, cells, name)
    if offsets is None:
        return pd.Series(midnights + _as_durations(seconds))
    return pd.Series(midnights + _as_durations(seconds - offsets)).dt.tz_localize("UTC")


def order_shown(cells: pa.Array, orders: list[str]) -> str | None:
    """Return the one of two date orders that reads all that the other reads and more, or else None."""
    days = _split_day_and_time(_respelled(cells)).day.unique().to_pylist()
    first, second = ({text for text in days if read_day(text, order)} for order in orders)
    if first > second:
        return orders[0]
    return orders[1] if second > first else None


def _respelled(cells: pa.Array) -> pa.Array:
    """Apply the respellings that a sample of the cells needs. A cell of each length is in it, to catch stray ones."""
    lengths = pc.binary_length(cells)
    one_of_each_length = cells.take(pc.index_in(lengths.unique(), lengths))
    sample = spread_sample(cells) + one_of_each_length.to_pylist()
    sample = [text for text in sample if len(text) <= _MAX_TIME_LENGTH]
    for pattern, spelling in _RESPELLINGS.items():
        if any(re.search(pattern, text) for text in sample):
            cells = pc.replace_substring_regex(cells, pattern, spelling)
            sample = [re.sub(pattern, spelling, text) for text in sample]
    return cells


def _as_durations(seconds: np.ndarray) -> np.ndarray:
    durations = np.round(1e6 * np.nan_to_num(seconds)).astype("timedelta64[us]")
    durations[np.isnan(seconds)] = np.timedelta64("NaT", "us")
    return durations


# --- Clock times and time zones ---


HOUR, DAY = 3600, 86400
_BEFORE_COLON = r"(?P<day>.*?)(?:^|[ T,_]+)(?P<first>\d{1,9})"
_AFTER_COLON = (
    r"(?P<second>[0-5]?\d)(?::(?P<third>[0-5]?\d|60))?(?:[.,](?P<fraction>\d+))?"
    r"(?: ?(?P<half>[AaPp])\.? ?[Mm]\.?)?(?: Uhr| ?h)? ?(?P<zone>[A-Z+-].*|)"
)
_OFFSET = re.compile(r"(?:GMT|UTC)?([+-])(\d\d?):?(\d\d)?(?: \(.*\)| [A-Z]+|\[.*\])?")
_ZONE_NAME = re.compile(r"[A-Z]{1,4}T|[A-Z]\w+/[\w/]+")
_HOURS_EAST = {
    **{"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2},
    **{"EET": 2, "EEST": 3, "MSK": 3, "SAST": 2, "SGT": 8, "HKT": 8, "JST": 9, "KST": 9, "AWST": 8, "ACST": 9.5},
    **{"ACDT": 10.5, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13, "AST": -4, "ADT": -3, "EST": -5, "EDT": -4},
    **{"CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7, "AKST": -9, "AKDT": -8, "HST": -10},
}
# China, Bangladesh and Arabia use these names too. They get the offsets above only beside another zone, such as CDT.
_SHARED_NAMES = {"CST", "BST", "AST"}


@dataclass(frozen=True)
class _ClockTimes:
    """The parts of cells such as `3 May 2021 09:30:15.5 PM CET`. `first` is NaN where a cell has no valid time."""

    day: pa.Array
    first: np.ndarray  # 21
    second: np.ndarray  # 30
    third: np.ndarray  # 15; NaN if there is none
    fraction: np.ndarray  # 0.5; NaN if there is none
    twelve_hour: bool
    zone: pa.Array

    @classmethod
    def of(cls, cells: pa.Array) -> "_ClockTimes":
        # Each side of the first colon has few distinct values, however many rows there are.
        sides = pc.split_pattern(cells, ":", max_splits=1)
        before = extract_groups(pc.list_element(sides, 0), _BEFORE_COLON)
        after = extract_groups(pc.list_element(sides, 1), _AFTER_COLON)
        first, second = _as_floats(before["first"]), _as_floats(after["second"])
        has_half = as_mask(pc.not_equal(after["half"], ""))
        afternoon = as_mask(pc.is_in(after["half"], pa.array(["P", "p"])))
        impossible = np.isnan(second) | (has_half & (first > 12))
        first = np.where(impossible, np.nan, first)
        first = np.where(has_half, first % 12 + np.where(afternoon, 12, 0), first)
        fraction = _as_floats(after["fraction"]) / 10.0 ** pc.binary_length(after["fraction"]).fill_null(0).to_numpy()
        day, zone = before["day"].fill_null(""), after["zone"].fill_null("")
        return cls(day, first, second, _as_floats(after["third"]), fraction, bool(has_half.any()), zone)

    def seconds(self, minutes_first: bool = False) -> np.ndarray:
        """Return the seconds since midnight. `minutes_first` reads a time of two parts as minutes and seconds."""
        fraction = np.nan_to_num(self.fraction)
        of_two = (60 * self.first + self.second + fraction) * (1 if minutes_first else 60)
        return np.where(np.isnan(self.third), of_two, HOUR * self.first + 60 * self.second + self.third + fraction)


def _split_day_and_time(cells: pa.Array) -> _ClockTimes:
    """Split each cell into its parts. A cell without a clock time is taken to be at midnight."""
    has_clock = pc.match_substring(cells, ":")
    return _ClockTimes.of(pc.if_else(has_clock, cells, pc.binary_join_element_wise(cells, " 0:00", "")))


def _as_floats(digits: pa.Array) -> np.ndarray:
    return pc.if_else(pc.equal(digits, ""), None, digits).cast(pa.float64()).to_numpy(zero_copy_only=False)


def _zone_offsets(clocks: _ClockTimes, cells: pa.Array, name: str) -> np.ndarray | None:
    """Return each time's offset in seconds east of UTC, with NaN where its zone is unknown.

    The result is None if the times are to stay as they are written.
    """
    zones = clocks.zone.filter(~np.isnan(clocks.first)).unique().to_pylist()
    if zones in ([], [""]):
        return None
    if "" in zones and any(_offset(zone) is not None for zone in zones):
        bare = as_mask(pc.equal(clocks.zone, ""))
        zoned, unzoned = cells[int(bare.argmin())].as_py(), cells[int(bare.argmax())].as_py()
        raise InputError(f"{zoned!r} has a time zone and {unzoned!r} has none; give one to all times or to none.")
    only = zones[0] if len(zones) == 1 else ""
    if only in _SHARED_NAMES or (_offset(only) is None and _ZONE_NAME.fullmatch(only)):
        log.info("Kept the times in %r as they are written, since %s gives no one offset from UTC.", name, only)
        return None
    if any(_offset(zone) for zone in zones):
        log.info("Converted the times in %r to UTC.", name)
    offsets = map_distinct(clocks.zone, lambda zone: _offset(zone) if zone else 0, pa.float64())
    return offsets.to_numpy(zero_copy_only=False)


def _offset(zone: str) -> float | None:
    if written := _OFFSET.fullmatch(zone):
        return (-1 if written[1] == "-" else 1) * (HOUR * int(written[2]) + 60 * int(written[3] or 0))
    return HOUR * _HOURS_EAST[zone] if zone in _HOURS_EAST else None


def _read_durations(
    clocks: _ClockTimes, cells: pa.Array, given: str | None, groups: np.ndarray, name: str
) -> np.ndarray:
    """Read times that have no date, in seconds. `given` is the value of --clock. Each group has its own clock."""
    minutes_first = given == "minutes" if given else _has_minutes_first(clocks, cells, name)
    seconds = clocks.seconds(minutes_first)
    if len(clocks.zone.unique()) > 1:
        raise InputError("its times have no dates and more than one zone; write them all in one.")
    if zone := clocks.zone[0].as_py():
        known = _offset(zone) is not None or _ZONE_NAME.fullmatch(zone)
        seconds = seconds if known else np.full(len(cells), np.nan)
    if not (given or minutes_first or clocks.twelve_hour) and _passes_noon(seconds):
        log.info("The times in %r go from 12 to 1, and are read as running on; --clock daily keeps them.", name)
        return np.where(seconds < seconds[0], seconds + DAY / 2, seconds)
    return _over_midnight(seconds, HOUR if minutes_first else DAY, given, groups, name)


def _over_midnight(seconds: np.ndarray, cycle: int, given: str | None, groups: np.ndarray, name: str) -> np.ndarray:
    """Let a clock's readings run on past the end of its cycle, which is a day, or an hour if it shows only minutes.

    Without --clock running, this is done only if the rows show one unbroken record. Times that merely could be one
    stay as they are written, with a warning.
    """
    if given == "daily" or np.isnan(seconds).any() or seconds.max() > cycle:
        return seconds
    result = seconds.copy()
    is_ambiguous = False
    for rows in pd.Series(seconds).groupby(groups).indices.values():
        result[rows], could_run_on = _run_on(seconds[rows], cycle, given)
        is_ambiguous = is_ambiguous or could_run_on
    turn = "the hour" if cycle == HOUR else "midnight"
    if is_ambiguous:
        log.warning(
            "Warning: the times in %r are read as they are written, which --clock daily confirms. If they are one "
            "record that passes %s, add --clock running; if another column has the dates, use --x date+time.",
            name,
            turn,
        )
    if given != "running" and (result != seconds).any():
        log.info("The times in %r pass %s, and are read as running on; --clock daily starts them again.", name, turn)
    return result


def _passes_noon(seconds: np.ndarray) -> bool:
    """Return True if the rows are in order, and go once from 12 to 1 as on a twelve-hour clock."""
    falls = np.flatnonzero(np.diff(seconds) < 0)
    on_dial = seconds.min() >= HOUR and 12 * HOUR <= seconds.max() < 13 * HOUR
    return bool(on_dial and falls.size == 1 and seconds[-1] < seconds[0] and seconds.min() <= 2 * HOUR)


def _run_on(seconds: np.ndarray, cycle: int, given: str | None) -> tuple[np.ndarray, bool]:
    """Return one group's times, and whether they were left as written although they could run on."""
    steps = np.diff(seconds, prepend=seconds[0])
    direction = -1 if (steps < 0).sum() > (steps > 0).sum() else 1  # Some files have the newest row first.
    backward = direction * steps < 0
    turns = direction * np.cumsum(backward)
    in_row_order = seconds + cycle * (turns - turns.min())
    # The clock has come round if the rows are in order, except for jumps back of more than half a cycle.
    comes_round = bool(backward.any() and (np.abs(steps[backward]) > cycle / 2).all())
    if comes_round and (np.ptp(in_row_order) < cycle or given in ("running", "minutes")):
        return in_row_order, False
    night = _as_one_night(seconds, cycle)
    if given == "running":
        return (in_row_order if night is None else night), False
    # Rows out of order are one night only if their times are evenly spaced right through midnight.
    if night is not None and backward.any() and np.ptp(np.diff(np.unique(night))) == 0:
        return night, False
    return seconds, comes_round or night is not None


def _as_one_night(seconds: np.ndarray, cycle: int) -> np.ndarray | None:
    """Move the early times to the next day, if the middle of the day is empty and its two ends nearly meet.

    The result is None otherwise. A last time alone, such as 24:00 after 8:00, does not make an evening.
    """
    distinct = np.unique(seconds)
    if distinct.size <= 5:
        return None
    gaps = np.diff(distinct)
    gap_over_midnight = distinct[0] + cycle - distinct[-1]
    end_of_morning = distinct[gaps.argmax()]
    if gaps.max() <= max(cycle / 2, 4 * gap_over_midnight) or (distinct > end_of_morning).sum() < 2:
        return None
    return np.where(seconds <= end_of_morning, seconds + cycle, seconds)


def _has_minutes_first(clocks: _ClockTimes, cells: pa.Array, name: str) -> bool:
    """Return True if the column or its name shows that 02:30 is minutes and seconds, and not hours and minutes."""
    two_parts = np.isnan(clocks.third) & ~np.isnan(clocks.first)
    if not two_parts.any() or clocks.twelve_hour or re.search(r"(?i)h+:mm|hour|clock|uhr|of.day", name):
        return False
    if re.search(r"(?i)(?<![a-z])(?:m+:ss|min\W*sec)", name) or not np.isnan(clocks.fraction[two_parts]).all():
        return True
    example = cells[int(np.where(two_parts, clocks.second, -1).argmax())].as_py()
    message = "Read %r in %r as %s. If it is %s, add --clock %s."
    if _is_stopwatch(clocks, two_parts):
        log.info(message, example, name, "minutes and seconds", "hours and minutes", "hours")
        return True
    log.info(message, example, name, "hours and minutes", "minutes and seconds", "minutes")
    return False


def _is_stopwatch(clocks: _ClockTimes, two_parts: np.ndarray) -> bool:
    """Return True if the times show hours only from the first hour on, as in 59:59 and then 1:00:00."""
    hours = clocks.first[~np.isnan(clocks.third)]
    if not hours.size or hours.min() < 1:
        return False
    highest = clocks.first[two_parts].max()
    is_in_order_as_hours = (np.diff(clocks.seconds()) >= 0).all()
    return bool(max(24, hours.max() + 12) < highest < 60 and not is_in_order_as_hours)
