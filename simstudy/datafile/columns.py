"""Reads the columns that a fit needs from a file, and reports every row that it drops."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from simstudy.datafile.data_checks import note_pooling, warn_of_codes, warn_of_total
from simstudy.datafile.dates import PERIODS
from simstudy.datafile.formats import read_table
from simstudy.datafile.rows import check_lengths, data_rows
from simstudy.datafile.table import (
    Condition,
    NoSuchColumn,
    TextTable,
    WantedColumns,
    as_condition,
    find_columns,
    list_rows,
    names_in,
    period_in,
)
from simstudy.datafile.times import of_period
from simstudy.datafile.values import Conventions, group_conditions, meets_condition, read_values
from simstudy.errors import InputError

log = logging.getLogger("simstudy")


@dataclass(frozen=True)
class ColumnRequest:
    """The columns and rows to read."""

    x: str
    y: str | None = None
    others: Sequence[str] = ()  # further columns of numbers, such as weights
    by: str | None = None
    where: Sequence[str] = ()
    wide: bool = False  # x runs along the header
    sheet: str | None = None  # or a file in an archive

    @property
    def values(self) -> list[str]:
        """The names of x and of the columns of numbers, without repeats."""
        names = [self.x, self.y, *self.others] if self.y else [self.x, *self.others]
        return list(dict.fromkeys(names))

    @property
    def grouping(self) -> list[str]:
        """The name of the column of groups in a list, which is empty if there is no such column."""
        return [self.by] if self.by else []


@dataclass(frozen=True)
class Columns:
    """The chosen rows in which no value is missing."""

    values: pd.DataFrame  # a column for each of the request's values, under the name that it was asked by
    groups: pd.Categorical | None  # each row's group, in the order of their first rows


def read_columns(data: bytes, request: ColumnRequest, conventions: Conventions) -> Columns:
    """Read the requested columns from the bytes of a file.

    >>> read_columns(b"dose;effect\\n1;0,5\\n2;1,25\\n", ColumnRequest("dose", "effect"), Conventions()).values
       dose  effect
    0   1.0    0.50
    1   2.0    1.25
    """
    wanted = WantedColumns(request.values, [*request.grouping, *request.where], request.wide)
    table = read_table(data, wanted, conventions.encoding, request.sheet)
    table = _chosen_rows(table, request, conventions)
    labels = table.column(request.by).dictionary_encode() if request.by else None
    groups = np.zeros(table.rows.size, int) if labels is None else labels.indices.to_numpy()
    columns = {
        name: read_values(table, name, conventions, groups if name == request.x else None) for name in request.values
    }
    values = pd.DataFrame(columns, copy=False)
    complete = values.notna().all(axis=1).to_numpy()
    if labels is not None:
        complete = complete & np.array([label != "" for label in labels.dictionary.to_pylist()], bool)[groups]
    _report_missing(table, request, complete)
    if not complete.all():
        table, values, groups = table.keep(complete), values[complete].reset_index(drop=True), groups[complete]
    _check_data(table, request, values, groups)
    if labels is None:
        return Columns(values, None)
    named = pd.Categorical.from_codes(groups, labels.dictionary.to_pylist())
    return Columns(values, named.remove_unused_categories())


def _positions(table: TextTable, requests: Sequence[str]) -> list[int]:
    return [table.position(name) for request in requests for name in names_in(request, table.names) or [request]]


def _chosen_rows(table: TextTable, request: ColumnRequest, conventions: Conventions) -> TextTable:
    """Keep the rows of data that meet --where and --dates. A wide table is made long on the way."""
    table = _split_eurostat_keys(table) if request.wide else table
    conditions = [
        _parse_condition(text, table) for text in request.where if not request.wide or _names_a_column(text, table)
    ]
    chosen = [table.position(name) for name in (*request.grouping, *(each.column for each in conditions))]
    if request.wide:
        measured = _period_columns(table)
    else:
        plain_values = [name for name in request.values if find_columns(name, table.names) or name == request.x]
        measured = _positions(table, plain_values)
    table = data_rows(table, measured, chosen)
    check_lengths(table)
    if request.wide:
        later = [text for text in request.where if not _names_a_column(text, table)]
        table = _wide_to_long(_filter_rows(table, conditions, conventions), request.x, request.y or "value")
        conditions = [_parse_condition(text, table) for text in later]
    if conventions.dates in PERIODS and find_columns(request.x, table.names):
        kept = of_period(table.column(request.x), conventions.dates)
        if not kept.all():
            log.info("Left out %s rows whose %r is not one of the %s.", (~kept).sum(), request.x, conventions.dates)
        table = table.keep(kept)
    return _filter_rows(table, conditions, conventions)


def _names_a_column(text: str, table: TextTable) -> bool:
    return as_condition(text, table.names) is not None


def _parse_condition(text: str, table: TextTable) -> Condition:
    if condition := as_condition(text, table.names):
        return condition
    column = text.translate(str.maketrans("<>!", "===")).partition("=")[0]
    if column == text:
        raise InputError(f"--where takes a condition, such as country=Chile or 'year>=2000'; got {text!r}.")
    raise NoSuchColumn([column.strip()], table.names)


def _filter_rows(table: TextTable, conditions: Sequence[Condition], conventions: Conventions) -> TextTable:
    if not conditions:
        return table
    kept = np.ones(table.rows.size, bool)
    for either in group_conditions(conditions):
        kept &= np.any([meets_condition(table, condition, conventions) == 1 for condition in either], axis=0)
    if not kept.any():
        raise InputError("No row meets every --where; drop or widen one.")
    log.info("Kept the %s of %s rows that meet --where.", kept.sum(), kept.size)
    return replace(table.keep(kept), unfiltered=table.unfiltered or table)


def _report_missing(table: TextTable, request: ColumnRequest, complete: np.ndarray) -> None:
    """Report the rows that are dropped for a missing value, and refuse a table in which none is left."""
    if not complete.any():
        names = ", ".join(map(repr, [*request.values, *request.grouping]))
        advice = "check the names" if table.delimiter else "if they hold formulas, open and save the workbook first"
        raise InputError(f"No row has a value in each of {names}; {advice}.")
    if not complete.all():
        dropped = table.rows[~complete]
        log.warning(
            "Dropped %s of %s rows with a missing or infinite value: %s.",
            dropped.size,
            complete.size,
            list_rows(dropped),
        )


def _check_data(table: TextTable, request: ColumnRequest, values: pd.DataFrame, groups: np.ndarray) -> None:
    for name, column in values.items():
        if column.dtype.kind == "f":
            warn_of_codes(column.to_numpy(), table.remarks, str(name))
    if request.y:
        y = values[request.y].to_numpy()
        if y.dtype.kind == "f":
            warn_of_total(y, table.rows, request.y)
            used = _positions(table, [*request.values, *request.grouping])
            note_pooling(table, used, values[request.x], y, groups)


# --- Wide tables, with a column for each period, as the World Bank and Eurostat publish them ---


def _split_eurostat_keys(table: TextTable) -> TextTable:
    """Split Eurostat's first column, which has a heading such as `unit,geo` and several keys in each cell."""
    keys = table.names[0].partition("\\")[0].split(",")
    cells = pc.split_pattern(table.columns[0], ",")
    if "\\" not in table.names[0] or not pc.all(pc.equal(pc.list_value_length(cells), len(keys))).as_py():
        return table
    columns = [pc.list_element(cells, j) for j in range(len(keys))]
    typed = {j + len(keys) - 1: rows for j, rows in table.typed.items()}
    return replace(table, names=[*keys, *table.names[1:]], columns=[*columns, *table.columns[1:]], typed=typed)


def _period_columns(table: TextTable) -> list[int]:
    return [j for j, name in enumerate(table.names) if period_in(name)]


def _wide_to_long(table: TextTable, x: str, y: str) -> TextTable:
    """Make one row for each cell under a period. The period becomes the column x, and the cell the column y."""
    periods = _period_columns(table)
    keys = [j for j in range(len(table.names)) if j not in periods]
    each_row = np.tile(np.arange(table.rows.size), len(periods))
    headings = pa.array([period_in(table.names[j]) for j in periods])
    columns = [
        headings.take(np.repeat(np.arange(len(periods)), table.rows.size)),
        pa.concat_arrays([table.columns[j] for j in periods]),
        *(table.columns[j].take(each_row) for j in keys),
    ]
    names = [x, y, *(table.names[j] for j in keys)]
    unfiltered = table.unfiltered and _wide_to_long(_only_periods(table.unfiltered), x, y)
    return TextTable(names, columns, table.rows[each_row], table.delimiter or ",", table.remarks, unfiltered=unfiltered)


def _only_periods(table: TextTable) -> TextTable:
    periods = _period_columns(table)
    return replace(table, names=[table.names[j] for j in periods], columns=[table.columns[j] for j in periods])
