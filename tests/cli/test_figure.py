"""The commands `figure` and `plot`."""

import shutil

import numpy as np
import pandas as pd
import pytest
from PIL import Image

from simstudy import load
from simstudy.cli.figure import figure_names
from simstudy.cli.main import dispatch
from simstudy.papers.cheng_peng_wu_2007.figures import figure4
from simstudy.papers.cheng_peng_wu_2007.words import LABELS
from simstudy.results.labels import study_labels

from commands import ROOT, call, contents

pytestmark = pytest.mark.usefixtures("here")
SMALL = ["replicates=6", "workers=1", "grid=21", "h=[0.05,0.1,0.2]", "delta=1"]


def test_figure3_simulates_only_its_cell_and_then_nothing(here, drawn, monkeypatch):
    assert dispatch(["figure", "figure3", "regression=sine", "n=50", *SMALL, "--output", "f.pdf"]) == 0
    results = load("results/paper")
    assert results.summary[["regression", "design", "k", "n"]].drop_duplicates().to_numpy().tolist() == [
        ["sine", "uniform", 1, 50]
    ]
    assert (
        drawn[0].get_suptitle()
        == "sine regression, U(0, 1) design, k = 1, n = 50, full region\nLarger errors are cut off."
    )
    assert b"/FontFile2" in (here / "f.pdf").read_bytes() and not (results.path / "report.html").exists()
    assert all(LABELS[name] == study_labels(results)[name] for name in ("ht", "ch", "average", "plus", "minus"))

    # Another kernel would outdate what is stored, so it gets a folder of its own.
    assert dispatch(["figure", "figure3", "regression=sine", "n=50", *SMALL, "kernel=uniform", "-o", "u.svg"]) == 0
    assert drawn[1].get_suptitle().splitlines()[0].endswith("uniform kernel")
    assert load("results/paper").summary.equals(results.summary)

    monkeypatch.delattr("simstudy.workflow.running.run_config")
    assert dispatch(["figure", "figure3", "regression=sine", "n=50", "delta=1", "region=interior", "-o", "g.svg"]) == 0
    mise = results.curves.query("estimator == 'ht' and region == 'interior'").mise
    np.testing.assert_allclose(drawn[2].axes[0].lines[0].get_ydata(), mise)


def test_figure4_for_the_normal_designs_in_black_and_white_at_a_given_size(here, drawn):
    cells = ["design=normal_centred,normal_standard", "regression=sine", "k=1", "n=[25,50]"]
    style = ["--black-and-white", "--size", "127x152.4mm", "--dpi", "40", "--output", "f.png"]
    assert dispatch(["figure", "figure4", *cells, *SMALL, *style]) == 0
    assert [axes.get_title().split(" design")[0] for axes in drawn[0].axes] == ["N(0.5, 0.5²)", "N(0, 1)"]
    efficiency = load("results/paper").summary.query("estimator == 'ch' and region == 'full'").efficiency
    np.testing.assert_allclose(np.concatenate([axes.lines[1].get_ydata() for axes in drawn[0].axes]), efficiency)
    with Image.open(here / "f.png") as image:
        assert image.size == (200, 240)
        assert np.ptp(np.asarray(image.convert("RGB")), axis=2).max() == 0


def test_an_estimator_has_the_same_look_in_the_papers_figure_as_in_a_plot():
    results = load(ROOT / "results/reference")
    where = {"regression": ["sine"], "design": ["uniform"], "k": [1], "region": ["full"], "estimator": ["average"]}
    figures = [figure4(results, where | {"delta": [1.2]}).content, results.plot(x="n", hue="delta", **where)]
    lines = [next(line for line in each.axes[0].lines if line.get_label().endswith("1.2")) for each in figures]
    assert len({(line.get_label(), line.get_color(), line.get_marker()) for line in lines}) == 1


def test_the_theory_needs_no_results(here, capsys):
    assert dispatch(["figure", "table1", "kernel=epanechnikov", "level=0.95", "delta=1"]) == 0
    assert "1.067" in capsys.readouterr().out  # as the paper's Table 1 prints it
    assert dispatch(["figure", "table1", "--output", "table.tex"]) == 0
    assert dispatch(["figure", "figure1", "kernel=uniform"]) == 0
    assert sorted(path.name for path in here.iterdir()) == ["figure1.pdf", "table.tex"]
    assert figure_names("paper")[:5] == ["figure1", "figure2", "figure3", "figure4", "table1"]


def test_a_section_of_the_users_own_study_is_drawn_alone(here, drawn):
    (here / "mine.py").write_text(
        "def sample(rng, n):\n    return rng.normal(size=n)\n"
        "def mean(y):\n    return y.mean()\n"
        "def errors(results, measure):\n    return results.plot(x='n', y=measure)\n"
    )
    (here / "study.yaml").write_text(
        "generate: mine.sample\nmethods: {mean: mine.mean}\nfactors: {n: [4, 16]}\ntruth: 0\nreplicates: 5\n"
        "workers: 1\nbackend: threading\nout: out\nreport: {errors: {function: mine.errors, measure: mse}}\n"
    )
    assert dispatch(["figure", "errors", "study.yaml", "--output", "errors.svg"]) == 0
    mse = load("out").performance.query("measure == 'mse'").value
    np.testing.assert_allclose(drawn[0].axes[0].lines[0].get_ydata(), mse)
    assert (here / "errors.svg").exists() and not (here / "out/report.html").exists()


DECLARED = """
from simstudy.reporting import needs

def sample(rng, n, spread):
    return spread * rng.normal(size=n)

def mean(y):
    return y.mean()

@needs(n=[4, 16], spread=1)
def table1(results, cells, measure):
    return results.table(measure, **cells)
"""


def test_a_users_paper_simulates_only_the_cells_that_a_table_declares(here, simulated):
    (here / "mine.py").write_text(DECLARED)
    (here / "study.yaml").write_text(
        "generate: mine.sample\nmethods: {mean: mine.mean}\nfactors: {n: [4, 16, 64], spread: [1, 2]}\ntruth: 0\n"
        "replicates: 5\nworkers: 1\nbackend: threading\nout: out\n"
        "report: {table1: {function: mine.table1, measure: mse}}\n"
    )
    call("figure", "table1", "study.yaml", "--output", "declared.csv")
    assert len(simulated) == 2 * 5
    mse = load("out").performance.query("measure == 'mse'")
    np.testing.assert_allclose(pd.read_csv("declared.csv")[["n", "mse"]], mse[["n", "value"]])

    call("figure", "table1", "study.yaml", "factors.n=4,8", "factors.spread=2", "--output", "typed.csv")
    assert list(pd.read_csv("typed.csv").n) == [4, 8]
    assert (
        "one value for factors.spread" in call("figure", "table1", "study.yaml", "factors.spread=1,2", status=2).stderr
    )

    # The report's table comes from the same declaration, although the folder now has more cells.
    call("run", "study.yaml")
    assert (here / "out/table1.csv").read_text() == (here / "declared.csv").read_text()


def test_an_edited_estimator_is_drawn_again_whatever_the_study_file_is_called(here, drawn, forget):
    (here / "paper.yaml").write_text("defaults: [paper]\nestimators: {level: {function: mine.level, sweep: h}}\n")
    for value in (0, 10):
        (here / "mine.py").write_text(f"def level(x, y, at, h):\n    return 0 * at + {value}\n")
        forget("mine")
        call("figure", "figure3", "experiment=paper.yaml", "estimator=level", "backend=threading", *SMALL)
    before, after = (figure.axes[0].lines[1].get_ydata()[0] for figure in drawn)
    assert before < 2 and after > 50  # the curve lies between 0 and 2


def test_a_folder_that_has_only_tables_is_read_and_never_replaced(here):
    call("figure", "figure3", *SMALL, "out=shared")
    shutil.rmtree(here / "shared/data")
    before = contents("shared")
    assert "Simulating" not in call("figure", "figure3", *SMALL, "out=shared").stderr
    assert "Simulating" in call("figure", "figure3", *SMALL, "n=30", "out=shared").stderr
    assert contents("shared") == before


def test_plot_takes_roles_and_filters(here, drawn):
    folder = ROOT / "results/reference"
    filters = ["estimator=average", "regression=sine", "design=uniform", "k=1", "region=full", "n=100,500"]
    assert dispatch(["plot", str(folder), "--x", "delta", "--y", "efficiency", *filters, "--no-title"]) == 0
    rows = load(folder).summary.query("estimator == 'average' and regression == 'sine' and design == 'uniform'")
    rows = rows.query("k == 1 and region == 'full' and n == 500")
    (line,) = (each for each in drawn[0].axes[0].lines if each.get_label() == "n = 500")
    np.testing.assert_allclose(line.get_xydata(), rows[["delta", "efficiency"]])
    assert (here / "plot.pdf").exists() and not drawn[0].get_suptitle()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["figure5"], "Did you mean 'figure4'"),
        (["figure3", "n=[50,100]"], "shows one cell"),
        (["figure3", "--output", "f.tex"], "must end in"),
        (["figure3", "--size", "170x100"], "write 170mm"),
        (["figure3", "region=middle"], "full, interior"),
        (["figure4", "n=few"], "n: cannot use"),
        (["figure1", "n=50"], "comes from the theory"),
        (["table1", "level=95"], "level"),
        (["table1", "delta=wide"], "delta"),
    ],
)
def test_bad_input_is_refused_before_any_work(here, capsys, arguments, message):
    assert dispatch(["figure", *arguments]) == 2
    assert message in capsys.readouterr().err and not list(here.iterdir())


def test_figure4_keeps_its_order_whatever_was_simulated_first(drawn):
    for regressions in ("sine", "[bimodal,sine]"):
        assert dispatch(["figure", "figure4", f"regression={regressions}", "k=1", "n=[25,50]", *SMALL]) == 0
    assert [axes.get_title().split(",")[0] for axes in drawn[-1].axes] == ["bimodal", "sine"]


def test_a_narrow_figure_is_stacked_and_one_too_small_is_refused(drawn, capsys):
    assert dispatch(["figure", "figure3", *SMALL, "--size", "85mm"]) == 0
    assert len({axes.get_position().x0 for axes in drawn[0].axes}) == 1
    assert dispatch(["figure", "figure3", *SMALL, "--size", "170x40mm"]) == 2
    assert "Its usual size is" in capsys.readouterr().err
