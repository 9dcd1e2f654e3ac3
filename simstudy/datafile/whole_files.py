"""Reads every column of a file: as the text of a printed table, or as a frame of numbers and labels."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from simstudy.datafile.cells import as_mask, clean_cells
from simstudy.datafile.formats import read_table
from simstudy.datafile.numerals import as_numeral, decimal_mark
from simstudy.datafile.table import TextTable, WantedColumns, read_within_limit
from simstudy.errors import InputError

HeaderTest = Callable[[Sequence[str]], bool]
_DIGITS = re.compile(r"[\d.,]*\d")
# A printed number, perhaps with a sign, a bound, its error and footnote marks.
_PRINTED_NUMBER = re.compile(r"(?:\w+ ?= ?)?[<>≤≥]? ?[-−–+]?[.,]?\d[-−–+\d.,eE%*†‡()± ]*")


def read_printed_rows(path: Path, is_header: HeaderTest, example: str) -> list[list[str]]:
    """Return the header and the rows below it as text, in which numbers have decimal points and keep their digits."""
    table = _read(path, is_header, example)
    for cells in table.uneven.values():
        if "".join(cells[len(table.names) :]).strip():
            raise InputError(
                f"{path.name} has more cells than column names in the row {table.delimiter.join(cells)!r}."
            )
    rows = [table.names, *map(list, zip(*(column.to_pylist() for column in table.columns), strict=True))]
    numbers = {
        digits for row in rows for cell in row if _PRINTED_NUMBER.fullmatch(cell) for digits in _DIGITS.findall(cell)
    }
    readings = {digits: [mark for mark in ".," if as_numeral(digits, mark)] for digits in numbers}
    needed = {marks[0] for marks in readings.values() if len(marks) == 1}

    def with_point(found: re.Match[str]) -> str:
        digits, marks = found[0], readings[found[0]]
        if len(marks) == 2 and len(needed) == 1:
            marks = list(needed)
        elif len(marks) == 2 and "," in digits:
            if table.delimiter != ";":
                raise InputError(
                    f"{digits} in {path.name} may be {digits.replace(',', '')} or {digits.replace(',', '.')}, and no "
                    "other number settles it. Write it in one of those two ways."
                )
            marks = [","]
        if marks == [","]:
            return digits.replace(".", "").replace(",", ".")
        return digits.replace(",", "") if marks else digits

    return [
        [_DIGITS.sub(with_point, cell) if _PRINTED_NUMBER.fullmatch(cell) else cell for cell in row] for row in rows
    ]


def read_frame(path: Path, is_header: HeaderTest, example: str) -> pd.DataFrame:
    """Return the file's named columns. A column in which every cell is a number or is missing holds numbers."""
    table = _read(path, is_header, example)
    if table.uneven:
        number, cells = next(iter(table.uneven.items()))
        raise InputError(f"Row {number} of {path.name} has {len(cells)} cells, and its header has {len(table.names)}.")
    return pd.DataFrame({name: _typed(table, name) for name in table.names if name})


def _read(path: Path, is_header: HeaderTest, example: str) -> TextTable:
    """`example` is a name that the header should have, for the message if no row passes the test."""
    try:
        with path.open("rb") as file:
            return read_table(read_within_limit(file), WantedColumns([example], header_test=is_header))
    except (InputError, FileNotFoundError, IsADirectoryError) as error:
        raise InputError(f"{path.name}: {getattr(error, 'strerror', error)}") from None


def _typed(table: TextTable, name: str) -> pd.Series:
    cells = table.column(name)
    text = pd.Series(cells.to_numpy(zero_copy_only=False), dtype=object)
    written = text[~text.isin(["NA", ""])]
    if len(written) and written.str.lower().isin(["true", "false"]).all():
        return text.str.lower().map({"true": 1.0, "false": 0.0})
    is_given = as_mask(clean_cells(cells).is_valid()) | text.str.fullmatch("(?i)[-+]?inf(inity)?").to_numpy(bool)
    has_commas = text.str.contains(",").any() and text[is_given].str.fullmatch(r"[-+\d.,eE]+|-?Inf").all()
    if has_commas and decimal_mark(table.texts(name), table, name) == ",":
        digits = text.str.replace(".", "").str.replace(",", ".")
    else:
        digits = text.str.replace(",", "") if has_commas else text
    try:
        numbers = digits.where(is_given).astype(float)
    except ValueError:
        return text.where(~text.isin(["", "NA"]))
    if not is_given.any() and not text.isin(["", "NA", "NaN", "nan", "."]).all():  # labels such as "none" or "x"
        return text
    return numbers.astype(np.int64) if text.str.fullmatch(r"-?\d{1,15}").all() else numbers
