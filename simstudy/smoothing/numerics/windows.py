"""Kernel-weighted sums over the windows of sorted data, and the small linear systems made of them.

With a polynomial kernel the sums follow from the window's moments, which change only when a point
enters or leaves. Nodes in increasing order then cost O(1) each, after O(n) for the data.
"""

from dataclasses import dataclass

import numpy as np

from simstudy.smoothing.numerics.compiler import compiled, compiled_part
from simstudy.smoothing.numerics.kernels import Kernel, is_normal, is_polynomial, kernel_weight, powers, radius

# A window with at most this many points is summed directly. That is as quick, and is exact for tiny weights.
_FEW_POINTS = 12


@dataclass(frozen=True)
class Windows:
    """The window of node j holds the points start[j]:stop[j]. Its polynomials are in t = (x − node)/unit."""

    nodes: np.ndarray
    h: np.ndarray
    unit: np.ndarray
    start: np.ndarray
    stop: np.ndarray


def batches(count: int) -> list[slice]:
    """Split a range into slices, to bound memory. There are at most 64, since each has to sum its first window anew."""
    size = max(2**14, -(-count // 64))
    return [slice(start, start + size) for start in range(0, count, size)]


def find_windows(x: np.ndarray, nodes: np.ndarray, h: np.ndarray, kernel: Kernel, needed: int = 1) -> Windows:
    """Locate each node's window in sorted x. A normal kernel's window reaches well past the `needed` nearest x."""
    reach = radius(kernel) * h
    if is_normal(kernel):
        reach = np.hypot(reach, distance_to_nearest(x, nodes, needed))
    start = x.searchsorted(nodes - reach, "right")
    stop = x.searchsorted(nodes + reach, "left")
    # Powers of t would vanish if a huge bandwidth were the unit.
    unit = np.minimum(h, (x[-1] - x[0]) or np.inf)
    return Windows(nodes, h, unit, start, np.maximum(start, stop))


@compiled
def first_at_least(values: np.ndarray, start: int, stop: int, limit: float) -> int:
    """Return the first index in start:stop at which the sorted values are at least the limit."""
    while start < stop:
        middle = (start + stop) // 2
        if values[middle] < limit:
            start = middle + 1
        else:
            stop = middle
    return start


def distance_to_nearest(x: np.ndarray, at: np.ndarray, count: int) -> np.ndarray:
    """For each point, return the distance within which it has `count` of the sorted x, or all if there are fewer."""
    count = min(count, x.size)
    position = np.searchsorted(x, at)
    distance = np.full(at.shape, np.inf)
    for before in range(count + 1):
        first = np.clip(position - before, 0, x.size - count)
        distance = np.minimum(distance, np.maximum(at - x[first], x[first + count - 1] - at))
    return distance


def window_sums(
    x: np.ndarray, values: np.ndarray, windows: Windows, kernel: Kernel, order: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return Σ K(u) t^k values[c] for k ≤ order, as an array [node, c, k], and a measure of its rounding error.

    The second result is, for each node, the size of the terms that were added for c = 0. The rounding error of a sum is
    a few units in the last place of that size.
    """
    arrays = windows.nodes, windows.h, windows.unit, windows.start, windows.stop
    return _window_sums(x, values, *arrays, powers(kernel), is_polynomial(kernel), order)


@compiled
def _window_sums(
    x: np.ndarray,
    values: np.ndarray,
    nodes: np.ndarray,
    h: np.ndarray,
    unit: np.ndarray,
    start: np.ndarray,
    stop: np.ndarray,
    kernel: np.ndarray,
    by_moments: bool,
    order: int,
) -> tuple[np.ndarray, np.ndarray]:
    columns = values.shape[0]
    sums = np.zeros((nodes.size, columns, order + 1))
    size = np.zeros(nodes.size)
    centred = np.zeros(order + max(kernel.size, 1))
    # The running moments are those of the points left:right, in (x − anchor)/scale.
    moments = np.zeros((columns, centred.size))
    anchor = np.inf
    scale = 1.0
    left = right = 0
    largest = 0.0
    for j in range(nodes.size):
        if not by_moments or stop[j] - start[j] <= _FEW_POINTS:
            for i in range(start[j], stop[j]):
                weight = kernel_weight(kernel, (x[i] - nodes[j]) / h[j])
                t = (x[i] - nodes[j]) / unit[j]
                size[j] += abs(weight * values[0, i])
                for c in range(columns):
                    term = weight * values[c, i]
                    for k in range(order + 1):
                        sums[j, c, k] += term
                        term *= t
            continue
        # Moments about a distant anchor lose their digits, so it is kept within the window's middle half.
        if abs(nodes[j] - anchor) > 0.5 * unit[j] or not 0.7 < unit[j] / scale < 1.4:
            anchor = nodes[j] + 0.45 * unit[j]
            scale = unit[j]
            left = right = start[j]
            largest = 0.0
            moments[:] = 0.0
        slide(moments, x, values, right, stop[j], anchor, scale)
        largest = max(largest, moments[0, 0])
        slide(moments, x, values, start[j], left, anchor, scale)
        left, right = start[j], stop[j]
        size[j] = max(largest, moments[0, 0])
        for c in range(columns):
            _recentre(moments, c, (nodes[j] - anchor) / scale, scale / unit[j], centred)
            factor = 1.0
            for power in range(0, kernel.size, 2):
                for k in range(order + 1):
                    sums[j, c, k] += factor * kernel[power] * centred[k + power]
                factor *= (unit[j] / h[j]) ** 2
    return sums, size


@compiled_part
def slide(
    moments: np.ndarray, x: np.ndarray, values: np.ndarray, old: int, new: int, anchor: float, scale: float
) -> None:
    """Move the upper end of the points counted in Σ values[c] ((x − anchor)/scale)^k from `old` to `new`."""
    sign = 1.0 if new > old else -1.0
    per_unit = 1 / scale
    for i in range(min(old, new), max(old, new)):
        t = (x[i] - anchor) * per_unit
        for c in range(moments.shape[0]):
            term = sign * values[c, i]
            for k in range(moments.shape[1]):
                moments[c, k] += term
                term *= t


@compiled_part
def _recentre(moments: np.ndarray, c: int, shift: float, stretch: float, centred: np.ndarray) -> None:
    """Given the moments of t in row c, store those of (t − shift)·stretch in `centred`."""
    for k in range(centred.size):
        centred[k] = moments[c, k]
    factor = 1.0
    for done in range(1, centred.size):
        for k in range(centred.size - 1, done - 1, -1):
            centred[k] -= shift * centred[k - 1]
    for k in range(centred.size):
        centred[k] *= factor
        factor *= stretch


@compiled
def solve_symmetric(gram: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Solve gram[j] · solution[j, r] = right[j, r]. Also return each system's least pivot, which is 0 if singular."""
    size = gram.shape[1]
    solution = right.copy()
    least_pivot = np.full(gram.shape[0], np.inf)
    work = np.empty((size, size))
    for j in range(gram.shape[0]):
        for a in range(size):
            for b in range(a, size):
                work[a, b] = gram[j, a, b]
        for a in range(size):
            least_pivot[j] = min(least_pivot[j], work[a, a]) if work[a, a] > 0 else 0.0
            for b in range(a + 1, size):
                ratio = work[a, b] / work[a, a]
                for c in range(b, size):
                    work[b, c] -= ratio * work[a, c]
                for r in range(right.shape[1]):
                    solution[j, r, b] -= ratio * solution[j, r, a]
        for r in range(right.shape[1]):
            for a in range(size - 1, -1, -1):
                for b in range(a + 1, size):
                    solution[j, r, a] -= work[a, b] * solution[j, r, b]
                solution[j, r, a] /= work[a, a]
    return solution, least_pivot


def gram_matrices(sums: np.ndarray, degree: int) -> np.ndarray:
    """Given sums of t^k along the last axis, return the matrices whose entry (a, b) is the sum of t^(a+b)."""
    return np.take(sums, np.add.outer(np.arange(degree + 1), np.arange(degree + 1)), axis=-1)
