"""A paper's own rows, which its study file lists under `report.rows`.

Once a folder holds all of those rows, the report's figures, verdicts, summary and warnings use them alone. So a trial
with another cell or method, run in the same folder, does not change a finished paper.
"""

from collections.abc import Mapping
from math import prod
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from simstudy.errors import InputError, unknown
from simstudy.results.long_table import groups, main_rows
from simstudy.results.stored import StoredResults
from simstudy.study.config.factors import level_in_table

Levels = dict[str, list[Any]]  # the paper's levels of each column
AnyResults = TypeVar("AnyResults", bound=StoredResults)


def paper_rows(results: AnyResults, report: object) -> AnyResults:
    """Only the paper's rows, if the key `report` lists them and the folder holds them all. Otherwise every row."""
    levels = stated_levels(report)
    if not levels or not holds_all(results, levels):
        return results
    if _is_in_paper(main_rows(results), levels).all():
        return results
    return results.keeping_rows(lambda table: _is_in_paper(table, levels))


def other_rows(results: AnyResults, report: object) -> AnyResults:
    """The rows that are not among those that the key `report` lists."""
    levels = stated_levels(report)
    return results.keeping_rows(lambda table: ~_is_in_paper(table, levels))


def states_rows(report: object) -> bool:
    """Whether the key `report` lists a paper's rows. An entry `rows` that names a function is an ordinary section."""
    entry = report.get("rows") if isinstance(report, Mapping) else None
    return isinstance(entry, Mapping) and "function" not in entry


def stated_levels(report: Any) -> Levels:
    """The levels under `report.rows`; empty if there are none."""
    if not states_rows(report):
        return {}
    levels = {}
    for name, given in report["rows"].items():
        if given is None:
            continue
        listed = given if isinstance(given, list) else [given]
        if not listed or any(isinstance(level, Mapping) for level in listed):
            raise InputError(f"report.rows.{name} must be a level or a list of levels; got {given!r}.")
        levels[name] = list(dict.fromkeys(map(level_in_table, listed)))
    return levels


def holds_all(results: StoredResults, levels: Levels) -> bool:
    """Whether every listed method has a row for every combination of the listed levels.

    A column that a method leaves empty, as most estimators do `delta`, does not count for that method.
    """
    rows = main_rows(results)
    kind = results.study_kind
    method = kind.method_column
    for name in levels:
        if name not in rows:
            keys = [*results.factors, *kind.method_columns, *rows.columns.intersection([kind.part_column])]
            raise unknown("column under report.rows:", name, keys)
    own = rows[_is_in_paper(rows, levels)]
    if own.empty or own[method].nunique() < len(levels.get(method, [])):
        return False
    for _, of_method in groups(own, [method]):
        columns = [name for name in levels if name != method and of_method[name].notna().any()]
        if columns and len(of_method[columns].drop_duplicates()) < prod(len(levels[name]) for name in columns):
            return False
    return True


def _is_in_paper(table: pd.DataFrame, levels: Levels) -> np.ndarray:
    """For each row, whether its level in every listed column is among the paper's, or is empty."""
    is_in_paper = np.ones(len(table), bool)
    for name, listed in levels.items():
        if name in table:
            is_in_paper &= (table[name].isin(listed) | table[name].isna()).to_numpy()
    return is_in_paper
