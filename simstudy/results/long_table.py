"""The long table, from which every plot and table is made.

It has one row for each cell, method and measure, whatever the kind of study, and whether the results are those of one
study, of a sweep or of several folders. A sweep's keys are factors like any other. Each value can be had with its
deviations, from which a comparison gets its paired standard error.
"""

import logging
import math
import numbers
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from simstudy.errors import InputError, unknown
from simstudy.notation import label_of
from simstudy.results.join import SWEPT_PREFIX
from simstudy.results.labels import (
    Labels,
    column_label,
    describe_rows,
    is_spelling_of,
    level_label,
    measure_label,
    study_labels,
)
from simstudy.results.stored import NOMINAL_LEVEL, PLACE, SAMPLES, StoredResults
from simstudy.study.base import MeasureTable, StudyKind
from simstudy.study.curves.kind import CURVES
from simstudy.study.measures import describe as describe_measure
from simstudy.study.measures import wilson_interval

log = logging.getLogger("simstudy")

DEVIATIONS = "deviations of value"
IS_BASELINE = "is baseline"
BAR_LENGTH = 2  # standard errors, on each side of a value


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
    kind : StudyKind
        What the kind of study declares about its columns.
    labels : mapping
        How figures show names.
    unfiltered : DataFrame
        The factors and methods of the whole study. Their order gives a level the same colour in every figure.
    swept : list of str
        The factors that the user swept or compared, which a plot or a summary puts first.
    comparison : str
        Such as "ratio to n = 100", if the values are compared with others.
    listed : tuple of str
        The columns whose levels are in the order of a filter's list.
    """

    rows: pd.DataFrame
    factors: list[str]
    kind: StudyKind
    labels: Labels
    unfiltered: pd.DataFrame
    swept: list[str]
    comparison: str = ""
    listed: tuple[str, ...] = ()

    @property
    def measures(self) -> list[str]:
        """The measures that the rows hold, in order."""
        return list(self.rows["measure"].unique()) if "measure" in self.rows else []

    @property
    def method_columns(self) -> list[str]:
        """`method`; or for curves, `estimator` and `delta`, which is empty for an estimator that has no delta."""
        return list(self.kind.method_columns)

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
        if name == "order" or name.endswith("_order"):
            raise InputError(f"There is no {name}. A list in a filter sets the order, as in n=[500, 100].")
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

        A row whose column is empty matches any level, so `delta=1` keeps the estimators that have no delta. A list
        also sets the order of the levels.
        """
        rows = self.rows
        places: dict[str, pd.Series] = {}  # each row's place in a list
        for name, wanted in where.items():
            columns = self.columns_named(name)
            if rows[columns[0]].isna().all() and self.rows[columns[0]].notna().any():
                continue  # an earlier filter left only rows that match any level
            matches = pd.Series(False, rows.index)
            missing = []
            for place, level in enumerate(_wanted_levels(wanted, rows[columns[0]])):
                found = self._matches(rows, columns, level)
                if place and not isinstance(wanted, set):
                    places[columns[0]] = places.get(columns[0], pd.Series(0, rows.index)).mask(found, place)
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
        if not places:
            return self.with_rows(rows)
        keys = [name for name in ("measure", *self.factors, *self.method_columns) if name in rows]
        codes = [places[name][rows.index] if name in places else pd.factorize(rows[name])[0] for name in keys]
        return replace(self, rows=rows.iloc[np.lexsort(codes[::-1])], listed=tuple(places))

    def first_region(self) -> "LongTable":
        """Only the first region of a study of curves, which is the usual one."""
        name = self.kind.alternatives
        if name is None or name not in self.factors:
            return self
        return self.with_rows(self.rows[self.rows[name] == self.rows[name].iloc[0]])

    def without_baseline(self) -> "LongTable":
        """Without the baseline's efficiency against itself, which is exactly 1, unless nothing else would be left."""
        rows = self.rows
        return self if rows[IS_BASELINE].all() else self.with_rows(rows[~rows[IS_BASELINE]])

    def _matches(self, rows: pd.DataFrame, columns: list[str], wanted: object) -> pd.Series:
        """Which rows have this level. A name takes precedence over another level's label."""
        column = rows[columns[0]]
        if wanted is None or (wanted == "null" and not (column == "null").any()):
            return column.isna() | (column == "None")  # a key that was swept to null has that text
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
    deviations: bool = False,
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
    deviations : bool
        Whether to add each value's deviations, and a name for its random samples. They are read only on request,
        since they are forty times as large as the values. They are missing where the study did not store them.
    """
    where = dict(where or {})
    filtered_measures: Any = where.pop("measure", None)
    wanted = measures or filtered_measures
    sources = _measure_sources(results, by)
    labels = {**study_labels(results), **(labels or {})}
    if not wanted:
        names = _usual_measures(results, by)
    else:
        given = [wanted] if isinstance(wanted, str) else list(wanted)
        names = list(dict.fromkeys(_measure_named(name, list(sources), labels) for name in given))
    of_source = [(source, list(group)) for source, group in groupby(names, sources.__getitem__)]
    rows = pd.concat([_measure_rows(results, source, group) for source, group in of_source], ignore_index=True)
    rows = _with_intervals(rows, results.study_kind)
    table = _with_factors(results, rows, labels, [name for name in _axes(results, by) if name in rows])
    table = table.filter(where)
    if deviations:
        table = _with_deviations(table, results)
    return _told_apart(_with_h_if_needed(table, results), results, "measure")


def stored_rows(
    results: StoredResults, name: str, where: Mapping[str, object] | None = None, labels: Labels | None = None
) -> LongTable:
    """The rows of one stored table as they are, such as "estimates", with the same factors and filters."""
    table = _with_factors(results, results.factor_rows(name), {**study_labels(results), **(labels or {})}, [])
    return _told_apart(table.filter(where or {}), results) if len(table.rows) else table


def curve_rows(
    rows: pd.DataFrame, measures: list[str], factors: list[str], labels: Labels, order: pd.DataFrame | None
) -> LongTable:
    """The long table of some rows of `Results.summary` or `Results.curves`, which the caller has chosen."""
    errors = [rows.assign(measure=name, value=rows[name], se=rows.get(f"{name}_se", np.nan)) for name in measures]
    long = _with_intervals(pd.concat(errors, ignore_index=True), CURVES)
    unfiltered = (rows if order is None else order)[list(CURVES.method_columns)]
    labels = {name: label_of(label) for name, label in labels.items()}
    return LongTable(long, [name for name in factors if name in rows], CURVES, labels, unfiltered, [])


def measure_names(results: StoredResults, by: Sequence[str] = ()) -> list[str]:
    """Every measure that can be plotted or tabulated against the factors, and the further columns `by`."""
    return list(_measure_sources(results, by))


def main_table_name(results: StoredResults) -> str:
    """The name of the small stored table that has a row for every method in every cell."""
    names = [table.name for table in results.study_kind.measure_tables if None in table.axes]
    return next((name for name in names if len(getattr(results, name))), names[0])


def main_rows(results: StoredResults) -> pd.DataFrame:
    return results.factor_rows(main_table_name(results))


def main_measure(results: StoredResults) -> str:
    """The one measure that best sums up a study: for curves its efficiency, and otherwise the MSE if there is one."""
    usual = _usual_measures(results, ())
    if "mse" in usual and "coverage" in usual and _methods_share_estimates(results):
        return "coverage"
    return next((name for name in ("mse", "coverage") if name in usual), usual[0])


def _methods_share_estimates(results: StoredResults) -> bool:
    """Whether there are several methods and each has the same MSEs, as when they differ only in their intervals."""
    rows = results.performance[results.performance["measure"] == "mse"]
    values = [tuple(of_method["value"]) for _, of_method in rows.groupby("method", observed=True)]
    return len(values) > 1 and len(set(values)) == 1


def varying(rows: pd.DataFrame, columns: Sequence[str]) -> list[str]:
    """Those of the columns that have several levels."""
    return [name for name in columns if name in rows and rows[name].nunique(dropna=False) > 1]


def is_quantity(rows: pd.DataFrame, columns: Sequence[str]) -> bool:
    """Whether these columns are one number, between whose levels a line may be drawn. A seed is only a name."""
    if len(columns) != 1 or columns[0] == "seed":
        return False
    levels = rows[columns[0]].dropna().unique().tolist()
    are_numbers = all(isinstance(level, numbers.Real) and not isinstance(level, bool) for level in levels)
    return bool(levels) and are_numbers and all(map(math.isfinite, levels))


def groups(rows: pd.DataFrame, columns: Sequence[str]) -> Iterator[tuple[dict[str, Any], pd.DataFrame]]:
    """Each combination of the columns' levels, in the order of the rows, with its rows."""
    if not columns:
        yield {}, rows
        return
    for levels, group in rows.groupby(list(columns), sort=False, dropna=False, observed=True):
        yield dict(zip(columns, levels, strict=True)), group


def _axes(results: StoredResults, by: Sequence[str]) -> list[str]:
    """Those of the columns `by` that are axes within a cell. If single values of h were swept, h is a factor."""
    swept_numbers = {name for labels in results.join.labels for name in labels if isinstance(labels[name], int | float)}
    return [
        name for name in reversed(results.study_kind.axes) if name in by and SWEPT_PREFIX + name not in swept_numbers
    ]


def _measure_sources(results: StoredResults, by: Sequence[str]) -> dict[str, MeasureTable]:
    """Each measure that the results have, and the table that holds it."""
    axis = next(reversed(_axes(results, by)), None)
    sources: dict[str, MeasureTable] = {}
    for table in results.study_kind.measure_tables:
        if axis in table.axes and len(rows := getattr(results, table.name)):
            named = rows[table.named_by].unique() if table.named_by else []
            sources |= dict.fromkeys([*named, *(name for name in table.columns if name in rows)], table)
    if not sources:
        raise InputError("The study has no results of this kind yet; results.failures lists any that failed.")
    return sources


def _usual_measures(results: StoredResults, by: Sequence[str]) -> list[str]:
    offered = {name: table.name for name, table in _measure_sources(results, by).items()}
    return results.study_kind.usual_measures(results, offered)


def _measure_named(given: str, held: list[str], labels: Labels) -> str:
    if given in held:
        return given
    for name in held:
        if is_spelling_of(str(given), measure_label(name, labels)):
            return name
    raise unknown("measure", given, held)


def _measure_rows(results: StoredResults, source: MeasureTable, names: list[str]) -> pd.DataFrame:
    """Return the rows of some measures of one stored table, with the columns `measure`, `value` and `se`."""
    rows = results.factor_rows(source.name)
    places = rows.groupby(source.named_by, observed=True).indices if source.named_by else {}
    if all(name in places for name in names):
        rows = rows.take(np.concatenate([places[name] for name in names])).rename(columns={source.named_by: "measure"})
    elif len(names) > 1:
        return pd.concat([_measure_rows(results, source, [name]) for name in names])
    else:
        if source.named_by:  # a count, which stands beside every measure
            rows = rows.drop_duplicates(list(rows.columns[: list(rows).index(source.named_by)]))
        rows = rows.assign(measure=names[0], value=rows[names[0]], se=rows.get(f"{names[0]}_se", np.nan))
    numbers = {"value": pd.to_numeric(rows["value"], errors="coerce"), "se": rows["se"].astype(float)}
    return rows.assign(measure=rows["measure"].astype(str), **numbers)


def _with_intervals(rows: pd.DataFrame, kind: StudyKind) -> pd.DataFrame:
    """Add the limits of each value's Monte Carlo interval, and its ideal value."""
    codes, names = pd.factorize(rows["measure"])
    measures = list(map(describe_measure, names))
    value, se = rows["value"].to_numpy(float, na_value=np.nan), rows["se"].to_numpy(float, na_value=np.nan)
    with np.errstate(invalid="ignore"):
        lower, upper = value - BAR_LENGTH * se, value + BAR_LENGTH * se
    if kind.counts_events:
        is_rate = np.array([each.is_rate for each in measures], bool)[codes] & ~np.isnan(se)
        counts = rows["replicates"].to_numpy(float)
        lower[is_rate], upper[is_rate] = wilson_interval(value[is_rate], counts[is_rate], BAR_LENGTH)
    is_nominal = np.array([each.is_nominal for each in measures], bool)[codes]
    reference = np.array([each.reference for each in measures], float)[codes]
    reference = np.where(is_nominal, rows.get(NOMINAL_LEVEL, np.nan), reference).astype(float)
    is_baseline = (names == "efficiency")[codes] & (value == 1) & (se == 0)
    return rows.assign(ci_lower=lower, ci_upper=upper, reference=reference, **{IS_BASELINE: is_baseline})


def _with_factors(results: StoredResults, rows: pd.DataFrame, labels: Labels, axes: list[str]) -> LongTable:
    kind = results.study_kind
    factors = [name for name in dict.fromkeys([*results.cell_factors, kind.part_column]) if name in rows]
    unfiltered = pd.concat([_every_method(results), rows[factors].drop_duplicates().astype(object)])
    return LongTable(rows.reset_index(drop=True), [*factors, *axes], kind, labels, unfiltered, results.join.factors)


def _every_method(results: StoredResults) -> pd.DataFrame:
    """The study's methods in the order of their colours. A baseline that the table names is first, and so black."""
    kind = results.study_kind
    tables = [getattr(results, table.name) for table in kind.measure_tables if None in table.axes]
    rows = pd.concat([table for table in tables if len(table)] or tables[:1])
    if "baseline" in rows:
        rows = rows.sort_values(kind.method_column, key=lambda names: ~names.isin(rows["baseline"]), kind="stable")
    return rows[list(kind.method_columns)].drop_duplicates()


def with_gaps(table: LongTable, results: StoredResults, where: Mapping[str, object]) -> LongTable:
    """Add a row without a value for each cell in which a method lacks a measure because all its replicates failed."""
    stored = main_rows(results)
    if table.comparison or (stored["replicates"] > 0).all() or not set(table.factors) <= set(stored):
        return table
    keys = [*table.factors, *table.method_columns]
    where = {name: levels for name, levels in where.items() if name != "measure"}
    failed = table.with_rows(stored).filter(where).rows.query("replicates == 0")
    measures = table.rows[[*table.method_columns, "measure", "reference", IS_BASELINE]].drop_duplicates()
    gaps = failed[[*keys, "replicates", "failures"]].merge(measures, on=table.method_columns)
    rows = pd.concat([table.rows, gaps], ignore_index=True).drop_duplicates([*keys, "measure"])
    return table.with_rows(rows)


def with_places(table: LongTable, results: StoredResults) -> LongTable:
    """Add where each row's results are stored, and a name for their samples. Both are missing if they are unknown."""
    return _with_columns(table, results, results.result_keys, [PLACE, SAMPLES])


def _with_deviations(table: LongTable, results: StoredResults) -> LongTable:
    stored = results.deviations.rename(columns={"deviations": DEVIATIONS, "factors.deviations": "deviations"})
    if not set(table.factors) <= set(stored):  # the values along x have no deviations
        stored = stored[:0]
    return _with_columns(with_places(table, results), results, stored, [DEVIATIONS])


def _with_columns(table: LongTable, results: StoredResults, source: pd.DataFrame, columns: list[str]) -> LongTable:
    if source.empty:
        return table.with_rows(table.rows.assign(**dict.fromkeys(columns, np.nan)))
    keys = [*results.join.sources, *table.factors, *table.method_columns, *table.kind.axes, "measure"]
    keys = [name for name in dict.fromkeys(keys) if name in source and name in table.rows]
    return table.with_rows(table.rows.merge(source[[*keys, *columns]], on=keys, how="left"))


def _with_h_if_needed(table: LongTable, results: StoredResults) -> LongTable:
    """A coverage or a loss is stored at every h, and not only at the best one. So h is a factor of those rows."""
    if "h" not in table.kind.axes or "h" in table.factors:
        return table
    keys = list(dict.fromkeys([*results.join.sources, *table.factors, *table.method_columns, "measure"]))
    has_several = table.rows.duplicated(keys, keep=False)
    if not has_several.any():
        return table
    return replace(table, rows=table.rows.assign(h=table.rows["h"].where(has_several)), factors=[*table.factors, "h"])


def _told_apart(table: LongTable, results: StoredResults, *further_keys: str) -> LongTable:
    """Results are never pooled. If two folders have different ones at the same levels, the folder becomes a factor."""
    sources = [name for name in results.join.sources if name not in table.factors]
    keys = [*table.factors, *table.method_columns, *further_keys]
    if sources and table.rows[[*sources, *keys]].drop_duplicates().duplicated(keys).any():
        return replace(table, factors=[*sources, *table.factors], swept=[*sources, *table.swept])
    return table


def _wanted_levels(wanted: object, column: pd.Series) -> list[object]:
    if isinstance(wanted, tuple) and (column.astype(str) == str(wanted)).any():
        return [wanted]  # a level such as the group sizes (10, 30)
    if isinstance(wanted, list | tuple | set | range | np.ndarray | pd.Series | pd.Index):
        return list(wanted)
    return [wanted]


def _is_same_level(level: object, wanted: object) -> bool:
    if isinstance(level, numbers.Real) and isinstance(wanted, numbers.Real):
        return level == wanted or (isinstance(level, float) and math.isclose(level, wanted, rel_tol=1e-12))
    if isinstance(wanted, list):
        return str(level) in (str(wanted), str(tuple(wanted)))
    return str(level) == str(wanted)
