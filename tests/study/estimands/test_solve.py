"""The key `solve`, against the exact power of the t test and other known answers."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

from simstudy import load, run
from simstudy.errors import InputError
from simstudy.study.estimands.search import Point, Target, search
from simstudy.study.measures import wilson_interval
from simstudy.workflow import running
from simstudy.workflow.terminal import headline

POWER = {"factor": "n", "range": [10, 500], "power": 0.8}


def exact_power(n, effect, alpha=0.05):
    """Of the two-sided t test with n observations in each of two groups."""
    df, shift = 2 * n - 2, effect * np.sqrt(n / 2)
    critical = stats.t.isf(alpha / 2, df)
    return stats.nct.sf(critical, df, shift) + stats.nct.sf(critical, df, -shift)


def exact_n(effect, alpha=0.05):
    return math.ceil(optimize.brentq(lambda n: exact_power(n, effect, alpha) - 0.8, 3, 1000))


def two_groups(rng, replicates, n, effect):
    return rng.normal(size=(replicates, n)), rng.normal(effect, size=(replicates, n))


def t_test(data):
    return {"p": stats.ttest_ind(*data, axis=-1).pvalue}


def strict_test(data):
    """The t test of size 0.01."""
    return {"p": np.minimum(5 * t_test(data)["p"], 1)}


def solved(out, **keys):
    study = {"generate": two_groups, "factors": {"effect": 0.5}, "methods": {"t": t_test}, "solve": POWER} | keys
    defaults = {"vectorized": ["generate", *study["methods"]], "workers": 1, "backend": "threading"}
    return run(**defaults | study, out=out)


def searched(measure, error=0.0, **keys):
    def measured(level):
        value = measure(level)
        return Point(level, value, error, value - 1.96 * error, value + 1.96 * error)

    return search(Target.from_config({"factor": "x"} | keys), measured)


def data_files(folder):
    return sorted(path.name for path in (folder / "data").glob("*.parquet"))


def test_the_interval_covers_the_exact_sample_size():
    """The number of rejections at each n is binomial with the exact power, so no data need be drawn."""
    assert exact_n(0.5) == 64  # R: power.t.test(delta = 0.5, power = 0.8) gives 63.77
    powers = exact_power(np.arange(2, 501), 0.5)

    def one_search(seed):
        def measured(n):
            rate = np.random.default_rng([seed, n]).binomial(1000, powers[n - 2]) / 1000
            return Point(n, rate, math.sqrt(rate * (1 - rate) / 1000), *wilson_interval(rate, 1000))

        return search(Target.from_config(POWER), measured)

    found = pd.DataFrame(map(one_search, range(400)))
    covered = (found.lower <= 64) & (found.upper >= 64)
    assert covered.mean() > 0.95 - 2 * math.sqrt(0.95 * 0.05 / 400)
    # One level's error of 0.0126 in power is worth 2.0 in n, so an ordinary 95% interval would have the length 8.
    assert (found.upper - found.lower).median() <= 1.25 * 8
    assert math.sqrt(((found.level - 64) ** 2).mean()) < 2.0


def test_the_interval_holds_when_all_levels_share_their_error():
    """That is so when only a method takes the factor. Pooling the levels would then give too short an interval."""
    solution = searched(lambda x: x + 0.0195, error=0.01, range=[-1.0, 1.0], bias=0.3)
    assert solution.lower < 0.3 < solution.upper < 0.31
    assert solution.level == pytest.approx(0.2805)


@pytest.mark.parametrize(
    ("measure", "keys", "expected"),
    [
        (lambda x: 1 / x, {"range": [1, 10**6], "mse": 0.003}, 334),
        (lambda x: x, {"range": [-50, 50], "bias": -7}, -7),
        (lambda x: x, {"range": [3, 4], "bias": 4}, 4),
        (lambda x: x**2, {"range": [0, 3.0], "bias": 2}, math.sqrt(2)),
        (lambda x: -math.log10(x), {"range": [1e-9, 0.1], "bias": 6.5}, 10**-6.5),
    ],
)
def test_a_measure_without_error_is_solved_exactly(measure, keys, expected):
    solution = searched(measure, **keys)
    assert solution.level == pytest.approx(expected, rel=1e-6)
    assert solution.lower <= expected <= solution.upper
    assert solution.upper - solution.lower <= 1e-4 * abs(expected)
    assert not solution.message


def test_the_search_says_what_it_cannot_tell():
    near_the_end = searched(lambda x: x, error=0.1, range=[0.0, 1.0], bias=0.9)
    assert (near_the_end.level, near_the_end.upper) == (pytest.approx(0.9), math.inf)
    assert "goes beyond the range" in near_the_end.message
    beyond = searched(lambda x: x, error=0.1, range=[0.0, 1.0], bias=-0.1)
    assert math.isnan(beyond.level) and beyond.lower == -math.inf and "not reached" in beyond.message
    assert "either end" in searched(lambda x: x, error=1, range=[0.0, 1.0], bias=0.5).message
    assert "turns back" in searched(lambda x: x * (x - 1.2), error=0.01, range=[0.0, 2.0], bias=1).message
    assert "gives no bias" in searched(lambda x: x or math.nan, range=[0, 9], bias=5).message


def test_each_method_is_solved_in_each_scenario_and_shown(tmp_path):
    methods = {"t": t_test, "strict": strict_test}
    results = solved(tmp_path, factors={"effect": [0.05, 0.8]}, methods=methods, solve=POWER | {"range": [20, 50]})
    solutions = results.solutions
    assert list(solutions) == ["effect", "method", "n", "lower", "upper", "message"]
    for row, alpha in zip(solutions[solutions.effect == 0.8].itertuples(), [0.05, 0.01], strict=True):
        assert row.lower <= exact_n(0.8, alpha) <= row.upper < row.lower + 8
        assert row.lower <= row.n == round(row.n) <= row.upper
    unreached = solutions[solutions.effect == 0.05]
    assert unreached.n.isna().all() and unreached.message.str.contains("0.8 is not reached within the range").all()

    pd.testing.assert_frame_equal(load(tmp_path).solutions, solutions)
    assert len(pd.read_csv(tmp_path / "solutions.csv")) == 4
    interval = f"{solutions.lower.iloc[-1]:.0f} to {solutions.upper.iloc[-1]:.0f}"
    for text in (headline(results), (tmp_path / "report.html").read_text(encoding="utf-8")):
        assert interval in text and "not reached within the range" in text


def test_a_search_resumes_and_is_not_repeated(tmp_path, no_report, monkeypatch):
    small = {"replicates": 200, "solve": POWER | {"range": [40, 100]}}
    whole = solved(tmp_path / "whole", **small)
    stages, simulate = [], running.simulate

    def interrupted(*arguments):
        stages.append(arguments)
        if len(stages) == 3:
            raise KeyboardInterrupt
        simulate(*arguments)

    monkeypatch.setattr(running, "simulate", interrupted)
    out = tmp_path / "resumed"
    with pytest.raises(KeyboardInterrupt):
        solved(out, **small)
    [row] = load(out).solutions.itertuples()
    assert math.isnan(row.n) and "not finished" in row.message
    before = data_files(out)
    resumed = solved(out, **small, workers=2)
    pd.testing.assert_frame_equal(resumed.solutions, whole.solutions)
    assert set(before) < set(data_files(out))
    assert list(resumed.performance.n) == sorted(whole.performance.n)

    stages.clear()
    pd.testing.assert_frame_equal(solved(out, **small).solutions, whole.solutions)
    assert not stages
    assert solved(out, replicates=200, solve=None, factors={"effect": 0.5, "n": 10}).solutions.empty
    assert not (out / "solutions.csv").exists()


def test_a_falling_measure_of_several_estimands_over_a_continuous_range(tmp_path, no_report):
    def sample(rng, replicates, information):
        return rng.normal(size=replicates) / math.sqrt(information)

    methods = {"both": lambda data: {"a": data, "b": 2 * data}}
    solve = {"factor": "information", "range": [1.0, 1000.0], "rmse": 0.2}
    results = solved(tmp_path, generate=sample, factors=None, methods=methods, truth={"a": 0, "b": 0}, solve=solve)
    assert list(results.solutions.estimand) == ["a", "b"]
    for row, exact in zip(results.solutions.itertuples(), [25, 100], strict=True):
        assert 0.75 * exact < row.lower < exact < row.upper < 1.25 * exact


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"shard": "0/2"}, "cannot be combined with shard"),
        ({"precision": {"power": 0.01}}, "cannot be combined with precision"),
        ({"solve": POWER | {"bias": 0}}, "one measure with its target"),
        ({"solve": POWER | {"range": [500, 10]}}, "smaller number to a larger"),
        ({"solve": POWER | {"range": 500}}, "two numbers"),
        ({"solve": POWER | {"power": 80}}, "between 0 and 1"),
        ({"solve": POWER | {"factor": "size"}}, "not the factor 'size'"),
        ({"solve": POWER | {"power": None, "powr": 0.8}}, "Did you mean 'power'"),
        ({"solve": POWER | {"power": None, "coverage": 0.9}}, "solve.coverage: no method gives"),
    ],
)
def test_a_search_that_cannot_work_is_refused_before_anything_is_written(tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        solved(tmp_path / "out", **keys)
    assert not (tmp_path / "out").exists()
