"""Dates and times in their common spellings."""

import re
import warnings
from collections.abc import Sequence
from typing import Any

import pandas as pd

from simstudy.errors import InputError

ORDERS = ("dmy", "mdy", "ymd")
_NUMERIC = re.compile(r"(\d{1,4})([-/.]) ?(\d{1,2})\2 ?(\d{1,4})\.?(?:[ T,]+(.*))?")
_COMPACT = re.compile(r"((?:19|20)\d\d)(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])")
_MONTH = re.compile(r"\d{4}[-/]\d\d?|\d\d?/\d{4}|\d{4}-?Q[1-4]")
_NAMED = re.compile(
    r"(?=.*(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec))(.*\b\d{4}\b.*|\d\d?[- ]\w+[- ]\d\d\b.*)", re.I
)
_CLOCK = re.compile(r"\d+:[0-5]\d(:[0-5]\d(\.\d+)?)?")
_ZONE = re.compile(r":\d\d(\.\d+)? ?(Z|UTC|GMT|[+-]\d\d(:?\d\d)?)$")
# A two-digit year from this one on is in the 1900s, as in POSIX.
_PIVOT = 69


def looks_like_time(text: str) -> bool:
    return any(pattern.fullmatch(text) for pattern in (_NUMERIC, _MONTH, _NAMED, _CLOCK))


def are_compact_dates(texts: Sequence[str]) -> bool:
    """Whether all are like 20210403, which as numbers would jump at the end of every month."""
    return all(_COMPACT.fullmatch(text) for text in texts)


def as_times(texts: Sequence[str], order: str | None) -> tuple[pd.Series, str | None]:
    """The times, NaT where a text is none; and the order of day and month, if it had to be worked out."""
    if all(_CLOCK.fullmatch(text) for text in texts):
        return pd.Series(pd.to_timedelta([text + ":00" * (2 - text.count(":")) for text in texts])), None
    zoned = [bool(_ZONE.search(text)) for text in texts]
    if any(zoned) and not all(zoned):
        examples = texts[zoned.index(True)], texts[zoned.index(False)]
        raise InputError("{!r} has a time zone and {!r} has none; give one to all times or to none.".format(*examples))
    short = [match for text in texts if (match := _NUMERIC.fullmatch(text)) and len(match[1]) < 3]
    orders = (
        [order or "ymd"] if order or not short else ORDERS[: 3 if short[0][2] == "-" and len(short[0][4]) < 3 else 2]
    )
    readings = {each: _parsed([_year_first(text, each) for text in texts], any(zoned)) for each in orders}
    best, *others = sorted(readings, key=lambda each: readings[each].isna().sum())
    for other in others:
        if readings[other].notna().all() and (differ := readings[other] != readings[best]).any():
            first = int(differ.argmax())
            raise InputError(
                f"{texts[first]!r} may be {readings[best][first]:%d %B %Y} or {readings[other][first]:%d %B %Y}, "
                f"and no row settles it. Add --dates {best} or --dates {other}."
            )
    return readings[best], best if others else None


def _year_first(text: str, order: str) -> str | None:
    if not (match := _NUMERIC.fullmatch(text)):
        known = _COMPACT.fullmatch(text) or _MONTH.fullmatch(text) or _NAMED.fullmatch(text)
        return text if known else None
    parts = dict(zip("ymd" if len(match[1]) > 2 else order, match.group(1, 3, 4), strict=True))
    year = int(parts["y"]) + (0 if len(parts["y"]) > 2 else 1900 if int(parts["y"]) >= _PIVOT else 2000)
    valid = 1 <= int(parts["m"]) <= 12 and len(parts["d"]) < 3 and len(parts["y"]) in (2, 4)
    return f"{year:04d}-{parts['m']:0>2}-{parts['d']:0>2} {match[5] or ''}".strip() if valid else None


def _parsed(texts: list[str | None], utc: bool) -> pd.Series:
    def parse(values: Any, spelling: str) -> pd.Series:
        return pd.to_datetime(pd.Series(values, dtype=object), format=spelling, errors="coerce", utc=utc)

    with warnings.catch_warnings(action="ignore"):
        times = parse(texts, "ISO8601")
        return times if times.count() == len(texts) - texts.count(None) else parse(texts, "mixed")
