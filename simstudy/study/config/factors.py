"""A study's own factors. A scenario gives each factor one level, and the study runs every scenario."""

import json
import math
import re
from collections.abc import Collection, Iterable, Mapping
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from simstudy.errors import InputError, unknown

Level = bool | int | float | str | tuple
Scenario = dict[str, Level]
_MAX_SCENARIOS = 100_000


def cross_factors(given: object, taken: Collection[str]) -> list[Scenario]:
    """The distinct scenarios that the key `factors` describes.

    `given` maps each factor to its levels, which are crossed. It may also be a list of such mappings, or a DataFrame
    with a row for each scenario. No factor may have a name in `taken`, which lists the columns of the result tables.

    >>> cross_factors({"n": [10, 20], "law": "normal"}, taken=())
    [{'n': 10, 'law': 'normal'}, {'n': 20, 'law': 'normal'}]
    >>> cross_factors({"sizes": [[10, 30], [20, 20]]}, taken=())
    [{'sizes': (10, 30)}, {'sizes': (20, 20)}]
    """
    rows = _rows(given)
    names = list(rows[0])
    for name in names:
        if not isinstance(name, str) or name in taken:
            raise InputError(f"factors: {name!r} cannot name a factor, since the results need that name; rename it.")
    distinct: dict[str, Scenario] = {}
    for row in rows:
        if set(row) != set(names):
            raise InputError(f"factors: one row has {list(row)}, but the first has {names}; give every row the same.")
        scenario = {name: _checked_level(name, row[name]) for name in names}
        first = distinct.setdefault(scenario_key(scenario), scenario)
        for name in retyped_factors(first, scenario):
            raise InputError(
                f"factors.{name} has the levels {first[name]!r} and {scenario[name]!r}, which the tables could not "
                "tell apart. Drop one, or give the two meanings different names."
            )
    check_levels(distinct.values())
    return list(distinct.values())


def retyped_factors(first: Scenario, second: Scenario) -> list[str]:
    """Return the factors whose level is written in two ways, such as 1 and 1.0, which a function can tell apart."""
    return [name for name in first if repr(first[name]) != repr(second[name])]


def check_levels(scenarios: Iterable[Scenario]) -> None:
    """Refuse two levels that would look the same in a table, such as the number 1 and the text "1"."""
    seen: dict[tuple[str, str], Level] = {}
    for scenario in scenarios:
        for name, stored in scenario.items():
            level = level_from_json(stored)
            other = seen.setdefault((name, str(level)), level)
            if other != level:
                raise InputError(
                    f"factors.{name}: the tables could not tell the levels {other!r} and {level!r} apart. "
                    "Write both alike, or rename one; the folder's earlier levels count too."
                )


def scenario_key(scenario: Mapping[str, Level]) -> str:
    """A text that identifies a scenario. The order of the factors does not matter, and 1 is the same level as 1.0."""
    levels = {name: _with_integers(level) for name, level in scenario.items()}
    return json.dumps(levels, sort_keys=True, ensure_ascii=False)


def describe_scenario(scenario: Mapping[str, Level]) -> str:
    """The scenario as a message shows it, such as "n = 10, law = normal"."""
    return ", ".join(f"{name} = {level_from_json(level)}" for name, level in scenario.items())


def scenario_table(scenarios: list[Scenario]) -> pd.DataFrame:
    """A row for each scenario. Tuples become text, and so does a factor whose levels are of different types."""
    columns: dict[str, list[Level]] = {}
    for name in scenarios[0]:
        levels = [level_in_table(scenario[name]) for scenario in scenarios]
        types = {float if type(level) is int else type(level) for level in levels}
        columns[name] = levels if len(types) == 1 else [str(level) for level in levels]
    return pd.DataFrame(columns, index=range(len(scenarios)))


def level_from_json(stored: Any) -> Level:
    """The level that was stored as JSON, which writes a tuple as a list."""
    if isinstance(stored, list | tuple):
        return tuple(level_from_json(part) for part in stored)
    return stored  # type: ignore[no-any-return]


def level_in_table(level: Any) -> Any:
    """The level as a table holds it. A tuple becomes a text such as "(10, 30)", and any other level is unchanged."""
    return str(_with_integers(level)) if isinstance(level, list | tuple) else level


def same_level(first: object, second: object) -> bool:
    """Whether two values name one level. A tuple matches the text that stands for it in a table.

    >>> same_level((10, 30), "(10, 30)"), same_level([10.0, 30], (10, 30)), same_level(0.1 * 3, 0.3)
    (True, True, False)
    """
    return bool(level_in_table(first) == level_in_table(second))


def find_scenario(scenarios: list[Scenario], given: Mapping[str, object]) -> Scenario:
    """The one scenario that has the given levels. A factor may be left out if that leaves no doubt."""
    for name in given:
        if name not in scenarios[0]:
            raise unknown("factor", name, list(scenarios[0]))
    found = [each for each in scenarios if all(matches_level(each[name], level) for name, level in given.items())]
    if not found:
        wanted, example = describe_scenario(given), describe_scenario(scenarios[0])  # type: ignore[arg-type]
        raise InputError(f"The study has no cell with {wanted}; one of its cells is {example}.")
    if len(found) > 1:
        raise InputError(f"Several cells fit; also give {', '.join(name for name in found[0] if name not in given)}.")
    return found[0]


def matches_level(level: Level, given: object) -> bool:
    """Whether the user means this level. They may give it as text, as a table does for a factor of mixed types."""
    if isinstance(given, str):
        return str(level_in_table(level)) == given
    return same_level(level, given) and isinstance(level, bool) == isinstance(given, bool | np.bool_)


def _with_integers(level: Any) -> Any:
    """The level with each whole float, such as 2.0, as an integer."""
    if isinstance(level, list | tuple):
        return tuple(_with_integers(part) for part in level)
    if isinstance(level, np.generic):
        level = level.item()
    return int(level) if isinstance(level, float) and level.is_integer() else level


def _rows(given: object) -> list[Mapping[str, object]]:
    if given is None:
        return [{}]
    if isinstance(given, Mapping):
        levels = [_levels(name, values) for name, values in given.items()]
        _check_count(math.prod(map(len, levels)))
        return [dict(zip(given, values, strict=True)) for values in product(*levels)]
    if isinstance(given, pd.DataFrame):
        # A tuple in one cell of the table is one level, so it must not be taken for a list of levels.
        given = [
            {name: [value] if isinstance(value, tuple) else value for name, value in row.items()}
            for row in given.to_dict("records")
        ]
    if not (isinstance(given, list | tuple) and given and all(isinstance(row, Mapping) for row in given)):
        raise InputError(
            "factors must map names to levels, as in {n: [50, 100]}, or be a list of rows such as {n: 50}."
        )
    crossed: list[Mapping[str, object]] = []
    for row in given:
        crossed += _rows(row)
        _check_count(len(crossed))
    return crossed


def _levels(name: str, given: object) -> list[object]:
    if not isinstance(given, list | tuple | range | np.ndarray | pd.Series | pd.Index):
        return [given]
    levels = list(given)
    if not levels:
        raise InputError(f"factors.{name} is empty; give at least one level.")
    # YAML has no tuples. It reads [(10, 30)] as the two texts "(10" and "30)".
    texts = [level for level in levels if isinstance(level, str)]
    opens = any(re.fullmatch(r"\([^(),\]]*", text) for text in texts)
    closes = any(re.fullmatch(r"[^(),\[]*\)", text) for text in texts)
    if opens and closes:
        raise InputError(
            f"factors.{name}: YAML splits a tuple in round brackets at its commas. "
            "Write each tuple in square brackets, as in [[10, 30], [20, 20]]."
        )
    return levels


def _checked_level(name: str, given: object) -> Level:
    level = given.tolist() if isinstance(given, np.generic | np.ndarray) else given
    if isinstance(level, list | tuple):
        return tuple(_checked_level(name, part) for part in level)
    if not isinstance(level, Level) or (isinstance(level, float) and math.isnan(level)):
        raise InputError(
            f"factors.{name}: a level must be a number, a string, a boolean or a tuple of these; got {given!r}. "
            "Give other objects a name, and look them up by it in your function."
        )
    if isinstance(level, int) and abs(level) >= 2**63:
        raise InputError(f"factors.{name}: a whole number must be below 2⁶³ in size; write {level} as {level:.15g}.")
    return level


def _check_count(scenarios: int) -> None:
    if scenarios > _MAX_SCENARIOS:
        raise InputError(f"factors make {scenarios:,} cells, and the limit is {_MAX_SCENARIOS:,}; use fewer levels.")
