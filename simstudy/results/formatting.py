"""Numbers, lists and the columns of tables as text. A number shows no more digits than its standard error supports."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby
from statistics import median_high

import pandas as pd

# A Greek or accented letter with a subscript, such as γ_a. Other underscores belong to names.
SUBSCRIPT = re.compile(r"(?<=[\u0300-\u036f\u0391-\u03c9])_([+−±]|\w+(?:\.\d+)?)")
# A number, perhaps with its standard error in brackets.
NUMBER = re.compile(r"-?(?:\d+\.?\d*|\.\d+)(?:e[+-]\d+)?(?: \([\d.]+(?:e[+-]\d+)?\))?|-?inf")
_PLAIN_DECIMALS = range(-6, 8)  # beyond these, a power of ten reads better


def plain(value: float, digits: int = 4) -> str:
    """A number that has no standard error.

    >>> plain(1234567), plain(-0.123456), plain(math.nan)
    ('1234567', '-0.1235', '')
    """
    if math.isnan(value):
        return ""
    if abs(value) < 1e15 and value == round(value):
        return str(round(value))
    return f"{value:.0f}" if 10**digits <= abs(value) < 1e15 else f"{value:.{digits}g}"


def rounded(value: float, se: float | None) -> tuple[str, str]:
    """The value and its standard error, both to the error's second digit.

    >>> rounded(0.03891, 0.003487), rounded(1234.5, 250), rounded(2.5e-9, 1.23e-10)
    (('0.0389', '0.0035'), ('1230', '250'), ('2.50e-09', '0.12e-09'))
    """
    if se is None or not _has_error(value, se):
        return plain(value), ""
    decimals = _decimals_for(se)
    if decimals in _PLAIN_DECIMALS:
        return _fixed(value, decimals), _fixed(se, decimals)
    power = math.floor(math.log10(max(abs(value), se)))
    shown_value = _fixed(value / 10.0**power, decimals + power)
    shown_se = _fixed(se / 10.0**power, decimals + power)
    return f"{shown_value}e{power:+03}", f"{shown_se}e{power:+03}"


def with_se(value: float, se: float | None, form: str = "{} ({})") -> str:
    shown, error = rounded(value, se)
    return form.format(shown, error) if error else shown


def with_even_decimals(values: Sequence[float], errors: Sequence[float], digits: int | None = None) -> list[str]:
    """Each value with its standard error in brackets, all with `digits` decimals.

    By default the typical error shows two digits, and the smallest at least one. Values whose errors differ by many
    powers of ten cannot share their decimals, so each of those is rounded by its own error.

    >>> with_even_decimals([0.5, 0.25, 1], [0.012, 0.0081, 0])
    ['0.5000 (0.0120)', '0.2500 (0.0081)', '1.0000']
    """
    pairs = list(zip(values, errors, strict=True))
    if digits is None:
        wanted = [_decimals_for(se) for value, se in pairs if _has_error(value, se)]
        if not wanted:
            return _even_without_errors(values)
        digits = max(median_high(wanted), max(wanted) - 1)
        if digits not in _PLAIN_DECIMALS or digits - min(wanted) > 4:
            return [with_se(value, se) for value, se in pairs]
    cells = []
    for value, se in pairs:
        if _has_error(value, se):
            cells.append(f"{_fixed(value, digits)} ({_fixed(se, digits)})")
        else:
            cells.append(_fixed(value, digits) if math.isfinite(value) else plain(value))
    return cells


def _even_without_errors(values: Sequence[float]) -> list[str]:
    """The numbers with the same decimals, unless that would make them long."""
    cells = [shown(float(value)) for value in values]
    if not all(re.fullmatch(r"-?[\d.]*", cell) for cell in cells):
        return cells
    decimals = max((len(cell.partition(".")[2]) for cell in cells), default=0)
    even = ["" if math.isnan(value) else _fixed(value, decimals) for value in values]
    return even if all(len(cell.lstrip("-")) <= 8 for cell in even) else cells


def error_columns(table: pd.DataFrame) -> dict[str, str]:
    """The numeric columns that have a standard error, and the column that holds it."""
    numeric = [name for name in table if table[name].dtype.kind in "fiu"]
    pairs = {name: "se" if name == "value" and "se" in table else f"{name}_se" for name in numeric}
    return {name: error for name, error in pairs.items() if error in numeric and f"{error}_se" not in table}


def shown(value: object) -> str:
    """A level or any other value as one line of text."""
    if value is None or value is pd.NA:
        return ""
    if isinstance(value, float):
        return repr(float(value)) if len(plain(value)) > 4 and len(repr(float(value))) <= 7 else plain(value)
    return re.sub(r"[\x00-\x1f\x7f-\x9f]+", " ", str(value))


def listing(words: list[str]) -> str:
    """The words as a list in prose, such as "a, b and c"."""
    return " and ".join([", ".join(words[:-1]), words[-1]] if len(words) > 1 else words)


def _fixed(value: float, decimals: int) -> str:
    return f"{round(value, decimals):z.{max(decimals, 0)}f}"


def _has_error(value: float, se: float) -> bool:
    """Whether the standard error is known, and is more than rounding error."""
    return math.isfinite(value) and math.isfinite(se) and se > 1e-12 * abs(value)


def _decimals_for(se: float) -> int:
    """The decimals at which a standard error shows two digits."""
    return 1 - int(f"{se:.1e}".partition("e")[2])


@dataclass(frozen=True)
class Column:
    """One column of a table, as text.

    `header` has an entry for each row of headers, from the top. A key column names the rows, so it is repeated in
    every part of a table that is split.
    """

    header: tuple[str, ...]
    cells: list[str]
    is_key: bool = False

    @cached_property
    def is_numeric(self) -> bool:
        """Whether the column is aligned at the right. A few short words, such as "undefined", may be among them."""
        words = [cell for cell in set(self.cells) if cell and not NUMBER.fullmatch(cell)]
        if words and (self.is_key or max(map(len, words)) > 12):
            return False
        return any(map(NUMBER.fullmatch, self.cells))

    @cached_property
    def longest_fraction(self) -> str:
        """The longest text that follows the whole part of a number, such as ".125 (0.004)"."""
        return max((split_at_point(cell)[1] for cell in self.cells if NUMBER.fullmatch(cell)), key=len, default="")

    def missing_fraction(self, cell: str) -> str:
        """The end of the longest fraction that this cell lacks. As much space after it aligns the decimal points."""
        if not (self.is_numeric and NUMBER.fullmatch(cell)):
            return ""
        return self.longest_fraction[len(split_at_point(cell)[1]) :]

    def rows(self, start: int, end: int) -> "Column":
        return replace(self, cells=self.cells[start:end])


def split_at_point(number: str) -> tuple[str, str]:
    """The whole part of a number, and the rest.

    >>> split_at_point("-12.5 (0.3)"), split_at_point("40 (12)")
    (('-12', '.5 (0.3)'), ('40', ' (12)'))
    """
    whole = re.split(r"[.e ]", number, maxsplit=1)[0]
    return whole, number[len(whole) :]


def header_spans(columns: Sequence[Column], level: int) -> list[tuple[str, int, int]]:
    """The cells of one row of headers. Each has its text, its first column and its number of columns."""
    if level == len(columns[0].header) - 1:
        return [(column.header[level], place, 1) for place, column in enumerate(columns)]
    spans, first = [], 0
    for header, neighbours in groupby(columns, key=lambda column: column.header[: level + 1]):
        count = len(list(neighbours))
        spans.append((header[level], first, count))
        first += count
    return spans
