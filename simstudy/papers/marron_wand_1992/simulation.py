"""One replicate: a sample, simstudy's own density estimate of it, and that estimate's integrated squared error."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.stats import norm

from simstudy import KernelDensity, VarianceReduced
from simstudy.papers.marron_wand_1992.exact import DENSITIES, NormalMixture, kernel, optimum

# The quadrature covers this many standard deviations on each side of a component, in steps of this many.
_HALF_WIDTH = 6
_STEP = 0.7


class DensitySample(NamedTuple):
    x: np.ndarray
    density: str


class _Quadrature(NamedTuple):
    """Points, with the weights that give ∫g and ∫gf from a function's values there."""

    points: np.ndarray
    plain: np.ndarray
    times_density: np.ndarray


def sample(rng: np.random.Generator, density: str, n: int) -> DensitySample:
    """n draws from one of the fifteen normal mixtures."""
    if density not in DENSITIES:
        raise ValueError(f"there is no density {density!r}; choose from {', '.join(DENSITIES)}")
    return DensitySample(DENSITIES[density].sample(rng, n), density)


def squared_error(data: DensitySample, delta: float = 0) -> dict[str, float]:
    """The ISE of a normal-kernel estimate at its best bandwidth, over the exact MISE; variance-reduced if δ > 0."""
    exact = optimum(data.density, data.x.size, delta)
    model = KernelDensity(exact.h, kernel="normal", clip=False)
    fitted = (VarianceReduced(model, delta) if delta else model).fit(data.x)
    ise = _integrated_squared_error(fitted.predict, DENSITIES[data.density], exact.h, delta)
    return {"estimate": ise / exact.mise, "ise": ise, "exact": exact.mise, "h": exact.h}


def _integrated_squared_error(
    estimate: Callable[[np.ndarray], np.ndarray], truth: NormalMixture, h: float, delta: float
) -> float:
    """∫f̂² − 2∫f̂f + ∫f². Only the middle term needs a fine grid, and only near a narrow component."""
    rule = _quadrature(truth, h, delta)
    values = estimate(rule.points)
    return float(rule.plain @ values**2 - 2 * rule.times_density @ values + truth.inner_product(truth))


@cache
def _quadrature(truth: NormalMixture, h: float, delta: float) -> _Quadrature:
    """With equal steps of under one standard deviation, a sum gives a normal's integral to many digits."""
    half_width = _HALF_WIDTH * np.hypot(truth.sd, h) + h * np.abs(kernel(delta).mean).max()
    grid = np.arange(np.min(truth.mean - half_width), np.max(truth.mean + half_width), _STEP * h)
    is_wide = truth.sd >= h
    wide = NormalMixture(truth.weight[is_wide], truth.mean[is_wide], truth.sd[is_wide])
    z = np.arange(-_HALF_WIDTH, _HALF_WIDTH, _STEP)
    near_narrow = np.ravel(truth.mean[~is_wide, None] + np.outer(truth.sd[~is_wide], z))
    narrow_weights = np.outer(truth.weight[~is_wide], _STEP * norm.pdf(z)).ravel()
    return _Quadrature(
        points=np.concatenate([grid, near_narrow]),
        plain=np.concatenate([np.full(grid.size, _STEP * h), np.zeros(near_narrow.size)]),
        times_density=np.concatenate([_STEP * h * wide(grid), narrow_weights]),
    )
