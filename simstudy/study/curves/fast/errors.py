"""The inner loop of a study, which fits every sample at every bandwidth and adds up the errors.

The four lanes of y hold three regression functions and the noise. An estimator is linear in y, so its error in any
cell is the error in one lane plus a multiple of the error in the last lane. Three sums therefore serve every noise
level: those of the errors, of their squares, and of their products with the errors in the last lane.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from simstudy.smoothing.inputs import Support
from simstudy.smoothing.local.sparse import HallTurlach, Ridge, points_per_bandwidth, ridge_constant
from simstudy.smoothing.local.stencils import Stencil
from simstudy.smoothing.numerics.compiler import compiled, compiled_part
from simstudy.smoothing.numerics.kernels import Kernel, is_normal, is_polynomial, powers, radius
from simstudy.smoothing.numerics.lanes import WIDTH, aligned_zeros, broadcast, item, lane, load, registers, store
from simstudy.study.curves.fast.direct import DirectFit, FilledSample, fill_gaps, fit_missing
from simstudy.study.curves.fast.layout import (
    FIRST,
    MEAN,
    MEMBERS,
    SECOND,
    Combinations,
    NodeLayout,
    Nodes,
    lay_out_nodes,
)
from simstudy.study.curves.fast.normal import NormalSeries, fit_by_series, prepare_normal_series
from simstudy.study.curves.fast.sliding import (
    MAX_KERNEL_DEGREE,
    SlidingWindow,
    SparseWindowCheck,
    fit_by_sliding,
    prepare_sliding_window,
)

SUMS = 3
_ERRORS, _SQUARES, _PRODUCTS = range(SUMS)  # the products are with the last lane's errors
_BATCH_SIZE = 5  # samples whose errors are added up in registers before the sums in memory are touched
_SPARE_POINTS = 8  # the support's ends, the closing +∞, and the slack in the rounding of each gap's count


@dataclass(frozen=True)
class LocalLinearFit:
    """The base fit (2.1) without its bandwidth. Estimators that have the same base fit share its nodes."""

    kernel: Kernel
    remedy: HallTurlach | Ridge
    support: Support

    @property
    def can_slide(self) -> bool:
        """True if the kernel allows fits from running moments, whose cost does not grow with the window."""
        return is_polynomial(self.kernel) and self._powers.size - 1 <= MAX_KERNEL_DEGREE

    @cached_property
    def _powers(self) -> np.ndarray:
        return np.trim_zeros(powers(self.kernel), "b")

    @property
    def _points_per_bandwidth(self) -> float:
        return points_per_bandwidth(self.remedy, self.kernel, 1) if isinstance(self.remedy, HallTurlach) else 0.0

    @cached_property
    def _ridge(self) -> float:
        return float(ridge_constant(self.remedy, self.kernel)) if isinstance(self.remedy, Ridge) else 0.0

    def empty_sample(self, n: int, h: float) -> FilledSample:
        """Allocate room for a sample of size n and for the points that are added to it at this bandwidth."""
        low, high = map(float, self.support)
        points_per_x = self._points_per_bandwidth / h
        room = n + int((high - low) * points_per_x) + _SPARE_POINTS + n // 1_000_000
        return FilledSample(low, high, points_per_x, np.empty(room), aligned_zeros(room, WIDTH))

    def solvers(
        self, nodes: Nodes, points: int
    ) -> tuple[SlidingWindow | None, SparseWindowCheck | None, NormalSeries | None, DirectFit | None]:
        """Return the sliding window with its check, the series and the direct fit. Each is None if not needed."""
        direct = DirectFit(powers(self.kernel), radius(self.kernel), self._ridge)
        if not self.can_slide:
            return None, None, prepare_normal_series(self._ridge, nodes) if is_normal(self.kernel) else None, direct
        sliding, sparse_check = prepare_sliding_window(self._powers, self._ridge, nodes, points)
        # With r ≥ 3, every window has points well apart, and a kernel no steeper than Epanechnikov's weights them well.
        if self._points_per_bandwidth >= 1.5 and self._powers.size <= 3:
            return sliding, None, None, None
        return sliding, sparse_check, None, direct


class EstimatorInCell(NamedTuple):
    """An estimator in one cell. Its error is the error in `lane` plus `scale` times the error in the last lane."""

    estimator: int
    lane: int
    scale: float

    def errors(self, sums: np.ndarray) -> np.ndarray:
        """Return the cell's Σe, given the estimator's sums[sum, lane, …]."""
        errors, _, _ = sums
        return np.asarray(errors[self.lane] + self.scale * errors[-1])

    def squares(self, sums: np.ndarray) -> np.ndarray:
        """Return the cell's Σe², given the estimator's sums[sum, lane, …]."""
        _, squares, products = sums
        return np.asarray(squares[self.lane] + self.scale * (2 * products[self.lane] + self.scale * squares[-1]))


class ErrorSums(NamedTuple):
    """The sums of the errors, of their squares, and of their products with the errors in the last lane."""

    pointwise: np.ndarray  # [estimator, sum, lane, h, point]
    integrated: np.ndarray  # [estimator, sum, lane, group, region, h]
    grouped: np.ndarray  # [detailed cell, group, Σe or Σe², h, point]


class EachFit(NamedTuple):
    """A request for the errors of every single fit, as a loss needs them."""

    estimators: Sequence[EstimatorInCell]
    use: Callable[[int, np.ndarray], None]  # takes the bandwidth's index, and errors[estimator, replicate, point]


class KeptErrors(NamedTuple):
    """The errors of every fit at one bandwidth, and working memory."""

    sources: np.ndarray  # [estimator in a cell, point]
    lanes: np.ndarray
    scales: np.ndarray
    errors: np.ndarray  # [estimator in a cell, replicate, point]
    of_sample: np.ndarray  # [source, lane]


def _room_for_errors(estimators: Sequence[EstimatorInCell], replicates: int, layout: NodeLayout) -> KeptErrors:
    numbers, lanes, scales = map(np.array, zip(*estimators, strict=True))
    sources = layout.combinations.sources[numbers]
    errors = np.empty((len(estimators), replicates, sources.shape[1]))
    return KeptErrors(
        sources, lanes, scales.astype(float), errors, aligned_zeros(MEMBERS * layout.combinations.points.size, WIDTH)
    )


def sum_errors(
    x: np.ndarray,
    y: np.ndarray,
    groups: np.ndarray,
    fit: LocalLinearFit,
    stencils: Sequence[Stencil],
    bandwidths: Sequence[float],
    grid: np.ndarray,
    truth: np.ndarray,
    weights: np.ndarray,
    detailed: Sequence[EstimatorInCell] = (),
    group_count: int = 40,
    each_fit: EachFit | None = None,
) -> ErrorSums:
    """Sum each stencil's errors over the replicates, at every bandwidth.

    The samples are x[replicate, row] and y[replicate, row, lane], and come in order of their `groups`. The errors are
    from truth[point, lane], and are integrated with weights[region, point]. The `detailed` cells also keep each
    group's pointwise sums.
    """
    x, y = _sort_samples(x, y)
    groups = np.ascontiguousarray(groups, dtype=np.intp)
    truth = np.ascontiguousarray(truth, dtype=float)
    weights = np.ascontiguousarray(weights, dtype=float)
    places = tuple(grid.tolist())
    pointwise = np.empty((len(stencils), SUMS, WIDTH, len(bandwidths), len(grid)))
    integrated = np.empty((len(stencils), SUMS, WIDTH, group_count, len(weights), len(bandwidths)))
    grouped = np.empty((len(detailed), group_count, 2, len(bandwidths), len(grid)))
    kept = sorted({cell.estimator for cell in detailed})

    for index, h in enumerate(map(float, bandwidths)):
        layout = lay_out_nodes(tuple(stencils), h, places, fit.support)
        filled = fit.empty_sample(x.shape[1], h)
        solvers = fit.solvers(layout.nodes, filled.x.size)
        totals = _zero_sums(layout, group_count, len(weights), kept)
        kept_errors = each_fit and _room_for_errors(each_fit.estimators, len(x), layout)
        _add_errors(x, y, groups, layout, filled, *solvers, truth, weights, totals, kept_errors)
        if each_fit and kept_errors:
            each_fit.use(index, kept_errors.errors)

        by_point = totals.pointwise.take(layout.combinations.sources, axis=0)
        pointwise[..., index, :] = by_point.transpose(0, 2, 3, 1)
        integrated[..., index] = totals.integrated.transpose(2, 3, 4, 0, 1)
        by_group = totals.grouped.transpose(1, 3, 4, 0, 2)
        for cell, cell_sums in zip(detailed, grouped, strict=True):
            lanes = by_group[kept.index(cell.estimator)]
            cell_sums[:, 0, index] = cell.errors(lanes)
            cell_sums[:, 1, index] = cell.squares(lanes)
    return ErrorSums(pointwise, integrated, grouped)


def _sort_samples(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Sort each sample by x.

    Rows with equal x are given their mean y. That changes no fit, and interpolation needs one y for each x.
    """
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


class RunningSums(NamedTuple):
    """The sums at one bandwidth, and working memory. A source is an index from `Combinations.sources`."""

    pointwise: np.ndarray  # [source, sum, lane]
    integrated: np.ndarray  # [group, region, estimator, sum, lane]
    grouped: np.ndarray  # [group, detailed estimator, point, sum, lane]
    detailed_sources: np.ndarray  # [detailed estimator, point]
    this_group: np.ndarray  # [source, sum, lane]
    fits: np.ndarray  # [sample of the batch, node, lane]


def _zero_sums(layout: NodeLayout, groups: int, regions: int, detailed: list[int]) -> RunningSums:
    sources = layout.combinations.sources
    source_count = MEMBERS * layout.combinations.points.size
    return RunningSums(
        pointwise=aligned_zeros(source_count, SUMS, WIDTH),
        integrated=aligned_zeros(groups, regions, len(sources), SUMS, WIDTH),
        grouped=aligned_zeros(groups, *sources[detailed].shape, SUMS, WIDTH),
        detailed_sources=sources[detailed],
        this_group=aligned_zeros(source_count, SUMS, WIDTH),
        fits=aligned_zeros(_BATCH_SIZE, layout.nodes.at.size, WIDTH),
    )


@compiled
def _add_errors(
    x: np.ndarray,
    y: np.ndarray,
    groups: np.ndarray,
    layout: NodeLayout,
    filled: FilledSample,
    sliding: SlidingWindow | None,
    sparse_check: SparseWindowCheck | None,
    series: NormalSeries | None,
    direct: DirectFit | None,
    truth: np.ndarray,
    weights: np.ndarray,
    totals: RunningSums,
    kept: KeptErrors | None,
) -> None:
    """Add the errors of the sorted samples x[replicate], y[replicate], which come in order of their groups.

    The sliding window or the series fits the nodes, and any that it leaves as NaN are fitted directly. If an argument
    is None, numba does not compile the branch that would use it.
    """
    waiting = 0
    for replicate in range(groups.size):
        fits = totals.fits[waiting]
        size = fill_gaps(x[replicate], y[replicate], filled)
        if sliding is None:
            fits.fill(np.nan)
        else:
            fit_by_sliding(filled.x, filled.y, size, layout.nodes, sliding, sparse_check, fits)
        if series is not None:
            fit_by_series(filled.x, filled.y, layout.nodes, series, fits)
        if direct is not None:
            fit_missing(x[replicate], y[replicate], filled, layout.nodes, direct, fits)
        if kept is not None:
            _keep_errors(fits, replicate, layout.combinations, truth, kept)
        waiting += 1

        group = groups[replicate]
        ends_group = replicate + 1 == groups.size or groups[replicate + 1] != group
        if waiting == _BATCH_SIZE or ends_group:
            _add_batch(totals.fits, waiting, layout.combinations, truth, totals.this_group)
            waiting = 0
        if ends_group:
            _integrate(totals.this_group, layout.combinations.sources, weights, totals.integrated[group])
            _add_to_group(totals.this_group, totals.detailed_sources, totals.grouped[group])
            _flush(totals.this_group, totals.pointwise)


@compiled_part
def _add_batch(fits: np.ndarray, samples: int, combinations: Combinations, truth: np.ndarray, sums: np.ndarray) -> None:
    """Apply each pair of stencils to the first `samples` fits, and add the errors of both and of their mean."""
    most_terms = combinations.rows.shape[1]
    sample_size = fits.shape[1] * WIDTH
    for combination in range(combinations.points.size):
        pair = item(combinations.pairs, combination)
        minus_truth = 0.0 - load(truth, WIDTH * item(combinations.points, combination))
        firsts = registers(minus_truth)
        seconds = registers(minus_truth)
        for term in range(item(combinations.lengths, pair)):
            weights = 2 * (most_terms * pair + term)
            rows = 2 * (most_terms * combination + term)
            for sample in range(_BATCH_SIZE):
                start = sample_size * min(sample, samples - 1)  # a short batch repeats its last sample, unused
                first_fit = load(fits, start + item(combinations.rows, rows + FIRST))
                second_fit = load(fits, start + item(combinations.rows, rows + SECOND))
                firsts[sample] += item(combinations.weights, weights + FIRST) * first_fit
                seconds[sample] += item(combinations.weights, weights + SECOND) * second_fit

        batch = registers(broadcast(0.0))  # [member, sum], with twice the mean's errors until the end
        for sample in range(_BATCH_SIZE):
            if sample >= samples:
                break
            first = firsts[sample]
            second = seconds[sample]
            first_noise = broadcast(lane(first, WIDTH - 1))
            second_noise = broadcast(lane(second, WIDTH - 1))
            batch[SUMS * FIRST + _ERRORS] += first
            batch[SUMS * FIRST + _SQUARES] += first * first
            batch[SUMS * FIRST + _PRODUCTS] += first * first_noise
            batch[SUMS * SECOND + _ERRORS] += second
            batch[SUMS * SECOND + _SQUARES] += second * second
            batch[SUMS * SECOND + _PRODUCTS] += second * second_noise
            batch[SUMS * MEAN + _SQUARES] += (first + second) * (first + second)
            batch[SUMS * MEAN + _PRODUCTS] += (first + second) * (first_noise + second_noise)
        batch[SUMS * MEAN + _ERRORS] = 0.5 * (batch[SUMS * FIRST + _ERRORS] + batch[SUMS * SECOND + _ERRORS])
        batch[SUMS * MEAN + _SQUARES] *= 0.25
        batch[SUMS * MEAN + _PRODUCTS] *= 0.25

        for k in range(MEMBERS * SUMS):
            place = WIDTH * (MEMBERS * SUMS * combination + k)
            store(sums, place, load(sums, place) + batch[k])


@compiled_part
def _keep_errors(
    fits: np.ndarray, replicate: int, combinations: Combinations, truth: np.ndarray, kept: KeptErrors
) -> None:
    """Apply each pair of stencils to one sample's fits, and store the error of each estimator in each cell."""
    for combination in range(combinations.points.size):
        pair = combinations.pairs[combination]
        first = second = 0.0 - load(truth, WIDTH * item(combinations.points, combination))
        for term in range(combinations.lengths[pair]):
            first += combinations.weights[pair, term, FIRST] * load(fits, combinations.rows[combination, term, FIRST])
            second += combinations.weights[pair, term, SECOND] * load(
                fits, combinations.rows[combination, term, SECOND]
            )
        store(kept.of_sample, WIDTH * (MEMBERS * combination + FIRST), first)
        store(kept.of_sample, WIDTH * (MEMBERS * combination + SECOND), second)
        store(kept.of_sample, WIDTH * (MEMBERS * combination + MEAN), 0.5 * (first + second))
    for estimator in range(len(kept.sources)):
        for point in range(kept.sources.shape[1]):
            source = kept.sources[estimator, point]
            noise = kept.scales[estimator] * kept.of_sample[source, WIDTH - 1]
            kept.errors[estimator, replicate, point] = kept.of_sample[source, kept.lanes[estimator]] + noise


@compiled_part
def _integrate(sums: np.ndarray, sources: np.ndarray, weights: np.ndarray, integrated: np.ndarray) -> None:
    """Add each estimator's sums, with weights[region, point], to integrated[region, estimator, sum, lane]."""
    estimators, points = sources.shape
    for estimator in range(estimators):
        for region in range(len(weights)):
            integrals = registers(broadcast(0.0))
            for point in range(points):
                source = item(sources, points * estimator + point)
                for k in range(SUMS):
                    integrals[k] += item(weights, points * region + point) * load(sums, WIDTH * (SUMS * source + k))
            for k in range(SUMS):
                place = WIDTH * (SUMS * (estimators * region + estimator) + k)
                store(integrated, place, load(integrated, place) + integrals[k])


@compiled_part
def _add_to_group(sums: np.ndarray, sources: np.ndarray, kept: np.ndarray) -> None:
    """Add the sums of these sources to kept[estimator, point, sum, lane]."""
    for index in range(sources.size):
        for k in range(SUMS):
            place = WIDTH * (SUMS * index + k)
            store(kept, place, load(kept, place) + load(sums, WIDTH * (SUMS * item(sources, index) + k)))


@compiled_part
def _flush(sums: np.ndarray, total: np.ndarray) -> None:
    """Add the sums to the total, and clear them."""
    for place in range(0, sums.size, WIDTH):
        store(total, place, load(total, place) + load(sums, place))
        store(sums, place, broadcast(0.0))
