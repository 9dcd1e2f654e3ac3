"""Less repeated work: several methods from one entry, shared steps, and methods that do not take a factor."""

import os
import threading
import time
import warnings

import numpy as np
import pandas as pd
import pytest

from simstudy import run
from simstudy.errors import InputError

pytestmark = pytest.mark.usefixtures("no_report")


def sample(rng):
    return rng.normal(size=5)


def scaled(data, by=1, add=0):
    return by * data.mean() + np.sum(add)


def noted(data, log):
    """Leaves a mark in a file at each call, in whichever process."""
    with open(log, "a", encoding="utf-8") as file:  # noqa: PTH123
        file.write(".")
    return np.sort(data)


def study(out, methods, **keys):
    defaults = {"generate": sample, "replicates": 60, "workers": 1, "backend": "threading"}
    return run(**defaults | keys, methods=methods, out=out)


def by_method(results, column="estimate"):
    return results.estimates.pivot(index="replicate", columns="method", values=column)


def test_each_value_of_a_parameter_makes_a_method(tmp_path):
    methods = {
        "mean": {"function": scaled, "by": {"each": [1, 3 * 0.1]}, "add": {"each": {"none": [], "three": [1, 2]}}},
        "whole": {"function": scaled, "add": [1, 2]},  # a plain list is still one value
    }
    results = study(tmp_path, methods, truth=0, baseline="mean_by_1_add_none")
    estimates = by_method(results)
    means = np.array([results.draw(replicate).mean() for replicate in range(60)])
    expected = {
        "mean_by_1_add_none": means,
        "mean_by_1_add_three": means + 3,
        "mean_by_0.3_add_none": 0.3 * means,
        "mean_by_0.3_add_three": 0.3 * means + 3,
        "whole": means + 3,
    }
    assert set(estimates) == set(expected)
    for name, values in expected.items():
        np.testing.assert_allclose(estimates[name], values)
    assert set(results.comparisons.baseline) == {"mean_by_1_add_none"}


def test_the_name_of_an_entry_stands_for_all_its_methods(tmp_path, caplog):
    methods = {"mean": {"function": lambda data, by: by * data.mean(axis=1), "by": {"each": [1, 2]}}}
    assert study(tmp_path, methods, vectorized=["mean"]).failures.empty
    study(tmp_path, methods, vectorized=["mean"], rerun=["mean"])
    assert "`rerun` names 'mean_by_1'" in caplog.text and "`rerun` names 'mean_by_2'" in caplog.text


@pytest.mark.parametrize("vectorized", [[], ["other"]])
def test_a_shared_step_runs_once_and_each_method_gets_its_own_copy(tmp_path, vectorized):
    def spoiling(ordered):
        smallest = ordered[0]
        ordered[:] = 99
        return smallest

    log = tmp_path / "calls"
    methods = {"min": spoiling, "max": lambda ordered: ordered[-1], "other": lambda data: data[..., 0]}
    steps = {"sort": {"function": noted, "log": str(log), "methods": ["min", "max"]}}
    results = study(tmp_path / "out", methods, shared_steps=steps, vectorized=vectorized)
    assert 60 <= len(log.read_text()) < 70  # the trial run calls it a few more times
    data = np.array([results.draw(replicate) for replicate in range(60)])
    expected = np.column_stack([data.min(axis=1), data.max(axis=1), data[:, 0]])
    np.testing.assert_array_equal(by_method(results)[list(methods)], expected)


def test_random_steps_do_not_depend_on_which_methods_run_together(tmp_path):
    def noisy(data, rng):
        # The lock cannot be copied, so this step runs again for each method.
        return {"own": rng.normal(), "global": np.random.normal(), "lock": threading.Lock()}  # noqa: NPY002

    methods = {
        "own": lambda fit, rng: fit.pop("own") - rng.normal(),
        "global": lambda fit: fit.pop("global") - np.random.normal(),  # noqa: NPY002
        "sum": lambda fit: fit["own"] + fit["global"],
    }

    def with_methods(out, names):
        steps = {"noisy": {"function": noisy, "methods": names}}
        return by_method(study(tmp_path / out, {name: methods[name] for name in names}, shared_steps=steps))

    together = with_methods("together", list(methods))
    with_methods("apart", ["sum"])
    pd.testing.assert_frame_equal(with_methods("apart", list(methods)), together)
    assert (together.std() > 1).all()  # each is a sum of two independent standard normal numbers


def test_a_steps_code_and_factors_are_part_of_its_methods_results(tmp_path):
    def with_step(function):
        steps = {"step": {"function": function, "methods": "shared"}}
        methods = {"shared": scaled, "alone": lambda data: data.mean()}
        results = study(tmp_path, methods, shared_steps=steps, factors={"shift": [0, 5]})
        means = results.estimates.groupby(["method", "shift"]).estimate.mean()
        return list(means["shared"] - means["alone"])

    assert with_step(lambda data, shift: data + shift) == pytest.approx([0, 5])
    assert with_step(lambda data, shift: data - shift) == pytest.approx([0, -5])


def test_a_steps_failures_and_warnings_are_those_of_its_methods(tmp_path):
    def marked(rng):
        return rng.random()

    plain = study(tmp_path / "plain", {"value": float}, generate=marked, replicates=8)
    hangs, crashes, raises, warns = by_method(plain)["value"][4:]

    def fit(data):
        if data == hangs:
            time.sleep(60)
        if data == crashes:
            os._exit(3)
        if data == raises:
            raise ValueError("singular")
        if data == warns:
            warnings.warn("no convergence", stacklevel=1)
        return data

    methods = {"a": float, "b": abs, "alone": lambda data: data}
    steps = {"fit": {"function": fit, "methods": ["a", "b"]}}
    keys = {"generate": marked, "replicates": 8, "timeout": 0.5, "backend": "auto"}
    results = study(tmp_path / "out", methods, shared_steps=steps, **keys)
    errors, warned = by_method(results, "error"), by_method(results, "warning")
    for name in ("a", "b"):
        assert errors[name].dropna().str.split(": ").str[:2].to_dict() == {
            4: ["fit", "TimeoutError"],
            5: ["fit", "Crash"],
            6: ["fit", "ValueError"],
        }
        assert warned[name].dropna().to_dict() == {7: "fit: UserWarning: no convergence"}
    assert errors["alone"].isna().all() and warned["alone"].isna().all()


def test_a_method_that_does_not_take_a_factor_is_not_run_again(tmp_path):
    log = str(tmp_path / "calls")
    methods = {"takes it": scaled, "does not": lambda data: noted(data, log)[0]}
    estimates = study(tmp_path / "out", methods, factors={"by": [1, 2, 3]}).estimates
    assert 60 <= (tmp_path / "calls").stat().st_size < 70
    means = estimates.groupby(["method", "by"]).estimate.mean()
    assert len(estimates) == 2 * 3 * 60
    assert means["does not"].nunique() == 1 and means["takes it"].nunique() == 3


@pytest.mark.parametrize(
    ("by", "steps", "message"),
    [
        ({"each": []}, {}, "at least one value"),
        ({"each": 2}, {}, "at least one value"),
        ({"each": [1, 1.0]}, {}, "lists 1 twice"),
        ({"each": [[1], [2]]}, {}, "Label each value"),
        ({"each": [7]}, {}, "two methods would be called 'm_by_7'"),
        ({"each": range(1001)}, {}, "the limit is 1,000"),
        (1, {"s": np.sort}, "needs `function` and `methods`"),
        (1, {"s": {"function": scaled, "methods": ["n"]}}, "shared_steps.s: Unknown method 'n'"),
        (1, {"s": {"function": scaled, "methods": "m", "bye": 1}}, "Did you mean 'shared_steps.s.by'"),
        (1, {name: {"function": scaled, "methods": "m"} for name in "st"}, "already has the step 's'"),
    ],
)
def test_mistakes_are_refused(tmp_path, by, steps, message):
    with pytest.raises(InputError, match=message):
        study(tmp_path, {"m": {"function": scaled, "by": by}, "m_by_7": scaled}, shared_steps=steps)
