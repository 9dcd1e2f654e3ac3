"""Stencils and their equivalent kernels.

A stencil lists the nodes around x at which a base fit is evaluated, and the weight of each node. Every estimator of
the paper is a stencil over a base fit. Prediction, the study engine and the theory all use the definitions here.

An equivalent kernel gives the weights that such an estimator puts on the data in the interior of a large sample. Its
integrals are the constants of the theory, and they determine the best stencils and the bandwidth factors.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from math import exp, factorial, fsum, log, prod, sqrt

import numpy as np

from simstudy.errors import InputError, choice, number, whole_number
from simstudy.smoothing.inputs import Support
from simstudy.smoothing.numerics.kernels import Kernel, as_kernel, integrate
from simstudy.smoothing.numerics.windows import batches

VARIANTS = ("average", "plus", "minus")


@dataclass(frozen=True)
class Stencil:
    """The estimate Σ weight · (base fit at x + offset · h).

    Near an end of the support, all offsets shrink alike until the farthest node fits inside: rule (2.2).

    Parameters
    ----------
    offsets : sequence of float
        The nodes' distances from x, in bandwidths.
    weights : sequence of float
        One for each node. They add up to 1.
    tangent : bool
        Read each node's local polynomial at x, not at the node itself, as Choi and Hall do.

    Attributes
    ----------
    reach : float
        The largest distance of a node from x, in bandwidths.

    Examples
    --------
    >>> Stencil([-0.5, 0, 0.5], [0.25, 0.5, 0.25]).reach
    0.5
    """

    offsets: tuple[float, ...]
    weights: tuple[float, ...]
    tangent: bool = False

    def __post_init__(self) -> None:
        if np.ndim(self.offsets) != 1 or np.shape(self.offsets) != np.shape(self.weights):
            raise InputError("A stencil needs a list of offsets, and a list of as many weights.")
        object.__setattr__(self, "offsets", tuple(number("A stencil's offset", each) for each in self.offsets))
        object.__setattr__(self, "weights", tuple(number("A stencil's weight", each) for each in self.weights))
        total = fsum(self.weights)
        if abs(total - 1) > 1e-9 * fsum(map(abs, self.weights)):
            raise InputError(f"A stencil's weights must add up to 1, not {total:.10g}; divide them by their sum.")

    @property
    def reach(self) -> float:
        return max(map(abs, self.offsets))

    def place(self, at: np.ndarray, h: np.ndarray | float, support: Support) -> tuple[np.ndarray, np.ndarray]:
        """Return the nodes, and the targets at which their fits are evaluated, each with one row per offset.

        Near an end of the support, the offsets shrink until the farthest node fits inside, which is rule (2.2). Beyond
        the support, the fit at its end is extrapolated.
        """
        low, high = support
        inside = np.clip(at, low, high)
        room = np.minimum(inside - low, high - inside)
        arms = np.array(self.offsets)[:, None] / (self.reach or 1.0)
        longest_arm = np.minimum(room, self.reach * h)
        nodes = np.clip(inside + arms * longest_arm, low, high)
        targets = np.where(self.tangent | (at != inside), at, nodes)
        return nodes, targets

    def combine(
        self, fit: Callable[..., np.ndarray], at: np.ndarray, h: np.ndarray, supports: Sequence[Support]
    ) -> np.ndarray:
        """Return the stencil's estimates. Over several axes, the stencil's product with itself is used (section 6).

        `at` and `h` are vectors, or have a row for each of several axes. So have the arguments of
        `fit(nodes, targets, h)`, which returns a value or a row of values for each node.
        """
        axes = len(supports)
        if self is PLAIN and axes == 1 and len(batches(at.size)) == 1:
            [(low, high)] = supports
            return fit(np.minimum(np.maximum(at.ravel(), low), high), at.ravel(), h.ravel())
        at = at.reshape(axes, -1)
        h = h.reshape(axes, -1)
        # Each column names one node of the product stencil, by its offset's index on every axis.
        index = np.indices([len(self.weights)] * axes).reshape(axes, -1)
        weights = np.array(self.weights)[index].prod(axis=0)
        estimates = []
        for batch in batches(at.shape[1]):
            bandwidths = np.tile(h[:, batch], weights.size)
            nodes = np.empty(bandwidths.shape)
            targets = np.empty(bandwidths.shape)
            for axis, support in enumerate(supports):
                axis_nodes, axis_targets = self.place(at[axis, batch], h[axis, batch], support)
                nodes[axis] = axis_nodes[index[axis]].ravel()
                targets[axis] = axis_targets[index[axis]].ravel()
            values = fit(nodes[0], targets[0], bandwidths[0]) if axes == 1 else fit(nodes, targets, bandwidths)
            by_node = values.reshape(weights.size, -1, *values.shape[1:])
            estimates.append(np.einsum("j,j...->...", weights, by_node))
        return np.concatenate(estimates)


PLAIN = Stencil((0.0,), (1.0,))


def interpolating_stencil(delta: float, shift: float, variant: str, spacing: float = 1.0, nodes: int = 3) -> Stencil:
    """Return the stencil of section 2.2, which interpolates the fits at nodes δh apart by a polynomial.

    The polynomial is evaluated `shift` spacings past the middle node.
    "plus" with three nodes is m̃_q, "minus" is its mirror image and "average" is the mean of the two.
    A `spacing` k makes the first gap k times as wide as the others (Remark 2).
    """
    if delta == 0:
        return PLAIN
    grid = [j - (nodes - 1) / 2 - shift for j in range(nodes)]
    grid[0] = grid[1] - spacing
    lagrange = [prod(other / (other - node) for other in grid if other != node) for node in grid]
    signs = {"plus": [1], "minus": [-1], "average": [1, -1]}[variant]
    return Stencil(
        offsets=tuple(sign * delta * node for sign in signs for node in grid),
        weights=tuple(weight / len(signs) for _ in signs for weight in lagrange),
    )


def choi_hall(lam: float, second_moment: float) -> Stencil:
    """Return Choi and Hall's stencil of three tangent lines, spaced so that the h² bias cancels."""
    arm = sqrt((1 + 2 * lam) * second_moment / (2 * lam))
    side = lam / (1 + 2 * lam)
    return Stencil((-arm, 0.0, arm), (side, 1 - 2 * side, side), tangent=True)


@lru_cache(maxsize=256)
def kernel_moment(kernel: Kernel, order: int, power: int = 1) -> float:
    """Return the paper's ν_ij = ∫ s^i K(s)^j ds, for i = order and j = power."""
    return 0.0 if order % 2 else integrate(lambda s: s**order * kernel(s) ** power, kernel)


@dataclass(frozen=True)
class EquivalentKernel:
    """K̃(t): the weight that a stencil over a local polynomial fit gives an observation at x + t·h.

    Parameters
    ----------
    kernel : Kernel
        The fit's kernel K.
    degree : int
        The degree of the local polynomial.
    derivative : int
        The derivative that is estimated.
    stencil : Stencil
        By default the plain fit's: one node, at x.

    Attributes
    ----------
    order : int
        The derivative of the curve that drives the base fit's bias.
    variance_ratio : float
        ν̃_02/ν_02: the variance with the stencil over that without, at the same h.

    Examples
    --------
    Averaging two fits whose windows do not overlap halves the variance:

    >>> from simstudy import LocalPolynomial, Stencil
    >>> plain = LocalPolynomial().equivalent_kernel()
    >>> round(plain.moment(2), 9), round(plain.under(Stencil((-1, 1), (0.5, 0.5))).variance_ratio, 9)
    (0.2, 0.5)
    """

    kernel: Kernel
    degree: int = 1
    derivative: int = 0
    stencil: Stencil = PLAIN

    @classmethod
    def of(cls, kernel: str | Kernel, degree: int = 1, derivative: int = 0) -> "EquivalentKernel":
        """Check the settings that a user gave, and return the equivalent kernel of the plain fit."""
        degree = whole_number("degree", degree, 0, 3)
        derivative = whole_number(f"derivative, for degree {degree},", derivative, 0, degree)
        return cls(as_kernel(kernel), degree, derivative)

    def __call__(self, t: np.ndarray) -> np.ndarray:
        total = np.zeros_like(t, dtype=float)
        inverse = _inverse_moments(self.kernel, self.degree)
        for offset, weight in zip(self.stencil.offsets, self.stencil.weights, strict=True):
            row = inverse[0] - offset * inverse[1] if self.stencil.tangent else inverse[self.derivative]
            total += weight * self.kernel(t - offset) * np.polynomial.polynomial.polyval(t - offset, row)
        return factorial(self.derivative) * total

    def under(self, stencil: Stencil) -> "EquivalentKernel":
        """Return the equivalent kernel of the same base fit under another stencil."""
        return replace(self, stencil=stencil)

    def moment(self, order: int, power: int = 1) -> float:
        """Return ∫ t^order K̃(t)^power dt."""
        return _moment(self, order, power)

    @property
    def order(self) -> int:
        """The derivative of the curve that drives the base fit's bias."""
        return self.degree + (1 if (self.degree - self.derivative) % 2 else 2)

    @property
    def variance_ratio(self) -> float:
        """ν̃_02/ν_02: the variance with the stencil over that without, at the same h."""
        return self.moment(0, 2) / self.under(PLAIN).moment(0, 2)

    def bandwidth_factor(self, dimension: int = 1) -> float:
        """Return the optimal bandwidth with the stencil, divided by the optimal bandwidth without it.

        This is (4.2), (4.4), (4.6) and (4.7), for any order of bias and any dimension. It is 1 for a tangent stencil.
        """
        if self.stencil.tangent:
            return 1.0
        return self.variance_ratio ** (dimension / (2 * self.order + dimension))

    def optimal_bandwidth(self, variance: np.ndarray | float, roughness: np.ndarray | float) -> np.ndarray:
        """Return the bandwidth of least asymptotic error (section 4.1).

        `variance` is σ²/(n f) and `roughness` the squared derivative of order `order`, at a point or
        both averaged over the design.
        """
        bias = self.moment(self.order) / factorial(self.order)
        balance = (2 * self.derivative + 1) / (2 * (self.order - self.derivative))
        constant = balance * self.moment(0, 2) / bias**2
        return np.asarray(constant * variance / roughness) ** (1 / (2 * self.order + 1))


@lru_cache(maxsize=64)
def _inverse_moments(kernel: Kernel, degree: int) -> np.ndarray:
    return np.linalg.inv([[kernel_moment(kernel, i + j) for i in range(degree + 1)] for j in range(degree + 1)])


@lru_cache(maxsize=4096)
def _moment(equivalent: EquivalentKernel, order: int, power: int) -> float:
    return integrate(lambda t: t**order * equivalent(t) ** power, equivalent.kernel, equivalent.stencil.offsets)


def minimise(function: Callable[[float], float], low: float, high: float) -> float:
    """Return the point at which the function is least. A grid finds it roughly, and Brent's method refines it."""
    from scipy.optimize import minimize_scalar  # slow to import, and the paper's stencils need none of it

    grid = np.linspace(low, high, 21)
    best = int(np.argmin([function(point) for point in grid]))
    bounds = grid[max(best - 1, 0)], grid[min(best + 1, grid.size - 1)]
    return float(minimize_scalar(function, bounds=bounds, method="bounded", options={"xatol": 1e-9}).x)


def reducing_stencil(
    base: EquivalentKernel, delta: float | str, variant: str, shift: float | None = None, spacing: float = 1.0
) -> Stencil:
    """Check the settings that a user gave, and return the paper's stencil. The default shift minimises ∫K̃²."""
    return _reducing_stencil(
        base,
        number("delta, unless 'auto',", delta, 0, 1000),
        choice("variant", variant, VARIANTS),
        None if shift is None else number("shift", shift, -10, 10),
        number("spacing", spacing, 0.01, 100),
    )


@lru_cache(maxsize=256)
def _reducing_stencil(
    base: EquivalentKernel, delta: float, variant: str, shift: float | None, spacing: float
) -> Stencil:
    # The polynomial through this many nodes keeps the base fit's leading bias.
    nodes = base.order - base.derivative + 1

    def one_sided_variance(shift: float) -> float:
        return base.under(interpolating_stencil(delta, shift, "plus", spacing, nodes)).moment(0, 2)

    if shift is None and nodes == 3 and spacing == 1:
        shift = sqrt(0.5)  # Remark 1, which holds for any kernel
    elif shift is None:
        lowest = 0 if spacing == 1 else 1 - nodes // 2 - spacing  # equal spacing is symmetric about 0
        shift = minimise(one_sided_variance, lowest, nodes // 2)
    return interpolating_stencil(delta, shift, variant, spacing, nodes)


@lru_cache(maxsize=64)
def min_variance_lambda(kernel: Kernel) -> float:
    """Return the λ that gives Choi and Hall's estimator its least asymptotic variance."""

    def variance(log_lambda: float) -> float:
        stencil = choi_hall(exp(log_lambda), kernel_moment(kernel, 2))
        return EquivalentKernel(kernel, stencil=stencil).moment(0, 2)

    return exp(minimise(variance, log(1e-3), log(10)))
