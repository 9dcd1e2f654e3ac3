"""Numbers and lists as text. A number shows no more digits than its standard error supports."""

import math
import re

import pandas as pd

# A Greek or accented letter with a subscript, such as γ_a. Other underscores belong to names.
SUBSCRIPT = re.compile(r"(?<=[\u0300-\u036f\u0391-\u03c9])_([+−±]|\w+(?:\.\d+)?)")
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
    if se is None or not (math.isfinite(value) and math.isfinite(se)) or se <= 1e-12 * abs(value):
        return plain(value), ""
    decimals = 1 - int(f"{se:.1e}".partition("e")[2])
    if decimals in _PLAIN_DECIMALS:
        return _fixed(value, decimals), _fixed(se, decimals)
    power = math.floor(math.log10(max(abs(value), se)))
    shown_value = _fixed(value / 10.0**power, decimals + power)
    shown_se = _fixed(se / 10.0**power, decimals + power)
    return f"{shown_value}e{power:+03}", f"{shown_se}e{power:+03}"


def with_se(value: float, se: float | None, form: str = "{} ({})") -> str:
    shown, error = rounded(value, se)
    return form.format(shown, error) if error else shown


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


def counted(count: int, noun: str) -> str:
    """A count with its noun, such as "1 cell" or "2 cells"."""
    return f"{count:,} {noun}" + ("" if count == 1 else "s")


def listing(words: list[str]) -> str:
    """The words as a list in prose, such as "a, b and c"."""
    return " and ".join([", ".join(words[:-1]), words[-1]] if len(words) > 1 else words)


def _fixed(value: float, decimals: int) -> str:
    return f"{round(value, decimals):z.{max(decimals, 0)}f}"
