import numpy as np
import pytest
from scipy.stats import norm, t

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


@pytest.mark.filterwarnings("ignore::simstudy.SmoothingWarning")
@pytest.mark.parametrize(
    ("h", "options"),
    [(0.02, {}), (0.02, {"sparse": "ridge"}), (0.2, {"degree": 2, "derivative": 1}), (0.02, {"kernel": "normal"})],
)
def test_the_standard_error_follows_its_definition(h, options):
    x, y = naive.sine_sample(40)
    y, x = y[np.argsort(x)], np.sort(x)
    weight = 1 + np.arange(40) % 3
    weight = weight / weight.mean()
    model = VarianceReduced(LocalPolynomial(h, support=(0, 1), **options))
    on_y = np.array([model.fit(x, unit, weight).predict(AT) for unit in np.eye(40)])
    levels, _ = noise_levels(x, y, weight, h, options.get("kernel", "epanechnikov"), options.get("degree", 1))
    np.testing.assert_allclose(model.fit(x, y, weight).standard_error(AT) ** 2, levels / weight @ on_y**2, rtol=1e-5)


def noise_levels(x, y, weight, h, kernel="epanechnikov", degree=1):
    """At each of the sorted x, the mean of standardised leave-one-out residuals nearby, and its degrees of freedom."""
    squares, information = np.empty(x.size), np.empty(x.size)
    for i in range(x.size):
        others = np.where(np.arange(x.size) == i, 0, weight)
        root = np.sqrt(others * naive.KERNELS[kernel]((x - x[i]) / h))
        design = root[:, None] * np.vander((x - x[i]) / h, degree + 1, increasing=True)
        inverse = np.linalg.pinv(design, rcond=1e-13)[0]
        inflation = 1 + weight[i] * naive.KERNELS[kernel](0) * inverse @ inverse
        on_y = inverse * root
        if np.count_nonzero(root) <= degree or inflation > 1e7:
            on_y = np.array([np.interp(x[i], np.delete(x, i), np.delete(unit, i)) for unit in np.eye(x.size)])
            inflation = 1 + weight[i] * np.sum(on_y**2 / weight)
        squares[i], information[i] = weight[i] * (y[i] - on_y @ y) ** 2 / inflation, 1 / inflation
    distance, index = np.abs(x[:, None] - x), np.arange(x.size)
    ten_a_side = np.where(np.abs(index[:, None] - index) <= 10, distance, 0).max(axis=1)
    near = distance < np.maximum(h * (2.214 if kernel == "normal" else 1), 1.001 * ten_a_side)[:, None]
    return near @ squares / near.sum(axis=1), near @ information


def test_the_corrected_interval_is_the_local_quadratics():
    x, y, h = np.linspace(0, 1, 60), np.random.default_rng(0).normal(size=60), 0.25
    levels, freedom = noise_levels(x, y, np.ones(60), h)
    for point in (0.0, 0.5):
        on_y = np.array([naive.coefficients(x, unit, point, h, degree=2)[0] for unit in np.eye(60)])
        margin = t.ppf(0.95, np.interp(point, x, freedom)) * np.sqrt(levels @ on_y**2)
        found = VarianceReduced(LocalPolynomial(h)).fit(x, y).interval([point], 0.9)
        np.testing.assert_allclose(np.ravel(found), [on_y @ y - margin, on_y @ y + margin])
