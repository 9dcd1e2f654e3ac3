"""A Monte Carlo estimate that carries its error through arithmetic."""

import math
from dataclasses import dataclass

import numpy as np

# Replicate r belongs to group r mod 40. Standard errors come from the spread between the groups.
GROUPS = 40


@dataclass(frozen=True, repr=False)
class Estimate:
    """A value, and each group of replicates' share of its error.

    Estimates from the same samples have correlated shares, so differences and ratios get paired
    standard errors, by the delta method.

    Parameters
    ----------
    value : float
    deviations : ndarray
        One for each group of replicates. The standard error is their root sum of squares.

    Attributes
    ----------
    se : float
        The Monte Carlo standard error.

    Examples
    --------
    >>> error = Estimate(2.0, np.array([0.3, -0.4]))
    >>> error.se, (error / error).se
    (0.5, 0.0)
    """

    value: float
    deviations: np.ndarray

    @property
    def se(self) -> float:
        return float(np.sqrt(self.deviations @ self.deviations))

    def __repr__(self) -> str:
        """Return the value with its standard error, to that error's first digit."""
        if not 0 < self.se < math.inf:
            return f"{self.value:.6g} ± {self.se:g}"
        decimals = max(-math.floor(math.log10(self.se)), 0)
        return f"{self.value:.{decimals}f} ± {self.se:.{decimals}f}"

    def __add__(self, other: "Estimate | float") -> "Estimate":
        other = self._like(other)
        return Estimate(self.value + other.value, self.deviations + other.deviations)

    def __sub__(self, other: "Estimate | float") -> "Estimate":
        return self + self._like(other) * -1

    def __mul__(self, factor: float) -> "Estimate":
        return Estimate(self.value * factor, self.deviations * factor)

    def __abs__(self) -> "Estimate":
        return self * (-1 if self.value < 0 else 1)

    def __truediv__(self, other: "Estimate") -> "Estimate":
        with np.errstate(all="ignore"):
            ratio = np.float64(self.value) / other.value
            return Estimate(float(ratio), (self.deviations - ratio * other.deviations) / other.value)

    def minus_independent(self, other: "Estimate") -> "Estimate":
        """The difference from an estimate that shares no samples with this one."""
        return Estimate(self.value - other.value, np.concatenate([self.deviations, -other.deviations]))

    def _like(self, other: "Estimate | float") -> "Estimate":
        return other if isinstance(other, Estimate) else Estimate(other, np.zeros_like(self.deviations))


def group_means(sums: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and its deviations, from each group's sums and counts along the first axis. NaN with no data."""
    total, groups = counts.sum(axis=0), (counts > 0).sum(axis=0)
    with np.errstate(all="ignore"):
        mean = sums.sum(axis=0) / total
        return mean, (sums - counts * mean) * (np.sqrt(groups / (groups - 1)) / total)


def deviations_of_mean(values: np.ndarray, replicates: np.ndarray) -> np.ndarray:
    """Return the deviations of the mean of the values, of which each comes from the replicate with that number."""
    groups = replicates % GROUPS
    return group_means(np.bincount(groups, values, GROUPS), np.bincount(groups, minlength=GROUPS))[1]
