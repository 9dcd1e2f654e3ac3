"""Table 1, computed from (3.16)."""

from collections.abc import Sequence
from itertools import product

import numpy as np
import pandas as pd

from simstudy.papers.cheng_peng_wu_2007 import gamma
from simstudy.reporting import Exhibit

_CAPTIONS = {
    False: "Table 1. The gain in coverage accuracy, as printed\nΓ_β(δ, ±1/√2), computed from the paper's (3.16).",
    True: "Table 1, as corrected\nThe same with the corrected Γ. Where it is undefined, δ is past its pole.",
}


def table1(kernels: Sequence[str], levels: Sequence[float], deltas: Sequence[float], corrected: bool) -> Exhibit:
    """One row for each value in the CSV file, and the paper's layout elsewhere."""
    rows, layout = [], []
    for kernel, level in product(kernels, levels):
        ratios = gamma.ratios(kernel, level, corrected, deltas)[:, gamma.PAPER_SHIFT]
        rows += [(kernel, level, float(delta), ratio) for delta, ratio in zip(deltas, ratios, strict=True)]
        cells = ["undefined" if np.isnan(ratio) else f"{ratio:.3f}" for ratio in ratios]
        layout.append([kernel.capitalize(), f"{level:g}", *cells])
    shown = pd.DataFrame(layout, columns=["Kernel", "β", *(f"δ = {float(delta)}" for delta in deltas)])
    return Exhibit(pd.DataFrame(rows, columns=["kernel", "beta", "delta", "ratio"]), _CAPTIONS[corrected], shown)
