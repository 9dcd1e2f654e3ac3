"""`Smoother`: the estimator with nothing to set."""

import datetime
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.exceptions import NotFittedError
from sklearn.utils import Tags

from simstudy.errors import InputError, choice, number, warn
from simstudy.smoothing.data import far_extrapolation
from simstudy.smoothing.spline.counts import fit_counts, prediction_limits
from simstudy.smoothing.spline.diagnostics import (
    has_skewed_noise,
    suspected_outliers,
    warn_of_clock_changes,
    warn_of_copied_counts,
    warn_of_correlated_errors,
    warn_of_fit,
    warn_of_outliers,
)
from simstudy.smoothing.spline.families import FAMILIES, limits
from simstudy.smoothing.spline.measurements import fit_measurements
from simstudy.smoothing.spline.rows import (
    LinearScale,
    discount_copies,
    is_binary,
    read_rows,
    sort_rows,
    standardise,
    typical_exposure,
)

KINDS = ("pointwise", "simultaneous", "prediction")


class Smoother(RegressorMixin, BaseEstimator):
    """A curve through y against one column x, with no bandwidth to choose.

    It is an average of penalised splines, weighted by their marginal likelihood. Their smoothness may change along x,
    and so may the noise. Shifting or scaling x or y, or shuffling the rows, changes nothing.

    Parameters
    ----------
    family : {"gaussian", "binomial", "poisson"}
        What y is: a measurement, a number of successes (0 or 1 unless `fit` is given an `exposure`), or a count.
    robust : bool
        Whether to set gross outliers aside.
    period : float, duration, str or None
        The length of a cycle, such as 24 for the hour of the day, or on times "24h" or "1year". The curve and its bands
        then repeat.

    Attributes
    ----------
    degrees_of_freedom_ : float
        The effective number of parameters: 1 for a constant, 2 for a line.
    outliers_ : ndarray of int
        The positions of the rows that a robust fit set aside, or that a plain fit warned of.
    n_features_in_ : int
        Always 1.
    feature_names_in_ : ndarray of str
        The name of x's column, if x was a DataFrame.

    References
    ----------
    Eilers and Marx (1996), Flexible smoothing with B-splines and penalties. Statistical Science 11, 89–121.

    Ruppert and Carroll (2000), Spatially-adaptive penalties for spline fitting. Australian and New Zealand Journal of
    Statistics 42, 205–223.

    Examples
    --------
    >>> x = np.linspace(0, 6, 400)
    >>> y = np.sin(x) + np.random.default_rng(0).normal(0, 0.1, 400)
    >>> model = Smoother().fit(x, y)
    >>> model.predict([np.pi / 2, 3 * np.pi / 2]).round(1)
    array([ 1., -1.])
    >>> lower, upper = model.interval([np.pi / 2], kind="prediction")
    >>> (upper - lower).round(1)
    array([0.4])
    """

    algorithm_version: ClassVar[int] = 4
    _has_skewed_noise = False  # until `fit` finds otherwise

    def __init__(
        self, family: str = "gaussian", robust: bool = False, period: float | str | datetime.timedelta | None = None
    ) -> None:
        self.family = family
        self.robust = robust
        self.period = period

    def fit(
        self,
        x: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        frequency: ArrayLike | None = None,
        exposure: ArrayLike | None = None,
    ) -> Self:
        """Fit the curve.

        Parameters
        ----------
        x : array-like
            One column of numbers, dates or durations.
        y : array-like
            The response in each row.
        sample_weight : array-like, optional
            Relative precisions: a row of weight 2 has half the variance. Rows of weight 0 are left out.
        frequency : array-like, optional
            How many times each row occurred. The fit is that of the rows written out.
        exposure : array-like, optional
            Each row's number of trials (binomial) or time at risk (Poisson). By default 1.

        Returns
        -------
        Smoother
            This estimator, fitted.
        """
        for stale in ("degrees_of_freedom_", "feature_names_in_"):
            self.__dict__.pop(stale, None)
        self._family = FAMILIES[choice("family", self.family, FAMILIES)]
        if not isinstance(self.robust, bool | np.bool_):
            raise InputError(f"robust must be True or False; got {self.robust!r}.")
        data, given = read_rows(x, y, self.family, sample_weight=sample_weight, frequency=frequency, exposure=exposure)
        period = None if self.period is None else data.axes[0].length("period", self.period)
        rows, self._x_scale, order = sort_rows(data, period)

        if self._family is None:
            rows, self._y_scale = standardise(rows)
            rows = discount_copies(rows)
            self._fit = fit_measurements(rows, self.robust)
        else:
            self._y_scale = LinearScale(0.0, 1.0)
            self._fit = fit_counts(rows, self._family, self.robust, not is_binary(data, self.family))

        outliers = np.flatnonzero(self._fit.robustness < 0.5) if self.robust else suspected_outliers(rows, self._family)
        self._data = data
        self._warned: set[str] = set()
        warn_of_clock_changes(data, period)
        warn_of_outliers(data, order[outliers], self.robust)
        warn_of_fit(self._fit)
        has_copied_counts = self._family is not None and warn_of_copied_counts(rows)
        if not has_copied_counts:  # copies are correlated too, but have a simpler remedy
            warn_of_correlated_errors(rows, order, self._fit, self._family)
        self._has_skewed_noise = self._family is None and has_skewed_noise(rows, self._fit)
        self.outliers_ = np.sort(given[order[outliers]])
        if data.labels:
            self.feature_names_in_ = np.array(data.labels, dtype=object)
        self.n_features_in_ = 1
        self.degrees_of_freedom_ = self._fit.curve.freedom
        return self

    def predict(self, x: ArrayLike) -> np.ndarray:
        """The curve: the mean of y, a probability, or a rate for each unit of exposure.

        Parameters
        ----------
        x : array-like
            Where to evaluate it. Beyond the data the curve straightens out; far beyond them there is one warning.

        Returns
        -------
        ndarray
        """
        at = self._points(x)
        return self._in_units_of_y(self._fit.curve.mean(at))

    def standard_error(self, x: ArrayLike) -> np.ndarray:
        """The curve's standard error, which allows for its bias and for the choice of its smoothness.

        Parameters
        ----------
        x : array-like

        Returns
        -------
        ndarray
        """
        at = self._points(x)
        slope = self._y_scale.unit if self._family is None else self._family.variance(self._fit.curve.mean(at))
        return slope * np.sqrt(self._fit.curve.variance(at))

    def interval(self, x: ArrayLike, level: float = 0.95, kind: str = "pointwise") -> tuple[np.ndarray, np.ndarray]:
        """A band around the curve.

        Parameters
        ----------
        x : array-like
        level : float
            The probability of covering, between 0 and 1.
        kind : {"pointwise", "simultaneous", "prediction"}
            What is covered: the true curve at each x; the whole true curve over the range of the data at once; or a
            new y at each x, of average weight; with an exposure, the rate in a new row of the median exposure.

        Returns
        -------
        lower, upper : ndarray
        """
        number("level", level, 0, 1, strict=True)
        choice("kind", kind, KINDS)
        at = self._points(x)
        curve = self._fit.curve.for_simultaneous_band() if kind == "simultaneous" else self._fit.curve
        centre = curve.mean(at)
        variance = curve.variance(at)
        freedom = self._fit.noise_freedom(at)
        tail = (1 - level) / 2
        if kind == "simultaneous":
            tail = curve.simultaneous_tail(level, float(np.median(self._fit.noise_freedom(curve.basis.knots))))
        elif kind == "prediction" and self._family is None:
            variance += curve.noise * self._fit.noise.variance(at)
            if self._has_skewed_noise:
                self._warn_once(
                    "skewness",
                    "The noise is skewed, but the prediction band is symmetric, so new values will fall outside it "
                    "mostly on one side. Smooth a transform of y such as its log, or for counts set family.",
                )
        elif kind == "prediction":
            assert self._family is not None
            exposure = typical_exposure(self._data)
            return prediction_limits(self._family, self._fit.dispersion, exposure, centre, variance, tail)
        margin = -stdtrit(freedom, tail) * np.sqrt(variance)
        if self._family is not None:
            return limits(self._family, centre, margin)
        return self._in_units_of_y(centre - margin), self._in_units_of_y(centre + margin)

    def observations(self) -> tuple[np.ndarray, np.ndarray]:
        """The rows that were fitted.

        Returns
        -------
        x, y : array-like
            In the units that `fit` was given. With an exposure, y is the proportion or the rate.
        """
        self._require_fit()
        return self._data.x_as_given(), self._data.response.copy()

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "degrees_of_freedom_")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        # This is how scikit-learn marks an estimator of one column, such as its own IsotonicRegression.
        tags.input_tags.one_d_array = True
        tags.input_tags.two_d_array = False
        tags.target_tags.positive_only = self.family != "gaussian"
        return tags

    def _require_fit(self) -> None:
        if not self.__sklearn_is_fitted__():
            raise NotFittedError("This Smoother has no data yet; call fit first.")

    def _warn_once(self, subject: str, message: str) -> None:
        if subject not in self._warned:
            self._warned.add(subject)
            warn(message)

    def _points(self, x: ArrayLike) -> np.ndarray:
        """Query points on the fit's own scale."""
        self._require_fit()
        at = self._data.encode(self._data.columns_like(x))
        if self._fit.curve.basis.periodic:
            return self._x_scale.standard(at) % 1
        if message := far_extrapolation(at, self._data):
            self._warn_once("extrapolation", message)
        return np.clip(self._x_scale.standard(at), -1e100, 1e100)

    def _in_units_of_y(self, eta: np.ndarray) -> np.ndarray:
        return self._y_scale.restored(eta) if self._family is None else self._family.mean(eta)
