"""The performance measures against Table 6 of Morris, White and Crowther (2019), written out, and by simulation."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from simstudy import performance
from simstudy.study.estimands.scoring import Scoring

TRUTH = 0.3


def table(seed, n=50):
    random = np.random.default_rng(seed)
    first = random.normal(0.4, 0.2, n)
    second = 0.1 + 0.5 * first + random.normal(0, 0.1, n)
    columns = {"estimate": np.append(first, second), "se": random.uniform(0.1, 0.3, 2 * n)}
    return pd.DataFrame(columns | {"method": np.repeat(["a", "b"], n), "replicate": np.tile(np.arange(n), 2)})


def test_every_measure_and_its_error_follow_table_6():
    estimates = table(0)
    a, b = (rows.estimate.to_numpy() for _, rows in estimates.groupby("method"))
    se, n = estimates.se.to_numpy()[50:], 50
    empirical, model, mse = b.std(ddof=1), np.sqrt(np.mean(se**2)), np.mean((b - TRUTH) ** 2)
    of_variance, half = np.var(se**2, ddof=1), stats.norm.ppf(0.975) * se
    gain = (a.std(ddof=1) / empirical) ** 2

    def proportion(events):
        return events.mean(), np.sqrt(events.mean() * (1 - events.mean()) / n)

    expected = {
        "bias": (b.mean() - TRUTH, np.sqrt(np.sum((b - b.mean()) ** 2) / (n * (n - 1)))),
        "empirical_se": (empirical, empirical / np.sqrt(2 * (n - 1))),
        "mse": (mse, np.sqrt(np.sum(((b - TRUTH) ** 2 - mse) ** 2) / (n * (n - 1)))),
        "model_se": (model, np.sqrt(of_variance / (4 * n * model**2))),
        "relative_error_se": (
            100 * (model / empirical - 1),
            100 * model / empirical * np.sqrt(of_variance / (4 * n * model**4) + 1 / (2 * (n - 1))),
        ),
        "coverage": proportion(abs(b - TRUTH) <= half),
        "bias_eliminated_coverage": proportion(abs(b - b.mean()) <= half),
        "length": (2 * half.mean(), stats.sem(2 * half)),
        "power": proportion(abs(b) > half),
        "relative_precision": (100 * (gain - 1), 200 * gain * np.sqrt((1 - np.corrcoef(a, b)[0, 1] ** 2) / (n - 1))),
    }
    found = performance(estimates, TRUTH, baseline="a", monte_carlo_errors="morris").query("method == 'b'")
    assert found.measure.tolist() == list(expected)
    np.testing.assert_allclose(found[["value", "se"]], list(expected.values()), rtol=1e-12)


def test_limits_and_p_values_come_before_the_normal_interval():
    estimates = pd.DataFrame({"estimate": [1, 2, 3, 6], "se": 9, "lower": [0, 0, 2, 5], "upper": [4, 4, 4, 7]})
    found = performance(estimates.assign(p=[0.01, 0.2, 0.3, 0.4]), 1).set_index("measure").value
    assert found[["coverage", "bias_eliminated_coverage", "length", "power"]].tolist() == [0.5, 0.75, 3, 0.25]


def test_the_errors_of_paired_differences_match_their_spread_over_many_studies():
    rows = []
    for seed in range(150):
        estimates = table(seed, 200).assign(truth=TRUTH).groupby("method")
        rows += Scoring(baseline="a").score(dict(list(estimates)), {})["comparisons"]
    differences = pd.DataFrame(rows).groupby("measure")
    ratio = differences.se.mean() / differences.value.std()
    assert len(ratio) == 9 and (abs(ratio - 1) < 3.5 / np.sqrt(2 * 149)).all(), ratio


def test_cells_failures_and_refusals():
    estimates = pd.concat([table(0).assign(n=1), table(1).assign(n=2)], ignore_index=True)
    estimates.loc[0, "estimate"] = np.nan
    found = performance(estimates, lambda n: n, factors="n").query("measure == 'bias' and method == 'a'")
    assert found.failures.tolist() == [1, 0]
    assert found.value.tolist() == pytest.approx(
        [estimates.estimate[1:50].mean() - 1, estimates.estimate[100:150].mean() - 2]
    )
    with pytest.raises(ValueError, match=r"factors=\[…\], from \['n'\]"):
        performance(estimates, 0)
    with pytest.raises(ValueError, match="Name yours, as in columns="):
        performance(pd.DataFrame({"b": [1]}), 0)
    with pytest.raises(ValueError, match="se is negative"):
        performance(pd.DataFrame({"estimate": [1], "se": [-1]}), 0)


def test_a_missing_truth_is_refused_unless_its_row_failed():
    estimates = pd.DataFrame({"estimate": [1, 3, 9], "truth": [1, 1, np.nan]})
    with pytest.raises(ValueError, match="truth is missing"):
        performance(estimates)
    for error in (pd.array([None, "", "failed"], "string"), pd.array([None, False, True], "boolean")):
        bias = performance(estimates.assign(error=error)).iloc[0]
        assert (bias.measure, bias.value, bias.failures) == ("bias", 1, 1)


def test_a_baseline_called_zero():
    estimates = pd.DataFrame({"method": [0, 0, 1, 1], "replicate": [0, 1, 0, 1], "estimate": [0, 2, 0, 1]})
    assert performance(estimates, 0, baseline=0).query("measure == 'relative_precision'").value.tolist() == [0, 300]


@pytest.mark.parametrize("measures", [["rsme"], [1], {"mine": 1}, {"bias": len}])
def test_measures_that_are_not_ones_own_functions_are_refused(measures):
    with pytest.raises(
        ValueError, match=r"Did you mean 'rmse|must list|standard measure|measures\.mine: it must be a function"
    ):
        performance(table(0), 0, measures=measures)
