"""Standard errors and pointwise confidence intervals for a local polynomial (section 2.3).

They rest on the exact conditional variance, Σ (weight on y_i)² · var(y_i). Most observations enter an estimate only
directly. A few also enter through interpolated points, and their terms are corrected one by one.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy import sparse
from scipy.special import ndtri, stdtrit

from simstudy.errors import InputError, warn
from simstudy.smoothing.local.curve import PolynomialCurve
from simstudy.smoothing.local.intervals import METHODS, extend_to_include, plus_minus
from simstudy.smoothing.local.noise import NoiseEstimate, estimate_noise, warn_of_copies
from simstudy.smoothing.local.sparse import HallTurlach
from simstudy.smoothing.local.stencils import PLAIN, Stencil
from simstudy.smoothing.numerics.kernels import is_normal, radius
from simstudy.smoothing.numerics.squares import EstimateWeights
from simstudy.smoothing.numerics.windows import batches, distance_to_nearest, find_windows, window_sums

# A standard error below this share of y's range is zero but for rounding.
_ZERO_WIDTH = 1e-7


@dataclass(frozen=True)
class CurveUncertainty:
    """The standard errors and intervals of a stencil over a local polynomial. `offset` is added to its values."""

    curve: PolynomialCurve
    stencil: Stencil
    offset: float

    methods: ClassVar[tuple[str, ...]] = METHODS
    limits: ClassVar[tuple[float, float]] = (-np.inf, np.inf)

    def standard_error(self, at: np.ndarray) -> np.ndarray:
        return self._warn_if_zero(np.sqrt(exact_variance(self.curve, self.stencil, at, self._noise.variance)))

    def bounds(self, at: np.ndarray, probability: float, method: str) -> np.ndarray:
        estimate = self.curve.estimate(self.stencil, at)
        if method == "paper":
            error = self._warn_if_zero(self._paper_error(at))
            return self.offset + estimate + plus_minus(ndtri(probability) * error)
        freedom = np.interp(at, self.curve.sample.pooled.x, self._noise.freedom)
        quantile = stdtrit(freedom, probability)
        if method == "plain":
            return self.offset + estimate + plus_minus(quantile * self.standard_error(at))
        # The fit of a higher degree equals the estimate minus its estimated bias, and
        # its standard error includes the noise of that correction (Calonico, Cattaneo and Farrell).
        centre = self._corrected.estimate(PLAIN, at)
        error = self._warn_if_zero(np.sqrt(exact_variance(self._corrected, PLAIN, at, self._noise.variance)))
        return self.offset + extend_to_include(centre + plus_minus(quantile * error), estimate)

    @cached_property
    def _corrected(self) -> PolynomialCurve:
        equivalent = self.curve.equivalent
        with_interpolation = replace(self.curve, remedy=HallTurlach())
        # The limit on added points is checked for the fit's own degree, and not for the higher one, so that every
        # bandwidth that can be fitted also has intervals.
        with_interpolation.check_size()
        degree = min(equivalent.order, self.curve.sample.pooled.x.size - 1)
        return replace(with_interpolation, equivalent=replace(equivalent, degree=degree))

    @cached_property
    def _noise(self) -> NoiseEstimate:
        sample = self.curve.sample
        if sample.frequency is None:
            warn_of_copies(sample.pooled)
        return estimate_noise(sample.pooled, self.curve.bandwidth_at(sample.pooled.x), self.curve.equivalent)

    def _warn_if_zero(self, error: np.ndarray) -> np.ndarray:
        """Return the standard errors unchanged, with a warning if some of them are zero."""
        pooled = self.curve.sample.pooled
        scale = np.ptp(pooled.y) / np.ptp(pooled.x) ** self.curve.equivalent.derivative
        if vanishing := int((error <= _ZERO_WIDTH * scale).sum()):
            warn(
                f"The band has zero width at {vanishing} of {error.size} points, since the fit passes through every "
                "row near them. Unless y has no noise, it is too narrow there: use a larger bandwidth, drop copied "
                "rows, or for counts and for 0 or 1 use LocalLikelihood."
            )
        return error

    def _paper_error(self, at: np.ndarray) -> np.ndarray:
        """Return {σ̂²(x)/w_010(x)}^½ ν̃_02^½ (nh)^−½ of (2.3) and (2.4), where nh·w_010(x) = ΣK."""
        curve, pooled = self.curve, self.curve.sample.pooled
        kernel = curve.equivalent.kernel
        if curve.equivalent.derivative:
            raise InputError("method='paper' is defined for the curve, not for a derivative; use method='corrected'.")
        windows = find_windows(pooled.x, at, curve.bandwidth_at(at), kernel)
        powers_of_y = np.vstack([pooled.totals, pooled.weight * pooled.y**2 + pooled.scatter])
        total, first, second = window_sums(pooled.x, powers_of_y, windows, kernel, 0)[0][:, :, 0].T
        total = np.where(total > 1e-150, total, np.nan)
        fit = curve.estimate(PLAIN, at)
        noise_variance = np.maximum(second - 2 * fit * first + fit**2 * total, 0) / total
        return np.sqrt(noise_variance * curve.equivalent.under(self.stencil).moment(0, 2) / total)


def exact_variance(curve: PolynomialCurve, stencil: Stencil, at: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Return the variance at sorted points, if a row of weight w at the i-th distinct x has variance noise[i]/w."""
    variance = np.empty(at.size)
    for batch in batches(at.size):
        variance[batch] = _variance(curve, stencil, at[batch], noise)
    return np.maximum(variance, 0)


def _variance(curve: PolynomialCurve, stencil: Stencil, at: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Return the variance at one batch of points. The arrays here are indexed [estimate, node]."""
    pooled, kernel = curve.sample.pooled, curve.equivalent.kernel
    h = curve.bandwidth_at(at)
    nodes, targets = stencil.place(at, h, curve.support)
    solution = curve.solve(nodes.ravel(), targets.ravel(), np.tile(h, len(nodes)))
    polynomial = solution.polynomial.reshape(*nodes.shape, -1).transpose(1, 0, 2)
    nodes, targets = nodes.T, targets.T
    node_weights = np.array(stencil.weights)

    # With a remedy, a node whose window determines no fit interpolates the data instead.
    empty = np.isnan(polynomial[:, :, 0]) & (curve.remedy is not None)
    polynomial = np.where(empty[:, :, None], 0, polynomial) * node_weights[:, None]
    reach = radius(kernel) * np.broadcast_to(h[:, None], nodes.shape)
    if is_normal(kernel) and not curve.added.x.size:
        reach = np.hypot(reach, distance_to_nearest(pooled.x, nodes, curve.equivalent.degree + 1))
    weights = EstimateWeights(kernel, nodes, h, solution.windows.unit[: at.size], reach, polynomial)
    direct_part = weights.sum_of_squares(pooled.x, pooled.weight * noise)

    size = (at.size, pooled.x.size)
    estimate, node = np.nonzero(empty)
    through_empty = _weights_via_interpolation(
        curve, size, estimate, node_weights[node], targets[empty], curve.equivalent.derivative
    )
    estimate, point = _added_points_in_reach(weights, curve.added.x)
    through_added = _weights_via_interpolation(curve, size, estimate, weights.on(estimate, point), point, derivative=0)

    # A mean y with direct weight w·ℓ and passed weight p adds noise · (2ℓp + p²/w) to the direct part.
    passed = (through_added + through_empty).tocoo()
    direct = weights.on(passed.row, pooled.x[passed.col])
    extra = noise[passed.col] * passed.data * (2 * direct + passed.data / pooled.weight[passed.col])
    return direct_part + np.bincount(passed.row, extra, minlength=at.size)


def _added_points_in_reach(weights: EstimateWeights, added: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return every pair of an estimate and an added point that may lie in one of the estimate's windows."""
    start, stop = weights.windows(added)
    first = start.min(axis=1)
    count = stop.max(axis=1) - first
    estimate = np.repeat(np.arange(count.size), count)
    pairs_before = np.cumsum(count) - count
    place_in_run = np.arange(estimate.size) - pairs_before[estimate]
    return estimate, added[first[estimate] + place_in_run]


def _weights_via_interpolation(
    curve: PolynomialCurve,
    size: tuple[int, int],
    estimate: np.ndarray,
    weight: np.ndarray,
    at: np.ndarray,
    derivative: int,
) -> sparse.csr_array:
    """Convert weights on interpolated values to the weights that they put on the two neighbouring observations."""
    left, share = curve.interpolation(at, derivative)
    position = np.tile(estimate, 2), np.concatenate([left, left + 1])
    return sparse.csr_array(((weight * share).ravel(), position), shape=size)
