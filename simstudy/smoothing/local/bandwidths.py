"""Bandwidths: the result of a selector, the forms in which users give one, and the search that selectors share.

A selector may bin or thin a large sample to save time. The fit itself always uses every row.
"""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from simstudy.errors import InputError
from simstudy.smoothing.data import FitData
from simstudy.smoothing.inputs import Axis, Support, columns, single

# A number, one for each column of x, or a function of x. All are in the units of x as floats.
Bandwidth = float | np.ndarray | Callable[[np.ndarray], np.ndarray]

_MIN_SHARE_OF_RANGE = 1e-10


@dataclass(frozen=True)
class Choice:
    """A bandwidth, and the selector that gave it.

    Parameters
    ----------
    bandwidth : float, ndarray or callable
        A number, one for each column of x, or a function of x.
    selector : str or None
        The selector that was really used, after any fallback. None for a bandwidth that was given.

    Examples
    --------
    >>> Choice(0.2, "quartiles").scaled(0.5)
    Choice(bandwidth=0.1, selector='quartiles')
    """

    bandwidth: Bandwidth
    selector: str | None = None

    def scaled(self, factor: float) -> "Choice":
        """Return the same choice with its bandwidth multiplied by the factor."""
        h = self.bandwidth
        return replace(self, bandwidth=ScaledBandwidth(h, factor) if callable(h) else h * factor)


def bandwidth_at(bandwidth: Bandwidth, at: np.ndarray) -> np.ndarray:
    """Return the bandwidth at each point, in an array that is shaped like the points."""
    if callable(bandwidth):
        return bandwidth(at)
    return np.full(at.shape, bandwidth if at.ndim == 1 else np.reshape(bandwidth, (-1, 1)))


@dataclass(frozen=True)
class ScaledBandwidth:
    """A bandwidth function times a factor. It is a class, and not a closure, so that it can be pickled."""

    function: Callable[[np.ndarray], np.ndarray]
    factor: float

    def __call__(self, at: np.ndarray) -> np.ndarray:
        return self.factor * self.function(at)


def interpolated_bandwidth(grid: np.ndarray, h: np.ndarray, at: np.ndarray) -> np.ndarray:
    return np.asarray(np.interp(at, grid, h))


def given_choice(given: Any, data: FitData) -> Choice:
    """Check the bandwidth that the user gave: numbers, a function h(x), or a selector f(x, y), which is called here."""
    if not callable(given):
        return Choice(_checked_bandwidths(given, data))
    if _is_selector(given, data):
        rows = data.written_out()
        h = given(rows.x_as_given(), None if rows.y is None else rows.y.copy())
        return Choice(_checked_bandwidths(h, data), getattr(given, "__name__", type(given).__name__))
    if len(data.axes) > 1:
        raise InputError("A bandwidth that varies with x needs one column of x; give a number for each column.")
    return Choice(CheckedBandwidth(given, data.axes[0]))


def _is_selector(function: Callable[..., Any], data: FitData) -> bool:
    """Tell a selector f(x, y) from a bandwidth function h(x).

    A selector has a second argument that is required or is called y. A bandwidth function has no second argument, or
    has one with a default.
    """
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:
        return False
    positional = [each for each in parameters if each.kind in (each.POSITIONAL_ONLY, each.POSITIONAL_OR_KEYWORD)]
    if len(positional) < 2:
        return False
    second = positional[1]
    if second.default is second.empty or second.name.lower() == "y":
        return True
    if second.default is not None:
        return False
    # f(x, other=None) may be either, and is h(x) only if x alone gives a value for each x.
    try:
        return np.shape(function(data.x_as_given())) != data.x.shape
    except Exception:
        return True


def _checked_bandwidths(given: Any, data: FitData) -> float | np.ndarray:
    """Return the given bandwidth as a float or, if x has several columns, as an array with one value for each."""
    count = len(data.axes)
    values = [given] * count if isinstance(given, float) or np.ndim(given) != 1 else list(given)
    if len(values) != count:
        raise InputError(f"bandwidth has {len(values)} values but x has {count} column(s); give one each.")
    lengths = [axis.length("bandwidth", value) for axis, value in zip(data.axes, values, strict=True)]
    if any(h < _MIN_SHARE_OF_RANGE * (high - low) for h, (low, high) in zip(lengths, data.extents, strict=True)):
        raise InputError(f"bandwidth={given!r} is too small; the limit is {_MIN_SHARE_OF_RANGE:g} of x's range.")
    return float(lengths[0]) if count == 1 else np.array(lengths)


@dataclass(frozen=True)
class CheckedBandwidth:
    """Wraps the user's h(x) so that it takes floats, and checks its result at every call."""

    function: Callable[[Any], Any]
    axis: Axis

    def __call__(self, at: np.ndarray) -> np.ndarray:
        h = np.asarray(self.function(self.axis.decode(at)))
        if h.dtype.kind == "m":
            h = h / np.timedelta64(1, "s")
        if h.shape not in ((), at.shape) or h.dtype.kind not in "fiu" or not (np.isfinite(h) & (h > 0)).all():
            raise InputError("The bandwidth function must return one finite, positive number for each x.")
        return np.broadcast_to(h, at.shape).astype(float)


@dataclass(frozen=True)
class BandwidthInUserUnits:
    """Wraps a fitted h(x) so that it takes x in the user's units."""

    function: Callable[[np.ndarray], np.ndarray]
    axis: Axis
    support: Support

    def __call__(self, x: ArrayLike) -> np.ndarray:
        at = self.axis.encode(single(columns(x, "x"), "x"))
        return self.function(np.clip(at, *self.support))


def minimise_score(score: Callable[[float], float], low: float, high: float) -> float:
    """Return the bandwidth between `low` and `high` that has the least score.

    The search tries 12 bandwidths in equal ratios, and then halves the step around the best one three times. Among
    scores that differ only by rounding, the largest bandwidth wins.
    """
    grid = np.geomspace(high, low, 12)
    ratio = (high / low) ** (1 / 11)
    scores = {float(h): score(h) for h in grid}

    def best() -> float:
        least = min(scores.values())
        return max(h for h, value in scores.items() if value <= least + 1e-9 * abs(least))

    for _ in range(3):
        centre = best()
        ratio = ratio**0.5
        scores |= {h: score(h) for h in (centre / ratio, centre * ratio) if low < h < high}
    return best()


def in_bulk(x: np.ndarray, deciles: np.ndarray | None = None) -> np.ndarray:
    """Mark all x but the extreme outliers, which say nothing about the bandwidth that suits the rest."""
    low, high = np.quantile(x, [0.1, 0.9]) if deciles is None else deciles
    near = (x > low - 2 * (high - low)) & (x < high + 2 * (high - low))
    return near if near.sum() >= 10 else np.ones(x.size, bool)


def thin_rows(table: np.ndarray, most: int) -> np.ndarray:
    """Return the indices of at most `most` observations, which are the columns of the table.

    They are evenly spaced in sorted order, so the choice does not depend on the order in which they were given.
    """
    order = np.lexsort(table[::-1])
    return order[np.linspace(0, order.size - 1, min(most, order.size)).round().astype(int)]
