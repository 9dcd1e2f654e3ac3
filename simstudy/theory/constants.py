"""The kernel constants of section 3.1. C, D and τ follow the paper's closed forms; ν̃ integrates the stencil."""

from collections.abc import Callable
from math import sqrt

import numpy as np
from numpy.typing import ArrayLike

from simstudy.errors import number, whole_number
from simstudy.smoothing.local.stencils import EquivalentKernel, reducing_stencil
from simstudy.smoothing.numerics.kernels import Kernel, as_kernel, integrate


def reduced(
    kernel: str | Kernel,
    delta: float,
    variant: str = "average",
    shift: float | None = None,
    spacing: float = 1.0,
    degree: int = 1,
    derivative: int = 0,
) -> EquivalentKernel:
    """Return the equivalent kernel of the estimator with these settings, which are checked as the estimator does."""
    base = EquivalentKernel.of(kernel, degree, derivative)
    return base.under(reducing_stencil(base, delta, variant, shift, spacing))


def equivalent_kernel(
    kernel: str | Kernel, delta: float, variant: str = "average", *, shift: float | None = None
) -> Callable[[ArrayLike], np.ndarray]:
    """K̃: the weight that the estimate at x gives an observation at x + t·h.

    Parameters
    ----------
    kernel : str or Kernel
        The kernel K.
    delta : float
        δ, the distance between nodes in bandwidths. 0 is the plain fit.
    variant : {"average", "plus", "minus"}
        m̃_a, m̃_+ or m̃_−.
    shift : float, optional
        The paper's r. By default 1/√2.

    Returns
    -------
    callable
        A function of t.

    References
    ----------
    Cheng, Peng and Wu (2007), section 3.1.

    Examples
    --------
    >>> equivalent_kernel("epanechnikov", 0)([0.0, 0.5]).round(4).tolist()
    [0.75, 0.5625]
    """
    equivalent = reduced(kernel, delta, variant, shift)
    return lambda t: equivalent(np.asarray(t, dtype=float))


def nu(kernel: str | Kernel, i: int, j: int) -> float:
    """ν_ij = ∫ s^i K(s)^j ds.

    Parameters
    ----------
    kernel : str or Kernel
        The kernel K.
    i, j : int
        Up to 20 and 4.

    Returns
    -------
    float

    References
    ----------
    Cheng, Peng and Wu (2007), section 3.1.

    Examples
    --------
    >>> round(nu("epanechnikov", 0, 2), 9)
    0.6
    """
    # A local constant's equivalent kernel is K itself.
    return EquivalentKernel.of(kernel, degree=0).moment(whole_number("i", i, 0, 20), whole_number("j", j, 1, 4))


def nu_tilde(
    kernel: str | Kernel, delta: float, power: int = 2, variant: str = "plus", *, shift: float | None = None
) -> float:
    """ν̃_0l = ∫K̃^l.

    Parameters
    ----------
    kernel : str or Kernel
        The kernel K.
    delta : float
        δ, the distance between nodes in bandwidths. 0 is the plain fit.
    power : int
        l, up to 4.
    variant : {"average", "plus", "minus"}
        m̃_a, m̃_+ or m̃_−.
    shift : float, optional
        The paper's r. By default 1/√2.

    Returns
    -------
    float

    References
    ----------
    Cheng, Peng and Wu (2007), section 2.3.

    Examples
    --------
    >>> round(nu_tilde("epanechnikov", 5), 9)  # 5/8 of ν_02
    0.375
    """
    return reduced(kernel, delta, variant, shift).moment(0, whole_number("power", power, 1, 4))


def kernel_moment(kernel: str | Kernel, delta: float, order: int, variant: str = "average") -> float:
    """∫ t^order K̃(t) dt: the coefficient of h^order m^(order)(x)/order! in the bias, on a uniform design.

    Parameters
    ----------
    kernel : str or Kernel
        The kernel K.
    delta : float
        δ, the distance between nodes in bandwidths. 0 is the plain fit.
    order : int
        Up to 20.
    variant : {"average", "plus", "minus"}
        m̃_a, m̃_+ or m̃_−.

    Returns
    -------
    float

    References
    ----------
    Cheng, Peng and Wu (2007), Remark 3.

    Examples
    --------
    >>> round(kernel_moment("epanechnikov", 1, 4), 4)  # 3/35 − 3/4
    -0.6643
    """
    return reduced(kernel, delta, variant).moment(whole_number("order", order, 0, 20))


def _overlap(kernel: str | Kernel, a: float, delta: float) -> float:
    """C(a, δ) = ∫K(t − aδ)K(t + aδ)dt."""
    density = as_kernel(kernel)
    move = a * number("delta", delta, 0)
    return integrate(lambda t: density(t - move) * density(t + move), density, (-move, move))


def c_delta(kernel: str | Kernel, delta: float) -> float:
    """C(δ): m̃_q's variance constant is ν_02 − r²(1 − r²)C(δ).

    Parameters
    ----------
    kernel : str or Kernel
        The kernel K.
    delta : float
        δ, the distance between nodes in bandwidths. 0 is the plain fit.

    Returns
    -------
    float

    References
    ----------
    Cheng, Peng and Wu (2007), Theorem 1.

    Examples
    --------
    >>> round(c_delta("epanechnikov", 5), 9)  # its limit, 3ν_02/2
    0.9
    """
    return 1.5 * _overlap(kernel, 0, delta) - 2 * _overlap(kernel, 0.5, delta) + 0.5 * _overlap(kernel, 1, delta)


def d_delta(kernel: str | Kernel, delta: float) -> float:
    """D(δ): m̃_a's variance constant is ν_02 − C(δ)/4 − D(δ)/2.

    Parameters
    ----------
    kernel : str or Kernel
        The kernel K.
    delta : float
        δ, the distance between nodes in bandwidths. 0 is the plain fit.

    Returns
    -------
    float

    References
    ----------
    Cheng, Peng and Wu (2007), Theorem 2.

    Examples
    --------
    >>> round(d_delta("epanechnikov", 5), 9)  # its limit, 5ν_02/8
    0.375
    """
    root = sqrt(2)
    terms = (
        (4 + 4 * root, root - 1),
        (3 + 2 * root, 2 - root),
        (2, root),
        (4 - 4 * root, root + 1),
        (3 - 2 * root, root + 2),
    )
    cross = sum(weight * _overlap(kernel, a / 2, delta) for weight, a in terms)
    return nu(kernel, 0, 2) - c_delta(kernel, delta) / 4 - cross / 16


def tau(kernel: str | Kernel, delta: float, shift: float, spacing: float) -> float:
    """τ(δ, r, k): the variance constant with unequally spaced nodes.

    Parameters
    ----------
    kernel : str or Kernel
        The kernel K.
    delta : float
        δ, the distance between nodes in bandwidths. 0 is the plain fit.
    shift, spacing : float
        r and k.

    Returns
    -------
    float

    References
    ----------
    Cheng, Peng and Wu (2007), Remark 2.

    Examples
    --------
    >>> round(tau("epanechnikov", 5, 0.5**0.5, 1), 9)
    0.375
    """
    r = number("shift", shift)
    k = number("spacing", spacing, 0, strict=True)
    first = r * (r - 1) / (k * (k + 1))
    middle = -(r + k) * (r - 1) / k
    last = r * (r + k) / (k + 1)
    pairs = (first * middle, k), (first * last, k + 1), (middle * last, 1)
    cross = sum(product * _overlap(kernel, a / 2, delta) for product, a in pairs)
    return nu(kernel, 0, 2) * (first**2 + middle**2 + last**2) + 2 * cross
