"""The data of a fit: `read_rows` checks the user's columns, and `sort_rows` turns them into `SortedRows`.

Nothing here depends on the order of tied rows, or on whether a repeated row is counted or written out.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from simstudy.errors import InputError, warn
from simstudy.smoothing.data import FitData, frame_labels, read_data
from simstudy.smoothing.inputs import columns, single, vector

# Phases this close, as a share of the period, are one phase that rounding has split.
_SAME_PHASE = 1e-9
# With fewer distinct rows than this share, and little disagreement among tied ones, the repeats are taken for copies.
_MOSTLY_DISTINCT = 0.8
_CHANCE_TIES = 0.25  # the share of the values of x at which different rows may meet
_COMMON = 0.25  # rows also agree by chance on a y that this share of the values of x have
_DIVERSE = 10  # with fewer values of y, rows agree by chance
# At most this many values of x, each repeated at least this often, are not copies but a design without noise.
_LEVELS = 40
_REPLICATES = 5
_MIN_WEIGHT = 1e-30


@dataclass(frozen=True)
class SortedRows:
    """Rows sorted by x in [0, 1]. A row stands for `count` observations, of variance proportional to 1/precision."""

    x: np.ndarray
    y: np.ndarray
    precision: np.ndarray
    count: np.ndarray
    periodic: bool
    scatter: np.ndarray | float = 0.0  # in a pooled row, its observations' weighted sum of squares about y

    @cached_property
    def starts(self) -> np.ndarray:
        """The first row of each distinct x."""
        return _changes(self.x)

    @cached_property
    def ties(self) -> np.ndarray:
        """The number of rows at each distinct x."""
        return np.diff(self.starts, append=len(self.x))

    @cached_property
    def total(self) -> float:
        return float(self.count.sum())

    @property
    def tied_share(self) -> float:
        """The share of the observations that repeat a value of x. Pooled neighbours do not count as tied."""
        is_pooled = isinstance(self.scatter, np.ndarray)
        return 0.0 if is_pooled else 1 - len(self.starts) / self.total

    @property
    def agree(self) -> np.ndarray:
        """At each distinct x, whether its rows all have the same y."""
        return np.minimum.reduceat(self.y, self.starts) == np.maximum.reduceat(self.y, self.starts)

    @cached_property
    def stretches(self) -> np.ndarray:
        """The length of x that lies nearest to each row. Tied rows share theirs."""
        distinct = self.x[self.starts]
        edges = np.concatenate([distinct[:1], (distinct[1:] + distinct[:-1]) / 2, distinct[-1:]])
        return self.count * self.repeat(np.diff(edges) / np.add.reduceat(self.count, self.starts), self.starts)

    def cells(self, wanted: float) -> np.ndarray:
        """The first row of each of about `wanted` runs with equal counts. Tied rows stay together."""
        counts = self.count if len(self.starts) == len(self.x) else np.add.reduceat(self.count, self.starts)
        from_middle = np.cumsum(counts) - (counts + self.total) / 2
        odd = 2 * int(wanted / 2) + 1
        # The factor keeps a row from lying on the very edge of a cell, where rounding would place it.
        cell = np.rint(from_middle * (odd / self.total * (1 - 1e-9)))
        return self.starts[_changes(cell)]

    def pooled(self, wanted: int) -> "SortedRows":
        """Average runs of neighbours. A run holds at most about 1/wanted of the rows and 2/wanted of the range."""
        # The offset keeps equally spaced x off the edges, where rounding would place them.
        edges = (np.arange(wanted // 2) + np.sqrt(0.5)) / (wanted // 2)
        starts = np.union1d(self.cells(wanted), np.searchsorted(self.x, edges))
        starts = starts[starts < len(self.x)]
        weight = self.count * self.precision
        total = np.add.reduceat(weight, starts)
        count = np.add.reduceat(self.count, starts)
        x = np.add.reduceat(weight * self.x, starts) / total
        y = np.add.reduceat(weight * self.y, starts) / total
        scatter = np.add.reduceat(weight * (self.y - self.repeat(y, starts)) ** 2, starts)
        return SortedRows(np.maximum.accumulate(x), y, total / count, count, self.periodic, scatter)

    def quantiles(self, values: np.ndarray, starts: np.ndarray, probability: float) -> np.ndarray:
        """A quantile of `values` in each run of rows."""
        if len(starts) == len(values):
            return values
        order = np.lexsort((values, self.repeat(np.arange(len(starts)), starts)))
        counts = np.add.reduceat(self.count, starts)
        target = np.cumsum(counts) - (1 - probability) * counts
        cumulative = np.cumsum(self.count[order])
        below = np.searchsorted(cumulative, target - 1e-6 * counts)
        above = np.searchsorted(cumulative, target + 1e-6 * counts)
        return (values[order[below]] + values[order[above]]) / 2

    def repeat(self, values: np.ndarray, starts: np.ndarray) -> np.ndarray:
        """Each run's value, repeated for its rows."""
        return np.repeat(values, np.diff(starts, append=len(self.x)))


def _changes(values: np.ndarray) -> np.ndarray:
    """Where each run of equal values starts."""
    return np.flatnonzero(np.append(True, values[1:] != values[:-1]))


@dataclass(frozen=True)
class LinearScale:
    """A shift and a stretch: a user's value is origin + unit · the standard value."""

    origin: float
    unit: float

    def standard(self, values: np.ndarray) -> np.ndarray:
        return (values - self.origin) / self.unit

    def restored(self, values: np.ndarray) -> np.ndarray:
        return self.origin + self.unit * values


def read_rows(x: ArrayLike, y: ArrayLike, family: str, **weights: ArrayLike | None) -> tuple[FitData, np.ndarray]:
    """The rows that count, and their positions among those given. With an exposure, y becomes the rate.

    `weights` are `sample_weight`, `frequency` and `exposure`.
    """
    column = single(columns(x, "x"), "x")
    size = len(column)
    if size == 1:
        raise InputError("x has 1 sample; a curve needs at least 2 distinct values of x.")
    if y is None:
        raise InputError("Smoother requires y to be passed, but the target y is None; pass one value for each x.")
    response = vector(y, "y", size, least=-np.inf if family == "gaussian" else 0)
    exposure = _exposure(weights["exposure"], response, family)
    counted = np.ones(size, bool)
    for name, values in weights.items():
        if values is not None:
            counted &= vector(values, name, size, least=0) > 0
    frequency = weights["frequency"]
    if exposure is not None:
        if not exposure.any():
            raise InputError("exposure is zero for every row; give some rows a positive exposure.")
        response = response / np.where(exposure > 0, exposure, 1)
        if not exposure.all():
            frequency = (exposure > 0) * (1 if frequency is None else vector(frequency, "frequency", size))
    labels = frame_labels(x)
    data = read_data([column], response, weights["sample_weight"], frequency, None, labels=labels, exposure=exposure)
    return data, np.flatnonzero(counted)


def _exposure(given: ArrayLike | None, y: np.ndarray, family: str) -> np.ndarray | None:
    if family == "gaussian":
        if given is not None:
            raise InputError("exposure is for family='binomial' or 'poisson'; weight measurements with sample_weight.")
        return None
    exposure = np.ones(len(y)) if given is None else vector(given, "exposure", len(y), least=0)
    if family == "binomial" and (excess := np.count_nonzero(y > exposure)):
        raise InputError(
            f"y exceeds the number of trials in {excess} rows. Code two classes as 0 and 1, or pass each row's number "
            "of trials as `exposure`."
        )
    is_whole = np.allclose(y, np.rint(y), rtol=0, atol=1e-6)
    if family == "binomial" and not is_whole and y.max() <= 1 < exposure.max():
        raise InputError("y holds proportions, but with trials it must count the successes; multiply y by the trials.")
    if not is_whole and given is None:
        what = "trials" if family == "binomial" else "time at risk"
        warn(
            f"y is not whole, so the band is likely to be wrong. Give the counts as y, and each row's {what} as "
            "`exposure` (--exposure)."
        )
    if family == "poisson" and (unexposed := np.count_nonzero((y > 0) & (exposure == 0))):
        raise InputError(f"y has events in {unexposed} rows whose exposure is 0; correct or drop those rows.")
    return exposure


def is_binary(data: FitData, family: str) -> bool:
    """Whether each row only says if an event happened. Such rows cannot vary more than their family says."""
    assert data.exposure is not None
    if family == "binomial":
        return bool(data.exposure.max() <= 1)
    events = data.response * data.exposure
    return bool(np.all((events == 0) | np.isclose(events, 1)))


def typical_exposure(data: FitData) -> float:
    """The median exposure, where a row counts as often as its frequency says."""
    assert data.exposure is not None
    return float(np.quantile(data.exposure, 0.5, weights=data.frequency, method="inverted_cdf"))


def sort_rows(data: FitData, period: float | None) -> tuple[SortedRows, LinearScale, np.ndarray]:
    """The rows sorted on [0, 1], the scale that takes x there, and each sorted row's place in the data."""
    lowest, highest = data.extents[0]
    scale = LinearScale(lowest, period or highest - lowest)
    x = scale.standard(data.x)
    if period is not None:
        x, start = _phases(x)
        scale = LinearScale(lowest + start * period, period)
        if not x.any():
            raise InputError("Every x falls at the same point of the period; check that period is in the units of x.")
    order = np.argsort(x)

    def in_order(values: np.ndarray | None) -> np.ndarray:
        return np.ones(len(x)) if values is None else values[order]

    precision = np.maximum(in_order(data.weight), _MIN_WEIGHT) * in_order(data.exposure)
    return (
        SortedRows(x[order], data.response[order], precision, in_order(data.frequency), period is not None),
        scale,
        order,
    )


def _phases(cycles: np.ndarray) -> tuple[np.ndarray, float]:
    """Each row's phase, and where phase 0 is: after the widest gap, so that the data alone decide the knots."""
    if cycles.max() > 1e12:
        raise InputError("x spans more than 1e12 periods, so its phases are lost to rounding; check period's units.")
    tolerance = max(_SAME_PHASE, 1e-15 * cycles.max())
    phase = cycles % 1
    phase[phase > 1 - tolerance] = 0
    distinct, which = np.unique(phase, return_inverse=True)
    gap_before = np.diff(distinct, prepend=distinct[-1] - 1)
    snapped = np.maximum.accumulate(np.where(gap_before > tolerance, distinct, 0))
    start = snapped[np.argmax(gap_before > gap_before.max() - tolerance)]
    return (snapped[which] - start) % 1, float(start)


def standardise(rows: SortedRows) -> tuple[SortedRows, LinearScale]:
    """Centre y on its median, which outliers cannot move, and scale it to ±1. A constant y has the unit 0."""
    median = float(np.median(rows.y))
    centred = rows.y - median
    unit = float(np.abs(centred).max())
    return replace(rows, y=centred / (unit or 1.0)), LinearScale(median, unit)


def discount_copies(rows: SortedRows) -> SortedRows:
    """Count the copies of a row as one observation with their joint weight, since they say nothing of the noise."""
    distinct = len(rows.starts)
    if distinct > _MOSTLY_DISTINCT * rows.total or not np.ptp(rows.y):
        return rows
    counts = np.add.reduceat(rows.count, rows.starts)
    varying = np.count_nonzero(~rows.agree)
    if not varying and distinct <= _LEVELS and rows.total >= _REPLICATES * distinct:
        warn(
            f"y never varies at any of the {distinct} values of x, so the curve meets them all, with no band. "
            "If the rows are averages, pass each once, with its count as sample_weight."
        )
        return rows

    is_evidence = ~_agrees_on_commonest_y(rows)
    compared = np.count_nonzero(is_evidence)
    is_repeated = 0 < compared <= _MOSTLY_DISTINCT * counts[is_evidence].sum()
    if is_repeated and (not varying or (varying <= _CHANCE_TIES * compared and len(np.unique(rows.y)) >= _DIVERSE)):
        _, pair = np.unique(rows.x + 1j * rows.y, return_inverse=True)
        copies = np.bincount(pair, rows.count)
        if len(copies) <= min((1 + _CHANCE_TIES) * distinct, _MOSTLY_DISTINCT * rows.total):
            warn(
                f"Rows that share an x mostly share their y, so the {rows.total:.0f} rows look like copies of "
                f"{len(copies)}. Each distinct row counts as one observation, weighted by its copies."
            )
            precision = rows.precision * copies[pair] / copies.mean()
            return replace(rows, count=rows.count / copies[pair], precision=precision)

    factor = int(np.gcd.reduce(counts.astype(np.int64)))
    if factor > 1:
        values, which = np.unique(rows.y, return_inverse=True)
        factor = int(np.gcd.reduce(np.bincount(which, rows.count).astype(np.int64), initial=factor))
        if factor > 1 and len(values) >= _DIVERSE:
            warn(
                f"Every row seems to occur {factor} times over. If these are copies, the curve is too rough and its "
                "band too narrow; drop the duplicates."
            )
    return rows


def _agrees_on_commonest_y(rows: SortedRows) -> np.ndarray:
    """For each distinct x, whether all its rows have a y that is so common, such as 0, that they agree by chance."""
    first_y = rows.y[rows.starts]
    values, counts = np.unique(first_y[rows.agree], return_counts=True)
    if counts.max(initial=0) < max(_COMMON * len(first_y), 2):
        return np.zeros(len(first_y), bool)
    return rows.agree & (first_y == values[counts.argmax()])
