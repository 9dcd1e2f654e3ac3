"""Coverage of the one-sided intervals (2.3) and (2.4): Theorem 3 and Corollary 2, as printed and as corrected."""

from math import exp, pi, sqrt

from scipy.special import ndtri

from simstudy.errors import InputError, number
from simstudy.smoothing.local.stencils import PLAIN, EquivalentKernel
from simstudy.smoothing.numerics.kernels import Kernel, integrate
from simstudy.theory.constants import reduced


def coverage_error(
    kernel: str | Kernel,
    delta: float,
    level: float = 0.95,
    *,
    n: float,
    h: float,
    curvature: float,
    skewness: float,
    density: float = 1.0,
    shift: float | None = None,
    corrected: bool = False,
) -> float:
    """The coverage of the lower bound (2.4) less its nominal level; with delta = 0, that of (2.3).

    Parameters
    ----------
    kernel : str or Kernel
        The kernel K.
    delta : float
        δ, the distance between nodes in bandwidths. 0 is the plain fit.
    level : float
        The nominal level β of the one-sided interval.
    n, h : float
        The sample's size and the bandwidth.
    curvature, skewness, density : float
        m″(x)/σ(x), V₃(x)/σ³(x) and f(x).
    shift : float, optional
        The paper's r. By default 1/√2.
    corrected : bool
        Use −1/2 in the bias term, where the paper has (z² − 3)/4, and ρ = ∫K̃K in the skewness term.

    Returns
    -------
    float

    References
    ----------
    Cheng, Peng and Wu (2007), Theorem 3, (3.14) and (3.15).

    Examples
    --------
    >>> round(coverage_error("epanechnikov", 2, n=1000, h=0.1, curvature=0, skewness=2, corrected=True), 4)
    0.0093
    """
    equivalent = reduced(kernel, delta, "plus", shift)
    z = _quantile(level)
    h = number("h", h, 0, strict=True)
    nhf = number("n", n, 0, strict=True) * h * number("density", density, 0, strict=True)
    nu_21 = equivalent.moment(2)
    nu_02 = equivalent.moment(0, 2)

    bias_constant = -0.5 if corrected else (z**2 - 3) / 4
    bias_term = bias_constant * number("curvature", curvature) * h**2 * nu_21 * sqrt(nhf / nu_02)
    skewness_constant = _skewness_constant(equivalent, z, corrected)
    skewness_term = skewness_constant * number("skewness", skewness) / (6 * sqrt(nhf) * nu_02**1.5)
    normal_density = exp(-(z**2) / 2) / sqrt(2 * pi)
    return (bias_term - skewness_term) * normal_density


def coverage_ratio(
    kernel: str | Kernel, delta: float, level: float = 0.95, *, shift: float | None = None, corrected: bool = False
) -> float:
    """Γ_β(δ, r): the least coverage error of (2.3) over that of (2.4).

    Parameters
    ----------
    kernel : str or Kernel
        The kernel K.
    delta : float
        δ, the distance between nodes in bandwidths. 0 is the plain fit.
    level : float
        The nominal level β of the one-sided interval.
    shift : float, optional
        The paper's r. By default 1/√2.
    corrected : bool
        Use ρ = ∫K̃K in the skewness term, where the paper has ν̃_02.

    Returns
    -------
    float

    References
    ----------
    Cheng, Peng and Wu (2007), Corollary 2, (3.16) and Table 1.

    Examples
    --------
    >>> round(coverage_ratio("epanechnikov", 1.0), 3), round(coverage_ratio("epanechnikov", 1.0, corrected=True), 3)
    (1.067, 1.007)
    """
    equivalent = reduced(kernel, delta, "plus", shift)
    z = _quantile(level)
    plain = _skewness_constant(equivalent.under(PLAIN), z, corrected)
    changed = _skewness_constant(equivalent, z, corrected)
    if plain * changed <= 0:
        raise InputError(
            f"Γ is undefined at delta={delta:g}, level={level:g}: the two skewness terms differ in sign, so "
            "Corollary 2's condition fails. Γ has a pole where one of them vanishes; use a smaller delta."
        )
    return float((plain / changed) ** (5 / 6) * equivalent.variance_ratio ** (4 / 3))


def _quantile(level: float) -> float:
    return float(ndtri(number("level", level, 0, 1, strict=True)))


def _skewness_constant(equivalent: EquivalentKernel, z: float, corrected: bool) -> float:
    """Return ν̃_03(z² − 1) − 3ν̃_02·ρ·z². The paper has ρ = ν̃_02, but σ̂² is weighted by K itself, so ρ = ∫K̃K."""
    variance = rho = equivalent.moment(0, 2)
    if corrected:
        kernel = equivalent.kernel
        rho = integrate(lambda t: equivalent(t) * kernel(t), kernel, (0.0, *equivalent.stencil.offsets))
    return equivalent.moment(0, 3) * (z**2 - 1) - 3 * variance * rho * z**2
