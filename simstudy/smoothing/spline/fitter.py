"""Fits splines to one sample again and again, as its weights change, and chooses the number of knots."""

from dataclasses import dataclass, field

import numpy as np

from simstudy.smoothing.spline.averaging import (
    Candidates,
    CompressedData,
    RoughnessVariation,
    WorkingResponse,
    average_fit,
    needed_freedom,
)
from simstudy.smoothing.spline.basis import Knots
from simstudy.smoothing.spline.families import Dispersion
from simstudy.smoothing.spline.noise import NoiseCurve, SplineResiduals
from simstudy.smoothing.spline.posterior import Posterior
from simstudy.smoothing.spline.rows import SortedRows

# Quick fits serve to settle the weights. The full fit is the one that the user gets.
QUICK = Candidates((1, 2, 3), (RoughnessVariation(bend=0.4, bend_spread=0.4, walk=1.5),), scoring_steps=4)
FULL = Candidates(
    (1, 2, 3),
    (RoughnessVariation(bend=0.4, bend_spread=0.4, walk=0.7), RoughnessVariation(bend=0.4, bend_spread=0.4, walk=2.7)),
    scoring_steps=8,
    for_bands=True,
)
_INTERVALS_PER_FREEDOM = 3
_MIN_FREEDOM = 10  # the usual knots are enough for this
# The knots are doubled while one knot uses this much of a degree of freedom, and the log evidence gains this much.
_MAX_KNOT_FREEDOM = 0.5
_WORTH_DOUBLING = 1.0
_MAX_DOUBLINGS = 4


@dataclass(frozen=True)
class SplineFit:
    """The curve, on the scale of the link, and the noise about it."""

    curve: Posterior
    noise: NoiseCurve
    robustness: np.ndarray  # of each row, from 0 to 1; all 1 unless the fit is robust
    residual_freedom: float
    dispersion: Dispersion = field(default_factory=Dispersion)  # of counts

    def noise_freedom(self, x: np.ndarray) -> np.ndarray:
        """The degrees of freedom of the noise's estimate at each x, for Student's t."""
        return np.clip(np.minimum(self.noise.freedom(x), self.residual_freedom), 1, 1e6)


class SplineFitter:
    """Fits to one set of x, whose response changes from round to round."""

    def __init__(self, rows: SortedRows, response: WorkingResponse) -> None:
        """Choose the number of knots from a fit with the most knots, since few would take a quick cycle for noise."""
        self.x = rows.x
        self.count = rows.count
        self.knots = Knots.among(rows.x[rows.starts], rows.total, rows.periodic)
        intervals = self.knots.default_intervals
        if self.knots.max_intervals > intervals:
            self._use(self.knots.max_intervals)
            freedom = needed_freedom(CompressedData.of(self.basis, self.design, response), _MIN_FREEDOM)
            intervals = max(intervals, int(_INTERVALS_PER_FREEDOM * freedom))
        self._use(intervals)

    def fit(self, response: WorkingResponse, candidates: Candidates) -> Posterior:
        return average_fit(CompressedData.of(self.basis, self.design, response), candidates)

    def refined_fit(self, response: WorkingResponse) -> Posterior:
        """The full fit, with more knots if a jump or a narrow peak needs them."""
        best = self.fit(response, FULL)
        for _ in range(_MAX_DOUBLINGS):
            intervals = self.intervals
            if best.max_knot_freedom < _MAX_KNOT_FREEDOM or intervals >= self.knots.max_intervals:
                break
            self._use(2 * intervals)
            finer = self.fit(response, FULL)
            if finer.log_evidence < best.log_evidence + _WORTH_DOUBLING:
                self._use(intervals)
                break
            best = finer
        return best

    def residuals(self, response: WorkingResponse, curve: Posterior) -> SplineResiduals:
        uncertainty = self.design.variances(curve.covariance)
        leverage = response.count / self.count * response.precision * uncertainty / curve.noise
        values = response.y - self.design.times(curve.coefficients)
        return SplineResiduals(values, response.count, uncertainty, unexplained=np.maximum(1 - leverage, 0.05))

    def _use(self, intervals: int) -> None:
        self.intervals = intervals
        self.basis = self.knots.basis(intervals)
        self.design = self.basis.at(self.x)
