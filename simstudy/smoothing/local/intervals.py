"""The base class of fits that have standard errors and intervals, and what such a fit has to provide."""

from collections.abc import Callable
from typing import Any, ClassVar, Protocol, cast

import numpy as np
from numpy.typing import ArrayLike

from simstudy.errors import InputError, choice, number
from simstudy.smoothing.local.base import LocalFit, Method

METHODS = ("corrected", "plain", "paper")
SIDES = ("two-sided", "lower", "upper")


class Uncertainty(Protocol):
    """Computes the standard errors and intervals of a stencil over a base fit, at points that are sorted floats."""

    methods: ClassVar[tuple[str, ...]]

    @property
    def limits(self) -> tuple[float, float]:
        """The least and the greatest value that the curve can take."""

    def standard_error(self, at: np.ndarray) -> np.ndarray:
        """Return the estimate's standard error at each point."""

    def bounds(self, at: np.ndarray, probability: float, method: str) -> np.ndarray:
        """Return a row of lower bounds and a row of upper bounds, each of which holds with the given probability."""


def plus_minus(margin: np.ndarray) -> np.ndarray:
    return np.array([-margin, margin])


def extend_to_include(bounds: np.ndarray, estimate: np.ndarray) -> np.ndarray:
    """Widen the bounds to include the estimate. A corrected interval has another centre, and may otherwise miss it."""
    return np.array([np.minimum(bounds[0], estimate), np.maximum(bounds[1], estimate)])


class MethodUnavailable(InputError, AttributeError):
    """Raised for a method that the estimator lacks in its present settings.

    As an AttributeError it makes `hasattr` false. Unlike the error of scikit-learn's `available_if`, it is also an
    InputError, which the command line reports without a traceback.
    """


def available_unless(why_unavailable: Callable[[Any, str], str | None]) -> Callable[[Method], Method]:
    """Decorate a method so that it is hidden whenever `why_unavailable(estimator, method_name)` returns a reason."""

    def decorate(method: Method) -> Method:
        return cast(Method, _ConditionalMethod(method, why_unavailable))

    return decorate


class _ConditionalMethod:
    def __init__(self, method: Callable[..., Any], why_unavailable: Callable[[Any, str], str | None]) -> None:
        self.method = method
        self.why_unavailable = why_unavailable
        self.__doc__ = method.__doc__

    def __get__(self, estimator: object, owner: type | None = None) -> Callable[..., Any]:
        if estimator is not None and (reason := self.why_unavailable(estimator, self.method.__name__)):
            raise MethodUnavailable(reason)
        return self.method.__get__(estimator, owner)


def _why_no_intervals(model: LocalFit, method: str) -> str | None:
    several_bandwidths = isinstance(model.bandwidth, list | tuple | np.ndarray) and np.size(model.bandwidth) > 1
    if several_bandwidths or getattr(model, "n_features_in_", 1) > 1:
        return "Standard errors and intervals need one column of x."
    return None


class FitWithIntervals(LocalFit):
    """A base fit with standard errors and intervals. A subclass must set `uncertainty_` in `settle`."""

    uncertainty_: Uncertainty

    @available_unless(_why_no_intervals)
    def standard_error(self, x: ArrayLike) -> np.ndarray:
        """Return the estimate's standard error at each x, from its exact weights. It does not include the bias."""
        at = self.locate(x)
        return self.in_sorted_order(self.uncertainty_.standard_error, at)

    @available_unless(_why_no_intervals)
    def interval(
        self, x: ArrayLike, level: float = 0.95, side: str = "two-sided", method: str = "corrected"
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return pointwise confidence bounds.

        Parameters
        ----------
        x : array-like
            The points.
        level : float
            The confidence level, between 0 and 1.
        side : {"two-sided", "lower", "upper"}
            "lower" gives a lower bound, and the greatest possible value as the upper one.
        method : {"corrected", "plain", "paper"}
            "corrected" allows for the bias, and always holds the estimate. "plain" allows for the
            variance alone. "paper" is (2.3) and (2.4), for a `LocalPolynomial`.

        Returns
        -------
        lower, upper : ndarray
            They stay within the range of a probability, rate or density.

        References
        ----------
        Calonico, Cattaneo and Farrell (2018), On the effect of bias estimation on coverage accuracy in
        nonparametric inference, Journal of the American Statistical Association 113.
        """
        number("level", level, 0, 1, strict=True)
        choice("side", side, SIDES)
        probability = (1 + level) / 2 if side == "two-sided" else level
        at = self.locate(x)
        uncertainty = self.uncertainty_
        choice("method", method, uncertainty.methods)

        lower, upper = self.in_sorted_order(lambda points: uncertainty.bounds(points, probability, method).T, at).T
        least, most = uncertainty.limits
        if side == "upper":
            lower = np.where(np.isnan(lower), np.nan, least)
        if side == "lower":
            upper = np.where(np.isnan(upper), np.nan, most)
        return lower, upper
