"""What the page's explorer can draw, and its tables, as data."""

import base64
import zlib
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from simstudy.report import keys
from simstudy.report.formatting import error_columns, shown
from simstudy.report.measures import MEASURES
from simstudy.study.results import StoredResults

FINE, COARSE = 5, 3  # leading bytes of a double: 8 significant digits, or 4
_MOST_ROWS = 300_000  # of one table in the page
_MOST_LISTED = 5_000  # failures or warnings


class View(NamedTuple):
    table: str
    title: str
    measures: tuple[str, ...] = ()  # the columns that can be drawn
    along: str | None = None  # the column on the x axis; None for any factor
    listed: bool = True  # whether it is also shown as a table


_VIEWS = {
    "curves": (
        View("summary", "At the best h", ("efficiency", "mise", "isb", "iv", "h", "chosen_h", "failures")),
        View("curves", "Against h", ("mise", "isb", "iv"), "h", listed=False),
        View("pointwise", "Along x", ("mse", "bias", "variance"), "x", listed=False),
        View("coverage", "Coverage", ("coverage",)),
        View("pointwise_coverage", "Coverage along x", ("coverage",), "x", listed=False),
        View("losses", "Losses", ("value",), "h"),
    ),
    "estimands": (
        View("performance", "Performance", ("value",)),
        View("comparisons", "Differences from the baseline", ("value",)),
    ),
}
_LISTS = (View("failures", "Failures"), View("warnings", "Warnings"))


def explorer_data(results: StoredResults) -> dict[str, Any]:
    views, notes = [], []
    cells, methods = keys.cell_columns(results), keys.method_columns(results)
    for view, table in _tables(results):
        within = ["region", "measure", "loss", "baseline" if view.table == "comparisons" else ""]
        within += ["h"] if "coverage" in view.table else []
        selectors = [name for name in dict.fromkeys([*cells, *within]) if name in table]
        if view.along == "x":
            table = _thinned(table)
        most = _MOST_ROWS if view.measures else _MOST_LISTED
        if len(table) > most:
            notes.append(f"The page holds the first {most:,} of the {len(table):,} rows of results.{view.table}.")
            table = table[:most]
        errors = error_columns(table)
        measures = [name for name in view.measures if name in table and table[name].notna().any()]
        measures = [name for name in measures if name != "failures" or table.failures.any()]
        exact = [*selectors, *methods, *([view.along] if view.along else [])]
        if not view.listed:
            drawn = [*measures, *(errors[name] for name in measures if name in errors), "failures", "level"]
            table = table[[name for name in dict.fromkeys([*exact, *drawn]) if name in table]]
        rows = packed(table, exact, FINE if view.listed else COARSE)
        layout = {"measures": measures, "selectors": selectors, "series": methods, "errors": errors, "rows": rows}
        views.append(view._asdict() | layout)
    measures_in_words = {name: measure._asdict() for name, measure in MEASURES.items()}
    return {"views": views, "factors": cells, "notes": notes, "measures": measures_in_words}


def _tables(results: StoredResults) -> Iterator[tuple[View, pd.DataFrame]]:
    for view in (*_VIEWS[results.kind], *_LISTS):
        if results.has(view.table) and len(table := getattr(results, view.table)):
            yield view, table


def _thinned(table: pd.DataFrame) -> pd.DataFrame:
    """Every so many points of the grid, if all would be too many."""
    grid = np.unique(table.x)
    step = max(-(-len(table) // _MOST_ROWS), grid.size // 500, 1)
    return table if step == 1 else table[table.x.isin(grid[::step])]


def packed(table: pd.DataFrame, keys: list[str], precision: int = FINE) -> dict[str, Any]:
    """Key and text columns become levels and codes, and stay exact. Other columns keep `precision` bytes."""
    columns, planes = [], []
    for name in table:
        column: dict[str, Any] = {"name": str(name)}
        if name in keys or table[name].dtype.kind != "f":
            codes, levels = pd.factorize(table[name].map(str) if _has_lists(table[name]) else table[name])
            column["levels"] = [None, *map(_level, levels.tolist())]
            column["bytes"] = max(1, (len(levels).bit_length() + 7) // 8)
            leading = (codes + 1).astype(">u4").view("u1").reshape(-1, 4)[:, 4 - column["bytes"] :]
        else:
            bits = table[name].to_numpy(float, na_value=np.nan).view("u8") + np.uint64(1 << (63 - 8 * precision))
            column["bytes"] = precision
            leading = bits.astype(">u8").view("u1").reshape(-1, 8)[:, :precision]
        # Neighbouring rows are alike, so the differences between their bytes compress well.
        planes.append(np.diff(leading.T, prepend=np.uint8(0)).tobytes())
        columns.append(column)
    data = base64.b64encode(zlib.compress(b"".join(planes), 1)).decode()
    return {"length": len(table), "columns": columns, "data": data}


def _has_lists(column: pd.Series) -> bool:
    return column.dtype == object and not all(map(pd.api.types.is_hashable, column))


def _level(value: object) -> object:
    if isinstance(value, float) and np.isfinite(value):
        return float(f"{value:.12g}")
    return value if isinstance(value, int) and not isinstance(value, bool) and abs(value) < 2**53 else shown(value)
