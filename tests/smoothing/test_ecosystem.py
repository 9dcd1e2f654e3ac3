import datetime
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import simstudy
from simstudy import ChoiHall, LocalPolynomial, VarianceReduced, plot_fit

import naive

X, Y = naive.sine_sample()
AT = np.linspace(0.1, 0.9, 9)
EXPECTED = VarianceReduced().fit(X, Y).predict(AT)


@pytest.mark.parametrize("wrap", [list, pd.Series, pd.DataFrame, lambda x: x[:, None]])
def test_containers(wrap):
    np.testing.assert_array_equal(VarianceReduced().fit(wrap(X), wrap(Y)).predict(wrap(AT)), EXPECTED)


def test_dates_with_a_duration_as_bandwidth():
    days = np.arange(200)
    dates = [datetime.date(2021, 1, 1) + datetime.timedelta(int(day)) for day in days]
    found = VarianceReduced(LocalPolynomial(pd.Timedelta(days=9))).fit(dates, Y).predict(["2021-02-01"])
    assert found == pytest.approx(VarianceReduced(LocalPolynomial(9)).fit(days, Y).predict([31]))


def test_pipeline():
    pipeline = make_pipeline(StandardScaler(), VarianceReduced()).fit(X[:, None], Y)
    np.testing.assert_allclose(pipeline.predict(AT[:, None]), EXPECTED, atol=1e-8)


def test_grid_search_over_delta_and_the_bases_bandwidth():
    search = GridSearchCV(VarianceReduced(), {"delta": [1, 6], "base__bandwidth": [0.06, 0.5]}).fit(X[:, None], Y)
    assert search.best_params_ == {"delta": 1, "base__bandwidth": 0.06}


@pytest.mark.parametrize("model", [VarianceReduced(), ChoiHall(), VarianceReduced(LocalPolynomial("local"))])
def test_clone_and_pickle(model):
    fitted = clone(model).fit(X, Y)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(fitted)).interval(AT), fitted.interval(AT))
    with pytest.raises(NotFittedError):
        clone(fitted).predict(AT)


def test_the_callers_arrays_are_neither_changed_nor_kept():
    x, y, weight = X.copy(), Y.copy(), np.ones(X.size)
    model = VarianceReduced().fit(x, y, weight)
    np.testing.assert_array_equal([x, y, weight], [X, Y, np.ones(X.size)])
    x[:], y[:] = 0, 0
    np.testing.assert_allclose(model.predict(AT), EXPECTED, atol=1e-12)


def test_plot_fit_draws_data_band_and_curve():
    model, axes = VarianceReduced().fit(X, Y), Figure().subplots()
    assert plot_fit(model, axes) is axes
    at, curve = axes.lines[0].get_data()
    np.testing.assert_array_equal(curve, model.predict(at))
    np.testing.assert_array_equal(axes.collections[0].get_offsets(), np.column_stack([X, Y]))
    assert axes.collections[1].get_paths()[0].vertices[:, 1].max() == model.interval(at)[1].max()


def test_the_estimators_load_neither_hydra_nor_matplotlib():
    code = (
        "import sys; from simstudy import VarianceReduced, KernelDensity, LocalLikelihood, theory;"
        "print({'hydra', 'matplotlib'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_every_public_name_exists():
    assert all(getattr(simstudy, name) for name in simstudy.__all__)
