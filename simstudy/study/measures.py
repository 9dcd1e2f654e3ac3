"""The registry of performance measures: what each is called, what it means, and how it is computed.

To add a measure, write one function here and decorate it with `@measure`. Tables, figures and the report then know it.
Most of the measures are those of Morris, White and Crowther (2019, Table 6). Their Monte Carlo standard errors come
from influence functions, which assume no distribution for the estimates.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from simstudy.study.estimands.outcomes import MEAN_PREFIX, Outcomes

Z_95 = NormalDist().inv_cdf(0.975)


@dataclass(frozen=True)
class Score:
    """A measure's value for one method, with its Monte Carlo standard error."""

    value: float
    se: float
    influence: np.ndarray  # the error of the value is about the mean of these, up to a constant; one per replicate
    morris_se: float | None = None  # by the formula of Morris et al., where that differs from `se`
    is_rate: bool = False


@dataclass(frozen=True)
class Measure:
    """One performance measure."""

    name: str
    label: str
    description: str = ""
    reference: float | None = None  # the value of an ideal method, which figures mark with a line
    is_rate: bool = False  # a share of the replicates
    is_positive: bool = False  # a spread or a squared error, which is compared with published values by its ratio
    is_light_tailed: bool = False  # one extreme replicate has little effect on it, unlike on a mean of squares
    is_better_higher: bool = False  # otherwise the best value is the one nearest to `reference`, or else the lowest
    is_nominal: bool = False  # its reference is the study's `level`
    is_optional: bool = False  # computed only if the study lists it under `measures`
    is_main: bool = False  # shown when the user does not choose measures
    needs: tuple[str, ...] = ()  # arrays of `Outcomes`; a replicate that lacks one is left out of this measure
    needs_baseline: bool = False  # `compute` takes the baseline's outcomes as well
    compute: Callable[..., Score | None] | None = None  # None for the measures of curves, which come from sums

    def interval(self, value: ArrayLike, se: ArrayLike, replicates: ArrayLike | None = None) -> tuple[Any, Any]:
        """The 95% Monte Carlo interval. A rate gets Wilson's interval, which does not collapse near 0 or 1."""
        value, se = np.asarray(value, float), np.asarray(se, float)
        if self.is_rate and replicates is not None:
            return wilson_interval(value, replicates)
        return value - Z_95 * se, value + Z_95 * se


MEASURES: dict[str, Measure] = {}  # in the order of the tables' rows


def measure(label: str, **properties: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Register a function as the measure of the same name. The first line of its docstring describes the measure."""

    def register(function: Callable[..., Any]) -> Callable[..., Any]:
        name = function.__name__
        description = (function.__doc__ or "").partition("\n")[0]
        MEASURES[name] = Measure(name, label, description, compute=function, **properties)
        return function

    return register


def describe(name: str, level: float = 0.95, alpha: float = 0.05) -> Measure:
    """The measure of this name in a study with this level and test size. An unknown name is its own label."""
    if name in MEASURES:
        found = MEASURES[name]
        description = found.description.format(alpha=f"{100 * alpha:g}%")
        return replace(found, description=description, reference=level if found.is_nominal else found.reference)
    if name.startswith(MEAN_PREFIX):
        output = name.removeprefix(MEAN_PREFIX)
        return Measure(
            name,
            f"Mean {output}",
            f"The mean of the output {output}.",
            needs=(name,),
            compute=lambda outcomes: _mean_or_rate(outcomes[name]),
        )
    return Measure(name, name)


def main_measures(names: Sequence[str]) -> list[str]:
    """Of these measures, the few to show by default: the usual ones, and then those that the user chose."""
    usual = [name for name, each in MEASURES.items() if each.is_main and name in names]
    chosen = [name for name in names if name not in MEASURES or MEASURES[name].is_optional]
    return usual + chosen or list(names)


def wilson_interval(rate: ArrayLike, replicates: ArrayLike, z: float = Z_95) -> tuple[Any, Any]:
    """Wilson's score interval for a rate, at z standard errors."""
    rate, n = np.asarray(rate, float), np.asarray(replicates, float)
    with np.errstate(all="ignore"):
        centre = (rate + z**2 / (2 * n)) / (1 + z**2 / n)
        half_width = z * np.sqrt(rate * (1 - rate) / n + z**2 / (4 * n**2)) / (1 + z**2 / n)
    # Rounding must not leave the rate outside its own interval.
    return np.clip(centre - half_width, 0, rate), np.clip(centre + half_width, rate, 1)


def standard_error(values: np.ndarray) -> float:
    """The standard error of the mean of the values."""
    return float(np.sqrt(_variance(values) / values.size))


# The measures of a study with `generate` and `methods`.


@measure("Bias", needs=("deviation", "truth"), is_light_tailed=True, reference=0, is_main=True)
def bias(outcomes: Outcomes) -> Score:
    """The mean estimate minus the truth."""
    return _mean(outcomes["deviation"])


@measure("Empirical SE", needs=("deviation",), is_positive=True, is_main=True)
def empirical_se(outcomes: Outcomes) -> Score:
    """The standard deviation of the estimates."""
    n = len(outcomes)
    squares = _centred(outcomes["deviation"]) ** 2
    sd = np.sqrt(squares.sum() / (n - 1))
    influence = squares / (2 * sd or 1.0)
    morris_se = sd / np.sqrt(2 * (n - 1))
    # The second term is from the exact variance of a sample variance. It matters only with few replicates.
    se = np.sqrt(standard_error(influence) ** 2 + morris_se**2 / n)
    return Score(sd, se, influence, morris_se)


@measure("MSE", needs=("deviation", "truth"), is_positive=True, is_main=True)
def mse(outcomes: Outcomes) -> Score:
    """The mean squared error."""
    return _mean(outcomes["deviation"] ** 2)


@measure("Model SE", needs=("se",), is_positive=True)
def model_se(outcomes: Outcomes) -> Score:
    """The root mean square of the standard errors that the method reports."""
    return _root_mean_square(outcomes["se"])


@measure("Relative error in SE (%)", needs=("deviation", "se"), reference=0)
def relative_error_se(outcomes: Outcomes) -> Score:
    """How far the model SE is above the empirical SE, in percent."""
    model, empirical = model_se(outcomes), empirical_se(outcomes)
    ratio = model.value / empirical.value
    influence = 100 * ratio * (model.influence / model.value - empirical.influence / empirical.value)
    morris_se = 100 * ratio * np.hypot(model.se / model.value, empirical.morris_se / empirical.value)
    return Score(100 * (ratio - 1), standard_error(influence), influence, morris_se)


@measure("Coverage", needs=("lower", "upper", "truth"), is_rate=True, is_nominal=True, is_main=True)
def coverage(outcomes: Outcomes) -> Score:
    """The share of intervals that contain the truth."""
    return _rate(_contains(outcomes, outcomes["truth"]))


@measure("Bias-eliminated coverage", needs=("lower", "upper", "deviation"), is_rate=True, is_nominal=True)
def bias_eliminated_coverage(outcomes: Outcomes) -> Score:
    """The share of intervals that contain the mean estimate."""
    deviation = outcomes["deviation"]
    centre = outcomes["estimate"] - _centred(deviation)  # the truth plus the bias
    rate = _rate(_contains(outcomes, centre))
    # The mean estimate has its own error, which moves the rate if the intervals miss more often on one side.
    step = deviation.std() * len(outcomes) ** -0.25
    if rate.value in (0, 1) or not step > 0:
        return rate
    change = np.count_nonzero(_contains(outcomes, centre + step)) - np.count_nonzero(_contains(outcomes, centre - step))
    influence = rate.influence + change / (2 * step * len(outcomes)) * deviation
    return replace(rate, se=standard_error(influence), influence=influence)


@measure("Interval length", needs=("lower", "upper"), is_positive=True)
def length(outcomes: Outcomes) -> Score | None:
    """The mean length of the intervals."""
    lengths = outcomes["upper"] - outcomes["lower"]
    return _mean(lengths) if np.isfinite(lengths).all() else None


@measure("Rejection rate", needs=("rejected",), is_rate=True, is_better_higher=True, is_main=True)
def power(outcomes: Outcomes) -> Score:
    """The share of tests that reject at {alpha}: the type I error if the null hypothesis is true, else the power."""
    return _rate(outcomes["rejected"])


@measure("Seconds", needs=("seconds",), is_positive=True)
def seconds(outcomes: Outcomes) -> Score:
    """The mean time for one replicate."""
    return _mean(outcomes["seconds"])


@measure("Relative precision (%)", needs=("deviation",), needs_baseline=True, reference=0, is_better_higher=True)
def relative_precision(outcomes: Outcomes, baseline: Outcomes) -> Score:
    """The gain in 1/variance over the baseline, in percent."""
    n = len(outcomes)
    if np.array_equal(outcomes["deviation"], baseline["deviation"]):
        return Score(0.0, 0.0, np.zeros(n))
    ours, theirs = _centred(outcomes["deviation"]), _centred(baseline["deviation"])
    our_squares, their_squares = ours**2, theirs**2
    our_variance, their_variance = our_squares.mean(), their_squares.mean()
    ratio = their_variance / our_variance
    unexplained = 1 - np.mean(ours * theirs) ** 2 / our_variance / their_variance
    if unexplained < 1e-13:  # one estimate is a linear function of the other, apart from rounding
        return Score(100 * (ratio - 1), 0.0, np.zeros(n))
    influence = 100 * ratio * (their_squares / their_variance - our_squares / our_variance)
    morris_se = 200 * ratio * np.sqrt(unexplained / (n - 1))
    return Score(100 * (ratio - 1), standard_error(influence), influence, morris_se)


@measure("RMSE", needs=("deviation", "truth"), is_positive=True, is_optional=True)
def rmse(outcomes: Outcomes) -> Score:
    """The root of the mean squared error."""
    return _root_mean_square(outcomes["deviation"])


@measure("Relative bias (%)", needs=("deviation", "truth"), is_light_tailed=True, reference=0, is_optional=True)
def relative_bias(outcomes: Outcomes) -> Score:
    """The bias as a percentage of the truth. It is undefined where the truth is 0."""
    truth = np.where(outcomes["truth"] == 0, np.nan, outcomes["truth"])
    return _mean(100 * outcomes["deviation"] / truth)


@measure("Median bias", needs=("deviation", "truth"), is_light_tailed=True, reference=0, is_optional=True)
def median_bias(outcomes: Outcomes) -> Score:
    """The median estimate minus the truth."""
    return _median(outcomes["deviation"])


@measure(
    "Median absolute error", needs=("deviation", "truth"), is_light_tailed=True, is_positive=True, is_optional=True
)
def median_absolute_error(outcomes: Outcomes) -> Score:
    """The median distance between the estimate and the truth."""
    return _median(np.abs(outcomes["deviation"]))


# The measures of a study of curves, which study/curves computes from running sums.
MEASURES |= {
    each.name: each
    for each in (
        Measure(
            "efficiency",
            "Efficiency",
            "The baseline's least MISE over the estimator's: above 1 is better.",
            1,
            is_better_higher=True,
        ),
        Measure("mise", "MISE", "Mean integrated squared error: ISB + IV.", is_positive=True),
        Measure("isb", "ISB", "Integrated squared bias."),
        Measure("iv", "IV", "Integrated variance.", is_positive=True),
        Measure("variance", "Variance", "The variance of the fit at a point.", is_positive=True),
    )
}


def _centred(values: np.ndarray) -> np.ndarray:
    centred: np.ndarray = values - values.mean()
    return centred


def _variance(values: np.ndarray) -> np.float64:
    return np.float64(np.sum(_centred(values) ** 2)) / (values.size - 1)


def _contains(outcomes: Outcomes, target: np.ndarray) -> np.ndarray:
    contains: np.ndarray = (outcomes["lower"] <= target) & (target <= outcomes["upper"])
    return contains


def _mean(values: np.ndarray) -> Score:
    return Score(values.mean(), standard_error(values), values)


def _rate(events: np.ndarray) -> Score:
    n = events.size
    rate = np.count_nonzero(events) / n
    binomial_se = np.sqrt(rate * (1 - rate) / n)
    # At 0 or 1 that formula gives no error at all. Wilson's interval of one standard error has the length 1/(n + 1).
    return Score(rate, binomial_se or 1 / (n + 1), events.astype(float, copy=False), binomial_se, is_rate=True)


def _mean_or_rate(values: np.ndarray) -> Score:
    is_boolean = ((values == 0) | (values == 1)).all()
    return _rate(values) if is_boolean else _mean(values)


def _root_mean_square(values: np.ndarray) -> Score:
    squares = values**2
    root = np.sqrt(squares.mean())
    influence = squares / (2 * root or 1.0)
    return Score(root, standard_error(influence), influence)


def _median(values: np.ndarray) -> Score:
    """The influence is sign(x − median) / 2f, where the density f comes from two quantiles beside the median."""
    step = min(values.size ** (-1 / 3), 0.25)
    low, median, high = np.quantile(values, [0.5 - step, 0.5, 0.5 + step])
    influence = np.sign(values - median) * (high - low) / (4 * step)
    return Score(median, standard_error(influence), influence)
