"""A folder of a study of curves: its tables, what to say about them, and drawing a sample again."""

from collections.abc import Callable
from typing import Any, ClassVar

import pandas as pd

from simstudy.errors import InputError, choice, number, whole_number
from simstudy.study.base import MeasureTable, Study, StudyKind, Tables
from simstudy.study.config.factors import Scenario, find_scenario, scenario_key
from simstudy.study.config.values import Json
from simstudy.study.curves import samples
from simstudy.study.curves.bandwidth_grid import coarse_grid_warning
from simstudy.study.curves.cells import Cell, Key
from simstudy.study.curves.definitions import rebuild_population
from simstudy.study.curves.storage import SumStore
from simstudy.study.curves.tables import COLUMNS, deviations_of_values, key_columns, tabulate
from simstudy.study.estimate import GROUPS
from simstudy.study.store.record import Record, ResultKey
from simstudy.study.store.store import Store


class CurveKind(StudyKind):
    name = "curves"
    method_columns = ("estimator", "delta")
    cell_keys = (*Cell._fields, *method_columns)
    part_column = alternatives = "region"
    axes = ("x", "h")
    symbols = ("k", "n")
    axis_labels: ClassVar = {"n": "sample size n", "k": "noise level k"}
    measure_tables = (
        MeasureTable(
            "summary", ("efficiency", "mise", "isb", "iv", "h", "chosen_h", "chosen_delta", "replicates", "failures")
        ),
        MeasureTable("curves", ("mise", "isb", "iv"), axes=("h",)),
        MeasureTable("coverage", ("coverage",), axes=(None, "h")),
        MeasureTable("losses", named_by="loss", axes=(None, "h")),
        MeasureTable("pointwise", ("bias", "variance", "mse"), axes=("x",)),
        MeasureTable("pointwise_coverage", ("coverage",), axes=("x",)),
    )
    counts_events = False  # the coverage of a curve is a mean over x
    error_df = GROUPS - 1
    libraries = ("numpy", "scipy", "pandas", "numba", "scikit-learn")
    usual_plot = "efficiency"
    tabulated_measures = ("h", "mise", "efficiency")
    config_keys = (
        *("regression", "design", "k", "n", "noise", "estimator", "kernel", "delta", "h", "support", "grid"),
        *("ht_r", "ch_lambda", "regions", "detail", "losses", "keep_sums"),
    )
    required_tables = ("summary", "curves", "pointwise", "batches")
    store_class = SumStore

    def factors(self, record: Record) -> list[str]:
        return [*Cell._fields, *record.factors]

    def key_columns(self, record: Record) -> pd.DataFrame:
        return key_columns(list(map(Key.from_stored, record.requests)), record)

    def random_numbers(self, record: Record, key: ResultKey) -> Json:
        levels = key.levels
        return [record.shared["seed"], levels["design"], levels["n"]]

    def usual_measures(self, results: Any, offered: dict[str, str]) -> list[str]:
        if "efficiency" in offered and _compares_estimators(results.summary):
            return ["efficiency"]
        first_table = next(iter(offered.values()))
        return ["mise"] if first_table == "summary" else [name for name in offered if offered[name] == first_table]

    def deviations(self, table: Callable[[str], pd.DataFrame], factors: list[str]) -> pd.DataFrame:
        return deviations_of_values(table("batches"), table("summary"), factors)

    def table_columns(self, record: Record) -> dict[str, list[str]]:
        return {name: [*self.factors(record), "estimator", "delta", *columns] for name, columns in COLUMNS.items()}

    def definitions(self, record: Record) -> dict[str, Json]:
        definitions = record.shared | {"factors": sorted(record.factors)}
        for role in ("designs", "regressions", "estimators"):
            definitions[role] = {name: each.description() for name, each in record.with_role(role).items()}
        if record.factors:
            scenarios: dict[str, Json] = {}
            for label, levels in record.scenarios.items():
                scenarios[label] = {"levels": levels, "designs": {}, "regressions": {}}
            for id, component in record.components.items():
                if id.role != "estimators":
                    scenarios[id.scenario][id.role][id.name] = component.description()
            definitions["scenarios"] = scenarios
        return definitions

    def tabulate(self, store: Store, study: Study | None) -> Tables:
        assert isinstance(store, SumStore)
        return tabulate(store)

    def draw(self, record: Record, study: Study | None, replicate: int, levels: Scenario) -> Any:
        if missing := [name for name in Cell._fields if name not in levels]:
            raise InputError(f"draw also needs {', '.join(missing)}.")
        cell = Cell(
            choice("regression", levels["regression"], record.with_role("regressions")),
            choice("design", levels["design"], record.with_role("designs")),
            number("k", levels["k"], 0),
            whole_number("n", levels["n"], 2),
        )
        own_levels = {name: level for name, level in levels.items() if name not in Cell._fields}
        scenario = find_scenario(list(record.scenarios.values()), own_levels)
        population = getattr(study, "populations", {}).get(scenario_key(scenario))
        if not (population and cell.regression in population.regressions and cell.design in population.designs):
            population = rebuild_population(record, cell, scenario)
        return samples.draw(population, cell, whole_number("replicate", replicate, 0))

    def successful_methods(self, results: Any) -> set[str]:
        tables = results.summary, results.coverage
        return {name for each in tables for name in each["estimator"][each["replicates"] > 0]}

    def warnings(self, results: Any) -> list[str]:
        summary = results.summary
        if summary.empty:
            return []
        warnings = []
        if results.has("curves") and (about_grid := coarse_grid_warning(results.curves, results.factors)):
            warnings.append(about_grid)
        attempted = (summary.replicates + summary.failures).groupby([summary[name] for name in results.factors])
        if (attempted.min() < attempted.max()).any():
            warnings.append(
                "In some cells the estimators have different numbers of replicates, so their efficiencies are only "
                f"partly paired, and less precise. Run them all with replicates={attempted.max().max()}."
            )
        if "paired" not in summary:
            return warnings  # the table is as release 1.0.0 wrote it
        if (summary.efficiency.notna() & summary.paired.isna()).any():
            warnings.append(
                "Some efficiencies are from release 1.0.0, which left failed samples out on one side only; "
                "run the study again."
            )
        if (summary.efficiency.isna() & (summary.paired > 0) & (summary.mise > 0)).any():
            warnings.append(
                "Some efficiencies wait for a pass over the samples where both sides succeeded; run the study again."
            )
        regressions = results.definitions["regressions"]
        densities = [name for name, each in regressions.items() if each["response"] == "density"]
        if (summary.regression.isin(densities) & (summary.weighting == "design")).any():
            warnings.append(
                "Where summary.csv says weighting=design, a density's errors are weighted by that density, as release "
                "1.0.0 did: ∫(f̂ − f)²f. Run the study again for the usual MISE."
            )
        return warnings


CURVES = CurveKind()


def _compares_estimators(summary: pd.DataFrame) -> bool:
    """Return whether some efficiency is not just that of the baseline against itself."""
    efficiency = summary["efficiency"].astype(float)
    return bool((efficiency.notna() & ((efficiency != 1) | (summary["efficiency_se"] != 0))).any())
