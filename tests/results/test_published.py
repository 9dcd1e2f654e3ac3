"""The comparison with a published table: reading it, matching its entries, and the test of each."""

import runpy

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from simstudy import load, run
from simstudy.reporting import Claim, Comparison
from simstudy.results.agreement import Agreement, holm

from commands import ROOT, call

BENCHMARK = runpy.run_path(str(ROOT / "benchmarks" / "monte_carlo_errors.py"))
WIDE = {"columns": "n", "measure": "empirical_se", "replicates": 500}


def sample(rng, n):
    return rng.normal(size=n)


def mean(data):
    return {"estimate": data.mean(), "se": data.size**-0.5}


def first_value(data):
    return {"estimate": data[0], "se": 1.0}


STUDY = {
    "generate": sample,
    "factors": {"n": [4, 25]},
    "truth": 0,
    "methods": {"mean": mean, "first_value": first_value},
    "replicates": 400,
    "backend": "threading",
    "workers": 1,
}


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    """The true standard deviations are 0.5, 0.2, 1 and 1, so the last entry is wrong."""
    table = pd.DataFrame({4: [0.5, 1.01], 25: [0.2, 1.5]}, pd.Index(["mean", "first_value"], name="method"))
    return run(**STUDY, published={"table": table, **WIDE}, out=tmp_path_factory.mktemp("published"))


def test_the_planted_error_is_found_and_comes_first_in_the_report(results):
    table = load(results.path).published
    assert list(table)[:8] == ["n", "method", "measure", "published", "value", "se", "p", "agrees"]
    assert table.agrees.tolist() == [True, True, True, False]
    assert pd.read_csv(results.path / "published.csv").published[0] == 1.5
    page = (results.path / "report.html").read_text(encoding="utf-8")
    assert "3 of 4 published values agree" in page and "could detect a difference of" in page
    assert "left out for that method only" in page and (results.path / "figures" / "published.png").exists()


@pytest.mark.parametrize(
    "text",
    [
        "method,4,25\nmean,.50,.20\nfirst_value,1.01,1.50\n",
        "\ufeffMethod;n = 4;n = 25;\r\nMean;0,50;0,20*;\r\n;;;\r\nFirst value;1,01;1,50;\r\n",
        "# copied from Table 2\nmethod\t4.0\t25.0\nmean\t0.5\t0.2\nfirst_value\t1.01\t1.5\n",
        "Table 2. Empirical SE, by sample size\n\nmethod,4,25\nmean,.50,.20\nfirst_value,1.01,1.50\n",
        "sep=;\nmethod;4;25\nmean;.50;.20\nfirst_value;1.01;1.50\n",
        "method,4,25,Remarks\nmean,.50,.20,the best\nfirst_value,1.01,1.50,\n",
        ",Sample size,\nmethod,4,25\nmean,.50,.20\nfirst_value,1.01,1.50\n",
    ],
)
def test_a_file_as_people_save_it_gives_the_same_comparison(results, tmp_path, text):
    (tmp_path / "table.csv").write_bytes(text.encode())
    pd.testing.assert_frame_equal(results.compare(tmp_path / "table.csv", **WIDE), results.published)


def test_percentages_brackets_gaps_and_labels_that_are_left_out(results):
    printed = [["method", "n", "Coverage", "Bias"], ["mean", 4, "95.2", "−0.01 (0.02)"], ["", 25, "94.6", "—"]]
    table = results.compare(printed, columns="measure", replicates=500)
    assert table.published.tolist() == pytest.approx([0.952, -0.01, 0.946])
    assert table.published_se[1] == 0.02 and table.agrees.all()


def test_rounding_is_allowed_for_as_it_is_printed(results):
    ours = results.published.value[1]

    def p(text):
        return results.compare([{"method": "mean", "n": 25, "value": text, "se": 0}], measure="empirical_se").p[0]

    assert 0.15 < ours < 0.25 and p("0.2") == 1 and p("0.200") < 1


def compare_file(results, text, **keys):
    path = results.path.parent / "typed.csv"
    path.write_text(text, encoding="utf-8")
    return results.compare(path, **{"replicates": 500} | keys)


def test_an_error_that_is_printed_as_zero_is_not_exact(results):
    ours = results.performance.query("n == 25 and method == 'mean' and measure == 'bias'").iloc[0]
    value = f"{ours.value + 0.05:.4f}"
    table = compare_file(results, f"method,n,bias\nmean,25,{value} (0.0)\n", columns="measure", replicates=None)
    t = (float(value) - 0.00005 - ours.value) / np.hypot(ours.se, 0.05)
    assert table.p[0] == pytest.approx(2 * stats.t.sf(t, 400 / 7))
    exact = compare_file(results, f"method,n,value,se\nmean,25,{value},0\n", measure="bias", replicates=None)
    assert not exact.agrees[0]


def test_a_comma_is_read_only_if_the_table_settles_its_meaning(results):
    keys = {"columns": "n", "measure": "mse"}
    assert compare_file(results, "method\t4\t25\nmean\t1,234\t0.5\n", **keys).published.tolist() == [1234, 0.5]
    assert compare_file(results, "method\t4\t25\nmean\t1,234\t0,5\n", **keys).published.tolist() == [1.234, 0.5]
    with pytest.raises(ValueError, match=r"may be 1234 or 1\.234"):
        compare_file(results, "method\t4\t25\nmean\t1,234\t12\n", **keys)


def test_two_rows_of_headings_and_a_bound(results):
    text = ",n = 4,,n = 25,\nmethod,Bias,Power,Bias,Power\nmean,.01,.05,<.001,>.999\n"
    table = compare_file(results, text, columns=["n", "measure"])
    assert table[["n", "measure"]].to_numpy().tolist() == [[4, "bias"], [4, "power"], [25, "bias"], [25, "power"]]
    assert table.published.tolist() == pytest.approx([0.01, 0.05, 0, 0.9995])
    assert table.agrees.tolist() == [True, True, True, False]


def test_printed_labels_and_decomposed_accents(here, no_report):
    methods = {"médiane": np.median, "mean": mean}
    results = run(**STUDY | {"methods": methods, "report": {"about": {"labels": {"mean": "Sample average"}}}})
    table = compare_file(results, "method,4\nme\u0301diane,0.55\nSample average,0.50\n", **WIDE)
    assert table.method.tolist() == ["médiane", "mean"]


def test_a_measure_that_a_partial_table_leaves_out_is_named(results, caplog):
    table = compare_file(results, "method,n,bias,width\nmean,4,0.01,2\n", columns="measure", partial=True)
    assert table.measure.tolist() == ["bias"] and "no measure width" in caplog.text


def test_no_verdict_on_a_measure_that_a_few_replicates_dominate(here):
    methods = {"ratio": lambda data: data[0] / data[1], "mean": mean}
    printed = [["method", "rmse", "median_bias"], ["ratio", 23.55, 0.01], ["mean", 0.71, 0.01]]
    study = STUDY | {"factors": {"n": 2}, "methods": methods, "measures": ["rmse", "median_bias"], "replicates": 1000}
    results = run(**study, published={"table": printed, "columns": "measure", "replicates": 500})
    assert results.published.agrees.tolist() == [pd.NA, True, True, True] and np.isnan(results.published.p[0])
    page = (results.path / "report.html").read_text(encoding="utf-8")
    assert "3 of 3 published values agree" in page and "1 value cannot be judged" in page


def test_no_verdict_on_a_median_of_estimates_with_few_values(here, no_report):
    methods = {"share": lambda data: np.mean(data > 0), "mean": mean}
    results = run(**STUDY | {"factors": {"n": 5}, "methods": methods, "measures": ["median_bias"]})
    printed = [["method", "bias", "median_bias"], ["share", 0.5, 0.4], ["mean", 0.01, 0.4]]
    assert results.compare(printed, columns="measure", replicates=500).agrees.tolist() == [True, pd.NA, True, False]


@pytest.mark.parametrize(
    ("entry", "keys", "message"),
    [
        ({"method": "mean", "n": 5}, {}, r"entry method = mean, n = 5, measure = bias matches none.*4, 25"),
        ({"method": "median", "n": 4}, {}, r"method = median.*mean, first_value"),
        ({"method": "mean", "n": 4, "measure": "bais"}, {}, r"measure = bais matches none"),
        ({"method": "mean"}, {}, r"matches several results, with n = 4, 25"),
        ({"method": "mean", "size": 4}, {}, r"Unknown column 'size'"),
        ({"method": "mean", "n": 4, "value": "0.1a"}, {}, r"'0.1a' is not a number"),
        ({"method": "mean", "n": 4, "value": ">5"}, {}, r"only a bound on one side"),
        ({"method": "mean", "n": 4, "measure": "power", "value": 250}, {}, r"not a rate"),
        ({"method": "mean", "n": 4}, {"replicates": None}, r"needs `replicates`"),
    ],
)
def test_a_wrong_entry_is_named(results, entry, keys, message):
    with pytest.raises(ValueError, match=message):
        results.compare([{"measure": "bias", "value": 0.01} | entry], **{"replicates": 500} | keys)


def test_a_wrong_level_is_refused_before_anything_is_simulated(here):
    with pytest.raises(ValueError, match="n = 5, measure = empirical_se matches none"):
        run(**STUDY, published={"table": [["method", 5], ["mean", 0.4]], **WIDE}, out="out")
    assert not (here / "out").exists()


def test_a_partial_table_and_alternative_readings(results):
    entries = [{"method": "mean", "value": 0.201}, {"method": "median", "value": 0.251}]
    table = results.compare(entries, measure="empirical_se", replicates=500, alternatives="n", partial=True)
    assert table[["n", "agrees"]].to_numpy().tolist() == [[4, False], [25, True]]
    assert table.p_adjusted.tolist() == table.p.tolist()


def test_a_study_of_curves_against_another_run_of_it(here, no_report):
    study = {"regression": "sine", "design": "uniform", "k": 1, "n": 50, "estimator": "average", "delta": 1}
    study |= {"h": [0.05, 0.1], "grid": 21, "workers": 1}
    theirs = run(**study, replicates=200, seed=1, out="theirs").summary.query("region == 'interior'")
    table = theirs[["estimator", "delta"]].assign(mise=(1000 * theirs.mise).round(1))
    published = {"columns": "measure", "where": {"region": "interior"}, "scale": 1000, "replicates": 200}
    ours = run(**study, replicates=400, published=published | {"table": table}, out="ours")
    assert ours.published.agrees.tolist() == [True, True]
    assert not ours.compare(table.assign(mise=2 * table.mise), **published).agrees.any()


def test_a_sweep_shares_the_table_and_names_what_no_job_has(here):
    (here / "own.py").write_text("import numpy as np\ndef sample(rng, n): return rng.normal(size=n)\nmean = np.mean")
    (here / "table.csv").write_text("method,4,25,30\nmean,0.501,0.201,0.181\n")
    (here / "study.yaml").write_text(
        "{generate: own.sample, methods: {mean: own.mean}, truth: 0, measures: [median_bias], backend: threading,"
        " replicates: 100, published: {table: table.csv, columns: n, measure: rmse, replicates: 500}}"
    )
    call("run", "study.yaml", "-m", "factors.n=4,25", "measures=[rmse]", "workers=1", "out=out")
    assert load("out").published[["n", "agrees"]].to_numpy().tolist() == [[4, True], [25, True]]
    assert "median_bias" in set(load("out").performance.measure)
    assert "No result matches 1 of" in (here / "out" / "report.html").read_text(encoding="utf-8")


def test_rates_get_the_exact_test():
    rate = Agreement(0, 0, 8000, 0.002, published_replicates=500, rounding=0.0005, is_rate=True)
    assert rate.p_value() == pytest.approx(500 / 8500)  # the chance that the only event is among their replicates


def test_other_measures_allow_for_both_errors():
    test = Agreement(0.1, 0.003, 10**8, 0.11, published_se=0.004)
    assert test.p_value() == pytest.approx(2 * stats.norm.sf(2), rel=1e-4)


def test_holms_method():
    # R: p.adjust(c(0.04, 0.01, NA, 0.03, 0.5), "holm")
    np.testing.assert_allclose(holm([0.04, 0.01, np.nan, 0.03, 0.5]), [0.09, 0.04, np.nan, 0.09, 0.5])


@pytest.mark.parametrize("replicates", [100, 8000])
def test_false_alarms_are_rare_and_a_detectable_error_is_found(replicates):
    runs = 60
    assert (
        BENCHMARK["false_alarm_rates"]("variance", runs, replicates).max() <= stats.binom.ppf(0.99, runs, 0.05) / runs
    )
    _, found = BENCHMARK["rates_flagged"](runs, replicates, planted=1)
    assert abs(found - 0.8) < 3 * np.sqrt(0.8 * 0.2 / runs)


@pytest.mark.parametrize("ours", [500, 4000, 100_000])
def test_more_replicates_do_not_make_a_claim_disagree(ours):
    theirs = np.random.default_rng(0).binomial(500, 0.3, 15) / 500
    se = np.sqrt(0.3 * 0.7 / ours)

    def claim(values):
        keys = {"replicates": ours, "published_replicates": 500}
        return Claim("", [Comparison(str(value), 0.3, se, agrees_with=value, **keys) for value in values])

    assert claim(theirs).counts["for"] == 15
    assert claim([*theirs, 0.45]).counts["against"] == 1


def test_the_worst_comparison_is_never_a_perfect_match():
    comparisons = [Comparison("perfect", 1, 0, agrees_with=1), Comparison("off", 0.51, 0.02, agrees_with=0.5)]
    assert "(off)" in Claim("", comparisons).sentence
