"""The warnings that say when the curve or its band should not be trusted."""

import numpy as np
import pandas as pd

from simstudy.errors import warn
from simstudy.smoothing.data import FitData
from simstudy.smoothing.spline.basis import MAX_INTERVALS
from simstudy.smoothing.spline.families import Family
from simstudy.smoothing.spline.fitter import SplineFit
from simstudy.smoothing.spline.outliers import spikes
from simstudy.smoothing.spline.rows import SortedRows

_SCANT_FREEDOM = 4  # for the noise
_MANY_OUTLIERS = 0.1  # as a share of the rows
_WEEK = 7 * 24 * 3600
# Tied counts are called copies if chance would make them agree as much this rarely.
_RARE_AGREEMENT = 1e-9
# The residuals are checked in at most this many rows.
_CHECKED_ROWS = 20_000
# A correlation or a skewness is reported if it is this large, and also this many standard errors from 0.
_CORRELATED = 0.2
_SKEWED = 0.5
_ONE_SIDED = 0.15  # the mean sign of the residuals
_STANDARD_ERRORS = 3.3
# The signs of n residuals about a fitted mean have a mean whose standard error is about this over √n.
_SPREAD_OF_SIGNS = 0.7
# Fitting lowers the correlation of neighbouring residuals by about this much times the degrees of freedom per row.
_ABSORBED_CORRELATION = 1.5
# Ties are tested for clustering if there are this many values of x. The means count as a smooth curve if they depart
# from their second neighbours by this many times the square of their departure from the first. A parabola has 16.
_MIN_CLUSTERS = 20
_SMOOTH_RATIO = 3
# Residuals smaller than this share of the spread of y are the spline's own errors, and not noise.
_NEGLIGIBLE_NOISE = 0.01


def suspected_outliers(rows: SortedRows, family: Family | None) -> np.ndarray:
    """The rows that look like gross outliers, without a robust fit."""
    if family is not None:
        return spikes(family.stabilised(rows.y, rows.precision), rows.precision, rows.x, least_noise=1.0)
    # Standardised y is 0 at its median. If most rows have that value, the others are compared only with each other.
    others = np.flatnonzero(rows.y)
    if 2 * len(others) < len(rows.y):
        return others[spikes(rows.y[others], rows.precision[others], rows.x[others])]
    return spikes(rows.y, rows.precision, rows.x)


def warn_of_outliers(data: FitData, outliers: np.ndarray, robust: bool) -> None:
    y = data.response
    if outliers.size and not robust:
        row = outliers[np.argmax(np.abs(y[outliers] - np.median(y)))]
        warn(
            f"{outliers.size} of {len(y)} rows look like gross outliers, such as y = {y[row]:g} at "
            f"x = {data.axes[0].show(data.x[row])}. If they are errors, fit with robust=True."
        )
    if robust and (
        outliers.size > _MANY_OUTLIERS * len(y) or (outliers.size > 1 and not np.ptp(np.delete(y, outliers)))
    ):
        warn(
            f"The robust fit set aside {outliers.size} of {len(y)} rows, which may not be errors. The curve and its "
            "band describe the other rows alone; if y is skewed or mostly one value, fit without robust."
        )


def warn_of_fit(fit: SplineFit) -> None:
    if fit.residual_freedom < _SCANT_FREEDOM:
        warn("There are too few rows to tell the noise from the curve, so do not rely on the curve or its band.")
    if fit.curve.basis.intervals >= MAX_INTERVALS and fit.curve.freedom > MAX_INTERVALS / 2:
        warn(f"The data have more detail than {MAX_INTERVALS:,} knots can follow; smooth them in shorter parts.")


def warn_of_copied_counts(rows: SortedRows) -> bool:
    """Warn, and return True, if tied counts agree too often. A row with a frequency counts once here."""
    tied = rows.ties > 1
    agree = rows.agree
    if tied.mean() < 0.5 or agree[tied].mean() < 0.75:
        return False
    in_order = rows.y[rows.starts]
    chance = (np.sum(in_order[1:] == in_order[:-1]) + 1) / len(in_order)  # by how often neighbours agree
    if chance < 0.65 and chance ** np.sum(agree & tied) < _RARE_AGREEMENT:
        warn(
            "Rows that share an x mostly share their y. If they are copies, the curve is too rough and its band too "
            "narrow; drop the duplicates."
        )
        return True
    return False


def warn_of_clock_changes(data: FitData, period: float | None) -> None:
    if period is None or period > _WEEK or getattr(data.axes[0].origin, "tz", None) is None:
        return
    times = pd.DatetimeIndex(data.axes[0].decode(np.linspace(*data.extents[0], 1000)))
    if (times.tz_localize(None) - times.tz_convert(None)).nunique() > 1:
        warn(
            f"The clocks of {times.tz} change within the data, and the period is of elapsed time. For a cycle that "
            "follows the clock, pass x.dt.tz_localize(None)."
        )


def warn_of_correlated_errors(rows: SortedRows, order: np.ndarray, fit: SplineFit, family: Family | None) -> None:
    """Look for correlation between neighbours in x, within ties, and between neighbours in the data as given.

    Sorted row i is row `order[i]` of the data. Of a large sample, only a run of rows is checked.
    """
    first = max(len(rows.x) - _CHECKED_ROWS, 0) // 2
    run = np.arange(first, min(first + _CHECKED_ROWS, len(rows.x)))
    x, count = rows.x[run], rows.count[run]
    residuals, precision = _residuals(rows, run, fit, family)
    if not residuals.any():
        return
    weight = precision * count
    _, tie = np.unique(x, return_inverse=True)
    means = np.bincount(tie, weight * residuals) / np.sqrt(np.bincount(tie, weight))  # standardised
    absorbed = _ABSORBED_CORRELATION * min(fit.curve.freedom / len(rows.starts), 1 / 3)
    if _is_correlation_large(means[:-1], means[1:], absorbed):
        warn(
            "The errors seem to be correlated between neighbouring values of x, as in a time series. The fit takes "
            "such errors for detail, so the curve is likely to be too rough and its band too narrow. To see the "
            "trend, average the rows in longer blocks of x first."
        )
    elif _are_ties_clustered(x, rows.y[run], weight, count.sum()) or _are_correlated_as_given(rows, order, fit, family):
        warn(
            "The errors seem to be correlated between rows that belong together, as with repeated measures on "
            "subjects or readings in time order. The fit takes the rows to be independent, so its band is likely to "
            "be too narrow. Average such rows first, or use a mixed model. If the rows are independent, and are "
            "only sorted by a column that is related to y, ignore this."
        )


def _are_ties_clustered(x: np.ndarray, y: np.ndarray, weight: np.ndarray, observations: float) -> bool:
    """Whether the mean of y jumps at random from one x to the next, by more than the spread within ties explains.

    The fit follows such means, so its residuals would not show them. Each mean is compared with the line through its
    neighbours instead. A smooth curve would depart much further from the line through its second neighbours.
    """
    distinct, tie = np.unique(x, return_inverse=True)
    if len(distinct) < _MIN_CLUSTERS or observations < 2 * len(distinct):
        return False
    total = np.bincount(tie, weight)
    means = np.bincount(tie, weight * y) / total
    within = weight @ (y - means[tie]) ** 2 / (observations - len(distinct))

    def squared_departures(lag: int) -> np.ndarray:
        left, middle, right = slice(None, -2 * lag), slice(lag, -lag), slice(2 * lag, None)
        share = (distinct[right] - distinct[middle]) / (distinct[right] - distinct[left])
        line = share * means[left] + (1 - share) * means[right]
        variance = 1 / total[middle] + share**2 / total[left] + (1 - share) ** 2 / total[right]
        return (means[middle] - line) ** 2 / variance

    near, far = squared_departures(1), squared_departures(2)
    standard_error = near.std() / np.sqrt(len(near))
    is_excessive = near.mean() - within > max(within, _STANDARD_ERRORS * standard_error)
    return bool(within > 0 and is_excessive and far.mean() < _SMOOTH_RATIO * near.mean())


def _are_correlated_as_given(rows: SortedRows, order: np.ndarray, fit: SplineFit, family: Family | None) -> bool:
    """Test the rows that would be one subject's: consecutive rows, or in data sorted by x, rows one visit apart."""
    first_rows = np.flatnonzero(order < _CHECKED_ROWS)
    as_given = first_rows[np.argsort(order[first_rows])]
    x, y = rows.x[as_given], rows.y[as_given]
    is_tied = x[1:] == x[:-1]
    is_grouped_by_x = is_tied.mean() >= 0.5
    steps = np.diff(y)[is_tied] if is_grouped_by_x else np.diff(y)
    if np.all(steps >= 0) or np.all(steps <= 0):
        return False  # sorting by y makes any residuals correlated
    lag = round(len(x) / np.count_nonzero(np.append(True, ~is_tied))) if is_grouped_by_x else 1
    residuals, precision = _residuals(rows, as_given, fit, family)
    standardised = residuals * np.sqrt(precision)
    differ = x[:-lag] != x[lag:]
    return _is_correlation_large(standardised[:-lag][differ], standardised[lag:][differ])


def _is_correlation_large(first: np.ndarray, second: np.ndarray, absorbed: float = 0.0) -> bool:
    """Whether paired residuals are clearly correlated, once the correlation that the fit `absorbed` is added back."""
    products = first * second
    scale = (first @ first + second @ second) / 2
    if not scale:
        return False
    standard_error = max(np.linalg.norm(products) / scale, 1 / np.sqrt(len(products)))
    return bool(products.sum() / scale + absorbed > max(_CORRELATED, _STANDARD_ERRORS * standard_error))


def has_skewed_noise(rows: SortedRows, fit: SplineFit) -> bool:
    """Whether the residuals of measurements are too lopsided for a symmetric prediction band."""
    sample = np.arange(0, len(rows.x), len(rows.x) // _CHECKED_ROWS + 1)
    residuals, precision = _residuals(rows, sample, fit, None)
    count = rows.count[sample]
    standardised = residuals * np.sqrt(precision)
    deviation = np.sqrt(np.average(standardised**2, weights=count))
    if not deviation:
        return False
    # Clipping keeps one large residual of symmetric noise from deciding.
    skewness = np.average(np.clip(standardised / deviation, -3, 3) ** 3, weights=count)
    # Clipping also hides a very long tail, which shows instead as most residuals having one sign.
    imbalance = np.average(np.sign(standardised), weights=count)
    margin = _STANDARD_ERRORS / np.sqrt(count.sum())
    is_skewed = abs(skewness) > max(_SKEWED, margin * np.sqrt(6))
    is_one_sided = abs(imbalance) > max(_ONE_SIDED, margin * _SPREAD_OF_SIGNS)
    return bool(is_skewed or is_one_sided)


def _residuals(
    rows: SortedRows, chosen: np.ndarray, fit: SplineFit, family: Family | None
) -> tuple[np.ndarray, np.ndarray]:
    """The residuals of the `chosen` rows, and their precisions. An outlier's is 0, and so are all if y has no noise."""
    x, y = rows.x[chosen], rows.y[chosen]
    robustness = fit.robustness[chosen] if len(fit.robustness) == len(rows.x) else 1.0  # pooled fits are not robust
    curve = fit.curve.mean(x)
    if family is None:
        mean, variance = curve, fit.noise.variance(x)
    else:
        mean, variance = family.mean(curve), np.maximum(family.variance(curve), 1e-100)
    residuals = robustness * (y - mean)
    if residuals.std() <= _NEGLIGIBLE_NOISE * mean.std() or not np.ptp(y):
        residuals = np.zeros(len(x))
    return residuals, rows.precision[chosen] / variance
