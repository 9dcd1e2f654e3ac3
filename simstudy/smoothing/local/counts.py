"""Local binomial and Poisson fits to events and exposure, with their bandwidth and their intervals.

All of this works on the link scale, and the intervals are Wald's. To first order, the fit at a node moves by
(information)⁻¹ · score, which is linear in the events. A stencil's estimate is therefore linear in the events too,
and its variance is given by the usual sandwich formula.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy.special import expit, ndtri

from simstudy.errors import warn
from simstudy.smoothing.inputs import Support
from simstudy.smoothing.local.bandwidths import Bandwidth, Choice, bandwidth_at, in_bulk, minimise_score
from simstudy.smoothing.local.intervals import extend_to_include, plus_minus
from simstudy.smoothing.local.stencils import PLAIN, EquivalentKernel, Stencil
from simstudy.smoothing.numerics.kernels import half_width
from simstudy.smoothing.numerics.least_squares import evaluation_vectors
from simstudy.smoothing.numerics.newton import LocalLikelihoods
from simstudy.smoothing.numerics.sample import bin_labels
from simstudy.smoothing.numerics.windows import batches, find_windows, solve_symmetric

# Newton's method starts from a fit to binned data, with this many bins across a window.
_ROUGH_BINS = 24

_BINS = 100

# The dispersion is estimated at no more than this many x, and only from counts with at least this variance.
_MAX_DISPERSION_POINTS = 200
_MIN_COUNT_VARIANCE = 1.0
_OVERDISPERSED = 1.5


@dataclass(frozen=True)
class CountSolution:
    """The fitted polynomial on the link scale at each node.

    `pulled` lists the nodes whose likelihood included a prior, which pulls the fit towards a mean.
    """

    likelihoods: LocalLikelihoods
    coefficients: np.ndarray
    pulled: np.ndarray

    def link(self, targets: np.ndarray) -> np.ndarray:
        """Return the value of each node's polynomial at its target."""
        windows = self.likelihoods.windows
        t = (targets - windows.nodes) / windows.unit
        return np.polynomial.polynomial.polyval(t, self.coefficients.T, tensor=False)


@dataclass(frozen=True)
class Counts:
    """The total events and exposure at sorted, distinct x. Each row enters the totals multiplied by its weight.

    In `noise_exposure` the weights are squared, as they are in the variance of the events. It is None if all weights
    are equal.
    """

    x: np.ndarray
    events: np.ndarray
    exposure: np.ndarray
    binomial: bool
    noise_exposure: np.ndarray | None = None

    @classmethod
    def of(
        cls, x: np.ndarray, events: np.ndarray, exposure: np.ndarray, binomial: bool, noise_exposure: np.ndarray | None
    ) -> "Counts":
        distinct, index = np.unique(x, return_inverse=True)
        noise = None if noise_exposure is None else np.bincount(index, noise_exposure)
        return cls(distinct, np.bincount(index, events), np.bincount(index, exposure), binomial, noise)

    def mean(self, link: np.ndarray) -> np.ndarray:
        """Apply the inverse of the link function."""
        return expit(link) if self.binomial else np.exp(np.minimum(link, 700))

    def solve(
        self, nodes: np.ndarray, h: np.ndarray, equivalent: EquivalentKernel, leave_out: bool = False
    ) -> CountSolution:
        """Fit at each node. Where the likelihood has no maximum, a prior pulls the fit towards the overall mean.

        With `leave_out` the nodes are x, and each fit ignores the data at its own node.
        """
        likelihoods = replace(self._likelihoods(nodes, h, equivalent), leave_out=leave_out)
        coefficients, failed = likelihoods.maximise(
            np.arange(nodes.size), self._starting_values(likelihoods, equivalent)
        )
        with_prior = replace(likelihoods, prior=np.full(nodes.size, likelihoods.overall_mean))
        if failed.size:
            coefficients[failed] = with_prior.maximise(failed)[0][failed]
        return CountSolution(with_prior, coefficients, failed)

    def solve_with_prior(self, nodes: np.ndarray, h: np.ndarray, equivalent: EquivalentKernel) -> CountSolution:
        """Fit at each node with a weak prior at its window's own mean, which keeps a fit to few events stable."""
        likelihoods = self._likelihoods(nodes, h, equivalent)
        with_prior = replace(likelihoods, prior=likelihoods.local_means())
        every = np.arange(nodes.size)
        coefficients, _ = with_prior.maximise(every, self._starting_values(with_prior, equivalent))
        return CountSolution(with_prior, coefficients, every)

    def merged(self, labels: np.ndarray) -> "Counts":
        """Merge each run of points with equal labels into one point, at their mean x."""
        starts = np.flatnonzero(np.diff(labels, prepend=np.nan))
        x = np.add.reduceat(self.x, starts) / np.diff(starts, append=labels.size)
        return Counts(x, np.add.reduceat(self.events, starts), np.add.reduceat(self.exposure, starts), self.binomial)

    def _starting_values(self, likelihoods: LocalLikelihoods, equivalent: EquivalentKernel) -> np.ndarray | None:
        """Fit to binned data, if the windows are full. From there Newton's method needs two steps instead of five."""
        windows = likelihoods.windows
        if np.mean(windows.stop - windows.start) <= 8 * _ROUGH_BINS:
            return None
        rough = self.merged((self.x - self.x[0]) // (2 * windows.unit.min() / _ROUGH_BINS))
        around = replace(find_windows(rough.x, windows.nodes, windows.h, equivalent.kernel), unit=windows.unit)
        binned = replace(likelihoods, x=rough.x, events=rough.events, exposure=rough.exposure, windows=around)
        guess, failed = replace(binned, leave_out=False).maximise(np.arange(windows.nodes.size))
        guess[failed] = np.nan
        return guess

    def _likelihoods(self, nodes: np.ndarray, h: np.ndarray, equivalent: EquivalentKernel) -> LocalLikelihoods:
        kernel = equivalent.kernel
        unit = np.minimum(half_width(kernel) * h, self.x[-1] - self.x[0])
        windows = replace(find_windows(self.x, nodes, h, kernel), unit=unit)
        return LocalLikelihoods(self.x, self.events, self.exposure, self.binomial, windows, kernel, equivalent.degree)


def select_by_deviance(counts: Counts, equivalent: EquivalentKernel) -> Choice:
    """Select the bandwidth of least deviance when each of at most 200 bins is left out in turn."""
    near = in_bulk(counts.x)
    bins = Counts(counts.x[near], counts.events[near], counts.exposure[near], counts.binomial)
    widest = (bins.x[-1] - bins.x[0]) / half_width(equivalent.kernel)
    if bins.x.size > 2 * _BINS:
        bins = bins.merged(bin_labels(bins.x, _BINS))

    def deviance(h: float) -> float:
        link = bins.solve(bins.x, np.full(bins.x.size, h), equivalent, leave_out=True).link(bins.x)
        cumulant = np.logaddexp(0, link) if bins.binomial else np.exp(np.minimum(link, 300))
        return float(np.sum(bins.exposure * cumulant - bins.events * link))

    narrowest = widest * min(1, (equivalent.degree + 2) / bins.x.size)
    return Choice(minimise_score(deviance, narrowest, widest), "cv")


@dataclass(frozen=True)
class _LinkEstimates:
    value: np.ndarray
    standard_error: np.ndarray
    pulled: np.ndarray  # whether any of an estimate's nodes had a prior


@dataclass(frozen=True)
class CountUncertainty:
    """The standard errors and intervals of a stencil over a local likelihood. The family fixes the variance."""

    counts: Counts
    equivalent: EquivalentKernel
    stencil: Stencil
    bandwidth: Bandwidth
    support: Support

    methods: ClassVar[tuple[str, ...]] = ("corrected", "plain")

    @property
    def limits(self) -> tuple[float, float]:
        return 0.0, 1.0 if self.counts.binomial else np.inf

    def standard_error(self, at: np.ndarray) -> np.ndarray:
        """Convert the standard error from the link scale by the delta method."""
        self._warn_of_overdispersion()
        link = self._on_link_scale(at, self.counts.solve)
        mean = self.counts.mean(link.value)
        return link.standard_error * (mean * (1 - mean) if self.counts.binomial else mean)

    def bounds(self, at: np.ndarray, probability: float, method: str) -> np.ndarray:
        self._warn_of_overdispersion()
        estimate = self._on_link_scale(at, self.counts.solve)
        centre = estimate
        if method == "corrected":
            centre = self._next_degree._on_link_scale(at, self.counts.solve_with_prior)
        bounds = centre.value + plus_minus(ndtri(probability) * centre.standard_error)
        # Where the likelihood has no maximum, the data set no bound on the side that it rises towards.
        running_up = self.counts.binomial & (estimate.value > 0)
        bounds[0, estimate.pulled & ~running_up] = -np.inf
        bounds[1, estimate.pulled & running_up] = np.inf
        if method == "corrected":
            bounds = extend_to_include(bounds, estimate.value)
        return self.counts.mean(bounds)

    def _warn_of_overdispersion(self) -> None:
        if self._dispersion > _OVERDISPERSED:
            warn(
                f"The counts are overdispersed: they vary about the curve {self._dispersion:.2g} times as much as the "
                f"family allows, so the band is too narrow by a factor of about {np.sqrt(self._dispersion):.2g}. "
                "LocalPolynomial on the rates estimates the noise from the data."
            )

    @cached_property
    def _dispersion(self) -> float:
        """Pearson's statistic per point, about the fit of the next degree.

        It is taken to be 1 unless it is at least 4 standard errors above 1.
        """
        counts = self.counts
        # A hazard's events have no exposure of their own, and single trials cannot be overdispersed.
        exposed = np.flatnonzero(counts.exposure > (1 if counts.binomial else 0))
        if not counts.events[exposed].any():
            return 1.0
        checked = exposed[:: exposed.size // _MAX_DISPERSION_POINTS + 1]
        x = counts.x[checked]
        solution = counts.solve_with_prior(x, bandwidth_at(self.bandwidth, x), self._next_degree.equivalent)
        mean = counts.mean(solution.link(x))
        variance = self._noise_exposure[checked] * (mean * (1 - mean) if counts.binomial else mean)
        residual = counts.events[checked] - counts.exposure[checked] * mean
        informative = variance >= _MIN_COUNT_VARIANCE
        if not informative.any():
            return 1.0
        pearson = float(np.mean(residual[informative] ** 2 / variance[informative]))
        # A squared Pearson residual has variance 2 for large counts, and 3 for a Poisson mean of 1.
        return pearson if pearson > 1 + 4 * np.sqrt(3 / informative.sum()) else 1.0

    @property
    def _noise_exposure(self) -> np.ndarray:
        return self.counts.exposure if self.counts.noise_exposure is None else self.counts.noise_exposure

    @property
    def _next_degree(self) -> "CountUncertainty":
        """The plain fit of a higher degree, which corrects the leading bias as it does for a local polynomial."""
        degree = min(self.equivalent.order, int(np.count_nonzero(self.counts.exposure)) - 1)
        return replace(self, equivalent=replace(self.equivalent, degree=degree), stencil=PLAIN)

    def _on_link_scale(self, at: np.ndarray, solve: Callable[..., CountSolution]) -> _LinkEstimates:
        value = np.empty(at.size)
        variance = np.empty(at.size)
        pulled = np.empty(at.size, bool)
        weights = np.array(self.stencil.weights)
        for batch in batches(at.size):
            h = bandwidth_at(self.bandwidth, np.clip(at[batch], *self.support))
            nodes, targets = self.stencil.place(at[batch], h, self.support)
            solution = solve(nodes.ravel(), np.tile(h, weights.size), self.equivalent)
            value[batch] = weights @ solution.link(targets.ravel()).reshape(nodes.shape)
            variance[batch] = self._variance(solution, targets, weights)
            pulled[batch] = np.isin(np.arange(nodes.size), solution.pulled).reshape(nodes.shape).any(axis=0)
        return _LinkEstimates(value, np.sqrt(variance), pulled)

    def _variance(self, solution: CountSolution, targets: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Return each estimate's variance on the link scale. `targets` is indexed [node, estimate]."""
        likelihoods, pulled = solution.likelihoods, solution.pulled
        _, information = replace(likelihoods, prior=None).derivatives(np.arange(targets.size), solution.coefficients)
        _, with_prior = likelihoods.derivatives(pulled, solution.coefficients)
        prior_information = with_prior - information[pulled]
        information[pulled] = with_prior

        evaluation = evaluation_vectors(likelihoods.windows, targets.ravel(), self.equivalent.degree, 0)
        evaluation *= np.repeat(weights, targets.shape[1])[:, None]
        polynomial = solve_symmetric(information, evaluation[:, None, :])[0][:, 0]
        by_node = polynomial.reshape(*targets.shape, -1)
        variance = likelihoods.sandwich(solution.coefficients, by_node, self._noise_exposure)

        # Pseudo-observations are as uncertain as real ones, and each has the kernel's greatest weight.
        peak = self.equivalent.kernel(0.0)
        from_prior = peak * np.einsum("ja,jab,jb->j", polynomial[pulled], prior_information, polynomial[pulled])
        return variance + np.bincount(pulled % variance.size, np.maximum(from_prior, 0), variance.size)
