"""The banded algebra and the splines, against dense matrices and scipy."""

import numpy as np
import pytest
from scipy.interpolate import BSpline
from scipy.special import ndtri
from scipy.stats import multivariate_normal

from simstudy.smoothing.spline.averaging import (
    CompressedData,
    HeightPrior,
    MarginalLikelihood,
    PriorSettings,
    WorkingResponse,
)
from simstudy.smoothing.spline.basis import SplineBasis
from simstudy.smoothing.spline.posterior import Posterior
from simstudy.smoothing.spline.priors import SplinePriors

KNOTS = np.linspace(0, 1, 10) ** 1.7


def dense(first, values, size):
    matrix = np.zeros((len(first), size + values.shape[1]))
    np.put_along_axis(matrix, first[:, None] + np.arange(values.shape[1]), values, axis=1)
    assert not matrix[:, size:].any()
    return matrix[:, :size]


def scipy_spline(coefficients):
    return BSpline(np.r_[0, 0, 0, KNOTS, 1, 1, 1], coefficients, 3)


def test_the_splines_are_scipys_and_go_on_as_tangents():
    coefficients = np.random.default_rng(0).normal(size=12)
    spline, x = scipy_spline(coefficients), np.linspace(-0.5, 1.5, 101)
    inside = np.clip(x, 0, 1)
    expected = spline(inside) + spline(inside, 1) * (x - inside)
    np.testing.assert_allclose(SplineBasis(KNOTS, False).at(x).times(coefficients), expected, atol=1e-11)


def test_the_third_order_steps_give_the_integral_of_the_squared_derivative():
    coefficients = np.random.default_rng(1).normal(size=12)
    steps, lengths = SplineBasis(KNOTS, False).differences(3)[2]
    found = np.sum((dense(np.arange(9), steps, 12) @ coefficients) ** 2 / lengths)
    third = scipy_spline(coefficients)((KNOTS[1:] + KNOTS[:-1]) / 2, 3)
    assert found == pytest.approx(third**2 @ np.diff(KNOTS))


@pytest.mark.parametrize("periodic", [False, True])
def test_fits_and_evidence_match_the_dense_normal_model(periodic):
    rng = np.random.default_rng(2)
    x, y, weight = rng.random(30), rng.normal(size=30), rng.uniform(0.5, 2, 30)
    basis = SplineBasis(KNOTS, periodic)
    rows = basis.at(x)
    data = CompressedData.of(
        basis, rows, WorkingResponse(y, weight, np.ones(30), HeightPrior(0, 1), noise_limits=(1, 1))
    )
    priors = SplinePriors.on(basis, (1, 2, 3), 4, weight.sum())
    log_variance = priors.even + priors.per_level + rng.normal(size=priors.even.shape)
    fits = MarginalLikelihood(data, priors).fits(PriorSettings(np.arange(3), log_variance, np.ones(3)))

    design = dense(rows.first, rows.values, basis.size)
    constant = (np.log(weight).sum() - 30 * np.log(2 * np.pi)) / 2
    for k in range(3):
        terms = dense(priors.terms.first[k], priors.terms.values[k], basis.size)
        precision = np.exp(-log_variance[k])
        prior = terms.T * precision @ terms
        covariance = np.linalg.inv(prior + design.T * weight @ design)
        mean = covariance @ design.T @ (weight * y)
        marginal = multivariate_normal(cov=design @ np.linalg.solve(prior, design.T) + np.diag(1 / weight))
        assert fits.log_evidence[k] + constant == pytest.approx(marginal.logpdf(y))
        np.testing.assert_allclose(fits.solutions.coefficients[k, : basis.size], mean, atol=1e-8)
        variances = np.diag(design @ covariance @ design.T)
        np.testing.assert_allclose(rows.variances(fits.solutions.covariance[k]), variances, rtol=1e-6)
        leverage = precision * np.diag(terms @ covariance @ terms.T)
        np.testing.assert_allclose(fits.solutions.leverage[k], leverage, atol=1e-6)


def test_the_tube_formula_matches_simulated_maxima():
    basis = SplineBasis(KNOTS, False)
    covariance = np.zeros((16, 4))
    covariance[:12, 0] = 1
    curve = Posterior(
        basis, np.zeros(16), covariance, covariance, noise=1, freedom=12, max_knot_freedom=0, log_evidence=0
    )
    limit = -ndtri(curve.simultaneous_tail(0.95, 1e6))
    design = scipy_spline(np.eye(12))(np.linspace(0, 1, 300) ** 1.7)
    design /= np.linalg.norm(design, axis=1, keepdims=True)
    maxima = np.abs(design @ np.random.default_rng(3).normal(size=(12, 10_000))).max(axis=0)
    assert np.mean(maxima > limit) == pytest.approx(0.05, abs=3 * np.sqrt(0.05 * 0.95 / 10_000))
