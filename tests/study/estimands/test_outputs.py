"""What a method may return, and which rows that gives."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from simstudy import run
from simstudy.study.engine.task import Monitor
from simstudy.study.estimands.generator import CellSampler
from simstudy.study.estimands.task import EstimandTask, Method
from simstudy.study.usercode.isolation import NO_GENERATORS

pytestmark = pytest.mark.usefixtures("here", "no_report")
NAN = float("nan")


def rows_of(method):
    """The rows of a method on one replicate, without those columns that every row has."""
    generator = CellSampler(lambda rng: 0.0, {}, (1,), None, NO_GENERATORS, NO_GENERATORS)
    task = EstimandTask(generator, (Method("m", method, {}, False, NO_GENERATORS),), ("n",))
    (block,) = task.run([0], Monitor()).blocks["m"]
    rows = pd.DataFrame(block).drop(columns=["replicate", "seconds"])
    return [row.dropna().to_dict() for _, row in rows.iterrows()]


def invalid(problem, **more):
    return {"error": f"ValueError: {problem}", "error_status": "invalid output", **more}


@pytest.mark.parametrize(
    ("output", "rows"),
    [
        (np.ma.masked, [invalid("estimate is nan")]),
        (np.ma.array([2.0], mask=True), [invalid("estimate is nan")]),
        ({"estimate": pd.NA}, [invalid("estimate is nan")]),
        ({"estimate": 1, "se": np.ma.masked}, [{"estimate": 1}]),
        ({"estimate": 1.0, "se": NAN}, [{"estimate": 1}]),
        ({"estimate": 1.0, "se": np.inf, "lower": NAN, "upper": 2.0}, [{"estimate": 1, "upper": 2}]),
        ({"estimate": 1, "se": -1}, [invalid("se is negative")]),
        ({"lower": NAN, "upper": 2}, [invalid("lower is nan")]),
        ({"lower": 3, "upper": 2}, [invalid("lower is above upper")]),
        ({"pvalue": NAN}, [invalid("pvalue is nan")]),
        ({"pvalue": 1.5}, [invalid("pvalue is not between 0 and 1")]),
        ({"statistic": 2, "pvalue": 0.5, "df": 9}, [{"statistic": 2, "pvalue": 0.5, "df": 9}]),
        ({"reject": np.True_, "converged": False}, [{"reject": 1, "converged": 0}]),
        ({"estimate": 1, "status": "converged"}, [{"estimate": 1, "status": "converged"}]),
        ({"mean": 1, "df": 2}, [{"estimate": 1, "estimand": "mean"}, {"estimate": 2, "estimand": "df"}]),
        ([5, NAN], [{"estimate": 5, "estimand": "0"}, invalid("estimate is nan", estimand="1")]),
        (
            np.ma.array([5, 6], mask=[0, 1]),
            [{"estimate": 5, "estimand": "0"}, invalid("estimate is nan", estimand="1")],
        ),
        ({"b": np.array([5, 6])}, [{"estimate": 5, "estimand": "b[0]"}, {"estimate": 6, "estimand": "b[1]"}]),
        (
            {"estimate": pd.Series({"a": 1, "b": 2}), "se": pd.Series({"b": 4, "a": 3}), "df": 7},
            [{"estimate": 1, "se": 3, "df": 7, "estimand": "a"}, {"estimate": 2, "se": 4, "df": 7, "estimand": "b"}],
        ),
    ],
)
def test_the_rows_of_an_output(output, rows):
    assert rows_of(lambda data: output) == rows


def raising(error, cause=None):
    def method(data):
        raise error from cause

    return method


@pytest.mark.parametrize(
    ("method", "status"),
    [
        (lambda data: np.load("missing.npy"), "environment"),
        (lambda data: __import__("not_installed_anywhere"), "environment"),
        (raising(MemoryError()), "environment"),
        (raising(SystemExit(15)), "environment"),
        (raising(RuntimeError("no model"), PermissionError()), "environment"),
        (raising(TimeoutError("the solver's own limit")), "error"),
        (raising(ValueError("FileNotFoundError")), "error"),
        (lambda data: {"estimate": [1, 2], "se": [1, 2, 3]}, "invalid output"),
    ],
)
def test_a_failure_has_a_status(method, status):
    assert rows_of(method)[0]["error_status"] == status


def study(method, **keys):
    usual = {"generate": lambda rng, n: rng.normal(size=n), "factors": {"n": 6}, "replicates": 8}
    return run(**usual | {"methods": {"m": method}, "backend": "threading", "workers": 1} | keys)


@pytest.mark.parametrize("beta", [np.arange(6.0), np.zeros(6)])
@pytest.mark.parametrize("in_data", [False, True])
def test_a_vector_of_estimates_has_a_vector_of_truths(beta, in_data):
    results = study(
        lambda data: {"estimate": data["truth"] + np.arange(6), "se": np.ones(6)},
        generate=lambda rng, n: {"noise": rng.random(), "truth": beta},
        truth=None if in_data else beta,
    )
    bias = results.performance.query("measure == 'bias'")
    assert bias.estimand.tolist() == list("012345") and bias.value.tolist() == list(range(6))


@pytest.mark.parametrize("truth", [0, [0, 0], list(range(7))])
def test_a_vector_needs_a_truth_of_its_length(truth):
    with pytest.raises(ValueError, match="vector"):
        study(lambda data: data, truth=truth)


def test_none_on_the_first_replicate_is_one_failure():
    first = study(np.mean, out="plain").draw(0)[0]
    results = study(lambda data: None if data[0] == first else data.mean())
    assert results.failures.replicate.tolist() == [0]


def test_a_p_value_beside_a_factor_p():
    keys = {"generate": lambda rng, p: rng.random(), "factors": {"p": 3}}
    with pytest.raises(ValueError, match="as 'pvalue'"):
        study(lambda data: {"p": data}, **keys)
    results = study(lambda data: {"pvalue": data}, **keys)
    assert results.estimates.pvalue.tolist() == list(map(results.draw, range(8)))


def test_an_argument_that_is_bound_is_not_replaced_by_a_factor():
    assert set(study(partial(lambda data, n: n, n=3)).estimates.estimate) == {3}


def test_an_rng_that_is_a_range_is_left_alone():
    results = study(stats.iqr)
    assert results.estimates.estimate.tolist() == [stats.iqr(results.draw(replicate)) for replicate in range(8)]
