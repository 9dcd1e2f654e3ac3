"""The public estimators against their plain definitions."""

import numpy as np
import pytest

from simstudy import ChoiHall, HallTurlach, Kernel, LocalPolynomial, SmoothingWarning, VarianceReduced

import naive

pytestmark = pytest.mark.filterwarnings("ignore::simstudy.SmoothingWarning")
AT = np.array([0, 0.003, 0.05, 0.31, 0.5, 0.77, 0.98, 1])
H_GRID = 0.008 * 1.1 ** np.arange(41)


def base(h, **options):
    return LocalPolynomial(h, support=(0, 1), **options)


def assert_close(found, expected, scale=1.0):
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-9 * scale)


@pytest.mark.parametrize("kernel", naive.KERNELS)
@pytest.mark.parametrize("n", [25, 300])
def test_every_estimator_over_the_h_grid(kernel, n):
    x, y = naive.sine_sample(n)
    for h in H_GRID[::2]:
        local = base(h, kernel=kernel)
        models = {"ht": local, "ch": ChoiHall(local, lam=0.04)}
        models |= {variant: VarianceReduced(local, 1.2, variant) for variant in ("average", "plus", "minus")}
        for name, model in models.items():
            assert_close(model.fit(x, y).predict(AT), naive.estimate(name, x, y, AT, h, 1.2, kernel, lam=0.04))


@pytest.mark.parametrize(("shift", "spacing"), [(0.3, 1), (-0.9, 1), (0.5, 2), (0.6, 0.4)])
def test_any_shift_and_unequal_spacing(shift, spacing):
    x, y = naive.sine_sample()
    filled = naive.interpolated(x, y, 0.07)
    expected = [
        naive.quadratic(lambda z: naive.coefficients(*filled, z, 0.07)[0], at, 0.07, 1, shift, spacing) for at in AT
    ]
    assert_close(VarianceReduced(base(0.07), 1, "plus", shift, spacing).fit(x, y).predict(AT), expected)


@pytest.mark.parametrize("kernel", ["uniform", "epanechnikov", "normal"])
@pytest.mark.parametrize(("degree", "order"), [(0, 0), (1, 1), (2, 0), (2, 1), (3, 0), (3, 2), (3, 3)])
def test_degrees_and_derivatives(kernel, degree, order):
    x, y = naive.sine_sample(60)
    filled = naive.interpolated(x, y, 0.08, kernel, max(3, 2 * degree + 1))
    expected = [naive.derivative(*filled, z, 0.08, order, kernel=kernel, degree=degree) for z in AT]
    found = base(0.08, kernel=kernel, degree=degree, derivative=order).fit(x, y).predict(AT)
    assert_close(found, expected, np.abs(expected).max())


@pytest.mark.parametrize("degree", range(4))
def test_exact_on_polynomials_of_the_degree(degree):
    x, curve = np.linspace(0, 1, 400), np.polynomial.Polynomial([2, -1, 3, 5][: degree + 1])
    for order in range(degree + 1):
        model = VarianceReduced(base(0.1, degree=degree, derivative=order)).fit(x, curve(x))
        assert_close(model.predict([*AT, 1.1]), curve.deriv(order)(np.array([*AT, 1.1])), 10 / 0.1**order)


@pytest.mark.parametrize("kernel", naive.KERNELS)
def test_large_unsorted_samples_are_not_binned(kernel, monkeypatch):
    x, y = naive.sine_sample(60_000)
    x = np.where((x > 0.4) & (x < 0.6), x / 2, x).round(4)
    found = VarianceReduced(base(0.05, kernel=kernel)).fit(x, y).predict(AT)
    with monkeypatch.context() as patch:
        # Without a plan for condensing the sample, the fit sorts it and uses every row.
        patch.setattr("simstudy.smoothing.local.curve.plan_pieces", lambda *arguments: None)
        expected = VarianceReduced(base(lambda at: 0.05, kernel=kernel)).fit(x, y).predict(AT)
    assert_close(found, expected)
    few = slice(0, 8000)
    found = VarianceReduced(base(0.05, kernel=kernel)).fit(x[few], y[few]).predict(AT)
    assert_close(found, naive.estimate("average", x[few], y[few], AT, 0.05, 1, kernel))


def test_ties_and_another_r():
    x, y = naive.sine_sample(40)
    x = x.round(1)
    assert_close(base(0.06, sparse=HallTurlach(r=5)).fit(x, y).predict(AT), naive.estimate("ht", x, y, AT, 0.06, r=5))


@pytest.mark.parametrize("h", [0.01, 0.05, 0.3])
def test_ridge(h):
    x, y = naive.sine_sample(30)
    assert_close(base(h, sparse="ridge").fit(x, y).predict(AT), [naive.ridge(x, y, z, h) for z in AT])


def test_sample_weights():
    x, y = naive.sine_sample()
    weight = np.random.default_rng(1).exponential(size=x.size)
    found = base(0.1, sparse=None).fit(x, y, weight).predict(AT)
    assert_close(found, [naive.coefficients(x, y, z, 0.1, weight=weight)[0] for z in AT])


def test_a_kernel_from_a_function():
    x, y = naive.sine_sample()
    own = Kernel.from_function(lambda u: (1 - u**2) ** 2)
    assert_close(base(0.1, kernel=own).fit(x, y).predict(AT), naive.estimate("ht", x, y, AT, 0.1, kernel="biweight"))


def test_no_remedy_gives_nan_with_a_warning():
    model = base(0.01, sparse=None).fit([0.1, 0.105, 0.9], [1, 2, 3])
    with pytest.warns(SmoothingWarning, match="NaN at 1 of 2"):
        assert model.predict([0.1, 0.5]) == pytest.approx([1, np.nan], nan_ok=True)


@pytest.mark.parametrize(("kernel", "lam"), [("epanechnikov", 0.0352), ("uniform", 0.0455), ("normal", 0.0376)])
def test_choi_halls_default_lambda(kernel, lam):
    x, y = naive.sine_sample()
    default, given = (ChoiHall(base(0.05, kernel=kernel), value).fit(x, y).predict(AT) for value in (None, lam))
    np.testing.assert_allclose(default, given, atol=3e-4)


@pytest.mark.parametrize(("model", "power"), [(lambda b: b, 2), (VarianceReduced, 2), (ChoiHall, 4)])
def test_order_of_the_bias(model, power):
    x = np.linspace(0, 1, 100_001)
    bias = [model(base(h)).fit(x, np.exp(3 * x)).predict([0.5])[0] - np.exp(1.5) for h in (0.04, 0.02)]
    assert np.log2(bias[0] / bias[1]) == pytest.approx(power, abs=0.05)


@pytest.mark.parametrize("gap", [0, 0.15])
def test_a_large_sample_with_or_without_a_gap(gap):
    x, y = naive.sine_sample(40_000)
    x = np.where(x > 0.5, x + gap, x)
    support, at = (x.min(), x.max()), [0.1, 0.5, 0.57, 1.0]
    found = LocalPolynomial(0.1).fit(x, 1e6 + y).predict(at) - 1e6
    assert_close(found, LocalPolynomial(lambda at: 0.1, support=support).fit(x, y).predict(np.append(at, x))[:4])
    assert_close(found[0], naive.coefficients(x, y, 0.1, 0.1)[0])
