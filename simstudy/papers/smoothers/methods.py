"""The smoothers that run in Python. Each returns its mean squared error as `estimate`, and how its band did."""

import numpy as np
from scipy.interpolate import make_smoothing_spline

from simstudy import LocalPolynomial, Smoother, VarianceReduced
from simstudy.papers.smoothers.samples import SmoothingProblem

Scores = dict[str, float]
Band = tuple[np.ndarray, np.ndarray]
_OUTLYING_SHARE = 0.05


def smoother(data: SmoothingProblem, response: str = "normal", option: str = "none") -> Scores:
    """Smoother, with nothing to set."""
    family = response if response in ("binomial", "poisson") else "gaussian"
    model = Smoother(family, robust=option == "robust", period=1 if option == "period" else None)
    model.fit(data["x"], data["y"])
    at = data["at"]
    scores = _error(data, model.predict(at)) | _coverage(data, model.interval(at))
    scores["simultaneous"] = float(_within(data["target"], model.interval(at, kind="simultaneous")).all())
    scores["prediction"] = float(_within(data["new"], model.interval(at, kind="prediction")).mean())
    scores["flagged"] = float(model.outliers_.size > 0)
    return scores


def with_option(
    data: SmoothingProblem, rng: np.random.Generator, response: str, option: str, outliers: str, noise: float
) -> Scores:
    """Smoother with one option set, after 5% of the rows are moved by 10 to 50 times the noise if `outliers` asks."""
    y = data["y"].copy()
    if outliers != "none":
        rows = rng.choice(len(y), round(_OUTLYING_SHARE * len(y)), replace=False)
        sign = rng.choice([-1, 1], len(rows)) if outliers == "both sides" else 1
        y[rows] += sign * noise * rng.uniform(10, 50, len(rows))
    return smoother({**data, "y": y}, response, option)


def local_linear(data: SmoothingProblem) -> Scores:
    """Local linear regression with the plug-in bandwidth."""
    return _error(data, LocalPolynomial().fit(data["x"], data["y"]).predict(data["at"]))


def variance_reduced(data: SmoothingProblem, delta: float | str = 1.0) -> Scores:
    """The estimator of Cheng, Peng and Wu (2007)."""
    return _error(data, VarianceReduced(delta=delta).fit(data["x"], data["y"]).predict(data["at"]))


def scipy_spline(data: SmoothingProblem) -> Scores:
    """scipy's smoothing spline by generalised cross-validation. It takes no ties, so they are averaged."""
    x, which, count = np.unique(data["x"], return_inverse=True, return_counts=True)
    spline = make_smoothing_spline(x, np.bincount(which, data["y"]) / count, w=count)
    return _error(data, spline(np.clip(data["at"], x[0], x[-1])))


def _error(data: SmoothingProblem, fit: np.ndarray) -> Scores:
    return {"estimate": float(np.mean((fit - data["target"]) ** 2))}


def _coverage(data: SmoothingProblem, band: Band) -> Scores:
    covered = _within(data["target"], band)
    fifths = {f"fifth{k}": float(part.mean()) for k, part in enumerate(np.array_split(covered, 5), 1)}
    return {"covered": float(covered.mean()), "width": float(np.mean(band[1] - band[0])), **fifths}


def _within(values: np.ndarray, band: Band) -> np.ndarray:
    lower, upper = band
    return (lower <= values) & (values <= upper)
