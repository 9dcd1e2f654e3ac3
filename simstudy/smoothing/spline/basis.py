"""Cubic B-splines over the interval [0, 1] or around a circle of length 1, and the placing of their knots.

The knots lie evenly along a blend of x and its ranks.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simstudy.smoothing.numerics.compiler import compiled
from simstudy.smoothing.spline.banded import BandedMatrix

# Rows that wrap around the circle stay this narrow if the coefficients are stored as 0, last, 1, last - 1, ...
_FOLDED_WIDTH = 7

# The ranks put knots where the data are, and this share of x itself keeps some in a sparse tail.
_SHARE_OF_X = 0.4
MAX_INTERVALS = 20_000
_USUAL_INTERVALS = 48
_MIN_INTERVALS = 4
# Knots closer than this, relative to their distance from the lowest x, would differ by little but rounding.
_RESOLUTION = 1e-11
_SMALLEST_STEP = 1e-30


@dataclass(frozen=True)
class SplineBasis:
    """The splines between `knots`, which rise from 0 to 1. Unless periodic, they go on as lines beyond the ends."""

    knots: np.ndarray
    periodic: bool

    @property
    def intervals(self) -> int:
        return len(self.knots) - 1

    @property
    def size(self) -> int:
        return self.intervals if self.periodic else self.intervals + 3

    @property
    def areas(self) -> np.ndarray:
        """The integral of each spline. They add up to 1."""
        return (self._padded_knots[4:] - self._padded_knots[:-4])[: self.size] / 4

    def at(self, x: np.ndarray, interval: np.ndarray | None = None) -> BandedMatrix:
        """The splines' values at each x. Points in the same `interval` between knots get the same columns."""
        if interval is None:
            interval = np.searchsorted(self.knots[1:-1], x, side="right")
        return self.rows(interval, _evaluate(self._padded_knots, interval, x))

    def rows(self, first: np.ndarray, values: np.ndarray) -> BandedMatrix:
        """Rows in the stored order of the coefficients, from their values on four consecutive splines."""
        if not self.periodic:
            return BandedMatrix(first, values)
        spline = (first[:, None] + np.arange(4)) % self.size
        column = np.minimum(2 * spline, 2 * (self.size - spline) - 1)
        start = column.min(axis=1)
        folded = np.zeros((len(first), _FOLDED_WIDTH))
        np.put_along_axis(folded, column - start[:, None], values, axis=1)
        return BandedMatrix(start, folded)

    def differences(self, highest: int) -> list[tuple[np.ndarray, np.ndarray]]:
        """For m = 1, 2, ...: the steps between the B-spline coefficients of derivative m - 1, and their lengths in x.

        Step i is a row of values on splines i to i + 3. The sum of step²/length is close to ∫(derivative m)².
        """
        knots = self._padded_knots
        derivative = np.zeros((self.intervals + 3, 4))
        derivative[:, 0] = 1
        found = []
        for order in range(1, highest + 1):
            steps = -derivative[:-1]
            steps[:, 1:] += derivative[1:, :-1]
            lengths = (knots[4 : 4 + len(steps)] - knots[order : order + len(steps)]) / (4 - order)
            derivative = steps / lengths[:, None]
            found.append((steps[: self.size], lengths[: self.size]))
        return found

    @cached_property
    def _padded_knots(self) -> np.ndarray:
        if self.periodic:
            return np.concatenate([self.knots[-4:-1] - 1, self.knots, self.knots[1:4] + 1])
        return np.concatenate([np.zeros(3), self.knots, np.ones(3)])


@compiled
def _evaluate(knots: np.ndarray, interval: np.ndarray, x: np.ndarray) -> np.ndarray:
    """De Boor's recurrence. Its last step is linear in x, and is the tangent if the others stay at an end."""
    values = np.empty((len(x), 4))
    for i in range(len(x)):
        left = interval[i] + 3
        inside = min(max(x[i], 0.0), 1.0)
        values[i, 0] = 1.0
        for degree in range(1, 4):
            point = inside + 3 * (x[i] - inside) if degree == 3 else inside
            carried = 0.0
            for k in range(degree):
                low = knots[left + k + 1 - degree]
                high = knots[left + k + 1]
                share = values[i, k] / (high - low)
                values[i, k] = carried + (high - point) * share
                carried = (point - low) * share
            values[i, degree] = carried
    return values


@dataclass(frozen=True)
class Knots:
    """The bases that suit one sample. `position` rises from 0 to 1 with the distinct values `x`."""

    x: np.ndarray
    position: np.ndarray
    periodic: bool
    max_intervals: int

    @classmethod
    def among(cls, distinct: np.ndarray, rows: float, periodic: bool) -> "Knots":
        """For sorted distinct x in [0, 1], which `rows` observations share."""
        x = np.concatenate([[0.0], distinct[1:] if periodic else distinct[1:-1], [1.0]])
        position = _SHARE_OF_X * x + (1 - _SHARE_OF_X) * np.linspace(0, 1, len(x))
        gaps = len(x) - 1
        # Two intervals in each gap let the curve meet every value, but some rows must be left to estimate the noise.
        most = min(2 * gaps, int(2 * rows / 3), MAX_INTERVALS)
        return cls(x, position, periodic, max(most, _MIN_INTERVALS))

    @property
    def default_intervals(self) -> int:
        return min(_USUAL_INTERVALS, self.max_intervals)

    def basis(self, intervals: int) -> SplineBasis:
        knots = np.interp(np.linspace(0, 1, min(intervals, self.max_intervals) + 1), self.position, self.x)
        apart = np.diff(knots) > _RESOLUTION * knots[1:] + _SMALLEST_STEP
        inner = knots[1:-1][apart[:-1] & apart[1:]]
        if len(inner) < _MIN_INTERVALS - 1:
            return SplineBasis(np.linspace(0, 1, _MIN_INTERVALS + 1), self.periodic)
        return SplineBasis(np.concatenate([[0.0], inner, [1.0]]), self.periodic)

    def position_of(self, x: np.ndarray) -> np.ndarray:
        return np.interp(x, self.x, self.position)
