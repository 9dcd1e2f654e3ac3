"""The kernel estimators work with pandas, scikit-learn and pickle, and load little else."""

import ast
import datetime
import json
import os
import pickle
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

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


def test_every_public_name_exists():
    assert all(getattr(simstudy, name) for name in simstudy.__all__)


# Most of scikit-learn's checks fit 4 to 30 columns, which a local fit refuses. These fail for other reasons.
TOO_MANY_COLUMNS = "the limit is 3|must be one column|needs one column|needs the column u"
DECLARED = {
    "check_fit1d": "a vector is accepted as x",
    "check_supervised_y_2d": "a y of one column is accepted without a warning",
}
DECLARED_FOR = {
    "HazardRate": {"check_fit2d_1feature": "the check's y is no event indicator"},
    "VaryingCoefficient": {
        "check_dtype_object": "an object that is no number raises ValueError, not TypeError",
        "check_fit2d_1sample": "refused, in other words than scikit-learn's",
        "check_fit2d_predict1d": "refused, in other words than scikit-learn's",
        "check_n_features_in_after_fitting": "refused, in other words than scikit-learn's",
    },
}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "model",
    [
        VarianceReduced(),
        ChoiHall(LocalPolynomial(1.0)),
        LocalPolynomial(1.0),
        simstudy.VaryingCoefficient(2.0),
        simstudy.KernelDensity(),
        simstudy.LocalLikelihood("poisson"),
        simstudy.HazardRate(),
    ],
    ids=lambda model: type(model).__name__,
)
def test_scikit_learns_checks_pass_or_are_declared(model):
    declared = DECLARED | DECLARED_FOR.get(type(model).__name__, {})
    unexplained = {
        result["check_name"]: result["exception"]
        for result in check_estimator(model, on_fail=None)
        if result["status"] == "failed"
        and result["check_name"] not in declared
        and not re.search(TOO_MANY_COLUMNS, f"{result['exception']} {result['exception'].__context__}")
    }
    assert unexplained == {}


def test_no_module_reads_anothers_private_names():
    package = Path(simstudy.__file__).parent
    for path in [*package.glob("smoothing/**/*.py"), *package.glob("theory/*.py")]:
        nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
        attributes = [node for node in nodes if isinstance(node, ast.Attribute)]
        own = {"_replace", "_asdict", "_fields"}  # public methods of named tuples
        own |= {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
        own |= {node.attr for node in attributes if isinstance(node.ctx, ast.Store)}
        own |= {node.id for node in nodes if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)}
        used = {node.attr for node in attributes} | {node.name for node in nodes if isinstance(node, ast.alias)}
        assert {name for name in used - own if re.match("_[^_]", name)} == set(), path.name


NEW_PROCESS = """
import json, pickle, sys

# These bytes are how a pickle names a class. Nothing has imported simstudy yet.
old_classes = [
    pickle.loads(b"csimstudy.smoothing.estimators.choi_hall\\nChoiHall\\n."),
    pickle.loads(b"csimstudy.smoothing.reduced\\nChoiHall\\n."),
]
import numpy as np
from simstudy import ChoiHall, KernelDensity, LocalLikelihood, LocalPolynomial, VarianceReduced, theory

x = np.linspace(0, 1, 400)
two = np.column_stack([x, x[::-1] ** 2 * 7 % 1])
fits = [*LocalPolynomial(0.2).fit(x, 2 * x).predict([0.4]), *LocalPolynomial(0.3).fit(two, x).predict(two[-1:])]
print(json.dumps({"resolved": [kind is ChoiHall for kind in old_classes], "fits": fits, "modules": list(sys.modules)}))
"""


@pytest.fixture(scope="module")
def new_process():
    """What a new process finds, with the compiler switched off."""
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    return json.loads(subprocess.check_output([sys.executable, "-c", NEW_PROCESS], text=True, env=environment))


def test_the_estimators_load_neither_hydra_nor_matplotlib(new_process):
    assert {"hydra", "matplotlib"} & set(new_process["modules"]) == set()


def test_the_estimators_work_with_the_compiler_switched_off(new_process):
    assert new_process["fits"] == pytest.approx([0.8, 1])


def test_old_paths_resolve_when_a_pickle_is_the_first_to_import_the_package(new_process):
    assert new_process["resolved"] == [True, True]
