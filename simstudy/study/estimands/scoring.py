"""From the stored replicates of one cell to its rows of the tables `performance` and `comparisons`."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from simstudy.errors import InputError, choice, number, unknown
from simstudy.study.config.values import Config, errors_under, parse_number
from simstudy.study.estimands.outcomes import (
    MEAN_PREFIX,
    Outcomes,
    derived_columns,
    has_result,
    interval_limits,
    numeric_columns,
    positions_by_estimand,
    without_empty,
)
from simstudy.study.estimands.own_measures import OwnMeasure
from simstudy.study.estimate import GROUPS, Estimate, deviations_of_mean
from simstudy.study.measures import MEASURES, Measure, Score, describe, standard_error

Row = dict[str, Any]
ALL_ESTIMANDS = "all"  # the `estimand` of an own measure that takes every estimand at once
_DOMINATING_REPLICATES = 3  # a warning is given if this many replicates dominate a measure
_MAX_WARNINGS = 3


@dataclass(frozen=True)
class Scoring:
    """Everything that turns stored replicates into measures. A change to it needs no new simulation."""

    baseline: str | None = None
    alpha: float = 0.05
    level: float = 0.95
    null_value: float = 0.0
    monte_carlo_errors: str = "robust"
    on_failure: str | dict[str, str] = "omit"
    optional_measures: tuple[str, ...] = ()
    own_measures: dict[str, OwnMeasure] = field(default_factory=dict)

    table_columns: ClassVar[dict[str, list[str]]] = {
        "performance": ["method", "estimand", "measure", "value", "se", "replicates", "failures"],
        "comparisons": ["method", "estimand", "baseline", "measure", "value", "se", "replicates"],
        "batches": ["method", "estimand", "measure", "value", "deviations"],
    }

    @classmethod
    def from_config(cls, config: Config, methods: Collection[str] | None = None) -> "Scoring":
        """Check the study's keys. `methods` are the names of its methods, by default those under that key."""
        if methods is None:
            methods = [str(name) for name, entry in config["methods"].items() if entry is not None]
        given = {key: value for key, value in config.items() if value is not None}
        optional, own = _read_measures(given.get("measures", {}))
        errors = given.get("monte_carlo_errors", cls.monte_carlo_errors)
        return cls(
            baseline=choice("baseline", str(given["baseline"]), methods) if "baseline" in given else None,
            alpha=number("alpha", parse_number(given.get("alpha", cls.alpha)), 0, 1, strict=True),
            level=number("level", parse_number(given.get("level", cls.level)), 0, 1, strict=True),
            null_value=number("null_value", parse_number(given.get("null_value", cls.null_value))),
            monte_carlo_errors=choice("monte_carlo_errors", errors, ("robust", "morris")),
            on_failure=_read_on_failure(given.get("on_failure", cls.on_failure), methods),
            optional_measures=optional,
            own_measures=own,
        )

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "Scoring":
        """Read `to_record`, without loading any user code. A missing key means what release 1.1.0 did."""
        own = {
            name: OwnMeasure(
                name,
                entry.get("code", ""),
                entry.get("about", ""),
                entry.get("parameters", {}),
                entry.get("all_estimands", False),
            )
            for name, entry in (record.get("measures") or {}).items()
        }
        plain = {
            key: record[key] for key in ("baseline", "alpha", "level", "null_value", "on_failure") if key in record
        }
        return cls(
            **plain,
            monte_carlo_errors=record.get("monte_carlo_errors", "morris"),
            optional_measures=tuple(record.get("optional_measures", ())),
            own_measures=own,
        )

    def to_record(self) -> dict[str, Any]:
        return {
            "baseline": self.baseline,
            "alpha": self.alpha,
            "level": self.level,
            "null_value": self.null_value,
            "monte_carlo_errors": self.monte_carlo_errors,
            "on_failure": self.on_failure,
            "optional_measures": list(self.optional_measures),
            "measures": {name: own.to_record() for name, own in self.own_measures.items()},
        }

    @property
    def has_own_measures(self) -> bool:
        return bool(self.own_measures)

    @property
    def measure_names(self) -> list[str]:
        """The measures that the study may have, apart from the means of other outputs."""
        return [*(measure.name for measure in self._built_in_measures()), *self.own_measures]

    def only(self, names: Collection[str]) -> "Scoring":
        """The same scoring without the other own measures, whose bootstrap is slow."""
        return replace(self, own_measures={name: own for name, own in self.own_measures.items() if name in names})

    def describe(self, name: str) -> Measure:
        """The label, description and reference value that a measure has in this study."""
        if name in self.own_measures:
            return Measure(name, name, self.own_measures[name].about or "The study's own measure.")
        return describe(name, self.level, self.alpha)

    def limits(self, rows: pd.DataFrame) -> tuple[np.ndarray, np.ndarray] | None:
        """The intervals that coverage is computed from, for one method's rows without the factors' columns.

        A row that has no interval gets NaN. The result is None if no row has one.
        """
        return interval_limits(without_empty(numeric_columns(rows)), self.level)

    def rules_in_words(self) -> list[str]:
        """The rules behind the measures, as sentences for the report."""
        if isinstance(self.on_failure, dict):
            failures = f"Where a method failed, the result of {self.on_failure['use']} is used (on_failure: use)."
        elif self.on_failure == "omit_all":
            failures = "A replicate on which any method failed is left out for every method (on_failure: omit_all)."
        else:
            failures = "A replicate on which a method failed is left out for that method only (on_failure: omit)."
        if self.monte_carlo_errors == "morris":
            errors = "Monte Carlo errors follow Morris, White and Crowther (2019), who assume normal estimates."
        else:
            errors = "Monte Carlo errors assume no distribution for the estimates."
        levels = (
            f"Intervals have the nominal level {100 * self.level:g}%. "
            f"Tests have the size {100 * self.alpha:g}%, and the null value is {self.null_value:g}."
        )
        return [failures, levels, errors]

    def check(
        self,
        frames: Mapping[str, pd.DataFrame | None],
        levels: Row,
        targets: Collection[str] = (),
        key: str = "precision",
    ) -> None:
        """Refuse own measures and the targets of `key` that cannot work, given each method's rows of the trial run.

        A method that did not succeed in the trial has None.
        """
        succeeded = {method: rows for method, rows in frames.items() if rows is not None}
        for own in self.own_measures.values():
            own.check([_with_labels(rows, levels, method) for method, rows in succeeded.items()])
        if targets and len(succeeded) == len(frames):
            plain = replace(self, own_measures={}, on_failure="omit")
            offered = {row["measure"] for row in plain.score(succeeded, levels)["performance"]}
            for name in targets:
                if name not in offered and name not in self.own_measures:
                    raise InputError(
                        f"{key}.{name}: no method gives what that measure needs, or `truth` or `baseline` is missing."
                    )

    def score(self, frames: Mapping[str, pd.DataFrame], levels: Row) -> dict[str, list[Row]]:
        """One cell's rows of `performance`, `comparisons`, `batches` and `warnings`, from each method's stored rows.

        `levels` are the cell's factors, which own measures see as columns. An unnamed estimand is "".
        """
        tables: dict[str, list[Row]] = {"performance": [], "comparisons": [], "batches": [], "warnings": []}
        by_estimand = self._read(frames, levels)
        with np.errstate(all="ignore"):
            for estimand, methods in by_estimand.items():
                _EstimandScorer(self, estimand, methods, tables).add_rows(self._built_in_measures())
            if any(own.function and own.all_estimands for own in self.own_measures.values()):
                _EstimandScorer(self, ALL_ESTIMANDS, _join_estimands(by_estimand), tables, True).add_rows([])
        tables["warnings"] = _merge_warnings(tables["warnings"])
        return tables

    def scorer(
        self, frames: Mapping[str, pd.DataFrame], levels: Row, method: str, estimand: str, name: str
    ) -> "PartScorer | None":
        """Return what computes one value again from a part of its replicates, or None if that cannot be done."""
        by_estimand = self._read(frames, levels)
        own, measure = self.own_measures.get(name), describe(name)
        methods = (
            _join_estimands(by_estimand) if own and own.function and own.all_estimands else by_estimand.get(estimand)
        )
        results = (methods or {}).get(method)
        if results is None or not (own.function if own else measure.compute and not measure.needs_baseline):
            return None
        outcomes = results.outcomes if own else results.outcomes.having(measure.needs)
        return None if outcomes is None else PartScorer(replace(results, outcomes=outcomes), own or measure)

    def _built_in_measures(self) -> list[Measure]:
        wanted = [each for each in MEASURES.values() if not each.is_optional or each.name in self.optional_measures]
        return [each for each in wanted if each.compute]

    def _read(self, frames: Mapping[str, pd.DataFrame], levels: Row) -> dict[str, dict[str, "_MethodResults"]]:
        """The results by estimand and then by method, after the rule `on_failure`."""
        by_estimand: dict[str, dict[str, _MethodResults]] = {}
        for method, rows in frames.items():
            if not rows.empty:
                for estimand, results in self._read_method(method, rows, levels):
                    by_estimand.setdefault(estimand, {})[method] = results
        if self.on_failure != "omit":
            _spread_total_failures(by_estimand)
            by_estimand = {estimand: self._apply_on_failure(methods) for estimand, methods in by_estimand.items()}
        return by_estimand

    def _read_method(self, method: str, rows: pd.DataFrame, levels: Row) -> Iterator[tuple[str, "_MethodResults"]]:
        if not rows["replicate"].is_monotonic_increasing:
            rows = rows.sort_values("replicate", kind="stable")
        replicates = rows["replicate"].to_numpy()
        attempted = replicates[np.append(True, replicates[1:] != replicates[:-1])]
        has_no_error = rows["error"].isna().to_numpy() if "error" in rows else np.ones(len(rows), bool)
        all_columns = numeric_columns(rows)
        needs_rows = any(own.function for own in self.own_measures.values())
        estimands = list(positions_by_estimand(rows))
        for estimand, positions in estimands:
            columns = without_empty({name: values[positions] for name, values in all_columns.items()})
            outcomes = Outcomes(replicates[positions], columns)
            succeeded = has_no_error[positions] & has_result(columns, len(outcomes))
            outcomes = outcomes.take(succeeded)
            derived = derived_columns(without_empty(outcomes.columns), self.level, self.alpha, self.null_value)
            if _is_plain_output(estimand, derived, is_only_estimand=len(estimands) == 1):
                derived[MEAN_PREFIX + estimand] = derived["estimate"]
            table = _with_labels(rows.iloc[positions][succeeded], levels, method) if needs_rows else None
            yield (
                estimand,
                _MethodResults(Outcomes(outcomes.replicates, derived), table, attempted, outcomes.replicates),
            )

    def _apply_on_failure(self, methods: dict[str, "_MethodResults"]) -> dict[str, "_MethodResults"]:
        if isinstance(self.on_failure, dict):
            fallback = methods.get(self.on_failure["use"])
            if fallback is None:
                return methods
            return {name: results.completed_by(fallback, name) for name, results in methods.items()}
        failed = np.concatenate([results.failed for results in methods.values()])
        return {name: results.take(~np.isin(results.outcomes.replicates, failed)) for name, results in methods.items()}


def warnings_about_measures(rows: Iterable[Mapping[Any, Any]]) -> list[str]:
    """The first few distinct warnings that `Scoring.score` gave, from rows that may hold the methods' own too."""
    openings = tuple(template.partition("{")[0] for template in (_MISSING, _DOMINATED))
    found = [f"{row['method']}: {row['message']}" for row in rows if str(row["message"]).startswith(openings)]
    messages = list(dict.fromkeys(found))
    if len(messages) > _MAX_WARNINGS:
        return [*messages[:_MAX_WARNINGS], f"There are {len(messages) - _MAX_WARNINGS} more warnings of this kind."]
    return messages


@dataclass(frozen=True)
class _MethodResults:
    """One method's results for one estimand in one cell."""

    outcomes: Outcomes  # the replicates that enter the measures
    table: pd.DataFrame | None  # the same replicates as stored rows, if the study has own measures
    attempted: np.ndarray
    succeeded: np.ndarray  # by the method itself, before the rule `on_failure`

    @property
    def failed(self) -> np.ndarray:
        return self.attempted[~np.isin(self.attempted, self.succeeded)]

    def take(self, is_kept: np.ndarray) -> "_MethodResults":
        outcomes = self.outcomes.take(is_kept)
        if outcomes is self.outcomes or self.table is None:
            return replace(self, outcomes=outcomes)
        table = self.table[self.table["replicate"].isin(outcomes.replicates)].reset_index(drop=True)
        return replace(self, outcomes=outcomes, table=table)

    def completed_by(self, fallback: "_MethodResults", name: str) -> "_MethodResults":
        """The results with the fallback's in place of this method's failures."""
        borrowed = fallback.take(np.isin(fallback.outcomes.replicates, self.failed))
        if not len(borrowed.outcomes):
            return self
        table = None
        if self.table is not None and borrowed.table is not None:
            parts = [part for part in (self.table, borrowed.table.assign(method=name)) if len(part)]
            table = pd.concat(parts).sort_values("replicate", ignore_index=True)
        return replace(self, outcomes=self.outcomes.extended_by(borrowed.outcomes), table=table)


@dataclass(frozen=True)
class PartScorer:
    """One measure of one method, which can be computed from any part of its replicates."""

    results: _MethodResults
    measure: Measure | OwnMeasure

    @property
    def replicates(self) -> np.ndarray:
        return self.results.outcomes.replicates

    def on(self, replicates: np.ndarray) -> Estimate:
        part = self.results.take(np.isin(self.replicates, replicates))
        if isinstance(self.measure, OwnMeasure):
            assert part.table is not None
            return _of_bootstrap(*self.measure.bootstrap(part.table))
        assert self.measure.compute
        with np.errstate(all="ignore"):
            score = self.measure.compute(part.outcomes)
        if score is None:
            return Estimate(np.nan, np.full(GROUPS, np.nan))
        return Estimate(float(score.value), deviations_of_mean(score.influence, replicates))


def _of_bootstrap(value: float, resampled: np.ndarray) -> Estimate:
    return Estimate(value, (resampled - resampled.mean()) / np.sqrt(resampled.size - 1))


class _EstimandScorer:
    """Adds the rows of one estimand to a cell's tables."""

    def __init__(
        self,
        scoring: Scoring,
        estimand: str,
        methods: dict[str, _MethodResults],
        tables: dict[str, list[Row]],
        all_estimands: bool = False,
    ) -> None:
        self._scoring = scoring
        self._estimand = estimand
        self._methods = methods
        self._tables = tables
        self._own = [
            own for own in scoring.own_measures.values() if own.function and own.all_estimands == all_estimands
        ]
        self._baseline = None if scoring.baseline is None else methods.get(scoring.baseline)
        self._baseline_scores: dict[str, Score | None] = {}
        self._baseline_bootstraps: dict[str, tuple[float, np.ndarray]] = {}

    def add_rows(self, built_in: list[Measure]) -> None:
        for method, results in self._methods.items():
            if not len(results.outcomes):
                if built_in:  # a method that never succeeded gets an empty row, as "bias", to show its failures
                    self._add_performance(method, "bias", np.nan, np.nan, 0)
                continue
            means = [describe(name) for name in results.outcomes.columns if name.startswith(MEAN_PREFIX)]
            for measure in built_in + means:
                if measure.name not in self._scoring.own_measures:
                    self._add_built_in(method, measure)
            for own in self._own:
                self._add_own(method, own)

    def _add_built_in(self, method: str, measure: Measure) -> None:
        assert measure.compute
        results = self._methods[method]
        outcomes = results.outcomes.having(measure.needs)
        if outcomes is None:
            return
        of_baseline = None if self._baseline is None else self._baseline.outcomes.having(measure.needs)
        ours, theirs = (None, None) if of_baseline is None else outcomes.paired_with(of_baseline)
        if measure.needs_baseline:
            score = measure.compute(ours, theirs) if ours else None
        else:
            score = measure.compute(outcomes)
        if score is None:
            return

        uses_morris = self._scoring.monte_carlo_errors == "morris" and score.morris_se is not None
        se = score.morris_se if uses_morris else score.se
        missing = len(results.outcomes) - len(outcomes)
        self._add_performance(method, measure.name, score.value, se, score.influence.size, missing)
        used = ours if ours and measure.needs_baseline else outcomes
        self._add_deviations(method, measure.name, score.value, deviations_of_mean(score.influence, used.replicates))
        if missing:
            self._add_warning(method, _MISSING, measure.name, missing)
        if measure.name != "seconds" and _is_dominated(score):
            self._add_warning(method, _DOMINATED, measure.name, _DOMINATING_REPLICATES)

        if ours and theirs and not measure.needs_baseline and results is not self._baseline:
            our_score = score if ours is outcomes else measure.compute(ours)
            if theirs is not of_baseline:
                their_score = measure.compute(theirs)
            elif (their_score := self._baseline_scores.get(measure.name)) is None:
                their_score = self._baseline_scores[measure.name] = measure.compute(theirs)
            if our_score and their_score:
                paired_se = standard_error(our_score.influence - their_score.influence)
                self._add_comparison(method, measure.name, our_score.value - their_score.value, paired_se, len(ours))

    def _add_own(self, method: str, own: OwnMeasure) -> None:
        results = self._methods[method]
        value, resampled = self._bootstrap(own, results)
        self._add_performance(method, own.name, value, resampled.std(ddof=1), len(results.outcomes))
        self._add_deviations(method, own.name, value, _of_bootstrap(value, resampled).deviations)
        if self._baseline is None or results is self._baseline:
            return
        is_shared = np.isin(results.outcomes.replicates, self._baseline.outcomes.replicates)
        if not is_shared.any():
            return
        if not is_shared.all():
            value, resampled = self._bootstrap(own, results.take(is_shared))
        is_shared_by_baseline = np.isin(self._baseline.outcomes.replicates, results.outcomes.replicates)
        baseline = self._baseline if is_shared_by_baseline.all() else self._baseline.take(is_shared_by_baseline)
        their_value, their_resampled = self._bootstrap(own, baseline)
        paired_se = (resampled - their_resampled).std(ddof=1)
        self._add_comparison(method, own.name, value - their_value, paired_se, int(is_shared.sum()))

    def _bootstrap(self, own: OwnMeasure, results: _MethodResults) -> tuple[float, np.ndarray]:
        assert results.table is not None
        if results is not self._baseline:
            return own.bootstrap(results.table)
        if own.name not in self._baseline_bootstraps:
            self._baseline_bootstraps[own.name] = own.bootstrap(results.table)
        return self._baseline_bootstraps[own.name]

    def _add_performance(self, method: str, name: str, value: float, se: Any, count: int, missing: int = 0) -> None:
        results = self._methods[method]
        failures = results.attempted.size - results.succeeded.size + missing
        labels = {"method": method, "estimand": self._estimand, "measure": name}
        numbers = {"value": float(value), "se": float(se), "replicates": count, "failures": failures}
        self._tables["performance"].append(labels | numbers)

    def _add_deviations(self, method: str, name: str, value: float, deviations: np.ndarray) -> None:
        labels = {"method": method, "estimand": self._estimand, "measure": name}
        self._tables["batches"].append(labels | {"value": float(value), "deviations": deviations})

    def _add_comparison(self, method: str, name: str, value: float, se: float, count: int) -> None:
        labels = {"method": method, "estimand": self._estimand, "baseline": self._scoring.baseline, "measure": name}
        self._tables["comparisons"].append(labels | {"value": float(value), "se": float(se), "replicates": count})

    def _add_warning(self, method: str, template: str, name: str, count: int) -> None:
        self._tables["warnings"].append({"method": method, "template": template, "measure": name, "count": count})


_MISSING = "Some replicates lack an output, such as `se`, and count as missing in {}. The other measures use them."
_DOMINATED = (
    "A few extreme replicates dominate {}, so the value and its Monte Carlo error are unreliable. "
    "Look at the estimates, or use the measures median_bias and median_absolute_error."
)


def dominated_measures(message: str) -> list[str]:
    """Return the measures that a warning says are dominated by a few replicates. Other warnings name none."""
    before, _, after = _DOMINATED.partition("{}")
    return message.removeprefix(before).removesuffix(after).split(", ") if message.startswith(before) else []


def _is_dominated(score: Score) -> bool:
    """True if a few replicates give most of the measure's Monte Carlo variance.

    The share must be over one half. With fewer than 500 replicates it must be larger, since normal estimates
    would often reach one half.
    """
    n = score.influence.size
    if score.is_rate or n < 30 or not score.se > 1e-12 * abs(score.value):
        return False
    squares = (score.influence - score.influence.mean()) ** 2
    threshold = max(0.5, 1 - n / 1000) * squares.sum()
    if _DOMINATING_REPLICATES * squares.max() <= threshold:
        return False
    return bool(np.partition(squares, -_DOMINATING_REPLICATES)[-_DOMINATING_REPLICATES:].sum() > threshold)


def _merge_warnings(found: list[Row]) -> list[Row]:
    """One row for each method and kind of warning, which lists the measures."""
    groups: dict[tuple[str, str], list[Row]] = {}
    for warning in found:
        groups.setdefault((warning["method"], warning["template"]), []).append(warning)
    rows = []
    for (method, template), group in groups.items():
        names = ", ".join(dict.fromkeys(warning["measure"] for warning in group))
        count = max(warning["count"] for warning in group)
        rows.append({"method": method, "message": template.format(names), "count": count})
    return rows


def _is_plain_output(estimand: str, columns: Mapping[str, np.ndarray], is_only_estimand: bool) -> bool:
    """True for a named number such as {"fdp": 0.1}, which is stored as an estimand but may just need its mean."""
    is_bare = "estimate" in columns and columns.keys() <= {"estimate", "deviation", "truth", "seconds"}
    return estimand.isidentifier() and is_bare and (is_only_estimand or "truth" not in columns)


def _with_labels(rows: pd.DataFrame, levels: Row, method: str) -> pd.DataFrame:
    """The rows as an own measure sees them, with a column for each factor and for the method."""
    table = rows.reset_index(drop=True)
    for name, level in levels.items():
        if name not in table:
            table[name] = [level] * len(table) if isinstance(level, tuple | list) else level
    return table.assign(method=method)


def _spread_total_failures(by_estimand: dict[str, dict[str, _MethodResults]]) -> None:
    """A method that always failed has named no estimand. Count it as failing on each of the other methods'."""
    unnamed = by_estimand.get("", {})
    named = [methods for estimand, methods in by_estimand.items() if estimand]
    for method, results in list(unnamed.items()):
        if named and not len(results.outcomes) and not any(method in methods for methods in named):
            del unnamed[method]
            for methods in named:
                methods[method] = results
    if not unnamed:
        by_estimand.pop("", None)


def _join_estimands(by_estimand: dict[str, dict[str, _MethodResults]]) -> dict[str, _MethodResults]:
    """Each method's rows for all its estimands, on the replicates where none of the estimands failed."""
    by_method: dict[str, list[_MethodResults]] = {}
    for methods in by_estimand.values():
        for method, results in methods.items():
            by_method.setdefault(method, []).append(results)
    joined = {}
    for method, parts in by_method.items():
        complete, succeeded = parts[0].outcomes.replicates, parts[0].succeeded
        for part in parts[1:]:
            complete = complete[np.isin(complete, part.outcomes.replicates)]
            succeeded = succeeded[np.isin(succeeded, part.succeeded)]
        table = pd.concat([part.table for part in parts])
        table = table[table["replicate"].isin(complete)].sort_values("replicate", kind="stable", ignore_index=True)
        joined[method] = _MethodResults(Outcomes(complete, {}), table, parts[0].attempted, succeeded)
    return joined


def _read_measures(given: object) -> tuple[tuple[str, ...], dict[str, OwnMeasure]]:
    """The key `measures`: built-in names, a mapping of names to own measures, or a list of both."""
    entries: dict[str, object] = {}
    for item in given if isinstance(given, list | tuple) else [given]:
        if isinstance(item, Mapping):
            entries |= {str(name): entry for name, entry in item.items()}
        elif isinstance(item, str):
            entries[item] = True
        else:
            raise InputError(
                f"measures must list built-in names such as rmse, or map names to your own functions; got {item!r}."
            )
    built_in = [name for name, each in MEASURES.items() if each.compute]
    optional, own = [], {}
    for name, entry in entries.items():
        if entry is None or entry is False:
            continue
        if entry is True:
            if name not in built_in and not name.startswith(MEAN_PREFIX):
                raise InputError(f"{unknown('measure', name, built_in)} Write your own as {{name: function}}.")
            if name in built_in and MEASURES[name].is_optional:
                optional.append(name)
            continue
        with errors_under(f"measures.{name}"):
            if name in built_in and not MEASURES[name].is_optional:
                raise InputError("that is a standard measure, which every study has; choose another name.")
            own[name] = OwnMeasure.from_config(name, entry)
    return tuple(optional), own


def _read_on_failure(given: object, methods: Collection[str]) -> str | dict[str, str]:
    if isinstance(given, Mapping) and list(given) == ["use"]:
        with errors_under("on_failure.use"):
            return {"use": choice("method", str(given["use"]), methods)}
    if given not in ("omit", "omit_all"):
        raise InputError(f"on_failure must be omit, omit_all or {{use: METHOD}}; got {given!r}.")
    return str(given)
