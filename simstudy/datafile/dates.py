"""Dates and times in their common spellings."""

import re
import warnings
from collections.abc import Sequence
from typing import Any

import pandas as pd

from simstudy.errors import InputError

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_NAME = f"({'|'.join(_MONTHS)})"
_NUMERIC = re.compile(r"(\d{1,4})([-/.]) ?(\d{1,2})\2 ?(\d{1,4})\.?(?:[ T,]+(.*))?")
_NAME_BETWEEN = re.compile(rf"(\d{{1,4}})[-/ .]*{_NAME}[a-z]*[-/ .,]*(\d{{2,4}})((?:[ T,].*)?)", re.I)
_WITH_YEAR = re.compile(
    rf"(?=.*{_NAME}).*\b\d{{4}}\b.*|\d{{4}}[-/]\d\d?|\d\d?/\d{{4}}|\d{{4}}-?Q[1-4]|\d{{8}}T\d{{4,6}}Z?", re.I
)
_YEAR, _MONTH, _DAY = r"(?P<y>(?:19|20)\d\d)", r"(?P<m>0[1-9]|1[0-2])", r"(?P<d>0[1-9]|[12]\d|3[01])"
_LIKE_NUMBERS = [
    re.compile(rf"{_YEAR}{_MONTH}{_DAY}(?:\.0)?"),
    re.compile(_YEAR + _MONTH),
    re.compile(rf"{_MONTH}\.{_YEAR}"),
]
_CLOCK = re.compile(r"\d+:[0-5]\d(:[0-5]\d(\.\d+)?)?")
_ZONE = re.compile(r":\d\d(\.\d+)? ?([AP]M )?(Z|UTC|GMT|[+-]\d\d?(:?\d\d)?)$")
# dateutil would give "GMT+0200" the opposite sign.
_NAMED_OFFSET = re.compile(r"(?:GMT|UTC)([+-][\d:]+)(?: \(.*\))?$")
# Two-digit years below this range are in the 2000s, and those above it in the 1900s.
_EITHER_CENTURY = range(50, 69)


def looks_like_time(text: str) -> bool:
    return any(pattern.fullmatch(text) for pattern in (_NUMERIC, _NAME_BETWEEN, _WITH_YEAR, _CLOCK))


def dates_among_numbers(texts: Sequence[str]) -> list[str] | None:
    """If all are like 20210403, 202104 or 04.2021, which as numbers would jump about, those dates in ISO form."""
    for pattern in _LIKE_NUMBERS:
        if all(map(pattern.fullmatch, texts)):
            return ["{y}-{m}-{d}".format_map({"d": "01"} | m.groupdict()) for m in map(pattern.fullmatch, texts) if m]
    return None


def as_times(texts: Sequence[str], order: str | None) -> tuple[pd.Series, str | None]:
    """The times, NaT where a text is none; and the order of day, month and year, if it had to be worked out."""
    if all(_CLOCK.fullmatch(text) for text in texts):
        return pd.Series(pd.to_timedelta([text + ":00" * (2 - text.count(":")) for text in texts])), None
    texts = [_NAMED_OFFSET.sub(r"\1", text) for text in texts]
    zoned = [bool(_ZONE.search(text)) for text in texts]
    if any(zoned) and not all(zoned):
        examples = texts[zoned.index(True)], texts[zoned.index(False)]
        raise InputError("{!r} has a time zone and {!r} has none; give one to all times or to none.".format(*examples))
    short = any((parts := _parts(text)) and len(parts[0]) < 3 for text in texts)
    orders = [order or "ymd"] if order or not short else ["dmy", "mdy", "ymd"]
    readings = {each: _parsed([_year_first(text, each) for text in texts], any(zoned)) for each in orders}
    best, *others = sorted(readings, key=lambda each: readings[each].isna().sum())
    for other in others:
        ours, theirs = readings[best], readings[other]
        # Nearly every dd/mm/yy could be yy/mm/dd, so that reading counts only if it brings the dates closer together.
        rival = theirs.notna().all() and (other != "ymd" or theirs.max() - theirs.min() < ours.max() - ours.min())
        if rival and (differ := ours != theirs).any():
            first = int(differ.argmax())
            raise InputError(
                f"{texts[first]!r} may be {ours[first]:%d %B %Y} or {theirs[first]:%d %B %Y}, "
                f"and no row settles it. Add --dates {best} or --dates {other}."
            )
    for text in texts:
        if (
            (parts := _parts(text))
            and max(len(parts[0]), len(parts[2])) < 3
            and int(parts[best.index("y")]) in _EITHER_CENTURY
        ):
            raise InputError(f"{text!r} may be in the 1900s or the 2000s; write the years with four digits.")
    return readings[best], best if others else None


def _parts(text: str) -> tuple[str, str, str, str] | None:
    """A date's three parts as they are written, and what follows them."""
    if match := _NUMERIC.fullmatch(text):
        return match[1], match[3], match[4], match[5] or ""
    if match := _NAME_BETWEEN.fullmatch(text):
        return match[1], match[2].lower(), match[3], match[4].strip(" T,")
    return None


def _year_first(text: str, order: str) -> str | None:
    if not (parts := _parts(text)):
        return text if _WITH_YEAR.fullmatch(text) else None
    found = dict(zip("ymd" if len(parts[0]) > 2 else order, parts, strict=False))
    year, day = found["y"], found["d"]
    month = _MONTHS.index(found["m"]) + 1 if found["m"] in _MONTHS else int(found["m"])
    if not (1 <= month <= 12 and day.isdigit() and len(day) < 3 and len(year) in (2, 4)):
        return None
    century = "" if len(year) > 2 else "19" if int(year) >= _EITHER_CENTURY.stop else "20"
    return f"{century}{year}-{month:02d}-{day:0>2} {parts[3]}".strip()


def _parsed(texts: list[str | None], utc: bool) -> pd.Series:
    def parse(values: Any, spelling: str) -> pd.Series:
        return pd.to_datetime(pd.Series(values, dtype=object), format=spelling, errors="coerce", utc=utc)

    with warnings.catch_warnings(action="ignore"):
        try:
            times = parse(texts, "ISO8601")
            times = times if times.count() == len(texts) - texts.count(None) else parse(texts, "mixed")
        except ValueError:
            times = None
    if times is None or times.dtype.kind != "M" or (times.dt.tz is not None) != utc:
        raise InputError("its time zones cannot be read; write each at the end, like 2021-04-03 14:30+02:00.")
    return times
