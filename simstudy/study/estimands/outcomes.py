"""One method's replicates for one estimand, as the arrays from which the performance measures are computed."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from statistics import NormalDist

import numpy as np
import pandas as pd

STANDARD_OUTPUTS = ("estimate", "se", "lower", "upper", "p", "pvalue", "df", "reject")
NOT_OUTPUTS = ("method", "estimand", "replicate", "truth", "seconds", "warning", "error")
MEAN_PREFIX = "mean_"  # the mean of a method's output `foo` is the measure `mean_foo`
Columns = dict[str, np.ndarray]


@dataclass(eq=False)
class Outcomes:
    """The successful replicates, with one entry in each array for each replicate.

    The arrays are `estimate`, `se`, `truth` and `seconds`; `deviation`, the estimate minus the truth, or the estimate
    itself if there is no truth; `lower` and `upper`; `rejected`, which is 0 or 1; and `mean_foo` for any other output
    `foo`. An array is absent if the method never gives what it needs, and holds NaN where one replicate does not.
    """

    replicates: np.ndarray  # their numbers, in increasing order
    columns: Columns
    _subsets: dict[tuple[str, ...], "Outcomes"] = field(default_factory=dict, repr=False)

    def __len__(self) -> int:
        return self.replicates.size

    def __getitem__(self, name: str) -> np.ndarray:
        return self.columns[name]

    def take(self, which: np.ndarray) -> "Outcomes":
        """The replicates that a boolean mask or an array of positions selects."""
        if which.dtype == bool and which.all():
            return self
        return Outcomes(self.replicates[which], {name: values[which] for name, values in self.columns.items()})

    def having(self, names: tuple[str, ...]) -> "Outcomes | None":
        """The replicates that have a value in each of these arrays, or None if there are none."""
        if not all(name in self.columns for name in names):
            return None
        incomplete = tuple(name for name in names if np.isnan(self[name]).any())
        if not incomplete:
            return self if len(self) else None
        if incomplete not in self._subsets:
            is_missing = np.any([np.isnan(self[name]) for name in incomplete], axis=0)
            self._subsets[incomplete] = self.take(~is_missing)
        return self._subsets[incomplete] or None

    def paired_with(self, other: "Outcomes") -> tuple["Outcomes", "Outcomes"]:
        """Both methods' outcomes, on the replicates that they share."""
        if np.array_equal(self.replicates, other.replicates):
            return self, other
        return self.take(np.isin(self.replicates, other.replicates)), other.take(
            np.isin(other.replicates, self.replicates)
        )

    def extended_by(self, other: "Outcomes") -> "Outcomes":
        """These replicates and the other's, in order, with the arrays that this method has."""
        if not len(self):
            return other
        absent = np.full(len(other), np.nan)
        replicates = np.concatenate([self.replicates, other.replicates])
        columns = {
            name: np.concatenate([values, other.columns.get(name, absent)]) for name, values in self.columns.items()
        }
        return Outcomes(replicates, columns).take(np.argsort(replicates))


def numeric_columns(rows: pd.DataFrame) -> Columns:
    """The outputs that are numbers or booleans, with `truth` and `seconds`. A missing value is NaN."""
    columns = {}
    for name, column in rows.items():
        if name in NOT_OUTPUTS and name not in ("truth", "seconds"):
            continue
        is_numeric = column.dtype.kind in "fiub"
        if column.dtype == object:
            is_numeric = pd.api.types.infer_dtype(column) in ("boolean", "floating", "integer", "mixed-integer-float")
        if is_numeric:
            columns[str(name)] = column.to_numpy(float, na_value=np.nan)
    return columns


def without_empty(columns: Columns) -> Columns:
    return {name: values for name, values in columns.items() if not np.isnan(values).all()}


def has_result(columns: Columns, count: int) -> np.ndarray:
    """Which rows hold a result: the estimate if the method ever gives one, and otherwise any output."""
    if "estimate" in columns:
        return ~np.isnan(columns["estimate"])
    outputs = [name for name in columns if name in STANDARD_OUTPUTS and name != "df"]
    outputs = outputs or [name for name in columns if name not in NOT_OUTPUTS]
    found = np.zeros(count, bool)
    for name in outputs:
        found |= ~np.isnan(columns[name])
    return found


def positions_by_estimand(rows: pd.DataFrame) -> Iterator[tuple[str, np.ndarray | slice]]:
    """Each estimand's name, which is "" if it has none, and the positions of its rows.

    A call that failed names no estimand. It counts against each estimand through the number of attempts.
    """
    if "estimand" not in rows or rows["estimand"].isna().all():
        yield "", slice(None)
        return
    codes, names = pd.factorize(rows["estimand"])
    order = np.argsort(codes, kind="stable")
    unnamed, *named = np.split(order, np.searchsorted(codes[order], np.arange(len(names))))
    yield from zip(map(str, names), named, strict=True)
    if "error" in rows:
        unnamed = unnamed[rows["error"].iloc[unnamed].isna().to_numpy()]
    if unnamed.size:
        yield "", unnamed


def interval_limits(columns: Mapping[str, np.ndarray], level: float) -> tuple[np.ndarray, np.ndarray] | None:
    """Each replicate's confidence limits, or None if the method gives no intervals.

    The method's own limits come first, and a limit that it never gives is infinite. Otherwise the interval is the
    estimate ± a quantile times `se`. The quantile is from the t distribution if the method gives `df`.
    """
    if "lower" in columns or "upper" in columns:
        given = columns["lower"] if "lower" in columns else columns["upper"]
        infinite = np.full(given.size, np.inf)
        return columns.get("lower", -infinite), columns.get("upper", infinite)
    return _wald_limits(columns, level)


def derived_columns(columns: Columns, level: float, alpha: float, null_value: float) -> Columns:
    """From a method's outputs to the arrays of `Outcomes`."""
    derived: Columns = {name: columns[name] for name in ("estimate", "se", "truth", "seconds") if name in columns}
    if "estimate" in columns:
        derived["deviation"] = columns["estimate"] - columns.get("truth", 0.0)
    limits = interval_limits(columns, level)
    if limits is not None:
        derived["lower"], derived["upper"] = limits
    if not np.isclose(level, 1 - alpha):
        limits = _wald_limits(columns, 1 - alpha) or limits
    rejected = _rejections(columns, limits, alpha, null_value)
    if rejected is not None:
        derived["rejected"] = rejected
    for name in sorted(columns.keys() - {*STANDARD_OUTPUTS, *NOT_OUTPUTS}):
        derived[MEAN_PREFIX + name] = columns[name]
    return derived


def _wald_limits(columns: Mapping[str, np.ndarray], level: float) -> tuple[np.ndarray, np.ndarray] | None:
    if "estimate" not in columns or "se" not in columns:
        return None
    probability = (1 + level) / 2
    if "df" in columns:
        from scipy.special import stdtrit

        # The t quantile is slow, and most methods have few distinct degrees of freedom.
        codes, distinct = pd.factorize(columns["df"], use_na_sentinel=False)
        half_width = stdtrit(distinct, probability)[codes] * columns["se"]
    else:
        half_width = NormalDist().inv_cdf(probability) * columns["se"]
    return columns["estimate"] - half_width, columns["estimate"] + half_width


def _rejections(
    columns: Columns, limits: tuple[np.ndarray, np.ndarray] | None, alpha: float, null_value: float
) -> np.ndarray | None:
    """The method's own decision comes first, then its p-value, and then whether its interval excludes the null."""
    if "reject" in columns:
        return np.where(np.isnan(columns["reject"]), np.nan, columns["reject"] != 0)
    for name in ("pvalue", "p"):
        if name in columns:
            return np.where(np.isnan(columns[name]), np.nan, columns[name] <= alpha)
    if limits is None:
        return None
    lower, upper = limits
    return np.where(np.isnan(lower) | np.isnan(upper), np.nan, (lower > null_value) | (upper < null_value))
