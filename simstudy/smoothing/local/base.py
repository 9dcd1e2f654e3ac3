"""`LocalFit`, the base class of the kernel estimators. It reads the data, fixes the bandwidth and predicts."""

from collections.abc import Callable, Sequence
from functools import wraps
from typing import Any, ClassVar, Self, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError

from simstudy.compat.pickles import is_from_first_release, restore
from simstudy.errors import InputError, choice, warn
from simstudy.smoothing.data import FitData, far_extrapolation, frame_labels, read_data
from simstudy.smoothing.inputs import Axis, columns, plain_floats, single, vector
from simstudy.smoothing.local.bandwidths import Bandwidth, BandwidthInUserUnits, Choice, bandwidth_at, given_choice
from simstudy.smoothing.local.stencils import PLAIN, EquivalentKernel, Stencil
from simstudy.smoothing.numerics.kernels import Kernel, half_width

_GAPS_NAMED = 3
Method = TypeVar("Method", bound=Callable[..., Any])


class LocalFit(BaseEstimator):
    """The base class of fits that are made afresh around each point.

    A subclass overrides `fit_at`, and then works under every stencil. Fitting calls `read`, `observe`,
    `choose` and `settle` in turn, and `choose` calls `select_bandwidth`; any of these may be extended.

    Parameters
    ----------
    bandwidth : float, str or callable
        A number, a name in the class's `selectors`, a function h(x), or a selector f(x, y).
    kernel : str or Kernel
        The kernel that the fit weighs by. Stencils and bandwidth factors are computed for it.
    support : (low, high), optional
        Where the fit is defined. By default, the range of x.

    Attributes
    ----------
    data_ : FitData
        The checked data, as floats: `data_.x`, `data_.y`, and `data_.weight`, which is None if equal.
    kernel_ : EquivalentKernel
        That of the plain fit. `kernel_.kernel` is the kernel itself, a function of u.
    stencil_ : Stencil
        What `predict` reads the fit through.
    bandwidth_ : float, ndarray or callable
        The bandwidth in use. For times, it is in seconds.
    selector_ : str or None
        The selector that chose it, after any fallback. None if it was given.
    n_features_in_, feature_names_in_
        The number of x's columns and, for a frame, their names.

    Examples
    --------
    >>> class LocalMedian(LocalFit):
    ...     def fit_at(self, nodes, targets, h):
    ...         x, y = self.data_.x, self.data_.y
    ...         return np.array([np.median(y[abs(x - node) < width]) for node, width in zip(nodes, h)])
    >>> LocalMedian(bandwidth=1.5).fit([1, 2, 3, 4, 5], [1, 2, 99, 4, 5]).predict([3])
    array([4.])
    """

    selectors: ClassVar[tuple[str, ...]] = ()

    def __init__(
        self, bandwidth: Any = None, kernel: str | Kernel = "epanechnikov", support: Sequence | None = None
    ) -> None:
        self.bandwidth = bandwidth
        self.kernel = kernel
        self.support = support

    # The methods that a subclass overrides

    def fit_at(self, nodes: np.ndarray, targets: np.ndarray, h: np.ndarray) -> np.ndarray:
        """Fit around each node with its bandwidth h, and return the value at its target, or NaN if there is none.

        A target is its node, except beyond the support and under a tangent stencil. The arguments are
        shaped like `data_.x`.
        """
        raise NotImplementedError(f"{type(self).__name__} must define fit_at(nodes, targets, h).")

    def equivalent_kernel(self) -> EquivalentKernel:
        """Return the fit's equivalent kernel, which depends on its settings alone. The default is local linear's."""
        return EquivalentKernel.of(self.kernel)

    def select_bandwidth(self, selector: str) -> Choice:
        """Select the bandwidth for the plain fit by one of the class's `selectors`."""
        raise NotImplementedError(f"{type(self).__name__} must define select_bandwidth(selector).")

    def read(
        self, x: ArrayLike, y: ArrayLike | None, sample_weight: ArrayLike | None, frequency: ArrayLike | None = None
    ) -> FitData:
        """Check the user's data. By default x and y are one column each, and rows are repeated by their frequency."""
        column = single(columns(x, "x"), "x")
        response = vector(y, "y", len(column))
        data = read_data([column], response, sample_weight, frequency, self.support, labels=frame_labels(x))
        return data.written_out()

    def gap_edges(self) -> np.ndarray:
        """Return sorted points that include both ends of every wide stretch of the support that has no data."""
        ends = [end for end in self.data_.supports[0] if np.isfinite(end)]
        return np.unique(np.append(self.data_.x, ends))

    # The steps of a fit

    def observe(self, data: FitData) -> None:
        """Store the data. A subclass may extend this to prepare whatever does not depend on the bandwidth."""
        self.kernel_ = self.equivalent_kernel()
        self.data_ = data
        self.n_features_in_ = len(data.names)
        for stale in ("stencil_", "feature_names_in_"):
            self.__dict__.pop(stale, None)
        if data.labels:
            self.feature_names_in_ = np.array(data.labels, dtype=object)

    def choose(self, stencil: Stencil) -> Choice:
        """Return the bandwidth to use with a stencil. A selected bandwidth is scaled to it, and a given one is not."""
        if not isinstance(self.bandwidth, str):
            plain = given_choice(self.bandwidth, self.data_)
        elif self.selectors:
            plain = self.select_bandwidth(choice("bandwidth selector", self.bandwidth, self.selectors))
        else:
            raise InputError(f"{type(self).__name__} has no selector {self.bandwidth!r}; give a number as bandwidth.")
        if plain.selector is None:
            return plain
        return plain.scaled(self.kernel_.under(stencil).bandwidth_factor(len(self.data_.axes)))

    def settle(self, stencil: Stencil, chosen: Choice) -> None:
        """Fix the stencil and the bandwidth. A subclass may first prepare whatever depends on them."""
        data, h = self.data_, chosen.bandwidth
        if len(data.axes) == 1:
            warn_of_gaps(self.gap_edges(), h, half_width(self.kernel_.kernel), data.axes[0])
        self.bandwidth_ = BandwidthInUserUnits(h, data.axes[0], data.supports[0]) if callable(h) else h
        self.selector_ = chosen.selector
        self.stencil_ = stencil
        self._bandwidth = h
        self._warned: set[str] = set()

    # The methods that users call

    def fit(
        self,
        x: ArrayLike,
        y: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
        *,
        frequency: ArrayLike | None = None,
    ) -> Self:
        """Store a copy of the data and determine the bandwidth.

        Parameters
        ----------
        x, y : array-like
            x may hold numbers, dates or durations.
        sample_weight : array-like, optional
            Relative precisions. Their scale does not matter.
        frequency : array-like, optional
            Counts. The fit is that of the data with each row written out so often.

        Returns
        -------
        self
        """
        return self.fit_data(self.read(x, y, sample_weight, frequency))

    def fit_data(self, data: FitData) -> Self:
        """Fit, without a stencil, to data that `read` has checked."""
        self.observe(data)
        self.settle(PLAIN, self.choose(PLAIN))
        return self

    def predict(self, x: ArrayLike) -> np.ndarray:
        """Return the estimate at each x. Beyond the support, the fit at the nearest end is extrapolated."""
        return self.estimate(self.locate(x))

    def observations(self) -> tuple[np.ndarray, np.ndarray | None]:
        """Return x and y of the fitted rows in the user's units. y is on the scale of `predict`, or is None."""
        data = self.fitted_data()
        return data.x_as_given(), None if data.y is None else data.y.copy()

    # The methods that stencils and intervals use

    def fitted_data(self) -> FitData:
        """Return `data_`, or raise an error if the estimator has not been fitted."""
        if not self.__sklearn_is_fitted__():
            raise NotFittedError(f"This {type(self).__name__} has no data yet; call fit first.")
        return self.data_

    def locate(self, x: ArrayLike) -> np.ndarray:
        """Convert the user's points to floats, in an array that is shaped like `data_.x`."""
        data = self.fitted_data()
        points = plain_floats(x) if data.axes == (Axis(),) else None
        return self.checked_for_distance(data.encode(data.columns_like(x)) if points is None else points)

    def checked_for_distance(self, at: np.ndarray) -> np.ndarray:
        """Return the points unchanged, and warn the first time that some of them lie far beyond the data."""
        if "extrapolation" not in self._warned and (message := far_extrapolation(at, self.data_)):
            self._warned.add("extrapolation")
            warn(message)
        return at

    def bandwidth_at(self, at: np.ndarray) -> np.ndarray:
        """Return the bandwidth at each point."""
        inside = np.clip(at, *self.data_.supports[0]) if callable(self._bandwidth) else at
        return bandwidth_at(self._bandwidth, inside)

    def estimate(self, at: np.ndarray) -> np.ndarray:
        """Return the estimate at each point, by combining the values of `fit_at` with the stencil's weights."""

        def combined(points: np.ndarray) -> np.ndarray:
            return self.stencil_.combine(self._checked_fit, points, self.bandwidth_at(points), self.data_.supports)

        return self.in_sorted_order(combined, at)

    def in_sorted_order(self, compute: Callable[[np.ndarray], np.ndarray], at: np.ndarray) -> np.ndarray:
        """Call `compute` on the sorted points, and return its rows in the original order. Warn if any is NaN."""
        if not at.size:
            return compute(self.data_.x[..., :1])[:0]
        order = (at if at.ndim == 1 else at[0]).argsort()
        ordered = compute(at[..., order])
        result = np.empty_like(ordered)
        result[order] = ordered
        if (is_nan := np.isnan(result)).any():
            undefined = int(is_nan.reshape(order.size, -1).any(axis=1).sum())
            warn(
                f"The result is NaN at {undefined} of {order.size} points, whose windows hold too few observations. "
                "Use a larger bandwidth, or a remedy such as sparse='hall_turlach'."
            )
        return result

    def _checked_fit(self, nodes: np.ndarray, targets: np.ndarray, h: np.ndarray) -> np.ndarray:
        values = np.asarray(self.fit_at(nodes, targets, h), dtype=float)
        if values.shape[:1] != nodes.shape[-1:]:
            raise InputError(
                f"{type(self).__name__}.fit_at must return one value for each of the {nodes.shape[-1]} nodes, "
                f"but gave shape {values.shape}."
            )
        return values

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "stencil_")

    def __setstate__(self, state: dict[str, Any]) -> None:
        if is_from_first_release(state):
            restore(self, state)
        else:
            super().__setstate__(state)


def warn_of_gaps(edges: np.ndarray, bandwidth: Bandwidth, half_width: float, axis: Axis) -> None:
    """Warn of the widest stretches between the sorted edges that are so wide that some window holds no data."""
    lengths = edges[1:] - edges[:-1]
    h = bandwidth(edges[:-1] + lengths / 2) if callable(bandwidth) else bandwidth
    [wide] = (lengths > 2 * half_width * h).nonzero()
    if not wide.size:
        return
    widest = np.sort(wide[np.argsort(-lengths[wide])[:_GAPS_NAMED]])
    stretches = ", and ".join(f"between {axis.show(edges[i])} and {axis.show(edges[i + 1])}" for i in widest)
    more = f", and in {wide.size - _GAPS_NAMED} shorter stretches" if wide.size > _GAPS_NAMED else ""
    warn(f"There are no data {stretches}{more}. The curve there only bridges the gap; do not rely on it.")


def warns_of_unnamed_weights(fit: Method) -> Method:
    """Decorate `fit` to warn of a third positional argument, which was probably meant as exposure or entry time."""

    @wraps(fit)
    def checked(model: Any, *arguments: Any, **keywords: Any) -> Any:
        meant = getattr(getattr(model, "base", model), "further_column", None)
        if meant and len(arguments) == 3 and arguments[2] is not None and meant not in keywords:
            warn(
                f"The third argument of fit is sample_weight, and was used as that. Write {meant}=... if you "
                "meant that, or sample_weight=... to end this warning."
            )
        return cast(Callable[..., Any], fit)(model, *arguments, **keywords)

    return cast(Method, checked)
