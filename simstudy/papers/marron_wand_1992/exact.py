"""The paper's fifteen normal mixtures, the exact MISE of a kernel estimate of each, and the bandwidths that follow.

`delta` is the variance-reduced estimator's δ. With 0, the estimator is the plain one with the normal kernel.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from simstudy import EquivalentKernel, VarianceReduced, theory


@dataclass(frozen=True, eq=False)
class NormalMixture:
    """Σ weight · N(mean, sd²). As a kernel, it may have negative weights."""

    weight: np.ndarray
    mean: np.ndarray
    sd: np.ndarray

    @classmethod
    def from_components(cls, *components: Iterable[float]) -> "NormalMixture":
        """From a (weight, mean, sd) for each component."""
        return cls(*np.array(components, dtype=float).T)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return _normal(x[:, None] - self.mean, self.sd) @ self.weight

    def sample(self, rng: np.random.Generator, n: int) -> np.ndarray:
        component = rng.choice(self.weight.size, size=n, p=self.weight)
        return rng.normal(self.mean[component], self.sd[component])

    def scaled(self, h: float) -> "NormalMixture":
        """The mixture f(x/h)/h."""
        return NormalMixture(self.weight, h * self.mean, h * self.sd)

    def convolved(self, other: "NormalMixture") -> "NormalMixture":
        """The convolution f ∗ g, which has a component for each pair."""
        weight = np.outer(self.weight, other.weight)
        mean = np.add.outer(self.mean, other.mean)
        sd = np.hypot.outer(self.sd, other.sd)
        return NormalMixture(weight.ravel(), mean.ravel(), sd.ravel())

    def inner_product(self, other: "NormalMixture") -> float:
        """∫fg. For two normals, that is a normal density at the distance between their means."""
        distance = np.subtract.outer(self.mean, other.mean)
        sd = np.hypot.outer(self.sd, other.sd)
        return float(self.weight @ _normal(distance, sd) @ other.weight)

    def roughness(self) -> float:
        """∫(f″)², which takes the fourth derivative of the normal density where `inner_product` takes the density."""
        distance = np.subtract.outer(self.mean, self.mean)
        sd = np.hypot.outer(self.sd, self.sd)
        z = distance / sd
        fourth_derivative = (z**4 - 6 * z**2 + 3) * _normal(distance, sd) / sd**4
        return float(self.weight @ fourth_derivative @ self.weight)


def _normal(x: np.ndarray, sd: np.ndarray) -> np.ndarray:
    return np.exp(-0.5 * (x / sd) ** 2) / (np.sqrt(2 * np.pi) * sd)


# The paper's Table 1, in its order.
DENSITIES = {
    "Gaussian": NormalMixture.from_components((1, 0, 1)),
    "skewed": NormalMixture.from_components((1 / 5, 0, 1), (1 / 5, 1 / 2, 2 / 3), (3 / 5, 13 / 12, 5 / 9)),
    "strongly skewed": NormalMixture.from_components(
        *((1 / 8, 3 * ((2 / 3) ** j - 1), (2 / 3) ** j) for j in range(8))
    ),
    "kurtotic": NormalMixture.from_components((2 / 3, 0, 1), (1 / 3, 0, 1 / 10)),
    "outlier": NormalMixture.from_components((1 / 10, 0, 1), (9 / 10, 0, 1 / 10)),
    "bimodal": NormalMixture.from_components((1 / 2, -1, 2 / 3), (1 / 2, 1, 2 / 3)),
    "separated bimodal": NormalMixture.from_components((1 / 2, -3 / 2, 1 / 2), (1 / 2, 3 / 2, 1 / 2)),
    "skewed bimodal": NormalMixture.from_components((3 / 4, 0, 1), (1 / 4, 3 / 2, 1 / 3)),
    "trimodal": NormalMixture.from_components((9 / 20, -6 / 5, 3 / 5), (9 / 20, 6 / 5, 3 / 5), (1 / 10, 0, 1 / 4)),
    "claw": NormalMixture.from_components((1 / 2, 0, 1), *((1 / 10, j / 2 - 1, 1 / 10) for j in range(5))),
    "double claw": NormalMixture.from_components(
        (49 / 100, -1, 2 / 3),
        (49 / 100, 1, 2 / 3),
        *((1 / 350, (j - 3) / 2, 1 / 100) for j in range(7)),
    ),
    "asymmetric claw": NormalMixture.from_components(
        (1 / 2, 0, 1), *((2 ** (1 - j) / 31, j + 1 / 2, 2**-j / 10) for j in range(-2, 3))
    ),
    "asymmetric double claw": NormalMixture.from_components(
        (46 / 100, -1, 2 / 3),
        (46 / 100, 1, 2 / 3),
        *((1 / 300, -j / 2, 1 / 100) for j in (3, 2, 1)),
        *((7 / 300, j / 2, 7 / 100) for j in (1, 2, 3)),
    ),
    "smooth comb": NormalMixture.from_components(
        *((2 ** (5 - j) / 63, (65 - 96 / 2**j) / 21, 32 / 63 / 2**j) for j in range(6))
    ),
    "discrete comb": NormalMixture.from_components(
        *((2 / 7, (12 * j - 15) / 7, 2 / 7) for j in range(3)),
        *((1 / 21, 2 * j / 7, 1 / 21) for j in (8, 9, 10)),
    ),
}

# MISE can have several local minima, so the search starts from a grid. Its steps are 8%.
_BANDWIDTHS = np.geomspace(1e-4, 10, 151)


class Optimum(NamedTuple):
    h: float
    mise: float


@cache
def kernel(delta: float) -> NormalMixture:
    """A weighted sum of shifted kernel estimates is itself one, whose kernel is that sum of shifted normals."""
    stencil = VarianceReduced(delta=delta).stencil(EquivalentKernel.of("normal"))
    return NormalMixture.from_components(
        *((weight, -offset, 1) for weight, offset in zip(stencil.weights, stencil.offsets, strict=True))
    )


def error_parts(density: str, h: float, delta: float) -> tuple[float, float]:
    """The integrated squared bias, and n times the integrated variance. Neither of them depends on n."""
    truth = DENSITIES[density]
    scaled_kernel = kernel(delta).scaled(h)
    expected = truth.convolved(scaled_kernel)
    expected_squared = expected.inner_product(expected)
    squared_bias = expected_squared - 2 * expected.inner_product(truth) + truth.inner_product(truth)
    return squared_bias, scaled_kernel.inner_product(scaled_kernel) - expected_squared


def mise(density: str, n: float, h: float, delta: float = 0) -> float:
    squared_bias, variance = error_parts(density, h, delta)
    return squared_bias + variance / n


@cache
def optimum(density: str, n: float, delta: float = 0) -> Optimum:
    """The bandwidth of least exact MISE."""
    squared_bias, variance = _parts_on_grid(density, delta)
    on_grid = squared_bias + variance / n
    dips = np.flatnonzero((on_grid[1:-1] <= on_grid[:-2]) & (on_grid[1:-1] <= on_grid[2:]))
    minima = [
        minimize_scalar(lambda h: mise(density, n, h, delta), bracket=tuple(_BANDWIDTHS[dip : dip + 3]), tol=1e-5)
        for dip in dips
    ]
    least = min(minima, key=lambda minimum: minimum.fun)
    return Optimum(float(least.x), float(least.fun))


def asymptotic_bandwidth(density: str, n: float) -> float:
    """The h that minimises AMISE = ∫K²/(nh) + h⁴∫(f″)²/4."""
    return float(theory.optimal_bandwidth("normal", 0, variance=1 / n, roughness=DENSITIES[density].roughness()))


def asymptotic_cost(density: str, n: float) -> float:
    """The exact MISE at the asymptotic bandwidth, over the least."""
    return mise(density, n, asymptotic_bandwidth(density, n)) / optimum(density, n).mise


def efficiency(density: str, n: float, delta: float) -> float:
    """The plain estimator's MISE over the variance-reduced one's, each at its own best bandwidth."""
    return optimum(density, n).mise / optimum(density, n, delta).mise


@cache
def _parts_on_grid(density: str, delta: float) -> np.ndarray:
    return np.transpose([error_parts(density, h, delta) for h in _BANDWIDTHS])
