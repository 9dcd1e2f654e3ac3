"""Converts one column of a table to numbers or times, and evaluates conditions such as `year>=2000`."""

import logging
import operator
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from simstudy.datafile.cells import as_mask, clean_cell, clean_cells, matching
from simstudy.datafile.data_checks import declared_codes
from simstudy.datafile.dates import EPOCHS, ORDERS, AmbiguousDateOrder, from_epoch, period_bounds
from simstudy.datafile.numerals import CENSORED, as_numeral, decimal_mark, read_numbers
from simstudy.datafile.table import Condition, TextTable, as_condition, find_columns, names_in, normalize_name
from simstudy.datafile.times import join_time_parts, mostly_times, order_shown, read_times
from simstudy.errors import InputError, unknown

log = logging.getLogger("simstudy")
_COMPARISONS = {
    "<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge, "=": operator.eq, "!=": operator.ne,
}  # fmt: skip
_A_TIME = "a date or time in a known spelling, such as 2021-04-03 14:30"


@dataclass(frozen=True)
class Conventions:
    """The user's choices of how to read the file.

    None leaves a choice to the file's contents, and dates="none" means that x holds numbers.
    """

    decimal: str | None = None
    dates: str | None = None
    clock: str | None = None
    missing: Sequence[str] = ()
    encoding: str | None = None


def read_values(
    table: TextTable, request: str, conventions: Conventions, groups: np.ndarray | None = None
) -> pd.Series:
    """Read the requested column, with NaN where a value is missing.

    Only x may hold times. The caller marks a column as x by passing the rows' `groups`.
    """
    if not find_columns(request, table.names) and (condition := as_condition(request, table.names)):
        return meets_condition(table, condition, conventions).rename(request)
    names = names_in(request, table.names) or [request]
    if len(names) > 1 and groups is None:
        raise InputError(f"Only x can be joined from several columns, as a date and a time are; got {request!r}.")
    codes = _codes_for(request, conventions.missing, table.names)
    cells = _without_codes(_joined_cells(table, names), codes)
    present = as_mask(cells.is_valid())
    cells, rows = cells.drop_null(), table.rows[present]
    if not len(cells):
        return pd.Series(np.full(present.size, np.nan), name=request)
    may_be_times = groups is not None and conventions.dates != "none"
    try:
        values = None
        if groups is not None and conventions.dates in EPOCHS:
            values = from_epoch(_read_numbers(table, request, cells, rows, conventions), conventions.dates)
        elif groups is not None and may_be_times:
            values = _read_times(table, request, cells, groups[present], conventions)
        if values is None and len(names) > 1:
            raise InputError(f"its parts, such as {cells[0].as_py()!r}, do not make a date or time.")
        if values is None:
            values = pd.Series(_read_numbers(table, request, cells, rows, conventions))
    except InputError as error:
        raise InputError(f"Column {request!r}: {error}") from None
    _refuse_unread(request, values, cells, rows, may_be_times)
    if values.dtype.kind == "f":
        values = _without_coded_values(values, codes, table, request)
    if not present.all():
        values = values.set_axis(np.flatnonzero(present)).reindex(range(present.size))
    return values.rename(request)


def _joined_cells(table: TextTable, names: list[str]) -> pa.Array:
    columns = [clean_cells(table.column(name)) for name in names]
    return columns[0] if len(columns) == 1 else join_time_parts(columns, names)


def _read_times(
    table: TextTable, name: str, cells: pa.Array, groups: np.ndarray, conventions: Conventions
) -> pd.Series | None:
    """Read a column of times. If the order of day and month is ambiguous, consult the rows that --where left out."""
    try:
        return read_times(cells, conventions.dates, conventions.clock, groups, name)
    except AmbiguousDateOrder as ambiguity:
        whole = table.unfiltered
        if whole is None or not (names := names_in(name, whole.names)):
            raise
        order = order_shown(_joined_cells(whole, names).drop_null(), ambiguity.orders)
        if order is None:
            raise
    log.info("Read %r as dates: %s, as the rows that --where leaves out show.", name, ORDERS[order])
    return read_times(cells, order, conventions.clock, groups, name)


def _read_numbers(
    table: TextTable, name: str, cells: pa.Array, rows: np.ndarray, conventions: Conventions
) -> np.ndarray:
    """Read a column of numbers. A cell that is stored as a number has a decimal point, whatever the texts have."""
    typed = np.isin(rows, table.typed.get(table.position(name), []))
    texts = cells.filter(~typed) if typed.any() else cells
    values = np.empty(len(cells))
    values[typed] = cells.filter(typed).cast(pa.float64())
    values[~typed] = read_numbers(texts, conventions.decimal or decimal_mark(texts, table, name), name)
    return values


def _refuse_unread(name: str, values: pd.Series, cells: pa.Array, rows: np.ndarray, may_be_times: bool) -> None:
    """Refuse a column with unreadable cells. The message names the first, and a remedy that suits it."""
    unread = np.flatnonzero(values.isna())
    if not unread.size:
        return
    text = cells[unread[0]].as_py()[:80]
    none_read = unread.size == len(cells)
    kind = "a number" if values.dtype.kind == "f" else _A_TIME
    remedy = f"Correct it, or drop such rows with --missing {text!r}."
    if CENSORED.fullmatch(text):
        code = text[0] + "*" if text[0] in "<>≤≥" else text
        remedy = (
            "It is a result beyond a limit of detection. Replace it with a number, such as the limit or half of it; "
            f"or drop such rows with --missing {code!r}, which biases the curve where they are common."
        )
    elif none_read and may_be_times:
        kind = f"a number, or {_A_TIME}"
        remedy = "Check the column's name, or give its format, as in --dates %d.%m.%Y."
    elif none_read:
        remedy = f"Check the column's name; or to count this as 1 and the rest as 0, write it as {f'{name}={text}'!r}."
    more = f" ({unread.size} cells are not)" if unread.size > 1 else ""
    raise InputError(f"Column {name!r}, row {rows[unread[0]]}: {text!r} is not {kind}{more}. {remedy}")


def _codes_for(name: str, missing: Sequence[str], header: Sequence[str]) -> list[str]:
    """List the --missing codes that apply to this column. Each may be a list, or name a column, as in `age=99`."""
    codes = []
    for given in missing:
        condition = as_condition(given, header)
        if condition and find_columns(condition.column, header) != find_columns(name, header):
            continue
        text = condition.value if condition else given
        codes += [text] if as_numeral(text, ",") else [text, *text.split(",")]
    return [code for code in map(clean_cell, codes) if code]


def _without_codes(cells: pa.Array, codes: list[str]) -> pa.Array:
    """Replace with null the cells that match a code, in any case. A * in a code stands for any text."""
    if not codes:
        return cells
    patterns = (".*".join(map(re.escape, code.split("*"))).replace("\\ ", " ") for code in codes)
    return pc.if_else(matching(cells, f"(?i){'|'.join(patterns)}"), None, cells)


def _without_coded_values(values: pd.Series, codes: list[str], table: TextTable, name: str) -> pd.Series:
    """Replace with NaN the values that equal a code, so that -99 also matches -99.0.

    The codes that the file's own comments declare count too.
    """
    numerals = (as_numeral(code, ".") or as_numeral(code, ",") for code in codes)
    dropped = [numeral.value for numeral in numerals if numeral]
    for code in dict.fromkeys(declared_codes(table.remarks)):
        if code not in dropped and (values == code).any():
            log.warning("Warning: took %.12g in %r for missing, as the file says and --missing would.", code, name)
            dropped.append(code)
    return values.mask(np.isinf(values) | np.isin(values, dropped))


def meets_condition(table: TextTable, condition: Condition, conventions: Conventions) -> pd.Series:
    """Return 1 in the rows that meet the condition, 0 in the others, and NaN where its column is missing."""
    cells = table.column(condition.column)
    period = period_bounds(condition.value, conventions.dates)
    if condition.operator not in ("=", "!=") or (period and _needs_time_comparison(condition.value, cells)):
        values = read_values(table, condition.column, conventions, np.zeros(table.rows.size, int))
        if period and values.dtype.kind == "M":
            start, end = (pd.Timestamp(day, tz=values.dt.tz) for day in period)
            side = (values >= end).astype(int) - (values < start).astype(int)  # -1 before, 0 within, 1 after
            met = _COMPARISONS[condition.operator](side, 0)
        else:
            met = _COMPARISONS[condition.operator](values, _comparison_value(condition, values))
        return met.astype(float).mask(values.isna())
    equal = _equals_value(cells, condition)
    codes = _codes_for(condition.column, conventions.missing, table.names)
    absent = as_mask(_without_codes(clean_cells(cells), codes).is_null()) & ~equal
    return pd.Series(equal == (condition.operator == "="), dtype=float).mask(absent)


def _needs_time_comparison(value: str, cells: pa.Array) -> bool:
    """Return True if the cells are times, and none of them is written exactly as this value."""
    return pc.index(cells, value).as_py() < 0 and mostly_times(clean_cells(cells).drop_null())


def _comparison_value(condition: Condition, values: pd.Series) -> float | pd.Timestamp | pd.Timedelta:
    """Convert the condition's value to the type of the column, which is a number or a time."""
    bound = np.nan
    if values.dtype.kind == "f":
        numeral = as_numeral(condition.value, ".") or as_numeral(condition.value, ",")
        bound = numeral.value if numeral else np.nan
    elif values.dtype.kind == "M":
        bound = pd.to_datetime(condition.value, format="ISO8601", errors="coerce", utc=values.dt.tz is not None)
    elif ":" in condition.value:
        bound = pd.to_timedelta(condition.value + ":00" * (2 - condition.value.count(":")), errors="coerce")
    if pd.isna(bound):
        example = {"f": "2.5", "M": "2021-04-03", "m": "14:30"}[values.dtype.kind]
        raise InputError(f"{condition.column!r} must be compared with a value like {example}; got {condition.value!r}.")
    return bound


def _equals_value(cells: pa.Array, condition: Condition) -> np.ndarray:
    """Mark the cells that equal the condition's value, or one of the values in its list.

    An exact match is preferred. Failing that, case is ignored, and numbers are compared by value.
    """
    labels = cells.unique().to_pylist()

    def like(value: str) -> list[str]:
        if value in labels:
            return [value]
        number = as_numeral(value, ".")
        return [
            text
            for text in labels
            if normalize_name(text) == normalize_name(value) or (number and as_numeral(text, ".") == number)
        ]

    values = [condition.value] if like(condition.value) else [value.strip() for value in condition.value.split(",")]
    for value in values:
        if not like(value):
            nearest = sorted(labels, key=lambda text: normalize_name(text)[:2] != normalize_name(value)[:2])
            raise unknown(f"value of {condition.column!r}:", value, [text[:80] for text in nearest[:30]])
    return as_mask(pc.is_in(cells, pa.array([text for value in values for text in like(value)], pa.string())))


def group_conditions(conditions: Sequence[Condition]) -> list[list[Condition]]:
    """Group the conditions so that a row must meet one in each group. `geo=DE` and `geo=FR` mean either country."""
    sets: dict[Condition, list[Condition]] = {}
    for condition in conditions:
        key = (
            replace(condition, column=normalize_name(condition.column), value="")
            if condition.operator == "="
            else condition
        )
        sets.setdefault(key, []).append(condition)
    return list(sets.values())
