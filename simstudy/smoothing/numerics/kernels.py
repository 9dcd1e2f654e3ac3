"""Kernels, which are the normal density or a polynomial in |u| on (−1, 1), and integrals of them."""

from collections.abc import Callable
from dataclasses import dataclass, field
from math import exp, pi, sqrt

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from numpy.typing import ArrayLike

from simstudy.errors import InputError, choice
from simstudy.smoothing.numerics.compiler import compiled

# A point within rounding of a window's edge is outside, so regular x fits alike in any units.
EDGE = 1 - 1e-10
# Nine standard deviations out, the normal density is 3e-18 of its peak: below rounding.
_NORMAL_RADIUS = 9.0
# The Epanechnikov half-width that smooths as much as one normal standard deviation.
_NORMAL_HALF_WIDTH = 2.214

Integrand = Callable[[np.ndarray], np.ndarray]
_ABSCISSAE, _WEIGHTS = np.polynomial.legendre.leggauss(40)


@dataclass(frozen=True)
class Kernel:
    """A symmetric density. Name a built-in one by a string, and make others with `from_function`.

    Parameters
    ----------
    name : str
        What messages and results call it. The built-in ones are "epanechnikov", "uniform", "normal" and "biweight".

    Examples
    --------
    >>> triangle = Kernel.from_function(lambda u: 1 - abs(u), name="triangle")
    >>> triangle([0.0, 0.5, 2.0]).round(6).tolist()
    [1.0, 0.5, 0.0]
    """

    name: str
    _powers: tuple[float, ...] = field(repr=False)  # coefficients of 1, |u|, u², …; empty for the normal

    @classmethod
    def from_function(cls, shape: Callable[[np.ndarray], ArrayLike], name: str = "custom") -> "Kernel":
        """Make the kernel that is proportional to `shape` on (−1, 1).

        Parameters
        ----------
        shape : callable
            Takes an array of u. It must be positive and symmetric, and smooth on (0, 1).
        name : str
            What messages and results call it.

        Returns
        -------
        Kernel
        """

        def heights(u: np.ndarray) -> np.ndarray:
            return np.broadcast_to(np.asarray(shape(u), dtype=float), u.shape)

        u = np.linspace(0, 1, 203)[1:-1]
        values = heights(u)
        if not (np.isfinite(values).all() and values.min() > 0 and np.allclose(values, heights(-u))):
            raise InputError(f"kernel {name!r} must be finite, positive and symmetric on (-1, 1).")
        for degree in range(17):
            series = Chebyshev.interpolate(heights, degree, domain=[0, 1]).convert(kind=Polynomial)
            if np.abs(series(u) - values).max() < 1e-11 * values.max():
                powers = np.asarray(series.coef, dtype=float) / (2 * series.integ()(1))
                return cls(name, tuple(np.where(np.abs(powers) < 1e-11, 0, powers).tolist()))
        raise InputError(f"kernel {name!r} must be smooth on (0, 1): remove its kinks and jumps away from 0 and ±1.")

    def __call__(self, u: ArrayLike) -> np.ndarray:
        distance = np.abs(np.asarray(u, dtype=float))
        if not self._powers:
            return np.exp(-0.5 * distance**2) / sqrt(2 * pi)
        return np.where(distance < EDGE, np.polynomial.polynomial.polyval(distance, self._powers), 0.0)


KERNELS = {
    kernel.name: kernel
    for kernel in (
        Kernel("uniform", (0.5,)),
        Kernel("epanechnikov", (0.75, 0.0, -0.75)),
        Kernel("normal", ()),
        Kernel("biweight", (15 / 16, 0.0, -30 / 16, 0.0, 15 / 16)),
    )
}


def as_kernel(kernel: str | Kernel) -> Kernel:
    return kernel if isinstance(kernel, Kernel) else KERNELS[choice("kernel", kernel, KERNELS)]


def powers(kernel: Kernel) -> np.ndarray:
    """Return the coefficients of 1, |u|, u², …, as compiled code takes them. The normal kernel has none."""
    return np.array(kernel._powers, dtype=float)


def is_normal(kernel: Kernel) -> bool:
    return not kernel._powers


def is_polynomial(kernel: Kernel) -> bool:
    """True if K is a single polynomial across its window, so that the window's moments determine a fit."""
    return not is_normal(kernel) and not any(kernel._powers[1::2])


def radius(kernel: Kernel) -> float:
    """Return the distance, in bandwidths, at and beyond which a point has no weight."""
    return _NORMAL_RADIUS if is_normal(kernel) else EDGE


def half_width(kernel: Kernel) -> float:
    """Return the half-width, in bandwidths, of the window that holds most of the kernel's weight."""
    return _NORMAL_HALF_WIDTH if is_normal(kernel) else 1.0


@compiled
def kernel_weight(powers: np.ndarray, u: float) -> float:
    """Return K(u), for a u that is known to lie in the window."""
    if powers.size == 0:
        return exp(-0.5 * u * u) / sqrt(2 * pi)
    weight = 0.0
    for k in range(powers.size - 1, -1, -1):
        weight = weight * abs(u) + powers[k]
    return weight


def quadrature(function: Integrand, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Integrate a smooth function between many pairs of limits."""
    middle = (high + low) / 2
    half = (high - low) / 2
    return half * (function(middle[:, None] + half[:, None] * _ABSCISSAE) @ _WEIGHTS)


def integrate(function: Integrand, kernel: Kernel, centres: tuple[float, ...] = (0.0,)) -> float:
    """Integrate a function that is built from copies of the kernel, placed at the centres.

    Gauss–Legendre between the copies' centres and edges is exact for polynomial kernels.
    """
    edge = round(radius(kernel))
    cuts = np.unique(np.add.outer(centres, [-edge, 0, edge]))
    return float(quadrature(function, cuts[:-1], cuts[1:]).sum())


def partial_moments(kernel: Kernel, low: np.ndarray, high: np.ndarray, order: int, power: int = 1) -> np.ndarray:
    """Return ∫ u^k K(u)^power du from each low ≤ 0 to its high ≥ 0, with a column for each k ≤ order."""
    edge = radius(kernel)
    cut_short = np.flatnonzero((low > -edge) | (high < edge))
    # The whole kernel comes first, and serves every window that is not cut short.
    left = np.append(-round(edge), np.maximum(low[cut_short], -edge))
    right = np.append(round(edge), np.minimum(high[cut_short], edge))
    zero = np.zeros(left.size)
    moments = np.empty((low.size, order + 1))
    for k in range(order + 1):

        def integrand(u: np.ndarray, k: int = k) -> np.ndarray:
            return u**k * kernel(u) ** power

        integrals = quadrature(integrand, left, zero) + quadrature(integrand, zero, right)
        moments[:, k] = integrals[0]
        moments[cut_short, k] = integrals[1:]
    return moments
