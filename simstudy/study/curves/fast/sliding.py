"""Local linear fits in O(1) time per node, for a kernel that is a single polynomial across its window.

The weight of a point in the fit (2.1) is then a polynomial in the point's position t = (x − anchor)/unit, so the fit
follows from the window's moments Σt^k and Σt^k·y. The moments are updated as the window slides along the sample.

Moments lose digits far from their anchor, so each stretch of nodes has its own anchor. Within a stretch, a window
holds some of the points of the first window, and some points that have entered since. One addition of the running sums
over these two sets gives its moments. No point is ever subtracted, so a sparse window inherits no rounding error from
a full one.

Nodes are fitted in blocks of four that share a window. If a block runs past the last node of its window, the next
block overwrites the extra fits. The kernel is passed as a tuple of coefficients, because the compiler knows the length
of a tuple and can unroll each loop over the powers of t.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyval

from simstudy.smoothing.numerics.compiler import compiled_part
from simstudy.smoothing.numerics.kernels import EDGE
from simstudy.smoothing.numerics.lanes import (
    WIDTH,
    aligned_zeros,
    broadcast,
    item,
    load,
    magnitude,
    nan_unless_above,
    pack,
    registers,
    repeat,
    store,
    tile,
)
from simstudy.study.curves.fast.layout import Nodes, count_nodes_below

MAX_KERNEL_DEGREE = 6  # for a higher degree, too many digits cancel among the kernel's terms
# This many blocks are solved before any is applied, since two short loops keep the processor busier than a long one.
_BLOCKS_AT_ONCE = 64
_FLAT = 1e-9  # within this many bandwidths of its centre, an even kernel is constant to rounding
# A window is too sparse for its moments unless Σw(t − t̄)², for each of its points, exceeds these shares of the kernel's
# height and of the terms that cancel in a weight. They keep the rounding error in a fit below about 1e-11 of its size.
_MIN_SHARE_OF_HEIGHT = 2e-4
_MIN_SHARE_OF_TERMS = 3e-6

Coefficients = tuple[float, ...]


class MomentTable(NamedTuple):
    """Rows of moments. A row has the lanes of Σt^k·y for k ≤ degree + 1, and then Σt^k for k ≤ degree + 2."""

    rows: np.ndarray
    changes: np.ndarray  # for each row, the node at which it starts or ceases to hold


@compiled_part
def _vectors_per_row(degree: int) -> int:
    """Return the number of vectors in a row of a `MomentTable`, for a kernel of this degree."""
    return (degree + 2) + (degree + 2) // WIDTH + 1


def _empty_table(rows: int, degree: int) -> MomentTable:
    return MomentTable(aligned_zeros(rows, WIDTH * _vectors_per_row(degree)), np.empty(rows, dtype=np.intp))


@compiled_part
def _tabulate_running_sums(
    kernel: Coefficients,
    x: np.ndarray,
    y: np.ndarray,
    points: range,
    events: np.ndarray,
    first_event: int,
    stop: int,
    anchor: float,
    unit: float,
    table: MomentTable,
) -> int:
    """Tabulate the moments of the first 0, 1, 2, … of the points, and return the index of the last row.

    A point's event is the node at which it enters or leaves the window. Points with the same event share a row, and
    events from `stop` on count as the same.
    """
    degree = len(kernel) - 1
    vectors = _vectors_per_row(degree)
    per_unit = 1 / unit
    sums = registers(broadcast(0.0))
    powers = registers(1.0)
    for k in range(vectors):
        store(table.rows, WIDTH * k, sums[k])
    table.changes[0] = previous = first_event
    row = 0
    for i in points:
        powers[1] = (item(x, i) - anchor) * per_unit
        for k in range(2, degree + 3):
            powers[k] = powers[k // 2] * powers[k - k // 2]
        for k in range(degree + 2):
            sums[k] += powers[k] * load(y, WIDTH * i)
        for k in range(0, degree + 3, WIDTH):
            sums[degree + 2 + k // WIDTH] += pack(powers[k], powers[k + 1], powers[k + 2], powers[k + 3])

        event = min(item(events, i), stop)
        row += event != previous  # adding a boolean avoids a branch that the processor cannot predict
        table.changes[np.uintp(row)] = previous = event
        for k in range(vectors):
            store(table.rows, WIDTH * (vectors * row + k), sums[k])
    return row


@compiled_part
def _tabulate_windows(
    kernel: Coefficients, leaving: MomentTable, fullest: int, entering: MomentTable, stop: int, windows: MomentTable
) -> None:
    """Tabulate each distinct window of a stretch, with the node at which it ceases to hold.

    The windows' y is centred: ȳ takes the place of Σy, and Σt^k·(y − ȳ) that of Σt^k·y. That saves a term in each fit.
    """
    degree = len(kernel) - 1
    vectors = _vectors_per_row(degree)
    size = WIDTH * vectors
    sums = registers(broadcast(0.0))
    old = fullest
    new = window = 0
    while True:
        for k in range(vectors):
            sums[k] = load(leaving.rows, size * old + WIDTH * k) + load(entering.rows, size * new + WIDTH * k)
        row = size * window
        for k in range(degree + 2, vectors):
            store(windows.rows, row + WIDTH * k, sums[k])
        powers = row + WIDTH * (degree + 2)
        mean = sums[0] / item(windows.rows, powers)
        store(windows.rows, row, mean)
        for k in range(1, degree + 2):
            store(windows.rows, row + WIDTH * k, sums[k] - mean * item(windows.rows, powers + k))

        leaves = item(leaving.changes, old)
        enters = item(entering.changes, new + 1)
        windows.changes[np.uintp(window)] = min(leaves, enters)
        if min(leaves, enters) >= stop:
            return
        window += 1
        # Step past the earlier of the two events, or past both if they coincide, again without a branch.
        old -= leaves <= enters
        new += enters <= leaves


class SparseWindowCheck(NamedTuple):
    """The settings for samples whose windows may be sparse. Both are on the scale of t and of the scaled kernel."""

    ridge: float
    min_spread: float  # Σw(t − t̄)² for each point in the window. With less, the fit is left as NaN


class SlidingWindow(NamedTuple):
    """The kernel, as a polynomial in t with leading coefficient 1, and working memory for the fits."""

    kernel: Coefficients
    enters: np.ndarray  # for each point, the first node whose window holds it
    leaves: np.ndarray  # and the first after that whose window does not
    leaving: MomentTable
    entering: MomentTable
    windows: MomentTable
    blocks: np.ndarray  # [block, 2]: its first node, and where its window's row starts
    weights: np.ndarray  # [block, k − 1, node]: the coefficient of t^k in a point's weight


def prepare_sliding_window(
    powers: np.ndarray, ridge: float, nodes: Nodes, points: int
) -> tuple[SlidingWindow, SparseWindowCheck]:
    """Prepare for a kernel with these coefficients of 1, u, u², …, and for samples of at most this many points."""
    degree = powers.size - 1
    in_t = powers * max(nodes.unit / nodes.h, _FLAT) ** np.arange(degree + 1)
    kernel = in_t / in_t[-1]
    # A node lies within 1 of its anchor and a point within 2, which bounds the terms that cancel in a weight.
    largest_terms = float(polyval(3.0, np.abs(kernel)))
    min_spread = _MIN_SHARE_OF_HEIGHT * abs(float(kernel[0])) + _MIN_SHARE_OF_TERMS * largest_terms
    sparse_check = SparseWindowCheck(ridge * nodes.h / nodes.unit / abs(float(in_t[-1])), min_spread)

    rows = min(points, int(np.diff(nodes.starts).max())) + 2
    sliding = SlidingWindow(
        kernel=tuple(kernel.tolist()),
        enters=np.empty(points + 1, dtype=np.uint32),
        leaves=np.empty(points + 1, dtype=np.uint32),
        leaving=_empty_table(rows, degree),
        entering=_empty_table(rows, degree),
        windows=_empty_table(2 * rows, degree),
        blocks=np.empty((_BLOCKS_AT_ONCE, 2), dtype=np.intp),
        weights=aligned_zeros(_BLOCKS_AT_ONCE, degree + 1, WIDTH),
    )
    return sliding, sparse_check


@compiled_part
def fit_by_sliding(
    x: np.ndarray,
    y: np.ndarray,
    size: int,
    nodes: Nodes,
    sliding: SlidingWindow,
    sparse_check: SparseWindowCheck | None,
    fits: np.ndarray,
) -> None:
    """Fit every node to the first `size` points of the sorted sample, and store the results in fits[node, lane]."""
    kernel = sliding.kernel
    count_nodes_below(nodes, x, size, -EDGE * nodes.h, sliding.enters)
    count_nodes_below(nodes, x, size, EDGE * nodes.h, sliding.leaves)
    left = right = 0
    for stretch in range(nodes.anchors.size):
        start = nodes.starts[stretch]
        stop = nodes.starts[stretch + 1]
        anchor = nodes.anchors[stretch]

        # The stretch's first window holds the points left:middle, and middle:right enter later.
        while item(sliding.leaves, left) <= start:
            left += 1
        while item(sliding.enters, right) <= start:
            right += 1
        middle = right
        while item(sliding.enters, right) < stop:
            right += 1
        old = range(middle - 1, left - 1, -1)
        new = range(middle, right)

        fullest = _tabulate_running_sums(
            kernel, x, y, old, sliding.leaves, stop, stop, anchor, nodes.unit, sliding.leaving
        )
        last = _tabulate_running_sums(
            kernel, x, y, new, sliding.enters, start, stop, anchor, nodes.unit, sliding.entering
        )
        sliding.entering.changes[last + 1] = stop
        _tabulate_windows(kernel, sliding.leaving, fullest, sliding.entering, stop, sliding.windows)

        node = start
        window = 0
        while node < stop:
            blocks, node, window = _solve_for_weights(nodes, sliding, sparse_check, node, window, stop)
            _apply_weights(sliding, blocks, fits)


@compiled_part
def _solve_for_weights(
    nodes: Nodes, sliding: SlidingWindow, sparse_check: SparseWindowCheck | None, node: int, window: int, stop: int
) -> tuple[int, int, int]:
    """Find the weights of the points for the next blocks of nodes, starting at `node`.

    Return the number of blocks, the next node and the next window.
    """
    degree = len(sliding.kernel) - 1
    kernel = registers(broadcast(1.0))
    s = registers(broadcast(0.0))
    block = 0
    while node < stop and block < _BLOCKS_AT_ONCE:
        row = WIDTH * _vectors_per_row(degree) * window
        powers = row + WIDTH * (degree + 2)
        position = load(nodes.positions, node)
        target = load(nodes.target_positions, node)

        # The coefficients of w = K(t − position), by Horner's shift.
        for k in range(degree):
            kernel[k] = broadcast(sliding.kernel[k])
        for settled in range(degree):
            for k in range(degree - 1, -1, -1):
                if k >= settled:
                    kernel[k] = kernel[k] - position * kernel[k + 1]

        # s[j] = Σw·t^j.
        for j in range(3):
            s[j] = broadcast(item(sliding.windows.rows, powers + degree + j))
            for k in range(degree - 1, -1, -1):
                s[j] += kernel[k] * item(sliding.windows.rows, powers + k + j)

        # In the line's value at the target, a point has the weight (level + tilt·t)·w.
        determinant = s[0] * s[2] - s[1] * s[1]
        if sparse_check is None:
            per_determinant = 1.0 / determinant
            tilt = (target * s[0] - s[1]) * per_determinant
            level = (s[2] - target * s[1]) * per_determinant
        else:
            least = sparse_check.min_spread * item(sliding.windows.rows, powers) * magnitude(s[0])
            ridge = sparse_check.ridge * magnitude(position * s[0] - s[1])
            tilt = (target * s[0] - s[1]) / (nan_unless_above(determinant, least) + ridge)
            level = (1.0 - tilt * s[1]) / s[0]
        weights = WIDTH * (degree + 1) * block
        for k in range(degree):
            store(sliding.weights, weights + WIDTH * k, level * kernel[k + 1] + tilt * kernel[k])
        store(sliding.weights, weights + WIDTH * degree, tilt)

        sliding.blocks[np.uintp(block), 0] = node
        sliding.blocks[np.uintp(block), 1] = row
        block += 1
        end = item(sliding.windows.changes, window)
        window += end <= node + WIDTH
        node = min(node + WIDTH, end)
    return block, node, window


@compiled_part
def _apply_weights(sliding: SlidingWindow, blocks: int, fits: np.ndarray) -> None:
    """Compute the fits of the solved blocks.

    The weights add up to 1, so a fit is ȳ + Σ_k (the weight's coefficient of t^k) · Σt^k·(y − ȳ).
    """
    degree = len(sliding.kernel) - 1
    for block in range(blocks):
        first_node = item(sliding.blocks, 2 * block)
        row = item(sliding.blocks, 2 * block + 1)
        # All 16 values [node, lane] of a block are computed at once, so a processor with wider registers can use them.
        block_fits = tile(load(sliding.windows.rows, row))
        for k in range(degree + 1):
            weights = load(sliding.weights, WIDTH * ((degree + 1) * block + k))
            moments = load(sliding.windows.rows, row + WIDTH * (k + 1))
            block_fits += repeat(weights) * tile(moments)
        store(fits, WIDTH * first_node, block_fits)
