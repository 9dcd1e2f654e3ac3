"""Estimates of the noise variance, which may change with x, and the leave-one-out residuals behind them.

Cross-validation uses the same residuals. Hall and Turlach's added points take no part in them, because those points
depend on the y that is left out. Where the other rows do not determine a fit, the line between the two neighbouring
rows is the prediction.

The residuals are averaged over the window, and over at least ten neighbours on each side. If a typical x has three or
more rows that differ in y, the noise is estimated from their spread instead. An x with nine rows uses its own spread.
An x with fewer is pooled with its neighbours, up to 8 degrees of freedom.
"""

from dataclasses import dataclass

import numpy as np

from simstudy.errors import InputError, warn
from simstudy.smoothing.local.stencils import EquivalentKernel
from simstudy.smoothing.numerics.kernels import KERNELS, Kernel, half_width
from simstudy.smoothing.numerics.least_squares import solve_local
from simstudy.smoothing.numerics.sample import Pooled
from simstudy.smoothing.numerics.windows import batches, find_windows, window_sums

# The noise level at a point is averaged over its window, and over at least this many neighbours on each side.
_MIN_NEIGHBOURS = 10
# Data count as replicated if the typical x has this many rows.
_REPLICATES = 3
# Replicates are pooled until there are this many degrees of freedom on each side.
_MIN_DEGREES_OF_FREEDOM = 4


def leave_one_out(pooled: Pooled, h: np.ndarray, kernel: Kernel, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Return, at each x, the weighted sum of squared leave-one-out residuals, and their inflation.

    The inflation is the expected squared residual of a row if the noise has variance 1.
    """
    x, totals = pooled.x, pooled.totals
    fit = np.empty(x.size)
    leverage = np.empty(x.size)
    for batch in batches(x.size):
        solution = solve_local(x, totals, x[batch], x[batch], h[batch], kernel, degree)
        fit[batch] = solution.value
        leverage[batch] = solution.polynomial[:, 0] * kernel(0.0)
    leverage *= pooled.weight / pooled.count

    undefined = ~(leverage < 1 - 1e-7)
    # A row with others at its x is predicted by their mean.
    tied = undefined & (pooled.count > 1)
    fit[tied] = pooled.y[tied]
    leverage[tied] = 1 / pooled.count[tied]
    alone = np.flatnonzero(undefined & ~tied)
    leverage[alone] = 0

    squares = pooled.residual_squares(fit) / (1 - leverage) ** 2
    inflation = 1 / (1 - leverage)
    squares[alone], inflation[alone] = from_neighbours(pooled, alone)
    return squares, inflation


def from_neighbours(pooled: Pooled, which: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return what `leave_one_out` does for the points `which`, but predict by the line between their neighbours."""
    x, y, weight = pooled.x, pooled.y, pooled.weight
    last = x.size - 1
    # An end has one neighbour, which serves as both.
    left = np.where(which == 0, 1, which - 1)
    right = np.where(which == last, last - 1, which + 1)
    share = (x[which] - x[left]) / np.where(left == right, np.inf, x[right] - x[left])
    line = (1 - share) * y[left] + share * y[right]
    line_variance = (1 - share) ** 2 / weight[left] + share**2 / weight[right]
    return weight[which] * (y[which] - line) ** 2, 1 + weight[which] * line_variance


@dataclass(frozen=True)
class NoiseEstimate:
    """The estimated variance of a row of unit weight at each distinct x, and the degrees of freedom behind it."""

    variance: np.ndarray
    freedom: np.ndarray


def estimate_noise(pooled: Pooled, h: np.ndarray, equivalent: EquivalentKernel) -> NoiseEstimate:
    """Estimate the noise from the spread among replicates if the data have them, and otherwise from residuals."""
    needed = equivalent.degree + 2
    if pooled.count.sum() < needed:
        raise InputError(f"The noise level cannot be estimated from so few rows; at least {needed} are needed.")
    noise = _from_residuals(pooled, h, equivalent)
    if np.median(np.where(pooled.scatter > 0, pooled.count, 1)) < _REPLICATES:
        return noise
    pure = _from_replicates(pooled, half_width(equivalent.kernel) * h)
    # Replicates of a discrete y may all agree by chance.
    usable = pure.variance > 0
    return NoiseEstimate(np.where(usable, pure.variance, noise.variance), np.where(usable, pure.freedom, noise.freedom))


def _from_residuals(pooled: Pooled, h: np.ndarray, equivalent: EquivalentKernel) -> NoiseEstimate:
    """Average the squared leave-one-out residuals around each x."""
    x = pooled.x
    squares, inflation = leave_one_out(pooled, h, equivalent.kernel, equivalent.degree)
    index = np.arange(x.size)
    before = x[np.maximum(index - _MIN_NEIGHBOURS, 0)]
    after = x[np.minimum(index + _MIN_NEIGHBOURS, x.size - 1)]
    width = np.maximum(half_width(equivalent.kernel) * h, 1.001 * np.maximum(x - before, after - x))
    rows, total, freedom = _sums_within(
        x, width, np.array([pooled.count, squares / inflation, pooled.count / inflation])
    )
    return NoiseEstimate(np.maximum(total, 0) / rows, np.maximum(freedom, 1))


def _from_replicates(pooled: Pooled, window: np.ndarray) -> NoiseEstimate:
    """Estimate the pure error. An x with enough rows is not pooled with the next, which may be much noisier."""
    own = pooled.count - 1
    freedom_up_to = np.append(0, np.cumsum(own))
    middle = freedom_up_to[:-1] + own / 2
    start = np.maximum(np.searchsorted(freedom_up_to, middle - _MIN_DEGREES_OF_FREEDOM, "right") - 1, 0)
    stop = np.minimum(np.searchsorted(freedom_up_to, middle + _MIN_DEGREES_OF_FREEDOM, "left"), own.size)
    freedom = freedom_up_to[stop] - freedom_up_to[start]
    scatter = np.add.reduceat(np.append(pooled.scatter, 0), np.column_stack([start, stop]).ravel())[::2]
    # An estimate's variance averages the noise levels over the middle of its window, so their degrees of freedom add
    # up.
    (in_window,) = _sums_within(pooled.x, window / 2, own[None])
    return NoiseEstimate(scatter / freedom, np.maximum(freedom, in_window))


def _sums_within(x: np.ndarray, width: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Sum each row of `values` over the points within `width` of each x."""
    box = KERNELS["uniform"]
    sums = np.empty(values.shape)
    for batch in batches(x.size):
        windows = find_windows(x, x[batch], width[batch], box)
        sums[:, batch] = window_sums(x, values, windows, box, 0)[0][:, :, 0].T / box(0.0)
    return sums


def warn_of_copies(pooled: Pooled) -> None:
    """Warn if the rows are duplicated at nearly every x, since copies hold no more information than one row."""
    if pooled.is_copied.mean() > 0.9 and np.ptp(pooled.y) > 0:
        copies = pooled.count.mean()
        warn(
            f"The rows are duplicated: each appears {copies:.2g} times on average. They count as independent, so "
            f"the band is too narrow by a factor of {np.sqrt(copies):.2g} or more. Drop the copies."
        )
