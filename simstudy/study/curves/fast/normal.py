"""Local linear fits with the normal kernel, in a time per node that does not grow with the window.

Measure a point's position t and a node's position p in bandwidths from a nearby anchor. The point's weight is

    exp(−(t − p)²/2) = exp(−p²/2) · exp(−t²/2) · Σ_k t^k p^k / k!.

The first factor is the same for all points, so it cancels in the fit (2.1). All the nodes of a stretch therefore share
the moments Σ exp(−t²/2)·t^k and Σ exp(−t²/2)·t^k·y, and each point needs only one exponential for the stretch.
"""

from math import exp, pi, sqrt
from typing import NamedTuple

import numpy as np

from simstudy.smoothing.numerics.compiler import compiled_part
from simstudy.smoothing.numerics.lanes import (
    WIDTH,
    Lanes,
    aligned_zeros,
    broadcast,
    item,
    lane,
    load,
    magnitude,
    nan_unless_above,
    pack,
    repeat,
    store,
    tile,
)
from simstudy.study.curves.fast.layout import Nodes

# With |p| < 1, the k-th term of a weight is at most about 1/√(k!), which for this many terms is below rounding.
_TERMS = 30
_MOMENTS = 32  # the terms and two more, as whole vectors
_REACH = 10.0  # bandwidths from the anchor, and so at least nine from any node
# A window is too sparse for the series unless Σw and Σw(t − t̄)², for each of its points, exceed this.
_MIN_SHARE = 1e-3


class NormalSeries(NamedTuple):
    """The settings for these fits, and working memory."""

    ridges: np.ndarray  # Seifert and Gasser's c for each node, over the factor that the weights leave out
    moments: np.ndarray  # [k]
    y_moments: np.ndarray  # [k, lane]
    terms: np.ndarray  # [k, node of a block]: p^k / k!
    reciprocals: np.ndarray  # [k]: 1 / (k + 1)


def prepare_normal_series(ridge: float, nodes: Nodes) -> NormalSeries:
    positions = np.nan_to_num(nodes.positions, posinf=0) * nodes.unit / nodes.h
    ridges = ridge * sqrt(2 * pi) * np.exp(positions**2 / 2)
    memory = aligned_zeros(_MOMENTS), aligned_zeros(_MOMENTS, WIDTH), aligned_zeros(_TERMS, WIDTH)
    return NormalSeries(ridges, *memory, 1 / np.arange(1.0, _TERMS + 1))


@compiled_part
def fit_by_series(x: np.ndarray, y: np.ndarray, nodes: Nodes, series: NormalSeries, fits: np.ndarray) -> None:
    """Fit every node to the sorted sample, whose x ends with +∞. The fit in a sparse window is left as NaN."""
    left = right = 0
    for stretch in range(nodes.anchors.size):
        anchor = nodes.anchors[stretch]
        while item(x, left) < anchor - _REACH * nodes.h:
            left += 1
        while item(x, right) < anchor + _REACH * nodes.h:
            right += 1
        # Measured from the y of a point in the window, the sums keep their digits however large y is.
        origin = load(y, WIDTH * max((left + right - 1) // 2, 0))
        _add_up_moments(x, y, range(left, right), anchor, nodes.h, origin, series)
        for node in range(nodes.starts[stretch], nodes.starts[stretch + 1], WIDTH):
            # A block may run past the stretch's last node, and then the next stretch overwrites the extra fits.
            store(fits, WIDTH * node, tile(origin) + _fit_block(nodes, node, right - left, series))


@compiled_part
def _add_up_moments(
    x: np.ndarray, y: np.ndarray, points: range, anchor: float, h: float, origin: Lanes, series: NormalSeries
) -> None:
    series.moments.fill(0.0)
    series.y_moments.fill(0.0)
    for i in points:
        t = (item(x, i) - anchor) / h
        centred = load(y, WIDTH * i) - origin
        weight = exp(-0.5 * t * t)
        four_moments = pack(1.0, t, t * t, t * t * t) * weight
        step = (t * t) * (t * t)
        for k in range(0, _MOMENTS, WIDTH):
            store(series.moments, k, load(series.moments, k) + four_moments)
            for j in range(WIDTH):
                place = WIDTH * (k + j)
                store(series.y_moments, place, load(series.y_moments, place) + lane(four_moments, j) * centred)
            four_moments *= step


@compiled_part
def _fit_block(nodes: Nodes, node: int, count: int, series: NormalSeries) -> Lanes:
    """Return the 16 values [node, lane] of the four nodes from this one on, less the origin of y."""
    position = load(nodes.positions, node) * (nodes.unit / nodes.h)
    target = load(nodes.target_positions, node) * (nodes.unit / nodes.h)
    # s_j = Σw·t^j.
    s0, s1, s2 = broadcast(0.0), broadcast(0.0), broadcast(0.0)
    term = broadcast(1.0)
    for k in range(_TERMS):
        store(series.terms, WIDTH * k, term)
        s0 += term * item(series.moments, k)
        s1 += term * item(series.moments, k + 1)
        s2 += term * item(series.moments, k + 2)
        term *= position * item(series.reciprocals, k)

    # In the line's value at the target, a point has the weight (level + tilt·t)·w.
    least = broadcast(_MIN_SHARE * count)
    s0 = nan_unless_above(s0, least)
    determinant = nan_unless_above(s0 * s2 - s1 * s1, least * s0)
    ridge = load(series.ridges, node) * magnitude(position * s0 - s1)
    tilt = (target * s0 - s1) / (determinant + ridge)
    level = (1.0 - tilt * s1) / s0
    block = repeat(level) * tile(load(series.y_moments, 0))
    for k in range(1, _TERMS):
        weights = level * load(series.terms, WIDTH * k) + tilt * load(series.terms, WIDTH * (k - 1))
        block += repeat(weights) * tile(load(series.y_moments, WIDTH * k))
    return block
