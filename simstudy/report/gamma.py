"""Γ_β(δ, r) on a grid, and the verdicts on what section 3.2 says about it."""

from collections.abc import Iterator, Sequence
from functools import cache
from math import sqrt

import numpy as np
import pandas as pd

from simstudy import theory
from simstudy.errors import InputError

DELTAS = np.array([*np.arange(0, 3, 0.25), *np.arange(3, 6.1, 0.5)])
SHIFTS = np.array([0, 0.15, 0.3, 0.4, 0.5, 0.55, 0.6, 0.65, sqrt(0.5), 0.75, 0.8, 0.9, 1])  # Γ is even in r
PAPER_SHIFT = int(np.searchsorted(SHIFTS, sqrt(0.5)))
VERSIONS = {"as printed": False, "as corrected": True}
_LIMITS = {0.95: 1.15, 0.9: 1.15, 0.85: 1.18, 0.75: 1.24, 0.7: 1.24}  # the paper's, by level
_FAR = 50.0  # a δ at which no two nodes share any data
_ROUGHLY = 0.02
_ROUNDING = 1e-9


def ratio(kernel: str, delta: float, level: float, shift: float, corrected: bool) -> float:
    """Γ, or NaN past its pole, where Corollary 2's condition fails."""
    try:
        return theory.coverage_ratio(kernel, float(delta), level, shift=float(shift), corrected=corrected)
    except InputError:
        return np.nan


@cache
def surface(kernel: str, corrected: bool, level: float = 0.95) -> np.ndarray:
    """Γ[δ, r]."""
    return np.array([[ratio(kernel, delta, level, shift, corrected) for shift in SHIFTS] for delta in DELTAS])


def summit(row: np.ndarray) -> tuple[float, float]:
    """The best r and its Γ, from the parabola through the grid's best point and its neighbours."""
    if np.isnan(row).any() or np.ptp(row) < _ROUNDING:
        return np.nan, row.max()
    best = int(np.clip(row.argmax(), 1, row.size - 2))
    parabola = np.polynomial.Polynomial.fit(SHIFTS[best - 1 : best + 2], row[best - 1 : best + 2], 2)
    shift = float(np.clip(parabola.deriv().roots()[0], *SHIFTS[[best - 1, best + 1]]))
    return (shift, parabola(shift)) if best == row.argmax() else (SHIFTS[row.argmax()], row.max())


def judge(kernels: Sequence[str]) -> pd.DataFrame:
    rows = [
        (statement, version, "holds" if holds else "fails", evidence)
        for version, corrected in VERSIONS.items()
        for statement, holds, evidence in _statements(kernels, corrected)
    ]
    return pd.DataFrame(rows, columns=["statement", "version", "verdict", "evidence"])


def _statements(kernels: Sequence[str], corrected: bool) -> Iterator[tuple[str, bool, str]]:
    values = np.array([surface(kernel, corrected) for kernel in kernels])
    at_paper, at_best = values[:, :, PAPER_SHIFT], np.array([[summit(row)[1] for row in rows] for rows in values])
    undefined = np.isnan(values).any(axis=(0, 2))
    pole = f" Past a pole, from δ = {DELTAS[undefined][0]:g} on this grid, Γ is undefined." if undefined.any() else ""

    def where(table: np.ndarray) -> str:
        kernel, delta = np.unravel_index(np.nanargmax(table), table.shape)[:2]
        return f"{kernels[int(kernel)]}, δ = {DELTAS[delta]:g}"

    least = np.nanmin(values)
    yield "Γ_0.95 is at least 1.", least > 1 - _ROUNDING and not pole, f"Least: {least:.4f} ({where(-values)}).{pole}"
    falls = np.fmax(*(np.fmax.accumulate(curve, axis=1) - curve for curve in (at_paper, at_best)))
    rising = np.nanmax(falls) < 1e-4
    evidence = "It never falls." if rising else f"Largest fall: {np.nanmax(falls):.4f} ({where(falls)})."
    yield "Γ_0.95 does not fall as δ grows, at r = 1/√2 and at the best r.", rising and not pole, evidence + pole
    gap = np.nanmax(at_best - at_paper)
    statement = f"At r = 1/√2, Γ_0.95 is very close to its best over r (read as within {_ROUGHLY})."
    yield statement, gap < _ROUGHLY, f"Largest gap: {gap:.4f} ({where(at_best - at_paper)})."
    for level, printed in _LIMITS.items():
        limits = [summit(np.array([ratio(k, _FAR, level, shift, corrected) for shift in SHIFTS]))[1] for k in kernels]
        shown = ", ".join("undefined" if np.isnan(limit) else f"{limit:.3f}" for limit in limits)
        statement = f"For large δ, the best Γ_{level} is roughly {printed} (read as within {_ROUGHLY})."
        yield statement, bool((np.abs(np.array(limits) - printed) < _ROUGHLY).all()), f"By kernel: {shown}."
    low = min(np.nanmin(surface(kernel, corrected, 0.7)) for kernel in kernels)
    yield "At low levels Γ can be below 1.", low < 1 - _ROUNDING, f"Least Γ_0.7: {low:.4f}."
