"""Γ_β(δ, r) of (3.16) on a grid, Table 1, and the verdicts on what section 3.2 says about it."""

from collections.abc import Iterator, Sequence
from functools import cache
from itertools import product
from math import sqrt
from statistics import NormalDist

import numpy as np
import pandas as pd

from simstudy import theory
from simstudy.reporting import Claim, Comparison, Exhibit

DELTAS = (*(0.25 * step for step in range(12)), *(3 + 0.5 * step for step in range(7)))
SHIFTS = np.array([0, 0.15, 0.3, 0.4, 0.5, 0.55, 0.6, 0.65, sqrt(0.5), 0.75, 0.8, 0.9, 1])  # Γ is even in r
PAPER_SHIFT = int(np.searchsorted(SHIFTS, sqrt(0.5)))
VERSIONS = {"as printed": False, "as corrected": True}
_LIMITS = {0.95: 1.15, 0.9: 1.15, 0.85: 1.18, 0.75: 1.24, 0.7: 1.24}  # the paper's, by level
_FAR = 50.0  # a δ at which no two nodes share any data
_ROUGHLY = 0.02
_ROUNDING = 1e-9
_TABLE_CAPTIONS = {
    False: "Table 1. The gain in coverage accuracy, as printed\nΓ_β(δ, ±1/√2), computed from the paper's (3.16).",
    True: "Table 1, as corrected\nThe same with the corrected Γ. Where it is undefined, δ is past its pole.",
}


def ratios(kernel: str, level: float, corrected: bool, deltas: Sequence[float] = DELTAS) -> np.ndarray:
    """Γ[δ, r], as `theory.coverage_ratio` gives it point by point; NaN past its pole, where Corollary 2 fails."""
    nu_02, nu_03, overlap = _integrals(kernel, (0.0, *deltas))
    z = NormalDist().inv_cdf(level)
    skewness = nu_03 * (z**2 - 1) - 3 * nu_02 * (overlap if corrected else nu_02) * z**2
    quotient = skewness[0] / skewness[1:]  # the first row is local linear's
    return np.where(quotient > 0, quotient, np.nan) ** (5 / 6) * (nu_02[1:] / nu_02[0]) ** (4 / 3)


@cache
def _integrals(kernel: str, deltas: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """∫K̃², ∫K̃³ and ∫K̃K by δ and r, with Gauss and Legendre's rule on each piece where they are smooth."""
    density = theory.equivalent_kernel(kernel, 0)
    r, delta = SHIFTS[None, :, None], np.array(deltas)[:, None, None]
    weights = np.concatenate([r * (r - 1) / 2, 1 - r**2, r * (r + 1) / 2], axis=-1)  # A_j(r)
    nodes = -(r + 1 - np.arange(3)) * delta
    centres = np.concatenate([nodes, np.zeros_like(nodes[..., :1])], axis=-1)
    reach = [-8, -3, 0, 3, 8] if density(2.0) > 0 else [-1, 1]
    edges = np.sort(np.concatenate([centres + end for end in reach], axis=-1))
    points, masses = np.polynomial.legendre.leggauss(12)
    half = np.diff(edges)[..., None] / 2
    t = edges[..., :-1, None] + half * (1 + points)
    reduced = sum(weights[..., j, None, None] * density(t - nodes[..., j, None, None]) for j in range(3))
    weighted = half * masses * reduced
    return (weighted * reduced).sum((2, 3)), (weighted * reduced**2).sum((2, 3)), (weighted * density(t)).sum((2, 3))


def summit(row: np.ndarray) -> tuple[float, float]:
    """The best r and its Γ, from the parabola through the grid's best point and its neighbours."""
    if np.isnan(row).any() or np.ptp(row) < _ROUNDING:
        return np.nan, row.max()
    best = int(row.argmax())
    if best in (0, row.size - 1):
        return SHIFTS[best], row[best]
    left, middle, right = SHIFTS[best - 1 : best + 2]
    slope = (row[best] - row[best - 1]) / (middle - left)
    bend = ((row[best + 1] - row[best]) / (right - middle) - slope) / (right - left)
    shift = (left + middle - slope / bend) / 2
    return shift, row[best - 1] + (shift - left) * (slope + bend * (shift - middle))


def table1(kernels: Sequence[str], levels: Sequence[float], deltas: Sequence[float], corrected: bool) -> Exhibit:
    """One row for each value in the CSV file, and the paper's layout elsewhere."""
    if not all(isinstance(level, float) and 0 < level < 1 for level in levels):
        raise ValueError(f"each level must be a number between 0 and 1; got {levels}.")
    if not all(isinstance(delta, int | float) and 0 <= delta < np.inf for delta in deltas):
        raise ValueError(f"each delta must be a number, at least 0; got {deltas}.")
    rows, layout = [], []
    for kernel, level in product(kernels, levels):
        values = ratios(kernel, level, corrected, deltas)[:, PAPER_SHIFT]
        rows += [(kernel, level, float(delta), ratio) for delta, ratio in zip(deltas, values, strict=True)]
        cells = ["undefined" if np.isnan(ratio) else f"{ratio:.3f}" for ratio in values]
        layout.append([kernel.capitalize(), f"{level:g}", *cells])
    shown = pd.DataFrame(layout, columns=["Kernel", "β", *(f"δ = {float(delta)}" for delta in deltas)])
    return Exhibit(pd.DataFrame(rows, columns=["kernel", "beta", "delta", "ratio"]), _TABLE_CAPTIONS[corrected], shown)


def gamma_claims(kernels: Sequence[str]) -> list[Claim]:
    """The statements of section 3.2, each judged on Γ as printed and as corrected."""
    claims = []
    for version, corrected in VERSIONS.items():
        for number, (statement, comparisons) in enumerate(_statements(kernels, corrected), 1):
            claims.append(Claim(statement, comparisons, name=f"Γ{number}", case={"version": version}))
    return claims


def _statements(kernels: Sequence[str], corrected: bool) -> Iterator[tuple[str, list[Comparison]]]:
    surfaces = {kernel: ratios(kernel, 0.95, corrected) for kernel in kernels}
    at_paper = {kernel: surface[:, PAPER_SHIFT] for kernel, surface in surfaces.items()}
    at_best = {kernel: np.array([summit(row)[1] for row in surface]) for kernel, surface in surfaces.items()}
    poles = _poles(kernels, 0.95, corrected)

    shortfalls = {kernel: round(max(1 - np.nanmin(surfaces[kernel]), 0), 12) for kernel in kernels}
    least = [Comparison(k, shortfalls[k], measure="its largest shortfall from 1", below=_ROUNDING) for k in kernels]
    yield "Γ_0.95 is at least 1.", least + poles

    falls = [
        Comparison(
            k, max(_largest_fall(at_paper[k]), _largest_fall(at_best[k])), measure="its largest fall", below=1e-4
        )
        for k in kernels
    ]
    yield "Γ_0.95 does not fall as δ grows, at r = 1/√2 and at the best r.", falls + poles

    gaps = [
        Comparison(k, np.nanmax(at_best[k] - at_paper[k]), measure="the largest gap", below=_ROUGHLY) for k in kernels
    ]
    yield f"At r = 1/√2, Γ_0.95 is very close to its best over r (our threshold: within {_ROUGHLY}).", gaps

    for level, printed in _LIMITS.items():
        limits = {kernel: summit(ratios(kernel, level, corrected, [_FAR])[0])[1] for kernel in kernels}
        lowest, highest = printed - _ROUGHLY, printed + _ROUGHLY
        near = [Comparison(k, limits[k], measure="the limit", above=lowest, below=highest) for k in kernels]
        statement = f"For large δ, the best Γ_{level} is roughly {printed} (our threshold: within {_ROUGHLY})."
        if np.isnan(list(limits.values())).any():
            near += _poles(kernels, level, corrected)
        yield statement, near

    low = min(np.nanmin(ratios(kernel, 0.7, corrected)) for kernel in kernels)
    yield "At low levels Γ can be below 1.", [Comparison("", low, measure="the least Γ_0.7", below=1 - _ROUNDING)]


def _largest_fall(curve: np.ndarray) -> float:
    return round(float(np.nanmax(np.fmax.accumulate(curve) - curve)), 9)


def _poles(kernels: Sequence[str], level: float, corrected: bool) -> list[Comparison]:
    """A statement about every δ needs a Γ that exists for every δ."""
    undefined = {
        kernel: np.isnan(np.vstack([ratios(kernel, level, corrected, deltas) for deltas in (DELTAS, [_FAR])])).mean()
        for kernel in kernels
    }
    measure = "the share of the settings that lie beyond an infinite Γ"
    return [Comparison(kernel, share, measure=measure, below=1e-3) for kernel, share in undefined.items() if share]
