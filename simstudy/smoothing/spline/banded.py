"""Weighted least squares whose rows are nonzero only in a short run of columns.

Rows are rotated into a triangle by Givens rotations without square roots (Gentleman, 1973). Normal equations would
be quicker, but a stiff penalty on close knots outweighs the data by more than the 16 digits of a float.

A triangle has a row for each coefficient: its pivot, the entries to the right of a unit diagonal, and the response.
`band` is a tuple as long as the run of columns, so that the compiler knows its length and unrolls the loops.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from simstudy.smoothing.numerics.compiler import compiled, inlined

Band = tuple[int, ...]
# A pivot below this is rounding error, and its reciprocal could overflow.
_NEGLIGIBLE = 1e-250
_NOT_FOUND = np.empty(0)


@dataclass(frozen=True)
class BandedMatrix:
    """A matrix whose row i holds `values[i]` from column `first[i]` on."""

    first: np.ndarray
    values: np.ndarray

    @property
    def band(self) -> Band:
        return (0,) * self.values.shape[-1]

    def times(self, coefficients: np.ndarray) -> np.ndarray:
        return _products(self.first, self.values, coefficients)

    def variances(self, covariance: np.ndarray) -> np.ndarray:
        """The variance of each row's product, where `covariance[j, k]` is that of coefficients j and j + k."""
        return _quadratic_forms(self.first, self.values, covariance)

    def triangle(self, response: np.ndarray, weight: np.ndarray, size: int) -> tuple[np.ndarray, float]:
        """All that least squares on `size` coefficients needs of these rows, and the residual sum of squares."""
        triangle = np.zeros((size + len(self.band), len(self.band) + 1))
        in_order = np.argsort(self.first, kind="stable")
        return triangle, _triangulate(self.band, triangle[None], in_order, self.first, self.values, response, weight)


class Solutions(NamedTuple):
    """Penalised fits to the same data, a row for each. Variances are in units of the noise's."""

    sum_of_squares: np.ndarray  # of the residuals and the penalty together
    log_determinant: np.ndarray  # of the coefficients' posterior precision
    coefficients: np.ndarray = _NOT_FOUND
    covariance: np.ndarray = _NOT_FOUND  # as `BandedMatrix.variances` takes it
    squares: np.ndarray = _NOT_FOUND  # each penalty row's part of the sum of squares
    leverage: np.ndarray = _NOT_FOUND  # of each penalty row


def solve_penalised(
    data: np.ndarray, penalties: BandedMatrix, which: np.ndarray, weight: np.ndarray, *, in_full: bool = True
) -> Solutions:
    """Fit the triangle `data` once for each k, with the rows of penalty `which[k]` under `weight[k]`.

    The rows of each penalty are in order of their first column. Unless `in_full`, only the sum of squares and the
    determinant are found.
    """
    band = penalties.band
    triangles = np.zeros((len(which), *data.shape))
    size = len(data) - len(band)
    sum_of_squares = _penalise(band, triangles, data, penalties.first, penalties.values, which, weight)
    log_determinant = np.log(triangles[:, :size, 0]).sum(axis=1)
    if not in_full:
        return Solutions(sum_of_squares, log_determinant)
    fits = len(which)
    coefficients = np.zeros((fits, len(data)))
    covariance = np.zeros((fits, len(data), len(band)))
    parts = np.zeros((2, fits, weight.shape[1]))
    _substitute(band, triangles, penalties.first, penalties.values, which, weight, coefficients, covariance, parts)
    return Solutions(sum_of_squares, log_determinant, coefficients, covariance, squares=parts[0], leverage=parts[1])


@inlined
def _absorb(band: Band, triangles: np.ndarray, fit: int, first: int, row: np.ndarray, weight: float) -> float:
    """Rotate one row, its response last, into a triangle that has no later row yet. Returns its squared residual."""
    width = len(band)
    for k in range(width):
        j = np.uint64(first + k)
        lead = row[k]
        pivot = triangles[fit, j, 0] + weight * lead * lead
        if pivot > _NEGLIGIBLE:
            inverse = 1 / pivot
            kept = triangles[fit, j, 0] * inverse
            added = weight * lead * inverse
            triangles[fit, j, 0] = pivot
            weight *= kept
            for i in range(k + 1, width + 1):
                column = i - k if i < width else width
                entry = triangles[fit, j, column]
                triangles[fit, j, column] = kept * entry + added * row[i]
                row[i] -= lead * entry
    return weight * row[width] ** 2


@compiled
def _triangulate(
    band: Band,
    triangles: np.ndarray,
    in_order: np.ndarray,
    first: np.ndarray,
    values: np.ndarray,
    response: np.ndarray,
    weight: np.ndarray,
) -> float:
    row = np.empty(len(band) + 1)
    sum_of_squares = 0.0
    for i in in_order:
        for k in range(len(band)):
            row[k] = values[i, k]
        row[len(band)] = response[i]
        sum_of_squares += _absorb(band, triangles, 0, first[i], row, weight[i])
    return sum_of_squares


@compiled
def _penalise(
    band: Band,
    triangles: np.ndarray,
    data: np.ndarray,
    first: np.ndarray,
    values: np.ndarray,
    which: np.ndarray,
    weight: np.ndarray,
) -> np.ndarray:
    width = len(band)
    row = np.empty(width + 1)
    sum_of_squares = np.zeros(len(which))
    absorbed = np.zeros(len(which), np.intp)  # of each fit's penalty rows
    # The fits take turns, since each rotation must wait for the one before it in the same fit.
    for j in range(len(data) - width):
        if data[j, 0] > 0:
            for fit in range(len(which)):
                row[0] = 1.0
                for k in range(1, width + 1):
                    row[k] = data[j, k]
                sum_of_squares[fit] += _absorb(band, triangles, fit, j, row, data[j, 0])
        for fit in range(len(which)):
            penalty = which[fit]
            i = absorbed[fit]
            while i < first.shape[1] and first[penalty, i] == j:
                for k in range(width):
                    row[k] = values[penalty, i, k]
                row[width] = 0.0
                sum_of_squares[fit] += _absorb(band, triangles, fit, j, row, weight[fit, i])
                i += 1
            absorbed[fit] = i
    return sum_of_squares


@compiled
def _substitute(
    band: Band,
    triangles: np.ndarray,
    first: np.ndarray,
    values: np.ndarray,
    which: np.ndarray,
    weight: np.ndarray,
    coefficients: np.ndarray,
    covariance: np.ndarray,
    parts: np.ndarray,
) -> None:
    """Solve from the last coefficient to the first, carrying the covariance of the latest few as L'DL.

    In that form a penalty row's leverage is a sum of squares, which cannot cancel however stiff the row is.
    """
    width = len(band)
    for fit in range(len(coefficients)):
        loading = np.zeros((width, width))  # L, lower triangular with a unit diagonal
        spread = np.zeros(width)  # D
        penalty = which[fit]
        i = first.shape[1] - 1
        for j in range(triangles.shape[1] - width - 1, -1, -1):
            # Forget the farthest coefficient, by rotating its row of L into the others.
            left = spread[width - 1]
            for k in range(width - 2, -1, -1):
                lead = loading[width - 1, k]
                pivot = spread[k] + left * lead * lead
                if pivot > _NEGLIGIBLE:
                    inverse = 1 / pivot
                    kept = spread[k] * inverse
                    added = left * lead * inverse
                    spread[k] = pivot
                    left *= kept
                    for c in range(k):
                        entry = loading[k, c]
                        loading[k, c] = kept * entry + added * loading[width - 1, c]
                        loading[width - 1, c] -= lead * entry
            # Bring in coefficient j, which is its regression on the later ones plus independent noise.
            coefficient = triangles[fit, j, width]
            for k in range(width - 1, 0, -1):
                coefficient -= triangles[fit, j, k] * coefficients[fit, j + k]
                spread[k] = spread[k - 1]
                regression = 0.0
                for c in range(k):
                    loading[k, c + 1] = loading[k - 1, c]
                    regression -= triangles[fit, j, c + 1] * loading[k - 1, c]
                loading[k, 0] = regression
            coefficients[fit, j] = coefficient
            spread[0] = 1 / triangles[fit, j, 0]
            loading[0, 0] = 1.0
            for k in range(width):
                for c in range(k + 1):
                    covariance[fit, j, c] += spread[k] * loading[k, 0] * loading[k, c]
            while i >= 0 and first[penalty, i] == j:
                difference = 0.0
                variance = 0.0
                for k in range(width):
                    difference += values[penalty, i, k] * coefficients[fit, j + k]
                    along = 0.0
                    for c in range(k + 1):
                        along += values[penalty, i, c] * loading[k, c]
                    variance += spread[k] * along * along
                parts[0, fit, i] = weight[fit, i] * difference * difference
                parts[1, fit, i] = weight[fit, i] * variance
                i -= 1


@compiled
def _products(first: np.ndarray, values: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    products = np.empty(len(first))
    for i in range(len(first)):
        product = 0.0
        for k in range(values.shape[1]):
            product += values[i, k] * coefficients[first[i] + k]
        products[i] = product
    return products


@compiled
def _quadratic_forms(first: np.ndarray, values: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    forms = np.empty(len(first))
    for i in range(len(first)):
        form = 0.0
        for k in range(values.shape[1]):
            across = values[i, k] * covariance[first[i] + k, 0]
            for c in range(k + 1, values.shape[1]):
                across += 2 * values[i, c] * covariance[first[i] + k, c - k]
            form += values[i, k] * across
        forms[i] = max(form, 0.0)
    return forms
