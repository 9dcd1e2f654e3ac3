"""Where to evaluate any fitted estimator, and its band there. The command's table and the plot share them."""

from typing import TYPE_CHECKING, TypeAlias, cast

import numpy as np
import pandas as pd

import simstudy
from simstudy.errors import InputError
from simstudy.smoothing.inputs import duration

if TYPE_CHECKING:
    from simstudy import (
        ChoiHall,
        HazardRate,
        KernelDensity,
        LocalLikelihood,
        LocalPolynomial,
        Smoother,
        VarianceReduced,
    )

Estimator: TypeAlias = (
    "Smoother | VarianceReduced | ChoiHall | LocalPolynomial | LocalLikelihood | KernelDensity | HazardRate"
)
_DAY = pd.Timedelta(days=1)


def base_of(model: Estimator) -> Estimator:
    """The fit that a variance-reduced estimator is built on; any other estimator itself."""
    return cast("Estimator", getattr(model, "base_", model))


def band(model: Estimator, at: pd.Series, level: float, method: str, kind: str) -> tuple[np.ndarray, np.ndarray]:
    """The model's interval. Only `Smoother` has a choice of `kind`, and only the others one of `method`."""
    settings = {}
    if method != "corrected":
        if isinstance(model, simstudy.Smoother):
            raise InputError(f"method={method!r} is for the kernel estimators; Smoother's band allows for bias.")
        settings["method"] = method
    if kind != "pointwise":
        if not isinstance(model, simstudy.Smoother):
            raise InputError(f"kind={kind!r} is for Smoother; other estimators have pointwise bands only.")
        settings["kind"] = kind
    return model.interval(at, level, **settings)


def curve_points(model: Estimator, count: int) -> pd.Series:
    """Equally spaced points over the data, or over one period. A density goes on to its tails, and a hazard to 0."""
    x, y = model.observations()
    x = pd.Series(x)
    if period := period_of(model, x):
        low = _start_of_cycle(x, period)
        high = low + period
    elif y is None:
        low, high = _ends_without_y(model, x)
    else:
        low, high = x.min(), x.max()
    if x.dtype.kind not in "Mm":
        return pd.Series(np.linspace(low, high, count))
    times = low + pd.Series(np.linspace(0, 1, count)) * (high - low)
    return times.dt.round("s" if high - low > pd.Timedelta(seconds=100 * count) else "us")


def _ends_without_y(model: Estimator, x: pd.Series) -> tuple:
    base = base_of(model)
    low, high = (None, None) if base.support is None else base.support
    if isinstance(base, simstudy.HazardRate):
        return base.data_.supports[0][0], x.max()
    reach = cast(float, model.bandwidth_) * (2.5 if base.kernel == "normal" else 1)
    tail = pd.Timedelta(seconds=reach) if x.dtype.kind in "Mm" else reach
    first, last = x.min() - tail, x.max() + tail
    return first if low is None else max(first, low), last if high is None else min(last, high)


def period_of(model: Estimator, x: pd.Series) -> float | pd.Timedelta | None:
    """The length of the model's cycle, if it has one: a duration if x holds times."""
    period = getattr(model, "period", None)
    if period is None or x.dtype.kind not in "Mm":
        return period
    return pd.Timedelta(seconds=period) if isinstance(period, int | float) else duration("period", period)


def _start_of_cycle(x: pd.Series, period: float | pd.Timedelta) -> float | pd.Timestamp | pd.Timedelta:
    """Zero, midnight, a Monday or New Year's Day, unless the data make one cycle from somewhere else."""
    first = x.min()
    if x.dtype.kind != "M":
        round_start = period * (first // period)
        return first if x.max() > round_start + period and x.max() <= first + period else round_start
    if period >= 360 * _DAY:
        return first.normalize().replace(month=1, day=1)
    return first.normalize() - _DAY * (first.weekday() if period == 7 * _DAY else 0)


def folded(x: pd.Series, start: float | pd.Timestamp | pd.Timedelta, period: float | pd.Timedelta) -> pd.Series:
    """Each x, moved by whole periods into the cycle from `start`."""
    return x.where((x >= start) & (x <= start + period), start + (x - start) % period)
