"""The binomial and Poisson families: their links, their limits, and how much more than they say counts may vary.

`rate` is a count over its exposure, `mean` is the rate's expectation, and η is the link of the mean.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls
from scipy.special import expit, logit, ndtri

# With more trials, a proportion is as good as continuous.
_MAX_EXACT_TRIALS = 1000
_DISPERSION_ROUNDS = 4


class Binomial:
    """Successes among trials, on the logit scale."""

    def link(self, mean: np.ndarray) -> np.ndarray:
        return logit(mean)

    def mean(self, eta: np.ndarray) -> np.ndarray:
        return expit(eta)

    def variance(self, eta: np.ndarray) -> np.ndarray:
        """The variance of one trial. It is also the slope of the mean against η."""
        return expit(eta) * expit(-eta)

    def information_slope(self, eta: np.ndarray) -> np.ndarray:
        """The slope of the log of `variance`, against η."""
        return 1 - 2 * expit(eta)

    def stabilised(self, rate: np.ndarray, exposure: np.ndarray) -> np.ndarray:
        """Anscombe's transform, whose variance is about 1/exposure whatever the mean."""
        return 2 * np.arcsin(np.sqrt((rate * exposure + 3 / 8) / (exposure + 3 / 4)))

    def overall(self, events: float, exposure: float) -> float:
        """The mean of the whole sample, under Jeffreys's prior so that its link is finite."""
        return (events + 0.5) / (exposure + 1)

    def exposure_per_event(self, mean: float) -> float:
        """The exposure that holds about one of the rarer outcome."""
        return 1 / (mean * (1 - mean))

    def size(self, eta: np.ndarray, exposure: np.ndarray | float) -> np.ndarray:
        """The quantity with which overdispersion grows. It is 0 for a single trial, which cannot be overdispersed."""
        return np.maximum(exposure - 1, 0) * self.variance(eta)

    def quantile(self, probability: float, mean: np.ndarray, inflation: np.ndarray, exposure: float) -> np.ndarray:
        """The beta-binomial quantile of the rate in a new row, whose variance is `inflation` times the family's."""
        from scipy.stats import beta, betabinom  # slow to import, and seldom needed

        trials = max(round(exposure), 1)
        mean = np.clip(mean, 1e-12, 1 - 1e-12)
        if trials > _MAX_EXACT_TRIALS:
            total = np.maximum(trials / inflation - 1, 1e-3)
            return beta.ppf(probability, total * mean, total * (1 - mean))
        correlation = np.clip((inflation - 1) / max(trials - 1, 1), 1e-7, 0.999)
        total = 1 / correlation - 1
        at_most = np.zeros(len(mean))
        quantile = np.zeros(len(mean))
        for successes in range(trials):
            at_most += betabinom.pmf(successes, trials, total * mean, total * (1 - mean))
            quantile += at_most < probability
        return quantile / trials


class Poisson:
    """Events during an exposure, on the log scale. The methods are those of `Binomial`."""

    def link(self, mean: np.ndarray) -> np.ndarray:
        return np.log(mean)

    def mean(self, eta: np.ndarray) -> np.ndarray:
        return np.exp(np.minimum(eta, 345))

    def variance(self, eta: np.ndarray) -> np.ndarray:
        return self.mean(eta)

    def information_slope(self, eta: np.ndarray) -> np.ndarray:
        return np.ones(len(eta))

    def stabilised(self, rate: np.ndarray, exposure: np.ndarray) -> np.ndarray:
        return 2 * np.sqrt(rate + 3 / 8 / exposure)

    def overall(self, events: float, exposure: float) -> float:
        return (events + 0.5) / exposure

    def exposure_per_event(self, mean: float) -> float:
        return 1 / mean

    def size(self, eta: np.ndarray, exposure: np.ndarray | float) -> np.ndarray:
        return exposure * self.mean(eta)

    def quantile(self, probability: float, mean: np.ndarray, inflation: np.ndarray, exposure: float) -> np.ndarray:
        """The negative binomial quantile of the rate in a new row."""
        from scipy.stats import nbinom  # slow to import, and seldom needed

        mean = np.maximum(mean * exposure, 1e-100)
        ratio = np.clip(inflation - 1, 1e-9, 1e12)
        size = mean / ratio
        # The exact quantile is found by a search, which takes too long where the normal one is as good.
        large = mean > 1e9
        exact = nbinom.ppf(probability, np.where(large, 1, size), 1 / (1 + ratio))
        normal = np.rint(mean + ndtri(probability) * np.sqrt(mean * (1 + ratio)))
        return np.where(large, np.maximum(normal, 0), exact) / exposure


Family = Binomial | Poisson
FAMILIES: dict[str, Family | None] = {"gaussian": None, "binomial": Binomial(), "poisson": Poisson()}


def limits(family: Family, eta: np.ndarray, margin: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Confidence limits for the mean, where Wald's are η ± margin.

    Where events are rare, the data say little of how rare, but rule out that they are common. So on the side where the
    information grows, the limit is the score test's: for one sample, Wilson's is η + 2 asinh(margin/2).
    """

    def reach(growth: np.ndarray) -> np.ndarray:
        half = np.maximum(growth, 1e-9) / 2
        return np.arcsinh(half * margin) / half

    slope = family.information_slope(eta)
    return family.mean(eta - reach(-slope)), family.mean(eta + reach(slope))


class Dispersion(NamedTuple):
    """A count that its family gives the variance v has the variance v · (factor + spread · size).

    For events, the size is their expected number. So `factor` alone is quasi-Poisson, and `spread` alone is the
    negative binomial, or for successes the beta-binomial.
    """

    factor: float = 1.0
    spread: float = 0.0

    def at(self, size: np.ndarray) -> np.ndarray:
        return self.factor + self.spread * size

    def refitted(self, squares: np.ndarray, variance: np.ndarray, size: np.ndarray, count: np.ndarray) -> "Dispersion":
        """Regress squared Pearson residuals on the size, each weighted by the inverse of its own variance."""
        unit = float(size.max()) or 1.0
        terms = np.column_stack([np.ones(len(size)), size / unit])
        fitted = self
        for _ in range(_DISPERSION_ROUNDS):
            expected = fitted.at(size)
            # A count that is nearly always 0 has a residual with very heavy tails.
            root_weight = np.sqrt(count * variance / (2 * variance + expected)) / expected
            (excess, spread), _ = nnls(terms * root_weight[:, None], (squares - 1) * root_weight)
            fitted = Dispersion(1 + float(excess), float(spread) / unit)
        return fitted
