"""From a file's bytes to the cells under its header. The wanted names settle the delimiter, header row and sheet."""

import csv
import gzip
import io
import logging
import re
import unicodedata
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

from simstudy.errors import InputError, choice, unknown
from simstudy.files import decode

MOST_BYTES = 1_000_000_000
_DELIMITERS = (",", ";", "\t", "|", " ")
_HEADER_WITHIN = 100
# Tried, after cp1252, only if a wanted name is not ASCII and has not been found.
_CODE_PAGES = (
    "utf-8",
    "cp1250",
    "cp1251",
    "cp850",
    "mac_roman",
    "cp1253",
    "cp1254",
    "cp1257",
    "cp932",
    "gbk",
    "cp949",
    "big5",
)
_SPLIT_NUMBER = re.compile(r"(?<![^,])-?[1-9]\d{0,2},\d{3}(?:\.\d+)?(?![^,])")
Rows = Iterator[tuple[int, Sequence[Any]]]


@dataclass(frozen=True)
class Table:
    names: list[str]
    rows: list[Sequence[Any]]  # without the empty ones, and at least as long as the header
    numbers: list[int]  # where each row is in the file, counting from 1
    delimiter: str

    def column(self, name: str) -> list[Any]:
        matches = [j for j, own in enumerate(self.names) if _plain(own) == _plain(name)]
        exact = [j for j in matches if self.names[j] == name]
        if len(exact or matches) > 1:
            raise InputError(f"{len(matches)} columns are called {name!r}; rename all but one.")
        return [row[(exact or matches)[0]] for row in self.rows]


def read_table(data: bytes, wanted: Sequence[str], encoding: str | None = None, sheet: str | None = None) -> Table:
    if data.startswith(b"\x1f\x8b"):
        try:
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(MOST_BYTES + 1)
        except (OSError, EOFError):
            raise InputError("The compressed file is damaged; unpack it and pass the CSV.") from None
    if len(data) > MOST_BYTES:
        raise InputError(f"The file is over the limit of {MOST_BYTES / 1e9:g} GB; load it in Python and call fit.")
    readings = _sheets(data, sheet) if data.startswith(b"PK\x03\x04") else _texts(data, wanted, encoding)
    likeliest: tuple[int, int, list[str]] = 0, 0, []
    for delimiter, rows in readings:
        for _, row in islice(rows, _HEADER_WITHIN):
            names = ["" if cell is None else str(cell).strip() for cell in row]
            found = sum(_plain(name) in map(_plain, names) for name in wanted)
            if found == len(wanted):
                return _below(names, rows, delimiter)
            score = found, sum(map(bool, names)) if delimiter != " " else min(len(names), 1)
            likeliest = (*score, names) if score > likeliest[:2] else likeliest
    present = [name for name in likeliest[2] if name]
    if not present:
        raise InputError("The file is empty; it needs a header row, and data below it.")
    raise unknown("column", next(name for name in wanted if _plain(name) not in map(_plain, present)), present[:50])


def _plain(name: str) -> str:
    visible = re.sub(r"[\u200b-\u200f\ufeff]", "", unicodedata.normalize("NFKC", name))
    return " ".join(visible.replace("_", " ").strip(" \t\"'#").casefold().split())


def _below(names: list[str], rows: Rows, delimiter: str) -> Table:
    table, width = Table(names, [], [], delimiter), len(names)
    by_length: dict[int, tuple[int, Sequence[Any]]] = {}  # the first row of each length
    for number, row in rows:
        if not ("".join(row).strip() if delimiter else any(cell not in (None, "") for cell in row)):
            continue
        by_length.setdefault(len(row), (number, row))
        if len(row) != width:
            # Only empty cells at a row's end may be left out; with spaces between cells, nothing says which is missing.
            if delimiter == " " or (delimiter and any(cell.strip() for cell in row[width:])):
                raise InputError(
                    f"Row {number} has {len(row)} cells but the header has {width}. Name every column, row names too; "
                    f"put quotes around any cell that holds {delimiter!r}; and write NA for a missing one."
                )
            row = [*row, *[""] * (width - len(row))]
        table.rows.append(row)
        table.numbers.append(number)
    if delimiter and len(by_length) > 1:
        _check_ragged(by_length[min(by_length)], by_length[max(by_length)], delimiter)
    return table


def _check_ragged(short: tuple[int, Sequence[str]], long: tuple[int, Sequence[str]], delimiter: str) -> None:
    """Rows of unequal length usually just lack empty cells at their ends, but a comma in a number looks the same."""
    lengths = f"Row {short[0]} has {len(short[1])} cells and row {long[0]} has {len(long[1])}"
    in_short, in_long = (_SPLIT_NUMBER.findall(",".join(row[1:])) for _, row in (short, long))
    if delimiter == "," and len(short[1]) > 1 and len(in_long) > len(in_short):
        raise InputError(
            f"{lengths}, so {in_long[-1]} may be one number. Put quotes around it, or fill the short rows."
        )
    logging.getLogger("simstudy").warning("%s; the cells that a row lacks are taken to be its last.", lengths)


def _texts(data: bytes, wanted: Sequence[str], encoding: str | None) -> Iterator[tuple[str, Rows]]:
    text = decode(data, encoding)
    if text.rstrip("\0")[:10_000].count("\0") > 10 or data.startswith((b"\xd0\xcf\x11\xe0", b"%PDF")):
        raise InputError("This is not a CSV, TSV or xlsx file; save it as one of those.")
    yield from ((delimiter, _split(text, delimiter)) for delimiter in _DELIMITERS)
    for page in _CODE_PAGES if encoding is None and not "".join(wanted).isascii() else ():
        text = decode(data.decode(page, errors="replace").encode())
        yield from ((delimiter, _split(text, delimiter)) for delimiter in _DELIMITERS)


def _split(text: str, delimiter: str) -> Rows:
    lines = io.StringIO(text.rstrip("\0"))
    reader = csv.reader(
        (line.strip().removeprefix("# ") for line in lines) if delimiter == " " else lines,
        delimiter=delimiter,
        skipinitialspace=True,
    )
    start = 1
    try:
        for row in reader:
            if reader.line_num > start and any(_holds_rows(cell, delimiter, len(row)) for cell in row):
                raise csv.Error
            yield start, row
            start = reader.line_num + 1
    except csv.Error:
        raise InputError(f"A quote opens in row {start} and runs over other rows; close it or remove it.") from None


def _holds_rows(cell: str, delimiter: str, width: int) -> bool:
    """Whether a cell of several lines has a whole row's delimiters and a digit, as it does after a stray quote."""
    return "\n" in cell and cell.count(delimiter) >= max(width - 1, 1) and bool(re.search(r"\n.*\d", cell))


def _sheets(data: bytes, sheet: str | None) -> Iterator[tuple[str, Rows]]:
    import openpyxl

    try:
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    except Exception:
        raise InputError("This is not an xlsx workbook that can be read; save it again, as xlsx or CSV.") from None
    names = [page.title for page in book.worksheets]
    for name in [choice("sheet", sheet, names)] if sheet else names:
        book[name].reset_dimensions()  # some programs record a wrong size, which would cut rows off
        yield "", enumerate(book[name].iter_rows(values_only=True), 1)
