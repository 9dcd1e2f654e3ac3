"""A sample with one column of x, and its rows pooled by x. The sample is sorted only when that is needed."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from simstudy.smoothing.numerics.compiler import compiled

# With this many uniform rows to each stretch of a given width, a gap that wide has probability e⁻⁴⁰.
_ROWS_PER_WIDTH = 40


@dataclass(frozen=True)
class Pooled:
    """Rows pooled by their x, in increasing order, so that nothing downstream depends on row order."""

    x: np.ndarray
    y: np.ndarray  # weighted mean
    weight: np.ndarray  # total
    count: np.ndarray
    scatter: np.ndarray  # weighted sum of squares about the mean

    def __getitem__(self, index: slice | np.ndarray) -> "Pooled":
        return Pooled(self.x[index], self.y[index], self.weight[index], self.count[index], self.scatter[index])

    @property
    def totals(self) -> np.ndarray:
        """Σw and Σwy at each x: all that a least-squares fit needs."""
        return np.array([self.weight, self.weight * self.y])

    def merged(self, labels: np.ndarray) -> "Pooled":
        """Each run of equal labels as one point, at its mean x."""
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
        """The rows ranked in (first, last]. A tie across either limit is shared out, so row order cannot matter."""
        after = np.cumsum(self.count)
        before = after - self.count
        share = (np.minimum(after, last) - np.maximum(before, first)) / self.count
        shared = replace(self, weight=self.weight * share, count=self.count * share, scatter=self.scatter * share)
        return shared[share > 1e-9]

    def quantile(self, probability: np.ndarray | list[float]) -> np.ndarray:
        middle_rank = np.cumsum(self.count) - self.count / 2
        return np.interp(probability, middle_rank / self.count.sum(), self.x)

    def residual_squares(self, fit: np.ndarray) -> np.ndarray:
        """Σw(y − fit)² over the rows at each x."""
        return self.scatter + self.weight * (self.y - fit) ** 2

    @property
    def is_copied(self) -> np.ndarray:
        """Whether an x has several rows that all agree in y."""
        return (self.count > 1) & (self.scatter == 0)

    def without_copies(self) -> "Pooled":
        """Rows that agree in both x and y as one row."""
        copies = np.where(self.is_copied, self.count, 1)
        return replace(self, weight=self.weight / copies, count=self.count / copies)

    def binned(self, bins: int) -> "Pooled":
        """At most 2·bins points, none wide and none heavy. For bandwidth selectors; a fit never bins."""
        return self if self.x.size <= 2 * bins else self.merged(bin_labels(self.x, bins))


def bin_labels(x: np.ndarray, bins: int) -> np.ndarray:
    """Labels of sorted x that change at the edges of equally wide bins, and at those of equally full ones."""
    # The offset keeps regular x off the bins' edges, where rounding would decide.
    by_width = np.floor((x - x[0]) / (x[-1] - x[0]) * (bins - 1) + 1 / np.pi)
    by_rank = np.arange(x.size) * bins // x.size
    return by_width + by_rank


@dataclass(frozen=True)
class Sample:
    """Rows in the order given, with y read as y − centre.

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
        return Pooled(x, y, weight, count, scatter=np.zeros(x.size)).merged(x)

    @cached_property
    def squared_weights(self) -> np.ndarray:
        """Σw² over the observations at each distinct x."""
        if self.weight is None:
            return self.pooled.weight
        frequency = 1.0 if self.frequency is None else self.frequency
        return replace(self, weight=self.weight**2 / frequency).pooled.weight

    def dense_part(self, width: float, span: tuple[float, float]) -> np.ndarray | None:
        """The span's ends and a small part of x, in order, if that leaves no gap wider than `width`."""
        step = int(self.x.size * min(width / (span[1] - span[0]), 0.1) / _ROWS_PER_WIDTH)
        if step < 8:
            return None
        part = np.sort(np.append(self.x[::step], span))
        return part if np.diff(part).max() < width else None

    def outline(self, width: float, support: tuple[float, float]) -> Pooled:
        """Points that include the outermost and both sides of every gap wider than `width`, and no other such gap."""
        buckets = (support[1] - support[0]) / width + 1
        if 50 * buckets > self.x.size or "pooled" in vars(self):
            return self.pooled
        extremes = _bucket_extremes(self.x, support[0], 1 / width, int(buckets) + 1)
        return self[np.flatnonzero(extremes)].pooled


@compiled
def _bucket_extremes(x: np.ndarray, start: float, per_unit: float, buckets: int) -> np.ndarray:
    """Marks the rows that were the least or greatest so far in their bucket: the extremes, and a few more."""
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


_PART = 2**16


def sorted_by_first(x: np.ndarray, *others: np.ndarray) -> list[np.ndarray]:
    """Copies of x and the other arrays, in increasing order of x.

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
    arrays = [_dealt(values, parts, starts.copy()) for values in (x, *others)]
    for start, stop in pairwise(starts):
        order = np.argsort(arrays[0][start:stop])
        for values in arrays:
            values[start:stop] = values[start:stop][order]
    return arrays


@compiled
def _dealt(values: np.ndarray, parts: np.ndarray, free: np.ndarray) -> np.ndarray:
    dealt = np.empty(values.size)
    for i in range(values.size):
        dealt[free[parts[i]]] = values[i]
        free[parts[i]] += 1
    return dealt
