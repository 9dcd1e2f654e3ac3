"""Where the data are in a file of text, and which rows are not data."""

import cProfile
import pstats

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from simstudy.datafile.columns import ColumnRequest, read_columns
from simstudy.datafile.text_files import split_carefully, split_evenly
from simstudy.datafile.values import Conventions
from simstudy.errors import InputError

X, Y = [1, 2, 3, 4], [2.5, 3.5, 1.5, 4.5]
BODY = "1,2.5\n2,3.5\n3,1.5\n4,4.5\n"
CLEAN = "x,y\n" + BODY
LABELLED = "site,x,y\nA,1,2.5\nB,2,3.5\nC,3,1.5\nD,4,4.5\n"

LAYOUTS = {
    "units": ("x,y\ns,°C\n" + BODY, "row 2"),
    "two rows of units": ('"TOA5","CR1000"\n"x","y"\n"1/s","m2"\n"","Avg"\n' + BODY, "row 3, 4"),
    "field formats": ("# USGS\nx\ty\n5n\t14n\n" + BODY.replace(",", "\t"), "row 3"),
    "a title that has the names": ("x against y\n\ny x z\n2.5 1 0\n3.5 2 0\n1.5 3 0\n4.5 4 0\n", "row 1"),
    "a title with a quote": ('"Pipes of 3 inches\n' + CLEAN, "row 1"),
    "a long preamble": ("# remark, with 1 number\n" * 200 + CLEAN, "row 200"),
    "a header in a comment": ("#x  y\n#s  m\n" + BODY.replace(",", "  "), "row 2"),
    "comments": (CLEAN.replace("2,3.5", '# restarted, "again\n#9,9\n2,3.5'), "row 3, 4"),
    "joined files": ("x,y\ns,m\n1,2.5\n2,3.5\n\ufeffx,y\ns,m\n3,1.5\n4,4.5\n", "row 5, 6"),
    "write.table": ('"x" "y"\n"1" 1 2.5\n"2" 2 3.5\n"3" 3 1.5\n"4" 4 4.5\n', "row names"),
    "write.table with names": ("x\ty\nFiat 128\t1\t2.5\nVolvo\t2\t3.5\nFord\t3\t1.5\nSaab\t4\t4.5\n", "row names"),
    "write.table with commas": ('"x","y"\n"7",1,2.5\n"2",2,3.5\n"9",3,1.5\n"4",4,4.5\n', "row names"),
    "a printed frame": (pd.DataFrame({"x": X, "y": Y}).to_string() + "\n\n[4 rows x 2 columns]", "row names"),
    "Markdown": (
        "Here:\n```\n| **x** | y |\n|--:|:--|\n| 1 | 2.5 |\n| 2 | 3.5 |\n| 3 | 1.5 |\n| 4 | 4.5 |\n```\nThat is all.\n",
        "row 9, 10",
    ),
    "psql": (" x | y\n---+----\n" + BODY.replace(",", " | ") + "(4 rows)\n", "row 7"),
    "a total": (CLEAN + "Total,12\n", "'Total, 12': row 6"),
    "a subtotal": (CLEAN.replace("3,1.5", "1st half total,6\n3,1.5"), "row 4"),
    "statistics": (CLEAN + "Mittelwert:,3\nStd. Dev.,1.3\nMax,4.5\n", "row 6, 7, 8"),
    "a total with an x": (LABELLED + "Grand Total,10,12\n", "row 6"),
    "an average with an x": (LABELLED + "Average,2.5,3\nMax,4,4.5\n", "row 6, 7"),
    "averages of runs": (LABELLED.replace("C,", "Average,1.5,3.0\nC,") + "Average,3.5,3.0\n", "row 4, 7"),
    "a unit that is a number": ("x,y\nyear,1000\n" + BODY, "row 2"),
    "a tibble": ("# A tibble\n  x y\n  <int> <dbl>\n1 1 2.5\n2 2 3.5\n3 3 1.5\n4 4 4.5\n", "row names"),
    "names in a comment too": ("# from z, x, y\n" + CLEAN.replace(",", "\t"), "row 1"),
    "an early second header": ("z,x,y\na,1,2.5\nz,x,y\nb,2,3.5\nc,3,1.5\nd,4,4.5\n", "row 3"),
    "a total first": (LABELLED.replace("A,", "Insgesamt,10,12\nA,"), "row 2"),
    "a total beside numbers": ("id,x,y\n1,1,2.5\n2,2,3.5\nMean,1.5,3\n3,3,1.5\n4,4,4.5\n", "row 4"),
    "a source": (CLEAN + "Source: ONS, 2021\n", "row 6"),
    "a source beside x": (LABELLED + "Source: Tables, 3, 4\n", "row 6"),
    "a long footnote": (
        CLEAN + '____\n"Figures are rounded,\nas of 2020, to tenths."\n© Destatis, Wiesbaden, 2021\n',
        "row 6",
    ),
    "a block of settings": (CLEAN + "\nSerial number,1234\nBattery,3.1\n", "row 7, 8"),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_what_is_not_data_is_left_out_and_said(read, name):
    text, said = LAYOUTS[name]
    found = read(text)
    assert (found.x, found.y) == (X, Y)
    assert said in found.said
    assert "Dropped" not in found.said


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        CLEAN.replace(",", " "),
        CLEAN.replace("\n", ",\n"),
        '"","x","y"\n"1",1,2.5\n"2",2,3.5\n"3",3,1.5\n"4",4,4.5\n',
        "grade,x,y\nPoor,1,2.5\nAverage,2,3.5\nGood,3,1.5\nAverage,4,4.5\n",
        LABELLED.replace("D,", "Max,"),
        "x,y,code\n1,2.5,7\n2,3.5,N\n3,1.5,8\n4,4.5,9\n",
        LABELLED.replace("D,", "Total Recall,"),
        "colour,x,y\n#f00,1,2.5\n#0f0,2,3.5\n#00f,3,1.5\n#000,4,4.5\n",
        LABELLED.replace("B,", "#N/A,"),
        LABELLED.replace("B,", '"two\nlines, 2 of them",'),
        "site name   x    y\nNew York    1  2.5\nRome        2  3.5\nLa Paz      3  1.5\nOslo        4  4.5\n",
    ],
    ids=range(12),
)
def test_ordinary_files_draw_no_remark(read, text):
    found = read(text)
    assert (found.x, found.y, found.said) == (X, Y, "")


@pytest.mark.parametrize(
    ("text", "x", "y"),
    [
        ("x y\n2021-03-15 09:30:00 1\n2021-03-15 21:45:00 2\n", "x", "y"),
        ("Date Time            Temp (C)\n03/15/2021 9:30 AM   1\n03/15/2021 9:45 PM   2\n", "Date Time", "Temp (C)"),
        ("Wind speed  x  y\n7  2021-03-15 09:30  1\n8  2021-03-15 21:45  2\n", "x", "y"),
        ("Date,Time,y\n15.03.2021,09:30,1\n15.03.2021,21:45,2\n", "date+time", "y"),
        ("#YY MM DD hh mm y\n2021 03 15 09 30 1\n2021 3 15 21 45 2\n", "YY+MM+DD+hh+mm", "y"),
    ],
    ids=range(5),
)
def test_a_date_and_its_time(read, text, x, y):
    found = read(text, x, y)
    assert (found.x, found.y) == ([pd.Timestamp("2021-03-15 09:30"), pd.Timestamp("2021-03-15 21:45")], [1, 2])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,y\n1,2,5\n2,3,5\n3,1,5\n", "Row 2 has 3 cells"),
        ("x,y\n1,1,002.5\n2,1,003.5\n3,1,001.5\n", "Row 2 has 3 cells"),
        ('x,y\n"2021-03-01",2,5\n"2021-03-02",3,5\n"2021-03-03",1,5\n', "Row 2 has 3 cells"),
        ("x y z\n1 2 3\n2 3\n3 4 5\n", "Row 3 has 2 cells"),
        (CLEAN + "y,x\n" + BODY, "row 6"),
        (CLEAN + "Second run,\n" + BODY, "row 6"),
        (CLEAN + "five,3\n", "row 6"),
        (CLEAN + "5,three\n", "row 6"),
        ("x,y,n\n1,950\n2,980\n3,1,010\n4,1,040\n", "1,010 may be one number"),
        ('x,y,n\n1,1,a\n2,3,a\n3,2,"a\n4,5,a\n5,4,a\n\nEnd\n', "quote opens in row 4"),
        ('x,y,n\n1,1,a\n2,3,"\n3,2,"\n4,5,a\n5,4,a\n', "quote opens in row 3"),
        ("x,y,y\n1,2,3\n", "2 columns are called 'y'.*@2 or @3"),
        ("x,size\n1,2\n", "Choose from: x, size"),
        ("geo,2019,2020,2021\nDE,1,2,3\n", "--wide"),
        (BODY, "--x @1 --y @2"),
        ("", "empty"),
        ("x,y\n", "No row"),
    ],
    ids=range(17),
)
def test_what_could_be_misread_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    "text", [BODY, CLEAN, "# 2 of 3\n" + BODY.replace(",", "  "), BODY.replace(",", ";").replace(".", ",")]
)
def test_columns_by_their_places(read, text):
    found = read(text, "@1", "@2")
    assert (found.x, found.y) == (X, Y)


def test_a_blank_in_aligned_columns(read):
    found = read("   x     y     z\n   1  10.5     7\n   2           8\n   3  30.5\n")
    assert (found.x, found.y) == ([1, 3], [10.5, 30.5])


def test_a_lone_column_with_decimal_commas(read):
    assert read("x\n1,5\n2\n", y=None).x == [1.5, 2]


def test_a_table_as_destatis_writes_it(read):
    text = "Tabelle: 61111-0002\n;;Index;Veränderung\n;;2020=100;in (%)\n2019;Februar;98,1;+1,5\n2019;März;98,5;-\n"
    found = read(
        (text + "2019;April;...;...\n__________\nStand: 01.04.2019 / 10:00:00\n").encode("cp1252"), "@1+@2", "Index"
    )
    assert (found.x, found.y) == ([pd.Timestamp("2019-02"), pd.Timestamp("2019-03")], [98.1, 98.5])


def test_a_table_as_the_ons_writes_it(read):
    text = '"Title","GDP"\n"CDID","ABMI"\n"PreUnit","£"\n"Release date","30-06-2021"\n"Important notes",\n'
    text += '"2019","40"\n"2020","44"\n"2019 Q1","9"\n"2019 Q2","11"\n"2019 JAN","3"\n"2019 FEB","4"\n'
    with pytest.raises(InputError, match="--dates years or --dates quarters or --dates months"):
        read(text, "Title", "GDP")
    kept = {kind: read(text, "Title", "GDP", dates=kind).y for kind in ("years", "quarters", "months")}
    assert kept == {"years": [40, 44], "quarters": [9, 11], "months": [3, 4]}


def test_wide_tables_as_the_world_bank_and_eurostat_write_them(read):
    bank = '"Data Source","WDI",\n\n"Country Name","Code","1960","1961","1962",\n"Chile","CHL","1.5","","3",\n'
    bank += '"Korea, Rep.","KOR","4","5","6",\n'
    found = read(bank, wide=True, where=["Country Name=Korea, Rep.", "x>1960"])
    assert (found.x, found.y) == ([1961, 1962], [5, 6])
    eurostat = "unit,geo\\TIME_PERIOD\t2019-Q1 \t2019-Q2 \t2019-Q3 \nPC,DE\t1.5 \t: c\t2.5 p\nPC,FR\t7 \t8 \t9 \n"
    found = read(eurostat, wide=True, where=["geo=DE"])
    assert (found.x, found.y) == ([pd.Timestamp("2019-01"), pd.Timestamp("2019-07")], [1.5, 2.5])


CELLS = st.sampled_from(["1", "2.5", "", " 3 ", "a b", '"a"', '"a,b"', ' "a"', '"a ""b"""', 'a"b', '"a\nb"', '"', "é"])


@settings(max_examples=150)
@given(st.lists(st.lists(CELLS, min_size=2, max_size=2), min_size=1, max_size=4), st.sampled_from(",\t "))
def test_the_fast_split_is_the_careful_one(rows, delimiter):
    body = "".join(delimiter.join(cells) + "\n" for cells in rows).encode()
    if fast := split_evenly(["x", "y"], body, 2, delimiter):
        fast, careful = fast.without_empty_rows(), split_carefully(["x", "y"], body, 2, delimiter).without_empty_rows()
        assert (fast.columns, list(fast.rows), careful.uneven) == (careful.columns, list(careful.rows), {})


@pytest.mark.parametrize("x", ["{i}", "2021-03-15 00:{minute:02}:{second:02}", "15/03/2021 00:{minute:02}:{second:02}"])
def test_the_work_in_python_does_not_grow_with_a_clean_file(x):
    def calls(rows):
        lines = (
            f'{x.format(i=i, minute=i // 60 % 60, second=i % 60)},{i / 7 if i % 9 else "NA"},"a b"\n'
            for i in range(rows)
        )
        text = "x,y,site\n" + "".join(lines)
        with cProfile.Profile() as profile:
            assert len(read_columns(text.encode(), ColumnRequest("x", "y"), Conventions()).values) == rows * 8 // 9
        return pstats.Stats(profile).total_calls

    assert calls(45_000) < calls(9_000) + 10_000
