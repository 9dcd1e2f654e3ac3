"""The solutions of a study with the key `solve`, as a table for the terminal and the report."""

import math
from dataclasses import replace

import pandas as pd

from simstudy.results.formatting import Column, shown
from simstudy.results.stored import StoredResults
from simstudy.results.tables import Table
from simstudy.study.estimands.search import Target


def solutions_exhibit(results: StoredResults) -> Table | None:
    """Return a row for each search, or None if the study solves for nothing."""
    solving = [study for study in results.studies if study.config.get("solve")]
    targets = [Target.from_config(study.config["solve"]) for study in solving]
    if not targets or results.solutions.empty:
        return None
    frame = results.solutions.drop(columns="job", errors="ignore")
    factors = list(dict.fromkeys(target.factor for target in targets))
    keys = [name for name in frame if name not in (*factors, "lower", "upper", "message")]
    columns = [Column((str(name),), [shown(level) for level in frame[name].tolist()], is_key=True) for name in keys]

    is_whole = all(target.is_whole for target in targets)
    decimals = [0 if is_whole else _decimals(length) for length in frame["upper"] - frame["lower"]]
    for factor in factors:
        columns.append(Column((factor,), list(map(_rounded, frame[factor], decimals))))
    columns.append(Column(("95% interval",), list(map(_interval, frame["lower"], frame["upper"], decimals))))
    table = Table(columns, frame, _caption(targets))
    return _with_remarks(table, frame["message"])


def _caption(targets: list[Target]) -> str:
    goals = {f"{target.measure} reaches {target.value:g}" for target in targets}
    goal = goals.pop() if len(goals) == 1 else "the measure reaches its target"
    return f"The {' or '.join(dict.fromkeys(target.factor for target in targets))} at which {goal}"


def _with_remarks(table: Table, messages: pd.Series) -> Table:
    """Put each message under the table, and its number in the rows that it is about."""
    numbers = {message: f"({number})" for number, message in enumerate(dict.fromkeys(filter(None, messages)), 1)}
    notes = [f"{number} {message}" for message, number in numbers.items()]
    notes.append("The interval allows for Monte Carlo error; more replicates shorten it.")
    remarks = [Column(("remark",), [numbers.get(message, "") for message in messages])] if numbers else []
    return replace(table, columns=table.columns + remarks, note="\n".join(notes))


def _decimals(length: float) -> int | None:
    """Return the decimals that show two digits of the interval's length, or None if it has no length."""
    return max(1 - math.floor(math.log10(length)), 0) if 0 < length < math.inf else None


def _rounded(value: float, decimals: int | None) -> str:
    if math.isnan(value):
        return "not found"
    return f"{value:.4g}" if decimals is None else f"{value:.{decimals}f}"


def _interval(lower: float, upper: float, decimals: int | None) -> str:
    if math.isnan(lower):
        return ""
    if math.isinf(upper):
        return f"{_rounded(lower, decimals)} or more"
    if math.isinf(lower):
        return f"{_rounded(upper, decimals)} or less"
    return f"{_rounded(lower, decimals)} to {_rounded(upper, decimals)}"
