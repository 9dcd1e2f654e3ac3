"""Compressed files, workbooks, Parquet and Stata; other formats; and the limit on size."""

import bz2
import datetime
import gzip
import io
import lzma
import re
import tarfile
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest

from simstudy.errors import InputError

FRAME = pd.DataFrame({"x": [1, 2, 3, 4], "y": [950, 1.234, -0.5, 2.125]})
CSV = FRAME.to_csv(index=False).encode()


def zipped(members):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, contents in members.items():
            archive.writestr(name, contents)
    return file.getvalue()


def tarred(contents):
    file = io.BytesIO()
    with tarfile.open(fileobj=file, mode="w:gz") as archive:
        entry = tarfile.TarInfo("data.csv")
        entry.size = len(contents)
        archive.addfile(entry, io.BytesIO(contents))
    return file.getvalue()


def saved(frame, how, **options):
    file = io.BytesIO()
    getattr(frame, f"to_{how}")(file, **options)
    return file.getvalue()


def workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def with_sheet_edited(edit):
    archive = zipfile.ZipFile(io.BytesIO(saved(FRAME, "excel", index=False)))
    return zipped({n: edit(archive.read(n)) if "sheet1" in n else archive.read(n) for n in archive.namelist()})


PACKERS = {
    "gzip": gzip.compress,
    "bz2": bz2.compress,
    "xz": lambda data: lzma.compress(data, preset=0),
    "zstd": lambda data: pa.compress(data, "zstd", asbytes=True),
    "zip": lambda data: zipped({"data.csv": data, "__MACOSX/._data.csv": b"\0\5\x16\7"}),
    "tar.gz": tarred,
}
WRITERS = {
    "xlsx": lambda frame: saved(frame, "excel", index=False),
    "parquet": lambda frame: saved(frame, "parquet"),
    "stata 114": lambda frame: saved(frame, "stata", write_index=False),
    "stata 118": lambda frame: saved(frame, "stata", write_index=False, version=118),
}
FORMATS = {name: pack(CSV) for name, pack in PACKERS.items()} | {name: write(FRAME) for name, write in WRITERS.items()}


@pytest.mark.parametrize("name", FORMATS)
def test_each_format_is_read_without_a_word(read, name):
    found = read(FORMATS[name])
    assert (found.x, found.y, found.said) == (list(FRAME.x), list(FRAME.y), "")


@pytest.mark.parametrize("name", FORMATS)
def test_a_file_that_is_cut_off(read, name):
    with pytest.raises(InputError, match="cut off"):
        read(FORMATS[name][: -max(12, len(FORMATS[name]) // 3)])


@pytest.mark.parametrize("name", [*PACKERS, "xlsx", "parquet"])
def test_the_limit_holds_after_unpacking(read, monkeypatch, name):
    frame = pd.DataFrame({"x": np.arange(100), "y": 1, "note": "a" * 2000})
    data = PACKERS[name](frame.to_csv().encode()) if name in PACKERS else WRITERS[name](frame)
    assert len(data) < 20_000
    assert len(read(data).x) == 100
    monkeypatch.setattr("simstudy.datafile.table.MAX_BYTES", 100_000)
    with pytest.raises(InputError, match="over the limit"):
        read(data)


def test_the_limit_counts_the_cells_that_short_rows_lack(read, monkeypatch):
    monkeypatch.setattr("simstudy.datafile.table.MAX_BYTES", 100_000)
    with pytest.raises(InputError, match="over the limit"):
        read("x,y" + "," * 1000 + "\n1,2" * 1000)


def test_an_archive_that_lost_some_bytes(read):
    with pytest.raises(InputError, match="damaged"):
        read(FORMATS["zip"][:40] + FORMATS["zip"][45:])


def test_archives_within_archives_have_an_end(read):
    data = CSV
    for _ in range(5):
        data = gzip.compress(data)
    with pytest.raises(InputError, match="unpack it first"):
        read(data)


def test_an_archive_of_several_files(read):
    data = zipped({"Metadata.csv": "name,note\na,b\n", "API.csv": CSV, "more.csv": "x,y\n7,8\n"})
    assert read(data).y == list(FRAME.y)
    assert "'API.csv'" in read(data).said
    assert read(data, sheet="more.csv").y == [8]
    with pytest.raises(InputError, match="Choose from: x, y"):
        read(data, y="z")


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (gzip.compress(b"X\n\0\0\0\3\0\4\2\2"), r"\.rds.*write\.csv"),
        (lzma.compress(b"RDX3\nX\n\0\0\0\3"), r"\.RData.*write\.csv"),
        (b"$FL2@(#) IBM SPSS STATISTICS", "SPSS.*CSV"),
        (b"HEADER RECORD*******LIBRARY HEADER RECORD!!!!!!!", "SAS.*CSV"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(100), r"\.xls\).*xlsx"),
        (zipped({"mimetype": "application/vnd.oasis.opendocument.spreadsheet"}), r"\.ods"),
        (saved(FRAME, "feather"), "Feather"),
        (FRAME.to_json(orient="records").encode(), "JSON"),
        (FRAME.to_html().encode(), "HTML"),
        (bytes(range(256)) + bytes(300) + b"a", "not a CSV"),
    ],
    ids=range(10),
)
def test_other_formats_are_named(read, data, message):
    with pytest.raises(InputError, match=message):
        read(data)


def test_a_sheet_that_is_cut_off(read):
    with pytest.raises(InputError, match="cut off"):
        read(with_sheet_edited(lambda xml: xml[: xml.index(b'<row r="4"') + 20]))


@pytest.mark.parametrize("stored", [b"NaN", b"-INF"])
def test_a_cell_that_holds_no_number(read, stored):
    found = read(with_sheet_edited(lambda xml: re.sub(rb"<v>1.234</v>", b"<v>" + stored + b"</v>", xml)))
    assert found.x == [1, 3, 4]
    assert "row 3" in found.said


def test_stored_numbers_keep_their_point_beside_text_with_commas(read):
    rows = [["Title"], [], ["x", "y"], ["s", "kg"], [1, 1.234], [2, "2,5"], [3, "#DIV/0!"], ["Total", 3.734]]
    found = read(workbook(About=[["nothing"]], Data=rows))
    assert (found.x, found.y) == ([1, 2], [1.234, 2.5])
    assert "'Data'" in found.said


def test_a_workbooks_other_text_shows_the_decimal_mark(read):
    assert read(workbook(S=[["x", "y", "z"], [1.5, "1.234", "2,5"], [2.5, "2.345", "3,5"]])).y == [1234, 2345]


@pytest.mark.parametrize("name", ["xlsx", "parquet", "stata 118"])
def test_stored_dates(read, name):
    days = pd.to_datetime(["2021-01-02 09:30", "2021-02-01 00:00"])
    assert read(WRITERS[name](pd.DataFrame({"x": days, "y": [1, 2]}))).x == list(days)


def test_other_stored_times(read):
    durations = pd.to_timedelta(["00:02:30.5", "36:00:00"])
    assert read(workbook(S=[["x", "y"], *([d.to_pytimedelta(), 1] for d in durations)])).x == list(durations)
    assert read(workbook(S=[["x", "y"], [datetime.time(2, 30), 1]])).x == [pd.Timedelta("2.5h")]
    zoned = pd.date_range("2021-03-28", periods=2, tz="Europe/Berlin")
    months = pd.period_range("2019-01", periods=2, freq="M")
    for stored, expected in ((durations, durations), (zoned, zoned), (months, months.to_timestamp())):
        assert read(saved(pd.DataFrame({"y": [True, False]}, stored.rename("x")), "parquet")).x == list(expected)


def test_statas_labels_name_groups_and_its_codes_are_values(read):
    labels = {"y": {0: "alive", 1: "dead"}, "sex": {1: "male", 2: "female"}}
    frame = pd.DataFrame({"x": [1, 2, 3], "y": [0, 1, 1], "sex": [2, 1, 2]})
    found = read(saved(frame, "stata", value_labels=labels), by="sex")
    assert (found.y, list(found.groups)) == ([0, 1, 1], ["female", "male", "female"])
