"""Fits the mean of a measured y, weighting each row by the inverse of the local variance of the noise."""

import numpy as np

from simstudy.smoothing.spline.averaging import Candidates, HeightPrior, RoughnessVariation, WorkingResponse
from simstudy.smoothing.spline.basis import MAX_INTERVALS
from simstudy.smoothing.spline.fitter import QUICK, SplineFit, SplineFitter
from simstudy.smoothing.spline.noise import NoiseCurve, SplineResiduals, fit_noise, skewness
from simstudy.smoothing.spline.outliers import OutlierScreen
from simstudy.smoothing.spline.posterior import Posterior
from simstudy.smoothing.spline.rows import SortedRows

# An ordinary smoothing spline, whose roughness cannot adapt. An adaptive one could follow a noisy stretch and hide it.
_PLAIN = Candidates((2,), (RoughnessVariation(bend=0.7, bend_spread=0, walk=0),), scoring_steps=1)
# Even the plain spline can follow a lone row in a sparse tail, and leave less than this share of its noise to be seen.
_MIN_UNEXPLAINED = 0.2
# If the largest variance is this many times the smallest, the noise is estimated again, about an adaptive fit.
_UNEQUAL_VARIANCES = 8
_ROBUST_ROUNDS = 3
# The weights are dropped if their fit misses its own rows by this many times the plain spline's cross-validated error.
_HARMFUL = 10
# Far more rows than the most knots could tell apart are pooled with their neighbours.
_POOLED_ROWS = 3 * MAX_INTERVALS

# Under skewed noise the curve moves towards the plain spline: by at most this share of the way, by half of that at
# this skewness, and never by more than that share of this many standard errors.
_MAX_PLAIN_SHARE = 0.7
_MODERATE_SKEWNESS = 0.5
_MAX_STANDARD_ERRORS = 2.5


def fit_measurements(rows: SortedRows, robust: bool, least_noise: float = 0.0) -> SplineFit:
    """Fit the mean of y. If `robust`, outliers are given less weight, or none.

    `least_noise` is a floor under the variance by which outliers are judged.
    """
    if not robust and len(rows.starts) > 2 * _POOLED_ROWS:
        rows = rows.pooled(_POOLED_ROWS)
    screen = OutlierScreen(rows, least_noise)
    robustness = screen.initial_weights() if robust else np.ones(len(rows.x))

    # 1. Estimate the noise from the residuals of a plain spline that weights the rows alike.
    unweighted = _response(rows, robustness)
    fitter = SplineFitter(rows, unweighted)
    plain = fitter.fit(unweighted, _PLAIN)
    residuals = fitter.residuals(unweighted, plain)
    if residuals.unexplained.min() < _MIN_UNEXPLAINED:
        residuals = residuals.left_out()
    noise = fit_noise(rows, fitter.knots, residuals)

    # 2. If the noise seems to vary much, estimate it again from the residuals of an adaptive spline.
    if robust or np.ptp(noise.log_profile()) > np.log(_UNEQUAL_VARIANCES):
        residuals = _adaptive_residuals(rows, fitter, robustness, noise)
        if not robust:
            residuals = residuals.with_spikes(screen.spike_heights())
        noise = fit_noise(rows, fitter.knots, residuals)

    # 3. In a robust fit, judge the rows and the noise in turn.
    if robust:
        robustness = screen.updated_weights(residuals, noise.variance(rows.x))
        for _ in range(_ROBUST_ROUNDS - 1):
            weighted = _response(rows, robustness, noise)
            residuals = fitter.residuals(weighted, fitter.fit(weighted, QUICK))
            noise = fit_noise(rows, fitter.knots, residuals)
            robustness = screen.updated_weights(residuals, noise.variance(rows.x))

    # 4. Fit in full with these weights.
    weighted = _response(rows, robustness, noise)
    curve = fitter.refined_fit(weighted)
    residuals = fitter.residuals(weighted, curve)

    # 5. Check the weights against the plain spline, which has none.
    if robust or plain.basis is not curve.basis:
        unweighted = _response(rows, robustness)
        plain = fitter.fit(unweighted, _PLAIN)
    observations = float(weighted.count.sum())
    plain_error = fitter.residuals(unweighted, plain).left_out().squares(rows).sum()
    if residuals.squares(rows).sum() > _HARMFUL * plain_error:
        # With next to no noise, the weights follow the spline's own errors, and can discount a whole feature.
        noise = NoiseCurve(fitter.knots)
        curve = fitter.refined_fit(unweighted)
    elif share := _plain_share(skewness(rows, residuals, noise), observations):
        curve = _moved_towards(plain, curve, share)
    return SplineFit(curve, noise, robustness, residual_freedom=observations - curve.freedom)


def _response(rows: SortedRows, robustness: np.ndarray, noise: NoiseCurve | None = None) -> WorkingResponse:
    """The rows' y, weighted by the inverse of the noise's variance if `noise` is given."""
    count = rows.count * robustness
    weight = count * rows.precision
    # The prior on heights holds all along x, so a row in a sparse tail stands for its whole stretch.
    heights = HeightPrior.of(rows.y, weight / weight.sum() + robustness * rows.stretches)
    if noise is None:
        return WorkingResponse(rows.y, rows.precision, count, heights, scatter=float(np.sum(rows.scatter)))
    variance = noise.variance(rows.x)
    scatter = float(np.sum(rows.scatter / variance)) + noise.unseen
    return WorkingResponse(
        rows.y,
        rows.precision / variance,
        count,
        heights,
        scatter=scatter,
        log_noise=noise.log_profile(),
        tied_share=rows.tied_share,
    )


def _adaptive_residuals(
    rows: SortedRows, fitter: SplineFitter, robustness: np.ndarray, noise: NoiseCurve
) -> SplineResiduals:
    """The residuals of a weighted or of an unweighted adaptive fit, whichever has the greater marginal likelihood.

    What looks like a noisy stretch may be a feature that the plain spline missed, and then the weights would hide it.
    """
    weighted = _response(rows, robustness, noise)
    unweighted = _response(rows, robustness)
    weighted_fit = fitter.fit(weighted, QUICK)
    unweighted_fit = fitter.fit(unweighted, QUICK)
    # The marginal likelihood leaves out the determinant of the weights, and the cost of having estimated them.
    cost_of_weights = weighted.count @ np.log(noise.variance(rows.x)) / 2 + noise.parameters
    if weighted_fit.log_evidence - cost_of_weights > unweighted_fit.log_evidence:
        return fitter.residuals(weighted, weighted_fit)
    return fitter.residuals(unweighted, unweighted_fit)


def _plain_share(skewness: float, observations: float) -> float:
    """How far to move the curve towards the plain spline, from 0 to 1.

    Under skewed noise, a stretch whose y is high by chance also looks noisy, and is given less weight. The weighted fit
    then lies nearer to the mode of y than to its mean. The plain spline has no weights, and so no such bias.
    """
    by_chance = 2 * 6 / observations  # twice the variance of the skewness of a normal sample
    squared = max(skewness**2 - by_chance, 0)
    return _MAX_PLAIN_SHARE * squared / (squared + _MODERATE_SKEWNESS**2)


def _moved_towards(plain: Posterior, curve: Posterior, share: float) -> Posterior:
    """Move `curve` a share of the way to `plain`. A difference of many standard errors is the plain spline's error."""
    limit = _MAX_STANDARD_ERRORS * np.sqrt(curve.covariance[:, 0])
    return curve.shifted(share * np.clip(plain.coefficients - curve.coefficients, -limit, limit))
