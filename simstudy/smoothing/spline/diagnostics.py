"""When the automatic smoother's curve or band should not be taken on trust."""

from dataclasses import replace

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


def suspected_outliers(rows: SortedRows, family: Family | None) -> np.ndarray:
    """The rows that look like gross outliers, without a robust fit."""
    if family is None:
        return spikes(rows)
    return spikes(replace(rows, y=family.stabilised(rows.y, rows.precision)), least_noise=1.0)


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


def warn_of_copied_counts(rows: SortedRows) -> None:
    """Rows with a frequency are meant to repeat, so only those that are written out count."""
    tied = rows.ties > 1
    agree = rows.agree
    if tied.mean() < 0.5 or agree[tied].mean() < 0.75:
        return
    in_order = rows.y[rows.starts]
    chance = (np.sum(in_order[1:] == in_order[:-1]) + 1) / len(in_order)  # by how often neighbours agree
    if chance < 0.65 and chance ** np.sum(agree & tied) < _RARE_AGREEMENT:
        warn(
            "Rows that share an x mostly share their y. If they are copies, the curve is too rough and its band too "
            "narrow; drop the duplicates."
        )


def warn_of_clock_changes(data: FitData, period: float | None) -> None:
    if period is None or period > _WEEK or getattr(data.axes[0].origin, "tz", None) is None:
        return
    times = pd.DatetimeIndex(data.axes[0].decode(np.linspace(*data.extents[0], 1000)))
    if (times.tz_localize(None) - times.tz_convert(None)).nunique() > 1:
        warn(
            f"The clocks of {times.tz} change within the data, and the period is of elapsed time. For a cycle that "
            "follows the clock, pass x.dt.tz_localize(None)."
        )
