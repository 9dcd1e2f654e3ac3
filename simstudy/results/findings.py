"""The best levels and methods of a study, in words and as a table, for the terminal and the report alike."""

from collections import Counter
from dataclasses import replace

import pandas as pd

from simstudy.errors import InputError, counted
from simstudy.results.comparisons import AFTER_FAILURES, best_levels
from simstudy.results.formatting import Column, listing, shown, with_even_decimals
from simstudy.results.labels import Labels, column_label, describe, level_label, measure_label
from simstudy.results.long_table import LongTable, groups, long_table, main_measure, varying
from simstudy.results.stored import StoredResults
from simstudy.results.tables import Table
from simstudy.study.measures import MEASURES

_MAX_CASES = 4  # that each get a sentence; more are counted instead
_MAX_CANDIDATES = 30  # comparing each with each takes too long beyond this
_MAX_COMPARISONS = 20_000


def main_values(results: StoredResults, labels: Labels) -> LongTable | None:
    """Return the main measure in the usual region with its deviations, or None if no method has given a result."""
    try:
        table = long_table(results, main_measure(results), deviations=True).first_region()
    except InputError:
        return None
    return replace(table, labels=labels)


def tuning_keys(table: LongTable) -> list[str]:
    """Return the factors that set a parameter of a method, so that it makes sense to ask for their best level."""
    keys = [name for name in table.varying() if name.startswith(("methods.", "estimators.")) or name == "ch_lambda"]
    return [name for name in (*table.method_columns[1:], *keys) if table.rows[name].nunique() > 1]


def has_direction(table: LongTable) -> bool:
    """Return whether it is known which values of the measure are better. A rejection rate may be a size."""
    return table.measures[0] in MEASURES and table.measures[0] != "power"


def best_sentences(table: LongTable, over: str, unaffected: set[str]) -> list[str]:
    """Return a few sentences on the best level of one factor. The `unaffected` methods do not depend on it."""
    method = table.method_columns[0]
    if over != "method":
        table = table.with_rows(table.rows[~table.rows[method].isin(unaffected)]).without_baseline()
    candidates = len(table.rows[table.columns_named(over)].drop_duplicates())
    if (
        not (has_direction(table) and 1 < candidates <= _MAX_CANDIDATES)
        or candidates * len(table.rows) > _MAX_COMPARISONS
    ):
        return []
    if table.rows.dropna(subset=["value", table.columns_named(over)[0]]).empty:
        return []
    found = best_levels(table, over)
    others = varying(found, list(found.columns[: list(found).index(over)]))
    subject = f"best {column_label(over, table.labels)}"
    by_measure = f"By {measure_label(table.measures[0], table.labels)}"
    by_measure = by_measure[:3] + by_measure[3].lower() + by_measure[4:] if by_measure[4:5].islower() else by_measure
    sentences = []
    if len(found) <= _MAX_CASES:
        for row in found.to_dict("records"):
            case = f" for {describe({name: row[name] for name in others}, table.labels)}" if others else ""
            rivals = [_name(level, table.labels) for level in row["plausible"] if level != row[over]]
            doubt = f", but {listing(rivals)} cannot be ruled out" if rivals else ""
            edge = " That is at an end of the levels tried." if row["at_edge"] else ""
            sentences.append(f"{by_measure}, the {subject}{case} is {_name(row[over], table.labels)}{doubt}.{edge}")
    else:
        for levels, rows in list(groups(found, [name for name in others if name == method]))[:_MAX_CASES]:
            case = f" for {describe(levels, table.labels)}" if levels else ""
            sentences.append(f"{by_measure}, the {subject}{case} is {_counts(rows, over, table.labels)}.")
    if over == "method" and (failed := table.rows[method][table.rows["failures"] > 0].unique().tolist()):
        names = listing([level_label(name, table.labels) for name in failed])
        consequence = AFTER_FAILURES if found["is_paired"].all() else "Some methods could therefore not be compared."
        sentences.append(f"Some replicates of {names} failed. {consequence}")
    return sentences


def best_table(found: pd.DataFrame, over: str, measure: str) -> Table:
    """Return the table of `Results.best` for the terminal or a file."""
    keys = list(found.columns[: list(found).index(over)])
    columns = [
        Column((name,), [_name(level, {}) for level in found[name].tolist()], True) for name in varying(found, keys)
    ]
    columns.append(Column((f"best {over}",), [_name(level, {}) for level in found[over].tolist()]))
    columns.append(Column((measure,), with_even_decimals(found["value"].tolist(), found["se"].tolist())))
    plausible = ["; ".join(_name(level, {}) for level in levels) for levels in found["plausible"]]
    columns.append(Column(("plausible",), plausible))
    note = "The plausible levels hold the truly best one with 95% confidence."
    if found["at_edge"].any():
        columns.append(Column(("at edge",), ["yes" if is_at_edge else "" for is_at_edge in found["at_edge"]]))
        note += " At the edge, a level beyond those tried may be better."
    if shared := describe({name: found[name].iloc[0] for name in keys if name not in varying(found, keys)}, {}):
        note = f"For {shared}. {note}"
    return Table(columns, found.assign(plausible=plausible), f"The best {shown(over)}, by {shown(measure)}.", note=note)


def _counts(rows: pd.DataFrame, over: str, labels: Labels) -> str:
    """Such as "1.2 in 5 of 9 cells (clearly in 3) and 1 in 4 (clearly in 0)"."""
    wins = Counter(rows[over].tolist()).most_common()
    clear = Counter(rows[over][rows["plausible"].map(len) == 1].tolist())
    phrases = []
    for place, (level, count) in enumerate(wins[:_MAX_CASES]):
        extent = f"{count} of {counted(len(rows), 'case')}" if place == 0 else count
        phrases.append(f"{_name(level, labels)} in {extent} (clearly in {clear[level]})")
    if len(wins) > _MAX_CASES:
        phrases.append(f"{counted(len(wins) - _MAX_CASES, 'other')} in the rest")
    return listing(phrases)


def _name(level: object, labels: Labels) -> str:
    if not isinstance(level, str):
        return level_label(level, labels)
    estimator, comma, delta = level.partition(", delta = ")
    return (
        f"{level_label(estimator, labels)} at {column_label('delta', labels)} = {delta}"
        if comma
        else level_label(level, labels)
    )


def verdicts_table(results: StoredResults, labels: Labels) -> Table | None:
    """Return the verdict on each claim against the swept keys, or None unless several studies have claims."""
    if not (results.join.sources and results.has("claims")):
        return None
    claims = results.join((each.claims if each.has("claims") else pd.DataFrame() for each in results.studies), True)
    cases = list(claims.columns[list(claims).index("claim") + 1 : list(claims).index("verdict")])
    swept = [name if name in claims else f"factors.{name}" for name in results.join.factors] or results.join.sources
    keys = varying(claims, [*swept, *cases]) or results.join.sources
    verdicts = claims.assign(row=claims.groupby(keys, sort=False, dropna=False).ngroup())
    rows = verdicts.drop_duplicates("row")[keys].reset_index(drop=True)
    columns = [
        Column((column_label(name, labels),), [level_label(level, labels) for level in rows[name].tolist()], True)
        for name in keys
    ]
    constant: dict[str, list[str]] = {}
    for levels, of_claim in groups(verdicts, ["claim"]):
        name = f"#{levels['claim']}"
        rows[name] = of_claim.drop_duplicates("row").set_index("row")["verdict"].reindex(rows.index, fill_value="")
        if rows[name].nunique() > 1:
            columns.append(Column((name,), rows[name].tolist()))
        else:
            constant.setdefault(rows[name].iloc[0], []).append(name)
    same = "; ".join(f"{verdict} {', '.join(names)}" for verdict, names in constant.items())
    note = f"The same in every row: {same}." if same else ""
    return Table(columns, rows, "The verdicts on the claims.", note=note)
