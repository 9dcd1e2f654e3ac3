"""How the variance of the noise changes along x.

The squared residuals are pooled in cells of neighbouring rows, and their mean is smoothed on the log scale, as in a
gamma regression. That estimates the variance whatever the shape of the noise. A curve through the logs of the squares
would not: where most of y is zero, it would follow the zeros and ignore the rest.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from simstudy.smoothing.spline.averaging import (
    Candidates,
    CompressedData,
    HeightPrior,
    RoughnessVariation,
    WorkingResponse,
    average_fit,
)
from simstudy.smoothing.spline.basis import Knots, SplineBasis
from simstudy.smoothing.spline.posterior import Posterior
from simstudy.smoothing.spline.rows import SortedRows

_ROWS_PER_CELL = 5
_MAX_CELLS = 250
_MIN_ROWS = 12
_CANDIDATES = Candidates(
    (1, 2),
    (RoughnessVariation(bend=0, bend_spread=0, walk=0.3), RoughnessVariation(bend=0, bend_spread=0, walk=1.5)),
    scoring_steps=3,
    polynomial_odds=2.0,
)
_PILOT_WIDTHS = 8
# A stretch without any noise is given this share of the typical variance, so that its weight is finite.
_MIN_SHARE = 1e-5
# The cells' variances have a dispersion of 1 under normal noise. Above this, the noise has heavy tails.
_NORMAL_DISPERSION = 1.5
# Under heavy tails, the variance is nowhere taken to be less than what this many large residuals add to its mean.
_UNSEEN_RESIDUALS = 5
_MAX_FLOOR = 0.5  # as a share of the mean variance
# The variance is tabulated at these positions along the knots, which saves evaluating splines at a million rows.
_TABLE = np.linspace(0, 1, 257)


@dataclass(frozen=True)
class SplineResiduals:
    """The residuals of the rows about a fit."""

    values: np.ndarray
    count: np.ndarray  # the observations that each row stands for, less those that a robust fit set aside
    uncertainty: np.ndarray  # the fit's variance at the row
    unexplained: np.ndarray  # 1 less the leverage of one observation

    @property
    def freedom(self) -> np.ndarray:
        """Each row's share of the residual degrees of freedom."""
        return self.count * self.unexplained

    def squares(self, rows: SortedRows) -> np.ndarray:
        """Each row's share of the weighted sum of squares."""
        return self.count * rows.precision * self.values**2 + rows.scatter

    def left_out(self) -> "SplineResiduals":
        """The residual of each observation about the fit to all the others."""
        values = self.values / self.unexplained
        return SplineResiduals(values, self.count, self.uncertainty / self.unexplained, np.ones(len(values)))

    def with_spikes(self, heights: np.ndarray) -> "SplineResiduals":
        """Replace the residual of each spike by its height above its neighbours. Other rows have the height 0."""
        is_spike = heights != 0
        values = np.where(is_spike, heights, self.values)
        return replace(self, values=values, unexplained=np.where(is_spike, 1.0, self.unexplained))


@dataclass(frozen=True)
class NoiseCurve:
    """The noise's variance along x, up to a factor. With too few rows to tell, `log_variance` is None."""

    knots: Knots
    log_variance: Posterior | None = None
    limits: tuple[float, float] = (0.0, 0.0)  # of the log variance
    unseen: float = 0.0  # what the floor under the variance adds to the weighted sum of squares

    @property
    def parameters(self) -> float:
        """The effective number of parameters of this curve."""
        return 0.0 if self.log_variance is None else self.log_variance.freedom

    def variance(self, x: np.ndarray) -> np.ndarray:
        if self.log_variance is None:
            return np.ones(len(x))
        return np.exp(np.interp(self.knots.position_of(x), _TABLE, self._tabulated))

    def log_profile(self) -> np.ndarray:
        """The log of the variance over its harmonic mean, at even steps from the first knot to the last."""
        return self._tabulated + np.log(np.mean(np.exp(-self._tabulated)))

    def freedom(self, x: np.ndarray) -> np.ndarray:
        """The degrees of freedom of a χ² estimate that would be as precise as this curve is at each x."""
        if self.log_variance is None:
            return np.full(len(x), np.inf)
        return 1 + 2 / self.log_variance.variance(self.knots.position_of(x))

    @cached_property
    def _tabulated(self) -> np.ndarray:
        if self.log_variance is None:
            return np.zeros(len(_TABLE))
        return np.clip(self.log_variance.mean(_TABLE), *self.limits)


def fit_noise(rows: SortedRows, knots: Knots, residuals: SplineResiduals) -> NoiseCurve:
    """Estimate the variance along x: a moving average first, and then one scoring step of a gamma regression."""
    starts = rows.cells(min(rows.total / _ROWS_PER_CELL, _MAX_CELLS))
    squares = np.add.reduceat(residuals.squares(rows), starts)
    if rows.total < _MIN_ROWS or len(starts) < 2 or not squares.any():
        return NoiseCurve(knots)
    freedom = np.maximum(np.add.reduceat(residuals.freedom, starts), 1)
    position = np.add.reduceat(rows.count * knots.position_of(rows.x), starts) / np.add.reduceat(rows.count, starts)
    unit = np.quantile(squares / freedom, 0.75) + _MIN_SHARE**2 * squares.sum() / freedom.sum()
    variance = squares / freedom / unit + _MIN_SHARE
    shape = freedom / 2  # of each variance's gamma distribution, if the noise is normal

    pilot = _moving_average(variance, shape, rows.periodic)
    lift = np.hypot(pilot, _variance_floor(variance, shape, pilot)) - pilot
    variance = variance + lift
    pilot = pilot + lift
    logs = np.log(pilot) + variance / pilot - 1

    intervals = int(np.clip(len(starts) // 5, 10, 40))
    basis = SplineBasis(np.linspace(0, 1, intervals + 1), rows.periodic)
    heights = HeightPrior.of(logs, shape, least_variance=0.1)
    # Heavy tails scatter the variances more than normal noise does, so their dispersion may exceed 1.
    response = WorkingResponse(logs, shape, np.ones(len(logs)), heights, noise_limits=(1.0, np.inf))
    log_variance = average_fit(CompressedData.of(basis, basis.at(position), response), _CANDIDATES)
    unseen = float(unit * freedom @ (lift / pilot))
    return NoiseCurve(knots, log_variance, limits=(logs.min() - 1, logs.max() + 1), unseen=unseen)


def _moving_average(variance: np.ndarray, shape: np.ndarray, periodic: bool) -> np.ndarray:
    """Smooth the cells' variances with exponential kernels, favouring the widths that best predict a left-out cell."""
    cells = len(variance)
    index = np.arange(cells)
    distance = np.abs(index[:, None] - index)
    if periodic:
        distance = np.minimum(distance, cells - distance)
    narrowest = min(_ROWS_PER_CELL / (2 * shape.mean()), 1)  # larger cells need less smoothing
    widths = np.geomspace(max(narrowest, 0.1), cells, _PILOT_WIDTHS)
    kernels = np.exp(-index / widths[:, None])
    kernels[:, 0] = 0  # each cell is left out of its own average
    kernels = kernels[:, distance]
    sums = kernels @ (shape * variance)
    totals = kernels @ shape

    predicted = sums / totals
    deviance = 2 * (np.log(predicted) + variance / predicted) @ shape
    # The cells' predictions overlap, so the likelihood overstates the evidence for a width. Its square root is used.
    weight = np.exp((deviance.min() - deviance) / 4)
    averages = (sums + shape * variance) / (totals + shape)
    return np.exp(weight @ np.log(averages) / weight.sum())


def _variance_floor(variance: np.ndarray, shape: np.ndarray, pilot: np.ndarray) -> float:
    """The least variance that the data can establish. It is 0 unless the noise has heavy tails.

    When a few large residuals make up the variance, a stretch may have none of them by chance, and is then no more
    precise than its neighbours. One such residual adds about dispersion/Σ shape of the mean variance to that mean.
    """
    dispersion = np.mean(shape * (variance / pilot - 1) ** 2)
    share = _UNSEEN_RESIDUALS * max(dispersion - _NORMAL_DISPERSION, 0) / shape.sum()
    return float(min(share, _MAX_FLOOR) * np.average(variance, weights=shape))


def skewness(rows: SortedRows, residuals: SplineResiduals, noise: NoiseCurve) -> float:
    """The skewness of the residuals, after each is divided by the local standard deviation."""
    variance = noise.variance(rows.x)
    standardised = residuals.values * np.sqrt(rows.precision / variance)
    observations = residuals.count.sum()
    second_moment = np.sum(residuals.squares(rows) / variance) / observations
    if not second_moment:
        return 0.0
    standardised /= np.sqrt(second_moment)
    return float(residuals.count @ (standardised**2 * standardised) / observations)
