"""A check that the grid of h is fine enough near the best h.

An efficiency is a ratio of two least MISEs, each taken over the grid. Where the true minimum lies between two points
of the grid, that MISE is too large, and the efficiency can be wrong by more than its Monte Carlo error.
"""

import numpy as np
import pandas as pd

_TOLERANCE = 0.02  # the share by which a least MISE may exceed the true minimum without a warning
_FINE_STEP = 1.25  # a ratio of neighbouring h at which the usual MISE curve loses under 2.5%, whatever noise suggests


def coarse_grid_warning(curves: pd.DataFrame, factors: list[str]) -> str | None:
    """Return a warning if some least MISE in the table `curves` may be over 2% too large."""
    if curves.empty:
        return None
    minima = _minima(curves[curves.region == curves.region.iloc[0]], [*factors, "estimator", "delta"])
    coarse = minima[(minima.excess > _TOLERANCE) & (minima.step > _FINE_STEP)]
    if coarse.empty:
        return None
    worst = coarse.loc[coarse.excess.idxmax()]
    cell = ", ".join(f"{name} = {worst[name]}" for name in factors)
    return (
        f"The grid of h is too coarse near the minimum for {len(coarse)} of {len(minima)} MISE curves, so their "
        f"efficiencies may be wrong. For {worst.estimator!r} at {cell}, the best h is {worst.h:.3g}, and the nearest "
        f"ones tried are {worst.left:.3g} and {worst.right:.3g}. Run the study in a new folder with steps of about "
        "10%, for example with geomspace(low, high, count)."
    )


def _minima(curves: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """A row for each curve whose least MISE is inside its grid, with the share by which that MISE may be too large."""
    curves = curves.assign(h=pd.to_numeric(curves.h, errors="coerce"))  # a swept parameter may be text
    curves = curves[(curves.h > 0) & (curves.mise > 0)].sort_values("h", kind="stable")
    groups = curves.groupby(keys, dropna=False, observed=True, sort=False)
    left, right = groups[["h", "mise"]].shift(1), groups[["h", "mise"]].shift(-1)
    best = (curves.mise == groups.mise.transform("min")) & left.h.notna() & right.h.notna()
    # A parameter that counts, such as a degree, has no values between its neighbours.
    best &= ~((right.h - left.h == 2) & (curves.h % 1 == 0))
    left, middle, right = left[best], curves[best], right[best]

    # Fit a parabola to log MISE against log h through the three points. Three points say little about where the true
    # minimum is, so take the worst case, in which it lies half a step from the best point of the grid.
    step_left, step_right = np.log(middle.h / left.h), np.log(right.h / middle.h)
    slope_left = np.log(middle.mise / left.mise) / step_left
    slope_right = np.log(right.mise / middle.mise) / step_right
    curvature = (slope_right - slope_left) / (step_left + step_right)
    step = np.maximum(step_left, step_right)
    excess = np.expm1(curvature * (step / 2) ** 2)
    return middle.assign(excess=excess, step=np.exp(step), left=left.h, right=right.h)
