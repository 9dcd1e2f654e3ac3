"""The key `solve`: a search for the level of a factor at which a measure reaches a target.

The interval comes from two bisections. One looks for the last level at which the measure falls significantly short of
the target, and the other for the first level at which it is significantly past the target. This assumes only that the
measure rises or falls steadily. In particular, it holds whether or not the levels share their data.

Nothing here simulates or reads a file. The search is repeated from its start whenever more levels have been measured,
so its path depends only on their results.
"""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass
from itertools import combinations
from numbers import Integral
from typing import NamedTuple

import numpy as np

from simstudy.errors import InputError, number, unknown
from simstudy.study.config.values import Json, mapping, parse_number
from simstudy.study.estimands.outcomes import MEAN_PREFIX
from simstudy.study.measures import describe

_EXAMPLE = "{factor: n, range: [10, 500], power: 0.8}"
_RESOLUTION = 1 / 8  # each end of the interval is located to within this share of the interval's length
_MAX_HALVINGS = 20  # of a continuous range; only a measure with almost no Monte Carlo error needs so many
_CLEAR_REVERSAL = 4  # standard errors, by which a measure must turn back before the user is told


@dataclass(frozen=True)
class Target:
    """What `solve` asks for. The factor takes whole numbers if `low` and `high` are integers."""

    factor: str
    low: float
    high: float
    measure: str
    value: float

    @classmethod
    def from_config(cls, given: object) -> "Target":
        entries = {name: entry for name, entry in mapping("solve", given).items() if entry is not None}
        factor, ends = entries.pop("factor", None), entries.pop("range", None)
        if not isinstance(factor, str) or ends is None or len(entries) != 1:
            raise InputError(
                f"solve needs a factor, a range, and one measure with its target, as in {_EXAMPLE}; got {given!r}."
            )
        [(measure, value)] = entries.items()
        return cls(factor, *_read_range(ends), measure, number(f"solve.{measure}", parse_number(value)))

    def to_config(self) -> dict[str, Json]:
        return {"factor": self.factor, "range": [self.low, self.high], self.measure: self.value}

    def check_measure(self, names: Collection[str]) -> None:
        """Refuse a measure that is not among these, or a value that the measure cannot take."""
        if self.measure not in names and not self.measure.startswith(MEAN_PREFIX):
            raise InputError(f"solve: {unknown('measure', self.measure, names)}")
        if describe(self.measure).is_rate and not 0 < self.value < 1:
            raise InputError(f"solve.{self.measure} must be between 0 and 1, such as 0.8; got {self.value:g}.")

    @property
    def is_whole(self) -> bool:
        return isinstance(self.low, int)

    def scale(self, level: float) -> float:
        """Return the level on the scale of the search, which is logarithmic if the range is positive."""
        return math.log(level) if self.low > 0 else level

    def unscale(self, position: float) -> float:
        return math.exp(position) if self.low > 0 else position

    def midpoint(self, left: float, right: float) -> float | None:
        """Return a level about halfway between these two, with few digits, or None if there is no such level."""
        middle = self.unscale((self.scale(left) + self.scale(right)) / 2)
        if self.is_whole:
            middle = max(round(middle), left + 1)
        elif left < middle < right:
            middle = round(middle, 1 - math.floor(math.log10(middle - left)))
        return middle if left < middle < right else None


class Point(NamedTuple):
    """The measure at one level of the factor, with its standard error and its 95% Monte Carlo interval."""

    level: float
    value: float
    se: float
    lower: float
    upper: float


class Solution(NamedTuple):
    """The result of a search. An end of the interval is infinite if the range does not contain it."""

    level: float = math.nan
    lower: float = math.nan
    upper: float = math.nan
    message: str = ""
    needed: tuple[float, ...] = ()  # the levels that must be simulated before the search can go on


def search(target: Target, measured: Callable[[float], Point | None]) -> Solution:
    """Go as far as the results allow. `measured` gives None for a level that has not been simulated."""
    try:
        return _Search(target, measured).solve()
    except _CannotGoOn as stop:
        return stop.solution


class _CannotGoOn(Exception):
    def __init__(self, solution: Solution) -> None:
        self.solution = solution


@dataclass
class _Bisection:
    """Closes in on the level at which `is_beyond` becomes true."""

    left: float
    right: float
    is_beyond: Callable[[Point], bool]

    def narrow(self, point: Point) -> None:
        if self.is_beyond(point):
            self.right = point.level
        else:
            self.left = point.level


class _Search:
    def __init__(self, target: Target, measured: Callable[[float], Point | None]) -> None:
        self._target = target
        self._measured = measured
        self._points: dict[float, Point] = {}
        self._rises = True

    def solve(self) -> Solution:
        target = self._target
        first, last = self._measure([target.low, target.high])
        sides = [self._side(first), self._side(last)]
        if sides == [0, 0]:
            problem = f"{target.measure} cannot be told from {target.value:g} at either end of the range"
            return Solution(message=f"{problem}: {self._at_ends()}. Widen the range, or raise `replicates`.")
        if sides[0] == sides[1]:
            return Solution(message=self._not_reached())
        self._rises = sides[0] < sides[1]

        left, right = self._bisect(self._is_short(first), self._is_past(last))
        lower = -math.inf
        if self._is_short(first):
            lower = left + 1 if target.is_whole else left
        upper = right if self._is_past(last) else math.inf
        level = min(max(self._crossing(left, right), lower), upper)
        if not target.low <= level <= target.high:
            return Solution(math.nan, lower, upper, self._not_reached())
        if math.isinf(upper - lower):
            message = "The interval goes beyond the range. Widen the range, or raise `replicates`."
            return Solution(level, lower, upper, message)
        return Solution(level, lower, upper, self._reversal())

    def _bisect(self, has_lower_end: bool, has_upper_end: bool) -> tuple[float, float]:
        """Return the last level that is short of the target and the first that is past it, or the range's ends."""
        target = self._target
        of_lower = _Bisection(target.low, target.high, lambda point: not self._is_short(point))
        of_upper = _Bisection(target.low, target.high, self._is_past)
        if not has_lower_end:
            of_lower.right = target.low
        if not has_upper_end:
            of_upper.left = target.high
        halvings = 0
        while target.is_whole or halvings < _MAX_HALVINGS:
            tolerance = _RESOLUTION * (of_upper.right - of_lower.left)
            steps = []
            for bisection in (of_lower, of_upper):
                level = target.midpoint(bisection.left, bisection.right)
                if level is not None and bisection.right - bisection.left > tolerance:
                    steps.append((bisection, level))
            if not steps:
                break
            points = self._measure([level for _, level in steps])
            for (bisection, _), point in zip(steps, points, strict=True):
                bisection.narrow(point)
            halvings += 1
        return of_lower.left, of_upper.right

    def _measure(self, levels: list[float]) -> list[Point]:
        points = {level: self._measured(level) for level in levels}
        if needed := tuple(level for level, point in points.items() if point is None):
            raise _CannotGoOn(Solution(message="The search is not finished; run the study again.", needed=needed))
        for level, point in points.items():
            assert point is not None
            if not np.isfinite(point).all():
                message = (
                    f"The method gives no {self._target.measure} with a Monte Carlo error at "
                    f"{self._target.factor} = {level}. If it failed there, see failures.csv, or narrow the range."
                )
                raise _CannotGoOn(Solution(message=message))
            self._points[level] = point
        return [self._points[level] for level in levels]

    def _side(self, point: Point) -> int:
        """Return 1 if the measure is significantly above the target, −1 if it is significantly below, and else 0."""
        return int(point.lower > self._target.value) - int(point.upper < self._target.value)

    def _is_short(self, point: Point) -> bool:
        return self._side(point) == (-1 if self._rises else 1)

    def _is_past(self, point: Point) -> bool:
        """A measure without Monte Carlo error that equals the target has reached it."""
        return point.lower >= self._target.value if self._rises else point.upper <= self._target.value

    def _crossing(self, left: float, right: float) -> float:
        """Return where a straight line through the points between these levels meets the target."""
        target = self._target
        points = [point for point in self._points.values() if left <= point.level <= right]
        positions = np.array([target.scale(point.level) for point in points])
        values = np.array([point.value for point in points])
        centred = positions - positions.mean()
        slope = centred @ values / (centred @ centred)
        position = positions.mean()
        if slope != 0 and (slope > 0) == self._rises:
            position += (target.value - values.mean()) / slope
        span = np.ptp(positions)
        level = target.unscale(float(np.clip(position, positions.min() - span, positions.max() + span)))
        return math.ceil(round(level, 9)) if target.is_whole else level

    def _not_reached(self) -> str:
        target = self._target
        return f"{target.measure} = {target.value:g} is not reached within the range: {self._at_ends()}."

    def _at_ends(self) -> str:
        target = self._target
        ends = [self._points[target.low], self._points[target.high]]
        return "it is " + " and ".join(f"{end.value:.3g} at {target.factor} = {end.level}" for end in ends)

    def _reversal(self) -> str:
        """Return a warning if the points show that the measure does not move in one direction."""
        for earlier, later in combinations(sorted(self._points.values()), 2):
            change = later.value - earlier.value if self._rises else earlier.value - later.value
            if change < -_CLEAR_REVERSAL * math.hypot(earlier.se, later.se):
                return (
                    f"{self._target.measure} turns back between {self._target.factor} = {earlier.level} and "
                    f"{later.level}, so there may be other solutions."
                )
        return ""


def _read_range(given: object) -> tuple[float, float]:
    """Return two integers if both ends are written as integers, and else two floats."""
    if not isinstance(given, list | tuple | np.ndarray) or len(given) != 2:
        raise InputError(f"solve.range must be two numbers, such as [10, 500]; got {given!r}.")
    ends = [parse_number(end) for end in given]
    low, high = (float(number("solve.range", end)) for end in ends)
    if low >= high:
        raise InputError(f"solve.range must go from a smaller number to a larger one; got {given!r}.")
    if all(isinstance(end, Integral) for end in ends):
        return int(low), int(high)
    return low, high
