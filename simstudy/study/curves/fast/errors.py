"""The door to the compiled loops: fit every sample at every bandwidth, and add up the errors."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from simstudy.smoothing.inputs import Support
from simstudy.smoothing.local.sparse import HallTurlach, Ridge, points_per_bandwidth, ridge_constant
from simstudy.smoothing.local.stencils import Stencil
from simstudy.smoothing.numerics.kernels import Kernel, is_polynomial, powers, radius
from simstudy.smoothing.numerics.lanes import WIDTH
from simstudy.study.curves.fast.accumulate import SUMS, add_errors, empty_totals
from simstudy.study.curves.fast.fits import Direct, Filling
from simstudy.study.curves.fast.layout import Nodes, lay_out
from simstudy.study.curves.fast.sweep import MOST_DEGREE, Guard, Sweep, prepare_sweep
from simstudy.study.curves.fast.vectors import aligned_zeros

_SPARE_POINTS = 8  # the support's ends, the closing +∞, and the slack in the rounding of each gap's count


@dataclass(frozen=True)
class LocalLinear:
    """The base fit (2.1), apart from its bandwidth. Estimators with the same one share its nodes."""

    kernel: Kernel
    remedy: HallTurlach | Ridge
    support: Support

    @property
    def sweeps(self) -> bool:
        """Whether a node's cost is free of the number of points in its window."""
        return is_polynomial(self.kernel) and self._powers.size - 1 <= MOST_DEGREE

    @cached_property
    def _powers(self) -> np.ndarray:
        return np.trim_zeros(powers(self.kernel), "b")

    @property
    def _points_per_bandwidth(self) -> float:
        return points_per_bandwidth(self.remedy, self.kernel, 1) if isinstance(self.remedy, HallTurlach) else 0.0

    @cached_property
    def _ridge(self) -> float:
        return float(ridge_constant(self.remedy, self.kernel)) if isinstance(self.remedy, Ridge) else 0.0

    def filling(self, n: int, h: float) -> Filling:
        """Room for a sample of n with the points that are added at this bandwidth."""
        low, high = map(float, self.support)
        points_per_x = self._points_per_bandwidth / h
        room = n + int((high - low) * points_per_x) + _SPARE_POINTS + n // 1_000_000
        return Filling(low, high, points_per_x, np.empty(room), aligned_zeros(room, WIDTH))

    def solvers(self, nodes: Nodes, points: int) -> tuple[Sweep | None, Guard | None, Direct | None]:
        """The sweep, its guard against sparse windows, and the direct fit: each of them only if it is needed."""
        direct = Direct(powers(self.kernel), radius(self.kernel), self._ridge)
        if not self.sweeps:
            return None, None, direct
        sweep, guard = prepare_sweep(self._powers, self._ridge, nodes, points)
        # With r ≥ 3, every window has points well apart, and a kernel no steeper than Epanechnikov's weights them well.
        if self._points_per_bandwidth >= 1.5 and self._powers.size <= 3:
            return sweep, None, None
        return sweep, guard, direct


class InCell(NamedTuple):
    """An estimator in one cell, whose error is its error in a lane plus `scale` times that in the last lane."""

    estimator: int
    lane: int
    scale: float

    def errors(self, sums: np.ndarray) -> np.ndarray:
        """The cell's Σe, from its estimator's sums[sum, lane, …]."""
        errors, _, _ = sums
        return np.asarray(errors[self.lane] + self.scale * errors[-1])

    def squares(self, sums: np.ndarray) -> np.ndarray:
        """Its Σe²."""
        _, squares, products = sums
        return np.asarray(squares[self.lane] + self.scale * (2 * products[self.lane] + self.scale * squares[-1]))


class Sums(NamedTuple):
    """The three sums are of the errors, their squares, and their products with the last lane's errors."""

    pointwise: np.ndarray  # [estimator, sum, lane, h, point]
    integrated: np.ndarray  # [estimator, sum, lane, group, region, h]
    grouped: np.ndarray  # [detailed cell, group, Σe or Σe², h, point]


def sum_errors(
    x: np.ndarray,
    y: np.ndarray,
    groups: np.ndarray,
    fit: LocalLinear,
    stencils: Sequence[Stencil],
    bandwidths: Sequence[float],
    grid: np.ndarray,
    truth: np.ndarray,
    weights: np.ndarray,
    detailed: Sequence[InCell] = (),
    group_count: int = 40,
) -> Sums:
    """Sum each stencil's errors over the replicates, at every bandwidth.

    The samples are x[replicate, row] and y[replicate, row, lane], and come in order of their `groups`. The errors are
    from truth[point, lane], and are integrated with weights[region, point]. The `detailed` cells also keep each
    group's pointwise sums.
    """
    x, y = _sorted(x, y)
    groups = np.ascontiguousarray(groups, dtype=np.intp)
    truth = np.ascontiguousarray(truth, dtype=float)
    weights = np.ascontiguousarray(weights, dtype=float)
    places = tuple(grid.tolist())
    pointwise = np.empty((len(stencils), SUMS, WIDTH, len(bandwidths), len(grid)))
    integrated = np.empty((len(stencils), SUMS, WIDTH, group_count, len(weights), len(bandwidths)))
    grouped = np.empty((len(detailed), group_count, 2, len(bandwidths), len(grid)))
    kept = sorted({cell.estimator for cell in detailed})

    for index, h in enumerate(map(float, bandwidths)):
        layout = lay_out(tuple(stencils), h, places, fit.support)
        filled = fit.filling(x.shape[1], h)
        sweep, guard, direct = fit.solvers(layout.nodes, filled.x.size)
        totals = empty_totals(layout, group_count, len(weights), kept)
        add_errors(x, y, groups, layout, filled, sweep, guard, direct, truth, weights, totals)

        by_point = totals.pointwise.take(layout.combinations.sources, axis=0)
        pointwise[..., index, :] = by_point.transpose(0, 2, 3, 1)
        integrated[..., index] = totals.integrated.transpose(2, 3, 4, 0, 1)
        by_group = totals.grouped.transpose(1, 3, 4, 0, 2)
        for cell, its_sums in zip(detailed, grouped, strict=True):
            lanes = by_group[kept.index(cell.estimator)]
            its_sums[:, 0, index] = cell.errors(lanes)
            its_sums[:, 1, index] = cell.squares(lanes)
    return Sums(pointwise, integrated, grouped)


def _sorted(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each sample in order of x. Tied rows get their mean y, which changes no fit and is what interpolation needs."""
    order = np.argsort(x, axis=1)
    order += x.shape[1] * np.arange(len(x))[:, None]
    x = np.asarray(x, dtype=float).take(order)
    y = np.asarray(y, dtype=float).reshape(-1, WIDTH).take(order, axis=0)

    has_ties = (x[:, 1:] == x[:, :-1]).any(axis=1)
    for replicate in np.flatnonzero(has_ties):
        _, starts, sizes = np.unique(x[replicate], return_index=True, return_counts=True)
        means = np.add.reduceat(y[replicate], starts) / sizes[:, None]
        y[replicate] = np.repeat(means, sizes, axis=0)
    return x, y
