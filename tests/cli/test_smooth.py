"""simstudy smooth, on files as people save them."""

import gzip
import io

import numpy as np
import pandas as pd
import pytest

from simstudy import ChoiHall, LocalPolynomial, Smoother, VarianceReduced

import naive
from commands import call, contents

X, Y = naive.sine_sample(60)
DATA = pd.DataFrame({"time": X.round(4), "größe": (1500 * Y).round(2), "note": "a, b"})
CLEAN = DATA.to_csv(index=False)
DAYS = pd.date_range("2021-01-03", periods=60, freq="3D")


def smooth(here, data, *options, status=0, y="größe"):
    (here / "data").write_bytes(data if isinstance(data, bytes) else data.encode())
    done = call("smooth", "data", "--x", "time", "--y", y, *options, status=status)
    return (pd.read_csv(io.StringIO(done.stdout)) if done.stdout else None), done.stderr


def assert_is_fit(curve, model, at, level=0.95):
    assert list(curve) == ["x", "estimate", "lower", "upper"]
    np.testing.assert_allclose(
        curve.iloc[:, 1:].T, [model.predict(at), *model.interval(at, level)], rtol=1e-9, atol=1e-6
    )


def workbook():
    file = io.BytesIO()
    with pd.ExcelWriter(file, engine="openpyxl") as book:
        pd.DataFrame({"About": ["nothing"]}).to_excel(book, sheet_name="Notes")
        DATA.to_excel(book, sheet_name="Data", startrow=2, startcol=1)
    return file.getvalue()


def written(spell, sep=","):
    return DATA.assign(größe=DATA["größe"].map(spell)).to_csv(index=False, sep=sep)


FILES = {
    "clean": CLEAN,
    **{
        encoding: CLEAN.encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252", "mac_roman", "cp850")
    },
    "stray byte": CLEAN.encode().replace(b"a, b", b"\xe9", 1),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": DATA.to_csv(index=False, sep="\t"),
    "spaces": DATA[["time", "größe"]].to_string(index=False),
    "decimal commas": "sep=;\n" + DATA.to_csv(index=False, sep=";", decimal=","),
    "thousands": written("{:,.2f}".format),
    "thousands by space": written(
        lambda y: f"{y:,.2f}".replace(",", "\u202f").replace(".", ",").replace("-", "−"), ";"
    ),
    "accounting": written(lambda y: f"(${-y:,.2f})" if y < 0 else f"${y:,.2f}"),
    "title and empty rows": "Time and größe, by hand\n,,\n\n" + CLEAN.replace("\n", "\n\n", 3) + ",,\n",
    "other names": CLEAN.replace("time,größe", " TIME , Größe "),
    "missing": CLEAN + "0.5,NA\n0.5,#N/A,\nnull,3\n0.5,\n0.5,-\n0.5,inf\n",
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "xlsx": workbook(),
}


@pytest.fixture(scope="module")
def clean_fit():
    return VarianceReduced().fit(DATA.time, DATA["größe"])


@pytest.mark.parametrize("name", FILES)
def test_a_file_however_it_was_saved(here, clean_fit, name):
    curve, notes = smooth(here, FILES[name], "--estimator", "average")
    assert_is_fit(curve, clean_fit, np.linspace(DATA.time.min(), DATA.time.max(), 401))
    assert f"bandwidth {clean_fit.bandwidth_:.6g}" in notes
    assert ("Dropped 6 of 66 rows" in notes and "row 62, 63" in notes) == (name == "missing")


@pytest.mark.parametrize("spelling", ["%m/%d/%y", "%d.%m.%Y %H:%M", "%Y%m%d", "%Y-%m-%dT%H:%M:%SZ"])
def test_dates_in_common_spellings(here, spelling):
    text = DATA.assign(time=DAYS.strftime(spelling)).to_csv(index=False)
    curve, _ = smooth(here, text, "--at", "2021-02-01,2021-05-06", "--bandwidth", "10days")
    assert_is_fit(curve, VarianceReduced(LocalPolynomial(10)).fit(3 * np.arange(60), DATA["größe"]), [29, 123])
    assert curve.x[0].startswith("2021-02-01")


def test_ambiguous_dates_need_the_option(here):
    text = "time,y\n" + "".join(f"{day:02}/04/2021,{day**2}\n" for day in range(1, 13))
    assert "--dates dmy or --dates mdy" in smooth(here, text, y="y", status=2)[1]
    assert smooth(here, text, "--dates", "mdy", "--at", "data", y="y")[0].x.iloc[-1] == "2021-12-04"


def test_ambiguous_numbers_need_the_option(here):
    text = "time;y\n" + "".join(f"{i};{i},234\n" for i in range(1, 30))
    assert "--decimal" in smooth(here, text, y="y", status=2)[1]
    found = [smooth(here, text, "--decimal", mark, "--at", "5", y="y")[0].estimate[0] for mark in ",."]
    assert found == pytest.approx([5.234, 5234])


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (CLEAN.replace("größe", "size"), [], "Choose from: time, size, note"),
        (CLEAN + "0.5,about 3\n", [], "row 62: 'about 3' is not a number"),
        (CLEAN + "0.5,1,234,x\n", [], "Row 62 has 4 cells"),
        (CLEAN.replace('"a, b"', "a").replace(",a\n", ',"a\n', 1), [], "quote opens in row 2"),
        (CLEAN.replace("note", "größe"), [], "2 columns are called"),
        ("", [], "empty"),
        ("time,größe\n", [], "No row"),
        ("time,größe\n1,2\n", [], "2 distinct"),
        (b"PK\x03\x04broken", [], "not an xlsx"),
        (CLEAN, ["--level", "95"], "--level"),
        (CLEAN, ["--bandwidth", "wide"], "plugin"),
        (CLEAN, ["--output", "data"], "overwrite"),
        (CLEAN, ["--plot", "nowhere/fit.png"], "folder that exists"),
    ],
    ids=range(13),
)
def test_refusals_write_nothing(here, data, options, message):
    assert message in smooth(here, data, "--output", "out.csv", *options, status=2)[1]
    assert list(contents(here)) == [here / "data"]


@pytest.mark.parametrize(
    ("options", "model"),
    [
        (
            ["--estimator", "minus", "--delta", "1.5", "--bandwidth", "0.1"],
            VarianceReduced(LocalPolynomial(0.1), 1.5, "minus"),
        ),
        (["--estimator", "ch", "--bandwidth", "cv"], ChoiHall(LocalPolynomial("cv"))),
        (
            ["--estimator", "ht", "--kernel", "normal", "--bandwidth", "local"],
            LocalPolynomial("local", kernel="normal"),
        ),
        (["--delta", "auto"], VarianceReduced(delta="auto")),
        (["--estimator", "average"], VarianceReduced()),
        (["--kernel", "epanechnikov"], VarianceReduced()),
        (["--interval", "corrected", "--band", "pointwise"], Smoother()),
    ],
)
def test_options(here, options, model):
    smooth(here, CLEAN, *options, "--level", "0.8", "--at", "-0.05,0.5", "--output", "out.csv")
    assert_is_fit(pd.read_csv("out.csv"), model.fit(DATA.time, DATA["größe"]), [-0.05, 0.5], 0.8)


def test_standard_input_and_a_name_that_looks_like_mathematics(here, monkeypatch):
    name = r"$\nosuch{$"
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(CLEAN.replace("größe", name).encode())))
    done = call("smooth", "--x", "time", "--y", name, "--points", 7, "--plot", "fit.svg")
    assert len(done.stdout.splitlines()) == 8
    assert "nosuch" in (here / "fit.svg").read_text()


def rows(*cells, sep=","):
    return f"time{sep}y\n" + "".join(f"{cell}{sep}{i % 3}\n" for i, cell in enumerate(cells))


@pytest.mark.parametrize(
    ("cells", "options", "first"),
    [
        ([f"2021-03-2{day} 09:30:00 GMT+0{1 + day // 8}00" for day in range(5, 10)], [], "2021-03-25 08:30:00+00:00"),
        ([f"15-Jan-{year}" for year in range(70, 80)], [], "1970-01-15"),
        ([f"21-Jan-{day:02}" for day in range(1, 9)], ["--dates", "ymd"], "2021-01-01"),
        ([f"{day:02}Jan2021" for day in range(1, 9)], [], "2021-01-01"),
        ([f"{month:02}.2019" for month in range(1, 9)], [], "2019-01-01"),
        ([f"2019{month:02}" for month in range(1, 9)], [], "2019-01-01"),
        ([f"2019{month:02}" for month in range(1, 9)], ["--dates", "none"], 201901),
    ],
)
def test_rarer_spellings_of_dates(here, cells, options, first):
    assert smooth(here, rows(*cells), "--at", "data", *options, y="y")[0].x[0] == first
