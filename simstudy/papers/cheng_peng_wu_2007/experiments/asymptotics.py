"""Whether the variance ratio and the efficiency approach their limits, and how soon."""

from collections.abc import Iterator
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import pandas as pd

from simstudy import Results, theory
from simstudy.papers.cheng_peng_wu_2007 import words
from simstudy.papers.cheng_peng_wu_2007.experiments import ABOUT_BARS, cell_of, require_rows, value_and_se
from simstudy.papers.cheng_peng_wu_2007.limits import theory_arguments
from simstudy.reporting import COLOURS, Evidence, Exhibit, NotRun, add_legend, as_label, error_bars, log_axis, panels

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SUMMARY_COLUMNS = ("regression", "region", "n", "estimator", "delta", "efficiency", "efficiency_se")
_LOOKS = (("-", "o"), ("--", "s"), (":", "^"))


def asymptotics(results: Results) -> dict[str, object]:
    """The approach to the limits"""
    table = require_rows(pd.DataFrame(_rows(results)))
    question = "Do the variance ratio and the efficiency reach the limits that the theory gives them, and how soon?"
    caption = (
        "The approach to the limits\nThe efficiency, and the ratio of integrated variances at local linear's best h. "
        f"The ticks at each panel's right edge are the theory's limits, γ and ν̃_02/ν_02. {ABOUT_BARS}"
    )
    return {
        "about": words.about("How soon the limits are reached", question, _finding(table)),
        "asymptotics": lambda _: (Exhibit(_figure(table), caption), Exhibit(table, "The numbers, beside their limits")),
    }


def _finding(table: pd.DataFrame) -> str:
    rows = table[(table.estimator == "average") & (table.delta == 1) & (table.n == table.n.max())]
    if rows.empty:
        return ""
    return (
        f"At n = {rows.n.max():,}, the efficiency of δ = 1 runs from {rows.efficiency.min():.2f} to "
        f"{rows.efficiency.max():.2f} over the curves and regions. Its limit is {rows.efficiency_limit.iloc[0]:.2f}."
    )


def _rows(results: Results) -> Iterator[dict[str, Any]]:
    """Each reduced estimator's efficiency and variance ratio in each cell and region, with their limits."""
    evidence = Evidence(results)
    for _, rows in results.summary[results.summary.delta > 0].groupby("region", sort=False):
        for row in rows.to_dict("records"):
            if not (arguments := theory_arguments(results, row["estimator"], row["design"])):
                continue
            entry = {name: row[name] for name in _SUMMARY_COLUMNS}
            entry["efficiency_limit"] = theory.efficiency(delta=row["delta"], **arguments)
            plain = evidence.where(**cell_of(row), region=row["region"], estimator=row["baseline"])
            reduced = plain.where(estimator=row["estimator"], delta=row["delta"])
            with suppress(NotRun):  # the integrated variance is stored only for the cells under `detail`
                entry |= value_and_se(
                    "variance_ratio", reduced.at("iv", plain.best_h()) / plain.at("iv", plain.best_h())
                )
                entry["variance_ratio_limit"] = theory.variance_ratio(delta=row["delta"], **arguments)
            yield entry


def _figure(table: pd.DataFrame) -> "Figure":
    """A row of panels for each region: the efficiency on each curve, and then the variance ratio on one curve."""
    columns = [("efficiency", name) for name in table.regression.unique()]
    if "variance_ratio" in table:
        columns += [("variance_ratio", name) for name in table.dropna().regression.unique()[:1]]
    regions = table.region.unique()
    count = len(table[["estimator", "delta"]].drop_duplicates())
    figure, grid = panels(len(regions), len(columns), legend=count, height=2.9, width=2.9, sharex=True, sharey="col")
    for region, row in zip(regions, grid, strict=True):
        for (measure, regression), axes in zip(columns, row, strict=True):
            _draw_panel(axes, table, (table.region == region) & (table.regression == regression), measure)
            axes.set(ylabel=measure.replace("_", " "), title=as_label(f"{regression}, {region} region"))
    sizes = sorted(set(table.n))
    for axes in grid[-1]:
        log_axis(axes, sizes[:: max(len(sizes) // 3, 1)])
        axes.set(xlabel="sample size n", xlim=(sizes[0] / 1.3, sizes[-1] * 2.6))
    add_legend(figure)
    return figure


def _draw_panel(axes: "Axes", table: pd.DataFrame, chosen: pd.Series, measure: str) -> None:
    """Draw the chosen rows, with the limits at the right edge. Colour stands for δ, and dashes for the estimator."""
    deltas, estimators = sorted(set(table.delta)), table.estimator.unique().tolist()
    for (estimator, delta), rows in table[chosen].groupby(["estimator", "delta"], sort=False):
        colour = COLOURS[(4, 1, 3, 5, 6)[deltas.index(delta) % 5]]
        dashes, marker = _LOOKS[estimators.index(estimator) % len(_LOOKS)]
        fill = colour if dashes == "-" else "white"
        label = as_label(f"{words.LABELS.get(estimator, estimator)}, δ = {delta:g}")
        axes.plot(rows.n, rows[measure], linestyle=dashes, marker=marker, color=colour, mfc=fill, label=label)
        error_bars(axes, rows.n, rows[measure], rows[f"{measure}_se"], colour)
        edge = [1.45 * table.n.max(), 2.6 * table.n.max()]
        axes.plot(edge, [rows[f"{measure}_limit"].iloc[0]] * 2, linestyle=dashes, color=colour, linewidth=1.2)
    axes.locator_params(axis="y", nbins=5)
