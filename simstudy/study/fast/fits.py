"""Local linear fits of four columns of y at many sorted nodes.

Here x is sorted and ends with a sentinel of +∞, and y and the fits have one row of four lanes per point.
"""

import numpy as np

from simstudy.compiler import compiled
from simstudy.smoothing.kernels import EDGE, kernel_weight
from simstudy.smoothing.sparse import points_in_gap
from simstudy.study.fast.lanes import WIDTH, Lanes, count_below, lane, load, spread, store


@compiled
def fill_gaps(
    x: np.ndarray, y: np.ndarray, low: float, high: float, per_unit: float, filled_x: np.ndarray, filled_y: np.ndarray
) -> None:
    """Copy the sample with Hall and Turlach's points among it, and then the sentinel. Tied x must share their y."""
    count, left, left_y = 0, low, load(y, 0)
    if per_unit and x[0] > low:
        filled_x[0], count = low, 1
        store(filled_y, 0, left_y)
    for i in range(x.size + 1):
        right, right_y = (x[i], load(y, WIDTH * i)) if i < x.size else (high, left_y)
        inside = points_in_gap(right - left, per_unit)
        for j in range(1, inside + 1):
            filled_x[count] = left + (right - left) * j / (inside + 1)
            store(filled_y, WIDTH * count, left_y + (right_y - left_y) * (j / (inside + 1)))
            count += 1
        if i < x.size or (per_unit and left < high):
            filled_x[count] = right
            store(filled_y, WIDTH * count, right_y)
            count += 1
        left, left_y = right, right_y
    filled_x[count] = np.inf


@compiled
def fit_by_sweep(
    x: np.ndarray,
    y: np.ndarray,
    nodes: np.ndarray,
    targets: np.ndarray,
    starts: np.ndarray,
    low: float,
    unit: float,
    h: float,
    curvature: float,
    fits: np.ndarray,
) -> None:
    """For the kernel 1 − curvature·u² and windows without long gaps, in O(1) a node.

    The window's moments change only when a point enters or leaves, and between those events four
    nodes are fitted at a time. A step that runs past an event is overwritten by the next. Moments
    lose digits far from their anchor, so they start afresh for each stretch of two units, which
    holds the nodes starts[s]:starts[s + 1].
    """
    reach, per_unit, bend = EDGE * h, 1 / unit, curvature * (unit / h) ** 2
    left = right = 0
    for stretch in range(starts.size - 1):
        j, stop = starts[stretch], starts[stretch + 1]
        if j == stop:
            continue
        anchor = low + (2 * stretch + 1) * unit
        while x[right] - reach < anchor - unit:
            right += 1
        while x[left] + reach <= anchor - unit:
            left += 1
        zero = spread(0.0)
        moments = (zero, zero, zero, zero, zero, zero, zero, zero, zero)
        for i in range(left, right):
            moments = _with_point(moments, 1.0, (x[i] - anchor) * per_unit, load(y, WIDTH * i))
        while True:
            enters, leaves = x[right] - reach, x[left] + reach
            event = min(enters, leaves)
            while j < stop and nodes[np.uintp(j)] < event:
                at = load(nodes, j)
                four = _four_fits(moments, (at - anchor) * per_unit, (load(targets, j) - anchor) * per_unit, bend)
                for k in range(WIDTH):
                    store(fits, WIDTH * (j + k), four[k])
                j += count_below(at, event)
            if j >= stop:
                break
            entering = int(enters < leaves)
            i = left + entering * (right - left)
            moments = _with_point(moments, 2.0 * entering - 1, (x[i] - anchor) * per_unit, load(y, WIDTH * i))
            left, right = left + 1 - entering, right + entering


@compiled
def _with_point(moments: tuple, sign: float, t: float, y: Lanes) -> tuple:
    """Σt^k for k ≤ 4, then Σt^k·y for k ≤ 3, with one point added or removed."""
    m0, m1, m2, m3, m4, y0, y1, y2, y3 = moments
    t0, step = spread(sign), spread(t)
    t1 = t0 * step
    t2 = t1 * step
    t3 = t2 * step
    return m0 + t0, m1 + t1, m2 + t2, m3 + t3, m4 + t3 * step, y0 + t0 * y, y1 + t1 * y, y2 + t2 * y, y3 + t3 * y


@compiled
def _four_fits(moments: tuple, node: Lanes, target: Lanes, bend: float) -> tuple:
    """(2.1) at four nodes. The kernel is a + b·t − bend·t², and a point's weight in the fit is a cubic in t."""
    m0, m1, m2, m3, m4, y0, y1, y2, y3 = moments
    half = bend * node
    a, b = 1.0 - half * node, half + half
    w0, w1, w2 = a * m0 + (b * m1 - bend * m2), a * m1 + (b * m2 - bend * m3), a * m2 + (b * m3 - bend * m4)
    per_determinant = 1.0 / (w0 * w2 - w1 * w1)
    level, tilt = (w2 - target * w1) * per_determinant, (target * w0 - w1) * per_determinant
    c0, c1, c2, c3 = level * a, level * b + tilt * a, tilt * b - level * bend, tilt * -bend
    return (
        lane(c0, 0) * y0 + lane(c1, 0) * y1 + lane(c2, 0) * y2 + lane(c3, 0) * y3,
        lane(c0, 1) * y0 + lane(c1, 1) * y1 + lane(c2, 1) * y2 + lane(c3, 1) * y3,
        lane(c0, 2) * y0 + lane(c1, 2) * y1 + lane(c2, 2) * y2 + lane(c3, 2) * y3,
        lane(c0, 3) * y0 + lane(c1, 3) * y1 + lane(c2, 3) * y2 + lane(c3, 3) * y3,
    )


@compiled
def fit_directly(
    x: np.ndarray,
    y: np.ndarray,
    nodes: np.ndarray,
    targets: np.ndarray,
    h: float,
    kernel: np.ndarray,
    radius: float,
    ridge: float,
    fits: np.ndarray,
) -> None:
    """For any kernel and the ridge, from each window's points. A window that determines no line gives NaN."""
    left = right = nearest = 0
    for j in range(nodes.size - WIDTH):
        while x[right] < nodes[j] + radius * h:
            right += 1
        while x[left] <= nodes[j] - radius * h:
            left += 1
        while x[nearest + 1] - nodes[j] <= nodes[j] - x[nearest]:
            nearest += 1
        # Measured from the heaviest point, the sums do not cancel however unequal the weights are.
        total, first, second, level, tilt = 0.0, 0.0, 0.0, spread(0.0), spread(0.0)
        origin, origin_y = x[nearest], load(y, WIDTH * nearest)
        for i in range(left, right):
            weight, t, rise = kernel_weight(kernel, (x[i] - nodes[j]) / h), x[i] - origin, load(y, WIDTH * i) - origin_y
            total, first, second = total + weight, first + weight * t, second + weight * t * t
            level, tilt = level + weight * rise, tilt + weight * t * rise
        mean = first / total
        scatter = second - mean * first + ridge * h * abs(nodes[j] - origin - mean)
        slope = (tilt - mean * level) / (scatter if scatter or not ridge else 1.0)
        store(fits, WIDTH * j, origin_y + level / total + slope * (targets[j] - origin - mean))


@compiled
def bridge_undefined(x: np.ndarray, y: np.ndarray, targets: np.ndarray, fits: np.ndarray) -> None:
    """Where a fit is NaN, read the broken line through the sample instead. This x has no sentinel."""
    for j in range(targets.size - WIDTH):
        if np.isnan(fits[j, 0]):
            before, after = 0, x.size - 1
            while after - before > 1:
                middle = (before + after) // 2
                before, after = (middle, after) if x[middle] < targets[j] else (before, middle)
            share = min((targets[j] - x[before]) / (x[after] - x[before]), 1.0) if targets[j] > x[before] else 0.0
            store(fits, WIDTH * j, (1 - share) * load(y, WIDTH * before) + share * load(y, WIDTH * after))
