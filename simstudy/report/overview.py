"""What a report says about any study without the study's help: its design, its main table and its findings.

`overview_of` gives an `Overview`. The parts that depend on the kind of study are in its two subclasses, and no other
part of the page asks for the kind.
"""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from simstudy.errors import counted
from simstudy.results.claims import DECISIVE, NotRun
from simstudy.results.evidence import true_curve
from simstudy.results.findings import best_sentences, main_values, tuning_keys
from simstudy.results.formatting import Column, listing, plain, shown, with_se
from simstudy.results.labels import Labels, column_label, describe, level_label
from simstudy.results.long_table import groups, long_table, main_rows
from simstudy.results.stored import NOMINAL_LEVEL, StoredResults
from simstudy.results.tables import Table, main_table
from simstudy.study.curves.bandwidth_grid import coarse_grid_warning
from simstudy.study.estimands.scoring import warnings_about_measures
from simstudy.study.measures import Measure
from simstudy.study.measures import describe as describe_measure

_FEW_REPLICATES = 400  # fewer leave a 95% coverage uncertain by more than 2 points
_MAX_CURVE_ROWS = 30  # a longer table of curves is summed up by estimator
_MAX_TRUE_CURVES = 12

# The entries of one part of the design. Each is a name, which may be empty, and its description.
Entries = list[tuple[str, str]]


class View(NamedTuple):
    """A stored table that the page's explorer offers."""

    table: str
    title: str
    measures: tuple[str, ...] = ()  # the columns that can be drawn
    along: str | None = None  # the column on the x axis; None lets the reader choose a factor
    listed: bool = True  # whether it is also shown as a table


def overview_of(results: StoredResults, labels: Labels | None = None) -> "Overview":
    """The overview of a study or a sweep. Without `labels` it uses the raw names, as the terminal does."""
    kinds = {"curves": CurvesOverview, "estimands": EstimandsOverview}
    return kinds[results.kind](results, labels)  # type: ignore[abstract]


class Overview(ABC):
    """The words and tables that describe a study or a sweep."""

    views: tuple[View, ...]
    large_table: str  # the table that is left out when a folder is passed on without its large files
    latex_file: str | None = None  # the file in the folder that holds the main table

    def __init__(self, results: StoredResults, labels: Labels | None) -> None:
        self.results = results
        self.first_study = results.studies[0]
        self.method_columns = list(results.study_kind.method_columns)
        self.raw_names = labels is None
        self.labels = labels or {}

    @cached_property
    def cell_columns(self) -> list[str]:
        """The columns that tell the cells apart."""
        kind = self.results.study_kind
        stored = main_rows(self.results)
        if stored.empty:
            return [name for name in self.first_study.factors if name in stored]
        return [name for name in long_table(self.results).factors if name not in (kind.alternatives, *kind.axes)]

    @cached_property
    def rows(self) -> pd.DataFrame:
        """The main stored table, which has rows for every method in every cell."""
        return main_rows(self.results)

    def has_rows(self, name: str) -> bool:
        is_main = name == self.views[0].table
        return (is_main or self.results.has(name)) and len(getattr(self.results, name)) > 0

    def stored_table(self, name: str) -> pd.DataFrame:
        """A stored table with a column for each factor. It names a row's folder only if that is a factor too."""
        unneeded = [name for name in self.results.join.sources if name not in self.cell_columns]
        return self.results.factor_rows(name).drop(columns=[*unneeded, NOMINAL_LEVEL])

    @property
    def method_labels(self) -> list[str]:
        return [level_label(name, self.labels) for name in self.rows[self.method_columns[0]].unique()]

    @cached_property
    def definitions(self) -> dict[str, Any]:
        """What the names in the tables stand for. Where the jobs of a sweep differ, each of their values is named."""
        return dict(_merged([study.definitions for study in self.results.studies]))

    def failure_count(self) -> int:
        """The number of replicates on which a method failed, over all cells and methods."""
        keys = [name for name in self.cell_columns if name != self.results.study_kind.part_column]
        return int(self.rows.groupby([*keys, *self.method_columns], dropna=False, observed=True).failures.max().sum())

    def numbers_hash(self) -> str:
        """A hash of the study's numbers. It is the same whether they were just computed or read from their file."""
        table = main_rows(self.results)
        wanted = ("mise", "efficiency", "coverage", "value", "replicates", "failures")
        values = table[[name for name in wanted if name in table]].apply(pd.to_numeric).to_numpy(float)
        leading_bits = values[~np.isnan(values)].view("u8") >> 28
        return hashlib.sha256(leading_bits.tobytes()).hexdigest()[:16]

    # Tables

    @cached_property
    def short_table(self) -> Table:
        """The table that opens the page, and that a run prints."""
        return main_table(self.results, labels=self.labels, raw_names=self.raw_names)

    def factors_table(self) -> Table:
        """A row for each factor, with its levels."""
        rows = []
        for name in self.cell_columns:
            levels = [level_label(level, self.labels) for level in self.rows[name].dropna().unique().tolist()]
            rows.append({"factor": column_label(name, self.labels), "count": len(levels), "levels": _levels(levels)})
        frame = pd.DataFrame(rows)
        return Table(
            [Column((name.title(),), list(map(str, frame[name])), is_key=name != "count") for name in frame], frame
        )

    def cells_table(self) -> Table:
        """A row for each cell, with its replicates."""
        factors = [name for name in self.cell_columns if name != "estimand"]
        rows = self.rows.assign(replicates=self._replicates())
        cells = rows.groupby(factors, sort=False, dropna=False, observed=True)["replicates"].max().reset_index()
        columns = [Column(("Cell",), [str(number + 1) for number in range(len(cells))], is_key=True)]
        for name in factors:
            levels = [level_label(level, self.labels) for level in cells[name].tolist()]
            columns.append(Column((column_label(name, self.labels),), levels, is_key=True))
        columns.append(Column(("Replicates",), list(map(str, cells["replicates"]))))
        return Table(columns, cells)

    def describe_measure(self, name: str) -> Measure:
        return describe_measure(name)

    # Sentences

    @abstractmethod
    def finding(self) -> str:
        """What the study found, in a few sentences."""

    def best_sentences(self, with_methods: bool) -> list[str]:
        """The best level of each parameter that the study tunes, and if asked the best method."""
        table = main_values(self.results, self.labels)
        if table is None:
            return []
        keys = ["method"] if with_methods and table.varying(table.method_columns[:1]) else []
        sentences = []
        for key in [*keys, *tuning_keys(table)]:
            sentences += best_sentences(table, key, self.results.unaffected_by([key]))
        return sentences

    def precision(self) -> str:
        """How precise the numbers are."""
        done = self._replicates()
        extent = " to ".join(f"{count:,}" for count in sorted({done.min(), done.max()}))
        return f"Each cell has {extent} replicates."

    def precision_warnings(self) -> Iterator[str]:
        """The problems that more replicates, or a wider grid, would mend."""
        fewest = self._replicates().min()
        if fewest < _FEW_REPLICATES:
            has_target = any(study.config.get("precision") for study in self.results.studies)
            remedy = "a tighter precision, or none," if has_target else "replicates=1000"
            yield (
                f"Few replicates: with {fewest:,}, small differences cannot be told from chance, and the standard "
                f"errors are themselves rough. Run it again with {remedy} before you quote it."
            )

    def warnings(self) -> Iterator[str]:
        """All that a reader should be warned of."""
        yield from self.precision_warnings()
        failed = self.rows[self.method_columns[0]][self.rows.failures > 0].unique().tolist()
        if failed:
            yield f"Some replicates failed, for {listing(failed)}. {self._treatment_of_failures()}"
        if self.has_rows("warnings"):
            yield f"The methods gave {counted(int(self.results.warnings['count'].sum()), 'warning')}."

    def _treatment_of_failures(self) -> str:
        return "The numbers describe the others, which may be easier."

    def _replicates(self) -> pd.Series:
        return (self.rows.replicates + self.rows.failures).astype(int) if len(self.rows) else pd.Series([0])

    # The design

    def design(self, aims: str) -> dict[str, Entries]:
        """The design in the five parts of Morris et al. (2019): aims, data, estimands, methods and measures."""
        factors = [name for name in self.cell_columns if name != "estimand"]
        count = len(self.rows[factors].drop_duplicates()) if factors else 1
        data = [("", f"{counted(count, 'cell')}. In each replicate, all the methods see the same data.")]
        return {
            "Aims": [("", aims or "To compare the methods below. A study file states its own in report.about.")],
            "Data": data + self._describe_data(),
            "Estimands": self._describe_estimands(),
            "Methods": self._describe_methods(),
            "Measures": self._describe_measures(),
        }

    def true_curves(self) -> list[dict[str, Any]]:
        """The curves that the data are drawn around, as plain data for the page."""
        return []

    @abstractmethod
    def _describe_data(self) -> Entries: ...

    @abstractmethod
    def _describe_estimands(self) -> Entries: ...

    @abstractmethod
    def _describe_methods(self) -> Entries: ...

    @abstractmethod
    def _describe_measures(self) -> Entries: ...


class EstimandsOverview(Overview):
    """The overview of a study with `generate` and `methods`."""

    views = (
        View("performance", "Performance", ("value",)),
        View("comparisons", "Differences from the baseline", ("value",)),
    )
    large_table = "estimates"
    latex_file = "performance.tex"

    def finding(self) -> str:
        sentences = []
        for name in ("bias", "coverage"):
            rows = self.rows[(self.rows.measure == name) & self.rows.se.notna()]
            references = {study.scoring.describe(name).reference for study in self.results.studies}
            if rows.empty or len(references) > 1:  # a sweep over the nominal level has no one ideal coverage
                continue
            measure = self.describe_measure(name)
            lower, upper = measure.interval(*(rows[column].to_numpy(float) for column in ("value", "se", "replicates")))
            is_off = pd.Series((lower > measure.reference) | (upper < measure.reference), rows.index)
            if is_off.any():
                verdict = f"more than two standard errors from {measure.reference:g} for {self._count(rows, is_off)}"
            else:
                verdict = f"within two standard errors of {measure.reference:g} for every method"
            sentences.append(f"{measure.label} is {verdict}.")
        return " ".join([*sentences, *self.best_sentences(with_methods=True)])

    def precision(self) -> str:
        return (
            super().precision()
            + _largest_error("a coverage", self.rows.se[self.rows.measure == "coverage"])
            + " By chance alone, about one value in twenty lies two standard errors from the truth."
        )

    def _replicates(self) -> pd.Series:
        if self.results.scoring.on_failure == "omit" or self.rows.empty:
            return super()._replicates()
        # Under the other rules, the replicates that are used and a method's own failures do not add up to a cell's.
        cells = [self.rows[name] for name in self.cell_columns] or [pd.Series(0, self.rows.index)]
        return self.rows.replicates.groupby(cells, dropna=False, observed=True).max()

    def _count(self, rows: pd.DataFrame, is_chosen: pd.Series) -> str:
        """The methods that have chosen rows, such as "cox (3 of 4 cells) and weibull (1 of 4 cells)"."""
        counts = is_chosen.groupby(rows.method, sort=False, observed=True).agg(["sum", "size"])
        found = counts[counts["sum"] > 0].sort_values("sum", ascending=False, kind="stable")
        phrases = [
            f"{level_label(method, self.labels)} ({chosen} of {counted(cells, 'cell')})"
            for method, chosen, cells in found.itertuples()
        ]
        if len(phrases) > 4:
            phrases[4:] = [counted(len(phrases) - 4, "other")]
        return listing(phrases)

    def _describe_data(self) -> Entries:
        return [("generator", _describe_function(self.definitions["generate"]))]

    def _describe_estimands(self) -> Entries:
        truth = _merged([study.config.get("truth") for study in self.results.studies])
        names = [("", _levels(self.rows.estimand.unique().tolist()))] if "estimand" in self.rows else []
        return [*names, ("truth", "As the generator gives it, if it does." if truth is None else _one_line(truth))]

    def _describe_methods(self) -> Entries:
        used = set(self.rows.method)
        methods = self.definitions["methods"]
        return [(name, _describe_function(entry)) for name, entry in methods.items() if name in used]

    def describe_measure(self, name: str) -> Measure:
        return self.results.scoring.describe(name)

    def warnings(self) -> Iterator[str]:
        yield from super().warnings()
        if self.has_rows("warnings"):
            yield from warnings_about_measures(self.results.warnings.to_dict("records"))

    def _treatment_of_failures(self) -> str:
        # The jobs of a sweep may follow different rules.
        rules = [study.scoring.rules_in_words()[0] for study in self.results.studies]
        return " ".join(dict.fromkeys(rules))

    def _describe_measures(self) -> Entries:
        measures = map(self.describe_measure, self.rows.measure.unique())
        entries = [(measure.label, measure.description or "The study's own.") for measure in measures]
        rules = [rule for study in self.results.studies for rule in study.scoring.rules_in_words()]
        return [*entries, ("", " ".join(dict.fromkeys(rules)))]


class CurvesOverview(Overview):
    """The overview of a study of curves."""

    views = (
        View("summary", "At the best h", ("efficiency", "mise", "isb", "iv", "h", "chosen_h", "failures")),
        View("curves", "Against h", ("mise", "isb", "iv"), "h", listed=False),
        View("pointwise", "Along x", ("mse", "bias", "variance"), "x", listed=False),
        View("coverage", "Coverage", ("coverage",)),
        View("pointwise_coverage", "Coverage along x", ("coverage",), "x", listed=False),
        View("losses", "Losses", ("value",), "h"),
    )
    large_table = "pointwise"

    @cached_property
    def short_table(self) -> Table:
        """For a long study, a row for each estimator instead of each cell."""
        region = self.rows.region[:1]
        if self.rows.region.isin(region).sum() <= _MAX_CURVE_ROWS or self._by_estimator.empty:
            return super().short_table
        table = Table.from_frame(self._by_estimator, None if self.raw_names else {})
        note = f"Efficiency against the baseline over the cells; {region.iloc[0]} region."
        return Table(table.columns, table.frame, note=note)

    def finding(self) -> str:
        sentences = self.best_sentences(with_methods=True)
        if len(self._compared) == 1:
            row = self._compared.iloc[0]
            estimator = describe({name: row[name] for name in self.method_columns}, self.labels)
            efficiency = with_se(row.efficiency, row.efficiency_se, "{} ± {}")
            baseline = level_label(row.baseline, self.labels)
            sentences = [f"For {estimator}, the efficiency against {baseline} is {efficiency}."]
        return " ".join(sentences)

    def precision(self) -> str:
        if "mise" in self.rows:
            return super().precision() + _largest_error("an efficiency", self.rows.efficiency_se)
        return super().precision() + _largest_error("a coverage", self.rows.coverage_se)

    def precision_warnings(self) -> Iterator[str]:
        yield from super().precision_warnings()
        if "at_edge" in self.rows and (count := int(self.rows.at_edge.sum())):
            yield f"In {count:,} of {len(self.rows):,} rows of summary.csv the best h is at an end of its grid."

    def warnings(self) -> Iterator[str]:
        yield from super().warnings()
        factors = self.cell_columns
        if self.results.has("curves") and (warning := coarse_grid_warning(self.results.factor_rows("curves"), factors)):
            yield warning
        regressions = self.definitions["regressions"]
        densities = [name for name, entry in regressions.items() if entry["response"] == "density"]
        rows = self.results.summary[self.results.summary.regression.isin(densities)]
        if "weighting" in rows:
            rows = rows[rows.weighting == "design"]
        if len(rows):
            yield (
                f"The errors for {listing(list(rows.regression.unique()))} are weighted by the design, which is the "
                "density itself: they are ∫(f̂ − f)²f, not the usual ∫(f̂ − f)²."
            )

    def true_curves(self) -> list[dict[str, Any]]:
        """Only the regressions that are formulas in x. A function is the user's code, which a report never runs."""
        study = self.first_study
        if any(self.definitions[name] != study.definitions[name] for name in ("support", "regressions")):
            return []  # each job's own report has its curves
        low, high = study.definitions["support"]
        x = np.linspace(low, high, 161)
        curves = []
        for name in self.rows.regression.unique()[:_MAX_TRUE_CURVES]:
            try:
                columns = {"x": x, "y": true_curve(study, name, x), "sigma": true_curve(study, name, x, of="sigma")}
            except NotRun:
                continue
            if study.definitions["regressions"][name]["given"].get("response", "additive") != "additive":
                columns["sigma"] = np.zeros_like(x)
            if all(np.isfinite(column).all() for column in columns.values()):
                short = {key: [float(f"{value:.5g}") for value in column] for key, column in columns.items()}
                curves.append({"name": name, **short})
        return curves

    @cached_property
    def _compared(self) -> pd.DataFrame:
        """The first region's rows that have a baseline other than themselves."""
        if "efficiency" not in self.rows:
            return self.results.summary
        return self.rows[self.rows.region.isin(self.rows.region[:1]) & (self.rows.efficiency_se > 0)]

    @cached_property
    def _by_estimator(self) -> pd.DataFrame:
        """Each estimator's range of efficiencies, and the number of cells in which it is clearly better or worse."""
        rows = []
        for estimator, cells in groups(self._compared, self.method_columns):
            efficiency = cells.efficiency.to_numpy()
            margin = DECISIVE * cells.efficiency_se.to_numpy()
            least, median, most = np.percentile(efficiency, [0, 50, 100]).round(3)
            row = {"estimator": describe(estimator, self.labels), "cells": len(cells)}
            row |= {"least": least, "median": median, "most": most}
            row |= {"better": int(np.sum(efficiency > 1 + margin)), "worse": int(np.sum(efficiency < 1 - margin))}
            if self._compared.failures.any():
                row["failures"] = cells.failures.sum()
            rows.append(row)
        return pd.DataFrame(rows)

    def _describe_data(self) -> Entries:
        entries = []
        for column in ("regression", "design"):
            used = set(self.rows[column])
            definitions = self.definitions[f"{column}s"]
            entries += [(name, _one_line(entry["given"])) for name, entry in definitions.items() if name in used]
        return entries

    def _describe_estimands(self) -> Entries:
        entries = [("", "The true curve, on each of these regions.")]
        regions = [region for study in self.results.studies for region in study.definitions["regions"]]
        for name, low, high, weight, *_ in regions:
            extent = f"x from {low:g} to {high:g}"
            entries.append((name, f"{extent}, with the weight {weight}" if weight else extent))
        return list(dict.fromkeys(entries))

    def _describe_methods(self) -> Entries:
        used = {*self.results.summary.estimator, *self.results.coverage.estimator}
        entries = []
        for name, entry in self.definitions["estimators"].items():
            if name not in used:
                continue
            swept = str(entry.get("sweep") or "")
            clauses = [_one_line(entry["model"], without=swept.rpartition("__")[2])]
            if swept:
                clauses.append(f"h is its {swept}")
            baseline = _merged(
                [each.baselines[name] for each in self.results.studies if name in each.baselines] or [None]
            )
            if baseline not in (None, name):
                clauses.append(f"compared with {baseline}")
            entries.append((name, "; ".join(clauses)))
        return entries

    def _describe_measures(self) -> Entries:
        names = ["mise", "isb", "iv", "efficiency"] if len(self.results.summary) else []
        if len(self.results.coverage):
            names.append("coverage")
        entries = [(measure.label, measure.description) for measure in map(self.describe_measure, names)]
        weightings = set(self.rows.weighting) if "weighting" in self.rows else {"design"}
        if "design" in weightings:
            exception = ", except where the column `weighting` says otherwise" if len(weightings) > 1 else ""
            entries.append(("", f"Integrals over x are weighted by the design's density{exception}."))
        return entries


def _merged(values: list[Any]) -> Any:
    """Return one value that stands for those of several jobs. Values that differ become text such as "1 or 2"."""
    if all(value == values[0] for value in values):
        return values[0]
    if all(isinstance(value, Mapping) for value in values):
        keys = dict.fromkeys(key for value in values for key in value)
        return {key: _merged([value[key] for value in values if key in value]) for key in keys}
    texts = list(dict.fromkeys("none" if value is None else _one_line(value) for value in values))
    return " or ".join(texts if len(texts) <= 10 else [*texts[:5], "…", texts[-1]])


def _largest_error(subject: str, errors: pd.Series) -> str:
    if not (errors > 0).any():
        return ""
    return f" The Monte Carlo standard error of {subject} is at most {plain(errors.max(), 2)}."


def _describe_function(entry: Mapping[str, Any]) -> str:
    given = _one_line(entry.get("given"))
    return f"{entry['about']} ({given})" if entry.get("about") else given


def _levels(values: list[Any]) -> str:
    words = list(map(shown, values))
    return ", ".join(words if len(words) <= 20 else [*words[:10], "…", words[-1]])


def _one_line(given: object, without: str = "") -> str:
    """A definition from the config on one line, without the key `without`."""
    if isinstance(given, list):
        return f"[{_levels([_one_line(item) for item in given])}]"
    if not isinstance(given, Mapping):
        return shown(given)
    settings = {
        key: value for key, value in given.items() if value not in (None, []) and key not in ("_target_", without)
    }
    inside = ", ".join(f"{key}: {_one_line(value, without)}" for key, value in settings.items())
    return f"{str(given['_target_']).rpartition('.')[2]}({inside})" if "_target_" in given else inside
