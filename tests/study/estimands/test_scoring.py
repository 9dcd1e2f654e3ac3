"""Honest Monte Carlo errors, and the keys and outputs that decide the measures."""

import json
import runpy

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from simstudy import performance
from simstudy.reporting import Comparison
from simstudy.study.estimands.scoring import Scoring
from simstudy.study.measures import describe

from commands import ROOT

BENCHMARK = runpy.run_path(str(ROOT / "benchmarks" / "monte_carlo_errors.py"))


def by_measure(table, *arguments, **keys):
    return performance(pd.DataFrame(table), *arguments, **keys).set_index("measure")


@pytest.mark.parametrize("estimator", ["normal", "lognormal", "1/exponential"])
def test_every_reported_error_matches_the_spread_over_repeated_studies(estimator):
    # From 200 studies, a standard deviation is known to about 5%.
    ratios = BENCHMARK["calibration"](estimator, studies=200).stack().dropna()
    assert len(ratios) == 29 and ratios.between(0.8, 1.2).all(), ratios


def test_a_few_extreme_replicates_give_a_warning(caplog):
    rng = np.random.default_rng(0)
    for size in (30, 100, 300, 1000):
        performance(pd.DataFrame({"estimate": rng.normal(size=size)}), 0)
    assert not caplog.text
    performance(pd.DataFrame({"estimate": rng.standard_cauchy(1000)}), 0)
    assert "dominate bias, empirical_se, mse" in caplog.text


def test_thirty_out_of_thirty_does_not_prove_a_coverage_above_95_percent():
    row = by_measure({"estimate": np.linspace(-1, 1, 30), "se": 1}, 0).loc["coverage"]
    wilson = stats.binomtest(30, 30).proportion_ci(method="wilson")
    assert describe("coverage").interval(row.value, row.se, row.replicates) == pytest.approx(tuple(wilson))
    assert Comparison("", row.value, row.se, above=0.95).outcome == "undecided"
    outcomes = [Comparison("", 1, 0, replicates=n, above=0.95).outcome for n in (30, 70, 80)]
    assert outcomes == ["undecided", "undecided", "for"]  # Wilson's lower limit is n / (n + 4)
    assert Comparison("", 1, 0, replicates=30, agrees_with=0.95).outcome == "for"


def test_level_alpha_null_value_and_df_define_the_interval_and_the_test():
    samples = np.random.default_rng(1).normal(1, 1, (300, 4))
    table = {"estimate": samples.mean(axis=1), "se": stats.sem(samples, axis=1), "df": 3}
    found = by_measure(table, 1, level=0.8, alpha=0.1, null_value=0.5).value
    assert found["coverage"] == np.mean(stats.ttest_1samp(samples, 1, axis=1).pvalue > 0.2)
    assert found["power"] == np.mean(stats.ttest_1samp(samples, 0.5, axis=1).pvalue <= 0.1)
    assert Scoring(level=0.8).describe("coverage").reference == 0.8


def test_a_decision_comes_before_a_p_value_and_other_outputs_get_their_mean():
    table = {"pvalue": [0.01, 0.07, 0.5, 0.9], "fdp": [0, 0.1, 0.2, 0.5], "converged": [True, True, False, True]}
    found = by_measure(table, alpha=0.1)
    assert found.value.to_dict() == pytest.approx({"power": 0.5, "mean_converged": 0.75, "mean_fdp": 0.2})
    assert found.se["mean_fdp"] == pytest.approx(stats.sem(table["fdp"]))
    assert by_measure(table | {"reject": [True, True, True, False]}).value["power"] == 0.75
    assert describe("power").label == "Rejection rate"


def test_the_optional_measures():
    table = {"estimate": [1, 2, 3, 7, 0.5]}
    names = ["rmse", "relative_bias", "median_bias", "median_absolute_error"]
    assert not set(names) & set(by_measure(table, 2).index)
    assert by_measure(table, 2, measures=names).value[names].tolist() == pytest.approx([5.85**0.5, 35, 0, 1])
    assert np.isnan(by_measure(table, 0, measures="relative_bias").value["relative_bias"])
    assert by_measure(table, 2, measures={"rmse": len}).value["rmse"] == 5  # as an earlier release allowed


def test_a_missing_standard_error_costs_only_the_measures_that_need_it(caplog):
    table = pd.DataFrame({"estimate": [0, 1, 5, 10], "se": [1, 1, 1, np.nan]})
    found = by_measure(table, 0)[["value", "replicates", "failures"]]
    assert found.loc["bias"].tolist() == [4, 4, 0]
    assert found.loc["coverage"].tolist() == pytest.approx([2 / 3, 3, 1])
    assert "count as missing in" in caplog.text and "coverage" in caplog.text


def test_a_method_with_only_a_lower_limit_has_one_sided_intervals():
    table = pd.DataFrame({"estimate": [0, -9], "se": 1, "lower": [-1, -10]})
    assert Scoring().limits(table)[1].tolist() == [np.inf, np.inf]
    assert by_measure(table, 0).value["coverage"] == 1


def mean_estimate(rows):
    return rows.estimate.mean()


@pytest.mark.parametrize(
    ("rule", "biases", "replicates"),
    [("omit", [2, 20], [2, 3]), ("omit_all", [2, 15], [2, 2]), ({"use": "b"}, [34 / 3, 20], [3, 3])],
)
def test_the_rules_for_failures(rule, biases, replicates):
    table = {"method": list("aaabbb"), "replicate": [0, 4, 9] * 2, "estimate": [1, 3, np.nan, 10, 20, 30]}
    found = by_measure(table, 0, on_failure=rule, measures={"own": mean_estimate})
    for measure in ("bias", "own"):
        assert found.value[measure].tolist() == pytest.approx(biases)
        assert found.replicates[measure].tolist() == replicates and found.failures[measure].tolist() == [1, 0]


def test_a_failed_call_counts_against_every_estimand():
    table = {
        "replicate": [0, 0, 1, 2, 2],
        "estimand": ["a", "b", None, "a", "b"],
        "estimate": [1, 2, np.nan, 3, 6],
        "error": [None, None, "ValueError", None, None],
    }
    found = by_measure(table, {"a": 0, "b": 1}).loc["bias"]
    assert found[["estimand", "value", "replicates", "failures"]].to_numpy().tolist() == [
        ["a", 2, 2, 1],
        ["b", 3, 2, 1],
    ]


def vector_loss(rows, power):
    return ((rows.estimate - rows.truth).abs() ** power).groupby(rows.replicate).max().mean()


def test_an_own_measure_takes_parameters_and_a_whole_vector():
    vectors = np.random.default_rng(2).normal(size=(100, 3))
    table = {"replicate": np.repeat(range(100), 3), "estimand": list("abc") * 100, "estimate": vectors.ravel()}
    entry = {"function": vector_loss, "power": 2, "all_estimands": True}
    row = by_measure(table, 0, measures={"worst": entry}).loc["worst"]
    losses = (vectors**2).max(axis=1)
    assert (row.estimand, row.replicates, row.value) == ("all", 100, pytest.approx(losses.mean()))
    assert row.se == pytest.approx(stats.sem(losses), rel=0.15)  # 200 resamples give it to 5%


def test_the_record_holds_the_rules_and_an_old_record_means_the_old_formulas():
    config = {"methods": {"a": len}, "level": 0.9, "on_failure": {"use": "a"}, "measures": ["rmse", {"own": len}]}
    record = json.loads(json.dumps(Scoring.from_config(config).to_record()))
    assert Scoring.from_record(record).to_record() == record and Scoring.from_record(record).has_own_measures
    assert Scoring.from_record({}) == Scoring(monte_carlo_errors="morris")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"level": 95}, "level must be .* below 1"),
        ({"alpha": 0}, "alpha must be"),
        ({"on_failure": "drop"}, "omit, omit_all or"),
        ({"on_failure": {"use": "c"}}, "Unknown method 'c'"),
        ({"monte_carlo_errors": "moris"}, "Did you mean 'morris'"),
        ({"measures": {"own": {"function": vector_loss, "pwer": 2}}}, "no argument 'pwer'"),
    ],
)
def test_bad_keys_are_refused(keys, message):
    with pytest.raises(ValueError, match=message):
        performance(pd.DataFrame({"estimate": [1, 2], "replicate": [0, 1]}), 0, **keys)


def test_a_named_number_without_a_truth_gets_its_mean():
    table = {"replicate": [0, 0, 1, 1], "estimand": ["fdp", "tpp"] * 2, "estimate": [0.1, 0.5, 0.3, 0.9]}
    assert by_measure(table).value[["mean_fdp", "mean_tpp"]].tolist() == pytest.approx([0.2, 0.7])
    assert "mean_fdp" not in by_measure(table, 0).index
