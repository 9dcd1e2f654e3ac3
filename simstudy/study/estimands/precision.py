"""How many replicates a cell needs for its measures to be as precise as the key `precision` asks.

The precision is checked only after certain numbers of replicates, and each of those numbers depends only on the
replicates before it. So a cell stops at the same replicate, whatever the workers and the interruptions.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from simstudy.study.measures import describe

_FIRST_CHECK = 100
_MIN_GROWTH, _MAX_GROWTH = 1.1, 2.0
Rows = Iterable[Mapping[str, Any]]


def needed(
    targets: Mapping[str, float], stored: int, maximum: int, performance: Callable[[int], Rows]
) -> tuple[int, bool]:
    """The number of replicates to have next, and whether the stored replicates already meet the targets.

    `performance(count)` gives the rows of that table for the first `count` replicates.
    """
    count = _FIRST_CHECK
    while min(count, maximum) <= stored:
        ratio = _largest_error_ratio(targets, performance(min(count, maximum)))
        if ratio <= 1 or count >= maximum:
            return min(count, maximum), ratio <= 1
        count = math.ceil(count * np.clip(ratio**2, _MIN_GROWTH, _MAX_GROWTH))
    return min(count, maximum), False


def forecast(targets: Mapping[str, float], stored: int, maximum: int, performance: Callable[[int], Rows]) -> int:
    """The number of replicates that a cell is likely to need in all, since an error falls with the root of that."""
    if stored < 2:
        return maximum
    likely = stored * _largest_error_ratio(targets, performance(stored)) ** 2
    return math.ceil(min(max(likely, _FIRST_CHECK), maximum))


def _largest_error_ratio(targets: Mapping[str, float], rows: Rows) -> float:
    """The largest ratio of a standard error to its target."""
    ratios = []
    for row in rows:
        if row["measure"] not in targets or not row["replicates"]:
            continue
        se = float(row["se"])
        if describe(row["measure"]).is_rate and row["value"] in (0, 1):
            # No miss so far does not mean that there will be none, so allow for one.
            se = 1 / row["replicates"]
        ratios.append(se / targets[row["measure"]] if np.isfinite(se) else np.inf)
    return max(ratios, default=np.inf)
