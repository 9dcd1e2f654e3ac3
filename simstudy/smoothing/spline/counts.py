"""Fits counts and proportions, by iteratively reweighted least squares on the scale of the link."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from simstudy.smoothing.spline.averaging import HeightPrior, WorkingResponse
from simstudy.smoothing.spline.families import Dispersion, Family, limits
from simstudy.smoothing.spline.fitter import FULL, QUICK, SplineFit, SplineFitter
from simstudy.smoothing.spline.measurements import fit_measurements
from simstudy.smoothing.spline.noise import NoiseCurve
from simstudy.smoothing.spline.posterior import Posterior
from simstudy.smoothing.spline.rows import SortedRows

_MAX_LIKELIHOOD_ROUNDS = 25
_LONGEST_LINK_STEP = 3.0
# The rounds end once the weights change by less than this share, and the curve by little of its standard error.
_STEADY = 0.1
# This many events, shared among all the rows, keep the link finite where the outcomes are all alike.
_PRIOR_EVENTS = 0.25


def fit_counts(rows: SortedRows, family: Family, robust: bool, may_disperse: bool) -> SplineFit:
    """Fit the link of a rate y, whose `precision` is its exposure, by iteratively reweighted least squares."""
    exposure = rows.precision
    robustness = np.ones(len(rows.x))
    if robust:
        stabilised = replace(rows, y=family.stabilised(rows.y, exposure))
        robustness = fit_measurements(stabilised, robust, least_noise=1.0).robustness
    count = rows.count * robustness
    total_exposure = float(count @ exposure)
    overall = family.overall(float(count @ (exposure * rows.y)), total_exposure)
    one_event = family.exposure_per_event(overall)
    prior_exposure = min(_PRIOR_EVENTS * one_event / total_exposure, 0.5)
    rate = (rows.y + prior_exposure * overall) / (1 + prior_exposure)

    def working(eta: np.ndarray, dispersion: Dispersion) -> WorkingResponse:
        """The working response and weights of a generalised linear model, at the current link `eta`."""
        variance = family.variance(eta)
        y = eta + (rate - family.mean(eta)) / variance
        heights = HeightPrior.of(eta, count, least_variance=1.0)
        precision = exposure * variance / dispersion.at(family.size(eta, exposure))
        return WorkingResponse(y, precision, count, heights, noise_limits=(1.0, 1.0))

    def refitted(dispersion: Dispersion, eta: np.ndarray, unexplained: np.ndarray) -> Dispersion:
        """Estimate the dispersion again, from the squared Pearson residuals."""
        variance = family.variance(eta)
        squares = exposure * (rows.y - family.mean(eta)) ** 2 / variance / unexplained
        return dispersion.refitted(squares, exposure * variance, family.size(eta, exposure), count * unexplained)

    def step(eta: np.ndarray, curve: Posterior) -> np.ndarray:
        """The change from `eta` to the new curve, shortened where it is too long to trust."""
        return np.clip(fitter.design.times(curve.coefficients) - eta, -_LONGEST_LINK_STEP, _LONGEST_LINK_STEP)

    eta = family.link((robustness * exposure * rows.y + one_event * overall) / (robustness * exposure + one_event))
    dispersion = Dispersion()
    # The first fit estimates its own noise. With the family's variance, it would take overdispersion for detail.
    response = replace(working(eta, dispersion), noise_limits=(1.0, np.inf if may_disperse else 1.0))
    fitter = SplineFitter(rows, response)
    for _ in range(_MAX_LIKELIHOOD_ROUNDS):
        curve = fitter.fit(response, QUICK)
        change = step(eta, curve)
        eta = eta + change
        residuals = fitter.residuals(response, curve)
        if may_disperse:
            dispersion = refitted(dispersion, eta, residuals.unexplained)
        precision = response.precision
        response = working(eta, dispersion)
        is_steady = count @ np.abs(response.precision - precision) < _STEADY * count @ precision
        if is_steady and np.all(change**2 < 0.1 * residuals.uncertainty):
            break
    curve = fitter.refined_fit(response)
    curve = fitter.fit(working(eta + step(eta, curve), dispersion), FULL)
    freedom = np.inf if dispersion == Dispersion() else float(count.sum()) - curve.freedom
    return SplineFit(curve, NoiseCurve(fitter.knots), robustness, freedom, dispersion)


def prediction_limits(
    family: Family, dispersion: Dispersion, exposure: float, eta: np.ndarray, variance: np.ndarray, tail: float
) -> tuple[np.ndarray, np.ndarray]:
    """Limits for the rate in a new row of this exposure, given the estimate `eta` of the link and its variance."""
    mean = family.mean(eta)
    size = family.size(eta, exposure)
    inflation = dispersion.at(size) + size * np.minimum(variance, 1e6)
    lower = family.quantile(tail, mean, inflation, exposure)
    upper = family.quantile(1 - tail, mean, inflation, exposure)
    # Where the curve is hardly known, a law with this mean and variance piles up at one end.
    of_mean = np.array(limits(family, eta, -ndtri(tail) * np.sqrt(variance)))
    least, most = np.rint(exposure * of_mean) / exposure
    return np.minimum(lower, least), np.maximum(upper, most)
