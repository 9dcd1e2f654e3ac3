"""simstudy smooth: the estimator that the options ask for, and what it chose."""

import math
import re
from argparse import Namespace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

import simstudy
from simstudy.errors import InputError, number
from simstudy.smoothing.inputs import DAYS_IN, duration

if TYPE_CHECKING:
    from simstudy.smoothing.plot.curve import Estimator


def kernel_flag(options: Namespace) -> str | None:
    """The first option that calls for a kernel estimator, if any does."""
    named = [name for name in ("density", "hazard", "estimator", "bandwidth", "delta", "kernel") if vars(options)[name]]
    if named:
        return f"--{named[0]}"
    return None if options.interval == "corrected" else f"--interval {options.interval}"


def estimator(options: Namespace, x: pd.Series) -> "Estimator":
    """The estimator, not yet fitted. Each is imported only if it is used."""
    if options.hazard and x.dtype.kind != "f":
        raise InputError(f"A hazard needs numbers in {options.x!r}, such as the days of follow-up, and not times.")
    if not kernel_flag(options):
        period = _length("--period", options.period, x) if options.period else None
        return simstudy.Smoother(options.family or "gaussian", options.robust, period)
    settings: dict = {"kernel": options.kernel or "epanechnikov"}
    if options.bandwidth:
        is_name = re.fullmatch(r"[a-z_]+", options.bandwidth) and options.bandwidth not in DAYS_IN
        settings["bandwidth"] = options.bandwidth if is_name else _length("--bandwidth", options.bandwidth, x)
    if options.support:
        settings["support"] = _support(options.support, x)
    base: Estimator
    if options.density:
        base = simstudy.KernelDensity(**settings)
    elif options.hazard:
        base = simstudy.HazardRate(**settings)
    elif options.family in ("binomial", "poisson"):
        base = simstudy.LocalLikelihood(options.family, **settings)
    else:
        base = simstudy.LocalPolynomial(**settings)
    if options.estimator in ("ch", "ht"):
        return simstudy.ChoiHall(base) if options.estimator == "ch" else base
    delta = "auto" if options.delta == "auto" else _float("--delta", options.delta or "1", ", or auto")
    return simstudy.VarianceReduced(base, delta, options.estimator or "average")


def _float(option: str, text: str, otherwise: str = "") -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"{option} must be a number such as 0.5{otherwise}; got {text!r}.") from None


def _length(option: str, text: str, x: pd.Series) -> float | pd.Timedelta:
    """A distance along x."""
    if x.dtype.kind == "f":
        if multiple := re.fullmatch(r"(\d*)[ *]?(?:pi|π)", text):
            return int(multiple[1] or 1) * math.pi
        return number(option, _float(option, text, ", since x holds numbers"), 0, strict=True)
    return duration(option, text)


def values_like(x: pd.Series, words: list[str], option: str) -> pd.Series:
    """Typed values of x."""
    if x.dtype.kind == "f":
        return pd.Series([number(option, _float(f"each of {option}", word)) for word in words])
    try:
        if x.dtype.kind == "m":
            return pd.Series(pd.to_timedelta([word + ":00" * (2 - word.count(":")) for word in words]))
        return pd.Series(pd.to_datetime(words, format="ISO8601", utc=x.dt.tz is not None))
    except ValueError:
        example = "14:30" if x.dtype.kind == "m" else "2021-04-03 or 2021-04-03T14:30"
        raise InputError(f"x holds times, so {option} takes them too, written like {example}.") from None


def _support(text: str, x: pd.Series) -> tuple:
    ends = [end.strip() for end in text.split(",")]
    if len(ends) != 2:
        raise InputError(f"--support takes LOW,HIGH, such as 0,1 or just 0, for no upper end; got {text!r}.")
    return tuple(None if end.lstrip("+-") in ("", "inf") else values_like(x, [end], "--support")[0] for end in ends)


def fit(model: "Estimator", rows: pd.DataFrame, options: Namespace) -> "Estimator":
    response = options.y or options.event
    keywords = {"sample_weight": "weights", "frequency": "frequency", "exposure": "exposure", "entry": "entry"}
    columns = {keyword: vars(options)[option] for keyword, option in keywords.items()}
    given = {keyword: rows[name] for keyword, name in columns.items() if name}
    data = [rows[name] for name in (options.x, response) if name]
    return model.fit(*data, **given)


def choices(model: "Estimator", options: Namespace, at: pd.Series) -> str:
    """What a fitted estimator chose, in a line."""
    if isinstance(model, simstudy.Smoother):
        aside = f", {model.outliers_.size} set aside as outliers" if options.robust else ""
        return f"automatic smoother, {model.degrees_of_freedom_:.1f} degrees of freedom{aside}"

    def length(h: float) -> str:
        return f"{h:.6g}" if at.dtype.kind == "f" else str(pd.Timedelta(seconds=float(f"{h:.4g}")))

    h = model.bandwidth_(at) if callable(model.bandwidth_) else np.array([model.bandwidth_])
    ends = dict.fromkeys([length(h.min()), length(h.max())])
    delta = f", delta {model.delta_:g}" if hasattr(model, "delta_") else ""
    return f"bandwidth {' to '.join(ends)} ({model.selector_ or 'as given'}){delta}"
