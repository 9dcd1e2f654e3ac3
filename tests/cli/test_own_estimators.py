"""Users' own Python in a study: failures, changed code, and badly behaved estimators."""

import sys

import numpy as np
import pytest
from sklearn.base import BaseEstimator

from simstudy import load, run

from commands import TINY, assert_same_numbers, call

pytestmark = pytest.mark.usefixtures("here", "no_report")
MODULE = """\
import numpy as np
from sklearn.base import BaseEstimator
from settings import OFFSET

def curve(x):
    return x if x < 0.5 else 1 - x

class Mine(BaseEstimator):
    def fit(self, X, y):
        {fit}
        self.level_ = y.mean() + OFFSET
        return self

    def predict(self, X):
        return np.full(len(X), self.level_)
"""


def study(here, *overrides, fit="pass", offset=0, status=0):
    (here / "mine.py").write_text(MODULE.format(fit=fit))
    (here / "settings.py").write_text(f"OFFSET = {offset}")
    for name in ("mine", "settings"):
        sys.modules.pop(name, None)
    own = "estimator=mine", "estimators.mine._target_=mine.Mine", "replicates=30", "workers=1", "backend=threading"
    return call("run", *TINY, *own, *overrides, status=status)


@pytest.mark.parametrize("failure", ["1 / 0", "y[:] = np.nan", "raise SystemExit"])
def test_failures_are_counted_and_can_be_replayed(here, failure):
    status = 1 if failure == "raise SystemExit" else 0  # a scheduler may be the cause, so the run must be repeated
    assert "failed on some samples" in study(here, fit=f"if y[0] > 0.5: {failure}", status=status).stderr
    results = load("results/study")
    failing = [r for r in range(30) if results.sample("sine", "uniform", 1, 30, r)[1][0] > 0.5]
    assert results.failures.replicate.tolist() == failing != []
    row = results.summary.set_index("estimator").loc["mine"].iloc[0]
    assert (row.failures, row.replicates, np.isfinite(row.mise)) == (len(failing), 30 - len(failing), True)


def test_an_estimator_that_always_fails_leaves_a_row(here):
    assert "failed on every sample" in study(here, fit="1 / 0", status=1).stderr
    assert load("results/study").summary.query("estimator == 'mine'").failures.tolist() == [30, 30]


def test_seeding_the_global_generator_or_spoiling_the_sample_changes_nothing(here):
    study(here, "out=plain")
    study(here, "out=meddling", fit="np.random.seed(0); X[:] = 0")
    assert_same_numbers("plain", "meddling")


def test_an_estimator_that_draws_random_numbers_is_reproducible(here):
    for out, workers in (("one", 1), ("two", 2)):
        study(here, f"out={out}", f"workers={workers}", "backend=auto", fit="y = y + np.random.normal()")
    assert_same_numbers("one", "two")


def test_changed_code_is_recomputed_but_a_comment_is_not(here):
    study(here, "n=[30,40]")
    assert "already stored" in study(here, fit="pass  # a remark").stderr
    assert "Simulating 1 estimator in" in study(here, offset=5).stderr
    study(here, "out=fresh", offset=5)
    assert_same_numbers("results/study", "fresh", "estimator == 'mine'")


def test_any_parameter_is_part_of_the_definition():
    class Level(BaseEstimator):
        def __init__(self, h=0):
            self.h = h

        def fit(self, X, y):
            return self

        def predict(self, X):
            return np.full(len(X), self.h)

    study = {"regression": "sine", "design": "uniform", "n": 9, "k": 1, "replicates": 2, "backend": "threading"}
    run(**study, estimators={"level": Level(1)}, estimator="level")
    with pytest.raises(ValueError, match="h: stored 1, now 2"):
        run(**study, estimators={"level": Level(2)}, estimator="level")


def test_changed_code_in_a_notebook_is_recomputed():
    def mise(level):
        scope = {"__name__": "__main__", "BaseEstimator": BaseEstimator}
        exec(
            f"class Flat(BaseEstimator):\n def fit(s, X, y): return s\n def predict(s, X): return 0 * X + {level}",
            scope,
        )
        study = {"regression": "zero", "regressions": {"zero": lambda x: 0 * x}, "design": "uniform", "n": 9, "k": 1}
        results = run(
            **study,
            estimators={"flat": scope["Flat"]()},
            estimator="flat",
            baseline=None,
            replicates=2,
            backend="threading",
        )
        return results.summary.mise.iloc[0]

    assert [mise(2), mise(3)] == pytest.approx([4, 9])


def test_a_python_regression_equals_its_formula(here):
    study(here, "regression=own", "regressions.own.function=mine.curve", "out=function")
    study(here, "regression=own", "regressions.own.formula=minimum(x, 1 - x)", "out=formula")
    assert_same_numbers("function", "formula")


def test_opening_and_reporting_run_no_code(here):
    study(here, "regression=own", "regressions.own.function=mine.curve")
    del sys.modules["mine"]
    (here / "mine.py").write_text("raise AssertionError('imported')")
    call("report", "results/study")
    assert len(load("results/study").summary) == 4 and "mine" not in sys.modules


def test_a_false_claim_of_linearity_is_refused(here):
    assert (
        "Remove `linear: true`"
        in study(here, "k=[1,2]", "estimators.mine.linear=true", fit="y = y**2", status=2).stderr
    )


def test_the_attributes_of_a_plain_object_are_part_of_the_definition():
    search = ["_target_=sklearn.model_selection.GridSearchCV", "estimator={_target_:sklearn.linear_model.Ridge}"]
    search += ["param_grid={alpha:[1]}", "cv._target_=sklearn.model_selection.KFold"]
    own = "run", *TINY, "replicates=2", "backend=threading", "estimator=e", *(f"estimators.e.{key}" for key in search)
    call(*own, "estimators.e.cv.n_splits=2")
    assert "n_splits: stored 2, now 3" in call(*own, "estimators.e.cv.n_splits=3", status=2).stderr


def test_a_constant_edited_after_the_import_is_not_taken_for_the_new_code(here):
    study(here)
    (here / "settings.py").write_text("OFFSET = 5")
    call("run", *TINY, "estimator=mine", "estimators.mine._target_=mine.Mine", "replicates=30", "backend=threading")
    assert "has changed" in study(here, offset=5).stderr


def test_a_module_imported_inside_a_function_counts_as_code(here):
    (here / "package").mkdir()
    (here / "package/__init__.py").touch()
    for offset in (1, 2):
        (here / "package/late.py").write_text(f"SHIFT = {offset}")
        sys.modules.pop("package.late", None)
        log = study(here, fit="from package.late import SHIFT").stderr
    assert "has changed" in log
