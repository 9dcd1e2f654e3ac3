"""The definitions, written as plainly as possible. Every fast path is judged against these."""

from itertools import pairwise
from math import factorial, sqrt

import numpy as np

KERNELS = {
    "uniform": lambda u: 0.5 * (np.abs(u) < 1 - 1e-10),
    "epanechnikov": lambda u: 0.75 * np.maximum(1 - u**2, 0),
    "normal": lambda u: np.exp(-(u**2) / 2) / sqrt(2 * np.pi),
    "biweight": lambda u: 15 / 16 * np.maximum(1 - u**2, 0) ** 2,
}
SECOND_MOMENTS = {"uniform": 1 / 3, "epanechnikov": 1 / 5, "normal": 1, "biweight": 1 / 7}
ROOT_HALF = sqrt(0.5)


def sine_sample(n=200, seed=0, noise=0.3):
    random = np.random.default_rng(seed)
    x = random.random(n)
    return x, np.sin(5 * np.pi * x) + noise * random.normal(size=n)


def coefficients(x, y, z, h, kernel="epanechnikov", degree=1, weight=1.0):
    """(2.1): weighted least squares on powers of x − z."""
    root = np.sqrt(weight * KERNELS[kernel]((x - z) / h))
    design = np.vander((x - z) / h, degree + 1, increasing=True)
    return np.linalg.lstsq(root[:, None] * design, root * y, rcond=None)[0] / h ** np.arange(degree + 1)


def derivative(x, y, z, h, order, **options):
    return factorial(order) * coefficients(x, y, z, h, **options)[order]


def interpolated(x, y, h, kernel="epanechnikov", r=3, support=(0, 1)):
    """The sample with Hall and Turlach's points."""
    known, index = np.unique(x, return_inverse=True)
    mean_y = np.bincount(index, y) / np.bincount(index)
    edges = np.unique([*support, *known])
    width = h * (2.214 if kernel == "normal" else 1)
    new = [end for end in support if end not in known]
    for left, right in pairwise(edges):
        count = int(r * (right - left) / (2 * width) + 1e-7)
        new += [left + (right - left) * j / (count + 1) for j in range(1, count + 1)]
    return np.append(x, new), np.append(y, np.interp(new, known, mean_y))


def ridge(x, y, z, h):
    """Seifert and Gasser's estimate for the Epanechnikov kernel, whose c is 0.75/(4 · 0.6)."""
    w = KERNELS["epanechnikov"]((x - z) / h)
    if not w.any():
        return np.interp(z, np.sort(x), y[np.argsort(x)])
    mean = np.average(x, weights=w)
    slope = np.sum(w * (x - mean) * y) / (np.sum(w * (x - mean) ** 2) + 0.3125 * h * abs(z - mean))
    return np.average(y, weights=w) + (z - mean) * slope


def quadratic(fit, at, h, delta, r, k=1.0, support=(0, 1), reach=None):
    """m̃_q of section 2.2, with the boundary rule (2.2) and Remark 2's spacing k."""
    offsets = np.array([-(r + k), -r, 1 - r])
    delta = min(delta, min(at - support[0], support[1] - at) / ((reach or np.abs(offsets).max()) * h))
    weights = r * (r - 1) / (k * (k + 1)), -(r + k) * (r - 1) / k, r * (r + k) / (k + 1)
    return sum(weight * fit(at + offset * delta * h) for weight, offset in zip(weights, offsets, strict=True))


def estimate(name, x, y, at, h, delta=None, kernel="epanechnikov", lam=None, r=3):
    """One of the paper's five estimators on the support (0, 1), at each of the points."""
    x, y = interpolated(x, y, h, kernel, r)

    def line(z, target=None):
        level, slope = coefficients(x, y, z, h, kernel)
        return level + slope * (0 if target is None else target - z)

    def one(point):
        if name == "ht":
            return line(point)
        if name == "ch":
            arm = min(h * sqrt((1 + 2 * lam) * SECOND_MOMENTS[kernel] / (2 * lam)), point, 1 - point)
            return (lam * line(point - arm, point) + line(point) + lam * line(point + arm, point)) / (1 + 2 * lam)
        shifts = {"plus": [ROOT_HALF], "minus": [-ROOT_HALF], "average": [ROOT_HALF, -ROOT_HALF]}[name]
        return np.mean([quadratic(line, point, h, delta, shift) for shift in shifts])

    return np.array([one(point) for point in at])
