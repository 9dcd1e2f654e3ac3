"""The automatic smoother for measurements: settle the rows' weights by quick fits, then fit in full."""

from dataclasses import replace

import numpy as np

from simstudy.smoothing.spline.averaging import Candidates, HeightPrior, RoughnessVariation, WorkingResponse
from simstudy.smoothing.spline.basis import MAX_INTERVALS
from simstudy.smoothing.spline.fitter import QUICK, SplineFit, SplineFitter
from simstudy.smoothing.spline.noise import NoiseCurve, fit_noise
from simstudy.smoothing.spline.outliers import OutlierScreen
from simstudy.smoothing.spline.posterior import Posterior
from simstudy.smoothing.spline.rows import SortedRows

# The noise is first measured about a stiff fit, since a supple one would follow a noisy stretch and hide it.
_STIFF = Candidates((2,), (RoughnessVariation(bend=0.7, bend_spread=0, walk=0),), scoring_steps=1)
# Even that can follow a lone row in a sparse tail, and leave less than this share of its noise to be seen.
_FOLLOWED = 0.2
# Variances this unequal are measured once more, about a supple fit.
_UNEQUAL = 8
# Weights are dropped if their fit's error is this many times the cross-validated error of a fit without them.
_HARMFUL = 2
_FOLDS = 5
_ROBUST_ROUNDS = 3
# Far more rows than the most knots could tell apart are pooled with their neighbours.
_POOLED_ROWS = 3 * MAX_INTERVALS


def fit_measurements(rows: SortedRows, robust: bool, least_noise: float = 0.0) -> SplineFit:
    """Fit the mean of y, weighting each row by the local noise and, if `robust`, by how far it is trusted."""
    if not robust and len(rows.starts) > 2 * _POOLED_ROWS:
        rows = rows.pooled(_POOLED_ROWS)
    screen = OutlierScreen(rows, least_noise)
    robustness = screen.initial_weights() if robust else np.ones(len(rows.x))
    alike = _measurements(rows, robustness, 1.0)
    fitter = SplineFitter(rows, alike)
    about_stiff = fitter.residuals(alike, fitter.fit(alike, _STIFF))
    if about_stiff.unexplained.min() < _FOLLOWED:
        about_stiff = about_stiff.left_out()
    noise = fit_noise(rows, fitter.knots, about_stiff)
    relative = noise.variance(rows.x)
    if not robust and relative.max() < _UNEQUAL * relative.min():
        return _finished(rows, fitter.refined_fit(_measurements(rows, robustness, relative)), noise, robustness)

    # What looked like more noise may be a feature that the stiff fit missed. The evidence decides.
    weighted = _measurements(rows, robustness, relative)
    by_noise = fitter.fit(weighted, QUICK)
    by_feature = fitter.fit(alike, QUICK)
    unweighted = fitter.residuals(alike, by_feature)
    charge = alike.count @ np.log(relative) / 2 + noise.parameters
    is_noise = by_noise.log_evidence - charge > by_feature.log_evidence
    residuals = fitter.residuals(weighted, by_noise) if is_noise else unweighted
    for left in reversed(range(_ROBUST_ROUNDS if robust else 1)):
        noise = fit_noise(rows, fitter.knots, residuals)
        relative = noise.variance(rows.x)
        if robust:
            robustness = screen.updated_weights(residuals, relative)
        weighted = _measurements(rows, robustness, relative)
        curve = fitter.fit(weighted, QUICK) if left else fitter.refined_fit(weighted)
        residuals = fitter.residuals(weighted, curve)

    # Where there is next to no noise, the weights follow the spline's own errors, and can discount a whole feature.
    shared = np.minimum(weighted.count, alike.count)
    misfit = replace(residuals, count=shared).squares(rows).sum()
    if misfit > _HARMFUL * unweighted.left_out().squares(rows).sum() and _is_harmful(rows, fitter, weighted, alike):
        noise = NoiseCurve(fitter.knots)
        robustness = screen.updated_weights(unweighted, noise.variance(rows.x)) if robust else robustness
        curve = fitter.refined_fit(_measurements(rows, robustness, 1.0))
    return _finished(rows, curve, noise, robustness)


def _is_harmful(rows: SortedRows, fitter: SplineFitter, weighted: WorkingResponse, alike: WorkingResponse) -> bool:
    """By refitting without each fold. Leverages will not do, since a fit can choose to be rough at a single row."""
    fold = rows.repeat(np.arange(len(rows.starts)) % _FOLDS, rows.starts)
    is_inner = (rows.x > rows.x[0]) & (rows.x < rows.x[-1])
    weight = np.minimum(weighted.count, alike.count) * rows.precision
    errors = np.zeros(2)
    for left_out in (is_inner & (fold == k) for k in range(_FOLDS)):
        for which, response in enumerate((weighted, alike)):
            curve = fitter.fit(replace(response, count=response.count * ~left_out), QUICK)
            errors[which] += weight[left_out] @ (rows.y[left_out] - curve.mean(rows.x[left_out])) ** 2
    return bool(errors[0] > _HARMFUL * errors[1])


def _finished(rows: SortedRows, curve: Posterior, noise: NoiseCurve, robustness: np.ndarray) -> SplineFit:
    return SplineFit(curve, noise, robustness, residual_freedom=float(rows.count @ robustness) - curve.freedom)


def _measurements(rows: SortedRows, robustness: np.ndarray, relative_noise: np.ndarray | float) -> WorkingResponse:
    count = rows.count * robustness
    weight = count * rows.precision
    # The prior on heights holds all along x, so a row in a sparse tail speaks for its whole stretch.
    heights = HeightPrior.of(rows.y, weight / weight.sum() + robustness * rows.stretches)
    scatter = float(np.sum(rows.scatter / relative_noise))
    return WorkingResponse(rows.y, rows.precision / relative_noise, count, heights, scatter=scatter)
