"""A study's own factors, and the scenarios that their levels make."""

import json
import math
from collections.abc import Collection, Iterable, Mapping
from itertools import product

import numpy as np
import pandas as pd

from simstudy.errors import InputError

Level = bool | int | float | str
Scenario = dict[str, Level]  # a level of each factor
_MOST_SCENARIOS = 100_000


def cross_factors(given: object, taken: Collection[str]) -> list[Scenario]:
    """The crossing of named lists of levels, or of each row of a list or a frame. `taken` are the tables' columns.

    >>> cross_factors({"n": [10, 20], "law": "normal"}, taken=())
    [{'n': 10, 'law': 'normal'}, {'n': 20, 'law': 'normal'}]
    """
    rows = _rows(given)
    names = list(rows[0])
    for name in names:
        if not isinstance(name, str) or name in taken:
            raise InputError(f"factors: {name!r} cannot name a factor, since the results need that name; rename it.")
    for row in rows:
        if set(row) != set(names):
            raise InputError(f"factors: one row has {list(row)}, but the first has {names}; give every row the same.")
    checked = [{name: _level(name, row[name]) for name in names} for row in rows]
    distinct: dict[str, Scenario] = {}
    for scenario in checked:
        distinct.setdefault(scenario_key(scenario), scenario)
    check_levels(distinct.values())
    return list(distinct.values())


def check_levels(rows: Iterable[Scenario]) -> None:
    """Refuse levels that `as_columns` would write alike."""
    seen: dict[tuple[str, str], Level] = {}
    for name, level in (item for row in rows for item in row.items()):
        other = seen.setdefault((name, str(level)), level)
        if other != level:
            raise InputError(
                f"factors.{name}: the tables could not tell the levels {other!r} and {level!r} apart. "
                "Write both alike, or rename one; the folder's earlier levels count too."
            )


def scenario_key(scenario: Mapping[str, Level]) -> str:
    """Text that is the same for the same levels, in whatever order they come, and whether as 1 or as 1.0."""
    whole = {name: int(level) for name, level in scenario.items() if isinstance(level, float) and level.is_integer()}
    return json.dumps({**scenario, **whole}, sort_keys=True, ensure_ascii=False)


def describe_scenario(scenario: Mapping[str, Level]) -> str:
    return ", ".join(f"{name} = {level}" for name, level in scenario.items())


def scenario_table(rows: list[Scenario]) -> pd.DataFrame:
    """A row for each scenario. A factor whose levels are of different kinds becomes text."""
    columns: dict[str, list[Level]] = {}
    for name in rows[0]:
        levels = [row[name] for row in rows]
        kinds = {float if type(level) is int else type(level) for level in levels}
        columns[name] = levels if len(kinds) == 1 else list(map(str, levels))
    return pd.DataFrame(columns, index=range(len(rows)))


def _rows(given: object) -> list[Mapping[str, object]]:
    if given is None:
        return [{}]
    if isinstance(given, Mapping):
        levels = [_levels(name, values) for name, values in given.items()]
        _check_count(math.prod(map(len, levels)))
        return [dict(zip(given, values, strict=True)) for values in product(*levels)]
    rows = given.to_dict("records") if isinstance(given, pd.DataFrame) else given
    if not (isinstance(rows, list | tuple) and rows and all(isinstance(row, Mapping) for row in rows)):
        raise InputError(
            "factors must map names to levels, as in {n: [50, 100]}, or be a list of rows such as {n: 50}."
        )
    crossed: list[Mapping[str, object]] = []
    for row in rows:
        crossed += _rows(row)
        _check_count(len(crossed))
    return crossed


def _levels(name: str, given: object) -> list[object]:
    several = isinstance(given, list | tuple | range | np.ndarray | pd.Series | pd.Index)
    levels = list(given) if several else [given]  # type: ignore[call-overload]
    if not levels:
        raise InputError(f"factors.{name} is empty; give at least one level.")
    return levels


def _level(name: str, given: object) -> Level:
    level = given.item() if isinstance(given, np.generic) else given
    if not isinstance(level, Level) or (isinstance(level, float) and math.isnan(level)):
        raise InputError(
            f"factors.{name}: a level must be a number, a string or a boolean; got {given!r}. "
            "Give other objects a name, and look them up by it in your function."
        )
    return level


def _check_count(scenarios: int) -> None:
    if scenarios > _MOST_SCENARIOS:
        raise InputError(f"factors make {scenarios:,} cells, and the limit is {_MOST_SCENARIOS:,}; use fewer levels.")


label, in_words, as_columns, scenarios = scenario_key, describe_scenario, scenario_table, cross_factors  # former name
