"""A folder of a study with `generate` and `methods`: its tables, and drawing a replicate's data again."""

import logging
import math
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from simstudy.compat import folders as older_formats
from simstudy.errors import InputError, whole_number
from simstudy.study.base import MeasureTable, StoredValue, Study, StudyKind, Tables
from simstudy.study.config.factors import Scenario, find_scenario, scenario_key, scenario_table
from simstudy.study.config.settings import Settings
from simstudy.study.config.values import Json
from simstudy.study.engine.environment import describe_draws, random_stream
from simstudy.study.estimands import design
from simstudy.study.estimands.scoring import Scoring
from simstudy.study.estimands.solve import solution_columns, solutions_table
from simstudy.study.estimands.storage import RowStore
from simstudy.study.estimands.study import EstimandStudy
from simstudy.study.estimands.tables import COLUMNS, EstimandTables
from simstudy.study.estimate import Estimate
from simstudy.study.measures import main_measures
from simstudy.study.store.record import GENERATOR, Record, ResultKey
from simstudy.study.store.store import Store
from simstudy.study.usercode.functions import LANGUAGES, Function
from simstudy.study.usercode.isolation import isolated
from simstudy.study.usercode.loading import importable

log = logging.getLogger("simstudy")


class EstimandKind(StudyKind):
    name = "estimands"
    method_columns = ("method",)
    part_column = "estimand"
    measure_tables = (MeasureTable("performance", ("replicates", "failures"), named_by="measure"),)
    counts_events = True
    error_df = math.inf
    libraries = ("numpy", "scipy", "pandas")
    usual_plot = "performance"
    config_keys = (
        *("generate", "methods", "shared_steps", "truth", "precision", "solve", "vectorized"),
        *("measures", "alpha", "level", "null_value", "monte_carlo_errors", "on_failure"),
    )
    required_tables = ("performance", "estimates", "batches")
    store_class = RowStore

    def factors(self, record: Record) -> list[str]:
        return record.factors

    def key_columns(self, record: Record) -> pd.DataFrame:
        levels = scenario_table(list(record.scenarios.values())).set_axis(list(record.scenarios))
        levels = levels.loc[[key.cell for key in record.requests]].reset_index(drop=True)
        return levels.assign(method=[key.method for key in record.requests])

    def random_numbers(self, record: Record, key: ResultKey) -> Json:
        generator = record.components[GENERATOR]
        levels = generator.inputs(key.levels)
        return [record.shared["seed"], scenario_key(levels), "vectorized" in generator.dependencies]

    def usual_measures(self, results: Any, offered: dict[str, str]) -> list[str]:
        return main_measures([name for name in offered if name not in ("replicates", "failures")])

    def deviations(self, table: Callable[[str], pd.DataFrame], factors: list[str]) -> pd.DataFrame:
        return table("batches").drop(columns="value")

    def on_shared_replicates(self, values: Sequence[StoredValue]) -> list[Estimate] | None:
        scorers = []
        for store, study, key, estimand, measure in values:
            scorers.append(_tables(store, study).scorer(key, estimand, measure))
        if not all(scorers):
            return None
        shared = reduce(np.intersect1d, [scorer.replicates for scorer in scorers if scorer])
        return [scorer.on(shared) for scorer in scorers if scorer] if shared.size > 1 else None

    def nominal_level(self, record: Record, rows: pd.DataFrame) -> float:
        return Scoring.from_record(record.scoring).level

    def table_columns(self, record: Record) -> dict[str, list[str]]:
        tables = COLUMNS | {"estimates": ["method", "replicate"]}
        with_factors = {name: [*record.factors, *columns] for name, columns in tables.items()}
        return with_factors | {"solutions": solution_columns(record)}

    def definitions(self, record: Record) -> dict[str, Json]:
        return record.shared | {
            "factors": sorted(record.factors),
            "generate": record.components[GENERATOR].description(),
            "methods": {name: method.description() for name, method in record.with_role("methods").items()},
            "cells": record.scenarios,
            "truths": record.truths,
            "measures": record.scoring.get("measures", {}),
            "scoring": record.scoring,
        }

    def tabulate(self, store: Store, study: Study | None) -> Tables:
        assert isinstance(store, RowStore)
        solutions = solutions_table(store, _scoring(store, study))
        return _tables(store, study).tabulate() | {"solutions": solutions}

    def needs_study(self, record: Record) -> bool:
        return Scoring.from_record(record.scoring).has_own_measures

    def replicate_table(self, store: Store) -> pd.DataFrame:
        return _tables(store).estimates()

    def write_replicate_table(self, store: Store) -> None:
        _tables(store).write_estimates()

    def draw(self, record: Record, study: Study | None, replicate: int, levels: Scenario) -> Any:
        scenario = find_scenario(list(record.scenarios.values()), levels)
        replicate = whole_number("replicate", replicate, 0, 2**32 - 1)
        with importable(record.config["pythonpath"]), isolated():
            entry = study.generate if isinstance(study, EstimandStudy) else _recorded_generator(record)
            generator = design.generator(entry, design.Truth.of(None), scenario, record.shared["seed"])
            with isolated(generator.kept):
                return generator.draw(replicate)

    def successful_methods(self, results: Any) -> set[str]:
        performance = results.performance
        return set(performance["method"][performance["replicates"] > 0])


ESTIMANDS = EstimandKind()


def _tables(store: Store, study: Study | None = None) -> EstimandTables:
    assert isinstance(store, RowStore)
    return EstimandTables(store, _scoring(store, study))


def _scoring(store: Store, study: Study | None) -> Scoring:
    return study.scoring if isinstance(study, EstimandStudy) else Scoring.from_record(store.record.scoring)


def _recorded_generator(record: Record) -> design.Entry:
    """Import the generator by its recorded name, and refuse it unless it is the one that made the results."""
    recorded = record.components[GENERATOR]
    given = recorded.notes["given"]
    try:
        if isinstance(given, dict) and given.keys() & LANGUAGES.keys():
            function = Function.of(given, Settings.from_config(record.config))
        else:
            function = Function.in_python(given["function"] if isinstance(given, dict) else given)
    except (InputError, KeyError):
        raise _cannot_draw("the generator cannot be imported by its name") from None
    entry = design.Entry(
        function, recorded.definition["parameters"], given, None, "vectorized" in recorded.dependencies
    )
    if older_formats.is_unconverted(recorded):
        if problem := older_formats.why_not_drawable(recorded, entry.released_hashes(record.factors)):
            raise _cannot_draw(problem)
        return entry
    now = entry.component(GENERATOR, factors=[])
    if any(now.dependencies[name] != recorded.dependencies[name] for name in ("code", "values")):
        raise _cannot_draw("the generator has changed")
    if recorded.libraries[design.RANDOM_NUMBERS] != describe_draws(random_stream()):
        raise _cannot_draw("this numpy draws other random numbers")
    for library, version in now.libraries.items():
        if recorded.libraries.get(library, version) != version:
            log.warning("The study ran with %s %s, so its data may differ.", library, recorded.libraries[library])
    return entry


def _cannot_draw(problem: str) -> InputError:
    return InputError(f"The data cannot be drawn from the folder alone, since {problem}. Use what `run` returns.")
