"""Tables: their layout, their formats, the command, and whether the LaTeX fits a page."""

import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

from simstudy import load, run
from simstudy.results.tables import Table

from commands import ROOT, call

NASTY = r"[a] --b 5% $x_1^2$ \bad{ <i>&#~ σ̂ m̂_HT"


def sample(rng, n, shift, law):
    return shift + (rng.normal(size=n) if law == "normal" else rng.laplace(size=n))


def mean(data):
    return {"estimate": data.mean(), "se": data.std() / len(data) ** 0.5}


def first_value(data):
    return {"estimate": data[0], "se": data.std()}


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    """A study of 48 cells."""
    factors = {"n": [40, 5, 10, 20], "shift": [0, 0.1, 0.25, 0.5, 1, 2], "law": ["normal", "laplace"]}
    methods = {"mean": mean, "first_value": first_value}
    keys = {"truth": 0, "replicates": 10, "workers": 1, "backend": "threading", "out": tmp_path_factory.mktemp("out")}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("simstudy.report.build.update_report", lambda *arguments, **options: None)
        return run(generate=sample, factors=factors, methods=methods, **keys)


def test_every_number_is_at_its_own_row_and_column(results):
    frame = results.table(["bias", "coverage"], rows="n", columns="method").to_frame()
    # The factors without a place join the rows, and numbers rise.
    assert frame.index.names == ["n", "shift", "law"] and frame.shape == (48, 8)
    assert frame.index.unique("n").tolist() == [5, 10, 20, 40]
    for row in results.performance.query("measure in ['bias', 'coverage']").itertuples():
        entries = frame.loc[row.n, row.shift, row.law]
        assert (entries[row.measure, row.method], entries[f"{row.measure}_se", row.method]) == (row.value, row.se)


def test_measures_can_go_in_the_rows_and_digits_can_be_set(results):
    table = results.table(["bias", "mse"], rows=["measure", "method"], columns="n", digits=2, shift=1, law="normal")
    errors = results.estimates.query("method == 'mean' and n == 5 and shift == 1 and law == 'normal'").estimate
    assert table.rows()[0][:3] == ["Bias", "mean", f"{errors.mean():.2f} ({errors.std() / 10**0.5:.2f})"]
    assert table.to_frame().loc[("mse", "mean"), 5] == pytest.approx((errors**2).mean())
    assert "| Measure | Method | n = 5 | n = 10 | n = 20 | n = 40 |" in table.to_markdown()
    assert "For shift = 1, normal." in table.note


def test_the_caption_and_label_reach_latex_and_stay_text(results):
    table = results.table("bias", caption="5% <b>", label="tab:mine", shift=0)
    assert r"\caption{5\% $<$b$>$}\label{tab:mine}" in table.to_latex()
    assert "<caption>5% &lt;b&gt;</caption>" in table._repr_html_()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"measures": "bais"}, "Did you mean 'bias'"),
        ({"rows": "shfit"}, "Did you mean 'shift'"),
        ({"rows": "n", "columns": "n"}, "one place"),
        ({"digits": -1}, "whole number"),
        ({"label": "a}b"}, "cannot be used in LaTeX"),
        ({"n": 7}, "choose from"),
    ],
)
def test_a_bad_argument_is_explained(results, arguments, message):
    with pytest.raises(ValueError, match=message):
        results.table(**arguments)


def test_a_study_of_curves_has_a_column_for_each_delta():
    reference = load(ROOT / "results/reference")
    cell = {"regression": "sine", "design": "uniform", "k": 1}
    table = reference.table(rows="n", columns="method", estimator=["ch", "average"], **cell)
    stored = reference.summary.query("regression == 'sine' and design == 'uniform' and k == 1 and n == 500")
    stored = stored.query("region == 'full' and estimator in ['ch', 'average']")
    assert table.to_frame().loc[500, "efficiency"].tolist() == stored.efficiency.tolist()
    assert "full region" in table.note and "δ = 0.6" in table.to_markdown()
    # The released method also takes the stored columns that are no measures.
    assert "At edge" in reference.to_latex(measures=["efficiency", "at_edge"], **cell)


def test_the_command_prints_and_saves(here, results):
    arguments = ["table", str(results.path), "--measures", "bias,coverage", "--rows", "n", "--columns", "method"]
    arguments += ["shift=0", "law=normal", "n=5,10"]
    table = results.table(["bias", "coverage"], "n", "method", shift=0, law="normal", n=[5, 10])
    printed = call(*arguments).stdout
    assert re.search(r"\n *5 +" + " +".join(map(re.escape, table.rows()[0][1:])), printed)
    for name in ("new/t.tex", "t.csv", "t.md"):
        call(*arguments, "--output", name)
    assert (here / "new/t.tex").read_text() == table.to_latex()
    assert (here / "t.md").read_text() == table.to_markdown()
    np.testing.assert_allclose(pd.read_csv("t.csv")["bias_se mean"], table.to_frame()["bias_se", "mean"])


def test_latex_shows_text_as_it_was_written():
    latex = Table.from_frame(pd.DataFrame({"name": ["[a] --b 5% σ̂ m̂"]})).to_tabular()
    assert r"{[}a] -{}-b 5\% $\hat{\sigma}$ $\hat{m}$ \\" in latex


def test_a_column_of_numbers_has_even_decimals():
    frame = pd.DataFrame({"ratio": [2, 2.04, np.nan, 0.5]})
    assert Table.from_frame(frame).rows() == [["2.00"], ["2.04"], [""], ["0.50"]]
    frame = pd.DataFrame({"bias": [0.5, -0.25, 10], "bias_se": [0.012, 0.0081, 0.2]})
    assert Table.from_frame(frame).rows() == [["0.500 (0.012)"], ["-0.250 (0.008)"], ["10.000 (0.200)"]]


@pytest.mark.parametrize(
    ("value", "se", "cell"),
    [
        (-0.00764, 0.003845, "$-$0.0076 (0.0038)"),
        (0.9625, 0.00996, "0.963 (0.010)"),
        (-0.0001, 0.5, "0.00 (0.50)"),
        (12345.6, 120, "12350 (120)"),
        (3.14159e-9, 2e-11, r"3.142$\times10^{-9}$ (0.020$\times10^{-9}$)"),
        (1, 0, "1"),
        (np.nan, np.nan, ""),
    ],
)
def test_a_value_is_rounded_to_its_errors_second_digit(value, se, cell):
    latex = Table.from_frame(pd.DataFrame({"bias": [value], "bias_se": [se]})).to_tabular()
    assert f"\\toprule\nbias \\\\\n\\midrule\n{cell} \\\\\n\\bottomrule" in latex


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex on the PATH")
@pytest.mark.parametrize("packages", ["booktabs,longtable", "longtable"])
def test_the_latex_compiles_and_fits_an_a4_page(here, results, packages):
    long_and_wide = results.table()
    wide = results.table(["bias", "mse", "seconds"], rows="shift", columns=["method", "n"], law="normal", shift=0)
    words = {"name": [NASTY, "W" * 60], "words " * 9: ["A long sentence. " * 20, ""]}
    numbers = {"x": [1e-9, -2e7], "x_se": [1e-11, 3.0], "y": [np.inf, 0.5], "y_se": [np.nan, 0.0]}
    awkward = Table.from_frame(pd.DataFrame(words | numbers))
    tables = [long_and_wide.to_latex(), wide.to_latex(), results.to_latex(), awkward.to_latex()]
    opening = rf"\documentclass[11pt,a4paper]{{article}}\usepackage{{{packages}}}\begin{{document}}"
    (here / "tables.tex").write_text("\n\n".join([opening, *tables, r"\end{document}"]), encoding="utf-8")
    done = subprocess.run(["pdflatex", "-halt-on-error", "tables"], capture_output=True, stdin=subprocess.DEVNULL)
    log = done.stdout.decode(errors="replace")
    assert done.returncode == 0 and not re.search("Overfull|too large", log), log
    # Splitting a table loses none of its values.
    for table, latex in ((long_and_wide, tables[0]), (wide, tables[1])):
        cells = [cell for row in table.rows() for cell in row if "(" in cell and "e" not in cell]
        assert all(cell.partition(".")[2] in latex for cell in cells)


def test_loading_a_finished_study_reads_its_table_and_computes_nothing(results, monkeypatch):
    monkeypatch.delattr("simstudy.study.estimands.tables.EstimandTables.tabulate")
    assert load(results.path).table().rows() == results.table().rows()


def test_delta_along_the_columns_is_not_repeated_in_the_rows():
    cell = {"regression": "sine", "design": "uniform", "k": 1, "n": 100, "estimator": "average"}
    table = load(ROOT / "results/reference").table("efficiency", columns="delta", delta=[0.6, 1], **cell)
    assert len(table) == 1
    assert table.to_frame()["efficiency"].notna().to_numpy().tolist() == [[True, True]]
