"""Experiments that the paper did not run, one module each. This file has what they share in making their tables."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from simstudy.reporting import Estimate, NotRun

ABOUT_BARS = "Bars are two standard errors on each side."


def require_rows(table: pd.DataFrame) -> pd.DataFrame:
    """Return the table. If it is empty, the study lacks this experiment's cells, and the section is skipped."""
    if table.empty:
        raise NotRun
    return table


def cell_of(row: Mapping[Any, Any]) -> dict[str, Any]:
    """The columns of a row that name its cell."""
    return {name: row[name] for name in ("regression", "design", "k", "n")}


def value_and_se(name: str, estimate: Estimate) -> dict[str, float]:
    """An estimate as two columns of a table, such as `error` and `error_se`."""
    return {name: estimate.value, f"{name}_se": estimate.se}


def series_by_n(table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """The rows for each sample size, under its label in a legend."""
    return {f"n = {n}": rows for n, rows in table.groupby("n")}
