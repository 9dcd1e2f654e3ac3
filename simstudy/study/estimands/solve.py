"""A study with the key `solve`, which adds cells as its searches need them, and its table `solutions`."""

import logging
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial

import pandas as pd

from simstudy.errors import InputError
from simstudy.study.base import StudyKind
from simstudy.study.config.factors import Scenario, cross_factors, scenario_key, scenario_table
from simstudy.study.config.settings import Settings
from simstudy.study.config.values import Config
from simstudy.study.engine.plan import PlannedTask
from simstudy.study.estimands.scoring import Row, Scoring
from simstudy.study.estimands.search import Point, Solution, Target, search
from simstudy.study.estimands.storage import RowStore
from simstudy.study.estimands.study import EstimandStudy
from simstudy.study.estimands.tables import EstimandTables
from simstudy.study.measures import MEASURES
from simstudy.study.store.changes import Update
from simstudy.study.store.data_files import ReplicateSet
from simstudy.study.store.folder import Folder
from simstudy.study.store.record import Record, ResultKey

log = logging.getLogger("simstudy")
_FEW_WHOLE_NUMBERS = 5  # a range with no more than this may have been meant as a continuous one


class SolvingStudy(EstimandStudy):
    """The study starts with the cells at the two ends of the range."""

    def __init__(self, kind: StudyKind, config: Config) -> None:
        self.target = target = Target.from_config(config["solve"])
        if config["shard"] is not None:
            raise InputError(
                "solve cannot be combined with shard, since each step of the search needs all the replicates of the "
                "step before. Drop shard; `workers` and backend=dask still share the work."
            )
        if config["precision"] and any(error is not None for error in dict(config["precision"]).values()):
            raise InputError("solve cannot be combined with precision. For a shorter interval, raise `replicates`.")
        listed = cross_factors(config["factors"], taken=())
        self._lists_levels = target.factor in listed[0]
        ends = [each | {target.factor: end} for each in listed for end in (target.low, target.high)]
        rows = [{name: [level] for name, level in scenario.items()} for scenario in ends]
        super().__init__(kind, {**config, "factors": rows})
        self.settings = Settings.from_config(config)  # the folder records the factors as the user gave them

        optional = [name for name, measure in MEASURES.items() if measure.is_optional]
        target.check_measure(list(dict.fromkeys([*self.scoring.measure_names, *optional])))
        if target.measure not in self.scoring.measure_names and target.measure in optional:
            self.scoring = replace(self.scoring, optional_measures=(*self.scoring.optional_measures, target.measure))
        self._starts = [each for each in self.scenarios.values() if each[target.factor] == target.low]
        self._is_dry_run = config["dry_run"] is True

    def check_measures(self, tried: Mapping[str, pd.DataFrame | None], levels: Scenario) -> None:
        self.scoring.check(tried, levels, [self.target.measure], key="solve")

    def complete_record(self, update: Update) -> None:
        super().complete_record(update)
        target = self.target
        update.record.scoring["solve"] = target.to_config()
        if self._lists_levels:
            update.notices.append(f"solve chooses the levels of {target.factor}, so those under `factors` are not run.")
        if target.is_whole and target.high - target.low < _FEW_WHOLE_NUMBERS:
            update.notices.append(
                f"solve tries only whole numbers for {target.factor}. For any number in the range, write it as "
                f"[{target.low}.0, {target.high}.0]."
            )
        if self._is_dry_run:
            update.notices.append(
                "the forecast covers only the two ends of solve.range. Each search tries about ten levels between them."
            )

    def simulation_stages(self, folder: Folder) -> Iterator[list[PlannedTask]]:
        points = _Points(self.store, self.scoring, self.target, self.keys)
        has_simulated = False
        keys = list(self.keys)
        while keys:
            if missing := self._missing({key: self.wanted(key) for key in keys}):
                log.info("Solving for %s: simulating %s.", self.target.factor, self._describe_levels(missing))
                has_simulated = True
                yield self._plan(missing)
            keys = self._next_keys(points)
            self._add_keys(keys, folder)
            points.add(keys)
        if not has_simulated:
            self.announce([])

    def _next_keys(self, points: "_Points") -> list[ResultKey]:
        """Return the new keys that the searches need for their next step."""
        keys = []
        for start in self._starts:
            for method in self.methods:
                for solution in points.solutions(start, method).values():
                    for level in solution.needed:
                        scenario = start | {self.target.factor: level}
                        self.scenarios.setdefault(scenario_key(scenario), scenario)
                        keys += [ResultKey.of(name, scenario) for name in self._methods_behind(method)]
        return [key for key in dict.fromkeys(keys) if key not in points.available]

    def _methods_behind(self, method: str) -> list[str]:
        """Return the methods whose results enter this method's measure."""
        scoring = self.scoring
        if scoring.on_failure == "omit_all":
            return list(self.methods)
        names = [method]
        if scoring.baseline and scoring.describe(self.target.measure).needs_baseline:
            names.append(scoring.baseline)
        if isinstance(scoring.on_failure, dict):
            names.append(scoring.on_failure["use"])
        return names

    def _add_keys(self, keys: list[ResultKey], folder: Folder) -> None:
        """Make the keys part of the study and of the folder's record, as if the config had listed them."""
        self.keys += keys
        for cell in {key.cell for key in keys} - set(self.tasks):
            self.tasks[cell] = self._task_with_every_method(cell)
        record = folder.record.copy()
        new = {cell: scenario for cell, scenario in self.scenarios.items() if cell not in record.scenarios}
        record.scenarios = _in_order(record.scenarios | new, self.target.factor)
        self.complete_record(Update(record, [], folder.record))
        self._add_requests(record)
        if record != folder.record:
            folder.save(record)
            self.store.use(record)

    def _describe_levels(self, keys: Mapping[ResultKey, ReplicateSet]) -> str:
        levels = sorted({self.scenarios[key.cell][self.target.factor] for key in keys})
        if len(levels) > 6:
            return f"{len(levels)} levels from {levels[0]} to {levels[-1]}"
        return ", ".join(map(str, levels))


def solution_columns(record: Record) -> list[str]:
    """Return the columns of the table `solutions`, but for `estimand`."""
    solved = [record.scoring["solve"]["factor"]] if "solve" in record.scoring else []
    others = [name for name in record.factors if name not in solved]
    return [*others, "method", *solved, "lower", "upper", "message"]


def solutions_table(store: RowStore, scoring: Scoring) -> pd.DataFrame:
    """Return a row for each search whose two ends the folder has. It follows the searches through the stored cells."""
    record = store.record
    columns = solution_columns(record)
    if "solve" not in record.scoring or not record.scenarios:
        return pd.DataFrame(columns=columns)
    target = Target.from_config(record.scoring["solve"])
    complete = set()
    for key, request in record.requests.items():
        if store.stored(key).count_before_first_gap() >= request.replicates:
            complete.add(key)
    points = _Points(store, scoring, target, complete)

    rows = []
    levels = scenario_table(list(record.scenarios.values())).to_dict("records")
    for scenario, labels in zip(record.scenarios.values(), levels, strict=True):
        if scenario[target.factor] != target.low:
            continue
        for method in record.with_role("methods"):
            ends = [ResultKey.of(method, scenario | {target.factor: end}) for end in (target.low, target.high)]
            if not all(key in record.requests for key in ends):
                continue
            for estimand, solution in points.solutions(scenario, method).items():
                found = {"method": method, "estimand": estimand, target.factor: solution.level}
                rows.append(solution._asdict() | labels | found)
    if any(row["estimand"] for row in rows):
        columns.insert(columns.index("method") + 1, "estimand")
    return pd.DataFrame(rows, columns=columns)


class _Points:
    """The target's measure in the cells of a folder, as the table `performance` gives it."""

    def __init__(self, store: RowStore, scoring: Scoring, target: Target, available: Iterable[ResultKey]) -> None:
        self._store = store
        self._scoring = scoring.only([target.measure])
        self._target = target
        self._rows: dict[ResultKey, dict[str, Row]] = {}
        self.available: set[ResultKey] = set()
        self.add(available)

    def add(self, keys: Iterable[ResultKey]) -> None:
        """Take in further keys of the store's record. They must have all their replicates before the next search."""
        self.available.update(keys)
        self._tables = EstimandTables(self._store, self._scoring)

    def solutions(self, scenario: Scenario, method: str) -> dict[str, Solution]:
        """Search for each estimand of a method. The scenario gives the levels of the other factors."""
        own = self._scoring.own_measures.get(self._target.measure)
        if own and not own.function:
            return {"": Solution(message=f"The measure {own.name} needs the study's code; run the study again.")}
        estimands: dict[str, Row] = {}
        for end in (self._target.low, self._target.high):
            estimands |= self._rows_at(scenario, method, end) or {}
        return {name: search(self._target, partial(self._point, scenario, method, name)) for name in estimands or [""]}

    def _point(self, scenario: Scenario, method: str, estimand: str, level: float) -> Point | None:
        rows = self._rows_at(scenario, method, level)
        if rows is None:
            return None
        if estimand not in rows:
            return Point(level, math.nan, math.nan, math.nan, math.nan)
        row = rows[estimand]
        measure = self._scoring.describe(self._target.measure)
        lower, upper = measure.interval(row["value"], row["se"], row["replicates"])
        return Point(level, row["value"], row["se"], float(lower), float(upper))

    def _rows_at(self, scenario: Scenario, method: str, level: float) -> dict[str, Row] | None:
        """Return the method's rows for the measure by estimand, or None if the level has not been simulated."""
        key = ResultKey.of(method, scenario | {self._target.factor: level})
        if key not in self.available:
            return None
        if key not in self._rows:
            frames = self._tables.frames(key.cell)
            scored = [ResultKey(name, key.cell) for name in frames]
            self._rows |= {each: {} for each in [key, *scored] if each in self.available}
            for row in self._tables.score(key.cell, frames)["performance"]:
                of_row = ResultKey(row["method"], key.cell)
                if row["measure"] == self._target.measure and of_row in self.available:
                    self._rows[of_row][row["estimand"]] = row
        return self._rows[key]


def _in_order(scenarios: dict[str, Scenario], factor: str) -> dict[str, Scenario]:
    """Put the scenarios of each search together, in the order of the factor, since the tables follow this order."""
    searches: dict[str, list[str]] = {}
    for cell, scenario in scenarios.items():
        searches.setdefault(scenario_key(scenario | {factor: 0}), []).append(cell)

    def position(cell: str) -> float:
        level = scenarios[cell][factor]
        return level if isinstance(level, int | float) else math.inf

    return {cell: scenarios[cell] for cells in searches.values() for cell in sorted(cells, key=position)}
