"""Asymptotic efficiency and optimal bandwidths: (3.12), (3.13) and (4.1)–(4.7)."""

from functools import partial
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from simstudy.errors import InputError, whole_number
from simstudy.smoothing.numerics.kernels import Kernel
from simstudy.theory.constants import reduced


def variance_ratio(
    kernel: str | Kernel,
    delta: float,
    variant: str = "average",
    *,
    degree: int = 1,
    derivative: int = 0,
    dimension: int = 1,
) -> float:
    """(ν̃_02/ν_02)^dimension: the reduced fit's variance over the plain fit's, at the same bandwidth.

    Parameters
    ----------
    kernel : str or Kernel
        The kernel K.
    delta : float
        δ, the distance between nodes in bandwidths. 0 is the plain fit.
    variant : {"average", "plus", "minus"}
        m̃_a, m̃_+ or m̃_−.
    degree, derivative, dimension : int
        The base fit's degree, the derivative that it estimates, and its number of columns.

    Returns
    -------
    float

    References
    ----------
    Cheng, Peng and Wu (2007), Theorems 1 and 2, and section 6.

    Examples
    --------
    >>> round(variance_ratio("epanechnikov", 5), 9)
    0.3125
    """
    equivalent = reduced(kernel, delta, variant, degree=degree, derivative=derivative)
    return equivalent.variance_ratio ** whole_number("dimension", dimension, 1)


def efficiency(
    kernel: str | Kernel,
    delta: ArrayLike,
    variant: str = "average",
    *,
    degree: int = 1,
    derivative: int = 0,
    dimension: int = 1,
) -> Any:
    """γ_a, or γ_q for "plus" and "minus": the plain fit's least asymptotic error over the reduced fit's.

    In d dimensions this is γ^(5d/(4+d)), not section 6's γ^d: the share of the error that is variance changes with d.

    Parameters
    ----------
    kernel : str or Kernel
        The kernel K.
    delta : float or array_like
        δ, the distance between nodes in bandwidths. 0 is the plain fit.
    variant : {"average", "plus", "minus"}
        m̃_a, m̃_+ or m̃_−.
    degree, derivative, dimension : int
        The base fit's degree, the derivative that it estimates, and its number of columns.

    Returns
    -------
    float, or an array in the shape of `delta`

    References
    ----------
    Cheng, Peng and Wu (2007), (3.12) and (3.13).

    Examples
    --------
    >>> round(efficiency("epanechnikov", 1), 3)
    1.219
    >>> efficiency("epanechnikov", [0, 1]).round(3).tolist()
    [1.0, 1.219]
    """
    if np.ndim(delta):
        of_one = partial(efficiency, kernel, variant=variant, degree=degree, derivative=derivative, dimension=dimension)
        return np.vectorize(of_one, otypes=[float])(delta)
    equivalent = reduced(kernel, cast(float, delta), variant, degree=degree, derivative=derivative)
    factor = equivalent.bandwidth_factor(whole_number("dimension", dimension, 1))
    # At its best bandwidth, a fit's error is in proportion to its squared bias.
    return factor ** (-2 * (equivalent.order - derivative))


def bandwidth_factor(
    kernel: str | Kernel,
    delta: float,
    variant: str = "average",
    *,
    degree: int = 1,
    derivative: int = 0,
    dimension: int = 1,
) -> float:
    """The reduced fit's optimal bandwidth over the plain fit's.

    Parameters
    ----------
    kernel : str or Kernel
        The kernel K.
    delta : float
        δ, the distance between nodes in bandwidths. 0 is the plain fit.
    variant : {"average", "plus", "minus"}
        m̃_a, m̃_+ or m̃_−.
    degree, derivative, dimension : int
        The base fit's degree, the derivative that it estimates, and its number of columns.

    Returns
    -------
    float

    References
    ----------
    Cheng, Peng and Wu (2007), (4.2), (4.4), (4.6) and (4.7).

    Examples
    --------
    >>> round(bandwidth_factor("epanechnikov", 1), 3)
    0.952
    """
    equivalent = reduced(kernel, delta, variant, degree=degree, derivative=derivative)
    return equivalent.bandwidth_factor(whole_number("dimension", dimension, 1))


def optimal_bandwidth(
    kernel: str | Kernel, delta: float, variant: str = "average", *, variance: ArrayLike, roughness: ArrayLike
) -> np.ndarray:
    """h_0, h_1 or h_a: the bandwidth of least asymptotic error.

    Parameters
    ----------
    kernel : str or Kernel
        The kernel K.
    delta : float
        δ, the distance between nodes in bandwidths. 0 is the plain fit.
    variant : {"average", "plus", "minus"}
        m̃_a, m̃_+ or m̃_−.
    variance, roughness : array-like
        For a local bandwidth, σ²(x)/(n f(x)) and m″(x)². For a global one, ∫σ²/n and ∫m″²f.

    Returns
    -------
    ndarray

    References
    ----------
    Cheng, Peng and Wu (2007), section 4.1.

    Examples
    --------
    >>> round(float(optimal_bandwidth("epanechnikov", 0, variance=1e-5, roughness=15)), 9)
    0.1
    """
    variance = np.asarray(variance, dtype=float)
    roughness = np.asarray(roughness, dtype=float)
    if not ((variance > 0).all() and (roughness > 0).all()):
        raise InputError("variance and roughness must be positive; where m″ = 0 no bandwidth is optimal.")
    return reduced(kernel, delta, variant).optimal_bandwidth(variance, roughness)


def optimal_error(
    kernel: str | Kernel, delta: float, variant: str = "average", *, variance: ArrayLike, roughness: ArrayLike
) -> np.ndarray:
    """The AMSE or AMISE at `optimal_bandwidth`. Four fifths of it is variance.

    Parameters
    ----------
    kernel : str or Kernel
        The kernel K.
    delta : float
        δ, the distance between nodes in bandwidths. 0 is the plain fit.
    variant : {"average", "plus", "minus"}
        m̃_a, m̃_+ or m̃_−.
    variance, roughness : array-like
        For a local bandwidth, σ²(x)/(n f(x)) and m″(x)². For a global one, ∫σ²/n and ∫m″²f.

    Returns
    -------
    ndarray

    References
    ----------
    Cheng, Peng and Wu (2007), (4.1), (4.3) and (4.5).

    Examples
    --------
    >>> round(float(optimal_error("epanechnikov", 0, variance=1e-5, roughness=15)), 9)
    7.5e-05
    """
    h = optimal_bandwidth(kernel, delta, variant, variance=variance, roughness=roughness)
    return np.asarray(1.25 * reduced(kernel, delta, variant).moment(0, 2) * np.asarray(variance) / h)
