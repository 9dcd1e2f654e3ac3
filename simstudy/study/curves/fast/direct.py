"""Adds Hall and Turlach's points to a sample, and computes local linear fits directly from each window's points.

In this module x is sorted, rows with equal x have equal y, and y has a row of four lanes for each point.
"""

from typing import NamedTuple

import numpy as np

from simstudy.smoothing.local.sparse import points_in_gap
from simstudy.smoothing.numerics.compiler import compiled_part
from simstudy.smoothing.numerics.kernels import kernel_weight
from simstudy.smoothing.numerics.lanes import WIDTH, Lanes, broadcast, item, lane, load, store
from simstudy.smoothing.numerics.windows import first_at_least
from simstudy.study.curves.fast.layout import Nodes


class FilledSample(NamedTuple):
    """The settings for filling gaps, and room for one sample with its added points."""

    low: float
    high: float
    points_per_x: float  # 0 if no points are added
    x: np.ndarray  # ends with +∞
    y: np.ndarray


class DirectFit(NamedTuple):
    """The settings for fitting a node directly from the points in its window."""

    powers: np.ndarray  # the kernel
    radius: float
    ridge: float  # Seifert and Gasser's c, or 0


@compiled_part
def fill_gaps(x: np.ndarray, y: np.ndarray, filled: FilledSample) -> int:
    """Copy the sample into `filled` with Hall and Turlach's points among it, and return the number of points."""
    size = 0
    left = filled.low
    left_y = load(y, 0)
    if filled.points_per_x and x[0] > left:
        filled.x[0] = left
        store(filled.y, 0, left_y)
        size = 1
    adds_high = filled.points_per_x > 0 and x[-1] < filled.high
    gaps = x.size + 1 if adds_high else x.size
    for i in range(gaps):
        right = item(x, i) if i < x.size else filled.high
        right_y = load(y, WIDTH * i) if i < x.size else left_y
        parts = points_in_gap(right - left, filled.points_per_x) + 1
        part = 1
        while part < parts:
            filled.x[np.uintp(size)] = left + (right - left) * part / parts
            store(filled.y, WIDTH * size, left_y + (right_y - left_y) * (part / parts))
            size += 1
            part += 1
        filled.x[np.uintp(size)] = right
        store(filled.y, WIDTH * size, right_y)
        size += 1
        left = right
        left_y = right_y
    filled.x[size] = np.inf
    return size


@compiled_part
def fit_missing(
    x: np.ndarray, y: np.ndarray, filled: FilledSample, nodes: Nodes, direct: DirectFit, fits: np.ndarray
) -> None:
    """Fit each node whose fit is still NaN. Where its window determines no line, interpolate the sample x, y."""
    reach = direct.radius * nodes.h
    left = right = nearest = 0
    for node in range(nodes.starts[-1]):
        if not np.isnan(item(fits, WIDTH * node)):
            continue
        at = nodes.at[node]
        while item(filled.x, right) < at + reach:
            right += 1
        while item(filled.x, left) <= at - reach:
            left += 1
        while item(filled.x, nearest + 1) - at <= at - item(filled.x, nearest):
            nearest += 1
        fit = _fit_window(filled, range(left, right), nearest, at, nodes.targets[node], nodes.h, direct)
        if np.isnan(lane(fit, 0)):
            fit = _interpolate(x, y, nodes.targets[node])
        store(fits, WIDTH * node, fit)


@compiled_part
def _fit_window(
    sample: FilledSample, window: range, nearest: int, at: float, target: float, h: float, fit: DirectFit
) -> Lanes:
    """Fit the line (2.1) at a node, and evaluate it at the target."""
    # Measured from the heaviest point, the sums do not cancel however unequal the weights are.
    origin = item(sample.x, nearest)
    origin_y = load(sample.y, WIDTH * nearest)
    sum_w = sum_wt = sum_wtt = np.float64(0)
    sum_wy = broadcast(0.0)
    sum_wty = broadcast(0.0)
    for i in window:
        w = kernel_weight(fit.powers, (item(sample.x, i) - at) / h)
        t = item(sample.x, i) - origin
        y = load(sample.y, WIDTH * i) - origin_y
        sum_w += w
        sum_wt += w * t
        sum_wtt += w * t * t
        sum_wy += w * y
        sum_wty += w * t * y

    mean = sum_wt / sum_w
    scatter = sum_wtt - mean * sum_wt + fit.ridge * h * abs(at - origin - mean)
    if fit.ridge and not scatter:  # every point lies at the node, and the ridge's line is level
        scatter = np.float64(1)
    slope = (sum_wty - mean * sum_wy) / scatter
    return origin_y + sum_wy / sum_w + slope * (target - origin - mean)


@compiled_part
def _interpolate(x: np.ndarray, y: np.ndarray, target: float) -> Lanes:
    """Interpolate the sample linearly at the target. Beyond the ends of the sample, the result is constant."""
    after = first_at_least(x, 1, x.size - 1, target)
    before = after - 1
    share = min((target - x[before]) / (x[after] - x[before]), 1.0) if target > x[before] else 0.0
    return (1 - share) * load(y, WIDTH * before) + share * load(y, WIDTH * after)
