"""Replace a large unsorted sample by a few sorted points that give the same window sums.

Between two consecutive window edges, all that a fit sums is a polynomial in x. Giving each of
p + 1 Chebyshev points there the sum of its Lagrange polynomial over the rows keeps every such sum
of degree p exactly. So one pass over the rows does the work of a sort, and nothing is binned away.
"""

import numpy as np

from simstudy.compiler import compiled
from simstudy.smoothing.kernels import Kernel, is_normal, is_polynomial, powers, radius

# Over half a bandwidth, a normal density matches a polynomial with this many terms to rounding.
_NORMAL_TERMS = 16
_SLOTS_PER_PIECE = 16


def plan_pieces(
    rows: int, nodes: np.ndarray, h: np.ndarray, kernel: Kernel, order: int, span: tuple[float, float]
) -> tuple[np.ndarray, int] | None:
    """Cuts across the span and the points needed per piece, or None where condensing would not pay."""
    low, high = span
    if is_polynomial(kernel) and (terms := order + powers(kernel).size) * 8 * nodes.size < rows:
        edges = np.concatenate([np.nextafter(nodes - radius(kernel) * h, np.inf), nodes + radius(kernel) * h])
    elif is_normal(kernel) and (terms := order + _NORMAL_TERMS) * 8 * (high - low) / h.min() < rows:
        edges = np.arange(low, high, h.min() / 2)
    else:
        return None
    return np.unique(np.append(np.clip(edges, low, high), [low, np.nextafter(high, np.inf)])), terms


def condense(
    parts: list[tuple[np.ndarray, np.ndarray, np.ndarray | None]], cuts: np.ndarray, terms: int
) -> tuple[np.ndarray, np.ndarray]:
    """Sorted points and their (w, w·y) that stand in for the (x, y, w) of all the parts. Some w are negative."""
    sums = np.zeros((cuts.size - 1, terms, 2))
    slots = np.linspace(cuts[0], cuts[-1], _SLOTS_PER_PIECE * cuts.size + 1)
    first_piece = np.clip(np.searchsorted(cuts, slots - (slots[1] - slots[0]) / 64) - 1, 0, None).astype(np.int32)
    for x, y, weight in parts:
        _chebyshev_sums(x, y, np.empty(0) if weight is None else weight, cuts, first_piece, sums)
    occupied = np.flatnonzero(sums[:, 0, 0])
    abscissae = np.polynomial.chebyshev.chebpts1(terms)
    to_lagrange = np.linalg.inv(np.polynomial.chebyshev.chebvander(abscissae, terms - 1))
    left, right = cuts[occupied, None], cuts[occupied + 1, None]
    points = np.minimum(left + (right - left) * (abscissae + 1) / 2, np.nextafter(right, -np.inf))
    return points.ravel(), np.einsum("pkc,kj->cpj", sums[occupied], to_lagrange, order="C").reshape(2, -1)


@compiled
def _chebyshev_sums(
    x: np.ndarray, y: np.ndarray, weight: np.ndarray, cuts: np.ndarray, first_piece: np.ndarray, sums: np.ndarray
) -> None:
    per_unit = (first_piece.size - 1) / (cuts[-1] - cuts[0])
    for i in range(x.size):
        piece = first_piece[int((x[i] - cuts[0]) * per_unit)]
        while x[i] >= cuts[piece + 1]:
            piece += 1
        while x[i] < cuts[piece]:
            piece -= 1
        t = 2 * (x[i] - cuts[piece]) / (cuts[piece + 1] - cuts[piece]) - 1
        term = weight[i] if weight.size else 1.0
        previous = term * t
        for k in range(sums.shape[1]):
            sums[piece, k, 0] += term
            sums[piece, k, 1] += term * y[i]
            term, previous = 2 * t * term - previous, term
