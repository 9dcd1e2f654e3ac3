"""The columns that tell a table's rows apart: choosing by them, and naming what was chosen."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from simstudy.errors import InputError, unknown
from simstudy.report.formatting import shown
from simstudy.study.results import StoredResults

Labels = Mapping[str, str]
Key = dict[str, Any]


def one_study(results: StoredResults) -> StoredResults:
    """The study itself, or the first job of a sweep."""
    return next(iter(results.jobs), results)


def method_columns(results: StoredResults) -> list[str]:
    return ["estimator", "delta"] if results.kind == "curves" else ["method"]


def main_rows(results: StoredResults) -> pd.DataFrame:
    """The small table that has a row for every method in every cell."""
    if results.kind != "curves":
        return results.performance
    return results.summary if len(results.summary) else results.coverage


def cell_columns(results: StoredResults) -> list[str]:
    """The factors and the estimand; and before them, in a sweep, the swept keys or else the job."""
    table = main_rows(results)
    columns = [name for name in (*one_study(results).factors, "estimand") if name in table]
    if not results.jobs:
        return columns
    own = main_rows(results.jobs[0]).columns
    swept = [name for name in table if name not in (*own, "job", *columns)]
    simple = all(isinstance(value, str | int | float) for name in swept for value in table[name].tolist())
    within = [name for name in (*columns, *method_columns(results), "region", "measure") if name in table]
    if simple and table.groupby([*swept, *within], dropna=False).job.nunique().max() == 1:
        return [*swept, *columns]
    return ["job", *columns]


def varying(table: pd.DataFrame, columns: Sequence[str]) -> list[str]:
    return [name for name in columns if name in table and table[name].nunique(dropna=False) > 1]


def selected(table: pd.DataFrame, where: Mapping[str, object]) -> pd.DataFrame:
    """The rows with these values, each one value or a list. A column that a method leaves empty matches any."""
    for name, wanted in where.items():
        if name not in table:
            raise unknown("column", name, list(map(str, table)))
        values = list(wanted) if isinstance(wanted, list | tuple | set | np.ndarray) else [wanted]
        matches = table[name].isin(values)
        if not matches.any():
            held = ", ".join(map(shown, table[name].dropna().unique()[:12].tolist()))
            raise InputError(f"No rows have {name} = {wanted!r}; choose from: {held}.")
        table = table[matches | table[name].isna()]
    return table


def groups(table: pd.DataFrame, columns: Sequence[str]) -> Iterator[tuple[Key, pd.DataFrame]]:
    """Each combination of the columns' values, in the table's order, with its rows."""
    if not columns:
        yield {}, table
        return
    for values, rows in table.groupby(list(columns), sort=False, dropna=False, observed=True):
        yield dict(zip(columns, values, strict=True)), rows


def described(key: Mapping[str, Any], labels: Labels) -> str:
    """Such as "sine, n = 100": a word stands for itself, and a number follows its column's name."""
    words = []
    for name, value in key.items():
        if isinstance(value, str):
            words.append(shown(labels.get(value, value)))
        elif not pd.isna(value):
            words.append(f"{shown(labels.get(name, name))} = {shown(value)}")
    return ", ".join(words)


def descriptions(table: pd.DataFrame, columns: Sequence[str], labels: Labels) -> list[str]:
    rows = table[list(columns)].to_dict("records") if columns else [{}] * len(table)
    return [described(row, labels) for row in rows]


def spread(count: int, most: int) -> np.ndarray:
    """At most this many of `count` places, evenly spaced from the first to the last."""
    return np.linspace(0, count - 1, min(most, count)).round().astype(int)
