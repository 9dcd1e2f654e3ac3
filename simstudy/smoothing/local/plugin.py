"""Plug-in bandwidths for a regression, and the pilot fits that estimate the curve's derivatives and the noise.

Everything here takes data in standard units: x lies in [0, 1], and y has standard deviation 1.
"""

from dataclasses import dataclass, replace
from math import pi, sqrt

import numpy as np
from numpy.polynomial import Polynomial
from scipy.interpolate import BSpline

from simstudy.smoothing.local.bandwidths import in_bulk
from simstudy.smoothing.local.stencils import EquivalentKernel
from simstudy.smoothing.numerics.kernels import KERNELS, half_width
from simstudy.smoothing.numerics.least_squares import LocalSolution, solve_local
from simstudy.smoothing.numerics.sample import Pooled
from simstudy.smoothing.numerics.windows import find_windows, gram_matrices, window_sums

# A variance below this share of y's is rounding, not noise.
NOISELESS = 1e-14

_NORMAL = KERNELS["normal"]
# A local bandwidth stays within this factor of the global one.
_LOCAL_RANGE = 3.0


class UndefinedBandwidth(Exception):
    """Raised by a selector that has no answer for these data. The message says why."""


def standardised(pooled: Pooled) -> tuple[Pooled, float, float]:
    """Return the data without extreme outliers in x and in standard units, and the origin and unit of that x."""
    near = in_bulk(pooled.x, pooled.quantile([0.1, 0.9]))
    pooled = pooled if near.all() else pooled[near]
    origin = pooled.x[0]
    unit = pooled.x[-1] - origin
    centre = np.average(pooled.y, weights=pooled.weight)
    spread = np.sqrt(pooled.residual_squares(centre).sum() / pooled.count.sum()) or 1.0
    x = (pooled.x - origin) / unit
    y = (pooled.y - centre) / spread
    return replace(pooled, x=x, y=y, scatter=pooled.scatter / spread**2), float(origin), float(unit)


@dataclass(frozen=True)
class BlockedFit:
    """Polynomials that were fitted separately to blocks with equal numbers of rows."""

    parts: list[tuple[Pooled, Polynomial]]
    squares: float
    variance: float

    def mean_product(self, first: int, second: int) -> float:
        """Return the mean, over the rows, of the product of the derivatives of these two orders."""
        total = sum(part.count @ (fit.deriv(first)(part.x) * fit.deriv(second)(part.x)) for part, fit in self.parts)
        return float(total / sum(part.count.sum() for part, _ in self.parts))


def blocked_polynomials(pooled: Pooled, degree: int) -> BlockedFit:
    """Fit polynomials to one to five blocks, and choose the number by Mallows' Cp (Ruppert, Sheather and Wand)."""
    n = pooled.count.sum()
    size = degree + 1
    if pooled.x.size < size or n < size + 2:
        raise UndefinedBandwidth(f"it needs {size + 2} rows and {size} distinct x")
    fits = []
    most_blocks = int(np.clip(n / (4 * size) + 1e-9, 1, 5))
    for count in range(1, most_blocks + 1):
        limits = [*(np.arange(count) * (round(n) // count)), n]
        parts = [pooled.between_ranks(limits[j], limits[j + 1]) for j in range(count)]
        if min(part.x.size for part in parts) < size:
            break
        polynomials = [Polynomial.fit(part.x, part.y, degree, w=np.sqrt(part.weight), full=True)[0] for part in parts]
        pairs = list(zip(parts, polynomials, strict=True))
        squares = sum(part.residual_squares(fit(part.x)).sum() for part, fit in pairs)
        fits.append(BlockedFit(pairs, squares, squares / (n - size * count)))
    if fits[-1].variance < NOISELESS:
        raise UndefinedBandwidth("y has no noise")
    return min(fits, key=lambda fit: fit.squares / fits[-1].variance + 2 * size * len(fit.parts))


def regression_spline(pooled: Pooled, degree: int) -> tuple[BSpline, float]:
    """Fit a spline with knots at quantiles, and return it with the noise variance.

    The number of knots is chosen by Schwarz's criterion.
    """
    n = pooled.count.sum()
    root = np.sqrt(pooled.weight)
    best: tuple[BSpline, float] | None = None
    least_criterion = np.inf
    for pieces in (1, 2, 3, 4, 5, 6, 8, 10, 12, 14, 16, 18, 20, 23, 26, 30, 35, 40, 50, 60):
        size = pieces + degree
        if size > pooled.x.size or size > n / (2 if pieces == 1 else 4):
            break
        inner = np.quantile(pooled.x, np.arange(1, pieces) / pieces)
        knots = np.concatenate([[pooled.x[0]] * (degree + 1), inner, [pooled.x[-1]] * (degree + 1)])
        design = BSpline.design_matrix(pooled.x, knots, degree).toarray() * root[:, None]
        gram = design.T @ design
        ridge = 1e-12 * np.diag(np.diag(gram) + 1e-9)
        coefficients = np.linalg.solve(gram + ridge, design.T @ (root * pooled.y))
        squares = pooled.residual_squares(design @ coefficients / root).sum()
        if squares < NOISELESS * n:
            raise UndefinedBandwidth("y has no noise")
        criterion = n * np.log(squares) + np.log(n) * size
        if best is None or criterion < least_criterion:
            least_criterion = criterion
            best = BSpline(knots, coefficients, degree), squares / (n - size)
    if best is None:
        raise UndefinedBandwidth(f"it needs {2 * degree + 2} rows and {degree + 1} distinct x")
    return best


def rule_of_thumb(pooled: Pooled, equivalent: EquivalentKernel) -> float:
    """Return the optimal bandwidth, with the roughness and the noise estimated by blocked polynomials."""
    blocks = blocked_polynomials(pooled, equivalent.order + 2)
    return _optimal_bandwidth(
        equivalent, blocks.variance / pooled.count.sum(), blocks.mean_product(equivalent.order, equivalent.order)
    )


def direct_plugin(pooled: Pooled, equivalent: EquivalentKernel) -> float:
    """Return Ruppert, Sheather and Wand's direct plug-in bandwidth.

    If the bias is of higher order than h², the roughness is estimated by a regression spline instead.
    """
    n = pooled.count.sum()
    if equivalent.order > 2:
        spline, variance = regression_spline(pooled, equivalent.order + 1)
        inner = pooled[_is_interior(pooled.x)]
        return _optimal_bandwidth(equivalent, variance / n, inner.count @ spline(inner.x, equivalent.order) ** 2 / n)

    trim = round(n) // 100
    pooled = pooled.between_ranks(trim, n - trim)
    n = pooled.count.sum()
    span = pooled.x[-1] - pooled.x[0]
    blocks = blocked_polynomials(pooled, 4)
    theta24 = blocks.mean_product(2, 4)
    constant = 3 / (8 * sqrt(pi)) if theta24 < 0 else 15 / (16 * sqrt(pi))
    pilot = (constant * blocks.variance * span / (max(abs(theta24), 1e-30) * n)) ** (1 / 7)
    inner = pooled[_is_interior(pooled.x)]
    curvature = _local_fit(pooled, inner.x, pilot, degree=3, derivative=2).value
    theta22 = inner.count @ curvature**2 / n
    if not theta22 > 1e-30:
        raise UndefinedBandwidth("x is too sparse to estimate the curvature")
    for_noise = 1.055508 * (blocks.variance**2 * span / (theta22 * n) ** 2) ** (1 / 9)
    variance = _residual_variance(pooled, for_noise)
    return _optimal_bandwidth(equivalent, variance * span / n, theta22)


def local_bandwidths(pooled: Pooled, equivalent: EquivalentKernel, overall: float) -> tuple[np.ndarray, np.ndarray]:
    """Return a grid, and h_0(x) of section 4.1 on it. Its ingredients are averaged over about two global windows."""
    spline, _ = regression_spline(pooled, equivalent.order + 1)
    grid = np.linspace(0, 1, 201)
    width = half_width(equivalent.kernel) * overall
    nearby = _NORMAL(np.subtract.outer(grid, pooled.x) / width) + 1e-300
    rows = nearby @ pooled.count
    per_length = rows / _NORMAL(np.subtract.outer(grid, grid) / width).mean(axis=1)
    variance = nearby @ pooled.residual_squares(spline(pooled.x)) / rows
    derivative = spline(np.clip(pooled.x, 0.05, 0.95), equivalent.order)
    roughness = nearby @ (pooled.count * derivative**2) / rows
    with np.errstate(over="ignore", divide="ignore"):
        h = equivalent.optimal_bandwidth(variance / per_length, roughness + 1e-30)
    return grid, np.clip(h, overall / _LOCAL_RANGE, overall * _LOCAL_RANGE)


def _optimal_bandwidth(equivalent: EquivalentKernel, variance: float, roughness: float) -> float:
    return float(equivalent.optimal_bandwidth(variance, max(roughness, 1e-30)))


def _is_interior(x: np.ndarray) -> np.ndarray:
    """Mark all x but 5% of the range at each end. The tolerance keeps rounding from deciding for equally spaced x."""
    return np.abs((x - x[0]) / (x[-1] - x[0]) - 0.5) < 0.45 + 1e-7


def _local_fit(pooled: Pooled, at: np.ndarray, h: float, degree: int, derivative: int = 0) -> LocalSolution:
    return solve_local(pooled.x, pooled.totals, at, at, np.full(at.size, h), _NORMAL, degree, derivative)


def _residual_variance(pooled: Pooled, h: float) -> float:
    """Return RSS/(n − 2 tr S + tr SSᵀ) for the local linear smoother S."""
    solution = _local_fit(pooled, pooled.x, h, degree=1)
    defined = np.isfinite(solution.value)
    # The square of the normal kernel is a normal kernel √2 times narrower.
    windows = find_windows(pooled.x, pooled.x, solution.windows.h / sqrt(2), _NORMAL)
    sums = window_sums(pooled.x, pooled.weight[None], windows, _NORMAL, 2)[0][:, 0] / sqrt(2 * pi)
    polynomial = solution.polynomial * (windows.unit / solution.windows.unit)[:, None] ** np.arange(2)
    diagonal_of_s = pooled.weight * _NORMAL(0.0) * polynomial[:, 0]
    diagonal_of_sst = pooled.weight * np.einsum("ja,jab,jb->j", polynomial, gram_matrices(sums, 1), polynomial)
    freedom = (pooled.count - 2 * diagonal_of_s + diagonal_of_sst)[defined].sum()
    squares = pooled.residual_squares(solution.value)[defined].sum()
    if not (freedom > 0.5 and squares > NOISELESS * freedom):
        raise UndefinedBandwidth("the noise level cannot be estimated")
    return float(squares / freedom)
