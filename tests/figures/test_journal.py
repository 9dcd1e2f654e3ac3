"""A picture shows what its table holds, and takes the style, the labels and the size that a journal asks for."""

import math
import re
import shutil
import subprocess
import time
from itertools import pairwise
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text

import simstudy
from simstudy import load, run, theory

from commands import ROOT, call

pytestmark = pytest.mark.usefixtures("here")
REFERENCE = ROOT / "results/reference"
LABELS = {"mean": {"tex": r"\tilde\mu_1"}, "picky": "5% of a_b & $x$"}
needs_latex = pytest.mark.skipif(
    not (shutil.which("kpsewhich") and subprocess.run(["kpsewhich", "pgf.sty"], capture_output=True).stdout),
    reason="needs pdflatex with the package pgf",
)


def sample(rng, n, **other_factors):
    return rng.normal(size=n)


def mean(data):
    return {"estimate": data.mean(), "se": 0.0 if data[0] > 1 else data.size**-0.5}


def picky(data):
    if data.size == 8 or data[0] > 0.5:
        raise ValueError("no")
    return mean(data)


@pytest.fixture(scope="module")
def awkward(tmp_path_factory):
    """A study with failures, a cell in which picky never succeeds, and an infinite level."""
    keys = {"factors": {"n": [4, 8, 12], "nu": [3, math.inf, 1]}, "methods": {"mean": mean, "picky": picky}}
    keys |= {"baseline": "mean", "replicates": 30, "backend": "threading", "report": {"about": {"labels": LABELS}}}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("simstudy.report.build.update_report", lambda *arguments, **options: None)
        return run(generate=sample, truth=0, out=tmp_path_factory.mktemp("awkward"), **keys)


def stored(results, measure, method):
    """The measure in every cell, in the study's order, with NaN where the table has no row."""
    rows = results.performance.query("measure == @measure and method == @method").set_index(["n", "nu"]).value
    return rows.reindex(pd.MultiIndex.from_product([[4, 8, 12], [3, math.inf, 1]], names=["n", "nu"]))


def series(axes, label):
    return next(line for line in axes.lines if label in line.get_label())


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def compiles(body):
    Path("doc.tex").write_text(rf"\documentclass{{article}}\usepackage{{pgf}}\begin{{document}}{body}\end{{document}}")
    return (
        subprocess.run(["pdflatex", "-interaction=batchmode", "-halt-on-error", "doc"], capture_output=True).returncode
        == 0
    )


def test_a_line_has_a_gap_and_a_note_where_every_replicate_failed(awkward):
    figure = awkward.plot(x="n", y="mse", nu=3)
    np.testing.assert_allclose(series(figure.axes[0], "5%").get_ydata(), stored(awkward, "mse", "picky")[:, 3])
    assert "1 of 6 values are missing" in figure.get_suptitle()


def test_the_usual_plot_and_the_nested_loop_show_the_table(awkward):
    expected = stored(awkward, "coverage", "picky").to_numpy()
    axes = awkward.plot(measure="coverage").axes[0]
    by_name = dict(zip([label.get_text() for label in axes.get_yticklabels()], range(9), strict=True))
    values, places = series(axes, "5%").get_data()
    at = dict(zip(np.round(places), values, strict=True))
    found = [at[by_name[f"n = {n}, nu = {nu}"]] for n in (4, 8, 12) for nu in (3, "inf", 1)]
    np.testing.assert_allclose(found, expected)

    figure = awkward.plot("nested_loop", measure="coverage")
    np.testing.assert_allclose(series(figure.axes[0], "5%").get_ydata()[::2], expected)
    three, infinite, one = figure.axes[-1].lines[1].get_ydata()[:6:2]
    assert one < three < infinite and "gap" in figure.get_suptitle()


def test_the_heat_plot_and_the_estimates_show_the_table(awkward):
    figure = awkward.plot("heat", x="nu", y="n", measure="mse", method="picky")
    values = figure.axes[0].collections[0].get_array().filled(np.nan)
    np.testing.assert_allclose(values.ravel(), stored(awkward, "mse", "picky"))
    assert "blank" in figure.get_suptitle()
    means = [
        line.get_xdata()[0] for line in awkward.plot("estimates", n=4, nu=1).axes[0].lines if "mean" in line.get_label()
    ]
    assert means == pytest.approx([stored(awkward, "bias", method)[4, 1] for method in ("mean", "picky")])


def test_intervals_without_length_are_visible(awkward):
    axes = awkward.plot("zip", n=12, nu=3, method="mean").axes[0]
    points = [line for line in axes.lines if line.get_marker() == "s"]
    assert (
        sum(len(line.get_xdata()) for line in points) == len(awkward.estimates.query("n == 12 & nu == 3 & se == 0")) > 0
    )


def test_infinity_is_a_level_like_any_other(awkward):
    assert len(awkward.table("mse", nu=3, method="mean")) == 3 == len(awkward.table("mse", nu=math.inf, method="mean"))
    axes = awkward.plot(x="nu", y="mse", n=4).axes[0]
    assert [label.get_text() for label in axes.get_xticklabels()] == ["3", "inf", "1"]
    np.testing.assert_allclose(series(axes, "tilde").get_ydata(), stored(awkward, "mse", "mean")[4])


@pytest.mark.parametrize("keys", [{"baseline": "mean"}, {"on_failure": {"use": "mean"}}, {"on_failure": "omit_all"}])
def test_the_failure_rate_is_out_of_all_replicates(keys):
    keys = keys | {"methods": {"mean": mean, "picky": picky}, "factors": {"n": 4, "nu": 1}, "backend": "threading"}
    results = run(generate=sample, truth=0, replicates=40, report=False, **keys)
    assert series(results.plot("failures").axes[0], "picky").get_xdata() == pytest.approx(
        100 * len(results.failures) / 40
    )


def test_rows_with_many_factors_can_be_told_apart():
    factors = {"n": 4, "nu": [1, 2], "base": [0.05, 0.5], "effect_size": [0, 1], "p": [1, 2], "confounding": [0.5, 1]}
    results = run(
        generate=sample,
        factors=factors,
        truth=0,
        methods={"mean": mean},
        replicates=2,
        report=False,
        backend="threading",
    )
    labels = [label.get_text() for label in results.plot(measure="bias").axes[0].get_yticklabels()]
    assert len(set(labels)) == 32 and not any("…" in label for label in labels)


def test_a_list_sets_the_order(awkward):
    table = awkward.table("bias", rows="n", columns="method", n=[12, 4], method=["picky", "mean"], nu=1).to_frame()
    assert table.index.tolist() == [12, 4] and table["bias"].columns.tolist() == ["picky", "mean"]
    assert legend(awkward.plot(x="nu", y="bias", hue="n", n=[12, 4], method="mean")) == ["n = 12", "n = 4"]
    with pytest.raises(ValueError, match="A list in a filter sets the order"):
        awkward.plot(hue_order=["picky", "mean"])


def test_a_label_is_text_unless_it_is_given_as_tex(awkward):
    assert legend(awkward.plot(x="n", y="mse", nu=3)) == [r"$\tilde\mu_1$", r"5% of a_b & \$x\$"]
    table = awkward.table("mse", n=4, nu=3)
    assert r"$\tilde\mu_1$ &" in table.to_latex() and r"5\% of a\_b \& \$x\$" in table.to_latex()
    assert all("μ̃₁" in text and "tilde" not in text for text in (str(table), table.to_html(), table.to_markdown()))
    assert len(awkward.table("mse", n=4, nu=3, method="μ̃₁")) == 1


def test_the_papers_notation_is_mathematics_in_a_table():
    words = ["regression=sine", "design=uniform", "estimator=average", "--columns", "n", "-o", "t.tex"]
    assert "longtable" not in call("table", REFERENCE, *words).stdout
    assert all(each in Path("t.tex").read_text() for each in (r"$\tilde{m}_{\mathrm{a}}$", "$n$ = 25", "$k$ &"))
    assert r"needs \usepackage{longtable}" in call("table", REFERENCE, "-o", "t.tex").stdout


def test_the_users_settings_win(awkward):
    with matplotlib.rc_context({"font.family": "serif", "font.size": 14, "lines.linewidth": 3}):
        figure = awkward.plot(x="n", y="mse", nu=3)
    figure.savefig("f.png")
    texts = [text for text in figure.findobj(Text) if text.get_text()]
    assert {(*text.get_family(), text.get_size()) for text in texts} == {("serif", 14)}
    assert series(figure.axes[0], "5%").get_linewidth() == 3 and not figure.axes[0].spines["top"].get_visible()


@needs_latex
def test_pgf_compiles_with_pdflatex(awkward):
    awkward.plot(x="method", y="mse", nu=3, n=4).savefig("a.pgf")
    figure = simstudy.figure("figure1", kernel="normal")
    figure.savefig("b.pgf")
    assert compiles(r"\input{a.pgf}\input{b.pgf}") and figure.axes[0].get_xlabel() == "δ"
    assert r"5\% of a\_b" in Path("a.pgf").read_text()


@pytest.mark.parametrize("name", ["figure1", "figure4"])
def test_a_column_of_three_inches_holds_two_panels_and_their_titles(name, drawn):
    call("figure", name, f"out={REFERENCE}", "--size", "3.05", "-o", "f.png", "--dpi", "100")
    [figure] = drawn
    assert figure.axes[0].get_gridspec().ncols == 2 and figure.get_figheight() < 7.6  # the text height of `article`
    assert all(axes.title.get_window_extent().x1 <= figure.bbox.x1 for axes in figure.axes)


def test_a_label_for_a_mistyped_name_gets_a_warning():
    labels = ["report.about.labels.choi=Choi and Hall", "report.about.labels.ht=Hall and Turlach"]
    warned = call("figure", "figure4", f"out={REFERENCE}", "k=1", *labels, "-o", "f.svg").stderr
    assert "nothing called 'choi'" in warned and "'ht'" not in warned


def test_figure4_goes_into_one_column_with_one_command(drawn):
    options = ["--size", "85mm", "--style", "serif", "--bw", "--data", "f.csv", "--ylim", "-0.5,1.5", "-o", "f.pdf"]
    call("figure", "figure4", f"out={REFERENCE}", "report.about.labels.ch=CH (1998)", *options)
    [figure] = drawn
    assert figure.get_figwidth() == pytest.approx(85 / 25.4) and "CH (1998)" in legend(figure)
    assert b"STIXGeneral" in Path("f.pdf").read_bytes() and b"DejaVu" not in Path("f.pdf").read_bytes()
    for axes in figure.axes:
        boxes = [label.get_window_extent() for label in axes.get_xticklabels() if label.get_visible()]
        assert axes.get_ylim() == (-0.5, 1.5) and not any(a.overlaps(b) for a, b in pairwise(boxes))
    keys = ["regression", "design", "k", "n", "estimator", "delta"]
    both = pd.read_csv("f.csv").merge(load(REFERENCE).summary.query("region == 'full'"), on=keys)
    assert len(both) == 180
    np.testing.assert_allclose(both[["value", "se"]], both[["efficiency", "efficiency_se"]])


def test_python_gets_the_papers_figures_and_tables():
    usual, whole = (simstudy.figure("figure3", out=REFERENCE, whole_grid=each) for each in (False, True))
    low, high = whole.axes[0].get_xlim()
    assert low <= 0.008 and high >= 0.008 * 1.1**40 > 2 * usual.axes[0].get_xlim()[1]
    assert "cut off" in usual.get_suptitle() and "cut off" not in whole.get_suptitle()
    printed = pd.read_csv(ROOT / "tests/data/table1_printed.csv")
    pd.testing.assert_frame_equal(simstudy.figure("table1"), printed, rtol=0, atol=0.001)
    deltas = np.array([[0, 1.0]])
    assert theory.efficiency("uniform", deltas).tolist() == [[1, theory.efficiency("uniform", 1)]]


def test_in_black_and_white_no_line_is_like_the_baselines(drawn):
    cell = ["regression=sine", "design=uniform", "k=1", "estimator=average", "region=full", "n=50,100"]
    call("plot", REFERENCE, "--x", "delta", "--hue", "n", *cell, "--bw", "-o", "f.png")
    styles = [line.get_linestyle() for line in drawn[0].legends[0].get_lines()]
    assert len(styles) == 3 and styles.count("-") == 1


@pytest.mark.parametrize("suffix", ["svg", "eps"])
def test_the_same_figure_gives_the_same_bytes(awkward, suffix):
    for name in "ab":
        call("plot", awkward.path, "n=4", "nu=3", "--y", "mse", "-o", f"{name}.{suffix}")
    assert Path(f"a.{suffix}").read_bytes() == Path(f"b.{suffix}").read_bytes()
    assert time.strftime("%Y") not in "".join(re.findall("(?i).*date.*", Path(f"a.{suffix}").read_text())[:2])
