"""Gross outliers: the weight that a robust fit gives each row, and the rows that a default fit warns of."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter

from simstudy.smoothing.spline.noise import SplineResiduals
from simstudy.smoothing.spline.rows import SortedRows

# A row's weight falls smoothly from 1 to 0 between these numbers of standard deviations.
_FULL_WEIGHT_WITHIN = 2.5
_ZERO_WEIGHT_BEYOND = 5.0
# The default fit warns of this many standard deviations in more than a few of the rows, or twice as many in any.
_GROSS = 7.0
_FEW = 0.003
_LONGEST_SPIKE = 3  # rows
_ROWS_PER_SCALE = 40
_REPLICATES = 5
_SHARE_OF_STEP = 0.2
# Upper quartiles for standard normal noise: of its size, and of the size of the step from one row to the next.
_QUARTILE = 1.15
_QUARTILE_OF_STEPS = 1.63


def _robustness_weights(deviations: np.ndarray) -> np.ndarray:
    """A weight from 0 to 1 for each residual, given in standard deviations."""
    excess = np.clip((np.abs(deviations) - _FULL_WEIGHT_WITHIN) / (_ZERO_WEIGHT_BEYOND - _FULL_WEIGHT_WITHIN), 0, 1)
    return 1 - excess**2 * (3 - 2 * excess)


@dataclass(frozen=True)
class OutlierScreen:
    """Judges the rows of one sample. `least_noise` is a floor under the variance of a row of precision 1."""

    rows: SortedRows
    least_noise: float

    def initial_weights(self) -> np.ndarray:
        """Weigh each row by its distance from a running median, which outliers cannot move however large they are."""
        # The window grows with n, as does the longest run of outliers that chance brings together.
        reach = max(int(0.7 + 1.3 * np.log10(self.rows.total)), 2)
        return _robustness_weights(self._in_deviations(self._above_running_median(reach)))

    def spike_heights(self) -> np.ndarray:
        """For a row that stands far above or below both neighbouring values of x, how far. For other rows, 0."""
        x = self.rows.x
        heights = self._above_running_median(reach=1)
        is_inner = (x > x[0]) & (x < x[-1])
        return np.where(is_inner & (self._in_deviations(heights) > _GROSS), heights, 0.0)

    def _above_running_median(self, reach: int) -> np.ndarray:
        """Each y less the median over `reach` values of x on each side, or at its own x if that has many rows."""
        rows, own = self.rows, self._medians
        running = _running_median(own, min(reach, len(own) - 1), rows.periodic)
        return rows.y - np.repeat(np.where(self._well_replicated, own, running), rows.ties)

    def _in_deviations(self, differences: np.ndarray) -> np.ndarray:
        """The size of each row's difference, in local standard deviations that outliers do not inflate."""
        rows = self.rows
        distance = np.abs(differences) * np.sqrt(rows.precision)
        cells = rows.cells(rows.total / _ROWS_PER_SCALE)
        local = rows.repeat(rows.quantiles(distance, cells, 0.75), cells)
        overall = rows.quantiles(distance, cells[:1], 0.75)[0]
        # Where the curve climbs faster than the noise, most rows are their own median and say nothing of the scale.
        scale = np.maximum(local, max(overall, self._typical_step)) / _QUARTILE
        return distance / np.maximum(scale, np.sqrt(self._floor))

    def updated_weights(self, residuals: SplineResiduals, relative_noise: np.ndarray) -> np.ndarray:
        """Judge each row by the fit without it, so that an outlier cannot hide by pulling the curve its way."""
        scale = np.sum(residuals.squares(self.rows) / relative_noise) / residuals.freedom.sum()
        noise = np.maximum(scale * relative_noise, self._floor) / self.rows.precision
        left_out = residuals.left_out()
        return _robustness_weights(left_out.values / np.sqrt(noise + left_out.uncertainty))

    @cached_property
    def _medians(self) -> np.ndarray:
        """The median of y at each distinct x."""
        return self.rows.quantiles(self.rows.y, self.rows.starts, 0.5)

    @cached_property
    def _well_replicated(self) -> np.ndarray:
        return np.add.reduceat(self.rows.count, self.rows.starts) >= _REPLICATES

    @cached_property
    def _typical_step(self) -> float:
        """The median change in y from one x to the next, for a row of precision 1. It is 0 if every x is replicated."""
        if self._well_replicated.all():
            return 0.0
        precision = self.rows.count @ self.rows.precision / self.rows.total
        return float(np.median(np.abs(np.diff(self._medians))) * np.sqrt(precision))

    @property
    def _floor(self) -> float:
        """The least variance, so that in data without noise the spline's own errors do not pass for outliers."""
        return max(self.least_noise, (_SHARE_OF_STEP * self._typical_step) ** 2, 1e-200)


def _running_median(values: np.ndarray, reach: int, periodic: bool) -> np.ndarray:
    """By Tukey's rule, a value near an end is kept if it lies between staying level and climbing at twice the rate."""
    running = median_filter(values, 2 * reach + 1, mode="wrap" if periodic else "mirror")
    if not periodic and len(values) > 3 * reach:
        for medians, own in ((running, values), (running[::-1], values[::-1])):
            level = np.full(reach, medians[reach])
            climb = 2 * (medians[reach] - medians[2 * reach]) * np.arange(reach, 0, -1) / reach
            medians[:reach] = np.median([own[:reach], level, level + climb], axis=0)
    return running


def spikes(y: np.ndarray, precision: np.ndarray, x: np.ndarray, least_noise: float = 0.0) -> np.ndarray:
    """The rows, sorted by x, that stand far above both neighbours or far below, unless they are few and moderate."""
    order = None
    is_new_x = x[1:] != x[:-1]
    if not is_new_x.all():
        # Tied rows may come sorted by y, which would hide the noise and make a spike of each tie's end.
        tie = np.append(0, np.cumsum(is_new_x))
        by_y = np.lexsort((y, tie))
        order = by_y[np.argsort(tie + np.random.default_rng(0).random(len(tie)))]
        y, precision = y[order], precision[order]
    found = _spikes_beyond(y, precision, _GROSS, least_noise)
    if 0 < len(found) < _FEW * len(y) and not len(_spikes_beyond(y, precision, 2 * _GROSS, least_noise)):
        return found[:0]
    return found if order is None else order[found]


def _spikes_beyond(y: np.ndarray, precision: np.ndarray, deviations: float, least_noise: float) -> np.ndarray:
    """A spike is a large step and another back, so a jump in the curve is not one."""
    size = len(y)
    if size < 10:
        return np.empty(0, int)
    steps = np.diff(y)
    if least_noise or np.ptp(precision):
        steps *= np.sqrt(2 / (1 / precision[1:] + 1 / precision[:-1]))
    block = min(_ROWS_PER_SCALE, size - 1)
    sizes = np.abs(steps)
    blocks = np.vstack([sizes[: len(sizes) // block * block].reshape(-1, block), sizes[-block:]])
    blocks.sort(axis=1)
    quartile = maximum_filter1d(blocks[:, 3 * (block - 1) // 4], 3)
    scale = np.maximum(quartile / _QUARTILE_OF_STEPS, np.sqrt(least_noise))
    limit = np.where(scale > 0, deviations * scale, np.inf)
    large = np.flatnonzero(sizes > np.repeat(limit, block)[: size - 1])

    there, back = large[:-1], large[1:]
    is_spike = (back - there <= _LONGEST_SPIKE) & (steps[there] * steps[back] < 0)
    # The top of a steep peak is reached by several large steps, and the rows between two spikes are sound.
    follows_large = np.append(False, np.diff(there) <= _LONGEST_SPIKE)[: len(there)]
    is_spike &= (back - there == 1) | ~follows_large
    within = there[is_spike, None] + np.arange(1, _LONGEST_SPIKE + 1)
    found = within[within <= back[is_spike, None]]
    # An end has one neighbour, so its step must also dwarf the next, which the steep end of a curve does not.
    first = [0] if 0 in large[:1] and sizes[0] > _GROSS * sizes[1] else []
    last = [size - 1] if size - 2 in large[-1:] and sizes[-1] > _GROSS * sizes[-2] else []
    return np.concatenate([first, found, last]).astype(int)
