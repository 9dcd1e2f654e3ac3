"""Varying-coefficient models, y = Σ β_j(u) z_j + noise, in which each β_j is fitted as a local line in u."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin

from simstudy.errors import InputError
from simstudy.smoothing.data import FitData, frame_labels, read_data
from simstudy.smoothing.inputs import as_floats, columns, single, vector
from simstudy.smoothing.local.bandwidths import Choice, in_bulk, minimise_score, thin_rows
from simstudy.smoothing.local.base import LocalFit
from simstudy.smoothing.local.sparse import solve_with_widening
from simstudy.smoothing.numerics.kernels import Kernel, half_width
from simstudy.smoothing.numerics.windows import find_windows, solve_symmetric, window_sums

_MAX_COVARIATES = 20

_MAX_SCORED_ROWS = 2000


@dataclass(frozen=True)
class VaryingRows:
    """The rows of a varying-coefficient model, in increasing order of u. z is indexed [row, covariate]."""

    u: np.ndarray
    z: np.ndarray
    y: np.ndarray
    weight: np.ndarray

    def __getitem__(self, rows: np.ndarray) -> "VaryingRows":
        return VaryingRows(self.u[rows], self.z[rows], self.y[rows], self.weight[rows])

    def solve(
        self, nodes: np.ndarray, targets: np.ndarray, h: np.ndarray, kernel: Kernel
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Fit at each node by least squares, with each β_j a line in u.

        Return β at each target, the leverage of a typical row at each node, and the matrices M for which a row's
        leverage is w·zᵀMz. All are NaN where the window does not determine them.
        """
        count = self.z.shape[1]
        windows = find_windows(self.u, nodes, h, kernel)
        variables = np.column_stack([self.z, self.y]).T
        products = [self.weight * covariate * variables for covariate in self.z.T]
        # Σ w K z_a · (z_b or y) · t^k, as [node, a, b, k]
        sums = np.stack([window_sums(self.u, product, windows, kernel, 2)[0] for product in products], axis=1)
        with_z = sums[:, :, :-1]
        with_y = sums[:, :, -1]
        gram = np.block([[with_z[..., 0], with_z[..., 1]], [with_z[..., 1], with_z[..., 2]]])

        right_sides = np.zeros((nodes.size, count + 1, 2 * count))
        right_sides[:, :count, :count] = np.eye(count)
        right_sides[:, count] = np.hstack([with_y[..., 0], with_y[..., 1]])
        with np.errstate(all="ignore"):
            solution, pivot = solve_symmetric(np.ascontiguousarray(gram), right_sides)
            solvable = pivot > 1e-10 * np.trace(gram, axis1=1, axis2=2) + 1e-280
        solution[~solvable] = np.nan

        level = solution[:, count, :count]
        slope = solution[:, count, count:]
        t = (targets - nodes) / windows.unit
        inverse = kernel(0.0) * solution[:, :count, :count]
        return level + slope * t[:, None], np.trace(inverse, axis1=1, axis2=2) / count, inverse


class VaryingCoefficient(RegressorMixin, LocalFit):
    """A linear model whose coefficients are smooth curves in u. The first column of x is u, and the rest are z.

    Parameters
    ----------
    bandwidth : float, str or callable
        A number, "cv" (leave-one-out), a function h(u) or a selector f(u, y).
    kernel, support
        As for `LocalPolynomial`, along u.
    intercept : bool
        Whether a curve β_0(u) for z_0 = 1 comes first.

    Attributes
    ----------
    bandwidth_, selector_
        As for `LocalPolynomial`.

    References
    ----------
    Cheng, Peng and Wu (2007), Reducing variance in univariate smoothing, Annals of Statistics 35, section 6.

    Examples
    --------
    >>> u, z = np.linspace(0, 1, 60), np.tile([1.0, -1.0, 2.0], 20)
    >>> model = VaryingCoefficient(bandwidth=0.3).fit(np.column_stack([u, z]), 1 + 2 * u * z)
    >>> model.coefficients([0.25, 1.0]).round(9)
    array([[1. , 0.5],
           [1. , 2. ]])
    """

    selectors = ("cv",)

    def __init__(
        self,
        bandwidth: Any = "cv",
        kernel: str | Kernel = "epanechnikov",
        support: Sequence | None = None,
        intercept: bool = True,
    ) -> None:
        self.bandwidth = bandwidth
        self.kernel = kernel
        self.support = support
        self.intercept = intercept

    def coefficients(self, u: ArrayLike) -> np.ndarray:
        """Return the coefficient curves, with a row for each u and a column for each z. The intercept comes first."""
        return self._whitened_curves(single(columns(u, "u"), "u")) @ self._whitening.T

    def predict(self, x: ArrayLike) -> np.ndarray:
        """Return Σ β_j(u) z_j for each row (u, z_1, …) of x."""
        data = self.fitted_data()
        if len(columns(x, "x")) != self.n_features_in_:
            raise InputError(
                f"x needs the {self.n_features_in_} columns that were fitted; for the curves, call coefficients(u)."
            )
        table = data.columns_like(x)
        z = self._covariates(table) @ self._whitening
        return np.einsum("ij,ij->i", self._whitened_curves(table[0]), z)

    def read(
        self, x: ArrayLike, y: ArrayLike | None, sample_weight: ArrayLike | None, frequency: ArrayLike | None = None
    ) -> FitData:
        table = columns(x, "x")
        if not 2 <= len(table) <= _MAX_COVARIATES + 1:
            raise InputError(
                f"x needs the column u, then 1 to {_MAX_COVARIATES} columns z; it has {len(table)} in all."
            )
        response = vector(y, "y", len(table[0]))
        z = self._covariates(table)
        data = read_data(table[:1], response, sample_weight, frequency, self.support, covariates=z)
        names = tuple(str(column.name) for column in table)
        return replace(data.written_out(), names=names, labels=frame_labels(x))

    def observe(self, data: FitData) -> None:
        super().observe(data)
        z = np.asarray(data.covariates)
        self._whitening = _whitening(data.x, z)
        weight = np.ones(data.x.size) if data.weight is None else data.weight
        self._rows = VaryingRows(data.x, z @ self._whitening, data.response, weight)[np.argsort(data.x)]

    def select_bandwidth(self, selector: str) -> Choice:
        return select_for_varying(self._rows, self.kernel_.kernel)

    def fit_at(self, nodes: np.ndarray, targets: np.ndarray, h: np.ndarray) -> np.ndarray:
        """Return a row for each node, which holds the coefficients of the whitened z."""

        def solve(which: np.ndarray, stretch: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            return self._rows.solve(nodes[which], targets[which], h[which] * stretch, self.kernel_.kernel)[:2]

        return solve_with_widening(solve, nodes.size)[0]

    def _whitened_curves(self, u: pd.Series) -> np.ndarray:
        at = self.fitted_data().encode([u])
        return self.estimate(self.checked_for_distance(at))

    def _covariates(self, table: list[pd.Series]) -> np.ndarray:
        intercept = [np.ones(len(table[0]))] if self.intercept else []
        return np.column_stack(intercept + [as_floats(z) for z in table[1:]])


def _whitening(u: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Return the matrix that makes z uncorrelated and of unit size, so that the local systems are well conditioned."""
    size = np.abs(z).max(axis=0) + 1e-300
    basis, singular, rotation = np.linalg.svd(z / size, full_matrices=False)
    centred = (u - u.mean()) / np.ptp(u)
    design = np.hstack([basis, basis * centred[:, None]])
    if singular[-1] <= 1e-12 * singular[0] or np.linalg.matrix_rank(design, rtol=1e-9) < 2 * size.size:
        raise InputError(
            "The coefficients are not determined: there are too few rows, or the columns z are collinear with "
            "each other, the intercept or u. Drop a column, or set intercept=False."
        )
    return rotation.T / singular / size[:, None] * np.sqrt(u.size)


def select_for_varying(rows: VaryingRows, kernel: Kernel) -> Choice:
    """Select the bandwidth by leave-one-out cross-validation on a thinned sample."""
    part = rows[thin_rows(np.column_stack([rows.u, rows.z, rows.y, rows.weight]).T, _MAX_SCORED_ROWS)]
    scored = part[in_bulk(part.u)]
    count, covariates = scored.z.shape
    widest = np.ptp(scored.u) / half_width(kernel)
    narrowest = widest * np.clip(3 * covariates / count, 0.005, 1)
    h = minimise_score(partial(_leave_one_out_error, scored, kernel), narrowest, widest)
    # The best bandwidth falls with the sample's size at this rate.
    return Choice(h * (part.u.size / rows.u.size) ** (1 / 5), "cv")


def _leave_one_out_error(rows: VaryingRows, kernel: Kernel, h: float) -> float:
    def left_out_residuals(which: np.ndarray, stretch: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        own = rows[which]
        coefficients, typical_leverage, inverse = rows.solve(own.u, own.u, h * stretch, kernel)
        residual = own.y - np.einsum("ja,ja->j", coefficients, own.z)
        leverage = own.weight * np.einsum("ja,jab,jb->j", own.z, inverse, own.z)
        return residual / (1 - np.minimum(leverage, 1 - 1e-6)), typical_leverage

    residuals, _ = solve_with_widening(left_out_residuals, rows.u.size)
    return float(np.nansum(rows.weight * residuals**2))
