"""The weights that a stencil over local polynomials puts on the data, and the sums of their squares.

An estimate's weight is a piecewise polynomial in x_i, so for polynomial kernels the sum follows
from running moments, in O(1) for each estimate.
"""

from dataclasses import dataclass

import numpy as np

from simstudy.smoothing.numerics.compiler import compiled
from simstudy.smoothing.numerics.kernels import Kernel, is_polynomial, kernel_weight, powers
from simstudy.smoothing.numerics.windows import slide

# With fewer terms than this for each estimate, adding them up is quicker than keeping moments.
_FEW_TERMS = 200


@dataclass(frozen=True)
class EstimateWeights:
    """Estimate e weighs a point by ℓ_e(x) = Σ_j K(d/h[e]) Σ_k polynomial[e, j, k] (d/unit[e])^k, d = x − nodes[e, j].

    Node j sees the points within reach[e, j] of it. The estimates are in increasing order.
    """

    kernel: Kernel
    nodes: np.ndarray
    h: np.ndarray
    unit: np.ndarray
    reach: np.ndarray
    polynomial: np.ndarray

    def windows(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the indices in sorted x at which each node's window starts and stops."""
        start = np.searchsorted(x, self.nodes - self.reach, "right")
        stop = np.searchsorted(x, self.nodes + self.reach, "left")
        return start, stop

    def on(self, estimate: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Return ℓ_e(x) for matching lists of estimates and points."""
        distance = x[:, None] - self.nodes[estimate]
        coefficients = np.moveaxis(self.polynomial[estimate], -1, 0)
        t = distance / self.unit[estimate, None]
        polynomial = np.polynomial.polynomial.polyval(t, coefficients, tensor=False)
        return (self.kernel(distance / self.h[estimate, None]) * polynomial).sum(axis=1)

    def sum_of_squares(self, x: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """Return Σ_i ℓ_e(x_i)² variance_i over sorted x, for each estimate."""
        start, stop = self.windows(x)
        terms = (stop - start).sum(axis=1).mean()
        add_up = _sum_squares_by_moments if is_polynomial(self.kernel) and terms > _FEW_TERMS else _sum_squares_directly
        nodes = np.ascontiguousarray(self.nodes)
        polynomial = np.ascontiguousarray(self.polynomial)
        return add_up(x, variance[None], nodes, self.h, self.unit, start, stop, polynomial, powers(self.kernel))


@compiled
def _sum_squares_directly(
    x: np.ndarray,
    variance: np.ndarray,
    nodes: np.ndarray,
    h: np.ndarray,
    unit: np.ndarray,
    start: np.ndarray,
    stop: np.ndarray,
    polynomial: np.ndarray,
    kernel: np.ndarray,
) -> np.ndarray:
    total = 0 * polynomial[:, 0, 0]  # an undefined fit stays NaN
    for e in range(h.size):
        for i in range(start[e].min(), stop[e].max()):
            weight = 0.0
            for j in range(nodes.shape[1]):
                if start[e, j] <= i < stop[e, j]:
                    distance = x[i] - nodes[e, j]
                    value = 0.0
                    for k in range(polynomial.shape[2] - 1, -1, -1):
                        value = value * distance / unit[e] + polynomial[e, j, k]
                    weight += kernel_weight(kernel, distance / h[e]) * value
            total[e] += variance[0, i] * weight**2
    return total


@compiled
def _sum_squares_by_moments(
    x: np.ndarray,
    variance: np.ndarray,
    nodes: np.ndarray,
    h: np.ndarray,
    unit: np.ndarray,
    start: np.ndarray,
    stop: np.ndarray,
    polynomial: np.ndarray,
    kernel: np.ndarray,
) -> np.ndarray:
    """For each pair of nodes, sum the product of their weight polynomials where their windows overlap.

    Each pair keeps its own moments, anchored between its nodes, so wide stencils lose no digits.
    """
    terms = polynomial.shape[2] + kernel.size - 1
    total = np.zeros(h.size)
    first = np.empty(terms)
    second = np.empty(terms)
    moments = np.zeros((1, 2 * terms - 1))
    for j in range(nodes.shape[1]):
        for other in range(j + 1):
            anchor = np.inf
            scale = 1.0
            left = right = 0
            for e in range(h.size):
                low = max(start[e, j], start[e, other])
                high = min(stop[e, j], stop[e, other])
                if low >= high:
                    total[e] += 0 * polynomial[e, j, 0]  # an undefined fit stays NaN
                    continue
                middle = (nodes[e, j] + nodes[e, other]) / 2
                if abs(middle - anchor) > 0.5 * unit[e] or not 0.7 < unit[e] / scale < 1.4:
                    anchor = middle + 0.45 * unit[e]
                    scale = unit[e]
                    left = right = low
                    moments[:] = 0.0
                slide(moments, x, variance, right, high, anchor, scale)
                slide(moments, x, variance, low, left, anchor, scale)
                left, right = low, high

                ratio = unit[e] / h[e]
                stretch = scale / unit[e]
                _shift_product(polynomial[e, j], kernel, ratio, (anchor - nodes[e, j]) / unit[e], stretch, first)
                _shift_product(
                    polynomial[e, other], kernel, ratio, (anchor - nodes[e, other]) / unit[e], stretch, second
                )
                product = 0.0
                for a in range(terms):
                    for b in range(terms):
                        product += first[a] * second[b] * moments[0, a + b]
                total[e] += product if other == j else 2 * product
    return total


@compiled
def _shift_product(
    polynomial: np.ndarray, kernel: np.ndarray, ratio: float, shift: float, stretch: float, out: np.ndarray
) -> None:
    """Store in `out` the coefficients in s of K(ratio · t) · Σ polynomial[k] t^k, where t = shift + stretch · s."""
    for k in range(out.size):
        out[k] = 0.0
    factor = 1.0
    for power in range(0, kernel.size, 2):
        for k in range(polynomial.size):
            out[k + power] += factor * kernel[power] * polynomial[k]
        factor *= ratio * ratio
    factor = 1.0
    for done in range(out.size):
        for k in range(out.size - 2, done - 1, -1):
            out[k] += shift * out[k + 1]
        out[done] *= factor
        factor *= stretch
