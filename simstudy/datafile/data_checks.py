"""Warns of data that were read correctly but may still give a wrong curve.

The checks look for codes that stand for missing values, an unlabelled total, and several series pooled as one.
"""

import logging
import re
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from simstudy.datafile.cells import matching
from simstudy.datafile.table import TextTable

log = logging.getLogger("simstudy")
# The usual codes are runs of nines, eights and sevens, the ends of 16-bit and 32-bit integers,
# and the fill values of NetCDF and GIS.
_CODE = re.compile(r"-?(?:9[9.]*9|99+[0-8]|8{3,}|7{3,}|3276[78]|65535|214748364[78]|[\d.]+e\+(?:[2-9]\d|\d{3}))|-9\.9+")
_SMALL_CODES = (-1, -9, 9, -77, -88)
_DECLARATION = re.compile(r"(?i)missing|fill.?value|no.?data|fehlwert|fehlend|manquant")
_MAX_ROWS_EXAMINED = 20_000


def _is_code(value: float) -> bool:
    return bool(_CODE.fullmatch(f"{value:.12g}"))


def declared_codes(remarks: Iterable[str]) -> list[float]:
    """List the usual missing-value codes that a remark such as `# missing: -99.99` names."""
    return [value for value in _declared(remarks) if _is_code(value)]


def _declared(remarks: Iterable[str]) -> list[float]:
    """List every number in the remarks that mention missing values."""
    lines = filter(_DECLARATION.search, remarks)
    numbers = (text for line in lines for text in re.findall(r"(?<![\w.])-?\d+(?:[.,]\d+)?(?:[eE]\+?\d+)?", line))
    return [float(text.replace(",", ".")) for text in numbers]


def warn_of_codes(values: np.ndarray, remarks: Sequence[str], name: str) -> None:
    """Warn of values that may be codes for missing data.

    A value is suspect if it lies far from the rest and either repeats or looks like a code. A negative code is
    also suspect if it is much more common than its neighbours.
    """
    distinct, counts = np.unique(values, return_counts=True)
    repeated = distinct[(counts >= 3 * np.median(counts)) & (distinct <= -99)]
    spikes = [value for value in repeated[:1000] if _is_code(value) and _is_spike(value, distinct, counts)]
    suspects = {*distinct[:3], *distinct[-3:]}
    codes = [value for value in suspects if _is_code(value)]
    declared = [value for value in _declared(remarks) if value <= 0]
    for value in sorted({distinct[0], distinct[-1], *codes, *spikes}):
        rest = distinct[~np.isin(distinct, [value, *codes])]
        count = int((values == value).sum())
        if value in declared or value in spikes or (rest.size and _stands_apart(value, count, rest)):
            log.warning(
                "Warning: %r is %.12g in %s of %s rows, which may be a code for a missing value. It is fitted as it "
                "stands; to drop those rows, add --missing %.12g.",
                name,
                value,
                count,
                values.size,
                value,
            )


def _is_spike(value: float, distinct: np.ndarray, counts: np.ndarray) -> bool:
    """Return True if the value is more than twice as common as any of its neighbours."""
    i = int(np.searchsorted(distinct, value))
    around = counts[max(i - 10, 0) : i + 11]
    return bool((around >= counts[i] / 2).sum() == 1)


def _stands_apart(value: float, count: int, rest: np.ndarray) -> bool:
    """Return True if a value that occurs `count` times is suspiciously far from the other, sorted values."""
    gap = max(rest[0] - value, value - rest[-1])
    spread = rest[-1] - rest[0]
    if _is_code(value):
        nines = f"{value:.12g}".count("9")  # Many nines are unlikely to be chance.
        if value > 0:
            least_gap = spread
        elif nines < 3:
            least_gap = spread / 2
        else:
            least_gap = 3 * spread / rest.size
        return value < 0 <= rest[0] or gap > least_gap
    if value in _SMALL_CODES:
        return count > 1 and rest.size >= 5 and gap >= spread
    return count > 2 and rest.size >= 10 and gap > 3 * spread and not 0 < value < 99


def warn_of_total(values: np.ndarray, rows: np.ndarray, name: str) -> None:
    """Warn of a last row that has no known label, but is the sum of the others."""
    others, last = values[:-1], values[-1]
    if (
        np.count_nonzero(others) >= 5
        and abs(last) > 3 * np.abs(others).max()
        and np.isclose(others.sum(), last, 1e-4, 0)
    ):
        log.warning(
            "Warning: in row %s, %r is the sum of the rows above. If that is a total, delete it.", rows[-1], name
        )


def note_pooling(table: TextTable, used: Sequence[int], x: pd.Series, y: np.ndarray, groups: np.ndarray) -> None:
    """Warn if unused columns show that the rows hold several series, which would be fitted as one."""
    unused = [j for j in range(len(table.names)) if j not in used and table.names[j]]
    if not unused:
        return
    position = x.to_numpy(float) if x.dtype.kind == "f" else (x - x.min()).dt.total_seconds().to_numpy()
    # The rows at the lowest x are enough, and have all that share an x.
    last = min(_MAX_ROWS_EXAMINED, position.size) - 1
    rows = np.flatnonzero(position <= np.partition(position, last)[last])
    rows = rows[np.argsort(position[rows], kind="stable")]
    frame = pd.DataFrame({"x": position[rows], "y": y[rows], "group": groups[rows]})
    words: list[int] = []
    codes: list[int] = []
    for j in unused:
        encoded = table.columns[j].take(rows).dictionary_encode()
        labels = encoded.dictionary
        if 2 <= len(labels) <= rows.size / 3 and (_are_words(labels) or _are_codes(labels)):
            frame[j] = encoded.indices.to_numpy()
            if _are_words(labels):
                words.append(j)
            else:
                codes.append(j)
    keys = _keys_of_series(frame, words, codes)
    if keys:
        name, example = table.names[keys[0]], table.columns[keys[0]][0].as_py()
        log.warning(
            "Note: the rows hold several series, told apart by %s, and they are pooled in one curve. "
            "Add --by %r for a curve each, or --where %r for one.",
            " and ".join(repr(table.names[j]) for j in keys),
            name,
            f"{name}={example}",
        )


def _are_words(labels: pa.Array) -> bool:
    return bool(matching(labels, r".*\pL.*").mean() > 0.5)


def _are_codes(labels: pa.Array) -> bool:
    return bool(matching(labels, r"\d+").all())


def _keys_of_series(frame: pd.DataFrame, words: list[int], codes: list[int]) -> list[int]:
    """Return the columns that tell several series apart.

    They either make a panel, with one row at each x of each series, or separate series that lie far apart.
    `words` and `codes` are the candidate columns, whose labels are words and whole numbers.
    """
    for j in words:
        if _is_panel(frame, [j]):
            return [j]
    if len(words) > 1 and _is_panel(frame, words):
        keys = list(words)
        for j in reversed(words):
            fewer = [key for key in keys if key != j]
            keys = fewer if _is_panel(frame, fewer) else keys
        return keys
    # Whole numbers may just count replicates, so they must matter too.
    pooled = _roughness(frame, [])
    apart = [j for j in words if len(frame) >= 20 and _roughness(frame, [j]) < pooled / 10]
    return (apart or [j for j in codes if _is_panel(frame, [j]) and _roughness(frame, [j]) < pooled / 3])[:1]


def _is_panel(frame: pd.DataFrame, keys: list[int]) -> bool:
    """Return True if x often repeats, but hardly ever within a series that the `keys` columns define."""
    if frame.duplicated(["group", "x"]).mean() < 0.25 or frame.duplicated(["group", "x", *keys]).mean() > 0.02:
        return False
    series = (~frame.duplicated(["group", *keys])).sum()
    return bool(len(frame) >= max(0.4 * frame.x.nunique(), 3) * series)


def _roughness(frame: pd.DataFrame, keys: list[int]) -> float:
    """Return the mean square of y's second differences along x, within each series."""
    series = [frame[key] for key in ("group", *keys)]
    return float((frame.y.groupby(series).diff().groupby(series).diff() ** 2).mean())
