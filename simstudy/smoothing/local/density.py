"""Kernel density estimation, with a boundary kernel near the ends of a bounded support, and its intervals."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from simstudy.errors import InputError
from simstudy.smoothing.data import FitData, frame_labels, read_data
from simstudy.smoothing.inputs import Support, columns, single, weighted_mean
from simstudy.smoothing.local.bandwidths import Choice
from simstudy.smoothing.local.density_selectors import (
    SELECTORS,
    select_for_density,
    spread_rounded_values,
    visible_rounding_step,
    without_heaps,
)
from simstudy.smoothing.local.intervals import FitWithIntervals, extend_to_include, plus_minus
from simstudy.smoothing.local.stencils import PLAIN, Stencil
from simstudy.smoothing.numerics.condense import condense, plan_pieces
from simstudy.smoothing.numerics.kernels import Kernel, half_width, partial_moments, radius
from simstudy.smoothing.numerics.sample import Sample
from simstudy.smoothing.numerics.squares import EstimateWeights
from simstudy.smoothing.numerics.windows import batches, find_windows, gram_matrices, window_sums

_STEPS_PER_BANDWIDTH = 32


class KernelDensity(FitWithIntervals):
    """A kernel density estimate. Near an end of the support it uses the local linear boundary kernel.

    Parameters
    ----------
    bandwidth : float, str or callable
        A number, "plugin" (two-stage, Sheather and Jones), "rule_of_thumb" or a selector f(x, None).
        The named selectors allow for rounded values, and warn of heaps at one value.
    kernel : str or Kernel
        As for `LocalPolynomial`.
    support : (low, high), optional
        None is an open end. By default the whole line.
    clip : bool
        Set negative values to zero and rescale to unit mass. False gives the raw estimate.

    Attributes
    ----------
    bandwidth_, selector_
        As for `LocalPolynomial`.

    References
    ----------
    Cheng, Peng and Wu (2007), Reducing variance in univariate smoothing, Annals of Statistics 35, section 6.

    Examples
    --------
    >>> KernelDensity(bandwidth=1.0).fit([0.0, 4.0]).predict([0.0, 2.0]).round(9)
    array([0.375, 0.   ])
    """

    selectors = SELECTORS

    def __init__(
        self,
        bandwidth: Any = "plugin",
        kernel: str | Kernel = "epanechnikov",
        support: Sequence | None = None,
        clip: bool = True,
    ) -> None:
        self.bandwidth = bandwidth
        self.kernel = kernel
        self.support = support
        self.clip = clip

    def predict(self, x: ArrayLike) -> np.ndarray:
        """Return the density at each x. It is zero outside the support."""
        at = self.locate(x)
        return self.in_sorted_order(self._curve.density, at)

    def score(self, x: ArrayLike, y: ArrayLike | None = None, sample_weight: ArrayLike | None = None) -> float:
        """Return 2·mean f̂(x) − ∫f̂². On new data, this rises as the integrated squared error falls."""
        density = self.predict(x)
        mean = weighted_mean(density, sample_weight)
        points, step = self._curve.grid
        return float(2 * mean - step * np.sum(self._curve.density(points) ** 2))

    def read(
        self, x: ArrayLike, y: ArrayLike | None, sample_weight: ArrayLike | None, frequency: ArrayLike | None = None
    ) -> FitData:
        table = [single(columns(x, "x"), "x")]
        line = (-np.inf, np.inf)
        return read_data(
            table, None, sample_weight, frequency, self.support, default_support=line, labels=frame_labels(x)
        )

    def observe(self, data: FitData) -> None:
        super().observe(data)
        self._sample = Sample(data.x, np.zeros(data.x.size), data.total_weight, data.frequency)

    def select_bandwidth(self, selector: str) -> Choice:
        """Select the bandwidth. If the values are coarsely rounded, spread them over their steps for the fit too."""
        pooled, support = self._sample.pooled, self.data_.supports[0]
        width = half_width(self.kernel_.kernel)
        levelled = without_heaps(pooled, self.data_.axes[0])
        chosen = select_for_density(selector, levelled, self.kernel_, support)
        step = visible_rounding_step(levelled, width * float(np.asarray(chosen.bandwidth)))
        if step is None:
            return chosen
        effective_count = pooled.weight**2 / self._sample.squared_weights
        self._sample = spread_rounded_values(pooled.x, pooled.weight, effective_count, step, support)
        smooth = spread_rounded_values(levelled.x, levelled.weight, levelled.count, step, support).pooled
        return select_for_density(selector, smooth, self.kernel_, support, narrowest=step / width)

    def settle(self, stencil: Stencil, chosen: Choice) -> None:
        if callable(chosen.bandwidth):
            raise InputError("A density needs one bandwidth for all x; give a number or a selector.")
        h = float(chosen.bandwidth)
        self._curve = DensityCurve(self._sample, self.data_.supports[0], self.kernel_.kernel, h, stencil, self.clip)
        self.uncertainty_ = DensityUncertainty(self._curve)
        super().settle(stencil, chosen)

    def fit_at(self, nodes: np.ndarray, targets: np.ndarray, h: np.ndarray) -> np.ndarray:
        return self._curve.values(nodes, targets, h)

    def gap_edges(self) -> np.ndarray:
        """Report no gaps, because a stretch without data is evidence of a low density."""
        return np.empty(0)

    def checked_for_distance(self, at: np.ndarray) -> np.ndarray:
        """Never warn, because a density is not extrapolated: it is zero far from the data."""
        return at


@dataclass(frozen=True)
class DensityCurve:
    """A kernel density estimate of one sample, with the local polynomial boundary kernel near an end of the support.

    Away from the ends, degree 1 gives the kernel itself, and degree 2 gives a kernel of fourth order. With `clip`,
    negative values are set to zero and the rest is rescaled to unit mass.
    """

    sample: Sample
    support: Support
    kernel: Kernel
    h: float
    stencil: Stencil
    clip: bool
    degree: int = 1

    @cached_property
    def size(self) -> float:
        """The number of observations, which is their total weight."""
        return self.sample.x.size if self.sample.weight is None else float(self.sample.weight.sum())

    def density(self, at: np.ndarray) -> np.ndarray:
        """Return the estimate at sorted points."""
        raw = self.raw(at)
        return np.maximum(raw, 0) / self._clipped_mass if self.clip else raw

    def raw(self, at: np.ndarray) -> np.ndarray:
        """Return the stencil's estimate at sorted points, before clipping. It is zero outside the support."""
        return self.is_inside(at) * self.stencil.combine(self.values, at, np.full(at.size, self.h), [self.support])

    def is_inside(self, at: np.ndarray) -> np.ndarray:
        return (self.support[0] <= at) & (at <= self.support[1])

    def values(self, nodes: np.ndarray, targets: np.ndarray, h: np.ndarray) -> np.ndarray:
        """Return the plain estimate at each node."""
        sample = self.sample
        if pieces := plan_pieces(sample.x.size, nodes, h, self.kernel, self.degree, self._extent):
            x, totals = condense([sample], *pieces)
        else:
            x, totals = sample.pooled.x, sample.pooled.weight[None]
        windows = find_windows(x, nodes, h, self.kernel)
        sums = window_sums(x, totals[:1], windows, self.kernel, self.degree)[0][:, 0]
        in_bandwidths = sums * (windows.unit / h)[:, None] ** np.arange(self.degree + 1)
        return np.einsum("jk,jk->j", self.boundary_polynomials(nodes), in_bandwidths) / (self.size * h)

    def boundary_polynomials(self, nodes: np.ndarray) -> np.ndarray:
        """For each node, return the c for which K(u) Σ c_k u^k is the boundary kernel.

        Within the support, that kernel has mass 1, and its moments of order 1 up to the degree are zero.
        """
        moments = self.moments_inside(nodes, power=1)
        first_unit_vector = np.eye(self.degree + 1)[None, :, :1]
        return np.linalg.solve(moments, first_unit_vector)[:, :, 0]

    def moments_inside(self, nodes: np.ndarray, power: int) -> np.ndarray:
        """For each node, return the matrix of ∫u^(a+b) K(u)^power du over the part of its window in the support."""
        low = (self.support[0] - nodes) / self.h
        high = (self.support[1] - nodes) / self.h
        return gram_matrices(partial_moments(self.kernel, low, high, 2 * self.degree, power), self.degree)

    @cached_property
    def grid(self) -> tuple[np.ndarray, float]:
        """The midpoints of equal steps over every stretch where the estimate is not zero, and the step."""
        reach = (radius(self.kernel) + self.stencil.reach) * self.h
        low = max(self.support[0], self._extent[0] - reach)
        high = min(self.support[1], self._extent[1] + reach)
        cells = np.ceil((high - low) / (half_width(self.kernel) * self.h))
        width = (high - low) / cells
        occupied = np.unique((self.sample.x - low) // width)
        within_reach = np.arange(-np.ceil(reach / width), np.ceil(reach / width) + 1)
        used = np.unique(np.clip(np.add.outer(occupied, within_reach), 0, cells - 1))
        midpoints = (np.arange(_STEPS_PER_BANDWIDTH) + 0.5) / _STEPS_PER_BANDWIDTH
        return low + width * np.add.outer(used, midpoints).ravel(), width / _STEPS_PER_BANDWIDTH

    @cached_property
    def _extent(self) -> Support:
        return float(self.sample.x.min()), float(self.sample.x.max())

    @cached_property
    def _clipped_mass(self) -> float:
        unbounded = np.isinf(self.support).all()
        if unbounded and min(self.stencil.weights) > 0:
            return 1.0
        points, step = self.grid
        raw = self.raw(points)
        # On the whole line, the raw estimate has mass 1 exactly.
        mass = 1.0 if unbounded else step * raw.sum()
        return float(mass - step * raw[raw < 0].sum())


@dataclass(frozen=True)
class DensityUncertainty:
    """The standard errors and intervals of a density estimate.

    The estimate is a mean of n terms, so their spread gives its variance. The rescaling that follows clipping is so
    small that it is ignored.
    """

    curve: DensityCurve

    methods: ClassVar[tuple[str, ...]] = ("corrected", "plain")
    limits: ClassVar[tuple[float, float]] = (0.0, np.inf)

    def standard_error(self, at: np.ndarray) -> np.ndarray:
        return np.sqrt(self._variance(self.curve, at, self.curve.raw(at)))

    def bounds(self, at: np.ndarray, probability: float, method: str) -> np.ndarray:
        """Return intervals of Wilson's form, whose upper bound stays positive where a window has few observations."""
        # As for a local polynomial, the corrected interval is that of the plain fit of the next degree.
        curve = self.curve if method == "plain" else replace(self.curve, degree=2, stencil=PLAIN)
        raw = curve.raw(at)
        z = ndtri(probability)
        shift = z**2 * self._variance_per_density(curve, at) / 2
        margin = np.sign(z) * np.sqrt(z**2 * self._variance(curve, at, raw) + shift**2)
        bounds = np.maximum(raw, 0) + shift + plus_minus(margin)
        if method == "corrected":
            bounds = extend_to_include(bounds, self.curve.density(at))
        return np.maximum(bounds, 0) * curve.is_inside(at)

    def _variance(self, curve: DensityCurve, at: np.ndarray, raw: np.ndarray) -> np.ndarray:
        """Return Σ w_i² (ℓ_i² − f̂²)/n², where f̂ = Σ w_i ℓ_i/n."""
        sample = curve.sample
        node_weights = np.array(curve.stencil.weights)
        squares = np.empty(at.size)
        for batch in batches(at.size):
            nodes = curve.stencil.place(at[batch], curve.h, curve.support)[0].T
            polynomial = curve.boundary_polynomials(nodes.ravel()).reshape(*nodes.shape, -1)
            polynomial *= node_weights[:, None] / curve.h
            h = np.full(len(nodes), curve.h)
            reach = np.full(nodes.shape, radius(curve.kernel) * curve.h)
            weights = EstimateWeights(curve.kernel, nodes, h, h, reach, polynomial)
            squares[batch] = weights.sum_of_squares(sample.pooled.x, sample.squared_weights)
        variance = (squares - sample.squared_weights.sum() * raw**2) / curve.size**2
        return np.maximum(variance, 0) * curve.is_inside(at)

    def _variance_per_density(self, curve: DensityCurve, at: np.ndarray) -> np.ndarray:
        """Return ∫K²/(nh) for the boundary kernel at each point. A plain estimate's variance is about f times this."""
        inside = np.clip(at, *curve.support)
        polynomial = curve.boundary_polynomials(inside)
        roughness = np.einsum("ja,jab,jb->j", polynomial, curve.moments_inside(inside, power=2), polynomial)
        effective_size = curve.size**2 / curve.sample.squared_weights.sum()
        return roughness / (effective_size * curve.h)
