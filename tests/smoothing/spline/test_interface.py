"""What `Smoother` promises whatever the data: invariances, weights, dates, scikit-learn, and clear refusals."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.sparse import issparse
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

from simstudy import Smoother
from simstudy.errors import InputError

from commands import ROOT

pytestmark = pytest.mark.filterwarnings("error::simstudy.SmoothingWarning")
RNG = np.random.default_rng(0)
X = np.round(RNG.beta(1, 2, 150), 2)
Y = np.sin(7 * X) + (0.1 + X / 2) * RNG.normal(size=150)
COUNTS = RNG.poisson(np.exp(1 + np.sin(7 * X)))
AT = np.linspace(0, 0.9, 10)
KINDS = ("pointwise", "simultaneous", "prediction")
OPTIONS = {
    "plain": ({}, Y),
    "robust": ({"robust": True}, np.where(np.arange(150) < 5, 30, Y)),
    "periodic": ({"period": 0.9}, Y),
    "poisson": ({"family": "poisson"}, COUNTS),
    "binomial": ({"family": "binomial"}, COUNTS > 3),
}


def outputs(model, at):
    return np.vstack([model.predict(at), *(model.interval(at, kind=kind) for kind in KINDS)])


@pytest.mark.parametrize(("options", "y"), OPTIONS.values(), ids=OPTIONS)
def test_shifting_scaling_and_shuffling_change_nothing(options, y):
    expected = outputs(Smoother(**options).fit(X, y), AT)
    order = np.random.default_rng(1).permutation(150)
    shift, scale = (0, 1) if "family" in options else (-40, 3e5)
    stretched = options | ({"period": 0.9e-4} if "period" in options else {})
    moved = Smoother(**stretched).fit(1e-4 * X[order] + 0.03, scale * y[order] + shift)
    np.testing.assert_allclose((outputs(moved, 1e-4 * AT + 0.03) - shift) / scale, expected, atol=1e-8)


def test_mirroring_x_and_y_mirrors_the_curve():
    np.testing.assert_allclose(-Smoother().fit(-X, -Y).predict(-AT), Smoother().fit(X, Y).predict(AT), atol=1e-8)


@pytest.mark.parametrize(("options", "y"), OPTIONS.values(), ids=OPTIONS)
def test_frequencies_give_the_fit_of_the_rows_written_out(options, y):
    frequency = np.random.default_rng(2).integers(0, 3, 150)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("simstudy.smoothing.spline.smoother.warn", lambda message: None)
        counted = Smoother(**options).fit(X, y, frequency=frequency)
        written = Smoother(**options).fit(np.repeat(X, frequency), np.repeat(y, frequency))
    np.testing.assert_allclose(outputs(counted, AT), outputs(written, AT), atol=1e-8)


def test_weights_are_relative_precisions():
    rng = np.random.default_rng(3)
    x = rng.random(200)
    weight = np.where(np.arange(200) % 2, 1e4, 1)
    y = np.sin(7 * x) + rng.normal(size=200) / np.sqrt(weight)
    found = Smoother().fit(x, y, weight).predict(AT)
    np.testing.assert_allclose(found[1:], np.sin(7 * AT[1:]), atol=0.02)  # two standard deviations of one precise row
    np.testing.assert_allclose(Smoother().fit(x, y, weight * 1e-9).predict(AT), found, atol=1e-8)
    with_junk = Smoother().fit(np.append(x, 9), np.append(y, 1e9), np.append(weight, 0))
    np.testing.assert_allclose(with_junk.predict(AT), found, atol=1e-8)


def test_dates_with_a_duration_as_period():
    hours = np.arange(150) * 5
    times = pd.Timestamp("2021-03-01", tz="UTC") + pd.to_timedelta(hours, unit="h")
    y = np.cos(hours * np.pi / 12) + Y / 5
    model = Smoother(period=pd.Timedelta(days=1)).fit(times, y)
    assert model.predict(["2030-01-01T07:00Z"]) == pytest.approx(Smoother(period=24).fit(hours, y).predict([7]))
    assert list(model.observations()[0]) == list(times)


def test_pipeline_and_pickle():
    model = Smoother().fit(X, Y)
    pipeline = make_pipeline(StandardScaler(), Smoother()).fit(X[:, None], Y)
    np.testing.assert_allclose(pipeline.predict(AT[:, None]), model.predict(AT), atol=1e-8)
    np.testing.assert_array_equal(outputs(pickle.loads(pickle.dumps(model)), AT), outputs(model, AT))


def test_pickles_of_release_1_1_predict_what_they_did():
    stored = pickle.loads((ROOT / "tests/data/release2/estimators.pickle").read_bytes())
    fitted = [entry for name, entry in stored.items() if "smoother" in name and "fit" in entry]
    assert len(fitted) == 7
    for entry in fitted:
        model = pickle.loads(pickle.dumps(entry["model"]))  # an old pickle can be saved again
        at = pd.to_datetime(entry["at"]) if isinstance(entry["at"][0], str) else entry["at"]
        np.testing.assert_allclose(model.predict(at), entry["fit"], rtol=1e-12)
        np.testing.assert_allclose(model.interval(at), entry["interval"], rtol=1e-12)
        for kind in ("simultaneous", "prediction"):
            lower, upper = model.interval(at, kind=kind)
            assert np.all(lower <= entry["interval"][0]) and np.all(entry["interval"][1] <= upper)
    unfitted = stored["unfitted smoother"]["model"]
    np.testing.assert_array_equal(unfitted.fit(X, Y).predict(AT), Smoother(robust=True).fit(X, Y).predict(AT))


class OnFirstColumn(Smoother):
    """scikit-learn's checks pass several columns, and skip an estimator that declares that it takes one."""

    def fit(self, x, y, sample_weight=None):
        return super().fit(first_column(x), y, sample_weight)

    def predict(self, x):
        return super().predict(first_column(x))

    def __sklearn_tags__(self):
        tags = super().__sklearn_tags__()
        tags.input_tags.one_d_array, tags.input_tags.two_d_array = False, True
        tags.regressor_tags.poor_score = True  # the first column is not the one that matters
        return tags


def first_column(x):
    return x if issparse(x) or np.asarray(x).ndim != 2 else np.asarray(x)[:, :1]


EXPECTED_FAILURES = {
    "check_n_features_in": "it counts the columns that the adapter drops",
    "check_n_features_in_after_fitting": "it counts the columns that the adapter drops",
    "check_fit1d": "a vector is a valid x",
    "check_fit2d_predict1d": "a vector is a valid x",
    "check_supervised_y_2d": "a one-column y is taken without a warning",
    "check_sample_weight_equivalence_on_dense_data": "weights are precisions; repeats are `frequency`",
    "check_regressor_data_not_an_array": "an array-like that refuses numpy's functions is refused",
    "check_sample_weights_not_an_array": "an array-like that refuses numpy's functions is refused",
    "check_complex_data": "refused, in other words",
    "check_dtype_object": "refused, with a ValueError",
    "check_estimators_empty_data_messages": "refused, in other words",
    "check_estimators_nan_inf": "refused, in other words",
}


def test_scikit_learns_checks():
    with warnings.catch_warnings(action="ignore"):
        check_estimator(Smoother())
        results = check_estimator(OnFirstColumn(), expected_failed_checks=EXPECTED_FAILURES, on_fail=None)
    assert {row["check_name"]: row["exception"] for row in results if row["status"] == "failed"} == {}
    assert sum(row["status"] == "passed" for row in results) >= 35


@pytest.mark.parametrize(
    ("options", "data", "message"),
    [
        ({"family": "gamma"}, {}, "Unknown family"),
        ({"robust": "no"}, {}, "True or False"),
        ({"period": 0}, {}, "period must be"),
        ({"period": 0.01}, {}, "same point of the period"),
        ({"period": pd.Timedelta(days=1)}, {}, "holds no times"),
        ({"family": "binomial"}, {"y": COUNTS}, "exceeds the number of trials"),
        ({"family": "poisson"}, {}, "below 0"),
        ({"family": "poisson"}, {"y": COUNTS, "exposure": X}, "whose exposure is 0"),
        ({}, {"exposure": X}, "exposure is for"),
        ({}, {"frequency": X}, "whole numbers"),
        ({}, {"x": np.ones(150)}, "2 distinct values"),
        ({}, {"x": np.column_stack([X, X])}, "one column"),
        ({}, {"y": np.where(X > 0.5, np.nan, Y)}, "missing"),
    ],
)
def test_bad_input_is_refused_and_leaves_no_fit(options, data, message):
    model = Smoother().fit(X[:20], X[:20]).set_params(**options)
    with pytest.raises(InputError, match=message):
        model.fit(**{"x": X, "y": Y} | data)
    with pytest.raises(NotFittedError):
        model.predict(AT)


def test_a_renamed_column_is_refused():
    model = Smoother().fit(pd.DataFrame({"dose": X}), Y)
    with pytest.raises(InputError, match="feature names"):
        model.predict(pd.DataFrame({"age": AT}))


def test_the_algorithms_version_is_raised_when_its_output_changes():
    """Stored studies are known by this version. The numbers are a record of it, and say nothing of what is right."""
    x = np.linspace(0, 1, 80) ** 2
    y = np.sin(7 * x) + 0.3 * np.sin(1000 * np.arange(80) ** 2)
    data = [({}, y), ({"robust": True}, y), ({"period": 0.9}, y), ({"family": "poisson"}, np.floor(np.exp(1 + y)))]
    found = [Smoother(**options).fit(x, values).interval([0.4])[1][0] for options, values in data]
    assert (Smoother.algorithm_version, found) == (
        4,
        pytest.approx([0.4797618, 0.4797851, 0.4795582, 4.386483], rel=1e-6),
    )
