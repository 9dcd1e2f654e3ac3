"""Bandwidth selectors for a density: the normal reference rule, and the two-stage direct plug-in.

A selector would mistake rounded or heaped values for fine detail, so those are detected and smoothed out first.

A heap is one value that fills 2% of the rows, at least 15 rows, and 4 times as many as either neighbouring value. The
bandwidth is then chosen from the other rows.

If a selector chooses a half-width under 3 rounding steps, each value is spread evenly over its step. The bandwidth is
then chosen again, and is at least one step. If the user gives the bandwidth, the values are used as they are.
"""

from dataclasses import replace
from math import factorial, pi, sqrt

import numpy as np
from scipy.special import eval_hermitenorm

from simstudy.errors import warn
from simstudy.smoothing.inputs import Axis, Support
from simstudy.smoothing.local.bandwidths import Choice
from simstudy.smoothing.local.stencils import EquivalentKernel
from simstudy.smoothing.numerics.kernels import KERNELS, half_width
from simstudy.smoothing.numerics.sample import Pooled, Sample

SELECTORS = ("plugin", "rule_of_thumb")
_BINS = 150
_NORMAL = KERNELS["normal"]
_NORMAL_INTERQUARTILE_RANGE = 1.349

# A value is a heap if it has at least this many rows, this share of all rows, and this many times the rows of either
# neighbouring value.
_HEAP_ROWS = 15
_HEAP_SHARE = 0.02
_HEAP_RATIO = 4
_HEAPS_NAMED = 3
# A window whose half-width is this many rounding steps leaves a ripple of 2% at most.
_WIDE_ENOUGH = 3.0
_PARTS = 32


def select_for_density(
    selector: str, pooled: Pooled, equivalent: EquivalentKernel, support: Support, narrowest: float = 0.0
) -> Choice:
    """Select the bandwidth from an estimate of ψ_4 = ∫f″², where ψ_r = ∫f·f^(r) (Sheather and Jones)."""
    share = pooled.weight / pooled.weight.sum()
    n = 1 / np.sum(share**2 / pooled.count)  # the effective size of a weighted sample
    mean = share @ pooled.x
    deviation = sqrt(share @ (pooled.x - mean) ** 2)
    lower, upper = replace(pooled, count=pooled.weight).quantile([0.25, 0.75])
    scale = min(deviation, (upper - lower) / _NORMAL_INTERQUARTILE_RANGE)

    roughness = _psi_of_standard_normal(4)
    if selector == "plugin":
        bins = replace(pooled, x=(pooled.x - mean) / scale).binned(_BINS)
        ends = [(end - mean) / scale for end in support if np.isfinite(end)]
        estimate = _two_stage_psi4(bins, n, ends)
        if estimate > 0:
            roughness = estimate
        else:
            selector = "rule_of_thumb"
            warn("The 'plugin' bandwidth is undefined for these data; using the 'rule_of_thumb' bandwidth instead.")
    h = scale * float(equivalent.optimal_bandwidth(1 / n, roughness))
    widest = (support[1] - support[0]) / half_width(equivalent.kernel)
    return Choice(min(max(h, narrowest), widest), selector)


def _psi_of_standard_normal(order: int) -> float:
    """Return ψ_order of the standard normal density."""
    return (-1) ** (order // 2) * factorial(order) / (2 ** (order + 1) * factorial(order // 2) * sqrt(pi))


def _normal_derivative(order: int, u: np.ndarray | float) -> np.ndarray:
    """Return a derivative of even order of the standard normal density."""
    u = np.clip(u, -40, 40)
    return eval_hermitenorm(order, u) * _NORMAL(u)


def _two_stage_psi4(bins: Pooled, n: float, ends: list[float]) -> float:
    """Estimate ψ_4 in two stages, or return 0 if that fails.

    The ψ_8 of a normal distribution gives the bandwidth g for estimating ψ_6, and ψ_6 gives the bandwidth for ψ_4.
    """
    # Mirroring the data at each end keeps the jump there from counting as roughness.
    copies = [bins.x] + [2 * end - bins.x for end in ends]
    distances = [np.subtract.outer(bins.x, copy) for copy in copies]
    share = bins.weight / bins.weight.sum()
    psi = _psi_of_standard_normal(8)
    for order in (6, 4):
        power_of_g = -2 * _normal_derivative(order, 0.0) / (psi * n)
        if not power_of_g > 0:
            return 0.0
        g = power_of_g ** (1 / (order + 3))
        pairs = sum(_normal_derivative(order, distance / g) for distance in distances)
        psi = float(share @ pairs @ share / g ** (order + 1))
    return psi


def without_heaps(pooled: Pooled, axis: Axis) -> Pooled:
    """Cut each heap of equal values down to the size of its neighbours, with a warning that names the heaps."""
    count, rows = pooled.count, pooled.count.sum()
    neighbours = np.maximum(np.append(0, count[:-1]), np.append(count[1:], 0))
    heaps = np.flatnonzero((count >= max(_HEAP_ROWS, _HEAP_SHARE * rows)) & (count >= _HEAP_RATIO * neighbours))
    if not heaps.size:
        return pooled
    largest = heaps[np.argsort(-count[heaps], kind="stable")[:_HEAPS_NAMED]]
    named = ", ".join(f"{count[i] / rows:.0%} at {axis.show(pooled.x[i])}" for i in largest)
    more = f", and at {heaps.size - _HEAPS_NAMED} more values" if heaps.size > _HEAPS_NAMED else ""
    warn(
        f"The data are heaped: {named}{more}. No density describes a heap, and the curve shows it as a bump. "
        "Fit the other rows alone, and report the heap as a share."
    )
    kept = np.ones(count.size)
    kept[heaps] = neighbours[heaps] / count[heaps]
    return replace(pooled, weight=kept * pooled.weight, count=kept * count)


def visible_rounding_step(pooled: Pooled, half_width: float) -> float | None:
    """Return the step to which the values were rounded, if windows of this half-width would show it as ripples."""
    if pooled.count.sum() < 2 * pooled.x.size:
        return None
    gaps = np.diff(pooled.x)
    rows = np.minimum(pooled.count[:-1], pooled.count[1:])
    step = float(np.quantile(gaps, 0.5, weights=rows, method="inverted_cdf"))
    on_lattice = np.abs(gaps / step - np.maximum(np.round(gaps / step), 1)) < 0.05
    if np.average(on_lattice, weights=rows) < 0.9 or half_width >= _WIDE_ENOUGH * step:
        return None
    return step


def spread_rounded_values(
    x: np.ndarray, weight: np.ndarray, frequency: np.ndarray, step: float, support: Support
) -> Sample:
    """Spread each value evenly over the part of the support that rounds to it."""
    low = np.maximum(x - step / 2, support[0])
    high = np.minimum(x + step / 2, support[1])
    parts = low[:, None] + np.outer(high - low, (np.arange(_PARTS) + 0.5) / _PARTS)
    return Sample(
        parts.ravel(), np.zeros(parts.size), np.repeat(weight / _PARTS, _PARTS), np.repeat(frequency / _PARTS, _PARTS)
    )
