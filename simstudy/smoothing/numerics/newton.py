"""Newton's method for local binomial and Poisson likelihoods. Each step at a node reads its whole window.

Arrays of coefficients have a row for each node, and hold a polynomial on the link scale in t = (x − node)/unit.
"""

from dataclasses import dataclass
from math import exp, sqrt

import numpy as np

from simstudy.smoothing.numerics.compiler import compiled
from simstudy.smoothing.numerics.kernels import Kernel, kernel_weight, powers
from simstudy.smoothing.numerics.windows import Windows, gram_matrices, solve_symmetric, window_sums

_MAX_STEPS = 60
# A local polynomial that moves this far on the link scale is running off to infinity.
_DIVERGENCE_LIMIT = 15.0
# The information that pseudo-observations add to a window: that of half an event.
_PRIOR_INFORMATION = 0.5


@dataclass(frozen=True)
class LocalLikelihoods:
    """The kernel-weighted likelihoods of events and exposure at sorted x, one for each window.

    With `leave_out` the nodes are x, and each ignores the data at itself. With a `prior`, window j
    also holds degree + 1 pseudo-observations whose mean is prior[j], so that it always has a maximum.
    """

    x: np.ndarray
    events: np.ndarray
    exposure: np.ndarray
    binomial: bool
    windows: Windows
    kernel: Kernel
    degree: int
    leave_out: bool = False
    prior: np.ndarray | None = None

    @property
    def _added_trials(self) -> int:
        """Means are computed with half an event added. For a binomial, half a failure is added too."""
        return 1 if self.binomial else 0

    @property
    def overall_mean(self) -> float:
        return float((self.events.sum() + 0.5) / (self.exposure.sum() + self._added_trials))

    @property
    def overall_link(self) -> float:
        mean = self.overall_mean
        return float(np.log(mean / (1 - mean) if self.binomial else mean))

    def local_means(self) -> np.ndarray:
        """Return each window's mean with half an event added. An empty window gets the overall mean."""
        totals = np.array([self.events, self.exposure])
        events, exposure = window_sums(self.x, totals, self.windows, self.kernel, 0)[0][:, :, 0].T / self.kernel(0.0)
        occupied = exposure > 1e-9 * self.exposure.sum() / self.x.size
        means = (np.maximum(events, 0) + 0.5) / (np.where(occupied, exposure, 1) + self._added_trials)
        return np.where(occupied, means, self.overall_mean)

    def maximise(self, which: np.ndarray, guess: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Maximise the likelihoods of the windows `which`.

        Return the coefficients of all windows, and the indices of the windows in which no maximum was found.
        """
        size = self.degree + 1
        centre = self.overall_link
        coefficients = np.zeros((self.windows.nodes.size, size))
        coefficients[:, 0] = centre
        if guess is not None:
            coefficients = np.where(np.isnan(guess), coefficients, guess)
        converged = np.ones(len(coefficients), bool)
        converged[which] = False
        farthest = _DIVERGENCE_LIMIT * (size if self.prior is None else 3)

        active = which
        for _ in range(_MAX_STEPS):
            score, information = self.derivatives(active, coefficients)
            with np.errstate(all="ignore"):
                step, pivot = solve_symmetric(information, score[:, None, :].copy())
                solvable = pivot > 1e-10 * information[:, 0, 0] + 1e-280
            active = active[solvable]
            step = step[solvable, 0]
            # These likelihoods' third derivatives are bounded by their second, so a step damped like this climbs.
            length = np.abs(step).sum(axis=1) + 1e-300
            damping = np.where(length < 0.1, 1, np.log1p(length) / length)
            coefficients[active] += step * damping[:, None]
            converged[active] = length < 1e-5
            drift = np.abs(coefficients[active, 0] - centre) + np.abs(coefficients[active, 1:]).sum(axis=1)
            active = active[~converged[active] & (drift < farthest)]
            if not active.size:
                break
        return coefficients, np.flatnonzero(~converged)

    def derivatives(self, which: np.ndarray, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the score vectors and information matrices of the windows `which`."""
        size = self.degree + 1
        mean = np.empty(0) if self.prior is None else self.prior
        variance = mean * (1 - mean) if self.binomial else mean
        pseudo_t = np.linspace(-0.7, 0.7, 0 if self.prior is None else size)
        pseudo_exposure = _PRIOR_INFORMATION / size / variance * float(self.kernel(0.0))
        windows = self.windows
        score, information = _derivatives(
            which,
            coefficients,
            (windows.nodes, windows.h, windows.unit, windows.start, windows.stop),
            (self.x, self.events, self.exposure),
            (pseudo_t, pseudo_exposure * mean, pseudo_exposure),
            self.binomial,
            self.leave_out,
            powers(self.kernel),
        )
        return score[:, :size], gram_matrices(information, self.degree)

    def sandwich(self, coefficients: np.ndarray, polynomial: np.ndarray, exposure: np.ndarray) -> np.ndarray:
        """Return the variance of Σ_j polynomial[j, e] · (score of window [j, e]) for each estimate e.

        The windows are in order of j and then e. `exposure` is what multiplies the variance of one trial.
        """
        windows = self.windows
        arrays = windows.nodes, windows.h, windows.unit, windows.start, windows.stop
        return _sandwich(coefficients, polynomial, arrays, self.x, exposure, self.binomial, powers(self.kernel))


@compiled
def _mean_and_variance(coefficients: np.ndarray, j: int, t: float, binomial: bool) -> tuple[float, float]:
    """Return the mean and variance of one trial, or of one unit of exposure, under the polynomial of node j."""
    link = coefficients[j, -1]
    for k in range(coefficients.shape[1] - 2, -1, -1):
        link = link * t + coefficients[j, k]
    odds = exp(min(link, 300.0))
    complement = 1 / (1 + odds) if binomial else 1.0
    return odds * complement, odds * complement * complement


@compiled
def _derivatives(
    which: np.ndarray,
    coefficients: np.ndarray,
    windows: tuple[np.ndarray, ...],
    data: tuple[np.ndarray, np.ndarray, np.ndarray],
    pseudo_data: tuple[np.ndarray, np.ndarray, np.ndarray],
    binomial: bool,
    leave_out: bool,
    kernel: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Return Σ residual · t^k, which is the score, and Σ variance · t^k, which gives the information matrix."""
    nodes, h, unit, start, stop = windows
    x, events, exposure = data
    pseudo_t, pseudo_events, pseudo_exposure = pseudo_data
    terms = 2 * coefficients.shape[1] - 1
    score = np.zeros((which.size, terms))
    information = np.zeros((which.size, terms))
    for row in range(which.size):
        j = which[row]
        per_h = 1 / h[j]
        per_unit = 1 / unit[j]
        for i in range(start[j], stop[j] + pseudo_t.size):
            if i >= stop[j]:
                t = pseudo_t[i - stop[j]]
                observed = pseudo_events[j]
                trials = pseudo_exposure[j]
            else:
                weight = 0.0 if leave_out and i == j else kernel_weight(kernel, (x[i] - nodes[j]) * per_h)
                t = (x[i] - nodes[j]) * per_unit
                observed = weight * events[i]
                trials = weight * exposure[i]
            mean, variance = _mean_and_variance(coefficients, j, t, binomial)
            residual = observed - trials * mean
            variance *= trials
            for k in range(terms):
                score[row, k] += residual
                information[row, k] += variance
                residual *= t
                variance *= t
    return score, information


@compiled
def _sandwich(
    coefficients: np.ndarray,
    polynomial: np.ndarray,
    windows: tuple[np.ndarray, ...],
    x: np.ndarray,
    exposure: np.ndarray,
    binomial: bool,
    kernel: np.ndarray,
) -> np.ndarray:
    nodes, h, unit, start, stop = windows
    estimates = polynomial.shape[1]
    total = np.zeros(estimates)
    for e in range(estimates):
        for i in range(start[e::estimates].min(), stop[e::estimates].max()):
            influence = 0.0
            for node in range(polynomial.shape[0]):
                j = node * estimates + e
                if start[j] <= i < stop[j]:
                    t = (x[i] - nodes[j]) / unit[j]
                    value = 0.0
                    for k in range(polynomial.shape[2] - 1, -1, -1):
                        value = value * t + polynomial[node, e, k]
                    deviation = sqrt(_mean_and_variance(coefficients, j, t, binomial)[1])
                    influence += kernel_weight(kernel, (x[i] - nodes[j]) / h[j]) * value * deviation
            total[e] += exposure[i] * influence**2
    return total
