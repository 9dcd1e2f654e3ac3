"""The long table, from which every plot and table is made.

It has one row for each cell, method and measure, whatever the kind of study, and whether the results are those of one
study, of a sweep or of several folders. A sweep's keys are factors like any other.
"""

import logging
import numbers
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simstudy.errors import InputError, unknown
from simstudy.report.labels import (
    SWEPT_PREFIX,
    Labels,
    column_label,
    describe_rows,
    is_spelling_of,
    level_label,
    measure_label,
    study_labels,
)
from simstudy.study.measures import describe as describe_measure
from simstudy.study.measures import main_measures, wilson_interval
from simstudy.study.results import StoredResults

log = logging.getLogger("simstudy")

# The tables of a study of curves that have a column for each measure, and those columns.
_WIDE_TABLES = {
    "summary": ("efficiency", "mise", "isb", "iv", "h", "chosen_h", "chosen_delta", "replicates", "failures"),
    "coverage": ("coverage",),
    "curves": ("mise", "isb", "iv"),
    "pointwise": ("bias", "variance", "mse"),
    "pointwise_coverage": ("coverage",),
}
_BAR_LENGTH = 2  # standard errors, on each side of a value


@dataclass(frozen=True)
class LongTable:
    """Rows of results, with what is needed to name them.

    Attributes
    ----------
    rows : DataFrame
        The factors and the method's columns. If the rows are measures, then also `measure`, `value`, `se`, the limits
        `ci_lower` and `ci_upper` of the Monte Carlo interval, and the ideal value `reference`. The stored table's
        other columns, such as `replicates` and `failures`, are kept.
    factors : list of str
        The columns that tell cells apart: `study`, the swept keys, the factors, and `estimand` or `region`.
    method_columns : list of str
        `method`; or for curves, `estimator` and `delta`, which is empty for an estimator that has no delta.
    labels : mapping
        How figures show names.
    unfiltered : DataFrame
        The factors and methods of the whole study. Their order gives a level the same colour in every figure.
    swept : list of str
        The factors that tell the jobs of a sweep, or several folders, apart.
    """

    rows: pd.DataFrame
    factors: list[str]
    method_columns: list[str]
    labels: Labels
    unfiltered: pd.DataFrame
    swept: list[str]

    @property
    def measures(self) -> list[str]:
        """The measures that the rows hold, in order."""
        return list(self.rows["measure"].unique()) if "measure" in self.rows else []

    @property
    def of_curves(self) -> bool:
        return "estimator" in self.method_columns

    def varying(self, columns: Sequence[str] | None = None) -> list[str]:
        """Those of the columns that still have several levels; by default, of the factors and the method's columns."""
        return varying(self.rows, [*self.factors, *self.method_columns] if columns is None else columns)

    def constant(self) -> dict[str, Any]:
        """The factors that have a single level, with that level. A title or caption can name them."""
        several = self.varying()
        return {name: self.rows[name].iloc[0] for name in self.factors if name not in several}

    def columns_named(self, name: str) -> list[str]:
        """The columns that a user means by a name. For curves, "method" means the estimator and its delta."""
        if f"{SWEPT_PREFIX}{name}" in self.factors and name not in self.factors:
            return [f"{SWEPT_PREFIX}{name}"]
        if name in self.rows:
            return [name]
        if name == "method":
            return list(self.method_columns)
        for column in [*self.factors, *self.method_columns]:
            if name in (column_label(column, self.labels), column.rpartition(".")[2], f"factors.{column}"):
                return [column]
        usual = [*self.factors, *self.method_columns, *self.rows.columns.intersection(["measure"])]
        raise unknown("column", name, [column.removeprefix(SWEPT_PREFIX) for column in usual])

    def has_key(self, name: str) -> bool:
        """Whether this name means a factor or the method."""
        return name == "method" or bool({name, f"{SWEPT_PREFIX}{name}"} & {*self.factors, *self.method_columns})

    def with_measure_as_column(self, other: "LongTable") -> "LongTable":
        """Add the one measure of another table as a column, so that a measure can be plotted against it."""
        keys = [name for name in (*self.factors, *self.method_columns) if name in other.rows]
        (name,) = other.measures
        values = other.rows[keys].assign(**{name: other.rows["value"]})
        return self.with_rows(self.rows.drop(columns=name, errors="ignore").merge(values, on=keys))

    def with_rows(self, rows: pd.DataFrame) -> "LongTable":
        return replace(self, rows=rows)

    def filter(self, where: Mapping[str, object]) -> "LongTable":
        """The rows with these levels, each given as one value or a list, and by its name or its label.

        A row whose column is empty matches any level, so `delta=1` keeps the estimators that have no delta.
        """
        rows = self.rows
        for name, wanted in where.items():
            columns = self.columns_named(name)
            if rows[columns[0]].isna().all() and self.rows[columns[0]].notna().any():
                continue  # an earlier filter left only rows that match any level
            matches = pd.Series(False, rows.index)
            missing = []
            for level in _wanted_levels(wanted, rows[columns[0]]):
                found = self._matches(rows, columns, level)
                matches |= found
                if not found.any():
                    missing.append(level)
            levels = rows[columns[0]].dropna().unique()[:12].tolist()
            held = ", ".join(level_label(level, {}) for level in levels)
            if not matches.any():
                raise InputError(f"No rows have {name} = {wanted!r}; choose from: {held}.")
            for level in missing:
                log.warning("No rows have %s = %r, so it is left out. The levels are: %s.", name, level, held)
            rows = rows[matches | rows[columns[0]].isna()]
        return self.with_rows(rows)

    def first_region(self) -> "LongTable":
        """Only the first region of a study of curves, which is the usual one."""
        if not self.of_curves or "region" not in self.factors:
            return self
        return self.with_rows(self.rows[self.rows["region"] == self.rows["region"].iloc[0]])

    def without_baseline(self) -> "LongTable":
        """Without the baseline's efficiency against itself, which is exactly 1, unless nothing else would be left."""
        rows = self.rows
        is_baseline = (rows["measure"] == "efficiency") & (rows["value"] == 1) & (rows["se"] == 0)
        return self if is_baseline.all() else self.with_rows(rows[~is_baseline])

    def _matches(self, rows: pd.DataFrame, columns: list[str], wanted: object) -> pd.Series:
        """Which rows have this level. A name takes precedence over another level's label."""
        column = rows[columns[0]]
        if wanted is None:
            return column.isna()
        levels = column.dropna().unique().tolist()
        found = [level for level in levels if _is_same_level(level, wanted)]
        if not found and isinstance(wanted, str):
            label = measure_label if columns == ["measure"] else level_label
            found = [level for level in levels if is_spelling_of(wanted, label(level, self.labels))]
        if found or not isinstance(wanted, str):
            return column.isin(found)
        # A legend's entry may name more than one level, as "reduced, delta = 1" does.
        if columns[0] == self.method_columns[0]:
            columns = self.method_columns
        matches = pd.Series(False, rows.index)
        for _, group in groups(rows, columns):
            entries = [describe_rows(group[:1], columns, labels)[0] for labels in self._spellings()]
            if any(is_spelling_of(wanted, entry) for entry in entries):
                matches[group.index] = True
        return matches

    def _spellings(self) -> list[Labels]:
        """The labels; the names themselves; and the labels without their notation."""
        words = {name: label.rpartition(" ")[0] for name, label in self.labels.items() if "_" in label.split(" ")[-1]}
        return [self.labels, {}, words]


def long_table(
    results: StoredResults,
    measures: str | Sequence[str] | None = None,
    where: Mapping[str, object] | None = None,
    *,
    by: Sequence[str] = (),
    labels: Labels | None = None,
) -> LongTable:
    """The wanted measures of any results, as one row for each cell, method and measure.

    Parameters
    ----------
    results : Results
    measures : str or list of str, optional
        Names or labels. By default, those of the filter `measure`, or else the usual few.
    where : mapping, optional
        Filters, as for `LongTable.filter`.
    by : list of str
        The columns that the caller will lay out. For curves, "h" among them gives the errors at every h instead of
        the best h, and "x" gives them along x.
    labels : mapping, optional
        Further labels, which take precedence over the study's.
    """
    where = dict(where or {})
    filtered_measures: Any = where.pop("measure", None)
    wanted = measures or filtered_measures
    if any(isinstance(job.swept.get("h"), int | float) for job in results.jobs):
        by = [name for name in by if name != "h"]  # each job has one h, which is a swept key like any other
    sources = _measure_sources(results, by)
    labels = {**study_labels(results), **(labels or {})}
    if not wanted:
        names = _usual_measures(results, sources)
    else:
        given = [wanted] if isinstance(wanted, str) else list(wanted)
        names = list(dict.fromkeys(_measure_named(name, list(sources), labels) for name in given))
    rows = pd.concat([_measure_rows(results, sources[name], name) for name in names], ignore_index=True)
    rows = _with_intervals(rows, nominal_levels(results, rows))
    extra_factors = [name for name in ("h", "x") if name in by and name in rows and results.kind == "curves"]
    table = _with_factors(results, rows, labels, extra_factors)
    return _without_repeats(table.filter(where))


def stored_rows(
    results: StoredResults, name: str, where: Mapping[str, object] | None = None, labels: Labels | None = None
) -> LongTable:
    """The rows of one stored table as they are, such as "estimates", with the same factors and filters."""
    rows = getattr(results, name)
    table = _with_factors(results, rows, {**study_labels(results), **(labels or {})}, [])
    jobs = [name for name in _job_columns(rows) if results.jobs and name not in table.factors]
    if jobs and len(rows):
        alike = table.rows.groupby([*table.factors, *table.method_columns], dropna=False, observed=True)
        if alike[jobs[-1]].nunique().max() > 1:  # the replicates of different jobs are never pooled
            table = replace(table, factors=[*jobs, *table.factors])
    return table.filter(where or {}) if len(rows) else table


def curve_rows(
    rows: pd.DataFrame, measures: list[str], factors: list[str], labels: Labels, order: pd.DataFrame | None
) -> LongTable:
    """The long table of some rows of `Results.summary` or `Results.curves`, which the caller has chosen."""
    methods = ["estimator", "delta"]
    errors = [rows.assign(measure=name, value=rows[name], se=rows.get(f"{name}_se", np.nan)) for name in measures]
    long = _with_intervals(pd.concat(errors, ignore_index=True), np.nan)
    unfiltered = (rows if order is None else order)[methods]
    return LongTable(long, [name for name in factors if name in rows], methods, labels, unfiltered, [])


def measure_names(results: StoredResults, by: Sequence[str] = ()) -> list[str]:
    """Every measure that can be plotted or tabulated against the factors, and the further columns `by`."""
    return list(_measure_sources(results, by))


def nominal_levels(results: StoredResults, rows: pd.DataFrame) -> pd.Series:
    """The nominal level of the intervals behind each row. It may differ between the jobs of a sweep."""
    if results.kind == "curves":
        return rows["level"] if "level" in rows else pd.Series(np.nan, rows.index)
    return _by_job(results, rows, lambda job: job.scoring.level).astype(float)


def main_rows(results: StoredResults) -> pd.DataFrame:
    """The small stored table that has a row for every method in every cell."""
    if results.kind != "curves":
        return results.performance
    return results.summary if len(results.summary) else results.coverage


def main_measure(results: StoredResults) -> str:
    """The one measure that best sums up a study: for curves its efficiency, and otherwise the MSE if there is one."""
    usual = _usual_measures(results, _measure_sources(results, ()))
    if "mse" in usual and "coverage" in usual and _methods_share_estimates(results):
        return "coverage"
    return next((name for name in ("mse", "coverage") if name in usual), usual[0])


def _methods_share_estimates(results: StoredResults) -> bool:
    """Whether there are several methods and each has the same MSEs, as when they differ only in their intervals."""
    rows = results.performance[results.performance["measure"] == "mse"]
    values = [tuple(of_method["value"]) for _, of_method in rows.groupby("method", observed=True)]
    return len(values) > 1 and len(set(values)) == 1


def method_columns(results: StoredResults) -> list[str]:
    return ["estimator", "delta"] if results.kind == "curves" else ["method"]


def varying(rows: pd.DataFrame, columns: Sequence[str]) -> list[str]:
    """Those of the columns that have several levels."""
    return [name for name in columns if name in rows and rows[name].nunique(dropna=False) > 1]


def groups(rows: pd.DataFrame, columns: Sequence[str]) -> Iterator[tuple[dict[str, Any], pd.DataFrame]]:
    """Each combination of the columns' levels, in the order of the rows, with its rows."""
    if not columns:
        yield {}, rows
        return
    for levels, group in rows.groupby(list(columns), sort=False, dropna=False, observed=True):
        yield dict(zip(columns, levels, strict=True)), group


def _measure_sources(results: StoredResults, by: Sequence[str]) -> dict[str, str]:
    """Each measure that the results have, and the name of the table that holds it."""
    if results.kind != "curves":
        sources = dict.fromkeys(results.performance["measure"].unique(), "performance")
        if sources:
            sources |= {"replicates": "performance", "failures": "performance"}
    else:
        if "x" in by:
            tables = ["pointwise", "pointwise_coverage"]
        else:
            tables = ["curves" if "h" in by else "summary", "coverage"]
        sources = {}
        for name in tables:
            rows = getattr(results, name)
            sources |= {column: name for column in _WIDE_TABLES[name] if column in rows and len(rows)}
        if "x" not in by and results.has("losses"):
            sources |= dict.fromkeys(results.losses["loss"].unique(), "losses")
    if not sources:
        raise InputError("The study has no results of this kind yet; results.failures lists any that failed.")
    return sources


def _usual_measures(results: StoredResults, sources: dict[str, str]) -> list[str]:
    if results.kind != "curves":
        return main_measures([name for name in sources if name not in ("replicates", "failures")])
    if "efficiency" in sources and _compares_estimators(results.summary):
        return ["efficiency"]
    first_table = next(iter(sources.values()))
    return ["mise"] if first_table == "summary" else [name for name in sources if sources[name] == first_table]


def _compares_estimators(summary: pd.DataFrame) -> bool:
    efficiency = summary["efficiency"].astype(float)
    return bool((efficiency.notna() & ((efficiency != 1) | (summary["efficiency_se"] != 0))).any())


def _measure_named(given: str, held: list[str], labels: Labels) -> str:
    if given in held:
        return given
    for name in held:
        if is_spelling_of(str(given), measure_label(name, labels)):
            return name
    raise unknown("measure", given, held)


def _measure_rows(results: StoredResults, source: str, name: str) -> pd.DataFrame:
    """One measure's rows of a stored table, with the columns `measure`, `value` and `se`."""
    rows: pd.DataFrame = getattr(results, source)
    if source == "losses":
        rows = rows[rows["loss"] == name].drop(columns="loss")
    elif source == "performance" and (rows["measure"] == name).any():
        rows = rows[rows["measure"] == name]
    else:
        if source == "performance":  # a count, which stands beside every measure
            rows = rows.drop_duplicates(list(rows.columns[: list(rows).index("measure")]) + _job_columns(rows))
        rows = rows.assign(value=rows[name], se=rows.get(f"{name}_se", np.nan))
    return rows.assign(measure=name, value=pd.to_numeric(rows["value"], errors="coerce"), se=rows["se"].astype(float))


def _job_columns(rows: pd.DataFrame) -> list[str]:
    return [name for name in ("study", "job") if name in rows]


def _with_intervals(rows: pd.DataFrame, level: Any) -> pd.DataFrame:
    """Add the limits of each value's Monte Carlo interval, and its ideal value, given the intervals' nominal level."""
    measures = {name: describe_measure(name) for name in rows["measure"].unique()}
    lower = rows["value"] - _BAR_LENGTH * rows["se"]
    upper = rows["value"] + _BAR_LENGTH * rows["se"]
    if "estimator" not in rows or "method" in rows:  # the coverage of a curve is a mean over x, and not a rate
        is_rate = rows["measure"].isin([name for name, each in measures.items() if each.is_rate]) & rows["se"].notna()
        wilson_lower, wilson_upper = wilson_interval(rows["value"].where(is_rate), rows["replicates"], _BAR_LENGTH)
        lower, upper = lower.mask(is_rate, wilson_lower), upper.mask(is_rate, wilson_upper)
    reference = rows["measure"].map({name: each.reference for name, each in measures.items()}).astype(float)
    is_nominal = rows["measure"].isin([name for name, each in measures.items() if each.is_nominal])
    return rows.assign(ci_lower=lower, ci_upper=upper, reference=reference.mask(is_nominal, level))


def _with_factors(results: StoredResults, rows: pd.DataFrame, labels: Labels, extra: list[str]) -> LongTable:
    """Find the factors of these rows, and give each swept key a column of plain levels."""
    methods = method_columns(results)
    own = [name for study in results.jobs or [results] for name in study.factors]
    own = [name for name in dict.fromkeys([*own, "region" if results.kind == "curves" else "estimand"]) if name in rows]
    swept = ["study"] if "study" in rows and "study" not in own and results.jobs else []
    stored_columns = {"h", "baseline", "replicates", "level", "measure", "value", "se"}
    for key in dict.fromkeys(key for job in results.jobs for key in job.swept):
        name = key.removeprefix("factors.")
        if name in (*own, *methods):
            swept.append(name)
        elif "job" in rows:
            column = f"{SWEPT_PREFIX}{key}" if key in stored_columns else key
            rows = rows.assign(**{column: _by_job(results, rows, partial(_swept_level, key=key))})
            swept.append(column)
    factors = [name for name in dict.fromkeys([*swept, *own, *extra]) if name not in methods]
    cells = rows[[name for name in factors if name in rows and name not in extra]].drop_duplicates()
    unfiltered = pd.concat([_every_method(results), cells.astype(object)])
    return LongTable(rows.reset_index(drop=True), factors, methods, labels, unfiltered, swept)


def _every_method(results: StoredResults) -> pd.DataFrame:
    """The study's methods in the order of their colours. The baseline of a study of curves is first, and so black."""
    rows = main_rows(results)
    if results.kind == "curves":
        if "baseline" in rows:
            rows = rows.sort_values("estimator", key=lambda names: ~names.isin(rows["baseline"]), kind="stable")
        if results.has("coverage"):
            return pd.concat([rows[["estimator", "delta"]], results.coverage[["estimator", "delta"]]]).drop_duplicates()
    return rows[method_columns(results)].drop_duplicates()


def _by_job(results: StoredResults, rows: pd.DataFrame, value_of: Callable[[StoredResults], Any]) -> pd.Series:
    """For each row, a value that depends on the job or folder that the row came from."""
    if not results.jobs:
        return pd.Series(value_of(results), rows.index)
    columns = _job_columns(rows)
    sources = rows.groupby(columns, sort=False)
    values = []
    for source in rows[columns].drop_duplicates().to_dict("records"):
        # `job` is a folder's name, and `study` is the end of the path of that folder or of its sweep.
        study = Path(source.get("study", "")).parts
        jobs = [job for job in results.jobs if job.path.name == source.get("job", job.path.name)]
        jobs = [job for job in jobs if _ends_with(job.path, study) or _ends_with(job.path.parent, study)]
        values.append(value_of(jobs[0]))
    return sources.ngroup().map(dict(enumerate(values)))


def _ends_with(path: Path, parts: tuple[str, ...]) -> bool:
    return path.parts[len(path.parts) - len(parts) :] == parts


def _swept_level(job: StoredResults, key: str) -> object:
    """A job's value of a swept key, as a level. A list or a mapping becomes its text."""
    value = job.swept.get(key, job.config.get(key))  # a single study may have been loaded beside a sweep
    return str(value) if isinstance(value, list | tuple | dict) or value is None else value


def _without_repeats(table: LongTable) -> LongTable:
    """Make each row's factors, method and measure unique, without pooling anything.

    Every job of a sweep over delta repeats the numbers of the estimators that have no delta. Those are kept once.
    Rows that are still alike differ in their h or in their job, which then becomes a factor.
    """
    keys = [*table.factors, *table.method_columns, "measure"]
    if not table.rows.duplicated(keys).any():
        return table
    with_h = ["h"] if table.of_curves and "h" in table.rows else []
    alike = table.rows.groupby(list(dict.fromkeys([*keys, *with_h])), sort=False, dropna=False)["value"]
    has_same_value = np.isclose(table.rows["value"], alike.transform("first"), rtol=1e-9, atol=0, equal_nan=True)
    rows = table.rows[(alike.cumcount() == 0) | ~has_same_value]
    factors = list(table.factors)
    jobs = [name for name in _job_columns(rows) if name not in keys]
    if with_h and rows.duplicated([*keys, *jobs]).any():
        factors.append("h")
        rows = rows.assign(h=rows["h"].where(rows.duplicated([*keys, *jobs], keep=False)))
    if jobs and rows.duplicated([*factors, *keys]).any():
        return replace(table, rows=rows, factors=[*jobs, *factors], swept=[*jobs, *table.swept])
    return replace(table, rows=rows, factors=factors)


def _wanted_levels(wanted: object, column: pd.Series) -> list[object]:
    if isinstance(wanted, tuple) and (column.astype(str) == str(wanted)).any():
        return [wanted]  # a level such as the group sizes (10, 30)
    if isinstance(wanted, list | tuple | set | range | np.ndarray | pd.Series | pd.Index):
        return list(wanted)
    return [wanted]


def _is_same_level(level: object, wanted: object) -> bool:
    if isinstance(level, numbers.Real) and isinstance(wanted, numbers.Real):
        return level == wanted or abs(float(level) - float(wanted)) <= 1e-12 * abs(float(level))
    if isinstance(wanted, list):
        return str(level) in (str(wanted), str(tuple(wanted)))
    return str(level) == str(wanted)
