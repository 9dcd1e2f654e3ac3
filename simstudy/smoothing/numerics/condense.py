"""Replace a large unsorted sample by a few sorted points that give the same window sums.

Between two consecutive window edges, all that a fit sums is a polynomial in x. Giving each of
p + 1 Chebyshev points there the sum of its Lagrange polynomial over the rows keeps every such sum
of degree p exactly. So one pass over the rows does the work of a sort, and nothing is binned away.
"""

import numpy as np

from simstudy.smoothing.numerics.compiler import compiled
from simstudy.smoothing.numerics.kernels import Kernel, is_normal, is_polynomial, powers, radius
from simstudy.smoothing.numerics.lanes import WIDTH, aligned_zeros, load, pack, store
from simstudy.smoothing.numerics.sample import Sample

# Over half a bandwidth, a normal density matches a polynomial with this many terms to rounding.
_NORMAL_TERMS = 16
_CELLS_PER_PIECE = 8
_BLOCK = 512


def plan_pieces(
    rows: int, nodes: np.ndarray, h: np.ndarray, kernel: Kernel, order: int, span: tuple[float, float]
) -> tuple[np.ndarray, int] | None:
    """Return the cuts across the span and the number of points per piece, or None if condensing would be slower."""
    low, high = span
    terms = order + (_NORMAL_TERMS if is_normal(kernel) else powers(kernel).size)
    if is_polynomial(kernel) and 8 * terms * nodes.size < rows:
        reach = radius(kernel) * h
        edges = np.concatenate([np.nextafter(nodes - reach, np.inf), nodes + reach])
    elif is_normal(kernel) and 8 * terms * (high - low) / h.min() < rows:
        edges = np.arange(low, high, h.min() / 2)
    else:
        return None
    ends = [low, np.nextafter(high, np.inf)]
    return np.unique(np.append(np.clip(edges, low, high), ends)), terms


def condense(samples: list[Sample], cuts: np.ndarray, terms: int) -> tuple[np.ndarray, np.ndarray]:
    """Return sorted points, and their (w, w·y), that can replace the rows of all the samples. Some w are negative."""
    # A table over equal cells tells the search for a row's piece where to start: at the last cut in an earlier cell.
    per_unit = _CELLS_PER_PIECE * cuts.size / (cuts[-1] - cuts[0])
    cuts_in_cell = np.bincount(((cuts - cuts[0]) * per_unit).astype(np.intp))
    first_piece = np.maximum(np.cumsum(cuts_in_cell) - cuts_in_cell - 1, 0).astype(np.uint32)
    per_half = 2 / np.diff(cuts).clip(1e-300)
    sums = aligned_zeros(cuts.size - 1, terms + terms % 2, 2)
    for sample in samples:
        weight = np.empty(0) if sample.weight is None else sample.weight
        _power_sums(sample.x, sample.y, sample.centre, weight, cuts, per_half, per_unit, first_piece, sums)

    occupied = np.flatnonzero(sums[:, 0, 0])
    abscissae = np.polynomial.chebyshev.chebpts1(terms)
    moments = sums[occupied, :terms].transpose(1, 2, 0).reshape(terms, -1)
    values = np.linalg.solve(np.vander(abscissae, increasing=True).T, moments)
    left = cuts[occupied, None]
    right = cuts[occupied + 1, None]
    points = np.minimum(left + (right - left) * (abscissae + 1) / 2, np.nextafter(right, -np.inf))
    return points.ravel(), np.ascontiguousarray(values.T).reshape(2, -1)


@compiled
def _power_sums(
    x: np.ndarray,
    y: np.ndarray,
    centre: float,
    weight: np.ndarray,
    cuts: np.ndarray,
    per_half: np.ndarray,
    per_unit: float,
    first_piece: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Add (w·t^k, w·(y − centre)·t^k) to sums[piece, k], where t runs from −1 to 1 across the piece."""
    origin = cuts[0]
    size = sums[0].size
    one = np.uint32(1)
    pieces = np.empty(_BLOCK, np.uint32)
    positions = np.empty(_BLOCK)
    # Each step is taken for a whole block, so that a wrong guess in the search does not hold up the rest.
    for start in range(0, x.size, _BLOCK):
        xs = x[start : start + _BLOCK]
        ys = y[start : start + _BLOCK]
        for i in range(xs.size):
            pieces[i] = np.int32((xs[i] - origin) * per_unit)  # the cell, for now
        for i in range(xs.size):
            piece = first_piece[pieces[i]]
            piece += np.uint32(xs[i] >= cuts[piece + one])
            while xs[i] >= cuts[piece + one]:
                piece += one
            positions[i] = (xs[i] - cuts[piece]) * per_half[piece] - 1
            pieces[i] = piece
        for i in range(xs.size):
            t = positions[i]
            w = weight[start + i] if weight.size else 1.0
            wy = w * (ys[i] - centre)
            terms = pack(w, wy, w * t, wy * t)
            first = size * np.intp(pieces[i])
            if size == 3 * WIDTH:
                # Local linear with the Epanechnikov kernel: a loop of known length is unrolled.
                for k in range(3):
                    store(sums, first + k * WIDTH, load(sums, first + k * WIDTH) + terms)
                    terms *= t * t
            else:
                for at in range(first, first + size, WIDTH):
                    store(sums, at, load(sums, at) + terms)
                    terms *= t * t
