"""Inputs that break other smoothers."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from simstudy import LocalPolynomial, SmoothingWarning, VarianceReduced

import naive

X, Y = naive.sine_sample()
AT = np.linspace(0.02, 0.98, 25)
SELECTORS = ["plugin", "rule_of_thumb", "cv", "local", "risk"]
quiet = pytest.mark.filterwarnings("ignore::simstudy.SmoothingWarning")


def curve_and_band(x, y, at, selector="plugin"):
    model = VarianceReduced(LocalPolynomial(selector)).fit(x, y)
    return np.array([model.predict(at), *model.interval(at)])


@quiet
@given(st.sampled_from(SELECTORS), st.integers(-9, 9), st.integers(-9, 9), st.floats(-1e3, 1e3), st.floats(-1e6, 1e6))
def test_units_do_not_matter(selector, x_power, y_power, x_shift, y_shift):
    a, b = 10.0**x_power, 10.0**y_power
    moved = curve_and_band((X + x_shift) * a, (Y + y_shift) * b, (AT + x_shift) * a, selector) / b - y_shift
    np.testing.assert_allclose(moved, curve_and_band(X, Y, AT, selector), atol=1e-5)


@quiet
@given(st.sampled_from(SELECTORS), st.integers(0, 1000), st.sampled_from([10, 30, 100]))
def test_row_order_does_not_matter_with_ties(selector, seed, levels):
    x, order = np.round(X * levels) / levels, np.random.default_rng(seed).permutation(X.size)
    np.testing.assert_allclose(
        curve_and_band(x[order], Y[order], AT, selector), curve_and_band(x, Y, AT, selector), atol=1e-8
    )


def test_a_huge_offset_in_y():
    assert VarianceReduced().fit(X, Y + 1e8).bandwidth_ == pytest.approx(
        VarianceReduced().fit(X, Y).bandwidth_, rel=1e-6
    )


@pytest.mark.parametrize("as_time", [pd.to_datetime, np.asarray, lambda ns: pd.to_datetime(ns, utc=True)])
def test_nanosecond_timestamps(as_time):
    def stamps(x):
        return as_time(1_700_000_000_000_000_000 + np.round(x * 1e10).astype(np.int64))

    np.testing.assert_allclose(curve_and_band(stamps(X), Y, stamps(AT)), curve_and_band(X, Y, AT), atol=1e-6)


@quiet
@pytest.mark.parametrize("selector", SELECTORS)
@pytest.mark.parametrize("slope", [0, 2])
def test_a_constant_or_a_line(selector, slope):
    model = VarianceReduced(LocalPolynomial(selector)).fit(X, 3 + slope * X)
    h = model.bandwidth_(AT) if selector == "local" else model.bandwidth_
    assert np.all((h > 0) & np.isfinite(h))
    np.testing.assert_allclose([model.predict(AT), *model.interval(AT)], [3 + slope * AT] * 3, atol=1e-6)


def test_three_distinct_x():
    x = np.repeat([0.0, 0.5, 1.0], 60)
    with pytest.warns(SmoothingWarning, match="undefined"):
        assert np.isfinite(curve_and_band(x, x + Y[:180], AT)).all()


def test_a_stretch_without_data_is_named():
    kept = (X < 0.3) | (X > 0.7)
    with pytest.warns(SmoothingWarning, match=r"no data between 0\.29\d+ and 0\.70"):
        assert np.isfinite(curve_and_band(X[kept], Y[kept], AT)).all()


def test_five_x_far_out():
    x = np.append(X, 50 + np.arange(5.0))
    with pytest.warns(SmoothingWarning, match=r"no data between 0\.99\d+ and 50"):
        assert np.isfinite(curve_and_band(x, np.append(Y, Y[:5]), np.linspace(0, 54, 200))).all()


@quiet
@pytest.mark.parametrize("selector", SELECTORS)
def test_seven_points(selector):
    assert np.isfinite(curve_and_band(X[:7], Y[:7], AT, selector)).all()


@pytest.mark.parametrize("x", [[1.0], [2.0] * 50])
def test_too_few_distinct_x(x):
    with pytest.raises(ValueError, match="at least 2 distinct"):
        VarianceReduced().fit(x, np.arange(len(x)))


@pytest.mark.parametrize("bad", [np.nan, np.inf, pd.NA])
def test_missing_values_are_named_and_counted(bad):
    y = pd.Series(Y.copy(), name="height", dtype="Float64" if bad is pd.NA else float)
    y[[3, 9]] = bad
    with pytest.raises(ValueError, match=r"'height'.* 2 missing or infinite of 200"):
        VarianceReduced().fit(X, y)


@pytest.mark.parametrize("dtype", ["int64", "Int64", "Float32", "uint16", object])
def test_shuffled_index_and_other_dtypes(dtype):
    whole = np.round(X * 1000)
    frame = pd.DataFrame({"x": whole, "y": Y}).astype({"x": dtype}).sample(frac=1, random_state=0)
    np.testing.assert_allclose(
        curve_and_band(frame[["x"]], frame.y, AT * 1000), curve_and_band(whole, Y, AT * 1000), atol=1e-9
    )


def test_each_prediction_stands_alone():
    model, at = VarianceReduced().fit(X, Y), [0.7, -3, 0.2, 0.7, 5, 0.5]
    np.testing.assert_allclose(model.predict(at), [model.predict([point])[0] for point in at], atol=1e-11)
    assert model.predict([]).shape == (0,)


def test_the_boundary_fit_is_continued():
    level, slope = naive.coefficients(*naive.interpolated(X, Y, 0.1), 1, 0.1)
    model = VarianceReduced(LocalPolynomial(0.1, support=(0, 1))).fit(X, Y)
    assert model.predict([1.0, 3.0]) == pytest.approx([level, level + 2 * slope])


@quiet
def test_cross_validation_on_regular_x_stays_in_range():
    x = np.linspace(0, 1, 50)
    for seed in range(40):
        noise = np.random.default_rng(seed).normal(size=50)
        assert 0 < LocalPolynomial("cv").fit(x, seed % 2 * np.sin(5 * np.pi * x) + noise).bandwidth_ <= 1


def test_intervals_do_not_build_the_smoother_matrix():
    x, y = naive.sine_sample(30_000)
    curve_and_band(X, Y, AT)
    tracemalloc.start()
    VarianceReduced().fit(x, y).interval(x)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * x.size**2 / 30


@pytest.mark.parametrize("h", [1e-12, 1e-8])
def test_a_tiny_bandwidth_is_refused(h):
    with pytest.raises(ValueError, match="limit"):
        VarianceReduced(LocalPolynomial(h)).fit(X, Y)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (LocalPolynomial(-1), "bandwidth must be"),
        (LocalPolynomial("plugn"), "Did you mean 'plugin'"),
        (LocalPolynomial(kernel="epanechnikow"), "Did you mean 'epanechnikov'"),
        (LocalPolynomial(degree=4), "from 0 to 3"),
        (LocalPolynomial(derivative=2), "derivative"),
        (LocalPolynomial(support=(0.5, 1)), "outside support"),
        (LocalPolynomial(lambda x: -x), "positive"),
        (VarianceReduced(delta=-1), "delta"),
        (VarianceReduced(variant="mean"), "Choose from: average, plus, minus"),
    ],
)
def test_bad_settings(model, message):
    with pytest.raises(ValueError, match=message):
        model.fit(X, Y)


@quiet
def test_a_bandwidth_forced_up_by_a_far_out_x_is_warned_of():
    with pytest.warns(SmoothingWarning, match="cannot be below"):
        VarianceReduced().fit(np.append(X, 999_999), np.append(Y, 0))


def test_a_wrong_keyword():
    with pytest.raises(ValueError, match="Choose from: x, y, sample_weight"):
        VarianceReduced().fit(X, Y, exposure=X)


@quiet
@pytest.mark.parametrize(("degree", "width"), [(1, 1e-8), (2, 1e-4), (3, 2e-3)])
def test_a_window_whose_points_nearly_coincide_still_reproduces_a_polynomial(degree, width):
    """The normal equations square the window's condition number, and would lose nearly every digit here."""
    x = np.concatenate([[0], 0.5 + width * np.linspace(0, 1, 6), [1]])
    at = np.array([0.42, 0.55])
    polynomial = np.polynomial.Polynomial([1, -2, 3, 1][: degree + 1])
    fit = LocalPolynomial(0.2, degree, sparse=None).fit(x, polynomial(x)).predict(at)
    np.testing.assert_allclose(fit, polynomial(at), atol=1e-7, rtol=0)
