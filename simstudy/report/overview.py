"""What a study found and how sure that is, for a study that has no words of its own."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from simstudy.errors import choice
from simstudy.report import keys
from simstudy.report.claims import DECISIVE
from simstudy.report.formatting import counted, listing, plain, shown, with_se
from simstudy.report.measures import MEASURES, main_measures
from simstudy.study.results import StoredResults

_FEW_REPLICATES = 400  # fewer leave a 95% coverage uncertain by more than 2 points
_LONGEST_LIST = 30  # rows; a longer study of curves is summed up by estimator


def main_table(
    results: StoredResults, measures: Sequence[str] | None = None, where: Mapping[str, object] | None = None
) -> pd.DataFrame:
    """A row for each cell and method, and a column for each measure, with its standard error beside it."""
    table = keys.selected(keys.main_rows(results), where or {})
    if results.kind == "curves" and "region" not in (where or {}):
        table = table[table.region.isin(table.region[:1])]
    columns = keys.varying(
        table, keys.cell_columns(results) + ["region"] * (results.kind == "curves")
    ) + keys.method_columns(results)
    if results.kind == "curves":
        usual = [name for name in ("h", "mise", "efficiency", "coverage") if name in table]
        wanted = [choice("measure", name, list(table.columns)) for name in measures or usual]
        values = [column for name in wanted for column in (name, f"{name}_se") if column in table]
        wide = table[[*columns, *values, "failures"]]
    else:
        held = table.measure.unique().tolist()
        wide = _widened(table, columns, [choice("measure", name, held) for name in measures or main_measures(held)])
    wide = wide.dropna(axis="columns", how="all")
    for name in wide.columns.intersection(columns):
        if wide[name].dropna().map(shown).nunique() < wide[name].nunique():  # rounding would merge two levels
            wide[name] = wide[name].map(str)
    return wide if "failures" in wide and wide.failures.any() else wide.drop(columns="failures", errors="ignore")


def short_table(results: StoredResults, labels: keys.Labels) -> tuple[str, pd.DataFrame]:
    """The main table with its caption; for a long study of curves, a row for each estimator."""
    table = main_table(results)
    caption = "Monte Carlo standard errors are in brackets"
    if results.kind != "curves" or table.empty:
        return caption, table
    region = keys.main_rows(results).region.iloc[0]
    if len(table) <= _LONGEST_LIST or (by_estimator := _by_estimator(results, labels)).empty:
        return f"{caption}; {region} region", table
    return f"Efficiency against the baseline over the cells; {region} region", by_estimator


def finding(results: StoredResults, labels: keys.Labels) -> str:
    if results.kind != "curves":
        return " ".join(_performance_findings(results.performance, keys.cell_columns(results), labels))
    if (table := _by_estimator(results, labels)).empty:
        return ""
    place = table["median"].to_numpy().argmax()
    best, rows = table.iloc[place], list(keys.groups(_compared(results), keys.method_columns(results)))[place][1]
    baseline = labels.get(rows.baseline.iloc[0], rows.baseline.iloc[0])
    lead = f"The most efficient is {best.estimator}. Its" if len(table) > 1 else f"For {best.estimator}, the"
    if len(rows) == 1:
        efficiency = with_se(rows.efficiency.iloc[0], rows.efficiency_se.iloc[0], "{} ± {}")
        return f"{lead} efficiency against {baseline} is {efficiency}."
    return (
        f"{lead} median efficiency against {baseline} is {best['median']:.2f}. Of {best.cells} cells, it is clearly "
        f"better in {best.better} and clearly worse in {best.worse}."
    )


def sureness(results: StoredResults) -> str:
    done = _replicates(results)
    extent = " to ".join(f"{count:,}" for count in sorted({done.min(), done.max()}))
    sentence = f"Each cell has {extent} replicates."
    table = keys.main_rows(results)
    if results.kind != "curves":
        errors, what = table.se[table.measure == "coverage"], "a coverage"
    else:
        errors, what = (table.efficiency_se, "an efficiency") if "mise" in table else (table.coverage_se, "a coverage")
    if (errors > 0).any():
        sentence += f" The Monte Carlo standard error of {what} is at most {plain(errors.max(), 2)}."
    if results.kind != "curves":
        sentence += " By chance alone, about one value in twenty lies two standard errors from the truth."
    return sentence


def imprecisions(results: StoredResults) -> Iterator[str]:
    """What more replicates, or a wider grid, would mend."""
    table = keys.main_rows(results)
    if (fewest := _replicates(results).min()) < _FEW_REPLICATES:
        has_target = any(job.config.get("precision") for job in results.jobs or [results])
        remedy = "a tighter precision, or none," if has_target else "replicates=1000"
        yield (
            f"Few replicates: with {fewest:,}, small differences cannot be told from chance, and the standard errors "
            f"are themselves rough. Run it again with {remedy} before you quote it."
        )
    if results.kind == "curves" and "at_edge" in table and (edge := int(table.at_edge.sum())):
        yield f"In {edge:,} of {len(table):,} rows of summary.csv the best h is at an end of its grid."


def cautions(results: StoredResults) -> Iterator[str]:
    yield from imprecisions(results)
    table = keys.main_rows(results)
    if failed := table[keys.method_columns(results)[0]][table.failures > 0].unique().tolist():
        yield f"Some replicates failed, for {listing(failed)}. The numbers describe the others, which may be easier."
    if results.has("warnings") and len(results.warnings):
        yield f"The methods gave {counted(int(results.warnings['count'].sum()), 'warning')}."
    if weighted := _weighted_densities(results):
        yield (
            f"The errors for {listing(weighted)} are weighted by the design, which is the density itself: they are "
            "∫(f̂ − f)²f, not the usual ∫(f̂ − f)²."
        )


def numbers_hash(results: StoredResults) -> str:
    """A hash of the study's numbers. It is the same whether they were just computed or read from their file."""
    table = keys.main_rows(results)
    names = [name for name in ("mise", "efficiency", "coverage", "value", "replicates", "failures") if name in table]
    values = table[names].apply(pd.to_numeric).to_numpy(float)
    leading_bits = values[values == values].view("u8") >> 28
    return hashlib.sha256(leading_bits.tobytes()).hexdigest()[:16]


def _replicates(results: StoredResults) -> pd.Series:
    table = keys.main_rows(results)
    return (table.replicates + table.failures).astype(int) if len(table) else pd.Series([0])


def _weighted_densities(results: StoredResults) -> list[str]:
    if results.kind != "curves":
        return []
    definitions = keys.one_study(results).definitions["regressions"]
    densities = [name for name, entry in definitions.items() if entry["response"] == "density"]
    table = results.summary[results.summary.regression.isin(densities)]
    if "weighting" in table:
        table = table[table.weighting == "design"]
    return list(table.regression.unique())


def _widened(table: pd.DataFrame, columns: list[str], measures: list[str]) -> pd.DataFrame:
    row = table.groupby(columns, sort=False, dropna=False, observed=True).ngroup()
    wide = table[columns].set_axis(row)[~row.duplicated().to_numpy()]
    for measure in measures:
        chosen = table.set_axis(row)[(table.measure == measure).to_numpy()]
        name = f"{measure} (measure)" if measure in columns else measure
        wide = wide.assign(**{name: chosen.value, f"{name}_se": chosen.se})
    return wide.assign(failures=table.failures.groupby(row).max()).reset_index(drop=True)


def _compared(results: StoredResults) -> pd.DataFrame:
    """The first region's rows that have a baseline other than themselves."""
    summary = results.summary
    return summary[summary.region.isin(summary.region[:1]) & (summary.efficiency_se > 0)]


def _by_estimator(results: StoredResults, labels: keys.Labels) -> pd.DataFrame:
    compared = _compared(results)
    rows = []
    for key, cells in keys.groups(compared, keys.method_columns(results)):
        efficiency, doubt = cells.efficiency.to_numpy(), DECISIVE * cells.efficiency_se.to_numpy()
        least, median, most = np.percentile(efficiency, [0, 50, 100]).round(3)
        row = {"estimator": keys.described(key, labels), "cells": len(cells)}
        row |= {"least": least, "median": median, "most": most}
        row |= {"better": int(np.sum(efficiency > 1 + doubt)), "worse": int(np.sum(efficiency < 1 - doubt))}
        rows.append(row | ({"failures": cells.failures.sum()} if compared.failures.any() else {}))
    return pd.DataFrame(rows)


def _performance_findings(table: pd.DataFrame, cells: list[str], labels: keys.Labels) -> Iterator[str]:
    def tally(rows: pd.DataFrame, chosen: pd.Series) -> str:
        counts = chosen.groupby(rows.method, sort=False, observed=True).agg(["sum", "size"])
        found = counts[counts["sum"] > 0].sort_values("sum", ascending=False, kind="stable")
        shares = [
            f"{labels.get(name, name)} ({hits} of {counted(size, 'cell')})" for name, hits, size in found.itertuples()
        ]
        return listing(shares[:4] + [counted(len(shares) - 4, "other")] * (len(shares) > 4))

    for measure, words in (("bias", "Bias"), ("coverage", "Coverage")):
        rows, ideal = table[(table.measure == measure) & table.se.notna()], MEASURES[measure].ideal
        if len(rows):
            off = tally(rows, (rows.value - ideal).abs() > DECISIVE * rows.se)
            if off:
                yield f"{words} is more than two standard errors from {ideal:g} for {off}."
            else:
                yield f"{words} is within two standard errors of {ideal:g} for every method."
    rows = table[(table.measure == "mse") & table.value.notna()]
    if rows.method.nunique() > 1:
        least = rows.groupby(cells, dropna=False, observed=True).value.transform("min") if cells else rows.value.min()
        best = rows.value <= least * (1 + 1e-12)
        if not best.all():  # as when the methods differ only in their intervals
            yield f"The mean squared error is least for {tally(rows, best)}."
