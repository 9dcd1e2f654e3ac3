"""The inner loop of a study: fit every sample at one bandwidth, and add up the errors.

The lanes hold three regression functions and the noise. An estimator is linear in y, so its error in
any cell is a lane's error plus a multiple of the last lane's, and three sums serve every noise level.
"""

from typing import NamedTuple

import numpy as np

from simstudy.compiler import compiled
from simstudy.study.fast.fits import bridge_undefined, fill_gaps, fit_by_sweep, fit_directly
from simstudy.study.fast.lanes import WIDTH, lane, load, spread, store
from simstudy.study.fast.layout import Layout

SUMS = 3  # of the errors, their squares, and their products with the noise's


class Base(NamedTuple):
    """The settings of a local linear fit, as compiled code takes them."""

    low: float
    high: float
    kernel: np.ndarray
    radius: float
    points_per_bandwidth: float
    ridge: float
    sweeps: bool


@compiled
def add_errors(
    x: np.ndarray,
    y: np.ndarray,
    groups: np.ndarray,
    base: Base,
    layout: Layout,
    truth: np.ndarray,
    weights: np.ndarray,
    pointwise: np.ndarray,
    integrated: np.ndarray,
) -> None:
    """Add to pointwise[group or 0, point, estimator, sum, lane] and integrated[group, region, estimator, sum, lane].

    The samples x[r], y[r] come in order of their group, so that `recent` stays in cache for a whole group.
    """
    per_unit = base.points_per_bandwidth / layout.h
    room = x.shape[1] + int((base.high - base.low) * per_unit) + 8
    filled_x, filled_y = np.empty(room), np.empty((room, WIDTH))
    fits, recent = np.empty((layout.nodes.size, WIDTH)), np.zeros(pointwise.shape[1:])
    nodes, targets, h = layout.nodes, layout.targets, layout.h
    for r in range(groups.size):
        fill_gaps(x[r], y[r], base.low, base.high, per_unit, filled_x, filled_y)
        if base.sweeps:
            curvature = -base.kernel[2] / base.kernel[0] if base.kernel.size > 1 else 0.0
            fit_by_sweep(filled_x, filled_y, nodes, targets, layout.starts, base.low, layout.unit, h, curvature, fits)
        else:
            fit_directly(filled_x, filled_y, nodes, targets, h, base.kernel, base.radius, base.ridge, fits)
            bridge_undefined(x[r], y[r], targets, fits)
        _combine(fits, layout.rows, layout.weights, layout.ends, truth, recent)
        if r + 1 == groups.size or groups[r + 1] != groups[r]:
            _hand_over(recent, weights, pointwise[groups[r] % pointwise.shape[0]], integrated[groups[r]])


@compiled
def _combine(
    fits: np.ndarray, rows: np.ndarray, weights: np.ndarray, ends: np.ndarray, truth: np.ndarray, sums: np.ndarray
) -> None:
    at = 0
    for point in range(rows.shape[0]):
        start = 0.0 - load(truth, WIDTH * point)
        for estimator in range(ends.size - 1):
            error, term = start, np.uintp(ends[estimator])
            while term < ends[estimator + 1]:
                error += weights[term] * load(fits, rows[point, term])
                term += np.uintp(1)
            store(sums, at, load(sums, at) + error)
            store(sums, at + WIDTH, load(sums, at + WIDTH) + error * error)
            store(sums, at + 2 * WIDTH, load(sums, at + 2 * WIDTH) + error * lane(error, WIDTH - 1))
            at += SUMS * WIDTH


@compiled
def _hand_over(recent: np.ndarray, weights: np.ndarray, pointwise: np.ndarray, integrated: np.ndarray) -> None:
    """Move one group's sums into the totals, and clear them."""
    size = recent.size // recent.shape[0]
    for point in range(recent.shape[0]):
        for k in range(0, size, WIDTH):
            at = point * size + k
            sums = load(recent, at)
            store(pointwise, at, load(pointwise, at) + sums)
            store(recent, at, spread(0.0))
            for region in range(weights.shape[0]):
                store(integrated, region * size + k, load(integrated, region * size + k) + weights[region, point] * sums)
