"""The variance reduction over each base fit of section 6, beside its theory."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import pandas as pd

from simstudy import Results, theory
from simstudy.papers.cheng_peng_wu_2007 import words
from simstudy.papers.cheng_peng_wu_2007.experiments import ABOUT_BARS, cell_of, require_rows, value_and_se
from simstudy.papers.cheng_peng_wu_2007.limits import theory_arguments
from simstudy.reporting import Comparison, Evidence, Exhibit, add_legend, dot_plot, panels

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_BOWLS = ("bowl_2d", "bowl_3d")  # the estimators that test how the efficiency depends on the dimension
_FIT_LABELS = {
    "nadaraya_watson": "Nadaraya–Watson",
    "derivative": "first derivative",
    "surface_2d": "surface, 2 columns",
    "surface_3d": "surface, 3 columns",
    "poisson": "Poisson",
    "hazard": "hazard rate",
}


def extensions(results: Results) -> dict[str, object]:
    """Other base fits"""
    table = require_rows(pd.DataFrame(_rows(results)))
    agreeing = sum(
        Comparison("", row.variance_ratio, row.variance_ratio_se, agrees_with=row.theory).outcome == "for"
        for row in table.itertuples()
    )
    question = "Section 6 says that the reduction carries over to other local fits. Does it?"
    finding = (
        f"For {agreeing} of {len(table)} fits, the variance ratio is within two standard errors of the theory. At the "
        f"small n, the efficiency runs from {table.efficiency_full.min():.2f} to {table.efficiency_full.max():.2f}."
    )
    caption = f"The reduction over each fit\nδ = 1 against δ = 0. {ABOUT_BARS}"
    table_caption = "The numbers\nThe ISB columns are at the small n, on the full region, at the plain fit's best h."
    return {
        "about": words.about("The reduction over other fits", question, finding),
        "extensions": lambda _: (Exhibit(_figure(table), caption), Exhibit(table, table_caption)),
        "dimension": _dimension_table,
    }


def _rows(results: Results) -> Iterator[dict[str, Any]]:
    """For each base fit, the variance ratio in its largest cell, and the ISB and efficiency in its smallest."""
    evidence = Evidence(results)
    summary = results.summary[(results.summary.delta == 1) & ~results.summary.estimator.isin(_BOWLS)]
    for name in results.definitions["estimators"]:
        cells = summary[summary.estimator == name]
        if cells.empty or not (arguments := theory_arguments(results, name, cells.design.iloc[0])):
            continue
        large = evidence.where(**cell_of(cells.iloc[-1]), estimator=name, region="middle", delta=0)
        ratio = large.where(delta=1).at("iv", large.best_h()) / large.at("iv", large.best_h())
        row = {"estimator": name, **value_and_se("variance_ratio", ratio)}
        row["theory"] = theory.variance_ratio(delta=1, **arguments)
        plain = evidence.where(**cell_of(cells.iloc[0]), estimator=name, region="full", delta=0)
        reduced = plain.where(delta=1)
        row |= value_and_se("isb_plain", plain.at("isb", plain.best_h()))
        row |= value_and_se("isb_reduced", reduced.at("isb", plain.best_h()))
        for region in ("full", "interior"):
            efficiency = plain.where(region=region).least() / reduced.where(region=region).least()
            row |= value_and_se(f"efficiency_{region}", efficiency)
        yield row


def _figure(table: pd.DataFrame) -> "Figure":
    """On the left, the variance ratio beside its theory. On the right, the efficiency in a small sample."""
    table = table.assign(label=[_FIT_LABELS.get(name, name.replace("_", " ")) for name in table.estimator])
    rows = list(table.label)
    figure, grid = panels(1, 2, legend=4, left=1.5, height=0.27 * len(rows) + 0.9, width=4.2, sharey=True)
    left, right = grid[0]
    dot_plot(left, rows, {"simulated": table}, "variance_ratio", first=4)
    left.plot(table.theory, range(len(rows)), "|", color="black", markersize=11, label="theory")
    left.set(xlabel="variance, reduced over plain", title="Large n, the same h, away from the ends")
    series = {
        f"{region} region": table.assign(value=table[f"efficiency_{region}"], se=table[f"efficiency_{region}_se"])
        for region in ("interior", "full")
    }
    right.axvline(1, color="black", linewidth=0.8)
    dot_plot(right, rows, series, "value", first=1)
    right.set(xlabel="efficiency", title="Small n, each at its best h")
    add_legend(figure)
    return figure


def _dimension_table(results: Results) -> pd.DataFrame:
    """The efficiency in d dimensions

    It is γ^d as printed, and γ^(5d/(4+d)) as corrected.
    """
    summary = results.summary
    bowls = summary[summary.estimator.isin(_BOWLS) & (summary.delta > 0) & (summary.region == "middle")]
    rows = []
    for row in bowls.itertuples():
        if arguments := theory_arguments(results, row.estimator, row.design):
            in_one_dimension = theory.efficiency(arguments["kernel"], row.delta, arguments["variant"])
            entry = {"dimension": arguments["dimension"], "delta": row.delta}
            entry |= {"efficiency": row.efficiency, "efficiency_se": row.efficiency_se}
            entry["printed"] = in_one_dimension ** arguments["dimension"]
            entry["corrected"] = theory.efficiency(delta=row.delta, **arguments)
            rows.append(entry)
    return require_rows(pd.DataFrame(rows))
