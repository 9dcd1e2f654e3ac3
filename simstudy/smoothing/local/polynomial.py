"""Local polynomial regression: the base fit of the paper."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin

from simstudy.errors import InputError, choice
from simstudy.smoothing.data import FitData, frame_labels, read_data, read_plain_data
from simstudy.smoothing.inputs import columns, plain_floats, vector
from simstudy.smoothing.local.bandwidths import Choice
from simstudy.smoothing.local.curve import PolynomialCurve
from simstudy.smoothing.local.curve_intervals import CurveUncertainty
from simstudy.smoothing.local.intervals import FitWithIntervals
from simstudy.smoothing.local.selectors import SELECTORS, RegressionSelectors
from simstudy.smoothing.local.sparse import Remedy, as_remedy
from simstudy.smoothing.local.stencils import PLAIN, EquivalentKernel, Stencil
from simstudy.smoothing.local.surface import MAX_COLUMNS, Surface, select_for_surface
from simstudy.smoothing.numerics.kernels import Kernel
from simstudy.smoothing.numerics.sample import Sample


class LocalPolynomial(RegressorMixin, FitWithIntervals):
    """Local polynomial regression on one, two or three columns, computed exactly.

    Beyond the support, the polynomial fitted at its end is continued.

    Parameters
    ----------
    bandwidth : float, sequence, str or callable
        The kernel's half-width (the normal's standard deviation), one per column if you like; "plugin",
        "rule_of_thumb", "cv", "local" or "risk"; a function h(x); or a selector f(x, y).
    degree : int
        From 0 (Nadaraya–Watson) to 3.
    kernel : str or Kernel
        "epanechnikov", "uniform", "normal", "biweight" or a `Kernel`.
    sparse : str, HallTurlach, Ridge or None
        The remedy for sparse windows: "hall_turlach", "ridge", one with settings, or none.
    support : (low, high), optional
        Or one such pair per column. By default, the range of x.
    derivative : int
        Which derivative to estimate, at most `degree`.

    Attributes
    ----------
    bandwidth_ : float, ndarray or callable
        The bandwidth in use.
    selector_ : str or None
        The selector that chose it, after any fallback: "range" is a fixed share of x's range. None if it was given.

    References
    ----------
    Cheng, Peng and Wu (2007), Reducing variance in univariate smoothing, Annals of Statistics 35, equation (2.1).

    Examples
    --------
    >>> x = np.linspace(0, 1, 50)
    >>> LocalPolynomial(bandwidth=0.2, degree=2, derivative=1).fit(x, x**2).predict([0.0, 0.4]).round(9) + 0
    array([0. , 0.8])
    """

    selectors = SELECTORS

    def __init__(
        self,
        bandwidth: Any = "plugin",
        degree: int = 1,
        kernel: str | Kernel = "epanechnikov",
        sparse: str | Remedy = "hall_turlach",
        support: Sequence | None = None,
        derivative: int = 0,
    ) -> None:
        self.bandwidth = bandwidth
        self.degree = degree
        self.kernel = kernel
        self.sparse = sparse
        self.support = support
        self.derivative = derivative

    def equivalent_kernel(self) -> EquivalentKernel:
        """Check the kernel, degree and derivative, and return their equivalent kernel."""
        return EquivalentKernel.of(self.kernel, self.degree, self.derivative)

    def remedy(self) -> Remedy:
        """Check the parameter `sparse`, and return the remedy for sparse windows."""
        return as_remedy(self.sparse, self.equivalent_kernel().degree)

    def read(
        self, x: ArrayLike, y: ArrayLike | None, sample_weight: ArrayLike | None, frequency: ArrayLike | None = None
    ) -> FitData:
        distinct = max(2, self.equivalent_kernel().degree + 1)
        if sample_weight is None and frequency is None and (floats := plain_floats(x)) is not None:
            return read_plain_data(floats, vector(y, "y", floats.size), self.support, distinct)
        table = columns(x, "x")
        if len(table) > MAX_COLUMNS:
            raise InputError(f"x has {len(table)} columns and the limit is {MAX_COLUMNS}; rows must be observations.")
        response = vector(y, "y", len(table[0])) if table else None
        return read_data(
            table, response, sample_weight, frequency, self.support, distinct=distinct, labels=frame_labels(x)
        )

    def observe(self, data: FitData) -> None:
        super().observe(data)
        self._remedy = self.remedy()
        y = data.response
        # A large constant in y would make the sums lose digits, so it is subtracted here and added back later.
        some = np.sort(y[:: y.size // 1000 + 1])
        centre = float(some[some.size // 2] + some[(some.size - 1) // 2]) / 2  # np.median is slow for a small fit
        self._offset = 0.0 if self.kernel_.derivative else centre
        self._rows: Sample | Surface
        if data.x.ndim == 1:
            self._rows = Sample(data.x, y, data.total_weight, data.frequency, centre)
        else:
            rows = data.written_out()
            widen = self._remedy is not None
            self._rows = Surface(rows.x, rows.response - centre, rows.weight, self.kernel_, widen)

    def select_bandwidth(self, selector: str) -> Choice:
        if isinstance(self._rows, Surface):
            return select_for_surface(selector, self._rows)
        return self._selection(self._rows).choose(selector)

    def choose_among(self, stencils: list[Stencil]) -> tuple[int, Choice]:
        """Return the index of the stencil of least estimated risk, and its bandwidth. The fallback is the first.

        If the bandwidth is "plugin" or "risk", it is chosen by the same estimate of the risk.
        """
        refusal = InputError("delta='auto' needs a LocalPolynomial on one column, with one bandwidth for all x.")
        if isinstance(self._rows, Surface):
            raise refusal
        if isinstance(self.bandwidth, str):
            selector = choice("bandwidth selector", self.bandwidth, self.selectors)
            if selector in ("plugin", "risk"):
                return self._selection(self._rows).choose_with_stencil(stencils)
        plain = self.choose(PLAIN)
        if callable(plain.bandwidth):
            raise refusal
        factors = [self.kernel_.under(stencil).bandwidth_factor() if plain.selector else 1.0 for stencil in stencils]
        best = self._selection(self._rows).best_stencil(stencils, [plain.bandwidth * factor for factor in factors])
        return best, plain.scaled(factors[best])

    def settle(self, stencil: Stencil, chosen: Choice) -> None:
        self._fit: PolynomialCurve | Surface
        if isinstance(self._rows, Surface):
            self._fit = self._rows
        else:
            support = self.data_.supports[0]
            filled = support == self.data_.extents[0]
            self._fit = PolynomialCurve(self._rows, support, self.kernel_, self._remedy, chosen.bandwidth, filled)
            self._fit.check_size()
            self.uncertainty_ = CurveUncertainty(self._fit, stencil, self._offset)
        super().settle(stencil, chosen)

    def gap_edges(self) -> np.ndarray:
        return self._fit.edges if isinstance(self._fit, PolynomialCurve) else super().gap_edges()

    def fit_at(self, nodes: np.ndarray, targets: np.ndarray, h: np.ndarray) -> np.ndarray:
        """Return the fit at each node minus a constant, which `estimate` adds back after the stencil."""
        return self._fit.values(nodes, targets, h)

    def estimate(self, at: np.ndarray) -> np.ndarray:
        return super().estimate(at) + self._offset

    def _selection(self, sample: Sample) -> RegressionSelectors:
        return RegressionSelectors(sample.pooled, self.kernel_, self.data_.supports[0])
