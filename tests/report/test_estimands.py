"""The report of a study of estimands, on methods whose performance is known by construction."""

import numpy as np
import pytest

from simstudy import load, run
from simstudy.figures import plots, special
from simstudy.workflow.terminal import headline

from commands import call

pytestmark = pytest.mark.usefixtures("here")
MODULE = '''
def sample(rng, n, shift):
    """Normal data about the shift."""
    return shift + rng.normal(size=n)

def mean(y):
    return {"estimate": y.mean(), "se": len(y) ** -0.5}

def hasty(y):
    if y[0] > 2.5:
        raise ValueError("too large")
    return {"estimate": y[0], "lower": y[0] - 0.5, "upper": y[0] + 0.5}
'''
STUDY = """
generate: mine.sample
factors: {n: [4, 25], shift: [0, 2]}
truth: 0
methods: {mean: mine.mean, hasty: mine.hasty}
replicates: 200
workers: 1
backend: threading
out: out
"""


@pytest.fixture
def study(here):
    (here / "mine.py").write_text(MODULE)
    (here / "study.yaml").write_text(STUDY)
    return "study.yaml"


def line(axes, label):
    return next(each for each in axes.lines if each.get_label() == label)


def test_the_folder_has_the_fields_pictures_and_table(here, study):
    printed = call("run", study, "factors.n=25").stdout
    for name in ("estimates", "performance", "nested_loop", "zip", "failures"):
        assert (here / f"out/figures/{name}.pdf").read_bytes().startswith(b"%PDF")
    page = (here / "out/report.html").read_text(encoding="utf-8")
    assert page.count("data:image/png") == 5 and "Normal data about the shift." in page
    # Hasty seems to gain by failing on the samples where it is worst. On the others, it is the mean.
    assert "Some replicates of hasty failed. A level is then ruled out only if" in page
    assert "Some replicates failed, for hasty." in page

    # With 200 replicates of standard deviation 0.2, a bias has the error 0.014, and so three decimals.
    estimates = load("out").estimates.query("method == 'mean' and shift == 2").estimate
    bias = f"{estimates.mean():.3f} ({estimates.std() / 200**0.5:.3f})"
    assert f"2 & mean & {bias} & " in (here / "out/performance.tex").read_text() and bias in printed


def test_each_picture_draws_the_estimates_that_were_stored(study, no_standard_figures):
    results = run(study)
    hasty = results.estimates.query("method == 'hasty' and n == 4 and shift == 0").estimate.dropna()

    axes = results.plot("zip", method="hasty", n=4, shift=0).axes[0]
    covering = line(axes, "covers the truth").get_xydata().reshape(-1, 3, 2)
    np.testing.assert_allclose(covering[:, 0, 0] + 0.5, sorted(hasty[hasty.abs() <= 0.5], key=abs))
    assert covering[-1, 0, 1] == pytest.approx(100 * (hasty.abs() <= 0.5).mean(), abs=0.5)

    axes = results.plot("estimates", method="hasty", n=4, shift=0).axes[0]
    np.testing.assert_allclose(line(axes, "estimates").get_xdata(), np.sort(hasty))

    # The cells are (4, 0), (4, 2), (25, 0) and (25, 2).
    bias, spread = results.plot("nested_loop").axes[:2]
    np.testing.assert_allclose(line(bias, "mean").get_ydata()[::2], [0, 2, 0, 2], atol=3 * 0.5 / 200**0.5)
    np.testing.assert_allclose(line(spread, "mean").get_ydata()[::2], [0.5, 0.5, 0.2, 0.2], rtol=3 / 400**0.5)

    dots, bars = results.plot(measure="mse", method="hasty", n=4, shift=0).axes[0].lines
    se = (hasty**2).std() / len(hasty) ** 0.5
    np.testing.assert_allclose(bars.get_xdata()[:2] - dots.get_xdata(), [-2 * se, 2 * se])

    failed = results.estimates.query("method == 'hasty' and n == 4 and shift == 2").estimate.isna()
    assert line(results.plot("failures", n=4, shift=2).axes[0], "hasty").get_xdata() == pytest.approx(
        100 * failed.mean()
    )

    for kind, where, message in [("zipp", {}, "Did you mean 'zip'"), (None, {"n": 5}, "choose from: 4, 25")]:
        with pytest.raises(ValueError, match=message):
            results.plot(kind, **where)


def test_a_sweep_gets_one_report(here, study, no_standard_figures):
    call("run", study, "--multirun", "seed=1,2", "replicates=5", "factors.n=4", "factors.shift=0")
    lines = headline(load("out")).splitlines()
    assert [line.split()[:2] for line in lines[:5:2]] == [["seed", "method"], ["1", "hasty"], ["2", "hasty"]]
    assert 'href="./seed%3D2/report.html"' in (here / "out/report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("kind", ["estimates", "zip"])
def test_failed_calls_get_no_panel(no_report, kind):
    def both(data):
        if data > 0.7:
            raise ValueError("too large")
        return {name: {"estimate": data, "se": 1} for name in "ab"}

    keys = {"truth": {"a": 0, "b": 1}, "replicates": 20, "backend": "threading"}
    results = run(generate=lambda rng: rng.random(), methods={"both": both}, **keys)
    assert len(results.failures) and [axes.get_title()[-1:] for axes in results.plot(kind).axes] == ["a", "b"]


def test_the_reports_figures_read_only_the_replicates_that_they_draw(study, no_report, monkeypatch):
    run(study, replicates=30)
    results = load("out")
    first = results.estimates.query("method == 'hasty' and n == 4 and shift == 0 and replicate < 20").estimate
    monkeypatch.setattr(special, "_MAX_REPORT_REPLICATES", 20)
    monkeypatch.delattr("simstudy.results.stored.StoredResults.estimates")
    figures = {name: draw for name, _, draw in plots.standard_figures(results, {}, few=False)}
    figure = figures["estimates"]()
    np.testing.assert_allclose(line(figure.axes[0], "estimates").get_xdata(), np.sort(first))
    assert len(figure.axes) == 3 and "1 of the 4 cells, and the replicates after the first 20" in figure.get_suptitle()
    assert "3 of the 4 cells" in figures["zip"]().get_suptitle()


def test_the_page_names_the_rule_for_failures_and_the_level(here, study, no_standard_figures):
    run(study, replicates=20, on_failure="omit_all", level=0.8)
    page = (here / "out/report.html").read_text(encoding="utf-8")
    assert "Some replicates failed, for hasty. A replicate on which any method failed is left out" in page
    assert "standard errors from 0.8 for" in page and "nominal level 80%" in page


def test_a_sweeps_jobs_get_their_figures_only_when_asked(here, study):
    call("run", study, "--multirun", "seed=1,2", "replicates=5", "factors.n=4", "factors.shift=0")
    assert (here / "out/figures/sweep.png").exists() and (here / "out/seed=1/repeat.yaml").exists()
    assert not list(here.glob("out/*/figures/*"))
    call("report", "out/seed=1")
    assert list(here.glob("out/seed=1/figures/*.png"))
