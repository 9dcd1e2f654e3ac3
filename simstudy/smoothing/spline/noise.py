"""How the noise changes along x: the automatic smoother again, on the logs of pooled squared residuals."""

from dataclasses import dataclass

import numpy as np
from scipy.special import digamma, zeta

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
    (1, 2), (RoughnessVariation(bend=0, bend_spread=0, walk=0.3),), scoring_steps=3, polynomial_odds=2.0
)
# A stretch without any noise is given this share of the typical variance, so that its weight is finite.
_MIN_SHARE = 1e-5


@dataclass(frozen=True)
class SplineResiduals:
    """Of each row, about a fit."""

    values: np.ndarray
    count: np.ndarray  # of the observations that were trusted
    uncertainty: np.ndarray  # the fit's variance
    unexplained: np.ndarray  # 1 less one observation's leverage

    def squares(self, rows: SortedRows) -> np.ndarray:
        return self.count * rows.precision * self.values**2 + rows.scatter

    def left_out(self) -> "SplineResiduals":
        """Those of each observation about the fit to all the others."""
        values = self.values / self.unexplained
        return SplineResiduals(values, self.count, self.uncertainty / self.unexplained, np.ones(len(values)))

    @property
    def freedom(self) -> np.ndarray:
        return self.count * self.unexplained


@dataclass(frozen=True)
class NoiseCurve:
    """The noise's variance along x, up to a factor. With too few rows to tell, `log_variance` is None."""

    knots: Knots
    log_variance: Posterior | None = None
    limits: tuple[float, float] = (0.0, 0.0)  # of the log variance

    @property
    def parameters(self) -> float:
        return 0.0 if self.log_variance is None else self.log_variance.freedom

    def variance(self, x: np.ndarray) -> np.ndarray:
        if self.log_variance is None:
            return np.ones(len(x))
        # The curve is smooth, so a table of it saves evaluating splines at a million rows.
        table = np.linspace(0, 1, 257)
        logs = np.interp(self.knots.position_of(x), table, np.clip(self.log_variance.mean(table), *self.limits))
        return np.exp(logs)

    def freedom(self, x: np.ndarray) -> np.ndarray:
        """The degrees of freedom of a χ² estimate that would be as precise."""
        if self.log_variance is None:
            return np.full(len(x), np.inf)
        return 1 + 2 / self.log_variance.variance(self.knots.position_of(x))


def fit_noise(rows: SortedRows, knots: Knots, residuals: SplineResiduals) -> NoiseCurve:
    starts = rows.cells(min(rows.total / _ROWS_PER_CELL, _MAX_CELLS))
    pooled = np.add.reduceat(residuals.squares(rows), starts)
    if rows.total < _MIN_ROWS or len(starts) < 2 or not pooled.any():
        return NoiseCurve(knots)
    half = np.maximum(np.add.reduceat(residuals.freedom, starts), 1) / 2
    position = np.add.reduceat(rows.count * knots.position_of(rows.x), starts) / np.add.reduceat(rows.count, starts)

    # The log of a χ² variable over its degrees of freedom ν has mean ψ(ν/2) - log(ν/2), and variance ψ'(ν/2).
    variance = pooled / (2 * half)
    typical = np.quantile(variance, 0.75) + _MIN_SHARE**2 * variance.mean()
    logs = np.log(variance / typical + _MIN_SHARE) - digamma(half) + np.log(half)
    weight = 1 / zeta(2, half)

    intervals = int(np.clip(len(starts) // 5, 10, 40))
    basis = SplineBasis(np.linspace(0, 1, intervals + 1), rows.periodic)
    # Noise with heavy tails scatters the logs more than χ² does, so their own noise may exceed 1.
    heights = HeightPrior.of(logs, weight, least_variance=0.1)
    response = WorkingResponse(logs, weight, np.ones(len(logs)), heights, noise_limits=(1.0, np.inf))
    data = CompressedData.of(basis, basis.at(position), response)
    return NoiseCurve(knots, average_fit(data, _CANDIDATES), limits=(logs.min() - 1, logs.max() + 1))
