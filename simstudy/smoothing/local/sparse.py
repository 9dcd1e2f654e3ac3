"""Remedies for windows that hold too few points."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from simstudy.errors import InputError, choice, number
from simstudy.smoothing.local.stencils import kernel_moment
from simstudy.smoothing.numerics.compiler import compiled
from simstudy.smoothing.numerics.kernels import Kernel, half_width

MAX_ADDED_POINTS = 3_000_000
# Without this tolerance, rounding would give equally spaced x a different number of points in different units.
_FLOOR_TOLERANCE = 1e-7
# A window is widened while a row at its centre would get more than this weight, which bounds the fit's variance.
_MAX_LEVERAGE = 2.0


@dataclass(frozen=True)
class HallTurlach:
    """Fill long gaps with interpolated points: ⌊r·S/(2h)⌋ in a gap of length S.

    This is a reconstruction of Hall and Turlach's remedy. Pass it as `LocalPolynomial`'s `sparse`.

    Parameters
    ----------
    r : float, optional
        From 1 to 100. By default 2·degree + 1, and at least 3.

    References
    ----------
    Hall and Turlach (1997), as cited in section 5 of Cheng, Peng and Wu (2007).

    Examples
    --------
    >>> from simstudy import LocalPolynomial
    >>> LocalPolynomial(0.6, sparse=HallTurlach(r=5)).fit([0, 1, 2], [0, 2, 4]).predict([0.5]).round(9)
    array([1.])
    """

    r: float | None = None

    def __post_init__(self) -> None:
        if self.r is not None:
            number("HallTurlach's r", self.r, 1, 100)


@dataclass(frozen=True)
class Ridge:
    """Shrink the local slope by adding c·h·|z − x̄| to its denominator. Pass it as `LocalPolynomial`'s `sparse`.

    Parameters
    ----------
    c : float, optional
        By default K(0)/(4∫K²).

    References
    ----------
    Seifert and Gasser's ridge, as cited in Cheng, Peng and Wu (2007).

    Examples
    --------
    A window with one observation gives that observation:

    >>> from simstudy import LocalPolynomial
    >>> LocalPolynomial(0.6, sparse=Ridge(c=0.3)).fit([0, 1, 2], [0, 2, 4]).predict([0.9]).round(9)
    array([2.])
    """

    c: float | None = None

    def __post_init__(self) -> None:
        if self.c is not None:
            number("Ridge's c", self.c, 0, strict=True)


Remedy = HallTurlach | Ridge | None


def as_remedy(sparse: str | Remedy, degree: int) -> Remedy:
    """Check the `sparse` parameter of a local polynomial, and convert a name to the remedy."""
    if not isinstance(sparse, Remedy):
        named: dict[str, Remedy] = {"hall_turlach": HallTurlach(), "ridge": Ridge()}
        sparse = named[choice("sparse", sparse, named)]
    if isinstance(sparse, Ridge) and degree > 1:
        raise InputError(f"The ridge is defined up to degree 1; for degree {degree} use sparse='hall_turlach'.")
    return sparse


def ridge_constant(ridge: Ridge, kernel: Kernel) -> float:
    return float(kernel(0.0)) / (4 * kernel_moment(kernel, 0, 2)) if ridge.c is None else ridge.c


def points_per_bandwidth(remedy: HallTurlach, kernel: Kernel, degree: int) -> float:
    """Return how many points are added to a gap for each bandwidth of its length."""
    return (max(3, 2 * degree + 1) if remedy.r is None else remedy.r) / (2 * half_width(kernel))


def check_added_points(count: float, per_bandwidth: float) -> None:
    """Refuse a bandwidth at which interpolation would add too many points, and suggest one that works."""
    if count > MAX_ADDED_POINTS:
        share = rounded_up(per_bandwidth / MAX_ADDED_POINTS)
        raise InputError(
            f"The bandwidth is too small: interpolation would add up to {count:.3g} points, and the limit is "
            f"{MAX_ADDED_POINTS:,}. Use a bandwidth of at least {share:g} of x's range."
        )


def rounded_up(limit: float) -> float:
    """Round a limit up to two digits, with a margin, so that a user who follows the advice stays within it."""
    step = 10.0 ** (np.floor(np.log10(limit)) - 1)
    return float(f"{np.ceil(1.001 * limit / step) * step:.2g}")


def solve_with_widening(
    solve: Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]], count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Fit in `count` windows, and widen each until its fit is stable. Return the fits and their leverages.

    This is the remedy for fits that cannot interpolate. `solve(which, stretch)` returns the fits and leverages of the
    windows `which` with their bandwidths multiplied by `stretch`, and NaN where a window is singular.
    """
    which = np.arange(count)
    stretch = np.ones(count)
    fit, leverage = solve(which, stretch)
    for attempt in range(40):
        which = which[np.isnan(leverage[which]) | (leverage[which] > _MAX_LEVERAGE)]
        if not which.size:
            break
        stretch[which] *= 1.2 if attempt < 15 else 3.0
        fit[which], leverage[which] = solve(which, stretch[which])
    return fit, leverage


@compiled
def points_in_gap(length: float, per_unit: float) -> int:
    return int(length * per_unit + _FLOOR_TOLERANCE)


@compiled
def added_points(x: np.ndarray, low: float, high: float, per_unit: np.ndarray) -> np.ndarray:
    """Return the positions of Hall and Turlach's points among sorted x. `per_unit` has a value for each gap."""
    added = np.empty(int((high - low) * per_unit.max()) + x.size + 4)
    count = 0
    if x[0] > low:
        added[0] = low
        count = 1
    for gap in range(x.size + 1):
        left = x[gap - 1] if gap else low
        length = (x[gap] if gap < x.size else high) - left
        inside = points_in_gap(length, per_unit[gap])
        for j in range(1, inside + 1):
            added[count] = left + length * j / (inside + 1)
            count += 1
    if x[-1] < high:
        added[count] = high
        count += 1
    return added[:count].copy()
