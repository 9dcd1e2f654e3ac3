"""A fitted spline with its uncertainty."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq
from scipy.special import stdtr

from simstudy.smoothing.spline.banded import BandedMatrix
from simstudy.smoothing.spline.basis import SplineBasis

_CHORDS_PER_INTERVAL = 6
# Beyond the data, the curve leaves its tangent over about this share of their range.
_TURNING = 0.05
# It turns sooner where the tangent would add more than this share of the curve's own range.
_MAX_RISE = 0.25


@dataclass(frozen=True)
class Posterior:
    """The mean and covariance of a spline's coefficients, given the data."""

    basis: SplineBasis
    coefficients: np.ndarray
    covariance: np.ndarray  # as `BandedMatrix.variances` takes it
    simultaneous_covariance: np.ndarray  # a larger one, for simultaneous bands
    noise: float  # the variance of a row of weight 1
    freedom: float  # the trace of the hat matrix
    max_knot_freedom: float  # the most freedom used at one knot: near 1, the curve would bend more if it had more knots
    log_evidence: float

    def mean(self, x: np.ndarray) -> np.ndarray:
        return self.basis.at(x).times(self.coefficients) + self._levelling(x)

    def variance(self, x: np.ndarray) -> np.ndarray:
        return self.basis.at(x).variances(self.covariance) + self._levelling(x) ** 2

    def shifted(self, shift: np.ndarray) -> "Posterior":
        """Add `shift` to the coefficients. The variance grows by its square, since the shift may itself be an error."""
        added = banded_products(shift[None], np.ones(1), self.covariance.shape[1])
        return replace(
            self,
            coefficients=self.coefficients + shift,
            covariance=self.covariance + added,
            simultaneous_covariance=self.simultaneous_covariance + added,
        )

    def for_simultaneous_band(self) -> "Posterior":
        """The same curve, with the uncertainty that a simultaneous band needs."""
        return replace(self, covariance=self.simultaneous_covariance)

    def simultaneous_tail(self, level: float, freedom: float) -> float:
        """The one-sided tail probability at which pointwise t limits hold all along [0, 1] with probability `level`.

        By the tube formula (Sun and Loader, 1994), the standardised error passes ±c somewhere with a probability of
        at most P(|t| > c) + κ/π · (1 + c²/ν)^(-ν/2), where κ is the length of its path.
        """
        length = self._path_length()

        def excess(log_c: float) -> float:
            c = np.exp(log_c)
            crossings = length / np.pi * np.exp(-freedom / 2 * np.log1p(c**2 / freedom))
            return 2 * stdtr(freedom, -c) + crossings - (1 - level)

        return float(stdtr(freedom, -np.exp(brentq(excess, -50, 100, xtol=1e-12))))

    def _levelling(self, x: np.ndarray) -> np.ndarray | float:
        """The correction that bends the tangent beyond an end towards the gentlest slope that leads up to that end.

        An end's own slope rests on a few rows, and far from them its error would outgrow the data. A line stays a line.
        """
        beyond = x - np.clip(x, 0, 1)
        if not beyond.any():
            return 0.0
        ends = np.array([0.0, 1.0])
        inwards = np.array([1.0, -1.0])
        runs = np.array([[0.0], [-1.0], [1 / 3], [1.0]]) * inwards  # the second lies on the tangent
        heights = self.basis.at((ends + runs).ravel()).times(self.coefficients).reshape(runs.shape)
        slopes = (heights[1:] - heights[0]) / runs[1:]
        gentlest = np.clip(0, slopes.min(axis=0), slopes.max(axis=0))
        turn = (gentlest - slopes[0])[(beyond > 0).astype(int)]
        most_rise = _MAX_RISE * np.ptp(self.coefficients) + np.finfo(float).tiny
        turning = 1 / np.maximum(1 / _TURNING, np.abs(turn) / most_rise)
        return turn * (beyond - turning * np.tanh(beyond / turning))

    def _path_length(self) -> float:
        """∫ sd(Z'), where Z is the error divided by its standard deviation, as a sum of chords."""
        knots = self.basis.knots
        interval = np.repeat(np.arange(self.basis.intervals), _CHORDS_PER_INTERVAL)
        chord = np.diff(knots)[interval] / _CHORDS_PER_INTERVAL
        start = knots[interval] + chord * np.tile(np.arange(_CHORDS_PER_INTERVAL), self.basis.intervals)

        def standardised(x: np.ndarray) -> BandedMatrix:
            rows = self.basis.at(x, interval)
            deviation = np.sqrt(np.maximum(rows.variances(self.covariance), np.finfo(float).tiny))
            return BandedMatrix(rows.first, rows.values / deviation[:, None])

        before = standardised(start)
        after = standardised(start + chord)
        squared_chords = BandedMatrix(before.first, after.values - before.values).variances(self.covariance)
        return float(np.sqrt(np.minimum(squared_chords, 4)).sum())


def banded_products(vectors: np.ndarray, weight: np.ndarray, width: int) -> np.ndarray:
    """The weighted sum of the outer products of `vectors`, stored as a covariance with `width` diagonals is."""
    size = vectors.shape[1]
    products = np.zeros((size, width))
    for lag in range(width):
        products[: size - lag, lag] = weight @ (vectors[:, : size - lag] * vectors[:, lag:])
    return products
