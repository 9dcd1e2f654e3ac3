"""Estimators that put a stencil over a base fit: the paper's m̃_q, m̃_± and m̃_a, and Choi and Hall's m̂_CH."""

import inspect
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, clone
from sklearn.exceptions import NotFittedError
from sklearn.utils import Tags, get_tags

from simstudy.compat.pickles import with_fitted_base
from simstudy.errors import InputError, choice, number
from simstudy.smoothing.local.base import LocalFit, warns_of_unnamed_weights
from simstudy.smoothing.local.intervals import available_unless
from simstudy.smoothing.local.polynomial import LocalPolynomial
from simstudy.smoothing.local.stencils import (
    EquivalentKernel,
    Stencil,
    choi_hall,
    kernel_moment,
    min_variance_lambda,
    reducing_stencil,
)

_DELTAS_TRIED = (0.0, 0.4, 0.6, 0.8, 1.0, 1.2, 1.6)


def _why_base_lacks(model: "StencilEstimator", method: str) -> str | None:
    """Return the reason why the model's base fit lacks the method, or None if it has it."""
    base = getattr(model, "base_", model.base)
    try:
        getattr(LocalPolynomial if base is None else base, method)
    except InputError as reason:
        return str(reason)
    except AttributeError:
        return f"{method} is not available over a {'LocalPolynomial' if base is None else type(base).__name__} base."
    return None


class StencilEstimator(BaseEstimator):
    """The base class of estimators that read a base fit through a stencil. A subclass overrides `stencil`.

    It has `score`, `standard_error`, `interval` and `coefficients` exactly when its base has them. If the
    base selects its bandwidth, the choice is scaled to the stencil's variance, as in (4.6) and (4.7).

    Parameters
    ----------
    base : LocalFit, optional
        By default `LocalPolynomial()`.

    Attributes
    ----------
    base_fit : LocalFit
        `base`, with the default filled in.
    base_ : LocalFit
        A fitted copy of it, which predicts through the stencil `base_.stencil_`.
    bandwidth_, selector_, n_features_in_, feature_names_in_
        Those of `base_`.

    Examples
    --------
    >>> class Twin(StencilEstimator):
    ...     def stencil(self, kernel):
    ...         return Stencil(offsets=(-0.5, 0.5), weights=(0.5, 0.5))
    >>> x = np.linspace(0, 1, 101)
    >>> Twin(LocalPolynomial(0.1)).fit(x, 3 * x).predict([0.5]).round(9)
    array([1.5])
    """

    def __init__(self, base: LocalFit | None = None) -> None:
        self.base = base

    def stencil(self, kernel: EquivalentKernel) -> Stencil:
        """Return the stencil for a base fit with this equivalent kernel. It must not depend on the data."""
        raise NotImplementedError(f"{type(self).__name__} must define stencil(kernel).")

    def settle(self, base: LocalFit) -> None:
        """Fix the stencil and the bandwidth of a base fit that has already stored its data."""
        stencil = self.stencil(base.kernel_)
        if not isinstance(stencil, Stencil):
            raise InputError(f"{type(self).__name__}.stencil must return a simstudy.Stencil; got {stencil!r}.")
        base.settle(stencil, base.choose(stencil))

    @property
    def base_fit(self) -> LocalFit:
        if not isinstance(self.base, LocalFit | None):
            raise InputError(f"base must be a base fit, such as LocalPolynomial(), or a LocalFit; got {self.base!r}.")
        return LocalPolynomial() if self.base is None else self.base

    @warns_of_unnamed_weights
    def fit(
        self, x: ArrayLike, y: ArrayLike | None = None, sample_weight: ArrayLike | None = None, **data: ArrayLike | None
    ) -> Self:
        """Fit a copy of the base. Further keywords, such as `frequency`, `exposure` and `entry`, go to it."""
        base = clone(self.base_fit)
        for keyword in data:
            choice(f"keyword for {type(base).__name__}.fit", keyword, inspect.signature(base.read).parameters)
        base.observe(base.read(x, y, sample_weight, **data))
        self.settle(base)
        self.base_ = base
        self.bandwidth_ = base.bandwidth_
        self.selector_ = base.selector_
        self.n_features_in_ = base.n_features_in_
        return self

    @property
    def feature_names_in_(self) -> np.ndarray:
        return self.base_.feature_names_in_

    def predict(self, x: ArrayLike) -> np.ndarray:
        """Return the estimate at each x."""
        return self._fitted.predict(x)

    def observations(self) -> tuple[np.ndarray, np.ndarray | None]:
        """See `LocalFit.observations`."""
        return self._fitted.observations()

    @available_unless(_why_base_lacks)
    def score(
        self, x: ArrayLike, y: ArrayLike | None = None, sample_weight: ArrayLike | None = None, **data: ArrayLike | None
    ) -> float:
        """Return the base fit's score, in which higher is better. For a regression it is R²."""
        return self._fitted.score(x, y, sample_weight, **data)

    @available_unless(_why_base_lacks)
    def standard_error(self, x: ArrayLike) -> np.ndarray:
        """See `LocalPolynomial.standard_error`."""
        return self._fitted.standard_error(x)

    @available_unless(_why_base_lacks)
    def interval(
        self, x: ArrayLike, level: float = 0.95, side: str = "two-sided", method: str = "corrected"
    ) -> tuple[np.ndarray, np.ndarray]:
        """See `LocalPolynomial.interval`."""
        return self._fitted.interval(x, level, side, method)

    @available_unless(_why_base_lacks)
    def coefficients(self, u: ArrayLike) -> np.ndarray:
        """See `VaryingCoefficient.coefficients`."""
        return self._fitted.coefficients(u)

    def set_params(self, **params: Any) -> Self:
        if params.get("base", self.base) is None and any(key.startswith("base__") for key in params):
            params["base"] = LocalPolynomial()
        return super().set_params(**params)

    @property
    def _fitted(self) -> LocalFit:
        if not self.__sklearn_is_fitted__():
            raise NotFittedError(f"This {type(self).__name__} has no data yet; call fit first.")
        return self.base_

    def __sklearn_tags__(self) -> Tags:
        return get_tags(self.base_fit)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "base_")

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(with_fitted_base(state))


class VarianceReduced(StencilEstimator):
    """The variance-reduced smoother of Cheng, Peng and Wu, over any base fit.

    Parameters
    ----------
    base : LocalFit, optional
        By default `LocalPolynomial()`. If it selects its bandwidth, the choice is scaled by (4.6) or (4.7).
    delta : float or "auto"
        The distance between nodes, in bandwidths. "auto" chooses it from the data, 0 included, and with
        it the bandwidth if the base's is "plugin" or "risk".
    variant : {"average", "plus", "minus"}
        m̃_a, m̃_+ or m̃_−.
    shift : float, optional
        The paper's r; "plus" with a shift is m̃_q. By default, the shift of least variance.
    spacing : float
        Remark 2's k, the width of the first gap between nodes relative to the others.

    Attributes
    ----------
    delta_ : float
        The δ in use.
    base_, bandwidth_, selector_
        As for `StencilEstimator`.

    References
    ----------
    Cheng, Peng and Wu (2007), Reducing variance in univariate smoothing, Annals of Statistics 35, section 2.2.

    Examples
    --------
    >>> import numpy as np
    >>> x = np.linspace(0, 1, 101)
    >>> model = VarianceReduced(LocalPolynomial(bandwidth=0.1)).fit(x, 3 * x)
    >>> model.predict([0.0, 0.5, 1.2]).round(9) + 0
    array([0. , 1.5, 3.6])
    """

    def __init__(
        self,
        base: LocalFit | None = None,
        delta: float | str = 1.0,
        variant: str = "average",
        shift: float | None = None,
        spacing: float = 1.0,
    ) -> None:
        self.base = base
        self.delta = delta
        self.variant = variant
        self.shift = shift
        self.spacing = spacing

    def stencil(self, kernel: EquivalentKernel) -> Stencil:
        """Return the stencil that interpolates the fits at nodes δh apart. This needs a number as delta, not "auto"."""
        return reducing_stencil(kernel, self.delta, self.variant, self.shift, self.spacing)

    def settle(self, base: LocalFit) -> None:
        if self.delta != "auto":
            super().settle(base)
            self.delta_ = self.delta
            return
        if not isinstance(base, LocalPolynomial):
            raise InputError("delta='auto' needs a LocalPolynomial on one column, with one bandwidth for all x.")
        stencils = [
            reducing_stencil(base.kernel_, delta, self.variant, self.shift, self.spacing) for delta in _DELTAS_TRIED
        ]
        best, chosen = base.choose_among(stencils)
        base.settle(stencils[best], chosen)
        self.delta_ = _DELTAS_TRIED[best]


class ChoiHall(StencilEstimator):
    """The bias-reduced smoother of Choi and Hall: a mean of three local lines.

    Parameters
    ----------
    base : LocalPolynomial, optional
        A local linear fit. Its bandwidth is used as it is.
    lam : float, optional
        The weight λ of each outer line. By default, the λ of least asymptotic variance.

    Attributes
    ----------
    base_, bandwidth_, selector_
        As for `StencilEstimator`.

    References
    ----------
    Choi and Hall (1998), as cited in Cheng, Peng and Wu (2007). Its form is taken from secondary sources.

    Examples
    --------
    On a parabola, local linear's bias of h²/5 = 0.002 is cancelled:

    >>> import numpy as np
    >>> x = np.linspace(0, 1, 2001)
    >>> ChoiHall(LocalPolynomial(0.1)).fit(x, x**2).predict([0.5]).round(5)
    array([0.25])
    """

    def __init__(self, base: LocalFit | None = None, lam: float | None = None) -> None:
        self.base = base
        self.lam = lam

    def stencil(self, kernel: EquivalentKernel) -> Stencil:
        """Return the stencil that averages, at x, the lines that are fitted at x and at x ± lh."""
        if not isinstance(self.base_fit, LocalPolynomial) or (kernel.degree, kernel.derivative) != (1, 0):
            raise InputError("ChoiHall needs a LocalPolynomial base with degree=1 and derivative=0.")
        lam = min_variance_lambda(kernel.kernel) if self.lam is None else number("lam", self.lam, 0, strict=True)
        return choi_hall(lam, kernel_moment(kernel.kernel, 2))

    def settle(self, base: LocalFit) -> None:
        if base.n_features_in_ > 1:
            raise InputError("ChoiHall needs one column of x; for a surface use VarianceReduced.")
        super().settle(base)
