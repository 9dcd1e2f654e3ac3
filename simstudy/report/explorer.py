"""The data behind the page's explorer and its table of all numbers, packed for the page's script."""

import base64
import zlib
from typing import Any

import numpy as np
import pandas as pd

from simstudy.report.overview import Overview, View
from simstudy.results.formatting import error_columns, shown

_MAX_ROWS = 300_000  # of one table in the page
_MAX_MESSAGES = 5_000  # failures or warnings
_MAX_GRID_POINTS = 500
# The leading bytes of a double that are kept: all for a table, which can be filtered, and 4 digits' worth for a chart.
_TABLE_BYTES = 8
_CHART_BYTES = 3
_MESSAGE_VIEWS = (View("failures", "Failures"), View("warnings", "Warnings"))


def explorer_data(overview: Overview) -> dict[str, Any]:
    """Each stored table that the explorer offers, with notes on any that was cut short."""
    views, notes = [], []
    measure_names = {"h"}
    for view in (*overview.views, *_MESSAGE_VIEWS):
        if not overview.has_rows(view.table):
            continue
        table = overview.stored_table(view.table)
        if view.along == "x":
            table = _thinned(table)
        limit = _MAX_ROWS if view.measures else _MAX_MESSAGES
        if len(table) > limit:
            notes.append(f"The page holds the first {limit:,} of the {len(table):,} rows of results.{view.table}.")
            table = table[:limit]
        views.append(_view_data(view, table, overview) | {"note": _note_on_rows(view, table, overview)})
        measure_names.update(view.measures)
        if "value" in view.measures and "measure" in table:
            measure_names.update(table["measure"].unique())
    measures = {}
    for name in sorted(measure_names):
        measure = overview.describe_measure(name)
        measures[name] = {"title": measure.label, "meaning": measure.description, "ideal": measure.reference}
    return {"views": views, "factors": overview.cell_columns, "notes": notes, "measures": measures}


def _note_on_rows(view: View, table: pd.DataFrame, overview: Overview) -> str:
    if view.table == "failures" and len(table) < (count := overview.failure_count()):
        return f"These are {len(table):,} of the {count:,} failures: a method's first 100 in each cell. "
    return ""


def _view_data(view: View, table: pd.DataFrame, overview: Overview) -> dict[str, Any]:
    selectors = [*overview.cell_columns, "region", "measure", "loss"]
    if view.table == "comparisons":
        selectors.append("baseline")
    if "coverage" in view.table:
        selectors.append("h")
    selectors = [name for name in dict.fromkeys(selectors) if name in table]
    errors = error_columns(table)
    measures = [name for name in view.measures if name in table and table[name].notna().any()]
    if "failures" in measures and not table.failures.any():
        measures.remove("failures")
    keys = [*selectors, *overview.method_columns]
    if view.along:
        keys.append(view.along)
    if not view.listed:
        drawn = [*measures, *(errors[name] for name in measures if name in errors), "failures", "level"]
        table = table[[name for name in dict.fromkeys([*keys, *drawn]) if name in table]]
    layout = {"measures": measures, "selectors": selectors, "series": overview.method_columns, "errors": errors}
    return view._asdict() | layout | {"rows": _pack(table, keys, _TABLE_BYTES if view.listed else _CHART_BYTES)}


def _thinned(table: pd.DataFrame) -> pd.DataFrame:
    """The rows at every so many points of the grid of x, if all the points would be too many."""
    grid = np.unique(table.x)
    step = max(int(np.ceil(len(table) / _MAX_ROWS)), grid.size // _MAX_GRID_POINTS, 1)
    return table if step == 1 else table[table.x.isin(grid[::step])]


def _pack(table: pd.DataFrame, keys: list[str], value_bytes: int) -> dict[str, Any]:
    """The table in few bytes, which `unpack` in basics.js reads.

    Keys and text are stored exactly, as levels and codes. Other numbers keep their first `value_bytes` bytes.
    """
    columns, planes = [], []
    for name in table:
        column: dict[str, Any] = {"name": str(name)}
        if name in keys or table[name].dtype.kind != "f":
            codes, levels = _factorize(table[name])
            column["levels"] = [None, *map(_level_for_json, levels.tolist())]
            column["bytes"] = max(1, (len(levels).bit_length() + 7) // 8)
            kept = (codes + 1).astype(">u4").view("u1").reshape(-1, 4)[:, 4 - column["bytes"] :]
        else:
            half_of_last_byte = np.uint64((1 << (64 - 8 * value_bytes)) // 2)  # adding it rounds to the nearest
            bits = table[name].to_numpy(float, na_value=np.nan).view("u8") + half_of_last_byte
            column["bytes"] = value_bytes
            kept = bits.astype(">u8").view("u1").reshape(-1, 8)[:, :value_bytes]
        # Neighbouring rows are alike, so the differences between their bytes compress well.
        planes.append(np.diff(kept.T, prepend=np.uint8(0)).tobytes())
        columns.append(column)
    data = base64.b64encode(zlib.compress(b"".join(planes), 1)).decode()
    return {"length": len(table), "columns": columns, "data": data}


def _factorize(column: pd.Series) -> tuple[np.ndarray, pd.Index]:
    try:
        return pd.factorize(column)
    except TypeError:  # a swept value may be a list
        return pd.factorize(column.map(str))


def _level_for_json(value: object) -> object:
    if isinstance(value, float) and np.isfinite(value):
        return float(f"{value:.12g}")
    is_exact_in_javascript = isinstance(value, int) and not isinstance(value, bool) and abs(value) < 2**53
    return value if is_exact_in_javascript else shown(value)
