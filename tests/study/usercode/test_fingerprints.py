"""The mark of what a function uses changes with every edit, and with nothing else."""

import collections
import functools
import operator
import os
import statistics
import subprocess
import sys
import types
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import interpolate, sparse, stats
from sklearn.neighbors import KNeighborsRegressor
from sklearn.tree import DecisionTreeRegressor

from simstudy import LocalPolynomial
from simstudy.study.usercode.fingerprints import fingerprint

X = np.arange(8.0)
PLANE = np.column_stack([X, X**2 % 5])


def first(data):
    return 1


def second(data):
    return 2


class Lazy:
    def __init__(self, value):
        self.value = value

    @functools.cached_property
    def double(self):
        return 2 * self.value


def use_law(law):
    return law.rvs(3), law.cdf(0.5), law.ppf(0.5), law.mean(), law.entropy()


def use_new_law(law):
    return law.sample(3), law.cdf(0.5), law.icdf(0.5), law.mean(), law.variance(), law.support()


def use_curve(curve):
    return curve(0.5), curve.derivative()


def use_model(model):
    return model.predict(X[:, None])


def chain(end):
    return functools.reduce(lambda inner, _: types.SimpleNamespace(inner=inner), range(1000), end)


# How each is made from a number, and how it is used.
OBJECTS = {
    "multivariate_normal": (
        lambda v: stats.multivariate_normal([0, 0], [[1, v / 4], [v / 4, 1]], seed=1),
        lambda law: (law.rvs(2), law.pdf([0, 0]), law.cov, law.entropy()),
    ),
    "gamma": (stats.gamma, use_law),
    "rv_histogram": (lambda v: stats.rv_histogram(([1, v], [0, 1, 2])), use_law),
    "Normal": (lambda v: stats.Normal(mu=v, sigma=1.0), use_new_law),
    "Mixture": (lambda v: stats.Mixture([stats.Normal(mu=v, sigma=1.0), stats.Normal()]), use_new_law),
    "CubicSpline": (lambda v: interpolate.CubicSpline(X, v * X), use_curve),
    "BSpline": (lambda v: interpolate.make_interp_spline(X, v * X), use_curve),
    "UnivariateSpline": (lambda v: interpolate.UnivariateSpline(X, v * X), use_curve),
    "LinearND": (lambda v: interpolate.LinearNDInterpolator(PLANE, v * X), lambda surface: surface(3, 2)),
    "sparse": (lambda v: sparse.csr_array(v * PLANE), lambda matrix: (matrix.has_canonical_format, matrix.sum())),
    "tree": (lambda v: DecisionTreeRegressor().fit(X[:, None], v * X), use_model),
    "neighbours": (lambda v: KNeighborsRegressor(2).fit(X[:, None], v * X), use_model),
    "smoother": (lambda v: LocalPolynomial(3.0).fit(X, v * X), use_model),
    "vectorize": (lambda v: np.vectorize(lambda x: v * x, otypes=[float]), lambda function: function(X)),
    "NormalDist": (statistics.NormalDist, lambda law: law.samples(2)),
    "Categorical": (lambda v: pd.Categorical([v]), lambda values: (values.unique(), values.dtype.categories.is_unique)),
    "categories": (lambda v: pd.Series(pd.Categorical([0], [0, v])), pd.get_dummies),
    "masked": (lambda v: np.ma.array([1, 1], mask=[v == 1, False], fill_value=1), np.sum),
    "deque": (lambda v: collections.deque([v]), list),
    "defaultdict": (lambda v: collections.defaultdict(lambda: v), list),
    "slice": (slice, str),
    "itemgetter": (operator.itemgetter, lambda getter: getter(X)),
    "SeedSequence": (np.random.SeedSequence, lambda seeds: seeds.spawn(2)),
    "cached_property": (Lazy, lambda lazy: lazy.double),
    "repeated": (lambda v: {"a": first, "b": second, "c": [first, second][v - 1]}, list),
    "deep": (chain, id),
}


def mark(value):
    return fingerprint(lambda data: value).code


def marks():
    return [mark(make(1)) for make, _ in OBJECTS.values()]


@pytest.mark.parametrize("name", OBJECTS)
def test_an_edit_changes_the_mark_and_use_does_not(name):
    make, use = OBJECTS[name]
    value = make(1)
    before = mark(value)
    use(value)
    assert mark(value) == before != mark(make(2))


def test_another_process_finds_the_same_marks():
    command = [sys.executable, "-B", "-c", "import test_fingerprints; print(*test_fingerprints.marks())"]
    environment = os.environ | {"PYTHONHASHSEED": "1", "MALLOC_PERTURB_": "77"}
    printed = subprocess.check_output(command, cwd=Path(__file__).parent, env=environment, text=True)
    assert dict(zip(OBJECTS, printed.split(), strict=True)) == dict(zip(OBJECTS, marks(), strict=True))


@pytest.mark.parametrize(
    "method",
    [
        "lambda data, name: globals()[name](data)",
        "lambda data, name: getattr(sys.modules[__name__], name)(data)",
        "lambda data, name: getattr(module, name)(data)",
        "lambda data, name: vars(module)[name](data)",
        "lambda data, name: find(module, name)(data)",
        "lambda data, name, within=module: getattr(within, name)(data)",
    ],
)
def test_a_helper_that_is_looked_up_by_name(method):
    def script(value, started):
        module = types.ModuleType("looked_up")
        helper = f"def helper(data): return {value}\n"
        exec(helper, vars(module))
        names = {"__name__": "__main__", "sys": sys, "started": started}
        exec("def find(place, name): return getattr(place, name)", names)
        if "module" in method.replace("modules", ""):
            names["module"] = module
        else:
            exec(helper, names)
        return fingerprint(eval(method, names))

    assert script(1, started=0.1) == script(1, started=0.2) != script(2, started=0.1)
