"""Comparing the values of the one table: ratios and differences, the best level, and which factors matter.

Each value has a deviation for each group of replicates. Two values from the same random numbers have correlated
deviations, so subtracting those gives the paired standard error of their difference. Other values are independent.
"""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from simstudy.errors import InputError, counted
from simstudy.results.formatting import listing
from simstudy.results.join import SWEPT_PREFIX
from simstudy.results.labels import Labels, describe, describe_rows, measure_label
from simstudy.results.long_table import BAR_LENGTH, DEVIATIONS, LongTable, is_quantity, long_table, main_measure
from simstudy.results.stored import PLACE, SAMPLES, StoredResults
from simstudy.study import measures
from simstudy.study.estimate import GROUPS, Estimate

log = logging.getLogger("simstudy")

Row = dict[Any, Any]
COMPARISONS = {"ratio_to": "ratio to", "difference_from": "difference from"}
MONTE_CARLO_ERROR = "Monte Carlo error"
AFTER_FAILURES = (
    "A level is then ruled out only if it is clearly worse than another on the replicates where both succeeded, and "
    "also worse in the table."
)
_CONFIDENCE = 0.95
_WHY_NOT_PAIRED = (
    "their replicates differ, through failures or a shorter run, or their deviations are not stored. A study of "
    "curves keeps only sums, and has the deviations of ISB, IV and every h only under the key `detail`"
)


def compared_table(
    results: StoredResults,
    wanted: str | Sequence[str] | None = None,
    where: Mapping[str, object] | None = None,
    *,
    by: Sequence[str] = (),
    labels: Labels | None = None,
) -> LongTable:
    """Return `long_table`. If `where` has `ratio_to` or `difference_from`, each value is compared with those levels."""
    where = dict(where or {})
    # A factor may have one of those names, and then a level of it is an ordinary filter.
    asked = [
        name
        for name in COMPARISONS
        if name in where and (isinstance(where[name], Mapping) or name not in results.cell_factors)
    ]
    if not asked:
        return long_table(results, wanted, where, by=by, labels=labels)
    if len(asked) > 1:
        raise InputError("Give ratio_to or difference_from, but not both.")
    [how] = asked
    levels = where.pop(how)
    if not (isinstance(levels, Mapping) and levels):
        raise InputError(f'{how} must name the level to compare with, as in {how}={{"n": 100}}; got {levels!r}.')

    table = long_table(results, wanted, where, by=by, labels=labels, deviations=True)
    columns = [column for name in levels for column in table.columns_named(name)[:1]]
    kept = {
        name: level for name, level in where.items() if name == "measure" or table.columns_named(name)[0] not in columns
    }
    others = long_table(results, table.measures, kept | dict(levels), by=by, labels=labels, deviations=True)
    others = others.with_rows(
        others.rows.dropna(subset=[name for name in levels if name in columns and levels[name] is not None])
    )
    if several := others.varying(columns):
        raise InputError(f"{how} must give one level of {several[0]}.")
    return _compared(table, others, columns, how)


def _compared(table: LongTable, others: LongTable, columns: list[str], how: str) -> LongTable:
    rows = table.rows.to_dict("records")
    references = _references(table, others, columns, how)
    found = [(row, other) for row, other in zip(rows, references, strict=True) if other is not None]
    if not found:
        raise InputError(f"{how}: no row has those levels and is otherwise the same as one of the chosen rows.")
    numbers = np.array([_compare_pair(row, other, how == "ratio_to") or (np.nan, np.nan) for row, other in found])
    has_values = [np.isfinite([row["value"], other["value"]]).all() and other["value"] != 0 for row, other in found]
    if unpaired := int((np.isnan(numbers[:, 0]) & has_values).sum()):
        message = f"{counted(unpaired, 'value')} cannot be compared, since {_WHY_NOT_PAIRED}."
        if unpaired >= sum(row[PLACE] != other[PLACE] for row, other in found):
            raise InputError(message)
        log.warning("%s They are left empty.", message)

    value, se = numbers.T
    ours, theirs = np.array([[row["value"], other["value"]] for row, other in found], dtype=float).T
    with np.errstate(all="ignore"):
        of_whole_values = ours / theirs if how == "ratio_to" else ours - theirs
    if on_fewer := int((np.isfinite(value) & ~np.isclose(value, of_whole_values, rtol=1e-9, atol=0)).sum()):
        log.warning(
            "The two sides of %s have different replicates, through failures or a shorter run. Only those that both "
            "have are used, so the result is not what the values in the plain table give.",
            counted(on_fewer, "comparison"),
        )

    compared = table.rows[[other is not None for other in references]].drop(columns="baseline", errors="ignore")
    compared = compared.assign(value=value, se=se, ci_lower=value - BAR_LENGTH * se, ci_upper=value + BAR_LENGTH * se)
    reference = describe({name: others.rows[name].iloc[0] for name in columns}, table.labels)
    titles = {name: f"{measure_label(name, table.labels)}, {COMPARISONS[how]} {reference}" for name in table.measures}
    compared = compared.assign(reference=float(how == "ratio_to"))
    return replace(
        table, rows=compared, labels={**table.labels, **titles}, comparison=f"{COMPARISONS[how]} {reference}"
    )


def _references(table: LongTable, others: LongTable, columns: list[str], how: str) -> list[Row | None]:
    """Return for each row the other row that is the same in all but these columns, or None if there is none."""
    # Another estimator may have no δ. If it has several, the one with the row's own δ is meant.
    optional = [name for name in table.method_columns[1:] if table.method_columns[0] in columns and name not in columns]
    shared = [
        name for name in (*table.factors, *table.method_columns) if name in (*others.factors, *others.method_columns)
    ]
    keys = [name for name in (*shared, "measure") if name not in (*columns, *optional)]
    candidates: dict[tuple[Any, ...], list[Row]] = {}
    for row in others.rows.to_dict("records"):
        candidates.setdefault(_levels(row, keys), []).append(row)
    references: list[Row | None] = []
    for row in table.rows.to_dict("records"):
        found = candidates.get(_levels(row, keys), [])
        if len(found) > 1:
            found = [each for each in found if _levels(each, optional) == _levels(row, optional)] or found
        if len(found) > 1:
            name = next(name for name in (*others.method_columns, *others.factors) if found[0][name] != found[1][name])
            raise InputError(f"{how} matches several rows; also give it one level of {name}.")
        references.append(found[0] if found else None)
    return references


def _levels(row: Row, columns: Sequence[str]) -> tuple[Any, ...]:
    return tuple(None if pd.isna(row[name]) else row[name] for name in columns)


def _compare_pair(row: Row, other: Row, is_ratio: bool) -> tuple[float, float] | None:
    pair = _comparable(row, other)
    if pair is None or (is_ratio and pair[1].value == 0):
        return None
    result = pair[0] / pair[1] if is_ratio else pair[0] - pair[1]
    return result.value, result.se


def _comparable(first: Row, second: Row) -> tuple[Estimate, Estimate] | None:
    """Return two values such that arithmetic on them gives the right error, or None if they cannot be had."""
    if np.isnan([first["value"], second["value"]]).any():
        return None
    if pd.notna(first[SAMPLES]) and pd.notna(second[SAMPLES]) and first[SAMPLES] != second[SAMPLES]:
        return Estimate(first["value"], np.array([first["se"], 0])), Estimate(
            second["value"], np.array([0, second["se"]])
        )
    if first[PLACE] == second[PLACE] and _levels(first, _parts(first)) == _levels(second, _parts(first)):
        return Estimate(first["value"], np.zeros(1)), Estimate(second["value"], np.zeros(1))  # a row against itself
    has_deviations = all(isinstance(row[DEVIATIONS], np.ndarray) for row in (first, second))
    if has_deviations and _replicates(first) is not None and _replicates(first) == _replicates(second):
        return Estimate(first["value"], first[DEVIATIONS]), Estimate(second["value"], second[DEVIATIONS])
    if pd.isna(first[PLACE]) or pd.isna(second[PLACE]):
        return None
    values = [
        row[PLACE].results.stored_value(row[PLACE].key, row.get("estimand", ""), row["measure"])
        for row in (first, second)
    ]
    again = first[PLACE].results.study_kind.on_shared_replicates(values)
    return again and (again[0], again[1])


def _parts(row: Row) -> list[str]:
    """The columns that tell apart the values of one method in one cell."""
    return [name for name in ("estimand", "region", "h", "x") if name in row]


def _replicates(row: Row) -> tuple[float, ...] | None:
    """Return what is the same for two values only if they have the same replicates. After a failure that is unknown."""
    if row.get("failures", 0) or not row["replicates"]:
        return None
    # An efficiency also depends on the replicates of the baseline.
    is_partly_paired = row["measure"] == "efficiency" and row.get("paired", row["replicates"]) != row["replicates"]
    return None if is_partly_paired else (row["replicates"],)


# The best level


def best(results: StoredResults, over: str, measure: str | None, where: Mapping[str, object]) -> pd.DataFrame:
    """Return the table of `Results.best`."""
    where = dict(where)
    wanted: Any = measure or where.pop("measure", None) or main_measure(results)
    table = long_table(results, wanted, where, by=[over], deviations=True)
    if len(table.measures) > 1:
        raise InputError("best needs one measure.")
    [name] = table.measures
    if name not in measures.MEASURES:
        log.warning("For %s, the smallest value is taken as the best.", name)
    found = best_levels(table, over)
    if unpaired := int((~found.pop("is_paired")).sum()):
        log.warning("In %s, some levels could not be ruled out, since %s.", counted(unpaired, "row"), _WHY_NOT_PAIRED)
    elif "failures" in table.rows and table.rows["failures"].any():
        log.warning("Some replicates failed. %s", AFTER_FAILURES)
    return found


def best_levels(table: LongTable, over: str) -> pd.DataFrame:
    """Return the best level for each combination of the other factors, from a table of one measure with deviations."""
    columns = table.columns_named(over)
    if not set(columns) <= {*table.factors, *table.method_columns}:
        raise InputError(f"{over} is not a factor; choose from: {', '.join([*table.factors, 'method'])}.")
    if columns == table.method_columns[:1]:
        columns = table.method_columns  # each δ of an estimator is a candidate
    rows = table.rows.dropna(subset=[columns[0], "value"])
    if rows.empty:
        raise InputError(f"None of the chosen rows has a value and a level of {over}.")
    others = [
        name for name in (*table.factors, *table.method_columns) if name not in columns and rows[name].notna().any()
    ]
    has_several_columns = rows[columns[1:]].notna().to_numpy().any()
    levels = describe_rows(rows, columns, {}) if has_several_columns else rows[columns[0]].tolist()
    is_ordered = not has_several_columns and is_quantity(rows, columns[:1])

    groups: dict[tuple[Any, ...], list[tuple[Any, Row]]] = {}
    for level, row in zip(levels, rows.to_dict("records"), strict=True):
        groups.setdefault(_levels(row, others), []).append((level, row))
    found = []
    for candidates in groups.values():
        if is_ordered:
            candidates.sort(key=lambda candidate: candidate[0])
        names, of_group = zip(*candidates, strict=True)
        winner, is_plausible, is_paired = _choose(of_group)
        row = {name.removeprefix(SWEPT_PREFIX): of_group[winner][name] for name in others}
        row |= {over: names[winner], "value": of_group[winner]["value"], "se": of_group[winner]["se"]}
        row["plausible"] = tuple(name for name, is_kept in zip(names, is_plausible, strict=True) if is_kept)
        row["at_edge"] = is_ordered and len(names) > 1 and winner in (0, len(names) - 1)
        found.append(row | {"is_paired": is_paired})
    return pd.DataFrame(found)


def _choose(rows: Sequence[Row]) -> tuple[int, list[bool], bool]:
    """Return the position of the best row, whether each row may truly be the best, and whether all could be compared.

    A row is ruled out if some other row is better by a one-sided t test (Gupta's subset selection). The tests of one
    row share the 5% by Bonferroni's rule, so the truly best row is kept in at least 95% of studies.
    """
    from scipy.special import stdtrit

    measure = measures.describe(rows[0]["measure"])
    is_distance = not measure.is_better_higher and pd.notna(rows[0]["reference"])
    degrees = max(min(GROUPS, *(row["replicates"] for row in rows)) - 1, 1)
    size = (1 - _CONFIDENCE) / max(len(rows) - 1, 1) / (2 if is_distance else 1)
    critical = stdtrit(degrees, 1 - size)

    def compare(pair: Sequence[Estimate], references: list[float]) -> tuple[int, bool]:
        """Return 1 if the first is worse, −1 if the second is and 0 for a tie, and whether that is clear."""
        first, second = pair
        if is_distance:
            first, second = first - references[0], second - references[1]
        # |a| exceeds |b| exactly if a − b and a + b have the same sign, so for a distance both must be clear.
        gaps = [first - second, first + second] if is_distance else [first - second]
        if not all(abs(gap.value) > 1e-12 * (abs(first.value) + abs(second.value)) for gap in gaps):
            return 0, False
        is_larger = prod(gap.value for gap in gaps) > 0
        is_worse = not is_larger if measure.is_better_higher else is_larger
        return 1 if is_worse else -1, all(abs(gap.value) > critical * gap.se for gap in gaps)

    is_plausible, defeats, is_paired = [True] * len(rows), [0] * len(rows), True
    for places in combinations(range(len(rows)), 2):
        both = [rows[place] for place in places]
        references = [row["reference"] for row in both]
        as_tabulated = [Estimate(row["value"], np.full(1, np.nan)) for row in both]
        pair = _comparable(*both)
        is_paired &= pair is not None
        worse, is_clear = compare(pair or as_tabulated, references)
        failures = [row.get("failures", 0) for row in both]
        if any(failures) and compare(as_tabulated, references)[0] != worse:
            # The failures decide which of the two looks better, so the one that fails less often is preferred.
            worse, is_clear = np.sign(failures[0] - failures[1]), False
        if worse:
            loser = places[0] if worse > 0 else places[1]
            defeats[loser] += 1
            is_plausible[loser] &= not is_clear
    winner = min(range(len(rows)), key=lambda place: (not is_plausible[place], defeats[place]))
    is_plausible[winner] = True
    return winner, is_plausible, is_paired


def averaged(table: LongTable, over: Sequence[str]) -> LongTable:
    """Return the mean of the values over these factors, from a table with deviations.

    Different groups of replicates are independent in every cell, so the mean's deviations are the deviations' mean.
    """
    keys = [name for name in (*table.factors, *table.method_columns, "measure") if name not in over]
    means = []
    for _, rows in table.rows.groupby(keys, sort=False, dropna=False, observed=True):
        has_deviations = all(isinstance(each, np.ndarray) for each in rows[DEVIATIONS])
        deviations = np.mean(rows[DEVIATIONS].tolist(), axis=0) if has_deviations else np.nan
        mean = {"value": rows["value"].mean(skipna=False), "se": np.linalg.norm(np.atleast_1d(deviations))}
        counts = {name: rows[name].sum() for name in ("replicates", "failures", "paired") if name in rows}
        origin = {DEVIATIONS: deviations, PLACE: np.nan, SAMPLES: " ".join(sorted(set(rows[SAMPLES].dropna())))}
        means.append(rows.iloc[0].to_dict() | mean | counts | origin)
    factors = [name for name in table.factors if name not in over]
    return replace(table, rows=pd.DataFrame(means).drop(columns=list(over)), factors=factors)


# Which factors matter


def effects(results: StoredResults, measure: str | None, where: Mapping[str, object]) -> pd.DataFrame:
    """Return the table of `Results.effects`."""
    where = dict(where)
    wanted: Any = measure or where.pop("measure", None) or main_measure(results)
    table = long_table(results, wanted, where, deviations=True)
    if len(table.measures) > 1:
        raise InputError("effects needs one measure.")
    if table.kind.alternatives not in where:
        table = table.first_region()
    table = table.without_baseline()
    codes = _crossed_factors(table)
    rows = table.rows
    if not all(isinstance(each, np.ndarray) and np.isfinite(each).all() for each in rows[DEVIATIONS]):
        raise InputError(f"The deviations of {table.measures[0]} are not stored, so its Monte Carlo error is unknown.")

    # The first column holds the values and the others their deviations, so one sum of squares serves for both.
    numbers = np.column_stack([rows["value"], np.vstack(rows[DEVIATIONS].tolist())])
    cube = np.empty((*(each.max() + 1 for each in codes.values()), numbers.shape[1]))
    cube[tuple(codes.values())] = numbers
    axes = range(len(codes))
    left = cube - cube.mean(axis=tuple(axes), keepdims=True)
    total = np.sum(left[..., 0] ** 2)
    if not total > 1e-24 * np.sum(cube[..., 0] ** 2):
        raise InputError(
            f"{table.measures[0]} is the same in all of these cells, so there is no variation to share out."
        )
    shares = {}
    for term in [*combinations(axes, 1), *combinations(axes, 2), tuple(axes)][: None if len(codes) > 2 else -1]:
        effect = left.mean(axis=tuple(axis for axis in axes if axis not in term), keepdims=True)
        squares = np.sum(np.broadcast_to(effect, left.shape).reshape(len(rows), -1) ** 2, axis=0)
        name = " × ".join(list(codes)[axis] for axis in term) if len(term) <= 2 else "rest"
        shares[name] = max(squares[0] - squares[1:].sum(), 0) / total
        left = left - effect
    shares.setdefault("rest", 0.0)
    shares[MONTE_CARLO_ERROR] = max(1 - sum(shares.values()), 0)
    return pd.DataFrame({"term": list(shares), "share": list(shares.values())})


def _crossed_factors(table: LongTable) -> dict[str, np.ndarray]:
    """Return each factor's level in each row, as a number. Refuses a design that cannot separate the factors."""
    rows = table.rows
    factors = {name.removeprefix(SWEPT_PREFIX): [name] for name in table.varying()}
    if rows[table.varying(table.method_columns)].isna().to_numpy().any():  # only some estimators have a δ
        factors = {name: columns for name, columns in factors.items() if name not in table.method_columns}
        factors["method"] = table.method_columns
    codes = {
        name: rows.groupby(columns, sort=False, dropna=False).ngroup().to_numpy() for name, columns in factors.items()
    }
    if not codes:
        raise InputError("effects needs a factor with several levels, and the chosen rows have none.")
    if missing := int(rows["value"].isna().sum() + np.isinf(rows["value"]).sum()):
        raise InputError(
            f"{counted(missing, 'cell')} lack a finite value, so the factors cannot be separated; filter them."
        )
    needed = prod(each.max() + 1 for each in codes.values())
    if len(rows) < needed:
        raise InputError(
            f"The effects of {listing(list(codes))} cannot be separated, since the study has only {len(rows):,} of the "
            f"{needed:,} combinations of their levels. Run the others, or choose levels that are fully crossed."
        )
    return codes
