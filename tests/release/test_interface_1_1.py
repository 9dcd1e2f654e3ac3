"""Every name, argument, flag and key that release 1.1.0 added, used as its reference gave them.

This file also passes when it is run against that release.
"""

import inspect
import io
import shutil
from functools import reduce

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import simstudy
from simstudy import reporting, theory

from commands import call

pytestmark = pytest.mark.filterwarnings("ignore::simstudy.SmoothingWarning")
X = np.random.default_rng(0).random(80)
Y = 1 + 2 * X + 0.05 * np.random.default_rng(1).normal(size=80)
AT = np.array([0.3, 0.6])
# The arguments after a star could only be given by name, so their order is free.
SIGNATURES = {
    "Smoother": "family='gaussian' robust=False period=None",
    "Smoother.fit": "self x y sample_weight=None * frequency=None exposure=None",
    "Smoother.interval": "self x level=0.95 kind='pointwise'",
    "LocalPolynomial.fit": "self x y=None sample_weight=None * frequency=None",
    "KernelDensity.fit": "self x y=None sample_weight=None * frequency=None",
    "VaryingCoefficient.fit": "self x y=None sample_weight=None * frequency=None",
    "LocalLikelihood.fit": "self x y=None sample_weight=None exposure=None * frequency=None",
    "HazardRate.fit": "self x y=None sample_weight=None * entry=None frequency=None",
    "LocalFit": "bandwidth=None kernel='epanechnikov' support=None",
    "LocalFit.fit_at": "self nodes targets h",
    "LocalFit.select_bandwidth": "self selector",
    "LocalFit.observe": "self data",
    "LocalFit.settle": "self stencil chosen",
    "Choice": "bandwidth selector=None",
    "Stencil": "offsets weights tangent=False",
    "StencilEstimator": "base=None",
    "StencilEstimator.stencil": "self kernel",
    "EquivalentKernel.of": "kernel degree=1 derivative=0",
    "EquivalentKernel.moment": "self order power=1",
    "EquivalentKernel.under": "self stencil",
    "plot_fit": "model ax=None * level=0.95 method='corrected' kind='pointwise'",
    "performance": "estimates truth=None * factors=() baseline=None measures=None",
    "Results.draw": "self replicate",
    "Results.has": "self table",
    "Results.plot": "self kind=None",
    "Results.to_latex": "self path=None measures=None",
    "theory.kernel_moment": "kernel delta order variant='average'",
    "reporting.About": "title='' citation='' question='' finding='' caveat='' aims=''",
    "reporting.Claim": "statement comparisons * name=None evidence='' source='' alternative=None",
    "reporting.Comparison": "label value se=None * measure='the value' above=None below=None agrees_with=None",
    "reporting.Estimate": "value deviations",
    "reporting.Evidence": "results",
    "reporting.Evidence.least": "self measure='least'",
    "reporting.Evidence.at": "self measure h",
    "reporting.Exhibit": "content caption='' shown=None",
    "reporting.true_curve": "results regression x of='formula'",
    "reporting.panels": "rows columns title='' * legend=0 left=0.75 height=2.5 width=3.0 gap=None",
    "reporting.add_legend": "figure",
    "reporting.as_text": "name",
    "reporting.look": "index",
    "reporting.log_axis": "axes ticks",
    "reporting.error_bars": "axes place value se colour * horizontal=False",
    "reporting.dot_plot": "axes rows series value by='label' first=0",
    "reporting.curves_figure": "curves labels title=''",
    "reporting.efficiency_figure": "summary labels title=''",
}
CELL = ["regression", "design", "k", "n", "pitch", "estimator", "delta"]
OWN_CODE = '''
import numpy as np
from simstudy.reporting import About, Claim, Comparison, Exhibit, NotRun, panels

def sample(rng, n, law, spread):
    return spread * (rng.normal(size=n) if law == "normal" else rng.standard_t(5, size=n))

def interval(data, width):
    if data[0] > 1:
        raise ValueError("too large")
    se = data.std(ddof=1) / data.size**0.5
    return {"estimate": data.mean(), "se": se, "lower": data.mean() - width * se, "upper": data.mean() + width * se,
            "p": 0.01, "note": "text"}

def jittered(data, rng, n):
    return np.median(data) + rng.normal() / n

def absolute_error(estimates):
    return np.mean(np.abs(estimates.estimate - estimates.truth))

def kernel_mean(x, y, at, width):
    weights = np.exp(-0.5 * ((at[:, None] - x) / width) ** 2)
    return weights @ y / weights.sum(axis=1)

def band(x, y, at, level):
    return np.full(len(at), -100 * level), np.full(len(at), 100 * level)

def largest(fit, truth, at):
    return np.abs(fit - truth).max()

def biases(results):
    """Table 1. Biases"""
    return results.performance.query("measure == 'bias'")[["n", "method", "value", "se"]]

def figure1(results):
    return panels(1, 1)[0], biases(results)

def claims(results, limit):
    rows = biases(results).itertuples()
    return [Claim("Bias is small.", [Comparison(row.method, row.value, row.se, below=limit) for row in rows])]

def skipped(results):
    raise NotRun

def several(results):
    table = biases(results)
    return {"words": "A paragraph.", "later": lambda: Exhibit(table, "Table 2. Again", table[["n"]]),
            "found": About(finding="Nothing is biased.")}
'''
ESTIMANDS = """
generate: {function: released_code.sample, spread: 1}
factors: [{n: [10, 20], law: normal}, {n: 10, law: t}]
truth: 0 * n
methods:
  mean: {function: released_code.interval, width: 2, depends_on: notes.txt}
  median: released_code.jittered
baseline: median
measures: {mae: released_code.absolute_error}
precision: {bias: 0.001}
replicates: 20
seed: 3
timeout: null
depends_on: [notes.txt]
rerun: []
workers: 1
backend: threading
report:
  about: {title: My title, citation: Me, question: Why, caveat: None known, aims: To see, glossary: {a: b},
          labels: {mean: The mean}}
  biases: {function: released_code.biases}
  figure1: {function: released_code.figure1}
  claims: {function: released_code.claims, limit: 5}
  skipped: {function: released_code.skipped}
  several: {function: released_code.several}
  dropped: null
"""


@pytest.fixture
def own_code(here):
    (here / "released_code.py").write_text(OWN_CODE, encoding="utf-8")
    (here / "notes.txt").write_text("notes")
    (here / "mine.yaml").write_text(ESTIMANDS)


def assert_columns(table, names):
    assert set(names.split()) <= set(table.columns)


@pytest.mark.parametrize("name", SIGNATURES)
def test_arguments_keep_their_names_order_and_defaults(name):
    parameters = inspect.signature(reduce(getattr, name.split("."), simstudy)).parameters.values()
    written = [p.name if p.default is p.empty else f"{p.name}={p.default!r}" for p in parameters]
    in_order, _, by_name = SIGNATURES[name].partition(" * ")
    assert " ".join(written).startswith(in_order)
    if name != "reporting.Comparison":  # its default has a space in it
        assert set(by_name.split()) <= set(written)
    required = {p.name for p in parameters if p.default is p.empty and p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)}
    assert required <= set(in_order.split())


def test_the_smoother():
    model = simstudy.Smoother("gaussian", True, None).fit(pd.DataFrame({"age": X}), Y, 1 + X, frequency=np.full(80, 1))
    np.testing.assert_allclose(model.predict(AT), 1 + 2 * AT, atol=0.05)
    assert list(model.feature_names_in_) == ["age"] and model.degrees_of_freedom_ > 1.9 and not np.any(model.outliers_)
    assert model.score(X, Y) > 0.95 and (model.standard_error(AT) > 0).all() and len(model.observations()[0]) == 80
    widths = [np.diff(model.interval(AT, 0.9, kind), axis=0) for kind in ("pointwise", "simultaneous", "prediction")]
    assert (widths[0] < widths[1]).all() and (widths[0] < widths[2]).all()
    for family in ("poisson", "binomial"):
        rate = simstudy.Smoother(family, period=1).fit(X, np.tile([1, 3], 40), exposure=np.full(80, 4))
        np.testing.assert_allclose(rate.predict(AT), 0.5, atol=0.15)
    axes = simstudy.plot_fit({"one": model, "two": model}, Figure().subplots(), level=0.9, kind="simultaneous")
    assert len(axes.lines) >= 2


def test_what_the_kernel_estimators_gained():
    twice = simstudy.VarianceReduced(simstudy.LocalPolynomial(0.3)).fit(X, Y, frequency=np.full(80, 2))
    written_out = simstudy.VarianceReduced(simstudy.LocalPolynomial(0.3)).fit(np.tile(X, 2), np.tile(Y, 2))
    np.testing.assert_allclose(twice.predict(AT), written_out.predict(AT))
    assert twice.base_.bandwidth_ == 0.3 and twice.selector_ is None and len(twice.observations()) == 2
    for model in (
        simstudy.KernelDensity(0.3).fit(X),
        simstudy.HazardRate(0.3).fit(X, X < 0.9, entry=X / 2),
        simstudy.LocalLikelihood("poisson", 0.3).fit(X, Y.round(), sample_weight=1 + X),
    ):
        lower, upper = model.interval(AT, level=0.9, side="two-sided", method="corrected")
        assert (lower < upper).all() and (model.standard_error(AT) > 0).all()
    assert theory.kernel_moment("epanechnikov", 1, 2, variant="average") == pytest.approx(1 / 5)


def test_a_base_fit_and_a_stencil_of_ones_own():
    class WindowMean(simstudy.LocalFit):
        selectors = ("fixed",)

        def select_bandwidth(self, selector):
            return simstudy.Choice(0.1, selector)

        def equivalent_kernel(self):
            return simstudy.EquivalentKernel.of(self.kernel, degree=1)

        def observe(self, data):
            super().observe(data)
            self.size_ = data.x.size

        def settle(self, stencil, chosen):
            self.settled_ = True
            super().settle(stencil, chosen)

        def fit_at(self, nodes, targets, h):
            assert self.data_.weight is None
            weights = self.kernel_.kernel((self.data_.x - nodes[:, None]) / h[:, None])
            return weights @ self.data_.y / weights.sum(axis=1)

    class Sharpened(simstudy.StencilEstimator):
        def stencil(self, kernel):
            side = -kernel.moment(2) / 2
            return simstudy.Stencil(offsets=[-1, 0, 1], weights=[side, 1 - 2 * side, side])

    model = Sharpened(WindowMean("fixed")).fit(X, Y)
    np.testing.assert_allclose(model.predict(AT), 1 + 2 * AT, atol=0.1)
    assert (model.selector_, model.base_.size_, model.base_.settled_) == ("fixed", 80, True)
    plain = simstudy.LocalPolynomial().equivalent_kernel()
    sharpened = plain.under(Sharpened().stencil(plain))
    assert sharpened.moment(2) == pytest.approx(0, abs=1e-9) and sharpened.variance_ratio > 1


def test_a_study_of_estimands_with_a_report_of_its_own(own_code, here):
    assert "median" in call("run", "mine.yaml", "--dry-run").stdout
    assert isinstance(simstudy.run("mine.yaml", dry_run=True), pd.DataFrame) and not (here / "results").exists()
    results = simstudy.run(experiment="mine.yaml")
    assert (results.kind, results.factors, results.jobs, results.swept) == ("estimands", ["n", "law"], [], {})
    assert results.baselines["mean"] == "median" and "numpy" in results.versions and "methods" in results.definitions
    assert results.has("performance") and not results.has("summary") and results.config["seed"] == 3
    assert_columns(
        results.estimates, "n law method replicate estimate se lower upper p note truth seconds warning error"
    )
    assert_columns(results.performance, "n law method measure value se replicates failures")
    assert_columns(results.comparisons, "n law method baseline measure value se replicates")
    assert_columns(results.failures, "n law method replicate message")
    assert_columns(results.warnings, "n law method message count")
    assert_columns(results.claims, "claim verdict for against undecided evidence statement")
    assert list(results.claims.verdict) == ["holds"] and "too large" in results.failures.message.iloc[0]
    measures = "bias empirical_se mse model_se relative_error_se coverage bias_eliminated_coverage power length seconds"
    assert {*measures.split(), "relative_precision", "mae"} <= set(results.performance.measure)

    row = results.estimates.query("method == 'mean' and law == 't'").dropna(subset="estimate").iloc[0]
    assert results.draw(replicate=int(row.replicate), n=10, law="t").mean() == pytest.approx(row.estimate)
    for kind in (None, "performance", "estimates", "nested_loop", "zip", "failures"):
        assert isinstance(results.plot(kind, n=[10]), Figure)
    latex = results.to_latex("table.tex", measures=["bias", "coverage"], law="normal")
    assert "\\toprule" in latex and (here / "table.tex").read_text(encoding="utf-8") == latex

    files = "study.json estimates.parquet performance.csv comparisons.csv failures.csv claims.csv report.html "
    files += "report.json repeat.yaml biases.csv biases.md biases.tex figure1.pdf figure1.png figure1.csv later.csv"
    assert set(files.split()) <= {path.name for path in results.path.iterdir()}
    page = (results.path / "report.html").read_text(encoding="utf-8")
    assert all(words in page for words in ("My title", "A paragraph.", "Nothing is biased.", "Table 2. Again"))


@pytest.mark.usefixtures("no_report")
def test_rerun_repeat_and_report_with_a_study_file(own_code):
    first = simstudy.run("mine.yaml", replicates=4, factors=pd.DataFrame({"n": [10], "law": ["t"]})).estimates
    call("run", "mine.yaml", "replicates=4", "factors=[{n:10,law:t}]", "rerun=[median]", "timeout=null")
    assert "report.html" in call("report", "results/mine", "mine.yaml").stdout
    np.testing.assert_array_equal(np.sort(simstudy.load("results/mine").estimates.estimate), np.sort(first.estimate))


@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")
@pytest.mark.usefixtures("no_report")
def test_a_method_in_r(own_code, here):
    (here / "methods.R").write_text("shifted <- function(data, by) c(estimate = mean(data) + by, se = 1)\n")
    generate = {"function": "released_code.sample", "spread": 1, "law": "normal", "n": 5}
    methods = {"in_r": {"r": "methods.R", "function": "shifted", "by": 2}}
    results = simstudy.run(generate=generate, methods=methods, truth=2, replicates=2, workers=1, backend="threading")
    assert results.estimates.estimate.iloc[0] == pytest.approx(results.draw(0).mean() + 2)


def test_the_measures_of_a_table_made_elsewhere():
    table = pd.DataFrame({"method": ["a"] * 3 + ["b"] * 3, "n": 5, "replicate": [0, 1, 2] * 2})
    table["estimate"] = [1.0, 2, 6, 2, 3, 4]
    measures = {"largest": lambda rows: rows.estimate.max()}
    found = simstudy.performance(table, 1, factors=["n"], baseline="a", measures=measures)
    values = found.set_index(["method", "measure"]).value
    assert (values["a", "bias"], values["a", "largest"]) == (2, 6)
    assert values["b", "relative_precision"] == pytest.approx(600)  # the variances are 7 and 1


@pytest.mark.usefixtures("no_report")
def test_a_study_of_curves_and_the_toolkit(own_code):
    bumps = [{"distribution": "norm", "loc": loc, "scale": 0.3, "weight": 1} for loc in (0.2, 0.8)]
    results = simstudy.run(
        factors={"pitch": [2]},
        regressions={"wave": {"formula": "sin(pitch * x)"}, "bowl": {"formula": "x^2", "sigma": 0.5}},
        designs={
            "doses": {"values": [0, 0.25, 0.5, 0.75, 1], "probabilities": [1, 2, 2, 2, 1]},
            "bumps": {"mixture": bumps},
        },
        noises={"heavy": stats.t(5)},
        estimators={
            "mean": {
                "function": "released_code.kernel_mean",
                "sweep": "width",
                "values": [0.1, 0.2],
                "depends_on": "notes.txt",
            },
            "band": {"function": "released_code.band", "interval": {"level": 0.9}},
            "spline": {
                "_target_": "simstudy.Smoother",
                "interval": {"kind": "simultaneous"},
                "only": {"regression": "bowl", "design": "bumps"},
            },
        },
        **{"regression": ["wave", "bowl"], "design": ["doses", "bumps"], "noise": "heavy", "k": 1, "n": 40},
        **{"estimator": ["mean", "band", "spline"], "h": [0.3, 0.5], "grid": 5, "detail": [{"estimator": "mean"}]},
        **{"losses": ["sup", "absolute", "released_code.largest"], "keep_sums": True, "rerun": ["wave"]},
        **{"replicates": 4, "workers": 1, "backend": "threading"},
    )
    assert (results.kind, results.factors) == ("curves", CELL[:5])
    assert_columns(results.summary, " ".join(CELL) + " paired warnings weighting")
    assert_columns(results.losses, "region h loss value se replicates failures")
    assert_columns(results.pointwise_coverage, "x h level coverage coverage_se replicates")
    assert_columns(results.batches, "region h measure value deviations")
    assert set(results.losses.loss) == {"sup", "absolute", "largest"}
    assert set(results.coverage.query("estimator == 'band'").coverage.round(9)) == {1}
    cell = {"regression": "bowl", "design": "bumps", "k": 1, "n": 40, "pitch": 2}
    np.testing.assert_array_equal(results.draw(1, **cell)[1], results.sample(**cell, replicate=1)[1])
    for kind in (None, "efficiency", "curves", "pointwise"):
        assert isinstance(results.plot(kind, regression="bowl", design="bumps"), Figure)
    assert "\\toprule" in results.to_latex(None, ["efficiency"], region="interior")

    ours = reporting.Evidence(results).where(**cell, region="full", estimator="mean")
    rows = results.summary.query("regression == 'bowl' and design == 'bumps' and region == 'full'")
    row = rows.set_index("estimator").loc["mean"]
    gain = ours.where(estimator="ht").least() / ours.least()
    assert gain.value == pytest.approx(row.efficiency) and ours.best_h() == row.h
    assert set(ours.curve("iv")) == {0.1, 0.2} and ours.nearest_h("mise", 0.11) == 0.1
    assert (ours.at("isb", row.h) + ours.at("iv", row.h)).value == pytest.approx(row.mise)
    with pytest.raises(reporting.NotRun):
        ours.where(n=41).least()
    np.testing.assert_allclose(reporting.true_curve(results, "bowl", AT), AT**2)
    np.testing.assert_allclose(reporting.true_curve(results, "bowl", AT, of="sigma"), 0.5)
    curves = results.curves.query("regression == 'bowl' and design == 'bumps' and region == 'full'")
    assert len(reporting.curves_figure(curves, {"mean": "Mean"}, title="Curves").axes) == 3
    assert isinstance(reporting.efficiency_figure(rows, {}, title="Efficiency"), Figure)


def test_claims_and_estimates():
    error = reporting.Estimate(2.0, np.array([0.3, -0.4, 0.0]))
    assert (error.se, (error / error).se, abs(error * -2).value, (error - 1).value) == (0.5, 0, 4, 1)
    assert error.minus_independent(error).se == pytest.approx(0.5 * 2**0.5)
    gain = reporting.Comparison("n = 100", 1.05, 0.02, measure="the gain", above=1, below=2)
    loss = reporting.Comparison("n = 50", 0.9, 0.01, agrees_with=1)
    assert (gain.outcome, loss.outcome) == ("for", "against")
    other = reporting.Claim("It always gains.", [gain, loss])
    claim = reporting.Claim(
        "It gains.", [gain], name=1, case={"region": "full"}, evidence="So.", source="p. 1", alternative=other
    )
    assert (claim.verdict, other.verdict, reporting.Claim("None.", []).verdict) == ("holds", "partly", "not run")
    assert reporting.About(title="A", glossary={"a": "b"}, labels={"c": "d"}).labels == {"c": "d"}


def test_the_style_of_figures():
    figure, grid = reporting.panels(1, 2, "A title", legend=1, left=1, height=2, width=2.5, gap=0.5)
    grid[0, 0].plot([10, 100], [1, 2], label=reporting.as_text("_a$b"), **reporting.look(0))
    reporting.error_bars(
        grid[0, 0], pd.Series([10]), pd.Series([1]), pd.Series([0.1]), reporting.COLOURS[0], horizontal=True
    )
    reporting.log_axis(grid[0, 0], [10, 100])
    rows = pd.DataFrame({"label": ["a", "b"], "method": "m", "value": [1.0, 2.0], "se": 0.1})
    reporting.dot_plot(grid[0, 1], ["a", "b"], {"m": rows}, "value", by="label", first=1)
    reporting.add_legend(figure)
    assert grid[0, 0].get_xscale() == "log" and figure.legends
    assert [label.get_text() for label in grid[0, 1].get_yticklabels()] == ["a", "b"]


@pytest.mark.parametrize(
    ("flags", "expected", "tolerance"),
    [
        ("--y y --robust --band prediction --frequency one --missing -99", 1 + 2 * AT, 0.05),
        ("--y @2 --band simultaneous --by group --where group=a --missing y=-99", 1 + 2 * AT, 0.05),
        ("--y count --family poisson --exposure four --period 1", 0.5, 0.15),
        ("--y count --family binomial --trials four --band pointwise", 0.5, 0.15),
        ("--density --support 0,1 --bandwidth 0.3", 1, 0.4),
        ("--hazard --event group=a --entry zero --bandwidth 0.3", 0.5 / (1 - AT), 0.6),
    ],
)
def test_the_smooth_commands_flags(here, flags, expected, tolerance):
    table = pd.DataFrame({"x": X, "y": np.append(-99, Y[1:]), "count": np.tile([1, 3], 40), "group": ["a", "b"] * 40})
    table.assign(one=1, four=4, zero=0).to_csv("data.csv", index=False)
    call("smooth", "data.csv", "--x", "x", *flags.split(), "--at", "0.3,0.6", "-o", "curve.csv")
    np.testing.assert_allclose(pd.read_csv("curve.csv").estimate, expected, atol=tolerance)


def test_the_smooth_commands_flags_for_files(here):
    years = range(2000, 2012)
    pd.DataFrame([["a", *years]], columns=["place", *years]).to_csv("wide.csv", index=False)
    pd.DataFrame({"x": [f"0{hour}:30" for hour in range(10)], "y": range(10)}).to_csv("clock.csv", index=False)
    wide = call("smooth", "wide.csv", "--wide", "--x", "year", "--y", "value", "--at", "data").stdout
    np.testing.assert_allclose(pd.read_csv(io.StringIO(wide)).estimate, years)
    clock = call("smooth", "clock.csv", "--x", "x", "--y", "y", "--clock", "hours", "--points", 10).stdout
    np.testing.assert_allclose(pd.read_csv(io.StringIO(clock)).estimate, range(10), atol=1e-6)
