"""A local polynomial fit to one sample, with its remedy for sparse windows."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simstudy.smoothing.inputs import Support
from simstudy.smoothing.local.bandwidths import Bandwidth, bandwidth_at
from simstudy.smoothing.local.sparse import (
    HallTurlach,
    Remedy,
    Ridge,
    added_points,
    check_added_points,
    points_per_bandwidth,
    ridge_constant,
)
from simstudy.smoothing.local.stencils import EquivalentKernel, Stencil
from simstudy.smoothing.numerics.condense import condense, plan_pieces
from simstudy.smoothing.numerics.least_squares import LocalSolution, solve_by_moments, solve_local
from simstudy.smoothing.numerics.sample import Pooled, Sample

# More nodes than this are solved in parts. Each part has to sum its first window anew, so there are at most as many
# parts as m̃_a has nodes.
_NODES_IN_CACHE = 2**17
_MAX_PARTS = 6


@dataclass(frozen=True)
class PolynomialCurve:
    """The local polynomial m̂ of (2.1), or m̂_HT, of any degree. Its values leave out the sample's `centre`.

    Fitting m nodes costs O(n + m log m) if m ≪ n, and O((n + m) log n) otherwise. `fills_support` is true if there are
    observations at both ends of the support.
    """

    sample: Sample
    support: Support
    equivalent: EquivalentKernel
    remedy: Remedy
    bandwidth: Bandwidth
    fills_support: bool = False

    def bandwidth_at(self, at: np.ndarray) -> np.ndarray:
        return bandwidth_at(self.bandwidth, np.clip(at, *self.support) if callable(self.bandwidth) else at)

    def estimate(self, stencil: Stencil, at: np.ndarray) -> np.ndarray:
        return stencil.combine(self.values, at, self.bandwidth_at(at), [self.support])

    def values(self, nodes: np.ndarray, targets: np.ndarray, h: np.ndarray) -> np.ndarray:
        """Fit at each node, and return the value at its target."""
        value = self._condensed_values(nodes, targets, h)
        [remaining] = np.isnan(value).nonzero()
        size = max(_NODES_IN_CACHE, -(-remaining.size // _MAX_PARTS))
        for start in range(0, remaining.size, size):
            part = remaining[start : start + size]
            value[part] = self.solve(nodes[part], targets[part], h[part]).value
        if self.remedy is not None and (empty := np.isnan(value)).any():
            left, share = self.interpolation(targets[empty], self.equivalent.derivative)
            y = self.sample.pooled.y
            value[empty] = share[0] * y[left] + share[1] * y[left + 1]
        return value

    def solve(self, nodes: np.ndarray, targets: np.ndarray, h: np.ndarray) -> LocalSolution:
        x, totals = self._with_added
        return solve_local(x, totals, nodes, targets, h, *self._solver_settings)

    def interpolation(self, at: np.ndarray, derivative: int) -> tuple[np.ndarray, np.ndarray]:
        """Interpolate the data linearly: return each point's left neighbour, and the weights on that x and the next."""
        x = self.sample.pooled.x
        left = np.clip(np.searchsorted(x, at) - 1, 0, x.size - 2)
        length = x[left + 1] - x[left]
        if derivative == 0:
            share = np.clip((at - x[left]) / length, 0, 1)
            return left, np.array([1 - share, share])
        # The interpolant is constant beyond the data, and its higher derivatives are zero everywhere.
        has_slope = (derivative == 1) & (x[0] <= at) & (at <= x[-1])
        slope = np.where(has_slope, 1 / length, 0.0)
        return left, np.array([-slope, slope])

    @cached_property
    def edges(self) -> np.ndarray:
        """The ends of the support, and enough of x to show every gap that gets added points or a warning."""
        if self._gapless_edges is not None:
            return self._gapless_edges
        return np.concatenate([self.support[:1], self._outline.x, self.support[1:]])

    @cached_property
    def added(self) -> Sample:
        """The points that Hall and Turlach's remedy adds to the sample."""
        if not isinstance(self.remedy, HallTurlach) or self._gapless_edges is not None:
            return Sample(np.empty(0), np.empty(0))
        known = self._outline
        x = added_points(known.x, *self.support, self._points_per_bandwidth / self._bandwidth_in_gaps())
        return Sample(x, np.interp(x, known.x, known.y))

    def check_size(self) -> None:
        """Refuse a bandwidth at which interpolation could add too many points."""
        low, high = self.support
        per_bandwidth = self._points_per_bandwidth
        check_added_points((high - low) * per_bandwidth / self._bandwidth_in_gaps().min(), per_bandwidth)

    def _bandwidth_in_gaps(self) -> np.ndarray:
        """Return, for each gap, the least of the bandwidths at its ends and at its middle."""
        if not callable(self.bandwidth):
            return np.full(self.edges.size - 1, self.bandwidth)
        at_ends = self.bandwidth_at(self.edges)
        at_middles = self.bandwidth_at((self.edges[:-1] + self.edges[1:]) / 2)
        return np.minimum(np.minimum(at_ends[:-1], at_ends[1:]), at_middles)

    @property
    def _max_ignorable_gap(self) -> float | None:
        """A gap of up to this length gets no added point and leaves no window sparse. It is None if h varies."""
        if callable(self.bandwidth):
            return None
        return 0.5 * float(self.bandwidth) / max(self._points_per_bandwidth, 1)

    @cached_property
    def _gapless_edges(self) -> np.ndarray | None:
        """A few sorted x that prove that there is no gap, or None. They save a large sample a pass over its rows."""
        if self._max_ignorable_gap is None or not self.fills_support:
            return None
        return self.sample.dense_part(self._max_ignorable_gap, self.support)

    @cached_property
    def _outline(self) -> Pooled:
        if self._max_ignorable_gap is None:
            return self.sample.pooled
        return self.sample.outline(self._max_ignorable_gap, self.support)

    def _condensed_values(self, nodes: np.ndarray, targets: np.ndarray, h: np.ndarray) -> np.ndarray:
        """Return the values that can be computed without sorting the sample, and NaN for the others."""
        value = np.full(nodes.size, np.nan)
        order = 2 * self.equivalent.degree
        pieces = plan_pieces(self.sample.x.size, nodes, h, self.equivalent.kernel, order, self.support)
        # Condensed points are as good as the rows only in full windows, which interpolation guarantees.
        if pieces is None or not (isinstance(self.remedy, HallTurlach) or np.diff(self.edges).max() < h.min() / 2):
            return value
        x, totals = condense([self.sample, self.added], *pieces)
        rising = np.argsort(nodes)
        solution = solve_by_moments(x, totals, nodes[rising], targets[rising], h[rising], *self._solver_settings)
        value[rising] = np.where(solution.ill_conditioned, np.nan, solution.value)
        return value

    @cached_property
    def _with_added(self) -> tuple[np.ndarray, np.ndarray]:
        """The observed and the added points in order, with their (w, w·y)."""
        pooled, added = self.sample.pooled, self.added
        if not added.x.size:
            return pooled.x, pooled.totals
        is_added = np.zeros(pooled.x.size + added.x.size, bool)
        is_added[pooled.x.searchsorted(added.x) + np.arange(added.x.size)] = True
        is_observed = ~is_added
        x, weight, weighted_y = points = np.ones((3, is_added.size))
        x[is_observed], weight[is_observed], weighted_y[is_observed] = pooled.x, pooled.weight, pooled.weight * pooled.y
        x[is_added], weighted_y[is_added] = added.x, added.y
        return x, points[1:]

    @property
    def _solver_settings(self) -> tuple:
        kernel = self.equivalent.kernel
        ridge = ridge_constant(self.remedy, kernel) if isinstance(self.remedy, Ridge) else 0.0
        return kernel, self.equivalent.degree, self.equivalent.derivative, ridge

    @property
    def _points_per_bandwidth(self) -> float:
        if not isinstance(self.remedy, HallTurlach):
            return 0.0
        return points_per_bandwidth(self.remedy, self.equivalent.kernel, self.equivalent.degree)
