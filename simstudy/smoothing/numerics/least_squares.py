"""Local polynomial least squares on sorted points, accurate however badly a window is conditioned."""

from dataclasses import dataclass
from math import perm

import numpy as np

from simstudy.smoothing.numerics.compiler import compiled
from simstudy.smoothing.numerics.kernels import Kernel
from simstudy.smoothing.numerics.windows import Windows, find_windows, solve_symmetric, window_sums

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
    evaluation = evaluation_vectors(windows, targets, degree, derivative)
    count = windows.stop - windows.start
    return LocalSolution(windows, *_solve_normal_equations(sums, size, count, evaluation, ridge * h / windows.unit))


@compiled
def _solve_normal_equations(
    sums: np.ndarray, size: np.ndarray, count: np.ndarray, evaluation: np.ndarray, ridge: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each window's value and polynomial, and whether it is ill-conditioned. The ridge is in its unit."""
    windows, terms = evaluation.shape
    gram = np.empty((windows, terms, terms))
    for j in range(windows):
        for a in range(terms):
            for b in range(terms):
                gram[j, a, b] = sums[j, 0, a + b]
        if ridge[j] and terms > 1:
            mean_distance = abs(sums[j, 0, 1] / sums[j, 0, 0])
            gram[j, 1, 1] += ridge[j] * mean_distance + 1e-15 * sums[j, 0, 0]
    solution, pivot = solve_symmetric(gram, evaluation.reshape(windows, 1, terms))
    polynomial = solution.reshape(windows, terms)
    value = np.zeros(windows)
    ill_conditioned = np.zeros(windows, np.bool_)
    usual_tolerance = 10.0 ** -(3 + terms)
    for j in range(windows):
        is_defined = count[j] >= (1 if ridge[j] else terms) and sums[j, 0, 0] > _ZERO_WEIGHT
        for k in range(terms):
            if not is_defined:
                polynomial[j, k] = np.nan
            value[j] += polynomial[j, k] * sums[j, 1, k]
        tolerance = _SINGULAR_PIVOT if count[j] > _MAX_QR_POINTS else usual_tolerance
        ill_conditioned[j] = is_defined and not ridge[j] and pivot[j] <= tolerance * size[j]
    return value, polynomial, ill_conditioned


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
