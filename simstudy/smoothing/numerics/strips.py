"""Window sums over two or three columns, with a product kernel.

Rows are sorted into strips along the first axis and by the second within each, so a node reads
little more than its own window.
"""

from dataclasses import dataclass

import numpy as np

from simstudy.smoothing.numerics.compiler import compiled
from simstudy.smoothing.numerics.kernels import Kernel, kernel_weight, powers, radius
from simstudy.smoothing.numerics.lanes import WIDTH, broadcast, pack, store
from simstudy.smoothing.numerics.windows import first_at_least


@dataclass(frozen=True)
class Strips:
    """Strip s begins at cuts[s] on the first axis, and holds the rows starts[s]:starts[s + 1]. x is [axis, row]."""

    x: np.ndarray
    y: np.ndarray
    weight: np.ndarray
    cuts: np.ndarray
    starts: np.ndarray

    @classmethod
    def of(cls, x: np.ndarray, y: np.ndarray, weight: np.ndarray) -> "Strips":
        count = int(y.size**0.5 / 4) + 1
        cuts = np.unique(np.quantile(x[0], np.linspace(0, 1, count, endpoint=False)))
        strip = np.searchsorted(cuts, x[0], "right") - 1
        order = np.lexsort((x[1], strip))
        starts = np.searchsorted(strip[order], np.arange(cuts.size + 1))
        return cls(np.ascontiguousarray(x[:, order]), y[order], weight[order], cuts, starts)

    def sums(self, nodes: np.ndarray, h: np.ndarray, skip: np.ndarray, kernel: Kernel) -> tuple[np.ndarray, np.ndarray]:
        """Return Σ w K z zᵀ and Σ w K y z, for z = (1, three distances from the node). Node j omits row skip[j].

        `nodes` and `h` are [node, axis]. The normal kernel comes without its constant.
        """
        nodes = np.ascontiguousarray(nodes)
        h = np.ascontiguousarray(h)
        sums = _sums(
            self.x, self.y, self.weight, self.cuts, self.starts, nodes, h, skip, powers(kernel), radius(kernel)
        )
        return sums[:, :4], sums[:, 4]


@compiled
def _sums(
    x: np.ndarray,
    y: np.ndarray,
    weight: np.ndarray,
    cuts: np.ndarray,
    starts: np.ndarray,
    nodes: np.ndarray,
    h: np.ndarray,
    skip: np.ndarray,
    kernel: np.ndarray,
    reach: float,
) -> np.ndarray:
    sums = np.zeros((nodes.shape[0], 5, WIDTH))
    last = x.shape[0] - 1
    first, second, third = x[0], x[1], x[last]
    for j in range(nodes.shape[0]):
        row0 = row1 = row2 = row3 = row4 = broadcast(0.0)
        a, b, c = nodes[j, 0], nodes[j, 1], nodes[j, last]
        per_a = 1 / h[j, 0]
        per_b = 1 / h[j, 1]
        per_c = 1 / h[j, last] if last == 2 else 0.0
        first_strip = max(first_at_least(cuts, 0, cuts.size, a - reach * h[j, 0]) - 1, 0)
        for strip in range(first_strip, cuts.size):
            if cuts[strip] >= a + reach * h[j, 0]:
                break
            first_row = first_at_least(second, starts[strip], starts[strip + 1], b - reach * h[j, 1])
            for i in range(first_row, starts[strip + 1]):
                z1, z2, z3 = first[i] - a, second[i] - b, third[i] - c
                u, v, w = z1 * per_a, z2 * per_b, z3 * per_c
                if v >= reach:
                    break
                if max(abs(u), abs(v), abs(w)) >= reach or i == skip[j]:
                    continue
                if kernel.size == 0:
                    square = u * u + v * v + w * w
                    if square >= reach * reach:
                        continue
                    term = weight[i] * np.exp(-0.5 * square)
                else:
                    term = weight[i] * kernel_weight(kernel, u) * kernel_weight(kernel, v)
                    term *= kernel_weight(kernel, w) if last == 2 else 1.0
                z = term * pack(1.0, z1, z2, z3)
                row0 = row0 + z
                row1 = row1 + z1 * z
                row2 = row2 + z2 * z
                row3 = row3 + z3 * z
                row4 = row4 + y[i] * z
        for k, row in enumerate((row0, row1, row2, row3, row4)):
            store(sums, WIDTH * (5 * j + k), row)
    return sums
