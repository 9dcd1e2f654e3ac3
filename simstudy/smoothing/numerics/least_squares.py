"""Local polynomial least squares on sorted points, accurate however badly a window is conditioned."""

from dataclasses import dataclass
from math import perm

import numpy as np

from simstudy.smoothing.numerics.kernels import Kernel
from simstudy.smoothing.numerics.windows import Windows, find_windows, gram_matrices, solve_symmetric, window_sums

# An ill-conditioned window with up to this many points is always solved again by QR. A larger window is solved again
# only if it is nearly singular.
_MAX_QR_POINTS = 2000
_SINGULAR_PIVOT = 1e-11
_ZERO_WEIGHT = 1e-280


@dataclass(frozen=True)
class LocalSolution:
    """The fits at some nodes, NaN where a window cannot determine one.

    A point's y enters value[j] with weight w · K(u) · Σ_k polynomial[j, k] t^k.
    """

    windows: Windows
    value: np.ndarray
    polynomial: np.ndarray
    ill_conditioned: np.ndarray  # where rounding may have cost more than a few digits


def solve_by_moments(
    x: np.ndarray,
    values: np.ndarray,
    nodes: np.ndarray,
    targets: np.ndarray,
    h: np.ndarray,
    kernel: Kernel,
    degree: int,
    derivative: int = 0,
    ridge: float = 0.0,
) -> LocalSolution:
    """Fit at each node from the normal equations, and evaluate the fit at its target. `values` is (w, w·y)."""
    windows = find_windows(x, nodes, h, kernel, needed=degree + 1)
    sums, size = window_sums(x, values, windows, kernel, 2 * degree)
    gram = gram_matrices(sums[:, 0], degree)
    count = windows.stop - windows.start
    defined = (count > (0 if ridge else degree)) & (sums[:, 0, 0] > _ZERO_WEIGHT)
    with np.errstate(all="ignore"):
        if ridge and degree:
            mean_distance = np.abs(sums[:, 0, 1] / sums[:, 0, 0])
            gram[:, 1, 1] += ridge * h / windows.unit * mean_distance + 1e-15 * sums[:, 0, 0]
        evaluation = evaluation_vectors(windows, targets, degree, derivative)
        polynomial, pivot = solve_symmetric(gram, evaluation[:, None, :])
        polynomial = np.where(defined[:, None], polynomial[:, 0], np.nan)
        value = np.einsum("jk,jk->j", polynomial, sums[:, 1, : degree + 1])
    tolerance = np.where(count > _MAX_QR_POINTS, _SINGULAR_PIVOT, 10.0 ** -(4 + degree))
    ill_conditioned = defined & (pivot <= tolerance * size) & (ridge == 0)
    return LocalSolution(windows, value, polynomial, ill_conditioned)


def solve_local(
    x: np.ndarray,
    values: np.ndarray,
    nodes: np.ndarray,
    targets: np.ndarray,
    h: np.ndarray,
    kernel: Kernel,
    degree: int,
    derivative: int = 0,
    ridge: float = 0.0,
) -> LocalSolution:
    """Fit as `solve_by_moments` does, and then solve the ill-conditioned windows again by a QR decomposition."""
    solution = solve_by_moments(x, values, nodes, targets, h, kernel, degree, derivative, ridge)
    windows = solution.windows
    if solution.ill_conditioned.any():
        evaluation = evaluation_vectors(windows, targets, degree, derivative)
        for j in np.flatnonzero(solution.ill_conditioned):
            inside = slice(windows.start[j], windows.stop[j])
            distance = x[inside] - nodes[j]
            weight, weighted_y = values[:, inside]
            root = np.sqrt(weight * kernel(distance / h[j]))
            t = distance / windows.unit[j]
            solution.value[j], solution.polynomial[j] = _solve_by_qr(t, weighted_y / weight, root, evaluation[j])
    return solution


def _solve_by_qr(t: np.ndarray, y: np.ndarray, root: np.ndarray, evaluation: np.ndarray) -> tuple[float, np.ndarray]:
    heaviest_first = np.argsort(-root)  # keeps Householder's method stable under very unequal weights
    design = root[:, None] * np.vander(t, evaluation.size, increasing=True)
    q, r = np.linalg.qr(design[heaviest_first])
    if np.count_nonzero(root) < evaluation.size or not np.diag(r).all():
        return np.nan, np.full(evaluation.size, np.nan)
    half = np.linalg.solve(r.T, evaluation)
    return float(half @ (q.T @ (root * y)[heaviest_first])), np.linalg.solve(r, half)


def evaluation_vectors(windows: Windows, targets: np.ndarray, degree: int, derivative: int) -> np.ndarray:
    """Return, for each node, the vector whose product with the fit's coefficients is its derivative at the target."""
    evaluation = np.zeros((targets.size, degree + 1))
    t = (targets - windows.nodes) / windows.unit
    power = windows.unit**-derivative
    for k in range(derivative, degree + 1):
        evaluation[:, k] = perm(k, derivative) * power
        power = power * t
    return evaluation
