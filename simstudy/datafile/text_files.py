"""Reads text files whose columns are delimited or aligned.

Each encoding and delimiter is tried until a header has the wanted names. Arrow then splits the rows if they all
have the same length. Otherwise the slower csv module does.
"""

import csv
import io
import logging
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice, pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from simstudy.datafile.cells import SPREADSHEET_ERROR
from simstudy.datafile.rows import SPLIT_NUMBER
from simstudy.datafile.table import (
    BYTES_PER_CELL,
    MAX_HEADER_ROW,
    NoSuchColumn,
    Row,
    TextTable,
    WantedColumns,
    check_size,
    find_header,
    list_rows,
    table_from_rows,
    with_title,
)
from simstudy.datafile.times import looks_like_time
from simstudy.errors import InputError
from simstudy.files import decode

log = logging.getLogger("simstudy")
_GAP = "  "  # This separates aligned columns whose names may hold a space.
_SPACE = " "
_DELIMITERS = (",", ";", "\t", "|", _GAP, _SPACE)
_WITHOUT_HEADER = (";", "\t", "|", ",", _SPACE)  # The comma comes late, since it may be inside a number.
# These encodings are tried after cp1252, but only if a wanted name is not ASCII and has not been found.
_CODE_PAGES = "utf-8 cp1250 cp1251 cp850 mac_roman cp1253 cp1254 cp1257 cp932 gbk cp949 big5"
_COMMENT = re.compile(rf"^[ \t]*(?!{SPREADSHEET_ERROR}(?:[,;|\s]|$))(?:#|//|% ).*", re.MULTILINE)


def read_text(data: bytes, wanted: WantedColumns, encoding: str | None = None) -> TextTable:
    """Read the table under the first header that has the wanted columns."""
    failures = []
    for page, text in _decodings(data, wanted, encoding):
        lines = _first_lines(text, MAX_HEADER_ROW + 20)
        for delimiter in _WITHOUT_HEADER if wanted.by_place else _DELIMITERS:
            try:
                header = _header(lines, delimiter, wanted)
            except NoSuchColumn as failure:
                if delimiter == _SPACE and not failure.closeness[0]:  # any sentence has many words
                    failure.closeness = 0, min(failure.closeness[1], 1)
                failures.append(failure)
                continue
            if page:
                log.info("Read the text as %s; --encoding names another.", page)
            return _table_below(header, text, lines, delimiter)
    raise max(failures, key=lambda failure: failure.closeness)


def _decodings(data: bytes, wanted: WantedColumns, encoding: str | None) -> Iterator[tuple[str | None, bytes]]:
    """Yield the text in each encoding that is worth trying, converted to UTF-8 with plain line ends.

    Each text comes with the name of its encoding if that is a guess, and with None otherwise.
    """
    if not encoding and data.isascii() and not any(byte in data for byte in b"\0\r\x1a"):
        yield None, data
        return
    text = decode(data, encoding).rstrip("\0").replace("\ufeff", "")  # joined files have byte-order marks inside
    if text[:10_000].count("\0") > 10:
        raise InputError("This is not a CSV, TSV, xlsx, Parquet or Stata file; export it as one of those.")
    guessed = not (encoding or text.isascii() or b"\0" in data[:200] or _is_utf8(data))
    yield "cp1252" if guessed else None, text.encode(errors="replace")
    if not encoding and not "".join(wanted.values).isascii():
        for page in _CODE_PAGES.split():
            yield page, decode(data.decode(page, errors="replace").encode()).encode()


def _is_utf8(data: bytes) -> bool:
    try:
        data.decode()
    except UnicodeError:
        return False
    return True


def _first_lines(text: bytes, count: int) -> list[str]:
    return [line.decode() for line in islice(io.BytesIO(text), count)]


def _header(lines: list[str], delimiter: str, wanted: WantedColumns) -> Row:
    """Return the number of the header's last line, and its names. The rows below must use the same delimiter."""
    top = lines[:MAX_HEADER_ROW]
    # The header may be written as a comment, unless the mark belongs to a name such as "% cover".
    has_percent_name = any(name.startswith("%") for name in (*wanted.values, *wanted.labels))
    if not (wanted.by_place or wanted.header_test or has_percent_name):
        top = list(map(_uncommented, top))
    number, names = find_header(_header_candidates(top, delimiter), wanted)
    below = [line for line in lines[number : number + 20] if re.search(r"\d", line)]
    if delimiter == _GAP:
        agrees = 2 * sum(len(_aligned_cells(line, len(names))) == len(names) for line in below) > len(below)
    else:
        agrees = delimiter == _SPACE or len(wanted.values) == 1 or not below or delimiter in "".join(below)
    if not agrees:
        raise NoSuchColumn(wanted.values, names if delimiter != _GAP else [])
    return number, names


def _uncommented(line: str) -> str:
    """Replace a leading comment mark with spaces, since a header may be written as a comment."""
    return re.sub(r"^(?:#+|%(?= ))", lambda marks: " " * len(marks[0]), line)


def _header_candidates(lines: list[str], delimiter: str) -> Iterator[Row]:
    """Split each line as if it began a row, so that a stray quote in a title cannot hide the header."""
    for i, line in enumerate(lines):
        if delimiter in (_GAP, _SPACE):
            yield i + 1, _split_at_gaps(line) if delimiter == _GAP else _split_words(line)
            continue
        reader = csv.reader(lines[i : i + 10], delimiter=delimiter, skipinitialspace=True)
        with suppress(csv.Error):
            cells = next(reader)
            yield i + reader.line_num, cells


def _table_below(header: Row, text: bytes, lines: list[str], delimiter: str) -> TextTable:
    """Split the text under the header into a table."""
    number, names = header
    body, comments = _without_comments(text[len("".join(lines[:number]).encode()) :], number + 1)
    if delimiter == _GAP:
        delimiter = _SPACE
    elif delimiter == "," and len(names) == 1:  # a lone column may hold decimal commas
        delimiter = "\t"
    check_size(BYTES_PER_CELL * len(names) * body.count(b"\n"), "The table, with its empty cells,")
    first_lines = _first_lines(body, 50)
    if _has_row_names(names, _first_rows(first_lines, delimiter, len(names)), first_lines, delimiter):
        log.info("The header is one name short, so the first column is taken for row names, as R writes them.")
        names = ["", *names]
    header_line = _uncommented(lines[number - 1]) if number else ""
    table = split_evenly(names, body, number + 1, delimiter)
    table = table or split_carefully(names, body, number + 1, delimiter, header_line)
    header_lines = 1 + "".join(names).count("\n") if any(names) else 0
    title = lines[: number - header_lines]
    return with_title(replace(table, remarks=comments), map(str.rstrip, title))


def _first_rows(lines: list[str], delimiter: str, width: int) -> Iterator[Row]:
    with suppress(InputError):  # these lines may end within quotes
        yield from _split(lines, 1, delimiter, width)


def _without_comments(body: bytes, first_row: int) -> tuple[bytes, list[str]]:
    """Return the text with its comment lines emptied, and those lines.

    If every line looks like a comment, the marks belong to the data, and nothing is removed.
    """
    marked = b"#" in body or b"%" in body or (b"/" in body and b"\n//" in body)
    if not marked or not _COMMENT.search(text := body.decode()):
        return body, []
    lines = text.split("\n")
    comments = {first_row + i: line for i, line in enumerate(lines) if _COMMENT.match(line)}
    if len(comments) == sum(bool(line.strip()) for line in lines):
        return body, []
    log.info("Skipped the comments: %s.", list_rows(list(comments)))
    return _COMMENT.sub("", text).encode(), list(comments.values())


def split_evenly(names: list[str], body: bytes, first_row: int, delimiter: str) -> TextTable | None:
    """Split the text quickly with Arrow. Return None unless each line is one row as long as the header."""
    quoted = b'"' in body
    if quoted and delimiter == _SPACE:
        return None
    keys = [str(j) for j in range(len(names))]
    try:
        cells = pyarrow.csv.read_csv(
            pa.BufferReader(body),
            pyarrow.csv.ReadOptions(column_names=keys, use_threads=False),
            pyarrow.csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False, newlines_in_values=quoted),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(keys, pa.string()), check_utf8=False),
        )
    except pa.ArrowInvalid:
        return None
    columns = [column.combine_chunks() for column in cells.columns]
    if quoted and len(cells) != body.count(b"\n", 0, -1) + 1:  # a quoted cell runs over several lines
        return None
    if delimiter == _SPACE and (b"\t" in body or any(pc.any(pc.equal(column, "")).as_py() for column in columns)):
        return None
    if quoted or not body.isascii() or any(space in body for space in b" \t\f\v"):
        columns = [pc.utf8_trim_whitespace(column) for column in columns]
    if quoted and any(pc.any(pc.starts_with(column, '"')).as_py() for column in columns):  # a quote after a space
        return None
    return TextTable(names, columns, first_row + np.arange(len(cells)), delimiter)


def split_carefully(names: list[str], body: bytes, first_row: int, delimiter: str, header_line: str = "") -> TextTable:
    """Split the text row by row, which is slower but allows rows of any length."""
    lines = map(bytes.decode, io.BytesIO(body))
    return table_from_rows(names, _split(lines, first_row, delimiter, len(names), header_line), delimiter)


def _split(lines: Iterable[str], first_row: int, delimiter: str, width: int, header_line: str = "") -> Iterator[Row]:
    if delimiter == _SPACE:
        yield from ((number, _aligned_cells(line, width, header_line)) for number, line in enumerate(lines, first_row))
        return
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    lines_read = 0
    try:
        for cells in reader:
            if reader.line_num > lines_read + 1 and any(_holds_rows(cell, delimiter, width) for cell in cells):
                raise csv.Error
            yield first_row + lines_read, cells
            lines_read = reader.line_num
    except csv.Error:
        row = first_row + lines_read
        raise InputError(f"A quote opens in row {row} and runs over other rows; close it or remove it.") from None


def _holds_rows(cell: str, delimiter: str, width: int) -> bool:
    """Return True if a cell of several lines seems to have swallowed rows of data, as after a stray quote."""
    later = cell.partition("\n")[2]
    has_number = re.search(
        rf"(?m)(?:^|{re.escape(delimiter)}) *-?\d[^ \n]*(?: \d\S*)?(?:$|{re.escape(delimiter)})", later
    )
    return bool(has_number) and cell.count(delimiter) >= width - 1


def _has_row_names(header: list[str], first_rows: Iterable[Row], first_lines: list[str], delimiter: str) -> bool:
    """Return True if each row starts with a name or a serial number for which the header has no cell."""
    rows = [cells for _, cells in first_rows if len(cells) > 1][:20]
    longer = [cells for cells in rows if len(cells) == len(header) + 1]
    if len(longer) < max(len(rows) - 2, 2) or any(len(cells) == len(header) for cells in rows[1:]):
        return False
    labels = [cells[0].strip() for cells in longer]
    if len(set(labels)) < len(labels) or not all(any(cells[j].strip() for cells in longer) for j in (1, -1)):
        return False
    if any(map(looks_like_time, labels)):
        return False
    if first_lines[0].startswith('"'):
        return all(label.isdecimal() or label[:1].isalpha() for label in labels)
    # Between commas, the extra cell may be the decimals or the thousands of a number.
    joined = [",".join(cells[1:]) for cells in longer]
    if delimiter == "," and (not any("." in text for text in joined) or all(map(SPLIT_NUMBER.search, joined))):
        return False
    if all(label.isdecimal() for label in labels):
        return int(labels[0]) <= 1 and all(int(a) < int(b) for a, b in pairwise(labels))
    return all(label[:1].isalpha() for label in labels)


# --- Columns that are aligned with spaces ---


_WORD = re.compile(r'"(?:[^"\\]|\\.|"")*"(?!\S)|\S+')
_TIME_WITH_SPACES = r"(?:\d+[-/.]\w+[-/.]\d+ +)?\d+:\d\d\S*(?: [AP]M\b)?(?: (?:[A-Z]{1,3}T|UTC|[+-]\d\d:?\d\d)(?!\S))?"
_WORD_OR_TIME = re.compile(f"{_TIME_WITH_SPACES}|{_WORD.pattern}")


def _split_words(line: str) -> list[str]:
    return _unquoted(_WORD.findall(line))


def _split_at_gaps(line: str) -> list[str]:
    return _unquoted(re.split(r"\s{2,}|\t", line.strip()))


def _aligned_cells(line: str, width: int, header: str = "") -> list[str]:
    """Split a row into `width` cells if possible.

    Usually each word is a cell. If there are too many words, a date is joined with its time, or the row is split
    only at wide gaps. If there are too few, some cells may be blank.
    """
    found = _split_words(line)
    if len(found) == width:
        return found
    if len(found) < width:
        return _cells_under_names(line, header, width) or found
    joined = _unquoted(_WORD_OR_TIME.findall(line))
    spaced = _split_at_gaps(line)
    return spaced if len(joined) != width and len(spaced) == width else joined


def _cells_under_names(line: str, header: str, width: int) -> list[str] | None:
    """Place each word under the header's name above it. Return None unless each word has a name of its own."""
    names = [name.span() for name in _WORD.finditer(header)]
    if len(names) != width or "  " not in header.strip() or "  " not in line or "\t" in header + line:
        return None
    row = [""] * width
    for word in _WORD.finditer(line):
        above = [j for j, (start, end) in enumerate(names) if word.start() < end and start < word.end()]
        if len(above) != 1 or row[above[0]]:
            return None
        row[above[0]] = word[0]
    return _unquoted(row)


def _unquoted(texts: list[str]) -> list[str]:
    return [text[1:-1] if len(text) > 1 and text[0] == text[-1] == '"' else text for text in texts]
