"""Checks and copies the arrays that users pass to an estimator. The rest of the package relies on these checks."""

import contextlib
import datetime
import re
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import issparse

from simstudy.errors import InputError, number

# Squares and differences of values up to this size cannot overflow.
_MAX_MAGNITUDE = 1e150
# In nanoseconds, pandas' durations end at 292 years, and its dates run from 1677 to 2262.
_BEYOND_NANOSECONDS = (OverflowError, pd.errors.OutOfBoundsDatetime, pd.errors.OutOfBoundsTimedelta)
_VALUES_IN_CACHE = 2**15
_DURATIONS = (datetime.timedelta, np.timedelta64)
Support = tuple[float, float]  # the lower and the upper end of a range of x
DAYS_IN = {"day": 1, "week": 7, "month": 365.2425 / 12, "year": 365.2425}


def duration(name: str, given: str | datetime.timedelta | np.timedelta64) -> pd.Timedelta:
    """Convert a duration, or text such as 90min or 1:30, to a Timedelta. Months and years have their mean lengths."""
    with warnings.catch_warnings(action="ignore"), contextlib.suppress(ValueError, OverflowError):
        if isinstance(given, np.timedelta64) and np.datetime_data(given.dtype)[0] in "YM":
            return pd.Timedelta(given.astype("timedelta64[s]"))
        if not isinstance(given, str):
            return pd.Timedelta(given)
        if calendar := re.fullmatch(rf"(\d*\.?\d+)? ?({'|'.join(DAYS_IN)})s?", given):
            return pd.Timedelta(days=float(calendar[1] or 1) * DAYS_IN[calendar[2]]).round("us")
        if given[-1:].isalpha() or ":" in given:
            lacks_seconds = given.count(":") == 1
            return pd.Timedelta(f"{given}:00" if lacks_seconds else given)
    raise InputError(f"x holds times, so {name} must be a duration such as 90min, 7days or 1year; got {given!r}.")


def columns(values: Any, name: str) -> list[pd.Series]:
    """Split a list, array, Series or frame into Series. Each is given the name that error messages should use."""
    if issparse(values):
        raise InputError(f"{name} is a sparse matrix; pass {name}.toarray().")
    if values is None:
        raise InputError(f"{name} is missing. Expected array-like (array or non-string sequence), got None.")
    if isinstance(values, pd.Series | pd.Index):
        values = values.to_frame(name=values.name or "")
    if isinstance(values, pd.DataFrame) or hasattr(values, "__dataframe__"):
        frame = values if isinstance(values, pd.DataFrame) else values.to_pandas()
        return [column.rename(f"{name} (column {label!r})" if label else name) for label, column in frame.items()]
    try:
        array = np.atleast_1d(np.asanyarray(values))
    except ValueError:
        raise InputError(f"{name} has rows of unequal length; give every row the same columns.") from None
    if array.ndim > 2:
        raise InputError(f"{name} has {array.ndim} dimensions; pass a vector, or a table with one row per observation.")
    if array.ndim == 2 and not array.shape[1]:
        raise InputError(f"{name} has 0 feature(s) (shape={array.shape}) while a minimum of 1 is required.")
    if array.ndim == 1:
        return [pd.Series(array, name=name, copy=False)]
    labels = [f"{name} (column {j})" for j in range(array.shape[1])] if array.shape[1] > 1 else [name]
    return [pd.Series(column, name=label, copy=False) for label, column in zip(labels, array.T, strict=False)]


def single(table: list[pd.Series], name: str) -> pd.Series:
    """Return the only column of the table, or raise an error if there are several."""
    if len(table) != 1:
        raise InputError(f"{name} must be one column, but has {len(table)}; select one.")
    return table[0]


def as_floats(column: pd.Series) -> np.ndarray:
    """Return a copy of a numeric column as floats, all of which must be finite."""
    return _floats_and_range(column)[0]


def _floats_and_range(column: pd.Series) -> tuple[np.ndarray, tuple[float, float]]:
    """Return the copy with its minimum and maximum. Each block is checked while it is still in the cache."""
    if column.dtype.kind == "c":
        raise InputError(f"Complex data not supported: {column.name} must hold real numbers; convert it first.")
    if column.dtype.kind in "Mm":
        raise InputError(f"{column.name} must hold real numbers, not {column.dtype}; convert it first.")
    try:
        given = column.to_numpy() if column.dtype == float else column.to_numpy(float, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"{column.name} must hold numbers ({error}); convert it first.") from None
    values = np.empty(given.size)
    least, most = np.inf, -np.inf
    for start in range(0, given.size, _VALUES_IN_CACHE):
        block = values[start : start + _VALUES_IN_CACHE]
        block[:] = given[start : start + _VALUES_IN_CACHE]
        low, high = float(block.min()), float(block.max())
        if not -_MAX_MAGNITUDE < low <= high < _MAX_MAGNITUDE:
            _refuse_missing(column, int((~np.isfinite(given)).sum()))
            raise InputError(f"{column.name} has values beyond ±{_MAX_MAGNITUDE:g}; rescale it.")
        least, most = min(least, low), max(most, high)
    return values, (least, most)


def _refuse_missing(column: pd.Series, count: int) -> None:
    if count:
        raise InputError(f"{column.name} has {count} missing or infinite of {len(column)} values; drop those rows.")


def plain_floats(values: Any) -> np.ndarray | None:
    """Return a copy of the values if they are one column of ordinary floats, and otherwise None.

    Most calls pass such an array, and for a small one, making a Series would cost more than the fit.
    """
    is_column = type(values) is np.ndarray and values.dtype == float and values.shape[1:] in ((), (1,))
    if is_column and 0 < values.size < _VALUES_IN_CACHE and np.abs(values).max() < _MAX_MAGNITUDE:
        return np.array(values).ravel()
    return None


def vector(values: Any, name: str, rows: int, *, least: float = -np.inf) -> np.ndarray:
    """Return the values as floats, after checking that there is one for each row of x and none is below `least`."""
    result = plain_floats(values)
    if result is None:
        result = as_floats(single(columns(values, name), name))
    if result.size != rows:
        raise InputError(f"x has {rows} rows but {name} has {result.size}; give one value of {name} for each x.")
    if least > -np.inf and (below := int((result < least).sum())):
        raise InputError(f"{name} has {below} values below {least:g}; correct or drop those rows.")
    return result


def row_weights(sample_weight: Any, rows: int) -> tuple[np.ndarray | slice, np.ndarray | None]:
    """Return an index of the rows with positive weight, and their weights scaled to mean 1 (None if not given)."""
    if sample_weight is None:
        return slice(None), None
    weight = vector(sample_weight, "sample_weight", rows, least=0)
    if not weight.any():
        raise InputError("sample_weight is zero for every row; give some rows a positive weight.")
    return weight > 0, weight[weight > 0] / weight[weight > 0].mean()


def weighted_mean(values: np.ndarray, sample_weight: Any) -> float:
    rows, weight = row_weights(sample_weight, values.size)
    return float(np.average(values[rows], weights=weight))


def row_frequencies(frequency: Any, rows: int) -> np.ndarray | None:
    """Return how many observations each row stands for, or None if no frequencies were given."""
    if frequency is None:
        return None
    counts = vector(frequency, "frequency", rows, least=0)
    if fractional := int((counts != np.round(counts)).sum()):
        raise InputError(
            f"frequency counts rows, but {fractional} of its values are not whole numbers; "
            "for relative precisions use sample_weight."
        )
    if not counts.any():
        raise InputError("frequency is zero for every row; give some rows a positive count.")
    if counts.sum() > 2**53:
        raise InputError("frequency adds up to more than the limit of 2⁵³ rows; for precisions use sample_weight.")
    return counts


def _with_pandas_times(column: pd.Series) -> pd.Series:
    """Convert Python dates, durations and periods to pandas' own types. Other columns are returned as they are."""
    if isinstance(column.dtype, pd.PeriodDtype):
        return column.dt.to_timestamp()
    if column.dtype == object:
        kind = pd.api.types.infer_dtype(column)
        if kind in ("date", "datetime", "datetime64"):
            return pd.to_datetime(column, utc=getattr(column.dropna().iloc[0], "tzinfo", None) is not None)
        if kind in ("timedelta", "timedelta64"):
            return pd.to_timedelta(column)
    return column


def _seconds_since(origin: pd.Timestamp | pd.Timedelta, column: pd.Series) -> np.ndarray:
    try:
        elapsed = column - origin
    except _BEYOND_NANOSECONDS:
        elapsed = column.dt.as_unit("us") - origin.as_unit("us")
    return (elapsed / pd.Timedelta(seconds=1).as_unit("s")).to_numpy(float)


@dataclass(frozen=True)
class Axis:
    """Converts one column of x to floats and back.

    Times become seconds since `origin`. Integers that are too large for a float to hold exactly have `origin`
    subtracted. For all other numbers the origin is 0.
    """

    origin: Any = 0

    @classmethod
    def of(cls, column: pd.Series) -> "Axis":
        column = _with_pandas_times(column)
        if column.dtype.kind in "Mm":
            return cls(column.min())
        if column.dtype.kind in "iu" and column.count() and max(-int(column.min()), int(column.max())) > 2**53:
            return cls(int(column.min()))
        return cls()

    @property
    def is_time(self) -> bool:
        return not isinstance(self.origin, int)

    def encode(self, column: pd.Series) -> np.ndarray:
        """Convert the user's column to floats."""
        column = _with_pandas_times(column)
        if not self.is_time:
            if self.origin and column.dtype.kind in "iu":
                return as_floats(column.astype(object) - self.origin)
            values = as_floats(column)
            return values - self.origin if self.origin else values
        _refuse_missing(column, int(column.isna().sum()))
        try:
            if column.dtype.kind == "O" and isinstance(self.origin, pd.Timestamp):
                column = pd.to_datetime(column, format="ISO8601")
            return _seconds_since(self.origin, column)
        except (TypeError, ValueError):
            raise InputError(
                f"{column.name} must hold times like the x that was fitted, such as {self.origin}."
            ) from None

    def encode_with_range(self, column: pd.Series) -> tuple[np.ndarray, tuple[float, float]]:
        """Convert a column that is not empty to floats, and also return their minimum and maximum."""
        if not self.is_time and not self.origin and column.dtype.kind == "f":
            return _floats_and_range(column)
        values = self.encode(column)
        return values, (float(values.min()), float(values.max()))

    def decode(self, values: np.ndarray) -> Any:
        """Convert floats back to the user's units."""
        if not self.is_time:
            return self.origin + values
        try:
            return self.origin + pd.to_timedelta(values, unit="s")
        except _BEYOND_NANOSECONDS:
            microseconds = np.round(1e6 * np.asarray(values)).astype("timedelta64[us]")
            return self.origin.as_unit("us") + pd.to_timedelta(microseconds)

    def length(self, name: str, given: Any) -> float:
        """Check a positive distance along this axis, which is a number or, on a time axis, may also be a duration."""
        if isinstance(given, _DURATIONS) and not self.is_time:
            raise InputError(f"{name} is a duration, but x holds no times; give it as a number.")
        if isinstance(given, (str, *_DURATIONS)) and self.is_time:
            given = duration(name, given) / pd.Timedelta(seconds=1)
        return number(name, given, 0, strict=True)

    def show(self, value: float) -> str:
        """Format a point in the user's units, for a message."""
        return str(self.decode(np.array([value]))[0]) if self.is_time else f"{self.origin + value:.8g}"

    def _encode_end(self, end: Any) -> float:
        if self == Axis() and type(end) in (int, float) and abs(end) < _MAX_MAGNITUDE:
            return float(end)
        return float(self.encode(pd.Series([end], name="support"))[0])

    def support(
        self,
        given: Any,
        x: np.ndarray,
        defaults: tuple[float, float] | None = None,
        extent: tuple[float, float] | None = None,
    ) -> tuple[float, float]:
        """Check the user's (low, high) against the data, and return it as floats.

        An end that is None is taken from `defaults`, or from the range of x if there are no defaults. Pass that range
        as `extent` if it is already known.
        """
        least, most = extent or (float(x.min()), float(x.max()))
        defaults = defaults or (least, most)
        if given is None:
            return defaults
        if np.ndim(given) != 1 or len(given) != 2:
            raise InputError(f"support must be a pair (low, high); got {given!r}.")
        low, high = (
            default if end is None or end == default else self._encode_end(end)
            for end, default in zip(given, defaults, strict=True)
        )
        if low >= high:
            raise InputError(f"support must be (low, high) with low < high; got {given!r}.")
        if least < low or most > high:
            raise InputError(
                f"{int(((x < low) | (x > high)).sum())} values of x lie outside support={given!r}: x runs from "
                f"{self.show(least)} to {self.show(most)}. Widen the support or drop those rows."
            )
        return low, high


def require_distinct(x: np.ndarray, needed: int, name: str = "x") -> None:
    """Refuse data with too few distinct values. The first rows usually have enough, so that no sort is needed."""
    if len(set(x[:8].tolist())) < needed and np.unique(x[:64]).size < needed and (found := np.unique(x).size) < needed:
        raise InputError(f"This fit needs at least {needed} distinct values of {name}, but there are {found}.")
