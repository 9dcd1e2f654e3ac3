"""`Results.plot` and the long table behind it. What is drawn is compared with the stored tables, row by row."""

import logging

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

from simstudy import load, run
from simstudy.results.labels import study_labels
from simstudy.results.long_table import long_table

from commands import ROOT, call

CELL = ["regression=sine", "design=uniform", "k=1", "h=[0.05,0.1,0.2]", "grid=21", "replicates=8", "workers=1"]


def sample(rng, n, **other_factors):
    return rng.normal(size=n)


def mean(y):
    return {"estimate": y.mean(), "se": len(y) ** -0.5}


def first(y):
    return {"estimate": y[0], "se": 1.0, "lower": y[0] - 1.6449}


def study(out, factors, **keys):
    keys = {"methods": {"mean": mean, "first": first}, "replicates": 40, "workers": 1, "backend": "threading"} | keys
    return run(generate=sample, factors=factors, truth=0, out=out, report=False, **keys)


@pytest.fixture(scope="module")
def means(tmp_path_factory):
    """48 cells. Two of the factors have the names of roles."""
    factors = {"n": [4, 16, 64], "law": ["a", "b"], "x": [1, 2, 3, 4], "col": ["left", "right"]}
    return study(tmp_path_factory.mktemp("means"), factors, level=0.9)


@pytest.fixture(scope="module")
def sweep(tmp_path_factory):
    out = tmp_path_factory.mktemp("sweep")
    swept = ["delta=0.5,1,2", "kernel=epanechnikov,uniform"]
    call("run", "-m", *swept, *CELL, "n=[40,80]", "estimator=[ch,average]", f"out={out}")
    return load(out)


@pytest.fixture(scope="module")
def paper():
    return load(ROOT / "results/reference")


def line(axes, label):
    return next(each for each in axes.lines if label in each.get_label())


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def test_a_sweep_shows_efficiency_against_the_swept_key(sweep):
    figure = sweep.plot(x="delta", y="efficiency", hue="kernel", col="n", estimator="average", region="full")
    assert [axes.get_title() for axes in figure.axes] == ["n = 40", "n = 80"]
    rows = sweep.summary.query("estimator == 'average' and region == 'full' and n == 80 and kernel == 'uniform'")
    axes = figure.axes[1]
    uniform = line(axes, "uniform")
    np.testing.assert_allclose(uniform.get_xydata(), rows[["delta", "efficiency"]])
    bars = axes.lines[axes.lines.index(uniform) + 1].get_ydata().reshape(-1, 3)
    np.testing.assert_allclose(bars[:, 1] - bars[:, 0], 4 * rows.efficiency_se)
    assert list(line(axes, "local linear").get_ydata()) == [1, 1]


def test_a_sweeps_own_figure_has_every_job(sweep):
    drawn = {y for axes in sweep.plot().axes for each in axes.lines for y in np.round(each.get_ydata(), 9)}
    assert set(sweep.summary.query("region == 'full'").efficiency.round(9)) <= drawn
    assert (sweep.path / "figures/sweep.png").exists()


def test_an_estimator_without_delta_is_listed_once(sweep):
    table = long_table(sweep, "efficiency", {"n": 40, "region": "full", "kernel": "uniform"})
    assert "job" not in table.factors
    assert table.rows.estimator.value_counts().to_dict() == {"average": 3, "ch": 1, "ht": 1}


def test_jobs_with_different_seeds_are_never_pooled(here):
    jobs = [study(here / f"out/seed={seed}", {"n": [4, 16]}, seed=seed) for seed in (1, 2)]
    figure = load("out").plot(x="n", y="bias", method="mean")
    for job in jobs:
        biases = job.performance.query("measure == 'bias' and method == 'mean'").value
        np.testing.assert_allclose(line(figure.axes[0], job.path.name).get_ydata(), biases)


def test_two_runs_are_compared_each_with_its_own_nominal_level(here):
    runs = [study(here / f"{name}/out", {"n": [4, 16]}, level=level) for name, level in (("old", 0.8), ("new", 0.9))]
    figure = load(["old/out", "new/out"]).plot(x="n", y="coverage", col="study")
    assert [axes.get_title() for axes in figure.axes] == ["old/out", "new/out"]
    for axes, results, level in zip(figure.axes, runs, (0.8, 0.9), strict=True):
        coverage = results.performance.query("measure == 'coverage' and method == 'mean'").value
        np.testing.assert_allclose(line(axes, "mean").get_ydata(), coverage)
        assert list(axes.lines[0].get_ydata()) == [level, level]


@pytest.mark.parametrize("spelling", ["average", "reduced", "reduced m̃_a", "m̃_a", "Reduced $\\tilde{m}_a$"])
def test_a_filter_takes_a_name_or_a_label(sweep, spelling):
    assert set(long_table(sweep, where={"estimator": spelling}).rows.estimator) == {"average"}


def test_every_entry_of_a_legend_is_a_filter_and_keeps_its_look(sweep):
    cell = {"kernel": "uniform", "region": "full"}
    whole = sweep.plot(x="n", y="mise", **cell)
    assert len(legend(whole)) == 5
    for label in legend(whole):
        alone = sweep.plot(x="n", y="mise", hue="method", method=label, **cell)
        assert legend(alone) == [label]
        assert line(alone.axes[0], label).get_color() == line(whole.axes[0], label).get_color()
        np.testing.assert_array_equal(line(alone.axes[0], label).get_ydata(), line(whole.axes[0], label).get_ydata())


def test_a_redefined_estimator_loses_the_built_in_label(here, tiny, no_report):
    labels = study_labels(run(**tiny, estimators={"ht": {"degree": 0}}))
    assert "ht" not in labels and labels["ch"].startswith("Choi")


def test_a_factor_without_a_role_gets_one_or_stops_the_call(means):
    figure = means.plot(x="n", y="bias", col="left")
    assert len(figure.axes) == 8 and legend(figure) == ["mean", "first"]
    with pytest.raises(ValueError, match=r"col has several levels.*col='left'"):
        means.plot(x="n", y="bias")


def test_the_usual_figure_says_what_it_leaves_out(paper, caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("simstudy"), "propagate", True)
    figure = paper.plot()
    assert len(legend(figure)) == 7
    for left_out in ("plus", "minus", "normal_centred", "normal_standard", "interior"):
        assert left_out in figure.get_suptitle() and left_out in caplog.text


def test_all_48_cells_and_all_the_named_measures_are_drawn(means):
    figure = means.plot(measure=["bias", "model_se", "seconds"])
    assert [axes.get_title() for axes in figure.axes] == ["Bias", "Model SE", "Seconds"]
    biases = means.performance.query("measure == 'bias' and method == 'first'").value
    assert len(biases) == 48 == len(figure.axes[0].get_yticks())
    np.testing.assert_allclose(line(figure.axes[0], "first").get_xdata(), biases)


def test_too_many_panels_are_refused(paper):
    with pytest.raises(ValueError, match=r"135 panels.*limit is 60"):
        paper.plot(x="delta", col=["regression", "design", "k", "n"], region="full")


def test_a_rate_has_wilsons_interval_and_the_studys_nominal_level(means):
    cell = {"n": 4, "law": "a", "x": 1, "col": "left", "method": "mean"}
    reference, dot, bar = means.plot(y="coverage", **cell).axes[0].lines
    covered = round(40 * dot.get_xdata()[0])
    wilson = stats.binomtest(covered, 40).proportion_ci(2 * stats.norm.cdf(2) - 1, method="wilson")
    np.testing.assert_allclose(bar.get_xdata()[:2], wilson)
    assert list(reference.get_xdata()) == [0.9, 0.9]


def test_the_zip_plot_agrees_with_the_table_when_a_limit_is_missing(here):
    results = study(here, {"n": [4]}, methods={"first": first}, replicates=400)
    covering = len(line(results.plot("zip").axes[0], "covers the truth").get_xdata()) / 3
    assert covering == np.sum(results.estimates.lower <= 0)
    assert covering / 400 == pytest.approx(results.performance.query("measure == 'coverage'").value.item())


def test_a_factor_named_like_a_role_still_filters(means):
    assert means.plot("zip", x=3, col="right", n=4, law="b").get_suptitle() == "n = 4, b, x = 3, right"
    with pytest.raises(ValueError, match="its own layout"):
        means.plot("zip", hue="n")


def test_it_draws_in_the_users_axes(sweep):
    axes = Figure().subplots()
    where = {"estimator": "average", "kernel": "uniform"}
    assert sweep.plot(x="delta", y="mise", ax=axes, **where) is axes.figure
    assert [text.get_text() for text in axes.get_legend().get_texts()] == ["n = 40", "n = 80"]
    assert "full region" in axes.get_title()
    with pytest.raises(ValueError, match="n has several levels"):
        sweep.plot(x="delta", y="mise", hue="kernel", ax=axes, estimator="average")


def test_a_measure_as_x_turns_the_plot_sideways(means):
    axes = means.plot(x="mse", y="method", hue="n", law="a", col="left", row="x").axes[0]
    assert [label.get_text() for label in axes.get_yticklabels()] == ["mean", "first"]
    errors = means.performance.query("measure == 'mse' and n == 16 and law == 'a' and col == 'left' and x == 1").value
    np.testing.assert_allclose(line(axes, "n = 16").get_xdata(), errors)


def test_a_pdf_has_no_type_3_fonts(sweep, tmp_path):
    sweep.plot().savefig(tmp_path / "figure.pdf")
    assert b"/FontFile2" in (tmp_path / "figure.pdf").read_bytes()
    assert b"/Type3" not in (tmp_path / "figure.pdf").read_bytes()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [({"x": "kernl"}, "Did you mean 'kernel'"), ({"y": "eficiency"}, "'efficiency'"), ({"n": 5}, "from: 40, 80")],
)
def test_a_wrong_name_is_explained(sweep, arguments, message):
    with pytest.raises(ValueError, match=message):
        sweep.plot(**arguments)
