"""Where the base fit is needed at one bandwidth, and how each estimator combines it. No data enter here."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from simstudy.smoothing.stencils import Stencil, Support
from simstudy.study.fast.lanes import WIDTH


class Layout(NamedTuple):
    """Estimator e at grid point g is Σ weights[t] · fits.flat[rows[g, t]:][:4], over t in ends[e]:ends[e + 1]."""

    h: float
    unit: float
    nodes: np.ndarray  # sorted, then four of +∞; nodes that coincide appear once
    targets: np.ndarray
    starts: np.ndarray  # the first node in each stretch of two units
    rows: np.ndarray
    weights: np.ndarray
    ends: np.ndarray


@lru_cache(maxsize=64)
def lay_out(stencils: tuple[Stencil, ...], h: float, grid: tuple[float, ...], support: Support) -> Layout:
    placed = [stencil.place(np.array(grid), h, support) for stencil in stencils]
    pairs = np.concatenate([nodes + 1j * targets for nodes, targets in placed]).T
    distinct, rows = np.unique(pairs, return_inverse=True)
    low, high = support
    unit = min(h, (high - low) / 2)
    edges = low + 2 * unit * np.arange((high - low) // (2 * unit) + 1)
    return Layout(
        h,
        unit,
        np.append(distinct.real, [np.inf] * WIDTH),
        np.append(distinct.imag, [np.inf] * WIDTH),
        np.append(np.searchsorted(distinct.real, edges), distinct.size),
        np.ascontiguousarray(WIDTH * rows.reshape(pairs.shape), dtype=np.uint32),
        np.concatenate([stencil.weights for stencil in stencils]),
        np.cumsum([0] + [len(stencil.weights) for stencil in stencils]).astype(np.uint32),
    )
