"""A table's columns as numbers or times. Nothing is guessed, and nothing is dropped in silence."""

import datetime
import logging
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from simstudy.datafile.dates import as_times, dates_among_numbers, looks_like_time
from simstudy.datafile.numerals import as_number, marks_shown, tidied
from simstudy.datafile.table import Table
from simstudy.errors import InputError

log = logging.getLogger("simstudy")
_ROWS_OF_EVIDENCE = 1000
_ORDER_WORDS = {"dmy": "day, month, year", "mdy": "month, day, year", "ymd": "year, month, day"}


@dataclass(frozen=True)
class Conventions:
    """What the user has settled. None leaves it to the file, and dates="none" means that x holds numbers."""

    decimal: str | None = None
    dates: str | None = None


def read_columns(table: Table, x: str, others: Sequence[str], conventions: Conventions) -> list[pd.Series]:
    """x, which may hold times, and the other columns, in the rows where none of them is missing."""
    names = [x, *others]
    columns = [_column(table, name, conventions, may_be_times=j == 0) for j, name in enumerate(names)]
    missing = np.any([column.isna() for column in columns], axis=0)
    if missing.all():
        formulas = (
            "; check the names" if table.delimiter else "; if they hold formulas, open and save the workbook first"
        )
        raise InputError(f"No row has a value in each of {', '.join(map(repr, names))}{formulas}.")
    if missing.any():
        rows = np.array(table.numbers)[missing]
        listing = ", ".join(map(str, rows[:10])) + ", …" * (rows.size > 10)
        log.warning("Dropped %s of %s rows with a missing or infinite value: row %s.", rows.size, missing.size, listing)
    return [column[~missing] for column in columns]


def _column(table: Table, name: str, conventions: Conventions, may_be_times: bool) -> pd.Series:
    cells = {i: tidy for i, cell in enumerate(table.column(name)) if (tidy := _tidy(cell)) is not None}
    texts = [cell for cell in cells.values() if isinstance(cell, str)]
    as_dates = may_be_times and conventions.dates != "none" and bool(texts)
    try:
        if as_dates and len(texts) == len(cells) and (dates := dates_among_numbers(texts)):
            log.info("Read %r as dates, such as %s. To read it as numbers, add --dates none.", name, dates[0])
            values, kind = as_times(dates, None)[0], "a date"
        elif as_dates and _are_times(texts):
            values, order = as_times(list(map(str, cells.values())), conventions.dates)
            kind = "a date or time in a known spelling, such as 2021-04-03 14:30"
            if order:
                log.info("Read %r as dates: %s. To change that, use --dates.", name, _ORDER_WORDS[order])
        else:
            decimal, kind = conventions.decimal or _decimal_mark(table, texts), "a number"
            values = pd.Series(
                [as_number(c, decimal) if isinstance(c, str) else c for c in cells.values()], dtype=float
            )
            if values.notna().all():
                _refuse_mixed_units(texts)
            elif as_dates and values.isna().all():
                kind = "a number, or a date or time in a known spelling, such as 2021-04-03 14:30"
    except InputError as error:
        raise InputError(f"Column {name!r}: {error}") from None
    if (bad := np.flatnonzero(values.isna())).size:
        row = list(cells)[bad[0]]
        more = f" (nor are {bad.size - 1} more cells)" * (bad.size > 1)
        raise InputError(
            f"Column {name!r}, row {table.numbers[row]}: {cells[row]!r} is not {kind}{more}. "
            "Correct it, or empty the cell to drop the row."
        )
    return values.set_axis(list(cells)).reindex(range(len(table.rows))).rename(name)


def _tidy(cell: Any) -> str | float | None:
    """A workbook's cells have types; all but its numbers are treated like text."""
    if cell is None or type(cell) is float:
        return cell
    if isinstance(cell, datetime.timedelta):
        seconds = cell.total_seconds()
        return f"{seconds // 3600:.0f}:{seconds % 3600 // 60:02.0f}:{seconds % 60:09.6f}"
    return tidied(str(cell))


def _are_times(texts: list[str]) -> bool:
    first = texts[:100]
    dated = sum(looks_like_time(text) and not marks_shown([text]) for text in first)
    return dated > len(first) / 2


def _decimal_mark(table: Table, texts: list[str]) -> str:
    """The mark that the column shows; if it could be either, the one that the rest of the file shows."""
    marked = [text for text in texts if "." in text or "," in text]
    if shown := next((marks for text in marked if (marks := marks_shown([text]))), None):
        return shown.pop()
    doubtful = next((text for text in marked if as_number(text, ".") is not None), None)
    if doubtful is None:
        return "."
    # Points between commas are decimal points, whatever some other column holds.
    if "." in doubtful and table.delimiter == ",":
        return "."
    others = (tidied(cell) for row in table.rows[:_ROWS_OF_EVIDENCE] for cell in row if isinstance(cell, str))
    elsewhere = marks_shown(filter(None, others))
    if len(elsewhere) == 1:
        return elsewhere.pop()
    # 1.010 beside 950 looks like thousands; beside 1.5 it would not be in doubt at all.
    beside_hundreds = any(len(text.lstrip("-")) == 3 and text.lstrip("-").isdigit() for text in texts)
    if "." in doubtful and table.delimiter != ";" and not (elsewhere or beside_hundreds):
        return "."
    raise InputError(
        f"{doubtful!r} may be {as_number(doubtful, '.'):g} or {as_number(doubtful, ','):g}, and no row settles it. "
        "Add --decimal . or --decimal , to name the decimal mark."
    )


def _refuse_mixed_units(texts: list[str]) -> None:
    joined = "".join(texts)
    if len(currencies := [sign for sign in "$€£¥₹" if sign in joined]) > 1:
        raise InputError(f"it mixes {' and '.join(currencies)}; convert it to one currency.")
    if 0 < joined.count("%") < len(texts):
        raise InputError("some cells are percentages and some are not; write them all one way.")
