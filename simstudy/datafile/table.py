"""The table of text that every file format is read into.

This module also finds the table's header, and the columns that the user names. A column can be named by its
header in any case, by its position (`@2`), as several parts (`date+time`), or in a condition (`status=dead`).
"""

import logging
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache, reduce
from itertools import pairwise
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from simstudy.datafile.cells import as_mask, clean_cells
from simstudy.errors import InputError, unknown

log = logging.getLogger("simstudy")


# --- The limit on size ---


MAX_BYTES = 1_000_000_000
BYTES_PER_CELL = 4  # Even an empty cell takes this much memory.
_BLOCK_BYTES = 1 << 24


class TooLarge(InputError):
    """The data are over the size limit. Reading stops at once, and no other sheet or file is tried."""


def check_size(size: int, what: str = "The file, unpacked,") -> None:
    """Refuse a size in bytes that is over the limit. The limit also holds for what a file unpacks to."""
    if size > MAX_BYTES:
        raise TooLarge(f"{what} is over the limit of {MAX_BYTES / 1e9:g} GB; load it in Python and call fit.")


def read_within_limit(stream: IO[bytes], what: str = "The file, unpacked,") -> bytes:
    """Read a whole stream, but stop as soon as it has given more than the limit."""
    blocks = []
    size = 0
    while block := stream.read(_BLOCK_BYTES):
        size += len(block)
        check_size(size, what)
        blocks.append(block)
    return b"".join(blocks)


# --- Names of columns ---


_OPERATOR = re.compile(r"<=|>=|!=|==?|<|>")
_PLACE = re.compile(r"@([1-9]\d*)")
_PERIOD = re.compile(r"X?((?:1[89]|20)\d\d(?:-?[QMSW]?\d\d?)?)(?: \[YR\d+\])?")


@dataclass(frozen=True)
class Condition:
    """A comparison of a column with a value, such as `year>=2000`."""

    column: str
    operator: str
    value: str


@lru_cache(maxsize=4096)
def normalize_name(name: str) -> str:
    """Remove the details of a name that people do not type: case, padding, emphasis and invisible marks."""
    visible = re.sub(r"[\u200b-\u200f\ufeff]", "", unicodedata.normalize("NFKC", name))
    return " ".join(visible.replace("_", " ").strip(" \t\"'#*`").casefold().split())


def find_columns(name: str, header: Sequence[str]) -> list[int]:
    """Return the positions of the columns with this name. An exact match wins, and `@2` is the second column."""
    matches = [j for j, own in enumerate(header) if normalize_name(own) == normalize_name(name)]
    if not matches and (numbered := _PLACE.fullmatch(name)) and int(numbered[1]) <= len(header):
        return [int(numbered[1]) - 1]
    return [j for j in matches if header[j] == name] or matches


def as_condition(request: str, header: Sequence[str]) -> Condition | None:
    """Parse a condition on one of the header's columns, or return None. The column's name may hold = or <."""
    for operator in _OPERATOR.finditer(request):
        column = request[: operator.start()].strip()
        if column and find_columns(column, header):
            return Condition(column, operator[0].replace("==", "="), request[operator.end() :].strip())
    return None


def names_in(request: str, header: Sequence[str]) -> list[str]:
    """List the columns that a request such as `temp`, `status=dead` or `date+time` reads.

    The list is empty if the header lacks any of them.
    """
    if find_columns(request, header):
        return [request]
    if condition := as_condition(request, header):
        return [condition.column]
    parts = [part.strip() for part in request.split("+")]
    return parts if all(part and find_columns(part, header) for part in parts) else []


def period_in(name: str) -> str | None:
    """Return the period that heads a column of a wide table, such as 2019 or 2019-Q1, or else None."""
    match = _PERIOD.fullmatch(name.strip())
    return match[1] if match else None


def is_wide(header: Sequence[str]) -> bool:
    """Return True if enough of the header's names are periods for this to be a wide table."""
    periods = sum(period_in(name) is not None for name in header)
    return periods >= max(3, len(header) / 3)


class NoSuchColumn(InputError):
    """A header lacks a wanted column.

    When several sheets or delimiters fail, the error with the greatest `closeness` is the one reported.
    """

    def __init__(self, requests: Sequence[str], header: Sequence[str]) -> None:
        present = [name for name in header if name]
        absent = [request for request in requests if not names_in(request, header)]
        # Headers are ranked by how many wanted names they have, and then by their length.
        self.closeness = len(requests) - len(absent), len(present)
        if not present and requests[0].startswith("@"):
            message = f"The file has no rows of numbers that reach as far as {' and '.join(requests)}."
        elif not present:
            message = "The file is empty; it needs a header row, and data below it."
        elif not absent:
            message = "The header and the rows under it have different delimiters; use one throughout."
        elif is_wide(header):
            message = (
                f"Unknown column {absent[0]!r}. The header is {', '.join(present[:6])}, …, {present[-1]}. If those "
                "periods are x, add --wide, and choose rows with --where or --by."
            )
        elif all(re.fullmatch(r"[-+\d.,:/ ]+", name) for name in present):
            message = f"Unknown column {absent[0]!r}: the file has no header. Give places, as in --x @1 --y @2."
        else:
            message = str(unknown("column", absent[0], [name[:80] for name in present[:50]]))
        super().__init__(message)


# --- The table and its header ---


MAX_HEADER_ROW = 1000
_DATA_ROWS_AFTER_HEADER = 5
_MAX_CELLS_SEARCHED = 200_000
Row = tuple[int, list[str]]  # the row's number in the file, counting from 1, and its cells
_STARTS_AS_NUMBER = re.compile(r"[-+]?\.?\d")


@dataclass(frozen=True)
class WantedColumns:
    """The columns that the user asked for. Their names decide the sheet, the delimiter and the header row."""

    values: Sequence[str]  # x, and then the columns of numbers
    labels: Sequence[str] = ()  # the column of groups, and the conditions on rows
    wide: bool = False  # x runs along the header
    # If this is given, it tells the header from the rows above it, and all of the columns are wanted.
    header_test: Callable[[Sequence[str]], bool] | None = None

    @property
    def by_place(self) -> bool:
        """True if every column is given by its position, so that the file needs no header."""
        return all(re.fullmatch(r"(?:@\d+\+?)+(?:[<>=!].*)?", request) for request in self.values)

    def is_header(self, cells: Sequence[str]) -> bool:
        if self.header_test:
            return self.header_test(cells)
        return is_wide(cells) if self.wide else all(names_in(request, cells) for request in self.values)


@dataclass(frozen=True)
class TextTable:
    """The header of a file and the cells under it, all as text."""

    names: list[str]
    columns: list[pa.Array]  # the cells as text, without padding
    rows: np.ndarray  # each row's number in the file, counting from 1
    delimiter: str = ""  # empty for xlsx, Parquet and Stata files
    remarks: Sequence[str] = ()  # the lines above the header, and comments
    uneven: dict[int, list[str]] = field(default_factory=dict)  # the rows whose length is not the header's
    typed: dict[int, np.ndarray] = field(default_factory=dict)  # for each column, the rows stored as numbers
    unfiltered: "TextTable | None" = None  # the table before --where, whose rows may settle an ambiguous spelling

    def position(self, name: str) -> int:
        """Return the position of the one column that has this name."""
        found = find_columns(name, self.names)
        if not found:
            raise NoSuchColumn([name], self.names)
        if len(found) > 1:
            raise InputError(
                f"{len(found)} columns are called {name!r}; rename all but one, or give its place, as in "
                f"@{found[0] + 1} or @{found[1] + 1}."
            )
        return found[0]

    def column(self, name: str) -> pa.Array:
        return self.columns[self.position(name)]

    def texts(self, name: str) -> pa.Array:
        """Return the column's cells that are stored as text and are not missing."""
        typed = np.isin(self.rows, self.typed.get(self.position(name), []))
        return clean_cells(self.column(name).filter(~typed)).drop_null()

    def cells(self, i: int) -> list[str]:
        return [column[i].as_py() for column in self.columns]

    def keep(self, kept: np.ndarray) -> "TextTable":
        if kept.all():
            return self
        return replace(self, columns=[column.filter(kept) for column in self.columns], rows=self.rows[kept])

    def without_empty_rows(self) -> "TextTable":
        if not pc.any(pc.equal(self.columns[0], "")).as_py():
            return self
        filled = as_mask(reduce(pc.or_, (pc.not_equal(column, "") for column in self.columns)))
        overfull = [row for row, cells in self.uneven.items() if "".join(cells).strip()]
        return self.keep(filled | np.isin(self.rows, overfull))


def list_rows(rows: Sequence[int] | np.ndarray) -> str:
    """Format row numbers for a message."""
    numbers = np.unique(rows)
    first_ten = ", ".join(map(str, numbers[:10]))
    return f"row {first_ten}, …" if numbers.size > 10 else f"row {first_ten}"


def find_header(rows: Iterable[Row], wanted: WantedColumns) -> Row:
    """Return the last row that has the wanted names before the data begin.

    The first such row may be the wrong one, because a title can hold the same words.
    """
    if wanted.by_place:
        return _blank_header(rows, wanted)
    header: Row | None = None
    seen: list[list[str]] = []
    rows_of_data = cells_searched = 0
    for number, raw in rows:
        cells = [cell.strip() for cell in raw]
        cells_searched += len(cells)
        if wanted.is_header(cells):
            header = number, cells
        elif header and any(map(_STARTS_AS_NUMBER.match, cells)):
            rows_of_data += _DATA_ROWS_AFTER_HEADER if _has_digits_under_names(header[1], cells, wanted) else 1
        elif len(seen) < 100 and any(cells):
            seen.append(cells)
        is_settled = wanted.wide or wanted.header_test or rows_of_data >= _DATA_ROWS_AFTER_HEADER
        if (header and is_settled) or cells_searched > _MAX_CELLS_SEARCHED:
            break
    if header:
        return header
    if wanted.wide:
        raise NoSuchColumn(["a period such as 2019, which --wide needs"], max(seen, key=len, default=[]))
    raise max((NoSuchColumn(wanted.values, cells) for cells in seen or [[]]), key=lambda error: error.closeness)


def _has_digits_under_names(header: list[str], cells: list[str], wanted: WantedColumns) -> bool:
    """Return True if the row has a digit under each wanted name."""
    under = [j for request in wanted.values for name in names_in(request, header) for j in find_columns(name, header)]
    return all(j < len(cells) and re.search(r"\d", cells[j]) for j in under)


def _blank_header(rows: Iterable[Row], wanted: WantedColumns) -> Row:
    """Return a header without names, placed above the first two rows that have equal length and hold numbers."""
    for (number, cells), (_, following) in pairwise(rows):
        numbers = sum(bool(_STARTS_AS_NUMBER.match(cell.strip())) for cell in cells)
        is_data = numbers >= min(2, len(cells)) and len(cells) == len(following)
        if is_data and wanted.is_header(cells) and not cells[0].startswith("#"):
            return number - 1, [""] * len(cells)
    raise NoSuchColumn(wanted.values, [])


def table_from_rows(names: list[str], rows: Iterable[Row], delimiter: str = "") -> TextTable:
    """Build a table from the rows under a header. Each row is cut or padded to the header's length."""
    width = len(names)
    numbers = []
    body: list[list[str]] = []
    uneven = {}
    for number, cells in rows:
        if not any(cells):
            continue
        if len(cells) != width:
            check_size(BYTES_PER_CELL * width * len(body), "The table, with its short rows filled,")
            uneven[number] = cells
            cells = cells[:width] + [""] * (width - len(cells))
        numbers.append(number)
        body.append(cells)
    columns = [pc.utf8_trim_whitespace(pa.array([cells[j] for cells in body], pa.string())) for j in range(width)]
    return TextTable(names, columns, np.array(numbers, int), delimiter, uneven=uneven if delimiter else {})


def with_title(table: TextTable, above: Iterable[str]) -> TextTable:
    """Add the lines above the table's header to its remarks, and report that they were skipped."""
    lines = {number: line for number, line in enumerate(above, 1) if line.strip(" \t,;")}
    if lines:
        log.info("Skipped what is above the table, down to row %s.", max(lines))
    return replace(table, remarks=[*lines.values(), *table.remarks])
