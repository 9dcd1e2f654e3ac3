import numpy as np
import pytest
from scipy.stats import norm

from simstudy import LocalPolynomial, VarianceReduced, run

import naive

X, Y = naive.sine_sample()
AT = np.array([0, 0.02, 0.3, 0.5, 1])


@pytest.mark.parametrize(("delta", "constant"), [(0, 0.6), (1, 0.6 * 1.199190**-1.25)])
def test_the_papers_one_sided_intervals(delta, constant):
    x, h = np.linspace(0, 1, 200), 0.08
    model = VarianceReduced(LocalPolynomial(h), delta, "plus").fit(x, Y)
    weights = naive.KERNELS["epanechnikov"]((x - 0.5) / h)
    variance = np.average((Y - naive.coefficients(x, Y, 0.5, h)[0]) ** 2, weights=weights)
    density = weights.sum() / (x.size * h)
    margin = norm.ppf(0.9) * np.sqrt(variance / density * constant / (x.size * h))
    estimate = model.predict([0.5])[0]
    assert np.ravel(model.interval([0.5], 0.9, "lower", "paper")) == pytest.approx([estimate - margin, np.inf])
    assert np.ravel(model.interval([0.5], 0.9, "upper", "paper")) == pytest.approx([-np.inf, estimate + margin])
    assert np.ravel(model.interval([0.5], 0.8, method="paper")) == pytest.approx([estimate - margin, estimate + margin])


def test_standard_errors_hold_at_the_ends_and_under_unequal_noise():
    x, replicates = np.sort(naive.sine_sample(600)[0]), 150
    sigma, model = 0.2 + x, VarianceReduced(LocalPolynomial(0.08, support=(0, 1)))
    weights = np.array([model.fit(x, unit).predict(AT) for unit in np.eye(x.size)])
    noises = sigma * np.random.default_rng(2).normal(size=(replicates, x.size))
    squares = np.array([model.fit(x, noise).standard_error(AT) ** 2 for noise in noises])
    # Each row's noise level is taken to be the mean over its window.
    levels = np.array([np.mean(sigma[np.abs(x - point) < 0.08] ** 2) for point in x])
    assert (np.abs(squares.mean(axis=0) - levels @ weights**2) < 4 * squares.std(axis=0) / np.sqrt(replicates)).all()


def test_the_default_interval_covers(here, no_report):
    estimators = {"default": {"model": VarianceReduced(), "interval": {"level": 0.95}}}
    study = {"design": "uniform", "n": 500, "k": 1, "replicates": 120, "baseline": None, "workers": 1}
    coverage = run(estimators=estimators, estimator="default", **study).coverage.query("region == 'interior'")
    assert len(coverage) == 3
    assert (abs(coverage.coverage - 0.95) < 0.02 + 2 * coverage.coverage_se).all()


@pytest.mark.filterwarnings("ignore::simstudy.SmoothingWarning")
@pytest.mark.parametrize("h", ["plugin", 0.01, 0.3])
@pytest.mark.parametrize("level", [0.1, 0.95])
def test_the_default_interval_contains_the_estimate(h, level):
    model, at = VarianceReduced(LocalPolynomial(h)).fit(X, Y), np.linspace(-0.2, 1.2, 300)
    (lower, upper), estimate = model.interval(at, level), model.predict(at)
    assert ((lower <= estimate) & (estimate <= upper)).all()
