"""A sample with one column of x, and its rows pooled by x. The sample is sorted only when that is needed."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from simstudy.smoothing.numerics.compiler import compiled

# With this many uniform rows to each stretch of a given width, a gap that wide has probability e⁻⁴⁰.
_ROWS_PER_WIDTH = 40

_PART = 2**16


@dataclass(frozen=True)
class Pooled:
    """A sample in which the rows with equal x are pooled into one point.

    The points are in increasing order of x, so no result that is computed from them depends on the order of the rows.
    """

    x: np.ndarray
    y: np.ndarray  # weighted mean
    weight: np.ndarray  # total
    count: np.ndarray
    scatter: np.ndarray  # weighted sum of squares about the mean

    def __getitem__(self, index: slice | np.ndarray) -> "Pooled":
        return Pooled(self.x[index], self.y[index], self.weight[index], self.count[index], self.scatter[index])

    @property
    def totals(self) -> np.ndarray:
        """Σw and Σwy at each x, which is all that a least-squares fit needs."""
        return np.array([self.weight, self.weight * self.y])

    def merged(self, labels: np.ndarray) -> "Pooled":
        """Merge each run of points with equal labels into one point, at their mean x."""
        changes = np.diff(labels, prepend=np.nan) != 0
        if changes.all():
            return self
        starts = np.flatnonzero(changes)
        run = np.cumsum(changes) - 1
        weight = np.add.reduceat(self.weight, starts)

        def mean(values: np.ndarray) -> np.ndarray:
            first = values[starts]
            return first + np.add.reduceat(self.weight * (values - first[run]), starts) / weight

        y = mean(self.y)
        scatter = np.add.reduceat(self.residual_squares(y[run]), starts)
        return Pooled(mean(self.x), y, weight, np.add.reduceat(self.count, starts), scatter)

    def between_ranks(self, first: float, last: float) -> "Pooled":
        """Return the rows whose rank is in (first, last].

        If a limit falls among rows with equal x, a share of each is kept, so that their order does not matter.
        """
        after = np.cumsum(self.count)
        before = after - self.count
        share = (np.minimum(after, last) - np.maximum(before, first)) / self.count
        shared = replace(self, weight=self.weight * share, count=self.count * share, scatter=self.scatter * share)
        return shared[share > 1e-9]

    def quantile(self, probability: np.ndarray | list[float]) -> np.ndarray:
        middle_rank = np.cumsum(self.count) - self.count / 2
        return np.interp(probability, middle_rank / self.count.sum(), self.x)

    def residual_squares(self, fit: np.ndarray) -> np.ndarray:
        """Return Σw(y − fit)² over the rows at each x."""
        return self.scatter + self.weight * (self.y - fit) ** 2

    @property
    def is_copied(self) -> np.ndarray:
        """For each x, whether it has several rows that all have the same y."""
        return (self.count > 1) & (self.scatter == 0)

    def without_copies(self) -> "Pooled":
        """Count rows that agree in both x and y as a single row."""
        copies = np.where(self.is_copied, self.count, 1)
        return replace(self, weight=self.weight / copies, count=self.count / copies)

    def binned(self, bins: int) -> "Pooled":
        """Merge the points into at most 2·bins, none of which is wide or heavy. Only bandwidth selectors use this."""
        return self if self.x.size <= 2 * bins else self.merged(bin_labels(self.x, bins))


def bin_labels(x: np.ndarray, bins: int) -> np.ndarray:
    """Label sorted x so that the label changes at the edges of equally wide bins, and of equally full bins."""
    # The offset keeps regular x off the bins' edges, where rounding would decide.
    by_width = np.floor((x - x[0]) / (x[-1] - x[0]) * (bins - 1) + 1 / np.pi)
    by_rank = np.arange(x.size) * bins // x.size
    return by_width + by_rank


@dataclass(frozen=True)
class Sample:
    """The rows of a sample in the order given. Fits use y − centre in place of y.

    A row stands for `frequency` observations, whose weights add up to `weight`. None means 1 for every row.
    """

    x: np.ndarray
    y: np.ndarray
    weight: np.ndarray | None = None
    frequency: np.ndarray | None = None
    centre: float = 0.0

    def __getitem__(self, rows: np.ndarray) -> "Sample":
        weight = None if self.weight is None else self.weight[rows]
        frequency = None if self.frequency is None else self.frequency[rows]
        return Sample(self.x[rows], self.y[rows], weight, frequency, self.centre)

    @cached_property
    def pooled(self) -> Pooled:
        given = [values for values in (self.weight, self.frequency) if values is not None]
        x, y, *ordered = sorted_by_first(self.x, self.y, *given)
        ones = np.ones(x.size)
        weight = ones if self.weight is None else ordered[0]
        count = ones if self.frequency is None else ordered[-1]
        y -= self.centre
        rows = Pooled(x, y, weight, count, scatter=np.zeros(x.size))
        return rows if (x[1:] > x[:-1]).all() else rows.merged(x)

    @cached_property
    def squared_weights(self) -> np.ndarray:
        """Σw² over the observations at each distinct x."""
        if self.weight is None:
            return self.pooled.weight
        frequency = 1.0 if self.frequency is None else self.frequency
        return replace(self, weight=self.weight**2 / frequency).pooled.weight

    def dense_part(self, width: float, span: tuple[float, float]) -> np.ndarray | None:
        """Return the ends of the span and a few of the x, sorted, if these leave no gap wider than `width`."""
        step = int(self.x.size * min(width / (span[1] - span[0]), 0.1) / _ROWS_PER_WIDTH)
        if step < 8:
            return None
        part = np.sort(np.append(self.x[::step], span))
        return part if np.diff(part).max() < width else None

    def outline(self, width: float, support: tuple[float, float]) -> Pooled:
        """Return a subset of the points that has the same ends, and the same gaps wider than `width`, as the sample."""
        buckets = (support[1] - support[0]) / width + 1
        if 50 * buckets > self.x.size or "pooled" in vars(self):
            return self.pooled
        extremes = _bucket_extremes(self.x, support[0], 1 / width, int(buckets) + 1)
        return self[np.flatnonzero(extremes)].pooled


@compiled
def _bucket_extremes(x: np.ndarray, start: float, per_unit: float, buckets: int) -> np.ndarray:
    """Mark each row that is the least or greatest so far in its bucket. This marks the extremes and a few more."""
    least = np.full(buckets, np.inf)
    most = np.full(buckets, -np.inf)
    marked = np.zeros(x.size, np.bool_)
    for i in range(x.size):
        bucket = np.uint32((x[i] - start) * per_unit)
        if x[i] <= least[bucket] or x[i] >= most[bucket]:
            marked[i] = True
            least[bucket] = min(least[bucket], x[i])
            most[bucket] = max(most[bucket], x[i])
    return marked


def sorted_by_first(x: np.ndarray, *others: np.ndarray) -> list[np.ndarray]:
    """Return copies of x and the other arrays in increasing order of x, sorting a cache-sized part at a time.

    >>> x = np.random.default_rng(0).normal(size=200_000)
    >>> ordered, doubled = sorted_by_first(x, 2 * x)
    >>> np.array_equal(ordered, np.sort(x)), np.array_equal(doubled, 2 * ordered)
    (True, True)
    """
    if x.size < 2 * _PART or not (span := np.ptp(x)) > 1e-300:
        order = np.argsort(x)
        return [values[order] for values in (x, *others)]
    parts = ((x - x.min()) * (min(x.size // _PART, 255) / span)).astype(np.uint8)
    starts = np.append(0, np.cumsum(np.bincount(parts)))
    arrays = [_distribute(values, parts, starts.copy()) for values in (x, *others)]
    for start, stop in pairwise(starts):
        order = np.argsort(arrays[0][start:stop])
        for values in arrays:
            values[start:stop] = values[start:stop][order]
    return arrays


@compiled
def _distribute(values: np.ndarray, parts: np.ndarray, free: np.ndarray) -> np.ndarray:
    """Copy each value to the next free place of its part, as in a counting sort."""
    distributed = np.empty(values.size)
    for i in range(values.size):
        distributed[free[parts[i]]] = values[i]
        free[parts[i]] += 1
    return distributed
