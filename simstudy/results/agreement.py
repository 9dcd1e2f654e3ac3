"""The test of whether a simulated value agrees with a published one, which has a Monte Carlo error of its own."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

SIZE = 0.05  # the chance that any entry of a correctly replicated table is flagged
POWER = 0.8  # the chance of finding a difference that is called detectable
# If the estimates take few values, these jump from run to run by more than their standard errors suggest.
JUMP_WITH_TIES = ("median_bias", "median_absolute_error", "bias_eliminated_coverage")


@dataclass(frozen=True)
class Agreement:
    """Our value and the authors', with what is known of their errors."""

    value: float
    se: float
    replicates: float | None
    published: float
    published_se: float | None = None  # by default it follows from our error and the two numbers of replicates
    published_replicates: float | None = None
    rounding: float = 0.0  # half a unit of the last printed digit
    se_rounding: float = 0.0  # the same for `published_se`
    is_rate: bool = False
    is_positive: bool = False  # a spread or a squared error, whose logarithm is closer to normal
    is_light_tailed: bool = False  # one extreme replicate has little effect, as on a median or a bias
    max_df: float = math.inf  # of `se`, if it comes from a few groups of replicates

    @property
    def their_se(self) -> float:
        if self.published_se is not None:
            return self.published_se
        assert self.replicates is not None and self.published_replicates
        if self.is_rate:
            events = self.value * self.replicates + self.published * self.published_replicates
            pooled = events / (self.replicates + self.published_replicates)
            return math.sqrt(pooled * (1 - pooled) / self.published_replicates)
        return self.se * math.sqrt(self.replicates / self.published_replicates)

    @property
    def _their_largest_se(self) -> float:
        """The largest error that would be printed as theirs."""
        return self.their_se + self.se_rounding

    def p_value(self) -> float:
        """The two-sided p-value for the hypothesis that both studies estimate the same number. NaN if ours is."""
        from scipy.special import stdtr

        if math.isnan(self.value) or math.isnan(self.published):
            return math.nan
        if self._has_exact_test:
            return self._exact_p_value()
        # Of the values that would be printed as theirs, take the nearest to ours.
        nearest = min(max(self.value, self.published - self.rounding), self.published + self.rounding)
        if self._uses_logarithms and nearest > 0:
            gap = math.log(self.value / nearest)
            scale = nearest if self.published_se is not None else self.value
            se = math.hypot(self.se / self.value, self._their_largest_se / scale)
        else:
            gap = self.value - nearest
            se = math.hypot(self.se, self._their_largest_se)
        if se == 0:
            return float(math.isclose(self.value, nearest, rel_tol=1e-9, abs_tol=1e-12))
        return float(2 * stdtr(self._df, -abs(gap) / se))

    def detectable_difference(self, comparisons: int) -> float:
        """About the smallest true difference that is flagged 80% of the time, among so many comparisons."""
        from scipy.special import stdtrit

        df = math.inf if self._has_exact_test else self._df
        multiple = float(stdtrit(df, 1 - SIZE / 2 / comparisons) + stdtrit(df, POWER))
        if self._has_exact_test:
            # Twice the arcsine of a rate's root has the variance 1/n. The difference is taken towards one half.
            assert self.replicates
            inverse_size = 1 / self.replicates + 1 / (self.published_replicates or math.inf)
            rate = min(self.value, 1 - self.value)
            angle = min(math.asin(math.sqrt(rate)) + multiple * math.sqrt(inverse_size) / 2, math.pi / 2)
            return math.sin(angle) ** 2 - rate + inverse_size / 2 + self.rounding
        margin = multiple * math.hypot(self.se, self._their_largest_se)
        if self._uses_logarithms:
            margin = self.value * math.expm1(min(margin / self.value, 50))
        return margin + self.rounding

    @property
    def _has_exact_test(self) -> bool:
        knows_their_count = bool(self.published_replicates) or self._their_largest_se == 0
        return self.is_rate and bool(self.replicates) and knows_their_count

    @property
    def _uses_logarithms(self) -> bool:
        return self.is_positive and self.value > 0

    @property
    def _df(self) -> float:
        """The degrees of freedom of the t distribution that the gap is referred to.

        Most measures are means of skewed values, so their standard error is less certain than that of a normal mean.
        For the squares of normal values, it has n/7 degrees of freedom by Satterthwaite's rule. If the authors give no
        standard error, their run may also hold an extreme replicate that ours lacks. The rule √n/2 allows for that; it
        was chosen by simulation with lognormal data (benchmarks/monte_carlo_errors.py).
        """
        if self.replicates is None:
            return self.max_df
        n = min(self.replicates, self.published_replicates or math.inf)
        df = n / 7
        if self.published_se is None and not self.is_light_tailed:
            df = min(df, math.sqrt(n) / 2)
        return min(max(df, 1), self.max_df)

    def _exact_p_value(self) -> float:
        """Fisher's test, with the authors' count that is nearest to our rate among those that print as their rate."""
        from scipy import stats

        assert self.replicates
        n = round(self.replicates)
        events = round(self.value * n)
        low = max(self.published - self.rounding, 0)
        high = min(self.published + self.rounding, 1)
        if not self.published_replicates:  # their rate is exact
            return float(stats.binomtest(events, n, min(max(self.value, low), high)).pvalue)
        their_n = max(round(self.published_replicates), 1)
        # If no count prints as their rate, these two change places, and are the counts on either side of it.
        fewest, most = sorted([math.ceil(low * their_n - 1e-9), math.floor(high * their_n + 1e-9)])
        their_events = min(max(round(self.value * their_n), fewest), most)
        return float(stats.fisher_exact([[events, n - events], [their_events, their_n - their_events]]).pvalue)


def has_many_ties(estimates: np.ndarray) -> bool:
    """Return whether more than √n of the n estimates have one value, and not all of them do."""
    counts = np.unique(estimates[~np.isnan(estimates)], return_counts=True)[1]
    return bool(counts.size > 1 and counts.max() > max(math.sqrt(counts.sum()), 2))


def holm(p_values: Sequence[float] | np.ndarray) -> np.ndarray:
    """Holm's adjusted p-values. A NaN stays NaN, and does not count as a comparison."""
    p = np.asarray(p_values, float)
    count = np.count_nonzero(~np.isnan(p))
    order = np.argsort(p)[:count]
    adjusted = np.full(p.size, np.nan)
    adjusted[order] = np.minimum(np.maximum.accumulate(p[order] * np.arange(count, 0, -1)), 1)
    return adjusted


def is_binomial(value: float, se: float, replicates: float) -> bool:
    """True if the value is a share of the replicates, and `se` is the error that tables give for such a share."""
    if not (0 <= value <= 1 and replicates >= 1) or abs(value * replicates - round(value * replicates)) > 1e-6:
        return False
    if value in (0, 1):
        return se == 0 or math.isclose(se, 1 / (replicates + 1))
    return math.isclose(se, math.sqrt(value * (1 - value) / replicates), rel_tol=1e-6)
