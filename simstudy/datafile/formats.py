"""Turns a file's bytes into a table.

The first bytes identify the format, whatever the file is called. This module unpacks archives and reads xlsx,
Parquet and Stata files. It passes text files on to `text_files`.
"""

import bz2
import datetime
import gzip
import io
import logging
import lzma
import re
import tarfile
import warnings
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from itertools import chain, islice
from pathlib import PurePosixPath
from typing import IO, TYPE_CHECKING, cast

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from simstudy.datafile.table import (
    BYTES_PER_CELL,
    MAX_HEADER_ROW,
    NoSuchColumn,
    Row,
    TextTable,
    TooLarge,
    WantedColumns,
    check_size,
    find_columns,
    find_header,
    names_in,
    read_within_limit,
    table_from_rows,
    with_title,
)
from simstudy.datafile.text_files import read_text
from simstudy.errors import InputError, choice

if TYPE_CHECKING:
    from openpyxl.worksheet.worksheet import Worksheet

log = logging.getLogger("simstudy")
_MAX_NESTING = 3
_MAX_MEMBERS = 100
# The keys of these tables are patterns for a file's first bytes.
_COMPRESSED: dict[bytes, Callable[[IO[bytes]], object]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9](1AY&SY|\x17rE8P)": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
    rb"\x28\xb5\x2f\xfd": partial(pa.CompressedInputStream, compression="zstd"),
}
_STATA = rb"<stata_dta>|[\x69-\x73][\x01\x02]\x01[\x00-\x1f]"
_SAVE_AS = "save it as xlsx or CSV"
_NOT_READ = {
    rb"[XB]\n\0\0\0[\2\3]|A\n[23]\n\d+\n": (
        "an R data file (.rds)",
        'in R, export it with write.csv(readRDS("FILE"), "data.csv")',
    ),
    rb"RD[XAB][23]\n": ("an R workspace (.RData)", 'in R, load it and export with write.csv(NAME, "data.csv")'),
    rb"\$FL[23]@": ("an SPSS file (.sav)", "export it as CSV, with File > Export in SPSS or haven::read_sav in R"),
    rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}": ("a SAS file", "export it as CSV, with PROC EXPORT"),
    rb"\xd0\xcf\x11\xe0": ("an old Excel workbook (.xls), or one with a password", f"{_SAVE_AS}, with no password"),
    rb"PK\x03\x04.{26}mimetype": ("an OpenDocument file (.ods)", _SAVE_AS),
    rb"%PDF": ("a PDF document", "copy its table into a spreadsheet, and save that as CSV"),
    rb"\x89HDF|CDF[\1\2\5]": ("an HDF5 or NetCDF file", "export it as CSV, with xarray's to_dataframe().to_csv"),
    rb"MATLAB \d\.\d MAT": ("a MATLAB file (.mat)", "export it as CSV, with writetable"),
    rb"SQLite format 3": ("an SQLite database", "export a table with sqlite3 -header -csv"),
    rb"ARROW1|FEA1": ("a Feather file", "export it as Parquet or CSV, with pandas.read_feather"),
    rb"\x93NUMPY|\x80[\2-\5]": ("a NumPy or pickle file", "export it as CSV from Python"),
    rb"7z\xbc\xaf|Rar!\x1a": ("a 7z or RAR archive", "unpack it first"),
    rb"\x89PNG|\xff\xd8\xff": ("an image", "pass the table as CSV or xlsx"),
    rb'(\xef\xbb\xbf)?\s*(\[\s*[\[{]|\{\s*")': ("JSON", "export it as CSV, with pandas.read_json(...).to_csv"),
    rb"(?i)(\xef\xbb\xbf)?\s*<(\?xml|!doctype|html|table)": ("HTML or XML", f"open it in a spreadsheet and {_SAVE_AS}"),
}


def read_table(data: bytes, wanted: WantedColumns, encoding: str | None = None, sheet: str | None = None) -> TextTable:
    """Read the table that has the wanted columns. `sheet` names a workbook's sheet, or a file in an archive."""
    return _read(data, wanted, encoding, sheet, _MAX_NESTING).without_empty_rows()


def _read(data: bytes, wanted: WantedColumns, encoding: str | None, sheet: str | None, layers: int) -> TextTable:
    """Identify the format and read it. `layers` is the number of nested archives that may still be opened."""

    def inside(contents: Callable[[], bytes], sheet: str | None) -> TextTable:
        if not layers:
            raise InputError("The file is an archive within archives; unpack it first.")
        return _read(contents(), wanted, encoding, sheet, layers - 1)

    for mark, (what, remedy) in _NOT_READ.items():
        if re.match(mark, data[:200], re.DOTALL):
            raise InputError(f"This is {what}, which cannot be read here; {remedy}.")
    for mark, unpack in _COMPRESSED.items():
        if re.match(mark, data):
            return inside(partial(_decompress, unpack, io.BytesIO(data)), sheet)
    if data.startswith(b"PK\x03\x04") or data[257:263] in (b"ustar\0", b"ustar "):
        members = _members(data)
        if "[Content_Types].xml" in members:
            sheets = _sheet_readers({name: contents() for name, contents in members.items()}, wanted)
            return _read_first_match("sheet", sheets, sheet)
        if len(members) > _MAX_MEMBERS and not sheet:
            raise InputError(f"The archive holds {len(members)} files; name one with --sheet.")
        names_member = sheet in members or len(members) > 1
        files = {name: partial(inside, read, None if names_member else sheet) for name, read in members.items()}
        return _read_first_match("file", files, sheet if names_member else None)
    if sheet:
        log.warning("Ignored --sheet: this file has no sheets.")
    if data.startswith(b"PAR1"):
        return _read_parquet(data, wanted)
    if re.match(_STATA, data):
        return _read_stata(data, wanted)
    return read_text(data, wanted, encoding)


@contextmanager
def _refusing_damaged_archive() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (
        OSError,
        EOFError,
        ValueError,
        RuntimeError,
        zlib.error,
        lzma.LZMAError,
        zipfile.BadZipFile,
        tarfile.TarError,
    ):
        raise InputError(
            "This is not an xlsx workbook or a compressed file that can be read: it is cut off, damaged or has a "
            "password. Download or save it again."
        ) from None


def _decompress(unpack: Callable[..., object], source: object) -> bytes:
    with _refusing_damaged_archive():
        return read_within_limit(cast(IO[bytes], unpack(source)))


def _members(data: bytes) -> dict[str, Callable[[], bytes]]:
    """Return a reader for each file in a zip or tar archive, except the hidden files that macOS adds."""
    with _refusing_damaged_archive():
        if data.startswith(b"PK"):
            zipped = zipfile.ZipFile(io.BytesIO(data))
            check_size(sum(entry.file_size for entry in zipped.infolist()))
            found = {e.filename: partial(_decompress, zipped.open, e) for e in zipped.infolist() if not e.is_dir()}
        else:
            tar = tarfile.TarFile(fileobj=io.BytesIO(data))
            check_size(sum(entry.size for entry in tar))
            found = {entry.name: partial(_decompress, tar.extractfile, entry) for entry in tar if entry.isfile()}
    return {name: read for name, read in found.items() if not PurePosixPath(name).name.startswith(("._", ".DS_"))}


def _read_first_match(what: str, readers: Mapping[str, Callable[[], TextTable]], chosen: str | None) -> TextTable:
    """Read the chosen sheet or file, or else the first one that has the wanted columns."""
    if chosen:
        return readers[choice(what, chosen, readers)]()
    failures: list[InputError] = []
    for name, read in readers.items():
        try:
            table = read()
        except TooLarge:
            raise
        except InputError as failure:
            failures.append(failure)
            continue
        if len(readers) > 1:
            log.info(
                "Read the %s %r, the first of %s with the columns; --sheet names another.", what, name, len(readers)
            )
        if failures and (damaged := [str(f) for f in failures if not isinstance(f, NoSuchColumn)]):
            log.warning("An earlier %s could not be read. %s", what, damaged[0])
        return table
    if not failures:
        raise InputError(f"The file is empty: it holds no {what}.")
    raise max(failures, key=_closeness)


def _closeness(failure: InputError) -> tuple[float, int]:
    """Rank failures by how much they tell the user.

    A header with some of the wanted names ranks first, then a fault in reading, and then any other header.
    """
    return failure.closeness if isinstance(failure, NoSuchColumn) else (0.5, 0)


# --- Excel workbooks ---


# Some libraries write these where a number belongs, and openpyxl stops at them.
_NOT_A_NUMBER = re.compile(rb"<((?:\w+:)?v)>\s*[-+]?(?i:nan|inf|infinity)\s*</\1>")


def _sheet_readers(members: dict[str, bytes], wanted: WantedColumns) -> dict[str, Callable[[], TextTable]]:
    """Return a reader for each sheet, given the files in the workbook's archive."""
    import openpyxl

    if "xl/workbook.bin" in members:
        raise InputError("This is a binary Excel workbook (.xlsb), which cannot be read here; save it as xlsx or CSV.")
    mended = io.BytesIO()
    with zipfile.ZipFile(mended, "w") as archive:
        for name, contents in members.items():
            archive.writestr(name, _NOT_A_NUMBER.sub(b"", contents) if name.endswith(".xml") else contents)
    with _refusing_damaged_workbook("This is not an xlsx workbook that can be read"):
        book = openpyxl.load_workbook(mended, read_only=True, data_only=True)
        return {sheet.title: partial(_read_sheet, sheet, wanted) for sheet in book.worksheets}


@contextmanager
def _refusing_damaged_workbook(fault: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (InputError, MemoryError):
        raise
    except Exception:  # openpyxl raises whatever its parsers do
        raise InputError(f"{fault}; open it in a spreadsheet and save it again, as xlsx or CSV.") from None


def _read_sheet(sheet: "Worksheet", wanted: WantedColumns) -> TextTable:
    typed: dict[int, list[int]] = defaultdict(list)
    with _refusing_damaged_workbook(f"The sheet {sheet.title!r} is cut off or damaged"):
        rows = _sheet_rows(sheet, typed)
        top = list(islice(rows, MAX_HEADER_ROW))
        number, names = find_header(top, wanted)
        table = table_from_rows(names, chain(top[number:], rows))
    table = replace(table, typed={j: np.array(numbers) for j, numbers in typed.items()})
    title = top[: number - 1] if any(names) else top[:number]
    return with_title(table, (" ".join(cells) for _, cells in title))


def _sheet_rows(sheet: "Worksheet", typed: dict[int, list[int]]) -> Iterator[Row]:
    """Yield each row as text, and record in `typed` the rows in which each column holds a number."""
    sheet.reset_dimensions()  # some programs record a wrong size, which would cut rows off
    size = 0
    for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
        cells = [_cell_text(value) for value in values]
        size += 1 + len(cells) + sum(map(len, cells))
        check_size(size)
        for j, value in enumerate(values):
            if type(value) in (int, float):
                typed[j].append(number)
        yield number, cells


def _cell_text(value: object) -> str:
    if isinstance(value, datetime.timedelta):
        return _duration_text(value.total_seconds())
    return "" if value is None else str(value)


def _duration_text(seconds: float) -> str:
    """Write a duration as hours, minutes and seconds."""
    minutes, rest = divmod(round(abs(seconds), 6), 60)
    sign = "-" if seconds < 0 else ""
    return f"{sign}{minutes // 60:.0f}:{minutes % 60:02.0f}:{rest:09.6f}"


# --- Parquet and Stata files ---


def _read_parquet(data: bytes, wanted: WantedColumns) -> TextTable:
    import pyarrow.parquet as pq

    try:
        metadata = pq.read_metadata(pa.BufferReader(data))
        schema = metadata.schema.to_arrow_schema()
        _require_columns(schema.names, wanted)
        check_size(sum(metadata.row_group(i).total_byte_size for i in range(metadata.num_row_groups)))
        check_size(BYTES_PER_CELL * metadata.num_rows * len(schema))
        flat = [field.name for field in schema if not pa.types.is_nested(field.type)]
        # Repeated text stays in its dictionary until its full size is known.
        frame = pq.ParquetFile(pa.BufferReader(data), read_dictionary=flat).read(flat, use_threads=False)
    except (pa.ArrowException, OSError):
        raise InputError("This Parquet file is cut off or damaged; download or write it again.") from None
    check_size(sum(_full_size(chunk) for column in frame.columns for chunk in column.chunks))
    return _as_table(frame, wanted)


def _full_size(values: pa.Array) -> int:
    """Return the number of bytes that the values take once repeated texts are written out."""
    if pa.types.is_dictionary(values.type):
        with suppress(pa.ArrowNotImplementedError):
            return pc.sum(pc.binary_length(values.dictionary).take(values.indices)).as_py() or 0
    return values.nbytes


def _read_stata(data: bytes, wanted: WantedColumns) -> TextTable:
    """Read a Stata file. The columns to be fitted keep their numeric codes, and the others get their labels."""
    try:
        with warnings.catch_warnings(action="ignore"):
            frame = pd.read_stata(io.BytesIO(data), convert_categoricals=False)
            as_codes = _positions_of([name for name in wanted.values if find_columns(name, list(frame))], list(frame))
            labelled = [name for j, name in enumerate(frame) if j not in as_codes]
            with suppress(ValueError):  # labels that repeat cannot stand for their codes
                frame = frame.assign(**pd.read_stata(io.BytesIO(data), columns=labelled))
    except MemoryError:
        raise
    except Exception:  # pandas raises whatever its parser does
        raise InputError("This Stata file is cut off or damaged; save it again, or use export delimited.") from None
    _require_columns(list(frame), wanted)
    for name in frame.select_dtypes(exclude=["number", "datetime"]):
        frame[name] = frame[name].astype(object).map(str, na_action="ignore")
        check_size(sum(map(len, frame[name].dropna())))
    return _as_table(pa.Table.from_pandas(frame, preserve_index=False), wanted)


def _require_columns(header: list[str], wanted: WantedColumns) -> None:
    if not wanted.is_header(header):
        raise NoSuchColumn(wanted.values, header)


def _positions_of(requests: list[str], header: list[str]) -> set[int]:
    return {j for request in requests for name in names_in(request, header) for j in find_columns(name, header)}


def _as_table(frame: pa.Table, wanted: WantedColumns) -> TextTable:
    """Convert typed columns to text.

    A column of floats that was not asked for cannot hold labels, so it is left blank to save time.
    """
    asked = _positions_of([*wanted.values, *wanted.labels], frame.column_names)
    rows = 1 + np.arange(len(frame))
    blank = pa.repeat("", len(frame))
    columns = []
    typed = {}
    for j, values in enumerate(frame.columns):
        unneeded = pa.types.is_floating(values.type) and j not in asked and not (wanted.wide or wanted.header_test)
        columns.append(blank if unneeded else _column_text(values) or blank)
        if pa.types.is_floating(values.type) or pa.types.is_integer(values.type) or pa.types.is_decimal(values.type):
            typed[j] = rows
    return TextTable(frame.column_names, columns, rows, typed=typed)


def _column_text(values: pa.ChunkedArray) -> pa.Array | None:
    """Write a column as text, or return None if its type has no text form."""
    if isinstance(values.type, pa.BaseExtensionType) and values.type.extension_name == "pandas.period":
        values = pa.chunked_array([pd.Series(values.to_pandas()).dt.to_timestamp()])
    if pa.types.is_duration(values.type):
        seconds = pd.Series(values.to_pandas()).dt.total_seconds()
        values = pa.chunked_array(
            [pa.array(seconds.map(_duration_text, na_action="ignore"), pa.string(), from_pandas=True)]
        )
    try:
        return pc.utf8_trim_whitespace(values.cast(pa.string()).fill_null("").combine_chunks())
    except pa.ArrowException:
        return None
