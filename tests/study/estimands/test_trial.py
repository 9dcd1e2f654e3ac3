"""The trial run warns of mistakes that would give wrong or unrepeatable numbers."""

import numba
import numpy as np
import pytest
from sklearn.linear_model import SGDRegressor

from simstudy import run

pytestmark = pytest.mark.usefixtures("here", "no_report")


def study(**keys):
    usual = {"generate": lambda rng, n: rng.normal(size=n), "factors": {"n": [4, 5]}, "methods": {"m": np.mean}}
    return run(**usual | {"replicates": 4, "backend": "threading", "workers": 1} | keys)


def warnings_in(caplog):
    return [record.message for record in caplog.records if record.levelname == "WARNING"]


def warm_started():
    model = SGDRegressor(warm_start=True, max_iter=2, tol=None, random_state=0)
    return lambda data: model.fit(data[:, None], data).coef_[0]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"generate": lambda rng, n: np.random.default_rng(1).normal(size=n)}, "generate gave the same data"),
        ({"generate": lambda rng, n: np.random.default_rng().normal(size=n)}, "generate gave different data"),
        (
            {
                "generate": lambda rng, replicates, n: np.random.default_rng(1).normal(size=(replicates, n)),
                "vectorized": ["generate"],
            },
            "generate gave the same data",
        ),
        ({"methods": {"m": warm_started()}}, "methods.m gave different results"),
        ({"methods": {"m": warm_started()}, "backend": "auto"}, "methods.m gave different results"),
        ({"methods": {"m": lambda data: np.random.default_rng().random()}}, "methods.m gave different results"),
    ],
)
def test_a_mistake_gets_one_warning(keys, message, caplog):
    study(**keys)
    (warning,) = [text for text in warnings_in(caplog) if " gave " in text]
    assert warning.startswith(message) and "`rng`" in warning


def test_rare_events_and_random_methods_get_no_warning(caplog):
    methods = {"given": lambda data, rng: rng.random(), "global": lambda data: np.random.random()}  # noqa: NPY002
    study(generate=lambda rng, n: float(rng.random() < 0.1), methods=methods)
    assert [text for text in warnings_in(caplog) if " gave " in text] == []


def test_a_factor_that_replaces_a_default_is_mentioned_once(caplog):
    results = study(methods={"m": lambda data, n=3: n})
    assert caplog.text.count("in place of its default") == 1 and set(results.estimates.estimate) == {4, 5}


def test_random_numbers_in_numba_are_seeded():
    compiled = numba.njit(lambda: np.random.random())  # noqa: NPY002
    results = study(generate=lambda rng: compiled(), factors=None, replicates=60)
    assert results.estimates.estimate.tolist() == list(map(results.draw, range(60)))
    assert results.estimates.estimate.nunique() == 60


def test_a_measure_that_takes_estimands_for_columns_gets_an_explanation():
    methods = {"lasso": lambda data: {"test_error": 1.2, "nonzero": 5}}
    measures = {"error": lambda rows: rows["test_error"].mean()}
    with pytest.raises(ValueError, match="names several estimands, here test_error, nonzero"):
        run(generate=lambda rng: rng.random(), methods=methods, measures=measures, replicates=3)
