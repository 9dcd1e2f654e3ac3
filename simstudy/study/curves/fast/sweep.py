"""Local linear fits in O(1) a node, for a kernel that is one polynomial across its window.

A point's weight in the fit (2.1) is then a polynomial in its position t, so the fit is a sum of the window's moments.
Nodes are taken in blocks of four with the same window. A block that runs past its window is overwritten by the next.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyval

from simstudy.smoothing.numerics.kernels import EDGE
from simstudy.smoothing.numerics.lanes import WIDTH, load, spread, store
from simstudy.study.curves.fast import moments
from simstudy.study.curves.fast.layout import Nodes, count_nodes_below
from simstudy.study.curves.fast.moments import Coefficients, Table, empty_table, row_vectors
from simstudy.study.curves.fast.vectors import (
    aligned_zeros,
    compiled_part,
    item,
    magnitude,
    nan_unless_above,
    registers,
)

MOST_DEGREE = 6  # beyond it, the kernel's terms cancel too many digits
_BLOCKS = 64  # solved before any is applied: two short loops keep the processor busier than one long one
_FLAT = 1e-9  # within this many bandwidths of its centre, an even kernel is constant to rounding
# A window is too sparse for its moments unless Σw(t − t̄)², for each of its points, exceeds these shares of the kernel's
# height and of the terms that cancel in a weight. They keep the rounding error in a fit below about 1e-11 of its size.
_LEAST_OF_HEIGHT = 2e-4
_LEAST_OF_TERMS = 3e-6


class Guard(NamedTuple):
    """For samples whose windows may be sparse. Both numbers are on the scale of the sweep's kernel and of t."""

    ridge: float
    least_spread: float  # Σw(t − t̄)² for each point in the window. With less, the fit is left as NaN


class Sweep(NamedTuple):
    """The kernel, as a polynomial in t with leading coefficient 1, and room to work."""

    kernel: Coefficients
    enters: np.ndarray  # for each point, the first node whose window holds it
    leaves: np.ndarray  # and the first after that whose window does not
    leaving: Table
    entering: Table
    windows: Table
    blocks: np.ndarray  # [block, 2]: its first node, and where its window's row starts
    weights: np.ndarray  # [block, k − 1, node]: the coefficient of t^k in a point's weight


def prepare_sweep(powers: np.ndarray, ridge: float, nodes: Nodes, points: int) -> tuple[Sweep, Guard]:
    """For a kernel with these coefficients of 1, u, u², …, and samples of at most this many points."""
    degree = powers.size - 1
    in_t = powers * max(nodes.unit / nodes.h, _FLAT) ** np.arange(degree + 1)
    kernel = in_t / in_t[-1]
    # A node lies within 1 of its anchor and a point within 2, which bounds the terms that cancel in a weight.
    largest_terms = float(polyval(3.0, np.abs(kernel)))
    least_spread = _LEAST_OF_HEIGHT * abs(float(kernel[0])) + _LEAST_OF_TERMS * largest_terms
    guard = Guard(ridge * nodes.h / nodes.unit / abs(float(in_t[-1])), least_spread)

    rows = min(points, int(np.diff(nodes.starts).max())) + 2
    sweep = Sweep(
        kernel=tuple(kernel.tolist()),
        enters=np.empty(points + 1, dtype=np.uint32),
        leaves=np.empty(points + 1, dtype=np.uint32),
        leaving=empty_table(rows, degree),
        entering=empty_table(rows, degree),
        windows=empty_table(2 * rows, degree),
        blocks=np.empty((_BLOCKS, 2), dtype=np.intp),
        weights=aligned_zeros(_BLOCKS, degree + 1, WIDTH),
    )
    return sweep, guard


@compiled_part
def fit_by_sweep(
    x: np.ndarray, y: np.ndarray, size: int, nodes: Nodes, sweep: Sweep, guard: Guard | None, fits: np.ndarray
) -> None:
    """Fit the first `size` of the sorted x, whose y has a row of lanes for each point, into fits[node, lane]."""
    kernel = sweep.kernel
    count_nodes_below(nodes, x, size, -EDGE * nodes.h, sweep.enters)
    count_nodes_below(nodes, x, size, EDGE * nodes.h, sweep.leaves)
    left = right = 0
    for stretch in range(nodes.anchors.size):
        start = nodes.starts[stretch]
        stop = nodes.starts[stretch + 1]
        anchor = nodes.anchors[stretch]

        # The stretch's first window holds the points left:middle, and middle:right enter later.
        while item(sweep.leaves, left) <= start:
            left += 1
        while item(sweep.enters, right) <= start:
            right += 1
        middle = right
        while item(sweep.enters, right) < stop:
            right += 1
        old = range(middle - 1, left - 1, -1)
        new = range(middle, right)

        fullest = moments.sum_running(kernel, x, y, old, sweep.leaves, stop, stop, anchor, nodes.unit, sweep.leaving)
        last = moments.sum_running(kernel, x, y, new, sweep.enters, start, stop, anchor, nodes.unit, sweep.entering)
        sweep.entering.changes[last + 1] = stop
        moments.join(kernel, sweep.leaving, fullest, sweep.entering, stop, sweep.windows)

        node = start
        window = 0
        while node < stop:
            blocks, node, window = _solve(nodes, sweep, guard, node, window, stop)
            _apply(sweep, blocks, fits)


@compiled_part
def _solve(nodes: Nodes, sweep: Sweep, guard: Guard | None, node: int, window: int, stop: int) -> tuple[int, int, int]:
    """Find the points' weights for some blocks from `node` on. Returns how many, and the next node and window."""
    degree = len(sweep.kernel) - 1
    kernel = registers(spread(1.0))
    s = registers(spread(0.0))
    block = 0
    while node < stop and block < _BLOCKS:
        row = WIDTH * row_vectors(degree) * window
        powers = row + WIDTH * (degree + 2)
        position = load(nodes.positions, node)
        reading = load(nodes.readings, node)

        # The coefficients of w = K(t − position), by Horner's shift.
        for k in range(degree):
            kernel[k] = spread(sweep.kernel[k])
        for settled in range(degree):
            for k in range(degree - 1, -1, -1):
                if k >= settled:
                    kernel[k] = kernel[k] - position * kernel[k + 1]

        # s[j] = Σw·t^j.
        for j in range(3):
            s[j] = spread(item(sweep.windows.rows, powers + degree + j))
            for k in range(degree - 1, -1, -1):
                s[j] += kernel[k] * item(sweep.windows.rows, powers + k + j)

        # In the line's value at the reading, a point has the weight (level + tilt·t)·w.
        determinant = s[0] * s[2] - s[1] * s[1]
        if guard is None:
            per_determinant = 1.0 / determinant
            tilt = (reading * s[0] - s[1]) * per_determinant
            level = (s[2] - reading * s[1]) * per_determinant
        else:
            least = guard.least_spread * item(sweep.windows.rows, powers) * magnitude(s[0])
            ridge = guard.ridge * magnitude(position * s[0] - s[1])
            tilt = (reading * s[0] - s[1]) / (nan_unless_above(determinant, least) + ridge)
            level = (1.0 - tilt * s[1]) / s[0]
        weights = WIDTH * (degree + 1) * block
        for k in range(degree):
            store(sweep.weights, weights + WIDTH * k, level * kernel[k + 1] + tilt * kernel[k])
        store(sweep.weights, weights + WIDTH * degree, tilt)

        sweep.blocks[np.uintp(block), 0] = node
        sweep.blocks[np.uintp(block), 1] = row
        block += 1
        end = item(sweep.windows.changes, window)
        window += end <= node + WIDTH
        node = min(node + WIDTH, end)
    return block, node, window


@compiled_part
def _apply(sweep: Sweep, blocks: int, fits: np.ndarray) -> None:
    """The weights add up to 1, so a fit is ȳ + Σ_k (the weight's coefficient of t^k) · Σt^k·(y − ȳ)."""
    degree = len(sweep.kernel) - 1
    centred = registers(spread(0.0))
    for block in range(blocks):
        first = item(sweep.blocks, 2 * block)
        row = item(sweep.blocks, 2 * block + 1)
        for k in range(degree + 2):
            centred[k] = load(sweep.windows.rows, row + WIDTH * k)
        weights = WIDTH * (degree + 1) * block
        for node in range(WIDTH):
            fit = centred[0]
            for k in range(degree + 1):
                fit = fit + item(sweep.weights, weights + WIDTH * k + node) * centred[k + 1]
            store(fits, WIDTH * (first + node), fit)
